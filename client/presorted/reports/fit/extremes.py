"""This test asks whether the least or the greatest row is as far out as it should be.

The probability beyond it is Beta(1, n). A tail cut at a few dozen rows moves no other statistic.
"""

import math
from typing import Any

from presorted.reports.fit.measurement import Measurement
from presorted.reports.probability_ranges import lower_levels, upper_levels
from presorted_worker.distributions.law import Law, Values
from presorted_worker.spec.distribution import Distribution

_SCIPY_NOISE = 1e-15  # Some families take a tail as 1 minus the rest.
_SHARP = 0.01  # The test is conservative if more rows are expected on the extreme value itself.


def measure_extreme(
    law: Law[Any], form: Distribution, n: int, bounds: Values, *, upper: bool
) -> Measurement:
    """Measure the extreme of n draws, which lies from the first of `bounds` to the last.

    The statistic is the count of rows expected beyond it, which averages 1.
    """

    def log_chance_of_none(share: float) -> float:
        return n * math.log1p(-share) if share < 1 else -math.inf

    outer, inner = (upper_levels if upper else lower_levels)(law, bounds)
    beyond, through = max(0.0, float(outer.min())), max(0.0, float(inner.max()))
    if not (law.support[0] <= bounds.item(-1) and bounds.item(0) <= law.support[1]):
        return Measurement(n * beyond, 0.0, note="outside the distribution's support")
    noise = _SCIPY_NOISE if form.uses_scipy else 0.0
    this_near = math.exp(log_chance_of_none(beyond))
    this_far = -math.expm1(log_chance_of_none(max(through, noise)))
    note = "conservative: the values are discrete" if n * (through - beyond) > _SHARP else ""
    return Measurement(n * beyond, min(1.0, 2 * this_near, 2 * this_far), note=note)


class Extreme:
    def __init__(self, law: Law[Any], form: Distribution, n: int, *, upper: bool) -> None:
        self._law, self._form, self._n, self._upper = law, form, n, upper
        self._row: Values

    def see(self, rank: int, values: Values) -> None:
        if self._upper and rank + len(values) == self._n:
            self._row = values[-1:].copy()
        elif not self._upper and rank == 0:
            self._row = values[:1].copy()

    def measure(self) -> Measurement:
        return measure_extreme(self._law, self._form, self._n, self._row, upper=self._upper)
