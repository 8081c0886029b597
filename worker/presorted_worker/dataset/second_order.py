"""This module checks that a `sorted` column is in order within each run of equal keys."""

import threading
from typing import Any

import numpy as np

from presorted_worker.columns.arrays import to_numpy
from presorted_worker.dataset.arrow.rows import keys_of
from presorted_worker.dataset.check_and_repair import Fault
from presorted_worker.dataset.parquet.footer import BadPart
from presorted_worker.dataset.parquet.stored_layout import StoredLayout
from presorted_worker.distributions.law import Values
from presorted_worker.spec.columns import sorted_column
from presorted_worker.spec.errors import quoted
from presorted_worker.spec.job import Spec


class SecondOrder:
    """This takes row groups from any thread and in any order. A table may have no such column."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._name = spec, sorted_column(spec.with_columns)
        self._lock = threading.Lock()
        # A seam goes by the rank after it. The row on one side waits here for that on the other.
        self._waiting: dict[int, tuple[Any, Any]] = {}
        self._bad_seams: list[int] = []

    def _reason(self, rank: int) -> str:
        return f"the column {quoted(self._name)} is out of order at rank {rank:,}"

    def _disorder(self, keys: Values, values: Values) -> Values:
        """Return the index of each row that may not follow the one before it."""
        falls = values[1:] > values[:-1] if self._spec.descending else values[1:] < values[:-1]
        return np.flatnonzero(falls & (keys[1:] == keys[:-1])) + 1

    def see(self, rank: int, batch: Any) -> None:
        """Raise `BadPart` if a row group is out of order, and check the seams at its ends."""
        if self._name is None:
            return
        keys, values = keys_of(batch), to_numpy(batch.column(self._name))
        if len(wrong := self._disorder(keys, values)):
            raise BadPart(self._reason(rank + int(wrong[0])))
        self._meet(rank, (keys[0], values[0]), is_after=True)
        self._meet(rank + len(batch), (keys[-1], values[-1]), is_after=False)

    def _meet(self, seam: int, row: tuple[Any, Any], *, is_after: bool) -> None:
        with self._lock:
            if (other := self._waiting.pop(seam, None)) is None:
                self._waiting[seam] = row
                return
            pair = (other, row) if is_after else (row, other)
            if len(self._disorder(*map(np.array, zip(*pair, strict=True)))):
                self._bad_seams.append(seam)

    def faults(self, layout: StoredLayout) -> list[Fault]:
        """Return a fault for the part on each side of every seam that is out of order."""
        return [
            Fault(layout.path(part), self._reason(seam))
            for seam in sorted(self._bad_seams)
            for part in sorted({layout.part_at(seam - 1), layout.part_at(seam)})
        ]
