"""The families that carry NumPy's names, from `scipy.special`.

`scipy.stats` takes a second longer to import, so it is loaded only for the rarely needed masses.
"""

import importlib
import math

import numpy as np
from scipy import special

from presorted_worker.distributions.continuous import POSITIVE, Curves, Function, from_parameters
from presorted_worker.distributions.discrete import Discrete
from presorted_worker.distributions.gamma_beta import (
    STIRLING,
    beta_quantile,
    beta_tail,
    binomial_tail,
    gamma_quantile,
    gamma_tail,
    poisson_mass,
)
from presorted_worker.sampling.compiled import Floats


def from_stats(family: str, function: str, *parameters: float | Floats) -> Function:
    def call(x: Floats) -> Floats:
        stats = importlib.import_module("scipy.stats")
        x = np.where((x > 0) & (x < 1e-300), 1e-300, x)  # a pole would overflow, which SciPy raises
        return np.asarray(getattr(getattr(stats, family), function)(x, *parameters))

    return call


def _standard_normal(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _normal(loc: float, scale: float) -> Curves:
    return Curves(
        ppf=lambda p: loc + scale * special.ndtri(p),
        isf=lambda q: loc - scale * special.ndtri(q),
        cdf=lambda x: special.ndtr((x - loc) / scale),
        sf=lambda x: special.ndtr((loc - x) / scale),
        pdf=lambda x: _standard_normal((x - loc) / scale) / scale,
        logpdf=lambda x: -(((x - loc) / scale) ** 2) / 2 - math.log(scale * math.sqrt(math.tau)),
    )


def _exponential(scale: float) -> Curves:
    return Curves(
        ppf=lambda p: -scale * np.log1p(-p),
        isf=lambda q: -scale * np.log(q),
        cdf=lambda x: -np.expm1(-x / scale),
        sf=lambda x: np.exp(-x / scale),
        pdf=lambda x: np.exp(-x / scale) / scale,
        logpdf=lambda x: -x / scale - math.log(scale),
        support=POSITIVE,
    )


def _lognormal(mean: float, sigma: float) -> Curves:
    normal = _normal(mean, sigma)
    logpdf = normal.logpdf
    assert logpdf is not None
    return Curves(
        ppf=lambda p: np.exp(normal.ppf(p)),
        isf=lambda q: np.exp(normal.isf(q)),
        cdf=lambda x: normal.cdf(np.log(x)),
        sf=lambda x: normal.sf(np.log(x)),
        pdf=lambda x: np.where(x > 0, normal.pdf(np.log(x)) / x, 0.0),
        logpdf=lambda x: np.where(x > 0, logpdf(np.log(x)) - np.log(x), -np.inf),
        support=POSITIVE,
    )


def gamma_curves(shape: float, scale: float) -> Curves:
    def logpdf(x: Floats) -> Floats:
        z, mode = x / scale, shape - 1
        if mode < STIRLING:
            return np.asarray(special.xlogy(mode, z) - z - math.lgamma(shape) - math.log(scale))
        excess = (z - mode) / mode  # the terms above would cancel
        peak = math.log(math.tau * mode) / 2 + 1 / (12 * mode) + math.log(scale)
        return np.asarray(mode * (np.log1p(excess) - excess) - peak)

    return Curves(
        ppf=lambda p: scale * gamma_quantile(shape, p, False),
        isf=lambda q: scale * gamma_quantile(shape, q, True),
        cdf=lambda x: gamma_tail(shape, x / scale, False),
        sf=lambda x: gamma_tail(shape, x / scale, True),
        pdf=lambda x: np.exp(logpdf(x)),
        logpdf=logpdf,
        support=POSITIVE,
    )


def beta_curves(a: float, b: float) -> Curves:
    return Curves(
        ppf=lambda p: beta_quantile(a, b, p, False),
        isf=lambda q: beta_quantile(a, b, q, True),
        cdf=lambda x: beta_tail(a, b, x, False),
        sf=lambda x: beta_tail(a, b, x, True),
        pdf=from_stats("beta", "pdf", a, b),
        support=(0.0, 1.0),
    )


def _poisson(lam: float) -> Discrete:
    return Discrete(
        cdf=lambda k: gamma_tail(k + 1, lam, True),
        sf=lambda k: gamma_tail(k + 1, lam, False),
        pmf=lambda k: poisson_mass(k, lam),
        support=(0, math.inf if lam else 0),
    )


def _binomial(n: int, p: float) -> Discrete:
    return Discrete(
        cdf=lambda k: binomial_tail(n, p, k, False),
        sf=lambda k: binomial_tail(n, p, k, True),
        pmf=from_stats("binom", "pmf", n, p),
        support=(n if p == 1 else 0, n if p else 0),
    )


normal = from_parameters(_normal)
exponential = from_parameters(_exponential)
lognormal = from_parameters(_lognormal)
gamma = from_parameters(gamma_curves)
chisquare = from_parameters(lambda df: gamma_curves(df / 2, 2.0))
beta = from_parameters(beta_curves)
poisson = from_parameters(_poisson)
binomial = from_parameters(_binomial)
