"""The template that names each run of a schedule, and tells from a name when it was fired."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from itertools import takewhile

from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.job import parse_output_name
from presorted_worker.spec.times import PLACEHOLDER, SHIFTED_DATE

_DATE = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_UTC_FORMAT = "%Y%m%dT%H%MZ"
_PATTERNS = {
    "date": _DATE,
    "time": "[0-9]{4}b?",
    "utc": "[0-9]{8}T[0-9]{4}Z",
    "year": "[0-9]{4}",
    "month": "[0-9]{2}",
    "day": "[0-9]{2}",
    "hour": "[0-9]{2}b?",
    "minute": "[0-9]{2}",
}
_PREVIOUS = "previous."  # before a placeholder, this makes it that of the fire time before
# A name with no date comes round after these many seconds, by the first of these that it holds.
_CYCLES = {
    "month": 366 * 86_400,
    "day": 31 * 86_400,
    "hour": 86_400,
    "time": 86_400,
    "minute": 3600,
}


def _shift(placeholder: str) -> timedelta:
    return timedelta(days=int(placeholder.removeprefix("date") or 0))


def shifted_date(placeholder: str, local: datetime) -> str:
    """Return the value of "date", "date-1" and the like."""
    return (local.date() + _shift(placeholder)).isoformat()


@dataclass(frozen=True)
class Template:
    text: str
    schedule: str  # its name

    @cached_property
    def _placeholders(self) -> list[str]:
        """The template's placeholders that stand for a time, in order."""
        return [each for each in PLACEHOLDER.findall(self.text) if each != "name"]

    @cached_property
    def _units(self) -> set[str]:
        """The same without their shifts: "date" for "previous.date-1"."""
        return {re.split("[+-]", each.removeprefix(_PREVIOUS))[0] for each in self._placeholders}

    @property
    def looks_back(self) -> bool:
        """Whether a name depends on the fire time before its run's."""
        return any(each.startswith(_PREVIOUS) for each in self._placeholders)

    @property
    def level(self) -> int:
        """The lowest level of a worker that can fill it in."""
        if self.looks_back:
            return 3
        return 2 if any(map(SHIFTED_DATE.fullmatch, self._placeholders)) else 1

    @property
    def is_dated(self) -> bool:
        """Whether a name tells at least the year of its run."""
        return any(map(_tells_year, self._units))

    @property
    def is_dated_by_previous(self) -> bool:
        """Whether only the fire time before tells the year in a name."""
        return self.is_dated and not any(map(_tells_year, self._placeholders))

    @property
    def cycle(self) -> float:
        """How many seconds pass, at most, until a later run has a run's name again."""
        if self.is_dated:
            return math.inf
        for unit, seconds in _CYCLES.items():
            if unit in self._units:
                return seconds
        return 0

    def period_start(self, local: datetime) -> datetime:
        """Return the start of the hour, day, month or year throughout which a name is the same."""
        if self._units & {"minute", "time", "utc"}:
            return local
        if "hour" in self._units:
            return local.replace(minute=0)
        midnight = local.replace(hour=0, minute=0, fold=0)
        if self._units & {"date", "day"}:
            return midnight
        return midnight.replace(day=1, month=local.month if "month" in self._units else 1)

    def fill(self, local: datetime, previous: datetime) -> str:
        """Return the name of the run at `local`, whose fire time before is `previous`."""

        def value(match: re.Match[str]) -> str:
            if match[1] == "name":
                return self.schedule
            unit = match[1].removeprefix(_PREVIOUS)
            return _value(unit, local if unit == match[1] else previous)

        name = PLACEHOLDER.sub(value, parse_output_name(self.text))
        if "{" in name or "}" in name:
            raise InputError(f"out {quoted(self.text)} has an unmatched brace")
        return parse_output_name(name)

    @cached_property
    def segments(self) -> list[str | re.Pattern[str]]:
        """What each folder of a name is called, or a pattern where that varies."""
        text = parse_output_name(self.text).replace("{name}", self.schedule)
        return [_pattern(each) if "{" in each else each for each in text.split("/")]

    @cached_property
    def folder(self) -> str:
        """The folders in which all its names lie, each with a slash after it."""
        fixed = takewhile(lambda each: isinstance(each, str), self.segments[:-1])
        return "".join(f"{each}/" for each in fixed)

    def fits(self, name: str) -> bool:
        """Say whether a name has the shape that this template gives."""
        folders = name.split("/")
        if len(folders) != len(self.segments):
            return False
        return all(
            folder == segment if isinstance(segment, str) else segment.fullmatch(folder)
            for segment, folder in zip(self.segments, folders, strict=True)
        )

    def span(self, name: str) -> tuple[float, float] | None:
        """Return Unix times between which lies every fire time that gives `name`, in any zone.

        If `is_dated_by_previous`, it is the fire time before each of those that lies there.
        """
        if not self.fits(name):
            return None
        texts: list[str] = []
        for segment, folder in zip(self.segments, name.split("/"), strict=True):
            if isinstance(segment, re.Pattern) and (match := segment.fullmatch(folder)):
                texts += match.groups()
        try:
            values = dict(zip(self._placeholders, texts, strict=True))
            if self.is_dated_by_previous:
                earlier = (each for each in values if each.startswith(_PREVIOUS))
                values = {each.removeprefix(_PREVIOUS): values[each] for each in earlier}
            if "utc" in values:
                start = datetime.strptime(values["utc"], _UTC_FORMAT).replace(tzinfo=UTC)
                return start.timestamp(), start.timestamp() + 60
            first, days = _days(values)
            start = datetime(first.year, first.month, first.day, tzinfo=UTC)
            margin = timedelta(hours=15)  # more than any zone's offset
            end = start + timedelta(days=days)
            return (start - margin).timestamp(), (end + margin).timestamp()
        except (ValueError, OverflowError):  # it only looks like a date
            return None


def _tells_year(placeholder: str) -> bool:
    return placeholder.startswith(("date", "utc", "year"))


def _value(placeholder: str, local: datetime) -> str:
    again = "b" if local.fold else ""  # the second pass through an hour, when clocks go back
    formats = {
        "date": "%Y-%m-%d",
        "time": f"%H%M{again}",
        "year": "%Y",
        "month": "%m",
        "day": "%d",
        "hour": f"%H{again}",
        "minute": "%M",
    }
    if placeholder in formats:
        return local.strftime(formats[placeholder])
    if placeholder == "utc":
        return local.astimezone(UTC).strftime(_UTC_FORMAT)
    if SHIFTED_DATE.fullmatch(placeholder):
        return shifted_date(placeholder, local)
    if placeholder in ("at", "previous"):
        instead = "utc" if placeholder == "at" else "previous.utc"
        raise InputError(f"{{{placeholder}}} serves in bounds only; in out, use {{{instead}}}")
    shifted = re.fullmatch(r"(\w+)-[0-9]+", placeholder)
    if shifted and shifted[1] in _PATTERNS:
        raise InputError(
            f"only {{date}} can be shifted; for the {shifted[1]} of the fire time before, "
            f"write {{previous.{shifted[1]}}}"
        )
    raise unknown("placeholder", placeholder, [*_PATTERNS, "name", "previous.date"])


def _pattern(text: str) -> re.Pattern[str]:
    pieces = PLACEHOLDER.split(text)  # literal text and placeholders in turn
    pattern = re.escape(pieces[0])
    for placeholder, literal in zip(pieces[1::2], pieces[2::2], strict=True):
        value = _PATTERNS.get(placeholder.removeprefix(_PREVIOUS), _DATE)
        pattern += f"({value}){re.escape(literal)}"
    return re.compile(pattern)


def _days(values: dict[str, str]) -> tuple[date, int]:
    """Return the first day that fits these values of placeholders, and at most how many do."""
    for placeholder, text in values.items():
        if placeholder.startswith("date"):
            return date.fromisoformat(text) - _shift(placeholder), 1
    year = int(values["year"])
    if "month" not in values:
        return date(year, 1, 1), 366
    first = date(year, int(values["month"]), int(values.get("day", 1)))
    count = 1 if "day" in values else 31
    return first, count
