"""The binomial law's tails are incomplete beta functions."""

from presorted_worker.distributions.numerics.continuous import from_parameters
from presorted_worker.distributions.numerics.discrete import Discrete
from presorted_worker.distributions.numerics.incomplete_gamma_beta import binomial_tail
from presorted_worker.distributions.numerics.lazy_stats import from_stats


@from_parameters
def binomial(n: int, p: float) -> Discrete:
    return Discrete(
        cdf=lambda k: binomial_tail(n, p, k, False),
        sf=lambda k: binomial_tail(n, p, k, True),
        pmf=from_stats("binom", "pmf", n, p),
        support=(n if p == 1 else 0, n if p else 0),
    )
