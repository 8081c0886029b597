"""The adding and replacing of schedules, any number of them in one step."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from presorted_worker.queue.large_specs import Texts
from presorted_worker.queue.schedules import holes, seams
from presorted_worker.queue.schedules.firing import plan_firing
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.schedules.status import ScheduleStatus, statuses
from presorted_worker.queue.schedules.warnings import (
    change_warnings,
    move_warnings,
    require_distinct_outputs,
    schedule_warnings,
    shared_output_warnings,
)
from presorted_worker.queue.states import State
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.schedules import Entry
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import format_seconds

TryOut = Callable[[Spec], object]  # raises `InputError` for a job that would be refused

log = logging.getLogger("presorted")


@dataclass(frozen=True)
class Addition:
    schedule: Schedule
    seed_drawn: bool  # no seed was asked for, so the recorded one takes its place


def refusals(
    store: Store, additions: Sequence[Addition], *, replace: bool, try_out: TryOut
) -> list[str | None]:
    """Return why each schedule would be refused now, or None if it would not."""
    stored = store.schedules.read()
    now = store.now()
    found: list[str | None] = []
    for each, repeated in zip(additions, _repetitions(additions), strict=True):
        try:
            _checked(store, each, stored.get(each.schedule.name, {}), now, replace, try_out)
            found.append(repeated)
        except InputError as error:
            found.append(str(error))
    return found


def add(
    store: Store, additions: Sequence[Addition], *, replace: bool, try_out: TryOut
) -> list[ScheduleStatus]:
    """Store all of these schedules or none, and return the status of each.

    One that is stored already stays as it is. A different one of the same name needs `replace`.
    """
    for repeated in _repetitions(additions):
        if repeated:
            raise InputError(repeated)
    names = [each.schedule.name for each in additions]
    while True:  # Another round follows only if a worker or a client changed one meanwhile.
        stored = store.schedules.read()
        now = store.now()
        before = [stored.get(name, {}) for name in names]
        schedules = [
            _checked(store, each, fields, now, replace, try_out)
            for each, fields in zip(additions, before, strict=True)
        ]
        pairs = list(zip(schedules, before, strict=True))
        changes = [(new, fields) for new, fields in pairs if new != _readable(store, fields)]
        if any(_fire_first(store, new, fields, now) for new, fields in changes):
            continue
        if store.schedules.put([_entry(store, new, fields, now) for new, fields in changes]):
            break
    untouched = [fields for name, fields in stored.items() if name not in names]
    others = [each for fields in untouched if (each := _outline(store, fields))]
    for new, fields in pairs:
        prefix = f"{new.name}: " if len(names) > 1 else ""
        for warning in _warnings(store, new, fields, others, now):
            log.warning("%s%s", prefix, warning)
        others.append(new)
    found = {status.name: status for status in statuses(store, names)}
    return [found[name] for name in names]


def _warnings(
    store: Store, new: Schedule, fields: Mapping[str, str], others: Sequence[Schedule], now: float
) -> list[str]:
    """Return the warnings about a schedule that has just been stored in place of `fields`."""
    warnings = [*schedule_warnings(new, now), *shared_output_warnings(new, others, now)]
    old = _readable(store, fields)
    if old and old != new and "fired" in fields:
        runs = _earlier_runs(store, old, new, fields)
        warnings += move_warnings(old, new, runs)
        warnings += change_warnings(old, new, runs)
        with suppress(InputError):  # A run on either side may have no valid job.
            warnings += _predict_seam(store, old, new, fields, runs[0], now)
    return warnings


def _repetitions(additions: Sequence[Addition]) -> list[str | None]:
    """Return for each addition the refusal of its name, if another has that name too."""
    names = [each.schedule.name for each in additions]
    counts = Counter(names)
    return [f"several schedules are named {name}" if counts[name] > 1 else None for name in names]


def _readable(store: Store, fields: Mapping[str, str]) -> Schedule | None:
    with suppress(InputError):
        return Schedule.from_json(fields.get("record", ""), store.texts.read)
    return None


def _outline(store: Store, fields: Mapping[str, str]) -> Schedule | None:
    with suppress(InputError):
        return Schedule.from_json(fields.get("record", ""), store.texts.read, outline=True)
    return None


def _checked(
    store: Store,
    addition: Addition,
    fields: Mapping[str, str],
    now: float,
    may_replace: bool,
    try_out: TryOut,
) -> Schedule:
    """Return the schedule with the seed that it will have, or raise why it is refused."""
    schedule = addition.schedule
    old = _outline(store, fields)
    if addition.seed_drawn and old:
        schedule = schedule.with_seed(old.spec.seed)
    elif addition.seed_drawn and schedule.keep:
        schedule = schedule.with_lasting_seed()
    if schedule == _readable(store, fields):
        return schedule
    if fields and not may_replace:
        raise InputError(
            f"a different schedule is named {schedule.name}; give --replace to change it"
        )
    if warning := schedule.times.step_warning:
        raise InputError(warning)
    if schedule.zone_warning and schedule.timezone in schedule.window_zones:
        raise InputError(f"a moving window needs one set of rules, but {schedule.zone_warning}")
    require_distinct_outputs(schedule, now)
    first = schedule.run(schedule.times.next_after(now))
    try:
        try_out(first.request.spec)
    except InputError as error:
        raise InputError(f"the run of {format_seconds(first.fire)}: {error}") from None
    return schedule


def _fire_first(store: Store, new: Schedule, fields: Mapping[str, str], now: float) -> bool:
    """Fire a schedule that is due and about to get other times, as a worker would have just done.

    Return whether it was such a one.
    """
    old = _outline(store, fields)
    due = float(fields.get("due", "inf"))
    if old is None or old.times == new.times or due > now:
        return False
    firing = plan_firing(fields["record"], due, now, store.texts.read)
    store.schedules.fire(old.name, fields["record"], due, firing)
    return True


def _counterpart(old: Schedule, new: Schedule, fire: float) -> float | None:
    """Return the new fire time that stands for an old one, in that it would get the same name."""
    moved = replace(old, cron=new.cron, timezone=new.timezone)
    name = old.output(fire)
    near = new.times.next_after(fire - 1), new.times.last_before(fire)
    same = (each for each in near if moved.output(each) == name)
    return min(same, key=lambda each: abs(each - fire), default=None)


def _entry(store: Store, new: Schedule, fields: Mapping[str, str], now: float) -> Entry:
    texts: Texts = {}
    record = new.to_json(texts)
    following = new.times.next_after(now)
    entry = Entry(new.name, record, new.level, new.keep, following, fields, texts=texts)
    old = _outline(store, fields)
    if old is None:
        return entry
    due = float(fields["due"]) if "due" in fields else None
    if old.times == new.times:
        return replace(entry, due=entry.due if due is None else due)
    # Moving a nightly run from 02:30 to 03:00, or back, at 02:45 must leave that night one run.
    if due is not None and not new.overwrite:
        if "fired" in fields and new.output(following) == old.output(float(fields["fired"])):
            following = new.times.next_after(following)
        following = min(following, _counterpart(old, new, due) or following)
    spans = [[_counterpart(old, new, end) or end for end in span] for span in holes.spans(fields)]
    return replace(entry, due=following, missing=spans)


def _earlier_runs(
    store: Store, old: Schedule, new: Schedule, fields: Mapping[str, str]
) -> tuple[float, float]:
    """Return the range of new fire times that stand for the runs which are built and kept."""
    last = float(fields["fired"])
    first = min(float(fields.get("first_done", last)), last)
    kept = sorted(store.schedules.contenders(old.name, old.template.fits))
    if new.keep:
        kept = kept[-new.keep :]
    if kept:
        first = kept[0]
    first = _counterpart(old, new, first) or first
    last = _counterpart(old, new, last) or last
    return first, new.times.next_after(last)


def _predict_seam(
    store: Store, old: Schedule, new: Schedule, fields: Mapping[str, str], first: float, now: float
) -> list[str]:
    """Return a warning if the next run will not join the last one. `first` is the earliest kept.

    A gap is also noted, since the files alone cannot always tell it from that of a pause.
    """
    has_failed = fields.get("result") in (State.FAILED, State.CANCELLED)
    latest = fields.get("latest_done" if has_failed else "fired")
    if not (latest and old.is_sliced and new.is_sliced):
        return []
    last = float(latest)
    built = seams.night_at(old, last)
    if not has_failed:  # An even earlier version may have built it.
        with suppress(InputError):  # Its job's record has expired.
            request = store.jobs.request(fields.get("job", ""))
            built = seams.Night.from_spec(request.out, request.spec)
    following = old.times.next_after(last)
    which = "the next run"
    if following == float(fields.get("due", "nan")):
        following = _entry(store, new, fields, now).due
        if following <= now:
            which += ", which is due at once,"
    else:  # After a pause or a backfill, the seam is where the table goes on.
        near = new.times.next_after(following - 1), new.times.last_before(following)
        nearest = min(near, key=lambda each: abs(each - following))
        following = _counterpart(old, new, following) or nearest
    seam = seams.predict(old, new, built, last, following)
    gap_end = seam.later.low if seam and seam.is_only_gap else None
    store.seams.note_cut(new.name, built.high, gap_end)
    if seam is None:
        return []
    remedy = seams.remedy(new, seam, seams.night_at(new, first).place, seam.later.place)
    return [f"{which} will leave a bad seam {seam}; {remedy}"]
