"""The forms a distribution can take: their parameters, defaults and valid ranges."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Any

from presorted_worker.spec.calls import Literal
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expression import parse_expression
from presorted_worker.spec.instants import format_instant, parse_instant

MAX_MAGNITUDE = 1e300  # of any real parameter: sums and differences stay finite
MAX_MEAN_COUNT = 10**15  # of poisson, binomial and beta: counts stay exact in float64
MAX_WEIGHTED_SPAN = 2**52  # microseconds, about 142 years

REQUIRED = object()
Values = Mapping[str, Any]


def _shown(value: Literal) -> str:
    if isinstance(value, tuple):
        return "a list"
    return str(value)[:40] if isinstance(value, Decimal) else quoted(value)


def bound(value: Literal, name: str) -> float:
    """A real number or an infinity."""
    if isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise InputError(f"{name} must be a number, not {_shown(value)}")
    number = float(Decimal(value))
    if Decimal(value).is_finite() and abs(number) > MAX_MAGNITUDE:
        raise InputError(f"{name} must lie within ±{MAX_MAGNITUDE:g}")
    return number + 0.0  # no negative zero


def real(value: Literal, name: str) -> float:
    number = bound(value, name)
    if math.isinf(number):
        raise InputError(f"{name} must be finite")
    return number


def _positive(value: Literal, name: str) -> float:
    number = real(value, name)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {_shown(value)}")
    return number


def _whole(value: Literal, name: str) -> int:
    if (
        isinstance(value, int | Decimal)
        and math.isfinite(real(value, name))
        and value == int(value)
    ):
        return int(value)
    raise InputError(f"{name} must be a whole number, not {_shown(value)}")


def _flag(value: Literal, name: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {_shown(value)}")
    return value


def _text(value: Literal, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {_shown(value)}")
    return value


def _expression(value: Literal, name: str) -> str:
    text = " ".join(_text(value, name).split())
    parse_expression(text)
    return text


def _instant(value: Literal, name: str) -> str:
    return format_instant(parse_instant(_text(value, name), name))


def reals(value: Literal, name: str) -> tuple[float, ...]:
    if not isinstance(value, tuple) or not value:
        raise InputError(f"{name} must be a list of one or more numbers, such as [1, 2, 5]")
    return tuple(real(item, f"each of {name}") for item in value)


def _weights(value: Literal, name: str) -> tuple[float, ...]:
    weights = reals(value, name)
    if min(weights) < 0 or max(weights) == 0:
        raise InputError(f"{name} must be 0 or more, and not all 0")
    return weights


def _choices(value: Literal, name: str) -> tuple[float, ...]:
    """Integers if every item is typed as one, else floats."""
    numbers = reals(value, name)
    assert isinstance(value, tuple)
    integers = tuple(item for item in value if isinstance(item, int))
    if len(integers) < len(numbers):
        return numbers
    _require(min(integers) >= -(2**63) and max(integers) < 2**63, f"{name} must fit in int64")
    return integers


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def _check_interval(p: Values) -> None:
    _require(p["low"] < p["high"], f"low ({p['low']}) must be below high ({p['high']})")


def _check_beta(p: Values) -> None:
    _require(max(p["a"], p["b"]) <= MAX_MEAN_COUNT, f"a and b must be at most {MAX_MEAN_COUNT:.0e}")


def _check_poisson(p: Values) -> None:
    _require(0 <= p["lam"] <= MAX_MEAN_COUNT, f"lam must be from 0 to {MAX_MEAN_COUNT:.0e}")


def _check_binomial(p: Values) -> None:
    _require(0 <= p["n"] <= MAX_MEAN_COUNT, f"n must be from 0 to {MAX_MEAN_COUNT:.0e}")
    _require(0 <= p["p"] <= 1, f"p must be from 0 to 1, not {p['p']}")


def _check_weight_count(p: Values, count: int, per: str) -> None:
    given = len(p.get("weights", range(count)))
    _require(given == count, f"needs one weight for each {per}: {count}, not {given}")


def _check_choice(p: Values) -> None:
    _check_weight_count(p, len(p["values"]), "value")


def _check_histogram(p: Values) -> None:
    _require(len(p["edges"]) > 1, "needs two edges or more")
    _require(all(a <= b for a, b in pairwise(p["edges"])), "edges must be in ascending order")
    _check_weight_count(p, len(p["edges"]) - 1, "bin")


def _check_integers(p: Values) -> None:
    _check_interval(p)
    least = 0 if p["high"] > 2**63 else -(2**63)
    _require(
        p["low"] >= least and p["high"] <= 2**64,
        "the range must fit in int64 (-2^63 to 2^63) or in uint64 (0 to 2^64)",
    )


def _check_timestamps(p: Values) -> None:
    span = parse_instant(p["end"], "end") - parse_instant(p["start"], "start")
    _require(span > 0, f"start ({p['start']}) must be before end ({p['end']})")
    if "weights" in p:
        _require(span >= len(p["weights"]), "the window has fewer microseconds than weights")
        _require(span <= MAX_WEIGHTED_SPAN, "with weights, the window may span at most 142 years")


def _check_empirical(p: Values) -> None:
    _require(p.get("decimal", ".") in (".", ","), 'decimal must be "." or ","')


@dataclass(frozen=True)
class Parameter:
    name: str
    convert: Callable[[Literal, str], Any]
    default: object = REQUIRED  # None: may be left out


@dataclass(frozen=True)
class Form:
    parameters: tuple[Parameter, ...]
    column: str
    example: str
    check: Callable[[Values], None] | None = None


_WEIGHTS = Parameter("weights", _weights, None)

FORMS = {
    "uniform": Form(
        (Parameter("low", real, 0.0), Parameter("high", real, 1.0)),
        "float64",
        "uniform(-1, 1)",
        _check_interval,
    ),
    "normal": Form(
        (Parameter("loc", real, 0.0), Parameter("scale", _positive, 1.0)),
        "float64",
        "normal(100, 15)",
    ),
    "exponential": Form((Parameter("scale", _positive, 1.0),), "float64", "exponential(2.5)"),
    "lognormal": Form(
        (Parameter("mean", real, 0.0), Parameter("sigma", _positive, 1.0)),
        "float64",
        "lognormal(3, 0.5)",
    ),
    "gamma": Form(
        (Parameter("shape", _positive), Parameter("scale", _positive, 1.0)),
        "float64",
        "gamma(2, scale=3)",
    ),
    "beta": Form(
        (Parameter("a", _positive), Parameter("b", _positive)), "float64", "beta(2, 5)", _check_beta
    ),
    "poisson": Form((Parameter("lam", real, 1.0),), "int64", "poisson(3)", _check_poisson),
    "binomial": Form(
        (Parameter("n", _whole), Parameter("p", real)),
        "int64",
        "binomial(50, 0.3)",
        _check_binomial,
    ),
    "choice": Form(
        (Parameter("values", _choices), _WEIGHTS),
        "int64 or float64",
        "choice([10, 20, 30], weights=[1, 2, 5])",
        _check_choice,
    ),
    "density": Form(
        (
            Parameter("expression", _expression),
            Parameter("low", bound, -math.inf),
            Parameter("high", bound, math.inf),
        ),
        "float64",
        'density("exp(x)", low=1, high=2)',
        _check_interval,
    ),
    "histogram": Form(
        (Parameter("edges", reals), _WEIGHTS),
        "float64",
        "histogram([0, 600, 1200], weights=[1, 2])",
        _check_histogram,
    ),
    "empirical": Form(
        (
            Parameter("path", _text),
            Parameter("column", _text, None),
            Parameter("decimal", _text, None),
            Parameter("encoding", _text, None),
        ),
        "float64",
        'empirical("latency.csv", column="ms")',
        _check_empirical,
    ),
    "integers": Form(
        (Parameter("low", _whole), Parameter("high", _whole), Parameter("unique", _flag, False)),
        "int64 or uint64",
        "integers(0, 2^64, unique=true)",
        _check_integers,
    ),
    "timestamps": Form(
        (Parameter("start", _instant), Parameter("end", _instant), _WEIGHTS),
        "timestamp[us, UTC]",
        'timestamps("2026-01-01", "2026-02-01")',
        _check_timestamps,
    ),
}
