"""NumPy's negative binomial and logarithmic series laws are SciPy's `nbinom` and `logser`."""

from typing import Any

from presorted_worker.distributions.families.uniform_histogram_choice import Choice
from presorted_worker.distributions.law import Law
from presorted_worker.distributions.scipy_stats.any_family import stand_in
from presorted_worker.spec.distribution import Distribution


def negative_binomial(distribution: Distribution, n: int) -> Law[Any]:
    return stand_in("nbinom", n, *distribution.parameters.values())


def logseries(distribution: Distribution, n: int) -> Law[Any]:
    p = distribution.parameters["p"]
    return stand_in("logser", n, p) if p else Choice([1])
