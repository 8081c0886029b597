"""The Celery prefork worker, as a program. The supervisor starts it."""

import ctypes
import gc
import json
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from multiprocessing.sharedctypes import RawValue
from typing import Any

from celery import signals
from celery.exceptions import WorkerLostError

from presorted_worker.dataset.location import Location
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.queue import logs, messages
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.steps import Site, Slot
from presorted_worker.queue.store import Store
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.errors import BrokerError
from presorted_worker.spec.job import Sample


def _load_kernels() -> None:
    """Once, before the fork, so that the processes share the work and the memory."""
    Sampler(Sample(n=10**6, distribution=parse_distribution("uniform"), seed=0)).read(0, 1)
    gc.freeze()


def main(settings: dict[str, Any]) -> int:
    broker = Broker(settings["broker"])
    site = Site(settings["name"], Location.parse(settings["root"]), settings["private"])
    logs.configure(broker, quiet=site.private)
    warnings.simplefilter("ignore")  # Celery's advice to its own users
    app, stopping = messages.create_app(broker), RawValue(ctypes.c_bool, False)

    @cache
    def slot() -> Slot:
        return Slot(Store(broker, logs_events=True), site, lambda: bool(stopping.value))

    def work(task: Any) -> None:
        slot().work(task.request.id)

    def on_failure(task_id: str, exception: BaseException, **_: Any) -> None:
        # The lease would run out by itself, but later, and without naming the signal.
        lost = getattr(exception, "exc", exception)
        if isinstance(lost, WorkerLostError):
            how = str(lost).removeprefix("Worker exited prematurely: ").split(" Job:")[0]
            with suppress(BrokerError):
                cause = None if stopping.value else f"its process ended with {how}"
                Store(broker, logs_events=True).abandon("task", task_id, cause)

    def on_shutdown(**_: Any) -> None:
        stopping.value = True

    app.task(name=messages.TASK, bind=True)(work)
    signals.task_failure.connect(on_failure, weak=False)
    signals.worker_shutting_down.connect(on_shutdown, weak=False)
    signals.worker_ready.connect(lambda **_: print("ready", flush=True), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # keeps Celery's hands off the log
    _load_kernels()
    worker = app.Worker(
        hostname=site.name,
        pool="prefork",
        concurrency=settings["concurrency"],
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    return int(worker.exitcode or 0)


if __name__ == "__main__":
    sys.exit(main(json.loads(os.environ.pop("PRESORTED_POOL"))))
