"""The fire times of a cron expression, as Unix seconds, and the zone rules that they follow.

A schedule follows the `tzdata` package, as its windows do. Releases up to 1.1 fired by the host's
zone files, and governments change their rules, so a stored run may have another fire time than
the one that today's rules give for its name.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property, lru_cache
from itertools import takewhile
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.times import zone, zone_name

_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
# Each field has a unit, a cycle that it counts within, a first value, and a number of values.
_FIELDS = (
    ("minute", "hour", 0, 60),
    ("hour", "day", 0, 24),
    ("day", "month", 1, 31),
    ("month", "year", 1, 12),
    ("day", "week", 0, 7),
)
_WEEKDAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_WEEKDAY = f"([0-7]|{'|'.join(_WEEKDAYS)})"
_WEEKDAY_RANGE = re.compile(rf"{_WEEKDAY}-{_WEEKDAY}(?:/([1-9][0-9]*))?", re.IGNORECASE)
_STEP = re.compile(r"(\*|\w+)(?:-\w+)?/([0-9]+)")
_LOOK_BACK_HOURS = (1, 25, 32 * 24, 367 * 24, 50 * 366 * 24)  # ever further, for an earlier fire
_LONGEST_EXPRESSION = 1000  # characters

LARGEST_CLOCK_CHANGE = 2 * 3600  # seconds
_OFFSET_STEP = 15 * 60  # seconds
_YEARS_BACK = 12  # within which every date has fallen on today's weekday, as the rules need
_LONGEST_NAME = 255  # characters
_NEAR = timedelta(days=2)
_ANY_OFFSET = [timezone(timedelta(minutes=15 * quarters)) for quarters in range(-48, 57)]


def _host_zone(name: str) -> ZoneInfo | None:
    if len(name) > _LONGEST_NAME:
        return None
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def _package_name(name: str) -> str | None:
    with suppress(InputError):
        return zone_name(name.removeprefix("posix/"))  # some hosts keep a copy of each zone there
    return None


def standard_name(name: str) -> str:
    """Return the package's spelling of a zone, or `name` itself if only the host has that zone."""
    if in_package := _package_name(name):
        return in_package
    if _host_zone(name):
        return name
    return zone_name(name)  # This raises the error for an unknown zone.


def is_host_only(name: str) -> bool:
    """Say whether a zone, such as "localtime", can come only from the host's own files."""
    return _package_name(name) is None


def current_rules(name: str) -> tzinfo:
    """Return the package's rules for a zone, or the host's if only the host has that zone."""
    if is_host_only(name) and (rules := _host_zone(name)):
        return rules
    return zone(standard_name(name))


@dataclass(frozen=True)
class _Replay(tzinfo):
    """A zone whose clocks change as they did some whole weeks earlier."""

    rules: tzinfo
    lag: timedelta

    def _then(self, moment: datetime) -> datetime:
        return (moment - self.lag).replace(tzinfo=self.rules, fold=moment.fold)

    def utcoffset(self, moment: datetime | None) -> timedelta | None:
        return self._then(moment).utcoffset() if moment else None

    def dst(self, moment: datetime | None) -> None:
        return None

    def tzname(self, moment: datetime | None) -> None:
        return None

    def fromutc(self, moment: datetime) -> datetime:
        then = self.rules.fromutc(self._then(moment))
        return (then + self.lag).replace(tzinfo=self, fold=then.fold)


def other_rules(name: str, time: float) -> list[tzinfo]:
    """Return the rules that another host or an older `tzdata` may apply within a day of `time`.

    Outdated rules carry on what the zone did in an earlier year, so they are found by replaying
    those years. The list is empty where the zone has not changed and this host agrees, so that a
    run of another hour is never mistaken for one of other rules.
    """
    if is_host_only(name):
        return list(_ANY_OFFSET)
    own = current_rules(name)
    local = datetime.fromtimestamp(time, own)

    def offsets(rules: tzinfo) -> tuple[timedelta | None, ...]:
        moments = (local - _NEAR, local, local + _NEAR)
        return tuple(moment.replace(tzinfo=rules).utcoffset() for moment in moments)

    candidates: list[tzinfo] = [_host_zone(name) or own]
    month = local.date().replace(day=1)
    for years in range(1, _YEARS_BACK + 1):
        # Clocks change on a certain weekday, so the same weekday is looked at on both sides of
        # that year's date. Where the two disagree, the calendar has moved and not the rules.
        weeks, days = divmod((month - month.replace(year=month.year - years)).days, 7)
        replay = _Replay(own, timedelta(weeks=weeks))
        if not days or offsets(replay) == offsets(_Replay(own, timedelta(weeks=weeks + 1))):
            candidates.append(replay)
    distinct = {offsets(rules): rules for rules in reversed(candidates)}
    distinct.pop(offsets(own), None)
    return list(distinct.values())


def _weekday_number(day: str) -> int:
    return int(day) if day.isdecimal() else _WEEKDAYS.index(day.lower())


def _unwrapped(term: str) -> str:
    """Rewrite a range of weekdays that runs past Saturday, such as fri-sun, as a list."""
    match = _WEEKDAY_RANGE.fullmatch(term)
    if not match:
        return term
    first, last = _weekday_number(match[1]), _weekday_number(match[2])
    if first <= last:
        return term
    return ",".join(str(day % 7) for day in range(first, last + 8, int(match[3] or 1)))


@dataclass(frozen=True)
class Cron:
    """A cron expression in a time zone."""

    expression: str
    timezone: str
    rules: tzinfo | None = None  # in place of that zone's current ones

    @cached_property
    def zone(self) -> tzinfo:
        return self.rules or current_rules(self.timezone)

    def _bad(self, cause: object) -> InputError:
        return InputError(f"bad cron expression {quoted(self.expression)}: {cause}")

    def _written_fields(self) -> list[str]:
        text = str(self.expression).strip()
        if len(text) > _LONGEST_EXPRESSION:
            raise self._bad(f"it may have at most {_LONGEST_EXPRESSION:,} characters")
        fields = _SHORTHANDS.get(text.lower(), text).split()
        if len(fields) != len(_FIELDS):
            raise self._bad("it needs five fields: minute hour day month weekday")
        return fields

    def _fields(self) -> list[str]:
        """Return the five fields as cronsim takes them."""
        *others, weekdays = self._written_fields()
        return [*others, ",".join(map(_unwrapped, weekdays.split(",")))]

    @property
    def level(self) -> int:
        """The lowest level of a worker that can read it."""
        return 1 if self._fields() == self._written_fields() else 2

    @property
    def step_warning(self) -> str | None:
        """What it really does, if it has a step that is too long ever to be taken."""
        fields = self._fields()
        misread = None
        for place, (unit, cycle, first, count) in enumerate(_FIELDS):
            terms = fields[place].split(",")
            for index, term in enumerate(terms):
                match = _STEP.fullmatch(term)
                if match and int(match[2]) > count:
                    terms[index] = str(first) if match[1] == "*" else match[1]
                    misread = f"every {match[2]} {unit}s, since a step starts anew each {cycle}"
            fields[place] = ",".join(terms)
        if misread is None:
            return None
        real = " ".join(fields)
        words = CronSim(real, datetime.now(UTC)).explain()
        return (
            f"the cron expression {quoted(self.expression)} does not fire {misread}: "
            f"it means {quoted(real)} ({words[0].lower()}{words[1:]})"
        )

    def fires(self, after: float) -> Iterator[float]:
        """Yield the fire times that are later than `after`, in order."""
        text = " ".join(self._fields())
        start = datetime.fromtimestamp(after, self.zone)
        try:
            moments = CronSim(text, start)
        except (CronSimError, ValueError) as error:
            raise self._bad(error) from None
        # Started within a repeated hour, cronsim can name a time in that hour's first pass. It
        # names the end of a skipped hour once for each time in that hour.
        with suppress(OverflowError):  # the calendar ends with the year 9999
            for moment in moments:
                if moment.timestamp() > after:
                    after = moment.timestamp()
                    yield after

    def between(self, start: float, end: float) -> Iterator[float]:
        """Yield the fire times from `start` on, and before `end`."""
        fires = (fire for fire in self.fires(start - 1) if fire >= start)
        return takewhile(lambda fire: fire < end, fires)

    def next_after(self, time: float) -> float:
        fire = next(self.fires(time), None)
        if fire is None:
            raise self._never()
        return fire

    def last_before(self, time: float) -> float:
        """Return the last fire time before `time`.

        It is found by going forwards, so that it is the very time that the clock fires at.
        """
        found = self._some_fire_before(time)
        end = time  # no fire time lies from here to `time`
        # Bisect, since a year may hold half a million of them.
        while end - found > 3600 and self.next_after(found) < end:
            middle = (found + end) // 2
            later = next(self.between(middle, time), None)
            if later is None:
                end = middle
            else:
                found = later
        return max(self.between(found, end), default=found)

    def _some_fire_before(self, time: float) -> float:
        for hours in _LOOK_BACK_HOURS:
            fire = next(self.between(time - 3600 * hours, time), None)
            if fire is not None:
                return fire
        raise self._never()

    def last_of(self, start: float, end: float, count: int) -> tuple[float, ...]:
        """Return the last `count` fire times from `start` on, and before `end`."""
        return _last_of(self, start, self.last_before(end) + 1, count)

    def latest(self, due: float, now: float) -> float:
        """Return the last fire time from `due` to `now`, since all that were missed get one run."""
        return max(due, self.last_before(int(now) + 1))

    def meant_by(self, due: float) -> float:
        """Return the fire time that `due` stands for, in case other zone rules worked it out."""
        near = self.between(due - LARGEST_CLOCK_CHANGE, due + LARGEST_CLOCK_CHANGE + 1)
        possible = (fire for fire in near if (fire - due) % _OFFSET_STEP == 0)
        return min(possible, key=lambda fire: abs(fire - due), default=due)

    def _never(self) -> InputError:
        return InputError(f"the cron expression {quoted(self.expression)} never fires")


@lru_cache(maxsize=4096)  # the status page asks for the same ones every few seconds
def _last_of(times: Cron, start: float, end: float, count: int) -> tuple[float, ...]:
    found: list[float] = []
    reach = 60 * count  # seconds
    while end > start and len(found) < count:
        begin = max(start, end - reach)
        found = [*times.between(begin, end), *found]
        end = begin
        reach *= 2
    return tuple(found[-count:])
