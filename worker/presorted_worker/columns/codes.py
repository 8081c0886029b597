"""A column as its distinct values, with a code for each row that says which of them it has.

Whatever follows from a column is computed on the first row of each code alone. Those rows ascend,
so the first of them that fails is the first of all rows that would.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values, Word, Words
from presorted_worker.columns.arrays import (
    Array,
    frozen,
    is_numeric,
    picked_rows,
    to_arrow,
    to_numpy,
)
from presorted_worker.sampling.compiled import kernel

_SLOTS_PER_ROW = 16  # at most, in the table that has a slot for each integer of a range
_MAX_SLOTS = 2**22
_TRIAL = 16  # The search is given up after one row in so many,
_HOPELESS = 0.97  # if a greater share of those had a new value.


class Codes(NamedTuple):
    """Groups of rows, within each of which some column has one value."""

    places: Values  # the code of each row, as int32
    firsts: Values  # the first row of each code, ascending
    exact: bool = True  # whether the column has another value in each group


@kernel
def _number(values: Words, least: Word, slots: Values, places: Values, firsts: Values) -> int:
    """Number the values as they first appear, and count them.

    A value's slot holds 0 until it is seen, and then 1 more than its code. There is no branch, as
    none could be predicted.
    """
    count = 0
    for row in range(len(values)):
        slot = values[row] - least
        held = np.int64(slots[slot])
        is_new = np.int64(held == 0)
        firsts[np.uint64(count)] = row
        count += int(is_new)
        held |= count & -is_new
        slots[slot] = held
        places[row] = held - 1
    return count


@kernel
def _gather(entries: Values, places: Values, out: Values) -> None:
    for row in range(len(out)):
        out[row] = entries[np.uint32(places[row])]


def _gathered(entries: Values, places: Values) -> Values:
    out = np.empty(len(places), f"u{entries.itemsize}")  # One kernel serves a size of type.
    _gather(frozen(entries.view(out.dtype)), places, out)
    return out


def find_codes(cells: Array) -> Codes | None:
    """Return a code for each distinct value, and one for null, if that at least halves the rows.

    Only integers, times and the places of labels are searched, and only within a narrow range.
    """
    is_whole = pa.types.is_integer(cells.type) or pa.types.is_temporal(cells.type)
    if not is_whole or cells.null_count == len(cells):
        return None
    values = to_numpy(cells)
    values = values.astype(f"{values.dtype.kind}8", copy=False)
    known = to_numpy(cells.drop_null()) if cells.null_count else values
    least = int(known.min())
    span = int(known.max()) - least + 1
    if span > min(_SLOTS_PER_ROW * len(values), _MAX_SLOTS):
        return None
    words = values.view(np.uint64)  # Subtraction that wraps around is right for either sign.
    if cells.null_count:
        words = np.where(to_numpy(cells.is_valid()), words, np.uint64((least + span) % 2**64))
    words = frozen(words)
    slots = np.zeros(span + 1, np.int32)
    places = np.empty(len(values), np.int32)
    firsts = np.empty(len(values), np.int64)
    origin = np.uint64(least % 2**64)
    trial = words[: len(words) // _TRIAL]
    if _number(trial, origin, slots, places, firsts) > _HOPELESS * len(trial) + 1:
        return None
    slots.fill(0)
    count = _number(words, origin, slots, places, firsts)
    return Codes(places, firsts[:count].copy()) if count <= len(values) // 2 else None


@dataclass(frozen=True)
class Coded:
    """A column that holds one cell for each code."""

    codes: Codes
    entries: Array
    distinct: bool = False  # whether the entries are known to differ

    @cached_property
    def whole(self) -> Array:
        places = self.codes.places
        if not is_numeric(self.entries):
            return picked_rows(self.entries, places)
        values = _gathered(to_numpy(self.entries), places)
        if not self.entries.null_count:
            return to_arrow(values, self.entries.type)
        present = _gathered(to_numpy(self.entries.is_valid()), places)
        return to_arrow(values, self.entries.type, present.view(bool))

    def at(self, rows: Values) -> Array:
        return picked_rows(self.entries, self.codes.places[rows])

    def own_codes(self) -> Codes:
        """Return its codes, with those merged that have equal entries if there are many such."""
        places, firsts, _ = self.codes
        if merged := find_codes(self.entries):
            return Codes(merged.places.take(places), firsts[merged.firsts])
        return Codes(places, firsts, self.distinct)

    def as_dictionary(self) -> Array:
        """Return a dictionary array whose entries hold no null, and no text twice.

        Truth values, and nothing but nulls, are written out instead.
        """
        entries, places = self.entries, self.codes.places
        if pa.types.is_boolean(entries.type) or entries.null_count == len(entries):
            return self.whole
        indices = to_arrow(places)
        if pa.types.is_string(entries.type) and not self.distinct:
            merged = entries.dictionary_encode()
            if len(merged.dictionary) < len(entries):
                entries, indices = merged.dictionary, Coded(self.codes, merged.indices).whole
        elif entries.null_count:
            present = to_numpy(entries.is_valid())
            kept = to_arrow(present.cumsum(dtype=np.int32) - 1, present=present)
            entries, indices = entries.drop_null(), Coded(self.codes, kept).whole
        return pa.DictionaryArray.from_arrays(indices, entries, safe=False)


def written_out(column: Array | Coded) -> Array:
    """Return a cell for each row."""
    return column.whole if isinstance(column, Coded) else column


def to_int32(column: Array | Coded) -> Array:
    """Return a cell for each row of a column of small integers, as int32."""
    if isinstance(column, Coded):
        return Coded(column.codes, to_int32(column.entries)).whole
    if column.null_count:
        return column.cast(pa.int32())
    return to_arrow(to_numpy(column).astype(np.int32, copy=False))
