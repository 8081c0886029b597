"""A CSV table as people save it: its header, its delimiter and its numbered rows.

Its numbers may have a decimal point or a decimal comma, and grouped digits.
"""

import csv
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import islice, zip_longest
from typing import NamedTuple

from presorted.inputs.files.text import (
    MAX_LINE,
    PADDING,
    LineError,
    PlainFile,
    is_read_as,
    read_blocks,
    read_lines,
    trim,
)

DECIMAL_MARKS = {".": "point", ",": "comma"}
DELIMITERS = "\t;,|"

_HEAD_LINES = 100  # the header lies within these
# U+DCA0 is the no-break space of the Windows code pages, left undecoded.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u00a0\u2009\u202f\udca0", "--'    ")
_PLAIN = re.compile(r"[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?", re.ASCII)
# Excel lets a first line name the delimiter.
_SEP = re.compile(r'"?sep=([^\w"\n])"?[,;\t]*\s*', re.IGNORECASE)
# Text that was copied from Markdown has these lines around it. More tildes are a title's underline.
_FENCE = re.compile(r"(`{3,}|~~~) ?[\w/+-]*")
_PADDED_QUOTE = re.compile(f'"(?:[{PADDING}]|(?<=[{PADDING}]"))')

Row = tuple[int, list[str]]  # A row is the line on which it starts, and its trimmed cells.
# A score says how much some cells look like the header; 0 means not at all.
Score = Callable[[list[str]], int]


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}} (?P<group>[{grouping}'_\ ]) (?:\d{{2,3}} (?P=group))* \d{{3}}"
    fraction = rf"[{decimal}]\d+"
    ungrouped = rf"(?: \d+ (?:{fraction})? | {fraction} | \d+\. ) (?:[eE][+-]?\d+)?"
    return re.compile(
        rf"[+-]? (?: {grouped} (?:{fraction})? | {ungrouped} )", re.VERBOSE | re.ASCII
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def plain_digits(text: str, decimal: str) -> str | None:
    """Return the number as Python spells it, or None if this decimal mark cannot read it."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return text
    match = _NUMBER[decimal].fullmatch(text.translate(_TYPOGRAPHY))
    if match is None:
        return None
    return match[0].replace(match["group"] or " ", "").replace(",", ".")


def number_readings(text: str) -> dict[str, str]:
    """Return the number under each decimal mark that can read it."""
    return {mark: digits for mark in DECIMAL_MARKS if (digits := plain_digits(text, mark))}


def _recording(lines: Iterable[str], record: list[str]) -> Iterator[str]:
    for line in lines:
        record.append(line)
        yield line


def _with_padding(record: str, delimiter: str, cells: list[str]) -> list[str]:
    """Give a row's trimmed cells back the spaces that its text has inside their quotes."""
    if not _PADDED_QUOTE.search(record):
        return cells
    mark = re.escape(delimiter)
    found = re.findall(rf' *(?:"((?:[^"]|"")*+)" *|[^{mark}\n]*)[{mark}\n]', record)
    return [inside.replace('""', '"') or cell for inside, cell in zip(found, cells, strict=False)]


def _rows(
    lines: Iterable[str], delimiter: str, first: int, *, verbatim: bool = False
) -> Iterator[Row]:
    """Yield the rows that hold anything. Quoting is strict, or a stray quote would swallow rows.

    Cells are trimmed, except for those in quotes if `verbatim` is true.
    """
    record: list[str] = []  # the lines of the current row
    if verbatim:
        lines = _recording(lines, record)
    after_quote = re.compile(f'" +(?=[{re.escape(delimiter)}\n])')
    tidied = (after_quote.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(tidied, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            trimmed = [trim(cell) for cell in cells]
            if verbatim:
                trimmed = _with_padding("".join(record), delimiter, trimmed)
                record.clear()
            if any(trimmed):
                yield line, trimmed
            line = first + reader.line_num
    except csv.Error as error:
        fault = 'a quote is not closed, or one inside a quoted cell is not doubled ("")'
        if "limit" in str(error):
            fault = f"a cell is over {csv.field_size_limit():,} characters, or a quote is open"
        raise LineError(line, fault) from None


def _head(lines: Iterator[str]) -> Iterator[str]:
    """Yield the lines that may hold the header. Long ones are slow to search, so they are fewer."""
    characters = 0
    for line in islice(lines, _HEAD_LINES):
        yield line
        characters += len(line)
        if characters > MAX_LINE + 1:
            return


class Fence(NamedTuple):
    """The opening of a Markdown code block. Only the lines inside the block are the table."""

    line: int
    mark: str

    def inside(self, lines: Iterable[str]) -> Iterator[str]:
        """Yield the lines up to the block's end, with those above it empty, to keep the count."""
        numbered = enumerate(lines, 1)
        for number, line in numbered:
            if number <= self.line:
                yield "\n"
            elif trim(line) == self.mark:
                break
            else:
                yield line
        for number, line in numbered:
            if _FENCE.fullmatch(trim(line)):
                raise LineError(number, "it opens a second code block; keep one table in the file")


def _find_fence(head: list[str]) -> Fence | None:
    """Return the first fence that does not lie in a quoted cell, if a table follows it."""
    quotes = 0
    for number, line in enumerate(head, 1):
        if quotes % 2 == 0 and (match := _FENCE.fullmatch(trim(line))):
            return Fence(number, match[1]) if any(map(trim, head[number:])) else None
        quotes += line.count('"')
    return None


class Header(NamedTuple):
    """A line read as the names of the columns, and its `Score`.

    Its first `used` columns may hold values, even if the last of them have no names.
    """

    line: int
    names: list[str]
    delimiter: str
    score: int = 0
    used: int = 1


class CsvFile:
    """A CSV file. Its first lines are held, to find the header, and its rows are streamed."""

    def __init__(self, file: PlainFile, encoding: str | None = None) -> None:
        self._file = file
        self._encoding = encoding
        with closing(read_lines(file, encoding)) as lines:
            self._head = list(_head(lines))
        self.fence = None if file.delimiter else _find_fence(self._head)
        if self.fence:
            self._head = list(self.fence.inside(self._head))
        self.is_in_given_encoding = (
            encoding is not None and not file.delimiter and is_read_as(file, encoding)
        )
        self.stored_bytes = file.path.stat().st_size
        self.delimiters = file.delimiter or DELIMITERS
        first = self.fence.line if self.fence else 0
        declared = _SEP.fullmatch("".join(self._head[first : first + 1]))
        if declared and not file.delimiter:
            self._head[first] = "\n"
            self.delimiters = declared[1]

    def first_lines(self) -> list[tuple[int, str]]:
        """Return the number and the text of each of the first lines that hold anything."""
        lines = enumerate(map(trim, self._head), 1)
        return [(number, text) for number, text in lines if text.strip(DELIMITERS + '" ')]

    def header_at(self, line: int, score: Score = lambda _cells: 0) -> Header:
        """Read this line as a header, cut at the delimiter that suits it and the next row best."""
        best = Header(line, [trim(self._head[line - 1])], "\t")
        best_merit = (-1, False, 0)
        for delimiter in self.delimiters:
            rows: list[list[str]] = []
            try:
                for _, cells in islice(_rows(self._head[line - 1 :], delimiter, line), 2):
                    rows.append(cells)
            except LineError:
                # The delimiter is wrong, or there is a fault that reading the rows will report.
                pass
            if rows:
                width = len(rows[0])
                header = Header(line, rows[0], delimiter, score(rows[0]))
                fits_next_row = 1 < width == len(rows[-1])
                merit = (header.score, fits_next_row, width)
                if merit > best_merit:
                    best = header
                    best_merit = merit
        return best

    def find_header(self, score: Score) -> Header | None:
        """Return the first line that scores. If the next does as well, the first was a title."""
        found: Header | None = None
        for line, _ in self.first_lines():
            header = self.header_at(line, score)
            if found:
                merit = (header.score, len(header.names))
                merit_above = (found.score, len(found.names))
                if merit < merit_above:
                    break
                shared = set(found.names) & set(header.names)
                if merit == merit_above and any(map(number_readings, shared)):
                    break  # the name is a number, and the row below holds that number too
            if header.score:
                found = header
        return found

    def likely_names(self) -> list[str]:
        """Return, for a message, the cells of the first line that has the most names."""
        lines = (
            [name for name in self.header_at(line).names if name] for line, _ in self.first_lines()
        )
        return max(lines, key=lambda names: sum(not name[0].isdigit() for name in names))

    def first_rows(self, delimiter: str) -> list[Row]:
        """Return the rows of the first lines, but for any that this delimiter cannot read."""
        rows: list[Row] = []
        first = 1
        while first <= len(self._head):
            try:
                rows.extend(_rows(self._head[first - 1 :], delimiter, first))
                break
            except LineError as error:
                first = error.line + 1
        return rows

    def blocks(self) -> Generator[str, None, None]:
        return read_blocks(self._file, self._encoding)

    def rows(self, delimiter: str, first: int, *, verbatim: bool = False) -> Iterator[Row]:
        """Yield the rows from line `first` on, in constant memory."""
        with closing(read_lines(self._file, self._encoding)) as lines:
            table = self.fence.inside(lines) if self.fence else lines
            yield from _rows(islice(table, first - 1, None), delimiter, first, verbatim=verbatim)

    def body(self, header: Header, *, verbatim: bool = False) -> Iterator[Row]:
        """Yield the rows under the header. Files that were joined repeat it, so that is skipped."""
        names = set(filter(None, header.names))
        # One name rules most rows out quickly. It is no number, since data may equal a number.
        word = next((name for name in names if not number_readings(name)), None)
        rows = self.rows(header.delimiter, header.line, verbatim=verbatim)
        for line, cells in islice(rows, 1, None):
            if word in cells and names.issubset(cells):
                if all(a == b for a, b in zip_longest(header.names, cells, fillvalue="")):
                    continue
                if len(names) > 1:
                    raise LineError(line, "it is a header with other columns; split the file here")
            yield line, cells


def check_width(row: Row, header: Header) -> None:
    """Refuse a row whose cells may not lie under their names. Empty cells may end any row."""
    line, cells = row
    width = len(header.names)
    while width > header.used and not header.names[width - 1]:
        width -= 1
    if any(cells[width:]):
        fault = f"it has {len(cells)} cells and the header has {width}"
        remedy = f"put quotes around a value that holds {header.delimiter!r}"
        if len(cells) <= len(header.names):
            fault += " names"
            remedy += ", or name the last column"
        raise LineError(line, f"{fault}; {remedy}")
    if len(cells) == 1 < width and any(cells[0].count(mark) >= width - 1 for mark in DELIMITERS):
        raise LineError(line, f"its cells are not separated by {header.delimiter!r}")
