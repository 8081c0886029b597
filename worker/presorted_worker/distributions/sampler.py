"""A sampler gives the values of one sample at any range of ranks."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from presorted_worker.distributions import compiled_walk
from presorted_worker.distributions.checked_law import explain, law_for
from presorted_worker.distributions.law import Unsamplable, Values
from presorted_worker.machine.cpus import parse_threads
from presorted_worker.machine.thread_pool import ThreadPool
from presorted_worker.sampling import probabilities
from presorted_worker.sampling.bits import Purpose, new_source
from presorted_worker.sampling.methods import METHODS
from presorted_worker.sampling.tree import BLOCK, walk
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import STREAM, Sample
from presorted_worker.spec.units import format_bytes

_RUN = 32 * BLOCK  # rows that a thread, or one call of a kernel, takes at a time
_MEMORY = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")  # bytes


def _too_many(rows: int, row_bytes: int) -> InputError:
    return InputError(
        f"{rows:,} rows need {format_bytes(row_bytes * rows)}, more than fits in memory; "
        "ask for fewer ranks, or take them in chunks"
    )


def require_memory(rows: int, row_bytes: int) -> None:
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
    """Ranks count from 0 in the sample's own order, and ranges are half open."""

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
            start, out = self.sample.n - start - len(out), out[::-1]
        while len(out):
            run = out[: _RUN - start % _RUN]
            if (done := self._fill_compiled(start, run)) < len(run):
                self._fill_blocks(start + done, run[done:])
            start, out = start + len(run), out[len(run) :]

    def _fill_compiled(self, start: int, out: Values) -> int:
        """Write the rows that `compiled_walk` can, and count them. Here and below, ranks ascend."""
        sample, tables = self.sample, self.law.tables
        if tables is None or sample.method != "online":
            return 0
        source, backwards = new_source(sample.seed, sample.n, Purpose.EDGE, 0), sample.descending
        memory = out[::-1] if backwards else out
        return compiled_walk.fill(source, sample.n, start, memory, backwards, *tables)

    def _fill_blocks(self, start: int, out: Values) -> None:
        sample, law = self.sample, self.law
        stop, room = start + len(out), min(sample.n, BLOCK)
        scratch, spare = np.empty(room + 1), np.empty(room, law.dtype)
        try:
            for block, *edges in walk(sample.seed, sample.n, (start, stop), law.ends(), law.split):
                first, last = max(start, block.start), min(stop, block.start + block.rows)
                wanted = out[first - start : last - start]
                direct = len(wanted) == block.rows and not sample.descending
                rows = wanted if direct else spare[: block.rows]
                law.fill(block, edges[0], edges[1], METHODS[sample.method], scratch, rows)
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
        if len(out) <= _RUN or (workers := threads or parse_threads(None)) == 1:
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
        sample, law = self.sample, self.law
        if law.population is not None:
            raise InputError("nested samples are independent draws, so they cannot be unique")
        folded = probabilities.nested(sample.seed, allocate(sample.n + 1, np.dtype(np.float64)))
        try:
            values = law.scattered(folded, probabilities.nested_source(sample.seed, sample.n))
        except Unsamplable as error:
            raise explain(sample.distribution, error) from None
        return (values[::-1].copy() if sample.descending else values).view(self.dtype)
