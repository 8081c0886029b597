"""Independent draws, unsorted, for any range of ranks.

Ranks are cut into strips, and each strip is drawn whole from bits of its own.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from presorted_worker.distributions.law import Law, Values
from presorted_worker.sampling.bits import Purpose, fill_uniforms, new_source
from presorted_worker.sampling.compiled import Floats, Words, inline, kernel
from presorted_worker.sampling.methods import spacings
from presorted_worker.sampling.tree import Block
from presorted_worker.sampling.variates import binomial
from presorted_worker.spec.job import TableSpec

STRIP = 16_384  # rows
KEPT_VALUES = 2**22  # drawn ahead, in all the columns of a table together: 32 MiB

# Fills an array with independent draws, from a source of bits. The floats are scratch space.
Fill: TypeAlias = Callable[[Words, Floats, Values], None]
Guide: TypeAlias = NDArray[np.uint16]

MAX_ITEMS = 2**16  # that a guide table can index
_FEW_ITEMS = 6


@dataclass(frozen=True)
class Bits:
    """The random bits of one use, such as the values or the nulls, in one column."""

    seed: int
    n: int
    columns: int  # in the table. They share `KEPT_VALUES`; no value depends on their count

    @classmethod
    def of(cls, table: TableSpec, column: str, use: str) -> "Bits":
        digest = hashlib.sha256(f"{table.seed}/{use}/{column}".encode()).digest()
        return cls(int.from_bytes(digest[:16], "little"), table.n, len(table.with_columns))

    def source(self, node: int) -> Words:
        return new_source(self.seed, self.n, Purpose.BLOCK, node)


class Strips:
    """Draws by rank. Where a range ends within a strip, it keeps some of the rows that follow."""

    def __init__(self, bits: Bits, fill: Fill, dtype: np.dtype[Any]) -> None:
        self._bits, self._fill, self._dtype = bits, fill, dtype
        self._room = KEPT_VALUES // bits.columns
        self._kept = 0, np.empty(0, dtype)  # the least rank, and the draws from it on

    def take(self, ranks: range) -> Values:
        """`ranks` are ascending ranks, listed upwards or downwards."""
        result, n = np.empty(len(ranks), self._dtype), self._bits.n
        upwards = ranks.step > 0
        out, start = (result, ranks.start) if upwards else (result[::-1], ranks.stop + 1)
        stop, scratch = start + len(out), np.empty(3 * min(n, STRIP) + 1)
        for origin in range(start - start % STRIP, stop, STRIP):
            strip, rows = origin // STRIP, min(STRIP, n - origin)
            first, last = max(start, origin), min(stop, origin + rows)
            wanted = out[first - start : last - start]
            if upwards and len(wanted) == rows:
                self._fill(self._bits.source(strip), scratch, wanted)
                continue
            least, values = self._kept
            if first < least or last > least + len(values):
                least, values = origin, np.empty(rows, self._dtype)
                self._fill(self._bits.source(strip), scratch, values)
                low = last if upwards else max(first - self._room, origin)
                high = last + self._room if upwards else first
                if len(ahead := values[low - origin : high - origin]):
                    self._kept = low, ahead.copy()
            wanted[:] = values[first - least : last - least]
        return result


@kernel
def _shuffle(u: Floats, x: Words) -> None:
    """Fisher and Yates. In a strip, each swap's probability is right to a relative 2^-38."""
    for i in range(len(x)):
        j = np.uint64(np.int64(u[i] * (i + 1)))
        x[i], x[j] = x[j], x[i]


def shuffled(law: Law[Any]) -> Fill:
    """A sorted sample of the whole law, in a random order, is an independent sample."""

    def fill(source: Words, scratch: Floats, out: Values) -> None:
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

    return fill


def guide_table(levels: Floats) -> tuple[Floats, Guide]:
    """Cumulative weights as shares, and the first item in each equal slice of the probabilities.

    The guide (Chen and Asau, 1974) only shortens the search: no value depends on its size.
    """
    ends = np.maximum.accumulate(levels)
    ends /= ends[-1]
    slices = min(max(2**10, 16 << len(ends).bit_length()), 2**16)
    return ends, ends.searchsorted(np.arange(slices) / slices, "right").astype(np.uint16)


@inline
def find_item(u: float, ends: Floats, guide: Guide) -> np.uint64:
    """The first item whose cumulative share is above u."""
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
    """The same by a pass for each item, which the compiler can vectorise."""
    for place in range(len(items)):
        begins, item = ends[place - 1] if place else 0.0, items[place]
        for i in range(len(out)):
            out[i] = item if begins <= u[i] else out[i]


def picked(items: Values, levels: Floats) -> Fill:
    """One of up to `MAX_ITEMS` items, by their cumulative weights. Shares are right to 2^-52."""
    ends, guide = guide_table(levels)
    word = np.dtype(f"u{items.itemsize}")  # one kernel serves every type of this size

    def fill(source: Words, scratch: Floats, out: Values) -> None:
        fill_uniforms(source, scratch[: len(out)])
        if len(items) <= _FEW_ITEMS:
            _pick_from_few(scratch, ends, items.view(word), out.view(word))
        else:
            _pick(scratch, ends, guide, items.view(word), out.view(word))

    return fill


def present(null_share: float) -> Fill:
    """False with that probability."""

    def fill(source: Words, scratch: Floats, out: Values) -> None:
        u = scratch[: len(out)]
        fill_uniforms(source, u)
        np.greater(u, null_share, out=out)

    return fill
