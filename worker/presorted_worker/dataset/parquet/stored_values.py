"""A column's values without its nulls, in the three kinds that Parquet stores differently.

Each kind gives its plain encoding, the bounds of its pages, and the fingerprints by which equal
values are found. Pages are given by their *cuts*: the row at which each starts, and then the count
of rows.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self, TypeAlias

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, frozen, packed, stored_words, to_numpy
from presorted_worker.dataset.parquet.thrift import decimal_bytes
from presorted_worker.sampling.compiled import inline, kernel, load_word, reversed_bytes, store_word

Bounds: TypeAlias = tuple[bytes, bytes]  # the least value and the greatest, as statistics have them

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # A product with it has well-mixed upper bits.


class StoredValues(ABC):
    """Values of one type, none of which is null."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, rows: Values | slice) -> Self: ...

    @abstractmethod
    def plain_size(self) -> int:
        """Return the length of `plain`, without making it."""

    @abstractmethod
    def plain(self) -> Values:
        """Return the bytes of the plain encoding."""

    @abstractmethod
    def bounds(self, cuts: list[int]) -> list[Bounds]:
        """Return the bounds of each page. None may be empty."""

    @abstractmethod
    def fingerprints(self) -> Values:
        """Return an int64 for each value, which is the same for equal values."""

    @abstractmethod
    def equals_rows(self, firsts: Values, codes: Values) -> bool:
        """Say whether each value equals that in row `firsts[code]`, as its fingerprint does."""


@dataclass
class Numbers(StoredValues):
    """Integers, times, floats or truth values."""

    items: Values
    is_sorted: bool = False

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: Values | slice) -> Self:
        return type(self)(self.items[rows])

    def plain_size(self) -> int:
        return -(-len(self) // 8) if self.items.dtype == bool else self.items.nbytes

    def plain(self) -> Values:
        return packed(self.items) if self.items.dtype == bool else self.items.view(np.uint8)

    def bounds(self, cuts: list[int]) -> list[Bounds]:
        items = self.items
        if self.is_sorted:
            pairs = [sorted((items[start], items[stop - 1])) for start, stop in pairwise(cuts)]
        else:
            least = np.minimum.reduceat(items, cuts[:-1])
            greatest = np.maximum.reduceat(items, cuts[:-1])
            pairs = [list(pair) for pair in zip(least, greatest, strict=True)]
        # Of floats, Parquet wants a lower bound of zero as -0.0, and an upper as 0.0.
        number = items.dtype.type
        return [
            ((low or number(-0.0)).tobytes(), (high or number(0)).tobytes()) for low, high in pairs
        ]

    def fingerprints(self) -> Values:
        """Return the bits of each value, as a signed integer."""
        return frozen(self.items.view(f"i{self.items.itemsize}"), np.int64)

    def equals_rows(self, firsts: Values, codes: Values) -> bool:
        return True  # A number is its own fingerprint.


@kernel
def _highest_byte_first(words: Values, size: int, out: Values) -> None:
    """Write `size` bytes of each decimal. They go 8 at a time, so `out` needs 8 to spare."""
    for row in range(len(words)):
        low = np.uint64(words[row, 0])
        if size > 8:
            high = np.uint64(words[row, 1])
            store_word(out, row * size, reversed_bytes(high << np.uint64(128 - 8 * size)))
            store_word(out, (row + 1) * size - 8, reversed_bytes(low))
        else:
            store_word(out, row * size, reversed_bytes(low << np.uint64(64 - 8 * size)))


@kernel
def _extreme_decimals(words: Values, cuts: Values, out: Values) -> None:
    """Write the rows of each page's least and greatest decimal."""
    for page in range(len(cuts) - 1):
        least = greatest = cuts[page]
        for row in range(cuts[page], cuts[page + 1]):
            number = (words[row, 1], np.uint64(words[row, 0]))
            if number < (words[least, 1], np.uint64(words[least, 0])):
                least = row
            if number > (words[greatest, 1], np.uint64(words[greatest, 0])):
                greatest = row
        out[page, 0] = least
        out[page, 1] = greatest


@dataclass
class Decimals(StoredValues):
    """Decimals of 16 bytes each, of which a file holds `size`."""

    items: Values
    size: int

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: Values | slice) -> Self:
        return type(self)(self.items[rows], self.size)

    def _words(self) -> Values:
        return frozen(self.items).view(np.int64).reshape(-1, 2)

    def plain_size(self) -> int:
        return len(self) * self.size

    def plain(self) -> Values:
        out = np.empty(self.plain_size() + 8, np.uint8)
        _highest_byte_first(self._words(), self.size, out)
        return out[:-8]

    def bounds(self, cuts: list[int]) -> list[Bounds]:
        rows = np.empty((len(cuts) - 1, 2), np.int64)
        _extreme_decimals(self._words(), np.array(cuts), rows)
        highest_first = [item[: self.size][::-1] for item in self.items[rows.ravel()].tolist()]
        return list(zip(highest_first[::2], highest_first[1::2], strict=True))

    def fingerprints(self) -> Values:
        low, high = self._words().T
        return frozen(low if self.size <= 8 else low + high * GOLDEN.view(np.int64))

    def equals_rows(self, firsts: Values, codes: Values) -> bool:
        return self.size <= 8 or np.array_equal(self._words(), self[firsts][codes]._words())


@inline
def _first_bytes(text: Values, start: int, end: int) -> np.uint64:
    """Return up to 8 bytes as a number that is ordered as they are."""
    if end - start >= 8:
        return reversed_bytes(load_word(text, start))
    if start + 8 <= len(text):
        kept = ~(~np.uint64(0) >> np.uint64(8 * (end - start)))
        return reversed_bytes(load_word(text, start)) & kept
    number = np.uint64(0)
    for at in range(start, end):
        number |= np.uint64(text[at]) << np.uint64(56 - 8 * (at - start))
    return number


@kernel
def _compare(text: Values, a: int, a_end: int, b: int, b_end: int) -> int:
    """Return a number that is negative if the first string comes first, and 0 if they are equal."""
    for step in range(0, min(a_end - a, b_end - b), 8):
        of_a = _first_bytes(text, a + step, a_end)
        of_b = _first_bytes(text, b + step, b_end)
        if of_a != of_b:
            return -1 if of_a < of_b else 1
    return (a_end - a) - (b_end - b)


@kernel
def _extreme_strings(starts: Values, ends: Values, text: Values, cuts: Values, out: Values) -> None:
    """Write the rows of each page's least and greatest string."""
    for page in range(len(cuts) - 1):
        least = greatest = cuts[page]
        low = high = _first_bytes(text, starts[least], ends[least])
        for row in range(cuts[page], cuts[page + 1]):
            start = starts[row]
            end = ends[row]
            first = _first_bytes(text, start, end)
            if first <= low and _compare(text, start, end, starts[least], ends[least]) < 0:
                least = row
                low = first
            if first >= high and _compare(text, start, end, starts[greatest], ends[greatest]) > 0:
                greatest = row
                high = first
        out[page, 0] = least
        out[page, 1] = greatest


@kernel
def _with_lengths(starts: Values, ends: Values, text: Values, out: Values) -> None:
    """Write each string after its length. They go 32 bytes at a time, so `out` needs 32 spare."""
    at = 0
    for row in range(len(starts)):
        start = starts[row]
        length = ends[row] - start
        store_word(out, at, np.uint64(length))
        at += 4
        if start + length + 32 <= len(text):
            for step in range(0, length, 32):
                for word in range(0, 32, 8):
                    store_word(out, at + step + word, load_word(text, start + step + word))
        else:
            for step in range(length):
                out[at + step] = text[start + step]
        at += length


@kernel
def _hash_strings(starts: Values, ends: Values, text: Values, out: Values) -> None:
    for row in range(len(starts)):
        mixed = np.uint64(ends[row] - starts[row])
        for at in range(starts[row], ends[row], 8):
            mixed = reversed_bytes(mixed * GOLDEN) * GOLDEN + _first_bytes(text, at, ends[row])
        out[row] = mixed


@kernel
def _strings_equal(starts: Values, ends: Values, text: Values, others: Values) -> bool:
    for row in range(len(starts)):
        other = others[row]
        if _compare(text, starts[row], ends[row], starts[other], ends[other]):
            return False
    return True


@dataclass
class Strings(StoredValues):
    """Strings, each of which is a span of one text."""

    starts: Values
    ends: Values
    text: Values

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: Values | slice) -> Self:
        return replace(self, starts=frozen(self.starts[rows]), ends=frozen(self.ends[rows]))

    def plain_size(self) -> int:
        return int((self.ends - self.starts).sum()) + 4 * len(self)

    def plain(self) -> Values:
        out = np.empty(self.plain_size() + 32, np.uint8)
        _with_lengths(self.starts, self.ends, self.text, out)
        return out[:-32]

    def bounds(self, cuts: list[int]) -> list[Bounds]:
        rows = np.empty((len(cuts) - 1, 2), np.int64)
        _extreme_strings(self.starts, self.ends, self.text, np.array(cuts), rows)
        return [(self._string(least), self._string(greatest)) for least, greatest in rows.tolist()]

    def _string(self, row: int) -> bytes:
        return self.text[self.starts[row] : self.ends[row]].tobytes()

    def fingerprints(self) -> Values:
        out = np.empty(len(self), np.int64)
        _hash_strings(self.starts, self.ends, self.text, out)
        return frozen(out)

    def equals_rows(self, firsts: Values, codes: Values) -> bool:
        return _strings_equal(self.starts, self.ends, self.text, firsts.take(codes))


def stored_values(cells: Array) -> StoredValues:
    """Return an array's cells. A null gives any value."""
    if isinstance(cells, pa.StringArray):
        _, offset_buffer, text = cells.buffers()
        offsets = frozen(np.frombuffer(offset_buffer, np.int32, len(cells) + 1, 4 * cells.offset))
        return Strings(offsets[:-1], offsets[1:], frozen(np.frombuffer(text or b"", np.uint8)))
    if isinstance(cells, pa.Decimal128Array):
        return Decimals(stored_words(cells).view("V16")[:, 0], decimal_bytes(cells.type.precision))
    items = to_numpy(cells)
    is_narrow = items.dtype.kind == "i" and items.itemsize < 4
    return Numbers(items.astype(np.int32) if is_narrow else items)
