"""Parquet's metadata, in as much of Thrift's compact protocol as it needs.

A value's Python type gives its Thrift type: `bytes` are binary, and a plain `int` is an i32.

After the encoder come the structs of parquet.thrift that `plain_writer` needs, with the fields that
it sets. Their names and numbers are those of that file. The functions at the end map Arrow's types
to them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

Struct: TypeAlias = dict[int, Any]  # It holds each value under the number of its field.


class I64(int):
    pass


class I8(int):
    pass


def struct(**numbers: int) -> Callable[..., Struct]:
    """Declare the numbers of a struct's fields, and return a function that takes them by name."""
    return lambda **values: {numbers[name]: value for name, value in values.items()}


_TRUE, _FALSE = 1, 2
_WIRE_TYPES = {bool: _TRUE, I8: 3, int: 5, I64: 6, bytes: 8, list: 9, dict: 12}


def encode(value: Any) -> bytes:
    out = bytearray()
    _add(out, value)
    return bytes(out)


def varint(number: int) -> bytes:
    out = bytearray()
    _add_varint(out, number)
    return bytes(out)


def first_integers(*values: int) -> bytes:
    """Encode the start of a struct whose fields from 1 on are these i32s, faster than `encode`."""
    out = bytearray()
    for value in values:
        out.append(1 << 4 | _WIRE_TYPES[int])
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
        kind = _FALSE if value is False else _WIRE_TYPES[type(value)]
        out.append((number - previous) << 4 | kind)
        if kind not in (_TRUE, _FALSE):  # A boolean field is all in its header.
            _add(out, value)
        previous = number
    out.append(0)


def _add_list(out: bytearray, items: list[Any]) -> None:
    out.append(min(len(items), 15) << 4 | _WIRE_TYPES[type(items[0])])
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


BOOLEAN, INT32, INT64, FLOAT, DOUBLE, BYTE_ARRAY, FIXED_LEN_BYTE_ARRAY = 0, 1, 2, 4, 5, 6, 7  # Type
UTF8, DECIMAL, DATE, TIMESTAMP_MICROS = 0, 5, 6, 10  # ConvertedType
UINT_64, INT_8, INT_16 = 14, 15, 16  # ConvertedType
REQUIRED, OPTIONAL = 0, 1  # FieldRepetitionType
PLAIN, RLE, RLE_DICTIONARY = 0, 3, 8  # Encoding
CODECS = {"none": 0, "snappy": 1, "zstd": 6}  # CompressionCodec
DATA_PAGE, DICTIONARY_PAGE = 0, 2  # PageType
UNORDERED, ASCENDING, DESCENDING = 0, 1, 2  # BoundaryOrder

Empty = struct()

PageHeader = struct(
    type=1,
    uncompressed_page_size=2,
    compressed_page_size=3,
    crc=4,
    data_page_header=5,
    dictionary_page_header=7,
)
DictionaryPageHeader = struct(num_values=1, encoding=2)
DataPageHeader = struct(
    num_values=1, encoding=2, definition_level_encoding=3, repetition_level_encoding=4
)

ColumnIndex = struct(
    null_pages=1, min_values=2, max_values=3, boundary_order=4, null_counts=5, nan_counts=8
)
OffsetIndex = struct(page_locations=1)
PageLocation = struct(offset=1, compressed_page_size=2, first_row_index=3)

Statistics = struct(
    max=1,
    min=2,
    null_count=3,
    max_value=5,
    min_value=6,
    is_max_value_exact=7,
    is_min_value_exact=8,
    nan_count=9,
)
PageEncodingStats = struct(page_type=1, encoding=2, count=3)
ColumnMetaData = struct(
    type=1,
    encodings=2,
    path_in_schema=3,
    codec=4,
    num_values=5,
    total_uncompressed_size=6,
    total_compressed_size=7,
    data_page_offset=9,
    dictionary_page_offset=11,
    statistics=12,
    encoding_stats=13,
)
ColumnChunk = struct(
    file_offset=2,
    meta_data=3,
    offset_index_offset=4,
    offset_index_length=5,
    column_index_offset=6,
    column_index_length=7,
)
SortingColumn = struct(column_idx=1, descending=2, nulls_first=3)
RowGroup = struct(
    columns=1,
    total_byte_size=2,
    num_rows=3,
    sorting_columns=4,
    file_offset=5,
    total_compressed_size=6,
)

IntType = struct(bitWidth=1, isSigned=2)
TimeUnit = struct(MICROS=2)
TimestampType = struct(isAdjustedToUTC=1, unit=2)
DecimalType = struct(scale=1, precision=2)
LogicalType = struct(STRING=1, DECIMAL=5, DATE=6, TIMESTAMP=8, INTEGER=10)
SchemaElement = struct(
    type=1,
    type_length=2,
    repetition_type=3,
    name=4,
    num_children=5,
    converted_type=6,
    scale=7,
    precision=8,
    logicalType=10,
)

KeyValue = struct(key=1, value=2)
ColumnOrder = struct(TYPE_ORDER=1)
FileMetaData = struct(
    version=1,
    schema=2,
    num_rows=3,
    row_groups=4,
    key_value_metadata=5,
    created_by=6,
    column_orders=7,
)


def _integer(converted_type: int, bits: int, *, signed: bool) -> Struct:
    logical = LogicalType(INTEGER=IntType(bitWidth=I8(bits), isSigned=signed))
    return SchemaElement(converted_type=converted_type, logicalType=logical)


_MICROSECONDS = TimestampType(isAdjustedToUTC=True, unit=TimeUnit(MICROS=Empty()))
# Each of Arrow's types but the decimals has a physical type, and perhaps an annotation.
_TYPES: dict[str, tuple[int, Struct]] = {
    "bool": (BOOLEAN, {}),
    "int8": (INT32, _integer(INT_8, 8, signed=True)),
    "int16": (INT32, _integer(INT_16, 16, signed=True)),
    "int32": (INT32, {}),
    "int64": (INT64, {}),
    "uint64": (INT64, _integer(UINT_64, 64, signed=False)),
    "float": (FLOAT, {}),
    "double": (DOUBLE, {}),
    "string": (
        BYTE_ARRAY,
        SchemaElement(converted_type=UTF8, logicalType=LogicalType(STRING=Empty())),
    ),
    "date32[day]": (
        INT32,
        SchemaElement(converted_type=DATE, logicalType=LogicalType(DATE=Empty())),
    ),
    "timestamp[us, tz=UTC]": (
        INT64,
        SchemaElement(
            converted_type=TIMESTAMP_MICROS, logicalType=LogicalType(TIMESTAMP=_MICROSECONDS)
        ),
    ),
}


def decimal_bytes(precision: int) -> int:
    return int(10**precision).bit_length() // 8 + 1  # One more bit holds the sign.


def physical_type(type: pa.DataType) -> int:
    return FIXED_LEN_BYTE_ARRAY if pa.types.is_decimal(type) else _TYPES[str(type)][0]


def schema_element(field: pa.Field) -> Struct:
    element = SchemaElement(
        type=physical_type(field.type),
        repetition_type=OPTIONAL if field.nullable else REQUIRED,
        name=field.name.encode(),
    )
    if not pa.types.is_decimal(field.type):
        return element | _TYPES[str(field.type)][1]
    digits = {"scale": field.type.scale, "precision": field.type.precision}
    return element | SchemaElement(
        type_length=decimal_bytes(field.type.precision),
        converted_type=DECIMAL,
        logicalType=LogicalType(DECIMAL=DecimalType(**digits)),
        **digits,
    )


def sort_key(type: pa.DataType) -> Callable[[bytes], Any]:
    """Return the function that orders the encoded values of a type."""
    if pa.types.is_string(type):
        return bytes
    if pa.types.is_floating(type):
        return lambda value: np.frombuffer(value, f"f{len(value)}")[0]
    if pa.types.is_decimal(type):
        return lambda value: int.from_bytes(value, "big", signed=True)
    return lambda value: int.from_bytes(value, "little", signed=type != pa.uint64())
