"""This module adds, pauses, resumes and removes schedules."""

import logging
from collections.abc import Callable

from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.schedules.status import ScheduleStatus, statuses
from presorted_worker.queue.store import Store
from presorted_worker.spec.errors import InputError, unknown
from presorted_worker.spec.instants import format_seconds
from presorted_worker.spec.job import Spec

log = logging.getLogger("presorted")


def add(
    store: Store, schedule: Schedule, *, seed_drawn: bool, try_out: Callable[[Spec], object]
) -> ScheduleStatus:
    """Store a schedule, and return its status.

    Adding the same one again changes nothing; without a seed, it keeps the recorded one.
    `try_out` raises `InputError` for a job that would be refused.
    """
    record = store.schedules.read([schedule.name]).get(schedule.name, {}).get("record")
    if record is None:
        if seed_drawn and schedule.keep:
            schedule = schedule.with_lasting_seed()
        record = _add_new(store, schedule, try_out)
    stored = Schedule.from_json(record)
    if stored != (schedule.with_seed(stored.spec.seed) if seed_drawn else schedule):
        raise InputError(f"a different schedule is named {schedule.name}; remove it first")
    if stored.zone_warning:
        log.warning("%s", stored.zone_warning)
    return _status(store, schedule.name)


def _add_new(store: Store, schedule: Schedule, try_out: Callable[[Spec], object]) -> str:
    if pitfall := schedule.times.pitfall:
        raise InputError(pitfall)
    if schedule.zone_warning and schedule.timezone in schedule.window_zones:
        raise InputError(f"a moving window needs one set of rules, but {schedule.zone_warning}")
    now = store.now()
    schedule.require_distinct_outputs(now)
    first = schedule.run(schedule.times.next_after(now))
    try:
        try_out(first.request.spec)
    except InputError as error:
        raise InputError(f"the run of {format_seconds(first.fire)}: {error}") from None
    return store.schedules.add(
        schedule.name, schedule.to_json(), first.fire, schedule.level, schedule.keep
    )


def _unknown(store: Store, name: str) -> InputError:
    return unknown("schedule", name, store.schedules.read())


def find(store: Store, name: str) -> Schedule:
    for fields in store.schedules.read([name]).values():
        return Schedule.from_json(fields.get("record", ""))
    raise _unknown(store, name)


def _status(store: Store, name: str) -> ScheduleStatus:
    for status in statuses(store, [name]):
        return status
    raise _unknown(store, name)


def pause(store: Store, name: str) -> ScheduleStatus:
    store.schedules.pause(name)
    return _status(store, name)


def resume(store: Store, name: str) -> ScheduleStatus:
    schedule = find(store, name)
    store.schedules.resume(name, schedule.times.next_after(store.now()))
    return _status(store, name)


def remove(store: Store, name: str) -> None:
    if not store.schedules.remove(name):
        raise _unknown(store, name)
