"""Zipf's law, which gives 1 to `items` with masses in proportion to k^-a.

The first masses are summed, and any run of later ones comes from the Euler-Maclaurin formula. Both
tails are right to a relative 2e-15 for a up to 6, and have the same bits on every CPU.
"""

import math

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.numerics.discrete import Crowded, Stepwise
from presorted_worker.sampling.compiled import fma, inline, kernel
from presorted_worker.sampling.elementary import exp, expm1, log
from presorted_worker.spec.distribution import Distribution

_ALL_ITEMS = 2**63 - 1  # NumPy's zipf draws again if a value does not fit in int64

_HEAD = 2048  # beyond this item, two corrections to the integral leave only rounding
_STEEPEST = 1100.0  # from this exponent on, the second mass underflows


@kernel
def _power(x: float, s: float) -> float:
    """Return x^s for x >= 1. With x = 2^e m, it keeps e s exact, which exp(s ln x) does not."""
    m, e = math.frexp(x)
    if m < 0.7:
        m, e = 2 * m, e - 1
    whole = round(e * s)
    return math.ldexp(exp(fma(fma(float(e), s, -float(whole)), math.log(2), s * log(m))), whole)


@inline
def _decay(rate: float, length: float) -> float:
    """Return the integral of exp(-rate t) from 0 to `length`."""
    return -expm1(max(-rate * length, -100.0)) / rate if rate else length


@kernel
def _run(a: float, after: int, last: int) -> float:
    """Return the sum of k^-a for after < k <= last, where `after` is past the head.

    It is the integral of f - f''/24 + 7 f''''/5760 between the midpoints, each term in a form
    that does not cancel.
    """
    start = after + 0.5
    growth = (last - after) / start
    ratio = 1.0 + growth
    length = log(ratio) + (growth - (ratio - 1.0)) / ratio  # log1p
    first = start * _power(start, -a)
    larger = first if a >= 1 else (last + 0.5) * _power(last + 0.5, -a)
    second = a * (a + 1) / (24 * start * start)
    fourth = second * (a + 2) * (a + 3) * 7 / (240 * start * start)
    corrections = fourth * _decay(a + 3, length) - second * _decay(a + 1, length)
    return larger * _decay(abs(a - 1), length) + first * corrections


@kernel
def _sums(a: float, items: int, head: Floats, upper: bool, k: Values) -> Floats:
    """Sum the masses up to each k, or above it. `head` has those sums for the first values."""
    out = np.empty(len(k))
    for i in range(len(k)):
        if k[i] < len(head):
            out[i] = head[k[i]]
        elif upper:
            out[i] = _run(a, k[i], items)
        else:
            out[i] = head[-1] + _run(a, len(head) - 1, k[i])
    return out


@kernel
def _masses(a: float, k: Values) -> Floats:
    out = np.empty(len(k))
    for i in range(len(k)):
        out[i] = _power(float(k[i]), -a)
    return out


@kernel
def _running_sums(terms: Floats) -> Floats:
    """Return the running sums, by Kahan's compensated summation."""
    out = np.empty(len(terms))
    total = lost = 0.0
    for i in range(len(terms)):
        term = terms[i] - lost
        out[i] = total + term
        total, lost = out[i], (out[i] - total) - term
    return out


class Zipf(Stepwise):
    portable = True

    def __init__(self, a: float, items: int) -> None:
        self._a = min(float(a), _STEEPEST)
        self._items = items
        masses = _masses(self._a, np.arange(1, min(items, _HEAD) + 1))
        rest = _run(self._a, _HEAD, items) if items > _HEAD else 0.0
        self._below = _running_sums(np.append(0.0, masses))
        self._above = _running_sums(np.append(rest, masses[::-1]))[::-1].copy()
        self._total = float(self._below[-1] + rest)
        super().__init__((1, items), Crowded.TRUST)

    def _share(self, head: Floats, upper: bool, x: Values) -> Floats:
        k = np.clip(x, 0, self._items).astype(np.int64).ravel()
        sums = _sums(self._a, self._items, head, upper, k).reshape(x.shape)
        return np.minimum(sums / (head[0] if upper else self._total), 1.0)

    def cdf(self, x: Values) -> Floats:
        return self._share(self._below, False, x)

    def sf(self, x: Values) -> Floats:
        return self._share(self._above, True, x)

    def pdf(self, x: Values) -> Floats:
        k = np.clip(x, 1, self._items).astype(np.int64)
        return np.where(k == x, _masses(self._a, k.ravel()).reshape(x.shape) / self._total, 0.0)


def zipf(distribution: Distribution, _n: int) -> Zipf:
    return Zipf(distribution.parameters["a"], distribution.parameters.get("items", _ALL_ITEMS))
