"""The `sorted` form, which gives each run of equal keys a sorted sample of its own.

A run that holds the last row of one of the key's blocks may be of any length, so it has a rank tree
of its own. All the other runs of a block share one sorted sample, which is dealt out among them at
random. Each run then has independent draws, and gets them in ascending order.
"""

from typing import Any

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.columns.draws import Bits
from presorted_worker.columns.key_runs import KeyRuns
from presorted_worker.columns.numbers import Drawn
from presorted_worker.columns.sampler import Cells, ColumnSampler, RowView
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.law_makers import explain
from presorted_worker.sampling.bits import fill_uniforms
from presorted_worker.sampling.compiled import kernel
from presorted_worker.sampling.methods import METHODS
from presorted_worker.sampling.tree import BLOCK, Block, walk
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.job import Sample


@kernel
def _number_runs(keys: Values, runs: Values, places: Values) -> None:
    """Write the number of each row's run, and the first row of each run. Both fit in 16 bits."""
    run = np.uint64(0)
    runs[0] = places[0] = 0
    for i in range(1, len(keys)):
        places[run + np.uint64(1)] = i
        run += np.uint64(keys[i] != keys[i - 1])
        runs[i] = run


@kernel
def _deal(ascending: Words, u: Floats, runs: Values, places: Values, out: Words) -> None:
    """Give each value to the run of a row that is picked at random, without replacement.

    Each pick's probability is right to a relative 2^-36. A pass for each step touches less memory
    at a time than one pass would, and is faster.
    """
    rows = len(ascending)
    picks = np.empty(rows, np.uint16)
    for i in range(rows):
        picks[i] = i + np.int64(u[i] * (rows - i))
    for i in range(rows):  # This is Fisher and Yates's shuffle. Each pick becomes a run.
        row = picks[i]
        picks[i], runs[row] = runs[row], runs[i]
    for i in range(rows):  # Each pick becomes the next free row of its run.
        run = picks[i]
        picks[i] = places[run]
        places[run] += 1
    for i in range(rows):  # Writing in order first brings the rows into the cache, and cheaply.
        out[i] = 0
    for i in range(rows):
        out[picks[i]] = ascending[i]


class SortedInRuns(ColumnSampler):
    """A sampler that draws whole blocks. Where a batch ends within one, it keeps that block."""

    law: Law[Any]

    def __init__(self, table: Sample, form: Distribution, drawn: Drawn, bits: Bits) -> None:
        self.law = drawn.law
        self.type = drawn.type
        self._form = form
        self._bits = bits
        self._method = METHODS[table.method]
        self._runs = KeyRuns(table)
        self._kept = -1, np.empty(0, self.law.dtype)  # a block's first rank, and its values

    def cells(self, view: RowView) -> Cells:
        ranks = view.batch_ranks
        step = view.batch_ranks.step
        out = np.empty(len(ranks), self.law.dtype)
        try:
            self._fill(min(ranks[0], ranks[-1]), view.batch_keys[::step], out, step)
        except Unsamplable as error:
            raise explain(self._form, error) from None
        return Cells(np.ascontiguousarray(out[::step]))

    def _fill(self, start: int, keys: Values, out: Values, step: int) -> None:
        """Write the rows from rank `start` upwards. The next batch lies the way of `step`."""
        stop = start + len(out)
        first_whole = min(start + -start % BLOCK, stop)
        after_whole = stop if stop == self._bits.n else max(stop - stop % BLOCK, first_whole)
        pieces = [(start, first_whole), (first_whole, after_whole), (after_whole, stop)]
        for low, high in pieces[::step]:
            if low >= high:
                continue
            rows = slice(low - start, high - start)
            if (low, high) == (first_whole, after_whole):
                self._fill_blocks(low, np.ascontiguousarray(keys[rows]), out[rows])
            else:
                out[rows] = self._block(low - low % BLOCK)[low % BLOCK :][: high - low]

    def _block(self, origin: int) -> Values:
        kept_origin, values = self._kept
        if kept_origin != origin:
            keys = self._runs.keys(origin, min(origin + BLOCK, self._bits.n))
            values = np.empty(len(keys), self.law.dtype)
            self._fill_blocks(origin, keys, values)
            self._kept = origin, values
        return values

    def _fill_blocks(self, origin: int, keys: Values, out: Values) -> None:
        room = min(self._bits.n, BLOCK)
        scratch = np.empty(room + 1)
        spare = np.empty(room, self.law.dtype)
        rank, stop = origin, origin + len(out)
        first_run = self._runs.around(origin, origin, keys)
        while rank < stop:
            last_row = min(rank - rank % BLOCK + BLOCK, stop) - 1
            comes_from_before = rank == origin and first_run.start < origin
            run = first_run if comes_from_before else self._runs.around(last_row, origin, keys)
            if rank < run.start:
                rows = slice(rank - origin, run.start - origin)
                self._fill_dealt(rank // BLOCK, keys[rows], scratch, spare, out[rows])
                rank = run.start
            self._fill_run(run, rank, scratch, spare, out[rank - origin : run.stop - origin])
            rank = run.stop

    def _fill_dealt(
        self, block: int, keys: Values, scratch: Floats, spare: Values, out: Values
    ) -> None:
        """Write whole runs that lie within one block."""
        rows = len(out)
        source = self._bits.source(block)
        sample = spare[:rows]
        u = scratch[:rows]
        self.law.fill(Block(0, rows, rows, source), *self.law.ends(), self._method, scratch, sample)
        fill_uniforms(source, u)
        runs = np.empty(rows, np.uint16)
        places = np.empty(rows, np.uint16)
        _number_runs(keys, runs, places)
        _deal(sample.view(np.uint64), u, runs, places, out.view(np.uint64))

    def _fill_run(self, run: range, rank: int, scratch: Floats, spare: Values, out: Values) -> None:
        """Write the rows of one run from `rank` on. Its first rank sets its seed apart."""
        law = self.law
        seed = self._bits.seed ^ (run.start + 1)
        start = rank - run.start
        blocks = walk(seed, len(run), (start, start + len(out)), law.ends(), law.split)
        for block, low, high in blocks:
            law.fill(block, low, high, self._method, scratch, spare[: block.rows])
            wanted = spare[max(start - block.start, 0) : block.rows][: len(out)]
            out[: len(wanted)] = wanted
            out = out[len(wanted) :]
