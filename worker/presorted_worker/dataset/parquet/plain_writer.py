"""This module writes one sorted, uncompressed column as Parquet, straight from the key's arrays.

Its bytes are those that PyArrow writes, but for `created_by`. It spares PyArrow's copy into pages,
its search for extremes that sorted rows have at their ends, and its slow CRC.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from zlib_ng.zlib_ng import crc32

from presorted_worker.dataset.arrow.rows import key_dtype, keys_of
from presorted_worker.dataset.parquet import thrift_structs as parquet
from presorted_worker.dataset.parquet.file_checksum import Writable
from presorted_worker.dataset.parquet.thrift import I8, I64, Struct, encode
from presorted_worker.distributions.law import Values

PAGE_ROWS = 2**16
# This version is never raised, so that a part has the same bytes whoever builds it.
CREATED_BY = b"presorted version 1.1.0"

_MAGIC = b"PAR1"
_ANNOTATIONS = {
    "uint64": parquet.SchemaElement(
        converted_type=parquet.UINT_64,
        logicalType=parquet.LogicalType(INTEGER=parquet.IntType(bitWidth=I8(64), isSigned=False)),
    ),
    "timestamp[us, tz=UTC]": parquet.SchemaElement(
        converted_type=parquet.TIMESTAMP_MICROS,
        logicalType=parquet.LogicalType(
            TIMESTAMP=parquet.TimestampType(
                isAdjustedToUTC=True, unit=parquet.TimeUnit(MICROS=parquet.Empty())
            )
        ),
    ),
}


class _Span(NamedTuple):
    offset: int
    length: int


@dataclass(frozen=True)
class _Page:
    offset: int
    size: int  # This counts the header too.
    rows: int
    least: bytes
    greatest: bytes


class PlainWriter:
    """This stands in for `pyarrow.parquet.ParquetWriter`. Each batch is a row group with rows."""

    def __init__(self, file: Writable, schema: pa.Schema, descending: bool) -> None:
        self._file, self._position, self._descending = file, 0, descending
        self._field, self._kind = schema.field(0), key_dtype(schema).kind
        self._type = parquet.DOUBLE if self._kind == "f" else parquet.INT64
        self._groups: list[list[_Page]] = []
        self._key_values: list[Struct] = []
        self._write(_MAGIC)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self._write_footer()

    def _write(self, data: Any) -> _Span:
        span = _Span(self._position, len(data))
        self._file.write(data)
        self._position += len(data)
        return span

    def write_batch(self, batch: pa.RecordBatch, row_group_size: int) -> None:
        keys = keys_of(batch)
        starts = range(0, row_group_size, PAGE_ROWS)
        self._groups.append([self._write_page(keys[at : at + PAGE_ROWS]) for at in starts])

    def add_key_value_metadata(self, entries: dict[str, str]) -> None:
        for key, text in entries.items():
            self._key_values.append(parquet.KeyValue(key=key.encode(), value=text.encode()))

    def _write_page(self, keys: Values) -> _Page:
        data = keys.view(np.uint8).data
        header = parquet.PageHeader(
            type=parquet.DATA_PAGE,
            uncompressed_page_size=len(data),
            compressed_page_size=len(data),
            crc=(crc32(data) ^ 2**31) - 2**31,  # Thrift takes the same 32 bits as signed.
            data_page_header=parquet.DataPageHeader(
                num_values=len(keys),
                encoding=parquet.PLAIN,
                definition_level_encoding=parquet.RLE,
                repetition_level_encoding=parquet.RLE,
            ),
        )
        offset, header_length = self._write(encode(header))
        self._write(data)
        least, greatest = (keys[-1], keys[0]) if self._descending else (keys[0], keys[-1])
        if self._kind == "f":  # Parquet wants a lower bound of zero as -0.0, and an upper as 0.0.
            least, greatest = -(0.0 - least), greatest + 0.0
        size = header_length + len(data)
        return _Page(offset, size, len(keys), least.tobytes(), greatest.tobytes())

    def _column_index(self, pages: list[_Page]) -> Struct:
        all_equal = len({(page.least, page.greatest) for page in pages}) == 1
        descends = self._descending and not all_equal
        return parquet.ColumnIndex(
            null_pages=[False] * len(pages),
            min_values=[page.least for page in pages],
            max_values=[page.greatest for page in pages],
            boundary_order=parquet.DESCENDING if descends else parquet.ASCENDING,
            null_counts=[I64(0)] * len(pages),
        )

    def _statistics(self, pages: list[_Page]) -> Struct:
        ascending = pages[::-1] if self._descending else pages
        least, greatest = ascending[0].least, ascending[-1].greatest
        statistics = parquet.Statistics(
            null_count=I64(0),
            max_value=greatest,
            min_value=least,
            is_max_value_exact=True,
            is_min_value_exact=True,
        )
        if self._kind != "u":  # Readers take these older fields to be signed.
            statistics |= parquet.Statistics(max=greatest, min=least)
        return statistics

    def _row_group(self, pages: list[_Page], column_index: _Span, offset_index: _Span) -> Struct:
        start, size = I64(pages[0].offset), I64(sum(page.size for page in pages))
        rows = I64(sum(page.rows for page in pages))
        encoding_stats = parquet.PageEncodingStats(
            page_type=parquet.DATA_PAGE, encoding=parquet.PLAIN, count=len(pages)
        )
        column = parquet.ColumnMetaData(
            type=self._type,
            encodings=[parquet.RLE, parquet.PLAIN],
            path_in_schema=[self._field.name.encode()],
            codec=parquet.UNCOMPRESSED,
            num_values=rows,
            total_uncompressed_size=size,
            total_compressed_size=size,
            data_page_offset=start,
            statistics=self._statistics(pages),
            encoding_stats=[encoding_stats],
        )
        chunk = parquet.ColumnChunk(
            file_offset=I64(0),
            meta_data=column,
            offset_index_offset=I64(offset_index.offset),
            offset_index_length=offset_index.length,
            column_index_offset=I64(column_index.offset),
            column_index_length=column_index.length,
        )
        order = parquet.SortingColumn(column_idx=0, descending=self._descending, nulls_first=False)
        return parquet.RowGroup(
            columns=[chunk],
            total_byte_size=size,
            num_rows=rows,
            sorting_columns=[order],
            file_offset=start,
            total_compressed_size=size,
        )

    def _schema(self) -> list[Struct]:
        root = parquet.SchemaElement(
            repetition_type=parquet.REQUIRED, name=b"schema", num_children=1
        )
        key = parquet.SchemaElement(
            type=self._type, repetition_type=parquet.REQUIRED, name=self._field.name.encode()
        )
        return [root, key | _ANNOTATIONS.get(str(self._field.type), {})]

    def _write_footer(self) -> None:
        column_indexes = [self._write(encode(self._column_index(each))) for each in self._groups]
        offset_indexes = [self._write(encode(_offset_index(each))) for each in self._groups]
        metadata = parquet.FileMetaData(
            version=2,
            schema=self._schema(),
            num_rows=I64(sum(page.rows for pages in self._groups for page in pages)),
            row_groups=list(map(self._row_group, self._groups, column_indexes, offset_indexes)),
            key_value_metadata=self._key_values,
            created_by=CREATED_BY,
            column_orders=[parquet.ColumnOrder(TYPE_ORDER=parquet.Empty())],
        )
        footer = self._write(encode(metadata))
        self._write(footer.length.to_bytes(4, "little") + _MAGIC)


def _offset_index(pages: list[_Page]) -> Struct:
    locations = [
        parquet.PageLocation(
            offset=I64(page.offset),
            compressed_page_size=page.size,
            first_row_index=I64(place * PAGE_ROWS),
        )
        for place, page in enumerate(pages)
    ]
    return parquet.OffsetIndex(page_locations=locations)
