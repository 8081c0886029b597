"""Quantiles by root finding, for laws that have a CDF and no usable inverse."""

import numpy as np
from scipy.optimize import elementwise

from presorted_worker.distributions.continuous import Function
from presorted_worker.sampling.compiled import Floats


def inverse(tail: Function, guess: tuple[float, float], support: tuple[float, float]) -> Function:
    """The inverse of a CDF or survival function, searched for outwards from `guess`."""

    def solve(p: Floats) -> Floats:
        def gap(x: Floats, target: Floats) -> Floats:
            return tail(x) / target - 1

        bracket = elementwise.bracket_root(
            gap, *guess, xmin=support[0], xmax=support[1], args=(p,)
        ).bracket
        return np.asarray(elementwise.find_root(gap, bracket, args=(p,)).x)

    return solve


def corrected(tail: Function, p: Floats, x: Floats, support: tuple[float, float]) -> Floats:
    """`x`, but solved afresh wherever it is not a root of tail(x) = p. The support is from 0 up."""
    sides = tail(np.clip(np.outer([1 - 1e-13, 1 + 1e-13], x), *support))
    wrong = ~((sides.min(axis=0) <= p * (1 + 1e-14)) & (sides.max(axis=0) >= p * (1 - 1e-14)))
    if wrong.any():
        # Floats from 0 up are ordered as their bits are, so 63 halvings find any root.
        rising = np.diff(tail(np.array(support)))[0] > 0
        low, high = np.array(support).view(np.int64).repeat(wrong.sum()).reshape(2, -1)
        for _ in range(63):
            middle = low + (high - low) // 2
            short = (tail(middle.view(np.float64)) < p[wrong]) == rising
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        x[wrong] = high.view(np.float64)
    return x
