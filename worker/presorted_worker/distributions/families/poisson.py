"""The Poisson law's tails are incomplete gamma functions."""

import math

from presorted_worker.distributions.numerics.continuous import from_parameters
from presorted_worker.distributions.numerics.discrete import Discrete
from presorted_worker.distributions.numerics.incomplete_gamma_beta import gamma_tail, poisson_mass


@from_parameters
def poisson(lam: float) -> Discrete:
    return Discrete(
        cdf=lambda k: gamma_tail(k + 1, lam, True),
        sf=lambda k: gamma_tail(k + 1, lam, False),
        pmf=lambda k: poisson_mass(k, lam),
        support=(0, math.inf if lam else 0),
    )
