"""Whole rows of a real table, read in one pass from files or from memory.

Only the key is converted for every row. The other columns are converted for the rows that are held.
"""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted.inputs.data.arrow_columns import ArrowColumns, parquet_columns, table_columns
from presorted.inputs.data.clean_csv import EITHER_MARK
from presorted.inputs.data.column_types import (
    CellTypes,
    Converted,
    StrayCell,
    described,
    is_present,
    nearest_type,
)
from presorted.inputs.data.csv_cells import CellReader, is_value
from presorted.inputs.data.csv_columns import CsvColumns
from presorted.inputs.data.empirical import MAX_UNPACKED, WHY_UNUSED
from presorted.inputs.data.headers import column_names, table_header
from presorted.inputs.data.held_rows import Batch, HeldRows, hashes
from presorted.inputs.data.selection import Condition, Filters, choose_column
from presorted.inputs.files.csv_file import CsvFile
from presorted.inputs.files.finding import Partition, find_files, is_parquet, unpacked
from presorted.inputs.files.text import is_undecoded, listed, naming_file, shown, trim
from presorted.inputs.files.workbook import UNCALCULATED
from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, repeated, string_array, to_arrow, to_numpy
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.empirical import reading_options
from presorted_worker.spec.times import DAY

FIRST_ROWS = 1000  # These show a column's type, and whether neighbouring rows repeat a value.

_OPTIONS = ("path", "where", "decimal", "dates", "encoding", "sheet")
_MAX_CELLS = 2 * 10**6  # that are held
_MAX_TEXT_BYTES = 2**25  # of long text that is held
_COLUMNS_AT_ONCE = 64  # Arrow holds some megabytes for each Parquet column that it is reading.
_FEW_STRAYS = 0.1  # A column with up to this share of words is meant to hold values.
_IN_MEMORY = "the table in memory"

_log = logging.getLogger("presorted")


@dataclass(frozen=True)
class RealRows:
    """The rows that are held of a real table.

    Attributes:
        table: The rows, in an order in which any first k are an even sample.
        count: The rows of the source that pass `where` and have a key.
        skipped: The rows that pass `where` and have no key.
        changes: For each column whose type changed, or that is left out, a clause that says so. It
            follows the column's name, as "is int16, and was uint8" does.
        first: The first rows of the source.
    """

    table: Any
    count: int
    skipped: int
    changes: dict[str, str]
    first: Any

    def distinct(self, name: str) -> bool:
        """Tell whether a column has no null and no repeat, in the held rows and the first rows."""
        columns = (self.table[name], self.first[name])
        return all(len(each.drop_null().unique()) == len(each) for each in columns)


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


class _Table:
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

    def batches(self, names: Sequence[str], conditions: list[Condition]) -> Iterator[Batch]:
        """Yield the named columns of the rows that meet the conditions."""
        filters = self._filters(conditions)
        if filters is None:
            return
        stored = [name for name in names if name in self._indexes] or self.names[:1]
        indexes = [self._indexes[name] for name in stored]
        untyped = frozenset(name for name in names if self.stored_type(name) is None)
        if isinstance(self.reader, CsvColumns):
            pieces = self.reader.copied_cells(indexes, filters)
        else:
            pieces = ((each, False) for each in self.reader.copied_columns(indexes, filters))
        for arrays, is_padded in pieces:
            if rows := len(arrays[0]):
                columns = dict(zip(stored, arrays, strict=True))
                for name in self._folders.keys() & names:
                    columns[name] = repeated(string_array([self._folders[name] or ""]), rows)
                yield Batch({name: columns[name] for name in names}, untyped, is_padded)

    def place(self, row: int, conditions: list[Condition]) -> str:
        """Say where one of the rows that `batches` gives is. They count from 0."""
        if isinstance(self.reader, CsvColumns):
            return self.reader.place(row, self._filters(conditions) or [])
        return f"row {row + 1}" + (" of those that `where` picks" if conditions else "")


@contextmanager
def _open_file(path: Path, partition: Partition, options: dict[str, Any]) -> Iterator[_Table]:
    with unpacked(path, MAX_UNPACKED, options.get("sheet"), verbatim=True) as file:
        if is_parquet(file):
            with parquet_columns(file.path, {}, {}, []) as columns:
                yield _typed_table(columns, partition)
        else:
            text = CsvFile(file, options.get("encoding"))
            header = table_header(text)
            reader = CsvColumns(text, options, [], header)
            yield _Table(reader, column_names(text, header), partition, header.delimiter)


def _typed_table(columns: ArrowColumns, partition: Partition) -> _Table:
    # pandas saves an index that has no name under one of its own.
    names = [
        "" if field.name.startswith("__index_level_") and field.type == pa.int64() else field.name
        for field in columns.schema
    ]
    return _Table(columns, names, partition)


def _as_text(cells: Array) -> Array:
    """Return cells as text, in which only an empty one is null."""
    filled = to_numpy(pc.binary_length(cells)) > 0
    return cells.take(to_arrow(np.arange(len(cells)), present=filled))


def _key_numbers(values: Array) -> Values:
    """Return keys that are not null as 64-bit numbers, with times in microseconds."""
    if pa.types.is_decimal(values.type):  # the direct cast is not correctly rounded
        values = values.cast(pa.string()).cast(pa.float64())
    numbers = to_numpy(values)
    if values.type == pa.date32():
        return numbers.astype(np.int64) * DAY
    return numbers.astype(f"{numbers.dtype.kind}8", copy=False)


def _can_be_key(kind: Any) -> bool:
    return kind not in (pa.string(), pa.bool_())


def _one_column(name: str, parts: list[Array]) -> Array:
    """Join the parts of a column from files that may differ in its type."""
    filled = [part for part in parts if part.null_count < len(part)] or parts[:1]
    schemas = [pa.schema([(name, part.type)]) for part in filled]
    try:
        kind = pa.unify_schemas(schemas, promote_options="permissive").field(0).type
        return pa.concat_arrays(
            part.cast(kind) if part.null_count < len(part) else pa.nulls(len(part), kind)
            for part in parts
        )
    except pa.ArrowException:
        kinds = " and ".join(dict.fromkeys(described(part.type) for part in filled))
        raise InputError(f"the column {quoted(name)} holds {kinds} in different files") from None


class RowSource:
    """A real table that is open for reading. Data in memory may be a stream, and is read once.

    Attributes:
        name: What messages call it.
        names: Every column, in the file's order.
    """

    def __init__(
        self,
        name: str,
        first: _Table,
        files: Sequence[tuple[Path, Partition]],
        options: dict[str, Any],
    ) -> None:
        self.name = name
        self.names = first.names
        self._first = first
        self._files = files
        self._options = options
        self._notes: list[str] = []
        self._used: set[str] = set()  # the options that have had a say
        self._conditions = [
            Condition(text, options.get("dates"), options.get("decimal"))
            for text in options.get("where", ())
        ]

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Put its name on whatever goes wrong."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def _tables(self) -> Iterator[AbstractContextManager[_Table]]:
        """Yield a context for each file, within which errors get its name."""
        if not self._files:
            yield self._opened(self.naming(), nullcontext(self._first))
        for at, (path, partition) in enumerate(self._files):
            opening = _open_file(path, partition, self._options) if at else nullcontext(self._first)
            yield self._opened(naming_file(path), opening)

    @contextmanager
    def _opened(
        self, naming: AbstractContextManager[None], opening: AbstractContextManager[_Table]
    ) -> Iterator[_Table]:
        with naming, opening as table:
            if odd := [name for name in table.names if name not in self.names]:
                raise InputError(f"it has columns that the first file lacks: {listed(odd, 8)}")
            if odd := [name for name in self.names if name not in table.names]:
                raise InputError(f"it lacks columns that the first file has: {listed(odd, 8)}")
            yield table
            self._used |= table.reader.used

    def _batches(self, names: Sequence[str]) -> Iterator[Batch]:
        for opening in self._tables():
            with opening as table:
                yield from table.batches(names, self._conditions)

    def _cell_types(self, cells: Callable[[], Iterable[str]], notes: list[str]) -> CellTypes:
        options = self._options
        alone = len(self.names) == 1
        reader = CellReader(
            options.get("decimal"), options.get("dates"), self._first.delimiter, alone, cells, notes
        )
        reader.used = self._used
        return CellTypes(reader)

    def _telling_cells(self, name: str) -> Iterator[str]:
        """Yield a column's cells from all files, to settle its decimal mark or order of dates."""
        for batch in self._batches([name]):
            if batch.untyped:
                cells = batch.columns[name].unique()
                telling = pc.invert(pc.match_substring_regex(cells, EITHER_MARK))
                yield from map(trim, cells.filter(telling).to_pylist())

    def _first_type(self, cells: list[str]) -> Any:
        """Return the type of some cells. What they leave open is settled as they are all read."""
        filled = [trim(cell) for cell in cells if cell]
        for options in (self._options, {"decimal": "."}, {"dates": "dmy"}, {"dates": "mdy"}):
            given = self._options | options
            reader = CellReader(
                given.get("decimal"), given.get("dates"), ",", False, lambda: filled, []
            )
            with suppress(InputError):
                try:
                    return CellTypes(reader).convert(string_array(filled)).values.type
                except StrayCell as stray:
                    values = list(filter(is_value, filled))
                    if is_value(stray.text) or len(values) < (1 - _FEW_STRAYS) * len(filled):
                        return pa.string()
                    return self._first_type(values)
        return pa.string()

    def first_types(self, names: Sequence[str]) -> dict[str, Any]:
        """Return our types of the named columns, as the schema or the first rows show them.

        A column that is left out has Arrow's null type. A few stray words among numbers or times
        are overlooked, so that `read` can name them. Later rows may widen a type or make it text.
        """
        stored = {name: self._first.stored_type(name) for name in names}
        cells: dict[str, list[str]] = {name: [] for name in names if stored[name] is None}
        rows = 0
        for batch in self._batches(list(cells)) if cells else ():
            first = batch.take(np.arange(min(batch.rows, FIRST_ROWS - rows)))
            for name in first.untyped:
                cells[name] += first.columns[name].to_pylist()
            rows += first.rows
            if rows == FIRST_ROWS:
                break
        types = {}
        for name in names:
            if name in cells:
                types[name] = self._first_type(cells[name])
            else:
                values = nearest_type(pa.nulls(0, stored[name])).values
                types[name] = pa.null() if values is None else values.type
        return types

    def _keys(self, batch: Batch, key: str, types: CellTypes) -> Array:
        column = batch.columns[key]
        if key in batch.untyped:
            values = types.convert(column).values
        elif pa.types.is_decimal(column.type):
            values = column
        else:
            values = nearest_type(column).values
        if values is None or not (_can_be_key(values.type) or values.null_count == len(values)):
            kind = described(column.type if values is None else values.type)
            raise InputError(f"the key must hold numbers or times, and {quoted(key)} holds {kind}")
        return values

    def _pass(
        self,
        names: list[str],
        key: str | None,
        key_types: CellTypes,
        see_keys: Callable[[Values], object] | None,
        holders: Sequence[HeldRows],
    ) -> tuple[int, int]:
        """Offer every row that has a key to the holders, and count those with a key and without."""
        count = 0
        skipped = 0
        for opening in self._tables():
            with opening as table:
                start = count + skipped
                for batch in table.batches(names, self._conditions):
                    rows = np.arange(batch.rows)
                    if key is not None:
                        try:
                            keys = self._keys(batch, key, key_types)
                        except StrayCell as stray:
                            cells = list(map(trim, batch.columns[key].to_pylist()))
                            row = count + skipped - start + cells.index(stray.text)
                            raise InputError(
                                f"{table.place(row, self._conditions)}: {stray}, and "
                                f"{quoted(key)} is the key; correct it, or empty the cell to skip "
                                "its row"
                            ) from None
                        if keys.null_count:
                            rows = rows[is_present(keys)]
                            keys = keys.drop_null()
                        if see_keys and len(keys):
                            see_keys(_key_numbers(keys))
                    for holder in holders:
                        holder.add(batch, rows, count)
                    count += len(rows)
                    skipped += batch.rows - len(rows)
        return count, skipped

    def _from_cells(self, name: str, cells: Array, types: CellTypes | None) -> Converted:
        """Return the values that the cells show, or else the cells as they are."""
        types = types or self._cell_types(lambda: map(trim, cells.to_pylist()), self._notes)
        try:
            converted = types.convert(cells)
        except InputError as error:
            raise InputError(f"in the column {quoted(name)}, {error}") from None
        except StrayCell as stray:
            if stray.text == UNCALCULATED:
                raise InputError(
                    f"the column {quoted(name)} has a formula with no saved value; "
                    "open the workbook and save it again"
                ) from None
            first = list(filter(None, cells[:FIRST_ROWS].to_pylist()))
            is_odd = not is_value(stray.text) and 2 * sum(map(is_value, first)) > len(first)
            change = f"is text, because of {quoted(stray.text)}" if is_odd else ""
            return Converted(_as_text(cells), change)
        return Converted(_as_text(cells)) if converted.values.type == pa.string() else converted

    def _converted(self, name: str, batches: list[Batch], types: CellTypes | None) -> Converted:
        """Return one column of the batches, end to end. Their cells of text get one type."""
        untyped = [batch.columns[name] for batch in batches if name in batch.untyped]
        if untyped:
            from_cells = self._from_cells(name, pa.concat_arrays(untyped), types)
        parts = []
        start = 0
        for batch in batches:
            if name in batch.untyped:
                parts.append(
                    Converted(from_cells.values.slice(start, batch.rows), from_cells.change)
                )
                start += batch.rows
            else:
                parts.append(nearest_type(batch.columns[name]))
            if parts[-1].values is None:
                return parts[-1]
        values = _one_column(name, [part.values for part in parts])
        try:
            values.validate(full=True)
        except pa.ArrowInvalid:
            raise InputError(f"the column {quoted(name)} holds text that is not UTF-8") from None
        return Converted(values, max((part.change for part in parts), key=len))

    def _check_counts(
        self, names: Sequence[str], key: str | None, count: int, skipped: int
    ) -> None:
        for condition in self._conditions:
            tested = self.names[choose_column(self.names, condition.name)]
            condition.check(self._notes, may_quote=tested in names)
        if skipped and not count:
            raise InputError(f"no row has a value in {quoted(key)}, which is the key")
        if not count:
            raise InputError("`where` picks no row" if self._conditions else "it has no rows")

    def _report(self) -> None:
        used = self._used.union(*(condition.used for condition in self._conditions))
        for option, cause in WHY_UNUSED.items():
            if option in self._options and option not in used:
                self._notes.append(
                    f"{option}={quoted(self._options[option])} has no effect: {cause}"
                )
        for note in dict.fromkeys(self._notes):
            _log.warning("%s: %s", self.name, note)

    def read(
        self,
        names: Sequence[str],
        key: str | None = None,
        see_keys: Callable[[Values], object] | None = None,
        most: int = 10_000,
    ) -> RealRows:
        """Read every row, and hold an even sample of the named columns.

        Args:
            names: The columns to hold. No other is converted, and no message quotes its cells.
            key: A column of numbers or times. Rows that lack it are skipped and counted.
            see_keys: It gets every batch of keys, as int64, uint64 or float64, with times and dates
                in microseconds. In CSV, floats may follow integers, and then the key is a float.
            most: The rows to hold. They are fewer if they would pass 2,000,000 cells, or 32 MB of
                long text.
        """
        most = min(most, _MAX_CELLS // max(len(names), 1))
        is_parquet_file = bool(self._files) and isinstance(self._first.reader, ArrowColumns)
        step = _COLUMNS_AT_ONCE if is_parquet_file else max(len(names), 1)
        key_types = self._cell_types(partial(self._telling_cells, key or ""), self._notes)
        held = {}
        first = {}
        changes = {}
        for start in range(0, max(len(names), 1), step):
            some = list(names[start : start + step])
            budget = _MAX_TEXT_BYTES * max(len(some), 1) // max(len(names), 1)
            sample = HeldRows(most, budget, hashes)
            top = HeldRows(FIRST_ROWS, budget // 4, lambda positions: positions)
            wanted = list(dict.fromkeys(chain(some, [key] if key else []))) or self.names[:1]
            watcher = None if start else see_keys
            count, skipped = self._pass(wanted, key, key_types, watcher, (sample, top))
            with self.naming():
                self._check_counts([*names, key or ""], key, count, skipped)
                batches = [*sample.batches(), *top.batches()]
                sample_order = sample.order()
                top_order = top.order()
                for name in some:
                    values, change = self._converted(
                        name, batches, key_types if name == key else None
                    )
                    if change:
                        changes[name] = change
                    if values is not None:
                        held[name] = values.take(sample_order)
                        first[name] = values.slice(len(sample_order)).take(top_order)
        self._report()
        return RealRows(_shortest(held), count, skipped, changes, _shortest(first))


def _shortest(columns: dict[str, Array]) -> Any:
    """Return a table of the rows that all the columns have."""
    rows = min(map(len, columns.values()), default=0)
    return pa.Table.from_arrays([each[:rows] for each in columns.values()], list(columns))


def _reading_options(source: Distribution | str | os.PathLike[str]) -> dict[str, Any]:
    if not isinstance(source, Distribution):
        return {"path": os.fspath(source)}
    options = reading_options(source.parameters)
    for name in options:
        if name not in _OPTIONS:
            raise InputError(
                f"{name}= is about one column's values, and here whole rows are read; "
                f"give only {', '.join(_OPTIONS[1:-1])} or {_OPTIONS[-1]}"
            )
    return options


@contextmanager
def open_rows(source: object, folder: Path) -> Iterator[RowSource]:
    """Open a real table.

    Args:
        source: A path, the parsed form `empirical(path, ...)` with its options for reading, or a
            table in memory.
        folder: Where a relative path starts.
    """
    with ExitStack() as stack:
        if isinstance(source, Distribution | str | os.PathLike):
            options = _reading_options(source)
            name = Path(os.path.expanduser(options["path"]))  # noqa: PTH111
            with naming_file(folder / name):
                files = find_files(folder, name)
            with naming_file(files[0][0]):
                first = stack.enter_context(_open_file(*files[0], options))
            rows = RowSource(shown(folder / name), first, files, options)
        else:
            try:
                first = _typed_table(stack.enter_context(table_columns(source)), {})
            except InputError as error:
                raise InputError(f"{_IN_MEMORY}: {error}") from None
            rows = RowSource(_IN_MEMORY, first, [], {})
        yield rows
