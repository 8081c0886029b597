"""This module counts the rows in the XML of a workbook's sheet, without parsing it.

openpyxl takes many seconds to reach a limit on rows. A search of the bytes takes a fraction of one.
"""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from presorted_worker.spec.errors import InputError

# openpyxl holds a whole row in memory, at many times the size of its XML.
MAX_ROW_BYTES = 16 * 10**6

_PIECE_BYTES = 2**20
_VALUE_END = re.compile(rb"</(?<!></)(?:\w+:)?[vt]>")
_ROW_NUMBER = re.compile(rb"""\sr=["'](\d{1,30})""")


class RowCount(NamedTuple):
    rows: int  # the number of the last row
    records: int  # the rows with two values or more, which are neither titles nor blank


def _rows(source: IO[bytes]) -> Iterator[list[bytes]]:
    """Yield lists of the XML of whole rows, each from just after the name in its opening tag."""
    text = source.read(_PIECE_BYTES)
    root = re.search(rb"<(\w+:|)worksheet\b", text)
    prefix = root[1] if root else b""
    start, end = b"<%brow" % prefix, b"</%bsheetData>" % prefix
    while text:
        text, ended, _ = text.partition(end)
        more = b"" if ended else source.read(_PIECE_BYTES)
        _, *rows = text.split(start)
        if rows and len(rows[0]) > MAX_ROW_BYTES:
            raise InputError(f"a row unpacks to more than {MAX_ROW_BYTES // 10**6} MB")
        # The last row, or the tag that opens the first, may go on in the next piece.
        unfinished = start + rows.pop() if rows and more else text[-len(end) :]
        text = unfinished + more if more else b""
        yield rows


def count_rows(source: IO[bytes], max_rows: int, max_records: int | None) -> RowCount:
    """Count until the end, or until a limit is passed. With no limit, records go uncounted."""
    rows = records = 0
    for batch in filter(None, _rows(source)):
        numbered = _ROW_NUMBER.search(batch[-1].partition(b">")[0])
        rows = max(rows + len(batch), int(numbered[1]) if numbered else 0)
        if max_records is not None:
            records += sum(len(_VALUE_END.findall(row)) > 1 for row in batch)
        if rows > max_rows or (max_records is not None and records > max_records):
            break
    return RowCount(rows, records)
