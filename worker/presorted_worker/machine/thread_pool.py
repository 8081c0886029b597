"""This pool of threads goes on working after the program's main thread has ended.

`ThreadPoolExecutor` refuses new work from then on, and cannot even be imported.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class ThreadPool(Executor):
    """Tasks begin in the order in which one thread submits them.

    Where no thread can be started, as in an `atexit` handler, `submit` does the work itself.
    """

    def __init__(self, threads: int) -> None:
        self._size, self._cancelling = threads, False
        self._threads: list[threading.Thread] = []
        self._tasks = SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()

    def submit(self, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if len(self._threads) < self._size:
            # As a daemon, it cannot hold up the exit if Ctrl-C keeps `shutdown` from being called.
            thread = threading.Thread(target=self._serve, daemon=True)
            with suppress(RuntimeError):
                thread.start()
                self._threads.append(thread)
        future = Future[T]()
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
