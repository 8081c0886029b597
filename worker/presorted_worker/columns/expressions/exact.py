"""Computing in Python's own numbers, for the rare rows that no 64-bit type serves."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.columns.arrays import (
    Array,
    arrow_type,
    picked_rows,
    string_array,
    to_arrow,
    wrap,
)
from presorted_worker.spec.expressions.terms import Type

_STORED = {"timestamp": "int64", "date": "int32"}


def from_python(values: Sequence[Any], type: Type) -> Array:
    """Return an array of values, in which None is null. It raises if one does not fit."""
    known = [value for value in values if value is not None]
    if not known:
        return pa.nulls(len(values), arrow_type(type))
    if len(known) == len(values):
        return _without_nulls(known, type)
    present = np.array([value is not None for value in values])
    return picked_rows(_without_nulls(known, type), np.cumsum(present) - present, present)


@lru_cache(maxsize=16)
def _places(labels: tuple[str, ...]) -> dict[str, int]:
    return {label: place for place, label in enumerate(labels)}


def _without_nulls(values: Sequence[Any], type: Type) -> Array:
    target = arrow_type(type)
    if type.labels:
        places = _places(type.labels)
        return to_arrow(np.array([places[value] for value in values])).cast(target)
    if type.name == "string":
        return string_array(values)
    if type.name != "decimal":
        return to_arrow(np.array(values, _STORED.get(type.name, type.name)), target)
    return from_units([int(Fraction(value) * 10 ** type.digits[1]) for value in values], type)


def from_units(units: Sequence[int], type: Type) -> Array:
    """Return decimals that are counted in units of their last place."""
    if max(map(abs, units)) >= 10 ** type.digits[0]:
        raise OverflowError
    data = b"".join(each.to_bytes(16, "little", signed=True) for each in units)
    return wrap(arrow_type(type), len(units), None, np.frombuffer(data, np.uint8))


def exactly(function: Callable[..., Any], type: Type, *arrays: Array) -> Array:
    """Apply `function` to each row. Integers come as `int`, and other numbers as `Fraction`."""
    columns = (
        each.to_pylist() if pa.types.is_integer(each.type) else map(Fraction, each.to_pylist())
        for each in arrays
    )
    return from_python(list(map(function, *columns)), type)
