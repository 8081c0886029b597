"""What `import presorted` offers, and that `help()` explains all of it."""

import dataclasses
import doctest
import inspect
import re
import typing
from importlib.metadata import version

import pytest

import presorted

PUBLIC = {name: getattr(presorted, name) for name in presorted.__all__}
MEMBERS = {
    f"{owner}.{name}": member.fget if isinstance(member, property) else member
    for owner, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for name, member in vars(kind).items()
    if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
}


def unexplained(thing):
    """Return the parameters or fields that its docstring neither lists nor names in backticks."""
    if inspect.isfunction(thing) or dataclasses.is_dataclass(thing) or thing in CONSTRUCTED:
        names = [name for name in inspect.signature(thing).parameters if name != "self"]
    else:
        names = []
    text = thing.__doc__
    listed = re.findall(r"^ +(\w+): \S", text, re.M)
    return [name for name in names if name not in (listed or re.findall(r"`(\w+)`", text))]


CONSTRUCTED = (presorted.Client, presorted.Dataset)


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_help_explains_each_public_name_and_its_parameters(name):
    thing = (PUBLIC | MEMBERS)[name]
    assert thing.__doc__
    assert not thing.__doc__.startswith(f"{name}(")  # as a dataclass with no docstring has it
    assert unexplained(thing) == []


def test_a_parameter_that_is_left_out_is_noticed():
    def function(rows, seed):
        """Draws rows from the seed.

        Args:
            rows: How many.
        """

    assert unexplained(function) == ["seed"]


def test_the_examples_in_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name, thing in (PUBLIC | MEMBERS | {"presorted": presorted}).items():
        runner.run(parser.get_doctest(thing.__doc__ or "", {"presorted": presorted}, name, None, 0))
    failed, tried = runner.summarize()
    assert (failed, tried > 0) == (0, True)


def classes_in(hint):
    if inspect.isclass(hint) and hint.__module__.startswith("presorted"):
        yield hint
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def test_every_result_type_can_be_imported_from_the_package():
    results = set()
    for thing in (PUBLIC | MEMBERS).values():
        hints = thing.__annotations__ if hasattr(thing, "__annotations__") else {}
        for hint in hints.values() if inspect.isclass(thing) else [hints.get("return")]:
            results.update(classes_in(hint))
    # A dataset's spec is only read by its attributes.
    assert {kind.__name__ for kind in results - set(PUBLIC.values())} == {"Spec"}


def test_the_version_is_the_installed_one():
    assert presorted.__version__ == version("presorted")
