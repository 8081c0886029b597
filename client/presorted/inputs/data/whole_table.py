"""One file, or a table in memory, as batches of whole rows under the names of its columns."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from presorted.inputs.data.arrow_columns import ArrowColumns, parquet_columns
from presorted.inputs.data.csv_columns import CsvColumns
from presorted.inputs.data.empirical import MAX_UNPACKED
from presorted.inputs.data.headers import column_names, table_header, unnamed
from presorted.inputs.data.held_rows import Batch
from presorted.inputs.data.selection import Condition, Filters, choose_column
from presorted.inputs.files.csv_file import CsvFile
from presorted.inputs.files.finding import Partition, is_parquet, unpacked
from presorted.inputs.files.text import is_undecoded
from presorted_worker.columns.arrays import repeated, string_array
from presorted_worker.spec.errors import InputError, quoted


def _check_names(names: list[str]) -> None:
    if not names:
        raise InputError("it has no columns")
    if is_undecoded("".join(names)):
        raise InputError('its header is not UTF-8; give its code page, as in encoding="cp1252"')
    counts = Counter(name.casefold() for name in names)
    for name in names:
        if counts[name.casefold()] > 1:
            alike = [each for each in names if each.casefold() == name.casefold()]
            spellings = " or ".join(map(quoted, dict.fromkeys(alike)))
            raise InputError(f"{len(alike)} columns are called {spellings}; rename all but one")


class WholeTable:
    """One file, or the data in memory, with a column for each folder `NAME=VALUE` above it.

    `stored` has the name of each of the reader's columns, or "" for one that is passed over.
    """

    def __init__(
        self,
        reader: CsvColumns | ArrowColumns,
        stored: list[str],
        partition: Partition,
        delimiter: str = "",
    ) -> None:
        self.reader = reader
        self.delimiter = delimiter
        self._stored = stored
        self._indexes = {name: at for at, name in enumerate(stored) if name}
        self._folders = {name: text for name, text in partition.items() if name not in stored}
        self.names = [*filter(None, stored), *self._folders]
        _check_names(self.names)
        if is_undecoded("".join(filter(None, self._folders.values()))):
            raise InputError("the name of a folder above it is not UTF-8")

    def stored_type(self, name: str) -> Any:
        """Return the type that the file states for a column, or None if it has cells of text."""
        if isinstance(self.reader, CsvColumns) or name in self._folders:
            return None
        return self.reader.schema.field(self._indexes[name]).type

    def _filters(self, conditions: list[Condition]) -> Filters | None:
        """Return the tests of the stored columns, or None if the folders rule out every row."""
        filters: Filters = []
        for condition in conditions:
            name = self.names[choose_column(self.names, condition.name)]
            if name in self._indexes:
                filters.append((self._indexes[name], condition.holds))
            elif not condition.holds(self._folders[name] or ""):
                return None
        return filters

    def batches(
        self, names: Sequence[str], conditions: list[Condition], as_text: Collection[str]
    ) -> Iterator[Batch]:
        """Yield the named columns of the rows that meet the conditions.

        Those in `as_text` come as cells of text, whatever type the file states.
        """
        filters = self._filters(conditions)
        if filters is None:
            return
        stored = [name for name in names if name in self._indexes] or self.names[:1]
        indexes = [self._indexes[name] for name in stored]
        untyped = frozenset(name for name in names if self.stored_type(name) is None)
        respelt = {name for name in names if name in as_text} - untyped
        if isinstance(self.reader, CsvColumns):
            pieces = self.reader.copied_cells(indexes, filters)
        else:
            pieces = ((each, False) for each in self.reader.copied_columns(indexes, filters))
        for arrays, is_padded in pieces:
            if rows := len(arrays[0]):
                columns = dict(zip(stored, arrays, strict=True))
                for name in self._folders.keys() & names:
                    columns[name] = repeated(string_array([self._folders[name] or ""]), rows)
                for name in respelt:
                    columns[name] = columns[name].cast(pa.string()).fill_null("")
                yield Batch(
                    rows, {name: columns[name] for name in names}, untyped | respelt, is_padded
                )

    def place(self, conditions: list[Condition], earlier: int, index: int) -> str:
        """Say where the row at this index of a batch is, given the rows of the earlier batches."""
        row = earlier + index
        if isinstance(self.reader, CsvColumns):
            return self.reader.place(row, self._filters(conditions) or [])
        return f"row {row + 1}" + (" of those that `where` picks" if conditions else "")


@contextmanager
def open_file(path: Path, partition: Partition, options: dict[str, Any]) -> Iterator[WholeTable]:
    """Open a file of any kind, with the options of `empirical` that apply to reading it."""
    with unpacked(path, MAX_UNPACKED, options.get("sheet"), verbatim=True) as file:
        if is_parquet(file):
            with parquet_columns(file.path, {}, {}, []) as columns:
                yield typed_table(columns, partition)
        else:
            text = CsvFile(file, options.get("encoding"))
            header = table_header(text)
            reader = CsvColumns(text, options, [], header)
            yield WholeTable(reader, column_names(text, header), partition, header.delimiter)


def typed_table(columns: ArrowColumns, partition: Partition) -> WholeTable:
    """Return the table, without the numbers that pandas saves for an index that has no name."""
    names = []
    for at, field in enumerate(columns.schema):
        numbers_rows = field.name.startswith("__index_level_") and field.type == pa.int64()
        names.append("" if numbers_rows else field.name or unnamed(at))
    return WholeTable(columns, names, partition)
