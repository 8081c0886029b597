"""A real table's columns in the types that a job can write.

Those are bool, int8 to int64, uint64, float32, float64, decimals of up to 38 digits, string, date32
and timestamps in microseconds, in UTC or with no zone.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted.inputs.data.arrow_columns import MIXED
from presorted.inputs.data.csv_cells import FLAGS, CellReader, is_value, split_unit
from presorted.inputs.data.dates import clock_of
from presorted.inputs.files.csv_file import number_readings
from presorted.inputs.files.text import MISSING, PADDING, is_missing, trim
from presorted.inputs.files.workbook import UNCALCULATED
from presorted_worker.columns.arrays import Array, picked_rows, string_array, to_arrow, to_numpy
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.times import DAY, SECOND, YEARS

_MAX_DIGITS = 38
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_WIDER = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.float16(): pa.float32(),
}
_TEXTS = (pa.string(), pa.large_string(), pa.string_view(), pa.null())
_LOST_DIGITS = "is cut to whole microseconds"

_FEW_STRAYS = 0.1  # A column with up to this share of words is meant to hold values.
_LONGEST_VALUE = 1000  # bytes
_TELLING_CELLS = 100  # So many show whether most cells are values.
_MISSING = string_array(sorted(MISSING))
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_CODE = re.compile(r"[-+]?0\d.*|\+[\d ]{7,}")  # such as 007, or a phone number
_OFFSET = re.compile(r"(z|utc|gmt|[-+]\d\d(:?\d\d)?)$")
# Arrow reads the cells that match these just as `CellReader` does, and far faster.
_INTEGER = r"^-?(0|[1-9]\d{0,17}|[1-8]\d{18})$"
_FLOAT = r"^-?(0|[1-9]\d{0,17})(%s\d+)?([eE][-+]?\d\d?)?$"
_ISO_DATE = r"^[1-9]\d{3}-\d\d-\d\d$"
_ISO_TIME = r"^[1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?%s$"
_ISO_OFFSET = r"(Z|[+-]\d\d(:?\d\d)?)"


class Converted(NamedTuple):
    """A column in one of our types, or None if none holds it, and a clause for what changed."""

    values: Array
    change: str = ""


def is_present(values: Array) -> Any:
    """Return a NumPy array that is true where the value is not null."""
    return to_numpy(values.is_valid()) if values.null_count else np.ones(len(values), bool)


def _finite(floats: Array) -> Converted:
    numbers = to_numpy(floats)
    present = is_present(floats)
    values = to_arrow(numbers, present=present & np.isfinite(numbers))
    has_infinities = (present & np.isinf(numbers)).any()
    return Converted(values, "has null in place of its infinities" if has_infinities else "")


def _times(times: Array) -> Converted:
    """Convert dates or timestamps of any unit, with null for those that no calendar shows."""
    kind = times.type
    counts = to_numpy(times.view(pa.int32() if kind.bit_width == 32 else pa.int64()))
    present = is_present(times)
    changes = []
    if kind == pa.date32():
        step = DAY
    elif kind == pa.date64():
        step = 1000
    elif kind.unit == "ns":
        if (counts[present] % 1000).any():
            changes.append(_LOST_DIGITS)
        counts = counts // 1000
        step = 1
    else:
        step = SECOND // _PER_SECOND[kind.unit]
    inside = (counts >= YEARS[0] // step) & (counts <= YEARS[1] // step)
    if (present & ~inside).any():
        changes.append("has null in place of its times outside the years 1 to 9999")
    present = present & inside
    microseconds = counts.astype(np.int64) * step
    if pa.types.is_date(kind):
        values = to_arrow((microseconds // DAY).astype(np.int32), pa.date32(), present)
    else:
        values = to_arrow(microseconds, pa.timestamp("us", "UTC" if kind.tz else None), present)
        if kind.tz not in (None, "UTC", "Etc/UTC", "+00:00"):
            changes.append(f"has the same instants in UTC, and not in {quoted(kind.tz)}")
    return Converted(values, ", and ".join(changes))


def _decimals(decimals: Array) -> Converted:
    kind = decimals.type
    if 0 <= kind.scale <= kind.precision <= _MAX_DIGITS:
        return Converted(decimals.cast(pa.decimal128(kind.precision, kind.scale)))
    texts = [None if each is None else f"{each:f}" for each in decimals.to_pylist()]
    whole = max((len(text.partition(".")[0].lstrip("-0")) for text in texts if text), default=0)
    scale = max(0, min(kind.scale, _MAX_DIGITS - whole))
    was = f"decimal({kind.precision}, {kind.scale})"
    with suppress(pa.ArrowInvalid):
        values = decimals.cast(pa.decimal256(76, scale)).cast(pa.decimal128(_MAX_DIGITS, scale))
        return Converted(values, f"is decimal({_MAX_DIGITS}, {scale}), and was {was}")
    return Converted(pa.array(texts, pa.string()), f"is text, and was {was}")


def _seconds(lengths: Array) -> Converted:
    if pa.types.is_duration(lengths.type):
        counts = to_numpy(lengths.view(pa.int64()))
        seconds = counts / _PER_SECOND[lengths.type.unit]
    else:
        parts = [each or (0, 0, 0) for each in lengths.to_pylist()]
        if any(months for months, _, _ in parts):
            return Converted(None, "is left out, since it holds intervals of months")
        seconds = np.array([days * 86_400 + nanoseconds / 1e9 for _, days, nanoseconds in parts])
    values = to_arrow(seconds, present=is_present(lengths))
    return Converted(values, "is seconds as float64, and was a duration")


def nearest_type(values: Array) -> Converted:
    """Return a typed column in our nearest type. NaN and infinities become null."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        labels, change = nearest_type(values.dictionary)
        return Converted(None if labels is None else labels.take(values.indices), change)
    if kind == pa.uuid():
        texts = [each and str(UUID(bytes=each)) for each in values.storage.to_pylist()]
        return Converted(pa.array(texts, pa.string()), "is text, and was a UUID")
    if kind == pa.bool8():
        return Converted(values.storage.cast(pa.bool_()))
    if getattr(kind, "storage_type", None) in _TEXTS:
        return nearest_type(values.storage)
    if kind in _TEXTS:
        return Converted(values.cast(pa.string()))
    if not isinstance(kind, pa.BaseExtensionType) and kind in _WIDER:
        wider = nearest_type(values.cast(_WIDER[kind]))
        change = f"is {_WIDER[kind]}, and was {kind}"
        if kind == pa.float16():  # Arrow has other names for floats.
            change = "is float32, and was float16"
        return Converted(wider.values, ", and ".join(filter(None, (change, wider.change))))
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return Converted(values)
    if pa.types.is_floating(kind):
        return _finite(values)
    if pa.types.is_decimal(kind):
        return _decimals(values)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _times(values)
    if pa.types.is_duration(kind) or pa.types.is_interval(kind):
        return _seconds(values)
    if pa.types.is_time(kind):
        texts = pc.replace_substring_regex(values.cast(pa.string()), r"\.0+$", "")
        return Converted(texts, "is text, and was a time of day")
    return Converted(None, f"is left out, since it holds {described(kind)}")


def described(kind: Any) -> str:
    """Return what a message calls the values of a type."""
    if kind == MIXED and kind.value_field.name == MIXED.value_field.name:
        return "values that fit no single type"
    if pa.types.is_dictionary(kind):
        return described(kind.value_type)
    return "text" if kind in _TEXTS else shortened(str(kind))


class StrayCell(Exception):
    """The sign of a cell that is not of its column's kind."""

    def __init__(self, text: str, fault: str) -> None:
        super().__init__(f"{quoted(text)} {fault}")
        self.text = text


def _is_plain(text: str) -> bool:
    """Tell whether a cell looks like a number with no unit, or like a time."""
    return len(text) <= _LONGEST_VALUE and is_value(text) and not split_unit(text)[1]


def _all_match(cells: Array, pattern: str) -> bool:
    if not re.match(pattern, cells[0].as_py()):
        return False
    return bool(to_numpy(pc.match_substring_regex(cells, pattern)).all())


class CellTypes:
    """The converter of a column of text to the type that its cells show.

    It takes the cells in batches. The first value settles whether they are flags, numbers or
    times, and later ones may widen the type: integers to floats, or dates to timestamps.
    """

    def __init__(self, reader: CellReader) -> None:
        self._reader = reader
        self._convert: Callable[[Array], Array] | None = None
        self._has_fractions = False
        self._has_negatives = False
        self._is_unsigned = False
        self._has_clock = False
        self._has_offset = False
        self._lost_digits = False

    def convert(self, cells: Array) -> Converted:
        """Return the values, with null for each missing one.

        Raises:
            StrayCell: A cell is of another kind, or only text can hold it.
            InputError: A cell has two meanings.
        """
        lengths = to_numpy(pc.binary_length(cells))
        if lengths.max(initial=0) > _LONGEST_VALUE:  # This spares the copies of long text below.
            raise StrayCell(trim(cells[int(lengths.argmax())].as_py()), "is too long for a value")
        cells = pc.utf8_trim(cells, PADDING)
        present = ~to_numpy(pc.is_in(pc.ascii_lower(cells), _MISSING))
        if not present.any():
            return Converted(pa.nulls(len(cells), pa.string()))
        filled = cells if present.all() else cells.filter(to_arrow(present))
        if self._convert is None:
            self._convert = self._converter(filled)
        values = self._convert(filled)
        if not present.all():
            values = picked_rows(values, np.cumsum(present) - present, present)
        converted = nearest_type(values)
        return Converted(converted.values, _LOST_DIGITS) if self._lost_digits else converted

    def values_or_text(self, cells: Array) -> Converted:
        """Return the values that the cells show, or else text, in which an empty one is null."""
        change = ""
        try:
            converted = self.convert(cells)
            if converted.values.type != pa.string():
                return converted
        except StrayCell as stray:
            if money := self._money(stray.text, cells):
                return money
            first = list(filter(None, cells[:_TELLING_CELLS].to_pylist()))
            if not _is_plain(stray.text) and 2 * sum(map(_is_plain, first)) > len(first):
                change = f"is text, because of {quoted(stray.text)}"
        if to_numpy(pc.is_in(cells, string_array([UNCALCULATED]))).any():
            raise InputError("a formula has no saved value; open the workbook and save it again")
        filled = to_numpy(pc.binary_length(cells)) > 0
        return Converted(picked_rows(cells, np.arange(len(cells)), filled), change)

    def _money(self, example: str, cells: Array) -> Converted | None:
        """Return the numbers of cells that all have the currency sign of this one."""
        sign = split_unit(example)[1]
        if len(sign) != 1 or unicodedata.category(sign) != "Sc":
            return None
        texts = [trim(each) for each in cells.to_pylist()]
        parts = [("", sign) if is_missing(each) else split_unit(each) for each in texts]
        if any(unit != sign for _, unit in parts):
            return None
        with suppress(StrayCell):
            values = CellTypes(self._reader).convert(string_array([x for x, _ in parts])).values
            return Converted(values, f"is numbers, without its {quoted(sign)}")
        return None

    def _converter(self, cells: Array) -> Callable[[Array], Array]:
        first = cells[0].as_py()
        if first.lower() in FLAGS:
            return self._flags
        if number_readings(first) or _INFINITY.fullmatch(first):
            return self._times if self._reader.are_dates(cells.to_pylist()) else self._numbers
        return self._times

    def _flags(self, cells: Array) -> Array:
        texts = cells.to_pylist()
        for text in texts:
            if text.lower() not in FLAGS:
                raise StrayCell(text, "is neither true nor false")
        return to_arrow(np.array([FLAGS[text.lower()] for text in texts]))

    def _number(self, text: str) -> int | float:
        if _INFINITY.fullmatch(text):
            return math.inf
        digits = None if _CODE.fullmatch(text) else self._reader.digits(text)
        if digits is None:
            raise StrayCell(text, "is not a plain number")
        if not digits.lstrip("+-").isdigit():
            if math.isinf(float(digits)):
                raise StrayCell(text, "is too large for a float")
            return float(digits)
        if len(digits) > 21 or not -(2**63) <= int(digits) < 2**64:
            raise StrayCell(text, "has too many digits for an integer")
        return int(digits)

    def _numbers(self, cells: Array) -> Array:
        if not (self._has_fractions or self._is_unsigned) and _all_match(cells, _INTEGER):
            integers = cells.cast(pa.int64())
            self._has_negatives |= bool(to_numpy(integers).min() < 0)
            return integers
        mark = self._reader.decimal
        if mark is None:
            marked = cells.filter(pc.match_substring_regex(cells, "[.,]"))
            if len(marked):
                self._number(marked[0].as_py())  # which has the reader settle the mark
            mark = self._reader.decimal
        is_plain = mark and _all_match(cells, _FLOAT % re.escape(mark))
        if is_plain and (self._has_fractions or not _all_match(cells, _INTEGER)):
            self._has_fractions = True
            self._reader.used.add("decimal")
            return pc.replace_substring(cells, ",", ".").cast(pa.float64())
        coded = cells.dictionary_encode()
        texts = coded.dictionary.to_pylist()
        numbers = list(map(self._number, texts))
        self._has_fractions |= any(isinstance(number, float) for number in numbers)
        self._has_negatives |= min(numbers) < 0
        self._is_unsigned |= max(numbers) >= 2**63
        if self._has_fractions:
            return to_arrow(np.array(numbers, np.float64)).take(coded.indices)
        if self._is_unsigned and self._has_negatives:
            widest = max(texts, key=len)
            raise StrayCell(widest, "and the other integers do not fit one type of 64 bits")
        dtype = np.uint64 if self._is_unsigned else np.int64
        return to_arrow(np.array(numbers, dtype)).take(coded.indices)

    def _iso_times(self, cells: Array) -> Any:
        """Return the microseconds of cells that all have one plain ISO spelling, or else None."""
        has_clock = not _all_match(cells, _ISO_DATE)
        has_offset = has_clock and not _all_match(cells, _ISO_TIME % "")
        if has_offset and not _all_match(cells, _ISO_TIME % _ISO_OFFSET):
            return None
        if has_clock and pc.max(pc.binary_length(cells)).as_py() > 26:
            self._lost_digits |= pc.any(pc.match_substring_regex(cells, r"\.\d{6}0*[1-9]")).as_py()
            cells = pc.replace_substring_regex(cells, r"(\.\d{6})\d+", r"\1")
        try:
            instants = cells.cast(pa.timestamp("us", "UTC" if has_offset else None))
        except pa.ArrowInvalid:
            return None
        self._has_clock |= has_clock
        self._has_offset |= has_offset
        return to_numpy(instants)

    def _instant(self, text: str) -> int:
        instant = self._reader.instant(text)
        if instant is None:
            raise StrayCell(text, "is not a number, a date or an instant")
        clock = clock_of(text)
        self._has_clock |= bool(clock)
        self._has_offset |= bool(_OFFSET.search(clock))
        self._lost_digits |= bool(re.search(r"[.,]\d{6}0*[1-9]", clock))
        return instant

    def _times(self, cells: Array) -> Array:
        instants = self._iso_times(cells)
        if instants is None:
            coded = cells.dictionary_encode()
            distinct = np.array(list(map(self._instant, coded.dictionary.to_pylist())), np.int64)
            instants = distinct[to_numpy(coded.indices)]
        if not self._has_clock:
            return to_arrow((instants // DAY).astype(np.int32), pa.date32())
        return to_arrow(instants, pa.timestamp("us", "UTC" if self._has_offset else None))


def _without_strays(cells: list[str]) -> list[str]:
    """Return the numbers and times among the cells, or nothing if the others are not just a few."""
    filled = [cell for cell in map(trim, cells) if not is_missing(cell)]
    most = min(max(1, _FEW_STRAYS * len(filled)), len(filled) / 2 - 0.5)
    values = []
    for seen, cell in enumerate(filled, 1):
        if _is_plain(cell):
            values.append(cell)
        elif seen - len(values) > most:
            return []
    return values


def likely_type(cells: Array, decimal: str | None, dates: str | None) -> Any:
    """Return the type of a column that begins with these cells, but for a few stray words.

    An open decimal mark or order of dates is guessed, since later cells may settle it.
    """
    for order in (dates, "dmy", "mdy"):
        reader = CellReader(decimal, order, ",", False, lambda: map(trim, cells.to_pylist()), [])
        try:
            return CellTypes(reader).convert(cells).values.type
        except InputError:
            decimal = decimal or "."
        except StrayCell as stray:
            values = [] if _is_plain(stray.text) else _without_strays(cells.to_pylist())
            return likely_type(string_array(values), decimal, dates) if values else pa.string()
    return pa.timestamp("us")  # Its dates fit no one order, and reading them will say so.
