"""This module says what a place holds in place of a dataset: a job under way, or other datasets."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice

from presorted.reports.folders import datasets_below
from presorted_worker.dataset.parquet.layout import layout_of, staged_name
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import is_dataset
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError, PresortedError, StorageUnavailable
from presorted_worker.spec.units import plural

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
