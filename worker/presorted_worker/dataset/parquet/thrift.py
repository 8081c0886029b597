"""Parquet's metadata, in as much of Thrift's compact protocol as it needs.

After the encoder come the structs of parquet.thrift that `table_writer` needs, with the fields that
it sets. Their names, numbers and types are those of that file. The functions at the end map Arrow's
types to them.
"""

from collections.abc import Callable
from functools import lru_cache
from struct import unpack
from typing import Any, NamedTuple

import pyarrow as pa

_ONE_BYTE = [bytes([number]) for number in range(256)]
_TRUE, _FALSE = 1, 2


def varint(number: int) -> bytes:
    if number <= 0x7F:
        return _ONE_BYTE[number]
    out = bytearray()
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)
    return bytes(out)


@lru_cache(maxsize=1024)  # Most are counts and sizes that every chunk repeats.
def _zigzag(number: int) -> bytes:
    """Encode an integer with its sign in the last bit."""
    return varint(number << 1 ^ number >> 63)


class _Type(NamedTuple):
    """One of Thrift's types: its number in the protocol, and the encoder of its values."""

    number: int
    encode: Callable[[Any], bytes]


_BOOL = _Type(_TRUE, lambda value: _ONE_BYTE[_TRUE if value else _FALSE])
_I8 = _Type(3, _ONE_BYTE.__getitem__)
_I32 = _Type(5, _zigzag)
_I64 = _Type(6, _zigzag)
_BINARY = _Type(8, lambda value: varint(len(value)) + value)
_STRUCT = _Type(12, bytes)  # A struct within another is given already encoded.


def _list(of: _Type) -> _Type:
    def encode(items: list[Any]) -> bytes:
        if len(items) < 15:
            header = _ONE_BYTE[len(items) << 4 | of.number]
        else:
            header = _ONE_BYTE[15 << 4 | of.number] + varint(len(items))
        return header + b"".join(map(of.encode, items))

    return _Type(9, encode)


def _struct(**fields: tuple[int, _Type]) -> Callable[..., bytes]:
    """Declare a struct's fields, and return a function that encodes them, given by name.

    They must be given in the order of their numbers. One that is None is left out.
    """
    declared = {name: (number, *type) for name, (number, type) in fields.items()}

    def encode(**values: Any) -> bytes:
        out = bytearray()
        previous = 0
        for name, value in values.items():
            if value is None:
                continue
            number, kind, encode_value = declared[name]
            # A step fits in 4 bits, since Parquet's numbers are never over 15 apart.
            step = (number - previous) << 4
            if kind == _TRUE:  # A boolean field is all in its header.
                out.append(step | (_TRUE if value else _FALSE))
            else:
                out.append(step | kind)
                out += encode_value(value)
            previous = number
        out.append(0)
        return bytes(out)

    return encode


BOOLEAN, INT32, INT64, FLOAT, DOUBLE, BYTE_ARRAY, FIXED_LEN_BYTE_ARRAY = 0, 1, 2, 4, 5, 6, 7  # Type
UTF8, DECIMAL, DATE, TIMESTAMP_MICROS = 0, 5, 6, 10  # ConvertedType
UINT_64, INT_8, INT_16 = 14, 15, 16  # ConvertedType
REQUIRED, OPTIONAL = 0, 1  # FieldRepetitionType
PLAIN, RLE, DELTA_BINARY_PACKED, RLE_DICTIONARY, BYTE_STREAM_SPLIT = 0, 3, 5, 8, 9  # Encoding
CODECS = {"none": 0, "snappy": 1, "zstd": 6}  # CompressionCodec
DATA_PAGE, DICTIONARY_PAGE = 0, 2  # PageType
UNORDERED, ASCENDING, DESCENDING = 0, 1, 2  # BoundaryOrder

Empty = _struct()

PageHeader = _struct(
    type=(1, _I32),
    uncompressed_page_size=(2, _I32),
    compressed_page_size=(3, _I32),
    crc=(4, _I32),
    data_page_header=(5, _STRUCT),
    dictionary_page_header=(7, _STRUCT),
)
DictionaryPageHeader = _struct(num_values=(1, _I32), encoding=(2, _I32))
DataPageHeader = _struct(
    num_values=(1, _I32),
    encoding=(2, _I32),
    definition_level_encoding=(3, _I32),
    repetition_level_encoding=(4, _I32),
)

ColumnIndex = _struct(
    null_pages=(1, _list(_BOOL)),
    min_values=(2, _list(_BINARY)),
    max_values=(3, _list(_BINARY)),
    boundary_order=(4, _I32),
    null_counts=(5, _list(_I64)),
    nan_counts=(8, _list(_I64)),
)
OffsetIndex = _struct(page_locations=(1, _list(_STRUCT)))
PageLocation = _struct(offset=(1, _I64), compressed_page_size=(2, _I32), first_row_index=(3, _I64))

Statistics = _struct(
    max=(1, _BINARY),
    min=(2, _BINARY),
    null_count=(3, _I64),
    max_value=(5, _BINARY),
    min_value=(6, _BINARY),
    is_max_value_exact=(7, _BOOL),
    is_min_value_exact=(8, _BOOL),
    nan_count=(9, _I64),
)
PageEncodingStats = _struct(page_type=(1, _I32), encoding=(2, _I32), count=(3, _I32))
ColumnMetaData = _struct(
    type=(1, _I32),
    encodings=(2, _list(_I32)),
    path_in_schema=(3, _list(_BINARY)),
    codec=(4, _I32),
    num_values=(5, _I64),
    total_uncompressed_size=(6, _I64),
    total_compressed_size=(7, _I64),
    data_page_offset=(9, _I64),
    dictionary_page_offset=(11, _I64),
    statistics=(12, _STRUCT),
    encoding_stats=(13, _list(_STRUCT)),
)
ColumnChunk = _struct(
    file_offset=(2, _I64),
    meta_data=(3, _STRUCT),
    offset_index_offset=(4, _I64),
    offset_index_length=(5, _I32),
    column_index_offset=(6, _I64),
    column_index_length=(7, _I32),
)
SortingColumn = _struct(column_idx=(1, _I32), descending=(2, _BOOL), nulls_first=(3, _BOOL))
RowGroup = _struct(
    columns=(1, _list(_STRUCT)),
    total_byte_size=(2, _I64),
    num_rows=(3, _I64),
    sorting_columns=(4, _list(_STRUCT)),
    file_offset=(5, _I64),
    total_compressed_size=(6, _I64),
)

IntType = _struct(bitWidth=(1, _I8), isSigned=(2, _BOOL))
TimeUnit = _struct(MICROS=(2, _STRUCT))
TimestampType = _struct(isAdjustedToUTC=(1, _BOOL), unit=(2, _STRUCT))
DecimalType = _struct(scale=(1, _I32), precision=(2, _I32))
LogicalType = _struct(
    STRING=(1, _STRUCT),
    DECIMAL=(5, _STRUCT),
    DATE=(6, _STRUCT),
    TIMESTAMP=(8, _STRUCT),
    INTEGER=(10, _STRUCT),
)
SchemaElement = _struct(
    type=(1, _I32),
    type_length=(2, _I32),
    repetition_type=(3, _I32),
    name=(4, _BINARY),
    num_children=(5, _I32),
    converted_type=(6, _I32),
    scale=(7, _I32),
    precision=(8, _I32),
    logicalType=(10, _STRUCT),
)

KeyValue = _struct(key=(1, _BINARY), value=(2, _BINARY))
ColumnOrder = _struct(TYPE_ORDER=(1, _STRUCT))
FileMetaData = _struct(
    version=(1, _I32),
    schema=(2, _list(_STRUCT)),
    num_rows=(3, _I64),
    row_groups=(4, _list(_STRUCT)),
    key_value_metadata=(5, _list(_STRUCT)),
    created_by=(6, _BINARY),
    column_orders=(7, _list(_STRUCT)),
)


def _integer(converted_type: int, bits: int, *, signed: bool) -> dict[str, Any]:
    logical = LogicalType(INTEGER=IntType(bitWidth=bits, isSigned=signed))
    return {"converted_type": converted_type, "logicalType": logical}


def _timestamp(*, in_utc: bool) -> dict[str, Any]:
    """Return the annotation of microseconds.

    The converted type stands for UTC, yet Parquet asks for it on times with no zone too. Without
    it, a reader that knows no logical types would see integers.
    """
    logical = TimestampType(isAdjustedToUTC=in_utc, unit=TimeUnit(MICROS=Empty()))
    return {"converted_type": TIMESTAMP_MICROS, "logicalType": LogicalType(TIMESTAMP=logical)}


# Each of Arrow's types but the decimals has a physical type, and perhaps an annotation.
_TYPES: dict[str, tuple[int, dict[str, Any]]] = {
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
        {"converted_type": UTF8, "logicalType": LogicalType(STRING=Empty())},
    ),
    "date32[day]": (
        INT32,
        {"converted_type": DATE, "logicalType": LogicalType(DATE=Empty())},
    ),
    "timestamp[us, tz=UTC]": (INT64, _timestamp(in_utc=True)),
    "timestamp[us]": (INT64, _timestamp(in_utc=False)),
}


def decimal_bytes(precision: int) -> int:
    return int(10**precision).bit_length() // 8 + 1  # One more bit holds the sign.


def physical_type(type: pa.DataType) -> int:
    return FIXED_LEN_BYTE_ARRAY if pa.types.is_decimal(type) else _TYPES[str(type)][0]


def _schema_element(field: pa.Field) -> bytes:
    if pa.types.is_decimal(field.type):
        length = decimal_bytes(field.type.precision)
        digits = {"scale": field.type.scale, "precision": field.type.precision}
        logical = LogicalType(DECIMAL=DecimalType(**digits))
        annotation = {"converted_type": DECIMAL, **digits, "logicalType": logical}
    else:
        length = None
        annotation = _TYPES[str(field.type)][1]
    return SchemaElement(
        type=physical_type(field.type),
        type_length=length,
        repetition_type=OPTIONAL if field.nullable else REQUIRED,
        name=field.name.encode(),
        **annotation,
    )


def schema_elements(schema: pa.Schema) -> list[bytes]:
    root = SchemaElement(repetition_type=REQUIRED, name=b"schema", num_children=len(schema))
    return [root, *map(_schema_element, schema)]


def sort_key(type: pa.DataType) -> Callable[[bytes], Any]:
    """Return the function that orders the encoded values of a type."""
    if pa.types.is_string(type):
        return bytes
    if pa.types.is_floating(type):
        return lambda value: unpack("<d" if len(value) == 8 else "<f", value)
    if pa.types.is_decimal(type):
        return lambda value: int.from_bytes(value, "big", signed=True)
    signed = type != pa.uint64()
    return lambda value: int.from_bytes(value, "little", signed=signed)
