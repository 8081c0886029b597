"""Kernels that give arithmetic and comparisons the meaning that they have in Python."""

import operator
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, arrow_type, picked_rows, to_arrow, to_numpy
from presorted_worker.columns.expressions.conversions import as_floats, convert, rounded_units
from presorted_worker.columns.expressions.exact import exactly
from presorted_worker.columns.numbers import extremes
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import BOOL, Term, converted
from presorted_worker.spec.forms.beside_the_key import MAX_PRECISION
from presorted_worker.spec.forms.nesting import MAX_DIGITS

_ARROW = {"+": "add", "-": "subtract", "*": "multiply", "^": "power"}
_PYTHON: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "^": lambda base, power: base ** min(power, 64 + power % 2),  # A greater power overflows too.
    "min_element_wise": min,
    "max_element_wise": max,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
}


def _divided(symbol: str, left: Array, right: Array) -> Array:
    """Apply /, // or %. NumPy rounds down as Python does, where Arrow rounds towards zero."""
    a, b = to_numpy(left), to_numpy(right)
    if not b.all():
        raise ZeroDivisionError
    if symbol == "//" and a.dtype.kind == "i" and a.min() == -(2**63) and -1 in b[a == -(2**63)]:
        raise OverflowError
    return to_arrow(_PYTHON[symbol](a, b))


def _may_overflow(term: Term, left: Array, right: Array) -> bool:
    """Judge by the operands' extremes, which takes less time than a check of each row."""
    if term.value == "^":
        return True
    corners = product(extremes(to_numpy(left)), extremes(to_numpy(right)))
    return any(_PYTHON[term.value](a, b) not in term.type.units for a, b in corners)


def _integer_arithmetic(term: Term, left: Array, right: Array) -> Array:
    symbol = term.value
    type = arrow_type(term.type)
    if symbol == "^" and to_numpy(right).min() < 0:
        raise InputError("an integer has no negative power; write the base as a float, such as 2.0")
    try:
        left, right = left.cast(type), right.cast(type)
    except pa.ArrowInvalid:  # A negative number meets an unsigned one.
        return exactly(_PYTHON[symbol], term.type, left, right)
    if symbol in _ARROW:
        suffix = "_checked" if _may_overflow(term, left, right) else ""
        return pc.call_function(_ARROW[symbol] + suffix, [left, right])
    return _divided(symbol, left, right)


def _float_arithmetic(term: Term, left: Array, right: Array) -> Array:
    if term.value in _ARROW:
        return pc.call_function(_ARROW[term.value], [left, right])
    return _divided(term.value, left, right)


def _decimal_arithmetic(term: Term, left: Array, right: Array) -> Array:
    """Have Arrow compute in a type with room for any result, if it has one."""
    digits = [operand.type.digits for operand in term.operands]
    if term.value != "*":
        scale = term.type.digits[1]
        digits = [(precision - places + scale, scale) for precision, places in digits]
    precisions = [precision for precision, _ in digits]
    needed = (sum(precisions) if term.value == "*" else max(precisions)) + 1
    if needed > 2 * MAX_PRECISION:
        return exactly(_PYTHON[term.value], term.type, left, right)
    decimal = pa.decimal128 if needed <= MAX_PRECISION else pa.decimal256
    left_type, right_type = (decimal(*each) for each in digits)
    # A change of scale is slow, so a constant has it only once.
    if term.operands[0].is_constant:
        operands = [left[:1].cast(left_type)[0], right.cast(right_type)]
    elif term.operands[1].is_constant:
        operands = [left.cast(left_type), right[:1].cast(right_type)[0]]
    else:
        operands = [left.cast(left_type), right.cast(right_type)]
    return pc.call_function(_ARROW[term.value], operands).cast(arrow_type(term.type))


def _decimal_division(term: Term, left: Array, right: Array) -> Array:
    """Apply // or % exactly, and then take the nearest float."""
    scale = max(operand.type.digits[1] for operand in term.operands)
    a = rounded_units(left, term.operands[0].type, scale)
    b = rounded_units(right, term.operands[1].type, scale)
    if a is not None and b is not None:
        result = to_numpy(_divided(term.value, to_arrow(a), to_arrow(b)))
        if term.value == "//":
            return to_arrow(result.astype(np.float64))
        if scale <= MAX_DIGITS and np.abs(result).max() <= 2**53:
            return to_arrow(result / float(10**scale))  # Both are exact, so it is rounded once.
    return exactly(_PYTHON[term.value], term.type, left, right)


def _alike(term: Term, arrays: Sequence[Array]) -> list[Array] | None:
    """Return a term's operands in its own type, or None if some row does not fit in that."""

    def widened(operand: Term, array: Array) -> Array:
        if operand.type.is_stored_as(term.type):
            return array
        return convert(converted(operand, term.type), array)

    try:
        return list(map(widened, term.operands, arrays))
    except (pa.ArrowInvalid, OverflowError):
        return None


def _number_extreme(term: Term, *sides: Array) -> Array:
    """Take the lesser or the greater of two numbers, of which only that one need fit the result."""
    if alike := _alike(term, sides):
        return pc.call_function(term.value, alike)
    return exactly(_PYTHON[term.value], term.type, *sides)


def _number_clip(term: Term, *arrays: Array) -> Array:
    """Take a number or one of its two bounds, of which only that one need fit the result."""
    if alike := _alike(term, arrays):
        return pc.min_element_wise(pc.max_element_wise(*alike[:2]), alike[2])
    return exactly(lambda x, low, high: min(max(x, low), high), term.type, *arrays)


def _compare_numbers(term: Term, left: Array, right: Array) -> Array:
    """Compare as floats, since rounding keeps order, and exactly where the floats are equal."""
    a, b = as_floats(left), as_floats(right)
    compare = _PYTHON[term.value]
    result: Values = compare(a, b)
    doubtful = a == b
    if all(operand.type.kind != "decimal" for operand in term.operands):
        doubtful &= np.abs(a) >= 2.0**53
    rows = np.flatnonzero(doubtful)
    if len(rows):
        sides = picked_rows(left, rows), picked_rows(right, rows)
        result[rows] = to_numpy(exactly(compare, BOOL, *sides))
    return to_arrow(result)


def _special(term: Term, x: Array) -> Array:
    from scipy import special

    values = to_numpy(x)
    if term.kernel != "lgamma":
        return to_arrow(getattr(special, term.kernel)(values))
    result = special.gammaln(values)
    overflowed = np.isinf(result) & (np.abs(values) < 1e-300)  # SciPy takes 1 / x on the way.
    result[overflowed] = -np.log(np.abs(values[overflowed]))
    return to_arrow(result)


KERNELS: dict[str, Callable[..., Array]] = {
    "integer_arithmetic": _integer_arithmetic,
    "float_arithmetic": _float_arithmetic,
    "decimal_arithmetic": _decimal_arithmetic,
    "decimal_division": _decimal_division,
    "number_extreme": _number_extreme,
    "number_clip": _number_clip,
    "compare_numbers": _compare_numbers,
    **dict.fromkeys(("cbrt", "erf", "erfc", "gamma", "lgamma"), _special),
}
