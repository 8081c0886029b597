"""Datasets with a folder for each period."""

import os
import shutil
from itertools import groupby

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import presorted
from presorted import InputError
from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet.layout import layout_of
from support.outputs import NEW, Staged, holds, listing, snapshot
from support.tables import BY_DAY, holds_table, rows_of

FOLDERS = {
    "hour": ("hour", "h"),
    "day": ("date", "D"),
    "month": ("month", "M"),
    "year": ("year", "Y"),
}


def folder_of(value, period):
    key, unit = FOLDERS[period]
    return f"{key}={str(value.astype(f'M8[{unit}]')).replace('T', '-')}"


@pytest.mark.parametrize(
    ("period", "window", "n"),
    [
        ("hour", '"1969-12-31T20:30", "1970-01-02"', 200_000),
        ("day", '"2024-02-27", "2024-03-03", weights=[1, 0, 0, 5, 1e-5]', 200_000),
        ("day", '"2026-01-01T23:59:59.999999", "2026-01-02T00:00:00.000001"', 300_000),
        ("day", '"2026-03-07", "2026-03-10", daily=[1, 4], timezone="America/New_York"', 70_000),
        ("month", '"0999-11-15", "1000-03-01"', 1000),
        ("year", '"9990-06-01", "9999-12-31"', 7),
    ],
)
def test_each_row_lies_in_its_period_and_no_part_is_empty(out, period, window, n):
    job = {"n": n, "seed": 1, "distribution": f"timestamps({window})"}
    dataset = presorted.build(out=out, partition_by=period, rows_per_file=50_000, **job)
    files = sorted(out.rglob("*.parquet"))
    assert list(map(str, files)) == dataset.files
    assert [file.name for file in files] == [f"part-{i:06}.parquet" for i in range(len(files))]
    parts = [pq.ParquetFile(file).read()["value"].to_numpy() for file in files]
    for file, values in zip(files, parts, strict=True):
        assert {folder_of(values[end], period) for end in (0, -1)} == {file.parent.name}
    assert np.array_equal(np.concatenate(parts), presorted.sample(**job))
    assert listing(out) == [
        "_SUCCESS",
        *(name for name, _ in groupby(f.parent.name for f in files)),
    ]
    assert presorted.verify(out).ok


def test_boundaries_are_found_in_a_sample_that_could_never_be_drawn():
    job = {"n": 10**15, "seed": 1, "distribution": 'timestamps("2026-01-01", "2026-01-06")'}
    spec = make_request(out="x", partition_by="day", rows_per_file=10**10, **job).spec
    partitions = layout_of(spec).partitions
    assert len(partitions) == 5
    for each in partitions[1:]:
        last, first = presorted.sample(ranks=(each.ranks.start - 1, each.ranks.start + 1), **job)
        assert folder_of(last, "day") < folder_of(first, "day") == each.folder


def test_readers_skip_the_partitions_that_a_filter_rules_out(out):
    presorted.build(out=out, **BY_DAY)
    expected = sum(moment.day == 1 for moment in rows_of(BY_DAY)["ts"].to_pylist())
    for file in out.glob("date=2026-01-03/*"):
        file.write_text("a reader that opens this fails")
    assert len(pq.read_table(out, filters=[("date", "=", "2026-01-01")])) == expected
    assert (
        len(pl.scan_parquet(out).filter(pl.col("date") == pl.date(2026, 1, 1)).collect())
        == expected
    )
    query = f"select count(ts) from '{out}/*/*.parquet' where date = '2026-01-01'"
    assert duckdb.sql(query).fetchall()[0][0] == expected
    assert len(pd.read_parquet(out, filters=[("date", "=", "2026-01-01")])) == expected


def test_a_partitioned_table_resumes_and_is_not_built_twice(out):
    kept = Staged(out, parts=[3], **BY_DAY).files()[0].stat().st_ino
    presorted.build(out=out, **BY_DAY | {"seed": None})
    assert holds_table(out, BY_DAY)
    assert (out / "date=2026-01-02/part-000003.parquet").stat().st_ino == kept
    assert Staged(out, parts=[], **BY_DAY).plan.done
    assert listing(out.parent) == ["out"]


def test_flat_and_partitioned_datasets_overwrite_each_other(out):
    for job in (NEW, BY_DAY, BY_DAY | {"partition_by": "month"}, NEW):
        presorted.build(out=out, overwrite=True, **job)
        assert holds(out, job) if job is NEW else holds_table(out, job)
        assert listing(out.parent) == ["out"]


def test_repair_restores_a_lost_partition_and_a_damaged_part(out):
    presorted.build(out=out, **BY_DAY)
    sound = {file: found[2] for file, found in snapshot(out).items()}
    shutil.rmtree(out / "date=2026-01-01")
    os.truncate(out / "date=2026-01-03/part-000005.parquet", 99)
    assert presorted.verify(out, repair=True).repaired == (
        "date=2026-01-01/part-000000.parquet",
        "date=2026-01-01/part-000001.parquet",
        "date=2026-01-03/part-000005.parquet",
    )
    assert {file: found[2] for file, found in snapshot(out).items()} == sound


def test_a_foreign_file_in_a_partition_is_found_and_kept(out):
    presorted.build(out=out, **BY_DAY)
    (out / "date=2026-01-02/notes.txt").write_text("mine")
    assert [fault.file for fault in presorted.verify(out).faults] == ["date=2026-01-02/notes.txt"]
    with pytest.raises(InputError, match=r"remove .*date=2026-01-02/notes\.txt"):
        presorted.build(out=out, overwrite=True, **NEW)
    with pytest.raises(InputError, match="inside the dataset"):
        presorted.build(out=out / "date=2026-01-09", **NEW)


def test_a_folder_of_nightly_datasets_is_not_taken_for_one(out):
    presorted.build(out=out / "date=2026-01-01", **NEW)
    with pytest.raises(InputError, match="choose an empty or new folder"):
        presorted.build(out=out, overwrite=True, **BY_DAY)
    with pytest.raises(InputError, match="no finished dataset"):
        presorted.open(out)
    assert holds(out / "date=2026-01-01", NEW)


@pytest.mark.slow
def test_in_a_bucket_it_resumes_is_repaired_and_is_overwritten(store):
    job = BY_DAY | {"rows_per_file": 600}
    Staged(store.out, parts=[1], **job)
    presorted.build(out=store.out, **job)
    keys = [f"data/out/date=2026-01-0{i + 1}/part-00000{i}.parquet" for i in range(3)]
    assert store.objects() == ["data/out/_SUCCESS", *keys]
    store.put(keys[2], b"damaged")
    assert len(presorted.verify(store.out, repair=True).repaired) == 1
    assert presorted.open(store.out).to_arrow().equals(rows_of(job))
    presorted.build(out=store.out, overwrite=True, **NEW)
    assert store.holds(NEW)
    assert presorted.verify(store.out).ok


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"distribution": "normal"}, "needs ascending timestamps, and the key 'ts' is"),
        ({"order": "descending"}, "the key 'ts' is descending"),
        ({"partition_by": "week"}, "choose from hour, day, month, year"),
        ({"column": "Date"}, "the column 'Date' has the name of the folders"),
        ({"with_columns": {"date": "normal"}}, "the column 'date' has the name of the folders"),
        ({"distribution": 'timestamps("1800-01-01", "2026-01-01")'}, "over 50,000 days"),
    ],
)
def test_what_cannot_be_partitioned_is_refused_before_any_work(out, change, cause):
    with pytest.raises(InputError, match=cause):
        presorted.build(out=out, **BY_DAY | change)
    assert listing(out.parent) == []
