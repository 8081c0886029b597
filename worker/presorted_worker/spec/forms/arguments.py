"""The converters that check an argument as it was typed, and give its canonical value."""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, cast

from presorted_worker.spec import constants
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.forms.form import Arguments, Parameter
from presorted_worker.spec.parser import PRECEDENCE, TABLE, Call
from presorted_worker.spec.times import SECOND, YEARS, format_duration, parse_duration

if TYPE_CHECKING:
    from presorted_worker.spec.distribution import Distribution

MAX_MAGNITUDE = 1e300  # of any real parameter: sums and differences stay finite


def shown(value: object) -> str:
    """Return an argument as a message shows it."""
    if isinstance(value, tuple):
        return "a list"
    if isinstance(value, Call):
        is_named = value.name not in (*PRECEDENCE, TABLE)
        return shortened(value.name, 40) if is_named else "an expression of other than numbers"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return quoted(value) if isinstance(value, int | str) else shortened(str(value), 40)


def require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def _in_seconds(value: object) -> str:
    """Return a hint if the value is a length of time, which a plain number has no unit for."""
    try:
        return f"; in seconds, that is {parse_duration(str(value), '') / SECOND:.15g}"
    except InputError:
        return ""


def bound(value: object, name: str) -> float:
    """Convert a real number or an infinity."""
    if isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise InputError(f"{name} must be a number, not {shown(value)}{_in_seconds(value)}")
    number = float(Decimal(value))
    if Decimal(value).is_finite() and abs(number) > MAX_MAGNITUDE:
        raise InputError(f"{name} must lie within ±{MAX_MAGNITUDE:g}")
    return number + 0.0  # no negative zero


def real(value: object, name: str) -> float:
    number = bound(value, name)
    if math.isinf(number):
        raise InputError(f"{name} must be finite")
    return number


def positive(value: object, name: str) -> float:
    number = real(value, name)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {shown(value)}")
    return number


def not_negative(value: object, name: str) -> float:
    number = real(value, name)
    require(number >= 0, f"{name} must be 0 or more, not {shown(value)}")
    return number


def reciprocal(value: int | Decimal, name: str) -> object:
    positive(value, name)
    return constants.written(constants.combine(1, "/", value))


def logarithm(value: int | Decimal, name: str) -> object:
    positive(value, name)
    return constants.written(constants.call("log", value))


def square_root(value: int | Decimal, name: str) -> object:
    positive(value, name)
    return constants.written(constants.call("sqrt", value))


def whole(value: object, name: str) -> int:
    if (
        isinstance(value, int | Decimal)
        and math.isfinite(real(value, name))
        and value == int(value)
    ):
        return int(value)
    raise InputError(f"{name} must be a whole number, not {shown(value)}")


def int64(value: object, name: str) -> int:
    number = whole(value, name)
    require(-(2**63) <= number < 2**63, f"{name} must fit in int64")
    return number


def duration(value: object, name: str) -> str:
    """Convert seconds, or text such as "5min", to the one text that stands for that length."""
    if isinstance(value, str):
        length = Fraction(parse_duration(value, name))
    else:
        is_zero = real(value, name) == 0
        length = Fraction(0 if is_zero else str(value)) * SECOND
    require(length.denominator == 1, f"{name} {shown(value)} is finer than a microsecond")
    require(abs(length) <= YEARS[1] - YEARS[0], f"{name} must be shorter than 9,999 years")
    return format_duration(int(length))


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {shown(value)}")
    return value


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {shown(value)}")
    return value


def reals(value: object, name: str) -> tuple[float, ...]:
    if not isinstance(value, tuple) or not value:
        raise InputError(f"{name} must be a list of one or more numbers, such as [1, 2, 5]")
    return tuple(real(item, f"each of {name}") for item in value)


def weights(value: object, name: str) -> tuple[float, ...]:
    numbers = reals(value, name)
    if min(numbers) < 0 or max(numbers) == 0:
        raise InputError(f"{name} must be 0 or more, and not all 0")
    return numbers


def is_form(value: object) -> bool:
    """Say whether an argument of a `nested` parameter is a distribution."""
    return not isinstance(value, int | Decimal | float | str | tuple | None)


def form(value: object, name: str) -> "Distribution":
    """Convert the argument of a `nested` parameter.

    Keys without repeats are no law of one row, so none can nest.
    """
    if not is_form(value):
        raise InputError(f"{name} must be a form such as normal(0, 1), not {shown(value)}")
    distribution = cast("Distribution", value)
    require(not distribution.unique, "unique integers cannot stand inside another form")
    return distribution


WEIGHTS = Parameter(
    "weights", weights, None, synonyms=("p", "probs", "probabilities"), size_in_numpy=True, level=1
)


def at_most(limit: int, *names: str) -> Callable[[Arguments], None]:
    """Return the check that none of these parameters is above the limit."""
    message = f"{' and '.join(names)} must be at most {limit:,}"
    return lambda p: require(max(p[name] for name in names) <= limit, message)


def check_interval(p: Arguments) -> None:
    require(p["low"] < p["high"], f"low ({p['low']}) must be below high ({p['high']})")


def check_weight_count(p: Arguments, count: int, per: str) -> None:
    given = len(p.get("weights", range(count)))
    require(given == count, f"needs one weight for each {per}: {count}, not {given}")
