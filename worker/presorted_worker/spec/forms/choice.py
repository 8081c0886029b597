"""This module declares `choice`, the form that lists its values."""

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms.arguments import WEIGHTS, check_weight_count, reals, require, shown
from presorted_worker.spec.forms.beside_the_key import OFFSET_BYTES, label_text
from presorted_worker.spec.forms.form import NUMBER, Arguments, Form, Parameter, Width
from presorted_worker.spec.parser import Call

_TYPES = {str: "string", bool: "bool", int: "int64", float: "float64"}


def _choices(value: object, name: str) -> tuple[float | str, ...]:
    """Return the items as labels, as truth values, as integers if every item is typed as one, or
    else floats.
    """
    if isinstance(value, tuple) and (bare := [item for item in value if isinstance(item, Call)]):
        raise InputError(f'each of {name} must be a number or text in quotes: "{shown(bare[0])}"')
    if isinstance(value, tuple) and any(isinstance(item, str | bool) for item in value):
        alike = len({type(item) for item in value}) == 1
        require(alike, f"{name} must be all numbers, all text in quotes, or all true or false")
        return value if isinstance(value[0], bool) else tuple(label_text(v, name) for v in value)
    numbers = reals(value, name)
    assert isinstance(value, tuple)
    integers = tuple(item for item in value if isinstance(item, int))
    if len(integers) < len(numbers):
        return numbers
    require(min(integers) >= -(2**63) and max(integers) < 2**63, f"{name} must fit in int64")
    return integers


def _numeric(p: Arguments) -> bool:
    return not isinstance(p["values"][0], str | bool)


def _sampler(p: Arguments) -> str:
    return {str: "labels", bool: "flags"}.get(type(p["values"][0]), "drawn")


def _width(p: Arguments) -> Width:
    if isinstance(p["values"][0], str):  # a file holds their places in a dictionary
        return Width(1, OFFSET_BYTES + max(len(label.encode()) for label in p["values"]))
    return NUMBER if _numeric(p) else Width(1, 1)


FORMS = (
    Form(
        "choice",
        (Parameter("values", _choices, level=1), WEIGHTS),
        "int64 or float64; string or bool beside the key",
        "choice([10, 20, 30], weights=[1, 2, 5])",
        law="families.weighted.choice",
        check=lambda p: check_weight_count(p, len(p["values"]), "value"),
        level=lambda p: 1 if _numeric(p) else 2,
        can_be_key=_numeric,
        type=lambda p: _TYPES[type(p["values"][0])],
        points=lambda p: p["values"],
        always_sound=True,
        sampler=_sampler,
        width=_width,
    ),
)
