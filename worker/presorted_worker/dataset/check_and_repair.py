"""This module checks every row of a published dataset, and rebuilds the parts that are bad."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.columns.form_column import FormColumn
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.for_each_part import for_each
from presorted_worker.dataset.parquet.footer import BadPart, Footer, read_footer
from presorted_worker.dataset.parquet.layout import SUCCESS, layout_of, part_number
from presorted_worker.dataset.parquet.part_reader import Observer, Part, in_order
from presorted_worker.dataset.progress import Progress, RowCounter
from presorted_worker.dataset.reading.index import find_parts
from presorted_worker.dataset.staging.may_delete import keep_if_foreign
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.errors_and_retries import keep_trying, storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.law import Values
from presorted_worker.spec.errors import quoted, shortened
from presorted_worker.spec.job import Spec

_VOTERS = 99  # this many footers decide which job a folder holds
_ACROSS_PLATFORMS = 2e-11  # a platform's values are within a relative 1e-11 of the exact ones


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
    votes, faults = Counter[Spec](), []
    for name in parts[:: -(-len(parts) // _VOTERS)]:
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


def _folder_faults(location: Location, spec: Spec) -> list[Fault]:
    names = set(find_parts(location)[0])
    faults = [
        Fault(name, "it does not belong to the dataset") for name in names - layout_of(spec).paths
    ]
    with storage_errors(f"read {location / SUCCESS}"):
        if not (location / SUCCESS).is_file():
            return [*faults, Fault(SUCCESS, "it is missing")]
        with (location / SUCCESS).open() as marker:
            return [*faults, Fault(SUCCESS, "it is not empty")] if marker.size() else faults


def _spread(rows: Rows, name: str, values: Values) -> float | None:
    """Return the interquartile range of a column whose last digits may vary with the platform."""
    column = rows.columns.get(name)
    if not isinstance(column, FormColumn | None):  # An expression has no known law.
        return float(np.ptp(np.nan_to_num(np.quantile(values, [0.25, 0.75], method="lower"))))
    law = column.sampler.law if column else rows.key.law
    return (
        float(np.ptp(law.quantiles(np.array([0.25, -0.25])))) if law and not law.portable else None
    )


def _differing_row(found: pa.Array, expected: pa.Array, rows: Rows, name: str) -> int | None:
    if found.equals(expected):
        return None
    a, b = (each.to_numpy(zero_copy_only=False) for each in (found, expected))
    if pa.types.is_floating(found.type):  # NumPy gives NaN for null
        allowed: Any = 0.0
        if (spread := _spread(rows, name, b)) is not None:
            allowed = _ACROSS_PLATFORMS * np.maximum(np.abs(b), spread / 1000)
        differs = ~(np.abs(a - b) <= allowed) & ~(np.isnan(a) & np.isnan(b))
        return int(differs.argmax()) if differs.any() else None
    return bisect_left(range(1, len(found)), True, key=lambda k: not found[:k].equals(expected[:k]))


def _compare(rows: Rows, rank: int, batch: pa.RecordBatch) -> None:
    expected = next(rows.batches(rank, rank + len(batch), len(batch), reuse=True))
    for name, found, wanted in zip(
        batch.schema.names, batch.columns, expected.columns, strict=True
    ):
        if (at := _differing_row(found, wanted, rows, name)) is not None:
            where = f"rank {rank + at:,}" + (f" of {quoted(name)}" if name in rows.columns else "")
            actual, right = shortened(str(found[at])), shortened(str(wanted[at]))
            raise BadPart(f"{where} is {actual}, and the spec gives {right}")


def find_faults(
    location: Location,
    spec: Spec,
    observe: Observer,
    *,
    regenerate: bool,
    threads: int,
    progress: Progress,
) -> list[Fault]:
    """Return the faults. `observe` sees each row group once, from any thread and in any order."""
    rows, layout = Rows(spec), layout_of(spec)
    faults = keep_trying(lambda: _folder_faults(location, spec))
    ends: dict[int, tuple[Any, Any]] = {}
    labelled = [] if regenerate else [name for name in rows.few if rows.columns[name].type.labels]
    coded = [rows.schema.get_field_index(name) for name in labelled]

    def check(number: int, report: Progress) -> None:
        file, seen = location / layout.path(number), set[int]()

        def see(rank: int, batch: pa.RecordBatch) -> None:
            if rank not in seen:  # it may have been seen before a failure of storage that passed
                seen.add(rank)
                if regenerate:
                    _compare(rows, rank, batch)
                observe(rank, batch)
                report(len(batch))

        def read() -> None:
            with storage_errors(f"read {file}"):
                part = Part(file, spec, number, coded)
                if part.schema != rows.schema:
                    raise BadPart("its schema is damaged")
                part.check(see)
            if layout.n:
                ends[number] = part.ends()

        try:
            keep_trying(read)
        except BadPart as fault:
            faults.append(Fault(layout.path(number), str(fault)))

    for_each(range(layout.parts), check, threads, progress)
    for before, after in pairwise(sorted(ends)):
        if not in_order(spec, ends[before][1], ends[after][0]):
            for one, other in ((before, after), (after, before)):
                faults.append(
                    Fault(layout.path(one), f"it is out of order with {layout.path(other)}")
                )
    return sorted(faults, key=lambda fault: fault.file)


def faulty_parts(spec: Spec, faults: Iterable[Fault]) -> list[int]:
    faulty, layout = {fault.file for fault in faults}, layout_of(spec)
    return [number for number in range(layout.parts) if layout.path(number) in faulty]


def repair(
    location: Location, spec: Spec, faults: list[Fault], threads: int, progress: Progress
) -> list[str]:
    """Rebuild the faulty parts, and return the files written. Nothing foreign is deleted."""
    layout, faulty = layout_of(spec), {fault.file for fault in faults}

    def rebuild(number: int, report: Progress) -> None:
        counter = RowCounter(report)

        def write() -> None:
            with storage_errors(f"repair {location}"):
                Output(location).staging().replace_published(spec, number, counter.restart())

        keep_trying(write)

    for_each(faulty_parts(spec, faults), rebuild, threads, progress)
    if SUCCESS in faulty:
        with storage_errors(f"repair {location}"):
            keep_if_foreign(location / SUCCESS, Output(location).staging())
            (location / SUCCESS).write(b"")
    return sorted(faulty & layout.paths)
