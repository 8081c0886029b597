"""Arithmetic on the constants of a distribution or a count, exact wherever it can be.

Results that have no end, such as log(80), come from `decimal`, so they are alike on every platform.
"""

import math
import operator
from collections.abc import Callable, Sequence
from decimal import Context, Decimal, DecimalException
from fractions import Fraction
from typing import TypeAlias

from presorted_worker.spec.errors import InputError

MAX_BITS = 4096  # of a numerator or a denominator, at any step

Number: TypeAlias = int | Decimal | Fraction  # only an int counts as written as an integer

_ROUNDED = Context(prec=50, Emax=1200, Emin=-1200)
_WRITTEN = Context(prec=MAX_BITS)  # enough that no quotient is rounded to a whole number

CONSTANTS = {
    "inf": Decimal("inf"),
    "infinity": Decimal("inf"),
    "pi": Decimal("3.1415926535897932384626433832795028841971693993751"),
    "e": _ROUNDED.exp(1),
}
# Those of the maths functions that `decimal` has. Of a constant, they are worked out at once.
FUNCTIONS: dict[str, Callable[[Decimal], Decimal]] = {
    "sqrt": _ROUNDED.sqrt,
    "exp": _ROUNDED.exp,
    "log": _ROUNDED.ln,
    "ln": _ROUNDED.ln,
    "log10": _ROUNDED.log10,
}
_ROUNDINGS: dict[str, Callable[[Fraction], int]] = {
    "round": round,
    "floor": math.floor,
    "ceil": math.ceil,
}
PICKS = {**dict.fromkeys(_ROUNDINGS, 1), "min": 2, "max": 2}  # name: count of arguments
_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
}
SYMBOLS = {*_OPERATORS, "^"}
_TOO_LONG = f"the arithmetic needs a number of over {MAX_BITS:,} bits"


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _exact(value: Number) -> Fraction:
    if isinstance(value, Decimal) and not value.is_finite():
        raise InputError("the arithmetic has no finite result")
    exact = Fraction(value)
    if _bits(exact) > MAX_BITS:
        raise InputError(_TOO_LONG)
    return exact


def _rounded(function: Callable[..., Decimal], *operands: Number) -> Fraction:
    exact = map(_exact, operands)
    try:
        return _exact(function(*(_ROUNDED.divide(x.numerator, x.denominator) for x in exact)))
    except DecimalException:
        raise InputError("the arithmetic has no finite result") from None


def call(function: str, argument: Number) -> Fraction:
    """Apply one of `FUNCTIONS`."""
    return _rounded(FUNCTIONS[function], argument)


def pick(function: str, numbers: Sequence[Number]) -> Number:
    """Apply one of `PICKS`. The result is an integer where that of columns would be."""
    exact = [_exact(number) for number in numbers]
    if function in _ROUNDINGS:
        return _ROUNDINGS[function](exact[0])
    found = min(exact) if function == "min" else max(exact)
    return int(found) if all(isinstance(number, int) for number in numbers) else found


def combine(left: Number, symbol: str, right: Number) -> Number:
    """Apply one of `SYMBOLS` to two numbers. As in Python, / never gives an int."""
    a, b = _exact(left), _exact(right)
    if symbol == "^" and b.denominator != 1:
        return _rounded(_ROUNDED.power, a, b)
    if symbol == "^" and (_bits(a) - 1) * abs(b) > MAX_BITS:
        raise InputError(_TOO_LONG)
    try:
        result = _exact(a ** int(b) if symbol == "^" else _OPERATORS[symbol](a, b))
    except ZeroDivisionError:
        raise InputError("the arithmetic divides by zero") from None
    integers = isinstance(left, int) and isinstance(right, int)
    return int(result) if integers and symbol != "/" and result.denominator == 1 else result


def whole_as_integer(value: Number) -> Number:
    """Return a whole number of up to 64 bits as an int, however it was written."""
    is_small = -(2**63) <= value < 2**64
    return int(value) if is_small and value == int(value) else value


def written(value: Number) -> int | Decimal:
    """Return the number as if it had been typed out."""
    if isinstance(value, Fraction):
        return _WRITTEN.divide(value.numerator, value.denominator)
    return value


class LongNumber(float):
    """A float that is written with the digits that it was typed with, which it cannot all hold.

    Only the types of a table tell whether they count, as they may beside a decimal. Where they do
    not, a job stores the plain float.
    """

    digits: Decimal

    def __repr__(self) -> str:
        text = f"{self.digits:f}"
        return text if "." in text else f"{text}.0"  # With no point it would read as an integer.


def as_float(digits: Decimal) -> float:
    """Return the nearest float, as a `LongNumber` if its own text is another number."""
    nearest = float(digits) + 0.0  # no negative zero
    if shortest_digits(nearest) == digits:
        return nearest
    number = LongNumber(nearest)
    number.digits = digits.normalize(_WRITTEN)
    return number


def shortest_digits(number: float) -> Decimal:
    """Return the shortest decimal that reads as this float."""
    return Decimal(repr(float(number)))
