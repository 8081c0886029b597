"""Reports of the progress of long work, and work on several parts at once.

Threads serve for that, since the kernels and Arrow release the GIL.
"""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, wait

from presorted_worker.threads import ThreadPool

# It is told how many more rows are done, or 0 to show that work goes on. It may raise to stop it.
Progress = Callable[[int], None]


def no_progress(_rows: int) -> None:
    pass


class RowCounter:
    """A counter that reports each row of a part once, however often the part is begun again."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._reported = 0
        self._done = 0

    def restart(self) -> Progress:
        """Begin the part again, and return the function to which that try reports."""
        self._done = 0
        return self._add

    def _add(self, rows: int) -> None:
        self._done += rows
        fresh = max(0, self._done - self._reported)
        self._reported += fresh
        self._progress(fresh)


def for_each(
    parts: Iterable[int], work: Callable[[int, Progress], None], threads: int, progress: Progress
) -> None:
    """Call `work` on each part. After an error or Ctrl-C, the others stop at their next report."""
    if threads <= 1:
        for part in parts:
            work(part, progress)
        return
    todo = iter(parts)
    lock = threading.Lock()
    stopping = threading.Event()

    def report(rows: int) -> None:
        if stopping.is_set():
            raise CancelledError
        with lock:
            progress(rows)

    def run() -> None:
        while not stopping.is_set():
            with lock:
                part = next(todo, None)
            if part is None:
                return
            work(part, report)

    with ThreadPool(threads) as pool:
        try:
            running = [pool.submit(run) for _ in range(threads)]
            ended, _ = wait(running, return_when=FIRST_EXCEPTION)
            for future in ended:
                future.result()
        finally:
            stopping.set()
