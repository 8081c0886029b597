"""The counts behind the metrics, against a reading of every record."""

import json
import random
from collections import Counter
from pathlib import Path

import pytest

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import new_id, request_to_fields
from presorted_worker.queue.states import State
from presorted_worker.queue.store import Store, census
from presorted_worker.queue.timeouts import KEEP_SECONDS
from support.monitoring import fill, request

FIRST_SCRIPT = Path(__file__).parents[2] / "compatibility" / "queue-1.lua"
WORKER = {"name": "w", "stream": 1, "level": 2, "concurrency": 0}


@pytest.fixture
def store(service):
    return Store(Broker(service.server.url))


def first_release(redis):
    """Calls the script of release 1.0, which knows nothing of a census."""
    script = redis.register_script(FIRST_SCRIPT.read_text())
    settings = {
        "lease": 600,
        "tries": 5,
        "silence": 6,
        "stall": 10,
        "keep": KEEP_SECONDS,
        "stream": 1,
    }

    def call(operation, **arguments):
        return json.loads(script([], [operation, json.dumps(settings | arguments)])).get("result")

    return call


def counted(store):
    found = store.census.take()
    return +Counter(found.counts), found.parts_remaining


def read_in_full(store):
    jobs = store.jobs.statuses().values()
    parts = [(job.parts or job.n // 10) - job.parts_done for job in jobs if not job.state.ended]
    return Counter(job.state for job in jobs), sum(max(each, 1) for each in parts)


class Traffic:
    """Clients and workers that act at random, each through one of the given scripts."""

    def __init__(self, seed, scripts):
        self.random, self.scripts = random.Random(seed), scripts
        self.ids, self.leases = [], []

    def act(self):
        actions = {self.submit: 2, self.steer: 2, self.claim: 9, self.finish: 8, self.tick: 1}
        (action,) = self.random.choices(list(actions), list(actions.values()))
        action(self.random.choice(self.scripts))

    def submit(self, call):
        n, out = 10 * self.random.randint(1, 4), f"out{self.random.randrange(12)}"
        self.ids.append(f"{len(self.ids):016x}")
        fields = request_to_fields(request(out, n, seed=len(self.ids)))
        call("submit", jobs=[{"id": self.ids[-1], "fields": fields}])

    def steer(self, call):
        call(self.random.choice(["cancel", "retry"]), id=self.random.choice(self.ids[-9:] or ["0"]))

    def tick(self, call):
        call("tick", worker=WORKER)

    def claim(self, call):
        token = new_id()
        if len(self.leases) < 4 and (
            step := call("claim", token=token, worker="w", slot=1, task="")
        ):
            self.leases.append((call, token, str(step[1]), json.loads(step[2]["spec"])["n"] // 10))

    def finish(self, _):
        if not self.leases:
            return
        call, token, step, parts = self.leases.pop(self.random.randrange(len(self.leases)))
        outcome = {"prepare": "prepared", "commit": "done", "cleanup": "cleaned"}.get(step, "built")
        if self.random.random() < 0.15:
            outcome = self.random.choice(["failed", "returned", "lost"])
        details = {"seed": "1", "parts": parts, "path": "", "storage": "", "rows": "10", "n": "10"}
        call("finish", token=token, outcome=outcome, cause="chance", **details)


@pytest.mark.parametrize("releases", [pytest.param("first", marks=pytest.mark.slow), "both"])
@pytest.mark.slow
def test_the_trails_alone_keep_counts_exact_whichever_release_moves_the_jobs(
    releases, service, store, monkeypatch
):
    monkeypatch.setattr(census, "ROTATION", 0)
    first, this = first_release(service.server.redis), store.script.call
    traffic = Traffic(7, [first] if releases == "first" else [first, this])
    seen = set()
    for _ in range(150):
        traffic.act()
    for _ in range(200):
        truth = read_in_full(store)
        assert counted(store) == truth
        seen |= set(truth[0])
        for _ in range(traffic.random.choice([1, 2, 5, 20])):
            traffic.act()
    assert seen == set(State)


def test_a_job_that_pauses_between_two_readings_is_seen_to_run(service, store, monkeypatch):
    monkeypatch.setattr(census, "ROTATION", 0)
    service.client.submit(10, out="a")
    assert counted(store) == ({"queued": 1}, 1)
    store.leases.finish(store.leases.claim("w", 1, ""), "postponed", cause="no storage")
    assert counted(store) == ({"running": 1}, 1)


def test_a_retried_job_waits_from_its_retry(service, store):
    job = service.client.submit(10, out="a")
    service.server.redis.hset(f"presorted:job:{job.id}", "submitted", store.now() - 5000)
    assert 5000 <= store.census.take().oldest_wait < 5100
    job.cancel()
    assert store.census.take().oldest_wait == 0
    job.retry()
    assert counted(store) == ({"queued": 1}, 1)
    assert store.census.take().oldest_wait < 100


def test_records_that_expire_or_go_astray_leave_the_counts(service, store, monkeypatch):
    redis = service.server.redis
    brief, kept, deleted = (service.client.submit(10, out=out).id for out in "abc")
    store.jobs.cancel(kept)
    assert counted(store) == ({"queued": 2, "cancelled": 1}, 2)
    redis.delete(f"presorted:job:{deleted}")
    store.jobs.cancel(brief)
    assert counted(store) == ({"cancelled": 2}, 0)

    monkeypatch.setattr(census, "ROTATION", 0)
    redis.zincrby("presorted:census:cancelled", -KEEP_SECONDS, brief)  # as a week from now
    assert counted(store) == ({"cancelled": 1}, 0)
    lifetimes = [redis.ttl(key) for key in redis.keys("presorted:census*")]
    assert 0 < min(lifetimes) <= max(lifetimes) < KEEP_SECONDS


@pytest.mark.slow
def test_a_reading_asks_no_more_of_redis_with_many_jobs_than_with_few(service, store):
    def commands():
        assert counted(store) == read_in_full(store)
        service.server.redis.config_resetstat()
        store.census.take(10)
        return service.server.redis.info("stats")["total_commands_processed"]

    fill(store, 200)
    few = max(commands() for _ in range(3))
    service.server.redis.flushall()
    fill(store, 2000)
    assert commands() <= 1.05 * few
