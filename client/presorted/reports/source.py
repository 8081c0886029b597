"""This module opens the dataset that a report is about, and counts progress through its rows."""

from collections.abc import Callable
from typing import TypeAlias

from presorted.job_arguments import PathLike
from presorted.reports.absence import explaining_absence
from presorted_worker.dataset.progress import Progress
from presorted_worker.dataset.reader import Dataset
from presorted_worker.dataset.reading.index import Index
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError, quoted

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
