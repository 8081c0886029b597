"""How each column of a real table is made anew: as a copy, from the new key, or as a fresh id."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted.inputs.data.constants import constant_array
from presorted.inputs.data.quantiles import Integers
from presorted.inputs.files.text import folded
from presorted.inputs.like.keys import Grid, grid_of
from presorted_worker.spec.parser import quote
from presorted_worker.spec.times import DAY, SECOND

_FAR = 36_525 * DAY  # A time that is 100 years from its key stands for "always" or "never".
TELLING_ROWS = 20  # Fewer can be distinct, or agree with the key, by chance.
_NEARLY_ALL = 0.95  # Ids that are distinct in this share of the rows were meant to be in all.
_OWN_ID_ROWS = 200  # Fewer ids of another table can be distinct by chance.
_OWN_ID_NAMES = ("id", "uuid", "guid", "pk", "rowid", "rownumber", "recordid")
_ID_NAME = re.compile(r"(?i:(?:.*[\W_])?(?:id|uuid|guid|key))|.*[a-z](Id|ID|Key)|[a-z]_[a-z]+key")
_NUMBER_NAME = re.compile(r"(?i:(?:.*[\W_])?(?:no|nr|num|number)\.?)|.*[a-z](No|Nr|Number)")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*)", re.DOTALL)


class Recipe(NamedTuple):
    """The expression for a column, in pieces. An array stands for the picked row's item of it."""

    pieces: tuple[str | pa.Array, ...]
    note: str = ""  # what a user must know of it, after its name

    @property
    def arrays(self) -> list[pa.Array]:
        return [piece for piece in self.pieces if not isinstance(piece, str)]

    def text(self, order: Integers, row: str) -> str:
        """Return the expression for these held rows, of which the column `row` picks one."""
        return "".join(
            piece if isinstance(piece, str) else constant_array(piece.take(order), row)
            for piece in self.pieces
        )


def is_time(type: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(type) or pa.types.is_date(type))


def is_number(type: pa.DataType) -> bool:
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    return any(is_kind(type) for is_kind in kinds)


def type_name(type: pa.DataType) -> str:
    """Return the name that a cast gives a type of numbers."""
    if pa.types.is_decimal(type):
        return f"decimal({type.precision}, {type.scale})"
    return "float32" if type == pa.float32() else str(type)


def microseconds(times: pa.Array) -> Integers:
    """Return timestamps or dates as microseconds since 1970, with 0 for a null."""
    is_date = pa.types.is_date(times.type)
    counts = times.view(pa.int32() if is_date else pa.int64()).fill_null(0).to_numpy()
    found: Integers = counts.astype(np.int64) * (DAY if is_date else 1)
    return found


def copied(name: str, values: pa.Array, *, is_distinct: bool) -> Recipe:
    """Return the recipe for a plain copy."""
    may_be_code = pa.types.is_integer(values.type) or pa.types.is_string(values.type)
    is_telling = len(values) >= TELLING_ROWS or is_named_as_id(name)
    if may_be_code and is_telling and is_distinct:
        return Recipe((values,), "had no repeats, but its copies will; --with can replace it")
    is_id = is_named_as_id(name) or folded(name) in _OWN_ID_NAMES
    if may_be_code and is_id and len(values.unique()) > _NEARLY_ALL * len(values):
        return Recipe(
            (values,),
            "has a few repeats or nulls, so it is not taken for the row's own id, and its copies "
            "will repeat often; --with can replace it",
        )
    return Recipe((values,))


class TimeKey:
    """A key of times, from which other columns follow."""

    def __init__(self, written: str, held: pa.Array) -> None:
        """Take the key as an expression names it, and its value in each held row."""
        self._written = written
        self._held = microseconds(held)
        self._grid = grid_of(self._held)

    def shifted(self, values: pa.Array) -> Recipe:
        """Return the recipe for times that keep their distance from the key."""
        times = microseconds(values)
        is_present = values.is_valid().to_numpy(zero_copy_only=False)
        is_near = is_present & (abs(times - self._held) <= _FAR)
        if not is_near.any():
            return Recipe((values,))
        grid = grid_of(times[is_near])
        next_grid = grid_of(times[is_near] + DAY)
        is_date = pa.types.is_date(values.type)
        if next_grid.calendar:  # Each is the last day of its month.
            starts = self._at_distances(times + DAY, is_near, next_grid, is_date=is_date)
            pieces = (*starts, " - 1" if is_date else ' - "1d"')
        else:
            pieces = self._at_distances(times, is_near, grid, is_date=is_date)
        note = "keeps its distance from the key"
        if (is_present & ~is_near).any():
            far = pc.if_else(is_near, None, values)
            note += ", except where that is over 100 years"
            pieces = ("coalesce(", *pieces, ", ", far, ")")
        return Recipe(pieces, note)

    def _at_distances(
        self, times: Integers, is_near: np.ndarray, grid: Grid, *, is_date: bool
    ) -> tuple[str | pa.Array, ...]:
        """Return the pieces for these times. They count from the key, floored to their grid."""
        key = self._written

        def counted(origins: Integers, unit: int, extra: int = 0) -> pa.Array:
            return pa.array((times - origins) // unit + extra, mask=~is_near)

        if grid.calendar:  # Months differ in length, so it aims at the middle of one.
            months = self._held.astype("M8[us]").astype("M8[M]").astype("M8[us]").astype(np.int64)
            start = f'date_trunc("month", date_trunc("month", cast({key}, "date")) + '
            pieces = start, counted(months, DAY, 15), ")"
            return pieces if is_date else ("cast(", *pieces, ', "timestamp")')
        clocks = times[is_near] % DAY
        has_one_clock = len(clocks) >= TELLING_ROWS and clocks.min() == clocks.max()
        length = DAY if has_one_clock else min(grid.length, DAY)
        if is_date:
            return f'cast({key}, "date") + ', counted(self._held // DAY * DAY, DAY)
        origins = self._held
        if length > self._grid.length:
            origins = origins // length * length
            key = _floored(key, length)
        distances = (times - origins)[is_near]
        unit = next(
            each for each in (DAY, 60 * SECOND, SECOND, 1000, 1) if not (distances % each).any()
        )
        scale = f" * {unit // SECOND}" if unit > SECOND else f" / {SECOND // unit}"
        return f"{key} + ", counted(origins, unit), "" if unit == SECOND else scale


def _floored(time: str, length: int) -> str:
    if length == DAY:
        return f'date_trunc("day", {time})'
    if length < SECOND:
        whole = f'date_trunc("hour", {time})'
        return f"{whole} + round(({time} - {whole}) * {SECOND}) // {length} * {length} / {SECOND}"
    seconds = length // SECOND
    return f'cast(floor({time} - "1970-01-01") // {seconds} * {seconds}, "timestamp")'


def cast_integer(integer: str, type: pa.DataType) -> str:
    """Return an expression of int64 in another type."""
    return integer if type == pa.int64() else f'cast({integer}, "{type_name(type)}")'


def is_named_as_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def _is_whole(type: pa.DataType) -> bool:
    return bool(pa.types.is_integer(type) or (pa.types.is_decimal(type) and type.scale == 0))


def _is_numbering(values: pa.Array, total: int) -> bool:
    """Say whether distinct values count `total` rows from 0 or 1, with few gaps."""
    if not _is_whole(values.type):
        return False
    low, high = (each.as_py() for each in pc.min_max(values).values())
    return bool(low >= 0 and high <= 1.01 * total)


def _has_one_prefix(values: pa.Array) -> bool:
    """Say whether the values are one text before a number, as B-00276 is."""
    if not pa.types.is_string(values.type):
        return False
    matches = map(_NUMBERED.fullmatch, values.to_pylist())
    frames = {(match[1], match[3]) if match else ("", "") for match in matches}
    return len(frames) == 1 and any(map(str.isalpha, frames.pop()[0]))


def own_id(table: pa.Table, first: str, total: int) -> str | None:
    """Return the column that is plainly the row's own id, among some with no repeats.

    `first` is the file's first column, and `total` counts the file's rows.
    """

    def may_be(name: str) -> bool:
        type = table[name].type
        return _is_whole(type) or pa.types.is_string(type)

    for name in table.column_names:
        if folded(name) in _OWN_ID_NAMES and may_be(name):
            return str(name)
    if first not in table.column_names or not may_be(first):
        return None
    if _is_numbering(table[first], total):
        is_plain = is_named_as_id(first) or total >= TELLING_ROWS
    else:
        is_named = is_named_as_id(first) or bool(_NUMBER_NAME.fullmatch(first))
        is_plain = (is_named or _has_one_prefix(table[first])) and total >= _OWN_ID_ROWS
    return first if is_plain else None


def first_id(least: int, n: int) -> int:
    """Return the number from which n ids count: the least in the file, if the last then fits."""
    return least if -(2**63) <= least < 2**63 - n else 1


def fresh_ids(values: pa.Array, n: int) -> Recipe:
    """Return the recipe for n distinct ids that look like these."""
    note = "is the row's own id, and stays unique"
    listed = values.to_pylist()
    if pa.types.is_string(values.type):
        return _text_ids(listed, n, note)
    start = first_id(int(min(listed)), n)
    numbers = f"sequence({start})"
    type = values.type
    limit = 10**type.precision if pa.types.is_decimal(type) else 2 ** (type.bit_width - 1)
    if type != pa.uint64() and start + n <= limit:
        return Recipe((cast_integer(numbers, type),), note)
    return Recipe((numbers,), f"{note}, as int64 in place of {type_name(type)}")


def _text_ids(ids: list[str], n: int, note: str) -> Recipe:
    """Return the recipe for UUIDs, for the commonest pattern around a number, or else a number."""
    if all(map(_UUID.fullmatch, ids)):
        is_upper = all(each == each.upper() for each in ids)
        return Recipe(("upper(uuid())" if is_upper else "uuid()",), note)
    parts = [match.groups() for match in map(_NUMBERED.fullmatch, ids) if match]
    frames = Counter((prefix, suffix) for prefix, _, suffix in parts)
    if len(parts) < len(ids) or len(frames) > max(1, len(ids) // TELLING_ROWS):
        return Recipe(('format("{}", sequence(1))',), f"{note}, as the row's number")
    if len(frames) > 1:
        note += ", in the commonest of its patterns, whatever the other columns hold"
    frame = max(sorted(frames), key=frames.__getitem__)
    prefix, suffix = (re.sub(r"[{}]", r"\g<0>\g<0>", each) for each in frame)
    numbers = [int(digits) for _, digits, _ in parts]
    width = min(len(digits) for _, digits, _ in parts)
    field = f"{{:0{width}}}" if width > 1 else "{}"
    start = first_id(min(numbers), n)
    return Recipe((f"format({quote(prefix + field + suffix)}, sequence({start}))",), note)
