"""The strata of the held rows: short runs of rows whose keys are near.

A new row copies a random row of the stratum in which its own key falls, so that trends stay.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from presorted.inputs.data.quantiles import Integers
from presorted.inputs.like.keys import HOUR, KeyLaw, on_clocks
from presorted_worker.array_types import Floats
from presorted_worker.spec.node import literal_text
from presorted_worker.spec.parser import quote
from presorted_worker.spec.times import DAY, SECOND, format_instant

_ROWS = 8  # in a stratum. More would smear what changes with the key, and fewer would repeat.
_REPEATS = 3  # If keys come so often on average, each has a stratum to itself.
_TAIL = 20  # A stratum of numbers has at most one in so many of the rows that lie beyond it.
_PERIODS = 12  # Rows at the same hour must still be cut into so many periods, to keep a trend.
_CLEAR = 3.5  # standard errors


class Strata(NamedTuple):
    """An order of the held rows, cut into strata."""

    order: Integers
    firsts: list[int]  # the place in that order of each stratum's first row
    number: str = ""  # the expression for the number of a new row's stratum

    def row(self, stratum: str) -> str:
        """Return the expression for a place in the order, given the column of the stratum."""
        if len(self.firsts) == 1:
            return f"integers(0, {len(self.order)})"
        sizes = np.diff([*self.firsts, len(self.order)]).tolist()
        return (
            f"case({stratum}, {self.firsts}) + floor(uniform(0.0, 1.0) * case({stratum}, {sizes}))"
        )


class _Line(NamedTuple):
    """A way to put rows in a line by their keys."""

    position: str  # an expression of the key
    held: NDArray[Any]  # its value in each held row
    cycle: int = 0  # If it is not 0, a stratum ends at each multiple of it.
    is_time: bool = False
    has_tails: bool = False  # Neighbours near its ends may be far apart.
    size: int = _ROWS  # the most rows that a stratum needs before it may end
    starts: Mapping[int, int] | None = None  # the edge before each position, if not halfway


def _ranks(values: pa.Array) -> Integers:
    """Return numbers that sort as the values do. Equal values, and all nulls, share one."""
    if pa.types.is_null(values.type):
        return np.zeros(len(values), np.int64)
    ranks: Integers = pc.rank(values, tiebreaker="min").to_numpy().astype(np.int64)
    return ranks


def _in_order(positions: NDArray[Any], ranks: Sequence[Integers]) -> Integers:
    """Order the rows by position, and then by their values, so that the file's order is lost."""
    return np.lexsort([*reversed(ranks), positions])


def one_stratum(columns: Sequence[pa.Array], count: int) -> Strata:
    """Return strata in which any key may have any row."""
    return Strata(_in_order(np.zeros(count), list(map(_ranks, columns))), [0])


def by_place(ids: Integers, key: str, first_id: int, n: int) -> Strata:
    """Return strata for a key that numbers n rows, each at its relative place among the ids."""
    order = ids.argsort()
    firsts = _firsts(_Line(key, ids[order]))
    edges = [first_id - (-first * n // len(ids)) for first in firsts[1:]]
    return Strata(order, firsts, f"digitize({key}, {edges})")


def by_number(numbers: NDArray[Any], key: str, columns: Sequence[pa.Array]) -> Strata:
    """Return strata of rows whose numbers are near."""
    return _cut(_Line(key, numbers, has_tails=True), list(map(_ranks, columns)))


def by_value(keys: NDArray[Any], key: str, columns: Sequence[pa.Array], *, is_time: bool) -> Strata:
    """Return a stratum for each value, so that a real key gets only rows of its own."""
    return _cut(_Line(key, keys, is_time=is_time, size=1), list(map(_ranks, columns)))


def by_time(
    times: Integers, key: str, columns: Sequence[pa.Array], law: KeyLaw, zone: str | None
) -> Strata:
    """Return strata of rows whose times are near, in the sense that makes neighbours most alike.

    Where the held rows are sparse, neighbours in time are hours apart. Those at the same hour of
    nearby days may then have more in common.
    """
    ranks = list(map(_ranks, columns))
    is_text = [pa.types.is_string(each.type) for each in columns]

    def likeness(line: _Line) -> Floats:
        order = _in_order(line.held, [times, *ranks])
        pairs = zip(ranks, is_text, strict=True)
        return np.array([_likeness(each[order], line.size, is_text=text) for each, text in pairs])

    best = _Line(key, times, is_time=True, starts=law.starts)
    best_likeness = likeness(best)
    for line in _cyclic_lines(times, key, zone):
        found = likeness(line)
        gains = found - best_likeness
        error = math.sqrt(2 * (1 / line.size + 1 / best.size) / len(times))
        if gains[abs(gains) > _CLEAR * error].sum() > 0:
            best = line
            best_likeness = found
    return _cut(best, ranks)


def by_date(times: Integers, key: str, columns: Sequence[pa.Array]) -> Strata:
    """Return strata of rows whose times are near, and on one date."""
    return _cut(_Line(key, times, DAY, is_time=True), list(map(_ranks, columns)))


def _cyclic_lines(times: Integers, key: str, zone: str | None) -> Iterator[_Line]:
    """Yield the lines that go by the weekend, the hour or both, and then by time.

    A line is left out if the rows are too few for it to keep a trend too.
    """
    # The new keys may lie a little outside the held ones, so their seconds are clipped.
    start = int(times.min()) // SECOND * SECOND
    seconds = (times - start) // SECOND
    cycle = int(seconds.max()) + 1
    elapsed = f"clip(floor({key} - {quote(format_instant(start))}), 0, {cycle - 1})"
    clocks = on_clocks(times, zone)
    hours = clocks % DAY // HOUR
    is_weekend = (clocks // DAY + 3) % 7 // 5  # 1970 began on a Thursday.
    local = f"{key}, timezone={quote(zone)}" if zone else key
    classes = {
        f"weekday({local}) // 5": is_weekend,
        f"hour({local})": hours,
        f"(weekday({local}) // 5 * 24 + hour({local}))": is_weekend * 24 + hours,
    }
    for text, held in classes.items():
        sizes = np.bincount(held)[held]
        # Four rows in five have a class that is at least this large.
        size = min(_ROWS, int(np.quantile(sizes, 0.2)) // _PERIODS)
        if size > 1:  # Rows that are alone would be as likely as their gaps are long.
            yield _Line(f"{text} * {cycle} + {elapsed}", held * cycle + seconds, cycle, size=size)


def _likeness(ranks: Integers, size: int, *, is_text: bool) -> float:
    """Return how alike two rows of a stratum are: 0 if no more than any two, and 1 if equal."""
    if ranks.min() == ranks.max() or len(ranks) <= size:
        return 0.0
    distances = np.arange(1, size)
    steps = (ranks[each:] - ranks[:-each] for each in distances)
    if is_text:
        unlike = [(each != 0).mean() for each in steps]
        by_chance = 1 - ((np.bincount(ranks) / len(ranks)) ** 2).sum()
    else:
        unlike = [(each**2).mean() for each in steps]
        by_chance = 2 * ranks.var()
    return float(1 - np.average(unlike, weights=size - distances) / by_chance)


def _firsts(line: _Line) -> list[int]:
    """Return where each stratum begins on a sorted line. Equal positions are never parted."""
    positions = line.held
    cycle = line.cycle
    count = len(positions)
    runs = [0, *(np.flatnonzero(positions[1:] != positions[:-1]) + 1).tolist(), count]
    size = min(line.size, max(1, math.isqrt(count) // 2))
    if count >= _REPEATS * (len(runs) - 1):
        size = 1
    firsts = [0]
    for begin, end in pairwise(runs[1:]):
        opens_cycle = cycle and positions[begin] // cycle > positions[begin - 1] // cycle
        needed = min(size, min(begin, count - begin) // _TAIL) if line.has_tails else size
        if opens_cycle or max(begin - firsts[-1], end - begin) >= needed:
            firsts.append(begin)
    return firsts


def _edge(before: Any, after: Any, cycle: int) -> Any:
    """Return the position at which one stratum gives way to the next."""
    if isinstance(after, float):
        middle = before / 2 + after / 2
        return middle if middle > before else after
    if cycle and after // cycle > before // cycle:
        return after // cycle * cycle
    return (before + after + 1) // 2


def _cut(line: _Line, ranks: Sequence[Integers]) -> Strata:
    order = _in_order(line.held, ranks)
    firsts = _firsts(line._replace(held=line.held[order]))
    positions = line.held[order].tolist()
    if line.starts:
        edges = [line.starts[positions[at]] for at in firsts[1:]]
    else:
        edges = [_edge(positions[at - 1], positions[at], line.cycle) for at in firsts[1:]]
    listed = literal_text(tuple(map(format_instant, edges) if line.is_time else edges))
    return Strata(order, firsts, f"digitize({line.position}, {listed})")
