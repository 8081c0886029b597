"""The `mixture` form, which draws each row from one of several laws, by inverting their sum."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.families.rates import law_of
from presorted_worker.distributions.families.times import Floored
from presorted_worker.distributions.families.weighted import PiecewiseUniform
from presorted_worker.distributions.law import Component, Law, PointMasses, Segments, Unsamplable
from presorted_worker.distributions.law_makers import make_law
from presorted_worker.distributions.numerics.continuous import Continuous, Curves, Function
from presorted_worker.distributions.numerics.discrete import Crowded, Discrete
from presorted_worker.distributions.numerics.roots import crossing
from presorted_worker.spec.distribution import Distribution

Parts: TypeAlias = Sequence[tuple[Law[Any], float]]  # laws and their weights

_HUGE = 1e308
# Each law's quantiles at these probabilities, in both tails, bracket the mixture's.
_LADDER = np.concatenate([10.0 ** np.arange(-24, -2), np.geomspace(0.005, 0.5, 16)])


def _weighted_sum(parts: Parts, function: str) -> Callable[[Values], Floats]:
    total = math.fsum(weight for _, weight in parts)
    weighted = [(getattr(law, function), weight / total) for law, weight in parts]
    return lambda x: np.asarray(sum(share * each(x) for each, share in weighted))


def _curves(law: Law[Any]) -> Curves:
    assert isinstance(law, Continuous | PiecewiseUniform)
    return law.curves


class _Quantiles:
    """A solver of CDF(x) = p that never rounds the CDF, which is all but flat across a gap.

    It adds up CDF(x) - p in three parts. The first is exact: it is the weight of the laws whose
    median lies below x, less p. From that it takes those laws' upper tails, and then it adds the
    lower tails of the other laws. Both kinds of tail are small in a gap.
    """

    def __init__(self, parts: Parts, support: tuple[float, float], breaks: Floats) -> None:
        with np.errstate(all="ignore"):
            ladders = [(_curves(law).ppf(_LADDER), _curves(law).isf(_LADDER)) for law, _ in parts]
        medians = np.array([lower[-1] for lower, _ in ladders])
        order = np.argsort(medians, kind="stable")
        total = sum(Fraction(weight) for _, weight in parts)
        shares = [Fraction(parts[i][1]) / total for i in order]
        self._medians = medians[order]
        self._parts = [(parts[i][0], float(share)) for i, share in zip(order, shares, strict=True)]
        # Each half keeps the folded weight passed so far, as a float and what that float misses.
        passed = [[w - half for w in accumulate(shares, initial=Fraction())] for half in (0, 1)]
        self._passed = np.array(
            [[(float(w), float(w - Fraction(float(w)))) for w in half] for half in passed]
        )
        low, high = max(support[0], -_HUGE), min(support[1], _HUGE)
        points = np.concatenate([np.ravel(ladders), breaks, np.nextafter(breaks, -np.inf), [0.0]])
        inner = np.unique(points[(points > low) & (points < high)])
        tails = self._tails(inner)[0]
        # The ends are taken at their word, as some CDFs fail that far out.
        self._grid = np.concatenate([[np.nextafter(low, -np.inf)], inner, [high]])
        self._grid_tails = np.concatenate([[0.0], tails, [0.0]])
        self._grid_passed = np.concatenate([[0], self._medians.searchsorted(inner), [len(parts)]])

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the signed sum of the tails, and the sum of their sizes."""
        signed, size = np.zeros(len(x)), np.zeros(len(x))
        for (law, share), median in zip(self._parts, self._medians, strict=True):
            beyond = x > median
            for side, tail, sign in ((beyond, law.sf, -1), (~beyond, law.cdf, 1)):
                if side.any():
                    term = share * tail(x[side])
                    signed[side] += sign * term
                    size[side] += term
        return signed, size

    def __call__(self, folded: Floats) -> Floats:
        rounded, missed = self._passed[int(folded[0] < 0)].T

        def on_grid(index: Values) -> Floats:
            passed = self._grid_passed[index]
            return np.asarray(rounded[passed] - folded + missed[passed] + self._grid_tails[index])

        def excess(x: Floats, which: Values) -> Floats:
            passed = self._medians.searchsorted(x)
            tails, size = self._tails(x)
            gap = rounded[passed] - folded[which] + missed[passed] + tails
            return np.where(np.abs(gap) <= 2e-16 * size, 0.0, gap)

        low, high = np.zeros(len(folded), np.intp), np.full(len(folded), len(self._grid) - 1)
        for _ in range(len(self._grid).bit_length()):
            middle = (low + high) // 2
            short = on_grid(middle) < 0
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        x = crossing(excess, self._grid[low], self._grid[high], on_grid(low), on_grid(high))
        return np.where(np.abs(x) > 0.99 * _HUGE, np.inf, x)


class Mixed(Continuous):
    """A mixture of continuous laws."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        ends = np.array([law.support for law, _ in parts])
        own_breaks = [_curves(law).breaks for law, _ in parts]
        inner = [each for each in own_breaks if each is not None]
        breaks = np.unique(np.concatenate([ends[np.isfinite(ends)], *inner]))
        support = float(ends.min()), float(ends.max())
        quantiles = _Quantiles(parts, support, breaks)
        cdf, sf, pdf = (_weighted_sum(parts, name) for name in ("cdf", "sf", "pdf"))
        super().__init__(
            Curves(
                ppf=quantiles,
                isf=lambda q: quantiles(-q),
                cdf=cdf,
                sf=sf,
                pdf=pdf,
                support=support,
                breaks=breaks,
            )
        )
        total = math.fsum(weight for _, weight in parts)
        self.point_masses = PointMasses.added(
            np.concatenate([law.point_masses.values for law, _ in parts]),
            np.concatenate([law.point_masses.shares * (weight / total) for law, weight in parts]),
        )


def on_integers(function: Callable[[Values], Floats]) -> Function:
    """Adapt a function of int64 for `Discrete`, which calls it with floats."""
    return lambda k: function(k.astype(np.int64))


def extent(law: Law[Any]) -> tuple[float, float]:
    """Return the true ends of a law of int64, whose `support` may leave out faint tails."""
    low, high = law.support
    if low > -(2**63) and law.cdf(np.array([low - 1]))[0] > 0:
        low = -math.inf
    if law.sf(np.array([high]))[0] > 0:
        high = math.inf
    return low, high


def _added(parts: Sequence[tuple[Segments, float]]) -> Segments:
    """Return the weighted sum of the rates of several tables of segments."""
    cuts = np.unique(np.concatenate([side for each, _ in parts for side in each[:2]]))
    left, right = cuts[:-1], cuts[1:]
    heaviest = max(weight for _, weight in parts)
    rates = np.zeros((2, len(left)))
    for each, weight in parts:
        inside = slice(*cuts.searchsorted([each.left[0], each.right[-1]]))
        own_rates = np.array(each.rates_over(left[inside], right[inside]))
        rates[:, inside] += weight / heaviest * own_rates
    return Segments(left, right, rates[0], rates[1])


def _holds_grid(law: Law[Any]) -> bool:
    return isinstance(law, Floored) or any(_holds_grid(each.law) for each in law.made_from)


def _of_integers(parts: Parts) -> Law[Any]:
    segments = [(law.segments(), weight) for law, weight in parts]
    known = [(each, weight) for each, weight in segments if each is not None]
    listed = law_of(_added(known)) if len(known) == len(parts) else None
    # Unless the points of a grid are listed, the interpolation of the CDF would smooth them away.
    if any(_holds_grid(law) for law, _ in parts) and not (listed and listed.segments()):
        raise Unsamplable(
            "times with different steps mix only up to a million steps and daily slices in all; "
            "shorten the windows, or give all the same step, with starts whole steps apart"
        )
    if listed:
        return listed
    if any(max(-each.left[0], each.right[-1] - 1) > 2**53 for each, _ in known):
        raise Unsamplable("integers beyond 2^53 mix only with other integers and choices")
    cdf, sf, pmf = (on_integers(_weighted_sum(parts, name)) for name in ("cdf", "sf", "pdf"))
    lows, highs = zip(*(extent(law) for law, _ in parts), strict=True)
    return Discrete(cdf=cdf, sf=sf, pmf=pmf, support=(min(lows), max(highs)), crowded=Crowded.TRUST)


def mix(parts: Parts) -> Law[Any]:
    """Return the mixture of laws that are all continuous or all integer, with weights above 0."""
    if len(parts) == 1:
        return parts[0][0]
    floored = [(law, weight) for law, weight in parts if isinstance(law, Floored)]
    grids = {(law.phase, law.step) for law, _ in floored}
    are_even = all(law.calendar is None for law, _ in floored)
    if len(floored) == len(parts) and len(grids) == 1 and are_even:
        return Floored(mix([(law.inner, weight) for law, weight in floored]), *grids.pop())
    if parts[0][0].discrete:
        mixed = _of_integers(parts)
        total = math.fsum(weight for _, weight in parts)
        mixed.made_from = tuple(Component(law, weight / total) for law, weight in parts)
        return mixed
    flat: list[tuple[Law[Any], float]] = []
    for law, weight in parts:
        inner = law.parts if isinstance(law, Mixed) else [(law, 1.0)]
        total = math.fsum(share for _, share in inner)
        flat += [(each, weight * (share / total)) for each, share in inner]
    return Mixed(flat)


def _remedy(forms: Sequence[Distribution]) -> str:
    """Return the way to write a mixture of forms that do not mix."""
    if any(form.name == "round" for form in forms):
        return "round the whole mixture, as in round(mixture([0, lognormal]), 2)"
    if any(form.name == "choice" and form.type == "float64" for form in forms):
        return "write each single value as a bare number, as in mixture([0, 2.5, lognormal])"
    return (
        "a single value is a bare number, or choice([0]) beside integers from SciPy or a file, "
        "and a column can pick among any forms, as in when(uniform < 0.3, 2.5, poisson(3))"
    )


def mixture(distribution: Distribution, n: int) -> Law[Any]:
    forms = distribution.parameters["forms"]
    # The forms' types show most such mistakes before any law has been set up.
    types_differ = len({form.type == "float64" for form in forms}) > 1
    laws = [] if types_differ else [make_law(form, n) for form in forms]
    if types_differ or any(law.discrete and law.dtype.kind == "f" for law in laws):
        raise Unsamplable(f"its forms must be all continuous or all integer; {_remedy(forms)}")
    weights = distribution.parameters.get("weights", [1.0] * len(laws))
    return mix([(law, weight) for law, weight in zip(laws, weights, strict=True) if weight])
