"""Kernels that round values and change their type. Each raises if a value does not fit."""

import math
import re
from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import (
    Array,
    arrow_type,
    picked_rows,
    stored_words,
    string_array,
    to_arrow,
    to_numpy,
    wrap,
)
from presorted_worker.columns.casts import decimal_words, fits_in_decimal
from presorted_worker.columns.expressions.exact import exactly, from_python, from_units
from presorted_worker.columns.expressions.times import within_calendar
from presorted_worker.columns.numbers import extremes
from presorted_worker.distributions.nesting.rounding import round_floats
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import Term, Type
from presorted_worker.spec.forms.nesting import MAX_DIGITS
from presorted_worker.spec.times import DAY, parse_instant

_INT64_DIGITS = 18
_DECIMAL_TEXT = re.compile(r"[+-]?(\d{1,99}(\.\d{0,99})?|\.\d{1,99})([eE][+-]?\d\d?)?", re.ASCII)
_ALL_DIGITS = Context(prec=200)  # of any such text
_FLOATS_TO_WHOLE = {"nearest": np.rint, "down": np.floor, "up": np.ceil}
_FRACTION_TO_WHOLE: dict[str, Callable[[Fraction], int]] = {
    "nearest": round,
    "down": math.floor,
    "up": math.ceil,
}


def decimal_units(decimals: Array) -> Values | None:
    """Return decimals in units of their last place, if all of them fit in int64."""
    low, high = stored_words(decimals).T
    return low.copy() if (low >> 63 == high).all() else None


def as_floats(numbers: Array) -> Values:
    """Return the nearest float64 to each number."""
    if not pa.types.is_decimal(numbers.type):
        return to_numpy(numbers).astype(np.float64, copy=False)
    units = decimal_units(numbers)
    scale = numbers.type.scale
    if units is not None and scale <= MAX_DIGITS and max(map(abs, extremes(units))) <= 2**53:
        return units / float(10**scale)  # Both are exact, so the quotient is rounded once.
    return to_numpy(numbers.cast(pa.string()).cast(pa.float64()))  # The direct cast rounds twice.


def rounded_units(numbers: Array, type: Type, places: int, mode: str = "nearest") -> Values | None:
    """Count integers or decimals in units of 10^-places, if int64 has room for the work.

    Arrow's own `round` and its narrowing casts divide wide decimals, and get some of them wrong.
    """
    units = decimal_units(numbers) if type.kind == "decimal" else to_numpy(numbers)
    dropped = type.digits[1] - places
    if units is None or dropped > _INT64_DIGITS:
        return None
    if max(1, *map(abs, extremes(units))) * 10 ** max(-dropped, 0) >= 2**63:
        return None
    if dropped <= 0:
        return np.asarray(units.astype(np.int64) * 10**-dropped)
    below, rest = np.divmod(units.astype(np.int64), 10**dropped)
    if mode == "nearest":  # A half goes to the even neighbour.
        return np.asarray(below + (2 * rest + (below & 1) > 10**dropped))
    return np.asarray(below + (rest > 0) if mode == "up" else below)


def _rounded_exactly(numbers: Array, source: Type, target: Type, places: int, mode: str) -> Array:
    places = min(places, source.digits[1])
    units = rounded_units(numbers, source, places, mode)
    if units is None:
        unit = Fraction(10) ** -places
        whole = _FRACTION_TO_WHOLE[mode]
        convert = int if target.kind == "integer" else Fraction
        return exactly(lambda value: convert(whole(value / unit) * unit), target, numbers)
    precision = target.digits[0]
    zeros = target.digits[1] - places
    if max(map(abs, extremes(units))) * 10**zeros >= 10**precision:
        raise OverflowError
    decimal = pa.decimal128(*target.digits)
    return wrap(decimal, len(units), None, decimal_words(units, zeros)).cast(arrow_type(target))


def rounded(term: Term, numbers: Array) -> Array:
    mode, digits = term.value
    type = term.operands[0].type
    if type.kind != "float":
        return _rounded_exactly(numbers, type, term.type, digits, mode)
    if term.type.kind == "float":
        return to_arrow(round_floats(to_numpy(numbers), digits))
    whole = _FLOATS_TO_WHOLE[mode](to_numpy(numbers))
    if not -(2.0**63) <= whole.min() <= whole.max() < 2.0**63:
        raise OverflowError
    return to_arrow(whole.astype(np.int64))


@lru_cache(maxsize=256)
def _label_table(term: Term) -> Array:
    """Return what each label of the operand becomes: a place among other labels, or its text."""
    own, others = term.operands[0].type.labels, term.type.labels
    if not others:
        return string_array(own)
    places = {label: place for place, label in enumerate(others)}
    return to_arrow(np.array([places[label] for label in own])).cast(arrow_type(term.type))


def _to_decimal(numbers: Array, source: Type, target: Type) -> Array:
    if source.kind != "float":
        return _rounded_exactly(numbers, source, target, target.digits[1], "nearest")
    values = as_floats(numbers)
    if not all(fits_in_decimal(end, *target.digits) for end in extremes(values)):
        raise OverflowError
    return wrap(arrow_type(target), len(values), None, decimal_words(values, target.digits[1]))


def _parsed_times(texts: Array, target: Type) -> Array:
    coded = texts.dictionary_encode()
    instants = [parse_instant(text, "a time") for text in coded.dictionary.to_pylist()]
    return from_python(instants, target).take(coded.indices)


def _parsed_units(text: str, places: int) -> int:
    if not _DECIMAL_TEXT.fullmatch(text):
        raise InputError('a decimal must be written in plain digits, such as "-12.50"')
    return round(Decimal(text).scaleb(places, _ALL_DIGITS))


def _parsed_decimals(texts: Array, target: Type) -> Array:
    coded = texts.dictionary_encode()
    units = [_parsed_units(text, target.digits[1]) for text in coded.dictionary.to_pylist()]
    return from_units(units, target).take(coded.indices)


def convert(term: Term, values: Array) -> Array:
    source, target = term.operands[0].type, term.type
    if source.labels:
        return picked_rows(_label_table(term), to_numpy(values))
    if target.kind == "decimal" and source.kind == "text":
        return _parsed_decimals(values, target)
    if target.kind == "decimal":
        return _to_decimal(values, source, target)
    if target.kind == "float":
        numbers = as_floats(values) if source.kind == "decimal" else to_numpy(values)
        return to_arrow(numbers.astype(target.name))
    if target.kind == "date":
        return within_calendar(to_numpy(values) // DAY, target)
    if source.kind == "text":
        return _parsed_times(values, target)
    return values.cast(arrow_type(target))
