"""Independent draws, unsorted, for any range of ranks or for any ids.

Ranks are cut into strips, and each strip is drawn whole from bits of its own. Inside `per`, each id
has bits of its own, and its value follows from those alone.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.columns.sampler import RowView
from presorted_worker.distributions.law import Coarsened, Law
from presorted_worker.distributions.pointwise import from_words
from presorted_worker.distributions.quantile_tables import Tables, invert
from presorted_worker.sampling.bits import (
    Purpose,
    fill_uniforms,
    first_words,
    new_source,
    to_uniform,
    turn_to,
)
from presorted_worker.sampling.compiled import inline, kernel
from presorted_worker.sampling.methods import keep_order, spacings
from presorted_worker.sampling.tree import Block
from presorted_worker.sampling.variates import binomial

STRIP = 16_384  # rows
KEPT_VALUES = 2**22  # drawn ahead, in all the columns of a table together: 32 MiB

Guide: TypeAlias = NDArray[np.uint16]

MAX_ITEMS = 2**16  # that a guide table can index
_FEW_ITEMS = 8
_MARGIN = 1e-9  # of an item's share: nearer to its end than this, rounding may choose the item
_FEW_STRIPS = 128  # In a smaller table, too many strips have a row in the law's exact tails.


class Recipe(NamedTuple):
    """The two ways to fill an array with independent draws of one law."""

    for_strips: Callable[["Bits", int, Values], None]  # takes the number of the first strip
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
        out = np.empty(len(ranks), self._dtype)
        upwards = ranks.step > 0
        start = ranks.start if upwards else ranks.stop + 1
        stop = start + len(out)
        first_whole = min(start + -start % STRIP, stop)
        after_whole = stop if stop == self._bits.n else max(stop - stop % STRIP, first_whole)
        pieces = [(start, first_whole), (first_whole, after_whole), (after_whole, stop)]
        for low, high in pieces[:: ranks.step]:
            if low >= high:
                continue
            rows = out[low - start : high - start]
            if (low, high) == (first_whole, after_whole):
                self._recipe.for_strips(self._bits, low // STRIP, rows)
            else:
                rows[:] = self._within_strip(low, high, upwards)
        return out if upwards else out[::-1].copy()

    def _within_strip(self, start: int, stop: int, upwards: bool) -> Values:
        """Return the draws for a part of one strip, and keep those that come next."""
        least, values = self._kept
        if start < least or stop > least + len(values):
            least = start - start % STRIP
            values = np.empty(min(STRIP, self._bits.n - least), self._dtype)
            self._recipe.for_strips(self._bits, least // STRIP, values)
            low = stop if upwards else max(start - self._room, least)
            high = stop + self._room if upwards else start
            ahead = values[low - least : high - least]
            if len(ahead):
                self._kept = low, ahead.copy()
        return values[start - least : stop - least]


@kernel
def _to_uniforms(words: Words, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = to_uniform(words[i])


@kernel
def _shuffle(u: Floats, x: Words) -> None:
    """Shuffle by Fisher and Yates's method.

    In a strip, each swap's probability is right to a relative 2^-38.
    """
    for i in range(len(x)):
        j = np.uint64(np.int64(u[i] * (i + 1)))
        x[i], x[j] = x[j], x[i]


@kernel
def _shuffled_strips(source: Words, first: int, tables: Tables, out: Floats) -> int:
    """Do the work of `_shuffled_strip` for each strip, up to one that the tables do not cover.

    Return the count of rows that are done.
    """
    lower, upper, least, greatest, scale = tables
    scratch = np.empty(min(len(out), STRIP) + 1)
    for start in range(0, len(out), STRIP):
        rows = out[start : start + STRIP]
        turn_to(source, Purpose.BLOCK, first + start // STRIP)
        middle = np.int64(binomial(source, np.uint64(len(rows)), 0.5))
        for side in range(2):
            half = rows[middle:] if side else rows[:middle]
            if len(half):
                folded = scratch[: len(half) + 1]
                fill_uniforms(source, folded)
                spacings(folded, 0.0, 0.5, side == 1)
                keep_order(folded[:-1], -0.5 if side else 0.0, 0.0 if side else 0.5)
                if not invert(folded[:-1], upper if side else lower, scale, least, greatest, half):
                    return start
        fill_uniforms(source, scratch[: len(rows)])
        _shuffle(scratch, rows.view(np.uint64))
    return len(out)


def _shuffled_strip(law: Law[Any], source: Words, out: Values) -> None:
    rows = len(out)
    scratch = np.empty(rows + 1)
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


def _fill_shuffled(law: Law[Any], bits: Bits, first: int, out: Values) -> None:
    """Fill strips in one kernel if the law has tables, and otherwise one at a time."""
    if isinstance(law, Coarsened) and law.inner.tables:
        unrounded = out.view(law.inner.dtype)
        _fill_shuffled(law.inner, bits, first, unrounded)
        out[:] = law.rounded(unrounded)
        return
    done = 0
    while done < len(out):
        if law.tables and len(out) > STRIP and bits.n > _FEW_STRIPS * STRIP:
            done += _shuffled_strips(bits.source(0), first + done // STRIP, law.tables, out[done:])
        if done < len(out):
            _shuffled_strip(law, bits.source(first + done // STRIP), out[done : done + STRIP])
            done += STRIP


def shuffled(law: Law[Any]) -> Recipe:
    """Draw a sorted sample of the whole law and shuffle it, which gives an independent sample.

    An id's value may not depend on other ids, so it comes from the quantile function instead.
    """
    converter = cache(lambda: from_words(law))

    def for_ids(source: Words, ids: Words, out: Values) -> None:
        out[:] = converter()(first_words(source, ids))

    return Recipe(partial(_fill_shuffled, law), for_ids)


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
    item += np.uint64(ends[item] <= u)  # This step is too common to leave to a branch.
    while ends[item] <= u:
        item += np.uint64(1)
    return item


@inline
def _pick_evenly(u: Floats, items: Values, out: Values) -> bool:
    """Pick among consecutive items of equal shares, and say whether every pick is beyond doubt."""
    is_sure = True
    least = items[0]
    for i in range(len(out)):
        position = u[i] * len(items)
        place = np.floor(position)
        is_sure &= abs(position - place - 0.5) < 0.5 - _MARGIN
        out[i] = least + np.uint64(np.int32(place))
    return is_sure


@kernel
def _pick(u: Floats, ends: Floats, guide: Guide, items: Values, even: bool, out: Values) -> None:
    """Write the item under each uniform. A few take a pass each, which can be vectorised."""
    if even and _pick_evenly(u, items, out):
        return
    if len(items) > _FEW_ITEMS:
        for i in range(len(out)):
            out[i] = items[find_item(u[i], ends, guide)]
        return
    for place in range(len(items)):
        begins = ends[place - 1] if place else 0.0
        item = items[place]
        for i in range(len(out)):
            out[i] = item if begins <= u[i] else out[i]


@kernel
def _pick_strips(
    source: Words, first: int, ends: Floats, guide: Guide, items: Values, even: bool, out: Values
) -> None:
    u = np.empty(min(len(out), STRIP))
    for start in range(0, len(out), STRIP):
        rows = out[start : start + STRIP]
        turn_to(source, Purpose.BLOCK, first + start // STRIP)
        fill_uniforms(source, u[: len(rows)])
        _pick(u, ends, guide, items, even, rows)


def picked(items: Values, levels: Floats) -> Recipe:
    """Pick one of up to `MAX_ITEMS` items by cumulative weights. Shares are right to 2^-52."""
    ends, guide = guide_table(levels)
    words = items.view(f"u{items.itemsize}")  # One kernel serves every type of this size.
    misses = np.abs(ends * len(ends) - np.arange(1, len(ends) + 1))
    even = bool(misses.max() < _MARGIN / 2 and (np.diff(words) == 1).all())

    def for_strips(bits: Bits, first: int, out: Values) -> None:
        _pick_strips(bits.source(0), first, ends, guide, words, even, out.view(words.dtype))

    def for_ids(source: Words, ids: Words, out: Values) -> None:
        uniforms = np.empty(len(out))
        _to_uniforms(first_words(source, ids)[0], uniforms)
        _pick(uniforms, ends, guide, words, even, out.view(words.dtype))

    return Recipe(for_strips, for_ids)


def presence(bits: Bits, null_share: float) -> Draws:
    """Return draws that are false where a uniform is at most that share, and otherwise true."""
    levels = np.array([np.nextafter(null_share, 1), 1])
    return Draws(bits, picked(np.array([False, True]), levels), np.dtype(bool))
