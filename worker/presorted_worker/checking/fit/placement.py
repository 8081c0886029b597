"""Tests of whether a slice has the place and the width in its table that it should.

The count of a table's rows in a range of keys is binomial, and each test comes down to such counts.
Those of unique keys vary less, so that the tests are conservative for them.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from presorted_worker.array_types import Values
from presorted_worker.checking.fit.counts import binomial_tails
from presorted_worker.checking.fit.verdict import Measurement, NotApplicable
from presorted_worker.checking.probability_ranges import level_range, previous
from presorted_worker.checking.slice_law import NoValues, Restricted
from presorted_worker.distributions.law import Law

_NORMAL = 1e9  # A binomial count with this variance is normal, even six deviations out.


def _chances(count: int, n: int, shares: tuple[float, float]) -> tuple[float, float]:
    """Return the `binomial_tails` of a count among n rows, however large the table is."""
    least, most = shares
    variance = n * least * (1 - most)
    if variance > _NORMAL:
        distances = np.array([n * most - count, count - n * least]) / math.sqrt(variance)
        return float(special.ndtr(distances[0])), float(special.ndtr(distances[1]))
    return binomial_tails(count, n, least, most)


def _chances_through(law: Law[Any], n: int, cut: Values, count: int) -> tuple[float, float]:
    """Return the `_chances` of the rows at or below `cut`, measured from the nearer tail."""
    shares = level_range(law, cut)
    if shares[1] <= 0.5:
        return _chances(count, n, shares)
    at_most, at_least = _chances(n - count, n, level_range(law, cut, upper=True))
    return at_least, at_most


def _two_sided(statistic: float, *chances: float, note: str) -> Measurement:
    return Measurement(statistic, min(1.0, 2 * min(chances)), note=note)


def measure_count(law: Restricted, n: int, rows: int) -> Measurement:
    """Measure the count of the table's n rows that lie between two given keys."""
    note = f"{n * sum(law.mass) / 2:,.1f} rows expected"
    return _two_sided(rows, *_chances(rows, n, law.mass), note=note)


def measure_span(law: Law[Any], n: int, first: float, last: float, rows: int) -> Measurement:
    """Measure the probability from the first to the last of so many consecutive rows.

    It has the law of the probability below row number `rows` - 1 of the table.
    """
    if rows < 2:
        raise NotApplicable("there is only one row")
    widest = Restricted(law, first, last).mass[1]
    inside = strictly_between(law, first, last)
    narrowest = inside.mass[0] if inside else 0.0
    this_narrow = _chances(rows - 1, n, (widest, widest))[0]
    this_wide = _chances(rows - 2, n, (narrowest, narrowest))[1]
    note = f"{n * (narrowest + widest) / 2:,.1f} rows expected"
    if n * (widest - narrowest) > math.sqrt(rows):
        note = "conservative: the values are discrete"
    return _two_sided(rows, this_narrow, this_wide, note=note)


def strictly_between(law: Law[Any], first: float, last: float) -> Restricted | None:
    """Return the law of the values above `first` and below `last`, if there can be any."""
    if law.dtype.kind == "f":
        first = math.nextafter(first, math.inf)
        last = math.nextafter(last, -math.inf)
    else:
        first += 1
        last -= 1
    try:
        return Restricted(law, first, last)
    except NoValues:
        return None


def measure_end(law: Law[Any], n: int, key: float, ties: range, own: range) -> Measurement:
    """Measure the key at one end of a slice of ranks. Its statistic is the share of rows below.

    The slice has the ascending ranks `own` in its table, and the key has those of `ties`. Where
    they reach an end of the slice, more rows with that key may lie beyond it.
    """
    if not law.support[0] <= key <= law.support[1]:
        return Measurement(ties.start / n, 0.0, note="outside the distribution's support")
    cut = np.array([key], law.dtype)
    at_least, at_most = _chances_through(law, n, cut, ties.stop)
    chances = [at_least, at_most] if ties.stop < own.stop else [at_least]
    if key > law.support[0]:
        at_least, at_most = _chances_through(law, n, previous(law, cut), ties.start)
        chances += [at_least, at_most] if ties.start > own.start else [at_most]
    return _two_sided(ties.start / n, *chances, note=f"at rank {ties.start:,} from the least")
