"""Terms: expressions whose types are known, and whose conversions are all written out."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeAlias

from presorted_worker.spec.constants import LongNumber, shortest_digits
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.beside_the_key import MAX_PRECISION, OFFSET_BYTES, decimal_digits
from presorted_worker.spec.forms.form import NUMBER, Width
from presorted_worker.spec.node import Node
from presorted_worker.spec.times import DAY, parse_instant
from presorted_worker.spec.tokens import briefly

MAX_LABELS = 4096  # in the branches of one choice together; with more, they become plain text
_INTEGER_DIGITS = {"int8": 3, "int16": 5, "int32": 10, "int64": 19, "uint64": 20}
_KINDS = {
    **dict.fromkeys(_INTEGER_DIGITS, "integer"),
    **dict.fromkeys(("float32", "float64"), "float"),
    "string": "text",
    "bool": "condition",
}
NUMBERS = ("integer", "float", "decimal")
TIMES = ("timestamp", "date")

ConstantValue: TypeAlias = bool | int | float | Decimal | str | None


@dataclass(frozen=True)
class Type:
    """The type of a column, or of a step on the way to one."""

    name: str  # a NumPy number type, decimal, bool, string, timestamp, date or null
    nullable: bool = False
    digits: tuple[int, int] = (0, 0)  # the precision and the scale of a decimal or an integer
    labels: tuple[str, ...] = ()  # If all its strings are known, a cell is a place in this list.
    width: Width = NUMBER

    @classmethod
    def named(cls, name: str) -> "Type":
        if name.startswith("decimal"):
            return cls.decimal(*decimal_digits(name))
        return cls(name, digits=(_INTEGER_DIGITS.get(name, 0), 0))

    @classmethod
    def decimal(cls, precision: int, scale: int) -> "Type":
        """Return a decimal type. A value that needs more digits than one can have will overflow."""
        if scale > MAX_PRECISION:
            raise InputError(f"a decimal has at most {MAX_PRECISION} places; round an operand")
        return cls("decimal", digits=(min(precision, MAX_PRECISION), scale), width=Width(8, 16))

    @classmethod
    def of_labels(cls, labels: Sequence[str]) -> "Type":
        longest = OFFSET_BYTES + max(len(label.encode()) for label in labels)
        return cls("string", labels=tuple(dict.fromkeys(labels)), width=Width(1, longest))

    @property
    def kind(self) -> str:
        return _KINDS.get(self.name, self.name)

    @property
    def plain(self) -> "Type":
        """Return the same type, but with each string written out."""
        if not self.labels:
            return self
        return replace(self, labels=(), width=Width(self.width.greatest, self.width.greatest))

    @cached_property
    def units(self) -> range:
        """Return the values of an integer or a decimal, counted in units of its last place."""
        if self.kind == "decimal":
            return range(1 - 10 ** self.digits[0], 10 ** self.digits[0])
        if self.name == "uint64":
            return range(2**64)
        half = 2 ** (int(self.name.removeprefix("int")) - 1)
        return range(-half, half)

    def is_stored_as(self, other: "Type") -> bool:
        return (self.name, self.digits, self.labels) == (other.name, other.digits, other.labels)

    def __str__(self) -> str:
        return "decimal({}, {})".format(*self.digits) if self.name == "decimal" else self.name


INT64 = Type.named("int64")
UINT64 = Type.named("uint64")
FLOAT64 = Type.named("float64")
TIMESTAMP = Type("timestamp")
DATE = Type("date")
NULL = Type("null", nullable=True)
BOOL = Type("bool", width=Width(1, 1))
STRING = Type("string")


@dataclass(frozen=True, eq=False)
class Term:
    """One step of the work on a column, with the steps that give its operands."""

    kernel: str  # the name under which the columns layer finds the code that computes it
    type: Type
    operands: tuple["Term", ...] = ()
    value: Any = None  # whatever else the kernel needs, such as a constant or a time zone
    source: Node | str | None = None  # the part of the expression that it comes from, or its text
    literal: LongNumber | None = None  # the number as typed, if a constant needs its last digits
    level: int = 1  # of the workers that take its operands, where its names alone need less

    def __str__(self) -> str:
        if isinstance(self.source, Node):
            return self.source.brief(80)
        return briefly(self.source) if self.source else quoted(self.value)

    @property
    def is_constant(self) -> bool:
        return self.kernel == "constant"

    def walk(self) -> Iterator["Term"]:
        """Yield this term and every one inside it, the samples of its list included."""
        yield self
        samples = self.value.samples if isinstance(self.value, Listed) else ()
        for inner in (*self.operands, *samples):
            yield from inner.walk()

    @property
    def widest(self) -> int:
        """Return the most bytes that a row takes at any step of the work."""
        return max([self.type.width.greatest, *(operand.widest for operand in self.operands)])


@dataclass(frozen=True, eq=False)
class Listed:
    """The keys or the values of a `case`, or the edges of `digitize`, as their kernel needs them.

    Attributes:
        values: Each of them, with no term of its own.
        samples: Terms that stand for them all wherever types and literals are looked at.
    """

    values: Sequence[Any] = field(repr=False)
    samples: Sequence[Term] = field(repr=False)


def applied(kernel: str, type: Type, *operands: Term, value: Any = None) -> Term:
    """Return the term for a kernel's result, which can be null if any operand can."""
    nullable = any(operand.type.nullable for operand in operands)
    return Term(kernel, replace(type, nullable=nullable), operands, value)


def constant(value: ConstantValue, source: Node | str | None = None) -> Term:
    return Term("constant", _type_of(value), (), value, source)


def _type_of(value: ConstantValue) -> Type:
    if isinstance(value, str):
        return Type.of_labels([value])
    if value is None:
        return NULL
    if isinstance(value, bool):
        return BOOL
    if isinstance(value, float):
        return FLOAT64
    if isinstance(value, int) and -(2**63) <= value < 2**64:
        return INT64 if value < 2**63 else UINT64
    precision, scale = _digits_of(value)
    if precision > MAX_PRECISION:
        raise InputError(f"an exact number has at most {MAX_PRECISION} digits, not {value:.3e}")
    return Type.decimal(precision, scale)


def _digits_of(number: int | Decimal) -> tuple[int, int]:
    """Return the least precision and scale that hold a number."""
    whole, _, places = f"{Decimal(number):f}".lstrip("-0").partition(".")
    places = places.rstrip("0")
    return max(len(whole + places), 1), len(places)


def is_decimal(number: Decimal) -> bool:
    """Say whether some decimal type holds a number, as none holds 1/3 or 1e50."""
    return _digits_of(number)[0] <= MAX_PRECISION


def value_as(term: Term, type: Type) -> Any:
    """Return the value of `type` that equals a constant, or None if it has no such value.

    The two must go together, as `common_type` checks. Labels count as any text.
    """
    value = term.value
    kind = type.kind
    if value is None or kind in ("text", "condition"):
        return value
    if kind in TIMES:
        instant = value * DAY if term.type.kind == "date" else value
        if kind == "timestamp":
            return instant
        return None if instant % DAY else instant // DAY
    return number_as(value, type)


def number_as(value: Any, type: Type) -> Any:
    """Return the value of a type of numbers that equals a number, or None if it has none."""
    if type.kind == "float":
        return float(value) if float(value) == value else None
    numerator, denominator = value.as_integer_ratio()
    units, rest = divmod(numerator * 10 ** type.digits[1], denominator)
    if rest or units not in type.units:
        return None
    return units if type.kind == "integer" else value


def always_fits(term: Term, type: Type) -> bool:
    """Say whether no row of a term can overflow the common type of itself and others."""
    if type.kind not in ("integer", "decimal") or term.type.kind == "null":
        return True
    if term.is_constant:
        return term.value is None or value_as(term, type) is not None
    own = term.type.units
    factor = 10 ** (type.digits[1] - term.type.digits[1])
    return own[0] * factor in type.units and own[-1] * factor in type.units


def type_of_form(form: Distribution, key: Type | None = None) -> Type:
    """Return the type of a form's draws, in a table whose key has the type `key`."""
    name = form.type
    nodes = list(form.distributions())
    if name == "key" and key:  # The key plus a number has the wider of their types.
        plus = next(node.parameters.get("plus", 0) for node in nodes if node.form.from_row)
        if isinstance(plus, str):
            if key.name != "timestamp":
                raise InputError("plus can be a length of time only where the key is a time")
            plus = 0
        added = plus.type if isinstance(plus, Distribution) else constant(plus).type.name
        widest_first = ("timestamp", "float64", "uint64", "int64")
        name = min(key.name, added, key=widest_first.index)
    labels = next((node.points for node in nodes if node.type == "string" and node.points), ())
    nullable = any(node.null_share is not None for node in nodes)
    type = Type.of_labels(labels) if labels else Type.named(name)
    return replace(type, nullable=nullable, width=form.width)


def converted(term: Term, type: Type) -> Term:
    """Return `term` as a value of `type`. A row that does not fit in it fails."""
    if term.type.is_stored_as(type):
        return term
    if term.type.kind == "null":
        return Term("constant", replace(type, nullable=True), source=term.source)
    return replace(applied("convert", type, term), source=term.source)


def required(term: Term, kinds: Sequence[str], wanted: str, hint: str = "") -> Term:
    """Return `term` if its kind is among `kinds`. A bare null is given the first of them."""
    if term.type.kind == "null":
        types = {"integer": INT64, "condition": BOOL, "timestamp": TIMESTAMP}
        return converted(term, types[kinds[0]])
    if term.type.kind not in kinds:
        hint = f"; {hint}" if hint else ""
        raise InputError(f"it needs {wanted}, and {term} is {term.type}{hint}")
    return term


def _as_decimal(term: Term, effect: Callable[[Decimal], object]) -> Term:
    number = term.value
    if not isinstance(number, float):
        return constant(Decimal(number), term.source)
    short = shortest_digits(number)
    if isinstance(number, LongNumber):
        digits = number.digits
        if is_decimal(digits) and effect(digits) != effect(short):
            return replace(constant(digits, term.source), literal=number)
    return constant(short, term.source)


def coerced(term: Term, other: Type, effect: Callable[[Decimal], object] = Fraction) -> Term:
    """Read a constant as what it means beside another type.

    A number beside a decimal is exact, and text beside a time is an ISO date or time. `effect`
    gives all that matters about the number, and digits beyond a float's count if they change that.
    """
    if not term.is_constant or term.value is None:
        return term
    if other.kind == "decimal" and term.type.kind in ("integer", "float"):
        return _as_decimal(term, effect)
    if other.kind in TIMES and term.type.kind == "text":
        instant = parse_instant(term.value, "text beside a time")
        if other.kind == "date" and instant % DAY == 0:
            return replace(term, type=DATE, value=instant // DAY)
        return replace(term, type=TIMESTAMP, value=instant)
    return term


def _neighbours(scale: int, number: Decimal) -> tuple[int, int]:
    """Return the decimals of this scale on both sides of a number, which settle any comparison."""
    units = Fraction(number) * 10**scale
    return math.floor(units), math.ceil(units)


def all_coerced(terms: Sequence[Term], *, compared: bool = False) -> list[Term]:
    """Read the constants among `terms` as they are meant beside the first decimal or time."""
    guide = next((t.type for t in terms if t.type.kind in ("decimal", *TIMES)), NULL)
    effect: Callable[[Decimal], object] = Fraction
    if any(term.type.kind == "float" and not term.is_constant for term in terms):
        effect = float
    elif compared:
        effect = partial(_neighbours, guide.digits[1])
    return [coerced(term, guide, effect) for term in terms]


def _common_text(types: Sequence[Type]) -> Type:
    if all(type.labels for type in types):
        if all(type is types[0] or type.labels == types[0].labels for type in types):
            return types[0]
        labels = dict.fromkeys(label for type in types for label in type.labels)
        if len(labels) <= MAX_LABELS:
            return Type.of_labels(list(labels))
    typical = max(type.width.greatest if type.labels else type.width.typical for type in types)
    return Type("string", width=Width(typical, max(type.width.greatest for type in types)))


def common_type(terms: Sequence[Term]) -> Type:
    """Return the type that holds the values of all these terms."""
    known = [term for term in terms if term.type.kind != "null"]
    types = [term.type for term in known]
    kinds = {type.kind for type in types}
    if kinds == {"text"}:
        return _common_text(types)
    if all(type.is_stored_as(types[0]) for type in types):
        return types[0] if types else NULL
    if kinds == set(TIMES):
        return TIMESTAMP
    if kinds == {"integer"}:
        return UINT64 if any(type.name == "uint64" for type in types) else INT64
    if kinds <= {"integer", "decimal"}:
        scale = max(type.digits[1] for type in types)
        return Type.decimal(max(type.digits[0] - type.digits[1] for type in types) + scale, scale)
    if kinds <= set(NUMBERS):
        return FLOAT64
    first = known[0]
    group = next((each for each in (NUMBERS, TIMES) if first.type.kind in each), [first.type.kind])
    other = next(term for term in known if term.type.kind not in group)
    raise InputError(
        f"{first} is {first.type} and {other} is {other.type}, which do not go together; "
        "cast one of them, and write a length beside a number as its seconds"
    )


def alike(terms: Sequence[Term], *, ordered: bool = False) -> list[Term]:
    """Convert terms to their common type. The places of labels have no order."""
    terms = all_coerced(terms)
    type = common_type(terms)
    return [converted(term, type.plain if ordered else type) for term in terms]
