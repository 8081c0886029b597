"""The bulk of a large spec is in Redis once, for just as long as something needs it."""

import json
import pickle
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import product
from unittest.mock import patch

import pyarrow.parquet as pq
import pytest

import presorted
from presorted.job_arguments import make_request
from presorted_worker.queue.job_status import WorkerStatus, request_to_fields
from presorted_worker.queue.schedules import schedule as schedule_module
from presorted_worker.queue.schedules.firing import fire_due
from presorted_worker.queue.store.schedules import Entry
from presorted_worker.spec import codec
from presorted_worker.spec import columns as columns_module
from support.command import cli
from support.large_specs import (
    LARGE,
    LARGE_NIGHTLY,
    large_columns,
    long_column,
    shared_keys,
    stored,
)
from support.nightly import add, build, follow, look_again, troubles
from support.schedules import at, fall_due, schedule, store_of, work

COLUMN = 100_000  # characters in each long one
WINDOW = 'timestamps("{date-1}", "{date}")'
FIRST = date(2026, 1, 2)


def tick(service):
    """Do the part of a reconciler's round that acts on deadlines."""
    fields = {"root": "", "storage": "", "stream": 1, "level": 4, "concurrency": 0, "busy": 0}
    store_of(service).workers.tick(WorkerStatus(name="t", trouble=None, **fields))


def expire(service, *jobs):
    """As if the week had passed for which the records of these ended jobs stay."""
    for job in jobs:
        assert service.server.redis.ttl(f"presorted:job:{job.id}") > 0
        service.server.redis.delete(f"presorted:job:{job.id}")
    tick(service)


def copies(service, word):
    return stored(service.server.redis).count(f"{word}7.")


@contextmanager
def moving_at_most(service, limit):
    def moved():
        stats = service.server.redis.info("stats")
        return stats["total_net_input_bytes"] + stats["total_net_output_bytes"]

    before = moved()
    yield
    assert moved() - before < limit


@pytest.mark.parametrize(
    "job",
    [
        {"with_columns": {"a": long_column("level-2")}},
        {"with_columns": {"a": long_column("level-3"), "b": "value + 1"}},
        {"with_columns": {"a": long_column("small", 9000), "b": "digitize(value, [0.5])"}},
        # Its level is 4, yet release 1.2 reads its record.
        {"with_columns": {"a": long_column("x"), "b": "mixture([histogram([0, 0]), lognormal])"}},
    ],
)
def test_small_jobs_and_those_that_earlier_releases_read_are_stored_whole(service, job):
    redis = service.server.redis
    id = service.client.submit(5, seed=1, out="o", **job).id
    service.client.add_schedule("s", 5, seed=1, cron="@yearly", out="{date}", **job)
    whole = request_to_fields(make_request(n=5, seed=1, out="o", **job))["spec"]
    assert redis.hget(f"presorted:job:{id}", "spec") == whole
    record = json.loads(redis.hget("presorted:schedule:s", "record"))
    assert record["spec"] == json.loads(whole) | {"seed": "1"}
    assert not shared_keys(redis)


@pytest.mark.slow
def test_a_large_job_joins_builds_and_goes_with_its_last_record(service):
    client = service.client
    # A cell that looks like a reference stays text.
    cell = json.dumps({"shared": "0" * 64})
    key = f"choice(values={list(range(1000, 2000))})"
    columns = large_columns() | {"c": f"choice(['{cell}'])"}
    job = LARGE | {"distribution": key, "with_columns": columns}
    first = client.submit(**job, out="first")
    with moving_at_most(service, COLUMN // 2):
        second = client.submit(**job, out="second")
        assert client.submit(**job, out="first").id == first.id
        assert [each.distribution for each in client.jobs()] == [key, key]
    with pytest.raises(presorted.InputError, match="different job"):
        client.submit(**job | {"with_columns": large_columns("other")}, out="first")
    assert (copies(service, "secret-a"), copies(service, "other-a")) == (1, 0)

    service.server.restart()
    tick(service)
    work(service)
    handle = pickle.loads(pickle.dumps(presorted.Client(service.server.url).job(second.id)))
    assert pq.read_table(handle.wait(5).path).equals(presorted.table(**job).to_arrow())
    expire(service, first)
    assert copies(service, "secret-a") == 1
    expire(service, second)
    assert not shared_keys(service.server.redis)
    with pytest.raises(presorted.WaitTimeout):
        handle.wait(0)  # It submits the job again, from its own copy.
    assert copies(service, "secret-a") == 1


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"between": None, "distribution": WINDOW},
        {"with_columns": large_columns() | {"seen": WINDOW}},
        {"between": None, "n": 9, "with_columns": large_columns() | {"p": "per(id, normal)"}},
    ],
    ids=["slices", "moving key", "moving column", "seeded column"],
)
def test_a_night_costs_redis_a_small_record(service, change):
    add(service, **LARGE_NIGHTLY | change)
    before = len(stored(service.server.redis))
    with moving_at_most(service, 8 * COLUMN):
        service.client.run_schedule("o", start=FIRST, end=FIRST + timedelta(30))
    assert len(stored(service.server.redis)) - before < 30 * 2000
    assert copies(service, "secret-a") == 1


@pytest.mark.slow
@pytest.mark.parametrize("change", [{}, {"between": None, "distribution": WINDOW}])
def test_the_columns_of_many_nights_are_parsed_and_typed_once(service, change):
    # There are more of them than the parser remembers.
    columns = {f"c{i}": f"case(id % 2, [{i}, {len(change)}])" for i in range(70)}
    add(service, **LARGE_NIGHTLY | change | {"with_columns": large_columns() | columns})
    with (
        patch.object(codec, "parse_stored_column", wraps=codec.parse_stored_column) as parse,
        patch.object(columns_module, "typed", wraps=columns_module.typed) as typed,
    ):
        runs = build(service, "2026-01-02", "2026-01-05")
    assert [run.state for run in runs] == ["done"] * 3
    assert max(parse.call_count, typed.call_count) < 2 * len(columns)


def test_a_column_that_specs_share_is_typed_by_the_seed_and_the_types_of_each():
    def typing(spec):
        return [(term.type, str(term.source)) for term in spec.terms.values()]

    held = []  # so that they do share
    for seed, key, a in product((1, 2), ("uniform", "integers(0, 9)"), ("1", "normal", "null + 1")):
        columns = {"a": a, "b": "a + value", "c": "per(1, uniform)"}
        own = make_request(n=5, seed=seed, distribution=key, with_columns=columns, out="o").spec
        held.append(codec.decode_spec(codec.encode_spec(own), own.format))
        assert typing(held[-1]) == typing(own)
    assert held[0].with_columns[1] is held[-1].with_columns[1]


def test_firing_and_looking_move_no_columns(service):
    service.client.add_schedule(**LARGE_NIGHTLY)
    store = store_of(service)
    fall_due(service, "o", at("2026-01-02T02:30"), "due:4")
    fire_due(store, at("2026-01-02T02:31"))
    with moving_at_most(service, COLUMN):
        fire_due(store, at("2026-01-03T02:31"))
        fresh = presorted.Client(service.server.url)
        assert [job.state for job in fresh.jobs()] == ["queued", "queued"]
        assert "no worker is alive" in fresh.health()
        assert "o/date={date-1}" in cli("schedule", "list", env=service.env).stdout
    (status,) = fresh.schedules()
    assert status.with_columns["a"] == large_columns()["a"].replace("choice(", "choice(values=")


def test_a_status_has_all_that_adds_the_schedule_again(service):
    columns = large_columns() | {"seen": 'timestamps("2026-01-01", "2027-01-01")'}
    job = LARGE | {"with_columns": columns, "naive_times": True, "cron": "@daily", "out": "{date}"}
    status = service.client.add_schedule("s", **job)
    assert status.naive_times
    service.client.add_schedule("s", **job | {"with_columns": status.with_columns})


@pytest.mark.slow
def test_versions_share_their_columns_until_they_are_forgotten(either_service):
    service = either_service
    store = store_of(service)
    lasting = {"band": "digitize(value, [0.5])", "a": long_column("lasting", 10_000)}

    def replace(**columns):
        texts = {}
        record = schedule("@yearly", with_columns=lasting | columns).to_json(texts)
        seen = store.schedules.read().get("s", {})
        assert store.schedules.put([Entry("s", record, 4, None, 2**32, seen, texts=texts)])

    replace(b=long_column("withheld", 10_000))
    for version in range(100):
        replace(b=f"value + {version}")
    for _ in range(30):
        tick(service)
    assert (copies(service, "lasting"), copies(service, "withheld")) == (1, 1)
    replace()
    assert (copies(service, "lasting"), copies(service, "withheld")) == (1, 0)
    service.client.remove_schedule("s")
    assert not shared_keys(service.server.redis)


def test_a_run_outlasts_its_schedule(either_service):
    service = either_service
    add(service, **LARGE_NIGHTLY)
    (run,) = service.client.run_schedule("o", at="2026-01-02T02:30")
    run.cancel()
    service.client.remove_schedule("o")
    tick(service)
    run.retry()
    work(service)
    assert run.status().state == "done"
    expire(service, run)
    assert not shared_keys(service.server.redis)


@pytest.mark.slow
def test_keep_and_seams_know_the_runs_of_each_version_and_read_no_other(service, monkeypatch):
    add(service, **LARGE_NIGHTLY, keep=2)
    build(service, "2026-01-02", "2026-01-04")
    add(service, **LARGE_NIGHTLY | {"with_columns": large_columns("unused")}, keep=2)
    add(service, **LARGE_NIGHTLY | {"with_columns": large_columns() | {"x": "normal"}}, keep=2)
    decode = schedule_module.decode_spec

    def decode_only_the_used(record, version):
        assert "unused" not in str(record)
        return decode(record, version)

    monkeypatch.setattr(schedule_module, "decode_spec", decode_only_the_used)
    (run,) = build(service, "2026-01-04", "2026-01-05")
    assert (run.state, run.warning) == ("done", None)
    nights = sorted(each.name for each in (service.root / "o").glob("date=*"))
    assert nights == ["date=2026-01-02", "date=2026-01-03"]
    look_again(service)
    (seam,) = troubles(service)
    assert "--from 2026-01-03T02:30:00Z --to 2026-01-04T02:30:00Z" in seam
    follow(service, seam)
    assert troubles(service) == []


@pytest.mark.parametrize("lost", ["[", '"'], ids=["the list", "a column"])
def test_a_lost_text_fails_the_job_with_its_cause_until_it_is_given_again(service, lost):
    redis = service.server.redis
    seed = service.client.add_schedule(**LARGE_NIGHTLY | {"seed": None}).seed
    job = service.client.submit(**LARGE, out="job")
    redis.delete(next(key for key in redis.keys("presorted:text:*") if redis.get(key)[0] == lost))
    time = at("2026-01-02T02:30")
    fall_due(service, "o", time, "due:4")
    fire_due(store_of(service), time + 1)
    work(service)
    assert "Redis has lost part of this large spec" in job.status().error
    assert "run of 2026-01-02T02:30:00Z: Redis has lost part" in " ".join(troubles(service))

    fresh = presorted.Client(service.server.url)
    assert fresh.add_schedule(**LARGE_NIGHTLY | {"seed": None}, replace=True).seed == seed
    job.retry()
    work(service)
    assert job.status().state == "done"


def test_a_full_redis_refuses_new_texts_and_keeps_none_of_them(service):
    client, redis = service.client, service.server.redis
    job = client.submit(**LARGE, out="job")
    before = sorted(shared_keys(redis))
    redis.config_set("maxmemory", 1)
    other = {"with_columns": large_columns("other")}
    with pytest.raises(presorted.BrokerError, match="nearly full: no job"):
        client.submit(**LARGE | other, out="other")
    with pytest.raises(presorted.BrokerError, match="nearly full: no schedule"):
        client.add_schedule(**LARGE_NIGHTLY | other)
    assert (sorted(shared_keys(redis)), client.schedules()) == (before, [])
    work(service)
    assert job.status().state == "done"
    expire(service, job)
    assert not shared_keys(redis)
