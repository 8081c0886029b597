"""Clients that each keep a job in flight, and compare every dataset with an undisturbed one."""

import itertools
import random
import re
import threading
import time
from collections import defaultdict
from contextlib import suppress

import presorted
from support.tables import rows_of

# The datasets of a folder share a schema, so that one query can read them all.
FOLDERS = {
    "values": [{"distribution": name} for name in ("uniform", "normal", "exponential")],
    "ids": [{"distribution": "integers(0, 2^62, unique=true)"}],
    "events": [
        {
            "distribution": 'timestamps("2026-01-01", "2026-01-04")',
            "with_columns": {
                "user": "integers(0, 1e6)",
                "kind": 'choice(["view", "click", "buy"], weights=[90, 9, 1])',
                "amount": "nullable(uniform(0, 100), 0.05)",
            },
            "partition_by": "day",
        }
    ],
}
LOST_SECONDS = 120  # after which a job counts as lost
_REST_SECONDS = 3.0  # between a client's jobs, unless work is wanted
NO_ROOM = re.compile("No space left on device|the dataset needs about .* free")


def insist(action, journal):
    """Repeat an action as a user would, whom Redis has turned away."""
    deadline = time.monotonic() + LOST_SECONDS
    while True:
        try:
            return action()
        except presorted.BrokerError as error:
            journal.count("refused by a full Redis", "nearly full" in str(error))
            if time.monotonic() > deadline:
                raise
        time.sleep(0.1)


class Clients:
    def __init__(self, client, storage, journal, seed):
        self._client, self._storage, self._journal = client, storage, journal
        self.in_flight = {}  # output -> job
        self.keys = defaultdict(list)  # output -> the keys of each job that it was given
        self.longest = 0.0
        self.wanted, self.room, self._stopping = (threading.Event() for _ in range(3))
        self.room.set()  # cleared while the disk is full
        self.last_full = 0.0
        folders = itertools.islice(itertools.cycle(FOLDERS), storage.clients)
        self._threads = [
            journal.start_thread(self._serve, folder, random.Random(f"{seed} {number}"))
            for number, folder in enumerate(folders)
        ]

    def _serve(self, folder, choices):
        published = []
        while not self._stopping.is_set():
            seed, n = choices.getrandbits(63), choices.randrange(2000, 8000)
            overwrite = bool(published) and choices.random() < 0.4
            out = published.pop() if overwrite else f"{folder}/{seed:x}"
            job = choices.choice(FOLDERS[folder]) | {"n": n, "seed": seed, "column": "key"}
            job["rows_per_file"] = -(-n // choices.choice(self._storage.parts))
            expected = rows_of(job)
            self.keys[out].append(expected["key"])
            if self._run(job | {"out": out, "overwrite": overwrite, "rows_per_group": 200}):
                self._journal.count("overwrites", overwrite)
                self._journal.count("partitioned tables", "partition_by" in job)
                with self._storage.lock:
                    self._compare(out, expected)
                    for old in published:
                        self._storage.remove(old)
                        del self.keys[old]
                    published = [out]
            self.wanted.wait(_REST_SECONDS)

    def _compare(self, out, expected):
        try:
            if not self._storage.rows(out).equals(expected):
                self._journal.problem("wrong", f"{out} holds other rows")
        except (OSError, ValueError) as error:
            self._journal.problem("wrong", f"{out} cannot be read: {error!r}")

    def _run(self, options):
        out, started = options["out"], time.monotonic()
        try:
            job = insist(lambda: self._client.submit(**options), self._journal)
            self.in_flight[out] = job
            self._journal.note(f"job {job.id} submitted for {out}")
            self._wait(job, started)
        except presorted.PresortedError as error:
            self._journal.problem("lost", f"{out}: {error}")
            return False
        finally:
            self.in_flight.pop(out, None)
        self._journal.count("done")
        self.longest = max(self.longest, time.monotonic() - started)
        return True

    def _wait(self, job, started):
        while True:
            try:
                return job.wait(LOST_SECONDS)
            except presorted.JobError as error:
                was_full = not self.room.is_set() or self.last_full > started
                if not (was_full and NO_ROOM.search(str(error))):
                    raise
                self._journal.note(str(error))
            self._journal.count("retried after a full disk")
            self.room.wait()
            started = time.monotonic()
            with suppress(presorted.InputError):  # an emptied Redis forgot it; `wait` submits it
                insist(job.retry, self._journal)

    def stop(self):
        self._stopping.set()
        self.wanted.set()
        for thread in self._threads:
            thread.join()
