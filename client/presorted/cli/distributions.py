"""The command `presorted distributions`."""

import textwrap
from collections.abc import Iterable

from presorted.cli.options import command, json_option
from presorted.cli.terminal import print_json, print_line
from presorted_worker.spec.expressions.functions import LOOKUP, NAMED, ONE_NUMBER
from presorted_worker.spec.forms import FORMS, REQUIRED, Parameter, Signature

_Entry = tuple[str, list[str], str, str]  # a name, its parameters, its type and an example
_EXPRESSIONS = """
A column beside the key may be an expression, such as
    --with 'total = round(price * (1 + poisson(2)), 2)'
It is made of the key and earlier columns (by name, or as col("unit price")),
constants, forms (each a fresh draw), the functions below, and these operators:
    + - * / // % ^    == != < <= > >=    and or not
A timestamp plus a number adds seconds, and x == null tests for a null.
per([a, b], ...) draws once for each pair. Inside per, each id has a walk of its own.
A length of time may be text, as in ts + "90 minutes" or day + quantity * "1w".
The step of sequence or timestamps may be "day", "week", "month", "quarter" or
"year", which follow the calendar of its timezone.
"""


def _written(parameter: Parameter) -> str:
    if parameter.default is REQUIRED:
        return parameter.name
    default = "..." if parameter.default is None else str(parameter.default).lower()
    return f"{parameter.name}={default.removesuffix('.0')}"


def _entry(form: Signature) -> _Entry:
    return form.name, list(map(_written, form.parameters)), form.column, form.example


def _print_entries(entries: Iterable[_Entry]) -> None:
    for name, parameters, column, example in entries:
        print_line(f"{name}({', '.join(parameters)}) -> {column}\n    {example}")


@command()
@json_option
def distributions(as_json: bool) -> None:
    """List the distributions, each with its parameters, its column type and an example.

    Then show how a column beside the key is computed from others.
    """
    forms = list(map(_entry, FORMS.values()))
    scipy = ["shapes as in scipy.stats", "loc=0", "scale=1"]
    forms.append(("scipy.NAME", scipy, "float64 or int64", "scipy.weibull_min(1.5, scale=2)"))
    if as_json:
        keys = ("name", "parameters", "column", "example")
        print_json([dict(zip(keys, form, strict=True)) for form in forms])
        return
    _print_entries(forms)
    print_line(_EXPRESSIONS)
    _print_entries(_entry(each) for each in (*NAMED, LOOKUP) if each.name not in ONE_NUMBER)
    print_line(textwrap.fill(f"{', '.join(ONE_NUMBER)}: each of one number -> float64", 80))
