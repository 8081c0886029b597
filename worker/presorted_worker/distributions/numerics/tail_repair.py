"""The repair of a family's far tails from its density.

Many of SciPy's quantile functions pass through 1 - p, so they are coarse at a probability of 1e-9
and infinite at 1e-18. Their densities seldom have such faults.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from presorted_worker.array_types import Floats
from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.numerics import density_curves, integration, roots
from presorted_worker.distributions.numerics.continuous import Curves, Function

_TOLERANCE = 5e-12  # the relative error that a quantile may have
_TINY, _HUGE = 1e-300, 1e300
_BODY = np.array([0.05, 0.25, 0.4])  # probabilities at which any quantile function is trusted


def integrated(pdf: Function, support: tuple[float, float]) -> Curves:
    return density_curves.curves_of(pdf, integration.spaced(*support), lambda _: True)


def allowed_error(x: Floats, spread: float) -> Floats:
    return _TOLERANCE * np.maximum(np.abs(x), spread / 1000)


def is_sound(quantile: Function, curves: Curves, n: int, spread: float) -> bool:
    """Say whether nearby quantiles have the right mass between them, as far as n rows reach."""
    p = np.geomspace(1e-3 / max(n, 1), 1e-3, 8)
    outer, inner = quantile(p), quantile(1.25 * p)
    if not np.isfinite(outer + inner).all():
        return False
    mass = np.abs(integration.integral(curves.pdf, outer, inner))
    allowed = allowed_error(outer, spread)
    clear = np.minimum(outer - curves.support[0], curves.support[1] - outer) > allowed
    return not (clear & (np.abs(mass - p / 4) > allowed * curves.pdf(outer))).any()


def with_pole_at_zero(curves: Curves, n: int, power: float) -> Curves:
    """Mend a noncentral family, whose CDF near 0 is in proportion to x^power.

    SciPy's quantile stops short where the value underflows and is NaN at some other places, and its
    density is inexact beside the pole. Its CDF holds, so low quantiles are checked against that.
    """
    tried = mended(curves, n)
    try:
        below, above = (float(tail(np.array([_TINY]))[0]) for tail in (curves.cdf, curves.sf))
    except Unsamplable:  # SciPy overflows at a large noncentrality, where the pole has no mass
        return tried

    def quantile(p: Floats, upper: bool) -> Floats:
        inverse, tail = (tried.isf, curves.sf) if upper else (tried.ppf, curves.cdf)
        x = np.zeros(p.shape)
        tiny = p > above if upper else p < below
        x[tiny] = _TINY * ((1 - p if upper else p)[tiny] / below) ** (1 / power)
        x[~tiny] = inverse(p[~tiny])
        low = ~tiny & ~(x > 1) if upper else ~tiny
        x[low] = roots.corrected(tail, p[low], x[low], (_TINY, _HUGE), _TOLERANCE)
        return x

    return replace(tried, ppf=lambda p: quantile(p, False), isf=lambda q: quantile(q, True))


def _agrees(quantile: Function, body: Floats, spread: float) -> bool:
    """Say whether a quantile function gives these trusted values at `_BODY`."""
    return bool((np.abs(quantile(_BODY) - body) <= allowed_error(body, spread)).all())


def mended(curves: Curves, n: int) -> Curves:
    """Replace each unsound half with the density's integral, if that agrees in the body."""
    with np.errstate(all="ignore"), suppress(Unsamplable):
        lower, upper = curves.ppf(_BODY), curves.isf(_BODY)
        spread = upper[1] - lower[1]
        sound = [is_sound(half, curves, n, spread) for half in (curves.ppf, curves.isf)]
        if all(sound):
            return curves
        other = integrated(curves.pdf, curves.support)
        if not sound[0] and _agrees(other.ppf, lower, spread):
            curves = replace(curves, ppf=other.ppf, cdf=other.cdf, anchors=other.anchors)
        if not sound[1] and _agrees(other.isf, upper, spread):
            curves = replace(curves, isf=other.isf, sf=other.sf, anchors=other.anchors)
    return curves
