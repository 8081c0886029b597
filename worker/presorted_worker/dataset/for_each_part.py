"""This module works on several parts at once, in threads. The kernels and Arrow release the GIL."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, CancelledError, wait

from presorted_worker.dataset.progress import Progress
from presorted_worker.machine.thread_pool import ThreadPool


def for_each(
    parts: Iterable[int], work: Callable[[int, Progress], None], threads: int, progress: Progress
) -> None:
    """Call `work` on each part. After an error or Ctrl-C, the others stop at their next report."""
    if threads <= 1:
        for part in parts:
            work(part, progress)
        return
    todo, lock, stopping = iter(parts), threading.Lock(), threading.Event()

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
            ended, _ = wait([pool.submit(run) for _ in range(threads)], return_when=FIRST_EXCEPTION)
            for future in ended:
                future.result()
        finally:
            stopping.set()
