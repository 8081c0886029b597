"""The rules of `case` and `digitize`, which look a value up in a list.

A list may hold thousands of constants, so its types are checked on a few samples. Each constant has
a term of its own only where the others decide how it is read, as they do beside a decimal.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from presorted_worker.spec.constants import LongNumber, shortest_digits
from presorted_worker.spec.errors import InputError, shortened
from presorted_worker.spec.expressions.terms import (
    INT64,
    MAX_LABELS,
    NUMBERS,
    TIMES,
    Listed,
    Term,
    Type,
    all_coerced,
    applied,
    common_type,
    constant,
    converted,
    required,
    value_as,
)
from presorted_worker.spec.forms.form import Width
from presorted_worker.spec.node import Constants, constant_text
from presorted_worker.spec.times import DAY, parse_instant


def _item(value: Any) -> Term:
    return constant(value, constant_text(value))


def _samples(values: Sequence[Any]) -> list[Term]:
    """Return terms with the types of all these constants, in the order in which those first come.

    They are the first of each kind, and the least and the greatest numbers.
    """
    kinds: dict[Any, None] = dict.fromkeys(map(type, values))
    samples = []
    for kind in kinds:
        same = values if len(kinds) == 1 else [each for each in values if type(each) is kind]
        first = _item(same[0])
        if kind is str:
            text = Type.of_labels(list(dict.fromkeys(same)))
            first = replace(first, type=text if len(text.labels) <= MAX_LABELS else text.plain)
        samples.append(first)
        if kind in (int, float, LongNumber):
            samples += [_item(min(same)), _item(max(same))]
    return samples


def _has_kind(terms: Sequence[Term], *kinds: str) -> bool:
    return any(term.type.kind in kinds for term in terms)


def _time_keys(x: Term, keys: Sequence[str | None]) -> tuple[Term, Listed]:
    instants = [None if key is None else parse_instant(key, "text beside a time") for key in keys]
    has_time_of_day = (key for key, at in zip(keys, instants, strict=True) if at and at % DAY)
    x, *samples = all_coerced([x, _item(next(has_time_of_day, None))])
    x = converted(x, common_type([x, *samples]))
    unit = DAY if x.type.kind == "date" else 1
    return x, Listed([None if at is None else at // unit for at in instants], samples)


def _refuse_text_against_numbers(x: Term, keys: Sequence[Term]) -> None:
    if x.type.kind == "text" and not _has_kind(keys, "text") and _has_kind(keys, *NUMBERS):
        listed = f'numbers, such as {keys[0]}; to match those, write cast({x}, "decimal(38)")'
    elif x.type.kind in NUMBERS and not _has_kind(keys, *NUMBERS) and _has_kind(keys, "text"):
        listed = f'text, such as {keys[0]}; spell it alike, as in format("{{:03}}", {x})'
    else:
        return
    raise InputError(f"{x} is {x.type}, and the case or lookup lists {listed}")


def _listed_keys(x: Term, keys: Sequence[Any]) -> tuple[Term, Listed]:
    """Return x and the keys that it is matched with, exactly as by `==`.

    Numbers keep their own types, since the common one may round some of them or overflow.
    """
    samples = _samples(keys)
    _refuse_text_against_numbers(x, samples)
    values = distinct = keys
    kinds = set(map(type, keys))
    if x.type.kind == "decimal" and kinds <= {int, float}:
        values = [shortest_digits(key) if type(key) is float else Decimal(key) for key in keys]
        finest = min(values, key=lambda key: key.as_tuple().exponent)
        x, *samples = all_coerced([x, *samples, constant(finest), constant(min(values, key=abs))])
    elif _has_kind([x, *samples], "decimal"):
        x, *samples = all_coerced([x, *map(_item, keys)], compared=True)
        values = [each.value for each in samples]
        pairs = zip(keys, samples, strict=True)
        distinct = [key if term.literal is None else term.value for key, term in pairs]
    if len(set(distinct)) < len(keys):
        raise InputError("a key is listed twice")
    if x.type.kind in TIMES:
        common_type(all_coerced([x, *samples]))  # It refuses any key but text and null.
        return _time_keys(x, keys)
    common = common_type([x, *samples])
    if x.type.kind not in NUMBERS:
        x = converted(x, common)
    elif not x.type.is_stored_as(common):  # Default sizes of files count on the common type's room.
        x = replace(x, type=replace(x.type, width=Width(*map(max, x.type.width, common.width))))
    return x, Listed(values, samples)


def _branches(terms: Sequence[Term]) -> list[Term]:
    """Do what `alike` does, but convert constants at once, since there may be thousands."""
    terms = all_coerced(terms)
    type = common_type(terms)
    present = replace(type, nullable=False)

    def branch(term: Term) -> Term:
        needs_converting = term.is_constant and not term.type.is_stored_as(type)
        value = value_as(term, type) if needs_converting else None
        if value is not None:
            return Term("constant", present, (), value, term.source, term.literal)
        return converted(term, type)

    return [branch(term) for term in terms]


def _constant_branches(values: Sequence[Any], default: Sequence[Term]) -> list[Term]:
    """Return one term for all the constants, and one for the default if that is not among them.

    If some value is not exactly of their common type, each has a branch, which converts it.
    """
    samples = _samples(values)
    needs_every_term = _has_kind([*samples, *default], "decimal", *TIMES)
    branches = _branches([*(map(_item, values) if needs_every_term else samples), *default])
    listed = branches[: len(branches) - len(default)]
    rest = branches[len(listed) :]
    if not all(each.is_constant for each in listed):
        return _branches([*map(_item, values), *default])
    if needs_every_term:
        values = [each.value for each in listed]
    if rest and rest[0].is_constant:
        values = [*values, rest[0].value]
        listed, rest = branches, []
    table = applied("constants", common_type(listed), *listed, value=Listed(values, listed))
    return [replace(table, operands=()), *rest]


def case(
    kernel: str,
    x: Term,
    keys: Constants,
    values: Constants | Sequence[Term],
    *default: Term,
) -> Term:
    """Return a term whose operands are x and the branches, and whose value lists the keys."""
    x, listed = _listed_keys(x, keys.values)
    if isinstance(values, Constants):
        branches = _constant_branches(values.values, default)
    else:
        branches = _branches([*values, *default])
    result = applied(kernel, common_type(branches), *branches, value=listed)
    nullable = result.type.nullable or (x.type.nullable and None not in keys.values)
    return replace(result, type=replace(result.type, nullable=nullable), operands=(x, *branches))


def _edge_numbers(x: Term, edges: Sequence[Any]) -> Sequence[Any]:
    """Check the edges, and return them with times as microseconds."""
    is_time = x.type.kind in TIMES
    for sample in _samples(edges):
        if sample.type.kind not in (["text"] if is_time else NUMBERS):
            wanted = "an ISO time in quotes" if is_time else "a number"
            raise InputError(f"{x} is {x.type}, so each edge must be {wanted}, not {sample}")
    numbers = [parse_instant(edge, "an edge") for edge in edges] if is_time else edges
    for place in range(1, len(edges)):
        if numbers[place] < numbers[place - 1]:
            earlier, later = (shortened(constant_text(edges[at])) for at in (place - 1, place))
            raise InputError(f"the edges must never decrease, and {later} follows {earlier}")
    return numbers


def _float_from(number: float) -> float:
    """Return the least float that is not below a number."""
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)


def digitize(kernel: str, x: Term, edges: Constants) -> Term:
    """Return a term that lists the least value of x that reaches each edge, so as to be exact.

    For a decimal, that is counted in units of its last place.
    """
    x = required(x, (*NUMBERS, *TIMES), "a number or a time")
    numbers = _edge_numbers(x, edges.values)
    samples: list[Term] = []
    least: list[Any]
    if x.type.kind == "float":
        least = list(map(_float_from, numbers))
    elif x.type.kind == "date":
        least = [-(-instant // DAY) for instant in numbers]
    elif x.type.kind == "decimal":
        _, *exact = all_coerced([x, *map(constant, numbers)], compared=True)
        least = sorted(math.ceil(Fraction(each.value) * 10 ** x.type.digits[1]) for each in exact)
        samples = [each for each in exact if each.literal is not None]
    else:
        least = list(map(math.ceil, numbers))
    return applied(kernel, INT64, x, value=Listed(least, samples))
