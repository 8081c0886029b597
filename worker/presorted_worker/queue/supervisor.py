"""The worker: a Celery pool, and beside it the reconciler, which needs nothing from that pool.

Twice a second the reconciler announces the worker, expires leases, fires schedules and wakes idle
slots. It also restarts the pool if that dies, or if it leaves work waiting: a Celery worker can
stall while it still answers pings, so health is judged by progress.
"""

import os
import socket
import threading
import time
from contextlib import suppress

from presorted_worker.queue import timeouts
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.embedded_server import Server
from presorted_worker.queue.job_status import WorkerStatus, new_id
from presorted_worker.queue.logs import log
from presorted_worker.queue.pool_process import NoPool, PoolProcess, PoolSettings
from presorted_worker.queue.schedules.firing import fire_due
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.workers import Tick
from presorted_worker.queue.timeouts import STALL_SECONDS
from presorted_worker.spec.errors import BrokerError, PresortedError
from presorted_worker.spec.job import LEVEL, STREAM

TICK_SECONDS = 0.5
STOP_SECONDS = 8.0  # for a clean stop; Docker allows 10
MAX_FALSE_STARTS = 5  # pools in a row that fail without ever having asked for work
_START_SECONDS = 300.0  # for a pool to get ready, which may mean compiling the kernels


class Worker:
    def __init__(
        self, broker: Broker, root: str | None, concurrency: int, *, server: Server | None = None
    ) -> None:
        """Start the pool. A worker with no `root` serves one `run`, and has its Redis to itself."""
        self.broker = broker
        self.name = f"{socket.gethostname()}-{os.getpid()}-{new_id()[:4]}"
        # The caller keeps these two up to date: the mark in its root, and why it can take no step.
        self.storage = ""
        self.trouble: str | None = None
        # It also keeps these: when it last read that mark, and what has gone wrong since.
        self.root_read = time.monotonic()
        self.root_error: str | None = None
        self._settings = PoolSettings(
            name=self.name,
            broker=broker.url,
            root=root,
            concurrency=concurrency,
            hung_seconds=timeouts.hung_seconds(),
            retry_seconds=timeouts.retry_seconds(),
        )
        self._false_starts = 0
        self._connected = False
        self.outage: str | None = None  # why Redis does not answer
        self.pool_fault: str | None = None  # what ended the last pool, until the next is ready
        self.parts_written = self.rows_written = self.pool_restarts = 0
        self._start_pool()  # It loads its libraries while this process loads redis-py.
        self._store = Store(broker, logs_events=True)
        self._server = server

    def _start_pool(self) -> None:
        self._pool = PoolProcess(self._settings) if self._settings.concurrency else NoPool()
        self.ready = False
        self._healthy = self._ticked = time.monotonic()

    def _restart_pool(self, cause: str, *, false_start: bool) -> None:
        self.ready = False
        self.pool_restarts += 1
        self.pool_fault = None if self.outage else cause
        self._pool.stop()
        if false_start and not self.outage:
            self._false_starts += 1
        if self._false_starts >= MAX_FALSE_STARTS:
            raise PresortedError(f"the Celery worker failed {MAX_FALSE_STARTS} times: {cause}")
        log.warning("restarting the pool: %s", cause)
        with suppress(BrokerError):
            self._store.leases.abandon("worker", self.name, cause)
        self._start_pool()

    def _supervise(self, tick: Tick | None) -> None:
        now = time.monotonic()
        settings = self._settings
        code = self._pool.exit_code
        built = self._pool.listen()
        self.parts_written += len(built)
        self.rows_written += sum(built)
        if self._pool.ready and not (self.ready or self._pool.error):
            self.ready = True
            self.pool_fault = None
            self._healthy = now
            log.info(
                "worker %(name)s ready: %(concurrency)d slot(s), root %(root)s", vars(settings)
            )
        if tick and tick.active and self.ready:
            self._false_starts = 0
        idling = tick and tick.waiting and tick.active < settings.concurrency
        if tick is None or now - self._ticked > STALL_SECONDS / 2 or (self.ready and not idling):
            self._healthy = now
        self._ticked = now
        if self._pool.unfit:
            raise PresortedError(self._pool.error)
        if self._pool.error:
            self._restart_pool(self._pool.error, false_start=True)
        elif code is not None:
            cause = f"its Celery worker ended with status {code}"
            self._restart_pool(cause, false_start=not self.ready)
        elif now - self._healthy > (STALL_SECONDS if self.ready else _START_SECONDS):
            self._restart_pool("its Celery worker left work waiting", false_start=True)

    @property
    def silent_seconds(self) -> float:
        """Return how long ago the supervisor last went round its loop."""
        return time.monotonic() - self._ticked

    def _status(self) -> WorkerStatus:
        return WorkerStatus(
            name=self.name,
            root=self._settings.root or "",
            storage=self.storage,
            stream=STREAM,
            level=LEVEL,
            concurrency=self._settings.concurrency,
            busy=0,  # Redis counts that itself
            trouble=self.trouble,
        )

    def _reconcile(self) -> Tick:
        tick = self._store.workers.tick(self._status())
        if self.outage:
            log.info("Redis answers again")
        if not self._connected:
            self._warn_of_data_loss()
        self._connected = True
        self.outage = None
        fire_due(self._store, tick.now)
        return tick

    def _warn_of_data_loss(self) -> None:
        with suppress(BrokerError):  # a managed Redis may not tell
            info = self._store.workers.server_info()
            if not info.get("aof_enabled", True):
                log.warning(
                    "Redis does not persist every write, so a restart can lose jobs and "
                    "schedules; set `appendonly yes`"
                )
            policy = info.get("maxmemory_policy", "noeviction")
            if policy != "noeviction":
                log.warning(
                    "Redis may evict the records of jobs (%s); set `maxmemory-policy noeviction`",
                    policy,
                )

    @property
    def has_compiled(self) -> bool:
        """Say whether its pool has met a kernel that was not in the cache."""
        return self._pool.has_compiled

    def step(self) -> None:
        """Run one round of the reconciler, and restart whatever has died or stalled."""
        if self._server and self._server.revive():  # one that cannot start again ends the worker
            log.warning("the embedded server had died, and was started again")
        tick = None
        try:
            tick = self._reconcile()
        except BrokerError as error:
            if not self.outage:
                log.warning("%s; waiting for it", error)
            self._connected = False
            self.outage = str(error)
        self._supervise(tick)

    def serve(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.step()
            stop.wait(TICK_SECONDS)

    def close(self) -> None:
        """Hand back the steps in progress, and leave."""
        if self._settings.root is None:  # Its queue ends with it, so nobody would take them.
            self._pool.stop()
        else:
            self._pool.stop(grace=STOP_SECONDS if self.ready else 0)
            with suppress(BrokerError):
                self._store.leases.abandon("worker", self.name, None)
                self._store.workers.retire(self.name)
        log.info("worker %s stopped", self.name)
