"""The parts that a job gives its dataset, with their paths and ranks.

Nothing else knows how parts are named.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.ranks import count_below, job_ranks, key_window
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import FOLDER, period_folders

SUCCESS = "_SUCCESS"

_PART = re.compile(rf"(?:{FOLDER.pattern}/)?part-(?P<number>[0-9]{{6,}})\.parquet")
_STAGED = re.compile(r"part-[0-9]{6,}\.staged")


@dataclass(frozen=True)
class Partition:
    folder: str  # empty if the dataset is not partitioned
    ranks: range
    parts: range


class Layout:
    """The parts of a job, by partition.

    Each partition is cut into parts of `rows_per_file` rows, and one of what is left. Ranks count
    from the dataset's own first row.

    Attributes:
        n: The count of the dataset's rows, which for a slice is less than the spec's n.
    """

    def __init__(self, spec: Spec) -> None:
        self._job_ranks = job_ranks(spec)
        self.n = self._job_ranks.n
        spec.check_size(self.n)
        self._per_file = spec.rows_per_file
        self.partitions: list[Partition] = []
        self.parts = 0
        for folder, ranks in _partition_ranks(spec):
            count = max(1, -(-len(ranks) // self._per_file))  # with no rows, for the schema
            self.partitions.append(Partition(folder, ranks, range(self.parts, self.parts + count)))
            self.parts += count

    def _partition_of(self, part: int) -> Partition:
        return self.partitions[bisect_right(self.partitions, part, key=lambda p: p.parts[0]) - 1]

    def ranks(self, part: int) -> tuple[int, int]:
        partition = self._partition_of(part)
        start = partition.ranks.start + (part - partition.parts.start) * self._per_file
        return start, min(partition.ranks.stop, start + self._per_file)

    def table_ranks(self, part: int) -> range:
        """Return a part's ranks in the whole table, of which the dataset may be a slice."""
        start, stop = self.ranks(part)
        return self._job_ranks.in_table[start:stop]

    def rows(self, part: int) -> int:
        return len(range(*self.ranks(part)))

    def path(self, part: int) -> str:
        """Return a part's path within the dataset's folder."""
        return f"{self._partition_of(part).folder}/{part_name(part, self.parts)}".lstrip("/")

    @cached_property
    def paths(self) -> frozenset[str]:
        """The path of every file in the finished dataset."""
        return frozenset([SUCCESS, *map(self.path, range(self.parts))])


@lru_cache(maxsize=16)
def layout_of(spec: Spec) -> Layout:
    return Layout(spec)


def depends_on_keys(spec: Spec) -> bool:
    """Say whether only the key's values can tell which ranks each part has."""
    return bool(spec.between or spec.partition_by)


def _partition_ranks(spec: Spec) -> list[tuple[str, range]]:
    own = job_ranks(spec)
    if spec.partition_by is None:
        return [("", range(own.n))]
    folders, starts = period_folders(spec.partition_by, key_window(spec))
    cuts = [0, *map(own.from_table, count_below(spec, starts[1:])), own.n]
    spans = list(zip(folders, map(range, cuts, cuts[1:]), strict=True))
    with_rows = [(folder, ranks) for folder, ranks in spans if ranks]
    return with_rows or spans[:1]  # An empty dataset keeps one folder, for the schema.


def part_name(part: int, parts: int) -> str:
    digits = max(6, len(str(parts - 1)))  # so that name order is row order
    return f"part-{part:0{digits}}.parquet"


def names_every_part(paths: Iterable[str], parts: int) -> bool:
    """Say whether sorted paths name each of so many parts once, and no other part."""
    names = [path.rpartition("/")[2] for path in paths if is_part(path)]
    return len(names) == parts and names == [part_name(part, parts) for part in range(parts)]


def part_number(path: str) -> int | None:
    """Return a part's number, or None if no dataset could have a part at this path."""
    match = _PART.fullmatch(path)
    return int(match["number"]) if match else None


def is_part(path: str) -> bool:
    return part_number(path) is not None


def is_partition(name: str) -> bool:
    return FOLDER.fullmatch(name) is not None


def staged_name(path: str) -> str:
    """Return what the part at this path is called until its commit.

    No reader takes it for Parquet.
    """
    return path.rpartition("/")[2].removesuffix(".parquet") + ".staged"


def is_staged_name(name: str) -> bool:
    return _STAGED.fullmatch(name) is not None


def list_paths(folder: Location) -> list[str]:
    """List a dataset's folder, sorted, with the contents of partitions in place of them."""
    return folder.walk(is_partition)
