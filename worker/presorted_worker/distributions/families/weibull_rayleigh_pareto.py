"""These laws are given by their hazard, which keeps the digits of both tails."""

import math

import numpy as np
from scipy import special

from presorted_worker.distributions.numerics.continuous import (
    POSITIVE,
    Curves,
    Function,
    from_parameters,
)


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
