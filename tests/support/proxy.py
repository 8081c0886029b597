"""A proxy on loopback before a moto server, which fails or delays the requests it is told to."""

import base64
import hashlib
import re
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import unquote

_CODES = {403: "AccessDenied", 500: "InternalError", 503: "SlowDown"}
HANG_UP = 0  # as a status: close the connection without an answer
# S3 can answer 200 and still fail. As a status, each of these does so.
EMPTY_200 = "empty 200"  # nothing is done, and the answer breaks off before its body
ERROR_200 = "error in a 200"  # nothing is done, and the body is an error
KEY_FAILS = "key fails"  # a DeleteObjects leaves out one key, and lists it with InternalError
KEY_REFUSED = "key refused"  # the same, with AccessDenied


class Request(NamedTuple):
    action: str  # GET, HEAD, PUT, POST, DELETE or COPY
    path: str

    @property
    def deletes_many(self):
        return self.path.endswith("?delete")


def _error(status, key=""):
    """As long as S3's own, and so longer than our smallest objects."""
    return f"<Error>{key}<Code>{_CODES[status]}</Code><Message>{'No. ' * 40}</Message></Error>"


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def _body(self):
        if "chunked" not in self.headers.get("Transfer-Encoding", ""):
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def _forward(self, body):
        dropped = ("expect", "transfer-encoding", "content-length")
        headers = {k: v for k, v in self.headers.items() if k.lower() not in dropped}
        with closing(HTTPConnection(self.server.upstream)) as upstream:
            upstream.request(self.command, self.path, body, headers)
            reply = upstream.getresponse()
            return reply.status, dict(reply.getheaders()), reply.read()

    def _delete_all_but_one(self, body, status):
        objects = re.findall(r"<Object>.*?</Object>", body.decode(), re.DOTALL)
        spared = next((each for each in objects if "/</Key>" not in each), objects[0])
        if len(objects) > 1:
            rest = body.replace(spared.encode(), b"")
            del self.headers["Content-MD5"]
            self.headers["Content-MD5"] = base64.b64encode(hashlib.md5(rest).digest()).decode()
            assert self._forward(rest)[0] == 200
        key = re.search(r"<Key>.*</Key>", spared)[0]
        return f"<DeleteResult>{_error(status, key)}</DeleteResult>"

    def _answer(self, fault, body):
        if fault is None:
            return self._forward(body)
        if fault in (KEY_FAILS, KEY_REFUSED):
            text = self._delete_all_but_one(body, 500 if fault == KEY_FAILS else 403)
            return 200, {}, text.encode()
        if fault == EMPTY_200:
            return 200, {}, b""
        if fault == ERROR_200:
            return 200, {}, _error(500).encode()
        return fault, {}, _error(fault).encode()

    def _serve(self):
        proxy, body, action = self.server, self._body(), self.command
        if "x-amz-copy-source" in self.headers:
            action = "COPY"
        elif self.path.endswith("?delete"):
            action = "DELETE"
        request = Request(action, unquote(self.path))
        with proxy.lock:
            proxy.requests.append(request)
            status = proxy.fail(request)
            proxy.failed += status is not None
            proxy.in_flight += 1
            proxy.most_at_once[action] = max(proxy.in_flight, proxy.most_at_once.get(action, 0))
        time.sleep(proxy.delay(request))
        with proxy.lock:
            proxy.in_flight -= 1
        if status == HANG_UP:
            self.close_connection = True
            return
        status, headers, content = self._answer(status, body)
        self.send_response_only(status)
        for name, value in ({"Content-Length": str(len(content))} | headers).items():
            if name.lower() not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)

    def handle(self):
        with suppress(ConnectionError):  # the client gave up, or was killed
            super().handle()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _serve


class Proxy(ThreadingHTTPServer):
    """Set `fail` to give a request's error status or None, and `delay` to give its seconds."""

    request_queue_size = 128

    def __init__(self, endpoint):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream = endpoint.removeprefix("http://")
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.lock, self.in_flight = threading.Lock(), 0
        self.reset()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def reset(self):
        self.fail, self.delay = lambda _request: None, lambda _request: 0
        self.requests, self.failed, self.most_at_once = [], 0, {}

    def close(self):
        self.shutdown()
        self.server_close()
