"""The tests of the columns beside the key, whose rows come in no order. They keep counts."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Floats, Values
from presorted_worker.checking.column_draws import ColumnDraws
from presorted_worker.checking.fit.counts import (
    PointMassCounts,
    binomial_p,
    choose_bins,
    measure_extreme,
    pearson,
)
from presorted_worker.checking.fit.verdict import (
    THRESHOLD,
    FitTest,
    Measurement,
    NotApplicable,
    judge,
)
from presorted_worker.checking.probability_ranges import lower_levels
from presorted_worker.columns.arrays import picked_rows, to_numpy
from presorted_worker.columns.key_runs import KeyRuns, without_outer_runs
from presorted_worker.dataset.parquet.footer import BadPart
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.ranks import JobRanks, job_ranks
from presorted_worker.sampling.compiled import kernel
from presorted_worker.spec.errors import DatasetError, quoted
from presorted_worker.spec.job import Spec

_CHUNK = 2**16  # Only so many rows are taken at a time, so that temporaries stay in cache.
# A test meets the threshold twice at most: for a bad fit, and for one that is too good.
_COMPARISONS = 2


class _ColumnTests(Protocol):
    """The tests of one column, by name. Each is called once every row has been seen."""

    tests: dict[str, Callable[[], Measurement]]

    def see(self, rank: int, cells: pa.Array, keys: pa.Array) -> None:
        """Take the cells from `rank` on, and the keys beside them."""


@kernel
def _find_bins(values: Values, edges: Values, out: Values) -> None:
    """Do as `searchsorted` does with no branches, of which unsorted rows would mispredict half."""
    out[:] = 0
    left = len(edges) + 1
    above = np.empty(len(values), np.uint8)
    while left > 1:
        half = left // 2
        probes = edges[half - 1 :]
        step = np.uint8(half)
        for i in range(len(values)):
            above[i] = probes[out[i]] < values[i]
        # If the two loops were one, the compiler would bring the branch back.
        for i in range(len(values)):
            out[i] += step * above[i]
        left -= half


@kernel
def _count(bins: Values, middle: int, counts: Values) -> int:
    """Add the rows to the counts of their bins, and return how many pairs the middle splits."""
    split = 0
    for i in range(len(bins)):
        counts[bins[i]] += 1
    for i in range(len(bins) // 2):
        split += (bins[2 * i] > middle) != (bins[2 * i + 1] > middle)
    return split


class _BinCounts:
    """The count of rows in each bin, and of the pairs of neighbours across the middle edge."""

    def __init__(self, law: Law[Any], expected_rows: int) -> None:
        self._law = law
        self._lock = threading.Lock()
        self._edges, self._shares = choose_bins(law, expected_rows)
        self._levels = np.cumsum(self._shares)[:-1]
        self._middle = int(np.abs(self._levels - 0.5).argmin())
        self._counts = np.zeros(len(self._shares), np.int64)
        self._pairs = 0
        self._split_pairs = 0

    def _bins_of(self, values: Values) -> Values:
        bins = np.empty(len(values), np.uint8)
        _find_bins(values, self._edges, bins)
        return bins

    def _levels_of(self, values: Values) -> tuple[Values, Values]:
        distinct, places = np.unique(values, return_inverse=True)
        under, through = lower_levels(self._law, distinct)
        return under[places], through[places]

    def see(self, least: Values, most: Values, seed: list[int]) -> None:
        """Count cells whose draws lie from `least` to `most`. Exact ones pass one array twice."""
        bins = self._bins_of(least)
        if most is not least:
            # A cell that lost digits may span an edge. It falls on each side with the chance that
            # the law gives, which leaves the counts exactly multinomial.
            last = self._bins_of(most)
            torn = np.flatnonzero(bins != last)
            if len(torn):
                under, _ = self._levels_of(least[torn])
                _, through = self._levels_of(most[torn])
                levels = under + np.random.default_rng(seed).random(len(torn)) * (through - under)
                bins[torn] = self._levels.searchsorted(levels).clip(bins[torn], last[torn])
        counts = np.zeros_like(self._counts)
        split = _count(bins, self._middle, counts)
        with self._lock:
            self._counts += counts
            self._pairs += len(bins) // 2
            self._split_pairs += split

    def chi_square(self) -> Measurement:
        return pearson(self._counts, self._shares)

    def neighbours(self) -> Measurement:
        """Test the split pairs. They do not overlap, so are binomial. Sorted rows have few."""
        if not self._pairs:
            raise NotApplicable("no row group has two values")
        below = float(self._levels[self._middle])
        chance = 2 * below * (1 - below)
        return Measurement(
            self._split_pairs / self._pairs,
            binomial_p(self._split_pairs, self._pairs, chance),
            note=f"{chance:.4g} expected",
        )


class _DrawTests:
    """The tests of so many independent cells of a column: of their draws, and of their nulls."""

    def __init__(self, spec: Spec, place: int, rows: int) -> None:
        self._draws = ColumnDraws(spec, spec.with_columns[place])
        self._n = rows
        self._seed = [spec.seed, place]
        self._lock = threading.Lock()
        self._nulls = 0
        # These are the bounds on the least draw, and those on the greatest.
        self._ends: list[Values] = []
        self._bins: _BinCounts | Exception = NotApplicable("there are no values")
        self._point_masses: PointMassCounts | None = None
        self.tests: dict[str, Callable[[], Measurement]] = {}
        column = self._draws.column
        if law := column.sampler.law:
            expected = round(rows * (1 - (column.null_share or 0)))
            try:
                if expected:
                    self._bins = _BinCounts(law, expected)
            except (NotApplicable, Unsamplable) as reason:
                self._bins = reason
            self.tests = {
                "chi_square": lambda: self._counted().chi_square(),
                "neighbours": lambda: self._counted().neighbours(),
                "minimum": partial(self._extreme, law, upper=False),
                "maximum": partial(self._extreme, law, upper=True),
            }
            if len(law.point_masses.values):
                self._point_masses = PointMassCounts(law)
                self.tests["point_masses"] = self._point_masses.measure
        if column.null_share is not None:
            self.tests["null_share"] = partial(self._null_share, column.null_share)

    def see(self, rank: int, cells: pa.Array, keys: pa.Array) -> None:
        with self._lock:
            self._nulls += cells.null_count
        if self._draws.column.sampler.law:
            for at in range(0, len(cells), _CHUNK):
                rows = slice(at, at + _CHUNK)
                least, most = self._draws.narrowed(rank + at, cells[rows], keys[rows])
                self._see_draws(rank + at, least, most)

    def _see_draws(self, rank: int, least: Values, most: Values) -> None:
        if not len(least):
            return
        lows = np.array([least.min()])
        highs = np.array([least.max()])
        if most is not least:
            lows = np.append(lows, most.min())
            highs = np.append(highs, most.max())
        if not np.isfinite([lows, highs]).all():
            raise DatasetError("it holds a number that is not finite")
        with self._lock:
            if self._ends:
                lows = np.minimum(lows, self._ends[0])
                highs = np.maximum(highs, self._ends[1])
            self._ends = [lows, highs]
        if self._point_masses:
            ascending = np.sort(least)
            self._point_masses.see_ranges(ascending, ascending if most is least else np.sort(most))
        bins = self._bins  # Another thread may put a reason in its place.
        if isinstance(bins, _BinCounts):
            try:
                bins.see(least, most, [*self._seed, rank])
            except Unsamplable as reason:
                self._bins = reason

    def _require_values(self) -> None:
        if not self._ends:
            raise NotApplicable("there are no values")

    def _counted(self) -> _BinCounts:
        self._require_values()
        if isinstance(self._bins, Exception):
            raise self._bins
        return self._bins

    def _extreme(self, law: Law[Any], *, upper: bool) -> Measurement:
        self._require_values()
        lows, highs = self._ends
        bounds = np.sort(highs if upper else lows)
        n = self._n - self._nulls
        return measure_extreme(law, self._draws.form, n, bounds, upper=upper)

    def _null_share(self, share: float) -> Measurement:
        if not self._n:
            raise NotApplicable("there are no rows")
        p = binomial_p(self._nulls, self._n, share)
        return Measurement(self._nulls / self._n, p, note=f"{share:.4g} expected")


@kernel
def _shuffled_within_runs(keys: Values, u: Floats) -> Values:
    """Return the rows' indices, with those of each run in a random order."""
    rows = np.arange(len(keys))
    start = 0
    for i in range(1, len(keys)):
        if keys[i] != keys[i - 1]:
            start = i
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
    table = JobRanks.whole(spec)

    def run_at(row: int) -> range:
        run = table.flip_span(runs.holding(table.flip(ranks[row])))
        start = run.start - ranks.start
        return range(start, start + len(run))

    if not ranks:
        return range(0), range(0)
    first = run_at(0)
    last = run_at(-1)
    start = first.stop if first.start < 0 else 0
    stop = last.start if last.stop > len(ranks) else last.stop
    whole = range(start, stop)
    if not whole:
        return whole, whole
    middle = run_at(whole[len(whole) // 2])
    return whole, range(start, middle.stop if middle.stop < whole.stop else middle.start)


class _SortedTests:
    """The tests of a column that is sorted within each run of equal keys, at some ranks of a table.

    Whole runs hold independent draws, in another order. So the tests of any other column serve, on
    any set of whole runs that the keys alone have picked. `tests_for` makes those of so many rows.
    """

    def __init__(self, spec: Spec, ranks: range, tests_for: Callable[[int], _ColumnTests]) -> None:
        whole, early = _whole_runs(spec, ranks)
        self._seed = spec.seed
        self._has_shuffled = False
        self._shuffled = tests_for(len(whole))
        every = tests_for(len(whole))
        half = tests_for(len(early))
        self._spans = [(whole, every), (early, half)]
        self.tests = every.tests | {
            "neighbours": self._neighbours,
            "first_half": half.tests["chi_square"],
        }
        if not early:
            self.tests["first_half"] = partial(_not_applicable, "there are not two whole runs")
        if ranks and not whole:
            reason = "the slice holds no whole run of equal keys"
            self.tests = dict.fromkeys(self.tests, partial(_not_applicable, reason))

    def see(self, rank: int, cells: pa.Array, keys: pa.Array) -> None:
        for wanted, tests in self._spans:
            rows = slice(max(wanted.start - rank, 0), max(wanted.stop - rank, 0))
            tests.see(rank + rows.start, cells[rows], keys[rows])
        inner = without_outer_runs(to_numpy(keys))
        cells = cells[inner]
        keys = keys[inner]
        if len(cells):
            u = np.random.default_rng([self._seed, rank]).random(len(cells))
            order = _shuffled_within_runs(to_numpy(keys), u)
            self._shuffled.see(rank + inner.start, picked_rows(cells, order), keys)
            self._has_shuffled = True

    def _neighbours(self) -> Measurement:
        if not self._has_shuffled:
            raise NotApplicable("no run of equal keys lies inside a row group")
        return self._shuffled.tests["neighbours"]()


def _tests_of(spec: Spec, place: int) -> _ColumnTests:
    ranks = job_ranks(spec).in_table
    tests_for = partial(_DrawTests, spec, place)
    if spec.with_columns[place].is_sorted:
        return _SortedTests(spec, ranks, tests_for)
    return tests_for(len(ranks))


class ColumnBattery:
    """The tests of all the columns, with no more false alarms than one comparison of the key."""

    def __init__(self, spec: Spec) -> None:
        self._names = [each.name for each in spec.written_columns]
        # The law of an expression is not known, so only its checksum and --regenerate cover it.
        self._columns = {
            column.name: _tests_of(spec, place)
            for place, column in enumerate(spec.with_columns)
            if not column.is_expression
        }
        tests = sum(len(each.tests) for each in self._columns.values())
        self.threshold = THRESHOLD / max(1, _COMPARISONS * tests)

    def see(self, rank: int, batch: pa.RecordBatch) -> None:
        """Take a row group. Threads may call this in any order."""
        for name, column in self._columns.items():
            try:
                column.see(rank, batch.column(name), batch.column(0))
            except DatasetError as error:
                raise BadPart(f"column {quoted(name)}: {error}") from None

    def _result(self, test: Callable[[], Measurement]) -> FitTest:
        try:
            return judge(test(), self.threshold)
        except (NotApplicable, Unsamplable) as reason:
            return FitTest(verdict="not applicable", note=str(reason))

    def results(self) -> dict[str, dict[str, FitTest]]:
        """Return the results by column and by test, once every row has been seen."""
        tests = {name: column.tests for name, column in self._columns.items()}
        return {
            name: {test: self._result(run) for test, run in tests.get(name, {}).items()}
            for name in self._names
        }
