"""This module reads numbers with a decimal point or a decimal comma, and with grouped digits."""

import re
from collections.abc import Iterable

from presorted_worker.spec.errors import InputError, quoted

MARKS = {".": "point", ",": "comma"}

# U+DCA0 is the no-break space of the Windows code pages, left undecoded.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u00a0\u2009\u202f\udca0", "--'    ")
_PLAIN = re.compile(r"[+-]?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?", re.ASCII)
_SHARE = re.compile(r"(p?)(\d*[.,]?\d+(?:e-?\d{1,3})?) ?(%|th|st|nd|rd|)", re.ASCII)
_NAMED_SHARES = {"min": 0.0, "median": 0.5, "max": 1.0}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}} (?P<group>[{grouping}'_\ ]) (?:\d{{2,3}} (?P=group))* \d{{3}}"
    fraction = rf"[{decimal}]\d+"
    ungrouped = rf"(?: \d+ (?:{fraction})? | {fraction} | \d+\. ) (?:[eE][+-]?\d+)?"
    return re.compile(
        rf"[+-]? (?: {grouped} (?:{fraction})? | {ungrouped} )", re.VERBOSE | re.ASCII
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def plain_digits(text: str, decimal: str) -> str | None:
    """Return the number as Python spells it, or None if this decimal mark cannot read it."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return text
    match = _NUMBER[decimal].fullmatch(text.translate(_TYPOGRAPHY))
    if match is None:
        return None
    return match[0].replace(match["group"] or " ", "").replace(",", ".")


def meanings(text: str) -> dict[str, str]:
    """Return the number under each decimal mark that can read it."""
    return {mark: digits for mark in MARKS if (digits := plain_digits(text, mark))}


def read_shares(cells: Iterable[object]) -> list[float]:
    """Read cumulative shares from 0 to 1. They are percentages if one is above 1, or says so."""
    texts, numbers, whole = [str(cell).lower() for cell in cells], {}, 1
    for text in (text for text in texts if text not in _NAMED_SHARES):
        match = _SHARE.fullmatch(text)
        if not match or (number := float(match[2].replace(",", "."))) > 100:
            raise InputError(f"{quoted(text)} is not a share from 0 to 1, or a percentile")
        numbers[text] = number
        if match[1] or match[3] or number > 1:
            whole = 100
    return [numbers[text] / whole if text in numbers else _NAMED_SHARES[text] for text in texts]
