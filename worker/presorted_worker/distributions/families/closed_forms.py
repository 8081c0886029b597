"""Continuous laws whose functions have closed forms, written to keep the digits of both tails.

The normal and lognormal laws come from SciPy's normal CDF and its inverse. A symmetric law's upper
tail mirrors its lower one. The Weibull, Rayleigh and Pareto laws are given by their hazard, and the
triangular law measures each tail from its own end.
"""

import math

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats
from presorted_worker.distributions.numerics.continuous import (
    POSITIVE,
    Curves,
    Function,
    from_parameters,
    symmetric,
)


def _standard_normal(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _normal(loc: float, scale: float) -> Curves:
    return Curves(
        ppf=lambda p: loc + scale * special.ndtri(p),
        isf=lambda q: loc - scale * special.ndtri(q),
        cdf=lambda x: special.ndtr((x - loc) / scale),
        sf=lambda x: special.ndtr((loc - x) / scale),
        pdf=lambda x: _standard_normal((x - loc) / scale) / scale,
        logpdf=lambda x: -(((x - loc) / scale) ** 2) / 2 - math.log(scale * math.sqrt(math.tau)),
    )


normal = from_parameters(_normal)


@from_parameters
def lognormal(mean: float, sigma: float) -> Curves:
    normal = _normal(mean, sigma)
    logpdf = normal.logpdf
    assert logpdf is not None
    return Curves(
        ppf=lambda p: np.exp(normal.ppf(p)),
        isf=lambda q: np.exp(normal.isf(q)),
        cdf=lambda x: normal.cdf(np.log(x)),
        sf=lambda x: normal.sf(np.log(x)),
        pdf=lambda x: np.where(x > 0, normal.pdf(np.log(x)) / x, 0.0),
        logpdf=lambda x: np.where(x > 0, logpdf(np.log(x)) - np.log(x), -np.inf),
        support=POSITIVE,
    )


@from_parameters
def laplace(loc: float, scale: float) -> Curves:
    return symmetric(
        lambda p: np.log(2 * p),
        lambda x: np.where(x < 0, np.exp(x) / 2, 1 - np.exp(-x) / 2),
        lambda x: np.exp(-np.abs(x)) / 2,
    ).stretched(loc, scale)


@from_parameters
def logistic(loc: float, scale: float) -> Curves:
    return symmetric(
        special.logit, special.expit, lambda x: special.expit(x) * special.expit(-x)
    ).stretched(loc, scale)


@from_parameters
def standard_cauchy() -> Curves:
    return symmetric(
        lambda p: -1 / np.tan(np.pi * p),
        lambda x: np.arctan2(1, -x) / np.pi,
        lambda x: 1 / (np.pi * (1 + x * x)),
    )


@from_parameters
def gumbel(loc: float, scale: float) -> Curves:
    return Curves(
        ppf=lambda p: -np.log(-np.log(p)),
        isf=lambda q: -np.log(-np.log1p(-q)),
        cdf=lambda x: np.exp(-np.exp(-x)),
        sf=lambda x: -np.expm1(-np.exp(-x)),
        pdf=lambda x: np.exp(-x - np.exp(-x)),
    ).stretched(loc, scale)


def _from_hazard(hazard: Function, inverse: Function, log_rate: Function) -> Curves:
    """Return the law on x >= 0 with P(X > x) = exp(-hazard(x)).

    `inverse` is the hazard's inverse, and `log_rate` is the logarithm of its derivative.
    """
    return Curves(
        ppf=lambda p: inverse(-np.log1p(-p)),
        isf=lambda q: inverse(-np.log(q)),
        cdf=lambda x: -np.expm1(-hazard(x)),
        sf=lambda x: np.exp(-hazard(x)),
        pdf=lambda x: np.exp(log_rate(x) - hazard(x)),
        logpdf=lambda x: log_rate(x) - hazard(x),
        support=POSITIVE,
    )


def _weibull(a: float) -> Curves:
    return _from_hazard(
        lambda x: x**a, lambda h: h ** (1 / a), lambda x: math.log(a) + special.xlogy(a - 1, x)
    )


weibull = from_parameters(_weibull)


@from_parameters
def rayleigh(scale: float) -> Curves:
    return _weibull(2.0).stretched(0.0, scale * math.sqrt(2))


@from_parameters
def pareto(a: float) -> Curves:
    return _from_hazard(
        lambda x: a * np.log1p(x), lambda h: np.expm1(h / a), lambda x: math.log(a) - np.log1p(x)
    )


@from_parameters
def triangular(left: float, mode: float, right: float) -> Curves:
    width = right - left
    rise, fall = (mode - left) / width, (right - mode) / width

    # Both measure from one end, in widths. `near` is the distance from that end to the mode.
    def distance(p: Floats, near: float, far: float) -> Floats:
        beyond = (near + p * far) / (1 + np.sqrt((1 - p) * far))
        return np.where(p <= near, np.sqrt(p * near), beyond)

    def tail(z: Floats, near: float, far: float) -> Floats:
        beyond = near + (z - near) * (1 - z + far) / far if far else 1.0
        return np.where(z < near, z * z / near, beyond)

    return Curves(
        ppf=lambda p: left + width * distance(p, rise, fall),
        isf=lambda q: right - width * distance(q, fall, rise),
        cdf=lambda x: tail((x - left) / width, rise, fall),
        sf=lambda x: tail((right - x) / width, fall, rise),
        pdf=lambda x: (
            np.interp(x, [left, mode], [0, 2]) * (x <= mode) / width
            + np.interp(x, [mode, right], [2, 0]) * (x > mode) / width
        ),
        support=(left, right),
        breaks=np.array([mode]),
    )
