"""The root: the folder or bucket prefix under which a worker writes, and nowhere else."""

import os
from pathlib import Path

from presorted_worker.dataset.storage.errors import may_pass, storage_errors
from presorted_worker.dataset.storage.folders import make_below
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError, RootGone, quoted
from presorted_worker.spec.job import parse_output_name

MARKER = ".presorted-root"


def resolve(root: Location, name: str) -> Location:
    """Return the place of the output `name`, which must lie under the root."""
    location = root / parse_output_name(name)
    if root.local:
        location = Location.parse(location.path)
    if root.path not in location.path.parents:
        raise InputError(f"out {quoted(name)} leads outside the root through a symbolic link")
    return location


def make_root(root: Location) -> str:
    """Make the root and its mark, unless they exist, and return the mark.

    Only a worker that is starting may: later, a missing root is a mount that has gone.
    """
    with storage_errors(f"write to {root}", InputError):
        if (root / MARKER).read() is None:
            if root.local:
                Path(root.path).mkdir(parents=True, exist_ok=True)
            (root / MARKER).create(os.urandom(8).hex().encode())
    return read_mark(root)


def read_mark(root: Location) -> str:
    """Return the root's random mark. Workers that read different marks do not share storage."""
    with storage_errors(f"read {root}", InputError):
        mark = (root / MARKER).read()
    if mark is None:
        raise RootGone(
            f"the root {root} is gone ({MARKER} is missing); mount it again or put it back, "
            "or restart the worker to make a new one"
        )
    return mark[:16].hex()


def make_folder(folder: Location, root: Location | None) -> None:
    """Make a local folder and any that it lies in, but never a root that has vanished."""
    if root is None:
        Path(folder.path).mkdir(parents=True, exist_ok=True)
    else:
        make_below(Path(root.path), Path(folder.path))


def require_mounted(root: Location | None) -> None:
    if root and root.local:
        read_mark(root)


def _is_marked(folder: Location) -> bool:
    try:
        return (folder / MARKER).is_file()
    except OSError as error:  # we may have no right to look above our own prefix
        if may_pass(error):
            raise
        return False


def find_root(out: Location, own: Location | None) -> Location | None:
    """Return the nearest root above `out`. A worker looks no higher than its `own`."""
    require_mounted(own)  # nothing may be staged where a mount has gone
    return next((up for up in out.ancestors(own) if up == own or _is_marked(up)), None)
