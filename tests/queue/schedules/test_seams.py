"""Nights that do not join are a trouble until they are rebuilt, removed or dismissed."""

import shutil
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import duckdb
import pytest

import presorted
from presorted_worker.queue.schedules.status import GRACE_SECONDS, _why_overdue
from support.command import in_process, until
from support.monitoring import Port
from support.nightly import NIGHTLY, add, build, faults, follow, look_again, troubles
from support.schedules import backfill, store_of, work

SINCE_THE_LAST = {"between": ("{previous}", "{at}")}
FOR_AGES = 'timestamps("2026-01-01", "2126-01-01")'
SEAM = "between o/date=2026-03-02 and o/date=2026-03-03: "


def change_after_two_nights(service, change, usual=None, root=None):
    usual = usual or {}
    add(service, **usual)
    build(service, "2026-03-02", "2026-03-04", root)
    add(service, **usual | change)
    build(service, "2026-03-04", "2026-03-06", root)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("usual", "change", "fault", "words"),
    [
        ({}, {"timezone": "Asia/Tokyo"}, "overlap", "an overlap of"),
        ({}, {"timezone": "America/Lima"}, "gap", "a gap of"),
        (SINCE_THE_LAST, {"cron": "0 0 * * *"}, "overlap", "an overlap of"),
        (SINCE_THE_LAST, {"cron": "0 9 * * *"}, "gap", "a gap of"),
        ({}, {"n": "990/day"}, "ids", "'id' repeats ids"),
        ({}, {"n": "1010/day"}, "ids", "'id' skips ids"),
        ({}, {"with_columns": {"id": "sequence(1)", "x": "normal"}}, "columns", "'x' is absent"),
        ({}, {"naive_times": True}, "columns", "and timestamp[us] in the second"),
    ],
)
def test_a_replace_names_the_command_that_mends_the_seam_that_health_finds(
    service, caplog, usual, change, fault, words
):
    change_after_two_nights(service, change, usual)
    assert list(faults(service.root / "o").values()) == [fault]
    (cause,), (note,) = troubles(service), caplog.messages
    assert SEAM in cause
    assert words in cause
    assert (SEAM in note) == (fault in ("overlap", "gap"))
    follow(service, note)
    assert (faults(service.root / "o"), troubles(service)) == ({}, [])


@pytest.mark.parametrize("out", ["o/date={date-1}", "o/at={utc}"])
@pytest.mark.parametrize("hours", [-2, 2])
def test_a_moved_cron_is_foretold_for_the_run_that_the_clock_fires_next(
    service, caplog, out, hours
):
    client, now = service.client, datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    usual = NIGHTLY | SINCE_THE_LAST | {"out": out, "distribution": FOR_AGES}
    usual["timezone"] = f"Etc/GMT{now.hour - 12:+}"  # It is about noon there.
    client.add_schedule(**usual | {"cron": "0 6 * * *"})
    client.run_schedule("o", at=now - timedelta(hours=6))
    work(service)
    status = client.add_schedule(**usual | {"cron": f"0 {6 + hours} * * *"}, replace=True)
    client.run_schedule("o", at=status.next_run)
    work(service)
    (note,), (seam,) = caplog.messages, client.schedules()[0].seams
    assert f"the next run will leave a bad seam {seam.split(': ')[0]}: " in note


@pytest.mark.slow
@pytest.mark.parametrize("usual", [{}, SINCE_THE_LAST, {"cron": "30 2 * * 1-5"}, {"n": "1/day"}])
def test_a_gap_that_was_chosen_is_no_trouble(service, usual):
    add(service, **usual)
    build(service, "2026-03-05", "2026-03-10")
    add(service, **usual, compression="zstd")
    build(service, "2026-03-12", "2026-03-13")
    build(service, "2026-03-02", "2026-03-03")
    assert service.server.redis.zcard("presorted:nights:o") == len(list(service.root.glob("o/d*")))
    assert troubles(service) == []


@pytest.mark.slow
@pytest.mark.parametrize("keep", [None, 4])
@pytest.mark.parametrize("out", ["o/date={date}", "o/day={date-1}"])
def test_a_new_name_in_the_same_folder_holds_each_row_once(service, caplog, out, keep):
    rows = f"select count(*), count(distinct id) from '{service.root}/o/*/*.parquet'"
    add(service, out=out, keep=keep)
    build(service, "2026-03-02", "2026-03-05")
    before = duckdb.sql(rows).fetchall()
    add(service, keep=keep)
    (note,) = caplog.messages
    assert note.startswith(f"delete the earlier runs at '{out}'")
    for night in service.root.glob("o/d*"):
        shutil.rmtree(night)
    assert [run.state for run in follow(service, note)] == ["done"] * 3
    assert (duckdb.sql(rows).fetchall(), troubles(service)) == (before, [])


@pytest.mark.parametrize("opens", ["2026-03-02", "2026-03-03"])
def test_runs_outside_a_new_window_are_to_be_deleted_and_not_rebuilt(service, caplog, opens):
    change_after_two_nights(service, {"distribution": f'timestamps("{opens}", "2040-01-01")'})
    (cause,), (note,) = troubles(service), caplog.messages
    for night in service.root.glob("o/date=*"):
        if night.name < f"date={opens}":
            shutil.rmtree(night)
    for advice in cause, note:
        assert "outside the key's window" in advice
        assert ("schedule run" in advice) == (opens == "2026-03-02")
        if "schedule run" in advice:
            assert [run.state for run in follow(service, advice)] == ["done"]
    look_again(service)
    assert (faults(service.root / "o"), troubles(service)) == ({}, [])


def test_other_folders_within_a_run_are_foretold_and_mended(service, caplog):
    change_after_two_nights(service, {"partition_by": "month"})
    (note,) = caplog.messages
    assert "silently leaves out" in note
    follow(service, note)
    days = duckdb.sql(f"select distinct date from '{service.root}/o/**/*.parquet'").fetchall()
    assert (len(days), troubles(service)) == (4, [])


def test_a_worker_gets_its_grace_from_the_change_that_made_a_run_due(service):
    add(service)
    add(service, timezone="Asia/Tokyo")
    store = store_of(service)
    now, worker = store.now(), SimpleNamespace(level=99)
    fields = store.schedules.read()["o"] | {"due": str(now - 3600)}
    assert _why_overdue(fields, now, [worker]) is None
    assert "no live worker has fired" in _why_overdue(fields, now + GRACE_SECONDS + 1, [worker])


def test_a_dismissal_lasts_until_a_night_changes(service, capsys):
    change_after_two_nights(service, {"n": "990/day"})
    assert SEAM in in_process(capsys, "schedule", "list", "--broker", service.server.url).out
    assert service.client.dismiss_schedule("o").seams == []
    build(service, "2026-03-04", "2026-03-07")
    assert troubles(service) == []
    add(service, n="980/day")
    build(service, "2026-03-04", "2026-03-07", overwrite=True)
    assert SEAM in troubles(service)[0]


def test_runs_that_are_meant_to_overlap_are_dismissed_once(service, caplog):
    add(service, between=("{date-7}", "{date}"))
    assert "schedule dismiss o" in caplog.text
    build(service, "2026-03-02", "2026-03-08")
    assert "2 more bad seams" in troubles(service)[-1]
    service.client.dismiss_schedule("o")
    build(service, "2026-03-08", "2026-03-10")
    assert troubles(service) == []


def test_a_seam_goes_when_keep_removes_its_night(service):
    change_after_two_nights(service, {"n": "990/day"}, {"keep": 3})
    assert SEAM in troubles(service)[0]
    build(service, "2026-03-06", "2026-03-07")
    assert troubles(service) == []


def test_a_schedule_that_is_added_again_with_another_seed_meets_its_old_nights(service):
    add(service)
    build(service, "2026-03-02", "2026-03-04")
    service.server.redis.flushall()
    add(service, seed=8)
    build(service, "2026-03-04", "2026-03-05")
    assert f"{SEAM}'id' " in troubles(service)[0]
    service.client.remove_schedule("o")
    assert not service.server.redis.keys("presorted:*s:o")


def test_a_damaged_night_or_a_stranger_stops_no_run_and_no_status(service):
    add(service)
    build(service, "2026-03-02", "2026-03-04")
    (service.root / "o/date=2026-03-02/part-000000.parquet").write_bytes(b"PAR1")
    assert [run.state for run in build(service, "2026-03-04", "2026-03-05")] == ["done"]
    assert troubles(service) == []
    presorted.build(10, out=service.root / "o/date=2026-03-05", seed=1)
    look_again(service)
    (cause,) = troubles(service)
    assert "o/date=2026-03-05 and o/date=2026-03-01: their schemas differ" in cause
    follow(service, cause)
    assert troubles(service) == []


@pytest.mark.slow
def test_seams_are_found_in_a_bucket(service, s3):
    client, bucket = s3
    root = f"s3://{bucket}/root"
    change_after_two_nights(service, {"timezone": "Asia/Tokyo"}, root=root)
    service.server.redis.flushall()
    add(service)
    look_again(service, root)
    assert f"{SEAM}an overlap" in troubles(service)[0]
    client.delete_object(Bucket=bucket, Key="root/o/date=2026-03-03/_SUCCESS")
    look_again(service, root)
    assert troubles(service) == []


@pytest.mark.slow
def test_a_worker_shows_a_seam_until_its_night_is_deleted_by_hand(service):
    client = service.client
    port = Port(service.start("worker", "--root", service.root, "--concurrency", 2, "--listen", 0))
    add(service)
    backfill(client, "o", start="2026-03-03", end="2026-03-04")
    add(service, timezone="Asia/Tokyo")
    backfill(client, "o", start="2026-03-04", end="2026-03-24")
    until(client.health)
    assert port.metrics()["schedule_bad_seams o"] == 1
    until(lambda: "1 bad seam" in port.get("/").text)
    assert SEAM in port.get("/").text
    shutil.rmtree(service.root / "o/date=2026-03-02")
    until(lambda: not client.health(), 60)
    assert port.metrics()["schedule_bad_seams o"] == 0
