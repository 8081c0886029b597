"""This module estimates how many bytes a dataset's files will take."""

from functools import lru_cache

import pyarrow as pa

from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.parquet.part_writer import is_plain, open_writer
from presorted_worker.dataset.parquet.plain_writer import PAGE_ROWS
from presorted_worker.spec.codec import encode_spec
from presorted_worker.spec.job import Spec

# The estimate allows so many bytes for a footer, and for one column of a row group.
_FILE_BYTES, _CHUNK_BYTES = 1024, 250


@lru_cache(maxsize=16)
def bytes_per_row(spec: Spec) -> float:
    """Measure a page of rows from within the table, as the writer of its parts encodes them."""
    rows, n = Rows(spec), layout_of(spec).n
    start = n // 3
    count = min(PAGE_ROWS, spec.batch_rows, spec.rows_per_group, n - start)
    if not count or is_plain(spec):
        return 8.0
    sink = pa.MockOutputStream()
    with open_writer(spec, rows, min(n, spec.rows_per_file), sink) as writer:
        batch = next(rows.batches(start, start + count, count, dictionaries=True))
        writer.write_batch(batch, row_group_size=count)
        return float(sink.size() / count)


@lru_cache(maxsize=16)
def estimate_bytes(spec: Spec) -> int:
    parts, n = layout_of(spec).parts, layout_of(spec).n
    chunks = (parts + n // spec.rows_per_group) * len(Rows(spec).schema)
    per_file = _FILE_BYTES + len(str(encode_spec(spec)))
    return int(n * bytes_per_row(spec)) + parts * per_file + chunks * _CHUNK_BYTES
