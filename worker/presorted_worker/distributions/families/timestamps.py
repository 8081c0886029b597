"""The `timestamps` form gives arrival times, as microseconds since 1970."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from presorted_worker.distributions.families.integers import Integers
from presorted_worker.distributions.families.linear_rates import LinearRates, Pattern
from presorted_worker.distributions.families.time_grid import Floored
from presorted_worker.distributions.families.uniform_histogram_choice import Periods
from presorted_worker.distributions.law import Law, Segments, Values
from presorted_worker.sampling.compiled import Floats
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.instants import DAY, parse_duration, parse_instant
from presorted_worker.spec.zones import utc_offsets

_THURSDAY = 3  # the first day of 1970, counted from Monday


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


def _shaped(start: int, end: int, p: dict[str, Any]) -> LinearRates:
    """Cut the window wherever a factor of the rate changes course, but for the daily slices."""
    weights, ramp = _relative(p.get("weights", [1])), _relative(p.get("ramp", [1, 1]))
    periods, knots = _even_cuts(start, end, len(weights)), _even_cuts(start, end, len(ramp) - 1)
    starts, offsets = utc_offsets(p["timezone"], start, end) if "timezone" in p else ([start], [0])
    days = _midnights(starts, offsets, end) if "daily" in p or "weekly" in p else []
    cuts = np.unique(np.concatenate([periods, knots, starts, *days]))
    left, right = cuts[:-1], cuts[1:]
    day, phases = np.divmod(left + np.array(offsets)[_holding(np.array(starts), left)], DAY)
    weekly = _relative(p.get("weekly", [1] * 7))
    factor = weights[_holding(periods, left)] * weekly[(day + _THURSDAY) % 7]
    lines = Segments(knots[:-1], knots[1:], ramp[:-1], ramp[1:])
    first, last = lines.rates_over(left, right)
    spans = Segments(left, right, factor * first, factor * last)
    if "daily" not in p:
        return LinearRates(spans)
    daily = _relative(p["daily"])
    return LinearRates(spans, Pattern(phases, _even_cuts(0, DAY, len(daily)), daily))


def timestamps(distribution: Distribution, _n: int) -> Law[Any]:
    distribution.check_filled()
    p = distribution.parameters
    window = parse_instant(p["start"], "start"), parse_instant(p["end"], "end")
    law: Law[Any]
    if p.keys() & {"daily", "weekly", "ramp"}:
        law = _shaped(*window, p)
    else:
        law = Periods(*window, p["weights"]) if "weights" in p else Integers(*window)
    return Floored(law, window[0], parse_duration(p["step"], "step")) if "step" in p else law
