"""The form that names a user's file.

The client reads that file, so the form has no law of its own.
"""

from typing import Any

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms.arguments import flag, require, shown, text
from presorted_worker.spec.forms.form import Arguments, Form, Parameter

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MARKS = (".", ",")


def _column(value: object, name: str) -> str | int:
    if isinstance(value, str) or (type(value) is int and 0 < value <= 10**6):
        return value
    raise InputError(f"{name} must be a name in quotes or a position from 1, not {shown(value)}")


def _where(value: object, name: str) -> tuple[str, ...] | str:
    if value in _MARKS:
        return text(value, name)
    listed = value if isinstance(value, tuple) else (value,)
    conditions = tuple(text(each, name) for each in listed)
    for condition in conditions:
        require(
            "=" in condition.lstrip("!= "),
            f'{name} must be "name=value", "name!=value" or a list of those, '
            f"not {shown(condition)}",
        )
    return conditions


def reading_options(p: Arguments) -> dict[str, Any]:
    """Return the arguments by name. A decimal mark may stand third, and then an encoding fourth."""
    moved = {"where": "decimal", "weights": "encoding"} if p.get("where") in _MARKS else {}
    options = {moved.get(name, name): value for name, value in p.items()}
    require(len(options) == len(p), "decimal or encoding is given twice")
    return options


def _check(arguments: Arguments) -> None:
    p = reading_options(arguments)
    require(p.get("decimal", ".") in _MARKS, 'decimal must be "." or ","')
    require(p.get("dates", "dmy") in DATE_ORDERS, 'dates must be "dmy", "mdy" or "ymd"')
    text(p.get("encoding", ""), "encoding")
    require("weights" not in p or "percentile" not in p, "give weights or percentile, not both")
    require(not p.get("discrete") or "percentile" not in p, "give discrete or percentile, not both")


FORMS = (
    Form(
        "empirical",
        (
            Parameter("path", text, level=2),
            Parameter("column", _column, None, level=2),
            Parameter("where", _where, None, level=2),
            Parameter("weights", _column, None, level=2),
            Parameter("percentile", _column, None, level=2),
            Parameter("discrete", flag, None, level=2),
            Parameter("decimal", text, None, level=2),
            Parameter("encoding", text, None, level=2),
            Parameter("sheet", text, None, level=2),
            Parameter("dates", text, None, level=2),
        ),
        "float64, or as the data",
        'empirical("latency.csv", column="ms")',
        check=_check,
        needs_file=True,
        level=2,
    ),
)
