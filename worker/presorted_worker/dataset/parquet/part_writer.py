"""The encoding of one part as Parquet, and estimates of the bytes that parts will take."""

import inspect
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from presorted_worker.columns.arrays import Array, to_numpy
from presorted_worker.dataset.arrow.rows import Rows, plain_batch
from presorted_worker.dataset.parquet.footer import KEY, Footer, basis_of
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.parquet.plain_writer import PAGE_ROWS, PlainWriter
from presorted_worker.dataset.parquet.seals import BLANK, DIGEST_KEY, DigestWriter, Writable
from presorted_worker.dataset.progress import Progress
from presorted_worker.spec.codec import encode_spec
from presorted_worker.spec.columns import sorted_column
from presorted_worker.spec.job import Spec

_FILE_BYTES = 1024  # An estimate allows so many for a footer,
_CHUNK_BYTES = 250  # and so many for one column of a row group.

# Older versions of PyArrow cut pages by size alone, which comes to the same for the key.
_PAGE_LIMIT = (
    {"max_rows_per_page": PAGE_ROWS}
    if "max_rows_per_page" in inspect.signature(pq.ParquetWriter).parameters
    else {"data_page_size": 8 * PAGE_ROWS}
)


def _compact_encoding(kind: pa.DataType) -> str:
    if pa.types.is_floating(kind):
        return "BYTE_STREAM_SPLIT"
    whole = pa.types.is_integer(kind) or pa.types.is_temporal(kind)
    return "DELTA_BINARY_PACKED" if whole else "PLAIN"


def parquet_options(spec: Spec, rows: Rows) -> dict[str, Any]:
    """Return the options of `pyarrow.parquet.ParquetWriter` for a job's parts."""
    encodings = {}
    if spec.compact:
        encodings = {
            field.name: _compact_encoding(field.type)
            for field in rows.schema
            if field.name not in rows.few
        }
    second = sorted_column(spec.with_columns)
    sorted_by = [0] if second is None else [0, rows.schema.names.index(second)]
    return {
        "column_encoding": encodings or None,
        "compression": spec.compression,
        "compression_level": 1 if spec.compression == "zstd" else None,
        "use_dictionary": rows.few or False,
        "sorting_columns": [pq.SortingColumn(at, descending=spec.descending) for at in sorted_by],
        "write_statistics": True,
        "write_page_index": True,
        "write_page_checksum": True,
        "write_batch_size": PAGE_ROWS,
        **_PAGE_LIMIT,
        "store_schema": False,
    }


def _is_plain(spec: Spec) -> bool:
    """Return whether a row is nothing but the 8 bytes of its key."""
    return not spec.with_columns and not spec.compact and spec.compression == "none"


def _open_writer(spec: Spec, rows: Rows, count: int, file: Writable) -> Any:
    """Choose the plain writer, unless its pages would be too small to pay or too large to read."""
    options = parquet_options(spec, rows)
    fills_a_page = min(count, spec.rows_per_group) >= PAGE_ROWS
    if fills_a_page and spec.batch_rows >= PAGE_ROWS and not spec.compact:
        return PlainWriter(file, rows.schema, options)
    return pq.ParquetWriter(pa.PythonFile(file, "w"), rows.schema, **options)


def _write_group(writer: Any, rows: Rows, arrays: list[Array]) -> None:
    if isinstance(writer, PlainWriter):
        batch = pa.RecordBatch.from_arrays(arrays, rows.schema.names)
    else:
        batch = plain_batch(arrays, rows.schema)
    writer.write_batch(batch, row_group_size=len(batch))


def write_part(spec: Spec, part: int, file: Writable, progress: Progress) -> str:
    """Write a part, and return the checksum of its keys."""
    rows = Rows(spec)
    checksum = xxhash.xxh3_64()
    sink = DigestWriter(file)
    ranks = layout_of(spec).ranks(part)
    with _open_writer(spec, rows, ranks[1] - ranks[0], sink) as writer:
        try:
            for arrays in rows.coded(*ranks, spec.rows_per_group):
                checksum.update(to_numpy(arrays[0]).view(np.uint8).data)
                _write_group(writer, rows, arrays)
                progress(len(arrays[0]))
                del arrays  # The next batch can then have its memory.
        finally:
            # This runs after an error too, so that a part that is given up gets no footer.
            sink.hold()
        footer = Footer.of(spec, part, checksum.hexdigest())
        entries = {KEY: footer.to_json(), **basis_of(spec).footer_entries(), DIGEST_KEY: BLANK}
        writer.add_key_value_metadata(entries)
    sink.finish()
    return footer.checksum


@lru_cache(maxsize=16)
def bytes_per_row(spec: Spec) -> float:
    """Measure a page of rows from within the table, as the writer of its parts encodes them."""
    rows = Rows(spec)
    n = layout_of(spec).n
    start = n // 3
    count = min(PAGE_ROWS, spec.batch_rows, spec.rows_per_group, n - start)
    if not count or _is_plain(spec):
        return 8.0
    sink = pa.MockOutputStream()
    with _open_writer(spec, rows, min(n, spec.rows_per_file), sink) as writer:
        _write_group(writer, rows, next(rows.coded(start, start + count, count)))
        return float(sink.size() / count)


@lru_cache(maxsize=16)
def estimate_bytes(spec: Spec) -> int:
    parts = layout_of(spec).parts
    n = layout_of(spec).n
    chunks = (parts + n // spec.rows_per_group) * len(Rows(spec).schema)
    per_file = _FILE_BYTES + len(str(encode_spec(spec)))
    return int(n * bytes_per_row(spec)) + parts * per_file + chunks * _CHUNK_BYTES
