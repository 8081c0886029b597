"""A dataset can be partitioned by these periods of UTC, each of which names its folders."""

import re
from collections.abc import Iterator
from itertools import count, islice, takewhile

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.instants import DAY, format_instant, from_microseconds, to_microseconds

MAX_PARTITIONS = 50_000  # every worker finds their ranks, at about 0.3 ms each

# The key in a folder's name, and how many characters of an ISO time follow it. One key of fixed
# width sorts in order of time, and colons upset some engines.
FOLDER_KEYS = {"hour": "hour", "day": "date", "month": "month", "year": "year"}
_WIDTHS = {"hour": 13, "day": 10, "month": 7, "year": 4}
FOLDER = re.compile(rf"(?:{'|'.join(FOLDER_KEYS.values())})=[0-9]{{4}}(?:-[0-9]{{2}}){{0,3}}")


def _starts(period: str, first: int) -> Iterator[int]:
    """Yield the start of the period that holds the instant `first`, and of each after it."""
    if period in ("hour", "day"):
        length = DAY if period == "day" else DAY // 24
        return count(first - first % length, length)
    day, months = from_microseconds(first - first % DAY), 12 if period == "year" else 1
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
    within = takewhile(lambda start: start <= window[1], _starts(period, int(window[0])))
    starts = list(islice(within, MAX_PARTITIONS + 1))
    if len(starts) > MAX_PARTITIONS:
        raise InputError(
            f"the window has over {MAX_PARTITIONS:,} {period}s, the limit on partitions; "
            "shorten it, or partition by a longer period"
        )
    return [period_folder(period, start) for start in starts], starts
