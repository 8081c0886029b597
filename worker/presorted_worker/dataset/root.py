"""The folder or bucket prefix under which a worker writes, and nowhere else."""

import os
from pathlib import Path

from presorted_worker.dataset.location import Location, storage_errors
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.names import parse_output_name

MARKER = ".presorted-root"


def resolve(root: Location, name: str) -> Location:
    """Where the output `name` lies."""
    location = root / parse_output_name(name)
    if root.local:
        location = Location.parse(location.path)
    if root.path not in location.path.parents:
        raise InputError(f"out {quoted(name)} leads outside the root through a symbolic link")
    return location


def storage_id(root: Location) -> str:
    """A random mark kept in the root. Workers that read different marks do not share storage."""
    with storage_errors(f"write to {root}", InputError):
        marker = root / MARKER
        mark = marker.read()
        if mark is None:
            if root.local:
                Path(root.path).mkdir(parents=True, exist_ok=True)
            marker.create(os.urandom(8).hex().encode())
            mark = marker.read()
        return (mark or b"")[:16].hex()
