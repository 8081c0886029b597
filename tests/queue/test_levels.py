"""Workers of different releases on one queue. `.ci/previous-release` does so with a real one."""

import json
import signal

import pytest

import presorted
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.schedules import Entry
from presorted_worker.spec.job import LEVEL
from support.command import until
from support.service import RECOVERY, send
from support.staging import staged_parts


def test_only_what_the_first_release_can_build_waits_where_it_looks(service):
    client, redis = service.client, service.server.redis
    for name, options in (("old", {}), ("new", {"compression": "zstd"})):
        client.submit(10, out=name, **options)
        client.add_schedule(name, 10, cron="@yearly", out="{name}/{date}", **options)
    old, _ = client.jobs()
    assert redis.zrange("presorted:ready:1", 0, -1) == [old.id]
    assert redis.zrange("presorted:due", 0, -1) == ["old"]
    assert [each.name for each in client.schedules()] == ["new", "old"]

    redis.delete("presorted:schedule:new")  # all that the first release's `schedule remove` does
    assert [each.name for each in client.schedules()] == ["old"]


@pytest.mark.slow
def test_a_worker_leaves_later_levels_alone_and_takes_over_from_earlier_ones(service, tmp_path):
    client, redis = service.client, service.server.redis

    def move(job, source, lane):
        redis.hset(f"presorted:job:{job.id}", "stream", lane)
        redis.zrem(f"presorted:ready:{source}", job.id)
        redis.zadd(f"presorted:ready:{lane}", {job.id: 0})

    future = client.submit(10, out="future")
    move(future, "1", f"1.{LEVEL + 1}")
    Store(Broker(service.server.url)).schedules.put([Entry("future", "{}", LEVEL + 1, None, 0, {})])
    worker = service.worker(1)
    job, slots = service.caught_midway([worker])
    assert redis.hget(f"presorted:job:{job.id}", "stream") == f"1.{LEVEL}"
    (kept := tmp_path / "kept").mkdir()
    for name, part in staged_parts(service.root).items():
        (kept / name).hardlink_to(part)
    move(job, f"1.{LEVEL}", "1")
    send(slots, signal.SIGCONT)
    until(lambda: f"job {job.id}: taken over" in worker.log, RECOVERY)
    out = service.root / service.finishes(job).out
    assert [part.samefile(out / part.name) for part in kept.iterdir()].count(True) >= 3

    assert future.status().state == "queued"
    assert "every live worker is too old" in future.status().waiting
    assert [(each.name, each.last_run) for each in client.schedules()] == [("future", None)]


@pytest.mark.slow
def test_a_worker_leaves_jobs_of_another_stream_version_alone(either_service):
    service = either_service
    redis = service.server.redis
    future = service.client.submit(10, seed=1, out="future")
    spec = json.loads(redis.hget(f"presorted:job:{future.id}", "spec")) | {"stream": 2}
    redis.hset(f"presorted:job:{future.id}", mapping={"stream": 2, "spec": json.dumps(spec)})
    redis.rename("presorted:ready:1", "presorted:ready:2")
    service.worker(1)
    service.finishes(service.client.submit(10, seed=1, out="present"))
    assert future.status().state == "queued"
    assert future.status().waiting == "no worker is alive for stream version 2"

    redis.rename("presorted:ready:2", "presorted:ready:1")  # even if it is handed one
    with pytest.raises(presorted.JobError, match="stream version 2"):
        future.wait(RECOVERY)
    assert not list(service.root.glob("*future*"))
