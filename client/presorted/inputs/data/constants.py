"""A column of values as the text of an expression, so that a job can carry it."""

from typing import Any

import pyarrow as pa

from presorted_worker.columns.arrays import Array
from presorted_worker.spec.parser import quote
from presorted_worker.spec.times import DAY, format_instant

_NARROW = {pa.int8(): "int8", pa.int16(): "int16", pa.int32(): "int32", pa.float32(): "float32"}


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


def constant_array(values: Array, index: str) -> str:
    """Return the text of an expression that gives `values[index]`, in exactly their type."""
    kind = values.type
    if kind == pa.string():
        return _listed(_items(values, quote), index, '""')
    if kind == pa.bool_():
        return _listed(_items(values, lambda flag: str(flag).lower()), index, "true")
    if pa.types.is_timestamp(kind):
        items = _items(values.cast(pa.int64()), lambda each: quote(format_instant(each)))
        return f'cast({_listed(items, index, quote("1970-01-01"))}, "timestamp")'
    if kind == pa.date32():
        items = _items(values.cast(pa.int32()), lambda day: quote(format_instant(day * DAY)[:10]))
        return f'cast({_listed(items, index, quote("1970-01-01"))}, "date")'
    if pa.types.is_decimal(kind):
        listed = _listed(_items(values, lambda each: f"{each:f}"), index, "0")
        return f'cast({listed}, "decimal({kind.precision}, {kind.scale})")'
    listed = _listed(_items(values, repr), index, "0.0" if pa.types.is_floating(kind) else "0")
    return f'cast({listed}, "{_NARROW[kind]}")' if kind in _NARROW else listed
