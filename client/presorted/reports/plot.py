"""The report that writes a picture of a dataset."""

import logging
import os
from pathlib import Path

from presorted.job_arguments import PathLike
from presorted.reports.source import Source, locate, open_index
from presorted_worker.checking.slice_law import why_another_law
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.folders import is_folder
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError, quoted

__all__ = ["plot"]

_PROBES = 16  # So many keys show whether the law has changed by enough to be seen.


def _target(out: PathLike, dataset: Location) -> tuple[Path, str]:
    """Return the file to write, and its kind."""
    name = os.fspath(out) if isinstance(out, os.PathLike) else out
    if not isinstance(name, str) or "://" in name or not name.lower().endswith((".png", ".svg")):
        raise InputError(f"out must be a local .png or .svg file, not {quoted(name)}")
    file = Path(Location.parse(name).path)
    if dataset.local and file.is_relative_to(dataset.path):
        raise InputError(f"{file} is inside the dataset, whose folder may hold nothing else")
    if not is_folder(file.parent):
        raise InputError(f"cannot write {file}: there is no folder {file.parent}")
    return file, name[-3:].lower()


def plot(path: Source, *, out: PathLike) -> Path:
    """Draw the key's histogram and Q-Q plot, and the first 24 other columns. Return the path.

    It needs the extra `plot`. It reads a row group for each bar of the key, and a few more.

    Args:
        path: A `Dataset`, its folder, or s3://bucket/prefix.
        out: The .png or .svg file to write.
    """
    location = locate(path)
    with storage_errors(f"write {quoted(out)}", InputError):
        file, kind = _target(out, location)
    index = open_index(location)
    try:
        from presorted.reports.figure import render
    except ModuleNotFoundError as error:
        if str(error.name).partition(".")[0] != "matplotlib":
            raise
        raise InputError(
            "plotting needs Matplotlib, from the extra `plot`: pip install matplotlib"
        ) from None
    probes = range(0, index.n, index.n // _PROBES + 1)
    if cause := why_another_law(index, [(rank, rank + 1) for rank in probes]):
        logging.getLogger("presorted").warning(
            "%s is drawn against another law than its keys came from, since %s", location, cause
        )
    picture = render(index, kind)
    with storage_errors(f"write {file}", InputError):
        file.write_bytes(picture)
    return file
