"""A step's lease, which is kept alive for as long as the step advances."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from presorted_worker.queue.job_status import Step
from presorted_worker.queue.states import Outcome
from presorted_worker.queue.store.leases import LeaseStore
from presorted_worker.queue.timeouts import LEASE_SECONDS
from presorted_worker.spec.errors import BrokerError

RENEW_SECONDS = 0.5


class Interrupted(Exception):
    """The step must stop: its lease is lost, or its worker is shutting down."""


class Lease:
    """A lease that a thread renews, so that a slow disk or a first compilation does not lose it."""

    def __init__(
        self, store: LeaseStore, step: Step, stopping: Callable[[], bool], hung_seconds: float
    ) -> None:
        self._store = store
        self._step = step
        self._stopping = stopping
        self._hung_seconds = hung_seconds
        self._rows = 0
        self._advanced = time.monotonic()
        self._lost = False
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def _keep(self) -> None:
        while not (self._ended.wait(RENEW_SECONDS) or self._lost):
            idle = time.monotonic() - self._advanced
            if idle > self._hung_seconds:
                self.finish(Outcome.LOST, cause=f"it made no progress for {self._hung_seconds:g} s")
                os._exit(1)
            with suppress(BrokerError):  # work on: a finished part is kept whoever counts it
                advanced = idle < LEASE_SECONDS
                self._lost = not self._store.renew(self._step, self._rows, advanced=advanced)

    def advance(self, rows: int) -> None:
        if self._lost or self._stopping():
            raise Interrupted
        self._rows += rows
        self._advanced = time.monotonic()

    def confirm(self, *, publishing: bool = False) -> None:
        """Make sure, before changing an output, that the step is still this worker's."""
        self._advanced = time.monotonic()
        with suppress(BrokerError):
            if self._store.renew(self._step, self._rows, publishing=publishing):
                return
        raise Interrupted

    def finish(self, outcome: Outcome, **details: Any) -> None:
        """Report how the step ended, trying for as long as the lease could still be ours."""
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:
            with suppress(BrokerError):
                self._store.finish(self._step, outcome, **details)
                return
            if self._stopping():
                return
            time.sleep(RENEW_SECONDS)
