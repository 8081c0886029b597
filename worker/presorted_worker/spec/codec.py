"""The stored form of a spec, as footers, staging manifests, jobs and schedules hold it.

Each of those records names its format version, and each version has a reader here. A spec is
written in the earliest version that can express it, so its record and its fingerprint stay as they
are when options are added.
"""

import copyreg
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

from presorted_worker.pickles import restore
from presorted_worker.spec.columns import Column, within_limits
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expressions.parsing import parse_stored_column
from presorted_worker.spec.job import Spec, TableSpec

Record = Mapping[str, Any]

_FIELDS_1 = (
    *("n", "distribution", "method", "seed", "order", "stream"),
    *("rows_per_file", "rows_per_group", "column", "compact"),
)
_FIELDS_2 = (*_FIELDS_1, "compression", "partition_by", "with_columns")
_FIELDS = {1: _FIELDS_1, 2: _FIELDS_2, 3: _FIELDS_2, 4: _FIELDS_2}
_OPTIONAL_3 = ("between", "ranks", "per")  # A record has these only where they are used.
_OPTIONAL = {3: _OPTIONAL_3, 4: (*_OPTIONAL_3, "naive_times")}

_columns_in_use: WeakValueDictionary[tuple[str, str], Column] = WeakValueDictionary()


class NewerFormat(InputError):
    """Only a later release can read this record."""


def _read_1(record: Record) -> dict[str, Any]:
    return {**record, "distribution": parse_distribution(record["distribution"])}


def _column_2(name: str, text: object) -> Column:
    return Column(name, parse_distribution(text))


def decode_column(name: str, text: object) -> Column:
    """Return a stored column. While any spec has it, it is not parsed again."""
    if not (isinstance(name, str) and isinstance(text, str)):
        return Column(name, parse_stored_column(text))  # This says what is wrong.
    if (column := _columns_in_use.get((name, text))) is None:
        column = _columns_in_use[name, text] = Column(name, parse_stored_column(text))
    return column


def _read_2(record: Record, decode: Callable[[str, object], Column] = _column_2) -> dict[str, Any]:
    pairs = record["with_columns"]
    if not isinstance(pairs, list) or not all(isinstance(p, list) and len(p) == 2 for p in pairs):
        raise InputError("the stored columns are not pairs of a name and a form")
    columns = within_limits(decode(name, form) for name, form in pairs)
    return _read_1(record) | {"with_columns": columns}


def _read_3(record: Record) -> dict[str, Any]:
    return _read_2(record, decode_column)


_READERS: dict[int, Callable[[Record], dict[str, Any]]] = {
    1: _read_1,
    2: _read_2,
    3: _read_3,
    4: _read_3,
}


def encode_spec(spec: Spec) -> dict[str, Any]:
    """Return the record in version `spec.format`.

    The seed and the bounds are text: JavaScript rounds big integers.
    """
    record = {name: getattr(spec, name) for name in _FIELDS[spec.format]}
    if "with_columns" in record:
        record["with_columns"] = [[each.name, str(each.form)] for each in spec.with_columns]
    if spec.between:
        record["between"] = [None if each is None else str(each) for each in spec.between]
    if spec.ranks:
        record["ranks"] = list(spec.ranks)
    if spec.per:
        record["per"] = spec.per
    if spec.naive_times:
        record["naive_times"] = True
    return record | {"distribution": str(spec.distribution), "seed": str(spec.seed)}


def require_known(version: object) -> int:
    """Return a format version, as JSON or Redis gives it, if this release has its reader."""
    for known in _READERS:
        if str(version) == str(known):
            return known
    raise NewerFormat(f"it has format version {quoted(version)}, which needs a newer presorted")


def decode_spec(record: object, version: object) -> Spec:
    """Read a stored spec, checking it as if it were new input."""
    known = require_known(version)
    optional = set(_OPTIONAL.get(known, ()))
    if not isinstance(record, Mapping) or set(record) - optional != set(_FIELDS[known]):
        raise InputError("the stored spec does not have the expected fields")
    return _decoded(json.dumps(dict(record), sort_keys=True), known)


@lru_cache(maxsize=4)
def _decoded(text: str, version: int) -> Spec:
    """Read a record, once for all the footers and manifests that hold it, as it may be large."""
    return Spec(**_READERS[version](json.loads(text)))


@lru_cache(maxsize=64)
def fingerprint(spec: Spec) -> str:
    text = json.dumps(encode_spec(spec), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def pickled_table(spec: TableSpec) -> dict[str, Any]:
    """Return the arguments of a table with no files, which has no record, for a pickle to hold."""
    return {each.name: getattr(spec, each.name) for each in fields(TableSpec)}


# These pickle as they are stored, and so name no class. See `presorted_worker/pickles.py`.
copyreg.pickle(Spec, lambda spec: (restore, ("spec", encode_spec(spec), spec.format)))
copyreg.pickle(Column, lambda column: (restore, ("column", column.name, str(column.form))))
copyreg.pickle(Distribution, lambda form: (restore, ("distribution", str(form))))
