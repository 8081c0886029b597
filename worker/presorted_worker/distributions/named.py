"""The families that carry NumPy's names, from `scipy.special`.

`scipy.stats` takes a second longer to import, so it is loaded only for the rarely needed masses.
"""

import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from presorted_worker.distributions.continuous import Continuous, Curves, Function
from presorted_worker.distributions.discrete import Discrete
from presorted_worker.distributions.law import Law
from presorted_worker.sampling.compiled import Floats

_POSITIVE = (0.0, math.inf)
_LARGE_SHAPE = 1e5


def _from_stats(family: str, function: str, *parameters: float) -> Function:
    def call(x: Floats) -> Floats:
        stats = importlib.import_module("scipy.stats")
        return np.asarray(getattr(getattr(stats, family), function)(x, *parameters))

    return call


def lower_gamma(a: Any, x: Any) -> Floats:
    """The regularised lower incomplete gamma function.

    SciPy's is wrong by 70% at a = 1e9, five deviations below the mean. For large a this takes
    Temme's uniform expansion (DLMF 8.12) there instead, whose next term is of order a^(-5/2).
    """
    a, x = np.broadcast_arrays(np.asarray(a, float), np.asarray(x, float))
    result = np.array(special.gammainc(a, x))
    far = (a >= _LARGE_SHAPE) & (x < a - 4 * np.sqrt(a)) & (x > 0.8 * a)
    if far.any():
        a, mu = a[far], (x - a)[far] / a[far]
        eta = mu * np.sqrt(sum(2 * (-mu) ** k / (k + 2) for k in range(24)))
        c0 = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta * (1 / 864 + eta / 2835)))
        c1 = -1 / 540 + eta * (-1 / 288 + eta / 378)
        z = eta * np.sqrt(a)
        result[far] = special.ndtr(z) - np.exp(-z * z / 2) / np.sqrt(2 * np.pi * a) * (c0 + c1 / a)
    return result


def _gamma_ppf(shape: float, p: Floats) -> Floats:
    if shape < _LARGE_SHAPE:
        return np.asarray(special.gammaincinv(shape, p))
    # The Cornish-Fisher series, whose next term is below 1e-12 of the value.
    z, root = special.ndtri(p), math.sqrt(shape)
    terms = (9 * z**5 + 256 * z**3 - 433 * z) / (38880 * root) - (3 * z**4 + 7 * z**2 - 16) / 810
    return np.asarray(
        shape + z * root + (z**2 - 1) / 3 + (z**3 - 7 * z) / (36 * root) + terms / shape
    )


def _standard_normal(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _normal(loc: float, scale: float) -> Curves:
    return Curves(
        ppf=lambda p: loc + scale * special.ndtri(p),
        isf=lambda q: loc - scale * special.ndtri(q),
        cdf=lambda x: special.ndtr((x - loc) / scale),
        sf=lambda x: special.ndtr((loc - x) / scale),
        pdf=lambda x: _standard_normal((x - loc) / scale) / scale,
    )


def _exponential(scale: float) -> Curves:
    return Curves(
        ppf=lambda p: -scale * np.log1p(-p),
        isf=lambda q: -scale * np.log(q),
        cdf=lambda x: -np.expm1(-x / scale),
        sf=lambda x: np.exp(-x / scale),
        pdf=lambda x: np.exp(-x / scale) / scale,
        support=_POSITIVE,
    )


def _lognormal(mean: float, sigma: float) -> Curves:
    normal = _normal(mean, sigma)
    return Curves(
        ppf=lambda p: np.exp(normal.ppf(p)),
        isf=lambda q: np.exp(normal.isf(q)),
        cdf=lambda x: normal.cdf(np.log(x)),
        sf=lambda x: normal.sf(np.log(x)),
        pdf=lambda x: np.where(x > 0, normal.pdf(np.log(x)) / x, 0.0),
        support=_POSITIVE,
    )


def _gamma(shape: float, scale: float) -> Curves:
    return Curves(
        ppf=lambda p: scale * _gamma_ppf(shape, p),
        isf=lambda q: scale * special.gammainccinv(shape, q),
        cdf=lambda x: lower_gamma(shape, x / scale),
        sf=lambda x: special.gammaincc(shape, x / scale),
        pdf=_from_stats("gamma", "pdf", shape, 0.0, scale),
        support=_POSITIVE,
    )


def _beta(a: float, b: float) -> Curves:
    return Curves(
        ppf=lambda p: special.betaincinv(a, b, p),
        isf=lambda q: special.betainccinv(a, b, q),
        cdf=lambda x: special.betainc(a, b, x),
        sf=lambda x: special.betaincc(a, b, x),
        pdf=_from_stats("beta", "pdf", a, b),
        support=(0.0, 1.0),
    )


def _poisson(lam: float) -> Discrete:
    return Discrete(
        cdf=lambda k: special.gammaincc(k + 1, lam),
        sf=lambda k: lower_gamma(k + 1, lam),
        pmf=_from_stats("poisson", "pmf", lam),
        support=(0, math.inf if lam else 0),
    )


def _binomial(n: int, p: float) -> Discrete:
    return Discrete(
        cdf=lambda k: special.betaincc(k + 1, n - k, p),
        sf=lambda k: special.betainc(k + 1, n - k, p),
        pmf=_from_stats("binom", "pmf", n, p),
        support=(n if p == 1 else 0, n if p else 0),
    )


_FAMILIES: dict[str, Callable[..., Curves | Discrete]] = {
    "normal": _normal,
    "exponential": _exponential,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "beta": _beta,
    "poisson": _poisson,
    "binomial": _binomial,
}


def named_law(name: str, parameters: dict[str, Any], n: int) -> Law[Any]:
    family = _FAMILIES[name](**parameters)
    return Continuous(family, n) if isinstance(family, Curves) else family
