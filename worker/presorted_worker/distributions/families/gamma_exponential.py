"""The gamma family includes the chi-square and exponential laws."""

import math

import numpy as np
from scipy import special

from presorted_worker.distributions.numerics.continuous import POSITIVE, Curves, from_parameters
from presorted_worker.distributions.numerics.incomplete_gamma_beta import (
    STIRLING,
    gamma_quantile,
    gamma_tail,
)
from presorted_worker.sampling.compiled import Floats

_LEAST_SHAPE = 1e-300  # Every draw underflows to 0 by here, and SciPy fails not far below.


def gamma_curves(shape: float, scale: float) -> Curves:
    shape = max(shape, _LEAST_SHAPE)

    def logpdf(x: Floats) -> Floats:
        z, mode = x / scale, shape - 1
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
