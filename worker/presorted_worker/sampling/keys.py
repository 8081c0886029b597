"""Sorted integers from ranges of up to 2^64, where a float has too few bits.

All results are offsets from 0, as uint64.
"""

import numpy as np

from presorted_worker.array_types import Floats, Word, Words
from presorted_worker.sampling.bits import fill_uniforms, philox
from presorted_worker.sampling.compiled import high_product, inline, kernel, trailing_zeros
from presorted_worker.sampling.methods import Method
from presorted_worker.sampling.tree import Cut

POINT = 96  # fraction bits of a fixed-point position in a range of integers

_BUCKETS = 2**32
_BLUR_BITS = 44
_DENSE = 64  # with at most this many keys to choose from for each one chosen, mark them in a table


def split_position(low: int, high: int, cut: Cut) -> int:
    """Return the fixed-point position that `cut` gives between two others.

    The share is blurred by ±2^-45 of fresh bits, which fills in the positions that a float skips.
    That is under 1e-5 of the share's own standard deviation, at any n.
    """
    first, second, _, _ = philox(cut.source)
    blur = (int(first) << 64 | int(second)) - (1 << 127)
    bits = 128 + _BLUR_BITS
    share = int(cut.share * 2.0**bits) + blur
    return min(max(low + ((high - low) * share >> bits), low), high - 1)


@kernel
def _scatter(
    u: Floats, fine: Floats, start: float, whole: Word, part: float, last: Word, out: Words
) -> None:
    """Write floor(start + width * u) for width = 2^32 (whole + part), in order and up to `last`."""
    if whole == 0:
        for i in range(len(out)):
            out[i] = min(np.uint64(np.int64(start + part * _BUCKETS * u[i])), last)
    else:
        # u picks one of 2^32 equal buckets, and a fresh uniform picks the place within it.
        step = float(whole) + part
        for i in range(len(out)):
            bucket = min(np.int64(u[i] * _BUCKETS), np.int64(_BUCKETS - 1))
            base = min(np.uint64(bucket) * whole, last)
            within = np.uint64(np.int64(start + float(bucket) * part + fine[i] * step))
            out[i] = base + min(within, last - base)
    later = out[1:]
    ordered = True
    for i in range(len(later)):  # this loop is vectorised, and the next cannot be
        ordered &= out[i] <= later[i]
    if ordered:
        return
    for i in range(1, len(out)):  # this sorts rows that share a bucket, about one pair in a block
        j = i
        while j > 0 and out[j] < out[j - 1]:
            out[j], out[j - 1] = out[j - 1], out[j]
            j -= 1


def scatter(u: Floats, low: int, high: int, source: Words, out: Words) -> None:
    """Write the integers under sorted uniforms `u`, stretched between two fixed-point positions."""
    start = low % (1 << POINT)
    whole, part = divmod(high - low, _BUCKETS << POINT)
    fine = u
    if whole:
        fine = np.empty(len(u))
        fill_uniforms(source, fine)
    last = np.uint64((start + max(high - low - 1, 0)) >> POINT)
    _scatter(u, fine, start / (1 << POINT), np.uint64(whole), part / (_BUCKETS << POINT), last, out)


def with_repeats(
    low: int, high: int, method: Method, source: Words, scratch: Floats, out: Words
) -> None:
    """Write independent uniform integers between two fixed-point positions, sorted."""
    u = scratch[: len(out) + 1]
    fill_uniforms(source, u)
    method(u, 0.0, 1.0, False)
    scatter(u[:-1], low, high, source, out)


@inline
def _below(source: Words, size: Word) -> Word:
    """Return an exactly uniform integer below `size`, by Lemire's rejection."""
    while True:
        word = philox(source)[0]
        if word * size >= (np.uint64(0) - size) % size:
            return high_product(word, size)


@kernel
def _replace_repeats(keys: Words, last: Word, source: Words) -> None:
    """Drop repeats from sorted `keys` and draw again until all differ.

    The first m distinct values of a run of independent draws are a uniform subset.
    """
    size = last + np.uint64(1)  # wraps to 0 for all 2^64 keys
    while True:
        kept = 1
        for i in range(1, len(keys)):
            keys[kept] = keys[i]
            kept += keys[i] != keys[kept - 1]
        if kept >= len(keys):
            return
        fresh = np.empty(len(keys) - kept, np.uint64)
        for i in range(len(fresh)):
            key = _below(source, size) if size else philox(source)[0]
            j = i
            while j > 0 and fresh[j - 1] > key:
                fresh[j] = fresh[j - 1]
                j -= 1
            fresh[j] = key
        for i in range(len(fresh) - 1, -1, -1):  # merge from the top
            while kept > 0 and keys[kept - 1] > fresh[i]:
                kept -= 1
                keys[kept + i + 1] = keys[kept]
            keys[kept + i] = fresh[i]


@kernel
def _mark(size: int, source: Words, u: Floats, out: Words) -> None:
    """Write a uniform subset of range(size), by marking keys at random until enough are marked.

    If more than half are wanted, it marks those to leave out.
    """
    leave_out = 2 * len(out) > size
    needed = size - len(out) if leave_out else len(out)
    one = np.uint64(1)
    marks = np.zeros(size // 64 + 1, np.uint64)
    share = 2**52 // size  # each key gets this many of the 2^52 uniforms; the others are rejected
    while needed > 0:
        draws = u[:needed]
        fill_uniforms(source, draws)
        for i in range(len(draws)):
            key = np.int64(draws[i] * 2.0**52 / share)
            if key < size:
                bit = one << np.uint64(key & 63)
                needed -= (marks[key >> 6] & bit) == 0
                marks[key >> 6] |= bit
    count = 0
    for index in range(len(marks)):
        chosen = ~marks[index] if leave_out else marks[index]
        while chosen and count < len(out):
            out[count] = np.uint64(64 * index) + trailing_zeros(chosen)
            chosen &= chosen - one
            count += 1


def distinct(size: int, method: Method, source: Words, scratch: Floats, out: Words) -> None:
    """Write a uniform subset of range(size), sorted."""
    if size <= _DENSE * len(out):
        _mark(size, source, scratch, out)
    else:
        with_repeats(0, size << POINT, method, source, scratch, out)
        _replace_repeats(out, np.uint64(size - 1), source)
