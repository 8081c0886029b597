"""How many CPUs this process may use, and a pool of threads to use them."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeVar

from presorted_worker.spec.counts_and_seeds import parse_count

MAX_THREADS = 1024

P = ParamSpec("P")
T = TypeVar("T")


def parse_threads(threads: object, name: str = "threads", *, least: int = 1) -> int:
    """Return a count of threads or processes. None is what affinity and any cgroup quota allow."""
    if threads is not None:
        return parse_count(threads, name, least=least, most=MAX_THREADS)
    cpus = _cpus_in_affinity()
    return min(cpus, cpu_quota() or cpus)


def _cpus_in_affinity() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cpu_quota(top: Path = Path("/")) -> int | None:
    """Return the tightest quota on this process's cgroups and their parents, in whole CPUs.

    A part of a CPU is rounded up.
    """
    quotas = []
    for folder in _cgroup_folders(top):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # the other version, or the quota "max"
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _cgroup_folders(top: Path) -> Iterator[Path]:
    """Yield the folders of this process's cgroups.

    A container sees its own group as the mount's top, so some of them may not exist.
    """
    groups = ["0::/"]
    with suppress(OSError):
        groups += (top / "proc/self/cgroup").read_text(errors="replace").splitlines()
    for line in groups:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            mounts = {controllers, "cpu"} if controllers else {""}
            for mount in mounts:
                for each in (group, *group.parents):
                    yield top / "sys/fs/cgroup" / mount / each


class ThreadPool(Executor):
    """A pool that goes on working after the program's main thread has ended.

    `ThreadPoolExecutor` refuses new work from then on, and cannot even be imported. Where no thread
    can be started, as in an `atexit` handler, `submit` does the work itself. Tasks begin in the
    order in which one thread submits them.
    """

    def __init__(self, threads: int) -> None:
        self._size = threads
        self._cancelling = False
        self._threads: list[threading.Thread] = []
        self._tasks: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()

    def submit(self, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if len(self._threads) < self._size:
            # As a daemon, it cannot hold up the exit if Ctrl-C keeps `shutdown` from being called.
            thread = threading.Thread(target=self._serve, daemon=True)
            with suppress(RuntimeError):
                thread.start()
                self._threads.append(thread)
        future: Future[T] = Future()
        if self._threads:
            self._tasks.put((future, partial(work, *args, **kwargs)))
        else:
            future.set_result(work(*args, **kwargs))
        return future

    def _serve(self) -> None:
        while task := self._tasks.get():
            future, work = task
            if self._cancelling:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:
                    future.set_exception(error)
        self._tasks.put(None)  # This tells the next thread to stop too.

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._cancelling = cancel_futures
        self._tasks.put(None)
        if wait:
            for thread in self._threads:
                thread.join()
