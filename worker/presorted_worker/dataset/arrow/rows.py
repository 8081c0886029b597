"""The rows of a job, by rank, as Arrow record batches."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import arrow_type, string_array, to_numpy
from presorted_worker.columns.table_columns import TableColumns
from presorted_worker.distributions.ranks import job_ranks
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.spec.expressions.terms import Type
from presorted_worker.spec.job import TableSpec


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
        few: The names of those with so few distinct values that a dictionary of them pays.
    """

    def __init__(self, spec: TableSpec) -> None:
        self.spec = spec
        self.key = Sampler(spec)
        self._all_columns = TableColumns(spec)
        self.ranks = job_ranks(spec)
        self.columns = {c.name: self._all_columns.makers[c.name] for c in spec.written_columns}
        self.few = [name for name, column in self.columns.items() if column.few]
        key_type = Type("timestamp" if spec.distribution.instants else self.key.dtype.name)
        types = {spec.column: key_type} | {name: c.type for name, c in self.columns.items()}
        self._labels = {name: string_array(t.labels) for name, t in types.items() if t.labels}
        self.schema = pa.schema(
            pa.field(name, arrow_type(type.plain), type.nullable) for name, type in types.items()
        )
        self.dictionary_schema = pa.schema(
            field.with_type(pa.dictionary(arrow_type(type), field.type)) if type.labels else field
            for field, type in zip(self.schema, types.values(), strict=True)
        )

    def batches(
        self, start: int, stop: int, rows: int, *, dictionaries: bool = False, reuse: bool = False
    ) -> Iterator[Any]:
        """Yield batches of `rows` rows. With `reuse`, each is valid only until the next is taken.

        With `dictionaries` they have `dictionary_schema`, which spares a writer hashing labels.
        """
        ranks = self.ranks
        chunks = self.key.chunks(ranks.to_table(start), ranks.to_table(stop), rows, reuse=reuse)
        for index, values in enumerate(chunks):
            keys = values.view(self.key.law.dtype)
            first = start + index * rows
            yield self._batch(ranks.ascending(first, first + len(keys)), keys, dictionaries)

    def _batch(self, ranks: range, keys: Values, dictionaries: bool) -> Any:
        arrays = self._all_columns.arrays(ranks, keys)
        for name, labels in self._labels.items():
            coded = pa.DictionaryArray.from_arrays(arrays[name], labels, safe=False)
            arrays[name] = coded if dictionaries else coded.dictionary_decode()
        schema = self.dictionary_schema if dictionaries else self.schema
        return pa.RecordBatch.from_arrays([arrays[name] for name in schema.names], schema=schema)
