"""The rules of the functions that look a value up in a list."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from presorted_worker.spec.constants import shortest_digits
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expressions.terms import (
    INT64,
    NUMBERS,
    TIMES,
    Term,
    Type,
    applied,
    required,
)
from presorted_worker.spec.times import DAY, parse_instant


def _float_from(number: float) -> float:
    """Return the least float that is not below a number."""
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)


def _least_values(edges: Sequence[Any], type: Type) -> list[Any]:
    """Return the least value of a type that reaches each edge, if any does.

    Decimals are counted in units of their last place.
    """
    if type.kind == "float":
        return list(map(_float_from, edges))
    if type.kind in TIMES:
        return [-(-edge // DAY) for edge in edges] if type.kind == "date" else list(edges)
    if type.kind == "decimal":
        exact = (shortest_digits(edge) if isinstance(edge, float) else edge for edge in edges)
        edges = [Fraction(edge) * 10 ** type.digits[1] for edge in exact]
    units = type.units
    return [max(math.ceil(edge), units[0]) for edge in edges if edge <= units[-1]]


def digitize(kernel: str, x: Term, edges: Sequence[Any]) -> Term:
    """Return a term whose value has the edges in the type of x, so that comparing is exact."""
    x = required(x, (*NUMBERS, *TIMES), "a number or a time")
    is_time = x.type.kind in TIMES
    for edge in edges:
        if type(edge) not in ((str,) if is_time else (int, float)):
            wanted = "an ISO time in quotes" if is_time else "a number"
            raise InputError(f"{x} is {x.type}, so each edge must be {wanted}, not {quoted(edge)}")
    numbers = [parse_instant(edge, "an edge") for edge in edges] if is_time else edges
    for place in range(1, len(edges)):
        if numbers[place] < numbers[place - 1]:
            later, earlier = quoted(edges[place]), quoted(edges[place - 1])
            raise InputError(f"the edges must never decrease, and {later} follows {earlier}")
    return applied(kernel, INT64, x, value=_least_values(numbers, x.type))
