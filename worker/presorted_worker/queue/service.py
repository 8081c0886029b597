"""The service of `presorted up` and `presorted worker`: a worker that runs until told to stop."""

import logging
import signal
import threading
import time
from contextlib import closing, suppress

from presorted_worker.dataset.progress import Progress
from presorted_worker.dataset.storage.errors import keep_trying
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root, read_mark
from presorted_worker.queue import logs
from presorted_worker.queue.broker import Broker, service_socket
from presorted_worker.queue.embedded_server import Server, service_server
from presorted_worker.queue.lease import Interrupted
from presorted_worker.queue.monitoring.server import Listener, listening, routes
from presorted_worker.queue.schedules.seams import sliced_schedule
from presorted_worker.queue.store import Store
from presorted_worker.queue.supervisor import Worker
from presorted_worker.spec.errors import (
    BrokerError,
    DatasetError,
    InputError,
    PresortedError,
    RootGone,
)
from presorted_worker.threads import parse_threads

_MARK_SECONDS = 2.0  # between readings of the root's mark
_SEAM_SECONDS = 3  # between looks for a schedule whose storage is due to be listed
_HUNG_ROOT_SECONDS = 5.0  # for one reading, after which the mount counts as dead


def up(root: str, concurrency: object, listen: str | None) -> None:
    """Serve with the embedded server, which clients find by themselves."""
    location = Location.parse(root)
    slots = parse_threads(concurrency, "concurrency")
    logs.configure(Broker.at_socket(service_socket()), quiet=False)
    with listening(listen) as listener, service_server(str(location)) as server:
        _serve(server.broker, location, slots, listener, server)


def worker(broker_url: str | None, root: str, concurrency: object, listen: str | None) -> None:
    """Serve the queue of a Redis that runs already."""
    location = Location.parse(root)
    slots = parse_threads(concurrency, "concurrency", least=0)
    broker = Broker.find(broker_url)
    Store(broker).now()  # a wrong address or password is an error now; later outages are waited out
    logs.configure(broker, quiet=False)
    with listening(listen) as listener:
        _serve(broker, location, slots, listener)


def _serve(
    broker: Broker,
    root: Location,
    concurrency: int,
    listener: Listener | None,
    server: Server | None = None,
) -> None:
    mark = keep_trying(lambda: make_root(root))
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # A thread sets the event: a handler that took its lock could deadlock with its own `wait`.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    with closing(Worker(broker, str(root), concurrency, server=server)) as serving:
        serving.storage = mark
        # A thread watches the root, because storage can hang.
        threading.Thread(target=_watch_root, args=(serving, root, stop), daemon=True).start()
        if listener:
            listener.start(routes(serving, broker))
        seams = threading.Thread(target=_watch_seams, args=(broker, root, stop), daemon=True)
        if concurrency:  # A worker with no slots is meant to need next to nothing.
            seams.start()
        serving.serve(stop)
    if seams.is_alive():  # Arrow may abort a process that ends while a thread is within it.
        seams.join(_HUNG_ROOT_SECONDS)


def _watch_seams(broker: Broker, root: Location, stop: threading.Event) -> None:
    """Keep the seams of sliced schedules true between runs, as when a night is deleted by hand."""
    store = Store(broker)

    def progress(_rows: int) -> None:
        if stop.is_set():
            raise Interrupted

    while not stop.wait(_SEAM_SECONDS):
        with suppress(BrokerError, Interrupted):  # The reconciler reports an outage.
            if store.seams.begin_round(_SEAM_SECONDS):
                _check_seams(store, root, progress)


def _check_seams(store: Store, root: Location, progress: Progress) -> None:
    for name, fields in store.schedules.read().items():
        schedule = sliced_schedule(fields.get("record", ""), store.texts.read)
        if not schedule:
            continue
        # This loads the readers of Parquet, which a supervisor needs for nothing else.
        from presorted_worker.queue.schedules.seam_check import check_if_due

        try:
            check_if_due(store, root, schedule, progress)
        except RootGone:
            return  # `_watch_root` reports it.
        except (DatasetError, InputError) as error:
            logs.log.warning("schedule %s: its seams were not checked: %s", name, error)


def _watch_root(serving: Worker, root: Location, stop: threading.Event) -> None:
    """Keep the worker's mark up to date, and keep it from taking steps while its root is away."""

    def report(trouble: str | None) -> None:
        if trouble != serving.trouble:
            level = logging.WARNING if trouble else logging.INFO
            logs.log.log(level, "%s", trouble or f"the root {root} is back")
        serving.trouble = trouble

    while not stop.wait(_MARK_SECONDS):
        trouble = None
        alarm = threading.Timer(_HUNG_ROOT_SECONDS, report, [f"the root {root} does not answer"])
        if root.local:  # a request to S3 times out by itself
            alarm.start()
        try:
            serving.storage = read_mark(root)
            serving.root_read = time.monotonic()
            serving.root_error = None
        except RootGone as error:
            trouble = str(error)
        except PresortedError as error:
            serving.root_error = str(error)  # the steps meet it too, and report it with their jobs
            trouble = str(error) if serving.trouble else None  # a root that went is not back yet
        alarm.cancel()
        report(trouble)
