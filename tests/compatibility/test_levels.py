"""A released name keeps its level, and a newer one is never handed to a released worker.

`levels-1.2.json` holds what release 1.2 says of each of its names, and of some jobs.
"""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from presorted_worker.spec import formula, job
from presorted_worker.spec.columns import Column
from presorted_worker.spec.distribution import SCIPY_FORM, parse_distribution
from presorted_worker.spec.expressions.functions import FUNCTIONS, Function
from presorted_worker.spec.expressions.parsing import parse_stored_column
from presorted_worker.spec.forms import FORMS, Form, Parameter

RELEASE = json.loads(Path(__file__).with_name("levels-1.2.json").read_text())


def _declared_levels():
    """Return the level of every name. Where it depends on the arguments, the example gives it."""
    levels = {f"formula {name}": level for name, level in formula.LEVELS.items()}
    for declared in (*FORMS.values(), SCIPY_FORM, *FUNCTIONS.values()):
        kind = "form" if isinstance(declared, Form) else "function"
        name = f"{kind} {declared.name}"
        if callable(declared.level):
            levels[name] = parse_distribution(declared.example).level
            least = 1
        else:
            levels[name] = least = declared.level
        for parameter in declared.parameters:
            levels[f"{name}({parameter.name})"] = max(least, parameter.level)
    return levels | {f"key {f.name}": f.key_level for f in FORMS.values() if f.key_level > 1}


def _spec(key, column=None):
    columns = (Column("x", parse_stored_column(column)),) if column else ()
    return job.Spec(n=10, seed=1, distribution=parse_distribution(key), with_columns=columns)


def test_every_released_name_keeps_its_level():
    levels = _declared_levels()
    assert {name: levels.get(name) for name in RELEASE["names"]} == RELEASE["names"]


def test_only_released_names_have_a_level_that_released_workers_take():
    taken = {name for name, level in _declared_levels().items() if level <= RELEASE["level"]}
    assert taken == RELEASE["names"].keys()


def test_this_release_can_build_and_store_every_name():
    levels = set(_declared_levels().values())
    assert max(levels) <= job.LEVEL
    assert levels <= job.FORMAT_FOR_LEVEL.keys()


@pytest.mark.parametrize("pinned", RELEASE["jobs"], ids=lambda each: each["column"] or each["key"])
def test_a_released_job_keeps_its_level_and_format(pinned):
    spec = _spec(pinned["key"], pinned["column"])
    assert (spec.level, spec.format) == (pinned["level"], pinned["format"])


@pytest.mark.parametrize(
    "declare",
    [
        lambda: Form("new", (), "float64", "new()"),
        lambda: Parameter("new", float),
        lambda: Function("new", (), "float64", "new()", rule=print, kernel=""),
    ],
    ids=["form", "parameter", "function"],
)
def test_nothing_can_be_declared_without_a_level(declare):
    with pytest.raises(TypeError, match="'level'"):
        declare()


def test_the_newest_function_in_a_job_gives_its_level_and_format(monkeypatch):
    monkeypatch.setitem(FUNCTIONS, "sign", replace(FUNCTIONS["sign"], level=9))
    monkeypatch.setitem(formula.LEVELS, "erfc", 9)
    monkeypatch.setitem(job.FORMAT_FOR_LEVEL, 9, 7)
    # Parsed trees are cached with their levels, so no other test may use these texts.
    for spec in (_spec("uniform", "90907 + abs(sign(value))"), _spec('density("90907 * erfc(x)")')):
        assert (spec.level, spec.format) == (9, 7)
    assert _spec("uniform", "90907 + abs(value)").level == 3
