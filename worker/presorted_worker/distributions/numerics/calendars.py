"""The clocks of a zone and the periods of the calendar, for whole arrays of times.

A *wall time* is what a zone's clocks show, held as if it were an instant in UTC. Arrow's own time
zones are never used: they follow the host's rules, which may differ between workers.
"""

from functools import lru_cache

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.spec.times import CALENDAR_STEPS, DAY, YEARS, utc_offsets

THURSDAY = 3  # the first day of 1970, counted from Monday

_HOUR = DAY // 24
_SPAN = 512 * DAY  # A zone's offsets are worked out for one such span at a time.
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


@lru_cache(maxsize=8192)
def _offsets_in_span(zone: str, span: int) -> Values:
    if zone == "UTC":
        return np.array([[span * _SPAN], [0]])
    return np.array(utc_offsets(zone, span * _SPAN, (span + 1) * _SPAN))


def _offsets_around(instants: Values, zone: str) -> Values:
    """Return when each offset begins, and the offsets, in the spans that hold these instants."""
    first = int(instants.min()) // _SPAN
    last = int(instants.max()) // _SPAN
    spans = range(first, last + 1) if last - first < 8 else np.unique(instants // _SPAN).tolist()
    return np.hstack([_offsets_in_span(zone, span) for span in spans])


def offsets_at(instants: Values, zone: str) -> Values:
    """Return the microseconds by which a zone's clocks are ahead of UTC at each instant."""
    starts, offsets = _offsets_around(instants, zone)
    return np.asarray(offsets[starts.searchsorted(instants, "right") - 1])


def _instants_of(walls: Values, zone: str) -> tuple[Values, Values]:
    """Return when each wall time first shows, and when the offset that it has then ends.

    One that the clocks skip takes the offset from before, so it comes no sooner than that end.
    """
    starts, offsets = _offsets_around(np.concatenate([walls - DAY, walls + DAY]), zone)
    changes = starts[1:] + np.maximum(offsets[:-1], offsets[1:])
    places = changes.searchsorted(walls, "right")
    ends = np.append(starts[1:], np.iinfo(np.int64).max)
    return walls - offsets[places], ends[places]


def _month_of(walls: Values) -> Values:
    return walls.astype("M8[us]").astype("M8[M]").astype(np.int64)


def _start_of_month(months: Values) -> Values:
    return months.astype("M8[M]").astype("M8[us]").astype(np.int64)


def _floored(walls: Values, unit: str) -> Values:
    if unit in _MONTHS:
        months = _month_of(walls)
        return _start_of_month(months - months % _MONTHS[unit])
    length = _HOUR if unit == "hour" else CALENDAR_STEPS[unit]
    return np.asarray(walls - (walls + THURSDAY * DAY) % length)


def period_starts(instants: Values, unit: str, zone: str) -> Values:
    """Return the first instant of the hour, day, week, month, quarter or year of each."""
    if zone == "UTC":
        return _floored(instants, unit)
    offsets = offsets_at(instants, zone)
    walls = _floored(instants + offsets, unit)
    firsts: Values = np.minimum(*_instants_of(walls, zone))
    if unit != "hour":
        return firsts
    # An hour that the clocks repeat counts as two.
    latest = walls - offsets
    return np.where(offsets_at(latest, zone) == offsets, latest, firsts)


def _wall_steps(wall: Values, unit: str, steps: Values) -> Values:
    """Add steps to a wall time. A day that a month lacks becomes its last."""
    if unit not in _MONTHS:
        return np.asarray(wall + steps * CALENDAR_STEPS[unit])
    month = _month_of(wall)
    days, time = np.divmod(wall - _start_of_month(month), DAY)
    months = month + steps * _MONTHS[unit]
    last_days = _start_of_month(months + 1) - DAY
    return np.asarray(np.minimum(_start_of_month(months) + days * DAY, last_days) + time)


def most_steps(start: int, unit: str, end: int = YEARS[1]) -> int:
    """Return a count of steps that is sure to lead from `start` to beyond `end`."""
    return (end - start) // CALENDAR_STEPS[unit] + 3


@lru_cache(maxsize=8)
def calendar_grid(start: int, unit: str, zone: str, steps: int) -> Values:
    """Return `start` and the instants of so many steps after it, at its time on the zone's clocks.

    A day that the zone skipped whole is left out. The array is shared, and so read-only.
    """
    first = np.array([start])
    wall = first + offsets_at(first, zone)
    if period_starts(first, "day", zone)[0] == start:  # Its midnight may have been skipped.
        wall = _floored(wall, "day")
    spare = 2  # for skipped days
    later, _ = _instants_of(_wall_steps(wall, unit, np.arange(1, steps + spare + 1)), zone)
    grid: Values = np.unique(np.append(first, later))[: steps + 1]
    grid.setflags(write=False)
    return grid
