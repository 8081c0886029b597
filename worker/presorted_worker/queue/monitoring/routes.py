"""This module says what each of the four paths answers."""

import threading
import time
from collections.abc import Callable
from http import HTTPStatus

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.monitoring import metrics, page
from presorted_worker.queue.monitoring.server import MAX_CONNECTIONS, Reply, Routes
from presorted_worker.queue.monitoring.snapshot import SharedReader, Snapshot
from presorted_worker.queue.store import Store
from presorted_worker.queue.supervisor import Worker

STUCK_SECONDS = 30.0  # a round of the supervisor may meet several timeouts of Redis
ROOT_SECONDS = 15.0  # without an answer from the root, which is read every few seconds
MAX_READERS = MAX_CONNECTIONS - 16  # requests that may wait for Redis; the rest are kept for probes


def why_unhealthy(worker: Worker) -> str | None:
    """Return what is wrong with this worker, but only if a restart could mend it."""
    if worker.silent_seconds > STUCK_SECONDS:
        return f"its supervisor has been stuck for {worker.silent_seconds:.0f} s"
    if worker.pool_fault and not worker.outage:
        return f"its pool is being restarted: {worker.pool_fault}"
    return None


def why_unready(worker: Worker) -> str | None:
    if cause := why_unhealthy(worker) or worker.outage or worker.trouble or worker.root_error:
        return cause
    if (silence := time.monotonic() - worker.root_read) > ROOT_SECONDS:
        return f"its root has not answered for {silence:.0f} s"
    return None if worker.ready else "its pool is starting"


def routes(worker: Worker, broker: Broker) -> Routes:
    """Return the function that answers each path.

    The probes ask only the supervisor, so they answer at once whatever Redis or storage does.
    """
    store = Store(broker)
    for_page, for_metrics = SharedReader(store, page.LISTED), SharedReader(store, 0)
    readers = threading.BoundedSemaphore(MAX_READERS)

    def read(reader: SharedReader) -> Snapshot | str:
        return worker.outage or reader.read()

    def probe(cause: str | None) -> Reply:
        if cause:
            return Reply(f"{broker.redact(cause)}\n", HTTPStatus.SERVICE_UNAVAILABLE)
        return Reply("ok\n")

    def limited(route: Callable[[], Reply]) -> Reply:
        if not readers.acquire(blocking=False):
            return probe("too many requests are waiting for Redis; try again")
        try:
            return route()
        finally:
            readers.release()

    def status_page() -> Reply:
        text = page.render(read(for_page), worker.name, why_unready(worker), broker)
        return Reply(text, headers=page.HEADERS)

    def exposition() -> Reply:
        text = metrics.render(read(for_metrics), worker, ready=not why_unready(worker))
        return Reply(text, headers={"Content-Type": metrics.CONTENT_TYPE})

    return {
        "/": lambda: limited(status_page),
        "/metrics": lambda: limited(exposition),
        "/healthz": lambda: probe(why_unhealthy(worker)),
        "/readyz": lambda: probe(why_unready(worker)),
    }
