"""Continuous laws, which are sampled through checked polynomial pieces of their quantile function.

An exact quantile costs up to a microsecond, and a polynomial under a nanosecond. Each half of the
probabilities is cut at powers of two, so that every piece is equally far from the singularity at
the end. A piece is fitted at Chebyshev nodes, checked between them and at its ends, and halved
until it passes. Where few rows are expected (the tails, and around kinks) it stays exact.
"""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.law import Inversion, Law, Unsamplable
from presorted_worker.distributions.quantile_tables import Table, Tables, is_rounding, polynomials
from presorted_worker.sampling.methods import keep_order
from presorted_worker.spec.distribution import Distribution

Function = Callable[[Floats], Floats]
Quantile = Callable[[Floats], Floats]  # it takes folded probabilities from one half

TOLERANCE = 2e-12  # the relative error at the check points; between them the promise is 1e-11
POSITIVE = (0.0, math.inf)  # the support of a law that is never negative

_TERMS = 12
_FEW_ROWS = 32  # a piece that expects fewer is not worth fitting
_MAX_NOISE = 1e-7  # relative error of the exact function itself that a fit may smooth over
_MAX_STALLS = 8  # halvings in a row that did not help
_MAX_PIECES = 20_000
_FINEST = 1e-9  # the least width of a piece beside a gap, as a share of its probability
_UNDERFLOW = 1e-295  # values this small are rounded absolutely, not relatively

# These are Chebyshev extrema. The odd ones are the nodes of the fit, and the even ones check it.
_POINTS = -np.cos(np.pi * np.arange(2 * _TERMS + 1) / (2 * _TERMS))
_TO_CHEBYSHEV = chebyshev.chebvander(_POINTS[1::2], _TERMS - 1).T.astype(np.float64) * (2 / _TERMS)
_TO_CHEBYSHEV[0] /= 2
_TO_POWERS: Floats = np.column_stack(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _TERMS - 1 - k)) for k in range(_TERMS)]
)


@dataclass(frozen=True, kw_only=True)
class Curves:
    """The functions of a continuous distribution, named as in SciPy."""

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


def _transform(matrix: Floats, rows: Floats) -> Floats:
    """Return rows @ matrix.T without BLAS, whose rounding varies with its thread count."""
    result: Floats = (rows[:, None, :] * matrix).sum(axis=2)
    return result


def _fit(
    exact: Quantile, left: Floats, right: Floats, passes: int = 1
) -> tuple[Floats, Floats, Floats]:
    """Return the pieces over these intervals, the exact values on them, and the error at each.

    Rounding moves the nodes of a very narrow piece. Further passes fit the error that this leaves.
    """
    centre = (left + right)[:, None] / 2
    half = (right - left)[:, None] / 2
    p = centre + half * _POINTS
    x = exact(p.ravel()).reshape(p.shape)
    middle = x[:, [_TERMS]]
    t = (p - centre) / half
    fitted = np.zeros_like(x)
    powers = np.zeros((len(x), _TERMS))
    for _ in range(passes):
        powers += _transform(_TO_POWERS, _transform(_TO_CHEBYSHEV, (x - middle - fitted)[:, 1::2]))
        fitted = np.zeros_like(x)
        for power in powers.T[::-1]:
            fitted = fitted * t + power[:, None]
    powers[:, :1] += middle
    return np.hstack([centre, 1 / half, powers]), x, np.abs(fitted - (x - middle))


def _is_noise(exact: Quantile, left: Floats, right: Floats, error: Floats) -> NDArray[np.bool_]:
    """Say whether a fit's error remains on a sliver of its interval, as a ripple's would not."""
    sliver = (right - left) / 4096
    _, _, remaining = _fit(exact, left + 1500 * sliver, left + 1501 * sliver)
    return np.asarray(remaining.max(axis=1) > error.max(axis=1) / 30)


class InterpolatedQuantiles:
    """A table of one half of a quantile function, for a sample of n."""

    def __init__(
        self,
        exact: Quantile,
        upper: bool,
        n: int,
        spread: float,
        signed: bool,
        breaks: Floats | None = None,
    ) -> None:
        """Fit the table to the `exact` function.

        `spread` is the interquartile range, and `signed` says that values may pass through 0.
        `breaks` are the probabilities of known kinks, in a law that may also have gaps.
        """
        self._exact = exact
        self._gapped = breaks is not None
        self._most = _MAX_PIECES
        cuts: Floats = np.ldexp(1.0, -np.arange(1, max(2, (n // _FEW_ROWS).bit_length())))
        cuts = -cuts if upper else cuts[::-1]
        if breaks is not None and n > _FEW_ROWS * len(breaks):
            cuts = np.union1d(cuts, breaks[(breaks > cuts[0]) & (breaks < cuts[-1])])
            self._most += 2 * len(cuts)
        with np.errstate(all="ignore"):
            ends, pieces = self._refine(cuts[:-1], cuts[1:], n, spread / 1000, signed)
        tails = [0.0] if upper else [cuts[0], 0.5]
        ends = np.append(ends, tails)
        pieces = np.vstack([pieces, np.full((len(tails), _TERMS + 2), np.nan)])
        pieces = np.hstack([pieces, np.tile([-np.inf, np.inf], (len(pieces), 1))])
        order = np.argsort(ends, kind="stable")
        self.table: Table = ends[order], pieces[order]
        self._least_probability = -0.5 if upper else 0.0

    def pin(self, values: Floats, levels: Floats) -> None:
        """Give each point mass exactly its value, and keep the other rows on their side of it.

        Neither a root finder nor a fit is exact to the last bit, and a neighbour that strayed past
        the value would carry all its rows along when they are put in order. `levels` holds the
        folded probabilities at which each of the ascending `values` starts and stops.
        """
        levels = np.maximum.accumulate(levels)
        old_ends, old_pieces = self.table
        inside = (levels >= self._least_probability) & (levels < old_ends[-1]) & (levels != 0)
        ends = np.union1d(old_ends, levels[inside])
        pieces = old_pieces[old_ends.searchsorted(ends)]
        least = np.append(-np.inf, values)[levels[::2].searchsorted(ends)]
        most = np.append(values, np.inf)[levels[1::2].searchsorted(ends)]
        on_mass = least == most
        pieces[on_mass] = 0.0
        pieces[on_mass, 2] = least[on_mass]  # the constant term
        pieces[:, -2:] = np.column_stack([least, most])
        self.table = ends, pieces

    def _refine(
        self, left: Floats, right: Floats, n: int, floor: float, signed: bool
    ) -> tuple[Floats, Floats]:
        ends = [np.empty(0)]
        kept = [np.empty((0, _TERMS + 2))]
        before = np.full(len(left), np.inf)
        stalls = np.zeros(len(left))
        while len(left):
            pieces, x, error = _fit(self._exact, left, right, 3 if self._gapped else 1)
            size = np.abs(x)
            # The error must be small beside the value, and beside how far the value moves when
            # its probability doubles. The second keeps the shape of a narrow law far from 0.
            motion = 10 * np.ptp(x, axis=1) * np.abs(left) / (right - left)
            scale = np.minimum(np.maximum(size, floor * signed), motion[:, None])
            allowed = np.maximum(TOLERANCE * scale, 8 * np.spacing(size) + 1e-305)
            excess = (error / allowed).max(axis=1)
            passed = excess <= 1
            # A kink spoils one half of a piece. If both keep failing, the function may be noisy.
            stalled = ~passed & ~np.roll(passed, len(left) // 2) & ~(excess < before / 4)
            stalls = np.where(stalled, stalls + 1, 0)
            slight = (error <= _MAX_NOISE * np.maximum(size, floor)).all(axis=1)
            noisy = (stalls >= 2) & slight
            if noisy.any():
                passed[noisy] = _is_noise(self._exact, left[noisy], right[noisy], error[noisy])
            halve = ~passed & (n * (right - left) >= 2 * _FEW_ROWS)
            halve &= sum(map(len, ends)) + 2 * len(left) <= self._most
            # Beside a gap both halves fail again and again, yet halving still pays.
            if self._gapped:
                halve &= right - left > _FINEST * np.abs(left)
            else:
                halve &= stalls < _MAX_STALLS
            pieces[~passed] = np.nan
            ends.append(right[~halve])
            kept.append(pieces[~halve])
            middle = (left + right)[halve] / 2
            left, right = np.append(left[halve], middle), np.append(middle, right[halve])
            before = np.tile(excess[halve], 2)
            stalls = np.tile(stalls[halve], 2)
        return np.concatenate(ends), np.vstack(kept)

    def evaluate(self, folded: Floats, out: Floats) -> None:
        if polynomials(folded, *self.table, out):
            missing = np.isnan(out)
            ends, pieces = self.table
            least, most = pieces[ends.searchsorted(folded[missing]), -2:].T
            out[missing] = self._exact(folded[missing]).clip(least, most)


class Continuous(Inversion):
    """The law that some `Curves` give."""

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
        values = self.point_masses.values
        if len(values):
            sides = np.column_stack([np.nextafter(values, -np.inf), values]).ravel()
            self._lower.pin(values, self.cdf(sides))
            self._upper.pin(values, -self.sf(sides))
        scale = max(spread, _UNDERFLOW)
        self.tables = Tables(self._lower.table, self._upper.table, *self.support, scale)

    def _broken_levels(self) -> tuple[Floats, Floats] | tuple[None, None]:
        """Return the breaks' folded probabilities. A break with mass of its own gives two."""
        breaks = self.curves.breaks
        if breaks is None:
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
        half = self._lower if folded[0] > 0 else self._upper
        half.evaluate(folded, out)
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


def from_stats(family: str, function: str, *parameters: float | Floats) -> Function:
    """Return a function of `scipy.stats`. The import takes a second, so it waits for a call."""

    def call(x: Floats) -> Floats:
        stats = importlib.import_module("scipy.stats")
        x = np.where((x > 0) & (x < 1e-300), 1e-300, x)  # a pole would overflow, which SciPy raises
        return np.asarray(getattr(getattr(stats, family), function)(x, *parameters))

    return call
