"""This module says how the text of a distribution or an expression splits into tokens."""

import re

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
