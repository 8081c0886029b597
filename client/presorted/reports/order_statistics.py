"""This module picks rows from both tails and the middle, and says where the law would have them.

Through the CDF, the k-th smallest of n draws is Beta(k, n + 1 - k).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from presorted.reports.probability_ranges import lower_levels, quantiles
from presorted.reports.sorted_values import SortedValues
from presorted_worker.dataset.reading.index import Index
from presorted_worker.distributions.law import Law, Values
from presorted_worker.sampling.compiled import Floats

COVERAGE = 0.99  # The band has this chance to hold the row at each rank on its own.
MAX_SCORE = 8.0  # standard deviations

_POINTS = 120  # So many are spread evenly over the log odds, and half as many over the ranks.
_FEW_GROUPS = 32  # So many row groups can all be read.
_FEW_VALUES = 64  # With so few values, the rows up to each can be counted.
_NORMAL = 1e6  # A Beta with both shapes beyond this is normal to the eye.


@dataclass(frozen=True)
class OrderStatistics:
    observed: Values
    expected: Values
    band: tuple[Values, Values]
    tied: bool  # This is true if the rows take only a few values.
    shares: Floats  # Each is the probability below the place of one score.
    # Each says how far the rows are from where they should be, as a standard normal.
    scores: Floats


def _ranks(index: Index) -> list[int]:
    """Return ascending ranks. In the middle of a large dataset, they are those the footers hold."""
    spec, n = index.spec, index.n
    shares = special.expit(np.linspace(-1, 1, _POINTS) * math.log(2 * n))
    shares = np.append(shares, np.linspace(0, 1, _POINTS // 2))
    ranks = {min(int(share * n), n - 1) for share in shares}
    if n > _FEW_GROUPS * spec.rows_per_group:
        middle = range(spec.rows_per_group, n - spec.rows_per_group)
        ranks = {index.group_start(rank) if rank in middle else rank for rank in ranks}
    return sorted(n - 1 - rank if spec.descending else rank for rank in ranks)


def _step_scores(rows: SortedValues, law: Law[Any], values: Values) -> tuple[Floats, Floats]:
    """Score the count of rows up to each value, which is binomial. Among ties a row says little."""
    n, shares = rows.n, law.cdf(values)
    values, shares = values[(shares > 0) & (shares < 1)], shares[(shares > 0) & (shares < 1)]
    counts = np.array([rows.count_below(rows.after(value)) for value in values.tolist()], float)
    this_many = special.betainc(counts, n - counts + 1, shares)
    more = np.where(counts < n, special.betainc(counts + 1, np.maximum(n - counts, 1), shares), 0)
    return shares, special.ndtri((this_many + more) / 2)


def order_statistics(index: Index, rows: SortedValues, law: Law[Any]) -> OrderStatistics:
    n, ranks = rows.n, _ranks(index)
    observed = np.array([rows.smallest(rank) for rank in ranks], law.dtype)
    a = np.array(ranks) + 1.0
    b, mean = n + 1 - a, a / (n + 1)
    deviation, skewed = np.sqrt(mean * (1 - mean) / (n + 2)), np.minimum(a, b) < _NORMAL
    # Unique keys vary less, by the finite-population factor.
    shrink = math.sqrt(max(law.population - n, 1) / law.population) if law.population else 1.0

    def bound(chance: float) -> Values:
        p = mean + deviation * special.ndtri(chance)
        p[skewed] = special.betaincinv(a[skewed], b[skewed], chance)
        return quantiles(law, np.sort(np.minimum(mean + shrink * (p - mean), 1 - 2**-53)))

    # A value that stands for a range of probability is scored at the point nearest the median.
    median = (a - 1 / 3) / (n + 1 / 3)
    level = mean + (np.clip(median, *lower_levels(law, observed)) - mean) / shrink
    scores = (level - mean) / deviation
    scores[skewed] = special.ndtri(special.betainc(a[skewed], b[skewed], level[skewed].clip(0, 1)))
    shares, distinct = mean, np.unique(observed)
    tied = law.discrete and len(distinct) <= min(_FEW_VALUES, len(observed) // 2)
    if tied:
        shares, scores = _step_scores(rows, law, distinct)
    return OrderStatistics(
        tied=tied,
        shares=shares,
        observed=observed,
        expected=quantiles(law, median),
        band=(bound((1 - COVERAGE) / 2), bound((1 + COVERAGE) / 2)),
        scores=scores.clip(-MAX_SCORE, MAX_SCORE),
    )
