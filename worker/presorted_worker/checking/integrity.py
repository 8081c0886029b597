"""The check of every row of a published dataset, and the repair of the parts that are bad."""

import math
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import to_numpy
from presorted_worker.dataset.arrow.rows import Rows, keys_of
from presorted_worker.dataset.index import find_parts
from presorted_worker.dataset.parquet.footer import BadPart, Footer, read_footer
from presorted_worker.dataset.parquet.layout import SUCCESS, part_number
from presorted_worker.dataset.parquet.part_reader import Observer, Part, in_order
from presorted_worker.dataset.parquet.regeneration import (
    REBUILD,
    Outdated,
    differences,
    find_outdated,
)
from presorted_worker.dataset.parquet.stored_layout import StoredLayout, survey
from presorted_worker.dataset.progress import Progress, RowCounter, for_each, no_progress
from presorted_worker.dataset.staging.may_delete import keep_if_foreign
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.errors import keep_trying, storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.columns import sorted_column
from presorted_worker.spec.errors import DatasetError, quoted
from presorted_worker.spec.job import Spec

_VOTERS = 99  # So many footers decide which job a folder holds.


@dataclass(frozen=True)
class Fault:
    """Something that is wrong with a dataset.

    Attributes:
        file: The file's name within the dataset's folder.
        reason: What is wrong with it.
    """

    file: str
    reason: str


def _footer(file: Location) -> Footer:
    with storage_errors(f"read {file}"):
        return read_footer(file).footer


def claimed_specs(location: Location) -> tuple[list[Spec], list[Fault]]:
    """Return the spec in most footers, so that a stray part is blamed and not the others.

    A tie gives several specs, and a folder with no sound footer gives none. The faults are those
    of the footers that could not be read.
    """
    _, parts = find_parts(location)
    votes: Counter[Spec] = Counter()
    faults = []
    stride = math.ceil(len(parts) / _VOTERS)
    for name in parts[::stride]:
        try:
            footer = keep_trying(partial(_footer, location / name))
            spec = footer.to_spec()
        except BadPart as fault:
            faults.append(Fault(name, str(fault)))
        else:
            in_place = footer.part == part_number(name)
            votes[spec] += 2 if in_place else 1
    most = max(votes.values(), default=0)
    return [spec for spec, count in votes.items() if count == most], faults


@dataclass(frozen=True)
class StoredDataset:
    """A published dataset as its files give it, and how it is outdated, if it is."""

    location: Location
    spec: Spec
    layout: StoredLayout
    outdated: Outdated | None


def examine(location: Location, spec: Spec, threads: int) -> StoredDataset:
    """Read the layout of a dataset from its footers, and find whether its rows are outdated."""

    def look() -> StoredDataset:
        with storage_errors(f"read {location}"):
            layout = survey(location, spec)
            outdated = find_outdated(location, spec, layout, threads, no_progress)
        return StoredDataset(location, spec, layout, outdated)

    return keep_trying(look)


def _folder_faults(location: Location, layout: StoredLayout) -> list[Fault]:
    names = set(find_parts(location)[0])
    faults = [Fault(name, "it does not belong to the dataset") for name in names - layout.paths]
    with storage_errors(f"read {location / SUCCESS}"):
        if not (location / SUCCESS).is_file():
            return [*faults, Fault(SUCCESS, "it is missing")]
        with (location / SUCCESS).open() as marker:
            if marker.size():
                faults.append(Fault(SUCCESS, "it is not empty"))
    return faults


def _compare(rows: Rows, rank: int, batch: pa.RecordBatch) -> None:
    """Raise `BadPart` at the first cell that is not what the job gives."""
    if found := next(differences(rows, rank, batch), None):
        raise BadPart(found[1])


def _outdated_parts(stored: StoredDataset, regenerate: bool) -> dict[int, str]:
    """Return the fault of each outdated part. That is none, unless it was asked or has company."""
    outdated = stored.outdated
    if not (outdated and (regenerate or outdated.is_mixed)):
        return {}
    verdict = "unlike other parts," if outdated.is_mixed else "the file is sound, but"
    return {
        number: f"{difference}; {verdict} {outdated.cause}"
        for number, difference in outdated.parts.items()
    }


def find_faults(
    stored: StoredDataset, observe: Observer, *, regenerate: bool, threads: int, progress: Progress
) -> list[Fault]:
    """Return the faults. `observe` sees each row group once, from any thread and in any order."""
    location = stored.location
    spec = stored.spec
    layout = stored.layout
    rows = Rows(spec)
    faults = keep_trying(lambda: _folder_faults(location, layout))
    ends: dict[int, tuple[Any, Any]] = {}
    outdated = stored.outdated.parts if stored.outdated else {}
    explained = _outdated_parts(stored, regenerate)
    labelled = [] if regenerate else [name for name, c in rows.columns.items() if c.type.labels]
    coded = [rows.schema.get_field_index(name) for name in labelled]

    def check(number: int, report: Progress) -> None:
        file = location / layout.path(number)
        seen: set[int] = set()

        def see(rank: int, batch: pa.RecordBatch) -> None:
            if rank not in seen:  # It may have been seen before a failure of storage that passed.
                seen.add(rank)
                if regenerate and number not in outdated:
                    _compare(rows, rows.ranks.from_table(layout.job_ranks.to_table(rank)), batch)
                observe(rank, batch)
                report(len(batch))

        def read() -> None:
            with storage_errors(f"read {file}"):
                part = Part(file, spec, number, coded)
                if number in explained:
                    raise BadPart(explained[number])
                if (part.parts, part.ranks) != (layout.parts, layout.table_ranks(number)):
                    raise BadPart("its ranks do not meet those of the other parts")
                if part.schema != rows.schema and number not in outdated:
                    raise BadPart("its schema is damaged")
                part.check(see, layout.job_ranks)
                if not part.belongs_at(layout.path(number)):
                    raise BadPart("its keys belong to another partition")
            if part.ranks:
                ends[number] = part.ends()

        try:
            keep_trying(read)
        except BadPart as fault:
            faults.append(Fault(layout.path(number), str(fault)))

    for_each(range(layout.parts), check, threads, progress)
    faults += _faults_between_parts(spec, layout, ends)
    return sorted(faults, key=lambda fault: fault.file)


def _faults_between_parts(
    spec: Spec, layout: StoredLayout, ends: dict[int, tuple[Any, Any]]
) -> list[Fault]:
    """Blame both of two sound parts that do not join. `ends` has each one's first and last key."""
    faults = []
    for before, after in pairwise(sorted(ends)):
        if after == before + 1 and layout.ranks(before)[1] != layout.ranks(after)[0]:
            reason = "its ranks do not meet those of"
        elif not in_order(spec, ends[before][1], ends[after][0]):
            reason = "it is out of order with"
        else:
            continue
        for one, other in ((before, after), (after, before)):
            faults.append(Fault(layout.path(one), f"{reason} {layout.path(other)}"))
    return faults


def faulty_parts(layout: StoredLayout, faults: Iterable[Fault]) -> list[int]:
    """Return the numbers of the parts that these faults name."""
    faulty = {fault.file for fault in faults}
    return [number for number in range(layout.parts) if layout.path(number) in faulty]


def repair(
    stored: StoredDataset, faults: list[Fault], threads: int, progress: Progress
) -> list[str]:
    """Rebuild the faulty parts, and return the files written. Nothing foreign is deleted.

    Parts are replaced one at a time, so a dataset whose rows are outdated is refused.
    """
    location = stored.location
    spec = stored.spec
    layout = stored.layout
    faulty = {fault.file for fault in faults}
    parts = faulty_parts(layout, faults)
    outdated = stored.outdated
    if parts and outdated and not (outdated.is_mixed and layout.is_as_planned):
        raise DatasetError(
            f"cannot repair {location}: new parts would not match the others, "
            f"since {outdated.cause}; {REBUILD}"
        )

    def rebuild(number: int, report: Progress) -> None:
        counter = RowCounter(report)

        def write() -> None:
            with storage_errors(f"repair {location}"):
                Output(location).staging().replace_published(spec, number, counter.restart())

        keep_trying(write)

    for_each(parts, rebuild, threads, progress)
    if SUCCESS in faulty:
        with storage_errors(f"repair {location}"):
            keep_if_foreign(location / SUCCESS, Output(location).staging())
            (location / SUCCESS).write(b"")
    return sorted(faulty & layout.paths)


class SortedColumnOrder:
    """The check that a `sorted` column, if there is one, is in order in each run of equal keys.

    It takes row groups from any thread and in any order.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._name = sorted_column(spec.with_columns)
        self._lock = threading.Lock()
        # A boundary between row groups goes by the rank after it. The row on one side waits here
        # for that on the other.
        self._waiting: dict[int, tuple[Any, Any]] = {}
        self._bad_boundaries: list[int] = []

    def _reason(self, rank: int) -> str:
        return f"the column {quoted(self._name)} is out of order at rank {rank:,}"

    def _disorder(self, keys: Values, values: Values) -> Values:
        """Return the index of each row that may not follow the one before it."""
        falls = values[1:] > values[:-1] if self._spec.descending else values[1:] < values[:-1]
        return np.flatnonzero(falls & (keys[1:] == keys[:-1])) + 1

    def see(self, rank: int, batch: pa.RecordBatch) -> None:
        """Raise `BadPart` if a row group is out of order, and check the boundaries at its ends."""
        if self._name is None:
            return
        keys = keys_of(batch)
        values = to_numpy(batch.column(self._name))
        wrong = self._disorder(keys, values)
        if len(wrong):
            raise BadPart(self._reason(rank + int(wrong[0])))
        self._meet(rank, (keys[0], values[0]), is_after=True)
        self._meet(rank + len(batch), (keys[-1], values[-1]), is_after=False)

    def _meet(self, boundary: int, row: tuple[Any, Any], *, is_after: bool) -> None:
        with self._lock:
            other = self._waiting.pop(boundary, None)
            if other is None:
                self._waiting[boundary] = row
                return
            pair = (other, row) if is_after else (row, other)
            keys = np.array([key for key, _ in pair])
            values = np.array([value for _, value in pair])
            if len(self._disorder(keys, values)):
                self._bad_boundaries.append(boundary)

    def faults(self, layout: StoredLayout) -> list[Fault]:
        """Return a fault for the part on each side of every boundary that is out of order."""
        return [
            Fault(layout.path(part), self._reason(boundary))
            for boundary in sorted(self._bad_boundaries)
            for part in sorted({layout.part_at(boundary - 1), layout.part_at(boundary)})
        ]
