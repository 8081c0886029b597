"""The faults. Each strikes a step in progress, is over when it returns, and says if it hit."""

import json
import shutil
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from presorted_worker.queue.broker import TIMEOUT
from presorted_worker.queue.timeouts import LEASE_SECONDS
from rig.cluster import Cluster
from rig.storage import DISK_BYTES
from support.proxy import EMPTY_200, ERROR_200, HANG_UP, KEY_FAILS
from support.service import send

STOP_SECONDS = 10  # within which a worker must obey SIGTERM


class Fault(NamedTuple):
    strike: Callable  # (the run, the caught step) -> whether it hit
    weights: dict  # how often it is drawn, on each storage
    ready: Callable  # (the cluster) -> whether it can be staged now
    wanted: Callable  # (a lease) -> whether it can strike that step

    @property
    def name(self):
        return self.strike.__name__.replace("_", " ")


FAULTS = []


def fault(*, disk=0, bucket=0, ready=lambda _cluster: True, wanted=lambda _lease: True):
    def declare(strike):
        FAULTS.append(Fault(strike, {"disk": disk, "bucket": bucket}, ready, wanted))
        return strike

    return declare


def happens(condition, seconds, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()) and time.monotonic() < deadline:
        time.sleep(pause)
    return result


def _linger(run):
    time.sleep(run.random.uniform(0.1, 1))


@fault(disk=14, bucket=6)
def kill_pool_process(run, caught):
    caught.slot.kill()
    return True


@fault(disk=3, bucket=2, ready=Cluster.workers_are_ready)
def kill_celery_worker(run, caught):
    caught.slot.parent().kill()
    return happens(lambda: not run.cluster.workers_are_ready(), 5)


@fault(disk=3, bucket=2, ready=Cluster.workers_are_ready)
def kill_worker(run, caught):
    caught.worker.kill()
    run.cluster.replace(caught.worker)
    return True


@fault(disk=1, ready=Cluster.workers_are_ready)
def kill_every_worker(run, caught):
    for worker in run.cluster.workers:
        worker.kill()
    for worker in list(run.cluster.workers):
        run.cluster.replace(worker)
    return True


@fault(disk=3, bucket=2, ready=Cluster.workers_are_ready)
def terminate_worker(run, caught):
    caught.worker.process.terminate()
    caught.release()
    try:
        caught.worker.process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        run.journal.problem("slow", f"a worker outlived SIGTERM by {STOP_SECONDS} s")
        caught.worker.kill()
    run.cluster.replace(caught.worker)
    return True


@fault(disk=8, bucket=2)
def freeze_worker(run, caught):
    processes = caught.worker.processes()
    send(processes, signal.SIGSTOP)
    _linger(run)
    send(processes, signal.SIGCONT)
    return True


@fault(disk=1, ready=Cluster.workers_are_ready)
def freeze_worker_past_its_lease(run, caught):
    processes = caught.worker.processes()
    send(processes, signal.SIGSTOP)
    lost = happens(lambda: not run.cluster.holds(caught.token), LEASE_SECONDS + 5)
    _linger(run)  # for the other worker to get ahead of it
    send(processes, signal.SIGCONT)
    return lost


@fault(disk=9, bucket=3)
def restart_redis(run, caught):
    run.cluster.primary.kill()
    caught.release()
    run.cluster.primary.start()
    return True


@fault(disk=8, bucket=3)
def empty_redis(run, caught):
    run.cluster.primary.restart(empty=True)
    return True


@fault(disk=7)
def freeze_redis(run, caught, seconds=None):
    run.cluster.primary.freeze()
    caught.release()
    if seconds:
        time.sleep(seconds)
    else:
        _linger(run)
    run.cluster.primary.thaw()
    return True


@fault(disk=1)
def freeze_redis_past_a_timeout(run, caught):
    return freeze_redis(run, caught, run.random.choice([TIMEOUT, LEASE_SECONDS]) + 1)


@fault(disk=8)
def fill_redis(run, caught):
    redis, counts = run.cluster.primary.redis, run.journal.counts
    refused = counts["refused by a full Redis"]
    redis.config_set("maxmemory", redis.info()["used_memory"] // 2)
    caught.release()
    run.clients.wanted.set()
    hit = happens(lambda: counts["refused by a full Redis"] > refused, 3)
    _linger(run)
    redis.config_set("maxmemory", 0)
    return hit


@fault(disk=7, bucket=2, ready=Cluster.replica_is_ready)
def fail_redis_over(run, caught):
    def refusals():
        errors = run.cluster.replica.redis.info("errorstats")
        return errors.get("errorstat_READONLY", {}).get("count", 0)

    run.cluster.swap_roles()
    before = refusals()
    caught.release()
    hit = happens(lambda: refusals() > before, 3)
    run.cluster.move_address()
    return hit


def _is_later_part(lease):
    return lease["step"].isdigit() and int(lease["step"]) >= 2


@fault(disk=12, bucket=4, wanted=_is_later_part)
def damage_staged_part(run, caught):
    """The job cannot commit while one of its parts is caught. Later damage is for `verify`."""
    (status,) = run.cluster.statuses([caught.lease["job"]])
    storage, out = run.storage, status.out
    files, parts = storage.files(".presorted-staging"), []
    for manifest in (name for name in files if name.endswith("/job.json")):
        with suppress(FileNotFoundError, ValueError):  # another job's, which has just ended
            if json.loads(storage.read(manifest))["out"] == f"{storage.url}/{out}":
                staging = manifest.removesuffix("job.json")
                parts = [n for n in files if n.startswith(staging) and n.endswith(".staged")]
    if not parts:
        return False
    part = run.random.choice(parts)
    content = bytearray(storage.read(part))
    at = run.random.randrange(len(content))
    if run.random.random() < 0.5:
        content[at] ^= 1 << run.random.randrange(8)
    else:
        del content[at:]
    storage.write(part, content)
    run.damaged_parts += 1
    run.journal.note(f"damaged byte {at} of {part}, for {out}")
    return True


@fault(disk=8, ready=Cluster.workers_are_ready)  # one that is starting would make a new root
def take_root_away(run, caught):
    root, moved = run.storage.folder / "root", run.storage.folder / "moved"
    with run.storage.lock:
        root.rename(moved)
        if covered := run.random.random() < 0.5:
            root.mkdir()  # as an unmounted volume leaves it
        caught.release()
        hit = happens(lambda: any("is gone" in (s.waiting or "") for s in run.statuses()), 3)
        _linger(run)
        written = [path for path in root.rglob("*") if path.is_file()]
        if written or root.exists() != covered:
            run.journal.problem("root made again", f"{root}, with the files {written}")
        shutil.rmtree(root, ignore_errors=True)
        moved.rename(root)
    return hit


@fault(disk=7)
def fill_disk(run, caught):
    ballast, counts = run.storage.folder / "ballast", run.journal.counts
    failed = counts["retried after a full disk"]
    run.clients.room.clear()

    def fill():  # again and again, as commits free room
        with suppress(OSError), ballast.open("ab", buffering=0) as file:
            for _ in range(DISK_BYTES // 2**20 + 1):
                file.write(bytes(2**20))

    fill()
    caught.release()
    hit = happens(lambda: fill() or counts["retried after a full disk"] > failed, 2)
    ballast.unlink()
    run.clients.last_full = time.monotonic()
    run.clients.room.set()
    return hit


@fault(bucket=44)
def fail_s3_requests(run, caught):
    proxy, share = run.storage.proxy, run.random.choice([0.1, 0.5, 1])
    status = run.random.choice([500, 503, HANG_UP])
    proxy.reset()
    proxy.fail = lambda _request: status if run.random.random() < share else None
    caught.release()
    hit = happens(lambda: proxy.failed, 3)
    _linger(run)
    proxy.reset()
    return hit


def _answer_falsely(run, caught, answers, wanted):
    """Give one of these answers to the next few requests that are `wanted`."""
    proxy, most = run.storage.proxy, run.random.choice([1, 2, 8])
    proxy.reset()
    proxy.fail = lambda request: (
        run.random.choice(answers) if wanted(request) and proxy.failed < most else None
    )
    caught.release()
    run.clients.wanted.set()
    hit = happens(lambda: proxy.failed, LEASE_SECONDS)
    _linger(run)
    proxy.reset()
    return hit


@fault(bucket=14)
def fail_s3_copies_with_200(run, caught):
    answers = [EMPTY_200, EMPTY_200, ERROR_200]
    return _answer_falsely(run, caught, answers, lambda request: request.action == "COPY")


@fault(bucket=8)
def fail_s3_deletions_with_200(run, caught):
    return _answer_falsely(run, caught, [KEY_FAILS], lambda request: request.deletes_many)


@fault(bucket=30)
def delay_s3_requests(run, caught):
    proxy, longest, ends = run.storage.proxy, run.random.choice([0.2, 0.5, 2]), []

    def delay(_request):
        seconds = run.random.uniform(0, longest)
        ends.append(time.monotonic() + seconds)
        return seconds

    proxy.delay = delay
    caught.release()
    hit = happens(lambda: ends, 3)
    _linger(run)
    proxy.reset()
    time.sleep(max(0, max(ends, default=0) - time.monotonic()))
    return bool(hit)
