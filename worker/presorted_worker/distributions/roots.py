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
