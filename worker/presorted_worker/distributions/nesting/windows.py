"""Windows, which are the parts of laws between two bounds, and their use on one law of integers.

The quick way to truncate such a law rescales its own CDF or table. That goes wrong where the window
is a small difference of large sums, or lies beyond the end of a table, so a faint window is checked
against its masses. The quick way is kept wherever it is right, because a seed's values depend on
the way.
"""

import math
from bisect import bisect_left, bisect_right
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.families.rates import law_of
from presorted_worker.distributions.families.weighted import Choice
from presorted_worker.distributions.law import Law, Segments, Unsamplable
from presorted_worker.distributions.nesting.mixture import extent, on_integers
from presorted_worker.distributions.numerics.continuous import Curves
from presorted_worker.distributions.numerics.discrete import LIMIT, TOO_LARGE, Crowded, Discrete

Truncated: TypeAlias = tuple[Law[Any], float]  # with the probability that the bounds held

UNDERFLOW = 1e-290  # a discrete window of less mass has tails that underflow
AGREEMENT = 1e-9  # the relative error that the mass of a discrete window may have
_AMPLE = 1e-6  # with this much mass, a window outweighs the rounding of any CDF
_COARSE = 1e-6  # the greatest error in the CDF of a window that has too many values to list
_MAX_LISTED = 2**18  # values
_ROUNDING = 2.0**-52


class NoMass(Unsamplable):
    """The error for a window that is empty, or too faint to tell. It may yet hold `at_most`."""

    def __init__(self, at_most: float = UNDERFLOW) -> None:
        super().__init__("no probability lies between low and high, or too little for float64")
        self.at_most = at_most


class Window:
    """The mass above `under` and up to `through`, measured from the nearer tail."""

    def __init__(self, law: Law[Any], under: float, through: float) -> None:
        ends = np.array([under, through], law.dtype)
        self._law = law
        infinite = np.isinf(ends)
        with np.errstate(all="ignore"):
            self.below = np.where(infinite, [0.0, 1.0], law.cdf(ends))
            self.above = np.where(infinite, [1.0, 0.0], law.sf(ends))
        self.in_upper_tail = bool(self.above[0] < self.below[1])
        if self.in_upper_tail:
            self.tail, beyond = float(self.above[0]), float(self.above[1])
        else:
            self.tail, beyond = float(self.below[1]), float(self.below[0])
        self.mass = self.tail - beyond

    def cdf(self, x: Values) -> Floats:
        if self.below[0] <= 0.5:
            return np.asarray((self._law.cdf(x) - self.below[0]) / self.mass)
        return np.asarray((self.above[0] - self._law.sf(x)) / self.mass)

    def sf(self, x: Values) -> Floats:
        if self.above[1] <= 0.5:
            return np.asarray((self._law.sf(x) - self.above[1]) / self.mass)
        return np.asarray((self.below[1] - self._law.cdf(x)) / self.mass)

    def pdf(self, x: Values) -> Floats:
        return self._law.pdf(x) / self.mass

    def quantiles(self, curves: Curves, p: Floats, upper: bool) -> Floats:
        step = p * (-self.mass if upper else self.mass)
        below, above = self.below[int(upper)] + step, self.above[int(upper)] - step
        x = np.empty(p.shape)
        lower = below <= 0.5
        if lower.any():
            x[lower] = curves.ppf(below[lower])
        if not lower.all():
            x[~lower] = curves.isf(np.minimum(above[~lower], 0.5))
        return x


def truncated(law: Law[Any], first: int, last: int) -> Truncated:
    """Return the law from `first` to `last`, and its mass there."""
    if isinstance(law, Choice):
        return chosen(law, first, last)
    if segments := law.segments():
        return _clipped(segments, first, last + 1)
    if first > LIMIT and extent(law)[1] >= first:
        raise Unsamplable(TOO_LARGE)
    least, most = max(first, -LIMIT), min(last, LIMIT)
    if least > most:
        raise NoMass
    window = Window(law, least - 1, most)
    if window.mass < _AMPLE and (listed := _listed(law, window, least, most)):
        values, masses = listed
        mass = float(masses.sum())
        if not mass > UNDERFLOW:
            raise NoMass
        return if_right(law, first, last, mass) or Choice(values, masses), mass
    if not window.mass >= _AMPLE and _is_coarse(law, window, least, most):
        raise Unsamplable("its CDF is too coarse between low and high")
    inside, window = _rescaled(law, first, last)
    return inside, window.mass


def if_right(law: Law[Any], first: int, last: int, mass: float) -> Law[Any] | None:
    """Return the law that the quick way gives, if that finds the window's true `mass`."""
    with suppress(NoMass):
        if isinstance(law, Choice):
            inside, found = chosen(law, first, last)
        elif segments := law.segments():
            inside, found = _clipped(segments, first, last + 1)
        else:
            inside, window = _rescaled(law, first, last)
            found = window.mass
            if _ROUNDING * window.tail > AGREEMENT * mass:
                return None  # it could agree only by chance
        if abs(found - mass) <= AGREEMENT * mass:
            return inside
    return None


def chosen(law: Choice, low: float, high: float) -> Truncated:
    """Return the choice among the values from `low` to `high`, which need not be integers."""
    values = law.values.tolist()
    inside = slice(bisect_left(values, low), bisect_right(values, high))
    masses = law.pdf(law.values[inside]).tolist()
    if not masses:
        raise NoMass
    return Choice(values[inside], masses), sum(masses)


def _clipped(segments: Segments, start: int, stop: int) -> Truncated:
    start, stop = max(start, int(segments.left[0])), min(stop, int(segments.right[-1]))
    if start >= stop:
        raise NoMass
    left, right = (np.clip(side, start, stop) for side in segments[:2])
    left, right = left[left < right], right[left < right]
    first, last = segments.rates_over(left, right)
    mass = float(((first + last) / 2 * (right - left)).sum())
    if not mass:
        raise NoMass
    return law_of(Segments(left, right, first, last)), mass


def _rescaled(law: Law[Any], first: int, last: int) -> tuple[Discrete, Window]:
    ends = extent(law)
    least, most = max(first, ends[0], -LIMIT), min(last, ends[1], LIMIT)
    if least > most:
        raise NoMass
    window = Window(law, least - 1, most)
    if not window.mass > UNDERFLOW:
        raise NoMass
    if most == LIMIT < last:  # the tail beyond stays, for `Discrete` to refuse if rows reach it
        window.mass += window.above[1]
        window.above[1] = 0.0
        most = math.inf
    cdf, sf, pmf = map(on_integers, (window.cdf, window.sf, window.pdf))
    inside = Discrete(
        cdf=cdf,
        sf=sf,
        pmf=lambda k: np.where((least <= k) & (k <= most), pmf(k), 0.0),
        support=(least, most),
        crowded=Crowded.TRUST,
    )
    return inside, window


def _listed(law: Law[Any], window: Window, least: int, most: int) -> tuple[range, Floats] | None:
    """List the masses outwards from the law's body until they fade, unless there are too many."""
    start, step = (least, 1) if window.in_upper_tail else (most, -1)
    masses = np.empty(0)
    size = most - least + 1
    while len(masses) < size:
        if len(masses) >= _MAX_LISTED:
            return None
        offsets = np.arange(len(masses), min(max(256, 2 * len(masses)), size))
        masses = np.append(masses, law.pdf(start + step * offsets))
        if masses[-64:].sum() <= 1e-30 * masses.sum():
            break
    if not window.mass <= 2 * masses.sum() + 1e-13:
        return None  # the masses are undefined, or they rise again after a gap
    return range(start, start + step * len(masses), step), masses


def _is_coarse(law: Law[Any], window: Window, least: int, most: int) -> bool:
    """Say whether the CDF is too rough for this window, or ends while masses go on."""
    if not window.mass > _ROUNDING * window.tail / _COARSE:
        return True
    # Some families take a far tail as 1 minus the rest, or from a table that stops.
    distances = np.geomspace(1, most - least + 1, 1024) - 1
    offsets = np.minimum(distances.astype(np.int64), most - least)
    if window.in_upper_tail:
        values, tail = least + offsets, law.sf(least + offsets - 1)
    else:
        values, tail = most - offsets, law.cdf(most - offsets)
    lost = np.where(tail > 0, 0.0, window.pdf(values) * distances)
    step = window.cdf(values[:1]) - window.cdf(values[:1] - 1)
    return not max(abs(step - window.pdf(values[:1]))[0], lost.max()) < _COARSE
