"""What keeps pickles loading, wherever the classes that they name have gone.

A new pickle names only `presorted` and `restore` here, and holds stored records and text. So
this module never moves, and `_CURRENT` says where the rest is today.

Releases 1.0 to 1.2 pickled whole objects, and so named internal classes. Each of those names must
go on giving something, which `stand_in` chooses. A module that is gone needs nothing more. One
that stays but loses such a name needs the line `__getattr__ = partial(stand_in, __name__)`.

A class that users can hold has a `__setstate__`, which builds it again from the text and the
arguments in that state. What the release had worked out from those is dropped.
"""

import importlib
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Pickles hold the keys, which never change. A value follows its class or function when that moves.
_CURRENT = {
    "Broker": "presorted_worker.queue.broker:Broker",
    "Column": "presorted_worker.spec.columns:Column",
    "Distribution": "presorted_worker.spec.distribution:Distribution",
    "JobQueue": "presorted_worker.queue.jobs:JobQueue",
    "Spec": "presorted_worker.spec.job:Spec",
    "TableSpec": "presorted_worker.spec.job:TableSpec",
    "column": "presorted_worker.spec.codec:decode_column",
    "distribution": "presorted_worker.spec.distribution:parse_distribution",
    "spec": "presorted_worker.spec.codec:decode_spec",
}

# The names in the pickles of releases 1.0 to 1.2, by module. These never change.
_RELEASED = {
    "presorted.client": "Client Job",
    "presorted.reports.fit.verdict": "FitTest",
    "presorted.reports.info": "Bin Info",
    "presorted.reports.integrate": "Integral",
    "presorted.reports.slice_law": "NoValues",
    "presorted.reports.verify": "Verification",
} | {
    f"{__package__}.{module}": names
    for module, names in {
        "columns.table_columns": "TableColumns",
        "dataset.arrow.rows": "Rows",
        "dataset.arrow.table": "Table",
        "dataset.check_and_repair": "Fault",
        "dataset.parquet.footer": "BadPart ForeignPart MissingPart",
        "dataset.reader": "Dataset",
        "dataset.staging.base": "StagingGone",
        "distributions.families.integers": "Integers UniqueIntegers",
        "distributions.families.key_ranges": "KeyRanges",
        "distributions.families.linear_rates": "LinearRates Pattern",
        "distributions.families.sequence": "Sequence",
        "distributions.families.time_grid": "Floored",
        "distributions.families.uniform_histogram_choice": "Choice PiecewiseUniform Shares",
        "distributions.law": "Segments Term Unsamplable",
        "distributions.nesting.rounding": "Rounded",
        "distributions.nesting.window": "NoMass",
        "distributions.quantile_tables": "Tables",
        "distributions.sampler": "Sampler",
        "distributions.time_limit": "OutOfTime",
        "queue.broker": "Broker",
        "queue.job_status": "JobStatus WorkerStatus",
        "queue.jobs": "JobQueue Submission",
        "queue.schedules.status": "ScheduleStatus",
        "queue.states": "State",
        "spec.codec": "NewerFormat",
        "spec.columns": "Column",
        "spec.distribution": "Distribution UnknownForm",
        "spec.errors": "BrokerError DatasetError InputError JobError PresortedError RootGone "
        "StorageUnavailable WaitTimeout",
        "spec.expressions.templates": "Style Template",
        "spec.expressions.terms": "Term Type",
        "spec.expressions.tree": "Expression",
        "spec.forms.form": "Width",
        "spec.job": "Request Spec TableSpec",
    }.items()
}

# Users catch an internal error by its public class.
_CAUGHT_AS = {
    "BadPart": "DatasetError",
    "ForeignPart": "DatasetError",
    "MissingPart": "DatasetError",
    "RootGone": "DatasetError",
    "StagingGone": "DatasetError",
    "StorageUnavailable": "DatasetError",
    "NewerFormat": "InputError",
    "NoMass": "InputError",
    "NoValues": "InputError",
    "OutOfTime": "InputError",
    "UnknownForm": "InputError",
    "Unsamplable": "InputError",
}

# Pickle's first protocols make these with `tuple.__new__`, which takes only a kind of tuple.
_NAMED_TUPLES = {
    f"{__package__}.{name}"
    for name in (
        "distributions.families.linear_rates.Pattern",
        "distributions.law.Segments",
        "distributions.law.Term",
        "distributions.quantile_tables.Tables",
        "spec.expressions.templates.Style",
        "spec.expressions.templates.Template",
        "spec.forms.form.Width",
    )
}


def _current(key: str) -> Any:
    module, name = _CURRENT[key].split(":")
    return getattr(importlib.import_module(module), name)


def restore(kind: str, *stored: object) -> Any:
    """Read a "spec", a "distribution" or a "column" from what a pickle stored of it."""
    return _current(kind)(*stored)


class Remnant:
    """An object of a class that is gone. It only gathers its pickled state, as attributes."""

    def __getattr__(self, name: str) -> None:
        """Give None for a method, since some laws held bound methods of others."""
        if name.startswith("__"):
            raise AttributeError(name)

    def __str__(self) -> str:
        """Return the stored text of what was an expression."""
        return str(vars(self)["_text"])


class TupleRemnant(tuple[object, ...]):
    """A named tuple of a class that is gone."""

    def __new__(cls, *fields: object) -> "TupleRemnant":
        return super().__new__(cls, fields)


def stand_in(module: str, name: str) -> Any:
    """Return the class that takes the place of one that a released pickle names."""
    if name not in _RELEASED.get(module, "").split():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if name in _CURRENT:
        return _current(name)
    if f"{module}.{name}" in _NAMED_TUPLES:
        return TupleRemnant
    api = importlib.import_module("presorted")
    public_name = _CAUGHT_AS.get(name, name)
    return getattr(api, public_name) if public_name in api.__all__ else Remnant


class ReleasedModules:
    """A finder and loader of the modules that released pickles name, and of their packages."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None, /
    ) -> ModuleSpec | None:
        if not any(f"{released}.".startswith(f"{name}.") for released in _RELEASED):
            return None
        # The loader's base class lives in `importlib.abc`, which `--help` need not import.
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(stand_in, module.__name__)
