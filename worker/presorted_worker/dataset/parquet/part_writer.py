"""The encoding of one part as Parquet, and estimates of the bytes that parts will take."""

from functools import lru_cache

import numpy as np
import pyarrow as pa
import xxhash

from presorted_worker.columns.arrays import to_numpy
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet.footer import KEY, Footer, basis_of
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.parquet.page_encoding import PAGE_ROWS
from presorted_worker.dataset.parquet.seals import BLANK, DIGEST_KEY, DigestWriter, Writable
from presorted_worker.dataset.parquet.table_writer import TableWriter
from presorted_worker.dataset.progress import Progress
from presorted_worker.spec.codec import encode_spec
from presorted_worker.spec.job import Spec

_LEAST_BATCH = 2**15  # rows
_FILE_BYTES = 1024  # An estimate allows so many for a footer,
_CHUNK_BYTES = 170  # and so many for the metadata of one column of a row group.
_TRIAL_SHARE = 100  # A build measures at most one row in so many, or else one page.


def write_part(spec: Spec, part: int, file: Writable, progress: Progress) -> str:
    """Write a part, and return the checksum of its keys."""
    rows = Rows(spec)
    checksum = xxhash.xxh3_64()
    sink = DigestWriter(file)
    writer = TableWriter(sink, spec, rows.schema)
    per_group = spec.rows_per_group
    # Small row groups are made several at a time, since a batch costs as much as many rows.
    per_batch = per_group * max(1, min(_LEAST_BATCH, spec.batch_rows) // per_group)
    for arrays in rows.coded(*layout_of(spec).ranks(part), per_batch):
        keys = to_numpy(arrays[0])
        checksum.update(keys.view(np.uint8).data)
        for start in range(0, len(keys), per_group):
            writer.write_group([cells.slice(start, per_group) for cells in arrays])
            progress(min(per_group, len(keys) - start))
        del arrays, keys  # The next batch can then have their memory.
    footer = Footer.of(spec, part, checksum.hexdigest())
    entries = {KEY: footer.to_json(), **basis_of(spec).footer_entries(), DIGEST_KEY: BLANK}
    sink.finish(writer.ending(entries))
    return footer.checksum


def _is_plain(spec: Spec) -> bool:
    """Return whether a row is nothing but the 8 bytes of its key."""
    return not spec.with_columns and not spec.compact and spec.compression == "none"


def _row_groups(spec: Spec) -> int:
    """Return about how many row groups a dataset has."""
    layout = layout_of(spec)
    per_part = -(-layout.n // layout.parts)
    return layout.parts * max(1, -(-per_part // spec.rows_per_group))


@lru_cache(maxsize=16)
def _measured_row(spec: Spec, count: int) -> float:
    """Encode so many rows from within the table as a row group, and return the bytes of one."""
    rows = Rows(spec)
    start = (layout_of(spec).n - count) // 3
    writer = TableWriter(pa.MockOutputStream(), spec, rows.schema)
    writer.write_group(next(rows.coded(start, start + count, count)))
    return writer.position / count


def bytes_per_row(spec: Spec, *, thorough: bool = False) -> float:
    """Return the bytes that a row takes in a typical row group.

    Unless `thorough`, a small job measures fewer rows, so as not to be built twice. Dictionaries
    then pay less, so the result errs on the high side.
    """
    n = layout_of(spec).n
    count = n // _row_groups(spec)
    if not thorough:
        count = min(count, max(PAGE_ROWS, n // _TRIAL_SHARE))
    return 8.0 if not count or _is_plain(spec) else _measured_row(spec, count)


@lru_cache(maxsize=16)
def estimate_bytes(spec: Spec, *, thorough: bool = False) -> int:
    layout = layout_of(spec)
    pages = int(layout.n * bytes_per_row(spec, thorough=thorough))
    chunks = _row_groups(spec) * (1 + len(spec.written_columns))
    per_file = _FILE_BYTES + len(str(encode_spec(spec)))
    return pages + layout.parts * per_file + chunks * _CHUNK_BYTES
