"""The range of probability that a stored value stands for.

An integer or a choice stands for the whole step of the CDF at it. A float stands for all that may
round to it, which matters where a law is as narrow as the spacing of doubles: half of
beta(0.01, 0.01) is within 1e-15 of 0 or 1. A point mass is never rounded, so only its own value
stands for it.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.nesting.rounding import Rounded, floor_into
from presorted_worker.sampling.probabilities import fold

_ULPS = 2  # Rounding may move a value of a uniform or a histogram by so many floats.
_COMPUTED_ULPS = 16  # Other quantiles are interpolated, and a fit may be off by 8 at its checks.
_UNDERFLOW = 1e-304  # Computed quantiles below this are not told from 0.
_PROBES = 1024
# A CDF may be off by this share of itself. That shows only in a thin slice of a large table.
_PORTABLE_NOISE = 2.0**-49
_COMPUTED_NOISE = 1e-12


class DerivedLaw(Law[Any]):
    """A law that takes its probabilities from another, and knows how far they are in doubt."""

    @abstractmethod
    def level(self, x: Values, side: Values) -> Floats:
        """Return P(X <= x) at its least, its likeliest or its greatest, as `side` is -1, 0 or 1."""


def _blurred(law: Law[Any], x: Values, side: Values) -> Values:
    """Move each point down or up, as `side` is -1 or 1, as far as rounding may have moved a row."""
    if law.discrete:
        return x
    size = np.clip(np.abs(x), 5e-324, 1e308)
    if law.portable:
        reach = _ULPS * np.spacing(size)
    else:  # A value that is computed as exp(y) also has the error of y's last place.
        reach = (_COMPUTED_ULPS + 2 * np.abs(np.log(size))) * np.spacing(size) + _UNDERFLOW
    with np.errstate(over="ignore"):
        moved: Values = x + side * reach
    return moved


def _masses_between(law: Law[Any], x: Values, blurred: Values) -> Floats | float:
    """Return the share of the point masses that a blur passes, negated if it moves down.

    Rounding moves no row away from a point mass, so that share never changes sides.
    """
    values, shares = law.point_masses
    if not len(values):
        return 0.0
    through = np.append(0.0, shares.cumsum())
    before: Floats = through[values.searchsorted(x, "right")]
    after: Floats = through[values.searchsorted(blurred, "right")]
    return after - before


def _tail(law: Law[Any], x: Values, side: Values, *, upper: bool) -> Floats:
    """Return P(X <= x), or P(X > x) if `upper`, with each x blurred towards its `side`.

    `round` takes values that are floats already, so the blur belongs at the boundary between two
    of its results: in round(uniform(1e15, 1e15 + 10)), one row in eight lies exactly on one.
    """
    if isinstance(law, DerivedLaw):
        return 1 - law.level(x, side) if upper else law.level(x, side)
    if not isinstance(law, Rounded):
        blurred = _blurred(law, x, side)
        passed = _masses_between(law, x, blurred)
        levels = law.sf(blurred) + passed if upper else law.cdf(blurred) - passed
        return levels.clip(0.0, 1.0)
    boundary = law.boundary(x)
    dtype = law.inner.dtype
    if dtype.kind == "f":
        return _tail(law.inner, boundary, side, upper=upper)
    with np.errstate(over="ignore"):  # Large integers become the nearest float on their way in.
        moved = np.nextafter(boundary, np.copysign(np.inf, side))
    boundary = np.where(np.abs(boundary) >= 2**53, moved, boundary)
    levels = _tail(law.inner, floor_into(boundary, dtype), side, upper=upper)
    below_all = 1.0 if upper else 0.0
    return np.where(boundary < np.iinfo(dtype).min, below_all, levels)


def _bounds(law: Law[Any], low: Values, high: Values, *, upper: bool) -> tuple[Floats, Floats]:
    """Return the tail at `low` blurred down and at `high` blurred up, in one call of the law."""
    sides = np.repeat([-1.0, 1.0], len(low))
    levels = _tail(law, np.concatenate([low, high]), sides, upper=upper)
    if np.isnan(levels).any():
        raise Unsamplable("the distribution's CDF cannot be computed at every row")
    return levels[: len(low)], levels[len(low) :]


def tail_level(law: Law[Any], x: Values, side: Values, *, upper: bool) -> Floats:
    """Return P(X <= x), or P(X > x) if `upper`, with every doubt resolved towards `side` of x."""
    noise = _PORTABLE_NOISE if law.portable else _COMPUTED_NOISE
    direction = -side if upper else side
    levels = _tail(law, x, side, upper=upper) * (1 + direction * noise)
    if np.isnan(levels).any():
        raise Unsamplable("the distribution's CDF cannot be computed at every row")
    return np.minimum(levels, 1.0)


def level_range(law: Law[Any], x: Values, *, upper: bool = False) -> tuple[float, float]:
    """Return the least and the greatest that this tail can be at one point."""
    levels = tail_level(law, x.repeat(2), np.array([-1.0, 1.0]), upper=upper)
    least, most = sorted(levels.tolist())
    return least, most


def previous(law: Law[Any], x: Values) -> Values:
    """Return the point just under each value. The blur does that where a law is continuous."""
    if not law.discrete:
        on_mass = np.isin(x, law.point_masses.values)
        return np.nextafter(x, -np.inf, out=x.copy(), where=on_mass)
    if x.dtype.kind != "f":
        return np.asarray(x - (x > np.iinfo(x.dtype).min))
    with np.errstate(over="ignore"):
        return np.nextafter(x, -np.inf)


def lower_levels(law: Law[Any], x: Values) -> tuple[Floats, Floats]:
    """Return P(X < x) at its least and P(X <= x) at its greatest."""
    under, through = _bounds(law, previous(law, x), x, upper=False)
    return np.where(x <= law.support[0], 0.0, under), through


def upper_levels(law: Law[Any], x: Values) -> tuple[Floats, Floats]:
    """Return P(X > x) at its least and P(X >= x) at its greatest, accurately in the upper tail."""
    through, over = _bounds(law, previous(law, x), x, upper=True)
    return over, np.where(x <= law.support[0], 1.0, through)


def rounding_errors(law: Law[Any], x: Values) -> Floats:
    """Return how much probability rounding may carry from one side of each x to the other."""
    least, most = _bounds(law, x, x, upper=False)
    return most - least


def shares_between(law: Law[Any], edges: list[Any]) -> Floats:
    """Return the probability from each edge up to the next."""
    low, high = law.support
    inside = np.array([min(max(edge, low), high) for edge in edges], law.dtype)
    # Only these laws have steps of their own.
    exact = law.discrete or law.portable or len(law.point_masses.values)
    under = lower_levels(law, inside)[0] if exact else law.cdf(inside)
    return np.diff(np.where([edge > high for edge in edges], 1.0, under))


def quantiles(law: Law[Any], p: Floats) -> Values:
    """Return the values at sorted probabilities strictly between 0 and 1."""
    return law.quantiles(fold(p))


def coarseness(law: Law[Any]) -> tuple[float, float]:
    """Return the most probability on one value, and the greatest of the `rounding_errors`.

    A lone value with under 1/1024 of the probability may be missed.
    """
    probes = quantiles(law, (np.arange(_PROBES) + 0.5) / _PROBES)
    under, through = lower_levels(law, probes)
    step = float((through - under).max())
    error = float(rounding_errors(law, probes).max())
    return max(0.0, step), max(0.0, error)
