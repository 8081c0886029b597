"""The beta family includes the power law, which is Beta(a, 1)."""

import numpy as np

from presorted_worker.distributions.numerics.continuous import Curves, from_parameters
from presorted_worker.distributions.numerics.incomplete_gamma_beta import beta_quantile, beta_tail
from presorted_worker.distributions.numerics.lazy_stats import from_stats


def beta_curves(a: float, b: float) -> Curves:
    return Curves(
        ppf=lambda p: beta_quantile(a, b, p, False),
        isf=lambda q: beta_quantile(a, b, q, True),
        cdf=lambda x: beta_tail(a, b, x, False),
        sf=lambda x: beta_tail(a, b, x, True),
        pdf=from_stats("beta", "pdf", a, b),
        support=(0.0, 1.0),
    )


beta = from_parameters(beta_curves)


@from_parameters
def power(a: float) -> Curves:
    return Curves(
        ppf=lambda p: p ** (1 / a),
        isf=lambda q: np.exp(np.log1p(-q) / a),
        cdf=lambda x: x**a,
        sf=lambda x: -np.expm1(a * np.log(x)),
        pdf=lambda x: a * x ** (a - 1),
        support=(0.0, 1.0),
    )
