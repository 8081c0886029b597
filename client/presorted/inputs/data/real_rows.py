"""Whole rows of a real table, read in one pass from files or from memory.

Only the key is converted for every row. The other columns are converted for the rows that are held.
"""

import logging
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted.inputs.data.arrow_columns import ArrowColumns, table_columns
from presorted.inputs.data.clean_csv import EITHER_MARK
from presorted.inputs.data.column_types import (
    CellTypes,
    Converted,
    StrayCell,
    described,
    is_present,
    likely_type,
    nearest_type,
)
from presorted.inputs.data.csv_cells import CellReader
from presorted.inputs.data.empirical import WHY_UNUSED
from presorted.inputs.data.held_rows import Batch, HeldRows, Priorities, hashes
from presorted.inputs.data.selection import Condition, choose_column
from presorted.inputs.data.whole_table import WholeTable, open_file, typed_table
from presorted.inputs.files.finding import Partition, find_files
from presorted.inputs.files.text import listed, naming_file, shown, trim
from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, string_array, to_numpy
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.empirical import reading_options
from presorted_worker.spec.times import DAY

FIRST_ROWS = 1000  # These show a column's type, and whether neighbouring rows repeat a value.

_OPTIONS = ("path", "where", "decimal", "dates", "encoding", "sheet")
_MAX_CELLS = 2 * 10**6  # that are held
_MAX_TEXT_BYTES = 2**24  # of long text that is held
_COLUMNS_AT_ONCE = 64  # Arrow holds some megabytes for each Parquet column that it is reading.
_NUMBERS = (pa.int64(), pa.uint64(), pa.float64())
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


def _key_numbers(values: Array) -> Values:
    """Return keys that are not null as 64-bit numbers, with times in microseconds."""
    if pa.types.is_decimal(values.type):  # the direct cast is not correctly rounded
        values = values.cast(pa.string()).cast(pa.float64())
    numbers = to_numpy(values)
    if values.type == pa.date32():
        return numbers.astype(np.int64) * DAY
    return numbers.astype(f"{numbers.dtype.kind}8", copy=False)


def _in_order(positions: Priorities) -> Priorities:
    return positions


def _is_usable(kind: Any) -> bool:
    return nearest_type(pa.nulls(0, kind)).values is not None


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
    """A real table that is open for reading. A stream in memory can be read only once.

    Attributes:
        name: What messages call it.
        names: Every column, in the file's order.
        is_csv: Whether it is cells of text, whose header had to be found.
    """

    def __init__(
        self,
        name: str,
        first: WholeTable,
        files: Sequence[tuple[Path, Partition]],
        options: dict[str, Any],
    ) -> None:
        self.name = name
        self.names = first.names
        self.is_csv = bool(first.delimiter)
        self._first = first
        self._files = files
        self._options = options
        self._notes: list[str] = []
        self._used: set[str] = set()  # the options that have had a say
        self._respelt: set[str] = set()  # the typed columns that those have read as cells of text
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

    def _tables(self) -> Iterator[AbstractContextManager[WholeTable]]:
        """Yield a context for each file, within which errors get its name."""
        if not self._files:
            yield self._opened(self.naming(), nullcontext(self._first))
        for at, (path, partition) in enumerate(self._files):
            opening = open_file(path, partition, self._options) if at else nullcontext(self._first)
            yield self._opened(naming_file(path), opening)

    @contextmanager
    def _opened(
        self, naming: AbstractContextManager[None], opening: AbstractContextManager[WholeTable]
    ) -> Iterator[WholeTable]:
        with naming, opening as table:
            if odd := [name for name in table.names if name not in self.names]:
                raise InputError(f"it has columns that the first file lacks: {listed(odd, 8)}")
            if odd := [name for name in self.names if name not in table.names]:
                raise InputError(f"it lacks columns that the first file has: {listed(odd, 8)}")
            yield table
            self._used |= table.reader.used

    def _batches(self, names: Sequence[str], as_text: Collection[str]) -> Iterator[Batch]:
        for opening in self._tables():
            with opening as table:
                yield from table.batches(names, self._conditions, as_text)

    def _cell_reader(self, cells: Callable[[], Iterable[str]]) -> CellReader:
        return CellReader(
            self._options.get("decimal"),
            self._options.get("dates"),
            self._first.delimiter,
            alone=len(self.names) == 1,
            cells=cells,
            notes=self._notes,
            used=self._used,
        )

    def _telling_cells(self, name: str) -> Iterator[str]:
        """Yield a column's cells from all files, to settle its decimal mark or order of dates."""
        for batch in self._batches([name], self._respelt):
            if batch.untyped:
                cells = batch.columns[name].unique()
                telling = pc.invert(pc.match_substring_regex(cells, EITHER_MARK))
                yield from map(trim, cells.filter(telling).to_pylist())

    def _first_cell_types(self, names: list[str], as_text: Collection[str]) -> dict[str, Any]:
        """Return the types that the cells of the first rows show."""
        if not names:
            return {}
        top = HeldRows(FIRST_ROWS, _MAX_TEXT_BYTES // 4, _in_order)
        rows = 0
        for batch in self._batches(names, as_text):
            top.add(batch, np.arange(batch.rows), rows)
            rows += batch.rows
            if rows >= FIRST_ROWS:
                break
        pieces = {name: [string_array([])] for name in names}
        for batch in top.batches():
            for name in batch.untyped:
                pieces[name].append(batch.columns[name])
        decimal = self._options.get("decimal")
        dates = self._options.get("dates")
        return {name: likely_type(pa.concat_arrays(pieces[name]), decimal, dates) for name in names}

    def _find_respelt(self, names: Sequence[str]) -> None:
        """Find the typed columns that `decimal` or `dates` has read as if they were CSV."""
        if "decimal" not in self._options and "dates" not in self._options:
            return
        stored = {name: kind for name in names if (kind := self._first.stored_type(name))}
        texts = [name for name, kind in stored.items() if described(kind) == "text"]
        integers = [name for name, kind in stored.items() if pa.types.is_integer(kind)]
        for name, kind in self._first_cell_types(texts + integers, texts + integers).items():
            are_times = "dates" in self._options and pa.types.is_temporal(kind)
            are_numbers = "decimal" in self._options and kind in _NUMBERS and name in texts
            if are_times or are_numbers:
                self._respelt.add(name)

    def zone(self, name: str) -> str | None:
        """Return the time zone that a column's stored type states, if any."""
        return getattr(self._first.stored_type(name), "tz", None)

    def first_types(self, names: Sequence[str]) -> dict[str, Any]:
        """Return our types of the named columns, as the schema or the first rows show them.

        A column that is left out has Arrow's null type. A few stray words among numbers or times
        are overlooked, so that `read` can name them. Later rows may widen a type or make it text.
        """
        self._find_respelt(names)
        stored = {name: self._first.stored_type(name) for name in names}
        untyped = [name for name in names if stored[name] is None or name in self._respelt]
        types = self._first_cell_types(untyped, self._respelt)
        for name in stored.keys() - types.keys():
            values = nearest_type(pa.nulls(0, stored[name])).values
            types[name] = pa.null() if values is None else values.type
        return {name: types[name] for name in names}

    def _keys(self, batch: Batch, key: str, types: CellTypes, place: Callable[[int], str]) -> Array:
        """Return a batch's keys in one of our types. `place` says where one of its rows is."""
        column = batch.columns[key]
        try:
            values = (types.convert if key in batch.untyped else nearest_type)(column).values
        except StrayCell as stray:
            row = list(map(trim, column.to_pylist())).index(stray.text)
            raise InputError(
                f"in the key {quoted(key)}, on {place(row)}, {stray}; "
                "correct it, or empty the cell to skip its row"
            ) from None
        except InputError as error:
            raise InputError(f"in the key {quoted(key)}, {error}") from None
        is_empty = values is not None and values.null_count == len(values)
        if values is None or (values.type in (pa.string(), pa.bool_()) and not is_empty):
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
        wanted = [*names, key] if key and key not in names else names
        count = 0
        skipped = 0
        are_times = set()  # whether the keys are, in each batch so far
        for opening in self._tables():
            with opening as table:
                earlier = 0  # this table's rows before the batch
                for batch in table.batches(wanted, self._conditions, self._respelt):
                    rows = np.arange(batch.rows)
                    if key:
                        place = partial(table.place, self._conditions, earlier)
                        keys = self._keys(batch, key, key_types, place)
                        if keys.null_count:
                            rows = rows[is_present(keys)]
                            keys = keys.drop_null()
                    if key and len(keys):
                        are_times.add(pa.types.is_temporal(keys.type))
                        if len(are_times) > 1:
                            raise InputError(
                                f"the key {quoted(key)} holds times in some files, "
                                "and numbers in others"
                            )
                        if see_keys:
                            see_keys(_key_numbers(keys))
                    for holder in holders:
                        holder.add(batch, rows, count)
                    count += len(rows)
                    skipped += batch.rows - len(rows)
                    earlier += batch.rows
        return count, skipped

    def _from_cells(self, name: str, cells: Array, types: CellTypes | None) -> Converted:
        types = types or CellTypes(self._cell_reader(lambda: map(trim, cells.to_pylist())))
        try:
            return types.values_or_text(cells)
        except InputError as error:
            raise InputError(f"in the column {quoted(name)}, {error}") from None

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
            raise InputError(
                "`where` picks no row" if self._conditions else "it has no rows, only a header"
            )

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
            most: The rows to hold. They are fewer if they would pass 2,000,000 cells, or 16 MB of
                long text.
        """
        held = {}
        first = {}
        changes = {}
        for name in names:
            if (kind := self._first.stored_type(name)) and not _is_usable(kind):
                changes[name] = nearest_type(pa.nulls(0, kind)).change
        usable = [name for name in names if name not in changes]
        self._find_respelt([*usable, key] if key else usable)
        key_types = CellTypes(self._cell_reader(partial(self._telling_cells, key or "")))
        width = max(len(usable), 1)
        most = min(most, _MAX_CELLS // width)
        # Every set of columns picks the same rows, since those follow from the key alone.
        is_parquet = bool(self._files) and isinstance(self._first.reader, ArrowColumns)
        step = _COLUMNS_AT_ONCE if is_parquet else width
        for start in range(0, width, step):
            some = usable[start : start + step]
            text_bytes = _MAX_TEXT_BYTES * max(len(some), 1) // width
            sample = HeldRows(most, text_bytes, hashes)
            top = HeldRows(FIRST_ROWS, text_bytes // 4, _in_order)
            watcher = see_keys if start == 0 else None
            count, skipped = self._pass(some, key, key_types, watcher, (sample, top))
            with self.naming():
                self._check_counts([*names, key or ""], key, count, skipped)
                batches = [*sample.batches(), *top.batches()]
                sample_order = sample.order()
                top_order = top.order()
                for name in some:
                    types = key_types if name == key else None
                    values, change = self._converted(name, batches, types)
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
    # The caller's own errors are kept from the readers, which would take them for the file's.
    with closing(ExitStack()) as stack:
        if isinstance(source, Distribution | str | os.PathLike):
            options = _reading_options(source)
            name = Path(os.path.expanduser(options["path"]))  # noqa: PTH111
            with naming_file(folder / name):
                files = find_files(folder, name)
            with naming_file(files[0][0]):
                first = stack.enter_context(open_file(*files[0], options))
            rows = RowSource(shown(folder / name), first, files, options)
        else:
            try:
                first = typed_table(stack.enter_context(table_columns(source)), {})
            except InputError as error:
                raise InputError(f"{_IN_MEMORY}: {error}") from None
            rows = RowSource(_IN_MEMORY, first, [], {})
        yield rows
