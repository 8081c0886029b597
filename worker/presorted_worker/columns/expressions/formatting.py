"""The kernel that fills in a template, with each value written as Python's `format` does."""

import re
from collections.abc import Iterable, Iterator
from decimal import ROUND_HALF_EVEN, Decimal, localcontext
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import (
    Array,
    picked_rows,
    string_array,
    to_arrow,
    to_numpy,
    wrap,
)
from presorted_worker.columns.expressions.conversions import as_floats, rounded_units
from presorted_worker.columns.expressions.times import time_part
from presorted_worker.columns.numbers import extremes
from presorted_worker.columns.strings import integers_as_text
from presorted_worker.distributions.nesting.rounding import round_floats
from presorted_worker.distributions.numerics.calendars import offsets_at
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import TIMES, Term, Type
from presorted_worker.spec.forms.beside_the_key import MAX_PRECISION
from presorted_worker.spec.templates import Style
from presorted_worker.spec.times import SECOND

# The part of a time that each code writes, and its digits.
_NUMBERS = {
    "%Y": ("year", 4),
    "%m": ("month", 2),
    "%d": ("day", 2),
    "%j": ("day_of_year", 3),
    "%H": ("hour", 2),
    "%M": ("minute", 2),
    "%S": ("second", 2),
}
# These are listed since Python's own follow the locale. Months count from 1, and days from 0.
_MONTHS = (
    *("", "January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NAMES = {
    "%B": ("month", _MONTHS),
    "%b": ("month", tuple(name[:3] for name in _MONTHS)),
    "%A": ("day_of_week", _DAYS),
    "%a": ("day_of_week", tuple(name[:3] for name in _DAYS)),
}
# A time with no style is written as ISO text. A user's pattern cannot hold %:, the ISO offset.
_ISO = {"date": "%Y-%m-%d", "timestamp": "%Y-%m-%dT%H:%M:%S.%fZ"}
_ISO_IN_ZONE = "%Y-%m-%dT%H:%M:%S.%f%:"


class _Digits(NamedTuple):
    integers: Values  # in units of the style's last place
    style: Style
    negative: Values | None = None


def _offset_text(microseconds: int, separator: str) -> str:
    minutes, seconds = divmod(abs(microseconds) // SECOND, 60)
    parts = [*divmod(minutes, 60), seconds] if seconds else divmod(minutes, 60)
    sign = "-" if microseconds < 0 else "+"
    return sign + separator.join(f"{part:02}" for part in parts)


def _time_pieces(times: Array, pattern: str, zone: str | None) -> Iterator[str | Array | _Digits]:
    offsets = np.zeros(len(times), np.int64)
    if zone:
        offsets = offsets_at(to_numpy(times), zone)
        times = to_arrow(to_numpy(times) + offsets, times.type)
    for piece in re.split("(%.)", pattern):
        if piece in _NUMBERS:
            part, digits = _NUMBERS[piece]
            yield _Digits(to_numpy(time_part(part, times)), Style(digits))
        elif piece in _NAMES:
            part, names = _NAMES[piece]
            yield picked_rows(string_array(names), to_numpy(time_part(part, times)))
        elif piece == "%y":
            yield _Digits(to_numpy(time_part("year", times)) % 100, Style(2))
        elif piece == "%f":
            yield _Digits(to_numpy(times) % SECOND, Style(6))
        elif piece in ("%z", "%:"):
            distinct, places = np.unique(offsets, return_inverse=True)
            separator = ":" if piece == "%:" else ""
            texts = (_offset_text(each, separator) for each in distinct.tolist())
            yield picked_rows(string_array(texts), places)
        else:
            yield piece.replace("%%", "%")


def _one_by_one(numbers: Iterable[float | Decimal], places: int, width: int) -> Array:
    return string_array(f"{number:.{places}f}".zfill(width) for number in numbers)


def _float_piece(numbers: Array, style: Style) -> Array | _Digits:
    if style.places is None and numbers.type == pa.float32():
        # Arrow writes the fewest digits that identify a float32, and a float64 keeps them.
        numbers = numbers.cast(pa.string()).cast(pa.float64())
    floats = as_floats(numbers)
    if style.places is None:
        return string_array(repr(each).zfill(style.width) for each in floats.tolist())
    largest = max(map(abs, extremes(floats)))
    scale = float(10**style.places)
    if largest >= 10**MAX_PRECISION:
        raise InputError(f"a number written with places must be below 1e{MAX_PRECISION}")
    if largest * scale >= 2**50:
        return _one_by_one(floats.tolist(), style.places, style.width)
    units = np.rint(round_floats(floats, style.places) * scale).astype(np.int64)
    return _Digits(units, style, np.signbit(floats))


def _exact_piece(numbers: Array, type: Type, style: Style) -> Array | _Digits:
    if type.kind == "integer" and not style.places:
        return _Digits(to_numpy(numbers), style)
    places = type.digits[1] if style.places is None else style.places
    units = rounded_units(numbers, type, places)
    if units is not None:
        return _Digits(units, style._replace(places=places), to_numpy(pc.sign(numbers)) < 0)
    with localcontext(rounding=ROUND_HALF_EVEN):
        return _one_by_one(map(Decimal, numbers.to_pylist()), places, style.width)


def _pieces(
    values: Array, type: Type, style: Style, zone: str | None
) -> Iterator[str | Array | _Digits]:
    if zone and type.kind == "timestamp":
        yield from _time_pieces(values, style.time or _ISO_IN_ZONE, zone)
    elif type.kind in TIMES:
        yield from _time_pieces(values, style.time or _ISO[type.kind], None)
    elif type.kind == "condition":
        yield picked_rows(string_array(["false", "true"]), to_numpy(values).view(np.uint8))
    elif type.kind == "text":
        yield values
    elif type.kind == "float":
        yield _float_piece(values, style)
    else:
        yield _exact_piece(values, type, style)


def formatted(term: Term, *arrays: Array) -> Array:
    """Fill in the template. Digits are written with the text around them, which spares a join."""
    template = term.value
    rows = len(arrays[0])
    texts = [template.texts[0]]  # One text stands before each field, and one after all.
    fields = []
    for array, operand, style, after in zip(
        arrays, term.operands, template.styles, template.texts[1:], strict=True
    ):
        for piece in (*_pieces(array, operand.type, style, template.timezone), after):
            if isinstance(piece, str):
                texts[-1] += piece
            else:
                fields.append(piece)
                texts.append("")
    if not fields:  # A time's pattern may hold nothing but %%.
        return pa.repeat(string_array(texts)[0], rows)
    parts = []
    for place, field in enumerate(fields):
        before = texts[place]
        after = texts[-1] if place == len(fields) - 1 else ""
        if isinstance(field, _Digits):
            data, offsets = integers_as_text(
                field.integers, before, after, field.style, field.negative
            )
            parts.append(wrap(pa.string(), rows, None, offsets, data))
        else:
            around = string_array([before, after])
            parts += [around[0], field, around[1]]
    if len(parts) == 1:
        return parts[0]
    return pc.binary_join_element_wise(*parts, string_array([""])[0])
