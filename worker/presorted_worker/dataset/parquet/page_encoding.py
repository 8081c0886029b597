"""The pages of a *chunk*, which is one column of one row group, in the encoding that suits it."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeGuard

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, packed, to_numpy
from presorted_worker.dataset.parquet import thrift as parquet
from presorted_worker.dataset.parquet.dictionaries import Dictionary, find_dictionary
from presorted_worker.dataset.parquet.packing import (
    PackedCodes,
    byte_streams,
    packed_codes,
    packed_differences,
)
from presorted_worker.dataset.parquet.stored_values import (
    Bounds,
    Numbers,
    StoredValues,
    Strings,
    stored_values,
)

PAGE_ROWS = 2**16
_PAGE_BYTES = 2**20  # A page of long text has fewer rows, so that it takes about so many at most.


class Paging:
    """The division of a chunk's rows into pages.

    Attributes:
        present: Whether each row has a value, or None if all have.
        row_cuts: The row at which each page starts, and then the count of rows.
        cuts: The same, counted without the nulls.
    """

    def __init__(self, rows: int, present: Values | None, page_rows: int) -> None:
        self.present = present
        self.row_cuts = [*range(0, rows, page_rows), rows]
        self.rows = [stop - start for start, stop in pairwise(self.row_cuts)]
        counts = self.rows
        if present is not None:
            counts = [int(np.count_nonzero(present[a:b])) for a, b in pairwise(self.row_cuts)]
        self.cuts = [0, *accumulate(counts)]
        self.nulls = [rows - count for rows, count in zip(self.rows, counts, strict=True)]

    def definition_levels(self, page: int) -> bytes:
        """Say which rows are not null: in one run if all agree, or else with a bit for each."""
        if self.present is None or not self.nulls[page]:
            levels = parquet.varint(self.rows[page] << 1) + b"\x01"
        elif self.nulls[page] == self.rows[page]:
            levels = parquet.varint(self.rows[page] << 1) + b"\x00"
        else:
            bits = packed(self.present[self.row_cuts[page] : self.row_cuts[page + 1]])
            levels = parquet.varint(len(bits) << 1 | 1) + bits.tobytes()
        return len(levels).to_bytes(4, "little") + levels


class Chunk(NamedTuple):
    """An encoded chunk.

    Attributes:
        bounds: Those of each page that is not all null.
        page: A function that gives a page's values by its number. Large pages are made only when
            they are asked for, so that they are still in the cache when they are checksummed.
    """

    encoding: int
    paging: Paging
    bounds: list[Bounds]
    page: Callable[[int], Values]
    dictionary: StoredValues | None = None


def _paging(cells: Array) -> Paging:
    if not cells.null_count:
        return Paging(len(cells), None, PAGE_ROWS)
    bits = np.frombuffer(cells.buffers()[0], np.uint8)
    flags = np.unpackbits(bits, count=cells.offset + len(cells), bitorder="little")
    return Paging(len(cells), flags[cells.offset :].view(bool), PAGE_ROWS)


def _given(cells: Array, paging: Paging) -> Dictionary:
    """Return the dictionary that cells come with, and the codes of those that are not null."""
    codes = to_numpy(cells.indices)
    present = codes if paging.present is None else codes[paging.present]
    return Dictionary(stored_values(cells.dictionary), present)


def _values(cells: Array, paging: Paging) -> StoredValues:
    """Return the cells that are not null, written out."""
    if isinstance(cells, pa.DictionaryArray):
        given = _given(cells, paging)
        return given.entries[given.codes]
    values = stored_values(cells)
    return values if paging.present is None else values[paging.present]


def _bounds(values: StoredValues, cuts: list[int]) -> list[Bounds]:
    return values.bounds(sorted(set(cuts))) if len(values) else []


class RowGroupEncoder:
    """The encoder of one row group's chunks, which packs once the codes that columns share."""

    def __init__(self, *, compact: bool) -> None:
        self._compact = compact
        self._shared: dict[tuple[int, ...], PackedCodes] = {}

    def key(self, cells: Array) -> Chunk:
        """Encode the key, which never has a dictionary."""
        keys = Numbers(to_numpy(cells), is_sorted=True)
        paging = Paging(len(keys), None, PAGE_ROWS)
        if self._compact and _is_number(keys, "iu"):
            return _of_differences(keys, paging, packed_differences(keys, paging.cuts))
        return self._of_values(keys, paging)

    def column(self, cells: Array) -> Chunk:
        """Encode another column, and keep the dictionary that it comes with if that pays."""
        paging = _paging(cells)
        if not isinstance(cells, pa.DictionaryArray):
            return self._smallest(_values(cells, paging), paging)
        given = _given(cells, paging)
        # Truth values take no dictionary, and compact integers may do better as differences.
        needs_values = _is_number(given.entries, "biu" if self._compact else "b")
        if not needs_values and len(given.entries) < len(given.codes):
            narrow = given if isinstance(given.entries, Strings) else given.narrowed()
            if narrow.pays(given.plain_size()):
                if narrow is given:
                    return _of_codes(given, paging, self._packed_once(cells.indices, given, paging))
                return _of_codes(narrow, paging, _packed(narrow, paging))
        return self._smallest(given.entries[given.codes], paging)

    def text(self, cells: Array, *, with_dictionary: bool) -> Chunk:
        """Encode text with a dictionary or without, whether or not that pays here."""
        paging = _paging(cells)
        if with_dictionary and isinstance(cells, pa.DictionaryArray):
            given = _given(cells, paging)
            if len(given.entries) < len(given.codes):
                return _of_codes(given, paging, self._packed_once(cells.indices, given, paging))
        values = _values(cells, paging)
        if with_dictionary and (found := find_dictionary(values, most=len(values))):
            return _of_codes(found, paging, _packed(found, paging))
        return self._of_values(values, paging)

    def _packed_once(self, indices: Array, given: Dictionary, paging: Paging) -> PackedCodes:
        addresses = [0 if buffer is None else buffer.address for buffer in indices.buffers()]
        identity = (*addresses, indices.offset, len(given.entries))
        if identity not in self._shared:
            self._shared[identity] = _packed(given, paging)
        return self._shared[identity]

    def _smallest(self, values: StoredValues, paging: Paging) -> Chunk:
        """Encode values with a dictionary if that pays, and otherwise as the job asks."""
        found = None
        if not _is_number(values, "b"):
            # To hash many distinct floats costs about as much as to draw them.
            quickly = _is_number(values, "f") and not self._compact
            found = find_dictionary(values, most=len(values) // 2, quickly=quickly)
        if found and not found.pays(values.plain_size()):
            found = None
        if self._compact and _is_number(values, "iu"):
            differences = packed_differences(values, paging.cuts)
            if not found or sum(map(len, differences)) < found.size():
                return _of_differences(values, paging, differences)
        if found:
            return _of_codes(found, paging, _packed(found, paging))
        return self._of_values(values, paging)

    def _of_values(self, values: StoredValues, paging: Paging) -> Chunk:
        size = values.plain_size()
        if size > _PAGE_BYTES:
            fitting = max(1, _PAGE_BYTES * len(values) // size)
            page_rows = min(PAGE_ROWS, 1 << fitting.bit_length() - 1)
            paging = Paging(paging.row_cuts[-1], paging.present, page_rows)
        cuts = paging.cuts
        bounds = _bounds(values, cuts)
        if self._compact and _is_number(values, "f"):
            return Chunk(
                parquet.BYTE_STREAM_SPLIT,
                paging,
                bounds,
                lambda page: byte_streams(values[cuts[page] : cuts[page + 1]]),
            )
        return Chunk(
            parquet.PLAIN, paging, bounds, lambda page: values[cuts[page] : cuts[page + 1]].plain()
        )


def _is_number(values: StoredValues, kinds: str) -> TypeGuard[Numbers]:
    """Say whether these are of one of NumPy's kinds, such as "f" for floats."""
    return isinstance(values, Numbers) and values.items.dtype.kind in kinds


def _packed(found: Dictionary, paging: Paging) -> PackedCodes:
    return packed_codes(found.codes, paging.cuts, len(found.entries), found.width)


def _of_codes(found: Dictionary, paging: Paging, codes: PackedCodes) -> Chunk:
    bounds = _bounds(found.entries[codes.used], codes.used_cuts)
    return Chunk(parquet.RLE_DICTIONARY, paging, bounds, codes.pages.__getitem__, found.entries)


def _of_differences(values: StoredValues, paging: Paging, pages: list[Values]) -> Chunk:
    bounds = _bounds(values, paging.cuts)
    return Chunk(parquet.DELTA_BINARY_PACKED, paging, bounds, pages.__getitem__)
