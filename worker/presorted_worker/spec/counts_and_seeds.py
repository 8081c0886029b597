"""Counts, seeds and ranks, which are parsed exactly, and never through a float."""

import math
import operator
import re
import secrets
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.parser import parse_syntax

MAX_COUNT = 2**53
MAX_SEED = 2**128 - 1

_SUFFIXES = {
    "": 1,
    **dict.fromkeys(("k", "thousand"), 10**3),
    **dict.fromkeys(("m", "mn", "million"), 10**6),
    **dict.fromkeys(("b", "g", "bn", "billion"), 10**9),
    **dict.fromkeys(("t", "trillion"), 10**12),
    "quadrillion": 10**15,
}
_ONE_TO_TEN = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_NUMBER_WORDS = {
    "a": 1,
    **{word: number for number, word in enumerate(_ONE_TO_TEN, start=1)},
    **dict.fromkeys(("a hundred", "one hundred"), 100),
}
_COUNT = re.compile(
    r"""(?P<number> [+-]? (?: \d{1,3} (?:[,\ ]\d{3})+ | \d+ (?:_\d+)* )
                   (?:\.\d+)? (?:e[+-]?\d{1,3})? )
        \ ? (?P<suffix> [a-z]* )""",
    re.VERBOSE | re.ASCII,
)


def parse_count(value: object, name: str, *, least: int = 0, most: int = MAX_COUNT) -> int:
    """Parse an int, a whole float, or text such as 1,000, 1e6, 2.5M, 1 billion, 2^20."""
    number = _exact(value, name)
    if number.denominator != 1:
        raise InputError(f"{name} must be a whole number, not {quoted(value)}")
    if number < least:
        raise InputError(f"{name} must be {least} or more, not {quoted(value)}")
    if number > most:
        raise InputError(f"{name} must be at most {most:,}, not {quoted(value)}")
    return int(number)


def parse_rate(value: object, name: str) -> int | Fraction:
    """Parse as `parse_count` does, but allow a fraction such as 0.5."""
    number = _exact(value, name)
    if number < 0:
        raise InputError(f"{name} must be 0 or more, not {quoted(value)}")
    return number


def _integer(value: Any) -> int | None:
    try:
        return None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        return None


def _exact(value: object, name: str) -> int | Fraction:
    if (whole := _integer(value)) is not None:
        return whole
    if isinstance(value, float) and math.isfinite(value):
        return Fraction(value)
    if isinstance(value, str) and len(value) <= 100:
        text = " ".join(value.lower().split())
        if re.fullmatch(r"[1-9]\d{0,2}(\.000|,\d{3} ?[kmbgtq][a-z]*)", text):
            raise InputError(
                f"{name} {quoted(value)} reads two ways; write it without the separator"
            )
        words, _, scale = text.rpartition(" ")
        if words in _NUMBER_WORDS and scale in _SUFFIXES:
            return _NUMBER_WORDS[words] * _SUFFIXES[scale]
        if "^" in text or "*" in text:
            with suppress(InputError):
                number = parse_syntax(text)
                if type(number) is int or (isinstance(number, Decimal) and number.is_finite()):
                    return Fraction(number)
        match = _COUNT.fullmatch(text)
        if match and match["suffix"] in _SUFFIXES:
            return Fraction(re.sub("[,_ ]", "", match["number"])) * _SUFFIXES[match["suffix"]]
    raise InputError(
        f"{name} must be a whole number such as 1000000, 1e6 or 2.5M, not {quoted(value)}"
    )


def parse_seed(value: object) -> int:
    """Parse a seed from an int or its digits. 6.68788E+18 is refused: it has lost some already."""
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,39}", value.strip()):
        value = int(value.strip())
    seed = _integer(value)
    if seed is not None and 0 <= seed <= MAX_SEED:
        return seed
    raise InputError(
        f"seed must be a whole number from 0 to 2^128 - 1, in plain digits, not {quoted(value)}"
    )


def draw_seed() -> int:
    """Return a fresh seed. It has 63 bits, so that it fits a signed 64-bit column."""
    return secrets.randbits(63)


def parse_ranks(ranks: object, n: int) -> tuple[int, int]:
    """Parse a half-open range of ranks within a sample of n. None, or an end of None, is open."""
    if ranks is None:
        return 0, n
    if not isinstance(ranks, tuple | list) or len(ranks) != 2:
        raise InputError(f"ranks must be a pair (start, stop), not {quoted(ranks)}")
    start = 0 if ranks[0] is None else parse_count(ranks[0], "the first rank", most=n)
    stop = n if ranks[1] is None else parse_count(ranks[1], "the end rank", least=start, most=n)
    return start, stop
