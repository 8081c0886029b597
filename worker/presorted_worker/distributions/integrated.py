"""NumPy's families whose densities keep far tails that their closed forms, or SciPy's, lose."""

import math

import numpy as np
from scipy import special

from presorted_worker.distributions import panels
from presorted_worker.distributions.continuous import Curves, from_parameters
from presorted_worker.distributions.density import curves_of
from presorted_worker.sampling.compiled import Floats


@from_parameters
def vonmises(mu: float, kappa: float) -> Curves:
    """Return the law wrapped onto the turn from -pi to pi, as NumPy has it."""
    centre = math.atan2(math.sin(mu), math.cos(mu)) if abs(mu) > math.pi else mu

    def density(x: Floats) -> Floats:
        return np.exp(-2 * kappa * np.sin((x - centre) / 2) ** 2)

    return curves_of(density, panels.spaced(-math.pi, math.pi, [centre]), lambda _: True)


@from_parameters
def wald(mean: float, scale: float) -> Curves:
    def density(z: Floats) -> Floats:
        return np.exp(-scale / mean * (z - 1) / (2 * z) * (z - 1) - 1.5 * np.log(z))

    return curves_of(density, [0.0, 1.0, math.inf], lambda _: True).stretched(0.0, mean)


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

    anchors = panels.spaced(0.0, math.inf, [(a + mean) / b])
    return curves_of(density, anchors, lambda _: True).stretched(0.0, b / a)
