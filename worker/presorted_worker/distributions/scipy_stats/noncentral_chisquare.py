"""NumPy's noncentral chi-square law is SciPy's `ncx2`."""

from typing import Any

from presorted_worker.distributions.law import Law
from presorted_worker.distributions.scipy_stats.any_family import stand_in
from presorted_worker.spec.distribution import Distribution


def noncentral_chisquare(distribution: Distribution, n: int) -> Law[Any]:
    return stand_in("ncx2", n, *distribution.parameters.values())
