"""A writer of a new file from other threads, so that the caller can go on sampling.

Where it can, it goes around the page cache, whose copying costs more than making the rows, and has
several writes under way at once. That needs a file system that can give the file its length first.
Any other gets plain writes in order, which is all that some mounts of object stores will take.
"""

import ctypes
import errno
import fcntl
import mmap
import os
import sys
import threading
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from presorted_worker.threads import ThreadPool

_BUFFER_BYTES = 2**22  # Two huge pages reach the disk in few requests.
_BUFFERS = 4
_SECTOR = 4096  # Direct writes are whole multiples of this.
_DIRECT = getattr(os, "O_DIRECT", 0)  # macOS has no such flag.

_spare = threading.local()  # Fresh buffers for each part would cost a tenth of the work.


def _aligned_buffers() -> list[NDArray[np.uint8]]:
    memory = mmap.mmap(-1, (_BUFFERS + 1) * _BUFFER_BYTES, flags=mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    whole = np.frombuffer(memory, np.uint8)
    start = -whole.ctypes.data % _BUFFER_BYTES
    return list(whole[start : start + _BUFFERS * _BUFFER_BYTES].reshape(_BUFFERS, -1))


def _reserve(descriptor: int, size: int) -> bool:
    """Try to give the file this length, and return whether it has it.

    Direct writes that extend a file wait for each other. `posix_fallocate` might write zeros.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size))
    return os.fstat(descriptor).st_size >= size


class FileWriter:
    """A new file, written from other threads unless it is expected to fit in one buffer."""

    def __init__(self, path: Path, expected_bytes: int) -> None:
        self._file = path.open("xb")
        self.descriptor = self._file.fileno()
        self._pool: ThreadPool | None = None
        if expected_bytes >= _BUFFER_BYTES:
            spare = vars(_spare).pop("buffers", None)
            self._buffers = deque(spare or _aligned_buffers())
            self._writes: deque[Future[None]] = deque()
            self._sent = 0
            self._filled = 0
            self._direct = False
            self._in_order = not _reserve(self.descriptor, expected_bytes + expected_bytes // 100)
            self._pool = ThreadPool(1 if self._in_order else _BUFFERS - 1)
            if _DIRECT and not self._in_order:
                with suppress(OSError):  # The file system may refuse the flag.
                    self._set_direct(True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            _spare.buffers = self._buffers
        self._file.close()

    def _set_direct(self, direct: bool) -> None:
        fcntl.fcntl(self.descriptor, fcntl.F_SETFL, _DIRECT if direct else 0)
        self._direct = direct

    def write(self, data: Any) -> None:
        if not self._pool:
            self._file.write(data)
            return
        rest = np.frombuffer(data, np.uint8)
        while len(rest):
            count = min(len(rest), _BUFFER_BYTES - self._filled)
            self._buffers[0][self._filled : self._filled + count] = rest[:count]
            self._filled += count
            rest = rest[count:]
            if self._filled == _BUFFER_BYTES:
                self._send(self._pool)

    def _send(self, pool: ThreadPool) -> None:
        padding = -self._filled % _SECTOR if self._direct else 0
        data = self._buffers[0][: self._filled + padding]
        self._writes.append(pool.submit(self._write_at, data, self._sent))
        self._sent += self._filled
        self._filled = 0
        self._buffers.rotate(-1)
        if len(self._writes) == _BUFFERS:
            self._writes.popleft().result()  # This frees the buffer that is filled next.

    def _write_at(self, data: NDArray[np.uint8], offset: int) -> None:
        while len(data):
            direct = self._direct
            try:
                if self._in_order:
                    written = os.write(self.descriptor, data.data)
                else:
                    written = os.pwrite(self.descriptor, data.data, offset)
            except OSError as error:
                if not (direct and error.errno == errno.EINVAL):
                    raise
                self._set_direct(False)  # Some file systems take the flag and refuse the writes.
                continue
            data = data[written:]
            offset += written
        if not self._direct and hasattr(os, "posix_fadvise"):
            # This starts the disk on these bytes at once, and spares the page cache.
            with suppress(OSError):
                os.posix_fadvise(self.descriptor, 0, 0, os.POSIX_FADV_DONTNEED)

    def finish(self) -> None:
        """Wait until the file has all its bytes, and no more. It is not synced yet."""
        if not self._pool:
            self._file.flush()
            return
        self._send(self._pool)
        while self._writes:
            self._writes.popleft().result()
        if os.fstat(self.descriptor).st_size > self._sent:
            os.ftruncate(self.descriptor, self._sent)
