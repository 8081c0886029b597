"""A program that answers the calls on its standard input, and loads nothing but SciPy."""

import json
import signal
import sys
import time
from multiprocessing.connection import Connection

import numpy as np
from scipy import stats

FAILURES = (ArithmeticError, MemoryError, RuntimeError, TypeError, ValueError)  # SciPy raises these


def serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # it ends the process, whatever that does
    while True:  # the end of the input raises an error, which ends the loop
        family, method, parameters, allowed = json.loads(connection.recv_bytes())
        x = np.frombuffer(connection.recv_bytes()).copy()
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, allowed)
        try:
            result = getattr(getattr(stats, family), method)(x, **parameters)
            failure = ""
        except FAILURES as error:
            result = []
            failure = str(error) or type(error).__name__
        signal.setitimer(signal.ITIMER_PROF, 0)
        connection.send_bytes(json.dumps([time.process_time() - start, failure]).encode())
        connection.send_bytes(np.asarray(result, np.float64).tobytes())


if __name__ == "__main__":
    serve(Connection(sys.stdin.fileno()))
