"""A run that was skipped or failed stays in sight until it is made good or given up."""

import random
import shutil
from datetime import datetime

import pytest

from presorted_worker.queue.schedules import holes
from presorted_worker.queue.schedules.firing import fire_due, plan_firing
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.states import Outcome
from presorted_worker.spec.times import format_seconds
from support.command import in_process
from support.monitoring import monitor
from support.outputs import listing
from support.schedules import BUILT_ALREADY, at, fall_due, store_of, work

HOUR, DAY, START = 3600, 86_400, at("2026-01-01")


class Clock:
    """The test fires a schedule and ends its runs, as a worker would have at earlier times."""

    def __init__(self, service, cron="@daily", out="k/{date}", **options):
        self.client, self.store = service.client, store_of(service)
        self.client.add_schedule("s", 10, cron=cron, out=out, **options)
        level = self.store.schedules.read()["s"].get("level")
        fall_due(service, "s", START, f"due:{level}" if level else "due")

    def fire(self, now):
        fields = self.store.schedules.read()["s"]
        record, due = fields["record"], float(fields["due"])
        self.store.schedules.fire("s", record, due, plan_firing(record, due, now))

    def end(self, *, done=True):
        step = self.store.leases.claim("worker", 1, "task")
        if not done:
            self.store.leases.finish(step, Outcome.FAILED, cause="no room")
            return
        self.store.leases.finish(
            step, Outcome.PREPARED, **BUILT_ALREADY | {"seed": step.fields["seed"]}
        )
        if self.store.schedules.read()["s"].get("keep"):
            pruning = self.store.leases.claim("worker", 1, "task")
            self.store.leases.finish(pruning, Outcome.DONE)

    def run(self, now, *, done=True):
        self.fire(now)
        self.end(done=done)

    @property
    def missing(self):
        return [datetime.fromisoformat(each).timestamp() for each in self.status.missing]

    @property
    def status(self):
        return self.client.schedules()[0]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "keep"), [(0, None), (1, None), (2, 6)])
def test_the_missing_runs_are_those_that_were_due_or_asked_for_and_not_built(service, seed, keep):
    draw, clock, expected, day = random.Random(seed), Clock(service, keep=keep), set(), 0
    for _ in range(60):
        action, done = draw.random(), draw.random() < 0.6
        if action < 0.6:
            skipped = draw.choice([0, 0, 1, 4])
            expected |= {START + DAY * each for each in range(day, day + skipped + (not done))}
            clock.run(START + DAY * (day + skipped) + 5, done=done)
            day += skipped + 1
        elif action < 0.95:
            fire = START + DAY * draw.randint(day - 8, day - 1)
            clock.client.run_schedule("s", at=format_seconds(fire))
            clock.end(done=done)
            expected = expected - {fire} if done else expected | {fire}
        else:
            assert clock.client.dismiss_schedule("s").trouble is None
            expected.clear()
        oldest = START + DAY * (day - keep) if keep else 0
        assert clock.missing == sorted(fire for fire in expected if fire >= oldest)


def test_a_hole_shows_everywhere_until_it_is_built(service, capsys):
    clock, today = Clock(service), store_of(service).now() // DAY * DAY

    def command(*words, code=0):
        return in_process(capsys, *words, "--broker", service.server.url, code=code)

    fall_due(service, "s", today - 2 * DAY)
    fire_due(clock.store, clock.store.now())
    work(service)
    port = monitor(service)
    assert port.metrics()["schedule_missing_runs s"] == 2
    assert "schedule s is missing 2 runs" in command("health", code=1).out
    assert "schedule run s --missing" in command("schedule", "list").out
    assert len(command("schedule", "run", "s", "--missing").out.split()) == 2
    assert len(clock.missing) == 2  # They are only queued.
    work(service)
    assert (len(listing(service.root / "k")), clock.status.note) == (3, None)
    assert port.metrics()["schedule_missing_runs s"] == 0
    assert "no run is missing" in command("schedule", "run", "s", "--missing", "--wait").err


@pytest.mark.parametrize("keep", [None, 5])
@pytest.mark.parametrize(("night", "ending"), [(1, "failed"), (3, "failed"), (3, "cancelled")])
def test_a_night_that_a_backfill_leaves_out_is_missing_until_it_is_built(
    service, keep, night, ending
):
    client, obstacle = service.client, service.root / "k" / f"2020-01-0{night}"
    client.add_schedule("s", 10, cron="@daily", out="k/{date}", keep=keep)
    jobs = client.run_schedule("s", start="2020-01-01", end="2020-01-05")
    obstacle.parent.mkdir(parents=True)
    obstacle.write_text("in the way")
    if ending == "cancelled":
        jobs[night - 1].cancel()
    client.run_schedule("s", at="2026-01-01")  # The table reaches back further than five days.
    work(service)
    assert jobs[night - 1].status().state == ending
    assert f"is missing 1 run, of 2020-01-0{night}" in client.health()[-1]
    obstacle.unlink()
    assert len(client.run_schedule("s", missing=True)) == 1
    work(service)
    assert (len(listing(service.root / "k")), client.schedules()[0].note) == (5, None)


def test_a_night_is_missing_for_as_long_as_keep_would_have_a_place_for_it(service):
    client = service.client
    client.add_schedule("s", 10, cron="@daily", out="k/{date}", keep=3)
    client.run_schedule("s", at="2020-01-01")[0].cancel()
    for year, count in (2021, 1), (2022, 1), (2023, 0):
        assert len(client.schedules()[0].missing) == 1
        client.run_schedule("s", at=f"{year}-01-01")
        work(service)
        assert len(client.schedules()[0].missing) == count


def test_a_finished_night_is_not_missing_because_its_repeat_was_cancelled(service):
    client = service.client
    client.add_schedule("s", 10, cron="@daily", out="k/{date}")
    client.run_schedule("s", at="2026-01-01")
    work(service)
    for job in client.run_schedule("s", start="2026-01-01", end="2026-01-03"):
        job.cancel()
    assert client.schedules()[0].missing == ["2026-01-02T00:00:00Z"]


def test_a_deleted_run_is_not_missing_and_the_note_says_how_to_rebuild_it(service, capsys):
    Clock(service).fire(START)
    work(service)
    shutil.rmtree(service.root / "k" / "2026-01-01")
    run = ("schedule", "run", "s", "--broker", service.server.url)
    assert "give --at" in in_process(capsys, *run, "--missing").err
    in_process(capsys, *run, "--at", "2026-01-01")
    work(service)
    assert (service.root / "k" / "2026-01-01" / "_SUCCESS").exists()


def test_a_pause_leaves_no_hole_and_a_cancelled_run_does(service):
    clock = Clock(service)
    clock.fire(START)
    clock.client.job(clock.status.last_job).cancel()
    fall_due(service, "s", 4e9)
    clock.client.pause_schedule("s")
    clock.client.resume_schedule("s")
    fall_due(service, "s", START + 9 * DAY)
    clock.run(START + 9 * DAY)
    assert clock.missing == [START]


def test_a_dismissed_failure_counts_again_if_it_fails_again(service):
    clock = Clock(service)
    clock.run(START, done=False)
    assert clock.client.dismiss_schedule("s").trouble is None
    clock.client.job(clock.status.last_job).retry()
    clock.end(done=False)
    assert "no room" in clock.status.trouble


@pytest.mark.parametrize(
    ("out", "hours", "queued"),
    [
        ("latest", [], 0),
        ("{hour}", range(37, 60), 23),
        ("{date}", range(48), 2),
        ("{previous.date}", range(49), 3),
        ("{utc}", range(60), 60),
    ],
)
def test_a_later_run_on_the_same_output_makes_a_hole_good(service, out, hours, queued):
    clock = Clock(service, "@hourly", out, overwrite=True)
    clock.run(START + 60 * HOUR)
    assert clock.missing == [START + HOUR * hour for hour in hours]
    assert len(clock.client.run_schedule("s", missing=True)) == queued
    for _ in range(queued):
        clock.end()
    assert clock.missing == []


def test_holes_move_with_the_fire_times(service):
    clock = Clock(service, "0 3 * * *")
    fall_due(service, "s", START + 3 * HOUR)
    clock.run(START + 2 * DAY + 3 * HOUR)
    fall_due(service, "s", 4e9 // DAY * DAY + 3 * HOUR)
    clock.client.add_schedule("s", 10, cron="0 1 * * *", out="k/{date}", replace=True)
    assert clock.missing == [START + HOUR, START + DAY + HOUR]


def test_the_record_stays_small_after_a_year_with_no_worker_and_many_failures(service):
    clock = Clock(service, "* * * * *", "{utc}")
    for minute in range(50):
        clock.run(START + 365 * DAY + 60 * minute, done=False)
    assert len(service.server.redis.hget("presorted:schedule:s", "missing")) < 30
    assert clock.missing == [START + 365 * DAY + 60 * minute for minute in range(-950, 50)]
    assert "1,000 runs or more" in clock.status.note


def test_the_runs_that_an_earlier_release_fires_or_ends_are_taken_in(service):
    clock, redis, key = Clock(service), service.server.redis, "presorted:schedule:s"
    clock.fire(START)
    job = clock.status.last_job
    redis.hset(f"presorted:job:{job}", "state", "failed")
    assert clock.missing == [START]
    redis.hset(key, mapping={"fired": int(START + 2 * DAY), "job": "", "result": "failed"})
    redis.hset(key, "skipped", int(START + DAY))
    assert clock.missing == [START, START + DAY, START + 2 * DAY]
    clock.client.dismiss_schedule("s")
    assert clock.missing == []


def test_a_run_that_release_1_0_queued_with_no_fire_time_is_built(service):
    clock = Clock(service, keep=2)
    clock.fire(START)
    job = clock.status.last_job
    service.server.redis.hdel(f"presorted:job:{job}", "fire_time", "covers_from", "covers_to")
    service.server.redis.delete("presorted:live:s")
    work(service)
    assert (clock.status.last_result, clock.client.job(job).status().warning) == ("done", None)


def test_a_fire_in_the_middle_of_a_reading_shows_no_run_that_keep_would_remove(service):
    clock, now = Clock(service, keep=3), START + 5 * DAY + HOUR
    before = clock.store.schedules.read()["s"]
    clock.fire(now)
    torn = clock.store.schedules.read()["s"] | {"due": before["due"]}
    found = holes.missing(Schedule.from_json(torn["record"]), torn, now)
    assert found == [START + 3 * DAY, START + 4 * DAY]


def test_a_run_under_way_takes_its_place_from_the_oldest_hole(service):
    clock = Clock(service, keep=3)
    clock.client.run_schedule("s", at=format_seconds(START - DAY))
    work(service)
    clock.fire(START + 4 * DAY + HOUR)
    assert clock.missing == [START + 2 * DAY, START + 3 * DAY]


def test_a_night_outside_the_window_is_not_missing(service):
    window = 'timestamps("2026-01-02", "2026-01-04")'
    clock = Clock(service, distribution=window, between=("{date-1}", "{date}"))
    clock.run(START + 6 * DAY + 5, done=False)
    assert clock.missing == [START + 2 * DAY, START + 3 * DAY]
    assert len(clock.client.run_schedule("s", missing=True)) == 2
