"""`presorted distributions`."""

from argparse import Namespace

from presorted.cli.terminal import show, show_json
from presorted_worker.spec.forms import FORMS, REQUIRED, Parameter


def _written(parameter: Parameter) -> str:
    if parameter.default is REQUIRED:
        return parameter.name
    default = "..." if parameter.default is None else str(parameter.default).lower()
    return f"{parameter.name}={default.removesuffix('.0')}"


def distributions(options: Namespace) -> None:
    forms = [
        (name, [_written(each) for each in form.parameters], form.column, form.example)
        for name, form in FORMS.items()
    ]
    scipy = ["shapes as in scipy.stats", "loc=0", "scale=1"]
    forms.append(("scipy.NAME", scipy, "float64 or int64", "scipy.weibull_min(1.5, scale=2)"))
    if options.json:
        keys = ("name", "parameters", "column", "example")
        show_json([dict(zip(keys, form, strict=True)) for form in forms])
        return
    for name, parameters, column, example in forms:
        show(f"{name}({', '.join(parameters)}) -> {column}\n    {example}")
