"""A staging on a file system, where a rename is the commit.

Beside the parts, the folder of a job's fingerprint may hold:

    commit-RANDOM/   the dataset as a commit puts it together. Only that commit may publish it
    old/             the dataset that is being replaced, where folders cannot be swapped
"""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from presorted_worker.dataset.parquet.layout import (
    SUCCESS,
    is_part,
    layout_of,
    list_paths,
    staged_name,
)
from presorted_worker.dataset.parquet.part_writer import bytes_per_row, estimate_bytes, write_part
from presorted_worker.dataset.parquet.seals import seal_file
from presorted_worker.dataset.progress import Progress, no_progress
from presorted_worker.dataset.staging.base import (
    MANIFEST,
    SHARED_FOLDER,
    Fence,
    Staging,
    StagingMoved,
)
from presorted_worker.dataset.staging.free_space import (
    require_room,
    staged_bytes,
    who_else_has_room,
)
from presorted_worker.dataset.staging.may_delete import keep_if_foreign, remove_ours
from presorted_worker.dataset.staging.output_contents import inspect
from presorted_worker.dataset.storage import folders
from presorted_worker.dataset.storage.file_writer import FileWriter
from presorted_worker.dataset.storage.folders import random_name, subfolders
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_folder
from presorted_worker.spec.codec import fingerprint
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Spec

_COMMIT = "commit-"
_OLD = "old"
_TRASH = "trash-"


def can_hold_staging(top: Path, out: Path) -> bool:
    """Return whether a folder made at `top` could be renamed to `out`."""
    shared = top / SHARED_FOLDER
    try:
        writable = not folders.refuses_writes(top) or (
            folders.exists(shared) and not folders.refuses_writes(shared)
        )
        return writable and folders.on_one_mount(top, folders.nearest_existing(out))
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return False


@contextmanager
def _rivals() -> Iterator[None]:
    """Take a path that is missing or already taken for a rival's doing: raise `StagingMoved`."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY):
            raise StagingMoved from None
        raise


class DiskStaging(Staging):
    def __init__(self, folder: Location, out: Location, root: Location | None) -> None:
        super().__init__(folder, out, root)
        self._path = Path(folder.path)
        self._out = Path(out.path)
        self._top = Path(self.outermost.parent.path)

    def _work(self, spec: Spec) -> Path:
        """Return the folder of a job's fingerprint."""
        work = self._path / fingerprint(spec)
        self._refuse_links(work, work / "parts")
        return work

    def _refuse_links(self, *inner: Path) -> None:
        for path in (self._path.parent, self._path, *inner):
            if folders.is_link(path):
                raise InputError(f"{path} is a symbolic link; remove it")

    def bytes_needed(self, spec: Spec, reused: Sequence[int]) -> int:
        kept = sum(map(layout_of(spec).rows, reused)) * bytes_per_row(spec)
        staged = staged_bytes(self._path)  # they are this job's, or will be dropped for it
        return estimate_bytes(spec) - max(int(kept), staged)

    def check_room(self, spec: Spec, reused: Sequence[int]) -> None:
        out = self._out
        self._work(spec)  # this refuses symbolic links
        if folders.exists(out) and (out.samefile(".") or not folders.on_one_mount(out, out.parent)):
            raise InputError(
                f"{out} is a mount point or the current folder, which cannot be replaced "
                "in one step; choose a folder inside it"
            )
        _require_writable(folders.nearest_existing(out))
        _require_writable(self._path)  # or a replaced dataset would be stranded in it
        self._require_replaceable()
        hint = "" if spec.compact else "; --compact about halves it"
        require_room(self, self.bytes_needed(spec, reused), hint)

    def _require_replaceable(self) -> None:
        """Refuse an output that could be swapped out, but then be only half deleted."""
        for folder in (self._out, *subfolders(self._out)):
            _require_writable(folder)
        for path in list_paths(self.out):
            if folders.resists_deletion(self._out / path):
                raise InputError(f"cannot replace {self._out / path}: permission denied")

    def make_parent(self) -> None:
        self._refuse_links()
        if self.shared:
            folders.make_shared(self._path.parent)
        else:
            make_folder(self.folder.parent, self.root)

    def remove_shared_folder(self) -> None:
        if self.shared:
            with suppress(OSError):  # the root may be another user's
                self._path.parent.rmdir()

    def open(self, spec: Spec, reused: Sequence[int], progress: Progress) -> None:
        with _rivals():
            self.make_parent()
            self._path.mkdir(exist_ok=True)
            self._write_manifest(spec)
            if self.spec() != spec:
                return
            work = self._work(spec)
            with suppress(FileExistsError):
                work.mkdir()
                self._begin(spec, reused, progress)
            (work / "parts").mkdir(exist_ok=True)
            # Release 1.0 put a commit together beside the work folder, and named its staged parts
            # as it did published ones.
            for claim in subfolders(self._path, f"{work.name}."):
                claim.rename(work / random_name(_COMMIT))
            self._move_parts(work / "parts", work / "parts")
            self.recover(spec)
        for part in reused:
            with suppress(OSError):  # without hard links, it is built again
                os.link(self._out / layout_of(spec).path(part), self.part_file(spec, part).path)

    def _begin(self, spec: Spec, reused: Sequence[int], progress: Progress) -> None:
        """Give a new staging its permissions, and make the checks that need it to exist."""
        work = self._work(spec)
        out = self._out
        folders.stand_in_for(out if folders.exists(out) else folders.nearest_existing(out), work)
        try:
            admitted = (self._path / MANIFEST).stat().st_mtime
            require_room(self, self.bytes_needed(spec, reused), admitted=admitted)
            if self.out.names():
                _require_movable(out, work / random_name(_TRASH))
        except InputError:
            self.clear(spec, progress)
            raise

    def exists(self, spec: Spec) -> bool:
        return folders.is_folder(self._work(spec) / "parts")

    def is_being_committed(self, spec: Spec) -> bool:
        return bool(subfolders(self._work(spec), _COMMIT))

    def _write(self, spec: Spec, part: int, drafts: Path, target: Path, progress: Progress) -> None:
        draft = drafts / (random_name(f".{part}.") + ".tmp")
        try:
            with FileWriter(draft, int(layout_of(spec).rows(part) * bytes_per_row(spec))) as file:
                checksum = write_part(spec, part, file, progress)
                file.finish()
                seal_file(file.descriptor, checksum)
                os.fsync(file.descriptor)
            keep_if_foreign(Location(target), self)
            draft.replace(target)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                error.add_note(who_else_has_room(self) or "make room, and try again")
            raise
        finally:
            with suppress(OSError):
                draft.unlink()

    def store(self, spec: Spec, part: int, progress: Progress) -> None:
        with _rivals():
            target = Path(self.part_file(spec, part).path)
            self._write(spec, part, self._work(spec), target, progress)

    def recover(self, spec: Spec) -> None:
        # Under another name its commit cannot publish it, however long that process was stopped.
        # It must be the folder's own name: a rename under way has resolved the folders above.
        work = self._work(spec)
        for assembly in subfolders(work, _COMMIT):
            with suppress(FileNotFoundError):  # its owner finished, or a rival took it first
                taken = assembly.rename(work / random_name(_COMMIT))
                self._move_parts(taken, work / "parts")
                remove_ours(taken.rename(work / random_name(_TRASH)), self, no_progress)

    def _move_parts(self, dataset: Path, parts: Path) -> None:
        for path in filter(is_part, list_paths(Location(dataset))):
            keep_if_foreign(Location(parts / staged_name(path)), self)
            (dataset / path).rename(parts / staged_name(path))

    def _assemble(self, spec: Spec) -> Path:
        """Put the dataset together in a new folder, to which no slow writer can be adding."""
        layout = layout_of(spec)
        assembly = self._work(spec) / random_name(_COMMIT)
        assembly.mkdir()
        for partition in layout.partitions:
            if partition.folder:
                (assembly / partition.folder).mkdir()
            for part in partition.parts:
                Path(self.part_file(spec, part).path).rename(assembly / layout.path(part))
        folders.make_empty_file(assembly / SUCCESS)
        if folders.exists(self._out):
            folders.copy_access(self._out, assembly)
        for folder in (*subfolders(assembly), assembly):
            folders.sync(folder)
        return assembly

    def publish(self, spec: Spec, fence: Fence) -> None:
        with _rivals():
            assembly = self._assemble(spec)
            found = inspect(self.out)  # this is the last look for foreign files
            if found.complete and found.spec == spec:
                return
            self._require_replaceable()
            for folder in folders.make_below(self._top, self._out.parent):
                folders.sync(folder.parent)
            if not self.out.names():
                assembly.rename(self._out)
            else:
                swapped = folders.exchange(assembly, self._out)
                if not swapped and folders.is_folder(assembly):
                    self._out.rename(self._work(spec) / _OLD)
                    assembly.rename(self._out)
            folders.sync(self._out.parent)

    def clear(self, spec: Spec | None, progress: Progress) -> None:
        self._refuse_links()
        for folder in subfolders(self._path):
            if spec is None or folder.name.startswith((fingerprint(spec), _TRASH)):
                with suppress(FileNotFoundError):  # a rival is clearing it
                    # Under another name, no worker can add to it while it is being emptied.
                    self._empty(folder.rename(self._path / random_name(_TRASH)), progress)
        if spec is None or self.spec() == spec:
            (self._path / MANIFEST).unlink(missing_ok=True)
        if not self.in_use:  # the next job may be moving in, so no folder is entered
            for draft in filter(folders.is_draft, self.folder.names()):
                (self._path / draft).unlink(missing_ok=True)
            if folders.exists(self._path):
                folders.remove_if_empty(self._path)
            self.remove_shared_folder()

    def _empty(self, trash: Path, progress: Progress) -> None:
        for assembly in subfolders(trash, _COMMIT):
            assembly.rename(trash / random_name(_TRASH))
        old = trash / _OLD
        if folders.is_folder(old):  # a commit died between its two renames
            old.rename(trash / random_name(_TRASH) if folders.exists(self._out) else self._out)
        remove_ours(trash, self, progress)

    def move_to(self, other: Self, progress: Progress) -> None:
        other.clear(None, progress)
        with _rivals():
            other.make_parent()
            self._path.rename(other._path)

    def replace_published(self, spec: Spec, part: int, progress: Progress) -> None:
        target = self._out / layout_of(spec).path(part)
        if folders.is_link(target.parent):
            raise InputError(f"{target.parent} is a symbolic link; put its folder back first")
        target.parent.mkdir(exist_ok=True)
        self._write(spec, part, self._top, target, progress)
        for folder in {target.parent, self._out}:
            folders.sync(folder)


def _require_writable(folder: Path) -> None:
    if folders.refuses_writes(folder):
        raise InputError(f"cannot write to {folder}: permission denied, or read-only")


def _require_movable(out: Path, obstacle: Path) -> None:
    """Refuse an output that cannot be renamed, and find that out without moving it.

    A rename onto a folder that is not empty always fails, and its error says what else is wrong.
    """
    obstacle.mkdir()
    folders.make_empty_file(obstacle / SUCCESS)
    try:
        out.rename(obstacle)
    except OSError as error:
        if error.errno in (errno.EXDEV, errno.EBUSY, errno.EPERM):
            raise InputError(
                f"{out} cannot be replaced in one step ({error.strerror}), as in a lower layer "
                "of a container's image; remove it first, or choose another folder"
            ) from None
    (obstacle / SUCCESS).unlink(missing_ok=True)
    folders.remove_if_empty(obstacle)
