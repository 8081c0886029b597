"""The ends of runs, where a run is all the rows of a table that have one key."""

import math

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.distributions.ranks import rows_below
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.spec.job import Sample


def without_outer_runs(keys: Values) -> slice:
    """Return all but the first and the last run of consecutive rows, as those two may be cut."""
    starts = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return slice(int(starts[0]), int(starts[-1])) if len(starts) else slice(0, 0)


class KeyRuns:
    """The finder of where the runs of a sample's keys begin and end. Its ranks ascend."""

    def __init__(self, table: Sample) -> None:
        self._sample = Sample(
            n=table.n, distribution=table.distribution, method=table.method, seed=table.seed
        )
        self._sampler = Sampler(self._sample)
        self._last_found = range(0)

    def keys(self, start: int, stop: int) -> Values:
        return self._sampler.read(start, stop).view(self._sampler.law.dtype)

    def around(self, rank: int, origin: int, keys: Values) -> range:
        """Return the run that holds a rank, given the keys from `origin` on.

        An end that those keys do not show is found by a descent of the tree.
        """
        known = self._last_found
        if rank in known:
            return known
        if self._sample.unique:
            return range(rank, rank + 1)
        key = keys[rank - origin]
        start = origin + int(keys.searchsorted(key, "left"))
        stop = origin + int(keys.searchsorted(key, "right"))
        if start == origin and start not in (0, known.stop):
            start = rows_below(self._sample, key.item())
        if stop == origin + len(keys) and stop not in (self._sample.n, known.start):
            above = math.nextafter(key, math.inf) if keys.dtype.kind == "f" else key.item() + 1
            stop = rows_below(self._sample, above)
        run = range(start, stop)
        self._last_found = run
        return run

    def holding(self, rank: int) -> range:
        """Return the run that holds a rank."""
        return self.around(rank, rank, self.keys(rank, rank + 1))
