"""An output in an object store, where nothing can be renamed and `_SUCCESS` is the commit."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyarrow as pa

from presorted_worker.dataset.footer import PART_NAME, SUCCESS, dataset_names, part_name
from presorted_worker.dataset.location import Location
from presorted_worker.dataset.output import MANIFEST, Output
from presorted_worker.dataset.part import Part
from presorted_worker.dataset.writer import Progress, write_part
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Spec

MAX_ROWS_PER_FILE = 500_000_000  # S3 copies at most 5 GiB in one request
_UPLOAD_BYTES = 2**23
_COPIES = 8  # at once


def _seal(checksum: str) -> str:
    """A part's content type. Whoever puts other bytes under its key loses it."""
    return f"application/vnd.apache.parquet; xxh3={checksum}"


class BucketOutput(Output):
    def _check_room(self, spec: Spec) -> None:
        if min(spec.n, spec.rows_per_file) > MAX_ROWS_PER_FILE:
            raise InputError(f"a file in S3 may hold at most {MAX_ROWS_PER_FILE:,} rows")

    def _open(self, spec: Spec, manifest: bytes) -> None:
        (self._staging / MANIFEST).create(manifest)

    def _is_staged(self, spec: Spec) -> bool:
        return self._staged_spec() == spec

    def _upload(self, spec: Spec, part: int, folder: Location, progress: Progress) -> None:
        # Arrow completes an upload whenever its stream closes, even after an error. So the part
        # is finished in a local file first, and nothing interrupts the upload.
        with tempfile.TemporaryFile() as spool:
            checksum = write_part(spec, part, pa.PythonFile(spool, "w"), progress)
            spool.seek(0)
            target = folder / part_name(spec, part)
            headers = {"Content-Type": _seal(checksum)}
            with target.filesystem.open_output_stream(target.key, metadata=headers) as sink:
                while chunk := spool.read(_UPLOAD_BYTES):
                    sink.write(chunk)
                    sink.flush()

    def _store(self, spec: Spec, part: int, progress: Progress) -> None:
        if self._is_staged(spec):
            self._upload(spec, part, self._parts(spec), progress)
        if not self._is_staged(spec):
            self._clear(spec)
            raise FileNotFoundError

    def _is_untouched(self, part: Part) -> bool:
        with part.file.open() as source:
            return bool(source.metadata().get("Content-Type") == _seal(part.checksum).encode())

    def _recover(self, spec: Spec) -> None:
        """A commit copies, so the staging is intact wherever it stopped."""

    def _publish(self, spec: Spec, fence: Callable[[], None]) -> None:
        store = self.location.filesystem

        def copy(part: int) -> None:
            fence()
            name = part_name(spec, part)
            try:
                store.copy_file((self._parts(spec) / name).key, (self.location / name).key)
            except OSError:
                require_staging()
                raise

        def require_staging() -> None:
            fence()
            if not self._is_staged(spec):  # a rival finished this job, or another replaced it
                raise FileNotFoundError

        old = set(self.location.names())
        if SUCCESS in old:
            if self.is_published(spec):
                return
            require_staging()
            store.delete_file((self.location / SUCCESS).key)
        with ThreadPoolExecutor(_COPIES) as pool:
            for first in range(0, spec.parts, 100 * _COPIES):
                list(pool.map(copy, range(first, min(spec.parts, first + 100 * _COPIES))))
        for name in filter(PART_NAME.fullmatch, old - dataset_names(spec)):
            require_staging()
            with suppress(FileNotFoundError):
                store.delete_file((self.location / name).key)
        require_staging()
        (self.location / SUCCESS).write(b"")

    def _clear(self, spec: Spec | None) -> None:
        store = self.location.filesystem
        if spec is None or self._is_staged(spec):
            with suppress(FileNotFoundError):
                store.delete_file((self._staging / MANIFEST).key)  # first: it is what admits parts
        shared = spec is not None and self._staged_spec() is not None  # with the next job
        with suppress(FileNotFoundError):
            store.delete_dir((self._parts(spec).parent if spec and shared else self._staging).key)

    def replace_part(self, spec: Spec, part: int, progress: Progress) -> None:
        self._upload(spec, part, self.location, progress)
