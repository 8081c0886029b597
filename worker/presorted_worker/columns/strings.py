"""Samplers of strings and truth values, and the kernels that write integers as text.

Letters and UUIDs come from bits of the row's own, so that no strip of wide rows is ever held.
"""

from typing import Any

import numpy as np

from presorted_worker.array_types import Values, Word, Words
from presorted_worker.columns.arrays import Array, arrow_type, packed, place_dtype, to_arrow, wrap
from presorted_worker.columns.codes import Coded, find_codes
from presorted_worker.columns.draws import Bits, Draws, picked
from presorted_worker.columns.numbers import Drawn, Key, Numbers, extremes
from presorted_worker.columns.sampler import Cells, ColumnSampler, Interval, RowView
from presorted_worker.distributions.families.weighted import Choice
from presorted_worker.distributions.law import Law
from presorted_worker.sampling.bits import TILE, encrypted, first_words
from presorted_worker.sampling.compiled import (
    high_product,
    inline,
    kernel,
    store_word,
    trailing_zeros,
)
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import STRING
from presorted_worker.spec.templates import Style

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_TENS = np.array([10**power for power in range(20)], np.uint64)
_ZEROS = np.uint64(int.from_bytes(b"0" * 8))
_NO_STYLE = Style()
_LETTERS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz", np.uint8)
_LETTER_PAIRS = np.add.outer(_LETTERS, _LETTERS.astype(np.uint16) << 8).ravel()
_PER_WORD = 10  # letters
_UNEVEN = np.uint64(2**64 % 52**_PER_WORD)
_HEX_PLACES = np.array([place for place in range(36) if place not in (8, 13, 18, 23)], np.uint64)


def _offsets_of(lengths: Values) -> Values:
    """Return where each string starts, and then where the last ends."""
    if lengths.sum() >= 2**31:
        raise InputError("so many rows at once hold over 2 GiB of text; take fewer at a time")
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


@inline
def _eight_digits(size: Word) -> Word:
    """Return the digits of a number below 1e8, one in each byte, with the first in the lowest.

    Each step splits every group of digits in two at once, dividing by a product and a shift.
    """
    fours = size // np.uint64(10_000) | size % np.uint64(10_000) << np.uint64(32)
    hundreds = fours * np.uint64(10_486) >> np.uint64(20) & np.uint64(0x0000007F0000007F)
    twos = hundreds | (fours - hundreds * np.uint64(100)) << np.uint64(16)
    tens = twos * np.uint64(103) >> np.uint64(10) & np.uint64(0x000F000F000F000F)
    return tens | (twos - tens * np.uint64(10)) << np.uint64(8)


@kernel
def _write_short_integers(
    sizes: Words, width: int, around: Words, lengths: tuple[int, int], offsets: Values, out: Values
) -> None:
    """Do the work of `_write_integers` below 1e8, a word at a time and with no branches.

    No number may be negative. `around` has the prefix and the suffix in its two rows, each filled
    up to whole words.
    """
    at = 0
    last_digit = np.uint64(1) << np.uint64(64 - 8 * max(width, 1))
    for row in range(len(sizes)):
        for word in range((lengths[0] + 7) // 8):
            store_word(out, at + 8 * word, around[0, word])
        digits = _eight_digits(sizes[row])
        zeros = trailing_zeros(digits | last_digit) // np.uint64(8)
        store_word(out, at + lengths[0], (digits | _ZEROS) >> np.uint64(8) * zeros)
        at += lengths[0] + 8 - int(np.int64(zeros))
        for word in range((lengths[1] + 7) // 8):
            store_word(out, at + 8 * word, around[1, word])
        at += lengths[1]
        offsets[row + 1] = at


@kernel
def _write_integers(
    sizes: Words,
    negative: Values,
    style: tuple[int, int, bool],
    prefix: Values,
    suffix: Values,
    offsets: Values,
    out: Values,
) -> None:
    width, places, hexadecimal = style
    one = np.uint64(1)
    ten = np.uint64(10)
    point = int(places > 0)
    at = np.uint64(0)
    for row in range(len(sizes)):
        size = sizes[row]
        sign = int(negative[row])
        for letter in prefix:
            out[at] = letter
            at += one
        out[at] = ord("-")
        digits = max(places + 1, width - sign - point)
        if hexadecimal:
            while digits < 16 and size >> np.uint64(4 * digits):
                digits += 1
        else:
            while digits < len(_TENS) and size >= _TENS[digits]:
                digits += 1
        at += np.uint64(sign + digits + point)
        place = at
        for written in range(digits):  # from the last digit to the first
            if point and written == places:
                place -= one
                out[place] = ord(".")
            place -= one
            rest = size >> np.uint64(4) if hexadecimal else size // ten
            out[place] = _DIGITS[size & np.uint64(15) if hexadecimal else size - rest * ten]
            size = rest
        for letter in suffix:
            out[at] = letter
            at += one
        offsets[row + 1] = at


def integers_as_text(
    integers: Values,
    prefix: str,
    suffix: str = "",
    style: Style = _NO_STYLE,
    negative: Values | None = None,
) -> Cells:
    """Write integers that count units of the style's last place.

    A style with places needs `negative`, since a number that was rounded to zero keeps its sign.
    """
    least, greatest = extremes(integers)
    places = style.places or 0
    before, after = prefix.encode(), suffix.encode()
    longest = max(len(str(max(-least, greatest))), places + 1, style.width) + len("-.")
    room = _offsets_of(np.array([(len(before) + longest + len(after)) * len(integers)]))[-1]
    offsets = np.zeros(len(integers) + 1, np.int32)
    out = np.empty(int(room) + 8, np.uint8)
    sizes = integers.astype(f"{integers.dtype.kind}8", copy=False)
    sizes = (np.abs(sizes) if least < 0 else sizes).view(np.uint64)
    is_short = least >= 0 and greatest < 10**8 and style.width <= 8 and style.base != "x"
    if is_short and negative is None:
        size = 8 * (max(len(before), len(after)) // 8 + 1)
        around = np.frombuffer(before.ljust(size) + after.ljust(size), np.uint64).reshape(2, -1)
        _write_short_integers(sizes, style.width, around, (len(before), len(after)), offsets, out)
    else:
        signs = integers < 0 if negative is None else negative
        first, last = (np.frombuffer(text, np.uint8) for text in (before, after))
        _write_integers(
            sizes, signs, (style.width, places, style.base == "x"), first, last, offsets, out
        )
    return Cells(out[: offsets[-1]], offsets)


def _numbered(choice: Distribution, numbers: list[int], bits: Bits) -> tuple[Law[Any], Draws]:
    """Return the law and the draws of a choice, with numbers from 0 in place of its values."""
    law = Choice(numbers, choice.parameters.get("weights"))
    items = np.arange(max(numbers) + 1, dtype=place_dtype(max(numbers) + 1))
    return law, Draws(bits, picked(items, law.cdf(items)), items.dtype)


class Labels(ColumnSampler):
    """A choice among strings, whose cells are places in `labels`."""

    type = "string"

    def __init__(self, choice: Distribution, bits: Bits) -> None:
        self.labels = tuple(dict.fromkeys(choice.points))
        places = {label: place for place, label in enumerate(self.labels)}
        self.law, self._places = _numbered(choice, [places[each] for each in choice.points], bits)

    def cells(self, view: RowView) -> Cells:
        return Cells(self._places.take(view))


class Flags(ColumnSampler):
    """A choice between truth values."""

    type = "bool"

    def __init__(self, choice: Distribution, bits: Bits) -> None:
        self.law, self._flags = _numbered(choice, [int(each) for each in choice.points], bits)

    def cells(self, view: RowView) -> Cells:
        return Cells(packed(self._flags.take(view) != 0))


class Prefixed(ColumnSampler):
    """Integers as text, each after a prefix."""

    type = "string"
    prefix: str

    def __init__(self, prefix: str, numbers: Numbers) -> None:
        if numbers.type not in ("int64", "uint64"):
            raise InputError(f"a label needs a form of integers, and this one gives {numbers.type}")
        self._numbers = numbers
        self.prefix = prefix
        self.law = numbers.law

    def cells(self, view: RowView) -> Cells:
        return integers_as_text(self._numbers.values(view), self.prefix)

    def coded(self, view: RowView) -> Array | Coded:
        """Return the cells, with each distinct number written only once if that pays."""
        values = self._numbers.values(view)
        codes = find_codes(to_arrow(values))
        numbers = values[codes.firsts] if codes else values
        text, offsets = integers_as_text(numbers, self.prefix)
        strings = wrap(arrow_type(STRING), len(numbers), None, offsets, text)
        return Coded(codes, strings, distinct=True) if codes else strings

    def drawn(self, stored: Values, keys: Values) -> Interval:
        return self._numbers.drawn(stored.view(self._numbers.dtype), keys)


@inline
def _ten_letters(word: Word, out: Values, at: int) -> int:
    """Write ten letters from a word, two at a time, and return 10, or 0 if it must be rejected.

    They are the base-52 digits of an exactly uniform integer (Lemire, 2019).
    """
    base = np.uint64(len(_LETTER_PAIRS))
    letters = np.uint64(0)
    for shift in range(0, 64, 16):
        letters |= np.uint64(_LETTER_PAIRS[high_product(word, base)]) << np.uint64(shift)
        word *= base
    store_word(out, at, letters)
    store_word(out, at + 8, np.uint64(_LETTER_PAIRS[high_product(word, base)]))
    return _PER_WORD if word * base >= _UNEVEN else 0


@kernel
def _write_letters(source: Words, counters: Words, offsets: Values, out: Values) -> None:
    """Write each row's letters. Those past its end are written too, so `out` needs 16 to spare."""
    for start in range(0, len(counters), TILE):
        words = first_words(source, counters[start : start + TILE])
        for i in range(words.shape[1]):
            row = start + i
            at = int(offsets[row])
            end = int(offsets[row + 1])
            for word in (words[0, i], words[1, i], words[2, i], words[3, i]):
                at = min(at + _ten_letters(word, out, at), end)
            draw = 1
            while at < end:
                draw += 1
                for word in encrypted(source, draw, counters[row, 0], counters[row, 1]):
                    at = min(at + _ten_letters(word, out, at), end)


class Letters(ColumnSampler):
    """Random letters, of a fixed or a drawn length."""

    type = "string"

    def __init__(self, length: int | Drawn, bits: Bits) -> None:
        self._length = length
        self._bits = bits
        if isinstance(length, Drawn):
            if length.type not in ("int64", "uint64"):
                raise InputError(f"the length must be a form of integers, not of {length.type}")
            if length.law.support[0] < 0:
                raise InputError("the length may be below 0; write truncate(..., low=0)")
            self.law = length.law

    def cells(self, view: RowView) -> Cells:
        if isinstance(self._length, Drawn):
            offsets = _offsets_of(self._length.values(view))
        else:
            offsets = _offsets_of(np.full(len(view), self._length))
        out = np.empty(int(offsets[-1]) + 16, np.uint8)
        _write_letters(self._bits.source(0), view.counters(self._bits.n), offsets, out)
        return Cells(out[: offsets[-1]], offsets)


@kernel
def _write_uuids(source: Words, counters: Words, times: Values, out: Values) -> None:
    """Write UUIDs as RFC 9562 does.

    They are of version 7 if there are `times`, with the fraction of a millisecond in `rand_a`.
    """
    for row in range(len(out)):
        high, low, _, _ = encrypted(source, 1, counters[row, 0], counters[row, 1])
        if len(times):
            fraction = times[row] % 1000 * 4096 // 1000
            high = np.uint64(times[row] // 1000 << 16 | 0x7000 | fraction)
        else:
            high = high & ~np.uint64(0xF000) | np.uint64(0x4000)
        low = low >> np.uint64(2) | np.uint64(2**63)
        out[row, 8] = out[row, 13] = out[row, 18] = out[row, 23] = ord("-")
        for i in range(16):
            shift = np.uint64(60 - 4 * i)
            out[row, _HEX_PLACES[i]] = _DIGITS[high >> shift & np.uint64(15)]
            out[row, _HEX_PLACES[i + 16]] = _DIGITS[low >> shift & np.uint64(15)]


class Uuids(ColumnSampler):
    type = "string"

    def __init__(self, key: Key | None, bits: Bits) -> None:
        """Make UUIDs of version 7 if there is a key to take the time from, and else of 4."""
        self._timed = key is not None
        self._bits = bits
        if key and (key.type != "timestamp" or key.reach()[0] < 0):
            raise InputError("a UUID of version 7 needs a key of timestamps, from 1970 on")

    def cells(self, view: RowView) -> Cells:
        offsets = _offsets_of(np.full(len(view), 36))
        out = np.empty((len(view), 36), np.uint8)
        times = view.keys if self._timed else np.empty(0, np.int64)
        _write_uuids(self._bits.source(0), view.counters(self._bits.n), times, out)
        return Cells(out, offsets)
