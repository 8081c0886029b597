"""This module writes the rows of `presorted sample` in each of its formats."""

import csv
import io
import sys
from typing import Any

import numpy as np

from presorted_worker.dataset.arrow.csv_and_ipc import write_csv, write_ipc
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.machine.cpus import parse_threads
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.spec.errors import InputError

_MAX_THREADS = 4  # Each thread that turns rows into text holds a batch of that text.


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
    size = min(BLOCK, max(rows.spec.batch_rows // _MAX_THREADS, 1))
    if format == "sosd":
        _write_sosd(rows, start, stop)
    elif format == "arrow":
        write_ipc(rows.schema, rows.batches(start, stop, size, reuse=True), sys.stdout.buffer)
    else:
        if format == "csv":
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(rows.schema.names)
            _write_text(header.getvalue().encode())
        threads = min(parse_threads(None), _MAX_THREADS)
        write_csv(rows.batches(start, stop, size), _write_text, threads)
