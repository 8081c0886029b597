"""MERGED

MERGED FROM:

This module finds where given values fall in a sample, by one descent of the rank tree.

This module finds which ranks of its table a slice holds, at a cost of O(log n).
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from presorted_worker.distributions.law import Law
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.sampling.methods import METHODS
from presorted_worker.sampling.tree import BLOCK, walk
from presorted_worker.spec.job import Sample
from presorted_worker.spec.rates import stated_window
from presorted_worker.spec.slices import describe_bounds, stored_bounds


def count_below(sample: Sample, bounds: Sequence[Any]) -> list[int]:
    """Count the rows below each bound.

    The bounds ascend, and lie within the support and above its least value. Only the blocks in
    which a bound falls are filled.
    """
    law, counts = law_for(sample.distribution, sample.n), [0] * len(bounds)
    scratch, buffer = np.empty(BLOCK + 1), np.empty(BLOCK, law.dtype)

    def between(low: Any, high: Any) -> slice:
        return slice(*(bisect_right(bounds, law.value_at(edge)) for edge in (low, high)))

    def holds_none(low: Any, high: Any) -> bool:
        found = between(low, high)
        return bool(found.start == found.stop)

    blocks = walk(sample.seed, sample.n, (0, sample.n), law.ends(), law.split, skip=holds_none)
    for block, low, high in blocks:
        rows, inside = buffer[: block.rows], between(low, high)
        law.fill(block, low, high, METHODS[sample.method], scratch, rows)
        places = rows.searchsorted(np.array(bounds[inside], law.dtype))
        counts[inside] = (block.start + places).tolist()
    return counts


def slice_ranks(sample: Sample) -> range:
    """Return the ranks of its own rows in the whole table, counted in the table's order."""
    if sample.between:
        return _ranks_between(sample)
    return range(*sample.ranks or (sample.n,))


def place_in_table(sample: Sample) -> dict[str, Any]:
    """Return what reports say of a slice."""
    own = slice_ranks(sample)
    return {"table_n": sample.n, "ranks": (own.start, own.stop), "between": sample.between}


@lru_cache(maxsize=64)
def _ranks_between(sample: Sample) -> range:
    assert sample.between
    start, stop = (rows_below(sample, bound) for bound in stored_bounds(sample.between))
    return range(sample.n - stop, sample.n - start) if sample.descending else range(start, stop)


def stored_support(law: Law[Any]) -> tuple[float, float]:
    """Return the least and the greatest value of a law that its type can hold."""
    least, greatest = law.support
    if law.dtype.kind == "f":
        return least, greatest
    limits = np.iinfo(law.dtype)
    return int(max(least, limits.min)), int(min(greatest, limits.max))


def rows_below(sample: Sample, bound: float) -> int:
    """Count the whole table's keys below any bound."""
    law = law_for(sample.distribution, sample.n)
    least, greatest = stored_support(law)
    if bound <= least:
        return 0
    if bound > greatest or bound == math.inf:
        return sample.n
    if sample.unique:  # Such a law's edges do not tell their values, so its rows are searched.
        sampler = Sampler(sample)
        ascending = range(sample.n)[:: -1 if sample.descending else 1]
        return bisect_left(ascending, bound, key=lambda rank: _key_at(sampler, rank))
    return count_below(sample, [bound])[0]


def _key_at(sampler: Sampler, rank: int) -> float:
    key: float = sampler.read(rank, rank + 1).view(sampler.law.dtype).item()
    return key


def key_window(sample: Sample) -> tuple[float, float]:
    """Return a least and a greatest key, between which all its own rows lie."""
    least, greatest = law_for(sample.distribution, sample.n).support
    if not sample.is_slice:
        return least, greatest
    if own := slice_ranks(sample):
        first, last = (_key_at(Sampler(sample), rank) for rank in (own[0], own[-1]))
        return min(first, last), max(first, last)
    low = min(max(least, stored_bounds(sample.between or (None, None))[0]), greatest)
    return low, low


def why_outside(sample: Sample) -> str | None:
    """Say so if its bounds lie wholly outside the key's window, or the values that it can take."""
    if not sample.between:
        return None
    least, greatest = law_for(sample.distribution, sample.n).support
    if window := stated_window(sample.distribution):  # A rate of 0 at its edge is still inside it.
        least, greatest = window[0], window[1] - 1
    low, high = stored_bounds(sample.between)
    if low <= greatest and high > least:
        return None
    given = describe_bounds(sample.between)
    return f"the slice {given} lies outside the key's window, {sample.distribution.brief()}"
