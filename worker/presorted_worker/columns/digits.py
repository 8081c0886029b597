"""This module writes integers as text, with whatever stands before and after each."""

import numpy as np

from presorted_worker.columns.sampler import Cells
from presorted_worker.distributions.law import Values
from presorted_worker.sampling.compiled import Words, kernel
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.templates import Style

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_TENS = np.array([10**power for power in range(20)], np.uint64)
_NO_STYLE = Style()


def offsets_of(lengths: Values) -> Values:
    """Return where each string starts, and then where the last ends."""
    if lengths.sum() >= 2**31:
        raise InputError("so many rows at once hold over 2 GiB of text; take fewer at a time")
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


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

    `negative` gives the signs, where a number that was rounded to zero may keep its own.
    """
    signed = integers.dtype.kind == "i"
    sizes = np.abs(integers.astype(np.int64, copy=False)) if signed else integers
    sizes, places = sizes.view(np.uint64), style.places or 0
    before, after = (np.frombuffer(text.encode(), np.uint8).copy() for text in (prefix, suffix))
    longest = max(len(str(sizes.max())), places + 1, style.width) + len("-.")
    room = offsets_of(np.array([(len(before) + longest + len(after)) * len(sizes)]))[-1]
    offsets, out = np.zeros(len(sizes) + 1, np.int32), np.empty(room, np.uint8)
    negative = integers < 0 if negative is None else negative
    _spell(sizes, negative, (style.width, places, style.base == "x"), before, after, offsets, out)
    return Cells(out[: offsets[-1]], offsets)
