"""A writer of Parquet in its two simplest encodings, straight from the columns' arrays.

It takes a third of the time of PyArrow's writer. It spares the copy into pages, the slow CRC, the
hashing of small integers, and the search for extremes that sorted rows have at their ends. For one
uncompressed column, its bytes are those that PyArrow writes, but for `created_by` and the counts of
NaNs, which PyArrow 26 leaves out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import pyarrow as pa
from zlib_ng.zlib_ng import crc32

from presorted_worker.columns.arrays import Array
from presorted_worker.dataset.parquet import thrift as parquet
from presorted_worker.dataset.parquet.page_encoding import (
    Page,
    encode_page,
    plain_values,
    with_dictionary,
)
from presorted_worker.dataset.parquet.seals import Writable
from presorted_worker.dataset.parquet.thrift import I64, Struct, encode, first_integers

PAGE_ROWS = 2**16
# This version is never raised, so that a part has the same bytes whoever builds it.
CREATED_BY = b"presorted version 1.1.0"

_MAGIC = b"PAR1"
# No column holds a NaN. Unless a file says so, a reader may skip nothing by the bounds of floats.
_NANS = I64(0)


class _Span(NamedTuple):
    offset: int
    length: int


@dataclass
class _Chunk:
    """One column of one row group."""

    column: int
    start: int
    encoding: int = parquet.PLAIN
    unpacked_bytes: int = 0
    pages: list[Page] = field(default_factory=list)
    spans: list[_Span] = field(default_factory=list)  # of each data page, with its header
    index_spans: list[_Span] = field(default_factory=list)  # of its column index and offset index

    @property
    def rows(self) -> I64:
        return I64(sum(page.rows for page in self.pages))

    @property
    def stored_bytes(self) -> I64:
        return I64(sum(self.spans[-1]) - self.start)


class PlainWriter:
    """A stand-in for `pyarrow.parquet.ParquetWriter`, which takes the same options.

    Each batch is a row group with rows, and its first column is sorted.
    """

    def __init__(self, file: Writable, schema: pa.Schema, options: Mapping[str, Any]) -> None:
        self._file = file
        self._position = 0
        self._schema = schema
        self._sorting = options["sorting_columns"]
        self._coded = options["use_dictionary"] or ()
        self._compression = name = options["compression"]
        self._codec = None if name == "none" else pa.Codec(name, options["compression_level"])
        self._groups: list[list[_Chunk]] = []
        self._key_values: list[Struct] = []
        self._write(_MAGIC)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self._write_footer()

    def _write(self, *pieces: Any) -> _Span:
        start = self._position
        for piece in pieces:
            self._file.write(piece)
            self._position += len(piece)
        return _Span(start, self._position - start)

    def write_batch(self, batch: pa.RecordBatch, row_group_size: int) -> None:
        self._groups.append([self._write_chunk(*each) for each in enumerate(batch.columns)])

    def add_key_value_metadata(self, entries: dict[str, str]) -> None:
        for key, text in entries.items():
            self._key_values.append(parquet.KeyValue(key=key.encode(), value=text.encode()))

    def _write_chunk(self, column: int, cells: Array) -> _Chunk:
        chunk = _Chunk(column, self._position)
        dictionary = None
        declared = self._schema[column]
        is_coded = isinstance(cells, pa.DictionaryArray)
        if is_coded and cells.null_count == len(cells):
            cells = cells.dictionary_decode()
        if (is_coded or declared.name in self._coded) and cells.null_count < len(cells):
            dictionary, cells = with_dictionary(cells)
            chunk.encoding = parquet.RLE_DICTIONARY
            entries = [plain_values(dictionary)[0]]
            self._write_page(chunk, parquet.DICTIONARY_PAGE, len(dictionary), entries)
        nullable = declared.nullable
        is_sorted = column == 0
        for start in range(0, len(cells), PAGE_ROWS):
            rows = cells.slice(start, PAGE_ROWS)
            page, pieces = encode_page(rows, dictionary, nullable=nullable, is_sorted=is_sorted)
            chunk.spans.append(self._write_page(chunk, parquet.DATA_PAGE, page.rows, pieces))
            chunk.pages.append(page)
        return chunk

    def _write_page(self, chunk: _Chunk, kind: int, count: int, pieces: list[Any]) -> _Span:
        size = sum(map(len, pieces))
        checksum = 0
        if self._codec:
            pieces = [self._codec.compress(pieces[0] if len(pieces) == 1 else b"".join(pieces))]
        for piece in pieces:
            checksum = crc32(piece, checksum)
        crc = (checksum ^ 2**31) - 2**31  # Thrift takes the same 32 bits as signed.
        # A PageHeader begins with its type, its two sizes and its CRC.
        header = first_integers(kind, size, sum(map(len, pieces)), crc)
        header += _end_of_header(kind, count, chunk.encoding)
        chunk.unpacked_bytes += len(header) + size
        return self._write(header, *pieces)

    def _column_index(self, chunk: _Chunk) -> Struct:
        pages = chunk.pages
        order = parquet.UNORDERED
        if chunk.column == 0:
            all_equal = len({(page.least, page.greatest) for page in pages}) == 1
            descends = self._sorting[0].descending and not all_equal
            order = parquet.DESCENDING if descends else parquet.ASCENDING
        index = parquet.ColumnIndex(
            null_pages=[page.nulls == page.rows for page in pages],
            min_values=[page.least for page in pages],
            max_values=[page.greatest for page in pages],
            boundary_order=order,
            null_counts=[I64(page.nulls) for page in pages],
        )
        if self._holds_floats(chunk):
            index |= parquet.ColumnIndex(nan_counts=[_NANS] * len(pages))
        return index

    def _holds_floats(self, chunk: _Chunk) -> bool:
        return bool(pa.types.is_floating(self._schema[chunk.column].type))

    def _statistics(self, chunk: _Chunk) -> Struct:
        statistics = parquet.Statistics(null_count=I64(sum(page.nulls for page in chunk.pages)))
        if self._holds_floats(chunk):
            statistics |= parquet.Statistics(nan_count=_NANS)
        if pages := [page for page in chunk.pages if page.nulls < page.rows]:
            type = self._schema[chunk.column].type
            least = min((page.least for page in pages), key=parquet.sort_key(type))
            greatest = max((page.greatest for page in pages), key=parquet.sort_key(type))
            statistics |= parquet.Statistics(
                max_value=greatest,
                min_value=least,
                is_max_value_exact=True,
                is_min_value_exact=True,
            )
            # Readers take the older fields to be signed.
            if type not in (pa.uint64(), pa.string()):
                statistics |= parquet.Statistics(max=greatest, min=least)
        return statistics

    def _column_chunk(self, chunk: _Chunk) -> Struct:
        declared = self._schema[chunk.column]
        is_coded = chunk.encoding != parquet.PLAIN
        pages = [(parquet.DICTIONARY_PAGE, parquet.PLAIN, 1)] if is_coded else []
        pages.append((parquet.DATA_PAGE, chunk.encoding, len(chunk.pages)))
        column = parquet.ColumnMetaData(
            type=parquet.physical_type(declared.type),
            encodings=[parquet.RLE, *(encoding for _, encoding, _ in pages)],
            path_in_schema=[declared.name.encode()],
            codec=parquet.CODECS[self._compression],
            num_values=chunk.rows,
            total_uncompressed_size=I64(chunk.unpacked_bytes),
            total_compressed_size=chunk.stored_bytes,
            data_page_offset=I64(chunk.spans[0].offset),
            statistics=self._statistics(chunk),
            encoding_stats=[
                parquet.PageEncodingStats(page_type=kind, encoding=encoding, count=count)
                for kind, encoding, count in pages
            ],
        )
        if is_coded:
            column |= parquet.ColumnMetaData(dictionary_page_offset=I64(chunk.start))
        column_index, offset_index = chunk.index_spans
        return parquet.ColumnChunk(
            file_offset=I64(0),
            meta_data=column,
            offset_index_offset=I64(offset_index.offset),
            offset_index_length=offset_index.length,
            column_index_offset=I64(column_index.offset),
            column_index_length=column_index.length,
        )

    def _row_group(self, chunks: list[_Chunk]) -> Struct:
        return parquet.RowGroup(
            columns=list(map(self._column_chunk, chunks)),
            total_byte_size=I64(sum(chunk.unpacked_bytes for chunk in chunks)),
            num_rows=chunks[0].rows,
            sorting_columns=[
                parquet.SortingColumn(
                    column_idx=each.column_index, descending=each.descending, nulls_first=False
                )
                for each in self._sorting
            ],
            file_offset=I64(chunks[0].start),
            total_compressed_size=I64(sum(chunk.stored_bytes for chunk in chunks)),
        )

    def _write_footer(self) -> None:
        for index in (self._column_index, _offset_index):
            for chunk in (chunk for group in self._groups for chunk in group):
                chunk.index_spans.append(self._write(encode(index(chunk))))
        root = parquet.SchemaElement(
            repetition_type=parquet.REQUIRED, name=b"schema", num_children=len(self._schema)
        )
        metadata = parquet.FileMetaData(
            version=2,
            schema=[root, *map(parquet.schema_element, self._schema)],
            num_rows=I64(sum(chunks[0].rows for chunks in self._groups)),
            row_groups=list(map(self._row_group, self._groups)),
            created_by=CREATED_BY,
            column_orders=[parquet.ColumnOrder(TYPE_ORDER=parquet.Empty())] * len(self._schema),
        )
        if self._key_values:
            metadata |= parquet.FileMetaData(key_value_metadata=self._key_values)
        footer = self._write(encode(metadata))
        self._write(footer.length.to_bytes(4, "little") + _MAGIC)


@lru_cache(maxsize=256)
def _end_of_header(kind: int, count: int, encoding: int) -> bytes:
    """Return what follows the CRC in a page's header, which most pages have in common."""
    if kind == parquet.DICTIONARY_PAGE:
        entries = parquet.DictionaryPageHeader(num_values=count, encoding=parquet.PLAIN)
        header = parquet.PageHeader(crc=0, dictionary_page_header=entries)
    else:
        rows = parquet.DataPageHeader(
            num_values=count,
            encoding=encoding,
            definition_level_encoding=parquet.RLE,
            repetition_level_encoding=parquet.RLE,
        )
        header = parquet.PageHeader(crc=0, data_page_header=rows)
    return encode(header)[2:]  # The first two bytes are the CRC's field.


def _offset_index(chunk: _Chunk) -> Struct:
    locations = [
        parquet.PageLocation(
            offset=I64(span.offset),
            compressed_page_size=span.length,
            first_row_index=I64(place * PAGE_ROWS),
        )
        for place, span in enumerate(chunk.spans)
    ]
    return parquet.OffsetIndex(page_locations=locations)
