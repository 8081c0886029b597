"""The columns of Parquet files and of data in memory, read with Arrow."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from presorted.inputs.data.csv_cells import FIRST_CELLS, CellReader
from presorted.inputs.data.forms import check_labels
from presorted.inputs.data.selection import Filters
from presorted.inputs.files.text import trim
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.forms import MAX_MAGNITUDE
from presorted_worker.spec.times import INSTANTS, SECONDS

# The type that stands for a column of Python's objects which Arrow cannot convert.
MIXED = pa.list_(pa.field("mixed", pa.null()))

_BUFFER_BYTES = 2**20
_BATCH_ROWS = 2**16
_BATCH_BYTES = 2**24
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@contextmanager
def _failing_as(fault: str, *others: type[Exception]) -> Iterator[None]:
    """Turn Arrow's errors, and these others, into an `InputError` that opens with `fault`."""
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, UnicodeError, OverflowError, *others) as error:
        cause = shortened(" ".join(str(error).split()), 300)
        raise InputError(f"{fault}: {cause}") from None


def _flat(table: Any) -> Any:
    """Return the table with a column `outer.inner` for each field of a struct."""
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view(), pa.bool_())


def _is_number(kind: Any) -> bool:
    checks = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return any(check(kind) for check in checks)


def _plain(column: Any) -> Any:
    """Return one array, of a type that Arrow's kernels take.

    Text stays in its dictionary, since a long label in every row of a batch could fill the memory.
    """
    column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        values = _plain(pa.chunked_array([column.dictionary]))
        if _is_text(values.type):
            return pa.DictionaryArray.from_arrays(column.indices, values)
        column = values.take(column.indices)
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    if pa.types.is_decimal(column.type):  # the direct cast is not correctly rounded
        whole = column.type.scale == 0 and column.type.precision <= 18
        return column.cast(pa.string()).cast(pa.int64() if whole else pa.float64())
    return column.cast(pa.float64()) if pa.types.is_floating(column.type) else column


def _one_array(column: Any) -> Any:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()  # which copies


def _without_views(column: Any) -> Any:
    """Return the array in a layout of which Arrow can take rows."""
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        return pa.DictionaryArray.from_arrays(column.indices, _without_views(column.dictionary))
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column


def _floats(column: Any) -> tuple[NDArray[np.float64], str]:
    """Return the values, with NaN for null, and their unit."""
    kind = column.type
    unit = ""
    per_unit = 1
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        column = column.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
        column = column.cast(pa.int64())
        unit = INSTANTS
    elif pa.types.is_duration(kind) or pa.types.is_time(kind):
        column = column.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
        unit = SECONDS
        per_unit = _PER_SECOND[kind.unit]
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / per_unit, unit


def _distinct(column: Any) -> tuple[NDArray[np.object_], NDArray[np.intp]]:
    """Return the column's labels, with "" for null and NaN, and which of them each row has."""
    if pa.types.is_duration(column.type) or pa.types.is_time(column.type):
        column = pa.array(_floats(column)[0], from_pandas=True)
    if pa.types.is_timestamp(column.type):
        zone = "UTC" if column.type.tz else None
        column = column.cast(pa.timestamp("us", zone), safe=False)
    if pa.types.is_dictionary(column.type):  # The dictionary may hold labels that no row has.
        coded = pc.dictionary_encode(column.indices, null_encoding="encode")
        values = column.dictionary.take(coded.dictionary)
    else:
        coded = pc.dictionary_encode(column, null_encoding="encode")
        values = coded.dictionary
    labels = ["" if each is None or each != each else each for each in values.to_pylist()]
    return np.array(labels, object), coded.indices.fill_null(0).to_numpy()


class ArrowColumns:
    """Typed columns, read through the same methods as `CsvColumns`.

    `read` gives tables that hold the named columns. `constants` are further columns of one value.
    A `reader` takes the values that are written as in a CSV file: text, and dates such as 20260103.
    """

    def __init__(
        self,
        schema: Any,
        read: Callable[[list[str]], Iterable[Any]],
        origin: str,
        constants: Mapping[str, str | None],
        reader: CellReader | None = None,
    ) -> None:
        self._reader = reader
        self.used = reader.used if reader else set()
        self.schema = _flat(schema.empty_table()).schema
        self._read = read
        self.origin = origin
        self._constants = {k: v for k, v in constants.items() if k not in self.schema.names}
        self.names: list[str] = [*self.schema.names, *self._constants]
        self.units: dict[int, str] = {}

    def holds_labels(self, index: int) -> bool:
        kind = self.schema.field(index).type
        return pa.types.is_dictionary(kind) or _is_text(kind)

    def holds_integers(self, index: int) -> bool:
        kind = self.schema.field(index).type
        return bool(pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0))

    def _column(self, table: Any, name: str) -> Any:
        if name in self._constants:
            return pa.repeat(pa.scalar(self._constants[name], pa.string()), len(table))
        if table.column_names.count(name) > 1:
            raise InputError(f"several columns are called {quoted(name)}; rename all but one")
        return _plain(table[name])

    def _type_error(self, index: int, column: Any, remedy: str) -> InputError:
        stored = column.dictionary if pa.types.is_dictionary(column.type) else column
        name = quoted(self.names[index])
        kind = shortened(str(stored.type))
        return InputError(f"the column {name} holds {kind}, {remedy}")

    def _needs_parsing(self, column: Any) -> bool:
        """Tell whether the column of values is one for the reader."""
        if not self._reader or column.null_count == len(column):
            return False
        if pa.types.is_dictionary(column.type) or _is_text(column.type):
            return True
        first = column.drop_null()[:FIRST_CELLS]
        self._reader.cells = lambda: map(str, first.to_pylist())
        return _is_number(column.type) and self._reader.unit_of_digits is not None

    def _parsed(self, index: int, column: Any, rows: NDArray[Any]) -> NDArray[np.float64]:
        assert self._reader
        labels, codes = _distinct(column)
        texts = [trim(str(label)) for label in labels]
        self._reader.cells = lambda: texts
        values = np.empty(len(texts))
        for code, text in enumerate(texts):
            try:
                values[code] = self._reader.read(text)
            except InputError as error:
                raise InputError(f"row {rows[codes == code][0] + 1}: {error}") from None
        if self._reader.unit is not None:
            self.units[index] = self._reader.unit
        return values[codes]

    def _cells(self, index: int, numeric: bool, column: Any, rows: NDArray[Any]) -> NDArray[Any]:
        return self._numbers(index, column, rows) if numeric else self._labels(index, column)

    def _numbers(self, index: int, column: Any, rows: NDArray[Any]) -> NDArray[np.float64]:
        if pa.types.is_dictionary(column.type) or _is_text(column.type):
            remedy = "not numbers; discrete=true draws its values as they are"
            raise self._type_error(index, column, remedy)
        if not _is_number(column.type) and not pa.types.is_temporal(column.type):
            raise self._type_error(index, column, "not numbers")
        values, unit = _floats(column)
        if column.null_count < len(column):  # A column with only nulls may have any type.
            self.units[index] = unit
        bad = np.abs(values) > MAX_MAGNITUDE
        if bad.any():
            raise InputError(
                f"row {rows[bad][0] + 1} holds {values[bad][0]}, not a number "
                f"within ±{MAX_MAGNITUDE:g}; make it null to skip it"
            )
        return values

    def _labels(self, index: int, column: Any) -> NDArray[np.object_]:
        if pa.types.is_nested(column.type):  # A column of lists gives the rows no labels.
            return np.full(len(column), "", object)
        if pa.types.is_duration(column.type) or pa.types.is_time(column.type):
            self.units[index] = SECONDS
        labels, codes = _distinct(column)
        return labels[codes]

    def copied_columns(self, indexes: list[int], filters: Filters) -> Iterator[list[Any]]:
        """Yield some columns of the rows that pass the filters, in the types that they have."""
        names = [self.names[index] for index in indexes]
        tested = [self.names[index] for index, _ in filters]
        with _failing_as("it cannot be read"):
            for table in map(_flat, self._read(list(dict.fromkeys(names + tested)))):
                columns = [_without_views(_one_array(table[name])) for name in names]
                if filters:
                    keep = self._passing(table, filters)
                    columns = [column.filter(keep) for column in columns]
                yield columns

    def _passing(self, table: Any, filters: Filters) -> NDArray[np.bool_]:
        keep = np.ones(len(table), bool)
        for index, passes in filters:
            column = self._column(table, self.names[index])
            if pa.types.is_nested(column.type):
                raise self._type_error(index, column, "not single values")
            labels, codes = _distinct(column)
            keep &= np.array([passes(label) for label in labels], bool)[codes]
        return keep

    def batches(self, wanted: list[tuple[int, bool]], filters: Filters) -> Iterator[list[Any]]:
        """Yield batches of the rows that pass the filters, as `CsvColumns.batches` does."""
        names = {index: self.names[index] for index, _ in [*wanted, *filters]}
        stored = [name for name in names.values() if name in self.schema.names]
        start = 0
        for table in map(_flat, self._read(stored)):
            columns = {index: self._column(table, name) for index, name in names.items()}
            rows = np.arange(start, start + len(table))
            start += len(table)
            for index in (wanted[0][0], *dict(filters)):
                if pa.types.is_nested(columns[index].type):
                    raise self._type_error(index, columns[index], "not single values")
            for index, passes in filters:
                labels, codes = _distinct(columns[index])
                keep = np.array([passes(label) for label in labels], bool)[codes]
                columns = {index: column.filter(keep) for index, column in columns.items()}
                rows = rows[keep]
            if len(rows):
                (index, numeric), *others = wanted
                if numeric and self._needs_parsing(columns[index]):
                    values = self._parsed(index, columns[index], rows)
                else:
                    values = self._cells(index, numeric, columns[index], rows)
                batch = [values]
                for index, numeric in others:
                    batch.append(self._cells(index, numeric, columns[index], rows))
                yield batch


def _open_parquet(source: Any, **options: Any) -> Any:
    return pq.ParquetFile(
        source,
        buffer_size=_BUFFER_BYTES,
        pre_buffer=False,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit="us",  # Spark's instants overflow as nanoseconds
        **options,
    )


def _parquet_batches(source: Any, metadata: Any, names: list[str]) -> Iterator[Any]:
    """Yield tables of the named columns, small enough for memory however long their text is."""
    texts = {
        at: column.path
        for at, column in enumerate(metadata.schema)
        if column.path in names and column.physical_type == "BYTE_ARRAY"
    }
    # Row groups are read one at a time, or Arrow would hold on to them all.
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        sizes = {name: group.column(at).total_uncompressed_size for at, name in texts.items()}
        # Arrow keeps a dictionary for the whole row group, so only a small column may have one.
        small = [name for name, size in sizes.items() if size <= _BATCH_BYTES]
        rows = _BATCH_BYTES * group.num_rows // max(sum(sizes.values()), 1)
        file = _open_parquet(source, metadata=metadata, read_dictionary=small)
        for batch in file.iter_batches(min(rows + 1, _BATCH_ROWS), [number], names):
            yield pa.Table.from_batches([batch]) if names else batch


@contextmanager
def parquet_columns(
    path: Path, partition: Mapping[str, str | None], options: Mapping[str, Any], notes: list[str]
) -> Iterator[ArrowColumns]:
    """Open a Parquet file. Its text is read as numbers or times only if the options say how."""
    reader = None
    if "decimal" in options or "dates" in options:
        reader = CellReader(
            options.get("decimal"),
            options.get("dates"),
            delimiter="",
            alone=False,
            cells=tuple,
            notes=notes,
        )
    with _failing_as("cannot be read as Parquet"), pa.OSFile(os.fsencode(path)) as source:
        file = _open_parquet(source)
        read = partial(_parquet_batches, source, file.metadata)
        yield ArrowColumns(file.schema_arrow, read, "from Parquet", partition, reader)


def _kind_of_time(kind: type) -> str | None:
    kinds = {
        "instants": (date, np.datetime64),
        "durations": (timedelta, np.timedelta64),
        "times of day": (time,),
    }
    for name, types in kinds.items():
        if issubclass(kind, types):
            return name
    return None


def _as_datetime(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return value.astype("M8[us]").item()
    is_day = isinstance(value, date) and not isinstance(value, datetime)
    return datetime.combine(value, time()) if is_day else value


def _is_null(value: object) -> bool:
    """Tell whether Arrow reads the value as null, as it does None, NaN, and pandas's NA and NaT."""
    with suppress(pa.ArrowException, OverflowError):
        return value is None or bool(pa.array([value], from_pandas=True).null_count)
    return False


def _of_one_type(values: Sequence[Any]) -> Sequence[Any]:
    """Return Python's objects in a form that Arrow converts without loss.

    Arrow would give every item the type of the first. It would thus read a number among times as
    a count from 1970, and drop the time of a datetime that follows a date.
    """
    kinds = {kind: _kind_of_time(kind) for kind in set(map(type, values))}
    if len(kinds) == 1 or not any(kinds.values()):
        return values
    filled = (value for value in values if not _is_null(value))
    first = next((value for value in filled if kinds[type(value)]), None)
    wanted = kinds.get(type(first))
    result = []
    for row, value in enumerate(values, 1):
        if kinds[type(value)] == wanted:
            result.append(_as_datetime(value))
        elif _is_null(value):
            result.append(None)
        else:
            raise InputError(
                f"row {row} holds {quoted(value)} among {wanted}; use one kind throughout"
            )
    return result


def _as_labels(values: Sequence[str | None]) -> Any:
    """Return the text as a dictionary array, which holds each label once."""
    labels = list(dict.fromkeys(values))
    filled = list(filter(None, labels))
    check_labels(len(filled), sum(map(len, filled)))
    codes = {label: code for code, label in enumerate(labels)}
    return pa.DictionaryArray.from_arrays([codes[value] for value in values], labels)


def _as_column(data: Any, *, are_labels: bool = True) -> Any:
    dtype = getattr(data, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        data = data.tolist()
    if isinstance(data, np.ndarray) and data.dtype.kind in "Mm":
        data = data.astype("M8[us]" if data.dtype.kind == "M" else "m8[ns]")
    elif isinstance(data, np.ndarray) and not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder())
    elif hasattr(data, "__arrow_c_stream__"):
        return pa.chunked_array(data)
    elif isinstance(data, Sequence):
        data = _of_one_type(data)
        if are_labels and set(map(type, data)) - {NoneType} == {str}:
            return _as_labels(data)
    return pa.array(data, from_pandas=True)


def _as_stream(data: Any) -> Any:
    """Return a reader of the data's batches. A stream of rows is never held whole."""
    if hasattr(data, "iloc") and data.shape[1:] == (1,):  # pandas would add its index as a column
        data = data.iloc[:, 0]
    is_series = hasattr(data, "dtype") or isinstance(data, pa.ChunkedArray)
    if hasattr(data, "__arrow_c_stream__") and not is_series:
        with suppress(pa.ArrowInvalid):  # it is a stream of bare values
            return pa.RecordBatchReader.from_stream(data)
    return pa.table({"data": _as_column(data)}).to_reader()


def _stream_columns(open_stream: Callable[[], Any]) -> ArrowColumns:
    unread = [open_stream()]

    def read(_names: list[str]) -> Iterator[Any]:
        for batch in unread.pop() if unread else open_stream():
            for start in range(0, len(batch), _BATCH_ROWS):
                yield pa.Table.from_batches([batch.slice(start, _BATCH_ROWS)])

    return ArrowColumns(unread[0].schema, read, "from memory", {})


def _frame_columns(frame: Any) -> list[tuple[Any, Any]]:
    """Return the columns of a pandas frame, after those of its index that do not just number it."""
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    kept = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    index = [("index" if level.name is None else level.name, level.to_series()) for level in kept]
    return [*(pair for pair in index if pair[0] not in frame.columns), *frame.items()]


def _is_int128(series: Any) -> bool:
    """Say whether a Polars column has integers that Arrow has no type for."""
    return "Int128" in str(series.dtype)


def _as_table(columns: Iterable[tuple[Any, Any]]) -> Any:
    """Return a table of named columns. One that has no single type becomes `MIXED`."""
    names = []
    arrays = []
    for name, values in columns:
        if isinstance(values, str | bytes | Mapping) or not hasattr(values, "__len__"):
            raise InputError(f"the column {quoted(name)} must be a list of values")
        names.append(str(name))
        try:
            arrays.append(_as_column(values, are_labels=False))
        except (InputError, pa.ArrowException, OverflowError, TypeError, ValueError):
            arrays.append(pa.nulls(len(values), MIXED))
        if len(values) != len(arrays[0]):
            raise InputError(
                f"the columns {quoted(names[0])} and {quoted(name)} differ in length: "
                f"{len(arrays[0]):,} and {len(values):,}"
            )
    return pa.Table.from_arrays(arrays, names)


@contextmanager
def table_columns(data: Any) -> Iterator[ArrowColumns]:
    """Open a data frame, a dict of columns or an Arrow stream of rows."""
    with _failing_as("it cannot be read"):
        if hasattr(data, "iloc") and hasattr(data, "columns"):
            data = _as_table(_frame_columns(data))
        elif isinstance(data, Mapping):
            data = _as_table(data.items())
        elif hasattr(data, "get_columns") and any(map(_is_int128, data.get_columns())):
            data = _as_table(
                (each.name, each.to_list() if _is_int128(each) else each)
                for each in data.get_columns()
            )
        if not hasattr(data, "__arrow_c_stream__") or hasattr(data, "dtype"):
            raise InputError(
                "it must be a path, an Arrow table, a data frame or a dict of lists, "
                f"not {type(data).__name__}"
            )
        yield _stream_columns(partial(pa.RecordBatchReader.from_stream, data))


@contextmanager
def array_columns(data: Any) -> Iterator[ArrowColumns]:
    """Open a list, an array, a Series or an Arrow stream as a table."""
    with _failing_as("it is not one column of numbers, instants or text", TypeError, ValueError):
        stream = _as_stream(data)
    with _failing_as("it cannot be read"):
        yield _stream_columns(lambda: stream)
