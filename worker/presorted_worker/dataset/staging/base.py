"""The staging: the hidden folder in which a job's parts wait for its commit.

    job.json                               the spec being built
    FINGERPRINT/parts/part-000000.staged   its finished parts

Only admission creates these. So once a job is committed, cancelled or replaced, a worker that
still thinks it is running has nowhere to put its part.
"""

import json
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

from presorted_worker.dataset.parquet.layout import layout_of, staged_name
from presorted_worker.dataset.parquet.part_writer import estimate_bytes
from presorted_worker.dataset.progress import Progress
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.codec import NewerFormat, decode_spec, encode_spec, fingerprint
from presorted_worker.spec.errors import DatasetError, InputError
from presorted_worker.spec.job import Spec

MANIFEST = "job.json"
SHARED_FOLDER = ".presorted-staging"  # it lies at the top of a root, and holds its stagings
BESIDE_SUFFIX = ".presorted"  # an output under no root is staged in .NAME.presorted

Fence = Callable[[], None]  # it raises if this worker may no longer change the output

_TRIES = 20  # a step that a rival can upset is tried this often


class StagingMoved(Exception):
    """A rival's taking or removal of the staging in mid-step.

    How that ended decides what comes next.
    """


class StagingGone(DatasetError):
    """The loss of a job's staging folder before its dataset is published."""


def tries() -> Iterator[int]:
    """Count the tries, with random pauses, or two commits would keep undoing each other."""
    for attempt in range(_TRIES):
        yield attempt
        time.sleep(secrets.randbelow(min(1000, 4 << attempt)) / 1000)


def contested(out: Location) -> DatasetError:
    return DatasetError(f"the staging of {out} keeps changing; is another job writing there?")


def read_manifest(folder: Location) -> dict[str, Any] | None:
    """Return the staging's manifest, or None if it is absent or was torn by a power cut."""
    try:
        record = json.loads((folder / MANIFEST).read() or b"")
    except ValueError:
        return None
    return record if isinstance(record, dict) and {"format", "spec"} <= set(record) else None


class Staging(ABC):
    """The staging of one output, on a disk or in a bucket.

    Attributes:
        shared: Whether it lies in a root's shared folder, and not beside its output.
        outermost: The highest folder that presorted makes for it.
    """

    def __init__(self, folder: Location, out: Location, root: Location | None) -> None:
        self.folder = folder
        self.out = out
        self.root = root
        self.shared = folder.parent.path.name == SHARED_FOLDER
        self.outermost = folder.parent if self.shared else folder

    @property
    def in_use(self) -> bool:
        return (self.folder / MANIFEST).is_file()

    def spec(self) -> Spec | None:
        """Return the spec of the job that is being built here, if there is one."""
        record = read_manifest(self.folder)
        try:
            return decode_spec(record["spec"], record["format"]) if record else None
        except NewerFormat:
            raise InputError(f"a newer presorted is building {self.out}") from None

    def _write_manifest(self, spec: Spec) -> None:
        """Write the manifest unless it exists. Jobs that want room read its `out` and `bytes`."""
        record = {
            "format": spec.format,
            "spec": encode_spec(spec),
            "out": str(self.out),
            "bytes": estimate_bytes(spec),
        }
        (self.folder / MANIFEST).create(json.dumps(record).encode())

    def note_failure(self, spec: Spec, cause: str) -> None:
        """Record why the job can never finish. It then lays claim to no more room."""
        record = read_manifest(self.folder)
        if record and self.spec() == spec:
            record |= {"failure": cause, "bytes": 0}
            (self.folder / MANIFEST).replace(json.dumps(record).encode())

    def failure(self) -> str | None:
        """Return why the job that is staged here can never finish, if that is known."""
        cause = (read_manifest(self.folder) or {}).get("failure")
        return None if cause is None else str(cause)

    def leftover_advice(self) -> str:
        """Say what to do about the staging of a job that can never finish."""
        return (
            f"its staging is left in {self.folder}: give the mended job --overwrite, "
            "or free it with `presorted cancel` or by removing it"
        )

    def bytes_needed(self, spec: Spec, reused: Sequence[int]) -> int:
        """Return the bytes that the job has yet to write to a local disk."""
        return 0

    def _parts(self, spec: Spec) -> Location:
        return self.folder / fingerprint(spec) / "parts"

    def part_file(self, spec: Spec, part: int) -> Location:
        return self._parts(spec) / staged_name(layout_of(spec).path(part))

    @abstractmethod
    def make_parent(self) -> None:
        """Make the folder that holds this staging and its neighbours."""

    @abstractmethod
    def remove_shared_folder(self) -> None:
        """Remove a root's folder of stagings, if this staging belongs in it and it is empty."""

    @abstractmethod
    def check_room(self, spec: Spec, reused: Sequence[int]) -> None:
        """Refuse a job that cannot be written here."""

    @abstractmethod
    def open(self, spec: Spec, reused: Sequence[int], progress: Progress) -> None:
        """Make or reopen the staging, and put into it these sound parts of the output."""

    @abstractmethod
    def exists(self, spec: Spec) -> bool:
        """Return whether the staging takes parts of this job."""

    @abstractmethod
    def is_being_committed(self, spec: Spec) -> bool:
        """Return whether some commit has taken parts away."""

    @abstractmethod
    def store(self, spec: Spec, part: int, progress: Progress) -> None:
        """Write a part so that it appears whole."""

    @abstractmethod
    def recover(self, spec: Spec) -> None:
        """Take the parts back from a commit that did not finish."""

    @abstractmethod
    def publish(self, spec: Spec, fence: Fence) -> None:
        """Put the parts in the place of whatever dataset the output holds."""

    @abstractmethod
    def clear(self, spec: Spec | None, progress: Progress) -> None:
        """Remove the staging of this job, or of any job. Foreign files in it are kept."""

    @abstractmethod
    def move_to(self, other: Self, progress: Progress) -> None:
        """Hand over all that is here to a staging that is not in use."""

    @abstractmethod
    def replace_published(self, spec: Spec, part: int, progress: Progress) -> None:
        """Write a part straight into the published dataset, so that it appears whole."""
