"""Reads one column of numbers from a CSV file."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

from presorted.inputs.numerals import MARKS, find_decimal, meanings, plain_digits
from presorted.inputs.table import Header, Table, check_width
from presorted.inputs.text import LineError, folded, is_undecoded, readings, shown
from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.forms import MAX_MAGNITUDE

_NO_NAME = re.compile(r"[-+.,$\u2212]*(\d.*|inf|infinity)?|nan?|#?n/a|null|none|#.*[!?]")
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean"}

_log = logging.getLogger("presorted")


def _matches(names: list[str], column: str) -> list[int]:
    """Where the column is: by its exact name if that is there, else by its folded name."""
    exact = [index for index, name in enumerate(names) if name == column]
    wanted = set(map(folded, readings(column)))
    return exact or [
        index
        for index, name in enumerate(names)
        if name and wanted.intersection(map(folded, readings(name)))
    ]


def choose_column(names: list[str], column: str | None) -> int:
    filled = [name for name in names if name]
    if column is None:
        if len(filled) == 1:
            return names.index(filled[0])
        listed = ", ".join(quoted(name, 30) for name in filled[:12])
        raise InputError(f'it has {len(filled)} columns ({listed}); choose one with column="NAME"')
    found = _matches(names, column)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {quoted(column)}; rename all but one")
    if not found:
        error = unknown("column", column, (name[:60] for name in filled if name.isprintable()))
        if any(map(is_undecoded, filled)):
            raise InputError(f'{error}; the header is not UTF-8, so give encoding="CODE PAGE"')
        raise error
    return found[0]


class CsvColumn:
    """Iterates over the column's numbers, with NaN for each empty cell."""

    def __init__(
        self, path: Path, column: str | None, decimal: str | None, encoding: str | None
    ) -> None:
        self._path, self._table, self._decimal = path, Table(path, encoding), decimal
        if not self._table.top():
            raise InputError("it is empty")
        self._named = True
        if column is None:
            self._header = self._only_header()
        elif header := self._table.find_header(lambda names: bool(_matches(names, column))):
            self._header = header
        else:
            choose_column(self._table.likely_names(), column)
            raise InputError(f"no header names the column {quoted(column)}")
        self._index = choose_column(self._header.names, column)

    @property
    def source(self) -> str:
        """Where the numbers come from, for a message."""
        return f"under the header on line {self._header.line}" if self._named else "with no header"

    def _only_header(self) -> Header:
        """With no name to look for, only a blank line or a # tells a title from a header."""
        top = self._table.top()
        numbered = [(line, text.strip('"')) for line, text in top if not text.startswith("# ")]
        words = []
        for line, text in numbered:
            if _NO_NAME.fullmatch(text.casefold()):
                break
            words.append(line)
        if words or not numbered:
            lines = words or [top[0][0]]
            after_gap = (line for line in lines[1:] if line - 1 not in lines)
            return self._table.header_at(next(after_gap, lines[0]))
        if self._decimal is None and (split := [row for row in numbered if "," in row[1]]):
            raise LineError(
                split[0][0],
                f"with no header, {quoted(split[0][1])} may be one number or several; "
                'add a header, or give decimal="," or decimal="."',
            )
        self._named = False
        return Header(numbered[0][0], ["value"], "\t")

    def _cells(self) -> Iterator[tuple[int, str]]:
        header, index, width = self._header, self._index, len(self._header.names)
        table = self._table
        rows = table.body(header) if self._named else table.rows(header.delimiter, header.line)
        usual, previous, summaries, label = 0, None, 0, ""
        for line, cells in rows:
            if width == 1 and previous is not None:  # here an empty cell is an empty line
                yield from ((gap, "") for gap in range(previous + 1, line))
            previous, text = line, cells[index] if index < len(cells) else ""
            if cells[0].startswith("# ") and not meanings(text):
                continue
            if len(cells) != width or not header.names[-1]:
                check_width((line, cells), header)
            usual = usual or max(width, len(cells))
            if len(cells) > usual and header.delimiter == ",":
                raise LineError(line, "it has more cells than the rows above; is a comma unquoted?")
            if text:
                label = cells[0].rstrip(":").lower()
                summaries += label in _SUMMARIES
                last = line
            yield line, text
        if summaries == 1 and label in _SUMMARIES:
            raise LineError(last, f"the row {label!r} looks like a summary, not data; delete it")

    def _settle_decimal(self, line: int, text: str) -> str:
        """The column's decimal mark, given the first cell whose value depends on it."""
        evidence = find_decimal(text for _, text in self._cells())
        if evidence.decimal == "," and len(self._header.names) == 1:
            _log.warning(
                '%s: took %s for one number, not two cells; decimal="," confirms it',
                shown(self._path),
                text,
            )
        if evidence.decimal:
            return evidence.decimal
        delimiter = self._header.delimiter
        if "." in text and delimiter == ",":
            return "."
        if "." in text and delimiter != ";" and not evidence.whole_numbers:
            _log.warning(
                '%s: took the point in %s for a decimal point; if it is not, give decimal=","',
                shown(self._path),
                text,
            )
            return "."
        either = " or ".join(meanings(text).values())
        raise LineError(line, f'{quoted(text)} may mean {either}; give decimal="." or decimal=","')

    def __iter__(self) -> Iterator[float]:
        decimal = self._decimal
        for line, text in self._cells():
            if not text:
                yield math.nan
                continue
            if decimal is None and ("." in text or "," in text) and meanings(text):
                decimal = self._settle_decimal(line, text)
            digits = plain_digits(text, decimal or ".")
            if digits is None:
                fault = f"{quoted(text)} is not a number"
                if decimal and meanings(text):
                    raise LineError(line, f"{fault} in a column with a decimal {MARKS[decimal]}")
                raise LineError(line, f"{fault}; correct it, or empty the cell to skip it")
            if abs(value := float(digits)) > MAX_MAGNITUDE:
                raise LineError(line, f"{quoted(text)} is beyond ±{MAX_MAGNITUDE:g}")
            yield value
