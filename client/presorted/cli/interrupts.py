"""A Ctrl-C that can be depended on.

Python raises `KeyboardInterrupt` wherever the program happens to be. In an import it can turn into
an `ImportError`, in LLVM's bindings it can free memory twice, and in a finaliser or a callback it
is dropped. In each of these places it is tried again a moment later, by an alarm.
"""

import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_FRAGILE = ("importlib.", "llvmlite.")
_RETRY_SECONDS = 0.01


def interrupt(_: int, frame: FrameType | None) -> None:
    """Handle a signal as Ctrl-C. Use this only within `dependable_interrupts`."""
    if not any(_fragile(each) for each, _ in traceback.walk_stack(frame)):
        raise KeyboardInterrupt
    signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)


def _fragile(frame: FrameType) -> bool:
    module = str(frame.f_globals.get("__name__"))
    return module.startswith(_FRAGILE) or frame.f_code is _dropped.__code__


def _dropped(event: "sys.UnraisableHookArgs") -> None:
    if event.exc_type is KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)
    else:
        sys.__unraisablehook__(event)


@contextmanager
def dependable_interrupts() -> Iterator[None]:
    numbers = [signal.SIGALRM]
    # A script's background jobs ignore Ctrl-C, and should go on ignoring it.
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        numbers.append(signal.SIGINT)
    handlers = {number: signal.signal(number, interrupt) for number in numbers}
    hook = sys.unraisablehook
    sys.unraisablehook = _dropped
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, handler)
