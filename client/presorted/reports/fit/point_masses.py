"""A test of whether each point mass has its share of the rows, at exactly its value.

The other tests see only on which side of a few edges a row lies, so rows that miss a light mass, or
that fall into the gap beside one, move no other statistic. Too many rows at a value do show there.
"""

import threading
from typing import Any

import numpy as np
from scipy import special

from presorted.reports.fit.measurement import Measurement, NotApplicable
from presorted_worker.distributions.law import Law, Values

_SLACK = 1e-12  # The share of a mass may be off by this much of itself.


class PointMassCounts:
    """The rows at each point mass of a law. The statistic is the count at the emptiest."""

    def __init__(self, law: Law[Any]) -> None:
        self._values, self._shares = law.point_masses
        self._counts = np.zeros(len(self._values), np.int64)
        self._rows = 0
        self._lock = threading.Lock()

    def see(self, rank: int, values: Values) -> None:
        self.see_ranges(values, values)

    def see_ranges(self, least: Values, most: Values) -> None:
        """Count draws that lie from `least` to `most`, each for every mass that it may be.

        Each array ascends by itself, since the count of ranges that hold a value needs no pairs.
        """
        counts = least.searchsorted(self._values, "right") - most.searchsorted(self._values)
        with self._lock:
            self._counts += counts
            self._rows += len(least)

    def measure(self) -> Measurement:
        counts, rows = self._counts, self._rows
        if not (rows and len(counts)):
            raise NotApplicable("no row can lie at a point mass")
        shares = self._shares * (1 - _SLACK)
        this_few = np.where(counts < rows, special.betaincc(counts + 1, rows - counts, shares), 1.0)
        worst = int(this_few.argmin())
        value, expected = float(self._values[worst]), rows * shares[worst]
        return Measurement(
            int(counts[worst]),
            min(1.0, len(counts) * float(this_few[worst])),
            note=f"{expected:,.1f} rows expected at exactly {value!r}",
        )
