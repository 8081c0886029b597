"""The cutting of an unnormalised density into panels, each of which one Gauss rule resolves.

Panels grow geometrically away from *anchors*: the bounds, 0, and points that the caller suspects.
So no scale is assumed, and a hump at an anchor is found however narrow it is. The last sliver
beside an anchor is a *cap*, on which the density is taken to be a power of the distance. That is
what integrates a pole.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from presorted_worker.array_types import Floats
from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.numerics.continuous import Function

_TINY, _HUGE = 2.0**-1000, 2.0**1000
_EVEN_PANELS = 1024  # a finite range gets this many panels besides the geometric ones
_MAX_OPEN = 30_000  # panels still being halved
_NEGLIGIBLE = 1e-12  # a share of the total mass
_FAINT = 1e-280
_MAX_ERROR = 1e-8  # the share of the mass in doubt, if rounding keeps panels from settling

_GAUSS = legendre.leggauss(16)
_P16 = legendre.Legendre.basis(16)
_LOBATTO_NODES = np.concatenate([[-1.0], _P16.deriv().roots().real, [1.0]])
_LOBATTO = _LOBATTO_NODES, 2 / (17 * 16 * _P16(_LOBATTO_NODES) ** 2)  # it sees a jump at either end


@dataclass(frozen=True)
class Panels:
    """Ascending ranges of x, with the mass of each."""

    left: Floats
    right: Floats
    mass: Floats
    # In a cap, mass grows as this power of the distance, negated if the anchor is on the right.
    power: Floats  # it is 0 in any other panel


def _nodes(left: Floats, right: Floats, nodes: Floats) -> Floats:
    return left[..., None] + (right - left)[..., None] * ((nodes + 1) / 2)


def _cleaned(values: Floats) -> Floats:
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)


def integral(
    density: Function, left: Floats, right: Floats, rule: tuple[Floats, Floats] = _GAUSS
) -> Floats:
    values = _cleaned(density(_nodes(left, right, rule[0])))
    result: Floats = (values * (rule[1] / 2)).sum(axis=-1) * (right - left)
    return result


def grid(anchors: Sequence[float], starts: Sequence[tuple[float, float]] | None = None) -> Floats:
    """Return points that double their distance from each anchor, beginning at its `starts`."""
    points = []
    for index, (low, high) in enumerate(pairwise(anchors)):
        first, last = starts[index] if starts else (_nearest(low), _nearest(high))
        reach = min((high - low) / 2, _HUGE)
        run = [np.linspace(low, high, _EVEN_PANELS // len(anchors) + 3)] if reach < _HUGE else []
        for anchor, step in ((low, first), (high, -last)):
            if math.isfinite(anchor):
                doublings = np.arange(max(1, math.log2(reach) - math.log2(abs(step))), dtype=int)
                run.append(anchor + np.ldexp(step, doublings))
        joined = np.concatenate(run)
        points.append(joined[(joined >= low + first) & (joined <= high - last)])
    return np.unique(np.concatenate(points))


def _nearest(anchor: float) -> float:
    return max(8 * math.ulp(anchor), _TINY) if math.isfinite(anchor) else 0.0


def _cap(density: Function, anchor: float, toward: float) -> tuple[float, float, float, float]:
    """Measure the cap beside `anchor`: its width, mass and power, and the doubt about its mass."""
    if math.isinf(anchor):
        return 0.0, 0.0, 1.0, 0.0
    # Beside a pole, x itself must resolve the distance, so the cap is wider than it could be.
    wide = max(min(2**20 * math.ulp(anchor), abs(toward - anchor) / 2**20), _nearest(anchor))
    narrow = _nearest(anchor)
    distances = np.array([wide, 2 * wide, 4 * wide, narrow, 4 * narrow])
    x = anchor + math.copysign(1, toward - anchor) * distances
    near, middle, far, nearest, next_nearest = _cleaned(density(x))
    steady = (np.diff(_cleaned(density(np.linspace(x[0], x[2], 12)))) < 0).all()
    has_pole = nearest > 1.2 * next_nearest and steady and near > middle > far > 0
    if not has_pole:  # or has one too weak to matter
        return narrow, float(nearest) * narrow, 1.0, 0.0
    reached = np.abs(x - anchor)
    powers = 1 - np.log([near / middle, middle / far]) / np.log(reached[1:3] / reached[:2])
    if powers.min() < 1e-4:
        raise Unsamplable(f"the density is not integrable near x = {anchor:.6g}")
    masses = near * reached[0] / powers
    # The mass spans about 1 / power doublings of the distance, and the power may drift in each.
    return wide, float(masses[0]), float(powers[0]), float(np.ptp(masses) / min(powers[0], 1))


def _refuse_faults(
    density: Function,
    panels: Panels,
    bounds: tuple[float, float],
    overflows: Callable[[float], bool],
) -> None:
    """Refuse a density that is negative, undefined, zero or of infinite mass."""
    x = _nodes(panels.left, panels.right, _GAUSS[0])
    values = density(x)
    total = panels.mass.sum()
    width = panels.right - panels.left
    negative = np.where(values < 0, -values, 0.0).max(axis=1) * width
    if negative.sum() > _NEGLIGIBLE * min(total, _HUGE):
        places = x[(values < 0) & (negative >= min(negative.max(), total * _NEGLIGIBLE))[:, None]]
        raise Unsamplable(f"the density is negative at x = {places[np.argmin(abs(places))]:.6g}")
    broken = ~np.isfinite(values).all(axis=1) & (panels.power == 0)
    undefined = np.isnan(values) & (broken & (width > 1e-6 * np.abs(panels.left)))[:, None]
    places = x[undefined]
    for place in places[np.argsort(np.abs(np.log(np.abs(places))))[:: max(1, len(places) // 20)]]:
        if not overflows(float(place)):
            raise Unsamplable(f"the density is undefined at x = {place:.6g}")
    if total == 0 and not broken.any():
        raise Unsamplable("the density is zero everywhere it was tried; check low and high")
    # Where arithmetic breaks down, and towards an infinite bound, nothing must be left to count.
    # A density may stop short at an anchor, though: the formula itself switches there.
    last = np.convolve(broken, [1, 1, 1], "same") > 0
    occupied = np.flatnonzero(panels.mass)
    for bound, end in zip(bounds, (0, -1), strict=True):
        if math.isinf(bound) and len(occupied) and not panels.power[occupied[end]]:
            last[occupied[end]] = True
    if not 0 < total < math.inf or panels.mass[last].sum() > _NEGLIGIBLE * total:
        place = panels.left[np.argmax(np.where(last, panels.mass, 0))]
        raise Unsamplable(f"the density is not integrable, or overflows, near x = {place:.6g}")
    if min(total, _cleaned(values).max()) < _FAINT:
        raise Unsamplable("the density is so small that its tails underflow; scale it up")


def _halve(density: Function, panels: Panels) -> Panels:
    """Halve panels until two rules agree on each, relative to the nearer tail's mass."""
    left, right, mass, power = panels.left, panels.right, panels.mass, panels.power
    unsettled = power == 0
    for depth in range(64):
        a, b = left[unsettled], right[unsettled]
        cut = a + 0.4 * (b - a)  # off centre: symmetric rules agree on any odd function
        check = integral(density, a, cut, _LOBATTO) + integral(density, cut, b, _LOBATTO)
        error = np.abs(check - mass[unsettled])
        tail = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1])[unsettled]
        rounding = np.abs(_cleaned(density(a)) - _cleaned(density(b))) * np.spacing(np.abs(b))
        floor = (1e-32 if depth < 8 else 1e-16) * mass.sum()
        failed = error > 1e-14 * tail + 4 * rounding + floor
        failed &= b - a > 8 * np.spacing(np.abs(b))
        if failed.sum() > _MAX_OPEN and error.sum() > _MAX_ERROR * mass.sum():
            raise Unsamplable(
                f"the density varies too fast to integrate near x = {a[np.argmax(error)]:.6g}; "
                "narrow low and high"
            )
        if not 0 < failed.sum() <= _MAX_OPEN:
            break
        unsettled[unsettled] = failed
        copies = 1 + unsettled
        first = (np.cumsum(copies) - 2)[unsettled]
        middle = (a + (b - a) / 2)[failed]
        left, right, mass, power, unsettled = (
            each.repeat(copies) for each in (left, right, mass, power, unsettled)
        )
        right[first] = left[first + 1] = middle
        mass[unsettled] = integral(density, left[unsettled], right[unsettled])
    return Panels(left, right, mass, power)


def spaced(low: float, high: float, suspects: Sequence[float] = ()) -> list[float]:
    """Return the anchors: the bounds, and those of 0 and `suspects` that are not crowded."""
    if high - low < 1000 * max(_nearest(low), _nearest(high)):
        raise Unsamplable("low and high are too close together for float64")
    anchors = [low]
    for point in sorted({0.0, *suspects}):
        if min(point - anchors[-1], high - point) > 1000 * _nearest(point):
            anchors.append(point)
    return [*anchors, high]


def integrate(
    density: Function, anchors: Sequence[float], overflows: Callable[[float], bool]
) -> Panels:
    """Return the density's panels, or refuse it.

    `overflows` says whether a NaN at x comes from float64's range, not from the formula.
    """
    spans = list(pairwise(anchors))
    caps = [(_cap(density, low, high), _cap(density, high, low)) for low, high in spans]
    points = grid(anchors, [(first[0], last[0]) for first, last in caps])
    points = np.union1d(points, [anchor for anchor in anchors if math.isfinite(anchor)])
    left, right = points[:-1], points[1:]
    mass = integral(density, left, right)
    power = np.zeros(len(left))
    for (low, high), (first, last) in zip(spans, caps, strict=True):
        mass[left == low], power[left == low] = first[1], first[2]
        mass[right == high], power[right == high] = last[1], -last[2]
    panels = Panels(left, right, mass, power)
    _refuse_faults(density, panels, (anchors[0], anchors[-1]), overflows)
    if sum(cap[3] for pair in caps for cap in pair) > 1e-6 * mass.sum():
        raise Unsamplable("the density has a pole too strong to integrate in float64")
    return _halve(density, panels)
