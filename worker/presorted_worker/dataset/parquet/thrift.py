"""This module encodes as much of Thrift's compact protocol as Parquet's metadata needs.

A value's Python type gives its Thrift type: `bytes` are binary, and a plain `int` is an i32.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

Struct: TypeAlias = dict[int, Any]  # It holds each value under the number of its field.


class I64(int):
    pass


class I8(int):
    pass


def struct(**numbers: int) -> Callable[..., Struct]:
    """Declare the numbers of a struct's fields, and return a function that takes them by name."""
    return lambda **values: {numbers[name]: value for name, value in values.items()}


_TRUE, _FALSE = 1, 2
_TYPES = {bool: _TRUE, I8: 3, int: 5, I64: 6, bytes: 8, list: 9, dict: 12}


def encode(value: Any) -> bytes:
    out = bytearray()
    _add(out, value)
    return bytes(out)


def varint(number: int) -> bytes:
    _add_varint(out := bytearray(), number)
    return bytes(out)


def first_integers(*values: int) -> bytes:
    """Encode the start of a struct whose fields from 1 on are these i32s, faster than `encode`."""
    out = bytearray()
    for value in values:
        out.append(1 << 4 | _TYPES[int])
        _add_varint(out, value << 1 ^ value >> 63)
    return bytes(out)


def _add_varint(out: bytearray, number: int) -> None:
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)


def _add_struct(out: bytearray, fields: Struct) -> None:
    previous = 0
    # A step fits in 4 bits, since Parquet's numbers are never over 15 apart.
    for number in sorted(fields):
        value = fields[number]
        kind = _FALSE if value is False else _TYPES[type(value)]
        out.append((number - previous) << 4 | kind)
        if kind not in (_TRUE, _FALSE):  # A boolean field is all in its header.
            _add(out, value)
        previous = number
    out.append(0)


def _add_list(out: bytearray, items: list[Any]) -> None:
    out.append(min(len(items), 15) << 4 | _TYPES[type(items[0])])
    if len(items) >= 15:
        _add_varint(out, len(items))
    for item in items:
        _add(out, item)


def _add(out: bytearray, value: Any) -> None:
    kind = type(value)
    if kind is int or kind is I64:
        _add_varint(out, value << 1 ^ value >> 63)  # Zigzag coding puts the sign in the last bit.
    elif kind is bytes:
        _add_varint(out, len(value))
        out += value
    elif kind is dict:
        _add_struct(out, value)
    elif kind is list:
        _add_list(out, value)
    elif kind is I8:
        out.append(value)
    else:
        out.append(_TRUE if value else _FALSE)
