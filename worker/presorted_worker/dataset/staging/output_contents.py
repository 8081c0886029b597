"""What an output holds, and whether a job's parts may be called finished."""

from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from presorted_worker.dataset.parquet.footer import BadPart, ForeignPart, open_part, read_footer
from presorted_worker.dataset.parquet.layout import (
    SUCCESS,
    is_part,
    is_partition,
    layout_of,
    list_paths,
    names_every_part,
)
from presorted_worker.dataset.parquet.part_reader import Part, in_order
from presorted_worker.dataset.parquet.regeneration import is_outdated
from presorted_worker.dataset.parquet.seals import has_seal
from presorted_worker.dataset.parquet.stored_layout import survey
from presorted_worker.dataset.progress import Progress, for_each, no_progress
from presorted_worker.dataset.staging.may_delete import is_foreign
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import DatasetError, InputError, quoted
from presorted_worker.spec.job import Spec

_NAMED = 5  # a message names this many foreign files


@dataclass(frozen=True)
class Contents:
    """The dataset in an output, as far as there is one."""

    spec: Spec | None = None
    complete: bool = False  # every file that its footers tell of is there, by name
    unreadable: bool = False  # it was a dataset, but no footer is left to say of what
    strays: tuple[str, ...] = ()  # presorted wrote these parts, but the dataset has no such paths


def _foreign_files(location: Location, paths: list[str], in_dataset: bool) -> InputError:
    remedy = "choose an empty or new folder"
    if in_dataset:
        named = ", ".join(str(location / path) for path in paths[:_NAMED])
        more = f" and {len(paths) - _NAMED:,} more" if len(paths) > _NAMED else ""
        remedy = f"remove {named}{more}"
    return InputError(
        f"{location} holds files that presorted did not write, such as {quoted(paths[0])}; {remedy}"
    )


def _first_job(location: Location, parts: list[str]) -> tuple[Spec | None, int]:
    """Return the spec and the count of parts in the first footer that can be read."""
    for path in parts:
        with suppress(BadPart):
            footer = read_footer(location / path).footer
            return footer.to_spec(), footer.parts
    return None, 0


def first_spec(location: Location, parts: list[str]) -> Spec | None:
    return _first_job(location, parts)[0]


def _bears_seal(file: Location) -> bool:
    """Return whether an object has any seal. That costs one request, where a footer costs two."""
    with open_part(file) as source:
        return has_seal(source.metadata())


def _written_by_others(
    location: Location, parts: list[str], progress: Progress, *, trust_seals: bool
) -> list[str]:
    found = []

    def look(index: int, report: Progress) -> None:
        try:
            if not (trust_seals and _bears_seal(location / parts[index])):
                read_footer(location / parts[index])
        except BadPart as fault:
            if isinstance(fault, ForeignPart):
                found.append(parts[index])
        report(0)

    for_each(range(len(parts)), look, location.requests_at_once, progress)
    return sorted(found)


def inspect(
    location: Location, *, every_part: bool = False, progress: Progress = no_progress
) -> Contents:
    """Return what the folder holds, or refuse it if another program wrote any of that.

    A file at the path of one of the dataset's parts is taken for that part, unless `every_part`
    asks for a look at its footer. An altered part passes even then: whatever replaces it keeps it.
    """
    if location.is_file():
        raise InputError(f"{location} is a file, not a folder")
    paths = list_paths(location)
    parts = list(filter(is_part, paths))
    spec, count = _first_job(location, parts)
    ours = {SUCCESS, *parts} if parts and (spec or SUCCESS in paths) else set()
    foreign = [path for path in paths if path not in ours]
    if parts and not foreign and (every_part or not spec):
        trust = bool(spec) and not location.local
        foreign = _written_by_others(location, parts, progress, trust_seals=trust)
    expected: Set[str] = ours
    if spec and not names_every_part(parts, count):
        expected = survey(location, spec, progress).paths
    strays = tuple(path for path in parts if path not in expected)
    if not foreign:  # a stray may be left from a commit that stopped half way
        foreign = [path for path in strays if is_foreign(location / path)]
    if (foreign or not spec) and paths and list_paths(location) != paths:  # a commit changed it
        return inspect(location, every_part=every_part, progress=progress)
    if foreign:
        in_dataset = spec is not None and not any(p.endswith(f"/{SUCCESS}") for p in paths)
        raise _foreign_files(location, foreign, in_dataset)
    return Contents(
        spec,
        complete=bool(spec) and set(paths) == expected,
        unreadable=bool(parts) and not spec,
        strays=strays,
    )


def is_dataset(folder: Location) -> bool:
    return (folder / SUCCESS).is_file() and any(
        is_part(name) or is_partition(name) for name in folder.names()
    )


def is_published(location: Location, spec: Spec) -> bool:
    """Return whether all of this job's files are in the output, whatever was put beside them."""
    with storage_errors(f"read {location}"), suppress(BadPart):
        paths = list_paths(location)
        first = next(filter(is_part, paths), None)
        if first and SUCCESS in paths:
            footer = read_footer(location / first).footer
            return footer.is_of(spec) and names_every_part(paths, footer.parts)
    return False


def unsound_parts(spec: Spec, file_of: Callable[[int], Location], progress: Progress) -> list[int]:
    """Return the parts that are bad or outdated.

    It checks each footer and seam, and all of any part that is unsealed or has another basis.
    """
    parts = range(layout_of(spec).parts)
    ends: dict[int, tuple[Any, Any]] = {}

    def check(number: int, report: Progress) -> None:
        report(0)
        with suppress(BadPart):
            part = Part(file_of(number), spec, number)
            if is_outdated(part, spec, report):
                return
            if not part.sealed:
                part.check(lambda _rank, _batch: report(0))
            ends[number] = part.ends() if layout_of(spec).n else (None, None)

    for_each(parts, check, min(len(parts), file_of(0).requests_at_once), progress)
    for before, after in pairwise(sorted(ends)):
        if not in_order(spec, ends[before][1], ends[after][0]):
            raise DatasetError(
                f"{layout_of(spec).path(after)} is out of order with the part before it; give all "
                "workers one platform and SciPy version, then cancel and submit again"
            )
    return [number for number in parts if number not in ends]
