"""The runs of a schedule of slices add up to one table."""

from datetime import UTC, datetime, timedelta
from functools import cache

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.spec import times
from support.outputs import listing
from support.schedules import work

TABLE = {
    "n": "200/day",
    "seed": 7,
    "column": "ts",
    "distribution": 'timestamps("2026-01-01", "2027-01-01", weekly=[5, 5, 5, 5, 5, 1, 0])',
    "with_columns": {
        "id": "sequence(1)",
        "customer": "integers(0, 20)",
        "country": 'per(customer, choice(["DE", "FR", "JP"]))',
    },
}
NIGHTLY = {"cron": "30 2 * * *", "between": ("{date-1}", "{date}"), "out": "t/date={date-1}"}


@cache
def whole_table():
    return presorted.table(**TABLE).to_arrow()


def rows_between(low, high):
    rows = whole_table().filter(
        (pc.field("ts") >= low.astimezone(UTC)) & (pc.field("ts") < high.astimezone(UTC))
    )
    assert len(rows) > 100
    return rows


def build(service, start, end):
    jobs = service.client.run_schedule("s", start=start, end=end)
    work(service)
    return [job.status() for job in jobs]


def joined(runs):
    return pa.concat_tables(pq.read_table(run.path, partitioning=None) for run in runs)


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("Europe/Paris", "2026-03-28"),
        ("Europe/Paris", "2026-10-24"),
        ("America/Havana", "2026-03-07"),  # Midnight is skipped.
        ("Atlantic/Azores", "2026-10-24"),  # Midnight is repeated.
        ("Australia/Lord_Howe", "2026-04-04"),
    ],
)
def test_nights_across_a_change_of_the_clocks_are_that_range_of_the_table(service, zone, first):
    service.client.add_schedule("s", **TABLE, **NIGHTLY, timezone=zone)
    start, day = datetime.fromisoformat(first).replace(tzinfo=times.zone(zone)), timedelta(days=1)
    runs = build(service, start, start + 4 * day)
    assert {run.seed for run in runs} == {7}
    rows = joined(runs)
    assert rows.equals(rows_between(start - day, start + 3 * day))
    assert set(pc.pairwise_diff(rows["id"].combine_chunks())[1:].to_pylist()) == {1}


def test_hours_join_through_the_repeated_one(service):
    hourly = {"cron": "@hourly", "between": ("{previous}", "{at}"), "out": "{previous.utc}"}
    table = TABLE | {"n": "1000/hour", "distribution": 'timestamps("2026-01-01", "2036-01-01")'}
    service.client.add_schedule("s", **table, **hourly, timezone="Europe/Paris", keep=4)
    runs = build(service, "2026-10-25T00:00", "2026-10-25T05:00")
    assert [bool(run.removed) for run in runs] == [True] * 2 + [False] * 4
    hours = "2026-10-24T23:00Z", "2026-10-25T03:00Z"
    assert joined(runs[2:]).equals(presorted.table(**table, between=hours).to_arrow())


def test_readers_take_an_empty_night_even_as_the_first_and_keep_counts_it(service):
    service.client.add_schedule("s", **TABLE, **NIGHTLY, keep=8)
    folder = service.root / "t"
    presorted.build(**TABLE, between=("2026-02-01", "2026-02-02"), out=folder / "date=2026-01-20")
    runs = build(service, "2026-02-27", "2026-03-10")
    assert "leaves alone 1 output" in service.client.schedules()[0].note
    (folder / "date=2026-01-20").rename(service.root / "aside")
    assert listing(folder) == [f"date=2026-03-0{day}" for day in range(1, 9)]
    assert (runs[3].n, runs[-1].n) == (0, 0)

    ids = rows_between(datetime(2026, 3, 1, tzinfo=UTC), datetime(2026, 3, 9, tzinfo=UTC))[
        "id"
    ].to_pylist()
    query = f"SELECT id FROM read_parquet('{folder}/*/*.parquet', hive_partitioning = true)"
    assert [id for (id,) in duckdb.sql(query).fetchall()] == ids
    scan = pl.scan_parquet(f"{folder}/**/*.parquet", hive_partitioning=True)
    assert scan.collect()["id"].to_list() == ids
    assert pq.read_table(folder)["id"].to_pylist() == ids


def test_a_run_outside_the_window_fails_and_one_at_its_edge_does_not(service, caplog):
    window = 'timestamps("2020-01-01T12:00", "2020-01-03", weekly=[1, 1, 0, 1, 1, 1, 1])'
    table = TABLE | {"distribution": window}  # Its first day is a Wednesday, which has no rows.
    service.client.add_schedule("s", **table, **NIGHTLY)
    assert "the next run will fail" in caplog.messages[0]
    runs = build(service, "2020-01-01", "2020-01-05")
    assert [run.state for run in runs] == ["failed", "done", "done", "failed"]
    assert all("outside the key's window" in run.error for run in runs[::3])
    assert listing(service.root / "t") == ["date=2020-01-01", "date=2020-01-02"]


def test_fixed_bounds_are_in_the_schedules_zone_and_leave_each_run_its_own_seed(service):
    fixed = NIGHTLY | {"between": ("2026-01-05", "2026-01-06T00:00Z")}
    status = service.client.add_schedule("s", **TABLE, **fixed, timezone="Asia/Tokyo")
    assert status.between == ("2026-01-04T15:00:00Z", "2026-01-06T00:00:00Z")
    runs = service.client.run_schedule("s", start="2026-01-01", end="2026-01-03")
    assert len({7, *(run.status().seed for run in runs)}) == 3


def test_a_change_of_the_table_is_told_and_a_change_of_its_files_is_not(service, caplog):
    service.client.add_schedule("s", **TABLE, **NIGHTLY)
    build(service, "2026-01-02", "2026-01-03")
    caplog.clear()
    service.client.add_schedule("s", **TABLE, **NIGHTLY, compact=True, replace=True)
    assert caplog.messages == []
    service.client.add_schedule("s", **TABLE | {"n": "300/day"}, **NIGHTLY, replace=True)
    assert "ids may repeat" in caplog.messages[0]
