"""The rows of a column's page, in Parquet's plain or dictionary encoding."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values, Words
from presorted_worker.columns.arrays import (
    Array,
    packed,
    picked_rows,
    stored_words,
    to_arrow,
    to_numpy,
    wrap,
)
from presorted_worker.dataset.parquet.thrift import decimal_bytes, varint
from presorted_worker.sampling.compiled import inline, kernel, load_word, reversed_bytes, store_word

_WIDEST_RANGE = 2**13  # Integers within such a range need no hashing to make a dictionary.


class Page(NamedTuple):
    rows: int
    nulls: int
    least: bytes  # This and `greatest` are empty if every row is null.
    greatest: bytes


@inline
def _is_before(text: Values, a: int, a_end: int, b: int, b_end: int) -> bool:
    while a < a_end and b < b_end and text[a] == text[b]:
        a, b = a + 1, b + 1
    return bool(b < b_end and (a == a_end or text[a] < text[b]))


@inline
def _first_bytes(text: Values, start: int, end: int) -> np.uint64:
    """Return up to 8 bytes as a number that is ordered as they are."""
    if end - start >= 8:
        return reversed_bytes(load_word(text, start))
    number = np.uint64(0)
    for at in range(start, end):
        number |= np.uint64(text[at]) << np.uint64(56 - 8 * (at - start))
    return number


@kernel
def _with_lengths(offsets: Values, text: Values, out: Values) -> tuple[int, int]:
    """Write each string after its length, and return the rows of the least and the greatest.

    Strings are copied 8 bytes at a time, so `out` needs 8 to spare.
    """
    at, least, greatest = 0, 0, 0
    low = high = _first_bytes(text, offsets[0], offsets[1])
    for row in range(len(offsets) - 1):
        start, end = int(offsets[row]), int(offsets[row + 1])
        store_word(out, at, np.uint64(end - start))
        if end + 8 <= len(text):
            for step in range(0, end - start, 8):
                store_word(out, at + 4 + step, load_word(text, start + step))
        else:
            for step in range(end - start):
                out[at + 4 + step] = text[start + step]
        at += 4 + end - start
        first = _first_bytes(text, start, end)
        if first <= low and _is_before(text, start, end, offsets[least], offsets[least + 1]):
            least, low = row, first
        if first >= high and _is_before(text, offsets[greatest], offsets[greatest + 1], start, end):
            greatest, high = row, first
    return least, greatest


def _plain_strings(strings: Array) -> tuple[Any, bytes, bytes]:
    _, offset_buffer, text_buffer = strings.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(strings) + 1, 4 * strings.offset)
    text = np.frombuffer(text_buffer or b"", np.uint8)
    size = offsets[-1] - offsets[0]
    out = np.empty(size + 4 * len(strings) + 8, np.uint8)
    rows = _with_lengths(offsets, text, out)
    least, greatest = (text[offsets[row] : offsets[row + 1]].tobytes() for row in rows)
    return out[:-8].data, least, greatest


@kernel
def _highest_byte_first(words: Values, size: int, out: Values) -> tuple[int, int]:
    """Write `size` bytes of each decimal, and return the rows of the least and the greatest.

    They are written 8 bytes at a time, so `out` needs 8 to spare.
    """
    least = greatest = 0
    for row in range(len(words)):
        high, low = words[row, 1], np.uint64(words[row, 0])
        if size > 8:
            store_word(
                out, row * size, reversed_bytes(np.uint64(high) << np.uint64(128 - 8 * size))
            )
            store_word(out, (row + 1) * size - 8, reversed_bytes(low))
        else:
            store_word(out, row * size, reversed_bytes(low << np.uint64(64 - 8 * size)))
        if (high, low) < (words[least, 1], np.uint64(words[least, 0])):
            least = row
        if (high, low) > (words[greatest, 1], np.uint64(words[greatest, 0])):
            greatest = row
    return least, greatest


def _plain_decimals(decimals: Array) -> tuple[Any, bytes, bytes]:
    size = decimal_bytes(decimals.type.precision)
    out = np.empty(len(decimals) * size + 8, np.uint8)
    rows = _highest_byte_first(stored_words(decimals), size, out)
    least, greatest = (out[row * size :][:size].tobytes() for row in rows)
    return out[:-8].data, least, greatest


def plain_values(cells: Array, *, is_sorted: bool = False) -> tuple[Any, bytes, bytes]:
    """Encode one cell or more, none of them null, and then their least and their greatest."""
    if isinstance(cells, pa.StringArray):
        return _plain_strings(cells)
    if isinstance(cells, pa.Decimal128Array):
        return _plain_decimals(cells)
    values = to_numpy(cells)
    if values.dtype.kind == "i" and values.itemsize < 4:
        values = values.astype(np.int32)
    least, greatest = sorted((values[0], values[-1])) if is_sorted else (values.min(), values.max())
    if values.dtype.kind == "f":
        # Parquet wants a lower bound of zero as -0.0, and an upper as 0.0. Some versions of NumPy
        # would widen a float32 beside one of Python's floats.
        zero = values.dtype.type(0)
        least = -(zero - least)
        greatest = greatest + zero
    data = packed(values) if values.dtype == bool else values.view(np.uint8)
    return data.data, least.tobytes(), greatest.tobytes()


def with_dictionary(cells: Array) -> tuple[Array, Array]:
    """Return a dictionary of a column's values, and the place in it of each cell."""
    type = cells.type
    is_short_decimal = pa.types.is_decimal(type) and decimal_bytes(type.precision) <= 8
    is_whole = pa.types.is_signed_integer(type) or pa.types.is_date(type) or is_short_decimal
    if is_whole and not cells.null_count:
        values = stored_words(cells)[:, 0].copy() if is_short_decimal else to_numpy(cells)
        least, greatest = values.min().item(), values.max().item()
        if greatest - least < _WIDEST_RANGE:
            every = (least + np.arange(greatest - least + 1)).astype(values.dtype)
            stored = np.column_stack([every, every >> 63]) if is_short_decimal else every
            places = np.subtract(values, np.int64(least), dtype=np.int32, casting="unsafe")
            return wrap(type, len(every), None, stored), to_arrow(places)
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    return coded.dictionary, coded.indices


@kernel
def _pack(places: Values, width: int, used: Values, out: Words) -> None:
    """Write `width` bits of each place, lowest first, and mark the places that are used."""
    word, filled, at, step = np.uint64(0), np.uint64(0), 0, np.uint64(width)
    for row in range(len(places)):
        place = np.uint64(places[row])
        used[place] = True
        word |= place << filled
        filled += step
        if filled >= 64:
            out[at] = word
            filled -= np.uint64(64)
            word, at = place >> (step - filled), at + 1
    out[at] = word


def _bit_packed_run(count: int) -> bytes:
    """Return the header of a run of bit-packed values, which come in groups of 8."""
    return varint(-(-count // 8) << 1 | 1)


def _coded_values(places: Array, dictionary: Array) -> tuple[list[Any], bytes, bytes]:
    width = max(1, (len(dictionary) - 1).bit_length())
    groups = -(-len(places) // 8)
    used = np.zeros(len(dictionary), bool)
    words = np.zeros(groups * width // 8 + 1, np.uint64)
    _pack(to_numpy(places), width, used, words)
    found = np.flatnonzero(used)
    _, least, greatest = plain_values(picked_rows(dictionary, found))
    if len(found) == 1:  # One run repeats the only place.
        place = int(found[0]).to_bytes(-(-width // 8), "little")
        return [bytes([width]), varint(len(places) << 1), place], least, greatest
    bits = words.view(np.uint8)[: groups * width].data
    return [bytes([width]), _bit_packed_run(len(places)), bits], least, greatest


def _definition_levels(cells: Array) -> bytes:
    """Say which rows are not null: in one run if all are, and otherwise with a bit for each."""
    if cells.null_count:
        levels = _bit_packed_run(len(cells)) + packed(to_numpy(cells.is_valid())).tobytes()
    else:
        levels = varint(len(cells) << 1) + b"\x01"
    return len(levels).to_bytes(4, "little") + levels


def encode_page(
    cells: Array, dictionary: Array | None, *, nullable: bool, is_sorted: bool
) -> tuple[Page, list[Any]]:
    """Return a page's statistics and its buffers. With a dictionary, cells are places in it."""
    pieces: list[Any] = [_definition_levels(cells)] if nullable else []
    present = cells.drop_null() if cells.null_count else cells
    if not len(present):
        least = greatest = b""
        if dictionary is not None:
            pieces.append(b"\x01")  # It is the width of no places at all.
    elif dictionary is None:
        data, least, greatest = plain_values(present, is_sorted=is_sorted)
        pieces.append(data)
    else:
        coded, least, greatest = _coded_values(present, dictionary)
        pieces += coded
    return Page(len(cells), cells.null_count, least, greatest), pieces
