"""A small HTTP server for GET requests, and what each of its four paths answers.

No client can hold up either it or the worker.
"""

import ipaddress
import re
import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.logs import log
from presorted_worker.queue.monitoring import metrics, page
from presorted_worker.queue.monitoring.snapshot import SharedReader, Snapshot
from presorted_worker.queue.store import Store
from presorted_worker.queue.supervisor import Worker
from presorted_worker.spec.errors import InputError, quoted

MAX_CONNECTIONS = 64  # each costs a thread and a file descriptor, which the supervisor needs too
_MAX_READERS = MAX_CONNECTIONS - 16  # requests that may wait for Redis; the rest are for probes
_STUCK_SECONDS = 30.0  # a round of the supervisor may meet several timeouts of Redis
_ROOT_SECONDS = 15.0  # without an answer from the root, which is read every few seconds
_IDLE_SECONDS = 10.0
_DROP_SECONDS = 0.2  # for the thread of a dropped connection to end, before another is dropped
_HOST = r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<name>[A-Za-z0-9_.-]+))"
_HEADERS = {
    "Content-Type": "text/plain; charset=utf-8",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Reply:
    body: str
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


Routes = Mapping[str, Callable[[], Reply]]  # by path


def _parse_address(text: str) -> tuple[str, int]:
    match = re.fullmatch(rf"(?:{_HOST}:)?(?P<port>[0-9]{{1,5}})", text)
    if not match or int(match["port"]) > 65535:
        raise InputError(
            "listen must be PORT or HOST:PORT, such as 9750, 0.0.0.0:9750 or [::1]:9750, "
            f"not {quoted(text)}"
        )
    host = match["ipv6"] or match["name"] or "127.0.0.1"
    return host, int(match["port"])


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _log_failure(error: BaseException | None) -> None:
    log.error("a request failed: unexpected %s: %s", type(error).__name__, error)


class Listener(socketserver.ThreadingTCPServer):
    """A server that takes its port at once, and answers once `start` is called."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, address: str) -> None:
        host, port = _parse_address(address)
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            self.address_family, *_, where = found[0]
            super().__init__(where, _Handler)  # type: ignore[arg-type]
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot listen on {address}: {cause}; change --listen") from None
        self._name = host.lower()
        self.host, self.port = self.socket.getsockname()[:2]
        self.routes: Routes = {}
        self._droppable: list[socket.socket] = []  # these wait for their clients; oldest first
        self._lock = threading.Lock()
        self._free_threads = threading.BoundedSemaphore(MAX_CONNECTIONS)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"http://{host}:{self.port}"

    def start(self, routes: Routes) -> None:
        self.routes = routes
        threading.Thread(target=self.serve_forever, args=(0.2,), daemon=True).start()
        log.info("listening on %s", self.url)

    def admits(self, host_header: str) -> bool:
        """Say whether a request for this host may be served.

        On loopback, any other name comes from a web page that has pointed its name at this machine.
        """
        if not _is_loopback(self.host):
            return True
        match = re.fullmatch(rf"{_HOST}(?::[0-9]*)?", host_header.strip().lower())
        if not match:
            return False
        host = match["ipv6"] or match["name"]
        return host == self._name or _is_loopback(host)

    def process_request(self, request: Any, client_address: Any) -> None:
        """Start a thread for a connection, once the oldest idle one has made room if need be."""
        has_thread = self._free_threads.acquire(blocking=False)
        while not has_thread:
            with self._lock, suppress(IndexError, OSError):
                self._droppable.pop(0).shutdown(socket.SHUT_RDWR)
            has_thread = self._free_threads.acquire(timeout=_DROP_SECONDS)
        with self._lock:
            self._droppable.append(request)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock, suppress(ValueError):
            self._droppable.remove(request)
        super().shutdown_request(request)
        self._free_threads.release()

    @contextmanager
    def answering(self, connection: socket.socket) -> Iterator[None]:
        """Spare a connection while its reply is made, since dropping it would free no thread."""
        with self._lock, suppress(ValueError):
            self._droppable.remove(connection)
        try:
            yield
        finally:
            with self._lock:
                self._droppable.append(connection)

    def handle_error(self, request: Any, client_address: Any) -> None:
        error = sys.exception()
        if not isinstance(error, OSError):  # else the client went away
            _log_failure(error)


@contextmanager
def listening(address: str | None) -> Iterator[Listener | None]:
    """Open a port for as long as the block lasts. With no address, open none."""
    if address is None:
        yield None
        return
    with Listener(address) as listener:
        try:
            yield listener
        finally:
            if listener.routes:
                listener.shutdown()


class _Handler(BaseHTTPRequestHandler):
    server: Listener
    timeout = _IDLE_SECONDS
    error_content_type = _HEADERS["Content-Type"]
    error_message_format = "%(explain)s\n"

    def _reply(self) -> Reply:
        if not all(map(self.server.admits, self.headers.get_all("Host", []))):
            advice = f"this worker answers only to a loopback name, such as {self.server.url}\n"
            return Reply(advice, HTTPStatus.FORBIDDEN)
        if self.command not in ("GET", "HEAD"):
            allow = {"Allow": "GET, HEAD"}
            return Reply("everything here is read-only\n", HTTPStatus.METHOD_NOT_ALLOWED, allow)
        route = self.server.routes.get(self.path.partition("?")[0])
        if not route:
            return Reply(f"the paths are {', '.join(self.server.routes)}\n", HTTPStatus.NOT_FOUND)
        try:
            return route()
        except Exception as error:
            _log_failure(error)
            return Reply("the worker's log has the cause\n", HTTPStatus.INTERNAL_SERVER_ERROR)

    def do_GET(self) -> None:
        with self.server.answering(self.connection):
            reply = self._reply()
        body = reply.body.encode(errors="replace")
        self.send_response(reply.status)
        headers = {**_HEADERS, **reply.headers, "Content-Length": str(len(body))}
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def version_string(self) -> str:
        return "presorted"

    def log_message(self, format: str, *args: Any) -> None:
        pass  # a line for each probe would bury the events of jobs


def why_unhealthy(worker: Worker) -> str | None:
    """Return what is wrong with this worker, but only if a restart could mend it."""
    if worker.silent_seconds > _STUCK_SECONDS:
        return f"its supervisor has been stuck for {worker.silent_seconds:.0f} s"
    if worker.pool_fault and not worker.outage:
        return f"its pool is being restarted: {worker.pool_fault}"
    return None


def why_unready(worker: Worker) -> str | None:
    if cause := why_unhealthy(worker) or worker.outage or worker.trouble or worker.root_error:
        return cause
    silence = time.monotonic() - worker.root_read
    if silence > _ROOT_SECONDS:
        return f"its root has not answered for {silence:.0f} s"
    return None if worker.ready else "its pool is starting"


def routes(worker: Worker, broker: Broker) -> Routes:
    """Return the function that answers each path.

    The probes ask only the supervisor, so they answer at once whatever Redis or storage does.
    """
    store = Store(broker)
    for_page = SharedReader(store, page.LISTED)
    for_metrics = SharedReader(store, 0)
    readers = threading.BoundedSemaphore(_MAX_READERS)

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
