"""What format version 4 stored must open in every later release."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import presorted
from support.schedules import work

STORED = Path(__file__).with_name("format-4")
JOB = {
    "n": 40,
    "column": "account",
    "distribution": "integers(1, 5)",
    "ranks": (5, 25),
    "rows_per_file": 12,
    "with_columns": {
        "entry": "row_number()",
        "amount": 'nullable(cast(uniform(-50, 50), "decimal(12, 2)"), 0.2)',
        "balance": "1000 + running_sum(amount)",
        "before": "previous(balance)",
        "entries": "sum_by_key(1)",
    },
}


def test_a_stored_ledger_opens_with_its_rows_and_verifies():
    dataset = presorted.open(STORED / "ledger")
    found = json.loads(json.dumps(dataset.to_arrow().to_pydict(), default=str))
    assert found == json.loads((STORED / "ledger.json").read_text())
    assert (dataset.spec.format, dataset.spec.n, dataset.n) == (4, 40, 20)
    assert presorted.verify(dataset, regenerate=True).ok


def test_the_same_job_finds_the_stored_ledger_built(tmp_path):
    copy = shutil.copytree(STORED / "ledger", tmp_path / "ledger")
    files = {file: file.stat().st_ino for file in copy.rglob("*.parquet")}
    assert presorted.build(out=copy, **JOB).spec.seed == 7
    assert {file: file.stat().st_ino for file in copy.rglob("*.parquet")} == files


TRIPS = {
    "n": 20,
    "column": "picked\nup",
    "distribution": 'timestamps("2026-03-01", "2026-03-03", step="1s")',
    "naive_times": True,
    "with_columns": {
        "fare\xa0($)": "round(lognormal(2, 0.5), 2)",
        "dropped\toff": r'nullable(col(e"picked\nup") + integers(60, 3600), 0.2)',
    },
}


def test_stored_times_with_no_zone_and_names_with_breaks_open_and_are_found_built(tmp_path):
    copy = shutil.copytree(STORED / "trips", tmp_path / "trips")
    inode = (copy / "part-000000.parquet").stat().st_ino
    dataset = presorted.build(out=copy, **TRIPS)
    assert (copy / "part-000000.parquet").stat().st_ino == inode
    found = json.loads(json.dumps(dataset.to_arrow().to_pydict(), default=str))
    assert found == json.loads((STORED / "trips.json").read_text())
    assert presorted.verify(dataset, regenerate=True).ok


@pytest.mark.slow
def test_stored_jobs_and_schedules_are_listed_and_run_with_their_shared_texts(service):
    # The job and the schedule that are called "large" share the text of their columns.
    service.server.load(STORED / "redis.json")
    jobs = json.loads((STORED / "redis-jobs.json").read_text())
    client = service.client
    assert {each.out: each.state for each in client.jobs()} == dict.fromkeys(jobs, "queued")
    assert {each.name: each.keep for each in client.schedules()} == dict.fromkeys(jobs, 3)
    for name in jobs:
        client.run_schedule(name, at="2026-01-01T02:30")
    work(service)
    for name, job in jobs.items():
        assert pq.read_table(service.root / name).equals(presorted.table(**job).to_arrow())
        year = presorted.table(**job, between=("2025-01-01T01:30", "2026-01-01T01:30"))
        assert len(year) > 0
        assert pq.read_table(service.root / f"{name}-years/2025").equals(year.to_arrow())
