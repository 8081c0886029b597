"""This module reads dates as people and spreadsheets write them, such as 25/01/2026 or 3 Jan 2026.

A cell such as 03/01/2026 has a reading for each order of its fields. Whoever has the whole column
in view chooses among them.
"""

import re
from contextlib import suppress
from functools import lru_cache

from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.empirical import DATE_ORDERS
from presorted_worker.spec.instants import format_instant, parse_instant

# Each order that fits a cell, such as "dmy", maps to the microseconds since 1970 that it gives.
Readings = dict[str, int]

_MONTHS = (  # The names are in English, German, French and Spanish, as are the flags of a batch.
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
_LONGEST = 100  # characters of a date with its time
_LAST_SHORT_YEAR = 68  # as in POSIX, 68 is 2068 and 69 is 1969


@lru_cache(256)
def _month(field: str) -> int:
    """Return the month's number, or 0 if the field begins the name of no month or of several."""
    if field.isdecimal():
        return int(field) if len(field) <= 2 else 0
    found = [number for number, names in enumerate(_MONTHS, 1) if f" {field}" in f" {names}"]
    return found[0] if len(found) == 1 else 0


def _iso_date(fields: list[str], order: str) -> str | None:
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if not (year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2):
        return None
    if len(year) == 2:
        year = ("20" if int(year) <= _LAST_SHORT_YEAR else "19") + year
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


def date_readings(text: str) -> Readings:
    """Return what the text means under each order. One that shows its own order fits them all."""
    match = len(text) <= _LONGEST and _DATE.fullmatch(" ".join(text.lower().split()))
    if not match or not (time := _iso_time(match[6] or "0:00")):
        return {}
    fields, gaps = [match[1], match[3], match[5]], {match[2], match[4]}
    if all(map(str.isdecimal, fields)):
        is_version = gaps == {"."} and len("".join(fields)) < 6  # as in 1.2.10
        if is_version or gaps not in ({"/"}, {"-"}, {"."}, {". "}):
            return {}
        own_order = "ymd" if len(fields[0]) == 4 else None
    elif not fields[0].isdecimal():
        own_order = "mdy"
    else:
        own_order = "ymd" if len(fields[0]) == 4 else "dmy"
    found = {}
    for order in [own_order] if own_order else DATE_ORDERS:
        if day := _iso_date(fields, order):
            with suppress(InputError):
                found[order] = parse_instant(f"{day}T{time}", "it")
    return dict.fromkeys(DATE_ORDERS, found[own_order]) if own_order in found else found


def has_short_year(text: str) -> bool:
    """Tell whether a date leaves out its century."""
    return not re.search(r"(?<!\d)\d{4}(?!\d)", re.split(r"[ tT]\d\d?:", text)[0])


def usual_order(text: str) -> str | None:
    """Return the order that the spelling implies: with points, the day comes first."""
    return "dmy" if re.search(r"(?<![\d:])\d\d?\. ?\d\d?\.", text) else None


def either_way(text: str, readings: Readings) -> InputError:
    """Return the error for a date that nothing settles."""
    days = " or ".join(format_instant(instant)[:10] for instant in readings.values())
    options = " or ".join(f'dates="{order}"' for order in readings)
    return InputError(f"{quoted(text)} may mean {days}; give {options}")
