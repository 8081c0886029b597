"""Tests that count rows: in bins, at point masses, and beyond the least or the greatest."""

import math
import threading
from typing import Any

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats, Values
from presorted_worker.checking.fit.verdict import Measurement, NotApplicable
from presorted_worker.checking.probability_ranges import (
    lower_levels,
    quantiles,
    rounding_errors,
    upper_levels,
)
from presorted_worker.distributions.law import Law
from presorted_worker.spec.distribution import Distribution

_EQUAL_WIDTHS = 50  # So many bins lie between the 1st and the 99th percentile.
_EQUAL_SHARES = 16  # Further cuts serve laws that put most rows in a few of those bins.
_MIN_EXPECTED = 50  # rows in a bin
_MAX_ROUNDING = 0.1  # Rounding may move a bin's count by this share of its standard deviation.
_FAR = 1e-4  # Pearson's approximation is trusted alone down to this p-value.
_MASS_SLACK = 1e-12  # The share of a point mass may be off by this much of itself.
_SCIPY_NOISE = 1e-15  # Some families take a tail as 1 minus the rest.
_SHARP = 0.01  # The test of an extreme is conservative if more rows are expected on its value.


def binomial_tails(count: int, trials: int, least: float, most: float) -> tuple[float, float]:
    """Return the most that P(N >= count) and P(N <= count) can be, for a chance in this range."""
    at_least = special.betainc(count, trials - count + 1, most) if count else 1.0
    at_most = special.betaincc(count + 1, trials - count, least) if count < trials else 1.0
    return float(at_least), float(at_most)


def binomial_p(count: int, trials: int, chance: float) -> float:
    """Return a two-sided p-value. It is exact, so it holds however far out the threshold lies."""
    return min(1.0, 2 * min(binomial_tails(count, trials, chance, chance)))


def _candidate_edges(law: Law[Any], n: int) -> Values:
    low, high = quantiles(law, np.array([0.01, 0.99])).tolist()
    steps = range(_EQUAL_WIDTHS + 1)
    if law.dtype.kind == "f":
        even = [low * (1 - k / _EQUAL_WIDTHS) + high * (k / _EQUAL_WIDTHS) for k in steps]
    else:
        even = [low + (high - low) * k // _EQUAL_WIDTHS for k in steps]
    tails = 10.0 ** -np.arange(3, math.log10(n))
    shares = np.concatenate([tails[::-1], np.arange(1, _EQUAL_SHARES) / _EQUAL_SHARES, 1 - tails])
    cuts = quantiles(law, shares)
    if law.dtype.kind != "f":  # A rare value below a common one needs a cut under the common one.
        cuts = np.append(cuts, cuts[cuts > law.support[0]] - 1)
    elif law.discrete:
        cuts = np.append(cuts, np.nextafter(cuts, -np.inf))
    return np.unique(np.append(np.array(even, law.dtype), cuts))


def choose_bins(law: Law[Any], n: int) -> tuple[Values, Floats]:
    """Return the last value of each bin but the top one, and the probability of each bin."""
    edges = _candidate_edges(law, n)
    _, through = lower_levels(law, edges)
    # Among dense unique keys, it is the count of those left out that is small.
    least = _MIN_EXPECTED / (min(n, law.population - n) if law.population else n)
    # The bins on both sides of an edge need this much probability, for rounding to matter little.
    needed = np.maximum(least, n * (rounding_errors(law, edges) / _MAX_ROUNDING) ** 2)
    kept = []
    level = 0.0
    needed_above = least
    for index, (edge_level, need) in enumerate(zip(through, needed, strict=True)):
        if edge_level - level >= max(need, needed_above) and 1 - edge_level >= need:
            kept.append(index)
            level = edge_level
            needed_above = need
    if not kept:
        if np.any((through >= least) & (1 - through >= least)):
            raise NotApplicable("rounding blurs the edge of every bin")
        raise NotApplicable(f"there are no two bins that each expect {_MIN_EXPECTED} rows")
    return edges[kept], np.diff(through[kept], prepend=0.0, append=1.0)


def _likelihood_ratio(excess: Floats, expected: Floats) -> float:
    terms = special.xlog1py(expected + excess, np.maximum(excess / expected, 1e-15 - 1)) - excess
    return 2 * float(terms.sum())


def pearson(counts: Values, shares: Floats, population: int | None = None) -> Measurement:
    """Compare the count in each bin with its share. Unique keys are drawn from a `population`."""
    n = int(counts.sum())
    freedom = len(counts) - 1
    expected = n * shares
    excess = counts - expected
    variance = expected * ((population - n) / (population - 1) if population else 1.0)
    statistic = float((excess**2 / variance).sum())
    worse = float(special.chdtrc(freedom, statistic))
    if worse < _FAR:  # The counts are skewed, which the likelihood ratio allows for.
        ratio = _likelihood_ratio(excess, expected)
        if population:
            ratio += _likelihood_ratio(-excess, float(population - n) * shares)
        worse = max(worse, float(special.chdtrc(freedom, max(ratio, 0.0))))
    # Counts are whole, so a perfect match has a chance of its own: allow half a row a bin.
    better = float(special.chdtr(freedom, ((np.abs(excess) + 0.5) ** 2 / variance).sum()))
    return Measurement(statistic, worse, better, f"{freedom + 1} bins")


class ChiSquare:
    """Pearson's test of the rows in each bin against the number that the law expects."""

    def __init__(self, law: Law[Any], n: int) -> None:
        self._n = n
        self._population = law.population
        self._edges, self._shares = choose_bins(law, n)
        self._through = np.zeros(len(self._edges), np.int64)  # the rows up to each edge
        self._lock = threading.Lock()

    def see(self, rank: int, values: Values) -> None:
        # searchsorted would copy rows that are reversed, so it gets only the groups with an edge.
        through = np.where(self._edges >= values[-1], len(values), 0)
        inside = (self._edges >= values[0]) & (self._edges < values[-1])
        if inside.any():
            through[inside] = values.searchsorted(self._edges[inside], "right")
        with self._lock:
            self._through += through

    def measure(self) -> Measurement:
        counts = np.diff(self._through, prepend=0, append=self._n)
        return pearson(counts, self._shares, self._population)


class PointMassCounts:
    """The test of whether each point mass has its share of the rows, at exactly its value.

    The other tests see only on which side of a few edges a row lies, so rows that miss a light
    mass, or that fall into the gap beside one, move no other statistic. Too many rows at a value do
    show there. The statistic is the count at the emptiest mass.
    """

    def __init__(self, law: Law[Any]) -> None:
        self._values, self._shares = law.point_masses
        self._counts = np.zeros(len(self._values), np.int64)
        self._rows = 0
        self._lock = threading.Lock()

    def see(self, rank: int, values: Values) -> None:
        self.see_ranges(values, values)

    def see_ranges(self, least: Values, most: Values) -> None:
        """Count draws that lie from `least` to `most`, each for every mass that it may be.

        Each array ascends by itself, since the count of ranges that hold a value needs no pairs.
        """
        counts = least.searchsorted(self._values, "right") - most.searchsorted(self._values)
        with self._lock:
            self._counts += counts
            self._rows += len(least)

    def measure(self) -> Measurement:
        counts = self._counts
        rows = self._rows
        if not (rows and len(counts)):
            raise NotApplicable("no row can lie at a point mass")
        shares = self._shares * (1 - _MASS_SLACK)
        this_few = np.where(counts < rows, special.betaincc(counts + 1, rows - counts, shares), 1.0)
        worst = int(this_few.argmin())
        value = float(self._values[worst])
        expected = rows * shares[worst]
        return Measurement(
            int(counts[worst]),
            min(1.0, len(counts) * float(this_few[worst])),
            note=f"{expected:,.1f} rows expected at exactly {value!r}",
        )


def measure_extreme(
    law: Law[Any], form: Distribution, n: int, bounds: Values, *, upper: bool
) -> Measurement:
    """Measure the extreme of n draws, which lies from the first of `bounds` to the last.

    The statistic is the count of rows expected beyond it, which averages 1.
    """

    def log_chance_of_none(share: float) -> float:
        return n * math.log1p(-share) if share < 1 else -math.inf

    outer, inner = upper_levels(law, bounds) if upper else lower_levels(law, bounds)
    beyond = max(0.0, float(outer.min()))
    through = max(0.0, float(inner.max()))
    if not (law.support[0] <= bounds.item(-1) and bounds.item(0) <= law.support[1]):
        return Measurement(n * beyond, 0.0, note="outside the distribution's support")
    noise = _SCIPY_NOISE if form.uses_scipy else 0.0
    this_near = math.exp(log_chance_of_none(beyond))
    this_far = -math.expm1(log_chance_of_none(max(through, noise)))
    note = "conservative: the values are discrete" if n * (through - beyond) > _SHARP else ""
    return Measurement(n * beyond, min(1.0, 2 * this_near, 2 * this_far), note=note)


class Extreme:
    """The test of whether the least or the greatest row is as far out as it should be.

    The probability beyond it is Beta(1, n). A tail cut at a few dozen rows moves no other
    statistic.
    """

    def __init__(self, law: Law[Any], form: Distribution, n: int, *, upper: bool) -> None:
        self._law = law
        self._form = form
        self._n = n
        self._upper = upper
        self._row: Values

    def see(self, rank: int, values: Values) -> None:
        if self._upper and rank + len(values) == self._n:
            self._row = values[-1:].copy()
        elif not self._upper and rank == 0:
            self._row = values[:1].copy()

    def measure(self) -> Measurement:
        return measure_extreme(self._law, self._form, self._n, self._row, upper=self._upper)
