"""The sampler, which gives the values of one sample at any range of ranks.

It walks the rank tree in one of two ways, which agree bit for bit. `tree.walk` serves every law and
method. But with it, Python's work between the kernels takes a fifth of the time, and holds the GIL.
So for `online` and a law with quantile tables, `compiled_walk` does it all in one kernel.
"""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.law_makers import explain, law_for
from presorted_worker.distributions.quantile_tables import (
    Table,
    are_lines,
    invert,
)
from presorted_worker.sampling import probabilities
from presorted_worker.sampling.bits import Purpose, new_source, turn_to
from presorted_worker.sampling.compiled import inline, kernel
from presorted_worker.sampling.methods import METHODS
from presorted_worker.sampling.probabilities import edge_between, median_index, online_between
from presorted_worker.sampling.tree import BLOCK, walk
from presorted_worker.sampling.variates import beta
from presorted_worker.spec.errors import InputError, format_bytes
from presorted_worker.spec.job import STREAM, Sample
from presorted_worker.threads import ThreadPool, parse_threads

_RUN = 32 * BLOCK  # rows that a thread, or one call of a kernel, takes at a time
_MEMORY = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")  # bytes


@inline
def _copy(rows: Floats, out: Floats, backwards: bool) -> None:
    """Copy the rows to the start of `out`, or from its end downwards."""
    for i in range(len(rows)):
        out[np.uint64(len(out) - 1 - i if backwards else i)] = rows[i]


@kernel
def compiled_walk(
    source: Words,
    n: int,
    start: int,
    out: Floats,
    backwards: bool,
    lower: Table,
    upper: Table,
    least: float,
    greatest: float,
    scale: float,
) -> int:
    """Write the rows from rank `start`, and return their count: it stops where Python is needed.

    `source` is that of any node of the sample. The last five arguments are the law's `Tables`.
    """
    stop = start + len(out)
    done = 0
    blocks = -(-n // BLOCK)
    folded = np.empty(min(n, BLOCK) + 1)
    while done < len(out):
        block = (start + done) // BLOCK
        if (block == 0 or block == blocks - 1) and not are_lines(lower):
            return done  # polynomials leave the tails to the exact function

        first, last = 0, blocks
        p_low, low = 0.0, least
        p_high, high = 0.0, greatest
        while last - first > 1:
            middle = (first + last) // 2
            turn_to(source, Purpose.EDGE, middle)
            above = (last * BLOCK if last < blocks else n + 1) - middle * BLOCK
            share, rest = beta(source, float((middle - first) * BLOCK), float(above))
            p = edge_between(p_low, p_high, share, rest)
            folded[0], folded[1] = p, low  # the second becomes the edge's value
            table = lower if p > 0 else upper
            if low != high and not invert(folded[:1], table, scale, low, high, folded[1:2]):
                return done
            if block < middle:
                last, p_high, high = middle, p, folded[1]
            else:
                first, p_low, low = middle, p, folded[1]

        origin = first * BLOCK
        end = min(n, last * BLOCK)
        direct = start <= origin and end <= stop and not backwards
        rows = out[done : end - start] if direct else np.empty(end - origin)
        inner = 0 if low == high else len(rows) - (end < n)
        if inner:
            turn_to(source, Purpose.BLOCK, block)
            online_between(p_low, p_high, source, folded[: inner + 1])
            half = median_index(folded[:inner])
            if not invert(folded[:half], lower, scale, low, high, rows[:half]):
                return done
            if half:
                low = rows[half - 1]
            if not invert(folded[half:inner], upper, scale, low, high, rows[half:inner]):
                return done
        for i in range(inner, len(rows)):
            rows[i] = high

        wanted = rows[start + done - origin : stop - origin]
        if not direct:
            _copy(wanted, out[: len(out) - done] if backwards else out[done:], backwards)
        done += len(wanted)
    return done


def _too_many(rows: int, row_bytes: int) -> InputError:
    return InputError(
        f"{rows:,} rows need {format_bytes(row_bytes * rows)}, more than fits in memory; "
        "ask for fewer ranks, or take them in chunks"
    )


def require_memory(rows: int, row_bytes: int) -> None:
    """Refuse rows that would not fit in the machine's memory."""
    if rows * row_bytes > _MEMORY:
        raise _too_many(rows, row_bytes)


def allocate(rows: int, dtype: np.dtype[Any]) -> Values:
    """Return an array for a result, or raise a clear error if it cannot fit in memory."""
    require_memory(rows, dtype.itemsize)
    try:
        return np.empty(rows, dtype)
    except MemoryError:
        raise _too_many(rows, dtype.itemsize) from None


class Sampler:
    """The values of one sample. Ranks count from 0 in its own order, and ranges are half open."""

    def __init__(self, sample: Sample) -> None:
        if sample.stream != STREAM:
            raise InputError(f"stream version {sample.stream} needs a newer presorted")
        self.sample = sample
        self.law = law_for(sample.distribution, sample.n)
        instants = sample.distribution.instants
        self.dtype: np.dtype[Any] = np.dtype("datetime64[us]") if instants else self.law.dtype

    def fill(self, start: int, out: Values) -> None:
        """Write the rows from rank `start` into `out`."""
        out = out.view(self.law.dtype)
        if self.sample.descending:
            start = self.sample.n - start - len(out)
            out = out[::-1]
        while len(out):
            run = out[: _RUN - start % _RUN]
            done = self._fill_compiled(start, run)
            if done < len(run):
                self._fill_blocks(start + done, run[done:])
            start += len(run)
            out = out[len(run) :]

    def _fill_compiled(self, start: int, out: Values) -> int:
        """Write the rows that `compiled_walk` can, and count them. Here and below, ranks ascend."""
        sample = self.sample
        tables = self.law.tables
        if tables is None or sample.method != "online":
            return 0
        source = new_source(sample.seed, sample.n, Purpose.EDGE, 0)
        backwards = sample.descending
        memory = out[::-1] if backwards else out
        return compiled_walk(source, sample.n, start, memory, backwards, *tables)

    def _fill_blocks(self, start: int, out: Values) -> None:
        sample = self.sample
        law = self.law
        stop = start + len(out)
        room = min(sample.n, BLOCK)
        scratch = np.empty(room + 1)
        spare = np.empty(room, law.dtype)
        try:
            blocks = walk(sample.seed, sample.n, (start, stop), law.ends(), law.split)
            for block, low, high in blocks:
                first, last = max(start, block.start), min(stop, block.start + block.rows)
                wanted = out[first - start : last - start]
                direct = len(wanted) == block.rows and not sample.descending
                rows = wanted if direct else spare[: block.rows]
                law.fill(block, low, high, METHODS[sample.method], scratch, rows)
                if not direct:
                    wanted[:] = rows[first - block.start : last - block.start]
        except Unsamplable as error:
            raise explain(sample.distribution, error) from None

    def read(self, start: int, stop: int, threads: int | None = 1) -> Values:
        """Return the rows of a range of ranks.

        With `threads=None` it uses all CPUs. It counts them only for a large range, as counting
        costs more than a small sample.
        """
        out = allocate(stop - start, self.dtype)
        workers = 1
        if len(out) > _RUN:
            workers = threads or parse_threads(None)
        if workers == 1:
            self.fill(start, out)
            return out
        pool = ThreadPool(workers)
        try:
            runs = range(0, len(out), _RUN)
            list(pool.map(lambda at: self.fill(start + at, out[at : at + _RUN]), runs))
        finally:
            pool.shutdown(cancel_futures=True)
        return out

    def chunks(self, start: int, stop: int, rows: int, *, reuse: bool = False) -> Iterator[Values]:
        """Yield arrays of `rows` values. With `reuse`, each is valid only until the next."""
        batch = rows * -(-16 * BLOCK // rows)  # small chunks must not each cost a whole block
        buffer = allocate(min(batch, stop - start), self.dtype)
        for first in range(start, stop, batch):
            values = buffer[: stop - first]
            self.fill(first, values)
            for at in range(0, len(values), rows):
                yield values[at : at + rows] if reuse else values[at : at + rows].copy()

    def nested(self) -> Values:
        """Return the sample of this size from the exponentials that all sizes of a seed share."""
        sample = self.sample
        law = self.law
        if law.population is not None:
            raise InputError("nested samples are independent draws, so they cannot be unique")
        folded = probabilities.nested(sample.seed, allocate(sample.n + 1, np.dtype(np.float64)))
        try:
            values = law.scattered(folded, probabilities.nested_source(sample.seed, sample.n))
        except Unsamplable as error:
            raise explain(sample.distribution, error) from None
        return (values[::-1].copy() if sample.descending else values).view(self.dtype)
