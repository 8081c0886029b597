"""Single gamma, beta and binomial variates, from raw bits and IEEE operations alone."""

import math

import numpy as np

from presorted_worker.array_types import Word, Words
from presorted_worker.sampling.bits import philox, to_uniform
from presorted_worker.sampling.compiled import brief_kernel, fma, inline, kernel
from presorted_worker.sampling.elementary import log


@inline
def log1p_remainder(t: float) -> float:
    """Return ln(1 + t) - (t - t^2/2 + t^3/3), by its series where the subtraction would cancel."""
    if abs(t) > 0.1:
        return log(1.0 + t) - t * (1.0 - t * (0.5 - t / 3.0))
    total = 0.0
    for power in range(20, 3, -1):
        total = fma(total, -t, 1.0 / power)
    return -(t * t) * (t * t) * total


@kernel
def gamma(source: Words, shape: float) -> float:
    """Draw from Gamma(shape) for shape >= 1, by the method of Marsaglia and Tsang (2000).

    With t = x / sqrt(9d) and v = (1 + t)^3, their test ln u < x^2/2 + d (1 - v + ln v) subtracts
    numbers near d, and is noise at shapes near 1e15. Its right side equals 3d log1p_remainder(t).
    """
    d = shape - 1.0 / 3.0
    while True:
        first, second, third, _ = philox(source)
        a, b = 2.0 * to_uniform(first) - 1.0, 2.0 * to_uniform(second) - 1.0
        radius = a * a + b * b
        if radius >= 1.0:
            continue
        t = a * math.sqrt(-2.0 * log(radius) / radius) / math.sqrt(9.0 * d)  # the polar method
        if t > -1.0 and log(to_uniform(third)) < 3.0 * d * log1p_remainder(t):
            if t < -0.1:
                return d * (1.0 + t) * (1.0 + t) * (1.0 + t)
            return fma(d, t * (3.0 + t * (3.0 + t)), d)


@brief_kernel
def beta(source: Words, a: float, b: float) -> tuple[float, float]:
    """Return (B, 1 - B) for B ~ Beta(a, b), each to full relative accuracy."""
    left = gamma(source, a)
    right = gamma(source, b)
    return left / (left + right), right / (left + right)


@kernel
def binomial(source: Words, trials: Word, p: float) -> Word:
    """Draw how many of `trials` uniforms lie below p, for any 64-bit count.

    It draws their median, which settles one half, and repeats on the other (Devroye 1986, X.4.3).
    """
    one = np.uint64(1)
    count = np.uint64(0)
    while trials > 0:
        rank = (trials >> one) + one
        median, rest = beta(source, float(rank), float(trials - rank) + 1.0)
        if median <= p:
            count += rank
            trials -= rank
            p = (p - median) / rest
        else:
            trials = rank - one
            p = p / median
    return count
