"""This is the one table of the operators and functions that an expression may use.

A row names the rule that gives the result's type, and the kernel that computes it. A kernel is one
of Arrow's compute functions, unless `columns/expressions/` has code under that name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from presorted_worker.spec.counts_and_seeds import parse_seed
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions import rules
from presorted_worker.spec.expressions.terms import Term
from presorted_worker.spec.forms.arguments import require, shown, whole
from presorted_worker.spec.forms.beside_the_key import label_text, null_share, type_name
from presorted_worker.spec.forms.form import Parameter, Signature
from presorted_worker.spec.forms.nesting import MAX_DIGITS
from presorted_worker.spec.forms.timestamps import TIMEZONE
from presorted_worker.spec.node import Node


@dataclass(frozen=True, kw_only=True)
class Function(Signature):
    """The declaration of an operator or a function. Its `nested` parameters take any node."""

    level: int  # the lowest level of a worker that can compute it
    rule: Callable[..., Term]
    kernel: str


def _row(
    name: str,
    parameters: tuple[Parameter, ...],
    rule: Callable[..., Term],
    kernel: str,
    result: str,
    example: str,
) -> Function:
    return Function(name, parameters, result, example, level=3, rule=rule, kernel=kernel)


def _expression(value: object, name: str) -> Node:
    if not isinstance(value, Node):
        raise InputError(f"{name} must be one value, not {shown(value)}")
    return value


def _operand(name: str, **options: Any) -> Parameter:
    return Parameter(name, _expression, nested=True, **options)


def _as_given(value: object, _name: str) -> object:
    return value


def _digits(value: object, name: str) -> int:
    digits = whole(value, name)
    require(abs(digits) <= MAX_DIGITS, f"digits must lie within ±{MAX_DIGITS}")
    return digits


_X = _operand("x", synonyms=("form",))
_ONE, _TWO = (_X,), (_operand("a"), _operand("b"))
_TIME = (_operand("time"), TIMEZONE)
_DIGITS = Parameter("digits", _digits, None, synonyms=("ndigits", "decimals"))
_WHEN = (_operand("condition"), _operand("then"), _operand("otherwise"))
_VALUES = Parameter("values", _as_given, nested=True)
_CASE = (_X, Parameter("keys", _as_given), _VALUES, _operand("default", default=None))
_FORMAT = (Parameter("template", label_text), _VALUES)
_SEED = Parameter("seed", lambda value, _name: parse_seed(value), None)
_PER = (_operand("id"), _operand("expression"), _SEED)
_LABEL, _NULLABLE = (Parameter("prefix", label_text), _X), (_X, Parameter("share", null_share))
_CAST = (_X, Parameter("type", type_name), TIMEZONE)
_COMPARISONS = {"==": "equal", "!=": "not_equal", "<": "less", "<=": "less_equal"}
_COMPARISONS |= {">": "greater", ">=": "greater_equal"}
ONE_NUMBER = (
    *("sqrt", "cbrt", "exp", "expm1", "log1p", "log2", "log10", "erf", "erfc", "gamma", "lgamma"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)

OPERATORS = (
    *(
        _row(symbol, _TWO, rules.arithmetic, symbol, "a number", f"quantity {symbol} 2")
        for symbol in ("+", "-", "*", "/", "//", "%", "^")
    ),
    *(
        _row(symbol, _TWO, rules.comparison, kernel, "bool", f"quantity {symbol} 2")
        for symbol, kernel in _COMPARISONS.items()
    ),
    _row("negative", _ONE, rules.negative, "negate", "a number", "-price"),
    _row("and", _TWO, rules.logical, "and", "bool", "quantity > 2 and price < 5"),
    _row("or", _TWO, rules.logical, "or", "bool", "quantity > 2 or price < 5"),
    _row("not", _ONE, rules.logical, "invert", "bool", "not quantity > 2"),
)
NAMED = (
    _row("when", _WHEN, rules.when, "when", "that of its branches", "when(price > 50, 0, 4.9)"),
    _row("case", _CASE, rules.case, "case", "that of its values", 'case(kind, {"toy": 9}, 5)'),
    _row("format", _FORMAT, rules.formatted, "", "string", 'format("C{id:05}-{}", text(3))'),
    _row("per", _PER, rules.per, "per", "that of its expression", "per(id, uniform(10, 60))"),
    _row("hidden", _ONE, rules.hidden, "", "a column that is not written", "hidden(normal)"),
    _row("cast", _CAST, rules.cast, "", "that type", 'cast(ts, "date", timezone="Asia/Tokyo")'),
    _row("nullable", _NULLABLE, rules.nullable, "nullable", "that of x", "nullable(price, 0.05)"),
    _row("label", _LABEL, rules.label, "", "string", 'label("user-", id)'),
    _row("year", _TIME, rules.date_part, "year", "int64", "year(ts)"),
    _row("month", _TIME, rules.date_part, "month", "int64", "month(ts)"),
    _row("day", _TIME, rules.date_part, "day", "int64", "day(ts)"),
    _row("weekday", _TIME, rules.date_part, "day_of_week", "int64; Monday is 0", "weekday(ts)"),
    _row("hour", _TIME, rules.time_part, "hour", "int64", 'hour(ts, timezone="Asia/Tokyo")'),
    _row("minute", _TIME, rules.time_part, "minute", "int64", "minute(ts)"),
    _row("round", (_X, _DIGITS), rules.rounded, "nearest", "that of x, or int64", "round(price)"),
    _row("floor", _ONE, rules.rounded, "down", "int64", "floor(price)"),
    _row("ceil", _ONE, rules.rounded, "up", "int64", "ceil(price)"),
    _row("abs", _ONE, rules.absolute, "abs_checked", "that of x", "abs(price - 5)"),
    _row("sign", _ONE, rules.sign, "sign", "int64", "sign(price - 5)"),
    _row("min", _TWO, rules.extreme, "min_element_wise", "that of a and b", "min(price, 99)"),
    _row("max", _TWO, rules.extreme, "max_element_wise", "that of a and b", "max(price, 1)"),
    _row("pow", _TWO, rules.arithmetic, "^", "a number", "pow(price, 2)"),
    _row("log", _ONE, rules.real, "ln", "float64", "log(price)"),
    *(_row(name, _ONE, rules.real, name, "float64", f"{name}(price)") for name in ONE_NUMBER),
)
FUNCTIONS = {function.name: function for function in (*OPERATORS, *NAMED)}
