"""The encoding of one part as Parquet, and estimates of the bytes that parts will take."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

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
_TRIAL_SHARE = 100  # A trial has at most one row in so many, or else one page.


def write_part(spec: Spec, part: int, file: Writable, progress: Progress) -> str:
    """Write a part, and return the checksum of its keys."""
    rows = Rows(spec)
    checksum = xxhash.xxh3_64()
    sink = DigestWriter(file)
    writer = TableWriter(sink, spec, rows.schema, _usual_trial(spec).coded_text)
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


def _row_groups(spec: Spec) -> int:
    """Return about how many row groups a dataset has."""
    layout = layout_of(spec)
    per_part = -(-layout.n // layout.parts)
    return layout.parts * max(1, -(-per_part // spec.rows_per_group))


class _Trial(NamedTuple):
    """What was learnt from encoding some of a job's rows as one row group."""

    bytes_per_row: float
    coded_text: Mapping[str, bool]


def _typical_group(spec: Spec) -> int:
    return -(-layout_of(spec).n // _row_groups(spec))


def _try_rows(spec: Spec, rows: Rows, count: int, coded_text: Mapping[str, bool]) -> _Trial:
    is_bare_key = not spec.with_columns and not spec.compact and spec.compression == "none"
    if is_bare_key or not count:
        return _Trial(8.0, coded_text)
    start = (layout_of(spec).n - count) // 3
    writer = TableWriter(pa.MockOutputStream(), spec, rows.schema, coded_text)
    writer.write_group(next(rows.coded(start, start + count, count)))
    return _Trial(writer.position / count, writer.coded_text)


@lru_cache(maxsize=16)
def _usual_trial(spec: Spec) -> _Trial:
    """Try a typical row group, or fewer rows in a small job, so as not to build that twice."""
    rows = Rows(spec)
    labels = {name: True for name, column in rows.columns.items() if column.type.labels}
    most = max(PAGE_ROWS, layout_of(spec).n // _TRIAL_SHARE)
    return _try_rows(spec, rows, min(_typical_group(spec), most), labels)


def bytes_per_row(spec: Spec, *, thorough: bool = False) -> float:
    """Return the bytes that a row takes, measured on a whole row group if `thorough`.

    Dictionaries pay less in fewer rows, so otherwise a small job's result errs on the high side.
    """
    trial = _usual_trial(spec)
    if thorough:
        trial = _try_rows(spec, Rows(spec), _typical_group(spec), trial.coded_text)
    return trial.bytes_per_row


@lru_cache(maxsize=16)
def estimate_bytes(spec: Spec, *, thorough: bool = False) -> int:
    layout = layout_of(spec)
    pages = int(layout.n * bytes_per_row(spec, thorough=thorough))
    chunks = _row_groups(spec) * (1 + len(spec.written_columns))
    per_file = _FILE_BYTES + len(json.dumps(encode_spec(spec)))
    return pages + layout.parts * per_file + chunks * _CHUNK_BYTES
