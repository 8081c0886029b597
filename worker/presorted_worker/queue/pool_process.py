"""The supervisor's handle on `pool.py`, which starts it and follows what it prints."""

import json
import os
import shutil
import sys
import tempfile
from collections import Counter
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path

from presorted_worker.queue.child import Child

SETTINGS_VARIABLE = "PRESORTED_POOL"  # not the command line, which other users can read

_SPARE_STARTS = 5  # slots that may die, before any is ready, without the pool being given up


@dataclass(frozen=True, kw_only=True)
class PoolSettings:
    name: str  # the worker's
    broker: str
    root: str | None  # None for the worker of one `run`, whose outputs are the user's own paths
    concurrency: int
    hung_seconds: float
    retry_seconds: float


class News(StrEnum):
    """The words with which the lines that the pool prints begin."""

    LISTENING = "listening"
    SLOT_STARTING = "slot-starting"
    SLOT_READY = "slot-ready"
    COMPILING = "compiling"  # a kernel that is not in the cache
    BUILT = "built"  # a part; followed by its number of rows
    ERROR = "error"  # followed by its text
    UNFIT = "unfit"  # no pool can run in this installation; followed by the cause and the remedy


class PoolProcess:
    def __init__(self, settings: PoolSettings) -> None:
        # A pool that is killed cannot remove its temporary files, so it has a folder for them.
        self._scratch = Path(tempfile.mkdtemp(prefix="presorted-pool-"))
        # Celery's variables are meant for other apps, and would point this one at their queues.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("CELERY_")} | {
            SETTINGS_VARIABLE: json.dumps(asdict(settings)),
            "OPENBLAS_NUM_THREADS": "1",
            "C_FORCE_ROOT": "1",
            "TMPDIR": str(self._scratch),
            "FORKED_BY_MULTIPROCESSING": "1",  # or a slot that is spawned does not set up its tasks
        }
        command = [sys.executable, "-P", "-m", "presorted_worker.queue.pool"]
        self._child = Child(command, env=environment, scratch=self._scratch)
        self._concurrency = settings.concurrency
        self._heard: Counter[str] = Counter()
        self._unread = b""
        self.error: str | None = None  # the first that it reported
        self.unfit = False  # whether another pool would meet that error too

    def listen(self) -> list[int]:
        """Take in what it has printed, and return the rows of each part that it has built since."""
        built = []
        *lines, self._unread = (self._unread + self._child.output()).split(b"\n")
        for line in lines:
            news, _, text = line.decode(errors="replace").partition(" ")
            self._heard[news] += 1
            if news == News.ERROR:
                self.error = self.error or text
            elif news == News.UNFIT:
                self.error = text
                self.unfit = True
            elif news == News.BUILT:
                built.append(int(text))
        spare = self._heard[News.SLOT_STARTING] - self._concurrency
        if spare > _SPARE_STARTS and not self._heard[News.SLOT_READY]:
            self.error = self.error or "its processes die as they start"
        return built

    @property
    def ready(self) -> bool:
        return bool(self._heard[News.LISTENING] and self._heard[News.SLOT_READY])

    @property
    def has_compiled(self) -> bool:
        return bool(self._heard[News.COMPILING])

    @property
    def exit_code(self) -> int | None:
        return self._child.exit_code

    def stop(self, grace: float = 0.0) -> None:
        self._child.stop(grace)
        shutil.rmtree(self._scratch, ignore_errors=True)


class NoPool:
    """The pool of a worker with no slots. It is always ready, and cannot fail."""

    ready = True
    error = None
    unfit = False
    exit_code = None
    has_compiled = False

    def listen(self) -> list[int]:
        return []

    def stop(self, grace: float = 0.0) -> None:
        pass
