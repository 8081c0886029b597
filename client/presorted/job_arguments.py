"""The arguments of a job: how they become a checked, frozen job, and how `help` explains them.

The numerical layers are imported only for a distribution that needs them.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from presorted.installation import is_light, require_full
from presorted.job_warnings import Warn, job_warnings, log_warning
from presorted.resolving import completed, resolve_columns, resolve_distribution, resolve_seed
from presorted_worker.spec.columns import naming
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import JOB_OPTIONS, Request, Sample, Spec, TableSpec
from presorted_worker.spec.options import Kind, Option
from presorted_worker.spec.times import period_folders

if TYPE_CHECKING:
    from numpy.random import Generator, SeedSequence

    from presorted.inputs.like.real_tables import RealTables

Count: TypeAlias = int | float | str  # 1000000, 1e6 or "1M"
Seed: TypeAlias = "int | str | Generator | SeedSequence | None"
Bounds: TypeAlias = tuple[object, object] | None
Ranks: TypeAlias = tuple[Count | None, Count | None] | None
PathLike: TypeAlias = str | os.PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])

_IN_PYTHON = {  # the kinds of option that take more, or other, values than on the command line
    Kind.DISTRIBUTION: 'The law of the values, such as "normal(100, 15)", "integers(0, 2^64)" or '
    '"scipy.weibull_min(1.5)". The command `presorted distributions` lists the forms. '
    "A frozen SciPy distribution serves too. "
    "A list, an array or a Series is taken for data, as `empirical` takes a file.",
    Kind.SEED: "A whole number from 0 to 2^128 - 1, or a NumPy Generator or SeedSequence from "
    "which one is drawn. None draws a new one.",
    Kind.BOUNDS: "(low, high) gives only the table's rows with low <= key < high. None leaves a "
    "side open. A time is a date, a datetime or ISO text, in UTC unless it has a zone.",
    Kind.RANKS: "(start, stop) gives only those rows, at a cost of their number plus O(log n). "
    "Rows count from 0 in the order asked for, stop is left out, and None leaves an end open.",
    Kind.COLUMNS: "More columns. Each is a form, or an expression that may use the key and the "
    'columns before it, such as {"price": "lognormal(3, 1)", "total": "price * (1 + poisson(2))"}. '
    "An expression has constants, arithmetic, comparisons, when, case, format, per, hidden, cast "
    "and the parts of a time; `presorted distributions` shows each.",
    Kind.TABLE: "A real table: a path, an Arrow table or a data frame. Each row is then a copy of "
    "one of its rows with a fresh key, and `with_columns` adds, replaces or drops columns. Unless "
    "`column` and `distribution` are given, they follow the table. Real values are copied into "
    "the rows and the footers: this is not anonymisation.",
}


def real_tables() -> "RealTables":
    """Return what works out `like`, to be closed after the last job."""
    require_full("like")
    from presorted.inputs.like.real_tables import RealTables

    return RealTables()


def _fields(distribution: object, seed: Seed, others: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in others.items() if value is not None or name == "n"}
    if "shard" in given and seed is None:
        raise InputError(
            "a shard needs a seed, or its fellows would be of other tables; "
            "give every shard the same --seed"
        )
    if "like" in given:
        if distribution is not None:
            given["distribution"] = resolve_distribution(distribution)
        with real_tables() as tables:
            given = tables.fields(given, Path(), lambda _, parsed: completed(parsed))
        return given | {"seed": resolve_seed(seed)}
    if "with_columns" in given:
        given["with_columns"] = resolve_columns(given["with_columns"], given.get("column", "value"))
    law = resolve_distribution("uniform" if distribution is None else distribution)
    return given | {"distribution": law, "seed": resolve_seed(seed)}


def job_arguments(
    arguments: Mapping[str, Any], options: Sequence[Option] = JOB_OPTIONS
) -> dict[str, Any]:
    """Return the job's options among a function's arguments, which it passes as `locals()`."""
    return {each.name: arguments[each.name] for each in options if each.kind is not Kind.SHARD}


def _check_filled(sample: Sample) -> None:
    sample.distribution.check_filled()
    if names := sample.bound_placeholders:
        raise InputError(
            f"only a schedule fills in {{{names[0]}}}; give a date, or add this job as a schedule"
        )


def make_sample(*, distribution: object = "uniform", seed: Seed = None, **others: Any) -> Sample:
    sample = Sample(**_fields(distribution, seed, others))
    _check_filled(sample)
    for warning in job_warnings(sample):
        log_warning(warning)
    return sample


def make_table(*, distribution: object = None, seed: Seed = None, **others: Any) -> TableSpec:
    table = TableSpec(**_fields(distribution, seed, others))
    _check_filled(table)
    for column in table.with_columns:
        with naming(column.name):
            column.form.check_filled()
    for warning in job_warnings(table):
        log_warning(warning)
    return table


def make_request(
    *,
    out: str,
    overwrite: bool = False,
    distribution: object = None,
    seed: Seed = None,
    template: bool = False,
    try_laws: bool = True,
    warn: Warn = log_warning,
    **others: Any,
) -> Request:
    """Return a checked job.

    `others` are the remaining fields of `Spec`; one that is None takes its default.

    With `template`, a schedule's placeholders may stay. No law is tried while any does, and the
    warnings are left to the schedule, which knows its time zone.
    Without `try_laws`, that slow check is left to the job's admission.
    """
    spec = Spec(**_fields(distribution, seed, others))
    request = Request(spec, out, overwrite, seed_drawn=seed is None)
    forms = (spec.distribution, *(column.form for column in spec.with_columns))
    if template and (spec.bound_placeholders or any(form.placeholders for form in forms)):
        return request
    _check_filled(spec)
    for form in forms:
        form.check_filled()
    if try_laws:
        request = replace(request, counted_rows=try_out(spec))
    if not template:
        for warning in job_warnings(spec, str(out)):
            warn(warning)
    return request


def try_out(spec: Spec) -> int | None:
    """Refuse a job that only building its laws shows to be bad.

    Return the count of a `between` slice's rows, which comes of the same work. The light client
    cannot build laws. The worker's admission refuses the job in the same words, and counts it.
    """
    if is_light():
        return None
    rows = None
    if spec.between or spec.partition_by or not spec.distribution.always_sound:
        from presorted_worker.distributions.ranks import job_ranks, key_window

        window = key_window(spec)  # This builds the key's law.
        if spec.partition_by:
            period_folders(spec.partition_by, window)  # This refuses too many.
        if spec.between:
            rows = job_ranks(spec).n
            spec.check_size(rows)
    if spec.with_columns:
        from presorted_worker.columns.table_columns import TableColumns

        TableColumns(spec)  # This builds the columns' laws.
    return rows


def _explanation(option: Option) -> str:
    text = f"{option.help[0].upper()}{option.help[1:]}."
    if option.choices:
        text += f" One of {', '.join(map(repr, option.choices))}."
    if option.kind is Kind.COUNT:
        text += " An int, a whole float or text."
    return _IN_PYTHON.get(option.kind, text)


def explains_job_options(function: Function) -> Function:
    """Put a line for each job option that `function` takes at the top of its "Args:"."""
    taken = inspect.signature(function).parameters
    lines = [
        textwrap.fill(
            f"{option.name}: {_explanation(option)}",
            width=88,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for option in JOB_OPTIONS
        if option.name in taken
    ]
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.replace("Args:", "\n".join(["Args:", *lines]), 1)
    return function
