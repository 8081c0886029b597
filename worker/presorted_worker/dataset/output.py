"""The life of an output: admit a job, stage its parts, check them, and publish.

    .NAME.presorted/job.json                 the spec being built
    .NAME.presorted/FINGERPRINT/parts/...    its finished parts

Only `prepare` creates these. So once a job is committed, cancelled or replaced, a worker that
still thinks it is running has nowhere to put its part.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from presorted_worker.dataset.footer import (
    PART_NAME,
    SUCCESS,
    BadPart,
    ForeignPart,
    dataset_names,
    part_name,
    read_footer,
)
from presorted_worker.dataset.location import Location, storage_errors
from presorted_worker.dataset.part import Part, in_order
from presorted_worker.dataset.writer import Progress
from presorted_worker.distributions.catalog import law_for
from presorted_worker.spec.errors import DatasetError, InputError, quoted
from presorted_worker.spec.job import FORMAT, Request, Spec
from presorted_worker.spec.names import MAX_SEGMENT

MANIFEST = "job.json"


class StagingGone(DatasetError):
    """The job's staging folder is no longer there, and its dataset is not published."""


@dataclass(frozen=True)
class Plan:
    spec: Spec  # with the recorded seed, if that was adopted
    done: bool
    resumed: bool


def _idle(_rows: int) -> None:
    pass


class Output(ABC):
    def __init__(self, location: Location) -> None:
        name = location.path.name
        if len(location.path.parts) < 2 or len(name.encode()) > MAX_SEGMENT:
            raise InputError(f"{location} cannot hold a dataset; choose a folder with a short name")
        self.location = location
        self._staging = location.parent / f".{name}.presorted"

    def _parts(self, spec: Spec) -> Location:
        return self._staging / spec.fingerprint / "parts"

    def _staged_spec(self) -> Spec | None:
        content = (self._staging / MANIFEST).read()
        try:
            record = json.loads(content or b"")
            version, spec = record["format"], record["spec"]
        except (ValueError, TypeError, KeyError):
            return None  # absent, or torn by a power cut
        if version != FORMAT:
            raise InputError(f"a newer presorted is building {self.location}")
        return Spec.from_record(spec)

    def _published(self, progress: Progress | None = None) -> tuple[Spec | None, bool]:
        """The spec of what is in the output, and whether all its files are there.

        Refuses a folder that holds anything that presorted did not write. With `progress`, every
        footer is read for that; without, the names are trusted.
        """
        if self.location.is_file():
            raise InputError(f"{self.location} is a file, not a folder")
        names, spec = self.location.names(), None
        foreign = [name for name in names if name != SUCCESS and not PART_NAME.fullmatch(name)]
        unread = []
        for name in (name for name in names if name != SUCCESS):
            if foreign or (spec and not progress):
                break
            try:
                footer, _ = read_footer(self.location / name)
                spec = spec or footer.to_spec()
            except ForeignPart:
                foreign.append(name)
            except BadPart:
                unread.append(name)
            (progress or _idle)(0)
        expected = dataset_names(spec) if spec else set()
        foreign += [name for name in (unread if spec else names) if name not in expected]
        if foreign:
            raise InputError(
                f"{self.location} holds files that presorted did not write, such as "
                f"{quoted(foreign[0])}; choose an empty or new folder"
            )
        return spec, bool(spec) and set(names) == expected and not unread

    def is_published(self, spec: Spec) -> bool:
        return self._published() == (spec, True)

    def plan(self, request: Request, progress: Progress = _idle) -> Plan:
        """Decide what the request comes to, or refuse it. This changes nothing."""
        with storage_errors(f"use {self.location}", InputError):
            self._refuse_nesting()
            staged, (published, whole) = self._staged_spec(), self._published()
            recorded = [each for each in (staged, published) if each and request.is_met_by(each)]
            spec = recorded[0] if recorded else request.spec
            if whole and published == spec:
                return Plan(spec, done=True, resumed=False)
            half_replaced = staged == spec and not whole  # by a commit to an object store
            for other, what in ((staged, "an unfinished job"), (published, "another dataset")):
                if other and other != spec and not (request.overwrite or half_replaced):
                    raise InputError(
                        f"{self.location} already has {what} ({other.differences(spec)}); "
                        "give --overwrite to replace it"
                    )
            if published:
                self._published(progress)
            law_for(spec.distribution, spec.n)
            self._check_room(spec)
            return Plan(spec, done=False, resumed=staged == spec)

    def _refuse_nesting(self) -> None:
        folder = self.location.parent
        while len(folder.path.parts) > 1:
            if (folder / SUCCESS).is_file() and any(map(PART_NAME.fullmatch, folder.names())):
                raise InputError(f"{self.location} would lie inside the dataset {folder}")
            folder = folder.parent

    def prepare(self, request: Request, progress: Progress = _idle) -> Plan:
        """Admit the request, and make or reopen its staging folder."""
        plan = self.plan(request, progress)
        with storage_errors(f"write to {self.location.parent}", InputError):
            if plan.done:
                self.discard(plan.spec)
                return plan
            if not plan.resumed and request.overwrite:
                self._clear(None)
            if self._staged_spec() is None and (self._staging / MANIFEST).is_file():
                self._clear(None)
            manifest = {"format": FORMAT, "spec": plan.spec.to_record()}
            self._open(plan.spec, json.dumps(manifest).encode())
            if self._staged_spec() != plan.spec:  # a rival got there first
                return self.prepare(request, progress)
        return plan

    def build_part(self, spec: Spec, part: int, progress: Progress) -> None:
        """Stage one part. One that is staged already is kept, if every row of it checks out."""
        counted = 0

        def count(rows: int) -> None:
            nonlocal counted
            counted += rows
            progress(rows)

        with storage_errors(f"write {part_name(spec, part)} of {self.location}"):
            try:
                with suppress(BadPart):
                    Part(self._parts(spec), spec, part).check(lambda _, rows: count(len(rows)))
                    return
                progress(-counted)
                self._store(spec, part, progress)
            except FileNotFoundError:
                self._recover(spec)
                self._require_staging(spec)

    def _require_staging(self, spec: Spec) -> bool:
        """True if the job is still staged, False if it is published already."""
        if self.is_published(spec):
            return False
        if self._is_staged(spec):
            return True
        raise StagingGone(
            f"the staging folder {self._staging} is gone: it was deleted, another job replaced "
            "this one, or the workers do not share their storage"
        )

    def commit(self, spec: Spec, progress: Progress, fence: Callable[[], None]) -> list[int]:
        """Publish the dataset, or return the parts that must be built again first.

        `fence` is called before the output changes, and raises if this worker may no longer do so.
        """
        with storage_errors(f"commit {self.location}"):
            while True:
                self._recover(spec)
                if not self._require_staging(spec):
                    break
                with suppress(FileNotFoundError):  # a rival took the commit over; see how it ended
                    if (bad := self._bad_parts(spec, progress)) and not self.is_published(spec):
                        return bad
                    self._published(progress)
                    fence()
                    self._publish(spec, fence)
                    break
            self.discard(spec)
        return []

    def _bad_parts(self, spec: Spec, progress: Progress) -> list[int]:
        bad, last = [], None
        for index in range(spec.parts):
            progress(0)
            try:
                part = Part(self._parts(spec), spec, index)
                if not self._is_untouched(part):
                    part.check(lambda _rank, _rows: progress(0))
                ends = part.ends() if spec.n else (None, None)
            except BadPart:
                bad.append(index)
                continue
            if last is not None and not in_order(spec, last, ends[0]):
                raise DatasetError(
                    f"{part.file.path.name} is out of order with the part before it; give all "
                    "workers one platform and SciPy version, then cancel and submit again"
                )
            last = ends[1]
        return bad

    def discard(self, spec: Spec) -> None:
        """Remove this job's staging, if it is there."""
        with storage_errors(f"remove {self._staging}"):
            self._clear(spec)

    @abstractmethod
    def _check_room(self, spec: Spec) -> None:
        """Refuse a job that cannot be written here."""

    @abstractmethod
    def _open(self, spec: Spec, manifest: bytes) -> None:
        """Create the manifest unless there is one, and then the folder for the parts."""

    @abstractmethod
    def _is_staged(self, spec: Spec) -> bool: ...

    @abstractmethod
    def _store(self, spec: Spec, part: int, progress: Progress) -> None:
        """Write a part so that it appears whole. FileNotFoundError if the staging is gone."""

    @abstractmethod
    def _is_untouched(self, part: Part) -> bool:
        """Whether a staged part can be trusted without reading its rows."""

    @abstractmethod
    def _recover(self, spec: Spec) -> None:
        """Take the staging back from a commit that did not finish."""

    @abstractmethod
    def _publish(self, spec: Spec, fence: Callable[[], None]) -> None: ...

    @abstractmethod
    def _clear(self, spec: Spec | None) -> None:
        """Remove the staging of this job, or of any job."""

    @abstractmethod
    def replace_part(self, spec: Spec, part: int, progress: Progress) -> None:
        """Write a part straight into the published dataset, so that it appears whole."""
