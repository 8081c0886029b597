"""A sequence has one right value at each rank, so this test compares every row with it."""

import numpy as np

from presorted.reports.fit.measurement import Measurement
from presorted_worker.distributions.families.sequence import Sequence
from presorted_worker.distributions.law import Values


class Exact:
    """The statistic is the count of rows that differ."""

    def __init__(self, sequence: Sequence, first_rank: int) -> None:
        self._sequence, self._first_rank, self._wrong = sequence, first_rank, list[int]()

    def see(self, rank: int, values: Values) -> None:
        expected = self._sequence.at(self._first_rank + rank + np.arange(len(values)))
        self._wrong.append(int(np.count_nonzero(values != expected)))

    def measure(self) -> Measurement:
        if wrong := sum(self._wrong):
            return Measurement(wrong, 0.0, note=f"rows that differ from the sequence: {wrong:,}")
        return Measurement(0, 1.0, note="every row is that of the sequence")
