"""Storage that fails for a while: jobs pause, say why, and go on."""

import re

import pytest

import presorted
from presorted_worker.queue.supervisor import Worker
from presorted_worker.queue.timeouts import retry_seconds
from support.command import cli_json, until
from support.service import RECOVERY

JOB = {"n": 30, "seed": 1, "rows_per_file": 10}


@pytest.mark.slow
def test_each_step_pauses_without_a_slot_until_s3_answers_again(service, store, proxy):
    redis = service.server.redis
    proxy.fail = lambda _seen: None if proxy.failed else 503  # its very first request
    worker = service.worker(1, root=f"s3://{store.bucket}/data")

    def fail(action, text):
        proxy.fail = lambda seen: 503 if seen.action == action and text in seen.path else None

    def pauses(job, step, times=1):
        until(lambda: f"job {job.id}: {step} waits for its storage" in worker.log)
        until(lambda: float(redis.hget(f"presorted:job:{job.id}", "pause")) >= 2**times / 8)
        assert re.search("SLOW_DOWN.*; trying again", job.status().waiting)
        until(lambda: not service.server.leases())
        assert not redis.exists(f"presorted:tries:{job.id}")

    fail("PUT", "job.json")
    job = service.client.submit(**JOB, out="out")
    pauses(job, "the prepare step")
    fail("POST", "part-000001")
    pauses(job, "part 1", times=3)
    service.client.submit(5, out="other").wait(RECOVERY)  # the one slot is free for it
    fail("COPY", "")
    pauses(job, "the commit step")
    proxy.reset()
    assert job.wait(RECOVERY).waiting is None
    assert store.holds(JOB)

    long = service.client.submit(10**5, rows_per_file=10, out="long")
    until(lambda: long.status().parts_done)
    fail("DELETE", "")
    long.cancel()
    pauses(long, "the cleanup step")
    proxy.reset()
    until(lambda: long.status().waiting is None, RECOVERY)
    assert not store.staged()


@pytest.mark.slow
def test_an_error_that_never_passes_fails_the_job_in_the_end(service, store, proxy):
    assert retry_seconds() > 120
    service.worker(1, root=f"s3://{store.bucket}/data", env={"PRESORTED_RETRY_SECONDS": "1"})
    proxy.fail = lambda request: 503 if request.action == "COPY" else None
    job = service.client.submit(**JOB, out="out")
    with pytest.raises(presorted.JobError, match=r"cannot commit .*SLOW_DOWN.*\(tried for \d+ s\)"):
        job.wait(120)
    proxy.reset()
    job.retry()
    job.wait(RECOVERY)
    assert store.holds(JOB)


@pytest.mark.slow
def test_a_tiny_run_that_has_to_wait_for_its_storage_starts_a_worker(store, proxy, monkeypatch):
    def start(*arguments, **options):
        proxy.fail = lambda _seen: None
        return Worker(*arguments, **options)

    monkeypatch.setattr("presorted.cli.local_build.Worker", start)
    proxy.fail = lambda seen: 503 if seen.action == "COPY" else None
    job = "-n", 10, "--seed", 1, "--rows-per-file", 10
    status = cli_json("run", *job, "--out", f"s3://{store.bucket}/data/out")
    assert proxy.failed
    assert status["state"] == "done"
    assert store.holds(JOB | {"n": 10})
