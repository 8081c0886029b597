"""The files that a path names, with compressed files and workbooks made ready to read."""

import glob
import logging
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

from presorted.inputs.files import workbook
from presorted.inputs.files.text import (
    PIECE_BYTES,
    PlainFile,
    check_unpacked_size,
    codec_of,
    first_bytes,
    open_unpacked,
    shown,
    too_large,
)
from presorted_worker.dataset.storage.folders import exists, is_folder, is_link
from presorted_worker.spec.errors import InputError

MAX_FILES = 100_000

_log = logging.getLogger("presorted")
_REFUSED_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save the sheet as CSV or .xlsx",
    rb"\xfd7zXZ\0|BZh[1-9]1AY&SY": "compressed, but not with gzip or zstd; unpack it first",
}
_WILDCARD = re.compile(r"[*?[]")

# The folders called NAME=VALUE above a file give it these columns.
Partition = dict[str, str | None]


def no_room(error: OSError) -> InputError:
    return InputError(f"cannot keep its values in a temporary file: {error.strerror}; set TMPDIR")


def _is_hidden(name: str) -> bool:
    # Such names belong to staging, markers, checksums and Excel's locks.
    return name.startswith((".", "_", "~$"))


def _raise(error: OSError) -> None:
    raise error


def _files_in(path: str) -> Iterator[str]:
    """Yield the file, or the files below the folder. A `Path` for each would take far longer."""
    if not is_folder(Path(path)):
        yield path
        return
    for folder, folders, names in os.walk(path, onerror=_raise):
        if "_delta_log" in folders or any(name.endswith(".metadata.json") for name in names):
            raise InputError("a Delta or Iceberg table keeps deleted rows in its files; export it")
        folders[:] = [name for name in folders if not _is_hidden(name)]
        yield from (f"{folder}/{name}" for name in names if not _is_hidden(name))
        for name in folders:
            if is_link(Path(folder, name)):
                raise InputError(f"it holds a link to a folder, {name!r}; name that in a pattern")


def _matches(top: Path, pattern: str) -> Iterator[str]:
    for match in glob.iglob(pattern, root_dir=top, recursive=True):  # noqa: PTH207
        if not any(map(_is_hidden, match.split("/"))):
            yield f"{top}/{match}".rstrip("/")


def find_files(folder: Path, name: Path) -> list[tuple[Path, Partition]]:
    """Return the file, the files in the folder, or those that match the pattern, sorted by name."""
    path = folder / name
    if "\0" in str(path):
        return [(path, {})]  # it is refused when it is read
    if _WILDCARD.search(str(name)) and not exists(path):
        fixed = list(takewhile(lambda part: not _WILDCARD.search(part), name.parts))
        top = folder.joinpath(*fixed)
        matches = _matches(top, "/".join(name.parts[len(fixed) :]))
    elif is_folder(path):
        top = path
        matches = iter([str(path)])
    else:
        return [(path, {})]
    names: set[str] = set()
    for match in matches:
        for file_name in _files_in(match):
            names.add(file_name)
            if len(names) > MAX_FILES:
                raise InputError(f"it names more than {MAX_FILES:,} files")
    # Spark writes empty parts.
    files = sorted(file for file in map(Path, names) if file.stat().st_size)
    if not files:
        raise InputError("it names no file with data; names that start with . or _ are skipped")
    return [(file, _partition(file.parent.relative_to(top))) for file in files]


def _partition(folders: Path) -> Partition:
    pairs = (part.split("=", 1) for part in folders.parts if "=" in part)
    return {
        key: None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text) for key, text in pairs
    }


def _temporary(pieces: Iterable[bytes], suffix: str, limit: int, stack: ExitStack) -> Path:
    try:
        file = stack.enter_context(tempfile.NamedTemporaryFile(suffix=suffix))  # noqa: SIM115
        size = 0
        for piece in pieces:
            size += len(piece)
            if size > limit:
                raise too_large(limit)
            file.write(piece)
        file.flush()
    except OSError as error:
        raise no_room(error) from None
    return Path(file.name)


def _pieces(file: PlainFile) -> Iterator[bytes]:
    with open_unpacked(file.path, file.codec) as stream:
        while piece := stream.read(PIECE_BYTES):
            yield piece


def is_parquet(file: PlainFile) -> bool:
    start = first_bytes(file)
    return (start.startswith(b"PAR1") and b"\0" in start) or file.suffix == ".parquet"


@contextmanager
def unpacked(
    path: Path,
    limit: int,
    sheet: str | None = None,
    max_jobs: int | None = None,
    *,
    verbatim: bool = False,
) -> Iterator[PlainFile]:
    """Give the file in a form that its reader takes, if it unpacks to at most `limit` bytes.

    Its content tells its kind. The other arguments apply to a workbook, which becomes text.
    """
    file = PlainFile(path, codec_of(first_bytes(PlainFile(path))))
    start = first_bytes(file)
    is_workbook = start.startswith(b"PK\x03\x04")
    for magic, kind in _REFUSED_KINDS.items():
        if re.match(magic, start):
            raise InputError(f"it is {kind}")
    if sheet is not None and not is_workbook:
        raise InputError("it is no workbook, so it has no sheet")
    with ExitStack() as stack:
        if file.codec:
            most = min(limit, workbook.MAX_BYTES) if is_workbook else limit
            check_unpacked_size(path, file.codec, most)
            if is_workbook or is_parquet(file):  # Their readers need a file in which they can seek.
                file = PlainFile(_temporary(_pieces(file), file.suffix[:20], limit, stack))
        if is_workbook:
            notes: list[str] = []
            lines = workbook.sheet_lines(file.path, sheet, notes, max_jobs, verbatim=verbatim)
            file = PlainFile(_temporary(lines, "", limit, stack), delimiter="\t")
            # A note is logged at once, since it may explain an error that follows.
            for note in notes:
                _log.warning("%s: %s", shown(path), note)
        yield file
