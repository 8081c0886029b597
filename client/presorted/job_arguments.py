"""This module turns what a user typed into checked, frozen jobs.

The numerical layers are imported only for a distribution that needs them.
"""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from presorted.installation import is_light
from presorted.resolving import resolve_columns, resolve_distribution, resolve_seed
from presorted_worker.spec.columns import naming
from presorted_worker.spec.job import JOB_OPTIONS, Request, Sample, Spec, TableSpec
from presorted_worker.spec.options import Option
from presorted_worker.spec.partition_periods import period_folders

if TYPE_CHECKING:
    from numpy.random import Generator, SeedSequence

Count: TypeAlias = int | float | str  # 1000000, 1e6 or "1M"
Seed: TypeAlias = "int | str | Generator | SeedSequence | None"
PathLike: TypeAlias = str | os.PathLike[str]


def _fields(distribution: object, seed: Seed, others: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in others.items() if value is not None or name == "n"}
    if "with_columns" in given:
        given["with_columns"] = resolve_columns(given["with_columns"], given.get("column", "value"))
    return given | {"distribution": resolve_distribution(distribution), "seed": resolve_seed(seed)}


def job_arguments(
    arguments: Mapping[str, Any], options: Sequence[Option] = JOB_OPTIONS
) -> dict[str, Any]:
    """Return the job's options among a function's arguments, which it passes as `locals()`."""
    return {option.name: arguments[option.name] for option in options}


def make_sample(*, distribution: object = "uniform", seed: Seed = None, **others: Any) -> Sample:
    sample = Sample(**_fields(distribution, seed, others))
    sample.distribution.check_filled()
    return sample


def make_table(*, distribution: object = "uniform", seed: Seed = None, **others: Any) -> TableSpec:
    table = TableSpec(**_fields(distribution, seed, others))
    table.distribution.check_filled()
    for column in table.with_columns:
        with naming(column.name):
            column.form.check_filled()
    return table


def make_request(
    *,
    out: str,
    overwrite: bool = False,
    distribution: object = "uniform",
    seed: Seed = None,
    template: bool = False,
    try_laws: bool = True,
    **others: Any,
) -> Request:
    """Return a checked job.

    `others` are the remaining fields of `Spec`; one that is None takes its default.

    With `template`, a schedule's placeholders may stay. No law is tried while any does.
    Without `try_laws`, that slow check is left to the job's admission.
    """
    spec = Spec(**_fields(distribution, seed, others))
    for form in (spec.distribution, *(column.form for column in spec.with_columns)):
        if template and form.placeholders:
            return Request(spec, out, overwrite, seed_drawn=seed is None)
        form.check_filled()
    if try_laws:
        try_out(spec)
    return Request(spec, out, overwrite, seed_drawn=seed is None)


def try_out(spec: Spec) -> None:
    """Refuse a job that only building its laws shows to be bad.

    The light client cannot build them. The worker's admission refuses the job in the same words.
    """
    if is_light():
        return
    if spec.partition_by or not spec.distribution.always_sound:
        from presorted_worker.distributions.checked_law import law_for

        law = law_for(spec.distribution, spec.n)
        if spec.partition_by:
            period_folders(spec.partition_by, law.support)  # refuses too many
    if spec.with_columns:
        from presorted_worker.columns.table_columns import TableColumns

        TableColumns(spec)
