"""The quick reader of a CSV file, which uses Arrow for as long as it can show the file clean.

Text is clean if the careful reader in `csv_columns.py` would find the same cells and values in it,
and would have nothing to say about it. So this module words no warning and no refusal: on any
doubt it raises `NotClean`, and the careful reader goes on from the row that was reached.
"""

import csv
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from presorted.inputs.data.csv_cells import CellReader
from presorted.inputs.data.misleading_tables import is_summary
from presorted.inputs.data.selection import Filters
from presorted.inputs.files.csv_file import DELIMITERS, CsvFile, Header
from presorted.inputs.files.text import MISSING, PADDING
from presorted_worker.array_types import Floats
from presorted_worker.columns.arrays import Array, string_array, to_arrow, to_numpy, wrap
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms import MAX_MAGNITUDE
from presorted_worker.spec.times import INSTANTS

_BLOCKS = 16  # Arrow is given this many blocks of text at once, which come to about a megabyte.
# These years are too few to reach the limit on a span, and no offset takes them below zero.
_INSTANT = (
    r"^(197[1-9]|19[89]\d|20\d\d)-\d\d-\d\d"
    r"([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d(:?\d\d)?)?)?$"
)
EITHER_MARK = r"^-?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 may be a fraction or a grouped whole number.


class NotClean(Exception):
    """The sign that the rest of the file is for the careful reader."""


def _require(clean: object) -> None:
    if not clean:
        raise NotClean


@contextmanager
def _not_clean_on_error() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, InputError, UnicodeError):
        raise NotClean from None


def _matches(texts: Array, pattern: str) -> NDArray[np.bool_]:
    return to_numpy(pc.match_substring_regex(texts, pattern))


def _is_filled(cells: Array) -> NDArray[np.bool_]:
    return to_numpy(pc.binary_length(cells)) > 0


def _as_one_cell(text: bytes) -> Array:
    return wrap(pa.string(), 1, None, np.array([0, len(text)], np.int32), np.frombuffer(text, "u1"))


def _labels(cells: Array) -> tuple[NDArray[np.object_], NDArray[np.int32]]:
    """Return the distinct cells in the order in which they come, and which of them each row has."""
    coded = cells.dictionary_encode()
    return np.array(coded.dictionary.to_pylist(), object), to_numpy(coded.indices)


def _values(cells: Array, reader: CellReader) -> Floats:
    """Convert cells that all hold a value, by the unit and the decimal mark that `reader` has."""
    if reader.unit == INSTANTS:
        _require(_matches(cells, _INSTANT).all())
        zone = "UTC" if _matches(cells[:1], "^.{10}.*[-+Z]").any() else None
        return (to_numpy(cells.cast(pa.timestamp("ns", zone))) // 1000).astype(np.float64)
    if reader.decimal == ",":
        _require(_matches(cells, r"^-?\d+(,\d+)?$").all())
        cells = pc.replace_substring(cells, ",", ".")
    elif reader.decimal is None:  # A first point would leave the decimal mark to be settled.
        _require(b"." not in cells.buffers()[2].to_pybytes())
    values = to_numpy(cells.cast(pa.float64()))
    _require((np.abs(values) <= MAX_MAGNITUDE).all())
    return values


def _numbers(cells: Array, reader: CellReader) -> Floats:
    """Return the cells' values, with NaN for a missing one."""
    _require(reader.unit in ("", INSTANTS))
    if _is_filled(cells).all():
        with suppress(NotClean, pa.ArrowInvalid):  # Most columns have no missing value to look for.
            return _values(cells, reader)
    present = pc.invert(pc.is_in(pc.ascii_lower(cells), string_array(MISSING)))
    values = np.full(len(cells), np.nan)
    values[to_numpy(present)] = _values(cells.filter(present), reader)
    return values


class CleanCsv:
    """A source of the batches that `CsvColumns` would give, but larger ones.

    If the file is not `named`, its header is made up, and the header's line is the first row.
    `copied` has the columns of whole rows, if those are read, and not a column of values.
    """

    def __init__(
        self, file: CsvFile, header: Header, named: bool, copied: list[int] | None = None
    ) -> None:
        self._copied = copied
        self._file = file
        self._header = header
        self._named = named
        self._width = len(header.names)

    def _texts(self) -> Iterator[bytes]:
        """Yield the lines under the header, if their quotes mean the same to both readers."""
        header = self._header
        _require(header.delimiter in DELIMITERS and header.names[-1])
        _require(not self._file.fence)
        cell = rf'(?:[^"\n{header.delimiter}]*|(?:"(?:[^"\n ][^"\n]*)?")+)'
        if self._copied is not None:  # Spaces inside quotes are kept, and Arrow hides the quotes.
            edge = '[^"' + PADDING + "]"
            inside = r'(?:[^"\n]|"")*'
            quoted = rf'"(?:(?:{edge}|"")(?:{inside}(?:{edge}|""))?)?"'
            cell = rf'(?:[^"\n{header.delimiter}]*|{quoted})'
        well_quoted = rf"^(?:{cell}[\n{header.delimiter}])*$"
        with closing(self._file.blocks()) as blocks:
            at_top = True
            while some := list(islice(blocks, _BLOCKS)):
                _require(max(map(len, some)) <= csv.field_size_limit())
                text = "".join(some).encode()
                if at_top:
                    *above, text = text.split(b"\n", header.line - 1)
                    _require(len(above) == header.line - 1 and text)
                _require(b'"' not in text or _matches(_as_one_cell(text), well_quoted)[0])
                if self._named:
                    if at_top:
                        text = text.partition(b"\n")[2]
                    # Files that were joined repeat their header.
                    names = (name.replace('"', '""').encode() for name in header.names)
                    _require(not all(name in text for name in names))
                at_top = False
                yield text

    def _cells(self, text: bytes, indexes: set[int]) -> dict[int, Array]:
        """Return the trimmed cells of some columns, and those of the copied ones as they are.

        Arrow refuses a row of another width.
        """
        delimiter = self._header.delimiter
        names = [str(index) for index in indexes.union(self._copied or ())]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(text) + 1,
                column_names=[str(index) for index in range(self._width)],
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=self._width > 1),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=names,
            ),
        )
        cells = {int(name): table[name].combine_chunks() for name in names}
        marks = PADDING.replace("\n", "")
        if not text.isascii() or any(mark.encode() in text for mark in marks if mark.isascii()):
            cells |= {index: pc.utf8_trim(cells[index], PADDING) for index in indexes}
        # The careful reader skips comments, and rows in which every cell is empty.
        _require(b"#" not in text or not _matches(cells[0], "^#").any())
        if self._width > 1 and not _is_filled(cells[0]).all():
            blank = f'(?m)^[{marks}{delimiter}"]+$'
            _require(not _matches(_as_one_cell(text), blank)[0])
        return cells

    def _tables(self, indexes: list[int], filters: Filters) -> Iterator[dict[int, Array]]:
        """Yield the cells of the rows that pass the filters. `indexes` begins with the values'."""
        first_two = range(min(2, self._width))
        gap = None  # the empty lines since the last value, in a file of one column
        for text in self._texts():
            cells = self._cells(text, {*first_two, *indexes, *dict(filters)})
            for index, passes in filters:
                labels, codes = _labels(cells[index])
                keep = to_arrow(np.array([passes(label) for label in labels], bool)[codes])
                cells = {index: column.filter(keep) for index, column in cells.items()}
            filled = _is_filled(cells[indexes[0]])
            last = len(filled) - 1 - int(filled[::-1].argmax()) if filled.any() else None
            if self._copied is not None and self._width > 1 and len(filled):
                last = len(filled) - 1
            if self._width == 1:
                # An empty line is a missing value only if it lies between two values.
                if filters or last is None or (gap is None and not filled[0]):
                    raise NotClean
                column = cells[0][: last + 1]
                if gap:
                    column = pa.concat_arrays([gap, column])
                gap = cells[0][last + 1 :]
                cells = {0: column}
            elif last is not None:
                _require(not any(is_summary(cells[index][last].as_py()) for index in first_two))
            yield cells

    def copied_cells(self, filters: Filters) -> Iterator[list[Array]]:
        """Yield the copied columns of the rows that pass the filters, yet to be trimmed."""
        with _not_clean_on_error():
            for cells in self._tables([0], filters):
                yield [cells[index] for index in self._copied or ()]

    def telling_cells(self, indexes: list[int], at: int, filters: Filters) -> Iterator[str]:
        """Yield the cells of one wanted column, but for those that show no decimal mark."""
        with _not_clean_on_error():
            for cells in self._tables(indexes, filters):
                column = cells[indexes[at]]
                yield from column.filter(to_arrow(~_matches(column, EITHER_MARK))).to_pylist()

    def batches(
        self,
        wanted: list[tuple[int, bool]],
        filters: Filters,
        readers: list[CellReader],
        skipped: int,
    ) -> Iterator[list[Any]]:
        """Yield the rows after the first `skipped`, which showed `readers` their units."""
        with _not_clean_on_error():
            for cells in self._tables([index for index, _ in wanted], filters):
                batch: list[Any] = []
                for (index, numeric), reader in zip(wanted, readers, strict=True):
                    if numeric:
                        values = _numbers(cells[index], reader)
                        _require(not batch or not (values < 0).any())  # These are weights.
                        batch.append(values[skipped:])
                    else:
                        labels, codes = _labels(cells[index])
                        batch.append(labels[codes[skipped:]])
                skipped = max(0, skipped - len(cells[0]))
                if len(batch[0]):
                    yield batch
