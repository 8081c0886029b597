"""Encodes one part."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from presorted_worker.dataset.footer import KEY, Footer
from presorted_worker.distributions.law import Values
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.spec.job import Spec

# Told how many more rows are done. It may raise, to stop the work.
Progress = Callable[[int], None]

_PAGE_ROWS = 2**16
_FILE_BYTES, _GROUP_BYTES = 4096, 300  # allowed for a file's footer and for a group's headers


def arrow_schema(column: str, dtype: np.dtype[Any]) -> Any:
    kind = pa.timestamp("us", "UTC") if dtype.kind == "M" else pa.from_numpy_dtype(dtype)
    return pa.schema([pa.field(column, kind, nullable=False)])


def to_batch(values: Values, schema: Any) -> Any:
    """Wrap contiguous values. `pa.array` would import pandas, if it is installed."""
    buffers = [None, pa.py_buffer(values.view(np.uint8))]
    array = pa.Array.from_buffers(schema.field(0).type, len(values), buffers)
    return pa.RecordBatch.from_arrays([array], schema=schema)


def parquet_options(spec: Spec, dtype: np.dtype[Any]) -> dict[str, Any]:
    encoding: dict[str, Any] = {"compression": "none"}
    if spec.compact:
        split = "BYTE_STREAM_SPLIT" if dtype.kind == "f" else "DELTA_BINARY_PACKED"
        encoding = {"compression": "zstd", "compression_level": 1, "column_encoding": split}
    return encoding | {
        "use_dictionary": False,
        "sorting_columns": [pq.SortingColumn(0, descending=spec.descending)],
        "write_statistics": True,
        "write_page_index": True,
        "write_page_checksum": True,
        "write_batch_size": _PAGE_ROWS,
        "max_rows_per_page": _PAGE_ROWS,
        "store_schema": False,
    }


def write_part(spec: Spec, part: int, sink: Any, progress: Progress) -> str:
    """Write a part into an open Arrow file, and return its checksum."""
    sampler, on_disk = Sampler(spec), isinstance(sink, pa.OSFile)
    schema, digest = arrow_schema(spec.column, sampler.dtype), xxhash.xxh3_64()
    with pq.ParquetWriter(sink, schema, **parquet_options(spec, sampler.dtype)) as writer:
        for values in sampler.chunks(*spec.part_ranks(part), spec.rows_per_group, reuse=True):
            digest.update(values.view(np.uint8).data)
            writer.write_batch(to_batch(values, schema), row_group_size=len(values))
            if on_disk and len(values) >= _PAGE_ROWS and hasattr(os, "posix_fadvise"):
                # Starts the disk on this group while the next is made, and spares the page cache.
                os.posix_fadvise(sink.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            progress(len(values))
        writer.add_key_value_metadata({KEY: Footer.of(spec, part, digest.hexdigest()).to_json()})
    return digest.hexdigest()


def estimate_bytes(spec: Spec) -> int:
    """The size of the dataset. With `compact`, it is measured on a page from the middle."""
    per_row = 8.0
    if spec.compact and spec.n > 64 * _PAGE_ROWS:
        sampler, sink = Sampler(spec), pa.MockOutputStream()
        schema = arrow_schema(spec.column, sampler.dtype)
        with pq.ParquetWriter(sink, schema, **parquet_options(spec, sampler.dtype)) as writer:
            writer.write_batch(
                to_batch(sampler.read(spec.n // 3, spec.n // 3 + _PAGE_ROWS), schema)
            )
        per_row = sink.size() / _PAGE_ROWS
    per_file = _FILE_BYTES + len(str(spec.distribution))
    groups = spec.n // spec.rows_per_group
    return int(spec.n * per_row) + spec.parts * per_file + groups * _GROUP_BYTES
