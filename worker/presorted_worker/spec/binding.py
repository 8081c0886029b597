"""The matching of a call's arguments to parameters, by position, name or synonym."""

from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeVar

from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.form import Form, Signature
from presorted_worker.spec.hints import BOUNDS, PARAMETER_HINTS, TRUNCATE, misspelt
from presorted_worker.spec.parser import Call

T = TypeVar("T")


def bind(names: Sequence[str], positional: Sequence[T], named: Mapping[str, T]) -> dict[str, T]:
    """Name each argument. Letter case matters only where it tells two names apart."""
    if len(positional) > len(names):
        most = f"at most {len(names)} parameters ({', '.join(names)})" if names else "no parameters"
        raise InputError(f"takes {most}")
    given = dict(zip(names, positional, strict=False))
    by_lower_case = {each.lower(): each for each in names}
    for key, value in named.items():
        name = key if key in names else by_lower_case.get(key.lower())
        if name is None and key in PARAMETER_HINTS:
            raise InputError(f"has no parameter {quoted(key)}; {PARAMETER_HINTS[key]}")
        if name is None:
            raise misspelt("parameter", key, names)
        if name in given:
            raise InputError(f"the parameter {name} is given twice")
        given[name] = value
    return given


def _truncation(call: Call) -> str:
    """Return the call rewritten with `truncate`, if it is a short one of plain numbers."""
    if not all(isinstance(x, int | Decimal) for x in (*call.positional, *call.named.values())):
        return TRUNCATE
    bounds = {BOUNDS[key]: value for key, value in call.named.items() if key in BOUNDS}
    own = [f"{key}={value}" for key, value in call.named.items() if key not in BOUNDS]
    arguments = ", ".join([*map(str, call.positional), *own])
    inner = f"{call.name}({arguments})" if arguments else call.name
    limits = [f"{key}={value}" for key, value in bounds.items()]
    if len(bounds) == 2:
        limits = [str(bounds["low"]), str(bounds["high"])]
    advice = f"to keep values within bounds, write truncate({inner}, {', '.join(limits)})"
    return advice if len(advice) < 160 else TRUNCATE


def arguments_of(
    call: Call, signature: Signature, keep_none: Collection[str] = ()
) -> dict[str, Any]:
    """Return the call's arguments under the signature's own names.

    One that is None counts as left out, unless its name is in `keep_none`.
    """
    others = {key: each for each in signature.parameters for key in (*each.synonyms, *each.derived)}
    names = [each.name for each in signature.parameters]
    named: dict[str, Any] = {}
    for key, value in call.named.items():
        if hint := signature.hints.get(key):
            raise InputError(f"has no parameter {quoted(key)}; {hint}")
        parameter = others.get(key.lower())
        if key in BOUNDS and not parameter and key not in names:
            raise InputError(f"has no parameter {quoted(key)}; {_truncation(call)}")
        name = parameter.name if parameter else key
        if name in named:
            raise InputError(f"the parameter {name} is given twice, under two of its names")
        if parameter and key in parameter.derived and value is not None:
            named[name] = parameter.derived[key](value, key)
        else:
            named[name] = value
    given = bind(names, call.positional, named)
    return {name: value for name, value in given.items() if value is not None or name in keep_none}


def size_warning(call: Call, form: Form) -> str:
    """Return a warning if a call that was copied from NumPy has its `size` read as a parameter."""
    if not call.from_numpy:
        return ""
    for parameter in form.parameters[: len(call.positional)]:
        if parameter.size_in_numpy:
            return (
                f"the second argument of {form.name} is taken for {parameter.name}, where NumPy "
                f"has size; the count of rows is the job's n, so leave it out, or write "
                f"{parameter.name}=... if that is what you mean"
            )
    return ""
