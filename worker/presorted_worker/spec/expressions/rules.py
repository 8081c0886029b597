"""The rules that check the types of a function's operands, and give the term for its result.

A rule takes the kernel that the function's row names, and then the function's arguments.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from presorted_worker.spec.constants import LongNumber, shortest_digits
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.key_rows import MAX_KEY_ROWS
from presorted_worker.spec.expressions.terms import (
    BOOL,
    FLOAT64,
    INT64,
    NUMBERS,
    STRING,
    TIMES,
    TIMESTAMP,
    UINT64,
    Term,
    Type,
    alike,
    all_coerced,
    always_fits,
    applied,
    coerced,
    common_type,
    constant,
    converted,
    is_decimal,
    required,
)
from presorted_worker.spec.forms.beside_the_key import MAX_PRECISION, OFFSET_BYTES
from presorted_worker.spec.forms.form import Width
from presorted_worker.spec.hints import bare_date
from presorted_worker.spec.templates import Style, Template, parse_template
from presorted_worker.spec.times import DAY, parse_duration

_NUMBER_HINTS = {
    "text": 'to join text, write format("{a}{b}")',
    "condition": "write when(condition, 1, 0)",
    **dict.fromkeys(TIMES, "take a part such as hour(ts), or the difference of two times"),
}
# The most characters that a value takes when it is written with no style.
_CHARACTERS = {
    "integer": 20,
    "float": 24,
    "decimal": MAX_PRECISION + 3,
    "condition": 5,
    "timestamp": 27,
    "date": 10,
}
_OFFSET_CHARACTERS = 9  # as in +00:09:21


def _number(term: Term) -> Term:
    hint = _NUMBER_HINTS.get(term.type.kind, "")
    if term.is_constant and bare_date(str(term.value)):
        hint = f'for a time, write cast({term}, "timestamp") or cast({term}, "date")'
    return required(term, NUMBERS, "a number", hint)


def _condition(term: Term) -> Term:
    return required(term, ["condition"], "a condition", "compare it, as in x != 0")


def _widened(term: Term) -> Term:
    """Return a number as int64, uint64, float64 or decimal."""
    term = _number(term)
    if term.type.name in ("uint64", "decimal"):
        return term
    return converted(term, INT64 if term.type.kind == "integer" else FLOAT64)


def real(kernel: str, *operands: Term) -> Term:
    return applied(kernel, FLOAT64, *(converted(_number(each), FLOAT64) for each in operands))


def _are_decimals(numbers: Sequence[Term]) -> bool:
    """Say whether there is a decimal among these numbers, and the others can count as such."""
    floats = [each for each in numbers if each.type.kind == "float"]
    if not all(each.is_constant for each in floats):
        return False
    if not all(is_decimal(shortest_digits(each.value or 0)) for each in floats):
        return False
    return any(each.type.kind == "decimal" for each in numbers)


def _is_iso(text: str) -> bool:
    """Say whether text in a sum is meant as a time, and not as a length."""
    return text[4:5] == "-"


def _as_length(term: Term) -> Term | None:
    """Return a length of time as a count of its unit, or None if the term is no length."""
    if term.kernel == "length":
        return term
    if not (term.is_constant and term.type.kind == "text" and term.value):
        return None
    if not term.value.lstrip(" -")[:1].isdigit() or _is_iso(term.value):
        return None
    return _length(constant(1), parse_duration(term.value, "a length of time"))


def _length(count: Term, microseconds: int) -> Term:
    """Return so many times a length, in seconds. It is a float, which no date takes for days."""
    return replace(applied("length", FLOAT64, count, value=microseconds), level=4)


def _multiplied(length: Term, factor: Term) -> Term:
    if _as_length(factor):
        raise InputError("two lengths of time cannot be multiplied")
    (count,) = length.operands
    factor = _number(factor)
    if factor.type.kind != "integer":
        factor = converted(factor, FLOAT64)
    is_once = count.is_constant and count.value == 1 and count.type.kind == "integer"
    product = factor if is_once else replace(arithmetic("*", count, factor), source=length.source)
    return _length(product, length.value)


def _in_days(length: Term) -> Term:
    (count,) = length.operands
    days, rest = divmod(length.value, DAY)
    if rest or count.type.kind != "integer":
        raise InputError(
            'a date takes only a whole number of days, such as "3d" or an integer times "1w"; '
            'write cast(day, "timestamp") to add any other length'
        )
    return replace(arithmetic("*", count, constant(days)), source=length.source)


def arithmetic(symbol: str, left: Term, right: Term) -> Term:
    if symbol == "*" and (length := _as_length(left)):
        return _multiplied(length, right)
    if symbol == "*" and (length := _as_length(right)):
        return _multiplied(length, left)
    if symbol in ("+", "-") and left.type.kind in TIMES:
        return _time_arithmetic(symbol, left, right)
    if symbol == "+" and right.type.kind in TIMES:
        return _time_arithmetic(symbol, right, left)
    operands = [_number(left), _number(right)]
    if symbol in ("+", "-", "*"):
        operands = all_coerced(operands)
    if symbol in ("//", "%") and _are_decimals(operands):
        return applied("decimal_division", FLOAT64, *all_coerced(operands), value=symbol)
    kinds = {each.type.kind for each in operands}
    type = common_type(operands)
    inverts = symbol == "^" and right.is_constant and (right.value or 0) < 0
    if kinds == {"integer"} and symbol != "/" and not inverts:
        unsigned = (left.type if symbol == "^" else type).name == "uint64"
        return applied("integer_arithmetic", UINT64 if unsigned else INT64, *operands, value=symbol)
    if type.kind == "decimal" and symbol in ("+", "-", "*"):
        (a, a_places), (b, b_places) = (each.type.digits for each in operands)
        if symbol == "*":
            exact = Type.decimal(a + b, a_places + b_places)
        else:
            precision, scale = type.digits
            exact = Type.decimal(precision + 1, scale)  # A sum may carry one digit.
        return applied("decimal_arithmetic", exact, *operands, value=symbol)
    return replace(real("float_arithmetic", *operands), value=symbol)


def _time_arithmetic(symbol: str, time: Term, other: Term) -> Term:
    if time.type.kind == "date" and (length := _as_length(other)):
        return replace(_time_arithmetic(symbol, time, _in_days(length)), level=4)
    if other.is_constant and other.type.kind == "text":
        if _is_iso(other.value):
            other = coerced(other, time.type)
        else:
            seconds = Decimal(parse_duration(other.value, "what is added to a time")).scaleb(-6)
            other = constant(seconds, other.source)
    if other.type.kind in TIMES:
        if symbol == "+":
            raise InputError("two times cannot be added; add seconds to a timestamp")
        operands = alike([time, other])
        in_days = operands[0].type.kind == "date"
        return applied("time_difference", INT64 if in_days else FLOAT64, *operands)
    if other.type.kind == "text":
        unit = "days" if time.type.kind == "date" else "seconds"
        raise InputError(
            f"{other} is text that varies, and only a constant is read as a length; "
            f'give a number of {unit}, or write one such as choice([30, 60]) * "1d"'
        )
    if time.type.kind == "date":
        hint = f'round it, or write cast({time}, "timestamp") to add seconds'
        other = required(other, ["integer"], "a whole number of days", hint)
    return applied("time_shift", time.type, time, _widened(other), value=symbol)


def negative(kernel: str, x: Term) -> Term:
    x = _widened(x)
    if x.type.kind == "integer":
        return applied("integer_arithmetic", INT64, constant(0), x, value="-")
    return applied(kernel, x.type, x)


def absolute(kernel: str, x: Term) -> Term:
    x = _widened(x)
    return applied(kernel, x.type, x)


def sign(kernel: str, x: Term) -> Term:
    return applied(kernel, INT64, _widened(x))


def rounded(direction: str, x: Term, digits: int | None = None) -> Term:
    """Round to an integer if no digits are given, and otherwise keep the type, as Python does."""
    x = _widened(x)
    if x.type.kind == "integer" and (digits or 0) >= 0:
        return x
    type = INT64 if digits is None else x.type
    if type.kind == "decimal" and digits is not None:
        precision, scale = type.digits
        places = min(max(digits, 0), scale)
        type = Type.decimal(precision - scale + places + 1, places)
    return applied("round", type, x, value=(direction, digits or 0))


def extreme(kernel: str, a: Term, b: Term) -> Term:
    given = all_coerced([a, b])
    operands = alike(given, ordered=True)
    required(operands[0], (*NUMBERS, *TIMES, "text"), "values that have an order")
    type = common_type(operands)
    if type.kind == "null":
        return operands[0]
    if type.kind == "timestamp":
        return applied("time_extreme", type, *operands, value=kernel)
    if not all(always_fits(each, type) for each in given):  # Only the one that wins has to fit.
        return applied("number_extreme", type, *given, value=kernel)
    return applied(kernel, type, *operands)


def clipped(_kernel: str, x: Term, low: Term, high: Term) -> Term:
    """Return min(max(x, low), high). A bound that is a bare null is none, as in NumPy."""
    if low.type.kind == high.type.kind == "null":
        raise InputError("it needs a low bound, a high one or both")
    if low.type.kind == "null":
        return extreme("min_element_wise", x, high)
    if high.type.kind == "null":
        return extreme("max_element_wise", x, low)
    given = all_coerced([x, low, high])
    type = common_type(given)
    if not all(always_fits(each, type) for each in given):  # Only the one that wins has to fit.
        return applied("number_clip", type, _number(given[0]), *given[1:])
    x, low, high = alike(given, ordered=True)
    return extreme("min_element_wise", extreme("max_element_wise", x, low), high)


def comparison(kernel: str, left: Term, right: Term) -> Term:
    operands = all_coerced([left, right], compared=True)
    ordered = kernel not in ("equal", "not_equal")
    kinds = {each.type.kind for each in operands}
    if "null" in kinds:
        if ordered:
            return converted(constant(None), BOOL)
        tested = left if right.type.kind == "null" else right
        return Term("is_null", BOOL, (tested,), value=kernel == "equal")
    names = {each.type.name for each in operands}
    differ = not operands[0].type.is_stored_as(operands[1].type)
    if kinds <= set(NUMBERS) and differ and (len(kinds) > 1 or names & {"uint64", "decimal"}):
        return applied("compare_numbers", BOOL, *operands, value=kernel)  # No type holds both.
    return applied(kernel, BOOL, *alike(operands, ordered=ordered))


def logical(kernel: str, *operands: Term) -> Term:
    return applied(kernel, BOOL, *map(_condition, operands))


def when(kernel: str, condition: Term, then: Term, otherwise: Term) -> Term:
    branches = alike([then, otherwise])
    result = applied(kernel, common_type(branches), *branches)
    return replace(result, operands=(_condition(condition), *branches))


def first_present(kernel: str, values: Sequence[Term]) -> Term:
    operands = alike(values)
    type = common_type(operands)
    if type.kind == "null":
        return operands[0]
    nullable = all(each.type.nullable for each in operands)
    return Term(kernel, replace(type, nullable=nullable), tuple(operands))


def _field_width(term: Term, style: Style) -> Width:
    """Check that a style suits a value, and return the bytes that it writes."""
    if style.time:
        required(term, TIMES, "a time for a style such as %Y")
        has_time = any(f"%{code}" in style.time for code in "HMS")
        if term.type.kind == "date" and (has_time or {"f", "z"} & set(style.later_codes)):
            raise InputError(f"{term} is a date, which has no time of day")
        return Width(style.time_bytes, style.time_bytes)
    if style.base:
        required(term, ["integer"], f"an integer for the style {style.base}", "round it")
    elif style != Style():
        required(term, NUMBERS, "a number for padding or places")
    if term.type.kind == "text":
        return Width(*(max(size - OFFSET_BYTES, 0) for size in term.type.plain.width))
    most = _CHARACTERS[term.type.kind]
    if style.places is not None:
        most = _CHARACTERS["decimal"] + style.places
    return Width(max(most if term.type.kind in TIMES else 6, style.width), max(most, style.width))


def _formatted(template: Template, values: Sequence[Term]) -> Term:
    if not values:
        return constant(template.texts[0])
    if any(value.type.kind == "null" for value in values):
        return converted(constant(None), STRING)
    values = [converted(value, value.type.plain) for value in values]
    fixed = OFFSET_BYTES + len("".join(template.texts).encode())
    if template.timezone:
        fixed += _OFFSET_CHARACTERS * sum(each.type.kind == "timestamp" for each in values)
    widths = [Width(fixed, fixed), *map(_field_width, values, template.styles)]
    type = Type("string", width=Width(*map(sum, zip(*widths, strict=True))))
    return applied("format", type, *values, value=template)


def formatted(
    _kernel: str, template: str, values: Sequence[Term] = (), timezone: str | None = None
) -> Term:
    if timezone and not any(each.type.kind in ("timestamp", "null") for each in values):
        raise InputError("it needs a timestamp to go with a timezone")
    parsed = parse_template(template)._replace(timezone=timezone)
    term = _formatted(parsed, values)
    return replace(term, level=4) if any(each.later_codes for each in parsed.styles) else term


def _plain_text(x: Term) -> Term:
    if x.type.kind == "null":
        return converted(x, STRING)
    x = required(x, ["text"], "text", 'write cast(x, "string")')
    return converted(x, x.type.plain)


def in_case(kernel: str, text: Term) -> Term:
    text = _plain_text(text)
    return applied(kernel, text.type, text)


def substring(kernel: str, text: Term, *counts: Term) -> Term:
    text = _plain_text(text)
    counts = tuple(_widened(required(each, ["integer"], "an integer")) for each in counts)
    if len(counts) > 1 and counts[1].is_constant and (counts[1].value or 0) < 0:
        raise InputError("a length cannot be negative")
    return applied(kernel, text.type, text, *counts)


def label(_kernel: str, prefix: str, x: Term) -> Term:
    x = required(x, ["integer", "text"], "an integer or text", 'write format("...{}", x)')
    return _formatted(Template((prefix, ""), ("",), (Style(),)), [x])


def _local(time: Term, timezone: str | None) -> Term:
    """Return what the clocks of a zone show at each instant, as if it were a time in UTC."""
    if timezone is None:
        return time
    time = required(time, ["timestamp"], "a timestamp to go with a timezone")
    return replace(applied("wall_clock", TIMESTAMP, time, value=timezone), source=time.source)


def date_part(kernel: str, time: Term, timezone: str | None = None) -> Term:
    time = _local(required(time, TIMES, "a timestamp or a date"), timezone)
    return applied("time_part", INT64, time, value=kernel)


def time_part(kernel: str, time: Term, timezone: str | None = None) -> Term:
    return date_part(kernel, required(time, ["timestamp"], "a timestamp"), timezone)


def truncated_time(kernel: str, unit: str, time: Term, timezone: str | None = None) -> Term:
    time = required(time, TIMES, "a timestamp or a date")
    if timezone:
        required(time, ["timestamp"], "a timestamp to go with a timezone")
    if unit == "hour":
        required(time, ["timestamp"], "a timestamp for its hour")
    return applied(kernel, time.type, time, value=(unit, timezone or "UTC"))


def _rounded_number(x: Term, places: int) -> Term:
    """Return a long number rounded to so many places, unless its float rounds to the same.

    So even one with no end, such as 1/3, is right to the last place.
    """
    units = round(Fraction(x.value.digits) * 10**places)
    if units == round(Fraction(shortest_digits(x.value)) * 10**places):
        return x
    exact = Decimal(f"{units}e-{places}")
    if not is_decimal(exact):  # It overflows in any case.
        return x
    return replace(constant(exact, x.source), literal=x.value)


def cast(_kernel: str, x: Term, type: str, timezone: str | None = None) -> Term:
    target = Type.named(type)
    if timezone and target.kind != "date":
        raise InputError('only a cast to "date" takes a timezone')
    if x.type.kind == "null":
        return converted(x, target)
    if target.kind == "text":
        return x if x.type.kind == "text" else _formatted(parse_template("{}"), [x])
    if target.kind == "timestamp" and x.type.kind in NUMBERS:
        epoch = Term("constant", TIMESTAMP, value=0)
        return applied("time_shift", TIMESTAMP, epoch, _widened(x), value="+")
    if target.kind in TIMES:
        x = required(coerced(x, TIMESTAMP), (*TIMES, "text"), "a timestamp, a date or ISO text")
        if x.type.kind == "text":
            x = converted(converted(x, x.type.plain), TIMESTAMP)
        return converted(_local(x, timezone), target)
    if x.type.kind == "condition":
        x = converted(x, INT64)
    if x.type.kind in TIMES:
        raise InputError(f'{x} is a time; for its seconds since 1970, write x - "1970-01-01"')
    if target.kind == "decimal" and x.type.kind == "text":
        return replace(converted(converted(x, x.type.plain), target), level=4)
    if target.kind == "decimal" and x.is_constant and isinstance(x.value, LongNumber):
        x = _rounded_number(x, target.digits[1])
    x = required(coerced(x, target, effect=float), NUMBERS, "a number")
    if target.kind == "integer":
        x = required(x, ["integer"], "an integer", f'write cast(round(...), "{target}")')
    return converted(x, target)


def row_number(kernel: str) -> Term:
    return Term(kernel, INT64)


def summed(kernel: str, x: Term) -> Term:
    """Return the term for a sum. A decimal gains the digits that a key's rows can carry."""
    if x.is_constant and x.type.kind == "text":
        raise InputError(
            f"it needs the numbers to add, as in {kernel}(amount), and {x} is text. It adds up the "
            'rows that share a key; for sums within each hour, give the key step="1h"'
        )
    x = _widened(x)
    if x.type.kind != "decimal":
        return applied(kernel, x.type, x)
    precision, scale = x.type.digits
    return applied(kernel, Type.decimal(precision + len(str(MAX_KEY_ROWS)), scale), x)


def previous(kernel: str, x: Term) -> Term:
    if x.type.kind == "null":
        return x
    return Term(kernel, replace(x.type, nullable=True), (x,))


def nullable(kernel: str, x: Term, share: float) -> Term:
    return Term(kernel, replace(x.type, nullable=True), (x,), share)


def _id(id: Term) -> Term:
    return required(id, ["integer", "text", "date"], "an id that is an integer, text or a date")


def combined_ids(ids: Sequence[Term]) -> Term:
    """Return one id for several: a text that has 16 bytes for each."""
    size = OFFSET_BYTES + 16 * len(ids)
    return applied("combined_ids", Type("string", width=Width(size, size)), *map(_id, ids))


def per(kernel: str, id: Term, x: Term, seed: int) -> Term:
    return applied(kernel, x.type, _id(id), x, value=seed)


def hidden(_kernel: str, x: Term) -> Term:
    return x
