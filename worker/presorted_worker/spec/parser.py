"""The parser that turns the text of a distribution or of a column's expression into calls.

It knows only the syntax. An operator becomes a call too, so `a + b` is the call "+" of two names.
Arithmetic on constants is done here, exactly, and a file's definitions are put in place.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

from presorted_worker.spec import constants
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.hints import SYNTAX_HINTS
from presorted_worker.spec.templates import parse_template
from presorted_worker.spec.tokens import (
    EQUALS,
    OPENING,
    PLAIN_LIST,
    PLAIN_VALUE,
    TOKEN,
    BrokenDefinition,
    Definition,
    Definitions,
    plain_quotes,
)

MAX_TEXT = 600_000  # characters: room for two full lists of the longest floats
MAX_ITEMS = 10_001  # in one list: the edges of 10,000 bins
MAX_CALL_DEPTH = 32  # calls inside one another, the outermost included
MAX_CALLS = 1000  # names, forms and functions in one text
MAX_ARGUMENTS = 101  # a template and its values
_MAX_BRACKETS = 40  # of any kind, inside one another
_MAX_OPERATIONS = 25_000

# An operator with a higher number binds more tightly, as in Python.
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
PRECEDENCE = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/", "//", "%"), 6),
    "negative": 7,
    "^": 8,
}
TABLE = "{}"  # the call that holds the keys and the values of {key: value, ...}, in turn
AGAIN = "()"  # the call around the second use of the middle of a < x < b

Scalar: TypeAlias = bool | int | Decimal | str
Literal: TypeAlias = "Scalar | Call | tuple[Literal, ...] | None"

_ITEM_ENDS = tuple(",:)]}")
_JSON = json.JSONDecoder(strict=False)
_POWER = re.compile(r"\s*(\^|\*\*)")
_WORDS: dict[str, bool | None] = {
    "true": True,
    "true_": True,
    "false": False,
    "false_": False,
    "none": None,
    "null": None,
}
RESERVED = {*_WORDS, *constants.CONSTANTS, "and", "or", "not"}  # These are never a bare name.
_MODULE = re.compile(r"(np|numpy)\.(random\.)?|math\.")
# How NumPy's values print, as they do from an f-string.
_WRAPPER = re.compile(r"(float|u?int)(8|16|32|64)|str_|array")


@dataclass(frozen=True)
class Call:
    """A name or an operator with its arguments, as they were written."""

    name: str
    positional: tuple[Literal, ...]
    named: dict[str, Literal] = field(default_factory=dict)
    bare: str = ""  # the name as it was typed, if no brackets follow it: it may be a column's
    from_numpy: bool = False  # whether the name was written with "np.random." in front
    definition: Definition | None = None  # the one whose whole text it is
    fields: dict[str, Literal] = field(default_factory=dict)  # the definitions in its template


def parse_call(text: str, definitions: Definitions = ()) -> Call:
    """Parse `name` or `name(1/2, [2, 3], other(4), key="text")`. Names come back in lower case."""
    parser = _Parser(text, "distribution", definitions)
    call = parser.distribution()
    parser.finish()
    return call


def parse_syntax(text: str, definitions: Definitions = ()) -> Literal:
    """Parse a constant such as 2^53 - 1, or a whole expression."""
    return _written(parse_exactly(text, definitions))


@lru_cache(maxsize=4)  # A text that uses definitions is asked for its names, and then its tree.
def parse_exactly(text: str, definitions: Definitions) -> "Literal | Fraction":
    """Parse as `parse_syntax` does, but leave a number such as 1/3 a fraction."""
    parser = _Parser(text, "expression", definitions)
    try:
        value: Literal | Fraction = parser.expression()
    except RecursionError:
        raise InputError("its brackets and calls nest too deeply; split it into columns") from None
    parser.finish()
    return value


def quote(text: str) -> str:
    """Return a literal, on one line, that parses back to `text`.

    A backslash in plain quotes is itself, as a Windows path needs. Only e"..." has JSON's escapes.
    """
    if text.isprintable() and not ('"' in text and "'" in text):
        return f"'{text}'" if '"' in text else f'"{text}"'
    return f'e"{"".join(map(_escaped, text))}"'


@lru_cache(maxsize=2**14)
def _escaped(character: str) -> str:
    return json.dumps(character, ensure_ascii=not character.isprintable())[1:-1]


def _plain_value(token: str) -> Literal:
    """Return the value of a match of `PLAIN_VALUE`. A bad escape raises `ValueError`."""
    first = token[0]
    if first in "\"'":
        return token[1:-1]
    if first == "e":
        return str(_JSON.decode(token[1:]))
    if token in _WORDS:
        return _WORDS[token]
    return int(token) if token.lstrip("-").isdigit() else Decimal(token)


def _written(value: Any) -> Literal:
    literal: Literal = constants.written(value) if type(value) is Fraction else value
    return literal


def _is_number(value: object) -> bool:
    return type(value) in (int, Decimal, Fraction)


def _check_length(items: int) -> None:
    if items > MAX_ITEMS:
        raise InputError(f"a list may hold at most {MAX_ITEMS:,} items")


class _Parser:
    """A parser by recursive descent, with Python's precedence.

    Numbers stay fractions until they are placed.
    """

    def __init__(self, text: str, what: str, definitions: Definitions) -> None:
        if len(text) > MAX_TEXT:
            raise InputError(f"the {what} is longer than {MAX_TEXT:,} characters")
        self._text = plain_quotes(text)
        self._what = what
        self._position = 0  # just after the current token
        self._depth = 0  # calls that are open
        self._brackets = 0  # that are open
        self._calls = 0
        self._operations = 0
        self._repeated = 0  # list items that arithmetic has made
        self._listed = 0  # characters that the lists take at the least, once written out
        self._definitions = {each.name: each for each in definitions}
        self._within: Definition | None = None  # the one whose text is being read
        self._length = len(text)  # with the definitions that were put in place
        self._token = ""
        self._advance()

    def _advance(self) -> None:
        match = TOKEN.match(self._text, self._position)
        assert match is not None and match.lastgroup is not None
        self._previous = self._token
        self._kind = match.lastgroup
        self._token = match[self._kind]
        self._start = match.start(self._kind)
        self._position = match.end()

    def _take(self, *marks: str) -> str:
        """Pass the current token and return it, if it is one of these marks."""
        if self._kind != "mark" or self._token not in marks:
            return ""
        self._advance()
        return self._previous

    def _expected(self, what: str, hint: str = "") -> InputError:
        found = "the end" if self._kind == "end" else quoted(self._token, 30)
        if self._what == "distribution":
            joins = self._token in PRECEDENCE and not self._depth
            hint = "only a column beside the key can be an expression" if joins else ""
        elif not hint:
            word = "when" if self._previous.lower() == "case" else self._token.lower()
            hint = SYNTAX_HINTS.get(word, "")
            if self._kind == "name" and self._text[self._start - 1 : self._start].isdigit():
                hint = 'in an expression, write 10k as 10e3, 2x as 2 * x, and 5min as "5min"'
        return InputError(
            f"cannot read the {self._what} {quoted(self._text)}: expected {what} "
            f"at character {self._start + 1}, found {found}" + (f"; {hint}" if hint else "")
        )

    def _name(self) -> str:
        name = self._token.lower()
        module = _MODULE.match(name)
        return name[module.end() :] if module else name

    @contextmanager
    def _inside(self) -> Iterator[None]:
        self._brackets += 1
        if self._brackets > _MAX_BRACKETS:
            what = "brackets and definitions" if self._within else "brackets, signs and powers"
            raise InputError(f"{what} may nest at most {_MAX_BRACKETS} deep")
        yield
        self._brackets -= 1

    def finish(self) -> None:
        if self._kind != "end":
            raise self._expected("the end")

    def _definition(self, name: str) -> Definition | None:
        found = self._definitions.get(name)
        if found and self._within and found.place >= self._within.place:
            return None
        return found

    def _defined_word(self) -> Definition | None:
        is_call = self._definitions and OPENING.match(self._text, self._position)
        return None if is_call else self._definition(self._token)

    def _in_place(self, definition: Definition) -> Any:
        """Parse a definition as if it stood here in brackets.

        It counts towards the limits at each use, so definitions that double are stopped at once.
        """
        if definition.fault:
            raise BrokenDefinition(definition.fault)
        if definition.number is not None:
            return definition.number
        self._count_call()
        self._length += len(definition.text)
        if self._length > MAX_TEXT:
            raise InputError(f"written out in full, it is longer than {MAX_TEXT:,} characters")
        outer = self._text, self._start, self._previous, self._within
        self._text = plain_quotes(definition.text)
        self._position = 0
        self._within = definition
        self._advance()
        with self._inside():
            value = self.expression()
        self._text, self._position, self._token, self._within = outer
        self._advance()
        is_new = isinstance(value, Call) and not value.definition
        return replace(value, definition=definition) if is_new else value

    def _defined_fields(self, template: str) -> dict[str, Literal]:
        names: tuple[str, ...] = ()
        with suppress(InputError):  # A bad template is refused when its call is checked.
            names = parse_template(template).names
        found = filter(None, map(self._definition, names))
        return {each.name: _written(self._in_place(each)) for each in found}

    def distribution(self) -> Call:
        definition = self._defined_word()
        if not definition:
            call: Call = self._call(picks=False)
            return call
        value = self._word()
        if not isinstance(value, Call) or value.name in PRECEDENCE:
            raise InputError(
                f"{definition.name} is not one form, as the key's distribution must be"
            )
        return value

    def _count_call(self) -> None:
        self._calls += 1
        if self._calls > MAX_CALLS:
            raise InputError(f"it may hold at most {MAX_CALLS:,} names and calls, and 200 forms")

    def _call(self, *, picks: bool) -> Any:
        """Parse a call. With `picks`, one such as ceil(7 / 2) gives its number."""
        if self._kind != "name":
            raise self._expected("a name such as normal")
        self._depth += 1
        if self._depth > MAX_CALL_DEPTH:
            raise InputError(f"calls may nest at most {MAX_CALL_DEPTH} deep, and forms 8 deep")
        self._count_call()
        name = self._name()
        typed = self._token
        self._advance()
        positional: list[Any] = []
        named: dict[str, Literal] = {}
        is_bare = not self._take("(")
        closed = is_bare
        while not closed and not self._take(")"):
            if len(positional) + len(named) == MAX_ARGUMENTS:
                raise self._expected("')'")
            if self._kind == "name" and EQUALS.match(self._text, self._position):
                key = self._token.lower() if len(self._token) > 1 else self._token
                if key in named:
                    raise InputError(f"the parameter {quoted(key)} is given twice")
                self._advance()
                self._advance()
                named[key] = _written(self._argument())
            elif named:
                raise self._expected("name=value", SYNTAX_HINTS["="])
            else:
                positional.append(self._argument())
            closed = self._closes(")")
        has_template = name == "format" and positional and isinstance(positional[0], str)
        fields = self._defined_fields(str(positional[0])) if has_template else {}
        self._depth -= 1
        fits = picks and not named and len(positional) == constants.PICKS.get(name)
        if fits and all(map(_is_number, positional)):
            return constants.pick(name, positional)
        from_numpy = typed.lower().startswith(("np.", "numpy."))
        bare = typed if is_bare else ""
        return Call(name, tuple(map(_written, positional)), named, bare, from_numpy, fields=fields)

    def _argument(self) -> Any:
        """Parse one argument. Repeated lists are measured here, before anything copies them."""
        value = self.expression()
        if isinstance(value, tuple):
            texts = [item for item in value if type(item) is str]
            self._listed += 3 * len(value) + len(texts) + sum(map(len, texts)) - 2
            if self._listed > MAX_TEXT:
                raise InputError(f"written out in full, it is longer than {MAX_TEXT:,} characters")
        return value

    def _closes(self, bracket: str) -> bool:
        """Pass the comma or the bracket after an item, and say whether it was the bracket."""
        if self._take(","):
            return False
        if self._take(bracket):
            return True
        raise self._expected(f"',' or '{bracket}'")

    def _operator(self, least: int) -> str:
        """Return the binary operator that comes next, if its precedence is `least` or more."""
        symbol = self._token.lower()
        is_binary = symbol in PRECEDENCE and symbol not in ("not", "negative", "^")
        return symbol if is_binary and PRECEDENCE[symbol] >= least else ""

    def expression(self, least: int = 1) -> Any:
        """Parse operands and the operators between them whose precedence is `least` or more."""
        if self._kind in ("number", "text") and self._text.startswith(_ITEM_ENDS, self._position):
            return self._atom()  # A list may hold thousands of plain values.
        value = self._negation() if least <= PRECEDENCE["not"] else self._factor()
        compared: tuple[Literal, ...] = ()  # the right side of the last operator, if it compared
        while symbol := self._operator(least):
            missing_comma = self._missing_comma()
            self._advance()
            right = self.expression(PRECEDENCE[symbol] + 1)
            if missing_comma and _is_number(value) and _is_number(right):
                raise missing_comma
            if compared and symbol in COMPARISONS:  # a < x < b means a < x and x < b
                last = self._combine(Call(AGAIN, compared), symbol, right)
                value = self._combine(value, "and", last)
            else:
                value = self._combine(value, symbol, right)
            compared = (_written(right),) if symbol in COMPARISONS else ()
        return value

    def _missing_comma(self) -> InputError | None:
        """Return the error for a sign as in [1 -2], which is how NumPy prints two numbers."""
        before = self._text[self._start - 1]
        after = self._text[self._position : self._position + 1]
        if self._token in ("+", "-") and before.isspace() and not after.isspace():
            return self._expected("',', or a space on both sides of the sign,")
        return None

    def _negation(self) -> Any:
        if self._token.lower() != "not":
            return self._factor()
        self._advance()
        with self._inside():
            return Call("not", (_written(self.expression(PRECEDENCE["not"])),))

    def _factor(self) -> Any:
        if sign := self._take("-", "+"):
            with self._inside():
                value = self._factor()
            if isinstance(value, Call):
                return Call("negative", (value,)) if sign == "-" else value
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
            raise InputError(f"it may hold at most {_MAX_OPERATIONS:,} operations")

    def _combine(self, left: Any, symbol: str, right: Any) -> Any:
        self._count_operation()
        if _is_number(left) and _is_number(right) and symbol in constants.SYMBOLS:
            return constants.combine(left, symbol, right)
        if not isinstance(left, tuple) and not isinstance(right, tuple):
            return Call(symbol, (_written(left), _written(right)))
        if symbol == "*" and type(left) is int:
            left, right = right, left
        if symbol == "+" and isinstance(left, tuple) and isinstance(right, tuple):
            items = left + right
            times = 1
        elif symbol == "*" and isinstance(left, tuple) and type(right) is int:
            items = left
            times = min(max(right, 0), MAX_ITEMS + 1)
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

    def _plain_list(self) -> Literal:
        """Pass a list or a table of plain values at one go, and return it, if one comes next."""
        match = PLAIN_LIST.match(self._text, self._start)
        if not match:
            return None
        tokens = PLAIN_VALUE.findall(match[0])
        is_table = self._token == "{"
        _check_length(len(tokens) // 2 if is_table else len(tokens))
        try:
            values = {token: _plain_value(token) for token in set(tokens)}
        except ValueError:  # Reading it token by token finds the place.
            return None
        with self._inside():
            items = tuple(map(values.__getitem__, tokens))
        self._position = match.end() - 1
        self._advance()  # to the closing bracket
        self._advance()
        return Call(TABLE, items) if is_table else items

    def _atom(self) -> Any:
        if listed := self._plain_list():
            return listed
        if bracket := self._take("[", "("):
            with self._inside():
                return self._bracketed("]" if bracket == "[" else ")")
        if self._take("{"):
            with self._inside():
                return self._table()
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
                value = _JSON.decode(self._token[1:])
            except ValueError:
                raise self._expected("text with JSON's escapes") from None
        else:
            raise self._expected("a number, a name, a list or quoted text")
        self._advance()
        return value

    def _in_short_power(self) -> bool:
        """Say whether the number is like the 08 of 2^08.

        Elsewhere a leading zero is refused, or [1,000] would be two numbers.
        """
        beside = self._previous in ("^", "**") or _POWER.match(self._text, self._position)
        return len(self._token) == 2 and bool(beside)

    def _bracketed(self, closing: str) -> Any:
        """Parse a list, or one value in parentheses."""
        items: list[Literal] = []
        closed = False
        while not closed and not self._take(closing):
            item = self.expression()
            if not items and closing == ")" and self._take(")"):
                return item
            items.append(_written(item))
            _check_length(len(items))
            closed = self._closes(closing)
        return tuple(items)

    def _table(self) -> Call:
        items: list[Literal] = []
        closed = False
        while not closed and not self._take("}"):
            items.append(_written(self.expression()))
            if not self._take(":"):
                raise self._expected("':'")
            items.append(_written(self.expression()))
            _check_length(len(items) // 2)
            closed = self._closes("}")
        return Call(TABLE, tuple(items))

    def _word(self) -> Any:
        if definition := self._defined_word():
            self._advance()
            return self._in_place(definition)
        name = self._name()
        if name in _WORDS or name in constants.CONSTANTS:
            self._advance()
            return _WORDS[name] if name in _WORDS else constants.CONSTANTS[name]
        if name in RESERVED:
            raise self._expected("a value")
        folds = name in constants.FUNCTIONS or _WRAPPER.fullmatch(name)
        if not (folds and OPENING.match(self._text, self._position)):
            return self._call(picks=True)
        self._advance()
        self._advance()
        with self._inside():
            value = self.expression()
        if not self._take(")"):
            raise self._expected("')'")
        if name in constants.FUNCTIONS:
            self._count_operation()
            return constants.call(name, value) if _is_number(value) else Call(name, (value,))
        if isinstance(value, Call) and name.startswith(("int", "uint", "float")):
            raise InputError(f'{name} takes a number; to convert a value, write cast(x, "{name}")')
        if "int" in name and type(value) is not int:
            raise InputError(f"{name} takes a whole number")
        return Decimal(value) if name.startswith("float") and type(value) is int else value
