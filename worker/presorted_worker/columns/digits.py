"""This module writes integers as text, with whatever stands before and after each."""

import numpy as np

from presorted_worker.columns.numbers import extremes
from presorted_worker.columns.sampler import Cells
from presorted_worker.distributions.law import Values
from presorted_worker.sampling.compiled import (
    Word,
    Words,
    inline,
    kernel,
    store_word,
    trailing_zeros,
)
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.templates import Style

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_TENS = np.array([10**power for power in range(20)], np.uint64)
_ZEROS = np.uint64(int.from_bytes(b"0" * 8))
_NO_STYLE = Style()


def offsets_of(lengths: Values) -> Values:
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
def _spell_short(
    sizes: Words, width: int, around: Words, lengths: tuple[int, int], offsets: Values, out: Values
) -> None:
    """Do what `_spell` does for numbers from 0 to 1e8 - 1, a word at a time and with no branches.

    `around` has the prefix and the suffix in its two rows, each filled up to whole words.
    """
    at, last_digit = 0, np.uint64(1) << np.uint64(64 - 8 * max(width, 1))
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
def _spell(
    sizes: Words,
    negative: Values,
    style: tuple[int, int, bool],
    prefix: Values,
    suffix: Values,
    offsets: Values,
    out: Values,
) -> None:
    width, places, hexadecimal = style
    one, ten, point = np.uint64(1), np.uint64(10), int(places > 0)
    at = np.uint64(0)
    for row in range(len(sizes)):
        size, sign = sizes[row], int(negative[row])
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


def spelt(
    integers: Values,
    prefix: str,
    suffix: str = "",
    style: Style = _NO_STYLE,
    negative: Values | None = None,
) -> Cells:
    """Write integers that count units of the style's last place.

    A style with places needs `negative`, since a number that was rounded to zero keeps its sign.
    """
    (least, greatest), places = extremes(integers), style.places or 0
    before, after = prefix.encode(), suffix.encode()
    longest = max(len(str(max(-least, greatest))), places + 1, style.width) + len("-.")
    room = offsets_of(np.array([(len(before) + longest + len(after)) * len(integers)]))[-1]
    offsets, out = np.zeros(len(integers) + 1, np.int32), np.empty(int(room) + 8, np.uint8)
    sizes = integers.astype(f"{integers.dtype.kind}8", copy=False)
    sizes = (np.abs(sizes) if least < 0 else sizes).view(np.uint64)
    is_short = least >= 0 and greatest < 10**8 and style.width <= 8 and style.base != "x"
    if is_short and negative is None:
        size = 8 * (max(len(before), len(after)) // 8 + 1)
        around = np.frombuffer(before.ljust(size) + after.ljust(size), np.uint64).reshape(2, -1)
        _spell_short(sizes, style.width, around, (len(before), len(after)), offsets, out)
    else:
        signs = integers < 0 if negative is None else negative
        first, last = (np.frombuffer(text, np.uint8) for text in (before, after))
        _spell(sizes, signs, (style.width, places, style.base == "x"), first, last, offsets, out)
    return Cells(out[: offsets[-1]], offsets)
