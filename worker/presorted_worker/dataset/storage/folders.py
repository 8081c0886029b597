"""Tests of local paths, and the operations on folders that the standard library lacks.

The tests take only ENOENT and ENOTDIR to mean that nothing is there, and raise any other error.
Since Python 3.14, pathlib's own answer False after any error. One stale handle of a network file
system would then make a sound dataset look damaged.
"""

import ctypes
import errno
import logging
import os
import re
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePath

_LIBC = ctypes.CDLL(None, use_errno=True)
_DRAFT = re.compile(r"(\.[0-9]+|job\.json)\.[0-9a-f]{16}\.tmp")
_SWAP = 2  # RENAME_EXCHANGE or RENAME_SWAP
_CURRENT_FOLDER = -100  # AT_FDCWD
_ACLS = ("system.posix_acl_default", "system.posix_acl_access")
# EINVAL is for a group that the container has no number for.
_NOT_ALLOWED = (errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOTSUP)


def status(path: PurePath, *, follow_links: bool = True) -> os.stat_result | None:
    """Return the status of the path, or None if nothing is there."""
    try:
        return os.stat(path, follow_symlinks=follow_links)  # noqa: PTH116
    except (FileNotFoundError, NotADirectoryError):
        return None


def exists(path: PurePath) -> bool:
    return status(path) is not None


def is_file(path: PurePath) -> bool:
    found = status(path)
    return found is not None and stat.S_ISREG(found.st_mode)


def is_folder(path: PurePath) -> bool:
    found = status(path)
    return found is not None and stat.S_ISDIR(found.st_mode)


def is_link(path: PurePath) -> bool:
    found = status(path, follow_links=False)
    return found is not None and stat.S_ISLNK(found.st_mode)


def random_name(prefix: str) -> str:
    return prefix + os.urandom(8).hex()


def is_draft(name: str) -> bool:
    return _DRAFT.fullmatch(name) is not None


def subfolders(folder: Path, prefix: str = "") -> list[Path]:
    """Return the folders in `folder`, but no symbolic link, so that nothing is done through one."""
    try:
        with os.scandir(folder) as entries:
            found = [e.name for e in entries if e.is_dir(follow_symlinks=False)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [folder / name for name in sorted(found) if name.startswith(prefix)]


def nearest_existing(path: Path) -> Path:
    return next(folder for folder in path.parents if exists(folder))


def make_below(top: Path, folder: Path) -> list[Path]:
    """Make `folder` and those between it and `top`, but never `top`. Return the new ones."""
    made = []
    for each in (*reversed(folder.parents), folder):
        if top in each.parents:
            with suppress(FileExistsError):
                each.mkdir()
                made.append(each)
    return made


def refuses_writes(folder: Path) -> bool:
    """Return whether the folder is there, and this process may not write in it.

    One call must answer both, since a rival can make the folder between two. `os.access` does not
    say why it refuses.
    """
    if _LIBC.access(bytes(folder), os.W_OK | os.X_OK) == 0:
        return False
    code = ctypes.get_errno()
    if code in (errno.ENOENT, errno.ENOTDIR):
        return False
    if code in (errno.EACCES, errno.EPERM, errno.EROFS):
        return True
    raise OSError(code, os.strerror(code), str(folder))


def make_empty_file(path: Path) -> None:
    """Make an empty file that can be moved or deleted at once.

    A mount such as rclone's stores an empty file some time after it is closed. A read waits for it.
    """
    path.touch()
    path.read_bytes()


def on_one_mount(first: Path, second: Path) -> bool:
    """Return whether a rename could lead from one folder to the other.

    A bind mount keeps its device number, but Linux refuses to rename even a missing file across it.
    """
    if first == second:
        return True
    absent = random_name(".")
    try:
        (first / absent).rename(second / absent)
    except OSError as error:
        if error.errno == errno.EXDEV:
            return False
    return first.stat().st_dev == second.stat().st_dev


def sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. Return False where the system cannot, as on NFS."""
    a, b = bytes(first), bytes(second)
    if hasattr(_LIBC, "renameat2"):
        failed = _LIBC.renameat2(_CURRENT_FOLDER, a, _CURRENT_FOLDER, b, _SWAP)
    elif hasattr(_LIBC, "renamex_np"):
        failed = _LIBC.renamex_np(a, b, _SWAP)
    else:
        return False
    code = ctypes.get_errno()
    if failed and code not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
        raise OSError(code, os.strerror(code))
    return not failed


def remove_if_empty(folder: Path) -> None:
    try:
        folder.rmdir()
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ENOTEMPTY, errno.EEXIST):
            raise


def is_read_only(path: Path) -> bool:
    """Return whether its mode lets nobody write. That is a wish, which root could overrule."""
    found = status(path, follow_links=False)
    return found is not None and not found.st_mode & 0o222


def resists_deletion(path: Path) -> bool:
    """Return whether this process could not delete this file, or could not empty this folder."""
    if not is_link(path) and is_folder(path):
        return refuses_writes(path)
    try:
        path.rmdir()  # Linux checks the sticky bit and `chattr +i` before it finds no folder there
    except OSError as error:
        return error.errno in (errno.EPERM, errno.EACCES)
    return False


def _if_allowed(change: Callable[[], None], what: str, warn: bool) -> bool:
    """Make a change, and return whether it was allowed."""
    try:
        change()
    except OSError as error:
        if error.errno not in _NOT_ALLOWED:
            raise
        if warn:
            logging.getLogger("presorted").warning("cannot keep %s: %s", what, error.strerror)
        return False
    return True


def _set_access(
    folder: Path, model: Path, mode: int, group: int, acls: tuple[str, ...], *, warn: bool = True
) -> None:
    if group != folder.stat().st_gid:
        has_group = _if_allowed(lambda: os.chown(folder, -1, group), f"the group of {model}", warn)
        if not has_group:  # The group that it has instead gets what everyone gets.
            mode = (mode & ~(stat.S_ISGID | stat.S_IRWXG)) | ((mode & stat.S_IRWXO) << 3)
    if hasattr(os, "getxattr"):
        for name in acls:
            with suppress(OSError):  # it has none
                os.setxattr(folder, name, os.getxattr(model, name))
    if mode != stat.S_IMODE(folder.stat().st_mode):
        _if_allowed(lambda: folder.chmod(mode), f"the mode of {model}", warn)


def copy_access(model: Path, folder: Path) -> None:
    """Give `folder` the mode, group and access lists of the one that it is to replace."""
    found = model.stat()
    _set_access(folder, model, stat.S_IMODE(found.st_mode), found.st_gid, _ACLS)


def make_shared(folder: Path) -> None:
    """Make a folder in which all may write who may write in its parent, whatever the umask."""
    if refuses_writes(folder):
        with suppress(OSError):  # another user may have made it, and not opened it to others
            folder.rmdir()
    with suppress(FileExistsError):
        folder.mkdir()
        found = folder.parent.stat()
        mode = stat.S_IMODE(found.st_mode) | stat.S_IRWXU
        _set_access(folder, folder.parent, mode, found.st_gid, _ACLS, warn=False)


def stand_in_for(model: Path, folder: Path) -> None:
    """Make what is created in `folder` as if it were created in `model`, and no more open."""
    found = model.stat()
    own = folder.stat()
    inherits = found.st_mode & stat.S_ISGID
    mode = (found.st_mode & own.st_mode & 0o777) | 0o700 | inherits
    _set_access(folder, model, mode, found.st_gid if inherits else own.st_gid, _ACLS[:1])
