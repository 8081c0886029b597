"""A sample of a dataset's columns as NumPy arrays and plain values, so that plots need no Arrow."""

from collections.abc import Iterator, Sequence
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
from presorted_worker.dataset.index import Index
from presorted_worker.spec.columns import KEY_BYTES
from presorted_worker.spec.times import DAY

# A sample has at most so many rows, and so many bytes.
_SAMPLE_ROWS = 200_000
_SAMPLE_BYTES = 2**26
# It is taken at up to so many places, and at fewer if their row groups hold over so many bytes.
_PLACES = 64
_READ_BYTES = 2**30
_MIN_PLACES = 8
_GROUPS_A_PLACE = 16  # Small row groups are read together, up to so many.


def as_numbers(cells: pa.Array) -> Values:
    """Return cells as 64-bit numbers, with times in microseconds. Drop nulls first."""
    if pa.types.is_date(cells.type):
        return to_numpy(cells).astype(np.int64) * DAY
    if pa.types.is_timestamp(cells.type) or pa.types.is_integer(cells.type):
        values = to_numpy(cells)
        return values.astype(f"{values.dtype.kind}8")
    return as_floats(cells)


@dataclass(frozen=True)
class ColumnSample:
    """The cells of one column at some ranks of a dataset, with the keys of those rows."""

    ranks: Values
    stretches: Sequence[range]  # the ranks that were read, of which these rows are a fair share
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
        return ColumnSample(self.ranks[rows], self.stretches, keys, cells)

    def without_nulls(self) -> "ColumnSample":
        return self.take(np.flatnonzero(to_numpy(self._cells.is_valid())))

    def whole_runs(self) -> "ColumnSample":
        """Return the rows of those runs of equal keys that surely were read whole."""
        keys = to_numpy(self._keys)
        kept = np.zeros(len(self), bool)
        starts = self.ranks.searchsorted([each.start for each in self.stretches]).tolist()
        for start, stop in pairwise([*starts, len(self)]):
            kept[start:stop][without_outer_runs(keys[start:stop])] = True
        return self.take(np.flatnonzero(kept))

    def worked_back(self, draws: ColumnDraws) -> Interval:
        """Return the range of draws that each cell but the nulls stands for."""
        return draws.worked_back(self._cells, self._keys)

    def key_counts(self) -> tuple[Values, Values]:
        """Return the distinct keys as they are stored, and the count of each."""
        return np.unique(to_numpy(self._keys), return_counts=True)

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
        return as_numbers(self._cells)

    def after_key(self) -> Values | None:
        """Return how far each time is after a key that is one. A date counts from the key's day."""
        if not (self.has_times and pa.types.is_timestamp(self._keys.type)):
            return None
        keys = as_numbers(self._keys)
        if pa.types.is_date(self._cells.type):
            keys -= keys % DAY
        distances: Values = self.numbers() - keys
        return distances


def _row_bytes(index: Index, names: Sequence[str]) -> int:
    """Return the most bytes that the key and these columns take in a row."""
    terms = index.spec.terms
    return KEY_BYTES + sum(terms[name].type.width.greatest for name in names if name in terms)


def spread_stretches(
    index: Index, names: Sequence[str], within: range, least: int = 1
) -> list[range]:
    """Return the ranks to read of these columns: all, or row groups from the first to the last.

    Where row groups are small, a stretch has several, so as to hold `least` rows.
    """
    group = index.spec.rows_per_group
    fitting = _READ_BYTES // (group * _row_bytes(index, names))
    places = min(max(fitting, _MIN_PLACES), _PLACES)
    parts = index.layout.part_at(within[-1]) - index.layout.part_at(within[0]) + 1
    if parts <= places and len(within) <= places * group:
        return [within]
    # Even steps could keep time with a cycle in the rows.
    shares = (np.arange(places) + np.random.default_rng(0).uniform(0.2, 0.8, places)) / places
    inner = [within[int(share * len(within))] for share in shares[1:-1]]
    stretches: list[range] = []
    for rank in (within[0], *inner, within[-1]):
        held = index.group_around(rank)
        length = min(max(least, len(held)), _GROUPS_A_PLACE * len(held))
        stop = min(held.start + length, within.stop)
        start = max(min(held.start, stop - length), within.start)
        if stretches and start < stretches[-1].stop:
            earlier = stretches.pop()
            start, stop = earlier.start, max(stop, earlier.stop)
        stretches.append(range(start, stop))
    return stretches


def read_stretch(
    index: Index, names: Sequence[str], stretch: range
) -> Iterator[tuple[range, pa.RecordBatch]]:
    """Yield the ranks and the rows of each row group, with the key and these columns."""
    places = sorted({0, *map(index.schema.get_field_index, names)})
    start = stretch.start
    for batch in index.batches(start, stretch.stop, places):
        yield range(start, start + len(batch)), batch
        start += len(batch)


def sample_columns(index: Index, names: Sequence[str]) -> list[ColumnSample]:
    """Read a sample of the key and then of these columns, all at the same ranks."""
    stretches = spread_stretches(index, names, range(index.n))
    wanted = min(_SAMPLE_ROWS, _SAMPLE_BYTES // _row_bytes(index, names))
    random = np.random.default_rng(0)
    ranks = []
    pieces = []
    for stretch in stretches:
        quota = min(max(wanted // len(stretches), 1), len(stretch))
        chosen = stretch.start + np.sort(random.choice(len(stretch), quota, replace=False))
        ranks.append(chosen)
        for held, batch in read_stretch(index, names, stretch):
            first, stop = chosen.searchsorted([held.start, held.stop])
            rows = chosen[first:stop] - held.start
            pieces.append([picked_rows(batch[name], rows) for name in (index.spec.column, *names)])
    columns = [pa.concat_arrays(each) for each in zip(*pieces, strict=True)]
    all_ranks = np.concatenate(ranks)
    return [ColumnSample(all_ranks, stretches, columns[0], cells) for cells in columns]
