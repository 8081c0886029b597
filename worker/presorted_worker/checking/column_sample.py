"""A sample of a dataset's columns as NumPy arrays and plain values, so that plots need no Arrow."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.checking.column_draws import ColumnDraws
from presorted_worker.columns.arrays import picked_rows, to_numpy
from presorted_worker.columns.expressions.conversions import as_floats
from presorted_worker.columns.key_runs import without_outer_runs
from presorted_worker.columns.sampler import Interval
from presorted_worker.dataset.index import Index, read_sample
from presorted_worker.spec.times import DAY


@dataclass(frozen=True)
class ColumnSample:
    """The cells of one column at some ranks of a dataset, with the keys of those rows."""

    ranks: Values
    _keys: pa.Array
    _cells: pa.Array

    def __len__(self) -> int:
        return len(self._cells)

    @property
    def type_name(self) -> str:
        """The column's type, as Arrow names it."""
        return str(self._cells.type)

    @property
    def has_times(self) -> bool:
        """Whether the cells are timestamps or dates."""
        return bool(pa.types.is_temporal(self._cells.type))

    @property
    def nulls(self) -> int:
        return int(self._cells.null_count)

    def take(self, rows: Values) -> "ColumnSample":
        """Return the rows at these places in the sample."""
        keys = picked_rows(self._keys, rows)
        cells = picked_rows(self._cells, rows)
        return ColumnSample(self.ranks[rows], keys, cells)

    def without_nulls(self) -> "ColumnSample":
        return self.take(np.flatnonzero(to_numpy(self._cells.is_valid())))

    def whole_runs(self) -> "ColumnSample":
        """Return the rows of those runs of equal keys that surely lie wholly in the sample."""
        keys = to_numpy(self._keys)
        kept = np.zeros(len(self), bool)
        gaps = (np.flatnonzero(np.diff(self.ranks) > 1) + 1).tolist()
        for start, stop in pairwise([0, *gaps, len(self)]):
            kept[start:stop][without_outer_runs(keys[start:stop])] = True
        return self.take(np.flatnonzero(kept))

    def worked_back(self, draws: ColumnDraws) -> Interval:
        """Return the range of draws that each cell but the nulls stands for."""
        return draws.worked_back(self._cells, self._keys)

    def first(self, count: int) -> list[Any]:
        """Return the first cells as Python's values."""
        return list(self._cells[:count].to_pylist())

    def count_distinct(self) -> int:
        return len(self._cells.unique())

    def labels(self) -> tuple[list[str], Values]:
        """Return the distinct cells as text, and each cell's place among them. Drop nulls first."""
        coded = self._cells.dictionary_encode()
        return coded.dictionary.cast("string").to_pylist(), to_numpy(coded.indices)

    def numbers(self) -> Values:
        """Return the cells as 64-bit numbers, with times in microseconds. Drop nulls first."""
        cells = self._cells
        if pa.types.is_date(cells.type):
            return to_numpy(cells).astype(np.int64) * DAY
        if pa.types.is_timestamp(cells.type) or pa.types.is_integer(cells.type):
            values = to_numpy(cells)
            return values.astype(f"{values.dtype.kind}8")
        return as_floats(cells)


def sample_columns(index: Index, count: int) -> list[ColumnSample]:
    """Read a sample of the key and then of so many other columns, all at the same ranks."""
    sample = read_sample(index, count)
    keys = sample.columns[0]
    return [ColumnSample(sample.ranks, keys, cells) for cells in sample.columns]
