"""One reading of the queue, which the page and the metrics each present."""

import threading
import time
from dataclasses import dataclass

from presorted_worker.queue import health
from presorted_worker.queue.job_status import JobStatus, WorkerStatus
from presorted_worker.queue.schedules.status import ScheduleStatus, statuses
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.census import Census
from presorted_worker.spec.errors import BrokerError

_REST_SECONDS = 0.1  # between readings, at least


@dataclass(frozen=True)
class Snapshot:
    census: Census
    jobs: list[JobStatus]  # those that the census lists
    workers: list[WorkerStatus]
    schedules: list[ScheduleStatus]
    problems: list[str]  # as `presorted health` gives them

    @property
    def builders(self) -> list[WorkerStatus]:
        """The workers that can take work."""
        return [each for each in self.workers if each.can_build]


def _take_snapshot(store: Store, listed: int) -> Snapshot:
    census = store.census.take(listed)
    schedules = statuses(store, with_columns=False)
    return Snapshot(
        census=census,
        jobs=list(store.jobs.statuses(list(census.listed)).values()),
        workers=store.workers.alive(),
        schedules=schedules,
        problems=health.causes(store, schedules),
    )


class SharedReader:
    """The one reader that Redis sees, however many ask at once.

    It rests as long as it reads. Nobody gets a reading that began before they asked.
    """

    def __init__(self, store: Store, listed: int) -> None:
        self._store = store
        self._listed = listed
        self._lock = threading.Lock()
        self._began = float("-inf")
        self._rested = float("-inf")
        self._latest: Snapshot | str = ""

    def read(self) -> Snapshot | str:
        """Return a snapshot, or why there is none."""
        asked = time.monotonic()
        with self._lock:
            if self._began < asked:
                time.sleep(max(self._rested - time.monotonic(), 0))
                began = time.monotonic()
                try:
                    self._latest = _take_snapshot(self._store, self._listed)
                except BrokerError as error:
                    self._latest = str(error)
                    began = time.monotonic()  # All who waited share the error.
                self._began = began
                now = time.monotonic()
                self._rested = now + max(_REST_SECONDS, min(now - began, 1))
            return self._latest
