"""Dates, months and times of day as people write them, such as 25/01/2026, Jan 2026 or 9:30 PM.

A cell such as 03/01/2026 has a reading for each order of its fields. Whoever has the whole column
in view chooses among them.
"""

import re
from contextlib import suppress
from functools import lru_cache

from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.empirical import DATE_ORDERS
from presorted_worker.spec.times import DAY, SECOND, format_instant, parse_instant

# Each order that fits a cell, such as "dmy", maps to the microseconds since 1970 that it gives.
Readings = dict[str, int]

MONTHS = "months"  # the unit of instants that each stand for the month that they begin

# The names are in English, German, French and Spanish, as are the flags of a batch.
_MONTH_NAMES = (
    "january januar jänner janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_FIELD = r"(\d{1,4}|[^\W\d_]{3,10})(?:st|nd|rd|th|er)?"
_GAP = r"([-/]|\.?,?\ (?:de\ )?|\.-?)"
_DATE = re.compile(
    rf"""(?: (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* \.?,?\ )?
         {_FIELD} {_GAP} {_FIELD} {_GAP} {_FIELD} (?: (?: ,?\ (?:at\ )? | [t:] ) (\d.*) )?""",
    re.VERBOSE,
)
_TIME = re.compile(
    r"""(?P<hour> \d\d? )
        (?: (?P<rest> :\d\d (?: :\d\d (?: [.,]\d{1,6} )? )? ) (?: (?<=[.,]\d{6}) \d+ )? )?
        (?: \ ? (?P<half> [ap] ) \.?m\.? )?
        (?: \ ? (?: z | utc | gmt ) )? (?: \ ? (?P<offset> [+-]\d\d (?: :?\d\d )? ) )?""",
    re.VERBOSE,
)
_NAME = r"(?P<month> [^\W\d_]{3,10} ) \.?"
_MONTH_SPELLINGS = tuple(
    re.compile(pattern, re.VERBOSE)
    for pattern in (
        rf"{_NAME} (?: [-/] | ,?\ (?:de\ |of\ )? )? (?P<year> \d{{4}} )",
        rf"{_NAME} (?: - | \ ?['\u2019] ) (?P<year> \d\d )",  # Jan 26 is more likely a day.
        rf"(?P<year> \d{{4}} ) [-/\ ] {_NAME}",
        r"(?P<year> \d{4} ) (?: [-/] | -?m ) (?P<month> \d\d? )",
        r"(?P<month> \d\d? ) [-/] (?P<year> \d{4} )",
    )
)
# These are numbers too, so they are dates only where the user has given their order.
_DIGITS = re.compile(
    r"""(?: (?P<day> \d{5,8} ) (?: \.0+ )?
          | (?P<long_day> \d{8} ) [t\ _-]? (?P<hour> \d\d ) :? (?P<minute> \d\d )
            (?: :? (?P<second> \d\d ) )?
            (?: \.0+ | (?P<zone> (?:\.\d+)? [-+z\ ].* | \.\d+ ) )? )""",
    re.VERBOSE | re.ASCII,
)
_OTHER_COLON = re.compile(r"(?<=\d)h(?=\d\d$)|(?<![\d:]{3})\.(?=\d\d ?(?:[ap]\.?m|uhr))")
_NAMED_TIMES = {"noon": "12:00", "midnight": "0:00", "24:00": "0:00"}
_LONGEST = 100  # characters of a date with its time
_LAST_SHORT_YEAR = 68  # as in POSIX, 68 is 2068 and 69 is 1969


@lru_cache(256)
def _month(field: str) -> int:
    """Return the month's number, or 0 if the field begins the name of no month or of several."""
    if field.isdecimal():
        return int(field) if len(field) <= 2 else 0
    found = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {field}" in f" {names}"]
    return found[0] if len(found) == 1 else 0


def _iso_date(fields: list[str], order: str) -> str | None:
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if not (year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2):
        return None
    if len(year) == 2:
        century = "20" if int(year) <= _LAST_SHORT_YEAR else "19"
        year = century + year
    return f"{year}-{_month(month):02}-{int(day):02}"


def _iso_time(text: str) -> str | None:
    match = _TIME.fullmatch(text)
    if not match or not (match["rest"] or match["half"]):
        return None
    hour = int(match["hour"])
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    return f"{hour:02}{match['rest'] or ':00'}{match['offset'] or ''}"


def _tidied(text: str) -> str:
    """Return the text in lower case with single spaces, or nothing if it is too long for a date."""
    return " ".join(text.lower().split()) if len(text) <= _LONGEST else ""


def _instant(fields: list[str], order: str, time: str | None = "00:00") -> int | None:
    if time and (day := _iso_date(fields, order)):
        with suppress(InputError):
            return parse_instant(f"{day}T{time}", "it")
    return None


def shown_order(text: str) -> str | None:
    """Return the order of a date's fields, if a month's name or a leading year shows it."""
    if not (match := _DATE.fullmatch(_tidied(text))):
        return None
    if not match[1].isdecimal():
        return "mdy"
    if len(match[1]) == 4:
        return "ymd"
    return None if (match[3] + match[5]).isdecimal() else "dmy"


def date_readings(text: str) -> Readings:
    """Return what the text means under each order. One that shows its own order fits them all."""
    match = _DATE.fullmatch(_tidied(text))
    if not match or not (time := _iso_time(match[6] or "0:00")):
        return {}
    fields = [match[1], match[3], match[5]]
    gaps = {match[2], match[4]}
    if all(map(str.isdecimal, fields)):
        is_version = gaps == {"."} and len("".join(fields)) < 6  # as in 1.2.10
        if is_version or gaps not in ({"/"}, {"-"}, {"."}, {". "}):
            return {}
    own_order = shown_order(text)
    found = {}
    orders = [own_order] if own_order else DATE_ORDERS
    for order in orders:
        if (instant := _instant(fields, order, time)) is not None:
            found[order] = instant
    return dict.fromkeys(DATE_ORDERS, found[own_order]) if own_order in found else found


def date_in_digits(text: str, order: str) -> int | None:
    """Return the instant of a date with no separators, such as 20260103 or 20260103T0930."""
    if not (match := _DIGITS.fullmatch(_tidied(text))):
        return None
    digits = match["day"] or match["long_day"]
    if len(digits) % 2:  # As a number, it has lost the zero before its day or month.
        digits = "" if order == "ymd" else f"0{digits}"
    if order == "ymd":
        fields = [digits[:-4], digits[-4:-2], digits[-2:]]
    else:
        fields = [digits[:2], digits[2:4], digits[4:]]
    clock = ":".join(match[name] or "00" for name in ("hour", "minute", "second"))
    return _instant(fields, order, _iso_time(clock + (match["zone"] or "")))


def month_in_digits(text: str, order: str) -> int | None:
    """Return the first instant of a month that is a number too, such as 202601 or 01.2026."""
    year = r"(?P<year>(?:19|20)\d\d)"
    pattern = rf"{year}\.?(?P<month>\d\d)" if order == "ymd" else rf"(?P<month>\d\d?)\.?{year}"
    match = re.fullmatch(pattern, text.removesuffix(".0"), re.ASCII)
    return _instant([match["year"], match["month"], "1"], "ymd") if match else None


def month_start(text: str) -> int | None:
    """Return the first instant of a month such as Jan 2026, Jan-26, 2026-01 or 01/2026."""
    tidy = _tidied(text)
    for pattern in _MONTH_SPELLINGS:
        if match := pattern.fullmatch(tidy):
            return _instant([match["year"], match["month"], "1"], "ymd")
    return None


def time_of_day(text: str) -> float | None:
    """Return the seconds since midnight of a time such as 9:30 PM, 21:30, 9pm or 21h30."""
    tidy = _OTHER_COLON.sub(":", _tidied(text), count=1)
    tidy = re.sub(r"(?<=:\d\d) ?(?:uhr|h)$", "", tidy).replace(". m", ".m")
    instant = _instant(["1970", "1", "1"], "ymd", _iso_time(_NAMED_TIMES.get(tidy, tidy)))
    return None if instant is None else instant % DAY / SECOND


def clock_of(text: str) -> str:
    """Return what follows the day in the text of an instant: its time and its offset, if any."""
    tidy = _tidied(text)
    if match := _DATE.fullmatch(tidy):
        return match[6] or ""
    if match := _DIGITS.fullmatch(tidy):
        return tidy[8:] if match["long_day"] else ""
    return tidy[10:]


def has_short_year(text: str) -> bool:
    """Tell whether a date leaves out its century."""
    if match := _DIGITS.fullmatch(_tidied(text)):
        return len(match["day"] or match["long_day"]) <= 6
    return not re.search(r"(?<!\d)\d{4}(?!\d)", re.split(r"[ tT]\d\d?:", text)[0])


def usual_order(text: str) -> str | None:
    """Return the order that the spelling implies: with points, the day comes first."""
    return "dmy" if re.search(r"(?<![\d:])\d\d?\. ?\d\d?\.", text) else None


def ambiguous_date(text: str, readings: Readings) -> InputError:
    """Return the error for a date that nothing settles."""
    days = " or ".join(format_instant(instant)[:10] for instant in readings.values())
    options = " or ".join(f'dates="{order}"' for order in readings)
    return InputError(f"{quoted(text)} may mean {days}; give {options}")
