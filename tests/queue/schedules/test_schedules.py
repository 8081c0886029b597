"""Schedules in Redis: adding, firing, backfills, pauses and health."""

import json
import time
from datetime import UTC, date, datetime
from threading import Event, Thread

import duckdb
import polars as pl
import pytest

import presorted
from support.command import cli, cli_json, in_process, until
from support.schedules import at, backfill, fall_due, run_seed, schedule
from support.service import ENDLESS, RECOVERY, holds

YESTERDAY = 'timestamps("{date-1}", "{date}")'


@pytest.fixture
def command(service, capsys):
    return lambda *arguments, code=0: in_process(
        capsys, *arguments, "--broker", service.server.url, code=code
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cron": "61 * * * *"}, "bad cron expression"),
        ({"cron": "* * * * * *"}, "five fields"),
        ({"cron": "0 0 30 2 *"}, "bad cron expression"),
        ({"timezone": "Europe/Pariss"}, "did you mean 'Europe/Paris'"),
        ({"cron": "0," * 500 + "0 * * * *"}, "at most 1,000 characters"),
        ({"timezone": "../zone"}, "unknown time zone"),
        ({"out": "keys/{dat}"}, "did you mean 'date'"),
        ({"out": "keys/{date.__class__}"}, "unknown placeholder"),
        ({"out": "keys/{date"}, "unmatched brace"),
        ({"out": "../{date}"}, "under the workers' root"),
        ({"cron": "@hourly"}, "gives two runs one name"),
        ({"cron": "*/90 * * * *"}, r"not fire every 90 minutes.*'0 \* \* \* \*'.*every hour"),
        ({"out": "keys/{at}"}, "in out, use {utc}"),
        ({"keep": 0}, "keep must be 1 or more"),
        ({"keep": 2, "out": "latest", "overwrite": True}, "add {date} or {utc}"),
        ({"distribution": 'timestamps("{date}", "{at}")'}, "the run of .* must be before end"),
        (
            {"distribution": 'timestamps("{date-9999}", "{date}")', "partition_by": "hour"},
            "the run of .* the limit on partitions",
        ),
        ({"name": "a b"}, "a schedule's name"),
        ({"distribution": "normal(0, -1)"}, "scale must be above 0"),
    ],
)
def test_a_bad_schedule_is_refused(service, change, message):
    fields = {"name": "s", "n": 10, "cron": "@daily", "out": "keys/{date}"} | change
    with pytest.raises(presorted.InputError, match=message):
        service.client.add_schedule(**fields)
    assert service.client.schedules() == []


def test_adding_is_safe_to_repeat_and_removing_names_what_is_there(service):
    add = "schedule", "add", "nightly", "--cron", "30 2 * * *", "--out", "k/{date}", "-n"
    first = cli_json(*add, 10, "--timezone", "Asia/Tokyo", env=service.env)
    assert first["next_run"].endswith("T17:30:00Z")
    assert cli_json(*add, 10, "--timezone", "Asia/Tokyo", env=service.env)["seed"] == first["seed"]
    assert "give --replace" in cli(*add, 11, env=service.env, code=2).stderr
    with pytest.raises(presorted.InputError, match="did you mean 'nightly'"):
        service.client.remove_schedule("nighty")
    cli("schedule", "remove", "nightly", env=service.env)
    assert cli_json("schedule", "list", env=service.env) == []


@pytest.mark.slow
def test_downtime_is_followed_by_one_run_however_many_workers_there_are(either_service):
    service, year = either_service, datetime.now(UTC).year
    service.client.add_schedule("keys", 1000, cron="@yearly", seed=9, out="{name}/{date}")
    service.server.restart()
    service.server.redis.hset("presorted:schedule:junk", "record", "{")
    workers = [service.worker(1, wait=False) for _ in range(3)]
    for worker in workers:
        worker.ready()
    service.server.redis.zadd("presorted:due", {"keys": at(f"{year - 5}-01-01"), "junk": 0})
    until(lambda: service.client.schedules()[1].last_result == "done", RECOVERY)

    (job,) = service.client.jobs()
    fire = f"{year}-01-01T00:00:00Z"
    assert (job.out, job.seed) == (f"keys/{year}-01-01", run_seed(9, fire))
    assert (job.schedule, job.fire_time) == ("keys", fire)
    assert holds(service.root / job.out, 1000, job.seed)
    assert sum(worker.log.count("fired by schedule") for worker in workers) == 1
    junk, keys = cli_json("schedule", "list", env=service.env)
    assert (keys["last_job"], keys["last_run"]) == (job.id, f"{year}-01-01T00:00:00Z")
    assert keys["next_run"] == f"{year + 1}-01-01T00:00:00Z"
    assert "damaged" in junk["last_error"]
    assert keys["last_skipped"] == f"{year - 1}-01-01T00:00:00Z"
    assert keys["missing"] == [f"{each}-01-01T00:00:00Z" for each in range(year - 5, year)]
    assert "schedule run keys --missing" in keys["note"]


@pytest.mark.slow
def test_the_real_clock_fires_a_schedule_and_not_a_paused_one(service):
    client, moving = service.client, 'timestamps("{previous}", "{at}")'
    for name in ("live", "paused"):
        client.add_schedule(name, 1000, cron="* * * * *", distribution=moving, out="{name}/{utc}")
    client.pause_schedule("paused")
    service.worker(1)
    live = until(lambda: next((s for s in client.schedules() if s.last_success), None), 120)
    assert {job.schedule for job in client.jobs()} == {"live"}
    job = client.jobs()[0]
    fire = datetime.fromisoformat(job.fire_time).timestamp()
    seconds = pl.read_parquet(f"{job.path}/*.parquet")["value"].dt.epoch("us") / 1e6
    assert fire - 60 <= seconds.min() < fire - 55 < fire - 5 < seconds.max() < fire
    assert (fire % 60, job.seed) == (0, run_seed(live.seed, job.fire_time))
    assert client.health() == []


def test_nightly_runs_add_up_to_a_table_that_reads_at_any_moment(service, command):
    n, table, seen, ended = 40_000, service.root / "events", [], Event()
    add = "schedule", "add", "events", "--cron", "30 2 * * *", "--timezone", "Europe/Paris"
    job = "-n", n, "--rows-per-file", n // 8, "--column", "ts", "--distribution", YESTERDAY
    command(*add, *job, "--seed", 7, "--out", "events/date={date-1}")
    service.worker(2)
    backfill(service.client, "events", at="2026-03-26T02:30")
    query = f"FROM read_parquet('{table}/*/*.parquet', hive_partitioning = true)"

    def read():
        with duckdb.connect() as db:
            while not ended.wait(0.02):
                seen.extend(db.sql(f"SELECT count(*) {query} GROUP BY date").fetchall())
                rows = pl.scan_parquet(f"{table}/**/*.parquet", hive_partitioning=True)
                seen.extend(rows.group_by("date").len().collect().select("len").rows())
        seen.append("no error")

    reader = Thread(target=read)
    reader.start()
    week = "schedule", "run", "events", "--from", "2026-03-26", "--to", "2026-04-02", "--wait"
    try:
        first = json.loads(command(*week, "--json").out)
    finally:
        ended.set()
        reader.join()
    assert set(seen) == {(n,), "no error"}

    local = pl.col("ts").dt.convert_time_zone("Europe/Paris")
    rows = pl.read_parquet(table, hive_partitioning=True)
    assert rows.select((local.dt.date() == pl.col("date")).all()).item()
    assert (len(rows), rows["date"].min()) == (7 * n, date(2026, 3, 25))
    assert rows["ts"].is_sorted()
    assert rows["ts"].diff().max().total_seconds() < 60  # an hour's gap would show
    assert [run["fire_time"][8:16] for run in first[2:5]] == ["28T01:30", "29T01:00", "30T00:30"]
    assert all(int(run["seed"]) == run_seed(7, run["fire_time"]) for run in first)

    lost = table / "date=2026-03-27" / "part-000003.parquet"
    content, others = lost.read_bytes(), list(table.glob("date=2026-03-3*/*"))
    before = [file.stat().st_ino for file in others]
    lost.unlink()
    assert command(*week).out.split() == [run["id"] for run in first]
    assert (lost.read_bytes(), [file.stat().st_ino for file in others]) == (content, before)
    assert "events, for 2026-03-26T01:30:00Z" in command("status", first[0]["id"]).out


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({}, "give one fire time"),
        ({"start": "2026-01-01"}, "both ends of a range"),
        ({"at": "2026-01-01", "end": "2026-01-02"}, "give one fire time"),
        ({"at": "tomorrow"}, "must be an ISO date or time"),
        ({"at": "0001-01-05"}, "must lie in the years"),
        ({"at": date(2026, 1, 2)}, "are 2026-01-01T01:30:00Z and 2026-01-02T01:30:00Z"),
        ({"start": "2026-01-02", "end": "2026-01-02"}, "is empty"),
        ({"start": "2026-01-02", "end": "2026-01-02T02:30"}, "does not fire from"),
        ({"start": "2020-01-01", "end": "2026-01-01"}, "over 1,000 times.*at 2022-09-27T00:30"),
        ({"start": "2026-01-01", "end": "2026-02-02"}, "would both write '01'"),
        ({"start": "2025-12-30", "end": "2026-01-05"}, "the run of 2025-12-30.*before end"),
    ],
)
def test_a_bad_backfill_queues_nothing(service, times, message):
    job = {"distribution": 'timestamps("2025-12-31", "{at}")', "out": "{day}", "overwrite": True}
    service.client.add_schedule("s", 10, cron="30 2 * * *", timezone="Europe/Paris", **job)
    with pytest.raises(presorted.InputError, match=message):
        service.client.run_schedule("s", **times)
    assert service.client.jobs() == []


def test_a_backfill_joins_its_live_runs_and_yields_to_other_jobs(service):
    client, days = service.client, {"start": date(2026, 1, 1), "end": date(2026, 1, 4)}
    client.add_schedule("s", 10, cron="@daily", seed=1, out="k/{date}")
    other = client.submit(5, out="k/2026-01-03")
    with pytest.raises(presorted.InputError, match=f"k/2026-01-03 is in use by job {other.id}"):
        client.run_schedule("s", **days)
    assert len(client.jobs()) == 1
    other.cancel()
    jobs = client.run_schedule("s", **days)
    assert [job.id for job in client.run_schedule("s", **days)] == [job.id for job in jobs]
    assert client.run_schedule("s", at=datetime(2026, 1, 1, tzinfo=UTC))[0].id == jobs[0].id
    assert (len(client.jobs()), client.schedules()[0].last_job) == (4, jobs[2].id)

    jobs[0].cancel()
    client.remove_schedule("s")
    client.add_schedule("s", 20, cron="@daily", seed=1, out="k/{date}")
    assert client.run_schedule("s", at="2026-01-01")[0].status().n == 20


def test_a_pause_hides_a_schedule_from_every_release_and_makes_up_nothing(service, command):
    client, add = service.client, {"cron": "@daily", "seed": 1, "out": "k/{date}"}
    client.add_schedule("s", 10, **add)
    fall_due(service, "s", at("2026-01-01"))
    assert client.resume_schedule("s").next_run == "2026-01-01T00:00:00Z"  # it was not paused
    assert command("schedule", "pause", "s").out == "s: seed 1, paused\n"
    assert client.schedules()[0].missing[0] == "2026-01-01T00:00:00Z"  # It was owed before.
    command("schedule", "dismiss", "s")
    paused = client.add_schedule("s", 10, **add)
    assert (paused.paused, paused.next_run, paused.overdue) == (True, None, None)
    assert service.server.redis.zcard("presorted:due") == 0
    assert command("schedule", "list").out.endswith("paused\n")
    resumed = json.loads(command("schedule", "resume", "s", "--json").out)
    assert not resumed["paused"]
    assert datetime.fromisoformat(resumed["next_run"]) > datetime.now(UTC)
    client.pause_schedule("s")
    client.remove_schedule("s")
    assert client.schedules() == []
    assert "unknown schedule" in command("schedule", "pause", "s", code=2).err


def test_health_names_each_cause_until_it_is_mended(service, command):
    client, redis, year = service.client, service.server.redis, datetime.now(UTC).year
    assert command("health", code=1).out == "no worker is alive\n"
    client.add_schedule("s", 10, cron="@yearly", out="k/{date-1}")
    client.submit(10, compression="snappy", out="new")
    fall_due(service, "s", at(f"{year}-01-01"), "due:2")
    assert "overdue: no worker is alive" in command("schedule", "list").out

    old = {"name": "old", "root": "/", "storage": "", "stream": 1, "concurrency": 1}
    redis.hset("presorted:workers", "old", json.dumps(old | {"seen": time.time() + 600}))
    too_old = "every live worker is too old for it; start one of a newer presorted"
    assert command("health", code=1).out.splitlines() == [
        f"schedule s is overdue since {year}-01-01T00:00:00Z: {too_old}",
        f"no worker can take 1 waiting job: {too_old}",
    ]
    redis.hdel("presorted:workers", "old")

    obstacle = service.root / f"k/{year - 1}-12-31/notes.txt"
    obstacle.parent.mkdir(parents=True)
    obstacle.touch()
    service.worker(1)
    until(lambda: client.schedules()[0].last_result == "failed")
    (cause,) = json.loads(command("health", "--json", code=1).out)["causes"]
    assert cause.startswith(f"schedule s failed its run of {year}-01-01")
    assert ("notes.txt" in cause, client.schedules()[0].last_success) == (True, None)
    obstacle.unlink()
    backfill(client, "s", at=f"{year}-01-01")
    assert command("health").out == ""
    assert client.schedules()[0].last_success


def test_a_run_that_outlasts_its_period_is_not_replaced_by_the_next(service):
    client, year = service.client, datetime.now(UTC).year
    client.add_schedule("s", cron="@yearly", out="latest", overwrite=True, **ENDLESS)
    (earlier,) = client.run_schedule("s", at=f"{year - 1}-01-01")
    fall_due(service, "s", at(f"{year}-01-01"))
    worker = service.worker(0)
    until(lambda: "skipped the run" in worker.log)
    (status,) = client.schedules()
    assert [(job.id, job.state) for job in client.jobs()] == [(earlier.id, "queued")]
    assert (status.last_job, status.last_skipped) == (earlier.id, f"{year}-01-01T00:00:00Z")
    assert f"job {earlier.id} was still building latest" in status.note
    assert "no live worker has a slot" in client.health()[1]

    earlier.cancel()
    other = client.submit(10, out="latest")  # which a run does replace
    fall_due(service, "s", at(f"{year}-01-01"))
    until(lambda: other.status().state == "cancelled")
    assert "still building" not in client.schedules()[0].note


def test_a_stored_schedule_with_a_step_that_is_refused_now_goes_on_firing(service):
    client, stored = service.client, schedule("*/90 * * * *", "UTC")
    service.worker(0)
    service.server.redis.hset("presorted:schedule:s", "record", stored.to_json())
    service.server.redis.zadd("presorted:due", {"s": time.time() // 3600 * 3600})
    until(lambda: client.schedules()[0].last_job)
    assert "every 90 minutes" in client.add_schedule("s", 10, cron=stored.cron, out=stored.out).note
