"""The rank tree, which gives any block of a sorted sample without the blocks before it.

The k-th smallest of m uniforms is Beta(k, m - k + 1), and given its value the two sides are
independent sorted samples. The last row of each block but the final one is an *edge*. Edges are
drawn down a balanced tree of such splits, each from bits that belong to its node alone.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from presorted_worker.array_types import Words
from presorted_worker.sampling.bits import Purpose, new_source
from presorted_worker.sampling.variates import beta

BLOCK = 65_536  # rows

Edge = TypeVar("Edge")


class Cut(NamedTuple):
    """The place where a new edge falls between two known ones."""

    share: float  # the part of the probability between them that lies below the new edge
    rest: float  # 1 - share
    source: Words  # any further draws come from here


class Block(NamedTuple):
    """The rows of one leaf of the tree, and their random bits."""

    start: int  # the rank of its first row
    rows: int
    inner: int  # rows strictly between its edges: all but the last, or all in the final block
    source: Words


def walk(
    seed: int,
    n: int,
    ranks: tuple[int, int],
    ends: tuple[Edge, Edge],
    split: Callable[[Edge, Edge, Cut], Edge],
    skip: Callable[[Edge, Edge], bool] | None = None,
) -> Iterator[tuple[Block, Edge, Edge]]:
    """Yield each block that overlaps `ranks`, in order, with the edges below and above it.

    The blocks between two edges for which `skip` holds are left out.
    """
    start, stop = ranks
    pending = [(0, -(-n // BLOCK), *ends)] if start < stop else []
    while pending:
        first, last, low, high = pending.pop()
        if skip and skip(low, high):
            continue
        rows = min(n, last * BLOCK) - first * BLOCK
        inner = rows - (last * BLOCK < n)
        if last - first == 1:
            source = new_source(seed, n, Purpose.BLOCK, first)
            yield Block(first * BLOCK, rows, inner, source), low, high
            continue
        middle = (first + last) // 2
        k = (middle - first) * BLOCK
        source = new_source(seed, n, Purpose.EDGE, middle)
        edge = split(low, high, Cut(*beta(source, float(k), float(inner - k + 1)), source))
        if stop > middle * BLOCK:
            pending.append((middle, last, edge, high))
        if start < middle * BLOCK:
            pending.append((first, middle, low, edge))
