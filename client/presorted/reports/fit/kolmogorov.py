"""This test finds the exact Kolmogorov-Smirnov statistic from the CDF at one row in 1,000 or so.

The rows are sorted and the CDF is monotone, so its values at the two ends of a stretch bound the
distance on every row between. Only stretches that could beat the greatest distance so far are
looked into.
"""

import math
import threading
from typing import Any

import numpy as np
from scipy import special

from presorted.reports.fit.measurement import Measurement
from presorted.reports.probability_ranges import coarseness, lower_levels
from presorted_worker.distributions.law import Law, Values

_STRIDES = (1024, 32, 1)  # So many rows lie between the probes of each round.
# Beyond this, the corrected limit is within 3e-5, and it saves importing scipy.stats.
_EXACT_ROWS = 1000
_SPARSE = 10_000  # With this many keys to a row, unique keys are as good as independent.
_SHARP = 0.01  # This blur of sqrt(n) D moves no p-value by more than 0.01.


def chance_beyond(distance: float, n: int) -> float:
    """Return P(D >= distance) for n independent draws from a continuous law."""
    if n <= _EXACT_ROWS:
        from scipy.stats import kstwo

        return float(kstwo.sf(distance, n))
    x = distance * math.sqrt(n)
    return float(special.kolmogorov(x + 1 / (6 * math.sqrt(n)) + (x - 1) / (4 * n)))


class KolmogorovSmirnov:
    def __init__(self, law: Law[Any], n: int) -> None:
        self._law, self._n = law, n
        # The greatest distance so far is counted in rows.
        self._greatest, self._lock = 0.0, threading.Lock()

    def see(self, rank: int, values: Values) -> None:
        starts, length = np.array([0]), len(values) - 1
        for stride in _STRIDES:
            offsets = np.arange(0, length + stride, stride)
            rows = np.minimum(starts[:, None] + offsets, len(values) - 1)
            under, through = (
                self._n * level.reshape(rows.shape)
                for level in lower_levels(self._law, values[rows.ravel()])
            )
            ranks = rank + rows
            found = float(np.maximum(ranks + 1 - through, under - ranks).max())
            with self._lock:
                greatest = self._greatest = max(self._greatest, found)
            bound = np.maximum(ranks[:, 1:] - through[:, :-1], under[:, 1:] - ranks[:, :-1] - 1)
            starts, length = rows[:, :-1][(bound > greatest) & (np.diff(rows) > 1)], stride
            if not len(starts):
                return

    def measure(self) -> Measurement:
        law, n, distance = self._law, self._n, self._greatest / self._n
        # Steps hide part of the distance: about 0.58 sqrt(step) of sqrt(n) D. Adding more than
        # that back keeps ties from passing for a fit that is too good.
        step, doubt = coarseness(law)
        blur = math.sqrt(step) + doubt * math.sqrt(n)
        if law.population is None or law.population >= _SPARSE * n:
            worse = chance_beyond(distance, n)
            better = 1 - chance_beyond(distance + blur / math.sqrt(n), n)
        else:  # This is the two-sample test of the keys drawn against the keys left out.
            left_out = (law.population - n) / law.population
            x, blur = distance * math.sqrt(n / left_out), 1 / math.sqrt(n * left_out)
            worse, better = float(special.kolmogorov(x)), 1 - float(special.kolmogorov(x + blur))
        note = "conservative: the values are discrete" if blur > _SHARP else ""
        return Measurement(distance, worse, better, note)
