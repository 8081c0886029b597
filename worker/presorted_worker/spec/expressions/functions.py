"""The one table of the operators and functions that an expression may use.

A row opens with its level. It names the rule that gives the result's type, and the kernel that
computes it. A kernel is one of Arrow's compute functions, unless `columns/expressions/` has code
under that name.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from presorted_worker.spec.counts_and_seeds import parse_seed
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions import lookups, rules, walks
from presorted_worker.spec.expressions.terms import Term
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.forms.arguments import require, shown, whole
from presorted_worker.spec.forms.beside_the_key import label_text, null_share, type_name
from presorted_worker.spec.forms.form import Parameter, Signature
from presorted_worker.spec.forms.nesting import MAX_DIGITS
from presorted_worker.spec.forms.times import TIMEZONE
from presorted_worker.spec.formula import REAL_FUNCTIONS
from presorted_worker.spec.hints import KEY_ROWS_HINTS
from presorted_worker.spec.node import Node
from presorted_worker.spec.times import CALENDAR_STEPS

EXPRESSION_LEVEL = 3  # the lowest level of a worker that reads any expression at all


@dataclass(frozen=True, kw_only=True)
class Function(Signature):
    """The declaration of an operator or a function. Its `nested` parameters take any node."""

    level: int  # the lowest level of a worker that can compute it
    rule: Callable[..., Term]
    kernel: str


def _row(
    level: int,
    name: str,
    parameters: tuple[Parameter, ...],
    rule: Callable[..., Term],
    kernel: str,
    result: str,
    example: str,
) -> Function:
    return Function(name, parameters, result, example, level=level, rule=rule, kernel=kernel)


def _expression(value: object, name: str) -> Node:
    if not isinstance(value, Node):
        raise InputError(f"{name} must be one value, not {shown(value)}")
    return value


def _operand(name: str, *, level: int, **options: Any) -> Parameter:
    return Parameter(name, _expression, nested=True, level=level, **options)


def _as_given(value: object, _name: str) -> object:
    return value


def _digits(value: object, name: str) -> int:
    digits = whole(value, name)
    require(abs(digits) <= MAX_DIGITS, f"digits must lie within ±{MAX_DIGITS}")
    return digits


def _period(value: object, name: str) -> str:
    units = ("hour", *CALENDAR_STEPS)
    unit = value.strip().lower() if isinstance(value, str) else ""
    listed = ", ".join(f'"{each}"' for each in units)
    require(unit in units, f"{name} comes first, and is one of {listed}, not {shown(value)}")
    return unit


_X = _operand("x", level=3, synonyms=("form",))
_ONE = (_X,)
_TWO = (_operand("a", level=3), _operand("b", level=3))
_TIME = (_operand("time", level=3), TIMEZONE)
_ROUND = (_X, Parameter("digits", _digits, None, level=3, synonyms=("ndigits", "decimals")))
_WHEN = (_operand("condition", level=3), _operand("then", level=3), _operand("otherwise", level=3))
_VALUES = Parameter("values", _as_given, nested=True, level=3)
_KEYS = Parameter("keys", _as_given, level=3)
_CASE = (_X, _KEYS, _VALUES, _operand("default", level=3, default=None))
_DIGITIZE = (_X, Parameter("edges", _as_given, level=4, synonyms=("bins",)))
_FORMAT = (
    Parameter("template", label_text, level=3, has_fields=True),
    _VALUES,
    replace(TIMEZONE, level=4),
)
_CLIP = (
    _X,
    _operand("low", level=4, synonyms=("min", "lower", "a_min")),
    _operand("high", level=4, synonyms=("max", "upper", "a_max")),
)
_TEXT = (_operand("text", level=4),)
_SUBSTR = (*_TEXT, _operand("start", level=4), _operand("length", level=4, default=None))
_TRUNC = (Parameter("unit", _period, level=4), *_TIME)
_SEED = Parameter("seed", lambda value, _name: parse_seed(value), None, level=3)
_PER = (_operand("id", level=3), _operand("expression", level=3), _SEED)
_WALK = (
    _X,
    _operand("start", level=4, default=None),
    Parameter("step", walks.step_size, None, level=4),
    _SEED,
)
_REFLECT = (_X, _operand("low", level=4), _operand("high", level=4))
_PERMUTATION = (_X, Parameter("n", walks.item_count, level=4), _SEED)
_LABEL = (Parameter("prefix", label_text, level=3), _X)
_NULLABLE = (_X, Parameter("share", null_share, level=3))
_CAST = (_X, Parameter("type", type_name, level=3), TIMEZONE)
_COMPARISONS = {
    "==": "equal",
    "!=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}
# These are computed by kernels of their own names. The kernel of log is ln, so it has its own row.
ONE_NUMBER = tuple(name for name in REAL_FUNCTIONS if name != "log")


def _of_one_number(name: str) -> Function:
    level = max(EXPRESSION_LEVEL, REAL_FUNCTIONS[name])
    return _row(level, name, _ONE, rules.real, name, "float64", f"{name}(price)")


def _over_a_key(name: str, rule: Callable[..., Term], result: str) -> Function:
    parameters, example = ((), "()") if name == "row_number" else (_ONE, "(price)")
    return Function(
        name,
        parameters,
        result,
        name + example,
        level=4,
        rule=rule,
        kernel=name,
        hints=KEY_ROWS_HINTS,
    )


OPERATORS = (
    *(
        _row(3, symbol, _TWO, rules.arithmetic, symbol, "a number", f"quantity {symbol} 2")
        for symbol in ("+", "-", "*", "/", "//", "%", "^")
    ),
    *(
        _row(3, symbol, _TWO, rules.comparison, kernel, "bool", f"quantity {symbol} 2")
        for symbol, kernel in _COMPARISONS.items()
    ),
    _row(3, "negative", _ONE, rules.negative, "negate", "a number", "-price"),
    _row(3, "and", _TWO, rules.logical, "and", "bool", "quantity > 2 and price < 5"),
    _row(3, "or", _TWO, rules.logical, "or", "bool", "quantity > 2 or price < 5"),
    _row(3, "not", _ONE, rules.logical, "invert", "bool", "not quantity > 2"),
)
NAMED = (
    _row(3, "when", _WHEN, rules.when, "when", "that of its branches", "when(price > 50, 0, 4.9)"),
    _row(
        3,
        "case",
        _CASE,
        lookups.case,
        "case",
        "that of its values, which are in braces, or in a list for x = 0, 1, ...",
        'case(kind, {"toy": 9}, 5)',
    ),
    _row(
        4,
        "digitize",
        _DIGITIZE,
        lookups.digitize,
        "digitize",
        "int64: the count of edges that x has reached",
        "digitize(price, [10, 50])",
    ),
    _row(3, "format", _FORMAT, rules.formatted, "", "string", 'format("C{id:05}-{}", text(3))'),
    _row(3, "per", _PER, rules.per, "per", "that of its expression", "per(id, uniform(10, 60))"),
    _over_a_key("row_number", rules.row_number, "its place among its key's rows, from 1"),
    _over_a_key("running_sum", rules.summed, "the sum over its key's rows so far"),
    _over_a_key("sum_by_key", rules.summed, "the sum over all its key's rows"),
    _over_a_key("previous", rules.previous, "x in its key's row before, or null"),
    _row(4, "walk", _WALK, walks.walk, "walk", "float64", 'walk(ts, "2026-01-01", step="10s")'),
    _row(4, "reflect", _REFLECT, walks.reflect, "reflect", "float64", "reflect(walk(id), -5, 5)"),
    _row(
        4,
        "permutation",
        _PERMUTATION,
        walks.permutation,
        "permutation",
        "int64, from 0 to n - 1",
        "permutation(id, 1e6)",
    ),
    _row(3, "hidden", _ONE, rules.hidden, "", "a column that is not written", "hidden(normal)"),
    _row(3, "cast", _CAST, rules.cast, "", "that type", 'cast(ts, "date", timezone="Asia/Tokyo")'),
    _row(
        3, "nullable", _NULLABLE, rules.nullable, "nullable", "that of x", "nullable(price, 0.05)"
    ),
    _row(3, "label", _LABEL, rules.label, "", "string", 'label("user-", id)'),
    _row(3, "year", _TIME, rules.date_part, "year", "int64", "year(ts)"),
    _row(3, "month", _TIME, rules.date_part, "month", "int64", "month(ts)"),
    _row(3, "day", _TIME, rules.date_part, "day", "int64", "day(ts)"),
    _row(3, "weekday", _TIME, rules.date_part, "day_of_week", "int64; Monday is 0", "weekday(ts)"),
    _row(3, "hour", _TIME, rules.time_part, "hour", "int64", 'hour(ts, timezone="Asia/Tokyo")'),
    _row(3, "minute", _TIME, rules.time_part, "minute", "int64", "minute(ts)"),
    _row(4, "dayofyear", _TIME, rules.date_part, "day_of_year", "int64, from 1", "dayofyear(ts)"),
    _row(
        4,
        "date_trunc",
        _TRUNC,
        rules.truncated_time,
        "period_start",
        "that of time",
        'date_trunc("month", ts, timezone="Asia/Tokyo")',
    ),
    _row(4, "lower", _TEXT, rules.in_case, "lower", "string", "lower(kind)"),
    _row(4, "upper", _TEXT, rules.in_case, "upper", "string", "upper(kind)"),
    _row(4, "substr", _SUBSTR, rules.substring, "substring", "string", "substr(kind, 1, 2)"),
    _row(
        4,
        "coalesce",
        (_VALUES,),
        rules.first_present,
        "coalesce",
        "the first value that is not null",
        "coalesce(price, 0)",
    ),
    _row(4, "clip", _CLIP, rules.clipped, "", "that of x and its bounds", "clip(price, 1, 99)"),
    _row(3, "round", _ROUND, rules.rounded, "nearest", "that of x, or int64", "round(price)"),
    _row(3, "floor", _ONE, rules.rounded, "down", "int64", "floor(price)"),
    _row(3, "ceil", _ONE, rules.rounded, "up", "int64", "ceil(price)"),
    _row(3, "abs", _ONE, rules.absolute, "abs_checked", "that of x", "abs(price - 5)"),
    _row(3, "sign", _ONE, rules.sign, "sign", "int64", "sign(price - 5)"),
    _row(3, "min", _TWO, rules.extreme, "min_element_wise", "that of a and b", "min(price, 99)"),
    _row(3, "max", _TWO, rules.extreme, "max_element_wise", "that of a and b", "max(price, 1)"),
    _row(3, "pow", _TWO, rules.arithmetic, "^", "a number", "pow(price, 2)"),
    _row(3, "log", _ONE, rules.real, "ln", "float64", "log(price)"),
    *map(_of_one_number, ONE_NUMBER),
)
FUNCTIONS = {function.name: function for function in (*OPERATORS, *NAMED)}

# The client turns a lookup into a `case`, so it has no rule, no kernel and no place in the table.
READING_OPTIONS = ("where", "decimal", "dates", "encoding", "sheet")
_OF_A_FILE = {each.name: each for each in FORMS["empirical"].parameters}
LOOKUP = Signature(
    "lookup",
    (
        _operand("x", level=3),
        _OF_A_FILE["path"],
        replace(_OF_A_FILE["column"], name="on"),
        _OF_A_FILE["column"],
        _operand("default", level=3, default=None),
        *(_OF_A_FILE[name] for name in READING_OPTIONS),
    ),
    "that of the file's column",
    'lookup(sku, "products.csv", on="sku", column="price", default=0)',
)
