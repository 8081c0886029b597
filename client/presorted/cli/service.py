"""`presorted up` and `presorted worker`."""

import signal
import threading
from argparse import Namespace
from contextlib import closing, suppress

from presorted_worker.dataset.location import Location
from presorted_worker.dataset.root import storage_id
from presorted_worker.queue import logs
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.embedded import Server, service_server
from presorted_worker.queue.store import Store
from presorted_worker.queue.supervisor import Worker
from presorted_worker.spec.errors import PresortedError
from presorted_worker.spec.machine import parse_threads

_MARK_SECONDS = 2.0  # between readings of the root's mark


def _serve(broker: Broker, root: Location, concurrency: int, server: Server | None = None) -> None:
    storage, stop = storage_id(root), threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread: a handler that took the event's lock could deadlock with its own `wait`.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    logs.configure(broker, quiet=False)
    with closing(Worker(broker, str(root), concurrency, server=server)) as worker:
        worker.storage = storage

        def reread_mark() -> None:  # in a thread, because storage can hang
            while not stop.wait(_MARK_SECONDS):
                with suppress(PresortedError):
                    worker.storage = storage_id(root)

        threading.Thread(target=reread_mark, daemon=True).start()
        worker.serve(stop)


def up(options: Namespace) -> None:
    root, concurrency = (
        Location.parse(options.root),
        parse_threads(options.concurrency, "concurrency"),
    )
    with service_server(str(root)) as server:
        _serve(server.broker, root, concurrency, server)


def worker(options: Namespace) -> None:
    root, concurrency = (
        Location.parse(options.root),
        parse_threads(options.concurrency, "concurrency"),
    )
    broker = Broker.find(options.broker)
    Store(broker).now()  # a wrong address or password is an error now; later outages are waited out
    _serve(broker, root, concurrency)
