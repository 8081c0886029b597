"""These laws are symmetric, so each upper tail mirrors a lower one."""

import numpy as np
from scipy import special

from presorted_worker.distributions.numerics.continuous import Curves, from_parameters, symmetric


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
