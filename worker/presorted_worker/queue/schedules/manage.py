"""This module pauses, resumes and removes schedules, and dismisses their troubles."""

from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.schedules.seams import own_overlap, sliced_schedule
from presorted_worker.queue.schedules.status import ScheduleStatus, statuses
from presorted_worker.queue.store import Store
from presorted_worker.spec.errors import InputError, unknown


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


def dismiss(store: Store, name: str) -> ScheduleStatus:
    store.schedules.dismiss(name)
    fields = store.schedules.read([name]).get(name, {})
    if schedule := sliced_schedule(fields.get("record", "")):
        store.seams.dismiss(name, own_overlap(schedule))
    return _status(store, name)


def remove(store: Store, name: str) -> None:
    if not store.schedules.remove(name):
        raise _unknown(store, name)
