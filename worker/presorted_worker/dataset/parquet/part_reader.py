"""This module reads one part, and checks it against the spec that it should have."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from presorted_worker.dataset.arrow.rows import key_dtype, keys_of
from presorted_worker.dataset.parquet.file_checksum import DigestReader
from presorted_worker.dataset.parquet.footer import (
    KEY,
    BadPart,
    Footer,
    decoding,
    open_part,
    read_footer,
)
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.parquet.seal import is_sealed
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.codec import encode_spec
from presorted_worker.spec.job import Spec

# An observer is shown each row group in turn, with the rank of its first row.
Observer = Callable[[int, pa.RecordBatch], None]


def in_order(spec: Spec, earlier: Any, later: Any) -> Any:
    """Return whether keys, or each pair of two arrays of them, may follow one another."""
    low, high = (later, earlier) if spec.descending else (earlier, later)
    return low < high if spec.unique else low <= high


class Part:
    """Opening a part checks its footer. Its keys are as stored: timestamps are microseconds.

    The columns of strings at the places in `coded` are read as dictionaries, which is quicker.
    """

    def __init__(self, file: Location, spec: Spec, number: int, coded: Sequence[int] = ()) -> None:
        self.file, self._spec, self._coded = file, spec, coded
        footer, self._metadata, self._headers = read_footer(file)
        if footer.spec != encode_spec(spec):
            raise BadPart(f"it is from another job ({footer.to_spec().differences(spec)})")
        if footer.part != number:
            raise BadPart(f"it holds the rows of part {footer.part}")
        if footer != Footer.of(spec, number, str(footer.checksum)):
            raise BadPart("its footer is damaged")
        self._checksum = footer.checksum
        self.start, self.stop = layout_of(spec).ranks(number)
        rows = self.stop - self.start
        self.groups = -(-rows // spec.rows_per_group)
        if (self._metadata.num_rows, self._metadata.num_row_groups) != (rows, self.groups):
            raise BadPart(f"it has {self._metadata.num_rows:,} rows, not {rows:,}")
        try:
            self.schema = self._metadata.schema.to_arrow_schema().remove_metadata()
            key = self.schema.field(0)
            self._timestamps = pa.types.is_timestamp(key.type)
            self.dtype = key_dtype(self.schema)
            sound = key.name == spec.column and self.dtype.itemsize == 8 and not key.nullable
        except (pa.ArrowException, OSError, IndexError, TypeError, ValueError):
            sound = False
        if not sound:
            raise BadPart("its schema is damaged")

    @property
    def sealed(self) -> bool:
        return is_sealed(self.file, self._headers, self._checksum)

    def ends(self, group: int | None = None) -> tuple[Any, Any]:
        """Return the first and last key of a row group or of the part, from statistics alone."""
        if group is None:
            return self.ends(0)[0], self.ends(self.groups - 1)[1]
        try:
            stats = self._metadata.row_group(group).column(0).statistics
            low, high = (
                (stats.min_raw, stats.max_raw) if self._timestamps else (stats.min, stats.max)
            )
        except (pa.ArrowException, OSError, AttributeError, IndexError):
            low = high = None
        if low is None or high is None:
            raise BadPart(f"the statistics of row group {group} are damaged")
        low, high = low + 0, high + 0  # Parquet gives -0.0 for a least value of 0.0
        return (high, low) if self._spec.descending else (low, high)

    def read(self, group: int, *, key_only: bool = False) -> pa.RecordBatch:
        with open_part(self.file) as source:
            return self._decode(source, group, key_only)

    def _decode(self, source: pa.NativeFile, group: int, key_only: bool) -> pa.RecordBatch:
        with decoding(f"row group {group} cannot be decoded"):
            file = pq.ParquetFile(
                source,
                metadata=self._metadata,
                read_dictionary=self._coded,
                pre_buffer=False,
                page_checksum_verification=True,
            )
            # By position: a name with a point in it would be taken for a path into a struct.
            table = file.reader.read_row_group(group, [0] if key_only else None, use_threads=False)
            for place in () if key_only else self._coded:
                table.column(place).validate(full=True)  # Arrow has not checked the indices.
        per_group = self._spec.rows_per_group
        if len(table) != min(per_group, self.stop - self.start - group * per_group):
            raise BadPart(f"row group {group} has the wrong number of rows")
        return table.replace_schema_metadata().combine_chunks().to_batches()[0]

    def check(self, observe: Observer) -> None:
        """Read every byte, and check the checksums, the order and the key's statistics."""
        with open_part(self.file) as source:
            with decoding("it is cut short"):
                reader = DigestReader(source)
            self._check_rows(pa.PythonFile(reader, "r"), observe)
            matches = reader.matches()
        from_release_1 = matches is None and set(self._metadata.metadata) == {KEY.encode()}
        if not (matches or from_release_1):
            raise BadPart("its bytes do not match the checksum in its footer")

    def _check_rows(self, source: pa.NativeFile, observe: Observer) -> None:
        spec, checksum, previous = self._spec, xxhash.xxh3_64(), None
        for group in range(self.groups):
            batch = self._decode(source, group, key_only=False)
            keys, rank = keys_of(batch), self.start + group * spec.rows_per_group
            ordered = in_order(spec, keys[:-1], keys[1:])
            if previous is not None and not in_order(spec, previous, keys[0]):
                raise BadPart(f"it is out of order at rank {rank:,}")
            if not ordered.all():
                raise BadPart(f"it is out of order at rank {rank + int(ordered.argmin()) + 1:,}")
            if self.ends(group) != (keys[0].item(), keys[-1].item()):
                raise BadPart(f"the statistics of row group {group} do not match its rows")
            checksum.update(keys.view(np.uint8).data)
            previous = keys[-1]
            observe(rank, batch)
        if checksum.hexdigest() != self._checksum:
            raise BadPart("its values do not match the checksum in its footer")
