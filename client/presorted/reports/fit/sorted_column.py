"""These tests take a column that is sorted within each run of equal keys.

Whole runs hold independent draws, in another order. So the tests of any other column serve, on any
set of whole runs that the keys alone have picked.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from presorted.reports.fit.measurement import Measurement, NotApplicable
from presorted_worker.columns.arrays import picked_rows, to_numpy
from presorted_worker.columns.key_runs import KeyRuns, without_outer_runs
from presorted_worker.distributions.law import Values
from presorted_worker.sampling.compiled import Floats, kernel
from presorted_worker.spec.job import Spec


class ColumnTests(Protocol):
    tests: dict[str, Callable[[], Measurement]]

    def see(self, rank: int, cells: Any, keys: Any) -> None: ...


@kernel
def _shuffled_within_runs(keys: Values, u: Floats) -> Values:
    """Return the rows' indices, with those of each run in a random order."""
    rows, start = np.arange(len(keys)), 0
    for i in range(1, len(keys)):
        start = start if keys[i] == keys[i - 1] else i
        j = start + int(u[i] * (i - start + 1))
        rows[i], rows[j] = rows[j], rows[i]
    return rows


def _not_applicable(reason: str) -> Measurement:
    raise NotApplicable(reason)


def _whole_runs(spec: Spec, ranks: range) -> tuple[range, range]:
    """Return the rows of the runs that lie wholly within `ranks`, and about the first half of them.

    They count from the first of `ranks`, which are in the table's order.
    """
    runs = KeyRuns(spec)

    def run_at(row: int) -> range:
        rank = ranks[row]
        run = runs.holding(spec.n - 1 - rank if spec.descending else rank)
        start = (spec.n - run.stop if spec.descending else run.start) - ranks.start
        return range(start, start + len(run))

    if not ranks:
        return range(0), range(0)
    first, last = run_at(0), run_at(-1)
    start = first.stop if first.start < 0 else 0
    whole = range(start, last.start if last.stop > len(ranks) else last.stop)
    if not whole:
        return whole, whole
    middle = run_at(whole[len(whole) // 2])
    return whole, range(start, middle.stop if middle.stop < whole.stop else middle.start)


class SortedColumnTests:
    """This tests the rows at some ranks of a table. `tests_for` makes the tests of so many rows."""

    def __init__(self, spec: Spec, ranks: range, tests_for: Callable[[int], ColumnTests]) -> None:
        whole, early = _whole_runs(spec, ranks)
        self._seed, self._has_shuffled = spec.seed, False
        self._shuffled, every, half = (tests_for(len(rows)) for rows in (whole, whole, early))
        self._parts = (whole, every), (early, half)
        self.tests = every.tests | {
            "neighbours": self._neighbours,
            "first_half": half.tests["chi_square"],
        }
        if not early:
            self.tests["first_half"] = partial(_not_applicable, "there are not two whole runs")
        if ranks and not whole:
            reason = "the slice holds no whole run of equal keys"
            self.tests = dict.fromkeys(self.tests, partial(_not_applicable, reason))

    def see(self, rank: int, cells: Any, keys: Any) -> None:
        for wanted, tests in self._parts:
            rows = slice(max(wanted.start - rank, 0), max(wanted.stop - rank, 0))
            tests.see(rank + rows.start, cells[rows], keys[rows])
        inner = without_outer_runs(to_numpy(keys))
        cells, keys = cells[inner], keys[inner]
        if len(cells):
            u = np.random.default_rng([self._seed, rank]).random(len(cells))
            order = _shuffled_within_runs(to_numpy(keys), u)
            self._shuffled.see(rank + inner.start, picked_rows(cells, order), keys)
            self._has_shuffled = True

    def _neighbours(self) -> Measurement:
        if not self._has_shuffled:
            raise NotApplicable("no run of equal keys lies inside a row group")
        return self._shuffled.tests["neighbours"]()
