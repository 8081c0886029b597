"""The two words that select the random bits of each id of a `per`.

An integer is its own first word, so no two share their bits. Text is hashed to 128 bits, which
keeps even 1e12 ids apart.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values, Words
from presorted_worker.columns.arrays import Array, string_array, to_numpy
from presorted_worker.columns.numbers import extremes
from presorted_worker.sampling.bits import encrypt
from presorted_worker.sampling.compiled import kernel
from presorted_worker.spec.expressions.terms import Term, Type
from presorted_worker.spec.job import TableSpec

_SLOTS_PER_ROW = 4  # in the table that finds the repeated ids of one batch


@kernel
def _hash_texts(offsets: Values, data: Values, out: Words) -> None:
    """Absorb 16 bytes at a time into a sponge, whose permutation is Philox with a key of 0."""
    zero = np.uint64(0)
    for row in range(len(out)):
        start, end = offsets[row], offsets[row + 1]
        a, b, c, d = zero, zero, np.uint64(end - start), np.uint64(1)
        for at in range(start, max(end, start + 1), 16):
            for i in range(min(8, end - at)):
                a ^= np.uint64(data[at + i]) << np.uint64(8 * i)
            for i in range(min(8, end - at - 8)):
                b ^= np.uint64(data[at + 8 + i]) << np.uint64(8 * i)
            a, b, c, d = encrypt(a, b, c, d, zero, zero)
        out[row, 0], out[row, 1] = a, b


def _text_words(texts: Array) -> Words:
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    words = np.empty((len(texts), 2), np.uint64)
    _hash_texts(starts, np.frombuffer(data or b"", np.uint8), words)
    return words


@kernel
def _with_signs(values: Words, signed: bool, out: Words) -> None:
    for row in range(len(values)):
        out[row, 0] = values[row]
        out[row, 1] = signed and np.int64(values[row]) < 0


def _integer_words(integers: Array) -> Words:
    values = to_numpy(integers)
    words = np.empty((len(integers), 2), np.uint64)
    kind = values.dtype.kind
    _with_signs(values.astype(f"{kind}8", copy=False).view(np.uint64), kind == "i", words)
    return words


def id_words(type: Type) -> Callable[[Array], Words]:
    """Return the function that gives the words of ids of this type, none of which is null."""
    if type.labels:
        table = _text_words(string_array(type.labels))
        return lambda places: table.take(to_numpy(places), axis=0)
    return _text_words if type.kind == "text" else _integer_words


@kernel
def _first_rows(ids: Values, least: int, span: int, places: Values) -> Values:
    seen = np.full(span, -1, np.int32)
    rows = np.empty(len(ids), np.int64)
    count = 0
    for row in range(len(ids)):
        slot = np.uint64(ids[row] - least)
        if seen[slot] < 0:
            seen[slot] = count
            rows[count] = row
            count += 1
        places[row] = seen[slot]
    return rows[:count]


def repeated_ids(ids: Array) -> tuple[Values, Values] | None:
    """Return the first row of each id, and for each row the place of its id among those.

    That is done only for signed integers in a narrow range, and only if most rows repeat an id.
    """
    if not pa.types.is_signed_integer(ids.type):
        return None
    values = to_numpy(ids).astype(np.int64, copy=False)
    least, greatest = extremes(values)
    if greatest - least >= _SLOTS_PER_ROW * len(values):
        return None
    places = np.empty(len(values), np.int32)
    rows = _first_rows(values, least, greatest - least + 1, places)
    return (rows, places) if len(rows) <= len(values) // 2 else None


def follows_from_id(per: Term, fixed: Mapping[str, str]) -> bool:
    """Say whether a `per` has one value for each value of a column, whatever the row.

    `fixed` gives, for each column that is such a `per`, the column that fixes it.
    """
    id, inside = per.operands

    def follows(term: Term) -> bool:
        if term.kernel == "column":
            return id.kernel == "column" and id.value in (term.value, fixed.get(term.value))
        if term.kernel == "draw":
            return not any(node.form.from_row for node in term.value[0].distributions())
        return all(map(follows, term.operands))

    return follows(inside)


@lru_cache(maxsize=16)
def fixed_columns(table: TableSpec) -> dict[str, str]:
    """Return each column that another one fixes, with the name of that one."""
    fixed: dict[str, str] = {}
    for name, term in table.terms.items():
        is_per_column = term.kernel == "per" and term.operands[0].kernel == "column"
        if is_per_column and follows_from_id(term, fixed):
            fixed[name] = term.operands[0].value
    return fixed
