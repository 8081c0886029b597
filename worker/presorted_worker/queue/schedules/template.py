"""A template gives the name of each run of a schedule, and tells from a name when it was fired."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property

from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.output_names import parse_output_name
from presorted_worker.spec.placeholders import PLACEHOLDER, SHIFTED_DATE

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
        """These are the template's placeholders that stand for a time, in order."""
        return [each for each in PLACEHOLDER.findall(self.text) if each != "name"]

    @property
    def level(self) -> int:
        """This is the lowest level of a worker that can fill it in."""
        return 2 if any(map(SHIFTED_DATE.fullmatch, self._placeholders)) else 1

    @property
    def is_dated(self) -> bool:
        """This is true if a name tells at least the year of its run."""
        return any(each.startswith(("date", "utc", "year")) for each in self._placeholders)

    def fill(self, local: datetime) -> str:
        again = "b" if local.fold else ""  # the second pass through an hour, when clocks go back
        values = {
            "name": self.schedule,
            "date": f"{local:%Y-%m-%d}",
            "time": f"{local:%H%M}{again}",
            "utc": local.astimezone(UTC).strftime(_UTC_FORMAT),
            "year": f"{local:%Y}",
            "month": f"{local:%m}",
            "day": f"{local:%d}",
            "hour": f"{local:%H}{again}",
            "minute": f"{local:%M}",
        }

        def value(match: re.Match[str]) -> str:
            if SHIFTED_DATE.fullmatch(match[1]):
                return shifted_date(match[1], local)
            if match[1] in ("at", "previous"):
                raise InputError(f"{match[0]} serves in bounds only; in out, use {{utc}}")
            if match[1] not in values:
                raise unknown("placeholder", match[1], values)
            return values[match[1]]

        name = PLACEHOLDER.sub(value, parse_output_name(self.text))
        if "{" in name or "}" in name:
            raise InputError(f"out {quoted(self.text)} has an unmatched brace")
        return parse_output_name(name)

    @cached_property
    def segments(self) -> list[str | re.Pattern[str]]:
        """This lists what each folder of a name is called, or a pattern where that varies."""
        text = parse_output_name(self.text).replace("{name}", self.schedule)
        return [_pattern(each) if "{" in each else each for each in text.split("/")]

    def span(self, name: str) -> tuple[float, float] | None:
        """Return Unix times between which lies every fire time that gives `name`, in any zone."""
        texts = list[str]()
        for segment, folder in zip(self.segments, name.split("/"), strict=True):
            if isinstance(segment, re.Pattern) and (match := segment.fullmatch(folder)):
                texts += match.groups()
        try:
            values = dict(zip(self._placeholders, texts, strict=True))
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


def _pattern(text: str) -> re.Pattern[str]:
    pieces = PLACEHOLDER.split(text)  # literal text and placeholders in turn
    return re.compile(
        "".join(
            f"({_PATTERNS.get(piece, _DATE)})" if index % 2 else re.escape(piece)
            for index, piece in enumerate(pieces)
        )
    )


def _days(values: dict[str, str]) -> tuple[date, int]:
    """Return the first day that fits these values of placeholders, and at most how many do."""
    for placeholder, text in values.items():
        if placeholder.startswith("date"):
            return date.fromisoformat(text) - _shift(placeholder), 1
    year = int(values["year"])
    if "month" not in values:
        return date(year, 1, 1), 366
    first = date(year, int(values["month"]), int(values.get("day", 1)))
    return first, 1 if "day" in values else 31
