"""The queue as it is kept in Redis. No other package knows the keys.

Each subject is a Lua file, which makes its changes atomically, and the Python module that calls it.
"""

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.store.census import CensusStore
from presorted_worker.queue.store.jobs import JobStore
from presorted_worker.queue.store.leases import LeaseStore
from presorted_worker.queue.store.schedules import ScheduleStore
from presorted_worker.queue.store.script import Script
from presorted_worker.queue.store.seams import SeamStore
from presorted_worker.queue.store.texts import TextStore
from presorted_worker.queue.store.workers import WorkerStore


class Store:
    """The queue in one Redis, by subject.

    Every method raises `BrokerError` if Redis does not answer, and is then safe to repeat.
    """

    def __init__(self, broker: Broker, *, logs_events: bool = False) -> None:
        self.broker = broker
        self.script = Script(broker, logs_events=logs_events)
        self.workers = WorkerStore(self.script)
        self.texts = TextStore(self.script)
        self.jobs = JobStore(self.script, self.workers, self.texts)
        self.census = CensusStore(self.script)
        self.leases = LeaseStore(self.script)
        self.schedules = ScheduleStore(self.script, self.texts)
        self.seams = SeamStore(self.script)

    def now(self) -> float:
        """Return Unix seconds by Redis's clock, the only one that counts."""
        with self.script.connection() as redis:
            seconds, microseconds = redis.time()
        return float(seconds + microseconds / 1e6)
