"""Expressions: trees of function calls, whose leaves are constants, columns and distributions."""

import hashlib
import re
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any, Self

from presorted_worker.spec.distribution import SCIPY, SYNONYMS
from presorted_worker.spec.expressions.functions import (
    EXPRESSION_LEVEL,
    FUNCTIONS,
    LOOKUP,
    Function,
)
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.node import Constants, Node, Writer, constant_text, short_text
from presorted_worker.spec.parser import COMPARISONS, PRECEDENCE, RESERVED, quote
from presorted_worker.spec.shorthand import short_seed

COLUMN = "col"  # the call that names any column, as in col("unit price")
SEEDED = ("per", "walk", "permutation")  # the functions that draw from a seed of their own

_TIGHTEST = max(PRECEDENCE.values()) + 1
_MANY_CODES = 40  # No line has room for so many.


def means_something(word: str) -> bool:
    """Say whether a bare word is a form or a constant, so that it cannot name a column too."""
    word = word.lower()
    return word in FORMS or word in SYNONYMS or word in RESERVED or word.startswith(SCIPY)


class Expression(Node):
    """A node that is no distribution, such as a `Constant`, a `ColumnName` or a `FunctionCall`."""

    max_depth = 100

    @property
    def precedence(self) -> int:
        """Return how tightly its text binds, when it stands as an operand."""
        return _TIGHTEST


class _Leaf(Expression):
    # A `case` may list thousands, and a cached property is slow the first time.
    children = ()
    depth = 1
    form_count = 0
    level = EXPRESSION_LEVEL


class Constant(_Leaf):
    """A number, a text, a truth value or null."""

    @classmethod
    def of(cls, value: object) -> Self:
        return cls("constant", (("value", value),))

    @property
    def value(self) -> Any:
        return self.parameters["value"]

    @property
    def precedence(self) -> int:
        return PRECEDENCE["negative"] if str(self).startswith("-") else _TIGHTEST

    def _written(self, write: Writer) -> str:
        return constant_text(self.value)


class ColumnName(_Leaf):
    """A reference to the key, or to an earlier column."""

    @classmethod
    def of(cls, column: str) -> Self:
        return cls(COLUMN, (("name", column),))

    @property
    def column(self) -> str:
        return str(self.parameters["name"])

    def _written(self, write: Writer) -> str:
        is_plain = re.fullmatch(r"[^\W\d]\w*", self.column) and not means_something(self.column)
        return self.column if is_plain else f"{COLUMN}({quote(self.column)})"


class Ids(Expression):
    """The list of two or more ids in `per([a, b], ...)`."""

    @classmethod
    def of(cls, ids: tuple[Node, ...]) -> Self:
        return cls("ids", (("values", ids),))

    @cached_property
    def form_count(self) -> int:
        return sum(child.form_count for child in self.children)

    @cached_property
    def level(self) -> int:
        return max(4, *(child.level for child in self.children))

    def _written(self, write: Writer) -> str:
        return write(self.children)


class Lookup(Expression):
    """A call of `lookup`, which the client turns into a `case`.

    Its argument `file` is an `empirical` with the path and the options for reading. So the tree
    needs a file, and no job can hold it.
    """

    @cached_property
    def form_count(self) -> int:
        return sum(child.form_count for child in self.children) - 1  # The file is no draw.

    def _written(self, write: Writer) -> str:
        given = self.parameters
        given |= given.pop("file").parameters
        written = [write(given.pop("x")), quote(given.pop("path"))]
        written += [f"{name}={write(value)}" for name, value in given.items()]
        return f"{LOOKUP.name}({', '.join(written)})"


class FunctionCall(Expression):
    """One of `FUNCTIONS`, which include the operators, with its arguments."""

    @property
    def function(self) -> Function:
        return FUNCTIONS[self.name]

    @property
    def has_fields(self) -> bool:
        return any(each.has_fields for each in self.function.parameters)

    @property
    def _is_case_of_list(self) -> bool:
        """Say whether it is a `case` with a list in place of braces, whose keys count from 0."""
        return self.name == "case" and isinstance(self.parameters["keys"].values, range)

    @cached_property
    def form_count(self) -> int:
        own = 1 if self.name == "nullable" else 0  # It draws which rows are null.
        return own + sum(child.form_count for child in self.children)

    @cached_property
    def level(self) -> int:
        own = 4 if self._is_case_of_list else self.function.level
        return max(own, self._level_of_arguments(self.function))

    @property
    def precedence(self) -> int:
        return PRECEDENCE.get(self.name, _TIGHTEST)

    @property
    def _listed(self) -> int:
        """Return how many constants it picks among, if it is a `case` of a list of them."""
        values = self.parameters["values"] if self._is_case_of_list else None
        return len(values.values) if isinstance(values, Constants) else 0

    @cached_property
    def shorthand(self) -> str:
        """Return its short text. A long list of codes and the list that they index show as one."""
        codes = self.parameters.get("x")
        if self._listed and isinstance(codes, FunctionCall) and codes._listed > _MANY_CODES:
            defaults = (each.parameters.get("default", "null") for each in (self, codes))
            if set(map(str, defaults)) == {"null"}:
                return f"case({codes.parameters['x'].shorthand}, [{codes._listed:,} values])"
        return self._written(short_text)

    def _written(self, write: Writer) -> str:
        if self.name in PRECEDENCE:
            return self._operator_text(write)
        return f"{self.name}({', '.join(self._arguments(write))})"

    def _operator_text(self, write: Writer) -> str:
        """Write an operator with its operands, and with only those brackets that it needs."""
        own = self.precedence
        if len(self.children) == 1:
            prefix = "not " if self.name == "not" else "-"
            return prefix + _bracketed(self.children[0], own, write)
        if self.name == "^":  # It groups from the right, and its exponent may have a sign.
            least = own + 1, own - 1
        elif self.name in COMPARISONS:  # Without brackets, two of them would make a chain.
            least = own + 1, own + 1
        else:
            least = own, own + 1
        left, right = map(_bracketed, self.children, least, (write, write))
        return f"{left} {self.name} {right}"

    def _arguments(self, write: Writer) -> list[str]:
        written: list[str] = []
        for name, value in self.named:
            if name == "values" and self.name == "case":
                written.append(self._case_text(value, write))
            elif name == "values":
                written += map(write, value)
            elif name == "seed" and write is short_text:
                written.append(f"seed={short_seed(value)}")
            elif name in ("timezone", "seed") or (self.name == "walk" and name != "x"):
                written.append(f"{name}={write(value)}")
            elif name != "keys":
                written.append(write(value))
        return written

    def _case_text(self, values: Constants | tuple[Node, ...], write: Writer) -> str:
        if self._is_case_of_list:
            return write(values)
        keys = map(constant_text, self.parameters["keys"].values)
        if isinstance(values, Constants):
            texts = map(constant_text, values.values)
        else:
            texts = map(write, values)
        return "{" + ", ".join(map("{}: {}".format, keys, texts)) + "}"


def _bracketed(operand: Node, least: int, write: Writer) -> str:
    is_loose = isinstance(operand, Expression) and operand.precedence < least
    return f"({write(operand)})" if is_loose else write(operand)


def with_seeds(tree: Node, seed: int, name: str) -> Node:
    """Give each call of `SEEDED` that has no seed one that follows from `seed` and `name`.

    Those in the expression of a `per` are left to follow from its seed. One that has a seed is not
    counted, so a column may stand for it in another table.
    """
    numbers: defaultdict[str, count[int]] = defaultdict(count)

    def seeded(node: Node) -> Node:
        if not isinstance(node, Expression):
            return node
        if node.name not in SEEDED:
            return node.with_children(seeded)
        given = node.parameters
        if "seed" not in given:
            use = f"{node.name} {next(numbers[node.name])}"
            digest = hashlib.sha256(f"{seed}/{use}/{name}".encode()).digest()
            given["seed"] = int.from_bytes(digest[:16], "little")
        for operand in ("id", "x", "start"):
            if operand in given:
                given[operand] = seeded(given[operand])
        return replace(node, named=tuple(given.items()))

    return seeded(tree)
