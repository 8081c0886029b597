"""With `naive_times`, every timestamp is the same as without it, and has no zone anywhere."""

import io
import json
import pickle
from datetime import UTC, datetime, timedelta, timezone

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.spec.codec import decode_spec, encode_spec
from support.command import cli, cli_json, quick_cli
from support.tables import EVENTS, read_parts, rows_of

ZONED = EVENTS | {
    "with_columns": {
        "drawn": 'nullable(timestamps("1950-01-01", "2010-01-01"), 0.2)',
        "day": 'date_trunc("day", ts)',  # It has so few values that it gets a dictionary.
        "fixed": 'cast("2026-01-01", "timestamp")',
        "date": 'cast(ts, "date")',
        "text": 'format("{ts}")',
    }
}
JOB = ZONED | {"naive_times": True}
TIMES = ["ts", "drawn", "day", "fixed"]
NAIVE = pa.timestamp("us")
OPTIONS = ["-n", 3, "--seed", 1, "--distribution", EVENTS["distribution"], "--with", "t = value"]


def without_zones(table):
    fields = (each.with_type(NAIVE) if each.name in TIMES else each for each in table.schema)
    return table.cast(pa.schema(fields))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return presorted.build(out=tmp_path_factory.mktemp("naive") / "out", rows_per_file=250, **JOB)


def test_a_table_differs_only_in_the_zones_of_its_timestamps():
    table = presorted.table(**JOB)
    expected = without_zones(rows_of(ZONED))
    assert pa.table(table).equals(expected)
    assert pickle.loads(pickle.dumps(table)).to_arrow().equals(expected)


@pytest.mark.parametrize(
    ("change", "layout"),
    [
        ({}, {"compact": True}),
        ({}, {"partition_by": "month"}),
        ({"order": "descending"}, {"rows_per_group": 100}),
        ({"between": ("2026-01-02T09:00+09:00", datetime(2026, 1, 3))}, {}),
        ({"ranks": (0, 0)}, {}),
        (
            {
                "column": "id",
                "distribution": "integers(0, 9)",
                "with_columns": {"ts": f"sorted({EVENTS['distribution']})"},
            },
            {},
        ),
    ],
)
def test_files_hold_those_rows_and_verify(tmp_path, change, layout):
    dataset = presorted.build(out=tmp_path / "out", **JOB | change | layout)
    expected = without_zones(presorted.table(**ZONED | change).to_arrow())
    assert read_parts(tmp_path / "out").equals(expected)
    assert dataset.to_arrow().equals(expected)
    assert presorted.verify(dataset, regenerate=True).ok


def test_other_readers_see_no_zone(built):
    expected = rows_of(JOB).select(TIMES).to_pydict()
    assert pl.read_parquet(built.path).select(TIMES).to_dict(as_series=False) == expected
    assert {str(kind) for kind in pd.read_parquet(built.path)[TIMES].dtypes} == {"datetime64[us]"}
    with duckdb.connect() as db:
        db.sql("SET TimeZone = 'Asia/Tokyo'")
        rows = db.read_parquet(built.files).select(*TIMES)
        assert rows.fetchall() == list(zip(*expected.values(), strict=True))


def test_the_legacy_annotation_is_the_one_that_pyarrow_writes(built, tmp_path):
    pq.write_table(rows_of(JOB), tmp_path / "theirs.parquet")
    query = "SELECT converted_type, logical_type FROM parquet_schema(?) WHERE name = 'ts'"
    ours, theirs = (
        duckdb.execute(query, [file]).fetchall()
        for file in (built.files[0], str(tmp_path / "theirs.parquet"))
    )
    assert ours == theirs


def test_a_dataset_takes_bounds_with_or_without_a_zone(built):
    keys = rows_of(JOB)["ts"].to_numpy()
    low = datetime(2026, 1, 2)
    in_tokyo = low.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=9)))
    for bound in (low, in_tokyo, np.datetime64(low), "2026-01-02", pd.Timestamp(low)):
        assert np.array_equal(built.between(bound), keys[keys >= np.datetime64(low)])
    assert built.quantile(1) == keys[-1]


def test_info_shows_times_as_the_rows_have_them(tmp_path):
    key = 'timestamps("2026-01-01", "2026-01-09", daily=[1, 9])'
    dataset = presorted.build(2e4, out=tmp_path / "a", distribution=key, seed=1, naive_times=True)
    found = presorted.info(dataset)
    assert found.quantiles[0.0] == found.first_rows[0]["value"]
    assert found.histogram[0].low.tzinfo is found.hourly[0].low.tzinfo is None
    assert found.type == "timestamp[us]"


def test_sample_and_a_dry_run_write_no_z(tmp_path):
    for kind in ("text", "csv"):
        options = OPTIONS if kind == "csv" else OPTIONS[:-2]
        zoned = quick_cli("sample", *options, "--format", kind).stdout
        naive = quick_cli("sample", *options, "--format", kind, "--naive-times").stdout
        assert zoned != naive == zoned.replace("Z", "")
    dry = cli_json("run", *OPTIONS, "--naive-times", "--out", tmp_path / "a", "--dry-run")
    assert [each["type"] for each in dry["schema"]] == ["timestamp[us]"] * 2
    assert dry["first_rows"][0]["t"] == naive.splitlines()[1].split(",")[1]


@pytest.mark.slow
def test_an_arrow_stream_has_no_zone():
    stream = cli("sample", *OPTIONS, "--format", "arrow", "--naive-times", text=False).stdout
    assert pa.ipc.open_stream(io.BytesIO(stream)).read_all().schema.types == [NAIVE] * 2


def test_it_is_stored_only_where_it_changes_something(built, tmp_path):
    record = encode_spec(built.spec)
    assert (record["naive_times"], built.spec.format, built.spec.level) == (True, 4, 4)
    assert decode_spec(record, 4) == pickle.loads(pickle.dumps(built.spec)) == built.spec
    with pytest.raises(presorted.InputError, match="expected fields"):
        decode_spec(record, 3)

    columns = {"t": f"hidden({EVENTS['distribution']})", "d": 'cast(t, "date")'}
    job = {"n": 5, "seed": 1, "with_columns": columns}
    plain = presorted.build(out=tmp_path / "a", **job)
    same = presorted.build(out=tmp_path / "a", naive_times=True, **job)
    assert same.spec == plain.spec
    assert "naive_times" not in encode_spec(same.spec)


def test_the_same_job_mends_its_dataset_and_one_with_zones_is_another(tmp_path):
    job = {"out": tmp_path / "a", "rows_per_file": 250} | JOB
    presorted.build(**job)
    for mend in (lambda: presorted.build(**job), lambda: presorted.verify(job["out"], repair=True)):
        (tmp_path / "a" / "part-000001.parquet").unlink()
        mend()
        assert read_parts(tmp_path / "a").equals(rows_of(JOB))
    with pytest.raises(presorted.InputError, match="naive_times True"):
        presorted.build(**job | {"naive_times": False})


def test_a_file_of_jobs_has_the_field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "jobs.csv"
    file.write_text("out,naive times\na,yes\nb,no\nc,\n")
    jobs = cli_json("run", "--file", file, *OPTIONS, "--naive-times", "--dry-run")
    assert ["tz" in job["schema"][0]["type"] for job in jobs] == [False, True, False]
    file.write_text("n,out,naive_times\n1,a,maybe\n")
    assert "true or false" in quick_cli("run", "--file", file, "--dry-run", code=2).stderr


def window(zone):
    return f'timestamps("2026-01-01", "2026-01-04", timezone="{zone}")'


@pytest.mark.parametrize(
    ("change", "warns"),
    [
        ({"distribution": window("Asia/Tokyo")}, True),
        ({"distribution": 'sequence("2026-01-01", step="1h", timezone="Asia/Tokyo")'}, True),
        ({"with_columns": {"a": f"hidden({window('Asia/Tokyo')})", "b": "a + 1"}}, True),
        ({"with_columns": {"a": 'date_trunc("day", ts, timezone="Asia/Tokyo")'}}, True),
        ({"with_columns": {"a": 'hour(ts, timezone="Asia/Tokyo")'}}, False),
        ({"distribution": window("Etc/UTC")}, False),
        ({"distribution": window("Asia/Tokyo"), "naive_times": False}, False),
    ],
)
def test_a_zone_that_the_times_will_not_show_gets_a_warning(caplog, change, warns):
    presorted.table(**JOB | change)
    assert len(caplog.messages) == warns
    assert ("in UTC shows them, and not as that of Asia/Tokyo" in caplog.text) == warns


def test_a_schedule_keeps_it_and_warns_of_its_zone(service, caplog):
    usual = {"cron": "0 3 * * *", "out": "{name}/{date}", "timezone": "Asia/Tokyo"} | EVENTS
    zoned = service.client.add_schedule(name="zoned", **usual)
    assert not caplog.messages
    naive = service.client.add_schedule(name="naive", naive_times=True, **usual)
    (warning,) = caplog.messages
    assert "the schedule's dates are those of Asia/Tokyo" in warning
    assert (zoned.naive_times, naive.naive_times) == (False, True)
    listed = json.loads(quick_cli("schedule", "list", "--json", env=service.env).stdout)
    assert {each["name"]: each.get("naive_times") for each in listed} == {
        "naive": True,
        "zoned": None,
    }
