"""The comparison of stored parts with the rows that their job gives now.

A sound part is *outdated* if it holds other rows, because of a correction or of new zone rules. It
is read like any other, but no new part may be put beside it. A part whose basis is the present one
is never outdated. Any other is judged by its rows, since most changes leave most parts as they are.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.columns.form_column import FormColumn
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet.footer import BadPart, basis_of, why_values_may_differ
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.parquet.part_reader import Part
from presorted_worker.dataset.parquet.stored_layout import StoredLayout
from presorted_worker.dataset.progress import Progress, for_each
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.job import Spec

REBUILD = "the same job with --overwrite builds it anew"

_ACROSS_PLATFORMS = 2e-11  # a platform's values are within a relative 1e-11 of the exact ones
_OTHER_PLATFORM = "it was built on a platform that rounds its keys otherwise"


def _spread(rows: Rows, name: str, values: Values) -> float | None:
    """Return the interquartile range of a column whose last digits may vary with the platform."""
    column = rows.columns.get(name)
    if not isinstance(column, FormColumn | None):  # An expression has no known law.
        return float(np.ptp(np.nan_to_num(np.quantile(values, [0.25, 0.75], method="lower"))))
    law = column.sampler.law if column else rows.key.law
    if not law or law.portable:
        return None
    return float(np.ptp(law.quantiles(np.array([0.25, -0.25]))))


def _differing_row(
    found: pa.Array, expected: pa.Array, rows: Rows, name: str, exact: bool
) -> int | None:
    if found.equals(expected):
        return None
    if pa.types.is_floating(found.type):  # NumPy gives NaN for null
        a, b = (each.to_numpy(zero_copy_only=False) for each in (found, expected))
        allowed: Any = 0.0
        if not exact and (spread := _spread(rows, name, b)) is not None:
            allowed = _ACROSS_PLATFORMS * np.maximum(np.abs(b), spread / 1000)
        differs = ~(np.abs(a - b) <= allowed) & ~(np.isnan(a) & np.isnan(b))
        return int(differs.argmax()) if differs.any() else None
    return bisect_left(range(1, len(found)), True, key=lambda k: not found[:k].equals(expected[:k]))


def differences(
    rows: Rows, rank: int, batch: pa.RecordBatch, *, exact: bool = False
) -> Iterator[tuple[str, str]]:
    """Yield the name of each column that differs from the job's, and its first difference.

    Unless it is `exact`, floats may differ as much as those of two platforms do.
    """
    expected = next(rows.batches(rank, rank + len(batch), len(batch), reuse=True))
    for name, found, wanted in zip(
        batch.schema.names, batch.columns, expected.columns, strict=True
    ):
        if found.type != wanted.type:
            yield name, f"{quoted(name)} is {found.type}, and the spec gives {wanted.type}"
        elif (at := _differing_row(found, wanted, rows, name, exact)) is not None:
            where = f"rank {rank + at:,}"
            if name in rows.columns:
                where += f" of {quoted(name)}"
            actual, right = shortened(str(found[at])), shortened(str(wanted[at]))
            yield name, f"{where} is {actual}, and the spec gives {right}"


def _is_in_place(part: Part, spec: Spec) -> bool:
    planned = layout_of(spec)
    return part.parts == planned.parts and part.ranks == planned.table_ranks(part.number)


def _changes(part: Part, spec: Spec, progress: Progress) -> dict[str, str]:
    """Check all of a part that may be outdated, and return how each column differs, if any does."""
    if not _is_in_place(part, spec):
        part.check(lambda _rank, _batch: progress(0))
        held = f"ranks {part.ranks.start}:{part.ranks.stop}"
        return {spec.column: f"it holds {held}, and the spec gives another layout"}
    changes: dict[str, str] = {}
    if part.basis == basis_of(spec):
        return changes
    rows = Rows(spec)
    # A corrected value may be the float next to the wrong one.
    exact = part.basis.corrections != basis_of(spec).corrections

    def compare(rank: int, batch: pa.RecordBatch) -> None:
        progress(0)
        try:
            for name, difference in differences(rows, rank, batch, exact=exact):
                changes.setdefault(name, difference)
        except InputError as error:
            changes.setdefault(spec.column, f"the spec gives no such rows ({error})")

    part.check(compare, rows.ranks)
    if not changes and part.schema != rows.schema:
        changes[spec.column] = "the spec gives another schema"
    return changes


def is_outdated(part: Part, spec: Spec, progress: Progress) -> bool:
    """Say whether a part differs from the one that would be built now, or raise `BadPart`."""
    return bool(_changes(part, spec, progress))


@dataclass(frozen=True)
class Outdated:
    """How a published dataset differs from the one that its job gives now.

    Attributes:
        cause: Why it does, as a clause about "it".
        parts: The first difference in each part that is sound and outdated, by number.
        columns: The columns that differ. With the key among them, any column may.
        is_mixed: Whether other parts were built as they would be now, so that it is not one table.
        is_damaged: Whether any part was found missing or damaged on the way.
    """

    cause: str
    parts: dict[int, str]
    columns: set[str]
    is_mixed: bool
    is_damaged: bool


def find_outdated(
    location: Location, spec: Spec, layout: StoredLayout, threads: int, progress: Progress
) -> Outdated | None:
    """Return how a dataset is outdated, or None if new parts would fit in among its sound ones."""
    changed: dict[int, dict[str, str]] = {}
    causes: dict[int, list[str]] = {}
    built_now: set[int] = set()
    damaged: set[int] = set()

    def look(number: int, report: Progress) -> None:
        report(0)
        try:
            part = Part(location / layout.path(number), spec, number)
            causes[number] = why_values_may_differ(spec, part.basis)
            changes = _changes(part, spec, report)
        except BadPart:
            damaged.add(number)
            return
        if changes:
            changed[number] = changes
            # A fault of the whole part is put down to the key, and any correction may cause that.
            causes[number] = why_values_may_differ(spec, part.basis, changes) or causes[number]
        elif part.basis and part.basis == basis_of(spec):
            built_now.add(number)

    for_each(range(layout.parts), look, threads, progress)
    if not changed and layout.is_as_planned:
        return None
    suspects = changed or causes  # If only the layout differs, any part may tell why.
    reasons = {reason for number in suspects for reason in causes[number]}
    columns = {name for changes in changed.values() for name in changes}
    return Outdated(
        cause=", or ".join(sorted(reasons)) or _OTHER_PLATFORM,
        parts={number: next(iter(changes.values())) for number, changes in changed.items()},
        columns=columns or {spec.column},
        is_mixed=bool(reasons and built_now),
        is_damaged=bool(damaged),
    )
