"""The short spellings of numbers, lists, times and seeds, in which forms are shown to people."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC
from itertools import groupby

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.times import from_microseconds, parse_instant, zone

_LARGE = 100_000  # A smaller number is written in full.
_FEW_RUNS = 6
_TYPED_SEED = 20  # digits, as many as 2^64 has


def short_number(number: float) -> str:
    """Return such as 3 for 3.0, and 1e6 for 1000000. The text does not tell an int from a float."""
    if isinstance(number, float) and not (number.is_integer() and abs(number) < 1e16):
        return repr(number).replace("e+", "e").replace("e-0", "e-")
    digits = str(int(number))
    start = digits.rstrip("0")
    zeros = len(digits) - len(start)
    return f"{start}e{zeros}" if 10**zeros >= _LARGE else digits


def short_count(number: int) -> str:
    """Return what `short_number` does, or such as 2^64."""
    is_power = number >= 10 * _LARGE and number.bit_count() == 1
    return f"2^{number.bit_length() - 1}" if is_power else short_number(number)


def short_list(items: Sequence[str]) -> str:
    """Return a list of plain values, as [1]*8 + [4]*16 if it has a few long runs."""
    whole = f"[{', '.join(items)}]"
    runs = [(item, len(list(run))) for item, run in groupby(items)]
    if len(runs) > _FEW_RUNS:
        return whole
    pieces = []
    for is_long, alike in groupby(runs, key=lambda run: run[1] > 3):
        if is_long:
            pieces += [f"[{item}]*{count}" for item, count in alike]
        else:
            pieces.append(f"[{', '.join(item for item, count in alike for _ in range(count))}]")
    return min(whole, " + ".join(pieces) or whole, key=len)


def short_time(text: str, timezone: str) -> str:
    """Return a stored time as the zone's clocks show it, without the zeros at its end.

    A placeholder stays as it is, and so does a time that the clocks show for the second time.
    """
    with suppress(InputError, OverflowError):
        rules = UTC if timezone == "UTC" else zone(timezone)
        instant = parse_instant(text, "a time")
        clock = from_microseconds(instant).astimezone(rules).replace(tzinfo=None)
        short = clock.isoformat().removesuffix(":00").removesuffix("T00:00")
        if parse_instant(short, "a time", rules) == instant:
            return short
    return text


def short_seed(seed: int) -> str:
    """Return a seed, or only its start if it is too long to have been typed."""
    digits = str(seed)
    return digits if len(digits) <= _TYPED_SEED else f"{digits[:4]}..."
