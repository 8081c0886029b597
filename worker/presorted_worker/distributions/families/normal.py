"""The normal and lognormal laws come from SciPy's normal CDF and its inverse."""

import math

import numpy as np
from scipy import special

from presorted_worker.distributions.numerics.continuous import POSITIVE, Curves, from_parameters
from presorted_worker.sampling.compiled import Floats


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


normal = from_parameters(_normal)


@from_parameters
def lognormal(mean: float, sigma: float) -> Curves:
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
