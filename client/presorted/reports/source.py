"""The dataset that a report is about: finding it, opening it, and counting through its rows.

Where there is none, the error says what the place holds: a job under way, or other datasets.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import TypeAlias

from presorted.job_arguments import PathLike
from presorted_worker.dataset.index import Index, has_own_parts
from presorted_worker.dataset.parquet.layout import layout_of, list_paths, staged_name
from presorted_worker.dataset.progress import Progress
from presorted_worker.dataset.reader import Dataset
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import is_dataset
from presorted_worker.dataset.storage.errors import keep_trying, storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import (
    InputError,
    PresortedError,
    StorageUnavailable,
    plural,
    quoted,
)

_MAX_DEPTH = 8
_MAX_OTHER_FOLDERS = 20_000  # So many that are no dataset are searched.
_LISTED = 20  # A message names so many datasets.
_LOOKS = 200  # So many folders are searched for a message, at two requests each in S3.

Source: TypeAlias = PathLike | Dataset
# It is called with (rows done, rows in all).
OnProgress: TypeAlias = Callable[[int, int], object] | None


def datasets_below(top: Location, most_others: int = _MAX_OTHER_FOLDERS) -> Iterator[str]:
    """Yield the path within `top` of each dataset, sound or not, the shallowest first.

    There is none if `top` is a dataset itself. Folders whose names begin with a point are left out.
    """
    waiting = deque([""])
    seen = {top}
    others = 0
    while waiting:
        name = waiting.popleft()
        holds_parts, inner = keep_trying(partial(_look, top / name))
        if holds_parts:
            if name:
                yield name
            continue
        others += 1
        if others > most_others:
            raise InputError(f"{top} holds over {most_others:,} other folders; name a smaller one")
        if name.count("/") + 1 >= _MAX_DEPTH:
            continue
        for folder in inner:
            if folder.startswith("."):
                continue
            path = f"{name}/{folder}".lstrip("/")
            # A link may lead to a folder that was met already, or round in a circle.
            target = top / path
            with suppress(InputError):
                target = Location.parse(str(target))
            if target not in seen:
                seen.add(target)
                waiting.append(path)


def _look(folder: Location) -> tuple[bool, list[str]]:
    """Return whether a folder is a dataset, and if it is not, the folders in it."""
    with storage_errors(f"read {folder}", InputError):
        try:
            if has_own_parts(list_paths(folder)):
                return True, []
            return False, folder.folders()
        except PermissionError:
            logging.getLogger("presorted").warning("%s may not be read, and is left out", folder)
        except NotADirectoryError:
            pass
    return False, []


def _describe_job(location: Location) -> str | None:
    """Say how far the job that is staged for this place has got, if there is one."""
    staging = Output(location).staging()
    spec = staging.spec()
    if spec is None:
        return None
    if cause := staging.failure():
        return f"its job failed, and would again ({cause}); {staging.leftover_advice()}"
    layout = layout_of(spec)
    names = set(staging.part_file(spec, 0).parent.names())
    if staging.is_being_committed(spec):
        built = list(range(layout.parts))
    else:  # Release 1.0 staged a part under its published name.
        paths = enumerate(map(layout.path, range(layout.parts)))
        built = [part for part, path in paths if staged_name(path) in names or path in names]
    rows = sum(map(layout.rows, built))
    return (
        f"its job has built {len(built):,} of {plural(layout.parts, 'part')} ({rows:,} of "
        f"{plural(layout.n, 'row')}, {100 * rows // max(layout.n, 1)}%); "
        "if it has stopped, the same job again resumes it"
    )


def _describe_datasets(top: Location) -> str | None:
    """Name the datasets within a folder, if there are any."""
    found: list[str] = []
    more = True
    with suppress(InputError):  # There are too many folders to search.
        for name in islice(datasets_below(top, _LOOKS), _LISTED + 1):
            found.append(name)
        more = len(found) > _LISTED
    if not found:
        return None
    found = sorted(found[:_LISTED])
    count = plural(len(found), "dataset")
    names = ", ".join(found)
    if more:
        count = f"at least {count}"
        names += ", ..."
    return (
        f"it holds {count}: {names}; name one of them, such as {top / found[0]}, "
        "or read them as one table with any Parquet reader"
    )


@contextmanager
def explaining_absence(location: Location) -> Iterator[None]:
    """Add what the place holds to the error, if there is no dataset to open. Its class stays."""
    try:
        yield
    except StorageUnavailable:
        raise
    except PresortedError as error:
        for describe in (_describe_job, _describe_datasets):
            found = None
            with suppress(OSError, PresortedError):
                if not is_dataset(location):
                    found = describe(location)
            if found:
                raise type(error)(f"{error}; {found}") from None
        raise


def locate(source: Source) -> Location:
    return Location.parse(source.path if isinstance(source, Dataset) else source)


def open_index(location: Location) -> Index:
    with explaining_absence(location):
        return Index(location)


def tally(progress: OnProgress, total: int) -> Progress:
    """Return a function that adds up the rows of one pass from 0, and tells `progress`."""
    if progress is None:
        return lambda _rows: None
    if not callable(progress):
        raise InputError(f"progress must be a function of (done, total), not {quoted(progress)}")
    done = 0

    def add(rows: int) -> None:
        nonlocal done
        done += rows
        progress(done, total)

    add(0)
    return add
