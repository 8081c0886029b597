"""Kernels that change the letter case of text, and cut it."""

from collections.abc import Callable
from functools import cache
from unicodedata import ucd_3_2_0

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, picked_rows, string_array, to_numpy, wrap
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import Term

_END_OF_LETTERS = 0x10450  # No later character of Unicode 3.2 has a case.
_FAR = 2**31  # characters; no text has as many


def _buffers(texts: Array) -> tuple[Values, Values]:
    """Return the bytes of the texts, and the offsets within those."""
    _, offset_buffer, data = texts.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(texts) + 1, 4 * texts.offset)
    return np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def _is_ascii(data: Values) -> bool:
    return bool(data.max(initial=0) < 0x80)


@cache
def _letters(case: str) -> dict[int, str]:
    """Return the letter that each becomes in the "lower" or the "upper" case.

    Arrow's tables and Python's grow with each release. So only the letters of Unicode 3.2 count,
    whose pairs are fixed, and each becomes one letter, which never takes more bytes.
    """
    letters = {ord("İ"): "i"} if case == "lower" else {}
    for code in range(_END_OF_LETTERS):
        letter = chr(code)
        other = letter.lower() if case == "lower" else letter.upper()
        is_pair = other != letter and len(other) == 1
        if is_pair and "Cn" not in (ucd_3_2_0.category(letter), ucd_3_2_0.category(other)):
            letters[code] = other
    return letters


def _in_case(term: Term, texts: Array) -> Array:
    data, _ = _buffers(texts)
    if _is_ascii(data):
        return pc.call_function(f"ascii_{term.kernel}", [texts])
    letters = _letters(term.kernel)
    return string_array(text.translate(letters) for text in texts.to_pylist())


def _window(starts: Array, lengths: Array | None) -> tuple[Values, Values]:
    """Return starts and lengths that mean the same in any text, and whose sums cannot overflow."""
    given = to_numpy(starts)
    start = given.clip(0 if given.dtype.kind == "u" else -_FAR, _FAR).astype(np.int64)
    if lengths is None:
        return start, np.full(len(start), 2 * _FAR)
    if to_numpy(lengths).min() < 0:
        raise InputError("a length cannot be negative")
    length = to_numpy(lengths).astype(np.uint64)
    skipped = np.where(start < 0, start - given.astype(np.int64), 0).astype(np.uint64)
    length -= np.minimum(length, skipped)
    return start, np.minimum(length, 2 * _FAR).astype(np.int64)


def _substring(_term: Term, texts: Array, starts: Array, lengths: Array | None = None) -> Array:
    data, offsets = _buffers(texts)
    places = None  # the byte at which each character begins, unless each is one byte
    if not _is_ascii(data):
        places = np.append(np.flatnonzero((data & 0xC0) != 0x80), len(data))
        offsets = places.searchsorted(offsets)
    left = offsets[:-1]
    right = offsets[1:]
    start, length = _window(starts, lengths)
    first = np.where(start < 0, right + start, left + start - 1)
    stop = first + length
    # Every second piece between these cuts is wanted.
    cuts = np.column_stack([first.clip(left, right), stop.clip(left, right)]).ravel()
    if places is not None:
        cuts = places[cuts]
    pieces = wrap(pa.string(), len(cuts) - 1, None, cuts.astype(np.int32), data)
    return picked_rows(pieces, np.arange(0, len(cuts), 2))


KERNELS: dict[str, Callable[..., Array]] = {
    "lower": _in_case,
    "upper": _in_case,
    "substring": _substring,
}
