"""The order and the names of a job's columns, where some of a real table's are replaced.

Each of the user's columns sees the file's values, or those of an earlier one of the user's. A
column that is replaced keeps its place. So a value may be needed before its own column, or without
one, and then a hidden column holds it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from presorted_worker.spec.columns import MAX_NAME, Column
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expressions.parsing import parse_stored_column
from presorted_worker.spec.expressions.tree import ColumnName
from presorted_worker.spec.node import Node


class Names:
    """A giver of names that differ from all others, in more than letter case."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {name.casefold() for name in taken}

    def new(self, name: str) -> str:
        """Return this name, or one like it if it is taken."""
        stem = name[: MAX_NAME - 10]
        found = stem
        number = 1
        while found.casefold() in self._taken:
            number += 1
            found = f"{stem}_{number}"
        self._taken.add(found.casefold())
        return found


class _Value(NamedTuple):
    """The values that go by a name, either in the file or once the user has given it."""

    name: str
    is_given: bool


def reference(name: str) -> str:
    """Return the text by which an expression names a column."""
    return str(ColumnName.of(name))


def _renamed(tree: Node, names: Mapping[str, str]) -> Node:
    if isinstance(tree, ColumnName):
        return ColumnName.of(names.get(tree.column, tree.column))
    return tree.with_children(lambda child: _renamed(child, names))


def _hidden(form: Node) -> Node:
    return form if form.name == "hidden" else parse_stored_column(f"hidden({form})")


class Arrangement:
    """The columns beside the key, from the names in the file and the user's own columns."""

    def __init__(self, key: str, in_file: Sequence[str], given: Sequence[Column]) -> None:
        self._given = {column.name: column for column in given}
        self._needs: dict[str, list[_Value]] = {}  # what each given column reads
        for column in given:
            leaves = (node for node in column.form.walk() if isinstance(node, ColumnName))
            read = dict.fromkeys(leaf.column for leaf in leaves if leaf.column != key)
            self._needs[column.name] = [_Value(name, name in self._needs) for name in read]
        names = dict.fromkeys([*in_file, *self._given])
        self._written = [
            _Value(name, name in self._given)
            for name in names
            if name != key and not (name in self._given and self._given[name].is_hidden)
        ]
        self._steps = list(self._in_order())

    def _in_order(self) -> Iterator[tuple[_Value, bool]]:
        """Yield each value after those that it needs, and whether this is its written place."""
        made: set[_Value] = set()
        for written in self._written:
            waiting = [written]
            while waiting:
                value = waiting[-1]
                needs = self._needs[value.name] if value.is_given else []
                if need := next((each for each in needs if each not in made), None):
                    waiting.append(need)
                    continue
                waiting.pop()
                made.add(value)
                yield value, not waiting

    @property
    def used(self) -> set[str]:
        """Return the names of the file's columns whose values the job needs."""
        return {value.name for value, _ in self._steps if not value.is_given}

    @property
    def given(self) -> list[Column]:
        """Return the user's columns in their order, without the hidden ones that nothing uses."""
        needed = {value.name for value, _ in self._steps if value.is_given}
        return [column for name, column in self._given.items() if name in needed]

    def columns(self, copies: Mapping[str, Node], names: Names) -> Iterator[Column]:
        """Yield the columns, given the expression for each of the file's that is used."""
        holders: dict[_Value, str] = {}
        for value, is_written in self._steps:
            name = value.name
            if value in holders:
                yield Column(name, ColumnName.of(holders[value]))
                continue
            form = copies[name] if not value.is_given else self._given[name].form
            if value.is_given:
                form = _renamed(form, {need.name: holders[need] for need in self._needs[name]})
            if is_written or form.name == "hidden":
                holders[value] = name
                yield Column(name, form)
                continue
            if value.is_given and self._given[name].is_sorted:
                raise InputError(
                    f"column {quoted(name)}: it is sorted, so no column before it may use it; "
                    "give the one that uses it a new name, and so a place after it"
                )
            holders[value] = names.new(f"{name} {'as given' if value.is_given else 'in the file'}")
            yield Column(holders[value], _hidden(form))
