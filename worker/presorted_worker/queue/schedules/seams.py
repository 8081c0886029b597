"""What a sliced schedule makes of a seam: whether a gap was chosen, and what mends the rest.

Only bounds and names are compared here, so the light client can do it too. Keys are microseconds,
and fire times are Unix seconds.
"""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice, pairwise
from typing import NamedTuple

from presorted_worker.queue.large_specs import ReadShared
from presorted_worker.queue.schedules.schedule import MAX_RUNS, Schedule
from presorted_worker.queue.store.seams import BadSeams, Place
from presorted_worker.spec.codec import fingerprint
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Spec
from presorted_worker.spec.rates import stated_window
from presorted_worker.spec.slices import describe_bounds, stored_bounds
from presorted_worker.spec.times import SECOND, format_instant, format_seconds

MAX_SEAMS = 100  # in a status
OUTSIDE = "the runs that lie outside the key's window"
_NEAR = 3  # So many fire times are tried on each side of an estimate.
_RUNS_COMPARED = 8  # for an overlap among a schedule's own runs


class Night(NamedTuple):
    """The dataset of one run, built or still to come."""

    out: str
    low: float
    high: float
    job: str  # its spec's fingerprint

    @classmethod
    def from_spec(cls, out: str, spec: Spec) -> "Night":
        low, high = stored_bounds(spec.between or (None, None))
        return cls(out, low, high, fingerprint(spec))

    @property
    def place(self) -> Place:
        return Place(self.out, self.low)


@dataclass(frozen=True)
class Seam:
    """Two nights that do not join, and why."""

    earlier: Night
    later: Night
    reason: str
    is_only_gap: bool

    def __str__(self) -> str:
        return f"between {self.earlier.out} and {self.later.out}: {self.reason}"

    def to_json(self) -> str:
        return json.dumps([self.earlier, self.later, self.reason, self.is_only_gap])

    @classmethod
    def from_json(cls, text: str) -> "Seam":
        earlier, later, reason, is_only_gap = json.loads(text)
        return cls(Night(*earlier), Night(*later), reason, is_only_gap)


@lru_cache(maxsize=1024)  # Workers go through all the records every few seconds.
def sliced_schedule(record: str, read: ReadShared) -> Schedule | None:
    """Return the outline of a record's schedule, if it is readable and its runs have seams."""
    with suppress(InputError):
        schedule = Schedule.from_json(record, read, outline=True)
        return schedule if schedule.is_sliced else None
    return None


@lru_cache(maxsize=256)
def night_at(schedule: Schedule, fire: float) -> Night:
    """Return the night of a fire time. Raise `InputError` if that has no valid job."""
    request = schedule.run(fire).request
    return Night.from_spec(request.out, request.spec)


def _fires_near(schedule: Schedule, key: float) -> list[float]:
    """Return the fire times, in order, whose slices begin nearest to a key."""
    if not math.isfinite(key):
        return []
    times = schedule.times
    with suppress(InputError, ValueError, OverflowError, OSError):  # The key may be no time.
        fire = times.next_after(key / SECOND)
        low = night_at(schedule, fire).low
        if math.isfinite(low):
            fire += (key - low) / SECOND
        for _ in range(_NEAR):
            fire = times.last_before(fire)
        return list(islice(times.fires(fire - 1), 2 * _NEAR + 1))
    return []


def _fire_named(schedule: Schedule, night: Place) -> float | None:
    """Return the fire time whose run would replace a night, if the schedule gives its name."""
    span = schedule.span(night.out) if schedule.template.is_dated else None
    near = _fires_near(schedule, night.low)
    nearest_first = sorted(near, key=lambda fire: abs(fire - near[len(near) // 2]))
    fires = chain(nearest_first, schedule.times.between(*span) if span else ())
    return next((fire for fire in fires if schedule.output(fire) == night.out), None)


def _fire_that_built(schedule: Schedule, night: Night) -> float | None:
    """Return the fire time that gives both the name and the bounds of a night, if one does."""
    for fire in _fires_near(schedule, night.low):
        with suppress(InputError):
            if schedule.output(fire) != night.out:
                continue
            own = night_at(schedule, fire)
            if own.place == night.place and own.high == night.high:
                return fire
    return None


def _nights_near(schedule: Schedule, key: float) -> dict[float, Night]:
    """Return the nights that begin nearest to a key, by fire time."""
    found: dict[float, Night] = {}
    for fire in _fires_near(schedule, key):
        with suppress(InputError):
            found[fire] = night_at(schedule, fire)
    return found


def is_from_a_change(versions: Sequence[Schedule], earlier: Night, later: Night) -> bool:
    """Say whether a change of the schedule left the gap between two nights, and not its user.

    A gap of a pause, a cron or a partial backfill lies between two runs of one version, or has
    room for the runs that it lacks. In that of a change, the run beside one night does not fit:
    it would take the other's name, or some of its keys. `versions` has the latest first.
    """
    beside: list[Night] = []
    for version in versions:
        first = _fire_that_built(version, earlier)
        second = _fire_that_built(version, later)
        if first is None and second is None:
            continue
        if None not in (first, second) or _lacks_a_night(version, earlier, later):
            return False
        with suppress(InputError):
            if first is not None:
                beside.append(night_at(version, version.times.next_after(first)))
            if second is not None:
                beside.append(night_at(version, version.times.last_before(second)))
    if not beside:
        return _would_join(versions[0], earlier, later)
    names = {earlier.out, later.out}
    return any(
        each.out in names or each.low < earlier.high or each.high > later.low
        for each in beside
        if each.low < later.low and each.high > earlier.high
    )


def _lacks_a_night(schedule: Schedule, earlier: Night, later: Night) -> bool:
    """Say whether a schedule gives the names of both nights, and another between them."""
    first = _fire_named(schedule, earlier.place)
    second = _fire_named(schedule, later.place)
    if first is None or second is None:
        return False
    following = schedule.times.next_after(first)
    return following < second and schedule.output(following) not in (earlier.out, later.out)


def _would_join(schedule: Schedule, earlier: Night, later: Night) -> bool:
    """Say whether two runs in a row have the names of these nights, and leave no gap."""
    runs = pairwise(_nights_near(schedule, later.low).values())
    return any((a.out, b.out) == (earlier.out, later.out) and a.high >= b.low for a, b in runs)


def own_overlap(schedule: Schedule) -> str | None:
    """Return what makes a schedule's own runs overlap, as those of a rolling window do, or None."""
    if not schedule.is_sliced:
        return None
    some_time = 1_700_000_000  # A fixed one, so that all who ask agree.
    with suppress(InputError):
        fires = islice(schedule.times.fires(some_time), _RUNS_COMPARED)
        nights = [night_at(schedule, fire) for fire in fires]
        if any(a.out != b.out and b.low < a.high for a, b in pairwise(nights)):
            return json.dumps([schedule.cron, schedule.timezone, schedule.spec.between])
    return None


def share_a_folder(first: Schedule, second: Schedule) -> bool:
    """Say whether readers would take the runs of both for one table."""
    ours, theirs = first.template, second.template
    if ours.segments == theirs.segments:
        return True
    is_as_deep = len(ours.segments) == len(theirs.segments)
    return is_as_deep and ours.folder == theirs.folder != ""


def descriptions(schedule: Schedule, found: BadSeams) -> Iterator[str]:
    """Yield each bad seam in words, with the command that mends it."""
    seams = sorted(map(Seam.from_json, found.seams), key=lambda each: each.later.low)
    # The seams cut the table into stretches of nights that join.
    starts = [found.first, *(each.later.place for each in seams)]
    ends = [*(each.earlier.place for each in seams), found.last]
    dismiss = f"`presorted schedule dismiss {schedule.name}` accepts it"
    for seam, first, last in zip(seams, starts, ends[1:], strict=False):
        yield f"{seam}; {remedy(schedule, seam, first, last)}, or {dismiss}"


@lru_cache(maxsize=4 * MAX_SEAMS)  # The status page asks again every few seconds.
def remedy(schedule: Schedule, seam: Seam, first: Place, last: Place) -> str:
    """Say what mends a seam. The nights from `first` up to it join, as do those on to `last`."""
    fires = _fires_that_fill(schedule, seam) if seam.is_only_gap else None
    if fires and within_window(schedule, *fires) == fires:
        return f"{_backfill_command(schedule, *fires)} fills it"
    stale = [each for each in (seam.earlier, seam.later) if not _is_current(schedule, each)]
    if not stale:
        return "its own runs do that, so give another --between or --cron with --replace"
    earliest = first if seam.earlier in stale else seam.later.place
    latest = last if seam.later in stale else seam.earlier.place
    start = _fire_for(schedule, earliest)
    end = _fire_for(schedule, latest)
    if start is None or end is None:
        return f"deleting {stale[0].out} ends it"
    if seam.later not in stale and (following := _fire_named(schedule, seam.later.place)):
        end = max(end, schedule.times.last_before(following))
    if seam.earlier not in stale and (preceding := _fire_named(schedule, seam.earlier.place)):
        start = min(start, schedule.times.next_after(preceding))
    start = min(start, end)
    inside = within_window(schedule, start, end)
    if inside is None:
        return f"deleting {OUTSIDE}, such as {stale[0].out}, ends it"
    from_the_end = seam.later not in stale
    command = _backfill_command(schedule, *inside, from_the_end=from_the_end, overwrite=True)
    if inside != (start, end):
        command = f"delete {OUTSIDE}, and {command}"
    for night in stale:
        if _fire_named(schedule, night.place) is None:
            return (
                f"delete the runs such as {night.out}, whose names the schedule no longer gives, "
                f"and {command} mends it"
            )
    return f"{command} mends it"


def within_window(schedule: Schedule, first: float, last: float) -> tuple[float, float] | None:
    """Narrow a range of fire times to the runs that meet the key's window, since others fail.

    Return None if no run is left.
    """
    with suppress(InputError):
        window = stated_window(schedule.run(first).request.spec.distribution)
        if not (window and schedule.is_sliced):
            return first, last
        opens, closes = window
        if night_at(schedule, first).high <= opens:
            near = _nights_near(schedule, opens)
            first = min((fire for fire in near if near[fire].high > opens), default=math.inf)
        if night_at(schedule, last).low >= closes:
            near = _nights_near(schedule, closes)
            last = max((fire for fire in near if near[fire].low < closes), default=-math.inf)
    return (first, last) if first <= last else None


def _is_current(schedule: Schedule, night: Night) -> bool:
    """Say whether a backfill would leave a night as it is."""
    with suppress(InputError):
        fire = _fire_named(schedule, night.place)
        return fire is not None and night_at(schedule, fire) == night
    return False


def _fire_for(schedule: Schedule, night: Place) -> float | None:
    """Return the fire time that gives a night's name, or else its first keys."""
    if named := _fire_named(schedule, night):
        return named
    for fire, each in _nights_near(schedule, night.low).items():
        if each.high > night.low:
            return fire
    return None


def _fires_that_fill(schedule: Schedule, seam: Seam) -> tuple[float, float] | None:
    """Return the first and the last fire time of runs that just fill a gap, if there are such."""
    start, stop = seam.earlier.high, seam.later.low
    taken = seam.earlier.out, seam.later.out
    near = _nights_near(schedule, start) | _nights_near(schedule, stop)
    free = {fire: each for fire, each in near.items() if each.out not in taken}
    first = next((fire for fire, each in free.items() if each.low == start), None)
    last = next((fire for fire, each in free.items() if each.high == stop), None)
    return None if first is None or last is None else (first, last)


def _backfill_command(
    schedule: Schedule,
    first: float,
    last: float,
    *,
    from_the_end: bool = False,
    overwrite: bool = False,
) -> str:
    """Return the command for these fire times, or for as many at one end as a backfill takes.

    The seam then moves on, and comes with the next command.
    """
    times = schedule.times
    if from_the_end:
        fires: Sequence[float] = times.last_of(first, last + 1, MAX_RUNS)
    else:
        fires = list(islice(times.between(first, last + 1), MAX_RUNS))
    fires = fires or [last]
    start = format_seconds(fires[0])
    end = format_seconds(times.next_after(fires[-1]))
    option = " --overwrite" if overwrite else ""
    return f"`presorted schedule run {schedule.name} --from {start} --to {end}{option}`"


def predict(
    old: Schedule, new: Schedule, built: Night, last_fire: float, next_fire: float
) -> Seam | None:
    """Return the overlap or the gap between the last night `built` and the first run of `new`.

    `last_fire` is the fire time of that night, and `next_fire` that of the run.
    """
    coming = night_at(new, next_fire)
    earlier, later = sorted((built, coming), key=lambda each: each.low)
    if built.out == coming.out or not share_a_folder(old, new) or own_overlap(new):
        return None
    if later.low < earlier.high:
        keys = _describe_keys(later.low, min(earlier.high, later.high))
        return Seam(earlier, later, f"an overlap in the keys {keys}", is_only_gap=False)
    if later.low == earlier.high:
        return None
    old_joins = night_at(old, last_fire).high == night_at(old, old.times.next_after(last_fire)).low
    new_joins = night_at(new, new.times.last_before(next_fire)).high == coming.low
    if (old_joins and new_joins) or is_from_a_change([new, old], earlier, later):
        keys = _describe_keys(earlier.high, later.low)
        return Seam(earlier, later, f"a gap in the keys {keys}", is_only_gap=True)
    return None


def _describe_keys(low: float, high: float) -> str:
    start, stop = (format_instant(int(key)) if math.isfinite(key) else None for key in (low, high))
    return describe_bounds((start, stop))
