"""The gamma and beta families, and the laws that derive from them.

The gamma family includes the chi-square and exponential laws, and the power law is Beta(a, 1). The
F and t families come from beta functions that hold at any degrees of freedom.
"""

import math

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats
from presorted_worker.distributions.numerics.continuous import (
    POSITIVE,
    Curves,
    from_parameters,
    from_stats,
    symmetric,
)
from presorted_worker.distributions.numerics.incomplete_gamma_beta import (
    STIRLING,
    beta_quantile,
    beta_tail,
    gamma_quantile,
    gamma_tail,
)

_LEAST_SHAPE = 1e-300  # Every draw underflows to 0 by here, and SciPy fails not far below.
_UNDERFLOW = 1e-300


def gamma_curves(shape: float, scale: float) -> Curves:
    shape = max(shape, _LEAST_SHAPE)

    def logpdf(x: Floats) -> Floats:
        z = x / scale
        mode = shape - 1
        if mode < STIRLING:
            return np.asarray(special.xlogy(mode, z) - z - math.lgamma(shape) - math.log(scale))
        excess = (z - mode) / mode  # the terms above would cancel
        peak = math.log(math.tau * mode) / 2 + 1 / (12 * mode) + math.log(scale)
        return np.asarray(mode * (np.log1p(excess) - excess) - peak)

    return Curves(
        ppf=lambda p: scale * gamma_quantile(shape, p, False),
        isf=lambda q: scale * gamma_quantile(shape, q, True),
        cdf=lambda x: gamma_tail(shape, x / scale, False),
        sf=lambda x: gamma_tail(shape, x / scale, True),
        pdf=lambda x: np.exp(logpdf(x)),
        logpdf=logpdf,
        support=POSITIVE,
    )


gamma = from_parameters(gamma_curves)


chisquare = from_parameters(lambda df: gamma_curves(df / 2, 2.0))


@from_parameters
def exponential(scale: float) -> Curves:
    return Curves(
        ppf=lambda p: -scale * np.log1p(-p),
        isf=lambda q: -scale * np.log(q),
        cdf=lambda x: -np.expm1(-x / scale),
        sf=lambda x: np.exp(-x / scale),
        pdf=lambda x: np.exp(-x / scale) / scale,
        logpdf=lambda x: -x / scale - math.log(scale),
        support=POSITIVE,
    )


def beta_curves(a: float, b: float) -> Curves:
    return Curves(
        ppf=lambda p: beta_quantile(a, b, p, False),
        isf=lambda q: beta_quantile(a, b, q, True),
        cdf=lambda x: beta_tail(a, b, x, False),
        sf=lambda x: beta_tail(a, b, x, True),
        pdf=from_stats("beta", "pdf", a, b),
        support=(0.0, 1.0),
    )


beta = from_parameters(beta_curves)


@from_parameters
def power(a: float) -> Curves:
    return Curves(
        ppf=lambda p: p ** (1 / a),
        isf=lambda q: np.exp(np.log1p(-q) / a),
        cdf=lambda x: x**a,
        sf=lambda x: -np.expm1(a * np.log(x)),
        pdf=lambda x: a * x ** (a - 1),
        support=(0.0, 1.0),
    )


def _odds(a: float, b: float) -> Curves:
    """Return the curves of X / (1 - X) for X ~ Beta(a, b).

    Where X is near 1, the work is on 1 - X ~ Beta(b, a), which keeps its digits.
    """

    def quantile(p: Floats, upper: bool) -> Floats:
        x = beta_quantile(a, b, p, upper)
        rest = 1 - x
        large = x > 0.5
        if large.any():
            rest[large] = beta_quantile(b, a, p[large], not upper)
        return np.where(rest > _UNDERFLOW, x / rest, np.inf)

    def tail(x: Floats, upper: bool) -> Floats:
        result = np.empty(x.shape)
        small = x <= 1
        result[small] = beta_tail(a, b, x[small] / (1 + x[small]), upper)
        result[~small] = beta_tail(b, a, 1 / (1 + x[~small]), not upper)
        return result

    def pdf(x: Floats) -> Floats:
        small = x <= 1
        shapes = np.where(small, a, b), np.where(small, b, a)
        return from_stats("beta", "pdf", *shapes)(np.where(small, x, 1) / (1 + x)) / (1 + x) ** 2

    return Curves(
        ppf=lambda p: quantile(p, False),
        isf=lambda q: quantile(q, True),
        cdf=lambda x: tail(x, False),
        sf=lambda x: tail(x, True),
        pdf=pdf,
        support=(0.0, math.inf),
    )


@from_parameters
def f(dfnum: float, dfden: float) -> Curves:
    return _odds(dfnum / 2, dfden / 2).stretched(0.0, dfden / dfnum)


@from_parameters
def standard_t(df: float) -> Curves:
    square = _odds(0.5, df / 2).stretched(0.0, df)

    def ppf(p: Floats) -> Floats:
        squares = np.zeros(p.shape)
        outer = p <= 0.25
        inner = ~outer & (p < 0.5)
        squares[outer] = square.isf(2 * p[outer])
        squares[inner] = square.ppf(1 - 2 * p[inner])
        return -np.sqrt(squares)

    def cdf(x: Floats) -> Floats:
        tail = square.sf(x * x) / 2
        return np.where(x < 0, tail, 1 - tail)

    return symmetric(ppf, cdf, from_stats("t", "pdf", df))
