"""`scipy.stats` takes a second to import, so a family loads it only when it needs a density."""

import importlib

import numpy as np

from presorted_worker.distributions.numerics.continuous import Function
from presorted_worker.sampling.compiled import Floats


def from_stats(family: str, function: str, *parameters: float | Floats) -> Function:
    def call(x: Floats) -> Floats:
        stats = importlib.import_module("scipy.stats")
        x = np.where((x > 0) & (x < 1e-300), 1e-300, x)  # a pole would overflow, which SciPy raises
        return np.asarray(getattr(getattr(stats, family), function)(x, *parameters))

    return call
