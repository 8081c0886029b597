"""Parquet's encodings that pack bits or bytes: of codes, of differences and of byte streams.

Codes and differences are small, so one call packs all the pages of a chunk. Pages are given by
their cuts, as in `stored_values`.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from presorted_worker.array_types import Values, Words
from presorted_worker.columns.arrays import frozen
from presorted_worker.dataset.parquet.stored_values import Numbers
from presorted_worker.sampling.compiled import inline, kernel, leading_zeros, store_word

_BLOCK = 256  # So many differences share a least one,
_MINIBLOCK = 64  # and so many a width.
_MINIBLOCKS = _BLOCK // _MINIBLOCK
_SPARE = 32  # bytes for a page's header, and for writes of whole words past its end


@kernel
def _put_varint(out: Values, at: int, number: np.uint64) -> int:
    while number > np.uint64(0x7F):
        out[at] = number | np.uint64(0x80)
        number >>= np.uint64(7)
        at += 1
    out[at] = number
    return at + 1


@inline
def _zigzag(number: np.int64) -> np.uint64:
    return np.uint64(number << 1 ^ number >> 63)


@inline
def _four(block: Words, at: np.uint64, width: np.uint64) -> np.uint64:
    """Return four numbers of up to 16 bits as one."""
    low = block[at] | block[at + np.uint64(1)] << width
    high = block[at + np.uint64(2)] | block[at + np.uint64(3)] << width
    return np.uint64(low | high << (width + width))


@kernel
def _put_bits(block: Words, width: int, out: Values, at: int) -> int:
    """Write `width` bits of each number, lowest first, and return their end. They come in 8s."""
    groups = len(block) // 8
    step = np.uint64(width)
    if 0 < width <= 16:
        half = np.uint64(4 * width)
        for group in range(groups):
            first = np.uint64(8 * group)
            low = _four(block, first, step)
            high = _four(block, first + np.uint64(4), step)
            # A shift must be of under 64 bits.
            store_word(out, at + group * width, low | high << (half - np.uint64(1)) << np.uint64(1))
            store_word(out, at + group * width + 8, high >> (np.uint64(64) - half))
    elif width:
        word = np.uint64(0)
        filled = np.uint64(0)
        end = at
        for number in block:
            word |= number << filled
            filled += step
            if filled >= np.uint64(64):
                store_word(out, end, word)
                end += 8
                filled -= np.uint64(64)
                word = number >> np.uint64(1) >> (step - filled - np.uint64(1))
        store_word(out, end, word)
    return at + groups * width


@kernel
def _list_used(codes: Values, marks: Values, used: Values, count: int) -> int:
    """Add the distinct codes to the `count` in `used`, and return the new count."""
    for row in range(len(codes)):
        marks[np.uint32(codes[row])] = 1
    for code in range(len(marks)):
        used[np.uint64(count)] = code
        count += marks[code]
        marks[code] = 0
    return count


@kernel
def _pack_codes(
    codes: Values,
    cuts: Values,
    width: int,
    marks: Values,
    block: Words,
    used: Values,
    out: Values,
    ends: Values,
) -> None:
    """Write each page to `out` and its distinct codes to `used`, with where they end in each."""
    for page in range(len(cuts) - 1):
        at = ends[0, page]
        own = codes[cuts[page] : cuts[page + 1]]
        ends[1, page + 1] = _list_used(own, marks, used, ends[1, page])
        out[at] = width
        at += 1
        if ends[1, page + 1] - ends[1, page] == 1:  # One run repeats the only code.
            at = _put_varint(out, at, np.uint64(len(own) << 1))
            store_word(out, at, np.uint64(own[0]))
            at += (width + 7) // 8
        elif len(own):
            at = _put_varint(out, at, np.uint64((len(own) + 7) // 8 << 1 | 1))
            for start in range(0, len(own), len(block)):
                some = own[start : start + len(block)]
                groups = (len(some) + 7) // 8
                for row in range(len(some)):
                    block[row] = some[row]
                for row in range(len(some), 8 * groups):
                    block[row] = 0
                at = _put_bits(block[: 8 * groups], width, out, at)
        ends[0, page + 1] = at


class PackedCodes(NamedTuple):
    """The pages of a chunk's codes, and the distinct codes of one page after another."""

    pages: list[Values]
    used: Values
    used_cuts: list[int]


def packed_codes(codes: Values, cuts: list[int], entries: int, width: int) -> PackedCodes:
    """Encode codes as RLE_DICTIONARY."""
    pages = len(cuts) - 1
    marks = np.zeros(entries, np.uint8)
    block = np.empty(4 * _BLOCK, np.uint64)
    used = np.empty(min(len(codes), entries * pages) + 1, np.intp)
    out = np.empty(len(codes) * width // 8 + pages * (width + _SPARE), np.uint8)
    ends = np.zeros((2, pages + 1), np.int64)
    _pack_codes(frozen(codes, np.int32), np.array(cuts), width, marks, block, used, out, ends)
    page_cuts, used_cuts = ends.tolist()
    return PackedCodes(_cut(out, page_cuts), used[: used_cuts[-1]], used_cuts)


def _cut(content: Values, cuts: list[int]) -> list[Values]:
    return [content[start:stop] for start, stop in pairwise(cuts)]


@kernel
def _put_differences(numbers: Values, unused_bits: int, block: Words, out: Values, at: int) -> int:
    """Write one block, of the differences between these numbers, and return its end."""
    count = len(numbers) - 1
    least = np.int64(2**63 - 1)
    for row in range(count):
        # A difference wraps around within the bits of its type.
        difference = (numbers[row + 1] - numbers[row]) << unused_bits >> unused_bits
        block[row] = difference
        least = min(least, difference)
    for row in range(count):
        block[row] -= np.uint64(least)
    for row in range(count, _BLOCK):
        block[row] = 0
    widths_at = _put_varint(out, at, _zigzag(least))
    at = widths_at + _MINIBLOCKS
    for miniblock in range(_MINIBLOCKS):
        own = block[miniblock * _MINIBLOCK :][:_MINIBLOCK]
        every_bit = np.uint64(0)
        for row in range(_MINIBLOCK):
            every_bit |= own[row]
        width = 64 - int(np.int64(leading_zeros(every_bit)))
        out[widths_at + miniblock] = width
        at = _put_bits(own, width, out, at)
    return at


@kernel
def _pack_differences(
    numbers: Values, cuts: Values, unused_bits: int, block: Words, out: Values, ends: Values
) -> None:
    for page in range(len(cuts) - 1):
        at = ends[page]
        own = numbers[cuts[page] : cuts[page + 1]]
        at = _put_varint(out, at, np.uint64(_BLOCK))
        at = _put_varint(out, at, np.uint64(_MINIBLOCKS))
        at = _put_varint(out, at, np.uint64(len(own)))
        at = _put_varint(out, at, _zigzag(own[0]) if len(own) else np.uint64(0))
        for start in range(0, len(own) - 1, _BLOCK):
            at = _put_differences(own[start : start + _BLOCK + 1], unused_bits, block, out, at)
        ends[page + 1] = at


def packed_differences(integers: Numbers, cuts: list[int]) -> list[Values]:
    """Encode the pages of integers or times as DELTA_BINARY_PACKED."""
    pages = len(cuts) - 1
    size = integers.items.itemsize
    blocks = len(integers) // _BLOCK + pages
    out = np.empty(blocks * (_BLOCK * size + _SPARE) + pages * _SPARE, np.uint8)
    block = np.empty(_BLOCK, np.uint64)
    ends = np.zeros(pages + 1, np.int64)
    _pack_differences(integers.fingerprints(), np.array(cuts), 64 - 8 * size, block, out, ends)
    return _cut(out, ends.tolist())


@kernel
def _split_bytes(words: Values, out: Values) -> None:
    for stream in range(len(out)):
        for row in range(len(words)):
            out[stream, row] = words[row] >> 8 * stream


def byte_streams(floats: Numbers) -> Values:
    """Encode one page of floats as BYTE_STREAM_SPLIT."""
    out = np.empty((floats.items.itemsize, len(floats)), np.uint8)
    _split_bytes(floats.fingerprints(), out)
    return out.ravel()
