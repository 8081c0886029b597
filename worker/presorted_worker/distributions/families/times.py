"""The `timestamps` form, which gives arrival times as microseconds since 1970.

A `step` floors each time to a grid, which keeps the order of the rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.distributions.families.integers import Integers
from presorted_worker.distributions.families.rates import LinearRates, Pattern
from presorted_worker.distributions.families.weighted import Periods
from presorted_worker.distributions.law import Coarsened, Law, Segments
from presorted_worker.distributions.numerics.calendars import THURSDAY, calendar_grid, most_steps
from presorted_worker.sampling.compiled import from_bits, kernel, to_bits
from presorted_worker.sampling.methods import Method
from presorted_worker.sampling.tree import Block
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.forms.times import follows_calendar
from presorted_worker.spec.times import (
    CALENDAR_STEPS,
    DAY,
    parse_duration,
    parse_instant,
    utc_offsets,
)

_MAX_POINTS = 2**21  # No more are worth writing out for a mixture.
_WHOLE = 2.0**52  # A whole number below this, once added to it, stands in the low bits.


@kernel
def _floor_near(point: int, step: int, out: Values) -> None:
    """Floor instants less than 2^52 above a point of the grid.

    There a division of floats gives the exact floor, and the compiler can vectorise it.
    """
    bits = np.int64(to_bits(_WHOLE))
    for i in range(len(out)):
        offset = from_bits(np.uint64(out[i] - point + bits)) - _WHOLE
        out[i] = np.int64(to_bits(np.floor(offset / step) * step + _WHOLE)) - bits + point


class Floored(Coarsened):
    """A law whose rows are those of the inner law with the same seed, each floored to a grid.

    The grid has a point at every `step` microseconds from `origin`, in both directions.
    """

    dtype = np.dtype(np.int64)
    step: int

    def __init__(self, inner: Law[Any], origin: int, step: int) -> None:
        self.inner = inner
        self.phase = origin % step
        self.step = step
        self.portable = inner.portable
        self.support = self.floor(inner.support[0]), self.floor(inner.support[1])

    def floor(self, x: Any) -> Any:
        """Floor one instant, or an array of them."""
        return (x - self.phase) // self.step * self.step + self.phase

    def after(self, x: Any) -> Any:
        """Return the first point of the grid above one instant, or above each of an array."""
        return self.floor(x) + self.step

    def with_inner(self, inner: Law[Any]) -> "Floored":
        """Return another law, floored to the same grid."""
        return Floored(inner, self.phase, self.step)

    def rounded(self, values: Values) -> Values:
        return np.asarray(self.floor(values))

    def value_at(self, edge: Any) -> Any:
        return self.floor(self.inner.value_at(edge))

    def fill(
        self, block: Block, low: Any, high: Any, method: Method, scratch: Floats, out: Values
    ) -> None:
        first = self.value_at(low)
        if first == self.value_at(high):
            out[:] = first
            return
        self.inner.fill(block, low, high, method, scratch, out)
        if out[-1] - first < 2**52:
            _floor_near(first, self.step, out)
        else:
            out[:] = self.floor(out)

    def quantiles(self, folded: Floats) -> Values:
        return self.rounded(self.inner.quantiles(folded))

    def scattered(self, folded: Floats, source: Words) -> Values:
        return self.rounded(self.inner.scattered(folded, source))

    def segments(self) -> Segments | None:
        points = range(int(self.support[0]), int(self.support[1]) + 1, self.step)
        if len(points) > _MAX_POINTS:
            return None
        left = np.arange(points.start, points.stop, points.step)
        masses = self.pdf(left)
        return Segments(left, left + 1, masses, masses)

    def _last_before_next(self, x: Values) -> Values:
        """Return the greatest instant that is floored to x or less."""
        within = x.clip(self.support[0] - 1, self.support[1])
        return np.asarray(self.after(within) - 1)

    def cdf(self, x: Values) -> Floats:
        return self.inner.cdf(self._last_before_next(x))

    def sf(self, x: Values) -> Floats:
        return self.inner.sf(self._last_before_next(x))

    def pdf(self, x: Values) -> Floats:
        through = self.cdf(x)
        return np.where(through <= 0.5, through - self.cdf(x - 1), self.sf(x - 1) - self.sf(x))

    def lengths(self, x: Values) -> Values:
        first, last = self.inner.support
        return np.asarray(np.minimum(self.after(x), last + 1) - np.maximum(x, first))


class FlooredToCalendar(Floored):
    """A floored law whose grid is listed, from the window's start to beyond its end."""

    calendar: Values

    def __init__(self, inner: Law[Any], calendar: Values, step: int) -> None:
        self.calendar = calendar
        super().__init__(inner, 0, step)

    def _point(self, places: Any) -> Any:
        points = self.calendar.take(places, mode="clip")
        return points if points.ndim else int(points)

    def floor(self, x: Any) -> Any:
        return self._point(self.calendar.searchsorted(x, "right") - 1)

    def after(self, x: Any) -> Any:
        return self._point(self.calendar.searchsorted(x, "right"))

    def with_inner(self, inner: Law[Any]) -> Floored:
        return FlooredToCalendar(inner, self.calendar, self.step)

    def fill(
        self, block: Block, low: Any, high: Any, method: Method, scratch: Floats, out: Values
    ) -> None:
        first, last = self.calendar.searchsorted([self.value_at(low), self.value_at(high)])
        if first == last:
            out[:] = self.calendar[first]
            return
        self.inner.fill(block, low, high, method, scratch, out)
        points = self.calendar[first : last + 1]
        out[:] = points.repeat(np.diff(out.searchsorted(points), append=len(out)))

    def segments(self) -> Segments | None:
        first, last = self.calendar.searchsorted(self.support)
        left = self.calendar[first : last + 1]
        if len(left) > _MAX_POINTS:
            return None
        masses = self.pdf(left)
        return Segments(left, left + 1, masses, masses)


def _even_cuts(start: int, end: int, count: int) -> Values:
    return np.array([start + (end - start) * i // count for i in range(count + 1)])


def _relative(rates: Sequence[float]) -> Floats:
    return np.array(rates) / max(rates)


def _holding(cuts: Values, instants: Values) -> Values:
    return cuts.searchsorted(instants, "right") - 1


def _midnights(starts: list[int], offsets: list[int], end: int) -> list[Values]:
    return [
        np.arange(start + -(start + offset) % DAY, stop, DAY)
        for start, stop, offset in zip(starts, [*starts[1:], end], offsets, strict=True)
    ]


def _shaped(start: int, end: int, parameters: dict[str, Any]) -> LinearRates:
    """Cut the window wherever a factor of the rate changes course, but for the daily slices."""
    weights = _relative(parameters.get("weights", [1]))
    ramp = _relative(parameters.get("ramp", [1, 1]))
    periods = _even_cuts(start, end, len(weights))
    knots = _even_cuts(start, end, len(ramp) - 1)
    starts, offsets = [start], [0]
    is_cyclic = "daily" in parameters or "weekly" in parameters
    if is_cyclic and "timezone" in parameters:
        starts, offsets = utc_offsets(parameters["timezone"], start, end)
    days = _midnights(starts, offsets, end) if is_cyclic else []
    cuts = np.unique(np.concatenate([periods, knots, starts, *days]))
    left, right = cuts[:-1], cuts[1:]
    day, phases = np.divmod(left + np.array(offsets)[_holding(np.array(starts), left)], DAY)
    weekly = _relative(parameters.get("weekly", [1] * 7))
    factor = weights[_holding(periods, left)] * weekly[(day + THURSDAY) % 7]
    lines = Segments(knots[:-1], knots[1:], ramp[:-1], ramp[1:])
    first, last = lines.rates_over(left, right)
    spans = Segments(left, right, factor * first, factor * last)
    if "daily" not in parameters:
        return LinearRates(spans)
    daily = _relative(parameters["daily"])
    return LinearRates(spans, Pattern(phases, _even_cuts(0, DAY, len(daily)), daily))


def timestamps(distribution: Distribution, _n: int) -> Law[Any]:
    distribution.check_filled()
    parameters = distribution.parameters
    window = parse_instant(parameters["start"], "start"), parse_instant(parameters["end"], "end")
    law: Law[Any]
    if parameters.keys() & {"daily", "weekly", "ramp"}:
        law = _shaped(*window, parameters)
    elif "weights" in parameters:
        law = Periods(*window, parameters["weights"])
    else:
        law = Integers(*window)
    if follows_calendar(parameters):
        start, end = window
        unit = parameters["step"]
        zone = parameters.get("timezone", "UTC")
        calendar = calendar_grid(start, unit, zone, most_steps(start, unit, end))
        return FlooredToCalendar(law, calendar, CALENDAR_STEPS[unit])
    if "step" in parameters:
        return Floored(law, window[0], parse_duration(parameters["step"], "step"))
    return law
