"""What format version 1 stored must open in every later release."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import presorted
from support.command import until
from support.service import RECOVERY, holds

STORED = Path(__file__).with_name("format-1")
WINDOW = 'timestamps("2026-01-01", "2026-02-01")'


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("uniform", {"n": 10}),
        ("arrivals", {"n": 5, "distribution": WINDOW, "order": "descending"}),
    ],
)
def test_a_stored_dataset_opens_and_verifies(name, job):
    dataset = presorted.open(STORED / name)
    assert (dataset.spec.seed, dataset.spec.stream) == (42, 1)
    assert np.array_equal(dataset.read(), presorted.sample(**job, seed=42))
    assert presorted.verify(dataset, regenerate=True).ok


def test_a_stored_unfinished_job_resumes(tmp_path):
    shutil.copytree(STORED / ".unfinished.presorted", tmp_path / ".unfinished.presorted")
    (staged,) = tmp_path.rglob("part-*")
    inode = staged.stat().st_ino
    presorted.build(10, rows_per_file=4, out=tmp_path / "unfinished")
    assert holds(tmp_path / "unfinished", 10, 43)
    assert (tmp_path / "unfinished" / staged.name).stat().st_ino == inode


def test_stored_jobs_and_schedules_are_listed_and_run(service):
    redis = service.server.redis
    service.server.load(STORED / "redis.json")
    queued, cancelled = service.client.jobs()
    assert (queued.state, queued.n, cancelled.state) == ("queued", 1000, "cancelled")
    (schedule,) = service.client.schedules()
    assert (schedule.cron, schedule.seed) == ("30 2 1 1 *", 7)
    assert schedule.next_run == "2027-01-01T01:30:00Z"

    retried = service.client.job(cancelled.id)
    retried.retry()
    redis.zadd("presorted:due", {"yearly": 1735695000})  # its run of 2025
    service.worker(1)
    service.client.job(queued.id).wait(RECOVERY)
    retried.wait(RECOVERY)
    assert holds(service.root / "queued", 1000, 42, distribution="normal(1, 2)")
    assert holds(service.root / "cancelled", 10, 42)
    until(lambda: service.client.schedules()[0].last_result == "done", RECOVERY)
    assert [presorted.open(run).n for run in (service.root / "keys").glob("2*")] == [10]
