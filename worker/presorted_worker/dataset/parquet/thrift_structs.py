"""These are the structs of parquet.thrift that `plain_writer` needs, with the fields that it sets.

Their names and numbers are those of that file.
"""

from presorted_worker.dataset.parquet.thrift import struct

INT64, DOUBLE = 2, 5  # Type
TIMESTAMP_MICROS, UINT_64 = 10, 14  # ConvertedType
REQUIRED = 0  # FieldRepetitionType
PLAIN, RLE = 0, 3  # Encoding
UNCOMPRESSED = 0  # CompressionCodec
DATA_PAGE = 0  # PageType
ASCENDING, DESCENDING = 1, 2  # BoundaryOrder

Empty = struct()

PageHeader = struct(
    type=1, uncompressed_page_size=2, compressed_page_size=3, crc=4, data_page_header=5
)
DataPageHeader = struct(
    num_values=1, encoding=2, definition_level_encoding=3, repetition_level_encoding=4
)

ColumnIndex = struct(null_pages=1, min_values=2, max_values=3, boundary_order=4, null_counts=5)
OffsetIndex = struct(page_locations=1)
PageLocation = struct(offset=1, compressed_page_size=2, first_row_index=3)

Statistics = struct(
    max=1, min=2, null_count=3, max_value=5, min_value=6, is_max_value_exact=7, is_min_value_exact=8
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
LogicalType = struct(TIMESTAMP=8, INTEGER=10)
SchemaElement = struct(
    type=1, repetition_type=3, name=4, num_children=5, converted_type=6, logicalType=10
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
