"""This module asks what lies at a local path, and takes only ENOENT and ENOTDIR to mean nothing.

Since Python 3.14, pathlib's own tests answer False after any error. One stale handle of a network
file system would then make a sound dataset look damaged. Here any other error is raised.
"""

import os
import stat
from pathlib import PurePath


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
