"""The forms that are made of other forms, and may serve as the sorted key."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from presorted_worker.spec.forms.arguments import (
    WEIGHTS,
    bound,
    check_weight_count,
    form,
    require,
    shown,
    whole,
)
from presorted_worker.spec.forms.form import Arguments, Form, Parameter
from presorted_worker.spec.times import format_instant, parse_instant

if TYPE_CHECKING:
    from presorted_worker.spec.distribution import Distribution

MAX_DIGITS = 22  # up to here, a power of ten is exact in float64


def _forms(value: object, name: str) -> tuple["Distribution", ...]:
    require(
        isinstance(value, tuple) and len(value) > 0,
        f"{name} must be a list such as [normal(0, 1), normal(5, 2)], not {shown(value)}",
    )
    assert isinstance(value, tuple)
    require(
        not all(isinstance(item, int | Decimal) for item in value),
        "to pick among numbers alone, write choice([0, 500], weights=[3, 1])",
    )
    return tuple(form(item, f"each of {name}") for item in value)


def _limit(value: object, name: str) -> int | float | str:
    """Return an instant, a float, or an int where a float would lose a key's last digits."""
    if isinstance(value, str):
        return format_instant(parse_instant(value, name))
    number = bound(value, name)
    if isinstance(value, int | Decimal) and 2**53 <= abs(number) <= 2**64 and value == int(value):
        return int(value)
    return number


def _check_inner(inner: "Distribution") -> None:
    require(
        inner.is_drawn or not inner.can_be_key,
        "works on random draws, and a sequence is fixed by its start, its step and n",
    )
    require(
        inner.needs_file or inner.is_drawn,
        f"works on a law of numbers or timestamps, not on {inner.name}; put that form outermost",
    )


def _drop_open_bounds(p: dict[str, Any]) -> None:
    for key, open_end in (("low", -math.inf), ("high", math.inf)):
        if p.get(key) == open_end:
            del p[key]


def _check_truncate(p: Arguments) -> None:
    inner = p["form"]
    limits = [p[key] for key in ("low", "high") if key in p]
    _check_inner(inner)
    instants = {isinstance(limit, str) for limit in limits}
    if not inner.needs_file:
        instants.add(inner.instants)
    require(len(instants) < 2, "timestamps take ISO times as bounds, and other forms take numbers")
    require(not {math.inf, -math.inf} & set(limits), "no value lies beyond an infinite bound")
    if len(limits) == 2:
        low, high = (parse_instant(x, "a bound") if isinstance(x, str) else x for x in limits)
        require(low <= high, f"low ({p['low']}) must not be above high ({p['high']})")


def _check_mixture(p: Arguments) -> None:
    check_weight_count(p, len(p["forms"]), "form")
    for inner in p["forms"]:
        _check_inner(inner)
    instants = {inner.instants for inner in p["forms"] if not inner.needs_file}
    require(len(instants) < 2, "timestamps mix only with other timestamps")


def _check_round(p: Arguments) -> None:
    _check_inner(p["form"])
    require(not p["form"].instants, "works on numbers, not on timestamps")
    require(abs(p.get("digits", 0)) <= MAX_DIGITS, f"digits must lie within ±{MAX_DIGITS}")


def _truncate_bounds(p: Arguments) -> tuple[float, float]:
    low, high = p["form"].bounds
    if p["form"].instants:
        return low, high
    return max(low, p.get("low", low)), min(high, p.get("high", high))


def _mixture_bounds(p: Arguments) -> tuple[float, float]:
    lows, highs = zip(*(inner.bounds for inner in p["forms"]), strict=True)
    return min(lows), max(highs)


def _round_bounds(p: Arguments) -> tuple[float, float]:
    low, high = p["form"].bounds
    half = 0.5 * 10.0 ** -p.get("digits", 0)
    return low - half, high + half


def _truncate_type(p: Arguments) -> str:
    inner: str = p["form"].type
    return "int64" if inner == "uint64" and p.get("high", math.inf) < 2**63 else inner


def _mixture_type(p: Arguments) -> str:
    types: list[str] = [inner.type for inner in p["forms"]]
    return "uint64" if "uint64" in types else types[0]


def _round_type(p: Arguments) -> str:
    if "digits" in p:
        return "float64"
    return "uint64" if p["form"].type == "uint64" else "int64"


_INNER = Parameter("form", form, nested=True, level=2)

FORMS = (
    Form(
        "truncate",
        (
            _INNER,
            Parameter("low", _limit, None, synonyms=("min", "lower", "lb"), level=2),
            Parameter("high", _limit, None, synonyms=("max", "upper", "ub"), level=2),
        ),
        "that of its form",
        "truncate(normal(100, 25), 50, 150)",
        law="nesting.truncation.truncate",
        settle=_drop_open_bounds,
        check=_check_truncate,
        type=_truncate_type,
        bounds=_truncate_bounds,
        level=2,
    ),
    Form(
        "mixture",
        (Parameter("forms", _forms, nested=True, synonyms=("components",), level=2), WEIGHTS),
        "that of its forms",
        "mixture([normal(0, 1), normal(5, 2)], weights=[3, 1])",
        law="nesting.mixture.mixture",
        check=_check_mixture,
        type=_mixture_type,
        bounds=_mixture_bounds,
        level=2,
    ),
    Form(
        "round",
        (_INNER, Parameter("digits", whole, None, synonyms=("ndigits", "decimals"), level=2)),
        "float64, or int64 without digits",
        "round(lognormal(3, 1), 2)",
        law="nesting.rounding.rounded",
        check=_check_round,
        type=_round_type,
        bounds=_round_bounds,
        level=2,
    ),
)
