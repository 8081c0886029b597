"""Finds the files that a path names, and unpacks those that are compressed or are workbooks."""

import glob
import logging
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from presorted.inputs.text import first_bytes, shown
from presorted.inputs.workbook import sheet_lines
from presorted_worker.spec.errors import InputError

MAX_FILES = 100_000

_log = logging.getLogger("presorted")
_CODECS = {rb"\x1f\x8b": "gzip", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd"}
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save the sheet as CSV or .xlsx",
    rb"\xfd7zXZ\0|BZh[1-9]1AY&SY": "compressed, but not with gzip or zstd; unpack it first",
}
_WILDCARD = re.compile(r"[*?[]")

Partition = dict[str, str | None]  # from the folders called NAME=VALUE above a file


class PlainFile(NamedTuple):
    path: Path
    delimiter: str | None = None  # known for the sheet of a workbook


def no_room(error: OSError) -> InputError:
    return InputError(f"cannot keep its values in a temporary file: {error.strerror}; set TMPDIR")


def _hidden(name: str) -> bool:
    return name.startswith((".", "_", "~$"))  # staging, markers, checksums and Excel's locks


def _raise(error: OSError) -> None:
    raise error


def _files_in(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for folder, folders, names in os.walk(path, onerror=_raise):
        if "_delta_log" in folders or any(name.endswith(".metadata.json") for name in names):
            raise InputError("a Delta or Iceberg table keeps deleted rows in its files; export it")
        folders[:] = [name for name in folders if not _hidden(name)]
        yield from (Path(folder, name) for name in names if not _hidden(name))
        for link in (Path(folder, name) for name in folders if Path(folder, name).is_symlink()):
            raise InputError(f"it holds a link to a folder, {link.name!r}; name that in a pattern")


def find_files(folder: Path, name: Path) -> list[tuple[Path, Partition]]:
    """The file, or the files in the folder, or those that match the pattern, sorted by name."""
    path = folder / name
    is_pattern = _WILDCARD.search(str(name)) and "\0" not in str(path) and not path.exists()
    if not is_pattern and not path.is_dir():
        return [(path, {})]
    top, matches = path, iter([path])
    if is_pattern:
        fixed = list(takewhile(lambda part: not _WILDCARD.search(part), name.parts))
        top, pattern = folder.joinpath(*fixed), "/".join(name.parts[len(fixed) :])
        found = map(Path, glob.iglob(pattern, root_dir=top, recursive=True))  # noqa: PTH207
        matches = (top / each for each in found if not any(map(_hidden, each.parts)))
    files: set[Path] = set()
    for match in matches:
        files.update(islice(_files_in(match), MAX_FILES + 1))
        if len(files) > MAX_FILES:
            raise InputError(f"it names more than {MAX_FILES:,} files")
    filled = sorted(file for file in files if file.stat().st_size)  # Spark writes empty parts
    if not filled:
        raise InputError("it names no file with data; names that start with . or _ are skipped")
    return [(file, _partition(file.parent.relative_to(top))) for file in filled]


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
            if (size := size + len(piece)) > limit:
                raise InputError(f"it unpacks to more than {limit // 10**6:,} MB")
            file.write(piece)
        file.flush()
    except OSError as error:
        raise no_room(error) from None
    return Path(file.name)


@contextmanager
def unpacked(path: Path, limit: int, sheet: str | None) -> Iterator[PlainFile]:
    """The file itself, or a temporary one of at most `limit` bytes. Its content tells its kind."""
    name = shown(path)
    with ExitStack() as stack:
        start = first_bytes(path)
        for codec in (codec for magic, codec in _CODECS.items() if re.match(magic, start)):
            from presorted.inputs.arrow_columns import decompress

            path = _temporary(decompress(path, codec), Path(path.stem).suffix[:20], limit, stack)
        start = first_bytes(path)
        for kind in (kind for magic, kind in _UNREAD.items() if re.match(magic, start)):
            raise InputError(f"it is {kind}")
        if start.startswith(b"PK\x03\x04"):
            notes: list[str] = []
            lines = _temporary(sheet_lines(path, sheet, notes), "", limit, stack)
            for note in notes:  # at once, since it may explain an error that follows
                _log.warning("%s: %s", name, note)
            yield PlainFile(lines, "\t")
        elif sheet is not None:
            raise InputError("it is no workbook, so it has no sheet")
        else:
            yield PlainFile(path)
