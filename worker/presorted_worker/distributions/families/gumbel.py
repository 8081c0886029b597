"""The Gumbel law's functions are elementary, and are written to keep both tails."""

import numpy as np

from presorted_worker.distributions.numerics.continuous import Curves, from_parameters


@from_parameters
def gumbel(loc: float, scale: float) -> Curves:
    return Curves(
        ppf=lambda p: -np.log(-np.log(p)),
        isf=lambda q: -np.log(-np.log1p(-q)),
        cdf=lambda x: np.exp(-np.exp(-x)),
        sf=lambda x: -np.expm1(-np.exp(-x)),
        pdf=lambda x: np.exp(-x - np.exp(-x)),
    ).stretched(loc, scale)
