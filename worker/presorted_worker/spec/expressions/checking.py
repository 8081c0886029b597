"""The type checker, which works out the type of every column before any row is drawn."""

import operator
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from presorted_worker.spec.constants import LongNumber, as_float
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, unknown
from presorted_worker.spec.expressions.key_rows import OVER_A_KEY
from presorted_worker.spec.expressions.rules import combined_ids
from presorted_worker.spec.expressions.terms import (
    STRING,
    Term,
    Type,
    constant,
    converted,
    type_of_form,
)
from presorted_worker.spec.expressions.tree import (
    ColumnName,
    Constant,
    Expression,
    FunctionCall,
    Ids,
    with_seeds,
)
from presorted_worker.spec.node import Constants, Node


def _part_of(node: Node, term: Term) -> Term:
    """Return a term in which the steps that a rule has added name `node` when they fail."""
    if term.source:
        return term
    operands = tuple(_part_of(node, operand) for operand in term.operands)
    return replace(term, operands=operands, source=node)


def _highest_level(argument: object) -> int:
    if isinstance(argument, tuple):
        return max(map(_highest_level, argument), default=1)
    return argument.level if isinstance(argument, Term) else 1


class _Checker:
    """The maker of the terms for one column's expression, or for the inside of one `per`.

    It numbers the draws in the order in which they are written, and each number has its own bits.
    """

    def __init__(self, columns: Mapping[str, Type], *, by_id: bool = False) -> None:
        self._columns = columns
        self._by_id = by_id
        self._counts: Counter[str] = Counter()

    def _next_number(self, kind: str) -> int:
        self._counts[kind] += 1
        return self._counts[kind] - 1

    def term(self, node: Node) -> Term:
        if isinstance(node, Constant):
            return constant(node.value, node)
        return replace(self._term(node), source=node)

    def _term(self, node: Node) -> Term:
        if isinstance(node, Distribution):
            return self._draw(node)
        if isinstance(node, ColumnName):
            return self._column(node.column)
        if isinstance(node, Ids):
            return combined_ids(self._argument(node.children))
        assert isinstance(node, FunctionCall)
        return self._call(node)

    def _column(self, name: str) -> Term:
        if name not in self._columns:
            raise unknown("earlier column", name, self._columns)
        return Term("column", self._columns[name], value=name)

    def _call(self, node: FunctionCall) -> Term:
        given = node.parameters
        if self._by_id and node.name in OVER_A_KEY:
            raise InputError(
                f"{node.name} goes by the table's key, so it cannot stand inside per; "
                "make the id the key, and write it without per, or in an earlier column"
            )
        if node.name == "per":
            inside = with_seeds(given["expression"], given["seed"], "")
            given["expression"] = _Checker(self._columns, by_id=True).term(inside)
        arguments = [self._argument(value) for value in given.values()]
        try:
            if node.name == "walk":  # Any of its later parameters may be left out.
                named = dict(zip(given, arguments, strict=True))
                return _part_of(node, node.function.rule(node.function.kernel, **named))
            term = node.function.rule(node.function.kernel, *arguments)
        except InputError as error:
            raise InputError(f"in {node.brief(80)}: {error}") from None
        level = _highest_level((term, *arguments))
        if level > term.level:
            term = replace(term, level=level)
        if node.name == "nullable":
            return replace(term, value=(term.value, self._next_number("nullable")))
        return term

    def _argument(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._argument, value))
        return self.term(value) if isinstance(value, Node) else value

    def _draw(self, form: Distribution) -> Term:
        if self._by_id and any(
            node.parameters.get("version") == 7 for node in form.distributions()
        ):
            raise InputError("a UUID of version 7 holds its row's time, so per cannot fix it")
        key = next(iter(self._columns.values()))
        return Term("draw", type_of_form(form, key), value=(form, self._next_number("form")))


def typed(form: Node, name: str, seed: int, columns: Mapping[str, Type]) -> Term:
    """Return the term for a column, given the types of the key and of the columns before it."""
    term = _Checker(columns).term(with_seeds(form, seed, name))
    return replace(converted(term, STRING), level=term.level) if term.type.kind == "null" else term


def with_needed_digits(form: Node, term: Term) -> Node:
    """Return a column's expression with a plain float for each long number that counts as one.

    So the text carries further digits only where the values depend on them.
    """
    needed = {id(step.literal): step.value for step in term.walk() if step.literal is not None}

    def written(value: Any) -> Any:
        if isinstance(value, LongNumber):
            return as_float(needed[id(value)]) if id(value) in needed else float(value)
        if isinstance(value, Expression):
            named = written(value.named)
            return value if named is value.named else replace(value, named=named)
        if isinstance(value, Constants) and LongNumber in map(type, value.values):
            return Constants(written(value.values))
        if isinstance(value, tuple):
            items = tuple(map(written, value))
            return value if all(map(operator.is_, items, value)) else items
        return value

    stored: Node = written(form)
    return stored
