"""The sequence, which has start + step * (rank // each) at each rank, and nothing random."""

import math

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.numerics.calendars import calendar_grid, most_steps
from presorted_worker.sampling.compiled import kernel
from presorted_worker.sampling.methods import Method
from presorted_worker.sampling.tree import BLOCK, Block, Cut
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.forms.times import follows_calendar
from presorted_worker.spec.times import CALENDAR_STEPS, YEARS, parse_duration, parse_instant

# Each type has a least and a greatest value, and a name for what lies between them.
_ROOM = {
    "int64": (-(2**63), 2**63 - 1, "int64"),
    "float64": (-math.inf, math.inf, "float64"),  # A step with a fraction is too small to overflow.
    "timestamp": (*YEARS, "the years 1 to 9999"),
}


@kernel
def _count_up(start: float, step: float, each: int, rank: int, out: Values) -> None:
    """Write the rows from `rank` on, with no division for each row."""
    steps = rank // each
    left = each - rank % each
    if each == 1:
        for i in range(len(out)):
            out[i] = start + step * (rank + i)
        return
    for i in range(len(out)):
        out[i] = start + step * steps
        left -= 1
        if left == 0:
            steps = steps + 1
            left = each


class Sequence(Law[int]):
    """A law whose edge is the count of blocks below it. Only `at` serves a negative step."""

    discrete = portable = True
    random = False

    def __init__(self, distribution: Distribution, n: int) -> None:
        distribution.check_filled()
        parameters = distribution.parameters
        start, step = parameters["start"], parameters.get("step", 1)
        if distribution.instants:
            start, step = parse_instant(start, "start"), parse_duration(step, "step")
        elif distribution.type == "float64":
            start, step = float(start), float(step)
        self.start = start
        self.step = step
        self._each = parameters.get("each", 1)
        self._n = n
        self.dtype = np.dtype(np.float64 if distribution.type == "float64" else np.int64)
        last = self._value(n - 1)
        self.support = min(start, last), max(start, last)
        least, most, room = _ROOM[distribution.type]
        if not least <= last <= most:
            raise Unsamplable(f"in {n:,} rows the sequence would go beyond {room}")

    def _value(self, rank: int) -> float:
        value: float = self.start + self.step * (max(rank, 0) // self._each)
        return value

    def at(self, ranks: Values) -> Values:
        """Return the values at these ranks. A product that wraps around still gives its sum."""
        values: Values = (ranks // self._each if self._each > 1 else ranks) * self.step
        values += self.start
        return values

    def ends(self) -> tuple[int, int]:
        return 0, -(-self._n // BLOCK)

    def split(self, low: int, high: int, cut: Cut) -> int:
        return (low + high) // 2  # The rank tree halves its blocks in the same way.

    def value_at(self, edge: int) -> float:
        return self._value(min(edge * BLOCK, self._n) - 1)

    def fill(
        self, block: Block, low: int, high: int, method: Method, scratch: Floats, out: Values
    ) -> None:
        _count_up(self.start, self.step, self._each, block.start, out)

    def quantiles(self, folded: Floats) -> Values:
        ranks = np.ceil(folded * self._n).astype(np.int64) + (folded < 0) * self._n - 1
        return self.at(ranks.clip(0, max(self._n - 1, 0)))

    def scattered(self, folded: Floats, source: Words) -> Values:
        return self.at(np.arange(self._n))

    def _rows_up_to(self, x: Values) -> Values:
        """Count the rows that are not above each x."""
        if self.dtype.kind != "f":
            gaps = (x.clip(*self.support) - self.start).view(np.uint64)
            rows = ((gaps // np.uint64(self.step)).astype(np.int64) + 1) * self._each
            return np.asarray(np.where(x < self.start, 0, np.minimum(rows, self._n)))
        found: Values = np.zeros(len(x), np.int64)  # A division of floats could be off.
        for bit in reversed(range(self._n.bit_length())):
            more = np.minimum(found + (1 << bit), self._n)
            found = np.where(self.at(more - 1) <= x, more, found)
        return found

    def cdf(self, x: Values) -> Floats:
        return np.asarray(self._rows_up_to(x) / self._n)

    def sf(self, x: Values) -> Floats:
        return np.asarray((self._n - self._rows_up_to(x)) / self._n)

    def pdf(self, x: Values) -> Floats:
        under = np.nextafter(x, -np.inf) if self.dtype.kind == "f" else x - 1
        below = np.where(x > self.start, self._rows_up_to(under), 0)
        return np.asarray((self._rows_up_to(x) - below) / self._n)


class CalendarSequence(Sequence):
    """A sequence of times whose steps are those of the calendar, and so are listed."""

    calendar: Values

    def __init__(self, distribution: Distribution, n: int) -> None:
        distribution.check_filled()
        parameters = distribution.parameters
        unit = parameters["step"]
        self.start = parse_instant(parameters["start"], "start")
        self.step = CALENDAR_STEPS[unit]
        self._each = parameters.get("each", 1)
        self._n = n
        self.dtype = np.dtype(np.int64)
        steps = max(n - 1, 0) // self._each
        too_long = Unsamplable(f"in {n:,} rows the sequence would go beyond the years 1 to 9999")
        if steps > most_steps(self.start, unit):
            raise too_long
        zone = parameters.get("timezone", "UTC")
        self.calendar = calendar_grid(self.start, unit, zone, steps + 1)
        self.support = self.start, self._value(n - 1)
        if self.support[1] > YEARS[1]:
            raise too_long

    def _value(self, rank: int) -> int:
        return int(self.calendar[max(rank, 0) // self._each])

    def at(self, ranks: Values) -> Values:
        return np.asarray(self.calendar.take(ranks // self._each, mode="clip"))

    def fill(
        self, block: Block, low: int, high: int, method: Method, scratch: Floats, out: Values
    ) -> None:
        out[:] = self.at(np.arange(block.start, block.start + len(out)))

    def _rows_up_to(self, x: Values) -> Values:
        points = self.calendar[:-1].searchsorted(x, "right")
        return np.asarray(np.minimum(points * self._each, self._n))


def any_sequence(distribution: Distribution, n: int) -> Sequence:
    """Return the law of a sequence, which may step down."""
    kind = CalendarSequence if follows_calendar(distribution.parameters) else Sequence
    return kind(distribution, n)


def sequence(distribution: Distribution, n: int) -> Sequence:
    law = any_sequence(distribution, n)
    if law.step < 0:
        raise Unsamplable(
            "a key's step must be above 0; to count down, start from the least value and ask "
            "for descending order"
        )
    return law
