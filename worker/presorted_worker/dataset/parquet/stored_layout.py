"""The parts that a published dataset has, by the names and the footers of its files.

`Layout` works out from the keys where a job's slice and partitions begin. That is for writing.
Other zone rules, a correction or another platform's rounding can move those ranks, so reading takes
them from the files.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

from presorted_worker.dataset.parquet.footer import BadPart, basis_of
from presorted_worker.dataset.parquet.layout import (
    SUCCESS,
    depends_on_keys,
    is_part,
    layout_of,
    list_paths,
    part_name,
    part_number,
)
from presorted_worker.dataset.parquet.part_reader import Part
from presorted_worker.dataset.progress import Progress, for_each, no_progress
from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.ranks import JobRanks, job_ranks
from presorted_worker.spec.job import Spec


class StoredLayout:
    """A path for each part, with ranks that are looked up only when they are asked for.

    Ranks count from the dataset's own first row, except for those of the table.

    Attributes:
        table_ranks: Gives a part's ranks in the whole table.
        job_ranks: The place of the dataset's rows in the whole table.
    """

    def __init__(
        self, spec: Spec, paths: Sequence[str], table_ranks: Callable[[int], range]
    ) -> None:
        self._spec = spec
        self._paths = paths
        self.table_ranks = table_ranks
        self.parts = len(paths)
        if spec.between:
            own = range(table_ranks(0).start, table_ranks(self.parts - 1).stop)
            self.job_ranks = JobRanks.of(spec, own)
        else:
            self.job_ranks = job_ranks(spec)
        self.n = self.job_ranks.n

    def path(self, part: int) -> str:
        return self._paths[part]

    @cached_property
    def paths(self) -> frozenset[str]:
        """The path of every file in the finished dataset."""
        return frozenset([SUCCESS, *self._paths])

    def folder(self, part: int) -> str:
        return self._paths[part].rpartition("/")[0]

    @cached_property
    def partitions(self) -> list[range]:
        """The parts in each folder. A dataset that is not partitioned has one."""
        runs = (list(parts) for _, parts in groupby(range(self.parts), self.folder))
        return [range(parts[0], parts[-1] + 1) for parts in runs]

    def ranks(self, part: int) -> tuple[int, int]:
        ranks = self.table_ranks(part)
        return self.job_ranks.from_table(ranks.start), self.job_ranks.from_table(ranks.stop)

    def rows(self, part: int) -> int:
        return len(self.table_ranks(part))

    def part_at(self, rank: int) -> int:
        """Return the part that holds a rank, for the cost of O(log partitions) footers."""
        after = bisect_right(self.partitions, rank, 1, key=lambda parts: self.ranks(parts[0])[0])
        parts = self.partitions[after - 1]
        place = (rank - self.ranks(parts[0])[0]) // self._spec.rows_per_file
        return min(parts.start + place, parts[-1])

    @cached_property
    def is_as_planned(self) -> bool:
        """Whether the job would be given these same parts now."""
        planned = layout_of(self._spec)
        return self.paths == planned.paths and all(
            self.table_ranks(part) == planned.table_ranks(part) for part in range(self.parts)
        )


def _planned(spec: Spec) -> StoredLayout:
    layout = layout_of(spec)
    return StoredLayout(spec, list(map(layout.path, range(layout.parts))), layout.table_ranks)


def own_part(folder: Location, path: str, spec: Spec) -> Part | None:
    """Return the job's part at this path, if its own footer says that it belongs there."""
    number = part_number(path)
    if number is None:
        return None
    with suppress(BadPart):
        part = Part(folder / path, spec, number)
        if part.belongs_at(path):
            return part
    return None


def _is_intact(folder: Location, path: str, spec: Spec, progress: Progress) -> bool:
    if part := own_part(folder, path, spec):
        with suppress(BadPart):
            part.check(lambda _rank, _batch: progress(0))
            return True
    return False


class _Claim(NamedTuple):
    """What the footer at a path says of its own place."""

    path: str
    number: int
    parts: int
    ranks: range


def survey(location: Location, spec: Spec, progress: Progress = no_progress) -> StoredLayout:
    """Return the layout of a dataset that may be damaged, from all the footers that are left.

    Where some are lacking, the job's own layout fills the gaps, unless a sound part shows that the
    dataset never had it.
    """
    if not depends_on_keys(spec):
        return _planned(spec)
    listed = list(filter(is_part, list_paths(location)))
    claims: list[_Claim] = []
    built_now: list[str] = []

    def look(index: int, report: Progress) -> None:
        report(0)
        path = listed[index]
        if part := own_part(location, path, spec):
            claims.append(_Claim(path, part.number, part.parts, part.ranks))
            if part.basis and part.basis == basis_of(spec):
                built_now.append(path)

    for_each(range(len(listed)), look, location.requests_at_once, progress)
    claims.sort(key=lambda claim: claim.path)
    if _is_whole(claims):
        return _claimed(spec, claims, listed)
    if built_now:
        return _planned(spec)
    planned = layout_of(spec)
    for claim in claims:
        if claim.parts == planned.parts and claim.ranks == planned.table_ranks(claim.number):
            continue
        if _is_intact(location, claim.path, spec, progress):
            return _claimed(spec, [each for each in claims if each.parts == claim.parts], listed)
    return _planned(spec)


def _is_whole(claims: Sequence[_Claim]) -> bool:
    count = len(claims)
    numbered = all(each.number == at and each.parts == count for at, each in enumerate(claims))
    joined = all(before.ranks.stop == after.ranks.start for before, after in pairwise(claims))
    return count > 0 and numbered and joined


def _claimed(spec: Spec, claims: Sequence[_Claim], listed: Sequence[str]) -> StoredLayout:
    """Give an unclaimed part no rows, and if its file is gone, its neighbour's folder."""
    parts = claims[0].parts
    known = {claim.number: claim for claim in claims}
    found = {part_number(path): path for path in listed}
    folder = claims[0].path.rpartition("/")[0]
    reached = claims[0].ranks.start
    paths: list[str] = []
    ranks: list[range] = []
    for number in range(parts):
        if claim := known.get(number):
            paths.append(claim.path)
            ranks.append(claim.ranks)
            folder = claim.path.rpartition("/")[0]
            reached = claim.ranks.stop
        else:
            paths.append(found.get(number) or f"{folder}/{part_name(number, parts)}".lstrip("/"))
            ranks.append(range(reached, reached))
    return StoredLayout(spec, paths, ranks.__getitem__)
