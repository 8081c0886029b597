"""The laws of counts: binomial, Poisson, geometric and hypergeometric.

The binomial law's tails are incomplete beta functions, and the Poisson law's are incomplete gamma
functions. The hypergeometric law is a table of masses, each worked out from its neighbour.
"""

import math

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.families.weighted import Choice
from presorted_worker.distributions.law import Component
from presorted_worker.distributions.numerics.continuous import from_parameters, from_stats
from presorted_worker.distributions.numerics.discrete import Crowded, Discrete
from presorted_worker.distributions.numerics.incomplete_gamma_beta import (
    binomial_tail,
    gamma_tail,
    poisson_mass,
)


@from_parameters
def binomial(n: int, p: float) -> Discrete:
    return Discrete(
        cdf=lambda k: binomial_tail(n, p, k, False),
        sf=lambda k: binomial_tail(n, p, k, True),
        pmf=from_stats("binom", "pmf", n, p),
        support=(n if p == 1 else 0, n if p else 0),
    )


@from_parameters
def poisson(lam: float) -> Discrete:
    return Discrete(
        cdf=lambda k: gamma_tail(k + 1, lam, True),
        sf=lambda k: gamma_tail(k + 1, lam, False),
        pmf=lambda k: poisson_mass(k, lam),
        support=(0, math.inf if lam else 0),
    )


@from_parameters
def geometric(p: float) -> Discrete:
    """Return the law of the count of trials up to the first success."""
    return Discrete(
        cdf=lambda k: -np.expm1(special.xlog1py(k, -p)),
        sf=lambda k: np.exp(special.xlog1py(k, -p)),
        pmf=lambda k: np.where(k >= 1, p * np.exp(special.xlog1py(k - 1, -p)), 0.0),
        support=(1, math.inf if p < 1 else 1),
        crowded=Crowded.TRUST,
    )


def _mode(ngood: int, nbad: int, nsample: int) -> int:
    return (nsample + 1) * (ngood + 1) // (ngood + nbad + 2)


def _urn(ngood: int, nbad: int, nsample: int, reach: int) -> tuple[Values, Floats]:
    """List values within `reach` of the mode, with each mass worked out from its neighbour."""
    mode = _mode(ngood, nbad, nsample)
    low, high = max(0, nsample - nbad, mode - reach), min(ngood, nsample, mode + reach)
    k = np.arange(low, high)
    # Each ratio is the mass at k + 1 over the mass at k.
    ratios = (ngood - k) / (k + 1) * (nsample - k) / (nbad - nsample + k + 1)
    below = np.cumprod(1 / ratios[: mode - low][::-1])[::-1]
    masses = np.concatenate([below, [1.0], np.cumprod(ratios[mode - low :])])
    return np.arange(low, high + 1), masses


class _Hypergeometric(Choice):
    """A law that lists its masses down to 1e-40, and on to underflow if a truncation asks."""

    def __init__(self, ngood: int, nbad: int, nsample: int) -> None:
        self._shape = ngood, nbad, nsample
        self._deviation = math.isqrt(_mode(*self._shape))  # a rough upper bound
        super().__init__(*_urn(*self._shape, 15 * self._deviation + 100))

    def components(self) -> tuple[Component, ...]:
        return (Component(Choice(*_urn(*self._shape, 38 * self._deviation + 400)), 1.0),)


hypergeometric = from_parameters(_Hypergeometric)
