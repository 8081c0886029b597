"""The templates of `format`, and their parser. A template never reaches `str.format`."""

import re
from typing import NamedTuple

from presorted_worker.spec.errors import InputError, quoted

MAX_FIELDS = 100
MAX_PADDING = 100  # characters
MAX_PLACES = 20

_FIRST_CODES = "YmdHMS"  # those that a worker of level 3 knows
# The others, each with the most characters that it writes.
_LATER_CODES = {"y": 2, "j": 3, "b": 3, "B": 9, "a": 3, "A": 9, "f": 6, "z": 7}
TIME_CODES = _FIRST_CODES + "".join(_LATER_CODES)

_PIECE = re.compile(r"\{\{|\}\}|\{(?P<name>[^{}:]*)(?::(?P<style>[^{}]*))?\}|(?P<stray>[{}])")
_NUMBER_STYLE = re.compile(
    r"(?:0(?P<width>[0-9]{1,3}))?(?:(?P<base>[dx])|\.(?P<places>[0-9]{1,2})f)?"
)
_TIME_STYLE = re.compile(rf"(?:[^%]|%[{TIME_CODES}%])*+")


class Style(NamedTuple):
    """How one value is written, which is what follows the colon of a field."""

    width: int = 0  # Zeros fill the text up to this many characters, the sign included.
    base: str = ""  # "d" or "x", which only an integer takes
    places: int | None = None
    time: str = ""  # a pattern such as "%Y-%m"

    @property
    def later_codes(self) -> list[str]:
        """Return the letters of those codes in its pattern that need a worker of level 4."""
        return [code for code in re.findall("%(.)", self.time) if code in _LATER_CODES]

    @property
    def time_bytes(self) -> int:
        """Return the most bytes that its pattern writes."""
        more = sum(_LATER_CODES[code] - 2 for code in self.later_codes)
        return len(self.time.encode()) + 2 * self.time.count("%Y") + more


class Template(NamedTuple):
    """A template, split at its fields."""

    texts: tuple[str, ...]  # what stands before each field, and then what follows the last
    names: tuple[str, ...]  # the column of each field, or "" for the next argument
    styles: tuple[Style, ...]
    timezone: str | None = None  # on whose clocks it shows timestamps


def _style(text: str) -> Style:
    if "%" in text and _TIME_STYLE.fullmatch(text):
        return Style(time=text)
    if not (match := _NUMBER_STYLE.fullmatch(text)):
        raise InputError(
            f"cannot read the style {quoted(text)}; after a colon, write zero padding such as 05, "
            f"x, .2f, or for a time {' '.join(f'%{code}' for code in TIME_CODES)}"
        )
    width = int(match["width"] or 0)
    places = int(match["places"]) if match["places"] else None
    if width > MAX_PADDING or (places or 0) > MAX_PLACES:
        raise InputError(f"a field has at most {MAX_PADDING} digits and {MAX_PLACES} places")
    return Style(width, match["base"] or "", places)


def parse_template(text: str) -> Template:
    texts: list[str] = []
    names: list[str] = []
    styles: list[Style] = []
    literal: list[str] = []  # the pieces of text since the last field
    done = 0  # characters
    for match in _PIECE.finditer(text):
        literal.append(text[done : match.start()])
        done = match.end()
        if brace := match["stray"]:
            raise InputError(
                f"the template has a lone {brace} at character {done}; write {brace * 2} for one"
            )
        if match["name"] is None:  # a doubled brace
            literal.append(match[0][0])
            continue
        if len(names) == MAX_FIELDS:
            raise InputError(f"a template has at most {MAX_FIELDS} fields")
        texts.append("".join(literal))
        names.append(match["name"])
        styles.append(_style(match["style"] or ""))
        literal = []
    return Template((*texts, "".join(literal) + text[done:]), tuple(names), tuple(styles))


def without_names(text: str) -> str:
    """Return the same template with each field left to the next argument."""

    def unnamed(piece: re.Match[str]) -> str:
        if piece["name"] is None:
            return piece[0]
        return f"{{:{piece['style']}}}" if piece["style"] else "{}"

    return _PIECE.sub(unnamed, text)
