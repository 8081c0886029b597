"""A place on a local disk or in S3."""

import errno
import glob
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, Self

from pyarrow import fs

from presorted_worker.dataset.storage import folders
from presorted_worker.dataset.storage.errors import is_from_storage
from presorted_worker.spec.errors import InputError, StorageUnavailable, quoted

_S3_SECONDS = 20  # a connection, or a request that makes no progress, may take this long
_S3_COPY_SECONDS = 300  # S3 may say nothing until a copy is done
_S3_REQUESTS_AT_ONCE = 32
_S3_TRIES = 3  # of a request that S3 answers with 200, and does not carry out
_TAIL_BYTES = 2**16  # a part's footer ends with a digest of all its bytes
# File systems without hard links refuse one in these ways. EIO is the answer of rclone's mounts.
_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EMLINK, errno.EIO)
_LOCAL = fs.LocalFileSystem()


@cache
def _s3(_process: int, bucket: str, endpoint: str | None, region: str | None, seconds: int) -> Any:
    """Return this process's client. A forked worker must not share its parent's connections."""
    if not (region or endpoint):
        region = fs.resolve_s3_region(bucket)
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region or "us-east-1",
        connect_timeout=_S3_SECONDS,
        request_timeout=seconds,
    )


# A job names the same few places hundreds of times, and pathlib is slow to make each of them.
@lru_cache(maxsize=256)
def _inside(path: PurePath, local: bool, name: str) -> "Location":
    return Location(path / name, local)


@lru_cache(maxsize=64)
def _above(path: PurePath, local: bool) -> tuple["Location", ...]:
    return tuple(Location(folder, local) for folder in path.parents if folder.parts)


@dataclass(frozen=True)
class Location:
    """A file or a folder, or in S3 an object or a prefix."""

    path: PurePath  # it is absolute and free of symbolic links, or else it is bucket/key
    local: bool = True

    @classmethod
    def parse(cls, where: object) -> Self:
        text = os.fspath(where) if isinstance(where, os.PathLike) else where
        if not isinstance(text, str) or not text or not text.isprintable():
            raise InputError(f"expected a path or s3://bucket/prefix, not {quoted(where)}")
        if not re.match(r"\w[\w+.-]*://|s3:/", text):  # Path("s3://...") drops a slash
            return cls(PurePosixPath(os.path.realpath(os.path.expanduser(text))))  # noqa: PTH111
        path = PurePosixPath(text.removeprefix("s3://"))
        if not re.fullmatch(r"s3://[\w.-]+(/[^?@]*)?", text) or ".." in path.parts:
            raise InputError(  # the message leaves out the text, which may hold a key
                "the only URI supported is s3://bucket/prefix; "
                "give the keys, region and endpoint in the AWS_* environment variables"
            )
        return cls(path, local=False)

    def __str__(self) -> str:
        return str(self.path) if self.local else f"s3://{self.path}"

    def __truediv__(self, name: str) -> "Location":
        return _inside(self.path, self.local, name)

    @property
    def parent(self) -> "Location":
        return Location(self.path.parent, self.local)

    def ancestors(self, top: Self | None = None) -> list["Location"]:
        """Return the folders above this one, nearest first, up to `top` if that is among them."""
        above = list(_above(self.path, self.local))
        return above[: above.index(top) + 1] if top in above else above

    @property
    def requests_at_once(self) -> int:
        """The count of small reads or writes that are worth making side by side."""
        return 1 if self.local else _S3_REQUESTS_AT_ONCE

    @property
    def key(self) -> str:
        """The path as `filesystem` takes it."""
        return str(self.path)

    @property
    def filesystem(self) -> Any:
        return _LOCAL if self.local else self._client(_S3_SECONDS)

    def _client(self, seconds: int) -> Any:
        setting = os.environ.get
        return _s3(
            os.getpid(),
            self.path.parts[0],
            setting("AWS_ENDPOINT_URL_S3") or setting("AWS_ENDPOINT_URL"),
            setting("AWS_REGION") or setting("AWS_DEFAULT_REGION"),
            seconds,
        )

    def names(self) -> list[str]:
        """Return the sorted names in this folder, or none if it does not exist."""
        if self.local:
            try:
                return sorted(os.listdir(self.path))  # noqa: PTH208
            except FileNotFoundError:
                return []
        selector = fs.FileSelector(self.key, allow_not_found=True)
        return sorted(info.base_name for info in self.filesystem.get_file_info(selector))

    def folders(self) -> list[str]:
        """Return the sorted names of the folders in this one."""
        entries = self.filesystem.get_file_info(fs.FileSelector(self.key, allow_not_found=True))
        return sorted(info.base_name for info in entries if info.type == fs.FileType.Directory)

    def walk(self, enters: Callable[[str], bool]) -> list[str]:
        """Return `names`, with each folder that `enters` accepts replaced by the paths in it."""
        names = self.names()
        inner = {name for name in names if enters(name)}
        paths = [name for name in names if name not in inner]
        if self.local:
            for name in inner:
                folder = self.path / name
                if not folders.is_link(folder) and folders.is_folder(folder):
                    paths += [f"{name}/{each}" for each in (self / name).names()]
                else:
                    paths.append(name)
        elif inner:  # one listing serves, however many folders there are
            below = (info.path[len(self.key) + 1 :] for info in self._files())
            paths += [path for path in below if path.partition("/")[0] in inner]
        return sorted(paths)

    def _files(self) -> list[Any]:
        selector = fs.FileSelector(self.key, allow_not_found=True, recursive=True)
        return [info for info in self.filesystem.get_file_info(selector) if info.is_file]

    def files(self) -> list["Location"]:
        """Return the files at any depth under this folder."""
        return [Location(PurePosixPath(info.path), self.local) for info in self._files()]

    def is_file(self) -> bool:
        if self.local:
            return folders.is_file(self.path)
        try:
            self.open().close()  # this makes one request, where Arrow's own test makes three
        except FileNotFoundError:
            return False
        return True

    def stamp(self) -> str | None:
        """Return text that changes when this file is written again, or None if there is none."""
        info = self.filesystem.get_file_info(self.key)
        return self._stamp(info) if info.is_file else None

    def _stamp(self, info: Any) -> str:
        # S3 may list an object to the millisecond, but tells only the second when asked for it.
        return str(info.mtime_ns if self.local else info.mtime_ns // 10**9)

    def stamps_below(self, name: str, depth: int) -> dict[str, str]:
        """Return the stamp of the file `name` in each folder that lies `depth` levels down.

        They go by those folders' paths within this one. In S3, one listing serves for all.
        """
        if self.local:
            below = "*/" * depth + name
            paths = glob.glob(below, root_dir=self.path, include_hidden=True)  # noqa: PTH207
            infos = _LOCAL.get_file_info([f"{self.path}/{path}" for path in paths])
        else:
            infos = self._files()
        found: dict[str, str] = {}
        for info in infos:
            *above, last = info.path.removeprefix(f"{self.path}/").split("/")
            if info.is_file and last == name and len(above) == depth:
                found["/".join(above)] = self._stamp(info)
        return found

    def size(self) -> int:
        """Return the bytes in all the files under this folder."""
        return sum(info.size for info in self._files())

    def open(self) -> Any:
        return self.filesystem.open_input_file(self.key)

    def read(self) -> bytes | None:
        try:
            with open(self.path, "rb", 0) if self.local else self.open() as file:  # noqa: PTH123
                return bytes(file.read())
        except FileNotFoundError:
            return None

    def write(self, content: bytes) -> None:
        with self.filesystem.open_output_stream(self.key, compression=None) as file:
            file.write(content)

    def _likeness(self) -> tuple[int, bytes | None, bytes]:
        """Return what an object shares with its copy: its size, its seal and its last bytes.

        A seal covers only the rows, which the parts of two jobs may share. An ETag is of no use,
        since it depends on how the object was uploaded and encrypted.
        """
        with self.open() as file:
            size = file.size()
            count = min(size, _TAIL_BYTES)
            return size, file.metadata().get("Content-Type"), file.read_at(count, size - count)

    def copy_to(self, target: Self) -> None:
        """Copy an object within S3. Raise `FileNotFoundError` if it is gone.

        S3 answers 200 before it copies. If it then breaks off, Arrow takes the empty answer for
        success, and whatever had the target's name is still there. So this looks at the result.
        """
        expected = self._likeness()
        for _ in range(_S3_TRIES):
            try:
                self._client(_S3_COPY_SECONDS).copy_file(self.key, target.key)
            except OSError:  # Arrow raises the same for a missing source as for any other failure
                if self.is_file():
                    raise
                gone = errno.ENOENT
                raise FileNotFoundError(gone, os.strerror(gone), str(self)) from None
            with suppress(FileNotFoundError):
                if target._likeness() == expected:
                    return
        raise StorageUnavailable(f"cannot copy to {target}: S3 reports success, but makes no copy")

    def delete_prefix(self) -> None:
        """Delete every object under this prefix of S3.

        S3 can answer 200 and list keys that it has not deleted. Arrow drops their error codes, so
        they are tried one by one, where a refusal can be told from a failure that may pass. That
        leaves Arrow's empty markers of folders, which the next round takes.
        """
        for _ in range(_S3_TRIES):
            try:
                self.filesystem.delete_dir(self.key)
                return
            except OSError as error:
                # Arrow ends by writing a marker for the parent prefix, where we may have no rights.
                if not self.names():
                    return
                if is_from_storage(error):
                    raise
            for file in self.files():
                file.delete()

    def delete(self) -> None:
        with suppress(FileNotFoundError):
            self.filesystem.delete_file(self.key)

    def _draft(self) -> Path:
        return Path(f"{self.path}.{os.urandom(8).hex()}.tmp")

    def replace(self, content: bytes) -> None:
        """Write a small file so that no reader sees a part of it."""
        if not self.local:
            self.write(content)
            return
        draft = self._draft()
        try:
            draft.write_bytes(content)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def create(self, content: bytes) -> None:
        """Write a small file unless it exists. On a file system, one of several rivals wins."""
        if self.is_file():
            return
        if not self.local:
            self.write(content)
            return
        draft = self._draft()
        try:
            draft.write_bytes(content)
            os.link(draft, self.path)
        except FileExistsError:
            pass
        except OSError as error:
            if error.errno not in _NO_HARD_LINKS:
                raise
            self.write(content)
        finally:
            with suppress(OSError):
                draft.unlink()
