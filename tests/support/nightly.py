"""A nightly table, what DuckDB finds wrong with it, and the commands that are said to mend it."""

import re
import shlex
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import duckdb

from presorted_worker.dataset.storage.location import Location
from presorted_worker.queue.schedules.seam_check import check_if_due
from presorted_worker.queue.schedules.seams import sliced_schedule
from support.schedules import store_of, work

NIGHTLY = {
    "name": "o",
    "cron": "30 2 * * *",
    "n": "1000/day",
    "seed": 7,
    "column": "ts",
    "distribution": 'timestamps("2026-01-01", "2036-01-01")',
    "with_columns": {"id": "sequence(1)"},
    "between": ("{date-1}", "{date}"),
    "out": "o/date={date-1}",
}
LULL = timedelta(minutes=45)  # At 1,000 rows a day, one wait in 10^13 is as long by chance.


class Rows(NamedTuple):
    """What DuckDB reads in one night's folder."""

    day: date
    columns: tuple
    first: int  # in microseconds
    last: int
    least_id: int
    greatest_id: int


def read_nights(table):
    """The nights of a table, in the order of their first rows."""
    nights = []
    for folder in table.glob("date=*"):
        if files := list(map(str, folder.rglob("*.parquet"))):
            rows = duckdb.read_parquet(files, hive_partitioning=False)
            key = f"epoch_us({rows.columns[0]})"
            (ends,) = rows.aggregate(f"min({key}), max({key}), min(id), max(id)").fetchall()
            columns = tuple(zip(rows.columns, map(str, rows.types), strict=True))
            nights.append(Rows(date.fromisoformat(folder.name[5:]), columns, *ends))
    return sorted(nights, key=lambda each: each.first)


def fault_between(earlier, later):
    """What is wrong there, if anything. A gap is in order only if it has room for a folder."""
    has_gap = timedelta(microseconds=later.first - earlier.last) > LULL
    if earlier.columns != later.columns:
        return "columns"
    if later.first <= earlier.last:
        return "overlap"
    if later.least_id <= earlier.greatest_id:
        return "ids"
    if has_gap:
        return "gap" if (later.day - earlier.day).days == 1 else None
    return None if later.least_id == earlier.greatest_id + 1 else "ids"


def faults(table):
    pairs = pairwise(read_nights(table))
    return {pair: fault for pair in pairs if (fault := fault_between(*pair))}


def add(service, **fields):
    """Add or replace the schedule, and pause it, so that the real clock fires none of its runs."""
    service.client.add_schedule(**NIGHTLY | fields, replace=True)
    service.client.pause_schedule("o")


def build(service, start, end, root=None, **options):
    jobs = service.client.run_schedule("o", start=start, end=end, **options)
    work(service, root)
    return [job.status() for job in jobs]


def look_again(service, root=None):
    """Do what a worker does between runs, once its last listing is old."""
    store = store_of(service)
    store.seams.put_off_listing("o", 0)
    schedule = sliced_schedule(store.schedules.read()["o"]["record"], store.texts.read)
    check_if_due(store, Location.parse(root or service.root), schedule, lambda _: None)


def troubles(service):
    """The lines of `health`, but for the one that says that `work` is no worker."""
    return [cause for cause in service.client.health() if cause.startswith("schedule ")]


def follow(service, advice):
    """Run the backfill that a message names, and return the status of each run."""
    words = shlex.split(re.search(r"`(presorted schedule run .*?)`", advice)[1])
    start, end = (words[words.index(option) + 1] for option in ("--from", "--to"))
    return build(service, start, end, overwrite="--overwrite" in words)
