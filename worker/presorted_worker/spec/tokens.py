"""What the parser reads: the tokens of a text, and the names that a batch file defines.

The parser puts a definition in place wherever its name is used.
"""

import re
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from presorted_worker.spec.constants import Number
from presorted_worker.spec.errors import InputError, shortened

TOKEN = re.compile(
    r"""\s* (?: (?P<number>  (?: \d+(?:_\d+)* (?:\.\d*)? | \.\d+ ) (?:[eE][+-]?\d{1,4})? )
              | (?P<escaped> e" (?: [^"\\] | \\. )*+ " )
              | (?P<name>    (?u: [^\W\d][\w.]* ) )
              | (?P<text>    "[^"]*" | '[^']*' )
              | (?P<mark>    \*\* | // | [=!<>]= | <> | \|\| | && | \S )
              | (?P<end>     \Z ) )""",
    re.VERBOSE | re.ASCII,
)
EQUALS = re.compile(r"\s*=(?!=)")
OPENING = re.compile(r"\s*\(")
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\u2212\u00a0", "\"\"''- ")

# Lists and tables of plain values, which may hold thousands, are read whole and not token by token.
PLAIN_VALUE = re.compile(
    r""" -? (?: 0 | [1-9]\d{0,99} ) (?:\.\d{1,99})? (?:[eE][+-]?\d{1,4})?
       | "[^"]*" | '[^']*' | e" (?: [^"\\] | \\. )*+ " | null | true | false """,
    re.VERBOSE | re.ASCII,
)
_ITEM = rf"\s*+ (?>{PLAIN_VALUE.pattern}) \s*+"
_PAIR = f"{_ITEM} : {_ITEM}"
PLAIN_LIST = re.compile(
    rf"\[ {_ITEM} (?:,{_ITEM})*+ \] | \{{ {_PAIR} (?:,{_PAIR})*+ \}}", re.VERBOSE | re.ASCII
)
_LIST_OR_TOKEN = re.compile(
    rf"\s*+ (?P<list>{PLAIN_LIST.pattern}) | {TOKEN.pattern}", re.VERBOSE | re.ASCII
)
_SHORT_LIST = 10  # values
_SHOWN_WHOLE = 200  # characters


def bare_words(text: str) -> frozenset[str]:
    """Return the names that stand alone in `text`: those of neither a call nor a parameter."""
    return frozenset(
        match["name"]
        for match in _LIST_OR_TOKEN.finditer(plain_quotes(text))
        if match["name"]
        and not (OPENING.match(text, match.end()) or EQUALS.match(text, match.end()))
    )


def with_lists_counted(text: str, limit: int = _SHOWN_WHOLE) -> str:
    """Return text with such as [6,433 values] for each long list, if it is longer than `limit`."""

    def counted(match: re.Match[str]) -> str:
        listed = match["list"] or ""
        count = len(PLAIN_VALUE.findall(listed)) // (2 if listed.startswith("{") else 1)
        if count <= _SHORT_LIST:
            return match[0]
        return match[0].replace(listed, f"{listed[0]}{count:,} values{listed[-1]}")

    return text if len(text) <= limit else _LIST_OR_TOKEN.sub(counted, text)


def briefly(text: object, limit: int = 80) -> str:
    """Return a form or an expression as a message shows it."""
    return shortened(with_lists_counted(str(text), limit), limit)


def brief_repr(record: Any) -> str:
    """Return the `repr` of a dataclass, with the long lists in its texts counted."""

    def counted(value: object) -> object:
        if isinstance(value, dict):
            return {key: counted(each) for key, each in value.items()}
        if isinstance(value, tuple):
            return tuple(map(counted, value))
        return with_lists_counted(value) if isinstance(value, str) else value

    shown = (f"{each.name}={counted(getattr(record, each.name))!r}" for each in fields(record))
    return f"{type(record).__name__}({', '.join(shown)})"


def plain_quotes(text: str) -> str:
    """Undo a word processor's curly quotes and signs, unless the text has plain quotes too."""
    return text if '"' in text or "'" in text else text.translate(_TYPOGRAPHY)


@dataclass(frozen=True, eq=False)
class Definition:
    """A name that stands for a number, or for text that is parsed in its place."""

    name: str
    place: int  # It may use only the definitions whose place is lower.
    text: str
    number: Number | None = None
    seed: int | None = None  # The seed of each `per` in it follows from this and the name.
    fault: InputError | None = None


Definitions: TypeAlias = tuple[Definition, ...]


class BrokenDefinition(Exception):
    """The mistake in a definition that a text uses, for which the text itself is not to blame."""

    def __init__(self, fault: InputError) -> None:
        self.fault = fault
