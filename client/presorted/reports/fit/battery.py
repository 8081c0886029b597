"""This module runs the tests of the key over row groups as they are read, and judges them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from presorted.reports.fit.binned import ChiSquare
from presorted.reports.fit.exact import Exact
from presorted.reports.fit.extremes import Extreme
from presorted.reports.fit.gaps import Gaps
from presorted.reports.fit.kolmogorov import KolmogorovSmirnov
from presorted.reports.fit.measurement import KeyTest, NotApplicable
from presorted.reports.fit.verdict import FitTest, judge
from presorted_worker.distributions.checked_law import law_for
from presorted_worker.distributions.families.sequence import Sequence
from presorted_worker.distributions.law import Unsamplable, Values
from presorted_worker.spec.job import Spec


class Battery:
    def __init__(self, spec: Spec) -> None:
        law = law_for(spec.distribution, spec.n)
        self._makers: dict[str, Callable[[], KeyTest]] = {
            "kolmogorov_smirnov": lambda: KolmogorovSmirnov(law, spec.n),
            "chi_square": lambda: ChiSquare(law, spec.n),
            "gaps": lambda: Gaps(law, spec),
            "minimum": lambda: Extreme(law, spec, upper=False),
            "maximum": lambda: Extreme(law, spec, upper=True),
        }
        if isinstance(sequence := law, Sequence):
            self._makers["exact"] = lambda: Exact(sequence)
        self._spec = spec
        self._tests: dict[str, KeyTest] = {}
        self._results: dict[str, FitTest] = {}
        for name, make in self._makers.items():
            with self._applying(name):
                if spec.n == 0:
                    raise NotApplicable("there are no rows")
                if spec.n == law.population:
                    raise NotApplicable("every key is drawn, so nothing is random")
                if not law.random and name != "exact":
                    raise NotApplicable("a sequence is not random")
                self._tests[name] = make()

    @contextmanager
    def _applying(self, name: str) -> Iterator[None]:
        """A test that cannot go on drops out, and does not stop the check of the files."""
        try:
            yield
        except (NotApplicable, Unsamplable) as reason:
            self._results[name] = FitTest(verdict="not applicable", note=str(reason))

    def _running(self) -> list[tuple[str, KeyTest]]:
        return [(name, test) for name, test in self._tests.items() if name not in self._results]

    def see(self, rank: int, values: Values) -> None:
        """Take a row group in the dataset's order. Threads may call this in any order."""
        if self._spec.descending:
            rank, values = self._spec.n - rank - len(values), values[::-1]
        for name, test in self._running():
            with self._applying(name):
                test.see(rank, values)

    def results(self) -> dict[str, FitTest]:
        for name, test in self._running():
            with self._applying(name):
                self._results[name] = judge(test.measure())
        return {name: self._results[name] for name in self._makers}
