"""Wakes idle slots when there is work for them."""

from contextlib import suppress
from typing import Any

from presorted_worker.queue.store import Store
from presorted_worker.spec.errors import BrokerError


class Waker:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._app: Any = None

    def wake(self, most: int) -> None:
        """Best effort: every worker's reconciler does the same twice a second."""
        with suppress(BrokerError):
            if count := min(most, self._store.idle_slots()):
                from presorted_worker.queue import messages  # Celery takes 0.2 s to import

                self._app = self._app or messages.create_app(self._store.broker)
                messages.send(self._app, self._store.broker, count)
