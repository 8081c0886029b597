"""The declarations of these forms name this module. Their laws are in the files below."""

from presorted_worker.distributions.beta_power import beta
from presorted_worker.distributions.binomial import binomial
from presorted_worker.distributions.gamma_exponential import chisquare, exponential, gamma
from presorted_worker.distributions.normal import lognormal, normal
from presorted_worker.distributions.poisson import poisson

__all__ = [
    "beta",
    "binomial",
    "chisquare",
    "exponential",
    "gamma",
    "lognormal",
    "normal",
    "poisson",
]
