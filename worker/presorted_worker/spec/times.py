"""Instants, lengths of time, time zones, the periods of partitions, and a schedule's placeholders.

An instant is held as microseconds since 1970 UTC, and read and written as ISO 8601. Time zones come
from the `tzdata` package, since the host's rules may differ between workers.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from functools import cache
from importlib.resources import files
from io import BytesIO
from itertools import count, islice, takewhile
from zoneinfo import ZoneInfo

from presorted_worker.spec.errors import InputError, quoted, unknown

SECOND = 10**6
DAY = 86_400 * SECOND
# The units of times that are read from users' data.
INSTANTS = "microseconds since 1970"
SECONDS = "seconds"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# The first and the last instant.
YEARS = (
    (datetime.min.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND,
    (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND,
)
# Nearer to the ends of the calendar, a wall clock may show a year that Python cannot hold.
_FIRST = (datetime(1, 1, 3, tzinfo=UTC) - _EPOCH) // _MICROSECOND
_LAST = (datetime(9999, 12, 29, tzinfo=UTC) - _EPOCH) // _MICROSECOND

# Python alone would read 2026-01-31+01:00 as one o'clock, and T09.5 as half a second past nine.
_ISO = re.compile(
    r"""\d{4} -? (?: \d\d -? \d\d | W \d\d (?:-?\d)? )
        (?: [T\ ] \d\d (?: :?\d\d (?: :?\d\d (?:[.,]\d+)? )? )?
            (?: \ ? (?: Z | [+-] \d\d (?: :?[0-5]\d )? ) )? )?""",
    re.VERBOSE | re.ASCII,
)
_UNITS = {"us": 1, "ms": 1000, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND, "d": DAY}
# A length is never stored in these units, which release 1.2 cannot read.
_WORDS = {
    "microsecond": 1,
    "millisecond": 1000,
    **dict.fromkeys(("second", "sec"), SECOND),
    **dict.fromkeys(("minute", "min"), _UNITS["min"]),
    **dict.fromkeys(("hour", "hr"), _UNITS["h"]),
    "day": DAY,
    "week": 7 * DAY,
}
_ALL_UNITS = _UNITS | _WORDS | {f"{word}s": unit for word, unit in _WORDS.items()} | {"w": 7 * DAY}
_DURATION = re.compile(r"(-?[0-9]{1,18}(?:\.[0-9]{1,12})?) ?([a-z]+)")
_MONTHS_OR_YEARS = re.compile(r"mo|y|(month|quarter|year|yr)s?")
# The steps of the calendar, each with its mean length.
CALENDAR_STEPS = {
    "day": DAY,
    "week": 7 * DAY,
    "month": 2_629_746 * SECOND,
    "quarter": 3 * 2_629_746 * SECOND,
    "year": 12 * 2_629_746 * SECOND,
}

MAX_PARTITIONS = 50_000  # every worker finds their ranks, at about 0.3 ms each

# The key in a folder's name, and how many characters of an ISO time follow it. One key of fixed
# width sorts in order of time, and colons upset some engines.
FOLDER_KEYS = {"hour": "hour", "day": "date", "month": "month", "year": "year"}
_WIDTHS = {"hour": 13, "day": 10, "month": 7, "year": 4}
FOLDER = re.compile(rf"(?:{'|'.join(FOLDER_KEYS.values())})=[0-9]{{4}}(?:-[0-9]{{2}}){{0,3}}")

# At each run, a schedule fills in {date}, {date-1}, {date+7}, {at} and {previous}.
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
SHIFTED_DATE = re.compile(r"date[+-][0-9]{1,5}")
KNOWN = re.compile(rf"date|{SHIFTED_DATE.pattern}|at|previous")


def parse_duration(text: str, name: str) -> int:
    """Return the microseconds in a length of time such as "10s", "1.5h" or "3 days"."""
    word = text.strip().lower()
    match = _DURATION.fullmatch(word)
    if _MONTHS_OR_YEARS.fullmatch(match[2] if match else word):
        raise InputError(
            f"{name} cannot be {quoted(text)}, since months and years vary in length; count days, "
            'or give sequence or timestamps step="month", "quarter" or "year"'
        )
    if unit := _ALL_UNITS.get(word):
        raise InputError(f'{name} {quoted(text)} needs a number; write "{format_duration(unit)}"')
    if not match or match[2] not in _ALL_UNITS:
        raise InputError(
            f'{name} must be seconds, or text such as "10s", "5min", "2h" or "3d", '
            f"not {quoted(text)}"
        )
    length = Fraction(match[1]) * _ALL_UNITS[match[2]]
    if length.denominator != 1:
        raise InputError(f"{name} {quoted(text)} is finer than a microsecond")
    return int(length)


def format_duration(microseconds: int) -> str:
    """Return a length of time in the largest unit that divides it, such as "90s"."""
    if microseconds == 0:
        return "0s"
    unit = next(unit for unit in reversed(_UNITS) if microseconds % _UNITS[unit] == 0)
    return f"{microseconds // _UNITS[unit]}{unit}"


def in_stored_units(text: str) -> str:
    """Return a length such as "2 weeks" as "14d". Any other text stays, and so does "1.5h"."""
    match = _DURATION.fullmatch(text.strip().lower())
    if match and match[2] not in _UNITS:
        with suppress(InputError):
            return format_duration(parse_duration(text, "it"))
    return text


def parse_instant(text: str, name: str, zone: tzinfo = UTC) -> int:
    """Parse an ISO date or time.

    Without an offset it is in `zone`, the first time that it shows.
    """
    if re.search(r"[.,]\d{6}0*[1-9]", text):
        raise InputError(f"{name} {quoted(text)} is finer than a microsecond")
    if match := _ISO.fullmatch(text.strip().upper()):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(match[0])
            return to_microseconds(moment if moment.tzinfo else moment.replace(tzinfo=zone))
    raise InputError(
        f"{name} must be an ISO date or time such as 2026-01-31 or "
        f"2026-01-31T09:30:00+01:00, not {quoted(text)}"
    )


def to_microseconds(moment: datetime) -> int:
    aware = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // _MICROSECOND


def from_microseconds(microseconds: int) -> datetime:
    return _EPOCH + microseconds * _MICROSECOND


def format_instant(microseconds: int) -> str:
    return from_microseconds(microseconds).isoformat().replace("+00:00", "Z")


def format_seconds(seconds: float) -> str:
    """Return a Unix time as ISO text, to the second."""
    return format_instant(int(seconds) * SECOND)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in files("tzdata").joinpath("zones").read_text().split()}


def zone_name(text: str) -> str:
    """Return the IANA name that `text` spells, in any letter case."""
    if name := _zone_names().get(text.strip().lower()):
        return name
    raise unknown("time zone", text, _zone_names().values())


@cache
def _rules(name: str) -> bytes:
    """Read a zone's file once, so that its digest stays true if `tzdata` is upgraded meanwhile."""
    return files("tzdata").joinpath(f"zoneinfo/{zone_name(name)}").read_bytes()


@cache
def zone(name: str) -> ZoneInfo:
    return ZoneInfo.from_file(BytesIO(_rules(name)), name)


def rules_digest(name: str) -> str:
    """Return a digest that changes whenever the zone's rules do."""
    return hashlib.sha256(_rules(name)).hexdigest()[:16]


def utc_offsets(name: str, start: int, end: int) -> tuple[list[int], list[int]]:
    """Return when each offset from UTC begins within a window, and the offsets, in microseconds."""
    rules = zone(name)

    def offset(instant: int) -> int:
        shift = from_microseconds(min(max(instant, _FIRST), _LAST)).astimezone(rules).utcoffset()
        return int(shift.total_seconds()) * SECOND if shift else 0

    starts = [start]
    offsets = [offset(start)]
    for before in range(start, end - 1, DAY):  # no zone changes twice in a day
        after = min(before + DAY, end - 1)
        if offset(after) != offsets[-1]:
            while after - before > 1:
                middle = (before + after) // 2
                if offset(middle) == offsets[-1]:
                    before = middle
                else:
                    after = middle
            starts.append(after)
            offsets.append(offset(after))
    return starts, offsets


def _period_starts(period: str, first: int) -> Iterator[int]:
    """Yield the start of the period that holds the instant `first`, and of each after it."""
    if period in ("hour", "day"):
        length = DAY if period == "day" else DAY // 24
        return count(first - first % length, length)
    day = from_microseconds(first - first % DAY)
    months = 12 if period == "year" else 1
    since_year_0 = (12 * day.year + day.month - 1) // months * months
    return (
        to_microseconds(day.replace(year=month // 12, month=month % 12 + 1, day=1))
        for month in range(since_year_0, 12 * 10_000, months)
    )


def period_folder(period: str, instant: int) -> str:
    """Return the name of the folder that holds an instant."""
    text = format_instant(instant)[: _WIDTHS[period]].replace("T", "-")
    return f"{FOLDER_KEYS[period]}={text}"


def period_folders(period: str, window: tuple[float, float]) -> tuple[list[str], list[int]]:
    """Return the name and the start of each period from the window's first instant to its last."""
    within = takewhile(lambda start: start <= window[1], _period_starts(period, int(window[0])))
    starts = list(islice(within, MAX_PARTITIONS + 1))
    if len(starts) > MAX_PARTITIONS:
        raise InputError(
            f"the window has over {MAX_PARTITIONS:,} {period}s, the limit on partitions; "
            "shorten it, or partition by a longer period"
        )
    return [period_folder(period, start) for start in starts], starts


def placeholders_in(text: str) -> list[str]:
    """Return the names between braces, such as "date-1", and refuse any that is unknown."""
    names: list[str] = PLACEHOLDER.findall(text)
    for name in names:
        if not KNOWN.fullmatch(name):
            raise InputError(
                f"unknown placeholder {quoted('{' + name + '}')}; "
                "a schedule fills in {date}, {date-1}, {date+7}, {at} and {previous}"
            )
    return names


def check_placeholders(text: str, name: str) -> None:
    """Raise `InputError` unless `text` will be an ISO date or time once a schedule fills it in."""
    example = fill(text, lambda each: "2026-01-31" if "date" in each else "2026-01-31T09:30:00Z")
    parse_instant(example, f"{name}, once filled in,")


def fill(text: str, value_of: Callable[[str], str]) -> str:
    """Return `text` with `value_of(name)` in place of each placeholder."""
    return PLACEHOLDER.sub(lambda match: value_of(match[1]), text)
