"""The calls with which workers announce themselves, and others learn which are alive."""

from dataclasses import dataclass, fields
from typing import Any

from presorted_worker.queue.job_status import WorkerStatus
from presorted_worker.queue.store.script import PREFIX, Script, without_nones
from presorted_worker.spec.job import LEVEL, STREAM

WAKE_TASK = "presorted.work"
WAKE_QUEUE = f"{PREFIX}wake:{STREAM}.{LEVEL}"


@dataclass(frozen=True)
class Tick:
    now: float  # by Redis's clock
    waiting: bool  # a step is ready that this worker could take
    active: int  # this worker's processes that asked for work or advanced lately


class WorkerStore:
    def __init__(self, script: Script) -> None:
        self._script = script

    def alive(self) -> list[WorkerStatus]:
        """Return the live workers, in the order of their names."""
        workers = dict(self._script.call("workers"))
        known = [field.name for field in fields(WorkerStatus)]
        return [
            WorkerStatus(**{key: workers[name].get(key) for key in known})
            for name in sorted(workers)
        ]

    def tick(self, worker: WorkerStatus) -> Tick:
        """Announce a worker, act on every deadline that has passed, and wake idle slots."""
        return Tick(**self._script.call("tick", worker=without_nones(vars(worker))))

    def retire(self, name: str) -> None:
        self._script.call("retire", name=name)

    def server_info(self) -> dict[str, Any]:
        with self._script.connection() as redis:
            return dict(redis.info())
