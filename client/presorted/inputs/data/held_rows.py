"""An even sample of a table's rows, picked in one pass and with no seed.

The sample is the rows whose positions have the least hashes. So it does not depend on how the table
is cut into batches or files, and its first k rows are the sample of k.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from presorted.inputs.data.column_types import is_present
from presorted.inputs.files.text import PADDING
from presorted_worker.columns.arrays import Array, picked_rows, to_arrow, to_numpy

Priorities = NDArray[np.uint64]

_SHORT_TEXT = 64  # bytes of a cell that do not count as long text, as no number or time does


class Batch(NamedTuple):
    """Some rows of a table.

    Attributes:
        rows: How many they are.
        columns: The arrays, by name.
        untyped: The names of those that are cells of text, which have yet to show their type.
        is_padded: Whether those cells have yet to be trimmed.
    """

    rows: int
    columns: dict[str, Array]
    untyped: frozenset[str]
    is_padded: bool = False

    def take(self, rows: NDArray[Any]) -> "Batch":
        """Return some of the rows, which share no memory with the others."""
        indices = to_arrow(rows)
        columns = {}
        for name, column in self.columns.items():
            values = column.take(indices)
            if pa.types.is_dictionary(values.type):
                values = values.dictionary_decode()
            if self.is_padded and name in self.untyped:
                values = pc.utf8_trim(values, PADDING)
            columns[name] = values
        return Batch(len(rows), columns, self.untyped)


def hashes(positions: Priorities) -> Priorities:
    """Return SplitMix64's outputs at these positions. No two are equal."""
    bits = (positions + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _lengths(column: Array, rows: NDArray[Any]) -> NDArray[Any] | int:
    """Return the bytes of text in some rows of a column, without copying it."""
    if pa.types.is_dictionary(column.type) and len(column.dictionary):
        codes = picked_rows(column.indices, rows)
        present = is_present(codes)
        lengths = _lengths(column.dictionary, np.where(present, to_numpy(codes), 0))
        return np.where(present, lengths, 0)
    if column.type not in (pa.string(), pa.large_string()):
        return 0
    dtype = np.int32 if column.type == pa.string() else np.int64
    offsets = np.frombuffer(column.buffers()[1], dtype)[column.offset :]
    return offsets[1:][rows] - offsets[rows]  # type: ignore[no-any-return]


def _long_text(batch: Batch, rows: NDArray[Any]) -> NDArray[np.int64]:
    sizes = np.zeros(len(rows), np.int64)
    for column in batch.columns.values():
        sizes += np.maximum(_lengths(column, rows) - _SHORT_TEXT, 0)
    return sizes


def _joined(batches: list[Batch]) -> Batch:
    first = batches[0]
    columns = {
        name: pa.concat_arrays([batch.columns[name] for batch in batches]) for name in first.columns
    }
    return Batch(sum(batch.rows for batch in batches), columns, first.untyped)


class HeldRows:
    """The rows of least priority so far: up to `most`, with up to `most_bytes` of long text."""

    def __init__(self, most: int, most_bytes: int, priority: Callable[[Any], Priorities]) -> None:
        self._most = most
        self._most_bytes = most_bytes
        self._priority = priority
        self._limit = np.uint64(2**64 - 1)  # A row above this can no longer be among those held.
        self._priorities = np.empty(0, np.uint64)  # of the rows within the limit, in order
        self._sizes = np.empty(0, np.int64)
        # Files may differ in their types, so only batches that are alike are joined.
        self._pieces: dict[object, list[tuple[Priorities, Batch]]] = defaultdict(list)
        self._added_rows = 0  # since the rows above the limit were last let go
        self._added_bytes = 0

    def add(self, batch: Batch, rows: NDArray[Any], position: int) -> None:
        """Offer some rows of a batch. The first of them is at this position in the table."""
        priorities = self._priority(np.arange(position, position + len(rows), dtype=np.uint64))
        wanted = np.flatnonzero(priorities <= self._limit)
        if not len(wanted):
            return
        rows = rows[wanted]
        priorities = priorities[wanted]
        sizes = _long_text(batch, rows)
        self._lower_limit(priorities, sizes)
        kept = priorities <= self._limit
        piece = batch.take(rows[kept])
        kinds = (piece.untyped, *(column.type for column in piece.columns.values()))
        self._pieces[kinds].append((priorities[kept], piece))
        self._added_rows += piece.rows + 100  # A piece has a cost of its own.
        self._added_bytes += int(sizes[kept].sum())
        if self._added_rows > self._most or self._added_bytes > self._most_bytes // 2:
            self._let_go()

    def _lower_limit(self, priorities: Priorities, sizes: NDArray[np.int64]) -> None:
        priorities = np.concatenate([self._priorities, priorities])
        order = np.argsort(priorities, kind="stable")
        sizes = np.concatenate([self._sizes, sizes])[order]
        fitting = int(np.searchsorted(np.cumsum(sizes), self._most_bytes, "right"))
        count = max(1, min(fitting, self._most))
        if count < len(order):
            self._limit = priorities[order[count]] - np.uint64(1)
        self._priorities = priorities[order[:count]]
        self._sizes = sizes[:count]

    def _let_go(self) -> None:
        for pieces in self._pieces.values():
            priorities = np.concatenate([each for each, _ in pieces])
            joined = _joined([batch for _, batch in pieces])
            pieces.clear()
            kept = np.flatnonzero(priorities <= self._limit)
            pieces.append((priorities[kept], joined.take(kept)))
        self._added_rows = 0
        self._added_bytes = 0

    def batches(self) -> Iterator[Batch]:
        """Yield the rows that are held, in a batch for each set of types."""
        self._let_go()
        for pieces in self._pieces.values():
            yield pieces[0][1]

    def order(self) -> Array:
        """Return the indices that put the rows of `batches` in order of priority."""
        priorities = [each for pieces in self._pieces.values() for each, _ in pieces]
        return to_arrow(np.argsort(np.concatenate(priorities)))
