"""The tests of a dataset's key: which of them apply, and their run over its row groups."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.checking.fit.counts import ChiSquare, Extreme, PointMassCounts
from presorted_worker.checking.fit.placement import (
    measure_count,
    measure_end,
    measure_span,
    strictly_between,
)
from presorted_worker.checking.fit.spacing import Gaps, KolmogorovSmirnov
from presorted_worker.checking.fit.verdict import (
    FitTest,
    KeyTest,
    Measurement,
    NotApplicable,
    judge,
)
from presorted_worker.checking.slice_law import Restricted, law_between
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.distributions.families.sequence import Sequence
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.distributions.ranks import job_ranks
from presorted_worker.spec.job import Spec

SAMPLE_TESTS = ("kolmogorov_smirnov", "chi_square", "gaps", "minimum", "maximum")
_UNLIKELY = 1e-3  # A row on a bound is no coincidence if fewer than this are expected there.


class _SequenceMatch:
    """The comparison of every row with a sequence, which has one right value at each rank.

    The statistic is the count of rows that differ.
    """

    def __init__(self, sequence: Sequence, first_rank: int) -> None:
        self._sequence = sequence
        self._first_rank = first_rank
        self._wrong: list[int] = []  # a count for each row group

    def see(self, rank: int, values: Values) -> None:
        expected = self._sequence.at(self._first_rank + rank + np.arange(len(values)))
        self._wrong.append(int(np.count_nonzero(values != expected)))

    def measure(self) -> Measurement:
        if wrong := sum(self._wrong):
            return Measurement(wrong, 0.0, note=f"rows that differ from the sequence: {wrong:,}")
        return Measurement(0, 1.0, note="every row is that of the sequence")


class KeyBattery:
    """The tests of a dataset's key.

    The rows between two keys are a sample of the law within them, whose size is tested too. A slice
    of ranks has no such bounds, so its own first and last key serve: given those, the rows strictly
    between them are such a sample. It needs its `keys` for that, and tests its ends by their ranks.
    """

    def __init__(self, spec: Spec, keys: SortedValues | None = None) -> None:
        self._spec = spec
        self._keys = keys
        self._law = law_for(spec.distribution, spec.n)
        self._ranks = job_ranks(spec)
        # These are the ascending ranks, in the whole table, of its rows and of those to be shown.
        self._own = self._ranks.ascending_span
        self._shown = self._own
        self._tests: dict[str, KeyTest] = {}
        self._results: dict[str, FitTest] = {}
        self._names = list(SAMPLE_TESTS)
        if spec.is_slice:
            self._names.append("count")
        if isinstance(self._law, Sequence):
            self._names.append("exact")
        if len(self._law.point_masses.values):
            self._names.append("point_masses")
        for name in self._names:
            with self._applying(name):
                self._start(name)

    def _start(self, name: str) -> None:
        """Make a test ready for the rows, or judge it at once if it needs none."""
        spec = self._spec
        law = self._law
        if not self._own and not (name == "count" and spec.between and spec.n):
            raise NotApplicable("there are no rows")
        if spec.n == law.population:
            raise NotApplicable("every key is drawn, so nothing is random")
        if isinstance(law, Sequence):
            if name != "exact":
                raise NotApplicable("a sequence is not random")
            self._tests[name] = _SequenceMatch(law, self._own.start)
        elif name == "count" and spec.between:
            inside = self._within_bounds()
            self._results[name] = judge(measure_count(inside, spec.n, len(self._shown)))
        elif name in ("minimum", "maximum", "count") and spec.ranks:
            self._results[name] = judge(self._measure_place(name))
        else:
            self._tests[name] = self._test_of_sample(name)

    def _ends(self) -> list[tuple[float, range]]:
        """Return the least and the greatest key, each with the ascending ranks that hold it."""
        keys = self._keys
        if keys is None:
            raise NotApplicable("the ends of the slice cannot be read")
        first = keys.smallest(0)
        last = keys.smallest(keys.n - 1)
        return [
            (first, self._own[: keys.count_below(keys.after(first))]),
            (last, self._own[keys.count_below(last) :]),
        ]

    def _measure_place(self, name: str) -> Measurement:
        least, greatest = self._ends()
        if name == "count":
            return measure_span(self._law, self._spec.n, least[0], greatest[0], len(self._own))
        key, ties = least if name == "minimum" else greatest
        return measure_end(self._law, self._spec.n, key, ties, self._own)

    def _within_bounds(self) -> Restricted:
        """Return the law between the bounds, and leave out a row that a bound was copied from."""
        inside = law_between(self._spec)
        if self._own and self._keys:
            (first, _), (last, _) = self._ends()
            low, high = inside.support
            shown = self._own
            if self._is_copied(low, first):
                shown = shown[1:]
            if self._is_copied(high, last):
                shown = shown[:-1]
            self._shown = shown
        return inside

    def _is_copied(self, bound: float, key: float) -> bool:
        """Return whether a bound equals a row's key, where that can hardly be by chance."""
        return key == bound and self._spec.n * Restricted(self._law, key, key).mass[1] < _UNLIKELY

    def _within_ends(self) -> Restricted:
        """Return the law between its first and last key, and leave out the rows with those."""
        (first, low_ties), (last, high_ties) = self._ends()
        self._shown = range(low_ties.stop, high_ties.start)
        inside = strictly_between(self._law, first, last) if self._shown else None
        if inside is None:
            raise NotApplicable("no row lies strictly between the first and the last")
        return inside

    def _test_of_sample(self, name: str) -> KeyTest:
        law: Law[Any] = self._law
        if self._spec.is_slice:
            law = self._within_bounds() if self._spec.between else self._within_ends()
            if not law.mass[0]:
                raise NotApplicable("the slice is too thin for the precision of the law's CDF")
        n = len(self._shown)
        if not n:
            raise NotApplicable("no row lies strictly between the bounds")
        if n == law.population:
            raise NotApplicable("every key in the slice's range is drawn")
        if name == "kolmogorov_smirnov":
            return KolmogorovSmirnov(law, n)
        if name == "chi_square":
            return ChiSquare(law, n)
        if name == "point_masses":
            return PointMassCounts(law)
        if name == "gaps":
            return Gaps(law, self._spec, self._shown)
        return Extreme(law, self._spec.distribution, n, upper=name == "maximum")

    @contextmanager
    def _applying(self, name: str) -> Iterator[None]:
        """Drop a test that cannot go on, so that it does not stop the check of the files."""
        try:
            yield
        except (NotApplicable, Unsamplable) as reason:
            self._results[name] = FitTest(verdict="not applicable", note=str(reason))

    def _running(self) -> list[tuple[str, KeyTest]]:
        return [(name, test) for name, test in self._tests.items() if name not in self._results]

    def see(self, rank: int, values: Values) -> None:
        """Take a row group in the dataset's order. Threads may call this in any order."""
        rank = self._ranks.flip_span(range(rank, rank + len(values))).start
        if self._ranks.descending:
            values = values[::-1]
        rank += self._own.start - self._shown.start
        values = values[max(-rank, 0) : max(len(self._shown) - rank, 0)]
        rank = max(rank, 0)
        if not len(values):
            return
        for name, test in self._running():
            with self._applying(name):
                test.see(rank, values)

    def results(self) -> dict[str, FitTest]:
        """Return each test's result by its name, once every row has been seen."""
        for name, test in self._running():
            with self._applying(name):
                self._results[name] = judge(test.measure())
        return {name: self._results[name] for name in self._names}
