"""This module holds `presorted distributions`."""

from presorted.cli.options import json_option
from presorted.cli.parsing import command
from presorted.cli.terminal import print_json, print_line
from presorted_worker.spec.forms import FORMS, REQUIRED, Parameter


def _written(parameter: Parameter) -> str:
    if parameter.default is REQUIRED:
        return parameter.name
    default = "..." if parameter.default is None else str(parameter.default).lower()
    return f"{parameter.name}={default.removesuffix('.0')}"


@command()
@json_option
def distributions(as_json: bool) -> None:
    """List the distributions, each with its parameters, its column type and an example."""
    forms = [
        (name, [_written(each) for each in form.parameters], form.column, form.example)
        for name, form in FORMS.items()
    ]
    scipy = ["shapes as in scipy.stats", "loc=0", "scale=1"]
    forms.append(("scipy.NAME", scipy, "float64 or int64", "scipy.weibull_min(1.5, scale=2)"))
    if as_json:
        keys = ("name", "parameters", "column", "example")
        print_json([dict(zip(keys, form, strict=True)) for form in forms])
        return
    for name, parameters, column, example in forms:
        print_line(f"{name}({', '.join(parameters)}) -> {column}\n    {example}")
