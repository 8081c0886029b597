"""The place of one dataset, and the search for its staging."""

import hashlib
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path, PurePath

from presorted_worker.dataset.parquet.footer import BadPart
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.parquet.part_reader import Part
from presorted_worker.dataset.parquet.regeneration import is_outdated
from presorted_worker.dataset.progress import Progress, RowCounter, no_progress
from presorted_worker.dataset.staging.base import (
    BESIDE_SUFFIX,
    SHARED_FOLDER,
    Staging,
    StagingGone,
    StagingMoved,
    contested,
    read_manifest,
    tries,
)
from presorted_worker.dataset.staging.bucket import BucketStaging
from presorted_worker.dataset.staging.disk import DiskStaging, can_hold_staging
from presorted_worker.dataset.staging.output_contents import is_published
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import find_root, require_mounted
from presorted_worker.spec.errors import DatasetError, InputError, RowError, StorageUnavailable
from presorted_worker.spec.job import MAX_SEGMENT, Spec


def _hashed(name: PurePath) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]


class Output:
    """The place of a dataset. It has the `root` of its worker if its job is queued, or none."""

    def __init__(self, location: Location, root: Location | None = None) -> None:
        if len(location.path.parts) < 2:
            raise InputError(f"{location} itself cannot be a dataset; choose a folder inside it")
        if len(os.fsencode(location.path.name)) > MAX_SEGMENT:
            raise InputError(f"out is too long: its last name may have {MAX_SEGMENT} bytes")
        self.location = location
        self.root = root
        self._stagings: dict[Location | None, Staging] = {}

    def _staging_under(self, top: Location | None) -> Staging:
        """Return its staging in the shared folder of `top`, or with no `top` the one beside it."""
        if top not in self._stagings:
            out = self.location
            if top:
                folder = top / SHARED_FOLDER / _hashed(out.path.relative_to(top.path))
            else:
                folder = out.parent / f".{out.path.name}{BESIDE_SUFFIX}"
            kind = DiskStaging if out.local else BucketStaging
            self._stagings.setdefault(top, kind(folder, out, self.root))
        return self._stagings[top]

    def _beside(self) -> Staging:
        return self._staging_under(None)

    def proper_staging(self) -> Staging:
        """Return the staging that a new job on this output gets.

        It lies at the top of the output's root, so that the folders below show published rows
        only. `run` and `build` look for a root too, and so meet a queued job in one place. A rename
        cannot leave a mount, so an output on another one is staged at the top of that.
        """
        root = find_root(self.location, self.root)
        below = self.location.ancestors(root) if root else []
        for top in reversed(below):
            if not top.local or can_hold_staging(Path(top.path), Path(self.location.path)):
                return self._staging_under(top)
        return self._beside()

    def staging(self) -> Staging:
        """Return the staging in use. One begun beside the output stays there until an admission."""
        proper = self.proper_staging()
        beside = self._beside()
        return beside if beside.folder != proper.folder and beside.in_use else proper

    def reclaim(self, spec: Spec) -> Staging | None:
        """Take the parts back from any commit. Return the staging, or None if it was published."""
        for _ in range(2):  # a rival's admission can move the staging between two looks
            staging = self.staging()
            if is_published(self.location, spec):
                return None
            staging.recover(spec)
            exists = staging.exists(spec)
            if is_published(self.location, spec):  # a commit publishes before it clears
                return None
            if exists:
                return staging
        raise StagingGone(
            f"the staging folder {staging.folder} is gone: it was deleted, another job replaced "
            "this one, or the workers do not share their storage"
        )

    def stage_part(self, spec: Spec, part: int, progress: Progress) -> None:
        """Build a part into the staging, unless it is there and every byte of it checks out."""
        layout = layout_of(spec)
        counter = RowCounter(progress)
        with storage_errors(f"write {layout.path(part)} of {self.location}"):
            staging: Staging | None = self.staging()
            for _ in tries():
                if staging is None:  # a rival has published the whole job
                    report = counter.restart()
                    report(layout.rows(part))
                    return
                try:
                    if not _is_sound(staging, spec, part, counter.restart()):
                        staging.store(spec, part, counter.restart())
                    return
                except StagingMoved:
                    staging = self.reclaim(spec)
                except RowError as error:
                    with suppress(OSError):
                        staging.note_failure(spec, str(error))
                    raise RowError(f"{error}; {staging.leftover_advice()}") from None
        raise contested(self.location)

    def discard(self, spec: Spec, progress: Progress = no_progress) -> None:
        """Remove this job's staging, if it is there."""
        with storage_errors(f"remove the staging of {self.location}"):
            proper = self.proper_staging()
            beside = self._beside()
            try:
                proper.clear(spec, progress)
                if beside.folder != proper.folder:
                    beside.clear(spec, progress)
            finally:  # in a root that has gone, there only seems to be nothing to remove
                require_mounted(self.root)

    def clean_up(self, spec: Spec, progress: Progress) -> str | None:
        """Remove the staging of a published job. Return a lasting failure as a warning."""
        try:
            self.discard(spec, progress)
        except StorageUnavailable:
            raise
        except DatasetError as error:
            return f"the dataset is published, but presorted {error}"
        return None


def _is_sound(staging: Staging, spec: Spec, part: int, progress: Progress) -> bool:
    with suppress(BadPart):
        staged = Part(staging.part_file(spec, part), spec, part)
        if is_outdated(staged, spec, progress):
            return False
        staged.check(lambda _rank, batch: progress(len(batch)))
        return True
    return False


def _staged_beside(folder: Location) -> Iterator[tuple[Location, Location]]:
    for name in folder.names():
        if name.startswith(".") and name.endswith(BESIDE_SUFFIX):
            yield folder / name[1:].removesuffix(BESIDE_SUFFIX), folder / name


def _staged_under(top: Location) -> Iterator[tuple[Location, Location]]:
    for name in (top / SHARED_FOLDER).names():
        staging = top / SHARED_FOLDER / name
        # Its worker may have the root at another path, so only the end of the recorded one counts.
        recorded = PurePath(str((read_manifest(staging) or {}).get("out", ""))).parts
        for start in range(1, len(recorded)):
            relative = PurePath(*recorded[start:])
            if _hashed(relative) == name:
                yield top / str(relative), staging


def stagings_near(folders: Collection[Location]) -> dict[Location, Location]:
    """Return the staging of each output that lies in one of these folders, or under their roots."""
    found: dict[Location, Location] = {}
    for folder in folders:
        with suppress(OSError):
            found.update(_staged_beside(folder))
    for top in {up for folder in folders for up in (folder, *folder.ancestors())}:
        with suppress(OSError):  # We may have no right to look above our own prefix.
            found.update(_staged_under(top))
    return found
