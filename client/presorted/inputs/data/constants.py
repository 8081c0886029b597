"""A column of values as the text of an expression, so that a job can carry it."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.columns.arrays import Array
from presorted_worker.spec.forms import MAX_MAGNITUDE
from presorted_worker.spec.parser import quote
from presorted_worker.spec.times import DAY, SECOND, format_instant

_CASTS = {
    pa.int8(): "int8",
    pa.int16(): "int16",
    pa.int32(): "int32",
    pa.float32(): "float32",
    pa.date32(): "date",
}
_ZEROS = pa.py_buffer(bytes(16))  # enough for one value of any type
_NULL = "null"
_FLOAT_DIGITS = 15  # A listed number is a float, so a longer decimal is listed as text.
_SCALE = 2**30  # This brings any float within the range of constants, and loses no bit.
_EXACT_SPAN = 2**50  # microseconds, which a length holds exactly even as seconds in a float


def _spelt(values: Iterable[Any], spell: Callable[[Any], str]) -> list[str]:
    return [_NULL if value is None else spell(value) for value in values]


def _picked(items: list[str], index: str, example: str) -> str:
    """Return the shortest way to pick one of the items. Nulls alone take the type of `example`."""
    distinct = list(dict.fromkeys(item for item in items if item != _NULL))
    if not distinct:
        return f"when(false, {example}, null)"
    if len(set(items)) == 1:
        return items[0]
    codes = {item: str(code) for code, item in enumerate(distinct)}
    coded = ", ".join(codes.get(item, _NULL) for item in items)
    flat = f"case({index}, [{', '.join(items)}])"
    default = ", null" if _NULL in items else ""  # It would make any column nullable.
    nested = f"case(case({index}, [{coded}]), [{', '.join(distinct)}]{default})"
    return min(flat, nested, key=len)


def _factor(value: float | None) -> int:
    """Return what a constant must be multiplied by, since none is -0.0 or beyond ±1e300."""
    if value == 0 and math.copysign(1, value) < 0:
        return -1
    return _SCALE if value and abs(value) > MAX_MAGNITUDE else 1


def _floats(values: list[float | None], index: str, spell: Callable[[float], str]) -> str:
    factors = {row: factor for row, factor in enumerate(map(_factor, values)) if factor != 1}
    constants = [
        None if value is None else value / factors.get(row, 1) for row, value in enumerate(values)
    ]
    picked = _picked(_spelt(constants, spell), index, "0.0")
    if not factors:
        return picked
    listed = ", ".join(f"{row}: {factor}" for row, factor in factors.items())
    return f"({picked} * case({index}, {{{listed}}}, 1))"


def _exact_float(value: float) -> str:
    """Return text that gives this float. Without `when`, a product would be one constant."""
    factor = _factor(value)
    return repr(value) if factor == 1 else f"(when(true, {value / factor!r}, 0.0) * {factor})"


def _float32(value: float) -> str:
    """Return the fewest digits that give this float32 by way of a float64."""
    short = float(str(np.float32(value)))
    return repr(short if np.float32(short) == value else value)


def _microseconds(times: Array) -> list[int | None]:
    instants: list[int | None] = times.cast(pa.timestamp("us")).cast(pa.int64()).to_pylist()
    return instants


def _iso(instant: int, kind: Any) -> str:
    text = format_instant(instant)
    return quote(text[:10] if kind == pa.date32() else text)


def _times(instants: list[int | None], index: str, kind: Any) -> str:
    """Return dates or timestamps as steps from the earliest, or else as ISO text."""
    filled = [instant for instant in instants if instant is not None]
    first = min(filled, default=0)
    texts = _spelt(instants, lambda instant: _iso(instant, kind))
    as_text = cast_to(_picked(texts, index, _iso(0, kind)), kind)
    step = math.gcd(*(instant - first for instant in filled))
    if kind == pa.date32():
        unit, length = DAY, ""
    elif step % SECOND == 0:
        unit, length = SECOND, ""
    elif max(filled) - first < _EXACT_SPAN:
        unit, length = (1000, ' * "1ms"') if step % 1000 == 0 else (1, ' * "1us"')
    else:
        return as_text
    steps = _picked(_spelt(instants, lambda each: str((each - first) // unit)), index, "0")
    return min(as_text, f"({cast_to(_iso(first, kind), kind)} + {steps}{length})", key=len)


def constant_texts(values: Array) -> list[str]:
    """Return each value as constant text, which `cast_to` brings back to its type."""
    kind = values.type
    if pa.types.is_temporal(kind):
        return _spelt(_microseconds(values), lambda instant: _iso(instant, kind))
    items = values.to_pylist()
    if kind == pa.string():
        return _spelt(items, quote)
    if kind == pa.bool_():
        return _spelt(items, lambda flag: str(flag).lower())
    if pa.types.is_decimal(kind):
        mark = '"' if kind.precision > _FLOAT_DIGITS else ""
        return _spelt(items, lambda each: f"{mark}{each:f}{mark}")
    return _spelt(items, _exact_float if pa.types.is_floating(kind) else repr)


def example_of(kind: Any) -> str:
    """Return some constant of a type, which gives that type to a list of nulls."""
    zero = pa.Array.from_buffers(kind, 1, [None, *[_ZEROS] * (kind.num_buffers - 1)])
    return constant_texts(zero)[0]


def cast_to(expression: str, kind: Any) -> str:
    """Return the expression inside a cast, if constants do not have that type by themselves."""
    if pa.types.is_timestamp(kind):
        return f'cast({expression}, "timestamp")'
    if pa.types.is_decimal(kind):
        return f'cast({expression}, "decimal({kind.precision}, {kind.scale})")'
    return f'cast({expression}, "{_CASTS[kind]}")' if kind in _CASTS else expression


def constant_array(values: Array, index: str) -> str:
    """Return the shortest text of an expression that gives `values[index]`, in exactly their type.

    The values have one of the types in `column_types.py`, and `index` is the text of an integer
    in range. The result may stand as an operand. It omits `index` if all the values are equal.
    """
    kind = values.type
    if pa.types.is_temporal(kind):
        return _times(_microseconds(values), index, kind)
    if pa.types.is_floating(kind):
        spell = _float32 if kind == pa.float32() else repr
        return cast_to(_floats(values.to_pylist(), index, spell), kind)
    picked = _picked(constant_texts(values), index, example_of(kind))
    if kind == pa.uint64():  # There is no cast to it, but a constant beyond int64 has that type.
        return f"when(true, {picked}, {2**63})"
    return cast_to(picked, kind)
