"""The declarations of these forms name this module. Their laws are in the files below."""

from presorted_worker.distributions.beta_power import power
from presorted_worker.distributions.geometric import geometric
from presorted_worker.distributions.gumbel import gumbel
from presorted_worker.distributions.hypergeometric import hypergeometric
from presorted_worker.distributions.laplace_logistic_cauchy import (
    laplace,
    logistic,
    standard_cauchy,
)
from presorted_worker.distributions.triangular import triangular
from presorted_worker.distributions.weibull_rayleigh_pareto import pareto, rayleigh, weibull

__all__ = [
    "geometric",
    "gumbel",
    "hypergeometric",
    "laplace",
    "logistic",
    "pareto",
    "power",
    "rayleigh",
    "standard_cauchy",
    "triangular",
    "weibull",
]
