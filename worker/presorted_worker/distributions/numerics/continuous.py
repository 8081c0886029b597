"""A continuous law is sampled through interpolation tables of its quantile function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from presorted_worker.distributions.law import Inversion, Law, Unsamplable, Values
from presorted_worker.distributions.numerics.interpolation import InterpolatedQuantiles
from presorted_worker.distributions.quantile_tables import Tables, is_rounding
from presorted_worker.sampling.compiled import Floats
from presorted_worker.sampling.methods import keep_order
from presorted_worker.spec.distribution import Distribution

Function = Callable[[Floats], Floats]

POSITIVE = (0.0, math.inf)  # the support of a law that is never negative
_UNDERFLOW = 1e-295  # values this small are rounded absolutely, not relatively


@dataclass(frozen=True, kw_only=True)
class Curves:
    """Curves are the functions of a continuous distribution, named as in SciPy."""

    ppf: Function
    isf: Function
    cdf: Function
    sf: Function
    pdf: Function
    support: tuple[float, float] = (-math.inf, math.inf)
    logpdf: Function | None = None  # it serves a truncation where the others underflow
    breaks: Floats | None = None  # where the density jumps or bends, if it is known to do so
    anchors: tuple[float, ...] = ()  # where the panels began, if a density was integrated

    def stretched(self, loc: float, scale: float) -> "Curves":
        """Return the curves of loc + scale X."""
        logpdf = self.logpdf
        return Curves(
            ppf=lambda p: loc + scale * self.ppf(p),
            isf=lambda q: loc + scale * self.isf(q),
            cdf=lambda x: self.cdf(np.clip((x - loc) / scale, *self.support)),
            sf=lambda x: self.sf(np.clip((x - loc) / scale, *self.support)),
            pdf=lambda x: self.pdf((x - loc) / scale) / scale,
            support=(loc + scale * self.support[0], loc + scale * self.support[1]),
            logpdf=logpdf and (lambda x: logpdf((x - loc) / scale) - math.log(scale)),
            anchors=tuple(loc + scale * anchor for anchor in self.anchors),
        )


def symmetric(ppf: Function, cdf: Function, pdf: Function) -> Curves:
    """Return the curves of a law that is symmetric about 0."""
    return Curves(ppf=ppf, isf=lambda q: -ppf(q), cdf=cdf, sf=lambda x: cdf(-x), pdf=pdf)


class Continuous(Inversion):
    dtype = np.dtype(np.float64)
    tables: Tables

    def __init__(self, curves: Curves) -> None:
        self.curves = curves
        self.support = float(curves.support[0]), float(curves.support[1])

    def prepare(self, n: int) -> None:
        quartiles = self._exact(np.array([0.25]))[0], self._exact(np.array([-0.25]))[0]
        spread = float(quartiles[1] - quartiles[0])
        signed = self.support[0] < 0 < self.support[1]
        lower, upper = self._broken_levels()
        self._lower = InterpolatedQuantiles(self._exact, False, n, spread, signed, lower)
        self._upper = InterpolatedQuantiles(self._exact, True, n, spread, signed, upper)
        if len(values := self.point_masses.values):
            sides = np.column_stack([np.nextafter(values, -np.inf), values]).ravel()
            self._lower.pin(values, self.cdf(sides))
            self._upper.pin(values, -self.sf(sides))
        scale = max(spread, _UNDERFLOW)
        self.tables = Tables(self._lower.table, self._upper.table, *self.support, scale)

    def _broken_levels(self) -> tuple[Floats, Floats] | tuple[None, None]:
        """Return the breaks' folded probabilities. A break with mass of its own gives two."""
        if (breaks := self.curves.breaks) is None:
            return None, None
        under = np.nextafter(breaks, -np.inf)
        x = np.append(breaks, under[self.cdf(breaks) - self.cdf(under) > 1e-9])
        return self.cdf(x), -self.sf(x)

    def _exact(self, folded: Floats) -> Floats:
        with np.errstate(all="ignore"):
            x = self.curves.ppf(folded) if folded[0] > 0 else self.curves.isf(-folded)
        if not np.isfinite(x).all():
            p = folded[~np.isfinite(x)][0]
            where = f"{p:.3g}" if p > 0 else f"1 - {-p:.3g}"
            raise Unsamplable(f"its quantile at probability {where} is not a finite float64")
        return np.clip(x, *self.support)

    def invert(self, folded: Floats, low: float, high: float, out: Values) -> None:
        (self._lower if folded[0] > 0 else self._upper).evaluate(folded, out)
        moved = keep_order(out, low, high)
        if moved and not is_rounding(moved, out, self.tables.scale):
            raise Unsamplable(f"its quantile function decreases, by {moved:.3g} near {out[0]:.6g}")

    def _within(self, function: Function, x: Values, below: float, above: float) -> Floats:
        low, high = self.support
        with np.errstate(all="ignore"):
            inside = function(np.clip(x, low, high))
        return np.where(x < low, below, np.where(x > high, above, inside))

    def cdf(self, x: Values) -> Floats:
        return np.clip(self._within(self.curves.cdf, x, 0.0, 1.0), 0.0, 1.0)

    def sf(self, x: Values) -> Floats:
        return np.clip(self._within(self.curves.sf, x, 1.0, 0.0), 0.0, 1.0)

    def pdf(self, x: Values) -> Floats:
        return self._within(self.curves.pdf, x, 0.0, 0.0)


def from_parameters(
    build: Callable[..., Curves | Law[Any]],
) -> Callable[[Distribution, int], Law[Any]]:
    """Turn a function of a form's parameters into the function that makes its law."""

    def make(distribution: Distribution, n: int) -> Law[Any]:
        built = build(**distribution.parameters)
        return Continuous(built) if isinstance(built, Curves) else built

    return make
