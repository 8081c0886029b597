"""The hypergeometric law is a table of masses, each worked out from its neighbour."""

import math

import numpy as np

from presorted_worker.distributions.families.uniform_histogram_choice import Choice
from presorted_worker.distributions.law import Term, Values
from presorted_worker.distributions.numerics.continuous import from_parameters
from presorted_worker.sampling.compiled import Floats


def _mode(ngood: int, nbad: int, nsample: int) -> int:
    return (nsample + 1) * (ngood + 1) // (ngood + nbad + 2)


def _urn(ngood: int, nbad: int, nsample: int, reach: int) -> tuple[Values, Floats]:
    """List values within `reach` of the mode, with each mass worked out from its neighbour."""
    mode = _mode(ngood, nbad, nsample)
    low, high = max(0, nsample - nbad, mode - reach), min(ngood, nsample, mode + reach)
    k = np.arange(low, high)
    ratios = (
        (ngood - k) / (k + 1) * (nsample - k) / (nbad - nsample + k + 1)
    )  # mass k + 1 over mass k
    below = np.cumprod(1 / ratios[: mode - low][::-1])[::-1]
    masses = np.concatenate([below, [1.0], np.cumprod(ratios[mode - low :])])
    return np.arange(low, high + 1), masses


class _Hypergeometric(Choice):
    """This law lists its masses down to 1e-40, and on to underflow if a truncation asks."""

    def __init__(self, ngood: int, nbad: int, nsample: int) -> None:
        self._shape = ngood, nbad, nsample
        self._deviation = math.isqrt(_mode(*self._shape))  # a rough upper bound
        super().__init__(*_urn(*self._shape, 15 * self._deviation + 100))

    def terms(self) -> tuple[Term, ...]:
        return (Term(Choice(*_urn(*self._shape, 38 * self._deviation + 400)), 1.0),)


hypergeometric = from_parameters(_Hypergeometric)
