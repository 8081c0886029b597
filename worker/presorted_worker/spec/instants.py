"""An instant is held as microseconds since 1970 UTC, and read and written as ISO 8601."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction

from presorted_worker.spec.errors import InputError, quoted

SECOND, DAY = 10**6, 86_400 * 10**6
INSTANTS, SECONDS = "microseconds since 1970", "seconds"  # the units of times read from users' data

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# Python alone would read 2026-01-31+01:00 as one o'clock, and T09.5 as half a second past nine.
_ISO = re.compile(
    r"""\d{4} -? (?: \d\d -? \d\d | W \d\d (?:-?\d)? )
        (?: [T\ ] \d\d (?: :?\d\d (?: :?\d\d (?:[.,]\d+)? )? )?
            (?: \ ? (?: Z | [+-] \d\d (?: :?[0-5]\d )? ) )? )?""",
    re.VERBOSE | re.ASCII,
)
_UNITS = {"us": 1, "ms": 1000, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND, "d": DAY}
_DURATION = re.compile(rf"(-?[0-9]{{1,18}}(?:\.[0-9]{{1,12}})?) ?({'|'.join(_UNITS)})")


def parse_duration(text: str, name: str) -> int:
    """Return the microseconds in a length of time such as "10s" or "1.5h"."""
    if not (match := _DURATION.fullmatch(text.strip().lower())):
        raise InputError(
            f'{name} must be seconds, or text such as "10s", "5min", "2h" or "3d", '
            f"not {quoted(text)}"
        )
    length = Fraction(match[1]) * _UNITS[match[2]]
    if length.denominator != 1:
        raise InputError(f"{name} {quoted(text)} is finer than a microsecond")
    return int(length)


def format_duration(microseconds: int) -> str:
    """Return a length of time in the largest unit that divides it, such as "90s"."""
    whole = (unit for unit in reversed(_UNITS) if microseconds % _UNITS[unit] == 0)
    unit = next(whole) if microseconds else "s"
    return f"{microseconds // _UNITS[unit]}{unit}"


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


YEARS = to_microseconds(datetime.min), to_microseconds(datetime.max)  # the first and last instant
