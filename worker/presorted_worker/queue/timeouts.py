"""The limits on how long the queue waits, and how often it tries. Times are in seconds."""

import math
import os

from presorted_worker.spec.errors import InputError, quoted

LEASE_SECONDS = 10.0  # a step that is not renewed for this long goes to another worker
MAX_TRIES = 5  # lost leases of one step, after which its job fails
SILENCE_SECONDS = 6.0  # a worker that is not heard from for this long counts as dead
STALL_SECONDS = 10.0  # a slot that leaves work waiting for this long is restarted
GAP_SECONDS = 3.0  # a job's pace leaves out any longer time in which no part was heard from
PACE_SECONDS = 30.0  # of building, after which what went before counts half in that pace
KEEP_SECONDS = 7 * 24 * 3600  # how long the record of an ended job stays
FIRST_PAUSE = 0.25  # after a passing error; the pause doubles each time
LONGEST_PAUSE = 5.0


def hung_seconds() -> float:
    """Return how long a step may take over one row group or footer before its process is ended."""
    return _seconds("PRESORTED_HUNG_SECONDS", 600)


def retry_seconds() -> float:
    """Return how long a job outlasts storage errors that may pass."""
    return _seconds("PRESORTED_RETRY_SECONDS", 300)


def _seconds(variable: str, default: float) -> float:
    text = os.environ.get(variable)
    try:
        seconds = float(text or default)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"{variable} must be a number of seconds above 0, not {quoted(text)}")
    return seconds
