"""The rows of a job, by rank, as Arrow record batches.

Arrays wrap the samplers' own memory. `pa.array` would import pandas, if it is installed.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.columns.form_column import OtherColumn
from presorted_worker.columns.sampler import ColumnSampler, place_dtype
from presorted_worker.distributions.law import Values
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.spec.job import TableSpec

_TYPES = {"timestamp": pa.timestamp("us", "UTC"), "date": pa.date32()}


def _arrow_type(name: str) -> Any:
    return _TYPES.get(name) or pa.type_for_alias(name)


def _column_type(sampler: ColumnSampler) -> Any:
    decimal = sampler.type == "decimal"
    return pa.decimal128(*sampler.digits) if decimal else _arrow_type(sampler.type)


def wrap(type: Any, rows: int, *buffers: Values | None) -> Any:
    """An array over contiguous memory. The first buffer has the validity bits."""
    shared = [None if each is None else pa.py_buffer(each.view(np.uint8)) for each in buffers]
    return pa.Array.from_buffers(type, rows, shared)


def string_array(strings: Iterable[str]) -> Any:
    encoded = [each.encode() for each in strings]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return wrap(pa.string(), len(encoded), None, offsets, np.frombuffer(b"".join(encoded), "u1"))


def key_dtype(schema: Any) -> np.dtype[Any]:
    """Of the key as it is stored: timestamps are int64 microseconds."""
    kind = schema.field(0).type
    return np.dtype("int64" if pa.types.is_timestamp(kind) else str(kind))


def keys_of(batch: Any) -> Values:
    """The key as it is stored, without a copy."""
    array = batch.column(0)
    return np.frombuffer(array.buffers()[1], key_dtype(batch.schema), len(array), 8 * array.offset)


class Rows:
    """Ranks count from 0 in the job's own order, and ranges are half open."""

    def __init__(self, spec: TableSpec) -> None:
        self.spec, self.key = spec, Sampler(spec)
        self.columns = {each.name: OtherColumn(spec, each) for each in spec.with_columns}
        key_type = _arrow_type("timestamp" if spec.distribution.instants else self.key.dtype.name)
        fields = [pa.field(spec.column, key_type, nullable=False)]
        fields += [
            pa.field(name, _column_type(each.sampler), nullable=each.null_share is not None)
            for name, each in self.columns.items()
        ]
        self._labels = {
            name: string_array(each.sampler.labels)
            for name, each in self.columns.items()
            if each.sampler.labels
        }
        self.schema = pa.schema(fields)
        self.dictionary_schema = pa.schema(map(self._coded, fields))
        # The columns beside the key with so few distinct values that a dictionary pays.
        self.few = [name for name, each in self.columns.items() if each.sampler.few]

    def _coded(self, field: Any) -> Any:
        if field.name not in self._labels:
            return field
        places = pa.from_numpy_dtype(place_dtype(len(self._labels[field.name])))
        return field.with_type(pa.dictionary(places, pa.string()))

    def batches(
        self, start: int, stop: int, rows: int, *, dictionaries: bool = False, reuse: bool = False
    ) -> Iterator[Any]:
        """Batches of `rows` rows. With `reuse`, each is valid only until the next is taken.

        With `dictionaries` they have `dictionary_schema`, which spares a writer hashing labels.
        """
        n = self.spec.n
        ascending = range(n - 1, -1, -1) if self.spec.descending else range(n)
        for index, values in enumerate(self.key.chunks(start, stop, rows, reuse=reuse)):
            keys, first = values.view(self.key.law.dtype), start + index * rows
            yield self._batch(ascending[first : first + len(keys)], keys, dictionaries)

    def _batch(self, ranks: range, keys: Values, dictionaries: bool) -> Any:
        schema = self.dictionary_schema if dictionaries else self.schema
        arrays = [wrap(schema.field(0).type, len(keys), None, keys)]
        arrays += [self._array(name, ranks, keys, dictionaries) for name in self.columns]
        return pa.RecordBatch.from_arrays(arrays, schema=schema)

    def _array(self, name: str, ranks: range, keys: Values, dictionaries: bool) -> Any:
        (values, offsets), present = self.columns[name].take(ranks, keys)
        if name in self._labels:
            places = wrap(pa.from_numpy_dtype(values.dtype), len(ranks), present, values)
            coded = pa.DictionaryArray.from_arrays(places, self._labels[name], safe=False)
            return coded if dictionaries else coded.dictionary_decode()
        buffers = [values] if offsets is None else [offsets, values]
        return wrap(self.schema.field(name).type, len(ranks), present, *buffers)
