"""Redis restarts, freezes and forgets."""

import re
import signal
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

import presorted
from presorted_worker.queue import jobs
from presorted_worker.queue.broker import TIMEOUT
from support.command import cli, in_process, until
from support.service import BUSY, ENDLESS, RECOVERY, RedisServer, Service, free_port, holds, send
from support.staging import staged_parts

DOCS = Path(__file__).parents[2] / "docs"


def restart(server):
    server.restart()


def freeze(server):
    server.freeze()
    time.sleep(TIMEOUT + 1.5)  # long enough for every client to give up on it
    server.thaw()


@pytest.mark.slow
@pytest.mark.parametrize("fault", [restart, freeze])
def test_every_slot_of_an_idle_a_half_busy_and_a_saturated_worker_works_again(
    either_service, fault
):
    service = either_service
    service.worker(2, prefix=("nice",))

    def occupy(count, round):
        jobs = [service.client.submit(**ENDLESS, out=f"{round}/{i}") for i in range(count)]
        until(lambda: all(job.status().rows_done for job in jobs), RECOVERY)
        return jobs

    for busy in (0, 1, 2):
        jobs = occupy(busy, f"before{busy}")
        fault(service.server)
        for job in jobs:
            seen = job.status().rows_done
            until(lambda job=job, seen=seen: job.status().rows_done not in (0, seen), RECOVERY)
        jobs += occupy(2 - busy, f"after{busy}")
        assert len({lease["slot"] for lease in service.server.leases()}) == 2
        for job in jobs:
            job.cancel()
        until(lambda: not service.server.leases())


@pytest.mark.parametrize("fault", [restart, pytest.param(freeze, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_job_comes_through_a_fault_of_redis_unchanged(either_service, fault):
    service = either_service
    job, slots = service.caught_midway([service.worker()])
    service.server.freeze()
    send(slots, signal.SIGCONT)
    fault(service.server)
    service.finishes(job)


@pytest.mark.slow
def test_a_waiting_client_submits_again_to_an_empty_redis_and_parts_are_kept(either_service):
    service = either_service
    job, slots = service.caught_midway([service.worker()])
    out = job.status().out
    sizes = [f"--rows-per-{key}={BUSY[f'rows_per_{key}']}" for key in ("file", "group")]
    client = service.start("run", "-n", BUSY["n"], *sizes, "--out", out)
    until(lambda: f"job {job.id}, seed 7" in client.log)
    staged = {name: part.stat().st_ino for name, part in staged_parts(service.root).items()}
    service.server.restart(empty=True)
    until(lambda: job.id in [each.id for each in service.client.jobs()], RECOVERY)
    send(slots, signal.SIGCONT)
    service.finishes(job)
    assert client.process.wait(RECOVERY) == 0
    assert "submitting again" in client.log
    assert staged
    assert staged == {name: (service.root / out / name).stat().st_ino for name in staged}


@pytest.mark.slow
def test_submitting_to_a_frozen_or_dead_redis_exits_3_and_is_safe_to_repeat(either_service):
    service = either_service
    command = "submit", "-n", 1000, "--out", "a"
    service.server.freeze()
    frozen = service.start(*command)
    assert frozen.process.wait(10) == 3
    assert frozen.log.startswith("presorted: cannot use Redis at")
    service.server.kill()
    assert len(cli(*command, env=service.env, code=3).stderr.splitlines()) == 1
    service.server.start()
    ids = {cli(*command, env=service.env).stdout.strip() for _ in range(2)}
    assert ids == {job.id for job in service.client.jobs()}
    assert len(ids) == 1


def test_a_wait_gives_up_when_the_outage_outlasts_its_limit(service, monkeypatch):
    monkeypatch.setattr(jobs, "OUTAGE_SECONDS", 1.0)
    job = service.client.submit(10, out="a")
    service.server.kill()
    started = time.monotonic()
    with pytest.raises(presorted.BrokerError, match="cannot use Redis"):
        job.wait(RECOVERY)
    assert 1 <= time.monotonic() - started < RECOVERY


@pytest.mark.slow
def test_a_full_redis_refuses_jobs_while_there_is_room_and_is_drained(either_service, capsys):
    service, redis = either_service, either_service.server.redis
    redis.set("another app's", bytes(2**19))
    redis.config_set("maxmemory", "4mb")
    batch = service.root.with_name("jobs.csv")
    batch.write_text("n,seed,out\n" + "".join(f"5,1,job{i}\n" for i in range(6000)))
    printed = in_process(capsys, "submit", "--file", batch, "--broker", service.server.url, code=3)
    ids = printed.out.split()
    assert ids == [job.id for job in service.client.jobs()]
    assert f"first {len(ids):,} of 6,000 jobs were queued, and those from job{len(ids)} on" in (
        printed.err
    )
    assert redis.info()["used_memory"] < 3.5 * 2**20

    for id in ids[20:]:
        service.client.job(id).cancel()
    redis.config_set("maxmemory", "1mb")  # now it takes no plain write at all
    with pytest.raises(presorted.BrokerError, match="nearly full: no job was queued"):
        service.client.submit(5, out="more")
    service.worker(1)
    for id in ids[:20]:
        assert holds(service.root / service.client.job(id).wait(RECOVERY).out, 5, 1)


@pytest.mark.slow
def test_workers_and_clients_follow_an_address_to_the_new_primary(tmp_path):
    ports = str(free_port()), str(free_port())
    options = "--bind", "127.0.0.1", "--repl-diskless-sync-delay", "0", "--port"
    old, new = (RedisServer("embedded", *options, port) for port in ports)
    address = old.folder / "address"
    address.symlink_to(old.folder / "s")
    old.url = f"unix://{address}"
    with closing(new), closing(Service(old, tmp_path)) as service:
        new.redis.replicaof("127.0.0.1", ports[0])
        until(lambda: new.redis.info()["master_link_status"] == "up")
        worker = service.worker(1)
        job, slots = service.caught_midway([worker])
        until(lambda: new.leases() == old.leases())
        new.redis.replicaof("no", "one")
        old.redis.replicaof("127.0.0.1", ports[1])
        send(slots, signal.SIGCONT)
        until(lambda: "read only" in worker.log)
        address.with_name("next").symlink_to(new.folder / "s")
        address.with_name("next").replace(address)
        service.finishes(job)
        with suppress(presorted.BrokerError):  # the first write finds out, and is safe to repeat
            service.client.submit(10, seed=1, out="after")
        service.finishes(service.client.submit(10, seed=1, out="after"))


@pytest.mark.slow
def test_a_user_with_the_documented_acl_can_work_and_a_narrower_one_is_told_of_it(either_service):
    service, redis = either_service, either_service.server.redis
    (acl,) = re.findall(r"`(~presorted:.*?)`", (DOCS / "operations.md").read_text())
    for user, rules in (("keys", acl), ("narrow", "~presorted:job:* +@all")):
        redis.execute_command("ACL", "SETUSER", user, "on", ">pw", *rules.split())
    url = service.server.url.replace("://", "://keys:pw@")
    worker = service.worker(1, env={"PRESORTED_BROKER": url})
    service.finishes(presorted.Client(url).submit(1000, seed=1, rows_per_file=100, out="a"))
    assert redis.acl_log() == []
    assert "WARNING" not in worker.log
    with pytest.raises(presorted.BrokerError, match=re.escape(acl)):
        presorted.Client(url.replace("keys:", "narrow:")).submit(10, out="b")


@pytest.mark.slow
def test_a_worker_warns_if_its_redis_may_forget(tmp_path, service):
    (tmp_path / "other").mkdir()
    options = "--appendonly", "no", "--maxmemory-policy", "volatile-lru"
    with closing(Service(RedisServer("embedded", *options), tmp_path / "other")) as forgetful:
        log = forgetful.worker(1).log
    assert "does not persist" in log
    assert "set `maxmemory-policy noeviction`" in log
    assert "WARNING" not in service.worker(1).log


@pytest.mark.slow
def test_up_revives_its_server_and_keeps_jobs_and_schedules_over_a_restart(machine):
    up = machine.start("up", "--root", machine.root, "--concurrency", 1).ready()
    cli("schedule", "add", "nightly", "--cron", "0 3 29 2 *", "-n", 5, "--out", "n/{date}")
    (server,) = [process for process in up.processes() if "valkey" in process.name()]
    server.kill()
    until(lambda: "started again" in up.log)
    cli("submit", "-n", 1000, "--seed", 1, "--out", "a", "--wait")
    assert holds(machine.root / "a", 1000, 1)
    assert "running already" in cli("up", "--root", machine.root, code=2).stderr

    up.process.terminate()
    assert up.process.wait(RECOVERY) == 0
    assert "start `presorted up" in cli("list", code=3).stderr
    machine.start("up", "--root", machine.root, "--concurrency", 1).ready()
    assert "done" in cli("list").stdout
    assert "nightly" in cli("schedule", "list").stdout
