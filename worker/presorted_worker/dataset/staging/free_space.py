"""The check that a disk has room for a job beside the others that are staged on it."""

import math
import shutil
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from presorted_worker.dataset.staging.base import BESIDE_SUFFIX, MANIFEST, Staging, read_manifest
from presorted_worker.dataset.storage.folders import nearest_existing, subfolders
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError, format_bytes

_SMALL = 2**20  # bytes: a job that needs less does not look for others
_IDLE_SECONDS = 600  # after this long without a new part, a job loses the rest of its room
_NAMED = 3  # a message names this many stagings


@dataclass(frozen=True)
class _Neighbour:
    """Another job's staging on the same disk, with its sizes in bytes."""

    folder: Path
    name: str
    used: int
    still_needs: int
    admitted: float

    def __str__(self) -> str:
        room = format_bytes(self.used)
        if self.still_needs:
            room += f", and {format_bytes(self.still_needs)} to come"
        return f"{self.name} ({room})"


def staged_bytes(staging: Path) -> int:
    with suppress(FileNotFoundError):  # a commit is moving them
        return sum(Location(work / "parts").size() for work in subfolders(staging))
    return 0


def _neighbours(staging: Staging) -> list[_Neighbour]:
    own = Path(staging.folder.path)
    found = []
    for other in subfolders(own.parent):
        if other == own or not (staging.shared or other.name.endswith(BESIDE_SUFFIX)):
            continue
        with suppress(OSError, TypeError):  # it is another user's, or has just ended
            record = read_manifest(Location(other)) or {}
            used = staged_bytes(other)
            admitted = (other / MANIFEST).stat().st_mtime
            changed = max([admitted, *(work.stat().st_mtime for work in subfolders(other))])
            active = time.time() - changed < _IDLE_SECONDS
            needs = max(0, record.get("bytes", 0) - used) if active else 0
            name = f"{other} for {record.get('out')}" if staging.shared else str(other)
            found.append(_Neighbour(other, name, used, needs, admitted))
    return found


def _describe(others: list[_Neighbour]) -> str:
    largest = sorted(others, key=lambda each: each.used + each.still_needs, reverse=True)
    named = ", ".join(map(str, largest[:_NAMED]))
    return f"unfinished jobs are staged in {named}; `presorted cancel`, or removing that, frees it"


def who_else_has_room(staging: Staging) -> str | None:
    """Return the words that name the other stagings on the disk, for an error about space."""
    others = _neighbours(staging)
    return _describe(others) if others else None


def _disk_of(staging: Staging) -> Path:
    """Return a folder on the staging's disk. The staging itself comes and goes with its jobs."""
    return nearest_existing(Path(staging.outermost.path))


def require_room(staging: Staging, needed: int, hint: str = "", admitted: float = math.inf) -> None:
    """Refuse a job that does not fit beside what the others have yet to write.

    Only the jobs admitted before `admitted` count, so that of two at once, one gets through.
    """
    disk = _disk_of(staging)
    total, _, free = shutil.disk_usage(disk)
    if total == 0 or needed < min(free, _SMALL):  # some file systems, such as ramfs, have no size
        return
    others = [each for each in _neighbours(staging) if each.admitted <= admitted]
    if needed + sum(each.still_needs for each in others) > free:
        advice = f"; {_describe(others)}" if others else hint
        raise InputError(
            f"the dataset needs about {format_bytes(needed)}, and {disk} has "
            f"{format_bytes(free)} free{advice}"
        )


def require_room_for_all(needs: Mapping[Staging, int]) -> None:
    """Refuse jobs that do not fit together, given the bytes that each has yet to write.

    They are built side by side, so none can count on the room that another's overwrite frees.
    """
    by_device = defaultdict(list)
    for staging in needs:
        if staging.folder.local:
            by_device[_disk_of(staging).stat().st_dev].append(staging)
    for stagings in by_device.values():
        disk = _disk_of(stagings[0])
        total, _, free = shutil.disk_usage(disk)
        needed = sum(needs[staging] for staging in stagings)
        own = {Path(staging.folder.path) for staging in stagings}
        others = [each for each in _neighbours(stagings[0]) if each.folder not in own]
        if total and needed + sum(each.still_needs for each in others) > free:
            advice = f"; {_describe(others)}" if others else ""
            raise InputError(
                f"no job was started: the datasets need about {format_bytes(needed)} together, "
                f"beside any that they replace, and {disk} has {format_bytes(free)} free{advice}"
            )
