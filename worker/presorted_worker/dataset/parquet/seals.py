"""The two proofs that a part is as it was written: its digest and its seal.

A *digest* is a checksum of every byte of a part, which is kept in the part's own footer. It is the
XXH3-64 of the file with zeros in place of its 16 hex digits.

A *seal* shows that a part has not been written to since it was made, so it need not be read again.
The nanoseconds of a file's modification time, or an object's content type, repeat its checksum.
Any later write resets them.
"""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import xxhash

from presorted_worker.dataset.storage.location import Location

DIGEST_KEY = "presorted.xxh3"
BLANK = "0" * 16

# The digest follows its key and Thrift's header for a text of 16 bytes. No name or JSON holds
# those control codes.
_LEAD = DIGEST_KEY.encode() + b"\x18\x10"
_CHUNK = 2**22  # bytes
_ENDING = 8  # bytes: the footer's length, and PAR1
_SECOND = 10**9  # nanoseconds


class Writable(Protocol):
    def write(self, data: Any, /) -> object: ...


class DigestWriter:
    """A file that hashes what a Parquet writer gives it, and puts the digest in the footer.

    The footer must hold `BLANK` under `DIGEST_KEY`, and the digest takes its place.
    """

    def __init__(self, file: Writable) -> None:
        self._file = file
        self._hash = xxhash.xxh3_64()

    def write(self, data: Any) -> None:
        self._hash.update(data)
        self._file.write(data)

    def finish(self, ending: bytes) -> None:
        """Write the last bytes of the file, which include the footer."""
        self._hash.update(ending)
        before, _, after = ending.rpartition(_LEAD + BLANK.encode())
        self._file.write(b"".join([before, _LEAD, self._hash.hexdigest().encode(), after]))


class DigestReader:
    """A file that hashes the bytes as a Parquet reader takes them, so each is fetched once."""

    closed = False

    def __init__(self, source: Any) -> None:
        self._source = source
        self._hash = xxhash.xxh3_64()
        self._hashed = 0
        self.seek = source.seek
        self.tell = source.tell
        size = source.size()
        length = int.from_bytes(source.read_at(4, size - _ENDING), "little")
        self._footer_start = max(0, size - _ENDING - length)
        self._footer = bytearray(source.read_at(size - self._footer_start, self._footer_start))

    def _catch_up(self, position: int) -> None:
        for start in range(self._hashed, position, _CHUNK):
            self._hash.update(self._source.read_at(min(_CHUNK, position - start), start))
        self._hashed = max(self._hashed, position)

    def read_buffer(self, count: int) -> Any:
        start = self._source.tell()
        data = self._source.read_buffer(count)
        self._catch_up(min(start, self._footer_start))
        fresh = memoryview(data)[self._hashed - start : max(0, self._footer_start - start)]
        self._hash.update(fresh)
        self._hashed += len(fresh)
        self._source.seek(start + len(data))
        return data

    def read(self, count: int) -> bytes:
        return bytes(self.read_buffer(count))

    def close(self) -> None:
        """Leave the source open: whoever opened it closes it."""

    def matches(self) -> bool | None:
        """Return whether the file is as it was written, or None if it has no digest."""
        if _LEAD not in self._footer:
            return None
        at = self._footer.rindex(_LEAD) + len(_LEAD)
        stated = self._footer[at : at + len(BLANK)]
        self._footer[at : at + len(BLANK)] = BLANK.encode()
        self._catch_up(self._footer_start)
        self._hash.update(self._footer)
        return stated == self._hash.hexdigest().encode()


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
