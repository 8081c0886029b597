"""Random expressions, each with a function that computes it for one row in plain Python."""

import math
import operator
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Context, Decimal
from fractions import Fraction
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo

_EXACT = Context(prec=200)
_INTEGERS = [0, 1, -1, 2, -2, 3, 5, -7, 15, 25, -25, 150, 2**31, 2**53 + 1, 2**63 - 1, -(2**63)]
_FLOATS = [
    0.0,
    0.5,
    -0.5,
    1.5,
    2.5,
    -2.5,
    2.675,
    0.125,
    -0.004,
    3.0,
    1e-300,
    1e300,
    2.0**63,
    2.0**53,
]
_CENTS = [0.0, 0.5, -2.5, 1.25, 0.05, -0.05, 99999999.99]
_CLOCK_CHANGES = [  # seconds since 1970, in New York and on Lord Howe Island
    *(1772953199, 1772953200, 1793512799, 1793512800, 1775314799, 1775314800),
    *(0, -1, 1767225599, 951782400, -62135596800 + 10**6, 253402300799 - 10**6),
]
_EDGES = [-2.5, 0, 0, 0.5, 3, 2**53 + 1, 2**63]
_ZONES = ["America/New_York", "Australia/Lord_Howe", "Asia/Kathmandu"]

# The columns that the expressions name. Each has the ends of its type, halves and nulls.
COLUMNS = {
    "i": f"nullable(choice({_INTEGERS}), 0.1)",
    "j": "integers(-4, 70)",
    "k": 'cast(choice([-128, 127, 0, 3]), "int8")',
    "u": "mixture([integers(0, 9), integers(2^63 - 2, 2^63 + 2), integers(2^64 - 2, 2^64)])",
    "x": f"nullable(choice({_FLOATS}), 0.1)",
    "y": 'cast(normal(0, 50), "float32")',
    "d": f'nullable(cast(choice({_CENTS}), "decimal(10, 2)"), 0.1)',
    "big": 'cast(choice([0, 1, -5, 2^63 - 1]), "decimal(38, 19)")',
    "b": "nullable(choice([true, false]), 0.2)",
    "s": 'nullable(choice(["b", "a", "", "é"]), 0.1)',
    "w": "text(integers(0, 3))",
    "t": f'nullable(cast(choice({_CLOCK_CHANGES}), "timestamp") + choice([0.0, 0.999999]), 0.1)',
    "day": 'cast(t + integers(-3e5, 3e5), "date")',
}


class Expression(NamedTuple):
    text: str
    compute: Callable
    scale: int = 0  # of a decimal


def _column(name, scale=0):
    return Expression(name, lambda row: row[name], scale)


def _constant(text, value, scale=0):
    return Expression(f"({text})", lambda row: value, scale)


def _fitted(kind, value, scale):
    """Return the value as its type holds it, or raise as the job must."""
    if kind == "float":
        fits = isinstance(value, int | float | Decimal) and math.isfinite(value := float(value))
    elif kind == "decimal":
        value = Decimal(value).quantize(Decimal(1).scaleb(-scale), context=_EXACT)
        fits = value.copy_abs() < 10 ** (38 - scale)
    elif kind in ("int", "uint"):
        fits = -(2**63) <= value < 2**63 if kind == "int" else 0 <= value < 2**64
    else:
        fits = True
    if not fits:
        raise OverflowError
    return value


def _strict(kind, pattern, function, *operands, scale=0):
    def compute(row):
        values = [operand.compute(row) for operand in operands]
        return None if None in values else _fitted(kind, function(*values), scale)

    return Expression(pattern.format(*(each.text for each in operands)), compute, scale)


def _power(base, exponent):
    if exponent < 0 or (exponent > 64 and abs(base) > 1):
        raise OverflowError
    return base**exponent


def _local(time, zone):
    with files("tzdata").joinpath(f"zoneinfo/{zone}").open("rb") as rules:
        return time.astimezone(ZoneInfo.from_file(rules))


def _midnight(day):
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_DIVISION = {"//": operator.floordiv, "%": operator.mod}
_DECIMAL = {"+": _EXACT.add, "-": _EXACT.subtract, "*": _EXACT.multiply}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}
_REAL = ("sqrt", "exp", "log", "log1p", "log2", "log10", "sin", "atan", "acos", "tanh", "expm1")
_NUMBERS = ["int", "uint", "float", "decimal"]
KINDS = [*_NUMBERS, "bool", "text", "time", "date"]


class Maker:
    """Each method makes an expression of one kind. Its operands are never all constants."""

    def __init__(self, random):
        self._random, self._pick = random, random.choice

    def make(self, kind, depth):
        if depth == 0:
            return self._leaf(kind)
        if self._random.random() < 0.15:
            return self._branches(kind, depth - 1)
        return self._pick(getattr(self, f"_{kind}")(lambda k: self.make(k, depth - 1)))()

    def _leaf(self, kind):
        names = {"int": "ijk", "uint": "u", "float": "xy", "bool": "b", "text": "sw", "time": "t"}
        if kind == "decimal":
            return self._pick([_column("d", 2), _column("d", 2), _column("big", 19)])
        return _column("day" if kind == "date" else self._pick(names[kind]))

    def _some(self, table):
        return self._pick(list(table.items()))

    def _small(self):
        return _constant(number := self._pick([-3, -1, 0, 1, 2, 10]), number)

    def _branches(self, kind, depth):
        a, b = self.make(kind, depth), self._pick([self.make(kind, depth), _constant("null", None)])
        scale, test, subject = max(a.scale, b.scale), self.make("bool", depth), self.make("int", 0)

        def fitted(branch, row):
            return None if (value := branch.compute(row)) is None else _fitted(kind, value, scale)

        def when(row):
            return fitted(a if test.compute(row) else b, row)

        def case(row):
            value = subject.compute(row)
            return None if value is None else fitted(a if value in (0, 3) else b, row)

        texts = (
            f"when({test.text}, {a.text}, {b.text})",
            f"case({subject.text}, {{0: {a.text}, 3: {a.text}, 5: {b.text}}}, {b.text})",
        )
        return Expression(*self._pick(list(zip(texts, (when, case), strict=True))), scale)

    def _int(self, make):
        sign, operate = self._some(_ARITHMETIC | _DIVISION)
        name, whole = self._some({"round": round, "floor": math.floor, "ceil": math.ceil})
        part, zone = self._pick(["year", "month", "day", "hour", "minute"]), self._pick(_ZONES)
        number, right = self._pick(["float", "decimal"]), self._pick([make("int"), self._small()])
        return [
            *[lambda: _strict("int", f"({{}} {sign} {{}})", operate, make("int"), right)] * 3,
            lambda: _strict("int", "({} ^ {})", _power, make("int"), _column("j")),
            lambda: _strict("int", "(-{})", operator.neg, make(self._pick(["int", "uint"]))),
            lambda: _strict("int", "abs({})", abs, make("int")),
            lambda: _strict(
                "int",
                f"digitize({{}}, {_EDGES})",
                lambda a: sum(edge <= a for edge in _EDGES),
                make(self._pick(_NUMBERS)),
            ),
            lambda: _strict(
                "int",
                "case({}, [7, -2, 0], 5)",
                lambda a: {0: 7, 1: -2, 2: 0}.get(a, 5),
                make(self._pick(_NUMBERS)),
            ),
            lambda: _strict("int", "max({}, {})", max, make("int"), right),
            lambda: _strict("int", "round({}, -1)", lambda a: round(a, -1), make("int")),
            lambda: _strict("int", "sign({})", lambda a: (a > 0) - (a < 0), make(number)),
            lambda: _strict("int", f"{name}({{}})", whole, make(number)),
            lambda: _strict("int", 'cast({}, "int64")', int, make(self._pick(["uint", "bool"]))),
            lambda: _strict("int", "weekday({})", lambda a: a.weekday(), make("date")),
            lambda: _strict(
                "int", "({} - {})", lambda a, b: (a - b).days, make("date"), make("date")
            ),
            lambda: _strict(
                "int",
                f'{part}({{}}, timezone="{zone}")',
                lambda time: getattr(_local(time, zone), part),
                _column("t"),
            ),
        ]

    def _uint(self, make):
        sign, operate = self._some(_ARITHMETIC | _DIVISION)
        sides = [make("uint"), self._pick([make("int"), make("uint"), self._small()])]
        self._random.shuffle(sides)
        return [lambda: _strict("uint", f"({{}} {sign} {{}})", operate, *sides)]

    def _float(self, make):
        sign, operate = self._some(_ARITHMETIC | _DIVISION | {"^": math.pow})
        name, other, digits = self._pick(_REAL), self._pick(_NUMBERS), self._pick([-1, 0, 1, 2])

        def as_floats(function):
            return lambda *values: function(*map(float, values))

        def seconds(a, b):
            return (a - b).total_seconds()

        return [
            lambda: _strict(
                "float", f"({{}} {sign} {{}})", as_floats(operate), make("float"), make(other)
            ),
            lambda: _strict(
                "float", "({} / {})", as_floats(operator.truediv), make(other), make("int")
            ),
            lambda: _strict("float", f"{name}({{}})", as_floats(getattr(math, name)), make(other)),
            lambda: _strict(
                "float", f"round({{}}, {digits})", lambda a: round(a, digits), make("float")
            ),
            lambda: _strict("float", "min({}, {})", as_floats(min), make("float"), make(other)),
            lambda: _strict("float", "({} - {})", seconds, make("time"), make("time")),
        ]

    def _decimal(self, make):
        (sign, operate), a = self._some(_DECIMAL), make("decimal")
        b = self._pick(
            [make("decimal"), make("int"), make("uint"), _constant("1.19", Decimal("1.19"), 2)]
        )
        scale = a.scale + b.scale if sign == "*" else max(a.scale, b.scale)
        digits = self._pick([-1, 0, 1, 3])

        def to_digits(value):
            return value.quantize(Decimal(1).scaleb(-digits), context=_EXACT)

        places = min(max(digits, 0), a.scale)
        return [
            lambda: (
                _strict("decimal", f"({{}} {sign} {{}})", operate, a, b, scale=scale)
                if scale <= 38
                else a
            ),
            lambda: _strict("decimal", f"round({{}}, {digits})", to_digits, a, scale=places),
            lambda: _strict("decimal", "(-{})", _EXACT.minus, a, scale=a.scale),
            lambda: _strict("decimal", 'cast({}, "decimal(38, 1)")', lambda v: v, a, scale=1),
        ]

    def _bool(self, make):
        sign, compare = self._some(_COMPARISONS)
        kind, either = self._pick(["text", "time", "date", "bool"]), self._pick(["and", "or"])
        pattern, tested = f"({{}} {sign} {{}})", make(self._pick(KINDS))

        def logical():
            a, b = make("bool"), make("bool")

            def compute(row):
                first = a.compute(row)
                return first if first in (None, either == "or") else b.compute(row)

            return Expression(f"({a.text} {either} {b.text})", compute)

        def exactly(a, b):
            return compare(Fraction(a), Fraction(b))

        return [
            lambda: _strict(
                "bool", pattern, exactly, make(self._pick(_NUMBERS)), make(self._pick(_NUMBERS))
            ),
            lambda: _strict("bool", pattern, compare, make(kind), make(kind)),
            lambda: _strict("bool", pattern, compare, make("text"), _constant('"a"', "a")),
            lambda: _strict(
                "bool", pattern, lambda a, b: compare(a, _midnight(b)), make("time"), make("date")
            ),
            lambda: _strict("bool", "(not {})", operator.not_, make("bool")),
            lambda: Expression(f"({tested.text} == null)", lambda row: tested.compute(row) is None),
            logical,
        ]

    def _text(self, make):
        kind, style = self._pick(
            [
                *(("int", each) for each in ("", "05", "x", "020x", "d")),
                *(("float", each) for each in ("", ".0f", ".2f", "08.1f", ".20f")),
                *(("decimal", each) for each in (".0f", ".1f", "09.4f")),
                *(("uint", ""), ("uint", "x"), ("text", "")),
            ]
        )

        def written(value, text):
            if kind == "float" and style and abs(value) >= 10**38:
                raise OverflowError
            value = _EXACT.plus(value) if kind == "decimal" else value  # A decimal has no -0.
            return f"<{value:{style}}{{{text}"

        template = ("<{:" + style + "}{{{}").replace("{", "{{").replace("}", "}}")
        # Python has only float64, and with no style a float32 is written with fewer digits.
        field = 'cast({}, "float64")' if kind == "float" and not style else "{}"
        call = f'format("{template}", {field}, {{}})'

        def stamp(t):
            return f"{t.year:04}/{t:%m%d %H:%M:%S}%"

        return [
            lambda: _strict("text", call, written, make(kind), make("text")),
            lambda: _strict("text", 'format("{{:%Y/%m%d %H:%M:%S%%}}", {})', stamp, make("time")),
            lambda: _strict("text", 'cast({}, "string")', str, make(self._pick(["date", "int"]))),
            lambda: _strict("text", 'label("n", {})', "n{}".format, make("int")),
            lambda: _strict("text", "min({}, {})", min, make("text"), make("text")),
        ]

    def _time(self, make):
        sign, move = self._some({"+": operator.add, "-": operator.sub})

        def moved(time, seconds):
            exact = Fraction(seconds) if isinstance(seconds, Decimal) else seconds
            return move(time, timedelta(microseconds=round(exact * 10**6)))

        return [
            lambda: _strict(
                "time", f"({{}} {sign} {{}})", moved, make("time"), make(self._pick(_NUMBERS))
            ),
            lambda: _strict(
                "time", f'({{}} {sign} "90min")', lambda t: moved(t, 5400), make("time")
            ),
            lambda: _strict("time", 'cast({}, "timestamp")', _midnight, make("date")),
            lambda: _strict(
                "time", 'cast(cast({}, "string"), "timestamp")', lambda t: t, make("time")
            ),
        ]

    def _date(self, make):
        zone = self._pick(_ZONES)
        return [
            lambda: _strict(
                "date", "({} + {})", lambda d, days: d + timedelta(days), make("date"), make("int")
            ),
            lambda: _strict("date", 'cast({}, "date")', datetime.date, make("time")),
            lambda: _strict(
                "date",
                f'cast({{}}, "date", timezone="{zone}")',
                lambda t: _local(t, zone).date(),
                _column("t"),
            ),
        ]
