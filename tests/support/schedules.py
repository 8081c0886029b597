"""Schedules as values, and their runs built by hand."""

import hashlib
from datetime import UTC, datetime

from presorted.job_arguments import make_request
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.pool_process import PoolSettings
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.slot import Slot
from presorted_worker.queue.store import Store

BUILT_ALREADY = {"done": True, "seed": "1", "n": "10", "parts": 1, "path": "", "storage": ""}


def schedule(cron, timezone="Europe/Paris", out="keys/{date}T{time}", keep=None, **job):
    spec = make_request(n=10, seed=1, out="", template=True, **job).spec
    return Schedule(
        name="s", cron=cron, timezone=timezone, spec=spec, out=out, overwrite=False, keep=keep
    )


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def run_seed(seed, time):
    """By the recipe in the manual."""
    return int.from_bytes(hashlib.sha256(f"{seed} {time}".encode()).digest()[:8]) >> 1


def backfill(client, name, **times):
    """The final status of each run."""
    jobs = client.run_schedule(name, **times)
    for job in jobs:
        job.wait(120)
    return [job.status() for job in jobs]


def store_of(service):
    return Store(Broker(service.server.url))


def work(service, root=None):
    """Take every step that is ready, as a worker's slot does, but in this process."""
    make_root(root := Location.parse(root or service.root))
    settings = PoolSettings(
        name="w", broker="", root=str(root), concurrency=1, hung_seconds=60, retry_seconds=60
    )
    Slot(store_of(service), settings, lambda: False, lambda _: None).work("task")


def end_pauses(service):
    """Offer the jobs that met a passing error again, as a worker does after a while."""
    redis = service.server.redis
    for job, _ in redis.zpopmin("presorted:paused", 1000):
        redis.zadd(f"presorted:ready:{redis.hget(f'presorted:job:{job}', 'stream')}", {job: 0})


def fall_due(service, name, time, key="due"):
    """As if the clock had come to that fire time."""
    assert service.server.redis.zadd(f"presorted:{key}", {name: time}, xx=True, ch=True)
