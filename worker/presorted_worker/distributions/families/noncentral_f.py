"""The noncentral F law integrates its density, since SciPy's functions lose far tails."""

import math

import numpy as np
from scipy import special

from presorted_worker.distributions.numerics import integration
from presorted_worker.distributions.numerics.continuous import Curves, from_parameters
from presorted_worker.distributions.numerics.density_curves import curves_of
from presorted_worker.sampling.compiled import Floats


@from_parameters
def noncentral_f(dfnum: float, dfden: float, nonc: float) -> Curves:
    """Return a multiple of the odds y of Beta(a + J, b), where J is Poisson(nonc / 2)."""
    a, b, mean = dfnum / 2, dfden / 2, nonc / 2
    reach = 13 * math.sqrt(mean) + 30 if mean else 0
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach) + 1)
    first, j = counts[0], counts[:-1]
    # These are the logs of the terms' constants. Ratios keep the rounding of lgamma out of them.
    logs = np.append(0.0, np.cumsum(np.log(mean / (j + 1) * (a + b + j) / (a + j))))
    logs += (
        special.xlogy(first, mean) - mean - math.lgamma(first + 1) - special.betaln(a + first, b)
    )

    def density(y: Floats) -> Floats:
        log_share, rest = -np.log1p(1 / y), -b * np.log1p(y) - np.log(y)
        total = np.zeros(y.shape)
        for count, log in zip(counts.tolist(), logs.tolist(), strict=True):
            total += np.exp(log + (a + count) * log_share + rest)
        return total

    anchors = integration.spaced(0.0, math.inf, [(a + mean) / b])
    return curves_of(density, anchors, lambda _: True).stretched(0.0, b / a)
