"""The careful reader of a CSV file's wanted columns, which words every warning and refusal."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, takewhile
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from presorted.inputs.data.csv_cells import FLAGS, CellReader, is_month_or_clock, is_value
from presorted.inputs.data.misleading_tables import is_summary, summary_error
from presorted.inputs.data.selection import KEPT_LABELS, Filters, choose_column
from presorted.inputs.files.csv_file import CsvFile, Header, check_width, number_readings
from presorted.inputs.files.text import LineError, find_name, is_missing, is_undecoded, trim
from presorted_worker.spec.errors import InputError, quoted

_Row = tuple[int, tuple[str, ...]]  # A row is its line, and the cells that are wanted.

_BATCH_ROWS = 256  # more would keep the garbage collector busy
_BATCH_BYTES = 2**22  # of whole rows, as Python's strings
_CELL_BYTES = 60  # what such a string takes beside its characters
_ARROW_BYTES = 2**19  # A smaller file is read in less time than Arrow takes to import.
_NO_NAME = re.compile(r"[-+.,$\u2212]*(\d.*|inf|infinity)?|nan?|#?n/a|null|none|#.*[!?]")
COMMENTS = ("# ", "#group", "#datatype", "#default")  # the last three are InfluxDB's


class CsvColumns:
    """The columns of a CSV file, under the header that is given, or that the options lead to."""

    def __init__(
        self, file: CsvFile, options: dict[str, Any], notes: list[str], header: Header | None = None
    ) -> None:
        self._file = file
        self._notes = notes
        self._named = True  # false if the file has no header, so that one is made up
        self._decimal = options.get("decimal")
        self._discrete = options.get("discrete", False)
        self._dates = options.get("dates")
        self.readers: list[CellReader] = []  # one for each wanted column
        self.units: dict[int, str] = {}
        if not file.first_lines():
            raise InputError("it is empty")
        column = options.get("column")
        if header:
            self._header = header
        elif column is None:
            self._header = self._only_header()
        elif isinstance(column, int):
            self._header = self._numbered(column)
            self._named = False
        elif header := file.find_header(lambda names: bool(find_name(names, column))):
            self._header = header
        else:
            names = file.likely_names()
            first = names[:KEPT_LABELS]
            if 2 * sum(map(is_value, first)) > len(first):
                raise InputError("it seems to have no header; give a position, such as column=1")
            choose_column(names, column)  # Its error suggests a near name.
            raise InputError(f"no header names the column {quoted(column)}")
        self.names = self._header.names
        self.origin = (
            f"under the header on line {self._header.line}" if self._named else "with no header"
        )

    @property
    def used(self) -> set[str]:
        """Return which of `decimal`, `dates` and `encoding` have had a say."""
        used = {name for reader in self.readers for name in reader.used}
        return used | {"encoding"} if self._file.is_in_given_encoding else used

    def _numbered(self, position: int) -> Header:
        """Make a header for a file that has none, in which each column's name is its number."""

        def score(cells: list[str]) -> int:
            if len(cells) < position:
                return 0
            marks = "\t;|," if self._decimal == "." else "\t;|"
            points = 1
            if not any(mark in cell for cell in cells for mark in marks):
                points += 1
            if is_value(cells[position - 1]):
                points += 2
            return points

        top = self._file.first_lines()
        line, text = next((row for row in top if not row[1].startswith(COMMENTS)), top[0])
        found = self._file.header_at(line, score)
        if found.delimiter == self._decimal and '"' not in text:
            found = Header(line, [text], "\t")
        names = [str(number) for number in range(1, len(found.names) + 1)]
        return Header(line, names, found.delimiter)

    def _is_word(self, text: str) -> bool:
        flag = self._discrete and text.lower() in FLAGS
        return not (_NO_NAME.fullmatch(text.casefold()) or is_value(text) or flag)

    def _only_header(self) -> Header:
        """Find the header of a file of one column.

        With no name to look for, only a blank line or a # tells a title from a header.
        """
        top = self._file.first_lines()
        numbered = [(line, text.strip('"')) for line, text in top if not text.startswith("# ")]
        words = [line for line, _ in takewhile(lambda row: self._is_word(row[1]), numbered)]
        texts = [text for _, text in numbered]
        if not self._discrete:  # A last run of months or times of day is data, and no title.
            filled = [row for row in reversed(numbered) if not is_missing(row[1])]
            times = {line for line, _ in takewhile(lambda row: is_month_or_clock(row[1]), filled)}
            words = [line for line in words if line not in times]
        if self._discrete and words and all(self._is_word(t) or is_missing(t) for t in texts):
            # Every row with this label would be skipped as a repeated header.
            if texts[0] in texts[1:]:
                raise InputError(
                    f"its first line, {quoted(texts[0])}, comes again; give column=1 "
                    "if there is no header, or else the column's name"
                )
            words = words[:1]  # Among labels, a blank line is a missing value.
        if words or not numbered:
            lines = words or [top[0][0]]
            after_gap = (line for line in lines[1:] if line - 1 not in lines)
            return self._file.header_at(next(after_gap, lines[0]))
        line = numbered[0][0]
        split = [row for row in numbered if "," in row[1] and not is_month_or_clock(row[1])]
        if self._decimal is None and split:
            raise LineError(
                split[0][0],
                f"with no header, {quoted(split[0][1])} may be one number or several; "
                'give a position such as column=1, or decimal="," or decimal="."',
            )
        self._named = False
        return Header(line, ["1"], "\t")

    def _is_comment(self, cells: list[str], value: str, whole: bool) -> bool:
        """Tell whether a row that opens like a comment is one, and not data that does."""
        if whole:
            is_full = len(cells) == len(self.names) and any(cells[1:])
            return not (is_full and cells[0].startswith("# "))
        return not number_readings(value)

    def _rows(self, wanted: list[int], filters: Filters, whole: bool = False) -> Iterator[_Row]:
        """Yield the wanted cells of the rows that pass the filters.

        The first is the column of values, unless `whole` rows are copied.
        """
        file = self._file
        header = self._header
        index = wanted[0]
        width = len(self.names)
        if self._named:
            rows = file.body(header, verbatim=whole)
        else:
            rows = file.rows(header.delimiter, header.line)
        pick = itemgetter(*wanted)
        usual_width = 0
        previous = None
        # A row such as "Total" is suspect if it is the last with a value, and the only such row.
        summaries = 0
        label = ""
        label_at = 0
        label_line = 0
        for line, cells in rows:
            # In a file of one column, an empty cell is an empty line.
            if width == 1 and previous is not None and not filters:
                yield from ((gap, ("",) * len(wanted)) for gap in range(previous + 1, line))
            previous = line
            text = cells[index] if index < len(cells) else ""
            if cells[0].startswith(COMMENTS) and self._is_comment(cells, text, whole):
                continue
            if len(cells) != width or not header.names[-1]:
                check_width((line, cells), header)
                cells += [""] * (width - len(cells))
            if not usual_width:
                usual_width = max(width, len(cells))
            if len(cells) > usual_width and header.delimiter == ",":
                raise LineError(line, "it has more cells than the rows above; is a comma unquoted?")
            if filters and not all(passes(trim(cells[column])) for column, passes in filters):
                continue
            if text or whole:
                # Locust's summary leaves the first cell blank, and has its label in the second.
                label_at = 1 if width > 1 and cells[0] in ("", "None") else 0
                label = cells[label_at]
                label_line = line
                if is_summary(label):
                    summaries += 1
            yield line, (text,) if len(wanted) == 1 else pick(cells)
        questioned = width > 1 and label_at not in dict(filters)
        if questioned and summaries == 1 and is_summary(label):
            name = self.names[label_at] or str(label_at + 1)
            raise LineError(label_line, summary_error(name, label))

    def _numbers(self, batch: list[_Row], at: int, index: int) -> NDArray[np.float64]:
        reader = self.readers[at]
        texts = [cells[at] for _, cells in batch]
        if reader.are_plain(texts):
            return np.array(list(map(float, texts)))
        values = []
        for line, cells in batch:
            try:
                values.append(reader.read(cells[at]))
            except LineError:  # This was met in looking ahead, and has its own line.
                raise
            except InputError as error:
                first = line == self._header.line and len(self.names) > 1
                hint = "; if this line is a header, give the column's name" if first else ""
                raise LineError(line, f"{error}{hint}") from None
        if reader.unit is not None:
            self.units[index] = reader.unit
        return np.array(values)

    def _look_ahead(self, indexes: list[int], at: int, filters: Filters) -> Iterator[str]:
        """Yield the cells that may settle a column's decimal mark or order of dates.

        Some may come twice.
        """
        cells = (cells[at] for _, cells in self._rows(indexes, filters))
        yield from islice(cells, _BATCH_ROWS)
        if self._file.stored_bytes >= _ARROW_BYTES:
            from presorted.inputs.data.clean_csv import CleanCsv, NotClean

            with suppress(NotClean):
                clean = CleanCsv(self._file, self._header, self._named)
                yield from clean.telling_cells(indexes, at, filters)
                return
        yield from cells

    def batches(self, wanted: list[tuple[int, bool]], filters: Filters) -> Iterator[list[Any]]:
        """Yield batches of the rows that pass the filters, with an array for each wanted column.

        A column marked true comes as floats, with NaN if missing; another as labels, with "".
        """
        indexes = [index for index, _ in wanted]
        alone = len(self.names) == 1
        delimiter = self._header.delimiter
        for at in range(len(wanted)):
            cells = partial(self._look_ahead, indexes, at, filters)
            reader = CellReader(self._decimal, self._dates, delimiter, alone, cells, self._notes)
            reader.may_hold_times = at == 0 and not self._discrete
            self.readers.append(reader)
        rows = self._rows(indexes, filters)
        if self._file.stored_bytes >= _ARROW_BYTES:
            from presorted.inputs.data.clean_csv import CleanCsv, NotClean

            # The first rows show each reader its column's unit and decimal mark.
            yield from self._in_batches(islice(rows, _BATCH_ROWS), wanted)
            clean = CleanCsv(self._file, self._header, self._named)
            given = 0
            with suppress(NotClean):
                for batch in clean.batches(wanted, filters, self.readers, _BATCH_ROWS):
                    given += len(batch[0])
                    yield batch
                return
            # Batches end where they would have, since that decides which of two faults is named.
            rows = islice(rows, given, None)
            yield from self._in_batches(islice(rows, -given % _BATCH_ROWS), wanted)
        yield from self._in_batches(rows, wanted)

    def copied_cells(
        self, indexes: list[int], filters: Filters
    ) -> Iterator[tuple[list[Any], bool]]:
        """Yield Arrow arrays of the cells of whole rows, and whether they are yet to be trimmed.

        Trimming is slow, so it is left to whoever picks a few of the rows.
        """
        from presorted.inputs.data.clean_csv import CleanCsv, NotClean
        from presorted_worker.columns.arrays import string_array

        given = 0
        if self._file.stored_bytes >= _ARROW_BYTES:
            with suppress(NotClean):
                clean = CleanCsv(self._file, self._header, self._named, indexes)
                for columns in clean.copied_cells(filters):
                    given += len(columns[0])
                    yield columns, True
                return
        batch = []
        characters = 0
        for line, cells in islice(self._rows(indexes, filters, whole=True), given, None):
            text = "".join(cells)
            if not text.isascii() and is_undecoded(text):
                raise LineError(
                    line, 'it is not UTF-8; give its code page, as in encoding="cp1252"'
                )
            batch.append(cells)
            characters += len(text) + _CELL_BYTES * len(cells)
            if characters > _BATCH_BYTES:
                yield list(map(string_array, zip(*batch, strict=True))), False
                batch = []
                characters = 0
        if batch:
            yield list(map(string_array, zip(*batch, strict=True))), False

    def place(self, row: int, filters: Filters) -> str:
        """Say where one of the rows that `copied_cells` gives is. They count from 0."""
        line, _ = next(islice(self._rows([0], filters, whole=True), row, None))
        return f"line {line}"

    def _in_batches(
        self, rows: Iterator[_Row], wanted: list[tuple[int, bool]]
    ) -> Iterator[list[Any]]:
        while batch := list(islice(rows, _BATCH_ROWS)):
            columns: list[Any] = []
            for at, (index, numeric) in enumerate(wanted):
                if numeric:
                    columns.append(self._numbers(batch, at, index))
                else:
                    columns.append(np.array([cells[at] for _, cells in batch], object))
            yield columns
