"""This module gives the fire times of a cron expression, as Unix seconds."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property, lru_cache
from itertools import takewhile

from cronsim import CronSim, CronSimError

from presorted_worker.queue.schedules.zone_rules import current_rules
from presorted_worker.spec.errors import InputError, quoted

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
LARGEST_CLOCK_CHANGE, _OFFSET_STEP = 2 * 3600, 15 * 60  # seconds


def _unwrapped(term: str) -> str:
    """Rewrite a range of weekdays that runs past Saturday, such as fri-sun, as a list."""
    if not (match := _WEEKDAY_RANGE.fullmatch(term)):
        return term
    first, last = (
        int(day) if day.isdecimal() else _WEEKDAYS.index(day.lower()) for day in match.group(1, 2)
    )
    if first <= last:
        return term
    return ",".join(str(day % 7) for day in range(first, last + 8, int(match[3] or 1)))


@dataclass(frozen=True)
class Cron:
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
        """This is the lowest level of a worker that can read it."""
        return 1 if self._fields() == self._written_fields() else 2

    @property
    def pitfall(self) -> str | None:
        """This says what it really does, if it has a step that is too long ever to be taken."""
        fields, misread = self._fields(), None
        for place, (unit, cycle, first, count) in enumerate(_FIELDS):
            terms = fields[place].split(",")
            for index, term in enumerate(terms):
                if (match := _STEP.fullmatch(term)) and int(match[2]) > count:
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
        text, start = " ".join(self._fields()), datetime.fromtimestamp(after, self.zone)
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
        for fire in self.fires(time):
            return fire
        raise self._never()

    def last_before(self, time: float) -> float:
        """Return the last fire time before `time`.

        It is found by going forwards, so that it is the very time that the clock fires at.
        """
        starts = (time - 3600 * hours for hours in _LOOK_BACK_HOURS)
        found = next((fire for start in starts for fire in self.between(start, time)), None)
        if found is None:
            raise self._never()
        end = time  # no fire time lies from here to `time`
        # Bisect, since a year may hold half a million of them.
        while end - found > 3600 and self.next_after(found) < end:
            middle = (found + end) // 2
            if (later := next(self.between(middle, time), None)) is None:
                end = middle
            else:
                found = later
        return max(self.between(found, end), default=found)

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
    found, reach = list[float](), 60 * count
    while end > start and len(found) < count:
        begin = max(start, end - reach)
        found[:0] = times.between(begin, end)
        end, reach = begin, 2 * reach
    return tuple(found[-count:])
