"""An expression is a frozen tree whose leaves are constants, columns and forms.

Its nodes are a kind of `Distribution`, so whatever walks, fills in or stores the form of a column
does the same for an expression.
"""

import hashlib
import re
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

from presorted_worker.spec.distribution import SCIPY, SYNONYMS, Distribution, literal_text
from presorted_worker.spec.expressions.functions import FUNCTIONS
from presorted_worker.spec.forms import FORMS, Form
from presorted_worker.spec.parser import PRECEDENCE, RESERVED, quote

CONSTANT, COLUMN = "constant", "col"

_LEAF = Form("", (), "", "", level=3, can_be_key=False)
_TIGHTEST = max(PRECEDENCE.values()) + 1


def means_something(word: str) -> bool:
    """Say whether a bare word is a form or a constant, so that it cannot name a column too."""
    word = word.lower()
    return word in FORMS or word in SYNONYMS or word in RESERVED or word.startswith(SCIPY)


class Expression(Distribution):
    """An expression is a constant, a column, or one of `FUNCTIONS` with its arguments."""

    max_depth = 100

    @classmethod
    def constant(cls, value: object) -> "Expression":
        node = cls(CONSTANT, (("value", value),))
        # A `case` may list thousands, and a cached property is slow the first time.
        vars(node).update(children=(), depth=1, form_count=0, level=_LEAF.level)
        return node

    @classmethod
    def column(cls, name: str) -> "Expression":
        return cls(COLUMN, (("name", name),))

    @property
    def form(self) -> Form:
        return FUNCTIONS.get(self.name, _LEAF)

    @cached_property
    def form_count(self) -> int:
        """Count its draws, among which is the choice of the nulls in each `nullable`."""
        return (self.name == "nullable") + sum(child.form_count for child in self.children)

    @property
    def is_hidden(self) -> bool:
        return self.name == "hidden"

    @property
    def _precedence(self) -> int:
        is_negative = self.name == CONSTANT and self._text.startswith("-")
        return PRECEDENCE.get("negative" if is_negative else self.name, _TIGHTEST)

    @cached_property
    def _text(self) -> str:
        values = [value for _, value in self.named]
        if self.name == CONSTANT:
            return _written(values[0])
        if self.name == COLUMN:
            is_plain = re.fullmatch(r"[^\W\d]\w*", values[0]) and not means_something(values[0])
            return str(values[0]) if is_plain else f"{COLUMN}({quote(values[0])})"
        if self.name in PRECEDENCE:
            return self._operator_text(values)
        return f"{self.name}({', '.join(self._arguments())})"

    def _operator_text(self, operands: list[Distribution]) -> str:
        """Write an operator with its operands, and with only those brackets that it needs."""
        own = PRECEDENCE[self.name]
        if len(operands) == 1:
            return ("not " if self.name == "not" else "-") + _bracketed(operands[0], own)
        least = {PRECEDENCE["^"]: (own + 1, own - 1), PRECEDENCE["=="]: (own + 1, own + 1)}
        left, right = map(_bracketed, operands, least.get(own, (own, own + 1)))
        return f"{left} {self.name} {right}"

    def _arguments(self) -> list[str]:
        given, written = self.parameters, list[str]()
        for name, value in self.named:
            if name == "values" and "keys" in given:
                pairs = zip(given["keys"], value, strict=True)
                written.append("{" + ", ".join(f"{_written(k)}: {v}" for k, v in pairs) + "}")
            elif name == "values":
                written += map(str, value)
            elif name != "keys":
                written.append(f"{name}=" * (name in ("timezone", "seed")) + _written(value))
        return written


def _written(value: Any) -> str:
    return "null" if value is None else literal_text(value)


def _bracketed(operand: Distribution, least: int) -> str:
    is_loose = isinstance(operand, Expression) and operand._precedence < least
    return f"({operand})" if is_loose else str(operand)


def with_seeds(tree: Distribution, seed: int, name: str) -> Distribution:
    """Give each outermost `per` that has no seed one that follows from `seed` and `name`.

    One that has a seed is not counted, so a column may stand for it in another table.
    """
    numbers = count()

    def seeded(node: Distribution) -> Distribution:
        if not isinstance(node, Expression):
            return node
        if node.name != "per":
            return node.with_children(seeded)
        given = node.parameters
        if "seed" not in given:
            digest = hashlib.sha256(f"{seed}/per {next(numbers)}/{name}".encode()).digest()
            given["seed"] = int.from_bytes(digest[:16], "little")
        given["id"] = seeded(given["id"])
        return replace(node, named=tuple(given.items()))

    return seeded(tree)
