"""Bins that suit the rows, and their exact counts, at one read an edge.

Times may have a daily or weekly cycle, which bins of a day or more would hide. Those by the hour
show it.
"""

import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from presorted_worker.checking.probability_ranges import shares_between
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.distributions.law import Law
from presorted_worker.spec.times import DAY, SECOND

HOUR = DAY // 24

_TAIL = 0.001  # This share of rows on each side may lie outside the bins of a light-tailed law.
# A law is heavy-tailed if those tails are so many interquartile ranges apart. An exponential has 6.
_HEAVY = 12
_FENCE = 5  # Where tails are heavy, so many interquartile ranges are shown beyond the quartiles.
_CLOCK_STEPS = [SECOND * s for s in (1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200)]
_CLOCK_STEPS += [DAY // 4, DAY // 2, *(DAY * days for days in (1, 2, 7, 14, 28))]
# A change from one hour to the next counts if it is this share of the busiest hour's rate.
_VISIBLE = 0.02

_FINE = 50  # With so many points of a grid in each bin, one more or less does not show.

Shape = Literal["linear", "log", "points"]


@dataclass(frozen=True)
class Histogram:
    """Counts of rows, where bin i holds edges[i] <= value < edges[i + 1]. Values are as stored."""

    edges: list[Any]
    counts: list[int]
    below: int
    above: int
    shape: Shape  # With "points", a bin's rows all equal its left edge.


def _extent(rows: SortedValues, bins: int) -> tuple[Any, Any, bool]:
    """Return the least and greatest value to show, and whether they need a logarithmic scale."""
    least, low, high, most = map(rows.quantile, (0, _TAIL, 1 - _TAIL, 1))
    if rows.timestamps or (rows.whole and most - least < bins):
        return least, most, False
    spread = rows.spread()
    if spread and high - low > _HEAVY * spread and not (rows.whole and high - low < bins):
        if low > 0 and high / low > 50:
            first = least if least > low / 2 else low
            last = most if most < 2 * high else high
            return first, last, True
        low = max(low, rows.quantile(0.25) - _FENCE * spread)
        high = min(high, rows.quantile(0.75) + _FENCE * spread)
    if low == high:
        return least, most, False
    margin = (high - low) / 4
    first = least if low - least <= margin else low
    last = most if most - high <= margin else high
    return first, last, False


def _round_step(step: Fraction, timestamps: bool) -> Fraction:
    """Return the least step at or above this one that reads well."""
    if timestamps and SECOND < step <= _CLOCK_STEPS[-1]:
        return Fraction(next(each for each in _CLOCK_STEPS if each >= step))
    unit = DAY if timestamps and step > DAY else 1
    digits = math.log10(step.numerator) - math.log10(step.denominator * unit)
    decade = unit * Fraction(10) ** math.floor(digits)
    return next(decade * times for times in (1, 2, 5, 10, 20) if decade * times >= step)


def _even_edges(rows: SortedValues, low: Any, high: Any, bins: int, rounded: bool) -> list[Any]:
    start = Fraction(low)
    stop = Fraction(high) + 1 if rows.whole else Fraction(high)
    step = Fraction(math.ceil((stop - start) / bins)) if rows.whole else (stop - start) / bins
    if rounded:
        step = _round_step(step, rows.timestamps)
        start = max(start // step * step, Fraction(-sys.float_info.max))
    edges = [start + k * step for k in range(math.ceil((stop - start) / step))]
    stored = int if rows.whole else float
    if not rounded:
        return [*map(stored, edges), rows.after(high)]
    end = start + len(edges) * step
    most = rows.quantile(1)
    return [*map(stored, edges), stored(end) if end <= most else rows.after(most)]


def _log_edges(rows: SortedValues, low: Any, high: Any, bins: int, rounded: bool) -> list[Any]:
    first = math.log10(low)
    last = math.log10(high)
    inner = [10 ** (first + (last - first) * k / bins) for k in range(1, bins)]
    if rounded:
        inner = [float(f"{edge:.1e}") for edge in inner]
    if rows.whole:
        inner = [round(edge) for edge in inner]
    return [low, *(edge for edge in inner if low < edge <= high), rows.after(high)]


def count_bins(rows: SortedValues, bins: int, *, rounded: bool) -> Histogram:
    """Count the rows in at most `bins` + 1 bins. With `rounded`, edges are round if they can be."""
    least = rows.quantile(0)
    most = rows.quantile(1)
    choices = set(rows.distribution.points if rows.distribution else ())
    shape: Shape = "points"
    if 0 < len(choices) <= bins:
        edges = [int(value) if rows.whole else float(value) for value in choices]
        edges.append(rows.after(max(edges)))
    elif least == most:
        edges = [least, rows.after(most)]
    else:
        low, high, log = _extent(rows, bins)
        if log:
            edges = _log_edges(rows, low, high, bins, rounded)
            shape = "log"
        else:
            edges = _even_edges(rows, low, high, bins, rounded)
            if not rows.whole or edges[-1] - edges[0] >= len(edges):
                shape = "linear"
    return count_between(rows, edges, shape)


def count_times(keys: SortedValues, law: Law[Any], bins: int) -> Histogram:
    """Count times as `count_bins` does, but along their grid if it would make those bins uneven.

    Each bin but the last then holds equally many of the grid's points.
    """
    least = keys.quantile(0)
    most = keys.quantile(1)
    step = int(law.step)
    width = int(_round_step(Fraction(math.ceil((most + 1 - least) / bins)), timestamps=True))
    is_even = width % step == 0 or width >= _FINE * step
    if is_even and step < DAY:
        return count_bins(keys, bins, rounded=True)
    points: Sequence[int] = range(least, most + 1, step)
    if law.calendar is not None:
        points = law.calendar[(least <= law.calendar) & (law.calendar <= most)].tolist()
    points_a_bin = width // step if width % step == 0 else math.ceil(len(points) / bins)
    return count_between(keys, [least, *points[:: points_a_bin or 1], keys.after(most)])


def count_between(rows: SortedValues, edges: Iterable[Any], shape: Shape = "linear") -> Histogram:
    """Count the rows between these edges, which may repeat and be in any order."""
    edges = sorted(set(edges))
    ranks = [rows.count_below(edge) for edge in edges]
    counts = [stop - start for start, stop in pairwise(ranks)]
    return Histogram(edges, counts, ranks[0], rows.n - ranks[-1], shape)


def middle_hours(keys: SortedValues, law: Law[Any], days: int) -> list[int]:
    """Return the edges of the hours in so many UTC days around the median, within the support."""
    start = int(law.support[0])
    stop = int(law.support[1]) + 1
    first = min(keys.quantile(0.5) // DAY - (days - 1) // 2, (stop - 1) // DAY + 1 - days)
    first = max(first, start // DAY)
    hours = range(first * DAY, (first + days) * DAY + 1, HOUR)
    return sorted({min(max(hour, start), stop) for hour in hours})


def has_cycle(keys: SortedValues, law: Law[Any], days: int) -> bool:
    """Return whether the hourly rate turns twice or more in those days, whatever the form says."""
    if not law.random or law.step > HOUR:
        return False
    # Hours that hold more points of a grid than others would pass for a cycle.
    edges = middle_hours(keys, law, days)
    phase = int(law.support[0])
    edges = sorted({edge + (phase - edge) % int(law.step) for edge in edges})
    rates = shares_between(law, edges) / np.diff(edges)
    changes = np.diff(rates)
    rising = changes[np.abs(changes) > _VISIBLE * rates.max()] > 0
    return bool(np.count_nonzero(np.diff(rising)) >= 2)
