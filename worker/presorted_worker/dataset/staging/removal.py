"""The removal of a published dataset, which takes it whole or leaves it whole.

On a file system the dataset leaves by one rename, to a hidden folder among the stagings, and is
emptied there. In an object store `_SUCCESS` goes first. A note among the stagings says meanwhile
what is being removed. So any worker can finish the removal wherever it stopped, even if its
schedule is gone, and several may do so at once.
"""

import hashlib
import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from presorted_worker.dataset.parquet.layout import SUCCESS, layout_of, list_paths
from presorted_worker.dataset.parquet.stored_layout import own_part
from presorted_worker.dataset.staging.base import SHARED_FOLDER, Fence, contested, tries
from presorted_worker.dataset.staging.may_delete import is_foreign, remove_ours
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage import folders
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_folder, resolve
from presorted_worker.spec.codec import decode_spec, encode_spec, fingerprint
from presorted_worker.spec.errors import DatasetError, InputError
from presorted_worker.spec.job import Spec

_LEAVING = re.compile(r"\.removed\.(-?[0-9]{1,11})\.[0-9a-f]{16}")
_NOTE = ".json"  # a note has the name of its hidden folder, and this suffix


def is_link(location: Location) -> bool:
    """Return whether the path is a symbolic link, or leads through one at any depth."""
    return location.local and any(map(folders.is_link, (location.path, *location.path.parents)))


def remove_if_empty(folder: Location) -> None:
    """Remove an empty local folder. In S3, Arrow would remove all that is under the prefix."""
    with suppress(OSError):
        if folder.local and not is_link(folder):
            Path(folder.path).rmdir()


def _traces(near: Output) -> dict[Location, int]:
    """Map each removal's hidden folder to its number, in the root and on this output's mount."""
    places = {near.proper_staging().folder.parent}
    if near.root:
        places.add(near.root / SHARED_FOLDER)
    return {
        place / match[0]: int(match[1])
        for place in places
        for name in place.names()
        if (match := _LEAVING.fullmatch(name.removesuffix(_NOTE)))
    }


def unfinished(near: Output) -> set[int]:
    """Return the numbers of the removals that stopped half way, and left a trace."""
    return set(_traces(near).values())


def _paths_in(folder: Location) -> list[str]:
    if folder.local:
        return list_paths(folder)
    return sorted(str(file.path.relative_to(folder.path)) for file in folder.files())


def _note_of(hidden: Location) -> Location:
    return hidden.parent / f"{hidden.path.name}{_NOTE}"


def finish_abandoned(near: Output, idle_seconds: float, fence: Fence) -> list[str]:
    """Finish every removal that began at least this long ago, and return what went wrong."""
    faults: list[str] = []
    latest = time.time() - idle_seconds

    @contextmanager
    def trying(doing: str) -> Iterator[None]:
        try:
            with storage_errors(doing):
                yield
        except (DatasetError, InputError) as error:
            faults.append(str(error))

    if near.root:
        with trying(f"look for unfinished removals in {near.root}"):
            for hidden, number in _traces(near).items():
                with trying(f"finish the removal in {hidden}"):
                    _finish_by_note(hidden, number, near.root, latest, fence)
    return faults


class NotedRemoval(NamedTuple):
    """A removal as its note gives it."""

    out: str  # its dataset's name under the root
    began: float
    removal: "Removal"


def _read_note(hidden: Location, number: int, root: Location, fence: Fence) -> NotedRemoval | None:
    try:
        note = json.loads(_note_of(hidden).read() or b"")
        spec = decode_spec(note["spec"], note["format"])
        began = float(note["began"])
        output = Output(resolve(root, note["out"]), root)
    except (ValueError, KeyError, TypeError):  # release 1.1 wrote no note
        return None
    removal = Removal(output, spec, number=number, fence=fence, on_gone=lambda: None)
    removal.hidden = hidden  # the root may have had another path when it was named
    return NotedRemoval(note["out"], began, removal)


def noted(near: Output, root: Location, fence: Fence) -> list[NotedRemoval]:
    """Return the unfinished removals that have a note."""
    notes = (_read_note(hidden, number, root, fence) for hidden, number in _traces(near).items())
    return [note for note in notes if note]


def _finish_by_note(
    hidden: Location, number: int, root: Location, latest: float, fence: Fence
) -> None:
    if note := _read_note(hidden, number, root, fence):
        if note.began <= latest:
            note.removal.finish()
        return
    found = folders.status(hidden.path) if hidden.local else None
    if found and found.st_ctime <= latest:
        raise DatasetError(
            f"{hidden} is left from a removal that stopped; save what you need, and delete it"
        )


class Removal:
    """The removal of the dataset of `spec` at `output`. `unfinished` lists its `number`.

    `on_gone` is called, perhaps more than once, when no reader can take it for a dataset any more.
    """

    def __init__(
        self, output: Output, spec: Spec, *, number: int, fence: Fence, on_gone: Callable[[], None]
    ) -> None:
        self._output = output
        self._out = output.location
        self._spec = spec
        self._fence = fence
        self._on_gone = on_gone
        mark = hashlib.sha256(f"{self._out} {fingerprint(spec)}".encode()).hexdigest()[:16]
        self._staging = output.proper_staging()
        self.hidden = self._staging.folder.parent / f".removed.{number}.{mark}"

    def start(self) -> None:
        """Raise `DatasetError` and leave the dataset whole, unless all of it is ours to delete."""
        self._require_removable(self._out)
        if self._output.staging().in_use:
            raise self._refusal("an unfinished job is staged for it")
        self._fence()
        if self._out.local:
            self._hide()
        else:
            self._write_note()
            (self._out / SUCCESS).delete()
        self._delete()

    def finish(self) -> bool:
        """Take up this removal where it stopped. Return whether it was begun, and has now ended."""
        has_folder = self._out.local and folders.exists(self.hidden.path)
        if not (has_folder or _note_of(self.hidden).is_file()):
            return False
        self._delete()
        return not (self._out / SUCCESS).is_file()

    def _delete(self) -> None:
        if self._out.local:
            self._empty_hidden_folder()
        # A commit writes `_SUCCESS` before it leaves its staging, so in this order one shows.
        elif not (self._output.staging().in_use or (self._out / SUCCESS).is_file()):
            self._delete_objects()
        self._drop_note()

    def _refusal(self, cause: str) -> DatasetError:
        return DatasetError(f"{self._out} was not removed: {cause}")

    def _require_own(self, folder: Location, path: str) -> None:
        self._fence()
        file = folder / path
        # Under other zone rules, the run may have had parts that it would not get now.
        has_place = path in layout_of(self._spec).paths or own_part(folder, path, self._spec)
        if is_foreign(file, self._spec) or (not has_place and file.is_file()):
            raise self._refusal(f"{path} in it is altered or damaged, or is not one of its files")

    def _require_removable(self, folder: Location) -> None:
        if is_link(folder) or is_link(self.hidden):
            raise self._refusal("a symbolic link is in the way")
        paths = _paths_in(folder)
        for path in paths:
            self._require_own(folder, path)
        if folder.local:
            top = Path(folder.path)
            for each in (top, *folders.subfolders(top), *(top / path for path in paths)):
                if folders.is_read_only(each) or folders.resists_deletion(each):
                    name = f"{each.relative_to(top)} in it" if each != top else "its folder"
                    raise self._refusal(f"{name} is write-protected")

    def _write_note(self) -> None:
        if root := self._output.root:
            note = {
                "format": self._spec.format,
                "spec": encode_spec(self._spec),
                "out": str(self._out.path.relative_to(root.path)),
                "began": time.time(),
            }
            _note_of(self.hidden).write(json.dumps(note).encode())

    def _drop_note(self) -> None:
        _note_of(self.hidden).delete()
        self._staging.remove_shared_folder()

    def _hide(self) -> None:
        out = Path(self._out.path)
        hidden = Path(self.hidden.path)
        for _ in tries():
            try:
                self._staging.make_parent()
                self._write_note()
                out.rename(hidden)
            except FileNotFoundError:  # a rival took it, or removed the empty staging folder
                if folders.exists(out):
                    continue
            except OSError:
                if not folders.exists(hidden):
                    self._drop_note()
                raise
            with suppress(FileNotFoundError):
                folders.sync(out.parent)  # or a power cut could bring back part of it
            return
        raise contested(self._out)

    def _empty_hidden_folder(self) -> None:
        hidden = Path(self.hidden.path)
        if is_link(self.hidden) or not folders.is_folder(hidden):
            return
        try:  # a file or a whole dataset may have arrived just before the rename
            self._require_removable(self.hidden)
        except DatasetError:
            if (self.hidden / SUCCESS).is_file():  # nothing is deleted yet
                make_folder(self._out.parent, self._output.root)
                hidden.rename(self._out.path)
                self._drop_note()
                raise
        self._on_gone()
        (self.hidden / SUCCESS).delete()
        remove_ours(hidden, self._staging, lambda _rows: self._fence())

    def _delete_objects(self) -> None:
        self._on_gone()
        for path in _paths_in(self._out):
            self._require_own(self._out, path)  # nothing keeps a rival out meanwhile
            (self._out / path).delete()
        if not _paths_in(self._out):
            self._out.delete_prefix()  # Arrow leaves a marker for each folder that it empties
