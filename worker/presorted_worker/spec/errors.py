"""The errors that presorted raises, and the functions that word messages."""

import difflib
from collections.abc import Callable, Collection, Iterable

_FEW_NAMES = 30  # More than these are not worth listing in a message.


class PresortedError(Exception):
    """The base of every error.

    The message names the cause and, if there is one, the remedy.
    """

    def __reduce__(self) -> str | tuple[object, ...]:
        """Pickle an internal error as its public class: it may move, and take other arguments."""
        kind = type(self)
        if not kind.__module__.startswith(("presorted.", "presorted_worker.")):
            return super().__reduce__()
        public = next(each for each in kind.__mro__ if PresortedError in (each, *each.__bases__))
        return public, (str(self),)


class InputError(PresortedError, ValueError):
    """The input is bad. Trying again cannot help."""


class RowError(InputError):
    """A row of a table has no value, as after a division by zero. Its job can never finish."""


class BrokerError(PresortedError):
    """Redis cannot be reached, or refuses to serve."""


class JobError(PresortedError):
    """A job failed or was cancelled."""


class DatasetError(PresortedError):
    """A dataset is damaged, or its storage failed."""


class StorageUnavailable(DatasetError):
    """Storage failed in a way that may pass, so the step is worth trying again."""


class RootGone(StorageUnavailable):
    """The workers' root was unmounted, renamed or deleted. Jobs wait until it is back."""


class WaitTimeout(PresortedError, TimeoutError):
    """The wait ended before the job did. The job goes on."""


def shortened(text: str, limit: int = 60) -> str:
    """Cut text that is longer than `limit`, so that it ends in an ellipsis."""
    return text if len(text) <= limit else text[: limit - 3] + "..."


def escaped(text: str) -> str:
    """Return text on one line, with Python's escape for each character that is not printable."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def quoted(value: object, limit: int = 60) -> str:
    """Show user input on one short line, with control characters escaped."""
    if isinstance(value, int) and value.bit_length() > 4 * limit:
        return f"a number of {value.bit_length()} bits"
    return shortened(repr(value), limit)


def nearest(name: str, known: Collection[str]) -> str | None:
    """Return the known name that is most like `name`, or else the only one that begins with it."""
    word = name.strip()[:100].lower()
    names = {option.lower(): option for option in known}
    near = difflib.get_close_matches(word, names, n=1)
    if word and not near:
        near = [option for option in names if option.startswith(word)]
    return names[near[0]] if len(near) == 1 else None


def unknown(
    kind: str,
    name: str,
    known: Iterable[str],
    otherwise: str = "",
    *,
    guess: Callable[[str, Collection[str]], str | None] = nearest,
) -> InputError:
    """Return the error for a name that is not among `known`.

    It suggests the name that `guess` finds, or lists the names if they are few, or says
    `otherwise`.
    """
    names = list(dict.fromkeys(known))
    advice = otherwise
    if meant := guess(name, names):
        advice = f"did you mean {meant!r}?"
    elif 0 < len(names) <= _FEW_NAMES:
        advice = f"choose from {escaped(', '.join(names))}"
    message = f"unknown {kind} {quoted(name)}"
    return InputError(f"{message}; {advice}" if advice else message)


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
