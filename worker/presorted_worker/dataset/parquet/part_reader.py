"""The reading of one part, and its check against the spec that it should have."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import xxhash

from presorted_worker.dataset.arrow.rows import key_dtype, keys_of
from presorted_worker.dataset.parquet.footer import (
    KEY,
    BadPart,
    Basis,
    Footer,
    decoding,
    open_part,
    read_footer,
)
from presorted_worker.dataset.parquet.layout import depends_on_keys, layout_of, part_name
from presorted_worker.dataset.parquet.seals import DigestReader, is_sealed
from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.ranks import JobRanks
from presorted_worker.spec.errors import quoted
from presorted_worker.spec.job import MAX_PARTS, Spec
from presorted_worker.spec.times import YEARS, period_folder

# An observer is shown each row group in turn, with the rank of its first row.
Observer = Callable[[int, pa.RecordBatch], None]


def in_order(spec: Spec, earlier: Any, later: Any) -> Any:
    """Return whether keys, or each pair of two arrays of them, may follow one another."""
    low, high = (later, earlier) if spec.descending else (earlier, later)
    return low < high if spec.unique else low <= high


def _has_possible_place(footer: Footer, spec: Spec) -> bool:
    """Say whether a part of this job could have these ranks, without asking where its keys fall."""
    match footer.part, footer.parts, footer.ranks:
        case int(part), int(parts), [int(start), int(stop)] if 0 <= part < parts <= MAX_PARTS:
            if depends_on_keys(spec):
                return 0 <= start <= stop <= min(spec.n, start + spec.rows_per_file)
            layout = layout_of(spec)
            return parts == layout.parts and range(start, stop) == layout.table_ranks(part)
    return False


def _extremes(cells: pa.Array) -> tuple[Any, Any]:
    """Return the least and the greatest cell as statistics hold them."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary.take(cells.indices.unique())
    elif pa.types.is_temporal(cells.type):
        cells = cells.view(f"int{cells.type.bit_width}")
    least, greatest = pc.min_max(cells).values()
    return least.as_py(), greatest.as_py()


def _describes(statistics: pq.Statistics | None, cells: pa.Array) -> bool:
    """Say whether statistics are true of the cells. Readers skip rows by them, unseen."""
    if statistics is None:
        return True
    if statistics.null_count not in (None, cells.null_count):
        return False
    if not statistics.has_min_max or cells.null_count == len(cells):  # Long text has no bounds.
        return True
    least, greatest = _extremes(cells)
    if isinstance(least, str):  # PyArrow's bounds can take in a label that no row has.
        return bool(statistics.min <= least and greatest <= statistics.max)
    if pa.types.is_temporal(cells.type):
        return (statistics.min_raw, statistics.max_raw) == (least, greatest)
    return (statistics.min, statistics.max) == (least, greatest)


class Part:
    """One file of a dataset, whose footer is checked when it is opened.

    Its keys are as stored: timestamps are microseconds. The columns of strings at the places in
    `coded` are read as dictionaries, which is quicker.

    Attributes:
        parts: The count of its dataset's parts, as its footer gives it.
        ranks: Its ranks in the whole table, likewise.
    """

    def __init__(self, file: Location, spec: Spec, number: int, coded: Sequence[int] = ()) -> None:
        self.file = file
        self._spec = spec
        self._coded = coded
        footer, self._metadata, self._headers = read_footer(file)
        if not footer.is_of(spec):
            raise BadPart(f"it is from another job ({footer.to_spec().differences(spec)})")
        if footer.part != number:
            raise BadPart(f"it holds the rows of part {footer.part}")
        has_versions = (footer.format, footer.stream) == (spec.format, spec.stream)
        if not (has_versions and isinstance(footer.checksum, str)):
            raise BadPart("its footer is damaged")
        if not _has_possible_place(footer, spec):
            raise BadPart("its footer is damaged")
        self._checksum = footer.checksum
        self.number = number
        self.parts = footer.parts
        self.ranks = range(*footer.ranks)
        self.basis = Basis.stored_in(self._metadata)
        rows = len(self.ranks)
        self.groups = -(-rows // spec.rows_per_group)
        if (self._metadata.num_rows, self._metadata.num_row_groups) != (rows, self.groups):
            raise BadPart(f"it has {self._metadata.num_rows:,} rows, not {rows:,}")
        try:
            # The metadata's own `schema` makes a cycle, which would keep large footers in memory.
            self.schema = pq.ParquetSchema(self._metadata).to_arrow_schema().remove_metadata()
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

    def belongs_at(self, path: str) -> bool:
        """Say whether a path within its dataset has its name, in the partition of its keys."""
        folder, _, name = path.rpartition("/")
        period = self._spec.partition_by
        if name != part_name(self.number, self.parts):
            return False
        if not (period and self.ranks):
            return bool(folder) == bool(period)
        return all(
            YEARS[0] <= key <= YEARS[1] and period_folder(period, key) == folder
            for key in self.ends()
        )

    def ends(self, group: int | None = None) -> tuple[Any, Any]:
        """Return the first and last key of a row group or of the part, from statistics alone."""
        if group is None:
            return self.ends(0)[0], self.ends(self.groups - 1)[1]
        try:
            stats = self._metadata.row_group(group).column(0).statistics
            if self._timestamps:
                low, high = stats.min_raw, stats.max_raw
            else:
                low, high = stats.min, stats.max
        except (pa.ArrowException, OSError, AttributeError, IndexError):
            low = high = None
        if low is None or high is None:
            raise BadPart(f"the statistics of row group {group} are damaged")
        low, high = low + 0, high + 0  # Parquet gives -0.0 for a least value of 0.0
        return (high, low) if self._spec.descending else (low, high)

    def read(self, group: int, *, columns: Sequence[int] | None = None) -> pa.RecordBatch:
        """Read a row group: all its columns, or those at these ascending places."""
        with open_part(self.file) as source:
            return self._decode(source, group, columns)

    def _decode(
        self, source: pa.NativeFile, group: int, columns: Sequence[int] | None
    ) -> pa.RecordBatch:
        with decoding(f"row group {group} cannot be decoded"):
            file = pq.ParquetFile(
                source,
                metadata=self._metadata,
                read_dictionary=self._coded,
                pre_buffer=False,
                page_checksum_verification=True,
            )
            # By position: a name with a point in it would be taken for a path into a struct.
            table = file.reader.read_row_group(group, columns, use_threads=False)
            if columns is None:
                for place in self._coded:
                    table.column(place).validate(full=True)  # Arrow has not checked the indices.
        per_group = self._spec.rows_per_group
        if len(table) != min(per_group, len(self.ranks) - group * per_group):
            raise BadPart(f"row group {group} has the wrong number of rows")
        return table.replace_schema_metadata().combine_chunks().to_batches()[0]

    def check(self, observe: Observer, within: JobRanks | None = None) -> None:
        """Read every byte, and check the checksums, the order and the statistics.

        Ranks count from the first row of `within`, or else of the whole table.
        """
        start = within.from_table(self.ranks.start) if within else self.ranks.start
        with open_part(self.file) as source:
            with decoding("it is cut short"):
                reader = DigestReader(source)
            self._check_rows(pa.PythonFile(reader, "r"), observe, start)
            matches = reader.matches()
        from_release_1 = matches is None and set(self._metadata.metadata) == {KEY.encode()}
        if not (matches or from_release_1):
            raise BadPart("its bytes do not match the checksum in its footer")

    def _check_rows(self, source: pa.NativeFile, observe: Observer, start: int) -> None:
        spec = self._spec
        checksum = xxhash.xxh3_64()
        previous = None
        for group in range(self.groups):
            batch = self._decode(source, group, None)
            keys = keys_of(batch)
            rank = start + group * spec.rows_per_group
            ordered = in_order(spec, keys[:-1], keys[1:])
            if previous is not None and not in_order(spec, previous, keys[0]):
                raise BadPart(f"it is out of order at rank {rank:,}")
            if not ordered.all():
                raise BadPart(f"it is out of order at rank {rank + int(ordered.argmin()) + 1:,}")
            if self.ends(group) != (keys[0].item(), keys[-1].item()):
                raise BadPart(f"the statistics of row group {group} do not match its rows")
            self._check_statistics(group, batch)
            checksum.update(keys.view(np.uint8).data)
            previous = keys[-1]
            observe(rank, batch)
        if checksum.hexdigest() != self._checksum:
            raise BadPart("its values do not match the checksum in its footer")

    def _check_statistics(self, group: int, batch: pa.RecordBatch) -> None:
        """Check the statistics of the columns beside the key."""
        chunks = self._metadata.row_group(group)
        for place in range(1, batch.num_columns):
            fault = (
                f"the statistics of {quoted(batch.schema.names[place])} in row group {group} "
                "do not match its rows"
            )
            with decoding(fault):
                if not _describes(chunks.column(place).statistics, batch.column(place)):
                    raise BadPart(fault)
