"""Columns of strings and of truth values.

Letters and UUIDs come from bits of the row's own, so that no strip of wide rows is ever held.
"""

from typing import Any

import numpy as np

from presorted_worker.columns.draws import Bits, Strips, picked
from presorted_worker.columns.numbers import Drawn, Key, Numbers
from presorted_worker.columns.sampler import Cells, ColumnSampler, Interval, place_dtype
from presorted_worker.distributions.families.uniform_histogram_choice import Choice
from presorted_worker.distributions.law import Law, Values
from presorted_worker.sampling.bits import Purpose, philox, turn_to
from presorted_worker.sampling.compiled import Word, Words, high_product, inline, kernel
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError

_LETTERS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz", np.uint8)
_PER_WORD = 10  # letters
_PER_WORD_CHOICES, _UNEVEN = np.uint64(52**_PER_WORD), np.uint64(2**64 % 52**_PER_WORD)
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_HEX_PLACES = np.array([place for place in range(36) if place not in (8, 13, 18, 23)], np.uint64)
_TENS = np.array([10**power for power in range(20)], np.uint64)


def _offsets(lengths: Values) -> Values:
    if lengths.sum() >= 2**31:
        raise InputError("so many rows at once hold over 2 GiB of text; take fewer at a time")
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def _numbered(choice: Distribution, numbers: list[int], bits: Bits) -> tuple[Law[Any], Strips]:
    """The law and the draws of a choice, with numbers from 0 in place of its values."""
    law = Choice(numbers, choice.parameters.get("weights"))
    items = np.arange(max(numbers) + 1, dtype=place_dtype(max(numbers) + 1))
    return law, Strips(bits, picked(items, law.cdf(items)), items.dtype)


class Labels(ColumnSampler):
    type, few = "string", True

    def __init__(self, choice: Distribution, bits: Bits) -> None:
        self.labels = tuple(dict.fromkeys(choice.points))
        places = {label: place for place, label in enumerate(self.labels)}
        self.law, self._places = _numbered(choice, [places[each] for each in choice.points], bits)

    def cells(self, ranks: range, keys: Values) -> Cells:
        return Cells(self._places.take(ranks))


class Flags(ColumnSampler):
    type = "bool"

    def __init__(self, choice: Distribution, bits: Bits) -> None:
        self.law, self._flags = _numbered(choice, [int(each) for each in choice.points], bits)

    def cells(self, ranks: range, keys: Values) -> Cells:
        return Cells(np.packbits(self._flags.take(ranks) != 0, bitorder="little"))


@inline
def _size_and_sign(word: Word, signed: bool) -> tuple[Word, bool]:
    negative = signed and bool(np.int64(word) < 0)
    return (np.uint64(0) - word if negative else word), negative


@kernel
def _spell(words: Words, signed: bool, prefix: Values, offsets: Values, out: Values) -> None:
    """Each number in decimal, after the prefix."""
    at, ten = 0, np.uint64(10)
    for row in range(len(words)):
        size, negative = _size_and_sign(words[row], signed)
        for i in range(len(prefix)):
            out[at + i] = prefix[i]
        at += len(prefix)
        out[at] = ord("-")
        digits = 1
        while digits < len(_TENS) and size >= _TENS[digits]:
            digits += 1
        at += negative + digits
        for i in range(digits):
            out[np.uint64(at - 1 - i)] = np.uint64(ord("0")) + size % ten
            size //= ten
        offsets[row + 1] = at


class Prefixed(ColumnSampler):
    type = "string"

    def __init__(self, prefix: str, numbers: Numbers) -> None:
        if numbers.type not in ("int64", "uint64"):
            raise InputError(f"a label needs a form of integers, and this one gives {numbers.type}")
        self._numbers, self._bytes = numbers, np.frombuffer(prefix.encode(), np.uint8).copy()
        self.prefix, self.law, self.few = prefix, numbers.law, numbers.few

    def cells(self, ranks: range, keys: Values) -> Cells:
        values = self._numbers.values(ranks, keys)
        longest = len(self._bytes) + max(len(str(values.min())), len(str(values.max())))
        room = _offsets(np.array([longest * len(values)]))[-1]
        offsets, out = np.zeros(len(values) + 1, np.int32), np.empty(room, np.uint8)
        _spell(values.view(np.uint64), values.dtype.kind == "i", self._bytes, offsets, out)
        return Cells(out[: offsets[-1]], offsets)

    def drawn(self, stored: Values, keys: Values) -> Interval:
        return self._numbers.drawn(stored.view(self._numbers.dtype), keys)


@kernel
def _write_letters(source: Words, rank: int, step: int, offsets: Values, out: Values) -> None:
    """Ten letters from a word: the base-52 digits of an exactly uniform integer (Lemire, 2019)."""
    base = np.uint64(len(_LETTERS))
    for row in range(len(offsets) - 1):
        turn_to(source, Purpose.BLOCK, rank + row * step)
        at, end = int(offsets[row]), int(offsets[row + 1])
        while at < end:
            for word in philox(source):
                if word * _PER_WORD_CHOICES >= _UNEVEN:
                    for _ in range(min(_PER_WORD, end - at)):
                        out[np.uint64(at)] = _LETTERS[high_product(word, base)]
                        word *= base
                        at += 1


class Letters(ColumnSampler):
    type = "string"

    def __init__(self, length: int | Drawn, bits: Bits) -> None:
        self._length, self._bits = length, bits
        if isinstance(length, Drawn):
            if length.type not in ("int64", "uint64"):
                raise InputError(f"the length must be a form of integers, not of {length.type}")
            if length.law.support[0] < 0:
                raise InputError("the length may be below 0; write truncate(..., low=0)")
            self.law = length.law

    def cells(self, ranks: range, keys: Values) -> Cells:
        if isinstance(self._length, Drawn):
            offsets = _offsets(self._length.values(ranks, keys))
        else:
            offsets = _offsets(np.full(len(ranks), self._length))
        out = np.empty(offsets[-1], np.uint8)
        _write_letters(self._bits.source(0), ranks.start, ranks.step, offsets, out)
        return Cells(out, offsets)


@kernel
def _write_uuids(source: Words, rank: int, step: int, times: Values, out: Values) -> None:
    """RFC 9562: version 7 if there are `times`, with the fraction of a millisecond in `rand_a`."""
    for row in range(len(out)):
        turn_to(source, Purpose.BLOCK, rank + row * step)
        high, low, _, _ = philox(source)
        if len(times):
            fraction = times[row] % 1000 * 4096 // 1000
            high = np.uint64(times[row] // 1000 << 16 | 0x7000 | fraction)
        else:
            high = high & ~np.uint64(0xF000) | np.uint64(0x4000)
        low = low >> np.uint64(2) | np.uint64(2**63)
        out[row, 8] = out[row, 13] = out[row, 18] = out[row, 23] = ord("-")
        for i in range(16):
            shift = np.uint64(60 - 4 * i)
            out[row, _HEX_PLACES[i]] = _HEX[high >> shift & np.uint64(15)]
            out[row, _HEX_PLACES[i + 16]] = _HEX[low >> shift & np.uint64(15)]


class Uuids(ColumnSampler):
    type = "string"

    def __init__(self, key: Key | None, bits: Bits) -> None:
        """Of version 7 with a key to take the time from, else of version 4."""
        self._timed, self._bits = key is not None, bits
        if key and (key.type != "timestamp" or key.reach()[0] < 0):
            raise InputError("a UUID of version 7 needs a key of timestamps, from 1970 on")

    def cells(self, ranks: range, keys: Values) -> Cells:
        offsets, out = _offsets(np.full(len(ranks), 36)), np.empty((len(ranks), 36), np.uint8)
        times = keys if self._timed else np.empty(0, np.int64)
        _write_uuids(self._bits.source(0), ranks.start, ranks.step, times, out)
        return Cells(out, offsets)
