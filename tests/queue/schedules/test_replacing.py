"""A schedule is changed in one step, and its runs are neither lost, doubled nor forgotten."""

import json
import shlex
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

import presorted
from presorted.client import make_addition
from presorted.job_arguments import try_out
from presorted_worker.queue.schedules import adding
from presorted_worker.queue.schedules.firing import fire_due, plan_firing
from presorted_worker.queue.store.schedules import ScheduleStore
from support.command import in_process
from support.outputs import listing
from support.schedules import fall_due, store_of, work
from support.staging import stagings

NIGHTLY = {"name": "s", "n": 10, "cron": "@daily", "out": "k/{date}"}


def daily_at(moment):
    return f"{moment.minute} {moment.hour} * * *"


@pytest.fixture
def noon():
    """This is a zone in which it is about midday, and the time there, to the minute."""
    now = datetime.now(UTC).replace(second=0, microsecond=0)
    return f"Etc/GMT{now.hour - 12:+}", now, timedelta(hours=12 - now.hour)


@pytest.mark.slow
@pytest.mark.parametrize("fired", ["before", "while it is read", "planned before", "after"])
@pytest.mark.parametrize("minutes", [0, -20, 20, -45])
@pytest.mark.parametrize("ago", [30, -30])
def test_a_replace_around_a_fire_leaves_that_day_one_run(
    service, monkeypatch, noon, fired, minutes, ago
):
    (zone, now, offset), store, client = noon, store_of(service), service.client
    due = now - timedelta(minutes=ago)
    client.add_schedule(**NIGHTLY | {"cron": daily_at(due + offset)}, timezone=zone)
    service.server.redis.zadd("presorted:due", {"s": due.timestamp()})
    record, put = store.schedules.read()["s"]["record"], ScheduleStore.put

    def put_after_a_fire(self, entries):
        fire_due(store, store.now())
        return put(self, entries)

    if fired == "before":
        fire_due(store, store.now())
    elif fired == "while it is read":
        monkeypatch.setattr(ScheduleStore, "put", put_after_a_fire)
    moved = due + timedelta(minutes=minutes)
    change = {"n": 20, "cron": daily_at(moved + offset), "timezone": zone, "replace": True}
    client.add_schedule(**NIGHTLY | change)
    if fired == "planned before" and ago > 0:
        stale = plan_firing(record, due.timestamp(), store.now())
        assert store.schedules.fire("s", record, due.timestamp(), stale) is None
    fire_due(store, store.now())

    (status,), outs = client.schedules(), [job.out for job in client.jobs()]
    has_run = min(due, moved) <= now
    assert outs == [f"k/{now + offset:%F}"] * has_run
    assert datetime.fromisoformat(status.next_run) == moved + timedelta(days=has_run)
    assert (status.n, status.missing, status.last_error) == (20, [], None)


def test_it_keeps_the_seed_and_the_pause_and_is_fired_at_its_new_level_alone(service):
    client, redis = service.client, service.server.redis
    seed = client.add_schedule(**NIGHTLY).seed
    assert client.add_schedule(**NIGHTLY, keep=2, replace=True).seed == seed
    assert (redis.zcard("presorted:due"), redis.zcard("presorted:due:2")) == (0, 1)
    client.pause_schedule("s")
    changed = client.add_schedule(**NIGHTLY, seed=5, replace=True)
    assert (changed.seed, changed.keep, changed.paused) == (5, None, True)
    client.resume_schedule("s")
    assert (redis.zcard("presorted:due"), redis.zcard("presorted:due:2")) == (1, 0)
    redis.hset("presorted:schedule:s", "record", "{")
    assert client.add_schedule(**NIGHTLY, replace=True).n == 10


def test_several_are_added_all_or_none(service):
    store = store_of(service)
    service.client.add_schedule(**NIGHTLY)
    changes = [{"name": "new", "out": "new/{date}"}, {"n": 11}, {"name": "bad", "cron": "@hourly"}]
    new, taken, bad = (make_addition(**NIGHTLY | change) for change in changes)
    refusals = adding.refusals(store, [new, taken, bad], replace=False, try_out=try_out)
    assert refusals[0] is None
    assert ("--replace" in refusals[1], "two runs one name" in refusals[2]) == (True, True)
    for additions, replace in ([new, taken], False), ([new, taken, bad], True), ([new, new], True):
        with pytest.raises(presorted.InputError):
            adding.add(store, additions, replace=replace, try_out=try_out)
        assert [(each.name, each.n) for each in service.client.schedules()] == [("s", 10)]
    first = adding.add(store, [taken, new], replace=True, try_out=try_out)
    assert [(each.name, each.n) for each in first] == [("s", 11), ("new", 10)]
    assert adding.add(store, [taken, new], replace=True, try_out=try_out) == first
    assert len(store.schedules.earlier_records("s")) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"cron": "30 2 * * *"},
        {"seed": 8, "timezone": "America/Lima"},
        {"with_columns": {"size": "normal"}},
        {"out": "k/{year}-{previous.month}-{previous.day}x"},
    ],
)
def test_keep_goes_on_counting_the_earlier_runs(service, change):
    client = service.client
    client.add_schedule(**NIGHTLY, keep=3)
    client.run_schedule("s", start="2026-01-01", end="2026-01-04")
    work(service)
    client.add_schedule(**NIGHTLY | {"n": 11}, keep=3, replace=True)
    client.run_schedule("s", at="2026-01-04")  # It is still queued at the next change.
    client.add_schedule(**NIGHTLY | change, keep=3, replace=True)
    work(service)
    assert listing(service.root / "k") == ["2026-01-02", "2026-01-03", "2026-01-04"]
    client.run_schedule("s", start="2026-01-06", end="2026-01-10")
    work(service)
    assert listing(service.root / "k") == [job.out[2:] for job in client.jobs()[-3:]]
    assert client.schedules()[0].note is None

    client.remove_schedule("s")
    client.add_schedule(**NIGHTLY | change | {"n": 12}, keep=1)
    client.run_schedule("s", start="2026-01-20", end="2026-01-21")
    work(service)
    assert "leaves alone 3 outputs" in client.schedules()[0].note


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"out": "v2/{date}"},
        {"out": "v2/{utc}", "cron": "30 2 * * *"},
        {"out": "v2/{date}", "timezone": "America/Lima", "seed": 8},
    ],
)
def test_another_out_gets_all_its_runs_and_the_old_one_empties_run_by_run(
    service, capsys, caplog, change
):
    client, old, new = service.client, service.root / "k", service.root / "v2"
    client.add_schedule(**NIGHTLY, keep=4)
    client.run_schedule("s", start="2026-01-01", end="2026-01-05")
    work(service)
    nights = listing(old)
    client.add_schedule(**NIGHTLY | change, keep=4, replace=True)
    (note,) = caplog.messages
    assert "stay at 'k/{date}' until --keep removes them" in note
    client.run_schedule("s", start="2026-01-01", end="2026-01-03")
    said = in_process(capsys, *shlex.split(note.split("`")[1])[1:], "--broker", service.server.url)
    work(service)
    assert "will not be kept" not in said.err + caplog.text
    assert (listing(old), len(listing(new))) == (nights, 4)
    client.run_schedule("s", start="2026-01-05", end="2026-01-07")
    work(service)
    assert (listing(old), len(listing(new))) == (nights[2:], 4)


@pytest.mark.parametrize("keep", [None, 3])
def test_new_columns_come_with_the_command_that_rebuilds_the_runs(service, capsys, caplog, keep):
    client, table = service.client, f"{service.root}/k/*/*.parquet"
    client.add_schedule(**NIGHTLY | {"cron": "0 3 * * *"}, keep=keep)
    client.run_schedule("s", start="2026-01-01", end="2026-01-05")
    work(service)
    caplog.clear()
    client.add_schedule(**NIGHTLY, keep=keep, with_columns={"size": "normal"}, replace=True)
    (note,) = caplog.messages
    assert "'size' is new" in note
    (refused,) = client.run_schedule("s", at="2026-01-04")
    work(service)
    assert "schedule run s --at 2026-01-04T" in refused.status().error
    assert "under an old name" in refused.status().error

    in_process(capsys, *shlex.split(note.split("`")[1])[1:], "--broker", service.server.url)
    work(service)
    assert pl.read_parquet(table).shape == (10 * (keep or 4), 2)


@pytest.mark.parametrize(
    ("form", "differs"), [('choice(["a", "bbb"])', False), ("text(9)", False), ("poisson", True)]
)
def test_only_a_type_that_readers_see_counts_as_another(service, caplog, form, differs):
    client = service.client
    client.add_schedule(**NIGHTLY, with_columns={"c": 'choice(["a", "b"])'})
    client.run_schedule("s", at="2026-01-01")
    work(service)
    client.add_schedule(**NIGHTLY, with_columns={"c": form}, replace=True)
    client.run_schedule("s", at="2026-01-02")
    work(service)
    schemas = {str(pl.read_parquet_schema(each)) for each in service.root.glob("k/*/*.parquet")}
    assert (len(schemas) > 1) == differs
    assert ("has another type" in caplog.text) == differs


def test_nights_that_older_runs_block_are_said_to_need_overwrite(service):
    client = service.client
    for columns in ({}, {"size": "normal"}):
        client.add_schedule(**NIGHTLY, with_columns=columns, replace=True)
        client.run_schedule("s", start="2026-01-01", end="2026-01-03")
        work(service)
    assert "--missing`, with --overwrite" in client.schedules()[0].note
    client.run_schedule("s", missing=True, overwrite=True)
    work(service)
    assert not client.schedules()[0].missing


def test_a_mended_schedule_builds_the_run_that_had_failed_half_way(service):
    client, store = service.client, store_of(service)
    failing = {"with_columns": {"x": "1 // (sequence(0) - 7)"}, "rows_per_file": 4}
    client.add_schedule(**NIGHTLY, **failing)
    fall_due(service, "s", store.now() // 86_400 * 86_400, "due:3")
    fire_due(store, store.now())
    work(service)
    assert (len(client.schedules()[0].missing), bool(stagings(service.root))) == (1, True)
    client.add_schedule(**NIGHTLY, replace=True)
    (job,) = client.run_schedule("s", missing=True)
    work(service)
    assert (job.status().state, stagings(service.root)) == ("done", [])
    assert client.schedules()[0].note is None


def test_the_list_holds_all_that_it_takes_to_add_a_schedule_again(service, capsys):
    columns = {"id": "integers(0, 9)", "kind": 'per(id, choice(["a", "b"]))'}
    job = {"distribution": 'timestamps("{date-1}", "{date}")', "column": "ts", "compact": True}
    job |= {"with_columns": columns, "partition_by": "hour", "rows_per_file": 7, "overwrite": True}
    service.client.add_schedule(**NIGHTLY, **job, timezone="Asia/Tokyo", keep=4, method="sort")
    store, broker = store_of(service), service.server.url
    record = store.schedules.read()["s"]["record"]
    (listed,) = json.loads(in_process(capsys, "schedule", "list", "--json", "--broker", broker).out)
    service.client.remove_schedule("s")
    names = list(listed)
    service.client.add_schedule(**{key: listed[key] for key in names[: names.index("paused")]})
    assert store.schedules.read()["s"]["record"] == record
