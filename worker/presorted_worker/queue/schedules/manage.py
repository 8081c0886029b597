"""What a user does to a stored schedule: pause, resume, dismiss its troubles, remove, backfill.

A backfill queues the runs of chosen fire times, as the clock would have.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import islice

from presorted_worker.queue.job_status import Run
from presorted_worker.queue.jobs import QueueFull, Submission
from presorted_worker.queue.schedules import holes
from presorted_worker.queue.schedules.schedule import MAX_RUNS, YEARS, Schedule
from presorted_worker.queue.schedules.seams import own_overlap, sliced_schedule
from presorted_worker.queue.schedules.status import ScheduleStatus, statuses
from presorted_worker.queue.states import Verdict
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.jobs import Admission
from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.job import check_flag
from presorted_worker.spec.times import SECOND, format_seconds, from_microseconds, parse_instant

_MOST_NAMED = 10  # runs that would not be kept, in a message

log = logging.getLogger("presorted")


def _unknown(store: Store, name: str) -> InputError:
    return unknown("schedule", name, store.schedules.read())


def find(store: Store, name: str, *, outline: bool = False) -> Schedule:
    fields = store.schedules.read([name]).get(name)
    if fields is None:
        raise _unknown(store, name)
    return Schedule.from_json(fields.get("record", ""), store.texts.read, outline=outline)


def _status(store: Store, name: str) -> ScheduleStatus:
    found = statuses(store, [name])
    if not found:
        raise _unknown(store, name)
    return found[0]


def pause(store: Store, name: str) -> ScheduleStatus:
    store.schedules.pause(name)
    return _status(store, name)


def resume(store: Store, name: str) -> ScheduleStatus:
    schedule = find(store, name, outline=True)
    store.schedules.resume(name, schedule.times.next_after(store.now()))
    return _status(store, name)


def dismiss(store: Store, name: str) -> ScheduleStatus:
    store.schedules.dismiss(name)
    fields = store.schedules.read([name]).get(name, {})
    if schedule := sliced_schedule(fields.get("record", ""), store.texts.read):
        store.seams.dismiss(name, own_overlap(schedule))
    return _status(store, name)


def remove(store: Store, name: str) -> None:
    if not store.schedules.remove(name):
        raise _unknown(store, name)


def backfill(
    store: Store,
    name: str,
    at: object,
    start: object,
    end: object,
    *,
    missing: bool = False,
    overwrite: bool = False,
) -> list[Submission]:
    """Queue the run of `at`, those from `start` and before `end`, or the `missing` ones.

    If one is bad, queue none.
    """
    choices = [at is not None, start is not None, check_flag(missing, "missing")]
    if sum(choices) != 1 or (start is None) != (end is None):
        raise InputError(
            "give one fire time (--at), or both ends of a range (--from and --to), or --missing"
        )
    schedule = find(store, name)
    if missing:
        fires = _missing(store, schedule)
    elif at is None:
        fires = _range(schedule, start, end)
    else:
        fires = [_fire_time(schedule, at)]
    if not fires:
        return []
    if schedule.keep:
        following = schedule.times.next_after(store.now())
        if fires[-1] > following:
            raise InputError(
                f"{name} keeps only its latest runs, so those after its next one, at "
                f"{format_seconds(following)}, would remove the present ones"
            )
    _require_distinct_outputs(schedule, fires)
    runs = [schedule.run(fire) for fire in fires]
    if check_flag(overwrite, "overwrite"):
        runs = [replace(run, request=replace(run.request, overwrite=True)) for run in runs]
    jobs = [Submission(run.id, run.request) for run in runs]
    _admit(store, jobs, store.schedules.start(runs, dry=True))
    if schedule.keep:
        others = store.schedules.contenders(name, schedule.template.fits)
        _warn_of_removal(runs, schedule.keep, others)
    _admit(store, jobs, store.schedules.start(runs))
    return jobs


def _missing(store: Store, schedule: Schedule) -> list[float]:
    """Return the missing fire times that have a valid job, and the latest for each output."""
    fields = store.schedules.read([schedule.name]).get(schedule.name, {})
    fires = holes.missing(schedule, fields, store.now())
    latest: dict[str, float] = {}
    errors = []
    for fire in fires:
        try:
            latest[schedule.run(fire).request.out] = fire
        except InputError as error:
            errors.append(f"{error}; `presorted schedule dismiss {schedule.name}` gives it up")
    if errors and not latest:
        raise InputError(errors[0])
    if errors:
        log.warning("%d of the missing runs cannot be built, such as %s", len(errors), errors[0])
    if len(fires) == MAX_RUNS:
        log.warning("these are the latest %d missing runs; repeat this when they end", MAX_RUNS)
    return sorted(latest.values())


def _seconds(schedule: Schedule, time: object, name: str) -> float:
    text = time.isoformat() if isinstance(time, date) else str(time)
    instant = parse_instant(text, name, schedule.times.zone)
    if from_microseconds(instant).year not in YEARS:
        raise InputError(f"{name} must lie in the years {YEARS[0]} to {YEARS[-1]}")
    return instant / SECOND


def _nearest(schedule: Schedule, time: float) -> str:
    before = schedule.times.last_before(time)
    after = schedule.times.next_after(time - 1)
    return f"the nearest fire times are {format_seconds(before)} and {format_seconds(after)}"


def _fire_time(schedule: Schedule, at: object) -> float:
    time = _seconds(schedule, at, "the fire time")
    if schedule.times.next_after(time - 1) != time:
        raise InputError(
            f"{schedule.name} does not fire at {format_seconds(time)}; {_nearest(schedule, time)}"
        )
    return time


def _range(schedule: Schedule, start: object, end: object) -> list[float]:
    first = _seconds(schedule, start, "the start")
    last = _seconds(schedule, end, "the end")
    words = f"from {format_seconds(first)} to {format_seconds(last)}"
    if first >= last:
        raise InputError(f"the range {words} is empty; its end is excluded")
    fires = list(islice(schedule.times.between(first, last), MAX_RUNS + 1))
    if not fires:
        raise InputError(f"{schedule.name} does not fire {words}; {_nearest(schedule, first)}")
    if len(fires) > MAX_RUNS:
        raise InputError(
            f"{schedule.name} fires over {MAX_RUNS:,} times {words}, the limit for one backfill; "
            f"end this one at {format_seconds(fires[-1])}"
        )
    return fires


def _require_distinct_outputs(schedule: Schedule, fires: Sequence[float]) -> None:
    first: dict[str, float] = {}
    for fire in fires:
        out = schedule.output(fire)
        other = first.setdefault(out, fire)
        if other != fire:
            raise InputError(
                f"the runs of {format_seconds(other)} and {format_seconds(fire)} would "
                f"both write {quoted(out)}; choose one with --at"
            )


def _admit(store: Store, jobs: Sequence[Submission], admissions: Sequence[Admission]) -> None:
    """Give each job the id under which it was admitted, or raise why one was not."""
    for taken, (job, admission) in enumerate(zip(jobs, admissions, strict=False)):
        if admission.verdict is Verdict.FULL:
            raise QueueFull(store.broker, jobs, taken)
        if admission.verdict in (Verdict.TAKEN, Verdict.PUBLISHING):
            raise InputError(
                f"{job.request.out} is in use by job {admission.job}; wait for it, or cancel it"
            )
        job.id = admission.job


def _warn_of_removal(runs: Sequence[Run], keep: int, others: Sequence[float]) -> None:
    latest = set(sorted({*others, *(run.fire for run in runs)})[-keep:])
    names = [run.request.out for run in runs if run.fire not in latest]
    if names:
        listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{names[0]} to {names[-1]}"
        log.warning(
            "%s keeps only its latest %d, so %d of these runs will not be kept: %s",
            runs[0].schedule,
            keep,
            len(names),
            listed,
        )
