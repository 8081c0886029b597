"""A column of values as the text of an expression, so that a job can carry it."""

from typing import Any

import pyarrow as pa

from presorted_worker.columns.arrays import Array
from presorted_worker.spec.parser import quote
from presorted_worker.spec.times import DAY, format_instant

_CASTS = {
    pa.int8(): "int8",
    pa.int16(): "int16",
    pa.int32(): "int32",
    pa.float32(): "float32",
    pa.date32(): "date",
}
_FLOAT_DIGITS = 15  # A listed number is a float, so a longer decimal is listed as text.
_ZEROS = pa.py_buffer(bytes(16))  # enough for one value of any type


def _listed(items: list[str], index: str, example: str) -> str:
    """Return the shorter way to pick one of the items. `example` gives nulls alone their type."""
    distinct = list(dict.fromkeys(item for item in items if item != "null"))
    if not distinct:
        items = [*items, example]
    flat = f"case({index}, [{', '.join(items)}])"
    codes = {item: str(code) for code, item in enumerate(distinct)}
    inner = ", ".join(codes.get(item, "null") for item in items)
    nested = f"case(case({index}, [{inner}]), [{', '.join(distinct)}], null)"
    return min(flat, nested, key=len) if distinct else flat


def _items(values: Array, spell: Any) -> list[str]:
    return ["null" if value is None else spell(value) for value in values.to_pylist()]


def constant_texts(values: Array) -> list[str]:
    """Return each value as a constant, which `cast_to` brings back to its type."""
    kind = values.type
    if kind == pa.string():
        return _items(values, quote)
    if kind == pa.bool_():
        return _items(values, lambda flag: str(flag).lower())
    if pa.types.is_timestamp(kind):
        return _items(values.cast(pa.int64()), lambda each: quote(format_instant(each)))
    if kind == pa.date32():
        return _items(values.cast(pa.int32()), lambda day: quote(format_instant(day * DAY)[:10]))
    if pa.types.is_decimal(kind):
        mark = '"' if kind.precision > _FLOAT_DIGITS else ""
        return _items(values, lambda each: f"{mark}{each:f}{mark}")
    return _items(values, repr)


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
    """Return the text of an expression that gives `values[index]`, in exactly their type."""
    example = example_of(values.type)
    return cast_to(_listed(constant_texts(values), index, example), values.type)
