"""The test of whether a file is presorted's own and unchanged, and the keeping of any other.

Whatever deletes or replaces a part or `_SUCCESS` asks `is_foreign` first. A footer proves nothing,
because PyArrow copies it into any file that it makes from ours. Only the seal or the checksum
does. An edit cannot be told from damage, so a damaged file is kept too.
"""

import itertools
import logging
import re
import stat
from pathlib import Path

from presorted_worker.dataset.parquet.footer import (
    BASIS_KEY,
    KEY,
    BadPart,
    MissingPart,
    open_part,
    read_footer,
)
from presorted_worker.dataset.parquet.layout import SUCCESS, is_part, is_staged_name
from presorted_worker.dataset.parquet.part_reader import Part
from presorted_worker.dataset.parquet.seals import DIGEST_KEY, DigestReader, is_sealed
from presorted_worker.dataset.progress import Progress
from presorted_worker.dataset.staging.base import Staging
from presorted_worker.dataset.storage import folders
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_folder
from presorted_worker.spec.job import Spec

_log = logging.getLogger("presorted")


def has_our_name(name: str) -> bool:
    return name == SUCCESS or is_part(name) or is_staged_name(name)


def is_foreign(file: Location, spec: Spec | None = None) -> bool:
    """Return whether something is there that presorted cannot prove to be its own and unchanged.

    With a `spec`, the parts of other jobs are foreign too.
    """
    if file.local:
        found = folders.status(file.path, follow_links=False)
        if found is None:
            return False
        if not stat.S_ISREG(found.st_mode):
            return True
    if not has_our_name(file.path.name):
        return file.is_file()
    try:
        return not _is_as_written(file, spec)
    except MissingPart:
        return False
    except BadPart:
        return _has_bytes(file)


def _has_bytes(file: Location) -> bool:
    try:
        with open_part(file) as source:
            return bool(source.size())
    except MissingPart:
        return False


def _is_as_written(file: Location, spec: Spec | None) -> bool:
    number = re.search("[0-9]+", file.path.name)
    if number is None:
        return not _has_bytes(file)  # it is `_SUCCESS`
    footer, metadata, headers = read_footer(file)
    if footer.part != int(number[0]) or (spec and not footer.is_of(spec)):
        return False
    if not set(metadata.metadata) <= {KEY.encode(), BASIS_KEY.encode(), DIGEST_KEY.encode()}:
        return False  # another writer added its own, whatever time or headers it gave the file
    if is_sealed(file, headers, str(footer.checksum)):
        return True
    with open_part(file) as source:
        matches = DigestReader(source).matches()
    if matches is not None:
        return matches
    # Release 1.0 wrote one column, and a checksum of its values only.
    Part(file, footer.to_spec(), footer.part).check(lambda _rank, _batch: None)
    return bool(metadata.num_columns == 1)


def keep_if_foreign(file: Location, staging: Staging) -> None:
    """Save a foreign file beside its dataset, so that the caller may take its place.

    A staged one goes beside the staging, under a hidden name, since its rows are not published.
    On a file system it is moved. In S3 it is copied, so that the dataset stays whole meanwhile.
    """
    if not is_foreign(file):
        return
    out = staging.out
    folder = out.parent
    name = f"{out.path.name}.{file.path.name}"
    if is_staged_name(file.path.name):
        folder = staging.outermost.parent
        name = f".{name}"
    suffixes = itertools.chain([""], (f".{count}" for count in itertools.count(2)))
    places = (folder / f"{name}{suffix}.foreign" for suffix in suffixes)
    aside = next(place for place in places if not is_foreign(place))
    try:
        if file.local:
            make_folder(folder, staging.root)
            Path(file.path).rename(aside.path)
        else:
            file.copy_to(aside)
    except FileNotFoundError:  # a rival took it
        return
    _log.warning("%s of %s was altered or damaged; it is kept as %s", file.path.name, out, aside)


def remove_ours(folder: Path, staging: Staging, progress: Progress) -> None:
    """Delete presorted's own files under a hidden folder, and the folders that this leaves empty.

    A foreign file under one of our names is kept aside. Any other stays where it is.
    """
    for name in Location(folder).names():
        path = folder / name
        progress(0)
        if has_our_name(name):
            keep_if_foreign(Location(path), staging)
            path.unlink(missing_ok=True)
        elif folders.is_draft(name):  # it was never finished, so it has no checksum
            path.unlink(missing_ok=True)
        elif not folders.is_link(path) and folders.is_folder(path):
            remove_ours(path, staging, progress)
        elif is_foreign(Location(path)):
            warn_of_leftover(Location(path))
    folders.remove_if_empty(folder)


def warn_of_leftover(file: Location) -> None:
    _log.warning("%s is left in the staging, because presorted did not write it", file)
