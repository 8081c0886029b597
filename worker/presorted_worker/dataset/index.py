"""Finds rows of a published dataset by rank or by value, reading only the groups it must."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from presorted_worker.dataset.footer import (
    PART_NAME,
    SUCCESS,
    BadPart,
    dataset_names,
    part_name,
    read_footer,
)
from presorted_worker.dataset.location import Location, storage_errors
from presorted_worker.dataset.part import Part
from presorted_worker.distributions.law import Values
from presorted_worker.spec.errors import DatasetError, InputError


def part_names(location: Location) -> tuple[list[str], list[str]]:
    """The names in a dataset's folder, and those among them that are parts."""
    with storage_errors(f"read {location}", InputError):
        names = location.names()
    if parts := [name for name in names if PART_NAME.fullmatch(name)]:
        return names, parts
    raise InputError(f"there is no finished dataset at {location}")


class Index:
    """Values are as stored: timestamps are int64 microseconds. Ranks are in the dataset's order."""

    def __init__(self, location: Location) -> None:
        self.location = location
        names, parts = part_names(location)
        if SUCCESS not in names:
            raise DatasetError(f"{location} is unfinished: it has no {SUCCESS}")
        with self._reading(parts[0]):
            self.spec = read_footer(location / parts[0])[0].to_spec()
        if missing := dataset_names(self.spec).difference(names):
            raise DatasetError(f"{location} lacks {min(missing)}; try presorted verify --repair")
        self._part = lru_cache(256)(lambda index: Part(location, self.spec, index))
        self._group = lru_cache(2)(self._read_group)
        with self._reading(0):
            self.schema, self.dtype = self._part(0).schema, self._part(0).dtype

    @contextmanager
    def _reading(self, part: int | str) -> Iterator[None]:
        file = self.location / (part if isinstance(part, str) else part_name(self.spec, part))
        try:
            with storage_errors(f"read {file}"):
                yield
        except BadPart as fault:
            raise DatasetError(f"{file}: {fault}; try presorted verify") from None

    def _read_group(self, index: int, group: int) -> Values:
        """The footers are cached, so a file replaced since would otherwise pass for the old one."""
        part = self._part(index)
        values = part.read(group)
        if part.ends(group) != (values[0].item(), values[-1].item()):
            raise BadPart("it is damaged, or has changed since it was opened")
        values.flags.writeable = False
        return values

    def _locate(self, rank: int) -> tuple[int, int, int, int]:
        """The part and row group that hold a rank, and that group's range of ranks."""
        part, row = divmod(rank, self.spec.rows_per_file)
        group, offset = divmod(row, self.spec.rows_per_group)
        stop = min(rank - offset + self.spec.rows_per_group, self.spec.part_ranks(part)[1])
        return part, group, rank - offset, stop

    def group_start(self, rank: int) -> int:
        """The nearest rank at or before this one whose value the footers hold."""
        return self._locate(rank)[2]

    def chunks(self, start: int, stop: int) -> Iterator[Values]:
        """Read-only arrays of up to one row group each."""
        while start < stop:
            part, group, first, end = self._locate(start)
            with self._reading(part):
                values = self._group(part, group)
            yield values[start - first : stop - first]
            start = end

    def at(self, rank: int) -> Any:
        """One value. It costs no read at either end of a row group, or within a group of ties."""
        part, group, first, stop = self._locate(rank)
        with self._reading(part):
            ends = self._part(part).ends(group)
            if rank in (first, stop - 1) or ends[0] == ends[1]:
                return ends[rank != first]
            return self._group(part, group)[rank - first].item()

    def smallest(self, k: int) -> Any:
        """The value with k others below it, in either order."""
        return self.at(self.spec.n - 1 - k if self.spec.descending else k)

    def count_below(self, value: float) -> int:
        """How many rows are less than `value`, which is compared exactly."""
        n, descending = self.spec.n, self.spec.descending

        def beyond(found: Any) -> bool:
            return bool(found < value if descending else found >= value)

        rank = bisect_left(
            range(n), True, key=lambda rank: beyond(self.at(self._locate(rank)[3] - 1))
        )
        if rank < n and not beyond(self.at(rank)):
            stop = self._locate(rank)[3]
            rank = bisect_left(range(stop), True, rank, key=lambda rank: beyond(self.at(rank)))
        return n - rank if descending else rank
