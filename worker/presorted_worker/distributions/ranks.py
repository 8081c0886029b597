"""The ranks that a job's rows have in their table, and the ranks at which given keys fall.

Either costs O(log n), by one descent of the rank tree.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from presorted_worker.distributions.law import Law
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.sampling.methods import METHODS
from presorted_worker.sampling.tree import BLOCK, walk
from presorted_worker.spec.job import Sample
from presorted_worker.spec.rates import stated_window
from presorted_worker.spec.slices import describe_bounds, stored_bounds


@dataclass(frozen=True)
class JobRanks:
    """The place of a job's rows in their table, and their order.

    A row has three numbers. Its *rank* counts from the job's first row, and its *table rank* from
    the first row of the whole table, of which the job may be a slice. Its *ascending rank* counts
    from the table's least key, whatever the order, and is what values are drawn by.

    Attributes:
        in_table: The table ranks of the job's rows.
        table_n: The count of the whole table's rows.
        descending: Whether the greatest key comes first.
    """

    in_table: range
    table_n: int
    descending: bool

    @classmethod
    def of(cls, sample: Sample, in_table: range) -> Self:
        """Return the given ranks of a sample's table."""
        return cls(in_table, sample.n, sample.descending)

    @classmethod
    def whole(cls, sample: Sample) -> Self:
        """Return all the ranks of a sample's table, even if the sample is a slice."""
        return cls.of(sample, range(sample.n))

    @property
    def n(self) -> int:
        """The count of the job's own rows."""
        return len(self.in_table)

    def to_table(self, rank: int) -> int:
        return self.in_table.start + rank

    def from_table(self, table_rank: int) -> int:
        return table_rank - self.in_table.start

    def flip(self, rank: int) -> int:
        """Turn a rank into the row's place from the job's least key, or that place into a rank."""
        return self.n - 1 - rank if self.descending else rank

    def flip_boundary(self, rank: int) -> int:
        """Flip the boundary before a rank, which lies between two rows or at either end."""
        return self.n - rank if self.descending else rank

    def flip_span(self, span: range) -> range:
        """Return the span that `flip` makes of a span. Both count upwards."""
        return _mirrored(span, self.n) if self.descending else span

    @property
    def ascending_span(self) -> range:
        """The ascending ranks of the job's rows, from the least."""
        return _mirrored(self.in_table, self.table_n) if self.descending else self.in_table

    def ascending(self, start: int, stop: int) -> range:
        """Return the ascending rank of each row from `start` to `stop`, in the job's order."""
        table = range(self.table_n)
        in_order = table[::-1] if self.descending else table
        return in_order[self.to_table(start) : self.to_table(stop)]


def _mirrored(span: range, n: int) -> range:
    return range(n - span.stop, n - span.start)


def job_ranks(sample: Sample) -> JobRanks:
    """Return the ranks of a job's rows. For a slice between two keys, that takes a search."""
    if sample.between:
        return JobRanks.of(sample, _ranks_between(sample))
    if sample.ranks:
        return JobRanks.of(sample, range(*sample.ranks))
    return JobRanks.whole(sample)


def count_below(sample: Sample, bounds: Sequence[Any]) -> list[int]:
    """Count the rows below each bound.

    The bounds ascend, and lie within the support and above its least value. Only the blocks in
    which a bound falls are filled.
    """
    law = law_for(sample.distribution, sample.n)
    counts = [0] * len(bounds)
    scratch = np.empty(BLOCK + 1)
    buffer = np.empty(BLOCK, law.dtype)

    def between(low: Any, high: Any) -> slice:
        return slice(*(bisect_right(bounds, law.value_at(edge)) for edge in (low, high)))

    def holds_none(low: Any, high: Any) -> bool:
        found = between(low, high)
        return bool(found.start == found.stop)

    blocks = walk(sample.seed, sample.n, (0, sample.n), law.ends(), law.split, skip=holds_none)
    for block, low, high in blocks:
        rows = buffer[: block.rows]
        inside = between(low, high)
        law.fill(block, low, high, METHODS[sample.method], scratch, rows)
        places = rows.searchsorted(np.array(bounds[inside], law.dtype))
        counts[inside] = (block.start + places).tolist()
    return counts


def place_in_table(sample: Sample, ranks: JobRanks) -> dict[str, Any]:
    """Return what reports say of a slice."""
    own = ranks.in_table
    return {"table_n": sample.n, "ranks": (own.start, own.stop), "between": sample.between}


@lru_cache(maxsize=64)
def _ranks_between(sample: Sample) -> range:
    assert sample.between
    start, stop = (rows_below(sample, bound) for bound in stored_bounds(sample.between))
    return JobRanks.whole(sample).flip_span(range(start, stop))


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
        table = JobRanks.whole(sample)
        return bisect_left(range(sample.n), bound, key=lambda k: _key_at(sampler, table.flip(k)))
    return count_below(sample, [bound])[0]


def _key_at(sampler: Sampler, rank: int) -> float:
    key: float = sampler.read(rank, rank + 1).view(sampler.law.dtype).item()
    return key


def key_window(sample: Sample) -> tuple[float, float]:
    """Return a least and a greatest key, between which all a job's own rows lie."""
    least, greatest = law_for(sample.distribution, sample.n).support
    if not sample.is_slice:
        return least, greatest
    own = job_ranks(sample).in_table
    if own:
        first, last = (_key_at(Sampler(sample), rank) for rank in (own[0], own[-1]))
        return min(first, last), max(first, last)
    low = min(max(least, stored_bounds(sample.between or (None, None))[0]), greatest)
    return low, low


def why_outside(sample: Sample) -> str | None:
    """Return a warning if a slice lies wholly outside the key's window or its possible values."""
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
