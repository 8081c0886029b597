"""Sorted probabilities that keep their digits in both tails.

A probability p is held *folded*: as p up to the median, and as p - 1 beyond it. So a sorted sample
rises from 0 to 1/2, then from -1/2 to 0, and both tails have full relative accuracy. No row is
ever 0, which stands for p = 0 as a lower edge and for p = 1 as an upper one.

The binary searches are written out, as they compile in a tenth of the time of `searchsorted`.
"""

import numpy as np

from presorted_worker.array_types import Floats, Words
from presorted_worker.sampling.bits import Purpose, fill_uniforms, new_source
from presorted_worker.sampling.compiled import brief_kernel, inline, kernel
from presorted_worker.sampling.methods import (
    Method,
    keep_order,
    online,
    online_from_both_ends,
    spacings,
)
from presorted_worker.sampling.tree import Block


def fold(p: Floats) -> Floats:
    return np.where(p <= 0.5, p, p - 1.0)


@inline
def count_under(ascending: Floats, x: float) -> int:
    least, most = 0, len(ascending)
    while least < most:
        middle = (least + most) // 2
        if ascending[middle] < x:
            least = middle + 1
        else:
            most = middle
    return least


@inline
def count_up_to(ascending: Floats, x: float) -> int:
    least, most = 0, len(ascending)
    while least < most:
        middle = (least + most) // 2
        if ascending[middle] <= x:
            least = middle + 1
        else:
            most = middle
    return least


@brief_kernel
def median_index(folded: Floats) -> int:
    """Count the sorted probabilities that are in the lower half."""
    least, most = 0, len(folded)
    while least < most:
        middle = (least + most) // 2
        if folded[middle] > 0:
            least = middle + 1
        else:
            most = middle
    return least


@brief_kernel
def _width(low: float, high: float) -> float:
    return (0.5 - low) + (0.5 + high) if low >= 0 >= high else high - low


@brief_kernel
def edge_between(low: float, high: float, share: float, rest: float) -> float:
    """Return the probability of the edge that a `Cut` puts between two others."""
    width = _width(low, high)
    from_below = low + width * share
    if high > 0:
        return min(from_below, high)
    if low >= 0 and from_below <= 0.5:
        return from_below
    return max(high - width * rest, low if low < 0 else -0.5)


@kernel
def _join(lower: Floats, rows: Floats, low: float, high: float) -> None:
    """Put the rows up to the median, as measured from below, in place of those from above."""
    half = count_up_to(lower[: len(rows)], 0.5)
    for i in range(half):
        rows[i] = lower[i]
    keep_order(rows[:half], low, 0.5)
    keep_order(rows[half:], -0.5, high)


@kernel
def online_between(low: float, high: float, source: Words, x: Floats) -> None:
    """Do the work of `between` for the `online` method, in one kernel."""
    fill_uniforms(source, x)
    width = _width(low, high)
    rows = x[:-1]
    if high > 0 or low < 0:
        online(x, low if high > 0 else high, width, low < 0)
        keep_order(rows, low, high)
    else:
        lower = np.empty(len(x))
        online_from_both_ends(x, low, high, width, lower)
        _join(lower, rows, low, high)


def between(low: float, high: float, method: Method, source: Words, x: Floats) -> Floats:
    """Return a sorted sample of len(x) - 1 probabilities between two edges, as a view of x."""
    rows = x[:-1]
    if method is online:
        online_between(low, high, source, x)
        return rows
    fill_uniforms(source, x)
    width = _width(low, high)
    if high > 0 or low < 0:
        method(x, low if high > 0 else high, width, low < 0)
        keep_order(rows, low, high)
    else:
        lower = x.copy()
        method(lower, low, width, False)
        method(x, high, width, True)
        _join(lower, rows, low, high)
    return rows


def inside(block: Block, low: float, high: float, method: Method, scratch: Floats) -> Floats:
    """Return the sorted probabilities of a block's inner rows, as a view of `scratch`."""
    return between(low, high, method, block.source, scratch[: block.inner + 1])


def nested(seed: int, x: Floats) -> Floats:
    """Return the normalised sums of the first len(x) exponentials of one run (Yu 2010, section 4).

    The run depends on the seed alone, so the samples of all sizes share their spacings.
    """
    return between(0.0, 0.0, spacings, nested_source(seed, 0), x)


def nested_source(seed: int, size: int) -> Words:
    """Return the bits of the shared run (size 0), or further bits for the sample of one size."""
    return new_source(seed, size, Purpose.NESTED, 0)
