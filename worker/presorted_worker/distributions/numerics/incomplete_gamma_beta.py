"""The regularised incomplete gamma and beta functions and their inverses, at any size.

SciPy's fail when the parameters are large. Its gamma function is wrong by 70% at a = 1e9, five
deviations below the mean. Its beta function takes time that grows with them, and its beta inverse
can miss by whole deviations. Expansions around the normal and gamma laws take over there.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats
from presorted_worker.distributions.numerics import roots

STIRLING = 1e4  # from here, two terms of Stirling's series give lgamma to 3e-15
_LARGE_SHAPE = 1e5
_LARGE_VARIANCE = 1e6
_FAR = 40  # deviations, beyond which a normal tail underflows


def gamma_tail(a: Any, x: Any, upper: bool) -> Floats:
    """Return P(X <= x), or P(X > x) if `upper`, for X ~ Gamma(a).

    Below the mean of a large a this is Temme's uniform expansion, with an error of order a^(-5/2).
    """
    a, x = np.broadcast_arrays(np.asarray(a, float), np.asarray(x, float))
    far = (a >= _LARGE_SHAPE) & (x < a - 4 * np.sqrt(a)) & (x > 0.8 * a)
    result = np.empty(a.shape)
    result[~far] = (special.gammaincc if upper else special.gammainc)(a[~far], x[~far])
    if far.any():
        mu = (x - a)[far] / a[far]
        a = a[far]
        eta = mu * np.sqrt(sum(2 * (-mu) ** k / (k + 2) for k in range(24)))
        c0 = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta * (1 / 864 + eta / 2835)))
        c1 = -1 / 540 + eta * (-1 / 288 + eta / 378)
        z = eta * np.sqrt(a)
        below = special.ndtr(z) - np.exp(-z * z / 2) / np.sqrt(2 * np.pi * a) * (c0 + c1 / a)
        result[far] = 1 - below if upper else below
    return result


def poisson_mass(k: Floats, lam: float) -> Floats:
    """Return P(X = k) for X ~ Poisson(lam). The plain formula cancels to nothing at lam = 1e15."""
    with np.errstate(all="ignore"):
        plain = special.xlogy(k, lam) - lam - special.gammaln(k + 1)
        excess = (lam - k) / k
        series = -(excess**2) * np.polyval([(-1) ** j / j for j in range(9, 1, -1)], excess)
        drop = np.where(np.abs(excess) < 0.01, series, np.log1p(excess) - excess)
        stirling = k * drop - np.log(math.tau * k) / 2 - 1 / (12 * k)
        return np.where(k < 0, 0.0, np.exp(np.where(k < STIRLING, plain, stirling)))


def gamma_quantile(a: float, p: Floats, upper: bool) -> Floats:
    if a < _LARGE_SHAPE:
        return np.asarray((special.gammainccinv if upper else special.gammaincinv)(a, p))
    # The Cornish-Fisher series, whose next term is below 1e-12 of the value.
    z = -special.ndtri(p) if upper else special.ndtri(p)
    root = math.sqrt(a)
    terms = (9 * z**5 + 256 * z**3 - 433 * z) / (38880 * root) - (3 * z**4 + 7 * z**2 - 16) / 810
    return np.asarray(a + z * root + (z**2 - 1) / 3 + (z**3 - 7 * z) / (36 * root) + terms / a)


def _saddlepoint(a: Any, b: Any, excess: Floats, upper: bool) -> Floats:
    """Return a tail of Beta(a, b) at (a + excess) / (a + b), by Lugannani and Rice's formula.

    That is Phi(w) + phi(w) (1/w - 1/u), with an error of order min(a, b)^(-3/2). Writing w^2 as
    u^2 (1 + u h), with h as a series, keeps it from cancelling at the centre.
    """
    deviation = np.sqrt(a * b / (a + b))
    u = np.clip(excess / deviation, -_FAR, _FAR)
    h: Any = 0.0
    for share, step in ((b / (a + b), -deviation / a), (a / (a + b), deviation / b)):
        series: Any = 0.0
        for k in range(14, 2, -1):
            series = series * (u * step) + 2 / k
        h = h + share * step * series
    ratio = np.sqrt(1 + u * h)
    w = u * ratio
    correction = np.exp(-w * w / 2) / math.sqrt(2 * math.pi) * h / (ratio * (1 + ratio))
    tail = special.ndtr(-w) + correction if upper else special.ndtr(w) - correction
    return np.asarray(np.maximum(tail, 0.0))


def _is_lopsided(a: float, b: float) -> bool:
    return max(a, b) > 1000 * max(min(a, b), _FAR)


def _as_gamma(a: float, b: float) -> tuple[float, float]:
    """Return the constants (v, c) that turn X ~ Beta(a, b) into G ~ Gamma(a), for b far above a.

    With them, -v ln(1 - X) is G (1 + c (G + a + 1)), with a relative error of order (a / b)^4.
    """
    rate = b + (a - 1) / 2
    return rate, (a - 1) / (24 * rate**2)


def beta_tail(a: float, b: float, x: Floats, upper: bool) -> Floats:
    """Return P(X <= x), or P(X > x) if `upper`, for X ~ Beta(a, b)."""
    if min(a, b) >= _LARGE_VARIANCE:
        return _saddlepoint(a, b, x * b - (1 - x) * a, upper)
    if _is_lopsided(a, b):
        rate, c = _as_gamma(min(a, b), max(a, b))
        y = rate * np.minimum(-np.log1p(-x) if a < b else -np.log(x), _FAR)
        return gamma_tail(min(a, b), y / (1 + c * (y + min(a, b) + 1)), upper == (a < b))
    return np.asarray((special.betaincc if upper else special.betainc)(a, b, x))


def beta_quantile(a: float, b: float, p: Floats, upper: bool) -> Floats:
    if min(a, b) >= _LARGE_VARIANCE:
        # The normal score of the tail is so nearly linear that each step gains two digits.
        step = math.sqrt(a * b / (a + b)) * (-1 if upper else 1)
        z = special.ndtri(p)
        excess = np.zeros(len(p))
        for _ in range(8):
            excess += step * (z - special.ndtri(_saddlepoint(a, b, excess, upper)))
        return (a + excess) / (a + b)
    if _is_lopsided(a, b):
        rate, c = _as_gamma(min(a, b), max(a, b))
        g = gamma_quantile(min(a, b), p, upper == (a < b))
        y = g * (1 + c * (g + min(a, b) + 1)) / rate
        return -np.expm1(-y) if a < b else np.exp(-y)
    x = np.asarray((special.betainccinv if upper else special.betaincinv)(a, b, p))
    return roots.corrected(lambda x: beta_tail(a, b, x, upper), p, x, (0.0, 1.0))


def binomial_tail(n: int, p: float, k: Floats, upper: bool) -> Floats:
    """Return P(X <= k), or P(X > k) if `upper`, for X ~ Binomial(n, p) and 0 <= k < n."""
    variance = n * p * (1 - p)
    if variance < _LARGE_VARIANCE:
        return np.asarray((special.betainc if upper else special.betaincc)(k + 1, n - k, p))
    whole, part = divmod(Fraction(p) * (n + 1), 1)  # a float would miss by a tenth of a count
    reach = math.ceil(_FAR * math.sqrt(variance))
    a = np.clip(k + 1, float(whole - reach), float(whole + reach))
    return _saddlepoint(a, float(n + 1) - a, (float(whole) - a) + float(part), not upper)
