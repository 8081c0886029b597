"""Tables that stand for a user's own, with a planted relation of each kind."""

from functools import cache

import numpy as np
import pyarrow as pa

import presorted

MARCH = np.datetime64("2026-03-01", "s")


@cache
def trips(count=1500, days=12):
    """Return trips that start from 6:00 to 22:00, and never on the fourth day."""
    random = np.random.default_rng(1)
    day = random.choice([each for each in range(days) if each != 3], count)
    hour = random.integers(6, 22, count)
    start = MARCH + day * 86400 + hour * 3600 + random.integers(0, 3600, count)
    km = random.gamma(2, 2, count).round(1)
    seconds = (km * np.where(hour == 17, 400, 100)).astype(int)
    is_card = random.random(count) < 0.7
    return pa.table(
        {
            "id": np.arange(101, 101 + count),
            "start": start.astype("M8[us]"),
            "end": (start + seconds).astype("M8[us]"),
            "km": km,
            "fare": (3 + 2 * km + 12 * day / days).round(2),
            "payment": np.where(is_card, "card", "cash"),
            "tip": pa.array((0.4 * km).round(2), mask=~is_card),
            "driver_id": random.integers(1, 30, count) * 7,
            "hour": hour,
        }
    )


def like(table, n=1000, **job):
    """Return the rows of a job that is like a table, or like a dict of its columns."""
    source = pa.table(table) if isinstance(table, dict) else table
    return presorted.table(n, like=source, seed=1, **job).to_arrow()


def times(*texts):
    return np.array(texts, "M8[us]")
