"""This module says what a place holds in place of a dataset: a job under way, or other datasets."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from presorted_worker.dataset.parquet.layout import layout_of, staged_name
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import is_dataset
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import PresortedError, StorageUnavailable
from presorted_worker.spec.units import plural

_NAMED = 20  # a message names this many datasets
_LOOKS = 200  # this many folders are searched, at two requests each in S3
_DEPTH = 3


def _progress(location: Location) -> str | None:
    staging = Output(location).staging()
    if (spec := staging.spec()) is None:
        return None
    layout, names = layout_of(spec), set(staging.part_file(spec, 0).parent.names())
    if staging.is_being_committed(spec):
        built = list(range(layout.parts))
    else:  # release 1.0 staged a part under its published name
        paths = enumerate(map(layout.path, range(layout.parts)))
        built = [part for part, path in paths if staged_name(path) in names or path in names]
    rows = sum(map(layout.rows, built))
    return (
        f"its job has built {len(built):,} of {plural(layout.parts, 'part')} ({rows:,} of "
        f"{plural(layout.n, 'row')}, {100 * rows // max(layout.n, 1)}%); "
        "if it has stopped, the same job again resumes it"
    )


def _datasets_below(top: Location) -> str | None:
    found, waiting = list[str](), deque([top])
    for _ in range(_LOOKS):
        if not waiting or len(found) == _NAMED:
            break
        folder = waiting.popleft()
        inner = folder.path.relative_to(top.path)
        with suppress(OSError):  # one that we may not read does not hide the others
            if is_dataset(folder):
                found.append(str(inner))
            elif len(inner.parts) < _DEPTH:
                waiting += (folder / name for name in folder.folders() if not name.startswith("."))
    if not found:
        return None
    count = ("at least " if waiting else "") + plural(len(found), "dataset")
    return f"it holds {count}: {', '.join(sorted(found))}{', ...' if waiting else ''}"


@contextmanager
def explaining_absence(location: Location) -> Iterator[None]:
    """If there is no dataset to open, add to the error what there is. Its class stays."""
    try:
        yield
    except StorageUnavailable:
        raise
    except PresortedError as error:
        for describe in (_progress, _datasets_below):
            found = None
            with suppress(OSError, PresortedError):
                found = None if is_dataset(location) else describe(location)
            if found:
                raise type(error)(f"{error}; {found}") from None
        raise
