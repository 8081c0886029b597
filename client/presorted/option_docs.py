"""This module explains a job's options in the docstring of each function that takes them."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from presorted_worker.spec.job import JOB_OPTIONS
from presorted_worker.spec.options import Kind, Option

Function = TypeVar("Function", bound=Callable[..., Any])

_IN_PYTHON = {  # the kinds of option that take more, or other, values than on the command line
    Kind.DISTRIBUTION: 'The law of the values, such as "normal(100, 15)", "integers(0, 2^64)" or '
    '"scipy.weibull_min(1.5)". The command `presorted distributions` lists the forms. '
    "A frozen SciPy distribution serves too. "
    "A list, an array or a Series is taken for data, as `empirical` takes a file.",
    Kind.SEED: "A whole number from 0 to 2^128 - 1, or a NumPy Generator or SeedSequence from "
    "which one is drawn. None draws a new one.",
    Kind.BOUNDS: "(low, high) gives only the table's rows with low <= key < high. None leaves a "
    "side open. A time is a date, a datetime or ISO text, in UTC unless it has a zone.",
    Kind.RANKS: "(start, stop) gives only those rows, at a cost of their number plus O(log n). "
    "Rows count from 0 in the order asked for, stop is left out, and None leaves an end open.",
    Kind.COLUMNS: "More columns. Each is a form, or an expression that may use the key and the "
    'columns before it, such as {"price": "lognormal(3, 1)", "total": "price * (1 + poisson(2))"}. '
    "An expression has constants, arithmetic, comparisons, when, case, format, per, hidden, cast "
    "and the parts of a time; `presorted distributions` shows each.",
}


def _explanation(option: Option) -> str:
    text = f"{option.help[0].upper()}{option.help[1:]}."
    if option.choices:
        text += f" One of {', '.join(map(repr, option.choices))}."
    if option.kind is Kind.COUNT:
        text += " An int, a whole float or text."
    return _IN_PYTHON.get(option.kind, text)


def explains_job_options(function: Function) -> Function:
    """Put a line for each job option that `function` takes at the top of its "Args:"."""
    taken = inspect.signature(function).parameters
    lines = [
        textwrap.fill(
            f"{option.name}: {_explanation(option)}",
            width=88,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for option in JOB_OPTIONS
        if option.name in taken
    ]
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.replace("Args:", "\n".join(["Args:", *lines]), 1)
    return function
