"""The one place that decides which failures of storage may pass and which will last."""

import errno
import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from presorted_worker.spec.errors import DatasetError, PresortedError, StorageUnavailable

T = TypeVar("T")

BRIEF_SECONDS = 8.0  # a failure is tried again for this long where someone waits for an answer
LONG_SECONDS = 180.0  # it is tried for this long where work would be lost
_FIRST_PAUSE = 0.1  # seconds
_LONGEST_PAUSE = 10.0  # seconds

# A network file system gives these answers while its server is away.
_PASSING_CODES = {
    errno.EAGAIN,
    errno.ESTALE,
    errno.ETIMEDOUT,
    errno.ENOTCONN,
    errno.ECONNRESET,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
    errno.ENETDOWN,
    errno.ENETUNREACH,
}
# Arrow gives S3's answer only as text. Whatever is not a refusal of the request itself may pass.
_REFUSAL = re.compile(
    r"AWS Error (ACCESS_DENIED|NO_SUCH_BUCKET|INVALID_|MISSING_|SIGNATURE_|UNRECOGNIZED_CLIENT"
    r"|REQUEST_TIME_TOO_SKEWED|UNKNOWN \(HTTP status (3..|40[0-7]|41.)\))"
)


def is_from_storage(error: BaseException) -> bool:
    """Return whether storage failed. Arrow raises `OSError` for bad bytes too."""
    return bool(getattr(error, "errno", None)) or "AWS Error" in str(error)


def may_pass(error: OSError) -> bool:
    if error.errno:
        return error.errno in _PASSING_CODES
    return is_from_storage(error) and not _REFUSAL.search(str(error))


def _refusing_folder(error: OSError) -> Path | None:
    """Return the folder whose permissions caused the error, if there is one."""
    if error.errno != errno.EACCES:
        return None
    names = (error.filename, error.filename2)
    for path in (Path(name) for name in names if isinstance(name, str | Path)):
        # Whatever lies below a folder that may not be entered looks absent.
        folder = next((up for up in path.parents if os.access(up, os.F_OK)), None)
        if folder and not os.access(folder, os.W_OK | os.X_OK):
            return folder
    return None


@contextmanager
def storage_errors(doing: str, lasting: type[PresortedError] = DatasetError) -> Iterator[None]:
    """Translate what the operating system or the object store raises."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        if folder := _refusing_folder(error):
            cause += f" in {folder}"
        kind = StorageUnavailable if may_pass(error) else lasting
        notes = getattr(error, "__notes__", ())
        raise kind("; ".join([f"cannot {doing}: {cause}", *notes])) from None


def keep_trying(
    action: Callable[[], T],
    seconds: float = BRIEF_SECONDS,
    heartbeat: Callable[[], None] = lambda: None,
) -> T:
    """Repeat `action`, ever more slowly, while it fails in a way that may pass.

    The queue has a back-off of its own, which holds no slot. `heartbeat` may raise, to give up.
    """
    deadline = None
    pause = _FIRST_PAUSE
    while True:
        try:
            return action()
        except StorageUnavailable as error:
            if deadline is None:
                deadline = time.monotonic() + seconds
            if time.monotonic() >= deadline:
                raise
            logging.getLogger("presorted").warning("%s; trying again", error)
        for _ in range(round(pause / _FIRST_PAUSE)):
            heartbeat()
            time.sleep(_FIRST_PAUSE)
        pause = min(2 * pause, _LONGEST_PAUSE)
