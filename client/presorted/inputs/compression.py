"""This module opens files, and unpacks gzip and zstd as they are read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zlib_ng import gzip_ng, zlib_ng

from presorted.installation import require_full
from presorted_worker.spec.errors import InputError, shortened

PIECE_BYTES = 2**18

_CODECS = {rb"\x1f\x8b": "gzip", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd"}


def codec_of(start: bytes) -> str | None:
    """Return the compression that a file's first bytes show, if any."""
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, start)), None)


@contextmanager
def open_unpacked(path: Path, codec: str | None) -> Iterator[Any]:
    """Open a binary stream of the file's content."""
    with path.open("rb") as file:
        if codec is None:
            yield file
            return
        try:
            if codec == "gzip":  # zlib-ng is up to ten times as fast as Arrow's zlib
                stream = gzip_ng.GzipNGFile(fileobj=file)  # type: ignore[no-untyped-call]
            else:
                require_full("zstd")
                from presorted.inputs.arrow_columns import zstd_stream

                stream = zstd_stream(file)
            with stream:
                yield stream
        except (OSError, EOFError, zlib_ng.error) as error:  # type: ignore[misc]
            fault = shortened(" ".join(str(error).split()), 300)
            raise InputError(f"cannot be unpacked as {codec}: {fault}") from None


def too_large(limit: int) -> InputError:
    return InputError(f"it unpacks to more than {limit // 10**6:,} MB")


def check_unpacked_size(path: Path, codec: str, limit: int) -> None:
    """Refuse a file that is damaged or unpacks past `limit`. Parsing would take far longer."""
    size, buffer = 0, bytearray(PIECE_BYTES)
    with open_unpacked(path, codec) as stream:
        while count := stream.readinto(buffer):
            if (size := size + count) > limit:
                raise too_large(limit)
