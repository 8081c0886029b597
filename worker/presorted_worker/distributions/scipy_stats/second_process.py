"""Calls of `scipy.stats` in a second process, which can be stopped.

At extreme parameters one call can run for hours and hold the GIL, so that no thread, lease or
Ctrl-C gets a turn. The process starts on first use and serves every law. The kernel ends it if a
call overruns, and it ends itself when its parent has gone. It is a plain subprocess, as a process
of Celery's pool may not start one through `multiprocessing`, and a fork is unsafe beside threads.
"""

import atexit
import json
import os
import signal
import subprocess
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from typing import Any

import numpy as np
from numpy.typing import NDArray

from presorted_worker.distributions import time_limit
from presorted_worker.distributions.scipy_stats import scipy_server

_POLL_SECONDS = 0.05
_BATCH = 4096  # once a law is set up, this many values may take as long as its set-up


class _Server:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None

    def _start(self) -> Connection:
        if self._running is None:
            ours, theirs = Pipe()
            with theirs:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-W", "ignore", "-m", scipy_server.__name__],
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                )
            self._running = process, ours
        return self._running[1]

    def stop(self) -> int | None:
        """End the process, and return its exit code."""
        running, self._running = self._running, None
        if running is None:
            return None
        process, connection = running
        process.kill()
        connection.close()
        return process.wait()

    def disown(self) -> None:
        """In a forked child, leave the process to the parent."""
        if self._running:
            process, connection = self._running
            process.poll()  # this finds that it is no child of this one
            connection.close()
        self._lock = threading.Lock()
        self._running = None

    def ask(self, question: list[Any], values: bytes) -> tuple[list[Any], bytes]:
        with self._lock:
            for _ in range(2):  # a signal meant for the whole service may have ended it
                try:
                    connection = self._start()
                    connection.send_bytes(json.dumps(question).encode())
                    connection.send_bytes(values)
                    while not connection.poll(_POLL_SECONDS):
                        time_limit.seconds_left()
                    return json.loads(connection.recv_bytes()), connection.recv_bytes()
                except (EOFError, ConnectionError):
                    code = self.stop()
                    if code == -signal.SIGPROF:
                        raise time_limit.OutOfTime from None
                except BaseException:
                    self.stop()
                    raise
        raise RuntimeError(f"its process ended with code {code}")


_server = _Server()
atexit.register(_server.stop)
os.register_at_fork(after_in_child=_server.disown)


def call(family: str, method: str, x: Any, /, **parameters: Any) -> NDArray[np.float64]:
    """Call a method of a SciPy family at x. It may raise `OutOfTime` or `RuntimeError`."""
    x = np.asarray(x, np.float64)
    allowed = time_limit.seconds_left() or time_limit.SECONDS * (1 + x.size // _BATCH)
    (seconds, failure), values = _server.ask([family, method, parameters, allowed], x.tobytes())
    time_limit.charge(seconds)
    if failure:
        raise RuntimeError(failure)
    return np.frombuffer(values).reshape(x.shape).copy()
