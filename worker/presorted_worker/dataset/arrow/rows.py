"""The rows of a job, by rank, as Arrow record batches."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, arrow_type, string_array, to_numpy
from presorted_worker.columns.codes import Coded, to_int32, written_out
from presorted_worker.columns.table_columns import TableColumns
from presorted_worker.distributions.ranks import job_ranks
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.spec.expressions.terms import Type
from presorted_worker.spec.job import TableSpec

_NAIVE = pa.timestamp("us")  # Expressions work in UTC, and a time loses its zone only at the end.


def key_dtype(schema: Any) -> np.dtype[Any]:
    """Return the type of the key as it is stored, in which timestamps are int64 microseconds."""
    kind = schema.field(0).type
    return np.dtype("int64" if pa.types.is_timestamp(kind) else str(kind))


def keys_of(batch: Any) -> Values:
    """Return the key as it is stored, without a copy."""
    return to_numpy(batch.column(0))


class Rows:
    """The maker of a job's rows.

    Ranks count from 0 in the job's own order, and ranges are half open. A slice counts from its own
    first row.

    Attributes:
        ranks: The place of the job's rows in the whole table.
        columns: The maker of each column that is written beside the key.
    """

    def __init__(self, spec: TableSpec) -> None:
        self.spec = spec
        self.key = Sampler(spec)
        self._all_columns = TableColumns(spec)
        self.ranks = job_ranks(spec)
        self.columns = {c.name: self._all_columns.makers[c.name] for c in spec.written_columns}
        key_type = Type("timestamp" if spec.distribution.instants else self.key.dtype.name)
        types = {spec.column: key_type} | {name: c.type for name, c in self.columns.items()}
        self._labels = {name: string_array(t.labels) for name, t in types.items() if t.labels}
        self._naive = set(spec.timestamp_columns if spec.naive_times else ())
        self.schema = pa.schema(
            pa.field(name, _NAIVE if name in self._naive else arrow_type(type.plain), type.nullable)
            for name, type in types.items()
        )

    def batches(self, start: int, stop: int, rows: int, *, reuse: bool = False) -> Iterator[Any]:
        """Yield batches of `rows` rows. With `reuse`, each is valid only until the next is made."""
        for ranks, keys in self._keys(start, stop, rows, reuse=reuse):
            yield pa.record_batch(self._arrays(ranks, keys, self._plain), schema=self.schema)

    def coded(self, start: int, stop: int, rows: int) -> Iterator[list[Array]]:
        """Yield the columns of `rows` rows at a time. Each list is valid until the next is made.

        Any column but the key may be a dictionary array, in one list and not in the next. Its
        indices are int32 and hold its nulls, and columns with the same codes share their memory.
        An entry may be unused, and only one that is not text may be repeated. Timestamps keep
        their zone here: only the schema says whether they are written with it.
        """
        for ranks, keys in self._keys(start, stop, rows, reuse=True):
            yield self._arrays(ranks, keys, self._coded)

    def _keys(
        self, start: int, stop: int, rows: int, *, reuse: bool
    ) -> Iterator[tuple[range, Values]]:
        """Yield the ascending ranks and the keys of each batch."""
        ranks = self.ranks
        chunks = self.key.chunks(ranks.to_table(start), ranks.to_table(stop), rows, reuse=reuse)
        for index, values in enumerate(chunks):
            first = start + index * rows
            yield ranks.ascending(first, first + len(values)), values.view(self.key.law.dtype)

    def _plain(self, name: str, column: Array | Coded) -> Array:
        cells = written_out(column)
        if name in self._naive:
            return cells.view(_NAIVE)
        return self._with_labels(name, cells).dictionary_decode() if name in self._labels else cells

    def _coded(self, name: str, column: Array | Coded) -> Array:
        if name in self._labels:
            return self._with_labels(name, to_int32(column))
        return column.as_dictionary() if isinstance(column, Coded) else column

    def _with_labels(self, name: str, places: Array) -> Array:
        return pa.DictionaryArray.from_arrays(places, self._labels[name], safe=False)

    def _arrays(
        self, ranks: range, keys: Values, finish: Callable[[str, Array | Coded], Array]
    ) -> list[Array]:
        columns = self._all_columns.arrays(ranks, keys)
        return [finish(name, columns[name]) for name in self.schema.names]
