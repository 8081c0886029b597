"""Root finders, for the quantiles of laws that have a CDF and no usable inverse."""

from collections.abc import Callable

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.numerics.continuous import Function


def inverse(tail: Function, guess: tuple[float, float], support: tuple[float, float]) -> Function:
    """Return the inverse of a CDF or survival function, which searches outwards from `guess`."""
    from scipy.optimize import elementwise  # it takes 0.1 s, which common laws need not pay

    def solve(p: Floats) -> Floats:
        def gap(x: Floats, target: Floats) -> Floats:
            return tail(x) / target - 1

        bracket = elementwise.bracket_root(
            gap, *guess, xmin=support[0], xmax=support[1], args=(p,)
        ).bracket
        return np.asarray(elementwise.find_root(gap, bracket, args=(p,)).x)

    return solve


def corrected(
    tail: Function, p: Floats, x: Floats, support: tuple[float, float], tolerance: float = 1e-13
) -> Floats:
    """Solve tail(x) = p afresh wherever `x` is no root of it. The support must not go below 0."""
    sides = tail(np.clip(np.outer([1 - tolerance, 1 + tolerance], x), *support))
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


def crossing(
    rising: Callable[[Floats, Values], Floats], a: Floats, b: Floats, fa: Floats, fb: Floats
) -> Floats:
    """Return where rising(x, index) reaches 0 in each bracket, given that fa < 0 <= fb.

    This is Chandrupatla's method. SciPy's costs several times as much for each step, and halves
    only by value, which cannot narrow a bracket that spans hundreds of decades. No bracket may
    hold both signs.
    """
    roots = np.full(len(a), np.nan)
    index = np.arange(len(a))
    t = fa / (fa - fb)
    for step in range(300):
        slack = np.maximum(2e-16 * np.maximum(np.abs(a), np.abs(b)), 5e-324)
        done = (fa == 0) | (fb == 0) | (np.abs(b - a) <= 2 * slack)
        roots[index[done]] = np.where((fa >= 0) & (fb != 0), a, b)[done]
        going = ~done & ~np.isnan(fa + fb)
        if not going.any():
            break
        a, b, fa, fb, t, slack, index = (each[going] for each in (a, b, fa, fb, t, slack, index))
        least = slack / np.abs(b - a)
        x = a + np.clip(t, least, 1 - least) * (b - a)
        if step >= 12 and step % 2:  # halve the count of floats between the ends
            ends = np.abs(a).view(np.int64), np.abs(b).view(np.int64)
            x = np.copysign((ends[0] + (ends[1] - ends[0]) // 2).view(np.float64), a + b)
        fx = rising(x, index)
        same = (fx < 0) == (fa < 0)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        b, fb = np.where(same, b, a), np.where(same, fb, fa)
        a, fa = x, fx
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        parabola = fa / (fb - fa) * (fc / (fb - fc))
        parabola += (c - a) / (b - a) * (fa / (fc - fa)) * (fb / (fc - fb))
        t = np.where((phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi), parabola, 0.5)
    return roots
