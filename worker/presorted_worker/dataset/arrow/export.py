"""The rows of `presorted sample` in each of its formats: text, CSV, Arrow IPC and SOSD.

Every value of the CSV reads back exactly. Arrow's own CSV writer drops the point of a whole float,
so that a column of them would read back as integers, and it puts a space in a timestamp. The code
here uses its conversions, and mends those two.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.columns.arrays import string_array
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.spec.errors import InputError
from presorted_worker.threads import ThreadPool, parse_threads

_MAX_THREADS = 4  # Each thread that turns rows into text holds a batch of that text.
_NOTHING, _COMMA, _NEWLINE, _QUOTE, _POINT, _ZULU = string_array(["", ",", "\n", '"', ".0", "Z"])


def _floats(column: Any) -> Any:
    """Return each float as text, in the fewest digits that read back as the same value."""
    text = column.cast(pa.string())
    if not pc.any(pc.equal(pc.floor(column), column)).as_py():
        return text
    whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
    return pc.binary_join_element_wise(text, pc.if_else(whole, _POINT, _NOTHING), _NOTHING)


def _timestamps(column: Any) -> Any:
    text = column.cast(pa.timestamp("us")).cast(pa.string())
    text = pc.binary_replace_slice(text, 10, 11, "T")
    return pc.binary_join_element_wise(text, _ZULU, _NOTHING) if column.type.tz else text


def _field(column: Any) -> Any:
    """Return the cells as text. A string is always quoted, so an empty one differs from a null."""
    if pa.types.is_string(column.type):
        escaped = pc.replace_substring(column, '"', '""')
        return pc.binary_join_element_wise(_QUOTE, escaped, _QUOTE, _NOTHING)
    if pa.types.is_floating(column.type):
        return _floats(column)
    if pa.types.is_timestamp(column.type):
        return _timestamps(column)
    return column.cast(pa.string())


def _heading(name: str) -> str:
    """Return a column's name, in quotes unless it is plain.

    The `csv` module of some Pythons would leave a carriage return bare.
    """
    if name.isprintable() and "," not in name and '"' not in name:
        return name
    return '"' + name.replace('"', '""') + '"'


def _lines(batch: Any) -> Any:
    parts = [part for column in batch.columns for part in (_field(column), _COMMA)]
    lines = pc.binary_join_element_wise(*parts[:-1], _NEWLINE, _NOTHING, null_handling="replace")
    _, offsets, text = lines.buffers()
    return text[: int(np.frombuffer(offsets, np.int32)[len(lines)])]


def _write_csv(batches: Iterable[Any], write: Callable[[Any], None], threads: int) -> None:
    """Pass the rows to `write` as buffers of UTF-8, with no header."""
    pending: deque[Future[Any]] = deque()
    with ThreadPool(threads) as pool:
        for batch in batches:
            pending.append(pool.submit(_lines, batch))
            if len(pending) > threads:
                write(pending.popleft().result())
        for lines in pending:
            write(lines.result())


def _write_ipc(schema: Any, batches: Iterable[Any], sink: BinaryIO) -> None:
    with pa.ipc.new_stream(sink, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_text(text: Any) -> None:
    """Write bytes of UTF-8. A program that calls the command may have made stdout a StringIO."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text)
    else:
        sys.stdout.write(bytes(text).decode())


def _write_sosd(rows: Rows, start: int, stop: int) -> None:
    """Write the SOSD benchmark's keys: a count and then the keys, all little-endian uint64."""
    if rows.columns:
        raise InputError("sosd holds the key alone; drop --with, or write csv or arrow")
    if rows.key.dtype.kind == "f" or rows.key.law.support[0] < 0 or rows.spec.descending:
        raise InputError("sosd holds ascending integers from 0 up, such as integers(0, 2^64)")
    sys.stdout.buffer.write((stop - start).to_bytes(8, "little"))
    for values in rows.key.chunks(start, stop, BLOCK, reuse=True):
        sys.stdout.buffer.write(values.view(np.uint8).data)


def write_rows(rows: Rows, start: int, stop: int, format: str) -> None:
    """Write the rows at these ranks to standard output."""
    size = min(BLOCK, max(rows.spec.batch_rows // _MAX_THREADS, 1))
    if format == "sosd":
        _write_sosd(rows, start, stop)
    elif format == "arrow":
        _write_ipc(rows.schema, rows.batches(start, stop, size, reuse=True), sys.stdout.buffer)
    else:
        if format == "csv":
            header = ",".join(map(_heading, rows.schema.names))
            _write_text(f"{header}\n".encode())
        threads = min(parse_threads(None), _MAX_THREADS)
        _write_csv(rows.batches(start, stop, size), _write_text, threads)
