"""Independent draws, unsorted, for any range of ranks or for any ids.

Ranks are cut into strips, and each strip is drawn whole from bits of its own. Inside `per`, each id
has bits of its own, and its value follows from those alone.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.columns.sampler import RowView
from presorted_worker.distributions.law import Law
from presorted_worker.distributions.pointwise import from_words
from presorted_worker.sampling.bits import Purpose, encrypted, fill_uniforms, new_source, to_uniform
from presorted_worker.sampling.compiled import inline, kernel
from presorted_worker.sampling.methods import spacings
from presorted_worker.sampling.tree import Block
from presorted_worker.sampling.variates import binomial

STRIP = 16_384  # rows
KEPT_VALUES = 2**22  # drawn ahead, in all the columns of a table together: 32 MiB

Guide: TypeAlias = NDArray[np.uint16]

MAX_ITEMS = 2**16  # that a guide table can index
_FEW_ITEMS = 6


class Recipe(NamedTuple):
    """The two ways to fill an array with independent draws of one law."""

    for_strip: Callable[[Words, Floats, Values], None]  # takes a source of bits and scratch space
    for_ids: Callable[[Words, Words, Values], None]  # takes a source of bits and the rows' ids


@dataclass(frozen=True)
class Bits:
    """The random bits of one use, such as the values or the nulls, in one column."""

    seed: int
    n: int
    draws: int  # The table's draws share `KEPT_VALUES`. No value depends on their count.

    @classmethod
    def of(cls, seed: int, use: str, column: str, n: int, draws: int) -> "Bits":
        digest = hashlib.sha256(f"{seed}/{use}/{column}".encode()).digest()
        return cls(int.from_bytes(digest[:16], "little"), n, draws)

    def source(self, node: int) -> Words:
        return new_source(self.seed, self.n, Purpose.BLOCK, node)


class Draws:
    """The draws of one law for any rows. Where a range ends within a strip, the rest is kept."""

    def __init__(self, bits: Bits, recipe: Recipe, dtype: np.dtype[Any]) -> None:
        self._bits = bits
        self._recipe = recipe
        self._dtype = dtype
        self._room = KEPT_VALUES // bits.draws
        self._kept = 0, np.empty(0, dtype)  # the least rank, and the draws from it on

    def take(self, view: RowView) -> Values:
        if view.ids is None:
            return view.own(self._by_rank(view.batch_ranks))
        result = np.empty(len(view), self._dtype)
        source = self._bits.source(0)
        for start in range(0, len(view), STRIP):  # so that the work stays in the cache
            self._recipe.for_ids(source, view.ids[start:][:STRIP], result[start:][:STRIP])
        return result

    def _by_rank(self, ranks: range) -> Values:
        """Draw for ascending ranks, which are listed upwards or downwards."""
        result = np.empty(len(ranks), self._dtype)
        n = self._bits.n
        upwards = ranks.step > 0
        out = result if upwards else result[::-1]
        start = ranks.start if upwards else ranks.stop + 1
        stop = start + len(out)
        scratch = np.empty(3 * min(n, STRIP) + 1)
        for origin in range(start - start % STRIP, stop, STRIP):
            strip = origin // STRIP
            rows = min(STRIP, n - origin)
            first, last = max(start, origin), min(stop, origin + rows)
            wanted = out[first - start : last - start]
            if upwards and len(wanted) == rows:
                self._recipe.for_strip(self._bits.source(strip), scratch, wanted)
                continue
            least, values = self._kept
            if first < least or last > least + len(values):
                least = origin
                values = np.empty(rows, self._dtype)
                self._recipe.for_strip(self._bits.source(strip), scratch, values)
                low = last if upwards else max(first - self._room, origin)
                high = last + self._room if upwards else first
                ahead = values[low - origin : high - origin]
                if len(ahead):
                    self._kept = low, ahead.copy()
            wanted[:] = values[first - least : last - least]
        return result


@kernel
def _id_words(source: Words, ids: Words, out: Words) -> None:
    for i in range(len(ids)):
        out[0, i], out[1, i], out[2, i], _ = encrypted(source, 1, ids[i, 0], ids[i, 1])


@kernel
def _id_uniforms(source: Words, ids: Words, out: Floats) -> None:
    for i in range(len(ids)):
        out[i] = to_uniform(encrypted(source, 1, ids[i, 0], ids[i, 1])[0])


def _from_uniforms(convert: Callable[[Floats, Values], object]) -> Recipe:
    """Return the recipe for a law whose value follows from one uniform."""

    def for_strip(source: Words, scratch: Floats, out: Values) -> None:
        fill_uniforms(source, scratch[: len(out)])
        convert(scratch[: len(out)], out)

    def for_ids(source: Words, ids: Words, out: Values) -> None:
        uniforms = np.empty(len(out))
        _id_uniforms(source, ids, uniforms)
        convert(uniforms, out)

    return Recipe(for_strip, for_ids)


@kernel
def _shuffle(u: Floats, x: Words) -> None:
    """Shuffle by Fisher and Yates's method.

    In a strip, each swap's probability is right to a relative 2^-38.
    """
    for i in range(len(x)):
        j = np.uint64(np.int64(u[i] * (i + 1)))
        x[i], x[j] = x[j], x[i]


def shuffled(law: Law[Any]) -> Recipe:
    """Draw a sorted sample of the whole law and shuffle it, which gives an independent sample.

    An id's value may not depend on other ids, so it comes from the quantile function instead.
    """
    converter = cache(lambda: from_words(law))

    def for_ids(source: Words, ids: Words, out: Values) -> None:
        words = np.empty((3, len(out)), np.uint64)
        _id_words(source, ids, words)
        out[:] = converter()(words)

    def for_strip(source: Words, scratch: Floats, out: Values) -> None:
        rows = len(out)
        pieces = [(out, law.ends())]
        if halves := law.halves():
            lower = int(binomial(source, np.uint64(rows), 0.5))
            pieces = [(out[:lower], halves[0]), (out[lower:], halves[1])]
        for piece, (low, high) in pieces:
            if len(piece):
                block = Block(0, len(piece), len(piece), source)
                law.fill(block, low, high, spacings, scratch, piece)
        fill_uniforms(source, scratch[:rows])
        _shuffle(scratch, out.view(np.uint64))

    return Recipe(for_strip, for_ids)


def guide_table(levels: Floats) -> tuple[Floats, Guide]:
    """Return cumulative weights as shares, and the first item in each equal slice of them.

    The guide (Chen and Asau, 1974) only shortens the search: no value depends on its size.
    """
    ends = np.maximum.accumulate(levels)
    ends /= ends[-1]
    slices = min(max(2**10, 16 << len(ends).bit_length()), 2**16)
    return ends, ends.searchsorted(np.arange(slices) / slices, "right").astype(np.uint16)


@inline
def find_item(u: float, ends: Floats, guide: Guide) -> np.uint64:
    """Return the first item whose cumulative share is above u."""
    item = np.uint64(guide[np.uint64(np.int64(u * len(guide)))])
    while ends[item] <= u:
        item += np.uint64(1)
    return item


@kernel
def _pick(u: Floats, ends: Floats, guide: Guide, items: Values, out: Values) -> None:
    for i in range(len(out)):
        out[i] = items[find_item(u[i], ends, guide)]


@kernel
def _pick_from_few(u: Floats, ends: Floats, items: Values, out: Values) -> None:
    """Do what `_pick` does in one pass for each item, which the compiler can vectorise."""
    for place in range(len(items)):
        begins = ends[place - 1] if place else 0.0
        item = items[place]
        for i in range(len(out)):
            out[i] = item if begins <= u[i] else out[i]


def picked(items: Values, levels: Floats) -> Recipe:
    """Pick one of up to `MAX_ITEMS` items by cumulative weights. Shares are right to 2^-52."""
    ends, guide = guide_table(levels)
    word = np.dtype(f"u{items.itemsize}")  # One kernel serves every type of this size.

    def pick(uniforms: Floats, out: Values) -> None:
        if len(items) <= _FEW_ITEMS:
            _pick_from_few(uniforms, ends, items.view(word), out.view(word))
        else:
            _pick(uniforms, ends, guide, items.view(word), out.view(word))

    return _from_uniforms(pick)


def presence(bits: Bits, null_share: float) -> Draws:
    """Return draws that are false with that probability, and otherwise true."""
    recipe = _from_uniforms(lambda uniforms, out: np.greater(uniforms, null_share, out=out))
    return Draws(bits, recipe, np.dtype(bool))
