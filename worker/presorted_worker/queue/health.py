"""The check that the queue does its work, at a cost that does not grow with its jobs."""

from collections import Counter
from collections.abc import Sequence

from presorted_worker.queue.job_status import lane_obstacle
from presorted_worker.queue.schedules.status import (
    ScheduleStatus,
    missing_note,
    seam_notes,
    statuses,
)
from presorted_worker.queue.store import Store
from presorted_worker.spec.errors import plural

_SEAMS_NAMED = 3  # for each schedule


def causes(store: Store, schedules: Sequence[ScheduleStatus] | None = None) -> list[str]:
    """Return one line for each thing that is wrong. Give `schedules` if they are read already."""
    workers = store.workers.alive()
    found = [] if workers else ["no worker is alive"]
    if schedules is None:
        schedules = statuses(store, with_columns=False)
    for each in schedules:
        if each.overdue:
            found.append(f"schedule {each.name} is overdue since {each.next_run}: {each.overdue}")
        if each.trouble:
            found.append(f"schedule {each.name} {each.trouble}")
        if lack := missing_note(each):
            found.append(f"schedule {each.name} {lack}")
        found += [f"schedule {each.name} {note}" for note in seam_notes(each, _SEAMS_NAMED)]
    stranded: Counter[str] = Counter()
    for lane, jobs in store.jobs.ready_by_lane().items():
        if jobs and (obstacle := lane_obstacle(lane, workers)):
            stranded[obstacle] += jobs
    found += [
        f"no worker can take {plural(n, 'waiting job')}: {why}" for why, n in stranded.items()
    ]
    return [" ".join(cause.splitlines()) for cause in found]
