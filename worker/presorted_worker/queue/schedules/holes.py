"""This module turns a schedule's record of holes into the fire times that are missing.

`store/holes.lua` keeps the record, as spans of time. Times are Unix seconds.
"""

import json
from collections.abc import Mapping

from presorted_worker.queue.schedules.schedule import MAX_RUNS, Schedule


def spans(fields: Mapping[str, str]) -> list[list[float]]:
    return list(json.loads(fields.get("missing", "[]")))


def missing(schedule: Schedule, fields: Mapping[str, str], now: float) -> list[float]:
    """Return the missing fire times in order: the latest of them, if one backfill cannot take all.

    It leaves out those that `keep` would remove by now, and those whose name has come round again.
    """
    if not (holes := spans(fields)):
        return []
    oldest = holes[0][0]
    if schedule.keep:
        # The next fire time is read before the other fields, so a run may have fired since.
        due = max(float(fields.get("due", now)), float(fields.get("fired", 0)) + 1)
        # A paused schedule removes nothing, so its holes grow no older.
        end = min(float(fields.get("paused", now)), due, now)
        oldest = min(schedule.times.last_of(oldest, end, schedule.keep), default=oldest)
    if schedule.overwrite and "latest_done" in fields:
        oldest = max(oldest, float(fields["latest_done"]) - schedule.template.cycle + 1)
    found = list[float]()
    for first, end in reversed(holes):
        if end <= oldest or len(found) == MAX_RUNS:
            break
        found[:0] = schedule.times.last_of(max(first, oldest), end, MAX_RUNS - len(found))
    return found
