"""Exact order statistics of more values than fit in memory.

Sorted runs go to a temporary file, as integers that sort like the floats. Each wanted value is
then found one byte at a time, from the top, by counting the keys below its 256 candidates.
"""

from collections.abc import Iterator
from typing import IO, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Keys: TypeAlias = NDArray[np.uint64]
Ranks: TypeAlias = NDArray[np.int64]

RUN = 2**20  # values held in memory
EVEN_STEPS = 1000
TAIL_GROWTH = 1.1  # from one kept rank to the next, counted from the nearer end

_SIGN = np.uint64(2**63)


def table_ranks(count: int) -> Ranks:
    """The ranks to keep: evenly spaced, and closer towards both ends. All, if there are few."""
    last = count - 1
    tail = [0]
    while (step := max(1, int(tail[-1] * (TAIL_GROWTH - 1)))) < last / EVEN_STEPS:
        tail.append(tail[-1] + step)
    even = (last * index // EVEN_STEPS for index in range(EVEN_STEPS + 1))
    return np.array(sorted({*even, *tail, *(last - rank for rank in tail)}), np.int64)


class OrderStatistics:
    def __init__(self, spill: IO[bytes]) -> None:
        self.count = 0
        self._spill = spill
        self._run, self._filled = np.empty(RUN, np.uint64), 0

    def add(self, values: Floats) -> None:
        bits = (values + 0.0).view(np.uint64)  # no negative zero
        keys = np.where(bits & _SIGN, ~bits, bits | _SIGN)
        self.count += len(keys)
        while len(keys):
            taken, keys = keys[: RUN - self._filled], keys[RUN - self._filled :]
            self._run[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            if self._filled == RUN:
                self._run.sort()
                self._spill.write(self._run.data)
                self._filled = 0

    def _runs(self) -> Iterator[Keys]:
        yield self._run[: self._filled]
        self._spill.seek(0)
        while run := self._spill.read(8 * RUN):
            yield np.frombuffer(run, np.uint64)

    def select(self, ranks: Ranks) -> Floats:
        """The values with these ranks, counted from 0."""
        self._run[: self._filled].sort()
        keys = self._run[ranks] if self.count < RUN else self._search(ranks)
        return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(np.float64)

    def _search(self, ranks: Ranks) -> Keys:
        keys: Keys = np.zeros(len(ranks), np.uint64)
        for shift in range(56, -1, -8):
            candidates = keys[:, None] | (np.arange(256, dtype=np.uint64) << np.uint64(shift))
            below = np.zeros(candidates.shape, np.int64)
            for run in self._runs():
                below += run.searchsorted(candidates)
            keys = candidates[np.arange(len(ranks)), (below <= ranks[:, None]).sum(axis=1) - 1]
        return keys
