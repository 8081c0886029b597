"""The F and t families come from beta functions that hold at any degrees of freedom."""

import math

import numpy as np

from presorted_worker.distributions.numerics.continuous import Curves, from_parameters, symmetric
from presorted_worker.distributions.numerics.incomplete_gamma_beta import beta_quantile, beta_tail
from presorted_worker.distributions.numerics.lazy_stats import from_stats
from presorted_worker.sampling.compiled import Floats

_UNDERFLOW = 1e-300


def _odds(a: float, b: float) -> Curves:
    """Return the curves of X / (1 - X) for X ~ Beta(a, b).

    Where X is near 1, the work is on 1 - X ~ Beta(b, a), which keeps its digits.
    """

    def quantile(p: Floats, upper: bool) -> Floats:
        x = beta_quantile(a, b, p, upper)
        rest, large = 1 - x, x > 0.5
        if large.any():
            rest[large] = beta_quantile(b, a, p[large], not upper)
        return np.where(rest > _UNDERFLOW, x / rest, np.inf)

    def tail(x: Floats, upper: bool) -> Floats:
        result, small = np.empty(x.shape), x <= 1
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
        squares, outer = np.zeros(p.shape), p <= 0.25
        inner = ~outer & (p < 0.5)
        squares[outer], squares[inner] = square.isf(2 * p[outer]), square.ppf(1 - 2 * p[inner])
        return -np.sqrt(squares)

    def cdf(x: Floats) -> Floats:
        tail = square.sf(x * x) / 2
        return np.where(x < 0, tail, 1 - tail)

    return symmetric(ppf, cdf, from_stats("t", "pdf", df))
