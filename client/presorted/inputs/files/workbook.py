"""A sheet of an .xlsx workbook, turned into lines of CSV one row at a time.

The rows are first counted in the sheet's XML, without parsing it. openpyxl takes many seconds to
reach a limit on rows, and a search of the bytes takes a fraction of one.
"""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import IO, Any, NamedTuple

from presorted.inputs.files.text import MAX_LINE, LineError, find_name, listed, trim
from presorted_worker.spec.errors import InputError, quoted, shortened, unknown

MAX_BYTES = 500 * 10**6  # A workbook may unpack to this much.
# Its shared text and styles are held in memory, so they have a lower limit.
MAX_SHARED_BYTES = 50 * 10**6
MAX_ROWS = 2**20  # Excel has the same limit.
# openpyxl holds a whole row in memory, at many times the size of its XML.
MAX_ROW_BYTES = 16 * 10**6

_PIECE_BYTES = 2**20
_VALUE_END = re.compile(rb"</(?<!></)(?:\w+:)?[vt]>")
_ROW_NUMBER = re.compile(rb"""\sr=["'](\d{1,30})""")
# This stands for a formula with no saved value, and looks like Excel's errors.
UNCALCULATED = "#UNCALCULATED!"


class _RowCount(NamedTuple):
    rows: int  # the number of the last row
    records: int  # the rows with two values or more, which are neither titles nor blank


def _rows_in_xml(source: IO[bytes]) -> Iterator[list[bytes]]:
    """Yield lists of the XML of whole rows, each from just after the name in its opening tag."""
    text = source.read(_PIECE_BYTES)
    root = re.search(rb"<(\w+:|)worksheet\b", text)
    prefix = root[1] if root else b""
    start = b"<%brow" % prefix
    end = b"</%bsheetData>" % prefix
    while text:
        text, ended, _ = text.partition(end)
        more = b"" if ended else source.read(_PIECE_BYTES)
        _, *rows = text.split(start)
        if rows and len(rows[0]) > MAX_ROW_BYTES:
            raise InputError(f"a row unpacks to more than {MAX_ROW_BYTES // 10**6} MB")
        # The last row, or the tag that opens the first, may go on in the next piece.
        if not more:
            text = b""
        elif rows:
            text = start + rows.pop() + more
        else:
            text = text[-len(end) :] + more
        yield rows


def _count_rows(source: IO[bytes], max_rows: int, max_records: int | None) -> _RowCount:
    """Count until the end, or until a limit is passed. With no limit, records go uncounted."""
    rows = records = 0
    for batch in filter(None, _rows_in_xml(source)):
        numbered = _ROW_NUMBER.search(batch[-1].partition(b">")[0])
        rows = max(rows + len(batch), int(numbered[1]) if numbered else 0)
        if max_records is not None:
            records += sum(len(_VALUE_END.findall(row)) > 1 for row in batch)
        if rows > max_rows or (max_records is not None and records > max_records):
            break
    return _RowCount(rows, records)


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = [(entry.filename, entry.file_size) for entry in archive.infolist()]
    if not any(re.search(r"workbook\d*\.xml$", name) for name, _ in sizes):
        raise InputError("it is a zip archive but no .xlsx; unpack it, or save the sheet as CSV")
    if sum(size for _, size in sizes) > MAX_BYTES:
        raise InputError(f"it unpacks to more than {MAX_BYTES // 10**6} MB; save the sheet as CSV")
    shared = (size for name, size in sizes if not re.match("xl/(worksheets|media|calcChain)", name))
    if sum(shared) > MAX_SHARED_BYTES:
        raise InputError(
            f"its text and styles unpack to more than {MAX_SHARED_BYTES // 10**6} MB; "
            "save the sheet as CSV"
        )


def _openpyxl() -> Any:
    try:
        import openpyxl
    except ModuleNotFoundError:
        raise InputError(
            "a workbook needs openpyxl, from the extra `excel`: pip install openpyxl"
        ) from None
    return openpyxl


def _too_many_rows() -> InputError:
    return InputError(f"the sheet has more than {MAX_ROWS:,} rows")


def _check_rows(path: Path, name: str | None, max_jobs: int | None) -> None:
    """Refuse the sheet that `_rows` would read if it is too long, before any cell is parsed."""
    max_records = None if max_jobs is None else max_jobs + 1  # one is the header
    with path.open("rb") as file:
        reader = _openpyxl().reader.excel.ExcelReader(file, read_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_workbook()
        sheets = list(reader.parser.find_sheets())
        if name is None:
            parts = [part for sheet, part in sheets if sheet.state == "visible"]
        else:
            parts = [sheets[at][1] for at in find_name([sheet.name for sheet, _ in sheets], name)]
        for part in parts:
            if part.target not in reader.valid_files:
                continue
            with reader.archive.open(part.target) as source:
                count = _count_rows(source, MAX_ROWS, max_records)
            if max_records is not None and count.records > max_records:
                raise InputError(f"a batch may hold at most {max_jobs:,} jobs")
            if count.rows > MAX_ROWS:
                raise _too_many_rows()
            if count.rows:
                return


def _check_lengths(line: int, row: Any) -> None:
    """Refuse long text before it is copied: one shared string may fill every cell of a row."""
    lengths = [len(cell.value) for cell in row if isinstance(cell.value, str)]
    if sum(lengths) > MAX_LINE:
        raise LineError(line, f"it is longer than {MAX_LINE:,} characters")
    if max(lengths, default=0) > csv.field_size_limit():
        raise LineError(line, f"a cell is over {csv.field_size_limit():,} characters")


def _rows(path: Path, name: str | None, notes: list[str], *, values: bool) -> Iterator[Any]:
    """Yield the sheet's rows of cells, with the values of formulas or with their text."""
    load = _openpyxl().load_workbook
    with (
        path.open("rb") as file,
        closing(load(file, read_only=True, data_only=values, keep_links=False)) as book,
    ):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too few
        if name is None:
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            sheets = [sheet for sheet in visible if next(iter(sheet.rows), None) is not None]
        else:
            sheets = [book[book.sheetnames[at]] for at in find_name(book.sheetnames, name)]
            if not sheets:
                raise unknown("sheet", name, book.sheetnames)
        if len(sheets) > 1:
            others = listed([sheet.title for sheet in sheets[1:]], 5)
            notes.append(f"read only the sheet {quoted(sheets[0].title)}, and not {others}")
        if sheets:
            yield from sheets[0].rows


def _may_be_formula(cell: Any) -> bool:
    """Tell whether the cell is blank in the way that a formula with no saved value is."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "column")


def _csv_cell(value: object) -> str:
    if isinstance(value, float):
        digits = repr(value).removesuffix(".0")
        return digits + "0" if re.search(r"\.\d{3}$", digits) else digits  # 1.234 reads two ways
    if isinstance(value, timedelta):
        return f"PT{value.total_seconds():f}S"
    text = "" if value is None else re.sub("[\r\n]+", " ", str(value))
    return '"' + text.replace('"', '""') + '"' if '"' in text or "\t" in text else text


def _verbatim_cell(cell: Any) -> str:
    """Write a cell that is to be copied: text with its spaces, and a date with no midnight."""
    value = cell.value
    if isinstance(value, str) and (value != trim(value) or "\n" in value):
        return '"' + value.replace('"', '""') + '"'
    if isinstance(value, timedelta):
        return str(value)
    is_midnight = isinstance(value, datetime) and value.time() == time()
    if is_midnight and _openpyxl().styles.numbers.is_datetime(cell.number_format.lower()) == "date":
        return str(value.date())
    return _csv_cell(value)


def sheet_lines(
    path: Path, name: str | None, notes: list[str], max_jobs: int | None, *, verbatim: bool = False
) -> Iterator[bytes]:
    """Yield the named sheet, or else the first, in UTF-8 with a byte-order mark and tabs."""
    # This second reading goes only as far as it is needed.
    formulas = enumerate(_rows(path, name, [], values=False), 1)
    try:
        _check_size(path)
        yield "\ufeff".encode()
        # openpyxl warns of features that it could not save.
        with warnings.catch_warnings(action="ignore"):
            _check_rows(path, name, max_jobs)
            for number, row in enumerate(_rows(path, name, notes, values=True), 1):
                if number > MAX_ROWS:
                    raise _too_many_rows()
                _check_lengths(number, row)
                cells = [
                    _verbatim_cell(cell) if verbatim else _csv_cell(cell.value) for cell in row
                ]
                if blank := [cell.column - 1 for cell in row if _may_be_formula(cell)]:
                    written = next(each for at, each in formulas if at == number)
                    for column in blank:
                        if written[column].value:
                            cells[column] = UNCALCULATED
                yield "\t".join(cells).encode(errors="replace") + b"\n"
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part happens to cause
        fault = shortened(" ".join(str(error).split()), 200)
        raise InputError(f"cannot be read as a workbook ({fault}); save the sheet as CSV") from None
