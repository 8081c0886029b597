"""The report that writes a picture of a dataset."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

from presorted.job_arguments import PathLike
from presorted.reports.source import Source, locate, open_index
from presorted_worker.checking.slice_law import why_another_law
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.folders import is_folder
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.columns import Column
from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.job import Spec

__all__ = ["plot"]

_PROBES = 16  # So many keys show whether the law has changed by enough to be seen.
_USUAL_PANELS = 24
_MAX_PANELS = 120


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


def _hidden(spec: Spec, name: str) -> InputError:
    """Return the error for a hidden column, with the first written one that follows from it."""
    sources = {name}
    advice = "presorted info lists those that they do"
    for column in spec.with_columns:
        steps = spec.terms[column.name].walk()
        if any(step.kernel == "column" and step.value in sources for step in steps):
            if not column.is_hidden:
                advice = f"did you mean {quoted(column.name)}, which follows from it?"
                break
            sources.add(column.name)
    return InputError(f"the column {quoted(name)} is hidden, so the files do not hold it; {advice}")


def _chosen(spec: Spec, columns: str | Iterable[str] | None) -> list[Column]:
    """Return the columns to draw beside the key, which is always drawn."""
    if columns is None:
        return spec.written_columns[:_USUAL_PANELS]
    texts = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else columns
    written = {column.name: column for column in spec.written_columns}
    known = {spec.column, *spec.terms}
    chosen = {}
    for text in texts:
        if not isinstance(text, str):
            raise InputError(f"columns must be a list of names, not {quoted(columns)}")
        for piece in [text] if text in known else text.split(","):
            name = piece if piece in known else piece.strip()
            if name in written:
                chosen[name] = written[name]
            elif name in spec.terms:
                raise _hidden(spec, name)
            elif name != spec.column:
                raise unknown("column", name, [spec.column, *written], "presorted info lists them")
    if len(chosen) > _MAX_PANELS:
        raise InputError(f"a picture has at most {_MAX_PANELS} columns, not {len(chosen)}")
    return list(chosen.values())


def plot(path: Source, *, out: PathLike, columns: str | Iterable[str] | None = None) -> Path:
    """Draw the key's histogram and Q-Q plot, and a panel for each other column. Return the path.

    It needs the extra `plot`. It reads a row group for each bar of the key, and a few dozen more.

    Args:
        path: A `Dataset`, its folder, or s3://bucket/prefix.
        out: The .png or .svg file to write.
        columns: The columns to draw beside the key, in order. By default, the first 24. A text
            that is no column's name is split at its commas.
    """
    location = locate(path)
    with storage_errors(f"write {quoted(out)}", InputError):
        file, kind = _target(out, location)
    index = open_index(location)
    chosen = _chosen(index.spec, columns)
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
    picture = render(index, chosen, kind)
    with storage_errors(f"write {file}", InputError):
        file.write_bytes(picture)
    return file
