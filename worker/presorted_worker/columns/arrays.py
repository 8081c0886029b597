"""Functions that pass memory between NumPy and Arrow without copying it.

Arrow's own `array`, `scalar` and `to_numpy` would import pandas, if it is installed.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.spec.expressions.terms import Type

Array: TypeAlias = Any  # a `pyarrow.Array`

_TIMES = {"timestamp": pa.timestamp("us", "UTC"), "date": pa.date32()}
_NUMBERS = ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")
_BOOL = pa.bool_().id
# The NumPy type in which each of Arrow's is stored, by the id of Arrow's.
_DTYPES = {pa.from_numpy_dtype(code).id: np.dtype(code) for code in _NUMBERS}
_DTYPES |= {_TIMES["timestamp"].id: np.dtype(np.int64), _TIMES["date"].id: np.dtype(np.int32)}


def place_dtype(labels: int) -> np.dtype[Any]:
    """Return the type of a place in a list of so many labels. Arrow writes narrow ones faster."""
    return np.dtype(np.int8 if labels < 2**7 else np.int32)


def arrow_type(type: Type) -> Any:
    """Return the type of the array that holds such values. Labels are held as their places."""
    if type.labels:
        return pa.from_numpy_dtype(place_dtype(len(type.labels)))
    if type.name == "decimal":
        return pa.decimal128(*type.digits)
    return _TIMES.get(type.name) or pa.type_for_alias(type.name)


def wrap(type: Any, rows: int, *buffers: Values | None) -> Array:
    """Return an array over contiguous memory. The first buffer has the validity bits."""
    shared = [None if each is None else pa.py_buffer(each.view(np.uint8)) for each in buffers]
    return pa.Array.from_buffers(type, rows, shared)


def packed(flags: Values) -> Values:
    """Return truth values as Arrow's bits."""
    return np.packbits(flags, bitorder="little")


def to_arrow(values: Values, type: Any = None, present: Values | None = None) -> Array:
    """Return numbers or truth values as an array, which is null wherever `present` is false."""
    data = packed(values) if values.dtype == bool else values
    validity = None if present is None else packed(present)
    return wrap(type or pa.from_numpy_dtype(values.dtype), len(values), validity, data)


def to_numpy(array: Array) -> Values:
    """Return numbers or truth values, with times as integers. A null gives any value."""
    data = array.buffers()[1]
    start = array.offset
    rows = len(array)
    if array.type.id != _BOOL:
        dtype = _DTYPES[array.type.id]
        return np.frombuffer(data, dtype, rows, dtype.itemsize * start)
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=start + rows, bitorder="little")
    return bits[start:].view(bool)


def is_numeric(array: Array) -> bool:
    """Say whether `to_numpy` gives the array's own memory, as it does for numbers and times."""
    return array.type.id in _DTYPES


def repeated(cell: Array, rows: int) -> Array:
    """Return so many copies of an array's one cell. NumPy makes numbers ten times as fast."""
    if cell.null_count or not is_numeric(cell):
        return pa.repeat(cell[0], rows)
    values = to_numpy(cell)
    return to_arrow(np.full(rows, values[0], values.dtype), cell.type)


def frozen(array: Values, dtype: Any = None) -> Values:
    """Return an array as contiguous and read-only, so that a kernel is compiled only once."""
    view = np.ascontiguousarray(array, dtype).view()
    view.setflags(write=False)
    return view


def stored_words(decimals: Array) -> Values:
    """Return a row for each decimal, with its low word and its high word."""
    words = np.frombuffer(decimals.buffers()[1], np.int64, 2 * len(decimals), 16 * decimals.offset)
    return words.reshape(-1, 2)


def string_array(strings: Iterable[str]) -> Array:
    encoded = [each.encode() for each in strings]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return wrap(pa.string(), len(encoded), None, offsets, np.frombuffer(b"".join(encoded), "u1"))


def picked_rows(array: Array, rows: Values, present: Values | None = None) -> Array:
    """Return the cells at these indices, with a null wherever `present` is false."""
    import pyarrow.compute as pc  # A table of forms does without this slow import.

    return pc.take(array, to_arrow(rows, present=present), boundscheck=False)
