"""This module declares `sequence`, the form of evenly spaced numbers or times."""

from typing import Any

from presorted_worker.spec.forms.arguments import duration, int64, real, require, shown
from presorted_worker.spec.forms.form import Arguments, Form, Parameter
from presorted_worker.spec.forms.timestamps import TIMEZONE, settle_instants
from presorted_worker.spec.times import placeholders_in


def _number(value: object, name: str) -> int | float:
    number = real(value, name)
    return int64(value, name) if number.is_integer() else number


def _start(value: object, name: str) -> int | float | str:
    return value if isinstance(value, str) else _number(value, name)


def _each(value: object, name: str) -> int:
    rows = int64(value, name)
    require(rows > 0, f"{name} must be 1 or more, not {rows}")
    return rows


def _settle(p: dict[str, Any]) -> None:
    """Convert the step as the start requires, and leave out what only repeats a default."""
    step = p["step"]
    if isinstance(p["start"], str):
        settle_instants(p, "start")
        p["step"] = duration(step, "step")
        if not placeholders_in(p["start"]):
            p.pop("timezone", None)
    else:
        needs_time = 'needs a start that is a time, such as "2026-01-01"'
        require(not isinstance(step, str), f"the step {shown(step)} {needs_time}")
        require("timezone" not in p, f"a timezone {needs_time}")
        p["step"] = _number(step, "step")
    require(p["step"] not in (0, "0s"), "step must not be 0; to repeat a value, give each")
    for name in ("step", "each"):
        if p[name] == 1:
            del p[name]


def _type(p: Arguments) -> str:
    if isinstance(p["start"], str):
        return "timestamp"
    return "float64" if float in map(type, p.values()) else "int64"


FORMS = (
    Form(
        "sequence",
        (
            Parameter("start", _start, 0, template=True, level=2),
            Parameter("step", lambda value, _: value, 1, level=3, synonyms=("by",)),
            Parameter("each", _each, 1, level=3),
            TIMEZONE,
        ),
        "int64, float64 or timestamp",
        'sequence("2026-01-01", step="10s", each=1000)',
        law="families.sequence.sequence",
        settle=_settle,
        hints=dict.fromkeys(("stop", "end"), "the job's n says where it ends"),
        level=lambda p: 2 if _type(p) == "int64" else 3,
        key_level=3,
        type=_type,
        sampler="sequence",
        from_row=True,
    ),
)
