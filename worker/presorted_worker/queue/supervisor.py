"""A worker: a Celery pool, and beside it the reconciler, which needs nothing from that pool.

Twice a second the reconciler announces the worker, expires leases, fires schedules and wakes idle
slots. It also restarts the pool if that dies, or if it leaves work waiting: a Celery worker can
stall while it still answers pings, so health is judged by progress.
"""

import json
import os
import socket
import sys
import threading
import time
from contextlib import suppress

from presorted_worker.queue import schedules
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.child import Child
from presorted_worker.queue.embedded import Server
from presorted_worker.queue.store import STALL_SECONDS, Store, Tick, log, new_id
from presorted_worker.queue.waker import Waker
from presorted_worker.spec.errors import BrokerError, PresortedError
from presorted_worker.spec.job import STREAM

TICK_SECONDS = 0.5
STOP_SECONDS = 8.0  # for a clean stop; Docker allows 10
_START_SECONDS = 300.0  # for a pool to get ready, which may mean compiling the kernels
_MAX_FALSE_STARTS = 5  # pools in a row that die before they are ready


class Worker:
    def __init__(
        self,
        broker: Broker,
        root: str,
        concurrency: int,
        *,
        server: Server | None = None,
        private: bool = False,
    ) -> None:
        """Starts the pool. A `private` worker builds only one job, with `root` as its output."""
        self.name = f"{socket.gethostname()}-{os.getpid()}-{new_id()[:4]}"
        self.storage = ""  # the mark in its root, which the caller keeps up to date
        self._store, self._server = Store(broker, logs_events=True), server
        self._waker = Waker(self._store)
        self._about = {
            "name": self.name,
            "root": root,
            "concurrency": concurrency,
            "stream": STREAM,
        }
        self._settings = json.dumps(self._about | {"broker": broker.url, "private": private})
        self._concurrency, self._private = concurrency, private
        self._false_starts, self._connected = 0, False
        self._outage: str | None = None
        self._start_pool()

    def _start_pool(self) -> None:
        # The settings go by the environment: other users can read a command line.
        self._pool = Child(
            [sys.executable, "-P", "-m", "presorted_worker.queue.pool"],
            env={
                "PRESORTED_POOL": self._settings,
                "OPENBLAS_NUM_THREADS": "1",
                "C_FORCE_ROOT": "1",
            },
        )
        self.ready = False
        self._healthy = self._ticked = time.monotonic()

    def _restart_pool(self, cause: str) -> None:
        log.warning("restarting the pool: %s", cause)
        self._pool.stop()
        self._false_starts = 0 if self.ready else self._false_starts + 1
        if self._false_starts >= _MAX_FALSE_STARTS:
            raise PresortedError(f"the Celery worker does not start: {cause}")
        with suppress(BrokerError):
            self._store.abandon("worker", self.name, cause)
        self._start_pool()

    def _supervise(self, tick: Tick | None) -> None:
        now = time.monotonic()
        if b"ready" in self._pool.output() and not self.ready:
            self.ready, self._healthy = True, now
            log.info("worker %(name)s ready: %(concurrency)d slot(s), root %(root)s", self._about)
        idling = tick and tick.waiting and tick.active < self._concurrency
        if tick is None or now - self._ticked > STALL_SECONDS / 2 or (self.ready and not idling):
            self._healthy = now
        self._ticked = now
        if (code := self._pool.exit_code) is not None:
            self._restart_pool(f"its Celery worker ended with status {code}")
        elif now - self._healthy > (STALL_SECONDS if self.ready else _START_SECONDS):
            self._restart_pool("its Celery worker left work waiting")

    def _reconcile(self) -> Tick:
        if self._server and self._server.revive():
            log.warning("the embedded server had died, and was started again")
        tick = self._store.tick(self._about | {"storage": self.storage})
        if self._outage:
            log.info("Redis answers again")
        if not self._connected:
            self._warn_of_data_loss()
        self._connected, self._outage = True, None
        if tick.due:
            schedules.fire(self._store, tick.due, tick.now)
        if tick.waiting or tick.due:
            self._waker.wake(self._concurrency)
        return tick

    def _warn_of_data_loss(self) -> None:
        with suppress(BrokerError):  # a managed Redis may not tell
            info = self._store.server_info()
            if not info.get("aof_enabled", True):
                log.warning(
                    "Redis does not persist every write, so a restart can lose jobs and "
                    "schedules; set `appendonly yes`"
                )
            if str(info.get("maxmemory_policy")).startswith("allkeys"):
                log.warning("Redis may evict jobs; set `maxmemory-policy noeviction`")

    def step(self) -> None:
        tick = None
        try:
            tick = self._reconcile()
        except BrokerError as error:
            if not self._outage:
                log.warning("%s; waiting for it", error)
            self._connected, self._outage = False, str(error)
        self._supervise(tick)

    def serve(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.step()
            stop.wait(TICK_SECONDS)

    def close(self) -> None:
        """Hand back the steps in progress, and leave."""
        self._pool.stop(grace=STOP_SECONDS if self.ready and not self._private else 0)
        if not self._private:
            with suppress(BrokerError):
                self._store.abandon("worker", self.name, None)
                self._store.retire(self.name)
        log.info("worker %s stopped", self.name)
