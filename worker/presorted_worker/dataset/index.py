"""A published dataset's rows, found by rank or by value with as few reads as can be."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, TypeVar

import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.dataset.arrow.rows import keys_of
from presorted_worker.dataset.parquet.footer import BadPart, Basis, read_footer
from presorted_worker.dataset.parquet.layout import (
    SUCCESS,
    is_part,
    is_partition,
    list_paths,
    names_every_part,
    part_number,
)
from presorted_worker.dataset.parquet.part_reader import Part
from presorted_worker.dataset.parquet.stored_layout import StoredLayout, survey
from presorted_worker.dataset.storage.errors import keep_trying, storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import DatasetError, InputError

T = TypeVar("T")

# An index holds at most so many footers, so many bytes of them, and the ends of so many row groups.
_HELD_PARTS = 256
_HELD_BYTES = 2**24
_HELD_ENDS = 2**12


def has_own_parts(paths: list[str]) -> bool:
    """Return whether these are the paths of one dataset, and not of a folder of several."""
    holds_datasets = SUCCESS not in paths and any(path.endswith(f"/{SUCCESS}") for path in paths)
    return any(map(is_part, paths)) and not holds_datasets


def _not_a_folder(file: Location) -> InputError:
    fault = f"{file} is a file, and a dataset is a folder"
    if not is_part(file.path.name):
        return InputError(f"{fault} that presorted has built")
    folder = file.parent
    if is_partition(folder.path.name) and not (folder / SUCCESS).is_file():
        folder = folder.parent
    return InputError(f"{fault}; name the whole of it, {folder}")


def find_parts(location: Location) -> tuple[list[str], list[str]]:
    """Return the paths in a dataset's folder, and those among them that are parts."""

    def look() -> list[str]:
        with storage_errors(f"read {location}", InputError):
            try:
                paths = list_paths(location)
            except OSError:
                if not location.is_file():
                    raise
                paths = []
            if not paths and location.is_file():
                raise _not_a_folder(location)
            return paths

    paths = keep_trying(look)
    if has_own_parts(paths):
        return paths, list(filter(is_part, paths))
    raise InputError(f"there is no finished dataset at {location}")


class Index:
    """The rows of a finished dataset, which its footers lead to.

    Keys come as stored, so times are microseconds. Ranks follow the dataset's order.
    """

    def __init__(self, location: Location) -> None:
        self.location = location
        paths, parts = find_parts(location)
        if SUCCESS not in paths:
            raise DatasetError(f"{location} is unfinished: it has no {SUCCESS}")
        first = self._read(parts[0], read_footer)
        self.spec = self._read(parts[0], lambda _file: first.footer.to_spec())
        fitting: int = _HELD_BYTES // first.metadata.serialized_size
        self._part = lru_cache(min(max(fitting, 2), _HELD_PARTS))(self._open_part)
        self._ends = lru_cache(_HELD_ENDS)(self._read_ends)
        self._keys = lru_cache(2)(lambda part, group: keys_of(self._group(part, group, [0])))
        self._paths = parts
        if not self._lists_every_part():
            self._paths = self._own_paths(paths)
            self._part.cache_clear()
        self.layout = StoredLayout(self.spec, self._paths, cache(lambda at: self._part(at).ranks))
        self.ranks = self.layout.job_ranks
        self.n = self.layout.n
        self.schema = self._part(0).schema
        self.dtype = self._part(0).dtype

    def _lists_every_part(self) -> bool:
        if part_number(self._paths[0]) != 0:
            return False
        return names_every_part(self._paths, self._part(0).parts)

    def _own_paths(self, listed: list[str]) -> list[str]:
        """Return the paths of its parts without any strays, or raise if one is missing."""
        layout = self._read("", lambda _folder: survey(self.location, self.spec))
        if missing := layout.paths.difference(listed):
            raise DatasetError(
                f"{self.location} lacks {min(missing)}; try presorted verify --repair"
            )
        return list(map(layout.path, range(layout.parts)))

    def _read(self, path: str, read: Callable[[Location], T]) -> T:
        def once() -> T:
            with storage_errors(f"read {self.location / path}"):
                return read(self.location / path)

        try:
            return keep_trying(once)
        except BadPart as fault:
            raise DatasetError(f"{self.location / path}: {fault}; try presorted verify") from None

    def _open_part(self, number: int) -> Part:
        return self._read(self._paths[number], lambda file: Part(file, self.spec, number))

    def _read_ends(self, number: int, group: int) -> tuple[Any, Any]:
        part = self._part(number)
        return self._read(self.layout.path(number), lambda _file: part.ends(group))

    def _group(self, number: int, group: int, columns: Sequence[int] | None) -> pa.RecordBatch:
        """Read a row group, and check it by the cached footer, in case the file was replaced."""
        part = self._part(number)

        def read(_file: Location) -> pa.RecordBatch:
            batch = part.read(group, columns=columns)
            if part.ends(group) != tuple(keys_of(batch)[[0, -1]].tolist()):
                raise BadPart("it is damaged, or has changed since it was opened")
            return batch

        return self._read(self.layout.path(number), read)

    def _locate(self, rank: int) -> tuple[int, int, int, int]:
        """Return the part and row group that hold a rank, and that group's range of ranks."""
        part = self.layout.part_at(rank)
        start, stop = self.layout.ranks(part)
        if not start <= rank < stop:
            raise self._broken_seam(part)
        group, offset = divmod(rank - start, self.spec.rows_per_group)
        first = rank - offset
        return part, group, first, min(first + self.spec.rows_per_group, stop)

    def _broken_seam(self, part: int) -> DatasetError:
        return DatasetError(
            f"{self.location / self._paths[part]}: its ranks do not meet those of its neighbour; "
            "try presorted verify"
        )

    def group_start(self, rank: int) -> int:
        """Return the nearest rank at or before this one whose value the footers hold."""
        return self._locate(rank)[2]

    def group_around(self, rank: int) -> range:
        """Return the ranks of the row group that holds this one."""
        return range(*self._locate(rank)[2:])

    def _spans(self, start: int, stop: int) -> Iterator[tuple[int, int, slice]]:
        """Yield each part and row group within these ranks, with the slice of its rows that are."""
        rank = start
        while rank < stop:
            part, group, first, end = self._locate(rank)
            if rank not in (start, first):
                raise self._broken_seam(part)
            yield part, group, slice(rank - first, stop - first)
            rank = end

    def chunks(self, start: int, stop: int) -> Iterator[Values]:
        """Yield the keys of each row group. Do not change the arrays: others share them."""
        return (self._keys(part, group)[rows] for part, group, rows in self._spans(start, stop))

    def batches(
        self, start: int, stop: int, columns: Sequence[int] | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Yield up to a row group at a time, of all columns or of those at these places, from 0."""
        for part, group, rows in self._spans(start, stop):
            yield self._group(part, group, columns)[rows]

    def at(self, rank: int) -> Any:
        """Return one key. It costs no read at either end of a row group, or in a group of ties."""
        number, group, first, stop = self._locate(rank)
        ends = self._ends(number, group)
        if rank == first:
            return ends[0]
        if rank == stop - 1 or ends[0] == ends[1]:
            return ends[1]
        return self._keys(number, group)[rank - first].item()

    @property
    def basis(self) -> Basis:
        """What the values of its first part rest on."""
        return self._part(0).basis

    def smallest(self, k: int) -> Any:
        """Return the value with k others below it, whichever order the dataset has."""
        return self.at(self.ranks.flip(k))

    def count_below(self, value: float) -> int:
        """Return how many rows are less than `value`, which is compared exactly."""
        n = self.n
        descending = self.ranks.descending

        def beyond(found: Any) -> bool:
            return bool(found < value if descending else found >= value)

        def group_stop(rank: int) -> int:
            return self._locate(rank)[3]

        # The footers alone find the row group, and only that one is read.
        rank = bisect_left(range(n), True, key=lambda rank: beyond(self.at(group_stop(rank) - 1)))
        if rank < n and not beyond(self.at(rank)):
            stop = group_stop(rank)
            rank = bisect_left(range(stop), True, rank, key=lambda rank: beyond(self.at(rank)))
        return self.ranks.flip_boundary(rank)
