"""What the parser reads: the tokens of a text, and the names that a batch file defines.

The parser puts a definition in place wherever its name is used.
"""

import re
from dataclasses import dataclass
from typing import TypeAlias

from presorted_worker.spec.constants import Number
from presorted_worker.spec.errors import InputError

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


def bare_words(text: str) -> frozenset[str]:
    """Return the names that stand alone in `text`: those of neither a call nor a parameter."""
    return frozenset(
        match["name"]
        for match in TOKEN.finditer(plain_quotes(text))
        if match["name"]
        and not (OPENING.match(text, match.end()) or EQUALS.match(text, match.end()))
    )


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
