"""This module finds a daily or weekly cycle in times, which bars of a day or more would hide."""

from typing import Any

import numpy as np

from presorted.reports.probability_ranges import shares_between
from presorted.reports.sorted_values import SortedValues
from presorted_worker.distributions.law import Law
from presorted_worker.spec.instants import DAY

HOUR = DAY // 24

# A change from one hour to the next counts if it is this share of the busiest hour's rate.
_VISIBLE = 0.02


def middle_hours(keys: SortedValues, law: Law[Any], days: int) -> list[int]:
    """Return the edges of the hours in so many UTC days around the median, within the support."""
    start, stop = int(law.support[0]), int(law.support[1]) + 1
    first = min(keys.quantile(0.5) // DAY - (days - 1) // 2, (stop - 1) // DAY + 1 - days)
    first = max(first, start // DAY)
    hours = range(first * DAY, (first + days) * DAY + 1, HOUR)
    return sorted({min(max(hour, start), stop) for hour in hours})


def has_cycle(keys: SortedValues, law: Law[Any], days: int) -> bool:
    """Return whether the hourly rate turns twice or more in those days, whatever the form says."""
    if not law.random or law.step > HOUR:
        return False
    # Hours that hold more points of a grid than others would pass for a cycle.
    edges, phase = middle_hours(keys, law, days), int(law.support[0])
    edges = sorted({edge + (phase - edge) % int(law.step) for edge in edges})
    rates = shares_between(law, edges) / np.diff(edges)
    changes = np.diff(rates)
    rising = changes[np.abs(changes) > _VISIBLE * rates.max()] > 0
    return bool(np.count_nonzero(np.diff(rising)) >= 2)
