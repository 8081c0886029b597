"""The header of a CSV table whose columns are all wanted, so that there is no name to look for.

The rows show the delimiter and the table's width. Titles are narrower, or stand apart.
"""

import re
from collections import Counter

from presorted.inputs.data.csv_cells import FLAGS, is_value, split_unit
from presorted.inputs.data.csv_columns import COMMENTS
from presorted.inputs.files.csv_file import CsvFile, Header, Row, number_readings
from presorted.inputs.files.text import is_missing
from presorted_worker.spec.errors import InputError

_YEAR = re.compile(r"(19|20)\d\d")
_TELLING_ROWS = 20  # So many rows show what a column holds.


def _kind(cell: str) -> str | None:
    if is_missing(cell):
        return None
    if cell.lower() in FLAGS:
        return "flag"
    if number_readings(split_unit(cell)[0]):
        return "number"
    return "time" if is_value(cell) else "word"


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _are_words(cells: list[str]) -> bool:
    return all(_kind(cell) == "word" for cell in cells if cell)


def _is_data(cells: list[str], below: list[Row]) -> bool:
    """Tell whether a row has values just where the rows below it do, and of the same kinds."""
    alike = []
    for at, cell in enumerate(cells):
        kinds = {_kind(row[at]) for _, row in below[:_TELLING_ROWS] if at < len(row)} - {None}
        if kinds and "word" not in kinds and _kind(cell):
            if _kind(cell) not in kinds:
                return False
            alike.append(cell)
    if not below:
        alike = [cell for cell in cells if _kind(cell) not in (None, "word")]
    are_years = len(set(alike)) == len(alike) > 1 and all(map(_YEAR.fullmatch, alike))
    return bool(alike) and not are_years


def _is_title(row: Row, below: list[Row]) -> bool:
    """Tell whether the next row is a likelier header than this one."""
    line, cells = row
    next_line, names = below[0]
    if not _are_words(names) or (not cells[0] and names[0] and len(cells) == len(names)):
        return False
    if _filled(cells) != _filled(names):
        return _filled(cells) < _filled(names)
    stands_apart = next_line > line + 1 + "".join(cells).count("\n")
    heads_values = any(not _are_words(values) for _, values in below[1:_TELLING_ROWS])
    return heads_values and (stands_apart or not _are_words(cells))


def _uncommented(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not row[1][0].startswith(COMMENTS)]


def _fit(rows: list[Row]) -> tuple[int, bool]:
    """Rate a delimiter by the rows that it cuts alike, and by whether it leaves others uncut."""
    widths = Counter(len(cells) for _, cells in _uncommented(rows))
    alike = max((count for width, count in widths.items() if width > 1), default=0)
    return alike, not widths[1]


def _header_among(rows: list[Row], delimiter: str) -> Header | None:
    table = _uncommented(rows)
    if not table:
        return None
    filled = sorted(_filled(cells) for _, cells in table)
    usual = filled[len(filled) // 2]
    while len(table) > 1 and (2 * _filled(table[0][1]) < usual or _is_title(table[0], table[1:])):
        table = table[1:]
    (line, names), *below = table
    if not _is_data(names, below):
        return Header(line, names, delimiter)
    # NumPy writes its header as a comment.
    above = [row for row in rows if row[0] < line][-1:]
    if above and above[0][1][0].startswith("# ") and len(above[0][1]) == len(names):
        return Header(*above[0], delimiter)
    return None


def table_header(file: CsvFile) -> Header:
    """Find the line that names the columns."""
    if not file.first_lines():
        raise InputError("it is empty")
    readings = {delimiter: file.first_rows(delimiter) for delimiter in file.delimiters}
    delimiter = max(readings, key=lambda each: _fit(readings[each]))
    header = _header_among(readings[delimiter], delimiter)
    is_cut = header is not None and len(header.names) > 1
    if not is_cut and delimiter == "," and "\t" in readings:  # Its commas may be decimal marks.
        one_column = _header_among(readings["\t"], "\t")
        cells = [row[0] for _, row in readings["\t"][1:]]
        if one_column and all(_kind(cell) != "word" for cell in cells):
            return one_column
    if header is None:
        raise InputError("it seems to have no header; add a first line that names its columns")
    return header


def column_names(file: CsvFile, header: Header) -> list[str]:
    """Return the name of each column, or "" for one that is no part of the table.

    A column with no name is called by its position, unless it is empty or just numbers the rows.
    """
    below = [cells for line, cells in file.first_rows(header.delimiter) if line > header.line]
    names = [header.names[0].removeprefix("# "), *header.names[1:]]
    for at, name in enumerate(names):
        if not name:
            cells = [row[at] for row in below if at < len(row) and row[at]]
            numbers_rows = at == 0 and all(map(str.isdecimal, cells))
            if cells and not numbers_rows:
                names[at] = f"column_{at + 1}"
    return names
