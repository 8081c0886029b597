"""A limit on the CPU time that setting up one law may take.

The work runs in a thread, so that the caller can give up on it, or take a Ctrl-C. Work that has
been given up ends when it next asks for `seconds_left`. A call that might never return, or that
holds the GIL for long, belongs in another process: see `scipy_stats.second_process`.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from presorted_worker.distributions.law import Unsamplable

T = TypeVar("T")

SECONDS = 30.0
_PATIENCE = 4  # times as long may be spent waiting, as on a busy machine
_LOOK_SECONDS = 0.25


class OutOfTime(Unsamplable):
    def __str__(self) -> str:
        return f"its quantiles took over {SECONDS:g} s"


@dataclass
class _Budget:
    """The CPU time that one set-up has taken, whatever other threads do meanwhile."""

    clock_id: int | None = None  # the clock of the thread that does the work, once it has begun
    start: float = 0.0  # that clock's first reading
    charged: float = 0.0
    given_up: bool = False

    def begin(self) -> None:
        # macOS lets no thread read another's clock, so there the whole process counts.
        clock_id = time.CLOCK_PROCESS_CPUTIME_ID
        if hasattr(time, "pthread_getcpuclockid"):
            clock_id = time.pthread_getcpuclockid(threading.get_ident())
        self.start = time.clock_gettime(clock_id)
        self.clock_id = clock_id  # This comes last, as another thread may be in `spent`.

    def spent(self) -> float:
        with suppress(OSError):  # the thread has just ended
            if self.clock_id is not None:
                return time.clock_gettime(self.clock_id) - self.start + self.charged
        return self.charged


_budget: ContextVar[_Budget | None] = ContextVar("budget", default=None)


def seconds_left() -> float | None:
    """Return the time left to this thread's set-up, if it is doing one, or raise `OutOfTime`."""
    budget = _budget.get()
    if budget is None:
        return None
    left = SECONDS - budget.spent()
    if budget.given_up or left <= 0:
        raise OutOfTime
    return left


def charge(seconds: float) -> None:
    """Count CPU time that another process spent for this thread."""
    if budget := _budget.get():
        budget.charged += seconds


def clock() -> float:
    """Return the CPU time of this thread, with what its set-up has been charged."""
    budget = _budget.get()
    return time.thread_time() + (budget.charged if budget else 0.0)


def _idle_clock() -> float:
    """Return a time that passes only while no thread of this process is running."""
    return time.monotonic() - time.process_time()


def within_limit(work: Callable[[], T]) -> T:
    """Return the result of `work`, or raise `OutOfTime`. Nested calls share one limit."""
    if _budget.get():
        return work()
    budget = _Budget()
    result: Future[T] = Future()

    def run() -> None:
        _budget.set(budget)
        try:
            budget.begin()
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    latest = _idle_clock() + _PATIENCE * SECONDS
    try:
        threading.Thread(target=run, daemon=True).start()
        while not wait([result], _LOOK_SECONDS).done:
            if budget.spent() > SECONDS or _idle_clock() > latest:
                raise OutOfTime
    finally:
        budget.given_up = True
        wait([result], _LOOK_SECONDS)  # this lets it stop any process that it is waiting on
    return result.result()
