"""Counts such as 1e6/day, which stand for that rate times the length of the key's window."""

from presorted_worker.spec.counts_and_seeds import parse_count, parse_rate
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, unknown
from presorted_worker.spec.times import DAY, SECOND, parse_instant

_UNITS = {"day": DAY, "hour": 3600 * SECOND, "minute": 60 * SECOND, "second": SECOND}
_SHORT = {"d": "day", "h": "hour", "min": "minute", "s": "second", "sec": "second"}


def split_rate(n: object) -> tuple[object, str | None]:
    """Return the count and the unit of a rate. What is no rate has no unit."""
    if isinstance(n, str):
        count, slash, unit = n.rpartition("/")
        if slash and unit.strip().isalpha():
            return count, unit.strip().lower()
    return n, None


def is_rate_unit(word: str) -> bool:
    return word in _UNITS or word in _SHORT


def unit_name(unit: object) -> str:
    """Return the full name of a rate's unit."""
    name = _SHORT.get(str(unit), str(unit))
    if name not in _UNITS:
        raise unknown("unit of a rate", name, _UNITS)
    return name


def parse_unit(unit: object, key: Distribution) -> str:
    """Return the full name of a rate's unit, if the key has a window to apply it to."""
    name = unit_name(unit)
    if not (key.instants and {"start", "end"} <= key.parameters.keys()):
        raise InputError(
            f"a count for each {name} needs timestamps(start, end) as the key, "
            f"not {key.brief()}; give the whole count"
        )
    return name


def stated_window(form: Distribution) -> tuple[int, int] | None:
    """Return the start and the end of a form's times, if it states both."""
    given = form.parameters
    if not (form.instants and {"start", "end"} <= given.keys()):
        return None
    return parse_instant(given["start"], "start"), parse_instant(given["end"], "end")


def rows_at_rate(count: object, unit: str, key: Distribution) -> int:
    """Return the rows of the key's window, to the nearest whole one."""
    start, end = stated_window(key) or (0, 0)
    rows = (parse_rate(count, "n") * (end - start) + _UNITS[unit] // 2) // _UNITS[unit]
    return parse_count(rows, f"n, at {count} for each {unit} of the window,")
