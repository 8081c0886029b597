"""The `truncate` form: a law's distribution, given that its value lies between two bounds."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from presorted_worker.distributions.families.times import Floored
from presorted_worker.distributions.families.weighted import Choice, PiecewiseUniform
from presorted_worker.distributions.law import Component, Law, Unsamplable
from presorted_worker.distributions.law_makers import make_law
from presorted_worker.distributions.nesting import windows
from presorted_worker.distributions.nesting.mixture import Mixed, Parts, mix
from presorted_worker.distributions.nesting.rounding import Rounded
from presorted_worker.distributions.nesting.windows import (
    AGREEMENT,
    UNDERFLOW,
    NoMass,
    Truncated,
    Window,
)
from presorted_worker.distributions.numerics import density_curves, integration, tail_repair
from presorted_worker.distributions.numerics.continuous import Continuous, Curves
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.times import parse_instant

_FAINT = 1e-250  # a continuous window of less mass has tails that underflow
_NARROW = 8  # a window with under 1/8 of the tail that it lies in loses too many of its digits
_AMPLE = 1e-3  # with this much mass, a window is as well integrated as the whole density


@singledispatch
def _truncated(law: Law[Any], low: float, high: float, n: int) -> Truncated:
    """Truncate a law. The rules below take precedence; this one serves other laws of integers."""
    return _of_integers(law, low, high, n)


def _of_integers(law: Law[Any], low: float, high: float, n: int) -> Truncated:
    first = math.ceil(min(max(low, -(2**63)), 2**64))
    last = math.floor(min(max(high, -(2**63) - 1), 2**64))
    if components := law.components():
        parts = _truncated_components(components, first, last, n)
        mass = math.fsum(weight for _, weight in parts)
        inside = windows.if_right(law, first, last, mass) or mix(parts)
    else:
        inside, mass = windows.truncated(law, first, last)
    inside.made_from = (Component(law, 1 / mass, first, last),)
    return inside, mass


def _truncated_components(
    components: tuple[Component, ...], first: int, last: int, n: int
) -> Parts:
    """Truncate each component by itself, so that no mass is a small difference of large sums."""
    parts = []
    doubt = 0.0
    for component in components:
        low, high = max(first, component.low), min(last, component.high)
        if low <= high:
            try:
                inside, mass = _truncated(component.law, low, high, n)
                parts.append((inside, component.weight * mass))
            except NoMass as error:
                doubt += component.weight * error.at_most
    mass = math.fsum(weight for _, weight in parts)
    if not mass > max(doubt / AGREEMENT, UNDERFLOW):
        raise NoMass(max(mass + doubt, UNDERFLOW))
    return [part for part in parts if part[1] > 0]


@_truncated.register
def _(law: Choice, low: float, high: float, n: int) -> Truncated:
    if law.dtype.kind == "f":
        return windows.chosen(law, low, high)
    return _of_integers(law, low, high, n)


@_truncated.register
def _(law: PiecewiseUniform, low: float, high: float, n: int) -> Truncated:
    edges, masses = law.bins()
    clipped, widths = np.clip(edges, low, high), np.diff(edges)
    with np.errstate(all="ignore"):
        masses *= np.where(widths > 0, np.diff(clipped) / widths, (clipped == edges)[1:])
    if not masses.any():
        raise NoMass
    return PiecewiseUniform(clipped.tolist(), masses.tolist()), float(masses.sum())


@_truncated.register
def _(law: Rounded, low: float, high: float, n: int) -> Truncated:
    under, through = law.boundary(np.array([np.nextafter(float(low), -np.inf), high], np.float64))
    start = float(np.nextafter(under, np.inf)) if math.isfinite(low) else low
    if start > through:
        raise NoMass
    inner, mass = _truncated(law.inner, start, float(through), n)
    return Rounded(inner, law.digits), mass


@_truncated.register
def _(law: Floored, low: float, high: float, n: int) -> Truncated:
    first = law.after(max(low, law.support[0]) - 1)
    last = law.after(min(high, law.support[1])) - 1
    if first > last:
        raise NoMass
    inner, mass = _truncated(law.inner, first, last, n)
    return law.with_inner(inner), mass


@_truncated.register
def _(law: Mixed, low: float, high: float, n: int) -> Truncated:
    parts = []
    total = sum(weight for _, weight in law.parts)
    for part, weight in law.parts:
        window = Window(part, np.nextafter(float(low), -np.inf), high)
        if window.tail > _FAINT:
            with suppress(NoMass):
                inside, mass = _truncated(part, low, high, n)
                parts.append((inside, weight / total * mass))
    mass = sum(weight for _, weight in parts)
    if not mass > _FAINT * 1e20:
        raise NoMass  # any mass is too little to outweigh the parts that were left out
    return mix([part for part in parts if part[1] > 0]), mass


@_truncated.register
def _(law: Continuous, low: float, high: float, n: int) -> Truncated:
    """Use the law's own quantiles where they keep the accuracy, and else its density."""
    low, high = max(float(low), law.support[0]), min(float(high), law.support[1])
    if (low, high) == law.support:
        return law, 1.0
    if low >= high:
        raise NoMass
    window = Window(law, low, high)
    whole = law.curves
    curves = replace(
        whole,
        ppf=lambda p: np.clip(window.quantiles(whole, p, False), low, high),
        isf=lambda q: np.clip(window.quantiles(whole, q, True), low, high),
        cdf=window.cdf,
        sf=window.sf,
        pdf=window.pdf,
        support=(low, high),
    )
    with np.errstate(all="ignore"):
        if window.mass > max(_FAINT, window.tail / _NARROW) and _is_accurate(curves, whole, n):
            if whole.anchors and window.mass < _AMPLE:
                return _integrated_again(curves, law, window.mass, n)
            return Continuous(curves), window.mass
        return _integrated(curves, law, window.mass)


def _is_accurate(curves: Curves, whole: Curves, n: int) -> bool:
    probes = np.array([1e-3 / max(n, 1), 0.25])
    least, first = curves.ppf(probes)
    most, third = curves.isf(probes)
    spread = third - first
    centre = whole.ppf(np.array([0.5]))[0]
    if whole.support[0] < 0 and least <= 0 <= most and abs(centre) > _NARROW * spread:
        return False  # values near 0 would be differences of large numbers
    shares = np.array([0.1, 0.25, 0.4])
    for quantile, tail in ((curves.ppf, curves.cdf), (curves.isf, curves.sf)):
        x = quantile(shares)
        error = np.abs(tail(x) - shares)
        allowed = tail_repair.allowed_error(x, spread) * curves.pdf(x) + 1e-14
        if not (error <= allowed).all():
            return False  # this happens where SciPy takes a tail as 1 minus the rest
    return all(tail_repair.is_sound(half, curves, n, spread) for half in (curves.ppf, curves.isf))


def _integrated_again(curves: Curves, law: Continuous, mass: float, n: int) -> Truncated:
    """Check a faint window of an integrated density, whose panels were sized for the whole mass."""
    try:
        finer, finer_mass = _integrated(curves, law, mass, law.curves.anchors)
    except Unsamplable:  # the window is beyond an integration of its own
        return Continuous(curves), mass
    p = np.geomspace(1e-3 / max(n, 1000), 0.5, 32)
    ours, theirs = (np.append(each.ppf(p), each.isf(p)) for each in (curves, finer.curves))
    quarter = np.array([0.25])
    spread = (finer.curves.isf(quarter) - finer.curves.ppf(quarter))[0]
    if (np.abs(ours - theirs) <= tail_repair.allowed_error(theirs, spread)).all():
        return Continuous(curves), mass
    return finer, finer_mass


def _integrated(
    curves: Curves, law: Continuous, mass: float, anchors: tuple[float, ...] = ()
) -> tuple[Continuous, float]:
    """Integrate the density afresh within the window, and return that law and its mass."""
    low, high = curves.support
    logpdf = law.curves.logpdf
    suspects = list(anchors)
    if mass > _FAINT:
        pdf = curves.pdf
        scale = mass
        shares = np.geomspace(1e-3, 0.5, 4)
        found = np.concatenate([curves.ppf(shares), curves.isf(shares)])
        suspects += found[np.isfinite(found)].tolist()
    else:
        bounds = np.array([bound for bound in (low, high) if math.isfinite(bound)])
        peak = float((logpdf(bounds) if logpdf else np.log(law.pdf(bounds))).max())
        if not peak > (-1e6 if logpdf else math.log(_FAINT)):
            raise NoMass
        scale = math.exp(peak)
        pdf = (lambda x: np.exp(logpdf(x) - peak)) if logpdf else lambda x: law.pdf(x) / scale
    inside = density_curves.curves_of(pdf, integration.spaced(low, high, suspects), lambda _: True)
    median = inside.ppf(np.array([0.5]))
    return Continuous(inside), float(scale * (pdf(median) / inside.pdf(median))[0])


def _bound(distribution: Distribution, name: str, default: float) -> float:
    bound: float | str = distribution.parameters.get(name, default)
    return parse_instant(bound, name) if isinstance(bound, str) else bound


def truncate(distribution: Distribution, n: int) -> Law[Any]:
    low = _bound(distribution, "low", -math.inf)
    high = _bound(distribution, "high", math.inf)
    return _truncated(make_law(distribution.parameters["form"], n), low, high, n)[0]
