"""This module writes numbers and times short enough for a glance."""

from datetime import datetime
from itertools import pairwise

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


def amount(count: float) -> str:
    """Write a count as 950, 12,000 or 1.25 billion."""
    for word, size in (("trillion", 1e12), ("billion", 1e9), ("million", 1e6)):
        if count >= size * 0.9995:
            return f"{float(f'{count / size:.3g}'):,g} {word}"
    return f"{count:,.0f}"


def duration(seconds: float) -> str:
    """Write a duration in its two largest units, such as 3 h 20 min."""
    for (unit, size), (next_unit, next_size) in pairwise(_UNITS):
        if seconds >= size:
            whole, rest = divmod(int(seconds), size)
            more = f" {rest // next_size} {next_unit}" if rest >= next_size else ""
            return f"{whole} {unit}{more}"
    return f"{int(seconds)} s" if seconds >= 1 else "under 1 s"


def seconds_since(time: str, now: float) -> float:
    return now - datetime.fromisoformat(time).timestamp()


def relative(time: str, now: float) -> str:
    """Write a time as "5 min ago" or "in 3 h"."""
    past = seconds_since(time, now)
    if abs(past) < 2:
        return "just now"
    return f"{duration(past)} ago" if past > 0 else f"in {duration(-past)}"
