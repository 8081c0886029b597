"""These laws integrate their densities, since their closed forms and SciPy's lose far tails."""

import math

import numpy as np

from presorted_worker.distributions.numerics import integration
from presorted_worker.distributions.numerics.continuous import Curves, from_parameters
from presorted_worker.distributions.numerics.density_curves import curves_of
from presorted_worker.sampling.compiled import Floats


@from_parameters
def vonmises(mu: float, kappa: float) -> Curves:
    """Return the law wrapped onto the turn from -pi to pi, as NumPy has it."""
    centre = math.atan2(math.sin(mu), math.cos(mu)) if abs(mu) > math.pi else mu

    def density(x: Floats) -> Floats:
        return np.exp(-2 * kappa * np.sin((x - centre) / 2) ** 2)

    return curves_of(density, integration.spaced(-math.pi, math.pi, [centre]), lambda _: True)


@from_parameters
def wald(mean: float, scale: float) -> Curves:
    def density(z: Floats) -> Floats:
        return np.exp(-scale / mean * (z - 1) / (2 * z) * (z - 1) - 1.5 * np.log(z))

    return curves_of(density, [0.0, 1.0, math.inf], lambda _: True).stretched(0.0, mean)
