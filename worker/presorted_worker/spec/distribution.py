"""A distribution as a frozen value, and the canonical text in which it is stored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeVar

from presorted_worker.spec.calls import Call, Literal, parse_call
from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.forms import FORMS, REQUIRED, bound, reals

SCIPY = "scipy."

T = TypeVar("T")


class UnknownForm(InputError):
    """A name that is no form. A layer that knows SciPy may be able to suggest a family."""

    def __init__(self, name: str) -> None:
        super().__init__(str(unknown("distribution", name, FORMS)))
        self.name = name


@dataclass(frozen=True, eq=False)
class Distribution:
    """A form and its parameters. `str` gives text that parses back to an equal value."""

    name: str
    named: tuple[tuple[str, Any], ...]
    positional: tuple[Any, ...] = ()  # only a SciPy family has any, until SciPy names them

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.named)

    def __str__(self) -> str:
        return self._text

    def brief(self) -> str:
        return abridge(self._text)

    def __eq__(self, other: object) -> bool:
        # By text, because choice([1]) and choice([1.0]) make different columns.
        return isinstance(other, Distribution) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    @cached_property
    def _text(self) -> str:
        arguments = [_format(value) for value in self.positional]
        arguments += [f"{key}={_format(value)}" for key, value in self.named]
        return f"{self.name}({', '.join(arguments)})"


def abridge(text: str) -> str:
    """A distribution's text, cut to fit a line."""
    return text if len(text) <= 120 else f"{text[:115]} ...)"


def _format(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_format, value))}]"
    if isinstance(value, str):
        return f"'{value}'" if '"' in value else f'"{value}"'
    return repr(value).lower()


def parse_distribution(text: object) -> Distribution:
    """Parse and check `text`, as far as that can be done without numerical work."""
    if not isinstance(text, str):
        raise InputError(f'distribution must be text such as "normal(0, 1)", not {quoted(text)}')
    call = parse_call(text)
    if not call.name.startswith(SCIPY) and call.name not in FORMS:
        raise UnknownForm(call.name)
    try:
        return _scipy_family(call) if call.name.startswith(SCIPY) else _form(call)
    except InputError as error:
        raise InputError(f"{call.name[:60]}: {error}") from None


def bind(names: Sequence[str], positional: Sequence[T], named: dict[str, T]) -> dict[str, T]:
    """Match arguments to parameter names. Case matters only where it tells two names apart."""
    if len(positional) > len(names):
        raise InputError(f"takes at most {len(names)} parameters ({', '.join(names)})")
    given = dict(zip(names, positional, strict=False))
    for key, value in named.items():
        name = key if key in names else {each.lower(): each for each in names}.get(key.lower())
        if name is None:
            raise unknown("parameter", key, names)
        if name in given:
            raise InputError(f"the parameter {name} is given twice")
        given[name] = value
    return given


def _form(call: Call) -> Distribution:
    form = FORMS[call.name]
    given = bind([parameter.name for parameter in form.parameters], call.positional, call.named)
    values: dict[str, Any] = {}
    for parameter in form.parameters:
        if parameter.name in given:
            values[parameter.name] = parameter.convert(given[parameter.name], parameter.name)
        elif parameter.default is REQUIRED:
            raise InputError(f"needs the parameter {parameter.name}, as in {form.example}")
        elif parameter.default is not None:
            values[parameter.name] = parameter.default
    if form.check:
        form.check(values)
    return Distribution(call.name, tuple(values.items()))


def _scipy_family(call: Call) -> Distribution:
    def number(value: Literal, name: str) -> object:
        if isinstance(value, tuple):
            return reals(value, name)
        converted = bound(value, name)
        whole = isinstance(value, int | Decimal) and converted.is_integer()
        return int(converted) if whole and abs(converted) <= 2**53 else converted

    return Distribution(
        re.sub(r"^scipy(\.stats)+\.", SCIPY, call.name),
        tuple((key, number(value, key)) for key, value in call.named.items()),
        tuple(number(value, "each parameter") for value in call.positional),
    )
