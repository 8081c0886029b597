"""Two workers, and a Redis primary and its replica behind one address."""

import shutil
import signal
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import presorted
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.jobs import JobQueue
from support.command import until
from support.service import Command, RedisServer, free_port, send

WORKERS, SLOTS = 2, 2


class Caught(NamedTuple):
    """A step in progress, whose slot is stopped so that a fault cannot miss it."""

    token: str
    lease: dict
    slot: psutil.Process
    worker: Command

    def release(self):
        send([self.slot], signal.SIGCONT)


def _leases(redis):
    tokens = redis.zrange("presorted:leases", 0, -1)
    found = {token: redis.hgetall(f"presorted:lease:{token}") for token in tokens}
    return {token: lease for token, lease in found.items() if lease}


def _is_leased(redis, token):
    return redis.exists(f"presorted:lease:{token}")


def catch(redis, workers, random, wanted):
    """Stop one of the steps in progress whose lease is `wanted`, and return it, or else None."""
    leases = [pair for pair in _leases(redis).items() if wanted(pair[1])]
    random.shuffle(leases)
    for token, lease in leases:
        with suppress(psutil.NoSuchProcess):
            slot = psutil.Process(int(lease["slot"]))
            above = {process.pid for process in slot.parents()}
            for worker in (each for each in workers if each.process.pid in above):
                slot.suspend()
                until(lambda slot=slot: slot.status() in ("stopped", "zombie"))
                if slot.status() == "stopped" and _is_leased(redis, token):
                    return Caught(token, lease, slot, worker)
                slot.resume()
    return None


class Cluster:
    def __init__(self, kind, root, logs):
        self._root, self._logs, self._started = root, logs, 0
        self._sockets = Path(tempfile.mkdtemp(prefix="presorted-chaos-", dir="/tmp"))
        self.primary, self.replica = self._server(kind, "a"), self._server(kind, "b")
        self.replica.redis.replicaof("127.0.0.1", self.primary.port)
        self.move_address()
        self.url = f"unix://{self._sockets}/address"
        self.client = presorted.Client(self.url)
        self.workers = [self._worker() for _ in range(WORKERS)]

    def _server(self, kind, name):
        # With `everysec`, a write can wait in Redis's memory for a slow disk, and die with it.
        options = ["--appendfsync", "no", "--repl-diskless-sync-delay", "0"]
        if kind == "embedded":
            port = free_port()
            server = RedisServer(kind, *options, "--bind", "127.0.0.1", "--port", str(port))
            server.port, server.socket = port, server.folder / "s"
        else:
            server = RedisServer(kind, *options, "--unixsocket", self._sockets / name)
            server.socket = self._sockets / name
        server.queue = JobQueue(Broker(server.url))
        return server

    def move_address(self):
        (self._sockets / "next").symlink_to(self.primary.socket)
        (self._sockets / "next").replace(self._sockets / "address")

    def replica_is_ready(self):
        ours, theirs = self.replica.redis.info(), self.primary.redis.info()
        return (
            ours.get("master_link_status") == "up"
            and theirs.get("slave0", {}).get("state") == "online"
            and not (ours["aof_rewrite_in_progress"] or ours["aof_rewrite_scheduled"])
        )

    def swap_roles(self):
        self.primary.redis.execute_command("FAILOVER", "TO", "127.0.0.1", self.replica.port)
        until(lambda: self.primary.redis.info()["master_failover_state"] == "no-failover")
        self.primary, self.replica = self.replica, self.primary
        assert self.primary.redis.info()["role"] == "master", "the failover was called off"

    def _worker(self):
        self._started += 1
        log = self._logs / f"worker-{self._started:03}.log"
        options = "--root", self._root, "--concurrency", SLOTS, "--broker", self.url
        return Command(log, "worker", *options)

    def replace(self, worker):
        self.workers[self.workers.index(worker)] = self._worker()

    def workers_are_ready(self):
        logs = [worker.log for worker in self.workers]
        return all(log.rfind(" ready: ") > log.rfind("restarting the pool") for log in logs)

    def statuses(self, ids):
        """Asked of the primary itself, wherever the clients are still connected."""
        return self.primary.queue.statuses(list(ids)) if ids else []

    def leases(self):
        return _leases(self.primary.redis)

    def holds(self, token):
        return _is_leased(self.primary.redis, token)

    def catch(self, random, wanted):
        return catch(self.primary.redis, self.workers, random, wanted)

    def close(self):
        for worker in self.workers:
            if worker.process.poll() is None:
                worker.kill()
        self.primary.close()
        self.replica.close()
        shutil.rmtree(self._sockets)
