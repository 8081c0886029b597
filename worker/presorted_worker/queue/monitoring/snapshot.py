"""A snapshot is one reading of the queue, which the page and the metrics each present."""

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


def take_snapshot(store: Store, listed: int) -> Snapshot:
    census, schedules = store.census.take(listed), statuses(store)
    return Snapshot(
        census=census,
        jobs=list(store.jobs.statuses(list(census.listed)).values()),
        workers=store.workers.alive(),
        schedules=schedules,
        problems=health.causes(store, schedules),
    )


class SharedReader:
    """However many ask at once, Redis sees one reader, which rests as long as it reads.

    Nobody gets a reading that began before they asked.
    """

    def __init__(self, store: Store, listed: int) -> None:
        self._store, self._listed = store, listed
        self._lock = threading.Lock()
        self._began = self._rested = float("-inf")
        self._latest: Snapshot | str = ""

    def read(self) -> Snapshot | str:
        """Return a snapshot, or why there is none."""
        asked = time.monotonic()
        with self._lock:
            if self._began < asked:
                time.sleep(max(self._rested - time.monotonic(), 0))
                began = time.monotonic()
                try:
                    self._latest = take_snapshot(self._store, self._listed)
                except BrokerError as error:
                    self._latest, began = str(error), time.monotonic()  # all who waited share it
                self._began, now = began, time.monotonic()
                self._rested = now + max(_REST_SECONDS, min(now - began, 1))
            return self._latest
