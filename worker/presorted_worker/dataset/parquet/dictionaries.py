"""The choice of whether a chunk has a dictionary, and the making of one.

The choice rests on the chunk's values alone, so a part has the same bytes whoever builds it.
"""

import hashlib
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import to_arrow
from presorted_worker.columns.codes import Codes, find_codes
from presorted_worker.dataset.parquet.stored_values import GOLDEN, StoredValues
from presorted_worker.sampling.compiled import kernel, leading_zeros

_PAYING_SHARE = 0.75  # A dictionary and its codes must take at most this share of the bytes.
_UNSAMPLED_ROWS = 2**12  # A chunk of up to so many rows is its own sample.
_FIRST_SLOTS = 2**12
_QUICK_ENTRIES = 2**12


class Dictionary(NamedTuple):
    """A dictionary's entries, and the place among them of each value."""

    entries: StoredValues
    codes: Values

    @property
    def width(self) -> int:
        """The bits of a code."""
        return max(1, (len(self.entries) - 1).bit_length())

    def size(self) -> int:
        """Return about the bytes of the dictionary and its codes."""
        return self.entries.plain_size() + len(self.codes) * self.width // 8

    def pays(self, plain_size: float) -> bool:
        return self.size() <= _PAYING_SHARE * plain_size

    def plain_size(self) -> float:
        """Estimate the bytes of the values with no dictionary."""
        return len(self.codes) * self.entries.plain_size() / max(1, len(self.entries))

    def narrowed(self) -> "Dictionary":
        """Return the same values without repeated entries, if that saves two bits of a code."""
        fewer = find_dictionary(self.entries, most=len(self.entries) // 4)
        return Dictionary(fewer.entries, fewer.codes.take(self.codes)) if fewer else self


@lru_cache(maxsize=16)
def _sampled_rows(rows: int) -> Values:
    """Return about 8 sqrt(rows) distinct rows, scattered so that no run or cycle misleads."""
    scattered = np.frombuffer(hashlib.shake_128().digest(4 * 8 * math.isqrt(rows)), "<u4") % rows
    scattered.sort()
    is_new = scattered[1:] != scattered[:-1]
    return np.compress(is_new, scattered[1:]).astype(np.intp)


def _may_have_few(values: StoredValues, most: int) -> bool:
    """Say whether a sample has the repeats that it would have with `most` distinct values."""
    rows = len(values)
    sample = values if rows <= _UNSAMPLED_ROWS else values[_sampled_rows(rows)]
    ordered = np.sort(sample.fingerprints())
    repeats = np.count_nonzero(ordered[1:] == ordered[:-1])
    if sample is values:
        return bool(rows - repeats <= most)
    # There are fewest if all values are equally common, when each row has rows / most - 1 equals.
    pairs = len(sample) ** 2 / 2
    return bool(repeats >= pairs * (rows / most - 1) / rows)


@kernel
def _assign_codes(
    words: Values, row: int, slots: Values, seen: Values, firsts: Values, count: int, codes: Values
) -> tuple[int, int]:
    """Code the words from `row` on, until `seen` is full. Return the next row and the new count.

    `seen` has `count` distinct words so far, and `firsts` their first rows. `slots` is a hash table
    for their codes, whose length is a power of two. It comes empty, which is all -1.
    """
    last = np.uint64(len(slots) - 1)
    shift = leading_zeros(last)
    for code in range(count):
        slot = np.uint64(seen[code]) * GOLDEN >> shift
        while slots[slot] >= 0:
            slot = (slot + np.uint64(1)) & last
        slots[slot] = code
    for at in range(np.uint64(row), np.uint64(len(words))):
        word = words[at]
        slot = np.uint64(word) * GOLDEN >> shift
        found = slots[slot]
        while found >= 0 and seen[np.uint32(found)] != word:
            slot = (slot + np.uint64(1)) & last
            found = slots[slot]
        if found < 0:
            if count == len(seen):
                return int(np.int64(at)), count
            found = np.int32(count)
            slots[slot] = found
            seen[count] = word
            firsts[count] = at
            count += 1
        codes[at] = found
    return len(words), count


def _hashed(words: Values, most: int) -> Codes | None:
    """Return each word's code and each code's first row, unless there are over `most` codes."""
    codes = np.empty(len(words), np.int32)
    seen = np.empty(most, np.int64)
    firsts = np.empty(most, np.int64)
    row = count = 0
    size = _FIRST_SLOTS
    while row < len(words):
        if count == most:
            return None
        slots = np.full(size, -1, np.int32)
        room = seen[: size // 2]  # In a fuller table, searches would be long.
        row, count = _assign_codes(words, row, slots, room, firsts, count, codes)
        size *= 4
    return Codes(codes, firsts[:count])


def find_dictionary(values: StoredValues, most: int, *, quickly: bool = False) -> Dictionary | None:
    """Return the values as a dictionary in order of appearance, if it has up to `most` entries.

    With `quickly`, a dictionary that needs hashing must also be small enough to stay in the cache.
    """
    if not most or (most < len(values) and not _may_have_few(values, most)):
        return None
    words = values.fingerprints()
    # Integers in a narrow range need no hashing. Both ways give the same codes.
    found = find_codes(to_arrow(words)) if len(words) > _UNSAMPLED_ROWS else None
    found = found or _hashed(words, min(most, _QUICK_ENTRIES) if quickly else most)
    if not found or len(found.firsts) > most or not values.equals_rows(found.firsts, found.places):
        return None
    return Dictionary(values[found.firsts], found.places)
