"""The syntax of a distribution: a call of constants, lists and other calls."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

from presorted_worker.spec import constants
from presorted_worker.spec.errors import InputError, quoted

MAX_TEXT = 600_000  # characters: room for two full lists of the longest floats
MAX_ITEMS = 10_001  # in one list: the edges of 10,000 bins
MAX_DEPTH = 8  # calls inside one another, the outermost included
MAX_CALLS = 200  # in one distribution
_MAX_ARGUMENTS = 20
_MAX_BRACKETS = 40  # of any kind, inside one another
_MAX_OPERATIONS = 25_000

Scalar: TypeAlias = bool | int | Decimal | str
Literal: TypeAlias = "Scalar | Call | tuple[Literal, ...] | None"

_TOKEN = re.compile(
    r"""\s* (?: (?P<number>  (?: \d+(?:_\d+)* (?:\.\d*)? | \.\d+ ) (?:[eE][+-]?\d{1,4})? )
              | (?P<escaped> e" (?: [^"\\] | \\. )*+ " )
              | (?P<name>    [A-Za-z_][\w.]* )
              | (?P<text>    "[^"]*" | '[^']*' )
              | (?P<mark>    \*\* | \S )
              | (?P<end>     \Z ) )""",
    re.VERBOSE | re.ASCII,
)
_EQUALS = re.compile(r"\s*=")
_POWER = re.compile(r"\s*(\^|\*\*)")
_WORDS = {"true": True, "true_": True, "false": False, "false_": False, "none": None}
_MODULE = re.compile(r"(np|numpy)\.(random\.)?|math\.")
# How NumPy's values print, as they do from an f-string.
_WRAPPER = re.compile(r"(float|u?int)(8|16|32|64)|str_|array")
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\u2212\u00a0", "\"\"''- ")


@dataclass(frozen=True)
class Call:
    name: str
    positional: tuple[Literal, ...]
    named: dict[str, Literal]
    from_numpy: bool = False  # whether the name was written with "np.random." in front


def parse_call(text: str) -> Call:
    """Parse `name` or `name(1/2, [2, 3], other(4), key="text")`. Names come back in lower case."""
    if len(text) > MAX_TEXT:
        raise InputError(f"the distribution is longer than {MAX_TEXT:,} characters")
    if '"' not in text and "'" not in text:
        text = text.translate(_TYPOGRAPHY)  # as pasted from a word processor
    parser = _Parser(text)
    call = parser.call()
    parser.finish()
    return call


def parse_constant(text: str) -> Literal:
    """Parse one argument, such as 2^53 - 1."""
    parser = _Parser(text)
    value = _written(parser.sum())
    parser.finish()
    return value


def quote(text: str) -> str:
    """A literal, on one line, that parses back to `text`.

    A backslash in plain quotes is itself, as a Windows path needs. Only e"..." has JSON's escapes.
    """
    if text.isprintable() and not ('"' in text and "'" in text):
        return f"'{text}'" if '"' in text else f'"{text}"'
    escaped = (json.dumps(each, ensure_ascii=not each.isprintable())[1:-1] for each in text)
    return f'e"{"".join(escaped)}"'


def _written(value: Any) -> Literal:
    literal: Literal = constants.written(value) if type(value) is Fraction else value
    return literal


def _is_number(value: object) -> bool:
    return type(value) in (int, Decimal, Fraction)


def _check_length(items: int) -> None:
    if items > MAX_ITEMS:
        raise InputError(f"a list may hold at most {MAX_ITEMS:,} items")


class _Parser:
    """Recursive descent, with Python's precedence. Numbers stay fractions until they are placed."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = self._depth = self._calls = self._brackets = self._operations = 0
        self._repeated = 0  # list items that arithmetic has made
        self._listed = 0  # characters that the lists take at the least, once written out
        self._token = ""
        self._advance()

    def _advance(self) -> None:
        match = _TOKEN.match(self._text, self._position)
        assert match is not None and match.lastgroup is not None
        self._previous, self._kind, self._token = (
            self._token,
            match.lastgroup,
            match[match.lastgroup],
        )
        self._start, self._position = match.start(match.lastgroup), match.end()

    def _take(self, *marks: str) -> str:
        if self._kind != "mark" or self._token not in marks:
            return ""
        self._advance()
        return self._previous

    def _expected(self, what: str) -> InputError:
        found = "the end" if self._kind == "end" else quoted(self._token, 30)
        return InputError(
            f"cannot read the distribution {quoted(self._text)}: expected {what} "
            f"at character {self._start + 1}, found {found}"
        )

    def _name(self) -> str:
        name = self._token.lower()
        return name[module.end() :] if (module := _MODULE.match(name)) else name

    @contextmanager
    def _inside(self) -> Iterator[None]:
        self._brackets += 1
        if self._brackets > _MAX_BRACKETS:
            raise InputError(f"brackets, signs and powers may nest at most {_MAX_BRACKETS} deep")
        yield
        self._brackets -= 1

    def finish(self) -> None:
        if self._kind != "end":
            raise self._expected("the end")

    def call(self) -> Call:
        if self._kind != "name":
            raise self._expected("a name such as normal")
        self._depth, self._calls = self._depth + 1, self._calls + 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"forms may nest at most {MAX_DEPTH} deep")
        if self._calls > MAX_CALLS:
            raise InputError(f"a distribution may hold at most {MAX_CALLS} forms")
        name, from_numpy = self._name(), self._token.lower().startswith(("np.", "numpy."))
        self._advance()
        positional: list[Literal] = []
        named: dict[str, Literal] = {}
        closed = not self._take("(")
        while not closed and not self._take(")"):
            if len(positional) + len(named) == _MAX_ARGUMENTS:
                raise self._expected("')'")
            if self._kind == "name" and _EQUALS.match(self._text, self._position):
                key = self._token.lower() if len(self._token) > 1 else self._token
                if key in named:
                    raise InputError(f"the parameter {quoted(key)} is given twice")
                self._advance()
                self._advance()
                named[key] = self._argument()
            elif named:
                raise self._expected("name=value")
            else:
                positional.append(self._argument())
            closed = self._closes(")")
        self._depth -= 1
        return Call(name, tuple(positional), named, from_numpy)

    def _argument(self) -> Literal:
        """Parse one argument. Repeated lists are measured here, before anything copies them."""
        value = _written(self.sum())
        if isinstance(value, tuple):
            self._listed += sum(len(item) + 4 if isinstance(item, str) else 3 for item in value) - 2
            if self._listed > MAX_TEXT:
                raise InputError(f"written out in full, it is longer than {MAX_TEXT:,} characters")
        return value

    def _closes(self, bracket: str) -> bool:
        if self._take(","):
            return False
        if self._take(bracket):
            return True
        raise self._expected(f"',' or '{bracket}'")

    def sum(self) -> Any:
        value = self._product()
        while self._kind == "mark" and self._token in "+-":
            before, after = (
                self._text[self._start - 1],
                self._text[self._position : self._position + 1],
            )
            if before.isspace() and not after.isspace():  # [1 -2], as NumPy prints two numbers
                raise self._expected("',', or a space on both sides of the sign,")
            value = self._combine(value, self._take("+", "-"), self._product())
        return value

    def _product(self) -> Any:
        value = self._factor()
        while symbol := self._take("*", "/"):
            value = self._combine(value, symbol, self._factor())
        return value

    def _factor(self) -> Any:
        if sign := self._take("-", "+"):
            with self._inside():
                value = self._factor()
            if not _is_number(value):
                raise InputError(f"only a number can follow the sign {sign}")
            if sign == "+":
                return value
            return value.copy_negate() if isinstance(value, Decimal) else -value
        value = self._atom()
        if self._take("^", "**"):
            with self._inside():
                return self._combine(value, "^", self._factor())
        return value

    def _count_operation(self) -> None:
        self._operations += 1
        if self._operations > _MAX_OPERATIONS:
            raise InputError(f"a distribution may hold at most {_MAX_OPERATIONS:,} operations")

    def _combine(self, left: Any, symbol: str, right: Any) -> Any:
        self._count_operation()
        if _is_number(left) and _is_number(right):
            return constants.combine(left, symbol, right)
        if symbol == "*" and type(left) is int:
            left, right = right, left
        if symbol == "+" and isinstance(left, tuple) and isinstance(right, tuple):
            items, times = left + right, 1
        elif symbol == "*" and isinstance(left, tuple) and type(right) is int:
            items, times = left, min(max(right, 0), MAX_ITEMS + 1)
        else:
            raise InputError(
                f"{symbol} works on numbers only; lists may be joined with + or repeated with *"
            )
        _check_length(len(items) * times)
        self._repeated += len(items) * times
        if self._repeated > MAX_TEXT:
            raise InputError(f"arithmetic may make at most {MAX_TEXT:,} list items")
        if times > 1 and any(isinstance(item, Call | tuple) for item in items):
            raise InputError("only a list of plain values can be repeated")
        return items * times

    def _atom(self) -> Any:
        if bracket := self._take("[", "("):
            with self._inside():
                return self._bracketed("]" if bracket == "[" else ")")
        if self._kind == "name":
            return self._word()
        value: Scalar
        if self._kind == "number" and len(self._token) <= 400:
            digits = self._token.replace("_", "")
            if digits[0] == "0" and digits[1:2].isdigit() and not self._in_short_power():
                raise self._expected("a number without thousands commas or leading zeros")
            value = int(digits) if digits.isdigit() else Decimal(digits)
        elif self._kind == "text":
            value = self._token[1:-1]
        elif self._kind == "escaped":
            try:
                value = json.loads(self._token[1:], strict=False)
            except ValueError:
                raise self._expected("text with JSON's escapes") from None
        else:
            raise self._expected("a number, a list or quoted text")
        self._advance()
        return value

    def _in_short_power(self) -> bool:
        """As in 2^08. Elsewhere a leading zero is refused, or [1,000] would be two numbers."""
        beside = self._previous in ("^", "**") or _POWER.match(self._text, self._position)
        return len(self._token) == 2 and bool(beside)

    def _bracketed(self, closing: str) -> Any:
        """A list, or one value in parentheses."""
        items: list[Literal] = []
        closed = False
        while not closed and not self._take(closing):
            item = self.sum()
            if not items and closing == ")" and self._take(")"):
                return item
            items.append(_written(item))
            _check_length(len(items))
            closed = self._closes(closing)
        return tuple(items)

    def _word(self) -> Any:
        name = self._name()
        if name in _WORDS or name in constants.CONSTANTS:
            self._advance()
            return _WORDS[name] if name in _WORDS else constants.CONSTANTS[name]
        if name not in constants.FUNCTIONS and not _WRAPPER.fullmatch(name):
            return self.call()
        self._advance()
        if not self._take("("):
            raise self._expected("'('")
        with self._inside():
            value = self.sum()
        if not self._take(")"):
            raise self._expected("')'")
        if name in constants.FUNCTIONS and _is_number(value):
            self._count_operation()
            return constants.call(name, value)
        if name in constants.FUNCTIONS or ("int" in name and type(value) is not int):
            raise InputError(f"{name} takes a {'whole ' * ('int' in name)}number")
        return Decimal(value) if name.startswith("float") and type(value) is int else value
