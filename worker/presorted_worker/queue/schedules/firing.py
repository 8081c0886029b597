"""The firing of the schedules that are due, which each worker's reconciler does."""

from presorted_worker.queue.job_status import Run
from presorted_worker.queue.large_specs import ReadShared, nothing_shared
from presorted_worker.queue.logs import log
from presorted_worker.queue.schedules.schedule import Schedule, whole_schedule
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.schedules import Firing
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.times import format_seconds

_PUT_OFF_SECONDS = 3600  # for a record that this worker cannot read


def fire_due(store: Store, now: float) -> None:
    for name, fields in store.schedules.due().items():
        record = fields.get("record", "")
        due = float(fields["due"])
        firing = plan_firing(record, due, now, store.texts.read)
        if fired := store.schedules.fire(name, record, due, firing):
            time = format_seconds(firing.time)
            if fired.skip_cause:
                log.warning("schedule %s: %s", name, fired.skip_cause)
            if fired.job:
                log.info("job %s: fired by schedule %s for %s", fired.job, name, time)
            if fired.error:
                log.error("schedule %s: %s", name, fired.error)


def plan_firing(record: str, due: float, now: float, read: ReadShared = nothing_shared) -> Firing:
    """Decide what to do about a schedule that has been due since `due`."""
    try:
        schedule = Schedule.from_json(record, read, outline=True)
        due = schedule.times.meant_by(due)
        if due > now:
            return Firing(due, following=due, run=None)
        time = schedule.times.latest(due, now)
        following = schedule.times.next_after(now)
    except InputError as error:
        return Firing(due, int(now) + _PUT_OFF_SECONDS, str(error))
    try:
        run: Run | str = whole_schedule(record, read).run(time)
    except InputError as error:
        run = str(error)
    if time != due:
        previous = schedule.times.last_before(time)
        if previous >= due:
            return Firing(time, following, run, missed=(due, previous))
    return Firing(time, following, run)
