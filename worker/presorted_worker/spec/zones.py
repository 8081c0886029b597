"""Time zones come from the `tzdata` package, since the host's rules may differ between workers."""

import hashlib
from datetime import datetime
from functools import cache
from importlib.resources import files
from io import BytesIO
from zoneinfo import ZoneInfo

from presorted_worker.spec.errors import unknown
from presorted_worker.spec.instants import DAY, SECOND, from_microseconds, to_microseconds

# Nearer to the ends of the calendar, a wall clock may show a year that Python cannot hold.
_FIRST, _LAST = to_microseconds(datetime(1, 1, 3)), to_microseconds(datetime(9999, 12, 29))


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in files("tzdata").joinpath("zones").read_text().split()}


def zone_name(text: str) -> str:
    """Return the IANA name that `text` spells, in any letter case."""
    if name := _names().get(text.strip().lower()):
        return name
    raise unknown("time zone", text, _names().values())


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

    starts, offsets = [start], [offset(start)]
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
