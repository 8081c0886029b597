"""A seal shows that a part has not been written to since it was made, so it need not be read again.

The nanoseconds of a file's modification time, or an object's content type, repeat its checksum.
Any later write resets them.
"""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from presorted_worker.dataset.storage.location import Location

_SECOND = 10**9  # nanoseconds


def seal_file(descriptor: int, checksum: str) -> None:
    """Seal an open file. A mount with a forced owner refuses, and its parts are read in full."""
    sealed = (time.time_ns() // _SECOND - 1) * _SECOND + int(checksum, 16) % _SECOND
    with suppress(OSError):
        os.utime(descriptor, ns=(sealed, sealed))


def seal_headers(checksum: str) -> dict[str, str]:
    return {"Content-Type": f"application/vnd.apache.parquet; xxh3={checksum}"}


def has_seal(headers: Mapping[str, bytes]) -> bool:
    """Return whether presorted wrote this object, as a part of any job."""
    return headers.get("Content-Type", b"").startswith(seal_headers("")["Content-Type"].encode())


def is_sealed(file: Location, headers: Mapping[str, bytes], checksum: str) -> bool:
    if not file.local:
        return headers.get("Content-Type") == seal_headers(checksum)["Content-Type"].encode()
    with suppress(ValueError, FileNotFoundError):
        return Path(file.path).stat().st_mtime_ns % _SECOND == int(checksum, 16) % _SECOND
    return False
