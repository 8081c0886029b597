"""The fire times that a schedule is missing, worked out from its record of holes.

`store/holes.lua` keeps the record, as spans of time. Times are Unix seconds.
"""

import json
import math
from collections.abc import Iterable, Mapping

from presorted_worker.queue.schedules.schedule import MAX_RUNS, Schedule
from presorted_worker.queue.schedules.seams import within_window


def spans(fields: Mapping[str, str]) -> list[list[float]]:
    return list(json.loads(fields.get("missing", "[]")))


def missing(schedule: Schedule, fields: Mapping[str, str], now: float) -> list[float]:
    """Return the missing fire times in order: the latest of them, if one backfill cannot take all.

    It leaves out those that `keep` would remove by now, and those whose name has come round again.
    Nor is a run missing if it lies outside the key's window, where it cannot be built.
    """
    holes = spans(fields)
    if not holes:
        return []
    oldest = holes[0][0]
    if schedule.keep:
        oldest = _oldest_wanted(schedule, schedule.keep, fields, now)
    if schedule.overwrite and "latest_done" in fields:
        oldest = max(oldest, float(fields["latest_done"]) - schedule.template.cycle + 1)
    found = _latest(schedule, holes, oldest, min(schedule.keep or MAX_RUNS, MAX_RUNS))
    if found and schedule.is_sliced:
        first, last = within_window(schedule, found[0], found[-1]) or (math.inf, -math.inf)
        found = [fire for fire in found if first <= fire <= last]
    if schedule.keep and "fired" in fields:
        # The clock's last run takes a place too, even before it has pruned.
        places = sorted({*found, float(fields["fired"])})[-schedule.keep :]
        return [fire for fire in found if fire >= places[0]]
    return found


def keeps_from(
    schedule: Schedule, keep: int, fields: Mapping[str, str], kept: Iterable[float]
) -> float:
    """Return the earliest fire time that would be kept if all the missing runs were built."""
    fires = sorted({*kept, *_latest(schedule, spans(fields), -math.inf, keep)})
    return fires[-keep] if len(fires) >= keep else -math.inf


def _oldest_wanted(schedule: Schedule, keep: int, fields: Mapping[str, str], now: float) -> float:
    """Return the time before which a hole is too old for `keep`.

    The latest `keep` fire times always count. After a pause or a backfill of long ago, the
    datasets that are kept reach further back, as far as the last pruning has noted.
    """
    holes = spans(fields)
    after_last_run = float(fields.get("fired", "-inf")) + 1
    # The next fire time is read before the other fields, so a run may have fired since.
    due = max(float(fields.get("due", now)), after_last_run)
    # A schedule removes nothing between its runs, so its holes grow no older.
    end = min(due, now, max(after_last_run, holes[-1][1]))
    by_clock = min(schedule.times.last_of(holes[0][0], end, keep), default=holes[0][0])
    return min(by_clock, float(fields.get("keeps_from", "inf")))


def _latest(schedule: Schedule, holes: list[list[float]], oldest: float, count: int) -> list[float]:
    """Return the last `count` fire times in these holes, from `oldest` on."""
    found: list[float] = []
    for first, end in reversed(holes):
        if end <= oldest or len(found) == count:
            break
        earlier = schedule.times.last_of(max(first, oldest), end, count - len(found))
        found = [*earlier, *found]
    return found
