"""The header of a CSV table whose columns are all wanted, so that there is no name to look for.

The rows show the delimiter and the table's width. Titles are narrower, or stand apart.
"""

import re
from collections import Counter
from itertools import dropwhile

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


def _is_title(row: Row, below: list[Row], usual: int) -> bool:
    """Tell whether the header is likelier to lie below a row. Most rows fill `usual` cells."""
    line, cells = row
    if len(cells) == 1 < usual or 2 * _filled(cells) < usual:
        return True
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


def _fit(rows: list[Row]) -> int:
    """Count the rows that a delimiter cuts alike, or give 0 if it cuts only a stray few."""
    below_titles = dropwhile(lambda row: len(row[1]) == 1, _uncommented(rows))
    widths = Counter(len(cells) for _, cells in below_titles)
    uncut = widths.pop(1, 0)
    alike = max(widths.values(), default=0)
    cuts_all = all(len(cells) > 1 for _, cells in rows)
    return alike if alike > max(uncut, 1) or cuts_all else 0


def _header_among(rows: list[Row], delimiter: str) -> Header | None:
    table = _uncommented(rows)
    if not table:
        return None
    filled = sorted(_filled(cells) for _, cells in table)
    usual = filled[len(filled) // 2]
    while len(table) > 1 and _is_title(table[0], table[1:], usual):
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
    below = [cells for line, cells in _uncommented(readings[delimiter]) if line > header.line]
    if any(len(cells) != len(header.names) for cells in below):
        return header  # A value beyond the last name may come of an unquoted delimiter.
    ends = (at for cells in below for at, cell in enumerate(cells, 1) if cell)
    return header._replace(used=max(ends, default=1))


def unnamed(index: int) -> str:
    """Return the name for a column that has none."""
    return f"column_{index + 1}"


def column_names(file: CsvFile, header: Header) -> list[str]:
    """Return the name of each column, or "" for one that is no part of the table.

    A column with no name gets one, unless it is an empty margin or just numbers the rows.
    """
    below = [cells for line, cells in file.first_rows(header.delimiter) if line > header.line]
    names = [header.names[0].removeprefix("# "), *header.names[1:]]
    last = max(at for at, name in enumerate(header.names) if name or at < header.used)
    for at, name in enumerate(names):
        if not name:
            cells = [row[at] for row in below if at < len(row) and row[at]]
            numbers_rows = at == 0 and all(map(str.isdecimal, cells))
            is_margin = not cells and not any(names[:at])
            if at <= last and not (numbers_rows or is_margin):
                names[at] = unnamed(at)
    return names
