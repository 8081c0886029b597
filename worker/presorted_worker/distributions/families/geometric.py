"""The geometric law counts the trials up to the first success."""

import math

import numpy as np
from scipy import special

from presorted_worker.distributions.numerics.continuous import from_parameters
from presorted_worker.distributions.numerics.discrete import Discrete
from presorted_worker.distributions.numerics.step_table import Crowded


@from_parameters
def geometric(p: float) -> Discrete:
    return Discrete(
        cdf=lambda k: -np.expm1(special.xlog1py(k, -p)),
        sf=lambda k: np.exp(special.xlog1py(k, -p)),
        pmf=lambda k: np.where(k >= 1, p * np.exp(special.xlog1py(k - 1, -p)), 0.0),
        support=(1, math.inf if p < 1 else 1),
        crowded=Crowded.TRUST,
    )
