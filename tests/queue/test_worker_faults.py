"""Workers and clients die, freeze and stop. The dataset must come out as if they had not."""

import os
import signal
from contextlib import suppress

import psutil
import pytest

import presorted
from presorted_worker.dataset.storage.root import MARKER
from support.command import until
from support.service import ENDLESS, RECOVERY, SHORT_LEASE, gone, holds, send
from support.staging import staged_parts


@pytest.mark.slow
def test_a_killed_pool_process_and_a_killed_celery_worker_are_both_replaced(either_service):
    service = either_service
    worker = service.worker()
    job, slots = service.caught_midway([worker])
    holder = psutil.Process(int(service.server.leases(job.id)[0]["slot"]))
    holder.kill()
    send(slots, signal.SIGCONT)
    service.finishes(job)
    assert "signal 9" in worker.log

    job, slots = service.caught_midway([worker], n=6_000_001, rows_per_file=10**5, overwrite=True)
    worker.pool()[0].kill()
    service.finishes(job)
    assert gone(slots)
    assert "restarting the pool" in worker.log


@pytest.mark.slow
def test_after_every_worker_is_killed_a_new_one_keeps_the_finished_parts(either_service):
    service = either_service
    workers = [service.worker(1, wait=False) for _ in range(2)]
    job, _ = service.caught_midway([worker.ready() for worker in workers])
    staged = {name: part.stat().st_ino for name, part in staged_parts(service.root).items()}
    processes = [process for worker in workers for process in worker.processes()]
    for worker in workers:
        worker.process.kill()  # the supervisor alone: the rest must follow it
    until(lambda: gone(processes))
    until(lambda: job.status().waiting == "no worker is alive")
    assert not service.server.redis.exists("presorted:workers")
    heir = service.worker()
    out = service.root / service.finishes(job).out
    assert f"job {job.id}: part" in heir.log
    assert "stopped renewing its lease" in heir.log
    assert staged
    assert staged == {name: (out / name).stat().st_ino for name in staged}


@pytest.mark.slow
def test_a_job_outlives_the_client_that_waits_for_it(either_service):
    service = either_service
    client = service.start("run", "-n", 100_000, "--seed", 3, "--out", "orphan")
    (status,) = until(service.client.jobs)
    client.kill()
    service.worker()
    service.finishes(service.client.job(status.id))


@pytest.mark.slow
def test_sigterm_hands_the_work_back_and_leaves_no_process(either_service):
    service = either_service
    worker = service.worker()
    job = service.client.submit(**ENDLESS, out="long")
    until(lambda: job.status().rows_done)
    processes = worker.processes()
    worker.process.terminate()
    assert worker.process.wait(RECOVERY) == 0
    until(lambda: gone(processes))
    assert (service.server.leases(), service.client.workers()) == ([], [])
    assert not list(service.root.rglob("*.tmp"))
    assert "tried again" not in worker.log
    assert job.status().rows_done == 0
    service.worker(1)
    until(lambda: job.status().rows_done, RECOVERY)


@pytest.mark.slow
def test_a_part_that_outlives_its_lease_is_one_intact_file_counted_once(either_service):
    service = either_service
    slow = service.worker(1, env=SHORT_LEASE)
    job, _ = service.caught_midway(
        [slow], lambda lease: lease["step"] == "0", n=2 * 10**6, rows_per_group=200
    )
    send(slow.processes(), signal.SIGSTOP)
    (old,) = service.server.leases(job.id)
    service.worker(1)
    until(lambda: all(lease["slot"] != old["slot"] for lease in service.server.leases()), RECOVERY)
    send(slow.processes(), signal.SIGCONT)  # both now write part 0
    service.finishes(job)
    until(lambda: not service.server.leases())
    record = service.server.redis.hgetall(f"presorted:job:{job.id}")
    assert (record["parts_done"], record["rows_done"], record["held"]) == ("1", "2000000", "0")
    assert holds(service.root / job.status().out, 2 * 10**6, 7)


@pytest.mark.slow
def test_a_part_that_always_kills_its_process_fails_its_job_alone(either_service):
    service = either_service
    service.worker()
    poison = service.client.submit(**ENDLESS, out="poison")
    other = service.client.submit(50_000, seed=1, rows_per_file=5000, out="other")

    def crash_its_holder():
        for lease in service.server.leases(poison.id):
            if lease["step"] == "0":
                with suppress(psutil.NoSuchProcess):  # a lease outlasts its killed holder
                    psutil.Process(int(lease["slot"])).kill()
        return poison.status().state.ended

    until(crash_its_holder, 150)
    with pytest.raises(presorted.JobError, match=r"part 0 was lost 5 times: .*signal 9"):
        poison.wait()
    other.wait(RECOVERY)
    assert holds(service.root / "other", 50_000, 1)


@pytest.mark.slow
def test_a_job_sent_to_a_frozen_worker_is_built_by_another(either_service):
    service = either_service
    frozen = service.worker(1)
    redis = service.server.redis
    until(lambda: redis.info("clients")["blocked_clients"])  # it listens, so the message is its
    send(frozen.processes(), signal.SIGSTOP)
    job = service.client.submit(1000, seed=1, out="a")
    second = service.worker(1)
    service.finishes(job)
    until(lambda: f"job {job.id}: done" in second.log)
    assert {process.status() for process in frozen.processes()} == {psutil.STATUS_STOPPED}

    second.kill()
    send(frozen.processes(), signal.SIGCONT)  # its late message does no harm
    service.finishes(service.client.submit(10, seed=1, out="b"))
    assert job.id not in frozen.log


@pytest.mark.slow
def test_a_step_that_hangs_ends_its_process_and_a_root_that_hangs_is_waited_for(service, tmp_path):
    worker = service.worker(1, env={"PRESORTED_HUNG_SECONDS": "4"})
    slots, mark, pipe = worker.pool()[1:], service.root / MARKER, tmp_path / "pipe"
    content = mark.read_bytes()
    os.mkfifo(pipe)  # opening it blocks, as a dead mount would
    (tmp_path / "link").hardlink_to(pipe)
    (tmp_path / "link").replace(mark)
    job = service.client.submit(10, seed=1, out="a")
    until(lambda: "prepare step will be tried again: it made no progress for 4 s" in worker.log)
    until(lambda: gone(slots))
    until(lambda: "does not answer" in str(job.status().waiting) and not service.server.leases())

    (tmp_path / "mark").write_bytes(content)
    (tmp_path / "mark").replace(mark)
    pipe.open("wb").close()  # lets the blocked reader go
    service.finishes(job)


@pytest.mark.slow
def test_a_celery_worker_that_leaves_work_waiting_is_restarted(service):
    worker = service.worker(1)
    stalled = worker.pool()
    send(stalled, signal.SIGSTOP)
    service.finishes(service.client.submit(1000, seed=1, out="a"))
    assert "left work waiting" in worker.log
    assert gone(stalled)


@pytest.mark.slow
def test_a_kill_between_the_last_part_and_the_commit_ends_in_one_commit(either_service):
    service = either_service
    first = service.worker(1, env=SHORT_LEASE)
    job, _ = service.caught_midway(
        [first],
        lambda lease: lease["step"] == "commit" and staged_parts(service.root),
        n=300,
        rows_per_file=1,
    )
    first.kill()
    second = service.worker(1)
    service.finishes(job)
    until(lambda: f"job {job.id}: done" in second.log)
    assert (first.log + second.log).count(f"job {job.id}: done") == 1
