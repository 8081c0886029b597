"""The writer of a Parquet file: its pages with their headers, and then its indexes and its footer.

For a lone uncompressed key, its bytes are those that PyArrow writes, but for `created_by` and the
counts of NaNs, which PyArrow 26 leaves out.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa
from zlib_ng.zlib_ng import crc32

from presorted_worker.columns.arrays import Array
from presorted_worker.dataset.parquet import thrift as parquet
from presorted_worker.dataset.parquet.page_encoding import Chunk, RowGroupEncoder
from presorted_worker.dataset.parquet.seals import Writable
from presorted_worker.spec.columns import sorted_column
from presorted_worker.spec.job import Spec

# This version is never raised, so that a part has the same bytes whoever builds it.
CREATED_BY = b"presorted version 1.1.0"

_MAGIC = b"PAR1"
_LONGEST_BOUND = 4096  # bytes; longer text would swell the footer
_LEAST_SAVING = 0.05  # A codec that saves a smaller share of a chunk is not worth its time.
_DICTIONARY = -1  # the number of a chunk's dictionary page


class _Column:
    """What the metadata of a column's chunks have in common."""

    def __init__(self, field: pa.Field, order: int) -> None:
        self.order = order
        self.name = field.name
        self.nullable = field.nullable
        self.physical_type = parquet.physical_type(field.type)
        self.sort_key = parquet.sort_key(field.type)
        # No column holds a NaN. Unless a file says so, a reader may skip nothing by float bounds.
        self.nans = 0 if pa.types.is_floating(field.type) else None
        # Readers take the older fields of statistics to be signed.
        self.is_signed = field.type not in (pa.uint64(), pa.string())


class _Page(NamedTuple):
    pieces: list[Any]
    size: int  # before any codec


class _WrittenChunk(NamedTuple):
    """A chunk's sizes in bytes, and its encoded metadata."""

    stored_size: int
    size: int
    metadata: bytes
    column_index: bytes  # empty if it has none
    offset_index: bytes


class _WrittenGroup(NamedTuple):
    start: int
    rows: int
    chunks: list[_WrittenChunk]


class TableWriter:
    """A writer of a job's rows to one file, a row group at a time.

    Attributes:
        position: The count of bytes so far.
        coded_text: Whether each column of text has dictionaries, by its name. All its chunks agree,
            since fastparquet reads the plain ones of a mixture as nulls. For a column that is not
            given, the first chunk decides.
    """

    def __init__(
        self, file: Writable, spec: Spec, schema: pa.Schema, coded_text: Mapping[str, bool]
    ) -> None:
        self.coded_text = dict(coded_text)
        self._file = file
        self._spec = spec
        self._schema = schema
        key_order = parquet.DESCENDING if spec.descending else parquet.ASCENDING
        self._columns = [
            _Column(field, parquet.UNORDERED if place else key_order)
            for place, field in enumerate(schema)
        ]
        level = 1 if spec.compression == "zstd" else None
        self._codec = None if spec.compression == "none" else pa.Codec(spec.compression, level)
        self._groups: list[_WrittenGroup] = []
        self.position = 0
        self._write(_MAGIC)

    def _write(self, *pieces: Any) -> None:
        for piece in pieces:
            self._file.write(piece)
            self.position += len(piece)

    def write_group(self, arrays: Sequence[Array]) -> None:
        """Write a row group of one row or more, from its key and then its other columns."""
        encoder = RowGroupEncoder(compact=self._spec.compact)
        start = self.position
        chunks = [self._write_chunk(self._columns[0], encoder.key(arrays[0]))]
        for column, cells in zip(self._columns[1:], arrays[1:], strict=True):
            chunks.append(self._write_chunk(column, self._encoded(encoder, column, cells)))
        self._groups.append(_WrittenGroup(start, len(arrays[0]), chunks))

    def _encoded(self, encoder: RowGroupEncoder, column: _Column, cells: Array) -> Chunk:
        if column.name in self.coded_text:
            return encoder.text(cells, with_dictionary=self.coded_text[column.name])
        chunk = encoder.column(cells)
        if column.physical_type == parquet.BYTE_ARRAY:
            self.coded_text[column.name] = chunk.dictionary is not None
        return chunk

    def _write_chunk(self, column: _Column, chunk: Chunk) -> _WrittenChunk:
        start = self.position
        compression, ready = self._try_codec(column, chunk)
        size = 0
        locations = []
        numbers = range(0 if chunk.dictionary is None else _DICTIONARY, len(chunk.paging.rows))
        for number in numbers:
            page = ready.pop(number, None)
            if page is None:
                page = _page(column, chunk, number)
                if compression != "none":
                    page = self._compressed(page)
            header = _header(chunk, number, page)
            offset = self.position
            self._write(header, *page.pieces)
            size += len(header) + page.size
            if number == 0:
                data_start = offset
            if number != _DICTIONARY:
                location = parquet.PageLocation(
                    offset=offset,
                    compressed_page_size=self.position - offset,
                    first_row_index=chunk.paging.row_cuts[number],
                )
                locations.append(location)
        encodings, encoding_stats = _encodings(chunk.encoding, len(locations))
        has_bounds = all(len(bound) <= _LONGEST_BOUND for pair in chunk.bounds for bound in pair)
        metadata = parquet.ColumnMetaData(
            type=column.physical_type,
            encodings=encodings,
            path_in_schema=[column.name.encode()],
            codec=parquet.CODECS[compression],
            num_values=chunk.paging.row_cuts[-1],
            total_uncompressed_size=size,
            total_compressed_size=self.position - start,
            data_page_offset=data_start,
            dictionary_page_offset=None if chunk.dictionary is None else start,
            statistics=_statistics(column, chunk, has_bounds),
            encoding_stats=encoding_stats,
        )
        column_index = _column_index(column, chunk) if has_bounds else b""
        offset_index = parquet.OffsetIndex(page_locations=locations)
        return _WrittenChunk(self.position - start, size, metadata, column_index, offset_index)

    def _compressed(self, page: _Page) -> _Page:
        assert self._codec
        whole = page.pieces[0] if len(page.pieces) == 1 else b"".join(page.pieces)
        return _Page([self._codec.compress(whole)], page.size)

    def _try_codec(self, column: _Column, chunk: Chunk) -> tuple[str, dict[int, _Page]]:
        """Choose a chunk's compression by its dictionary and its fullest page nearest the middle.

        Return those pages too, as they are to be stored.
        """
        if not self._codec:
            return "none", {}
        nulls = chunk.paging.nulls
        tried = min(range(len(nulls)), key=lambda page: (nulls[page], abs(page - len(nulls) / 2.5)))
        weights = {tried: chunk.paging.row_cuts[-1] / chunk.paging.rows[tried]}
        if chunk.dictionary is not None:
            weights[_DICTIONARY] = 1
        pages = {number: _page(column, chunk, number) for number in weights}
        compressed = {number: self._compressed(page) for number, page in pages.items()}
        before = sum(weights[number] * page.size for number, page in pages.items())
        after = sum(weights[number] * len(page.pieces[0]) for number, page in compressed.items())
        if after > (1 - _LEAST_SAVING) * before:
            return "none", pages
        return self._spec.compression, compressed

    def ending(self, entries: Mapping[str, str]) -> bytes:
        """Return the rest of the file: its indexes, and a footer with these entries."""
        chunks = [chunk for group in self._groups for chunk in group.chunks]
        column_indexes = b"".join(chunk.column_index for chunk in chunks)
        offset_indexes = b"".join(chunk.offset_index for chunk in chunks)
        footer = parquet.FileMetaData(
            version=2,
            schema=parquet.schema_elements(self._schema),
            num_rows=sum(group.rows for group in self._groups),
            row_groups=self._row_groups(self.position, self.position + len(column_indexes)),
            key_value_metadata=[
                parquet.KeyValue(key=key.encode(), value=text.encode())
                for key, text in entries.items()
            ],
            created_by=CREATED_BY,
            column_orders=[parquet.ColumnOrder(TYPE_ORDER=parquet.Empty())] * len(self._schema),
        )
        length = len(footer).to_bytes(4, "little")
        return b"".join([column_indexes, offset_indexes, footer, length, _MAGIC])

    def _row_groups(self, column_index_at: int, offset_index_at: int) -> list[bytes]:
        """Encode each row group's metadata, given where the two kinds of index start."""
        second = sorted_column(self._spec.with_columns)
        sorted_by = [0] if second is None else [0, self._schema.names.index(second)]
        sorting = [
            parquet.SortingColumn(
                column_idx=at, descending=self._spec.descending, nulls_first=False
            )
            for at in sorted_by
        ]
        groups = []
        for group in self._groups:
            columns = []
            for chunk in group.chunks:
                column = parquet.ColumnChunk(
                    file_offset=0,
                    meta_data=chunk.metadata,
                    offset_index_offset=offset_index_at,
                    offset_index_length=len(chunk.offset_index),
                    column_index_offset=column_index_at if chunk.column_index else None,
                    column_index_length=len(chunk.column_index) or None,
                )
                columns.append(column)
                column_index_at += len(chunk.column_index)
                offset_index_at += len(chunk.offset_index)
            encoded = parquet.RowGroup(
                columns=columns,
                total_byte_size=sum(chunk.size for chunk in group.chunks),
                num_rows=group.rows,
                sorting_columns=sorting,
                file_offset=group.start,
                total_compressed_size=sum(chunk.stored_size for chunk in group.chunks),
            )
            groups.append(encoded)
        return groups


def _page(column: _Column, chunk: Chunk, number: int) -> _Page:
    pieces: list[Any]
    if chunk.dictionary is not None and number == _DICTIONARY:
        pieces = [chunk.dictionary.plain()]
    elif column.nullable:
        pieces = [chunk.paging.definition_levels(number), chunk.page(number)]
    else:
        pieces = [chunk.page(number)]
    return _Page(pieces, sum(map(len, pieces)))


def _header(chunk: Chunk, number: int, page: _Page) -> bytes:
    checksum = 0
    for piece in page.pieces:
        checksum = crc32(piece, checksum)
    of_entries = of_rows = None
    if chunk.dictionary is not None and number == _DICTIONARY:
        count = len(chunk.dictionary)
        of_entries = parquet.DictionaryPageHeader(num_values=count, encoding=parquet.PLAIN)
    else:
        of_rows = _data_page_header(chunk.paging.rows[number], chunk.encoding)
    return parquet.PageHeader(
        type=parquet.DATA_PAGE if of_rows else parquet.DICTIONARY_PAGE,
        uncompressed_page_size=page.size,
        compressed_page_size=sum(map(len, page.pieces)),
        crc=(checksum ^ 2**31) - 2**31,  # Thrift takes the same 32 bits as signed.
        data_page_header=of_rows,
        dictionary_page_header=of_entries,
    )


@lru_cache(maxsize=256)
def _data_page_header(rows: int, encoding: int) -> bytes:
    return parquet.DataPageHeader(
        num_values=rows,
        encoding=encoding,
        definition_level_encoding=parquet.RLE,
        repetition_level_encoding=parquet.RLE,
    )


@lru_cache(maxsize=256)
def _encodings(encoding: int, data_pages: int) -> tuple[list[int], list[bytes]]:
    """Return the encodings that a chunk uses, and the count of its pages in each."""
    pages = [(parquet.DATA_PAGE, encoding, data_pages)]
    if encoding == parquet.RLE_DICTIONARY:
        pages.insert(0, (parquet.DICTIONARY_PAGE, parquet.PLAIN, 1))
    counts = [
        parquet.PageEncodingStats(page_type=kind, encoding=used, count=count)
        for kind, used, count in pages
    ]
    return [parquet.RLE, *(used for _, used, _ in pages)], counts


def _statistics(column: _Column, chunk: Chunk, has_bounds: bool) -> bytes:
    nulls = sum(chunk.paging.nulls)
    if not (has_bounds and chunk.bounds):
        return parquet.Statistics(null_count=nulls, nan_count=column.nans)
    least = min((least for least, _ in chunk.bounds), key=column.sort_key)
    greatest = max((greatest for _, greatest in chunk.bounds), key=column.sort_key)
    return parquet.Statistics(
        max=greatest if column.is_signed else None,
        min=least if column.is_signed else None,
        null_count=nulls,
        max_value=greatest,
        min_value=least,
        is_max_value_exact=True,
        is_min_value_exact=True,
        nan_count=column.nans,
    )


def _column_index(column: _Column, chunk: Chunk) -> bytes:
    paging = chunk.paging
    null_pages = [nulls == rows for nulls, rows in zip(paging.nulls, paging.rows, strict=True)]
    of_the_rest = iter(chunk.bounds)
    bounds = [(b"", b"") if is_null else next(of_the_rest) for is_null in null_pages]
    is_level = column.order == parquet.DESCENDING and len(set(bounds)) == 1
    return parquet.ColumnIndex(
        null_pages=null_pages,
        min_values=[least for least, _ in bounds],
        max_values=[greatest for _, greatest in bounds],
        boundary_order=parquet.ASCENDING if is_level else column.order,
        null_counts=paging.nulls,
        nan_counts=None if column.nans is None else [column.nans] * len(bounds),
    )
