"""Real Redis servers and real workers, and the signals that tests send them."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest
import redis

import presorted
from presorted_worker.queue.embedded_server import server_binary
from support.command import PRESORTED, until
from support.staging import stagings

RECOVERY = 30  # seconds within which work must go on after any fault
SERVERS = ["embedded", pytest.param("redis-server", marks=pytest.mark.needs("redis-server"))]
# This environment suits a worker that a test stops or kills, and whose lease it then waits out.
SHORT_LEASE = {"PYTHONPATH": str(Path(__file__).with_name("short_lease"))}

# Runs for minutes and writes next to nothing.
ENDLESS = {"n": 10**10, "distribution": "choice([1])", "compact": True, "rows_per_file": 10**10}
# About a second of work, in many parts.
BUSY = {"n": 6_000_000, "rows_per_file": 100_000, "rows_per_group": 500}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def send(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def gone(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def family(process):
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        return [parent, *parent.children(recursive=True)]
    return []


def holds(folder, n, seed, **options):
    """Whether an independent reader finds exactly the undisturbed sample in `folder`."""
    options = {key: options[key] for key in options.keys() & {"distribution", "method", "order"}}
    values = pq.read_table(folder).column(0).to_numpy()
    return np.array_equal(values, presorted.sample(n, seed=seed, threads=1, **options))


class RedisServer:
    """The embedded binary on a Unix socket, or `redis-server` on a loopback port of its own."""

    def __init__(self, kind="embedded", *options, password=None):
        self.folder = Path(tempfile.mkdtemp(prefix="presorted-test-", dir="/tmp"))
        login = f":{password}@" if password else ""
        if kind == "embedded":
            self._command = [server_binary(), "--port", "0", "--unixsocket", self.folder / "s"]
            self.url = f"unix://{login}{self.folder}/s"
        else:
            self.port = free_port()
            self._command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port)]
            self.url = f"redis://{login}127.0.0.1:{self.port}/0"
        self._command += ["--dir", self.folder, "--save", "", "--appendonly", "yes"]
        # While a slow fsync is under way Redis holds writes back, and a kill would lose them.
        self._command += ["--appendfsync", "no", *options]
        self.redis = redis.Redis.from_url(self.url, decode_responses=True, socket_timeout=20)
        self.start()

    def _answers(self):
        assert self.process.poll() is None, "the server did not start"
        with suppress(redis.RedisError):
            return self.redis.ping()
        return False

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        until(self._answers)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self, *, empty=False):
        self.kill()
        if empty:
            shutil.rmtree(self.folder / "appendonlydir")
        self.start()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def load(self, file):
        """Store the keys of a JSON file, which gives the type and the content of each."""
        writers = {
            "string": self.redis.set,
            "hash": lambda key, fields: self.redis.hset(key, mapping=fields),
            "list": lambda key, items: self.redis.rpush(key, *items),
            "set": lambda key, items: self.redis.sadd(key, *items),
            "zset": self.redis.zadd,
        }
        for key, (kind, content) in json.loads(file.read_text()).items():
            writers[kind](key, content)

    def leases(self, job=None):
        tokens = self.redis.zrange("presorted:leases", 0, -1)
        leases = [self.redis.hgetall(f"presorted:lease:{token}") for token in tokens]
        return [lease for lease in leases if lease and job in (None, lease["job"])]

    def close(self):
        self.kill()
        shutil.rmtree(self.folder)


class Command:
    """A `presorted` command in the background, with its output in a file."""

    def __init__(self, log, *arguments, prefix=(), env=None, program=PRESORTED):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [*prefix, program, *map(str, arguments)],
                stdout=file,
                stderr=file,
                env=os.environ | (env or {}),
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log.read_text()

    def ready(self):
        until(lambda: " ready: " in self.log or self.process.poll() is not None, 120)
        assert self.process.poll() is None, self.log
        return self

    def processes(self):
        return family(self.process)

    def pool(self):
        """The Celery worker's main process, and then its children."""
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                words = process.cmdline()
                if "presorted_worker.queue.pool" in words and "-I" not in words:
                    found.append(process)
        return found

    def kill(self):
        send(self.processes(), signal.SIGKILL)
        self.process.wait()


class Service:
    """A server, a root, a client, and the commands started on them."""

    def __init__(self, server, folder):
        self.server, self.root, self._folder = server, folder / "root", folder
        self.client = presorted.Client(server.url) if server else None
        self.env = {"PRESORTED_BROKER": server.url} if server else {}
        self.commands = []

    def start(self, *arguments, env=None, **options):
        log = self._folder / f"log-{len(self.commands)}"
        self.commands.append(Command(log, *arguments, env=self.env | (env or {}), **options))
        return self.commands[-1]

    def worker(self, concurrency=2, *, root=None, wait=True, **options):
        arguments = "worker", "--root", root or self.root, "--concurrency", concurrency
        worker = self.start(*arguments, **options)
        return worker.ready() if wait else worker

    def caught_midway(self, workers, when=None, **job):
        """A job, with every slot stopped while one holds a lease on it. Returns (job, slots)."""
        when = when or (lambda lease: lease["step"].isdigit() and int(lease["step"]) >= 3)
        for attempt in range(20):
            handle = self.client.submit(**(job or BUSY), seed=7, out=f"job{attempt}")
            slots = [process for worker in workers for process in worker.pool()[1:]]
            while not handle.status().state.ended:
                if any(map(when, self.server.leases(handle.id))):
                    send(slots, signal.SIGSTOP)
                    until(lambda slots=slots: all(s.status() == "stopped" for s in slots))
                    if any(map(when, self.server.leases(handle.id))):
                        return handle, slots
                    send(slots, signal.SIGCONT)
                time.sleep(0.005)
        raise AssertionError("the job always ended too soon")

    def finishes(self, job):
        """The job goes on within `RECOVERY`, and ends as an undisturbed one would."""
        before = job.status().parts_done
        until(lambda: (now := job.status()).state.ended or now.parts_done != before, RECOVERY)
        status = job.wait(120)
        assert holds(
            self.root / status.out, status.n, status.seed, distribution=status.distribution
        )
        assert not stagings(self.root)
        return status

    def empty(self):
        """Remove every schedule, job and dataset, and leave the workers running."""
        for schedule in self.client.schedules():
            self.client.remove_schedule(schedule.name)
        for job in self.client.jobs():
            if not job.state.ended:
                with suppress(presorted.InputError):  # It may have ended just now.
                    self.client.job(job.id).cancel()
        until(lambda: not (self.server.leases() or any(job.waiting for job in self.client.jobs())))
        self.server.redis.flushall()
        for entry in self.root.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry)

    def close(self):
        for command in self.commands:
            if command.process.poll() is None:
                command.kill()
        if self.server:
            self.server.close()
