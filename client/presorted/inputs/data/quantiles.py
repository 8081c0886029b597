"""Exact order statistics in bounded memory, with or without weights."""

from collections.abc import Iterator, Mapping
from typing import IO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from presorted.inputs.files.finding import no_room
from presorted_worker.array_types import Floats, Words

Integers: TypeAlias = NDArray[np.int64]

RUN = 2**20  # values held in memory

_EVEN_STEPS = 1000
_TAIL_GROWTH = 1.1  # Each kept rank is this many times the last, counted from the nearer end.
_SIGN = np.uint64(2**63)


def table_ranks(count: int) -> Integers:
    """Return the ranks to keep, evenly spaced but closer towards both ends.

    If there are few, all are kept.
    """
    last = count - 1
    tail = [0]
    step = 1
    while step < last / _EVEN_STEPS:
        tail.append(tail[-1] + step)
        step = max(1, int(tail[-1] * (_TAIL_GROWTH - 1)))
    even = (last * index // _EVEN_STEPS for index in range(_EVEN_STEPS + 1))
    return np.array(sorted({*even, *tail, *(last - rank for rank in tail)}), np.int64)


def _keys(values: Floats) -> Words:
    """Return integers that sort as the floats do."""
    bits = (values + 0.0).view(np.uint64)  # Adding zero turns -0.0 into 0.0.
    return bits ^ ((bits.view(np.int64) >> 63).view(np.uint64) | _SIGN)


class SortedRuns:
    """More values than fit in memory, kept as sorted runs of their keys in a temporary file.

    A value is found four bits at a time, from the top, by counting the keys below 16 candidates.
    """

    def __init__(self, spill: IO[bytes]) -> None:
        self.count = 0
        self._spill = spill
        self._run = np.empty(RUN, np.uint64)
        self._filled = 0

    def add(self, values: Floats) -> None:
        keys = _keys(values)
        self.count += len(keys)
        while len(keys):
            room = RUN - self._filled
            taken, keys = keys[:room], keys[room:]
            self._run[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            if self._filled == RUN:
                self._run.sort()
                try:
                    self._spill.write(self._run.data)
                except OSError as error:
                    raise no_room(error) from None
                self._filled = 0

    def _runs(self) -> Iterator[Words]:
        yield self._run[: self._filled]
        self._spill.seek(0)
        while run := self._spill.read(8 * RUN):
            yield np.frombuffer(run, np.uint64)

    def _count_below(self, keys: Words) -> Integers:
        below = np.zeros(keys.shape, np.int64)
        for run in self._runs():
            below += run.searchsorted(keys)
        return below

    def below(self, values: Floats) -> Integers:
        """Count the values that are less than each of these."""
        self._run[: self._filled].sort()
        return self._count_below(_keys(values))

    def select(self, ranks: Integers) -> Floats:
        """Return the values with these ranks, counted from 0."""
        self._run[: self._filled].sort()
        keys = self._run[ranks] if self.count < RUN else self._search(ranks)
        return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(np.float64)

    def _search(self, ranks: Integers) -> Words:
        keys: Words = np.zeros(len(ranks), np.uint64)
        for shift in range(60, -1, -4):
            candidates = keys[:, None] | (np.arange(16, dtype=np.uint64) << np.uint64(shift))
            below = self._count_below(candidates)
            keys = candidates[np.arange(len(ranks)), (below <= ranks[:, None]).sum(axis=1) - 1]
        return keys


class WeightedValues:
    """Values that answer as `SortedRuns` would if each were repeated by its weight."""

    def __init__(self, totals: Mapping[float, float]) -> None:
        values = sorted(totals)
        weights = np.array([totals[value] for value in values])
        # Weights that are not counts are scaled until they are.
        if (weights % 1).any() or weights.sum() > 2**53:
            weights = weights / weights.max()
            weights = np.maximum(np.rint(weights * (1e12 / weights.sum())), weights > 0)
        self._values: Floats = np.array(values) + 0.0
        self._ends: Integers = np.append(0, weights.astype(np.int64).cumsum())
        self.count = int(self._ends[-1])

    def step(self) -> int:
        """Return the greatest whole number that divides the distance between any two values."""
        return int(np.gcd.reduce(np.diff(self._values).astype(np.int64)))

    def below(self, values: Floats) -> Integers:
        return self._ends[self._values.searchsorted(values)]

    def select(self, ranks: Integers) -> Floats:
        return self._values[self._ends.searchsorted(ranks, "right") - 1]
