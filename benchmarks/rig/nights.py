"""A user who puts one schedule of slices after another through all that can be done to it.

Each round lets the schedule miss some nights, replaces it as it fires, builds the missing runs,
and rebuilds the kept ones with other columns. They must then be that range of the one table.
"""

import random
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import redis

import presorted
from rig.clients import LOST_SECONDS, NO_ROOM, insist

KEEP = 3
_DAY = timedelta(days=1)
_COLUMNS = [{"id": f"sequence({start})"} for start in (1, 2)] + [
    {"id": "sequence(1)", "x": "normal"}
]
_REST_SECONDS = 3.0


class _Forgotten(Exception):
    """Redis was emptied, so the schedule has to be added again."""


class Nights:
    def __init__(self, cluster, storage, journal, seed):
        self._client, self._storage, self._journal = cluster.client, storage, journal
        self._redis = redis.Redis.from_url(cluster.url, socket_timeout=5)
        self._stopping = threading.Event()
        self._thread = journal.start_thread(self._serve, random.Random(f"{seed} nights"))

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def _serve(self, choices):
        while not self._stopping.is_set():
            self._seed = choices.getrandbits(63)
            self._name = f"{self._seed:x}"
            # The real clock is hours from the next fire time, and adds no run.
            last = (datetime.now(UTC) - _DAY / 2).replace(minute=0, second=0, microsecond=0)
            self._fires = [last - back * _DAY for back in range(KEEP + 2, -1, -1)]
            try:
                self._round()
            except presorted.PresortedError as error:
                self._journal.problem("lost", f"schedule {self._name}: {error}")
            self._stopping.wait(_REST_SECONDS)

    def _round(self):
        self._mark()
        try:
            self._miss_nights_and_make_them_up()
            self._journal.count("schedules that made up their nights")
        except _Forgotten:
            self._journal.count("schedules added again")
        while True:
            try:
                self._mark()
                self._add(_COLUMNS[2])
                # The range takes in every run that an emptied Redis may have left unfinished.
                self._settle(start=self._fires[0], end=self._fires[-1] + _DAY, overwrite=True)
                self._compare(_COLUMNS[2])
                break
            except _Forgotten:
                self._journal.count("schedules added again")
        self._journal.count("schedules")
        with suppress(_Forgotten, presorted.InputError):  # The first try may have removed it.
            self._ask(self._client.remove_schedule)
        with self._storage.lock:
            self._storage.remove(f"nights/{self._name}")

    def _miss_nights_and_make_them_up(self):
        self._add(_COLUMNS[0])
        self._settle(at=self._fires[0])  # `keep` must remove this run of an earlier version.
        due = {self._name: self._fires[1].timestamp()}
        self._command(lambda: self._redis.zadd("presorted:due:3", due, xx=True))
        self._add(_COLUMNS[1])
        times = [f"{fire:%FT%TZ}" for fire in self._fires[-KEEP:]]
        deadline = time.monotonic() + LOST_SECONDS
        while (status := self._status()).last_run != times[-1]:
            if time.monotonic() > deadline:
                raise presorted.JobError(f"it never fired for {times[-1]}")
            time.sleep(0.1)
        jobs = insist(lambda: self._client.jobs(limit=100), self._journal)
        fired = [job for job in jobs if (job.schedule, job.fire_time) == (self._name, times[-1])]
        self._expect(len(fired) <= 1, f"fired {len(fired)} runs for {times[-1]}")
        self._expect(status.missing in (times[:-1], times), f"is missing {status.missing}")
        while self._status().last_result in ("queued", "running"):
            if time.monotonic() > deadline:
                raise presorted.JobError(f"its run of {times[-1]} never ended")
            time.sleep(0.1)
        self._settle(missing=True)
        self._expect(not self._status().missing, "is missing runs that were made up")
        self._expect(self._folders() == self._outputs(), f"keeps {self._folders()}")
        dismissed = self._ask(self._client.dismiss_schedule)
        self._expect(not (dismissed.missing or dismissed.trouble), f"notes {dismissed.note}")

    def _table(self, columns):
        start, end = self._fires[0] - 30 * _DAY, self._fires[-1] + 30 * _DAY
        window = f'timestamps("{start:%F}", "{end:%F}")'
        return {
            "n": "1000/day",
            "seed": self._seed,
            "distribution": window,
            "with_columns": columns,
        }

    def _add(self, columns):
        options = {"cron": f"0 {self._fires[0].hour} * * *", "out": "nights/{name}/{date-1}"}
        options |= {"between": ("{date-1}", "{date}"), "keep": KEEP, "replace": True}
        options["rows_per_file"] = 1000 // self._storage.parts[0]
        self._ask(self._client.add_schedule, **self._table(columns), **options)

    def _settle(self, **choice):
        """Queue runs until all have ended well, as a user would after a full disk."""
        while not self._wait(self._queue(choice)):
            if choice.get("missing") and not self._status().missing:  # Only the pruning failed.
                choice = {"start": self._fires[-KEEP], "end": self._fires[-KEEP] + _DAY}
            time.sleep(0.5)
        self._require_remembered()

    def _queue(self, choice):
        deadline = time.monotonic() + LOST_SECONDS
        while True:
            try:
                return self._ask(self._client.run_schedule, **choice)
            except presorted.InputError as error:  # A round that was given up may have a live run.
                if "is in use by job" not in str(error) or time.monotonic() > deadline:
                    raise
            time.sleep(0.1)

    def _wait(self, jobs):
        """Return whether the disk had room for all of these jobs, and for their pruning."""
        has_room = True
        for job in jobs:
            try:
                has_room &= not NO_ROOM.search(job.wait(LOST_SECONDS).warning or "")
            except (presorted.JobError, presorted.InputError) as error:
                self._require_remembered()
                if not NO_ROOM.search(str(error)):
                    raise
                has_room = False
        return has_room

    def _outputs(self):
        return [f"nights/{self._name}/{fire - _DAY:%F}" for fire in self._fires[-KEEP:]]

    def _folders(self):
        with self._storage.lock:
            files = self._storage.files(f"nights/{self._name}")
        return sorted({name.rpartition("/")[0] for name in files})

    def _compare(self, columns):
        self._expect(self._folders() == self._outputs(), f"keeps {self._folders()}")
        with self._storage.lock:
            rows = pa.concat_tables(map(self._storage.rows, self._outputs()))
        whole = presorted.table(**self._table(columns)).to_arrow()
        days = whole["value"].cast(pa.date32()).to_numpy().astype(str)
        first, last = (self._outputs()[end][-10:] for end in (0, -1))
        expected = whole.filter((days >= first) & (days <= last))
        self._expect(rows.equals(expected), "holds other rows than its table")

    def _expect(self, holds, otherwise):
        if not holds:
            self._require_remembered()
            self._journal.problem("wrong", f"schedule {self._name} {otherwise}")

    def _status(self):
        found = insist(self._client.schedules, self._journal)
        self._require_remembered()
        return next(each for each in found if each.name == self._name)

    def _ask(self, method, **arguments):
        try:
            return insist(lambda: method(self._name, **arguments), self._journal)
        except presorted.InputError:
            self._require_remembered()
            raise

    def _command(self, send):
        deadline = time.monotonic() + LOST_SECONDS
        while True:
            try:
                return send()
            except redis.RedisError:
                self._redis.connection_pool.disconnect()  # The primary may have moved.
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.1)

    def _mark(self):
        self._command(lambda: self._redis.set("chaos:nights", self._name))

    def _require_remembered(self):
        self._redis.connection_pool.disconnect()  # After a failover, the old primary still answers.
        if not self._command(lambda: self._redis.exists("chaos:nights")):
            raise _Forgotten
