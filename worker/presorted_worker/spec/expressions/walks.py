"""The parameters and the rules of `walk`, `reflect` and `permutation`."""

from decimal import Decimal

from presorted_worker.spec.constants import shortest_digits
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions import rules
from presorted_worker.spec.expressions.terms import (
    FLOAT64,
    INT64,
    NUMBERS,
    TIMES,
    TIMESTAMP,
    Term,
    Type,
    applied,
    coerced,
    constant,
    converted,
    required,
)
from presorted_worker.spec.forms.arguments import duration, positive, require, shown, whole
from presorted_worker.spec.times import parse_duration

Step = int | float | str


def step_size(value: object, name: str) -> Step:
    """Convert a length of time, or a number, which is an integer if it is whole."""
    if isinstance(value, str):
        length = duration(value, name)
        require(parse_duration(length, name) > 0, f"{name} must be above 0, not {shown(value)}")
        return length
    number = positive(value, name)
    assert isinstance(value, int | Decimal)
    exact = value if value == int(value) else number
    return int(exact) if exact == int(exact) and exact < 2**63 else number


def item_count(value: object, name: str) -> int:
    count = whole(value, name)
    require(1 <= count <= 2**63, f"{name} must be from 1 to 2^63, not {shown(value)}")
    return count


def _steps_of_time(x: Term, start: Term | None, step: Step) -> Term:
    if start is None:
        raise InputError(
            "a walk over times needs the start at which it is 0, so that every table and night "
            f'agrees; write walk({x}, start="2026-01-01", step="1s")'
        )
    start = required(coerced(start, TIMESTAMP), TIMES, "a time as its start")
    length = duration(shortest_digits(step) if isinstance(step, float) else step, "step")
    times = converted(x, TIMESTAMP), converted(start, TIMESTAMP)
    return applied("steps_since", INT64, *times, value=parse_duration(length, "step"))


def _steps_of_number(x: Term, start: Term | None, step: Step) -> Term:
    if isinstance(step, str):
        raise InputError(f"{x} is a number, so step must be a number too, not {shown(step)}")
    if start is not None:
        start = required(start, NUMBERS, "a number as its start")
        if x.type.kind == start.type.kind == "integer" and "uint64" in (
            x.type.name,
            start.type.name,
        ):
            x = converted(x, Type.decimal(20, 0))  # The difference may be negative.
        x = rules.arithmetic("-", x, start)
    is_exact = x.type.kind == "decimal" or (x.type.kind == "integer" and isinstance(step, int))
    if step != 1:
        x = rules.arithmetic("//" if is_exact else "/", x, constant(step))
    return converted(rules.rounded("down", x), INT64)


def walk(kernel: str, x: Term, *, start: Term | None = None, step: Step = 1, seed: int) -> Term:
    """Return a term whose operand is the step number."""
    x = required(x, (*NUMBERS, *TIMES), "a number or a time")
    steps = _steps_of_time if x.type.kind in TIMES else _steps_of_number
    return applied(kernel, FLOAT64, steps(x, start, step), value=seed)


def reflect(kernel: str, x: Term, low: Term, high: Term) -> Term:
    term = rules.real(kernel, x, low, high)
    if all(bound.is_constant and bound.value is not None for bound in (low, high)):
        require(low.value < high.value, f"low ({low}) must be below high ({high})")
    return term


def permutation(kernel: str, x: Term, n: int, seed: int) -> Term:
    x = required(x, ["integer"], "an integer", "round it")
    return applied(kernel, INT64, x, value=(n, seed))
