"""A staging in an object store, which cannot rename, so that `_SUCCESS` is the commit."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self, TypeVar

from presorted_worker.dataset.parquet.layout import (
    SUCCESS,
    is_part,
    layout_of,
    list_paths,
    staged_name,
)
from presorted_worker.dataset.parquet.part_writer import bytes_per_row, write_part
from presorted_worker.dataset.parquet.seals import seal_headers
from presorted_worker.dataset.progress import Progress, for_each
from presorted_worker.dataset.staging.base import MANIFEST, Fence, Staging, StagingMoved
from presorted_worker.dataset.staging.may_delete import (
    has_our_name,
    keep_if_foreign,
    warn_of_leftover,
)
from presorted_worker.dataset.staging.output_contents import is_published
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Spec

T = TypeVar("T")

MAX_FILE_BYTES = 4 * 10**9  # sizes are estimates, and S3 copies at most 5 GiB in one request
_UPLOAD_BYTES = 2**23


class BucketStaging(Staging):
    def __init__(self, folder: Location, out: Location, root: Location | None) -> None:
        super().__init__(folder, out, root)
        # What `publish` put in the output need not be read again.
        self._copied: set[Location] = set()

    def _each(self, items: Sequence[T], work: Callable[[T], None], progress: Progress) -> None:
        def one(index: int, report: Progress) -> None:
            report(0)
            work(items[index])

        for_each(range(len(items)), one, min(len(items), self.out.requests_at_once), progress)

    def make_parent(self) -> None:
        """Do nothing, as an object store has no folders."""

    def remove_shared_folder(self) -> None:
        """Do nothing, as Arrow can remove a prefix only with all that is under it."""

    def check_room(self, spec: Spec, reused: Sequence[int]) -> None:
        most = int(MAX_FILE_BYTES / max(8.0, bytes_per_row(spec)))
        if min(layout_of(spec).n, spec.rows_per_file) > most:
            raise InputError(f"a file in S3 may hold at most {most:,} rows")

    def open(self, spec: Spec, reused: Sequence[int], progress: Progress) -> None:
        resumed = self.in_use
        self._write_manifest(spec)
        if resumed:  # release 1.0 named its staged parts as published ones
            self._take(spec, self, is_part, progress)

        def reuse(part: int) -> None:
            keep_if_foreign(self.part_file(spec, part), self)
            with suppress(FileNotFoundError):
                (self.out / layout_of(spec).path(part)).copy_to(self.part_file(spec, part))

        self._each(reused, reuse, progress)

    def _take(
        self, spec: Spec, source: Self, wanted: Callable[[str], bool], progress: Progress
    ) -> None:
        def move(name: str) -> None:
            file = source._parts(spec) / name
            target = self._parts(spec) / staged_name(name)
            keep_if_foreign(target, self)
            with suppress(FileNotFoundError):  # a rival moved it
                file.copy_to(target)
                file.delete()

        self._each(list(filter(wanted, source._parts(spec).names())), move, progress)

    def move_to(self, other: Self, progress: Progress) -> None:
        if spec := self.spec():
            other._write_manifest(spec)
            other._take(spec, self, has_our_name, progress)
        self.clear(None, progress)

    def exists(self, spec: Spec) -> bool:
        return self.spec() == spec

    def is_being_committed(self, spec: Spec) -> bool:
        return False  # a commit copies, so it is in nobody's way

    def recover(self, spec: Spec) -> None:
        """Do nothing: a commit copies, so the staging is intact wherever it stopped."""

    def _require(self, spec: Spec) -> None:
        if not self.exists(spec):  # a rival finished this job, or another replaced it
            raise StagingMoved

    def store(self, spec: Spec, part: int, progress: Progress) -> None:
        self._require(spec)
        self._upload(spec, part, self.part_file(spec, part), progress)
        if not self.exists(spec):
            self.clear(spec, progress)
            raise StagingMoved

    def publish(self, spec: Spec, fence: Fence) -> None:
        layout = layout_of(spec)
        old = set(list_paths(self.out))

        def confirm() -> None:
            fence()
            self._require(spec)

        def copy(part: int) -> None:
            try:
                self.part_file(spec, part).copy_to(self.out / layout.path(part))
            except FileNotFoundError:
                raise StagingMoved from None

        def delete(path: str) -> None:
            self._require(spec)
            (self.out / path).delete()

        def keep(path: str) -> None:
            keep_if_foreign(self.out / path, self)

        if SUCCESS in old and is_published(self.out, spec):
            return
        doomed = sorted(path for path in old if is_part(path) or path == SUCCESS)
        self._each(doomed, keep, lambda _rows: fence())
        if SUCCESS in old:
            confirm()
            (self.out / SUCCESS).delete()
        self._each(range(layout.parts), copy, lambda _rows: fence())
        self._each(sorted(filter(is_part, old - layout.paths)), delete, lambda _rows: fence())
        confirm()
        (self.out / SUCCESS).write(b"")
        self._copied = {self.part_file(spec, part) for part in range(layout.parts)}

    def clear(self, spec: Spec | None, progress: Progress) -> None:
        staged = self.spec() if spec else None
        if spec is None or staged == spec:
            (self.folder / MANIFEST).delete()  # it goes first, because it is what admits parts
        has_next_job = spec is not None and self.in_use
        doomed = self._parts(spec).parent if spec and has_next_job else self.folder
        if not (staged or doomed.names()):
            return
        files = doomed.files()
        ours = [file for file in files if has_our_name(file.path.name)]
        unproven = [file for file in ours if file not in self._copied]
        self._each(unproven, lambda file: keep_if_foreign(file, self), progress)
        if len(ours) == len(files):
            doomed.delete_prefix()
            return
        self._each(ours, Location.delete, progress)
        for file in set(files) - {*ours, self.folder / MANIFEST}:
            warn_of_leftover(file)

    def replace_published(self, spec: Spec, part: int, progress: Progress) -> None:
        self._upload(spec, part, self.out / layout_of(spec).path(part), progress)

    def _upload(self, spec: Spec, part: int, target: Location, progress: Progress) -> None:
        # Arrow completes an upload whenever its stream closes, even after an error. So the part is
        # finished in a local file first, and nothing interrupts the upload.
        with tempfile.TemporaryFile() as spool:
            headers = seal_headers(write_part(spec, part, spool, progress))
            spool.seek(0)
            keep_if_foreign(target, self)
            with target.filesystem.open_output_stream(target.key, metadata=headers) as sink:
                while chunk := spool.read(_UPLOAD_BYTES):
                    sink.write(chunk)
                    sink.flush()
