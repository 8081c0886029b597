import hashlib
from datetime import UTC, datetime

import pytest

import presorted
from presorted.requests import make_request
from presorted_worker.queue.cron import Schedule
from support.command import cli, cli_json, until
from support.service import RECOVERY, holds


def schedule(cron, timezone="Europe/Paris", out="keys/{date}T{time}"):
    spec = make_request(n=10, seed=1, out="").spec
    return Schedule(name="s", cron=cron, timezone=timezone, spec=spec, out=out, overwrite=False)


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def fires(each, start, count):
    times = [at(start)]
    for _ in range(count):
        times.append(each.next_after(times[-1]))
    return [f"{datetime.fromtimestamp(time, UTC):%d %H:%M}" for time in times[1:]]


def test_a_daily_run_in_the_hour_that_spring_skips_happens_at_the_jump():
    assert fires(schedule("30 2 * * *"), "2027-03-27", 3) == ["27 01:30", "28 01:00", "29 00:30"]


def test_a_daily_run_in_the_hour_that_autumn_repeats_happens_once():
    daily = schedule("30 2 * * *")
    assert fires(daily, "2027-10-30", 3) == ["30 00:30", "31 00:30", "01 01:30"]
    assert fires(daily, "2027-10-31T01:10", 1) == ["01 01:30"]  # asked during the second pass


def test_an_hourly_run_misses_no_hour_in_autumn_and_each_has_its_own_name():
    hourly = schedule("0 * * * *")
    assert fires(hourly, "2027-10-30T23:30", 3) == ["31 00:00", "31 01:00", "31 02:00"]
    names = [hourly.output(at(f"2027-10-31T0{hour}:00")) for hour in range(3)]
    assert names == [f"keys/2027-10-31T{time}" for time in ("0200", "0200b", "0300")]


def test_day_and_weekday_are_alternatives_as_in_standard_cron():
    either = schedule("0 0 13 * fri", "UTC")
    assert fires(either, "2027-01-02", 3) == ["08 00:00", "13 00:00", "15 00:00"]


def test_missed_runs_come_to_the_latest_one():
    due, now = at("2027-01-01"), at("2027-06-20T10:00:30")
    assert schedule("* * * * *", "UTC").latest(due, now) == at("2027-06-20T10:00")
    assert schedule("@monthly", "UTC").latest(due, now) == at("2027-06-01")
    assert schedule("@yearly", "UTC").latest(due, now) == due


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cron": "61 * * * *"}, "bad cron expression"),
        ({"cron": "* * * * * *"}, "five fields"),
        ({"cron": "0 0 30 2 *"}, "bad cron expression"),
        ({"timezone": "Europe/Pariss"}, "did you mean 'Europe/Paris'"),
        ({"timezone": "../zone"}, "unknown time zone"),
        ({"out": "keys/{dat}"}, "did you mean 'date'"),
        ({"out": "keys/{date.__class__}"}, "unknown placeholder"),
        ({"out": "keys/{date"}, "unmatched brace"),
        ({"out": "../{date}"}, "under the workers' root"),
        ({"cron": "@hourly"}, "gives two runs one name"),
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
    assert "remove it first" in cli(*add, 11, env=service.env, code=2).stderr
    with pytest.raises(presorted.InputError, match="did you mean 'nightly'"):
        service.client.remove_schedule("nighty")
    cli("schedule", "remove", "nightly", env=service.env)
    assert cli_json("schedule", "list", env=service.env) == []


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
    digest = hashlib.sha256(f"9 {year}-01-01T00:00:00Z".encode()).digest()
    assert (job.out, job.seed) == (f"keys/{year}-01-01", int.from_bytes(digest[:8]) >> 1)
    assert holds(service.root / job.out, 1000, job.seed)
    assert sum(worker.log.count("fired by schedule") for worker in workers) == 1
    junk, keys = cli_json("schedule", "list", env=service.env)
    assert (keys["last_job"], keys["last_run"]) == (job.id, f"{year}-01-01T00:00:00Z")
    assert keys["next_run"] == f"{year + 1}-01-01T00:00:00Z"
    assert "damaged" in junk["last_error"]
