"""Every function, on every combination of types, does what plain Python does.

The calls are made from the table of functions, so a new row fails here until `_PYTHON` says what it
means. A call is refused before any work, or each row has Python's value, or fails where that does.
"""

import math
import operator
import random
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Context, Decimal
from fractions import Fraction
from functools import reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pytest

from presorted import InputError
from presorted_worker.columns import key_rows
from presorted_worker.columns.arrays import arrow_type
from presorted_worker.columns.codes import written_out
from presorted_worker.columns.expressions.evaluation import ComputedColumn
from presorted_worker.columns.expressions.walks import permuted, walked
from presorted_worker.columns.form_column import Samplers
from presorted_worker.columns.key_runs import KeyRuns
from presorted_worker.columns.sampler import RowView
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.expressions.checking import typed
from presorted_worker.spec.expressions.functions import FUNCTIONS, ONE_NUMBER, OPERATORS
from presorted_worker.spec.expressions.parsing import parse_stored_column
from presorted_worker.spec.expressions.terms import Term, Type
from presorted_worker.spec.expressions.tree import FunctionCall
from presorted_worker.spec.job import TableSpec
from presorted_worker.spec.times import zone

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXACT = Context(prec=200)
_SAMPLERS = Samplers(TableSpec(n=10**6, distribution=parse_distribution("uniform"), seed=1), "z")


class Single(float):
    """The value of a float32."""


def _single(number):
    with np.errstate(over="ignore"):
        return Single(np.float32(number))


def _time(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


class Operand(NamedTuple):
    text: str
    values: list
    type: Type | None = None  # Only a column has one.

    @property
    def is_literal(self):
        return self.type is None and not self.text.startswith("cast")

    def holds(self, kind):
        return isinstance(self.values[0], kind)


def _column(type, *values, labels=()):
    type = Type.of_labels(labels) if labels else Type.named(type)
    return Operand("", [*values, None], replace(type, nullable=True))


def _integers(type, *others):
    return _column(type, 0, int(np.iinfo(type).min), int(np.iinfo(type).max), *others)


def _decimals(precision, scale, *others):
    greatest = Decimal(f"{'9' * precision}e-{scale}")
    values = [greatest, greatest.copy_negate(), *map(Decimal, ["0", *others])]
    last_place = Decimal(f"1e-{scale}")
    values = [_EXACT.quantize(value, last_place) for value in values]
    return _column(f"decimal({precision}, {scale})", *values)


_TEXTS = ["a", "", "é", "2026-02-01", "2026-02-01T09:30:00.5"]
_TIMES = ["0001-01-01", "9999-12-31T23:59:59.999999", "1969-12-31T23:59:59.5", "2026-02-01"]
_COLUMNS = [
    _integers("int8", -1, 3),
    _integers("int16", -1, 25),
    _integers("int32", 1, -15),
    _integers("int64", -1, 2, 2**53, 2**53 + 1),
    _integers("uint64", 1, 3, 2**53 + 1, 2**63),
    _column("float32", *map(_single, [0, 0.5, 0.05, -2.5, 4.5003, 1e-45, 2**24, 3.4028235e38])),
    _column("float64", -0.0, 0.5, 0.05, -2.5, 3.0, 5e-324, 2.0**53, 2.0**63, 1.7e308),
    _decimals(10, 2, "19.95", "0.05", "-2.5", "3"),
    _decimals(18, 17, "0.12345678901234568", "0.5"),
    _decimals(38, 0, "3", "-1", "1e20"),
    _decimals(38, 19, "0.123456789012345678", "0.5", "-1e-19"),
    _decimals(38, 38, "0.05", "1e-38"),
    _column("bool", True, False),
    _column("string", *_TEXTS),
    _column("string", *_TEXTS, labels=_TEXTS),
    _column("date", date.min, date.max, date(1969, 12, 31), date(2026, 2, 1)),
    _column("timestamp", *map(_time, [*_TIMES, _TEXTS[-1]])),
]
_NULL = Operand("null", [None])
_LITERALS = [
    *(Operand(str(each), [each]) for each in (0, -1, 3, 2**53 + 1, 2**63)),
    Operand(str(10**20), [Decimal(10**20)]),
    *(Operand(each, [float(each)]) for each in ("0.05", "-2.5", "1e300", "0.123456789012345678")),
    Operand("9007199254740992.0", [2.0**53]),
    Operand("true", [True]),
    *(Operand(f'"{each}"', [each]) for each in ("a", "90min", *_TEXTS[-2:])),
    _NULL,
]
_OPERANDS = [
    *_COLUMNS,
    *_LITERALS,
    Operand('cast(-128, "int8")', [-128]),
    Operand('cast(4.5003, "float32")', [_single(4.5003)]),
    Operand('cast(19.95, "decimal(10, 2)")', [Decimal("19.95")]),
    Operand('cast("2026-02-01", "date")', [date(2026, 2, 1)]),
    Operand('cast("2026-02-01T09:30", "timestamp")', [_time("2026-02-01T09:30")]),
    Operand('cast(null, "decimal(10, 2)")', [None]),
]
_DECIMAL_TYPES = ["decimal(10, 2)", "decimal(38, 0)", "decimal(38, 19)", "decimal(38, 38)"]
# What is tried for each parameter that is no operand. None leaves it out.
_SETTINGS = {
    "digits": [None, -22, -1, 0, 1, 22],
    "timezone": [None, "Pacific/Kiritimati", "America/New_York"],
    "type": [
        *("int8", "int16", "int32", "int64", "float32", "float64", "string", "date", "timestamp"),
        *_DECIMAL_TYPES,
    ],
    "template": [
        "{}",
        "{:030}",
        "{:d}",
        "{:08x}",
        "{:.0f}",
        "{:09.2f}",
        "{:.20f}",
        "{:%Y-%m %H}",
        "{:%y %j %b %A}",
    ],
    "unit": ["hour", "week", "quarter"],
    "prefix": ["é-"],
    "share": [0],
    "seed": [1],
    "step": [1, 0.25, 7],
    "n": [4, 2**63],
    "edges": [
        [],
        [-(2**63), -128, -1, 0, 0, 3, 127, 2**53 + 1, 2**63 - 1, 2**63, 2**64 - 1, 10**20],
        [-1e30, -2.5, 1e-38, 0.05, 0.5, 4.5003, 19.95, 2.0**53, 2.0**63],
        ["0001-01-01", "1969-12-31T23:59:59.5", "2026-02-01", "2026-02-01T09:30:00.500001"],
    ],
}


def _instant(time):
    return time if isinstance(time, datetime) else datetime(*time.timetuple()[:3], tzinfo=UTC)


def _exact(value):
    """Return a value in a type that compares exactly with all others of its kind."""
    if isinstance(value, date):
        return _instant(value)
    return Fraction(value) if isinstance(value, Decimal | float) else value


def _arithmetic(function):
    def compute(a, b):
        if isinstance(a, float) or isinstance(b, float):
            return function(float(a), float(b))
        return function(_exact(a), _exact(b))

    return compute


def _length(time, amount):
    if not isinstance(time, datetime):
        return timedelta(days=amount)
    seconds = amount if isinstance(amount, float) else Fraction(amount)
    return timedelta(microseconds=round(seconds * 10**6))


def _add(a, b):
    if isinstance(b, date):
        return _add(b, a)
    return a + _length(a, b) if isinstance(a, date) else _arithmetic(operator.add)(a, b)


def _subtract(a, b):
    if not isinstance(b, date):
        return a - _length(a, b) if isinstance(a, date) else _arithmetic(operator.sub)(a, b)
    if isinstance(a, datetime) or isinstance(b, datetime):
        return (_instant(a) - _instant(b)).total_seconds()
    return (a - b).days


def _power(a, b):
    if not (isinstance(a, int) and isinstance(b, int)) or b < 0:
        return math.pow(a, b)
    if abs(a) > 1 and b > 64:
        raise OverflowError
    return a**b


def _round(x, digits=None):
    return round(x if isinstance(x, float) else _exact(x), digits)


def _on_the_clock(time, timezone):
    """Return a time in a zone, and the years by which it is moved to stay within the calendar."""
    if timezone is None:
        return time, 0
    years = {1: 400, 9999: -400}.get(time.year, 0)  # The calendar repeats after 400 years.
    return time.replace(year=time.year + years).astimezone(zone(timezone)), years


def _part(name):
    def compute(time, timezone=None):
        local, years = _on_the_clock(time, timezone)
        if name == "year":
            return local.year - years
        if name == "dayofyear":
            return local.timetuple().tm_yday
        return local.weekday() if name == "weekday" else getattr(local, name)

    return compute


def _written(value, style=""):
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, date):
        iso = "%Y-%m-%dT%H:%M:%S.%fZ" if isinstance(value, datetime) else "%Y-%m-%d"
        return value.strftime((style or iso).replace("%Y", f"{value.year:04}"))
    if style.endswith("f"):
        if isinstance(value, float) and abs(value) >= 1e38:
            raise OverflowError
        return format(Decimal(value), style)
    if isinstance(value, Single):
        value = float(str(np.float32(value)))
    return format(value, f"{style}f" if isinstance(value, Decimal) else style)


def _format(template, values, timezone=None):
    style = template.strip("{:}")
    if timezone is None:
        return _written(values, style)
    local, years = _on_the_clock(values, timezone)
    year = f"{local.year - years:04}"
    if style:
        return local.strftime(style.replace("%Y", year))
    return year + local.isoformat(timespec="microseconds")[4:]


def _date_trunc(unit, time, timezone=None):
    local, years = _on_the_clock(_instant(time), timezone)
    start = local.replace(minute=0, second=0, microsecond=0)
    if unit == "week":
        start = start.replace(hour=0) - timedelta(days=start.weekday())
    if unit == "quarter":
        start = start.replace(month=(start.month - 1) // 3 * 3 + 1, day=1, hour=0)
    start = start.astimezone(UTC)
    start = start.replace(year=start.year - years)
    return start if isinstance(time, datetime) else start.date()


def _substr(text, start, length):
    if length < 0:
        raise ValueError
    first = len(text) + start if start < 0 else start - 1
    return "".join(each for place, each in enumerate(text) if first <= place < first + length)


def _clip(x, low=None, high=None):
    x = x if low is None else max(x, low, key=_exact)
    return x if high is None else min(x, high, key=_exact)


def _multiply(a, b):
    if isinstance(a, timedelta):
        return _multiply(b, a)
    if isinstance(b, timedelta):
        return float(a) * (b / timedelta(microseconds=1)) / 10**6
    return _arithmetic(operator.mul)(a, b)


def _cast(x, type, timezone=None):
    if type == "string":
        return _written(x)
    if type.startswith("decimal"):
        scale = Type.named(type).digits[1]
        if not isinstance(x, float):
            return round(Fraction(x), scale)
        units = Context(prec=15).create_decimal(round(x * 10.0**scale))  # A float has 15 digits.
        return Fraction(units) / 10**scale
    if type not in ("date", "timestamp"):
        return int(x) if isinstance(x, bool) else x
    if not isinstance(x, str | date):
        return _add(_EPOCH, x)
    local, years = _on_the_clock(_time(x) if isinstance(x, str) else _instant(x), timezone)
    return local.date().replace(year=local.year - years) if type == "date" else local


def _equal(a, b):
    return _exact(a) == _exact(b)


def _case(x, keys, values, default):
    if _equal(x, keys):
        return values
    return None if x is None else default


def _digitize(x, edges):
    if isinstance(x, date):
        return sum(_time(edge) <= _instant(x) for edge in edges)
    return sum((Decimal(str(edge)) if isinstance(x, Decimal) else edge) <= x for edge in edges)


def _walk(x, start, step, seed):
    """Work out the step number. What a walk does with that has tests of its own."""
    if isinstance(x, date):
        start = _time(start) if isinstance(start, str) else _instant(start)
        number = (_instant(x) - start) // timedelta(seconds=step)
    else:
        offset = _subtract(x, start)
        number = offset / step if isinstance(offset, float) else offset // Fraction(step)
    view = RowView(range(1), np.zeros(1), {})
    steps = pa.array([math.floor(number)], pa.int64())
    return walked(Term("walk", Type("float64"), value=seed), view, steps)[0].as_py()


def _reflect(x, low, high):
    x, low, high = map(float, (x, low, high))
    if low >= high:
        raise ValueError
    if low <= x <= high:
        return x
    if abs(high) < abs(low):
        return -_reflect(-x, -high, -low)
    period = 2 * (high - low)
    return min(low + abs(math.remainder(x - low, period)), high) if period < math.inf else math.nan


def _permutation(x, n, seed):
    if not 0 <= x < n:
        raise ValueError
    return int(permuted(seed, n, np.array([x]))[0])


def _real(function):
    return lambda x: function(float(x))


def _comparison(function):
    return lambda a, b: function(_exact(a), _exact(b))


_PYTHON = {
    "+": _add,
    "-": _subtract,
    "*": _multiply,
    "/": lambda a, b: float(a) / float(b),
    "//": _arithmetic(operator.floordiv),
    "%": _arithmetic(operator.mod),
    "^": _power,
    "pow": _power,
    "==": _equal,
    "!=": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "negative": lambda x: -_exact(x),
    "and": lambda a, b: a and b,
    "or": lambda a, b: None if a is None else a or b,
    "not": lambda x: not x,
    "when": lambda condition, then, otherwise: then if condition else otherwise,
    "case": _case,
    "digitize": _digitize,
    "per": lambda id, expression, seed: expression,
    "walk": _walk,
    "reflect": _reflect,
    "permutation": _permutation,
    "format": _format,
    "hidden": lambda x: x,
    "cast": _cast,
    "nullable": lambda x, share: x,
    "label": lambda prefix, x: f"{prefix}{x}",
    **{name: _part(name) for name in ("year", "month", "day", "weekday", "hour", "minute")},
    "dayofyear": _part("dayofyear"),
    "date_trunc": _date_trunc,
    "lower": lambda text: text.lower(),
    "upper": lambda text: text.upper(),
    "substr": _substr,
    "coalesce": lambda a, b: b if a is None else a,
    "clip": _clip,
    "round": _round,
    "floor": lambda x: math.floor(_exact(x)),
    "ceil": lambda x: math.ceil(_exact(x)),
    "abs": lambda x: abs(_exact(x)),
    "sign": lambda x: (x > 0) - (x < 0),
    "min": lambda a, b: min(a, b, key=_exact),
    "max": lambda a, b: max(a, b, key=_exact),
    **{name: _real(getattr(math, name)) for name in ("log", *ONE_NUMBER)},
}


def _sum(values):
    known = [_exact(each) for each in values if each is not None]
    return reduce(operator.add, known) if known else None


# Each of these takes the values of all a key's rows.
_OVER_A_KEY = {
    "row_number": lambda values: list(range(1, len(values) + 1)),
    "running_sum": lambda values: [_sum(values[: row + 1]) for row in range(len(values))],
    "sum_by_key": lambda values: [_sum(values)] * len(values),
    "previous": lambda values: [None, *values[:-1]],
}
_OF_ONE_ROW = [each for each in FUNCTIONS.values() if each.name not in _OVER_A_KEY]
_TAKE_NULLS = ("and", "or", "when", "case", "coalesce")
_APPROXIMATE = ("^", "pow", "log", *ONE_NUMBER)


def _beside(operand, others, name):
    """Return a literal as what it means beside the other operands."""
    if not operand.is_literal:
        return operand
    value = operand.values[0]
    has_decimal = any(each.holds(Decimal) or "decimal" in each.text for each in others)
    if has_decimal and isinstance(value, float) and value < 1e38 and name != "/":
        value = Decimal(operand.text)
    if value == "90min" and name == "*":
        value = timedelta(minutes=90)
    if isinstance(value, str) and any(each.holds(date) for each in others):
        value = 5400 if value == "90min" else _time(value)
        has_timestamp = any(each.holds(datetime) for each in others)
        if isinstance(value, datetime) and not has_timestamp and value == _instant(value.date()):
            value = value.date()
    return operand._replace(values=[value])


class Call(NamedTuple):
    name: str
    operands: dict
    settings: dict

    @property
    def text(self):
        given = {name: each.text for name, each in self.operands.items()}
        given |= {name: repr(value) for name, value in self.settings.items()}
        if FUNCTIONS[self.name] in OPERATORS:
            if len(given) == 2:
                return f"({given['a']}) {self.name} ({given['b']})"
            return f"{'-' if self.name == 'negative' else self.name} ({given['x']})"
        if self.name == "case":
            return "case({x}, {{{keys}: {values}}}, {default})".format(**given)
        if self.name == "format":
            zone = f", timezone={given['timezone']}" if "timezone" in given else ""
            return f"format({given['template']}, {given['values']}{zone})"
        if self.name == "coalesce":
            return "coalesce({a}, {b})".format(**given)
        first, *names = (
            each.name for each in FUNCTIONS[self.name].parameters if each.name in given
        )
        arguments = [f"timezone={given[n]}" if n == "timezone" else given[n] for n in names]
        return f"{self.name}({', '.join([given[first], *arguments])})"

    def rows(self):
        """Return every combination of the operands' values."""
        meant = {}
        for name, operand in self.operands.items():
            is_subject = name in ("x", "keys", "id")
            others = [
                e for n, e in self.operands.items() if (n in ("x", "keys", "id")) == is_subject
            ]
            if self.name in ("walk", "reflect"):
                others = list(self.operands.values()) if self.name == "walk" else []
            if self.name == "digitize":
                others = []
            if self.name == "clip":
                others = list(self.operands.values())
            if self.settings.get("type", "").startswith("decimal"):
                others = [Operand("decimal", [None])]
            meant[name] = _beside(operand, others, self.name).values
        return [dict(zip(meant, row, strict=True)) for row in product(*meant.values())]

    def in_python(self, row):
        if self.name == "clip":  # A bare null is no bound.
            row = {n: v for n, v in row.items() if n == "x" or self.operands[n] != _NULL}
        tests_for_null = self.name in ("==", "!=") and _NULL in self.operands.values()
        if None in row.values() and self.name not in _TAKE_NULLS and not tests_for_null:
            return None
        return _PYTHON[self.name](**row, **self.settings)


def _calls(function):
    """Yield calls in which each two operands meet in every combination of types."""
    names = [each.name for each in function.parameters if each.nested or each.name == "keys"]
    others = [each.name for each in function.parameters if each.name not in names]
    if function.name == "coalesce":
        names = ["a", "b"]
    bool_column = next(each for each in _COLUMNS if each.holds(bool))
    usual = {"condition": bool_column, "keys": _LITERALS[0], "x": _COLUMNS[0]}
    usual |= {"values": _LITERALS[0], "default": _LITERALS[1]}
    usual |= {"low": _LITERALS[1], "high": _LITERALS[2]}
    if function.name == "substr":
        usual |= {
            "text": Operand('"né à"', ["né à"]),
            "start": _LITERALS[1],
            "length": _LITERALS[2],
        }
    for varied in combinations(names, min(len(names), 2)):
        choices = [_LITERALS if name == "keys" else _OPERANDS for name in varied]
        for picked in product(*choices):
            operands = {name: usual.get(name, _NULL) for name in names}
            operands |= zip(varied, picked, strict=True)
            operands = {n: e._replace(text=e.text or f"{n}_") for n, e in operands.items()}
            for values in product(*(_SETTINGS[name] for name in others)):
                pairs = zip(others, values, strict=True)
                yield Call(function.name, operands, {n: v for n, v in pairs if v is not None})


def _fitted(value, type, call):
    """Return a value as the result's type holds it, or raise as the job must."""
    if value is None or type.kind in ("text", "condition", "date"):
        return value
    if type.kind == "timestamp":
        return _instant(value)
    if type.kind == "float":
        value = _single(float(value)) if type.name == "float32" else float(value)
        fits = math.isfinite(value)
    elif type.kind == "integer":
        limits = np.iinfo(type.name)
        fits = not isinstance(value, float) and limits.min <= value <= limits.max
    else:
        value = Fraction(value)
        precision = type.digits[0] if call.name == "cast" else 38
        fits = abs(value) < 10 ** (precision - type.digits[1])
    if not fits:
        raise OverflowError
    return value


def _view(call, rows):
    arrays = {}
    for name, operand in call.operands.items():
        if type := operand.type:
            values = [row[name] for row in rows]
            if type.labels:
                values = [None if each is None else type.labels.index(each) for each in values]
            arrays[operand.text] = pa.array(values, arrow_type(type))
    return RowView(range(len(rows)), np.zeros(len(rows)), arrays)


def _values(column, call, rows):
    array = written_out(column.array(_view(call, rows)))
    array.validate(full=True)
    assert array.type == arrow_type(column.type)
    assert column.type.nullable or not array.null_count
    values = array.to_pylist()
    if labels := column.type.labels:
        return [None if place is None else labels[place] for place in values]
    return values


def _is_extreme(value):
    if isinstance(value, Decimal) and value.as_tuple().exponent == -38:
        return True
    return isinstance(value, int | Decimal) and abs(value) > 2**50


def _check(call, generator):
    """Compare a call with Python, and say whether it was accepted."""
    types = {"key": Type("float64")} | {e.text: e.type for e in call.operands.values() if e.type}
    try:
        tree = parse_stored_column(call.text)
        term = typed(tree, "z", 1, types)
    except InputError:
        return False
    if not isinstance(tree, FunctionCall) or tree.name != call.name:
        return False  # It is a draw, or the parser has worked it out.
    column = ComputedColumn(_SAMPLERS, term)
    sound, expected, failing = [], [], []
    for row in call.rows():
        if call.name == "walk" and any(map(_is_extreme, row.values())):
            continue  # Its step number then has the limits of - and /, which are tried themselves.
        try:
            expected.append(_fitted(call.in_python(row), term.type, call))
            sound.append(row)
        except (ArithmeticError, ValueError):
            failing.append(row)
    if call.name in _APPROXIMATE and term.type.kind == "float":
        expected = [each and pytest.approx(each, rel=1e-13, abs=1e-300) for each in expected]
    if sound:
        assert _values(column, call, sound) == expected
    for row in generator.sample(failing, min(len(failing), 3)):
        with pytest.raises(InputError, match=rf"^at rank {len(sound[:2])}, .* given "):
            _values(column, call, [*sound[:2], row])
    return True


def _compare(function, most):
    generator = random.Random(1)
    calls = list(_calls(function))
    accepted = 0
    for tried, call in enumerate(generator.sample(calls, len(calls))):
        if tried >= most and accepted:
            break
        try:
            accepted += _check(call, generator)
        except BaseException as error:
            types = [str(each.type) for each in call.operands.values() if each.type]
            error.add_note(f"in {call.text}, with columns of {types}")
            raise
    assert accepted


def test_each_function_has_its_meaning_in_python():
    assert _PYTHON.keys() | _OVER_A_KEY.keys() == FUNCTIONS.keys()


@pytest.mark.parametrize("function", _OF_ONE_ROW, ids=lambda function: function.name)
def test_a_function_does_what_python_does_on_a_sample_of_types(function):
    _compare(function, most=150)


@pytest.mark.slow
@pytest.mark.parametrize("function", _OF_ONE_ROW, ids=lambda function: function.name)
def test_a_function_does_what_python_does_on_every_combination_of_types(function):
    _compare(function, most=math.inf)


@pytest.mark.parametrize("name", _OVER_A_KEY)
def test_a_function_of_a_keys_rows_does_what_python_does_on_every_type(name):
    table = TableSpec(n=2, distribution=parse_distribution("choice([0.0])"), seed=1)
    runs = KeyRuns(table)
    for operand in _COLUMNS:
        call = Call(name, {"x": operand._replace(text="x_")}, {})
        tree = parse_stored_column("row_number()" if name == "row_number" else call.text)
        if "sum" in name and operand.type.kind not in ("integer", "float", "decimal"):
            with pytest.raises(InputError, match="it needs a number"):
                typed(tree, "z", 1, {"x_": operand.type})
            continue
        term = typed(tree, "z", 1, {"x_": operand.type})
        cells = [ComputedColumn(_SAMPLERS, each).array for each in term.operands]
        operands = [key_rows.Operand(each, view=None) for each in cells]
        column = key_rows.call_maker(table, term, runs, *operands)
        for values in product(operand.values, repeat=2):
            rows = [{"x": value} for value in values]
            try:
                expected = [_fitted(each, term.type, call) for each in _OVER_A_KEY[name](values)]
            except OverflowError:
                with pytest.raises(InputError, match="does not fit"):
                    _values(column, call, rows)
            else:
                assert _values(column, call, rows) == expected
