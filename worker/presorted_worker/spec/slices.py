"""Slices: the rows of a table that lie between two keys, or between two ranks."""

import math
import numbers
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from decimal import Decimal

from presorted_worker.spec.counts_and_seeds import parse_count, parse_ranks
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.node import Node
from presorted_worker.spec.parser import parse_syntax
from presorted_worker.spec.times import (
    check_placeholders,
    fill,
    format_instant,
    parse_instant,
    placeholders_in,
    to_microseconds,
    zone,
)

Bound = int | float | str | None  # A time is ISO text, and None leaves that side open.
Between = tuple[Bound, Bound]

_OPEN = (("", "-inf"), ("", "inf", "+inf"))  # These texts leave the low, or the high, side open.
_NAMES = ("the low bound of between", "the high bound of between")


def parse_between(given: object, key: Distribution, rules: tzinfo = UTC) -> Between | None:
    """Return the bounds in one spelling, or None if both sides are open.

    They come as a pair, or as the text "LOW..HIGH" or "LOW HIGH". While either holds a schedule's
    placeholder, both stay as they were written, since their zone is not yet known. Otherwise a
    time with no offset follows `rules`.
    """
    pair = given
    if isinstance(given, str):
        pair = given.split("..") if ".." in given else given.split()
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"between must be two bounds, a low and a high one, not {quoted(given)}")
    low, high = (
        None if each is None or str(each).strip().lower() in open_side else each
        for each, open_side in zip(pair, _OPEN, strict=True)
    )
    if low is None and high is None:
        return None
    if not key.instants:
        return _in_order(_number(low, _NAMES[0], key), _number(high, _NAMES[1], key))
    texts = _time_text(low), _time_text(high)
    if not bound_placeholders(texts):
        return _in_utc(texts, lambda name: name, rules)
    for text, name in zip(texts, _NAMES, strict=True):
        if text is not None:
            check_placeholders(text, name)
    return texts


def bound_placeholders(between: Between | None) -> list[str]:
    """Return what a schedule has yet to fill in: "date-1", "at" and the like."""
    return [name for each in between or () for name in placeholders_in(str(each))]


def filled_bounds(between: Between, value_of: Callable[[str], str], timezone: str) -> Between:
    """Return the bounds with their placeholders filled in. No offset means `timezone`."""
    return _in_utc(between, value_of, UTC if timezone == "UTC" else zone(timezone))


def stored_bounds(between: Between) -> tuple[float, float]:
    """Return the bounds as keys are stored, with an infinity for an open side."""
    low, high = (parse_instant(b, "a bound") if isinstance(b, str) else b for b in between)
    return -math.inf if low is None else low, math.inf if high is None else high


def row_counter(node: Node) -> Distribution | None:
    """Return the first sequence in a column that no remainder folds into a cycle, if it has one.

    Such a column holds ids, which should carry on from one slice to the next.
    """
    if isinstance(node, Distribution) and node.sampler == "sequence":
        return node
    if node.name == "%":
        return None
    for child in node.children:
        if sequence := row_counter(child):
            return sequence
    return None


def describe_bounds(between: Between) -> str:
    low, high = between
    sides = []
    if low is not None:
        sides.append(f"from {low}")
    if high is not None:
        sides.append(f"up to {high}")
    return " ".join(sides)


def describe_slice(table_n: int, ranks: Sequence[int], between: Between | None) -> str:
    keys = f", the keys {describe_bounds(between)}" if between else ""
    return f"ranks {ranks[0]}:{ranks[1]} of {table_n:,}{keys}"


def _in_utc(texts: Between, value_of: Callable[[str], str], rules: tzinfo) -> Between:
    def in_utc(text: Bound, name: str) -> str | None:
        if text is None:
            return None
        return format_instant(parse_instant(fill(str(text), value_of), name, rules))

    low, high = map(in_utc, texts, _NAMES)
    return _in_order(low, high)


def _in_order(low: Bound, high: Bound) -> Between:
    least, greatest = stored_bounds((low, high))
    if least > greatest:
        raise InputError(
            f"between takes the low bound first, in either order of rows, and {low} is above {high}"
        )
    return low, high


def _time_text(value: object) -> str | None:
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        return format_instant(to_microseconds(moment)) if moment.tzinfo else moment.isoformat()
    return None if value is None else str(value).strip()


def _number(value: object, name: str, key: Distribution) -> int | float | None:
    """Return an int where the key may need all 64 bits of it, and otherwise the nearest float."""
    if value is None:
        return None
    number = value
    with suppress(InputError, OverflowError, ValueError):
        if isinstance(value, str):
            number = parse_syntax(value)
        if isinstance(number, numbers.Real | Decimal) and not isinstance(number, bool):
            nearest = float(number) + 0.0
            if math.isfinite(nearest):
                exact = key.type != "float64" and abs(nearest) <= 2**64
                whole = number if isinstance(number, numbers.Integral) else math.ceil(number)
                return int(whole) if exact else nearest
    raise InputError(
        f"{name} must be a number, as the key {key.brief()} gives numbers, not {quoted(value)}"
    )


def parse_slice_ranks(given: object, n: int) -> tuple[int, int]:
    """Parse a pair of ranks, or the text "A:B", in which either may be left out."""
    if isinstance(given, str):
        ends = [end.strip() or None for end in given.split(":")]
        if len(ends) != 2:
            raise InputError(f"--ranks must be A:B, such as 0:100, not {quoted(given)}")
        return parse_ranks(ends, n)
    return parse_ranks(given, n)


def shard_ranks(given: object, n: int) -> tuple[int, int]:
    """Return the ranks of the shard "K/M". The sizes of the M shards differ by at most one row."""
    if not (match := re.fullmatch(r"([^/]+)/([^/]+)", str(given).strip())):
        raise InputError(f"shard must be K/M, such as 0/8 for the first of 8, not {quoted(given)}")
    shards = parse_count(match[2], "the count of shards", least=1)
    shard = parse_count(match[1], "the number of the shard")
    if shard >= shards:
        raise InputError(
            f"shards count from 0, so the last of {shards} is {shards - 1}/{shards}, "
            f"and there is no {quoted(given)}"
        )
    return n * shard // shards, n * (shard + 1) // shards
