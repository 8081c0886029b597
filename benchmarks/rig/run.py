"""Strikes one cluster with one fault after another, and times how soon its work goes on."""

import os
import random
import time

from rig.clients import FOLDERS, Clients
from rig.cluster import SLOTS, WORKERS
from rig.faults import FAULTS, fill_disk, happens
from rig.nights import Nights
from rig.reader import Reader

RECOVERY_SECONDS = 10
PATIENCE = 120  # seconds, after which the run is given up
_MOST_MISSES = 20  # of one fault in a row


def require(condition, what):
    result = happens(condition, PATIENCE)
    assert result, f"waited {PATIENCE} s for {what}"
    return result


def _position(status):
    return status.state, status.parts, status.parts_done


class Run:
    def __init__(self, cluster, storage, journal, seed):
        self.cluster, self.storage, self.journal = cluster, storage, journal
        self.random, self.damaged_parts = random.Random(seed), 0
        require(cluster.workers_are_ready, "the workers to start")
        self.clients = Clients(cluster.client, storage, journal, seed)
        self._nights = Nights(cluster, storage, journal, seed)
        self._reader = Reader(storage, self.clients.keys, journal)
        require(lambda: all(map(self._has_dataset, FOLDERS)), "a dataset in each folder")
        self._reader.start()

    def _has_dataset(self, folder):
        return any(name.endswith("/_SUCCESS") for name in self.storage.files(folder))

    def plan(self, count, names):
        """Each kind of fault once, if there is room for that, and the rest by their weights."""
        kinds = [each for each in FAULTS if each.weights[self.storage.name]]
        kinds = [each for each in kinds if each.strike is not fill_disk or self.storage.can_fill]
        kinds = [each for each in kinds if not names or each.name in names]
        if not kinds:
            return []
        weights = [each.weights[self.storage.name] for each in kinds]
        plan = kinds if count >= len(kinds) else []
        plan = plan + self.random.choices(kinds, weights, k=count - len(plan))
        self.random.shuffle(plan)
        return plan

    def _in_flight(self):
        return {job.id for job in list(self.clients.in_flight.values())}

    def statuses(self, also=()):
        return self.cluster.statuses(self._in_flight().union(also))

    def strike(self, fault):
        """Repeats the fault until it hits, and returns the seconds until work went on."""
        for _ in range(_MOST_MISSES):
            require(lambda: self._is_ready_for(fault), f"the chance to {fault.name}")
            self.clients.wanted.set()
            time.sleep(self.random.uniform(0, 0.05))
            caught = require(lambda: self.cluster.catch(self.random, fault.wanted), "a step")
            self.clients.wanted.clear()
            self.journal.note(f"{fault.name}: {caught.lease}")
            try:
                hit = fault.strike(self, caught)
            finally:
                caught.release()
            self.journal.note(f"{fault.name}: over" + ("" if hit else ", and it hit nothing"))
            seconds = self._recovery(fault)
            if hit:
                return seconds
            self.journal.count("misses")
        raise AssertionError(f"'{fault.name}' hit nothing {_MOST_MISSES} times in a row")

    def _is_ready_for(self, fault):
        self._replace_dead_workers()
        return fault.ready(self.cluster)

    def _replace_dead_workers(self):
        """As a service manager would. A worker may exit only if Redis is away when it starts."""
        for worker in list(self.cluster.workers):
            if worker.process.poll() is None:
                continue
            if worker.log.startswith("presorted: cannot use Redis"):
                self.journal.count("false starts")
            else:
                self.journal.problem("worker exited", worker.log[-500:])
            self.cluster.replace(worker)

    def _recovery(self, fault):
        """Seconds until work goes on: no job is left waiting, and new steps are being finished.

        A job is not waiting once it has advanced, or while a step of it is leased. The steps that
        were under way prove nothing, so more parts must be finished than there are slots.
        """
        started, first = time.monotonic(), {each.id: each for each in self.statuses()}
        waiting = {id for id, each in first.items() if each.state != "done"}
        built = {}

        def goes_on():
            for each in self.statuses(also=first.keys() | built.keys()):
                before = first.get(each.id)
                built[each.id] = max(0, each.parts_done - (before.parts_done if before else 0))
                if before and _position(each) != _position(before):
                    waiting.discard(each.id)
            waiting.difference_update(lease["job"] for lease in self.cluster.leases().values())
            waiting.intersection_update(self._in_flight())  # its client reports one that is lost
            enough = sum(built.values()) > WORKERS * SLOTS
            (self.clients.wanted.clear if enough else self.clients.wanted.set)()
            return enough and not waiting

        require(goes_on, f"work to go on after '{fault.name}'")
        seconds = time.monotonic() - started
        if seconds > RECOVERY_SECONDS:
            text = f"work went on {seconds:.1f} s after '{fault.name}'"
            self.journal.problem("slow", f"{text}, at a load average of {os.getloadavg()[0]:.0f}")
        return seconds

    def finish(self):
        self.clients.stop()
        self._nights.stop()
        self._reader.stop()
        self._replace_dead_workers()
        for name in self.storage.kept_aside()[: self.damaged_parts]:  # Any more are leftovers.
            self.storage.delete(name)
        if not happens(lambda: not self.storage.leftovers(), RECOVERY_SECONDS):
            self.journal.problem("staging left", ", ".join(self.storage.leftovers()))
