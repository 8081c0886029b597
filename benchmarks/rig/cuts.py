"""Cuts a worker off from Redis in mid-step, and checks that it changes nothing when it comes back.

Every job is told to overwrite a dataset, so a stale worker has all the rights that it could misuse.
"""

import hashlib
import itertools
import shutil
import time
from typing import NamedTuple

import presorted
from presorted_worker.queue.timeouts import LEASE_SECONDS
from rig.cluster import catch
from rig.faults import happens
from rig.network import DIRECTIONS
from rig.run import PATIENCE, require
from support.service import holds
from support.staging import stagings

STEPS = "prepare", "part", "commit"
FATES = "finished", "replaced", "cancelled"
_ROWS, _PARTS = 24_000, 24
_PROBES = "probes"  # the folder of the jobs that show whether a worker takes steps again
_MOST_MISSES = 200  # jobs in a row that end before the wanted step is caught


class Cut(NamedTuple):
    step: str  # what the worker is doing when it is cut off
    fate: str  # what becomes of its job meanwhile
    direction: str  # which packets are dropped
    stalled: bool  # whether the step goes on only after the job has met its fate

    def __str__(self):
        pace = "stalled" if self.stalled else "running"
        return f"{self.direction} dropped in a {pace} {self.step} step, job {self.fate}"


class Recovery(NamedTuple):
    job: float  # seconds from the cut until the job has met its fate
    worker: float  # seconds from the end of the cut until its worker takes a step again


def plan(count, random):
    """Return `count` cuts. Each nine cover every step with every fate, and 54 cover all kinds."""
    pairs = list(itertools.product(STEPS, FATES))
    random.shuffle(pairs)
    directions = list(DIRECTIONS)
    cuts = [
        Cut(step, fate, directions[(place + turn) % len(directions)], stalled)
        for turn in range(len(directions))
        for stalled in (True, False)
        for place, (step, fate) in enumerate(pairs)
    ]
    return list(itertools.islice(itertools.cycle(cuts), count))


def _step_of(lease):
    return "part" if lease["step"].isdigit() else lease["step"]


class Cutter:
    """Worker number N runs on host number N, and has one slot."""

    def __init__(self, network, server, workers, root, journal, random):
        self._network, self._server, self._workers = network, server, workers
        self._root, self._journal, self._random = root, journal, random
        self._client, self._seeds = presorted.Client(server.url), itertools.count()

    def strike(self, cut, out):
        """Stage one cut on a job that builds `out`, and return its `Recovery`."""
        reported = stagings(self._root)
        job, caught, earlier = self._catch_step(cut, out)
        self._journal.note(f"{cut}: {caught.lease}")
        self._network.cut(self._workers.index(caught.worker), cut.direction)
        started = time.monotonic()
        jobs = self._decide(cut.fate, job, out)
        if not cut.stalled:
            caught.release()
        require(lambda: not self._server.redis.exists(f"presorted:out:{out}"), f"the end of {out}")
        job_seconds = time.monotonic() - started
        self._check_outcome(cut, out, jobs[-1], earlier)
        if left := [each for each in stagings(self._root) if each not in reported]:
            self._journal.problem("staging left", f"{cut}: {left}")

        before = self._snapshot(jobs)
        worker = caught.lease["worker"]
        require(lambda: not self._is_alive(worker), f"{worker} to fall silent")
        if cut.stalled:
            caught.release()
            time.sleep(LEASE_SECONDS)  # It can write, while its requests to Redis time out.
        dropped = self._network.heal()
        started = time.monotonic()
        self._journal.note(f"the cut is over, and dropped {dropped} packets")
        self._journal.count("packets dropped", dropped)
        assert dropped, "the cut dropped no packet"
        worker_seconds = self._await_next_step(worker) - started

        after = self._snapshot(jobs)
        if changed := sorted(
            str(key) for key in before | after if before.get(key) != after.get(key)
        ):
            self._journal.problem("changed", f"{cut}: {', '.join(changed)}")
        return Recovery(job_seconds, worker_seconds)

    def _submit(self, out):
        options = {"seed": next(self._seeds), "rows_per_file": _ROWS // _PARTS, "overwrite": True}
        return self._client.submit(_ROWS, out=out, **options)

    def _is_alive(self, worker):
        return any(each.name == worker for each in self._client.workers())

    def _is_publishing(self, job):
        return self._server.redis.hexists(f"presorted:job:{job.id}", "publishing")

    def _watch(self, job, look):
        """Return the first thing that `look` finds while the job lasts. A step can take 5 ms."""
        deadline = time.monotonic() + PATIENCE
        while not (found := look()) and not job.status().state.ended:
            assert time.monotonic() < deadline, f"waited {PATIENCE} s for job {job.id}"
            time.sleep(0.001)
        return found

    def _catch_step(self, cut, out):
        """Return a job, its stopped step, and the status of the job whose dataset it replaces."""

        def look():
            return catch(
                self._server.redis,
                self._workers,
                self._random,
                lambda lease: _step_of(lease) == cut.step,
            )

        job = self._submit(out)
        for _ in range(_MOST_MISSES):
            earlier = job.wait(PATIENCE)
            job = self._submit(out)
            if caught := self._watch(job, look):
                if not (cut.fate == "cancelled" and self._is_publishing(job)):
                    return job, caught, earlier
                caught.release()  # It is too late to cancel this one.
        raise AssertionError(f"no {cut.step} step was caught in {_MOST_MISSES} jobs")

    def _decide(self, fate, job, out):
        """Bring about the job's fate. Return the job, and then any job that replaces it."""
        if fate == "cancelled":
            job.cancel()
        if fate != "replaced":
            return [job]
        if self._is_publishing(job):  # Only its dataset can be replaced now.
            job.wait(PATIENCE)
        return [job, self._submit(out)]

    def _check_outcome(self, cut, out, last_job, earlier):
        status = last_job.status()
        state, seed = (
            ("cancelled", earlier.seed) if cut.fate == "cancelled" else ("done", status.seed)
        )
        if status.state != state:
            self._journal.problem("lost", f"{cut}: the job is {status.state} ({status.error})")
        elif not holds(self._root / out, _ROWS, seed):
            self._journal.problem("wrong", f"{cut}: {out} holds other rows")

    def _await_next_step(self, worker):
        """Return when the worker was seen with a new step, which shows that its old one is over."""

        def holds_step_of(job):
            return any(lease["worker"] == worker for lease in self._server.leases(job.id))

        def probe():
            job = self._submit(f"{_PROBES}/probe")
            seen = self._watch(job, lambda: holds_step_of(job)) and time.monotonic()
            job.wait(PATIENCE)
            return seen

        require(lambda: self._is_alive(worker), f"{worker} to be heard again")
        seen = happens(probe, PATIENCE, pause=0.3)
        assert seen, f"waited {PATIENCE} s for {worker} to take a step"
        shutil.rmtree(self._root / _PROBES)
        return seen

    def _snapshot(self, jobs):
        """Return the jobs' records and all that is under the root, down to inodes and times."""
        found = {
            f"job {job.id}": self._server.redis.hgetall(f"presorted:job:{job.id}") for job in jobs
        }
        for path in self._root.rglob("*"):
            if path.name != ".presorted-staging":  # The probes make and remove this folder itself.
                status = path.lstat()
                digest = hashlib.sha256(path.read_bytes()).digest() if path.is_file() else None
                found[path.relative_to(self._root)] = status.st_ino, status.st_mtime_ns, digest
        return found
