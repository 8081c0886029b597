"""Removes a published dataset, and no file that its footer does not prove to be that dataset's.

On a file system it leaves by one rename, to a hidden folder among the stagings, and is emptied
there. In an object store `_SUCCESS` goes first. Either can be taken up again wherever it stopped,
and several processes may do so at once.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from presorted_worker.dataset import folders
from presorted_worker.dataset.footer import BadPart, read_footer
from presorted_worker.dataset.layout import SUCCESS, is_part, list_paths
from presorted_worker.dataset.location import Location
from presorted_worker.dataset.output import Output
from presorted_worker.dataset.staging import SHARED_FOLDER, Fence, contested, is_shared, tries
from presorted_worker.spec.codec import encode_spec, fingerprint
from presorted_worker.spec.errors import DatasetError
from presorted_worker.spec.job import Spec

_LEAVING = re.compile(r"\.removed\.(-?[0-9]{1,11})\.[0-9a-f]{16}")


def is_link(location: Location) -> bool:
    return location.local and Path(location.path).is_symlink()


def remove_if_empty(folder: Location) -> None:
    """On a file system only. Arrow can remove a prefix of S3 only with all that is under it."""
    if folder.local:
        with suppress(OSError):
            Path(folder.path).rmdir()


def unfinished(near: Output) -> set[int]:
    """The numbers of the removals that stopped half way, in the root and on this output's mount."""
    if not near.location.local:
        return set()  # what is left of those is still under its own name
    places = {near.proper_staging().folder.parent}
    places |= {near.root / SHARED_FOLDER} if near.root else set()
    names = (name for place in places for name in place.names())
    return {int(match[1]) for match in map(_LEAVING.fullmatch, names) if match}


class Removal:
    """Of the dataset of `spec` at `output`. `unfinished` gives back its `number`.

    `on_gone` is called, perhaps more than once, when no reader can take it for a dataset any more.
    """

    def __init__(
        self, output: Output, spec: Spec, *, number: int, fence: Fence, on_gone: Callable[[], None]
    ) -> None:
        self._output, self._out, self._record = output, output.location, encode_spec(spec)
        self._fence, self._on_gone = fence, on_gone
        mark = hashlib.sha256(f"{self._out} {fingerprint(spec)}".encode()).hexdigest()[:16]
        self._hidden = output.proper_staging().folder.parent / f".removed.{number}.{mark}"

    def start(self) -> None:
        """Raises `DatasetError`, and leaves it whole, if anything else is in its folder."""
        self._require_own(self._out, list_paths(self._out))
        if self._output.staging().in_use:
            raise self._refusal("an unfinished job is staged for it")
        self._fence()
        if self._out.local:
            self._hide()
            self.finish()
        else:
            self._delete_objects()

    def finish(self) -> None:
        """Empty the hidden folder, if there is one."""
        hidden = Path(self._hidden.path)
        if hidden.is_symlink() or not hidden.is_dir():
            return
        try:  # again, since a file or a whole dataset may have arrived just before the rename
            self._require_own(self._hidden, list_paths(self._hidden))
        except DatasetError:
            hidden.rename(self._out.path)
            raise
        self._on_gone()
        folders.remove_ours(hidden)
        if is_shared(hidden):
            remove_if_empty(self._hidden.parent)

    def _refusal(self, cause: str) -> DatasetError:
        return DatasetError(f"{self._out} was not removed: {cause}")

    def _is_own(self, folder: Location, path: str) -> bool:
        file = folder / path
        if is_link(file):
            return False
        with suppress(BadPart):
            return path == SUCCESS or (
                is_part(path) and read_footer(file).footer.spec == self._record
            )
        return False

    def _require_own(self, folder: Location, paths: list[str]) -> None:
        for path in paths:
            self._fence()
            if not self._is_own(folder, path) and path in list_paths(folder):  # or a rival took it
                raise self._refusal(f"{path} in it is damaged, or is not one of its files")

    def _hide(self) -> None:
        out, hidden = Path(self._out.path), Path(self._hidden.path)
        for _ in tries():
            hidden.parent.mkdir(exist_ok=True)
            try:
                out.rename(hidden)
            except FileNotFoundError:  # a rival took it, or removed the empty staging folder
                if out.exists():
                    continue
            with suppress(FileNotFoundError):
                folders.sync(out.parent)  # or a power cut could bring back part of it
            return
        raise contested(self._out)

    def _delete_objects(self) -> None:
        (self._out / SUCCESS).delete()
        self._on_gone()
        for path in list_paths(self._out):
            self._require_own(self._out, [path])  # nothing keeps a rival out meanwhile
            (self._out / path).delete()
        if not list_paths(self._out):
            with suppress(FileNotFoundError):  # Arrow leaves a marker for each folder it empties
                self._out.filesystem.delete_dir(self._out.key)
