"""MERGED

MERGED FROM:

This module finds the datasets in a folder.

This module says what a place holds in place of a dataset: a job under way, or other datasets.

This module opens the dataset that a report is about, and counts progress through its rows.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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

MAX_DEPTH = 8
MAX_OTHER_FOLDERS = 20_000  # So many that are no dataset are searched.


def datasets_below(top: Location, most_others: int = MAX_OTHER_FOLDERS) -> Iterator[str]:
    """Yield the path within `top` of each dataset, sound or not, the shallowest first.

    There is none if `top` is a dataset itself. Folders whose names begin with a point are left out.
    """
    waiting, seen, others = deque([""]), {top}, 0
    while waiting:
        name = waiting.popleft()
        holds_parts, inner = keep_trying(lambda: _look(top / name))  # noqa: B023
        if holds_parts:
            yield from filter(None, [name])
        elif (others := others + 1) > most_others:
            raise InputError(f"{top} holds over {most_others:,} other folders; name a smaller one")
        elif name.count("/") + 1 < MAX_DEPTH:
            for path in (f"{name}/{each}".lstrip("/") for each in inner if each[0] != "."):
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
            return (True, []) if has_own_parts(list_paths(folder)) else (False, folder.folders())
        except PermissionError:
            logging.getLogger("presorted").warning("%s may not be read, and is left out", folder)
        except NotADirectoryError:
            pass
    return False, []


_NAMED = 20  # a message names this many datasets
_LOOKS = 200  # this many folders are searched, at two requests each in S3


def _progress(location: Location) -> str | None:
    staging = Output(location).staging()
    if (spec := staging.spec()) is None:
        return None
    if cause := staging.failure():
        return f"its job failed, and would again ({cause}); {staging.leftover_advice()}"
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
    found, more = list[str](), True
    with suppress(InputError):  # There are too many folders to search.
        for name in islice(datasets_below(top, _LOOKS), _NAMED + 1):
            found.append(name)
        more = len(found) > _NAMED
    if not (found := sorted(found[:_NAMED])):
        return None
    count = ("at least " if more else "") + plural(len(found), "dataset")
    names = ", ".join([*found, "..."] if more else found)
    return (
        f"it holds {count}: {names}; name one of them, such as {top / found[0]}, "
        "or read them as one table with any Parquet reader"
    )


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


Source: TypeAlias = PathLike | Dataset
# It is called with (rows done, rows in all).
OnProgress: TypeAlias = Callable[[int, int], object] | None


def locate(source: Source) -> Location:
    return Location.parse(source.path if isinstance(source, Dataset) else source)


def open_index(location: Location) -> Index:
    with explaining_absence(location):
        return Index(location)


def tally(progress: OnProgress, total: int) -> Progress:
    """Add up the rows that one pass reports, starting from 0."""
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
