"""The seams between datasets that readers take for one table, and what can be wrong there.

A worker compares two nights of a schedule. A report compares all the siblings, which are folders
called NAME=VALUE.

Only the footers are read, and their ranks and schemas are trusted. To work those out again would
cost a search for each bound, and newer zone rules could give other answers than the files hold.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from posixpath import dirname
from typing import NamedTuple

import pyarrow.parquet as pq

from presorted_worker.dataset.parquet.footer import BadPart, StoredFooter, decoding, read_footer
from presorted_worker.dataset.parquet.layout import is_part, list_paths
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.ranks import JobRanks, job_ranks
from presorted_worker.spec.errors import plural, quoted
from presorted_worker.spec.job import Spec
from presorted_worker.spec.rates import stated_window
from presorted_worker.spec.slices import Between, describe_bounds, row_counter, stored_bounds
from presorted_worker.spec.times import FOLDER_KEYS, format_instant

_TABLE_FIELDS = ("n", "distribution", "method", "seed", "order", "stream")  # These fix the keys.
_LISTED = 3  # A message names so many columns.
# These folders end a path, as in year=2026/month=01.
_NAMED_FOLDERS = re.compile(r"(?:(?:^|/)[^/=]+=[^/]*)+$")

Schema = tuple[tuple[str, str], ...]  # the name and the type of each column


class ProblemKind(StrEnum):
    SCHEMA = "schema"
    GAP = "gap"
    OVERLAP = "overlap"
    IDS = "ids"
    TABLES = "tables"


@dataclass(frozen=True)
class Problem:
    """Something that is wrong between two datasets."""

    kind: ProblemKind
    datasets: tuple[str, str]
    reason: str


@dataclass(frozen=True)
class Piece:
    """A dataset as its footers describe it.

    Attributes:
        ranks: Those of its rows in their table, or None if a footer at either end is damaged.
    """

    name: str
    spec: Spec
    schema: Schema
    ranks: range | None

    @cached_property
    def table(self) -> tuple[object, ...]:
        """What is equal for two pieces whose ranks can be compared."""
        return tuple(getattr(self.spec, name) for name in _TABLE_FIELDS)

    @cached_property
    def between(self) -> Between:
        """The bounds of its keys. Those of a whole table of times are its window."""
        if not self.spec.is_slice and (window := stated_window(self.spec.distribution)):
            return format_instant(window[0]), format_instant(window[1])
        return self.spec.between or (None, None)

    @cached_property
    def low(self) -> float:
        return stored_bounds(self.between)[0]

    @cached_property
    def high(self) -> float:
        return stored_bounds(self.between)[1]

    @property
    def ascending_ranks(self) -> range | None:
        """Its ranks from the table's least key, which are what a `sequence` counts."""
        if self.ranks is None:
            return None
        return JobRanks.of(self.spec, self.ranks).ascending_span


def read_piece(location: Location, name: str) -> Piece | None:
    """Read a dataset's first footer and its last. Return None if it has no sound one."""
    with storage_errors(f"read {location}"):
        parts = [location / path for path in list_paths(location) if is_part(path)]
        for part in parts:
            with suppress(BadPart):
                first = read_footer(part)
                spec = first.footer.to_spec()
                return Piece(name, spec, _schema(first, spec), _ranks(first, spec, parts[-1]))
    return None


def _schema(found: StoredFooter, spec: Spec) -> Schema:
    with decoding("its schema is damaged"):
        # The metadata's own `schema` makes a cycle, which would keep large footers in memory.
        fields = pq.ParquetSchema(found.metadata).to_arrow_schema()
    columns = [(f.name, f"{f.type}, nullable" if f.nullable else str(f.type)) for f in fields]
    if spec.partition_by:  # Readers add the folders as a column.
        columns.append((FOLDER_KEYS[spec.partition_by], "a folder"))
    return tuple(columns)


def _ranks(found: StoredFooter, spec: Spec, last_part: Location) -> range | None:
    if not spec.between:
        return job_ranks(spec).in_table
    first = found.footer
    with suppress(BadPart, TypeError, LookupError):
        last = first if first.parts == 1 else read_footer(last_part).footer
        if (first.part, last.part, last.spec) == (0, first.parts - 1, first.spec):
            return range(first.ranks[0], last.ranks[1])
    return None


def problems_between(earlier: Piece, later: Piece) -> list[Problem]:
    """Return all that is wrong between two neighbours, in the order of their keys."""
    return [*_schema_problems(earlier, later), *_row_problems(earlier, later)]


def _schema_problems(first: Piece, second: Piece) -> Iterator[Problem]:
    if first.schema == second.schema:
        return
    own = dict(first.schema)
    theirs = dict(second.schema)
    found = [
        f"{quoted(name)} is {own.get(name, 'absent')} in the first, and "
        f"{theirs.get(name, 'absent')} in the second"
        for name in own | theirs
        if own.get(name) != theirs.get(name)
    ]
    if len(found) > _LISTED:
        found[_LISTED:] = [f"and {len(found) - _LISTED:,} more"]
    differences = "; ".join(found) or "their columns are in different orders"
    reason = f"their schemas differ: {differences}"
    yield Problem(ProblemKind.SCHEMA, (first.name, second.name), reason)


def _row_problems(earlier: Piece, later: Piece) -> Iterator[Problem]:
    """Yield the rows that both hold or that lie between them, and the ids that do not carry on.

    Slices of one table are compared by their ranks, and others by their bounds.
    """
    names = earlier.name, later.name
    before = earlier.ascending_ranks
    after = later.ascending_ranks
    if earlier.table == later.table and before is not None and after is not None:
        misfit = _by_ranks(earlier, later, before, after)
    else:
        misfit = _by_keys(earlier, later)
    if misfit:
        yield Problem(misfit.kind, names, misfit.reason)
    if before is None or after is None or (misfit and misfit.kind is ProblemKind.OVERLAP):
        return
    if reason := _broken_ids(earlier, later, before.stop, after.start, may_skip=bool(misfit)):
        yield Problem(ProblemKind.IDS, names, reason)


class _Misfit(NamedTuple):
    kind: ProblemKind
    reason: str


def _by_ranks(earlier: Piece, later: Piece, before: range, after: range) -> _Misfit | None:
    def rows(start: int, stop: int) -> str:
        span = JobRanks.whole(earlier.spec).flip_span(range(start, stop))
        return f"{plural(stop - start, 'row')}, ranks {span.start}:{span.stop}"

    if after.start > before.stop:
        return _Misfit(ProblemKind.GAP, f"a gap of {rows(before.stop, after.start)}")
    if after.start == before.stop:
        return None
    end = min(before.stop, after.stop)
    if end > after.start:
        return _Misfit(ProblemKind.OVERLAP, f"an overlap of {rows(after.start, end)}")
    # An empty slice within another would hide from it the slices that follow.
    return _by_keys(earlier, later)


def _by_keys(earlier: Piece, later: Piece) -> _Misfit | None:
    if earlier.high < later.low:
        keys = describe_bounds((earlier.between[1], later.between[0]))
        return _Misfit(ProblemKind.GAP, f"a gap in the keys {keys}")
    first_to_end = min(earlier, later, key=lambda each: each.high)
    if later.low < first_to_end.high:
        keys = describe_bounds((later.between[0], first_to_end.between[1]))
        return _Misfit(ProblemKind.OVERLAP, f"an overlap in the keys {keys}")
    return None


class _IdSequence(NamedTuple):
    """A `sequence` that numbers the rows."""

    start: float
    step: float
    each: int

    def at(self, rank: int) -> float:
        return self.start + self.step * (rank // self.each)


def _id_sequences(spec: Spec) -> dict[str, _IdSequence]:
    """Return the first such sequence of each column that has one."""
    found: dict[str, _IdSequence] = {}
    for column in spec.with_columns:
        if sequence := row_counter(column.form):
            given = sequence.parameters
            if sequence.instants:  # Its steps are counted in place of its times.
                given |= {"start": 0, "step": 1}
            counter = _IdSequence(given["start"], given.get("step", 1), given.get("each", 1))
            found[column.name] = counter
    return found


def _broken_ids(
    earlier: Piece, later: Piece, stop: int, start: int, *, may_skip: bool
) -> str | None:
    """Describe the first column whose count at the rank `start` is not what was due at `stop`."""
    theirs = _id_sequences(later.spec)
    for name, counter in _id_sequences(earlier.spec).items():
        if name not in theirs:
            continue
        due = counter.at(stop)
        found = theirs[name].at(start)
        lead = (found - due) * counter.step
        if lead < 0 or (lead > 0 and not may_skip):
            fault = "repeats" if lead < 0 else "skips"
            return f"{quoted(name)} {fault} ids, since it goes on from {found}, and not from {due}"
    return None


@dataclass(frozen=True)
class Coverage:
    """How much of one table some siblings hold, from their first rank to their last."""

    folders: str
    datasets: int
    table_n: int
    ranks: tuple[int, int]


def compare_siblings(pieces: Iterable[Piece]) -> tuple[list[Coverage], list[Problem]]:
    """Return what the siblings among these datasets cover, and what is wrong."""
    covered: list[Coverage] = []
    named = [each for each in pieces if _NAMED_FOLDERS.search(each.name)]
    problems = list(_odd_folders(named))
    for siblings in _grouped(named, _folders):
        problems += _odd_schemas(siblings)
        tables = _grouped(siblings, lambda each: each.table)
        tables = [table for table in tables if any(each.spec.is_slice for each in table)]
        for table in tables:
            covered += _coverage(table)
        problems += _problems_along_tables(tables)
    return covered, problems


def _grouped(pieces: Iterable[Piece], key: Callable[[Piece], Hashable]) -> list[list[Piece]]:
    groups: defaultdict[Hashable, list[Piece]] = defaultdict(list)
    for piece in pieces:
        groups[key(piece)].append(piece)
    return list(groups.values())


def _folders(piece: Piece) -> str:
    """Return the pattern that its path shares with its siblings', such as orders/date=*."""
    return _NAMED_FOLDERS.sub(lambda values: re.sub("=[^/]*", "=*", values[0]), piece.name)


def _odd_folders(pieces: list[Piece]) -> Iterator[Problem]:
    """Yield the folders of one table that name other columns, as day=* does beside date=*."""
    for table in _grouped(pieces, lambda each: _NAMED_FOLDERS.sub("", each.name)):
        first, *others = (siblings[0] for siblings in _grouped(table, _folders))
        for other in others:
            reason = (
                f"the folders {_folders(first)} and {_folders(other)} name different columns, "
                "so readers refuse the table; delete or move those of one kind"
            )
            yield Problem(ProblemKind.SCHEMA, (first.name, other.name), reason)


def _odd_schemas(siblings: list[Piece]) -> Iterator[Problem]:
    """Compare each schema with the commonest one."""
    usual = Counter(each.schema for each in siblings).most_common(1)[0][0]
    example = next(each for each in siblings if each.schema == usual)
    for piece in siblings:
        yield from _schema_problems(piece, example)


def _coverage(table: list[Piece]) -> Iterator[Coverage]:
    if spans := [each.ranks for each in table if each.ranks is not None]:
        ranks = min(each.start for each in spans), max(each.stop for each in spans)
        yield Coverage(_folders(table[0]), len(table), table[0].spec.n, ranks)


def _problems_along_tables(tables: list[list[Piece]]) -> Iterator[Problem]:
    """Compare each slice with the one before it, even if a schedule changed its table there.

    Tables may also stand side by side, as for region=eu and region=us. Then each is followed alone.
    """
    pieces = [piece for table in tables for piece in table]
    have_bounds = all(each.spec.between for each in pieces)
    if have_bounds and not _stand_side_by_side(pieces):
        chains = [pieces]
        folders = []
    else:
        chains = tables
        folders = _grouped(pieces, lambda each: dirname(each.name))
    for chain in chains:
        for earlier, later in _neighbours(chain):
            yield from _row_problems(earlier, later)
    for folder in folders:
        if not have_bounds:
            yield from _other_tables([each for each in folder if each.spec.is_slice])
        elif not _stand_side_by_side(folder):
            for earlier, later in _neighbours(folder):
                if earlier.table != later.table:
                    yield from _row_problems(earlier, later)


def _neighbours(pieces: list[Piece]) -> Iterator[tuple[Piece, Piece]]:
    """Yield each piece after the one that reaches furthest among those that begin before it."""
    have_bounds = all(each.spec.between for each in pieces)

    def span(piece: Piece) -> tuple[float, float]:
        if have_bounds:
            return piece.low, piece.high
        ranks = piece.ascending_ranks or range(0)
        return ranks.start, ranks.stop

    if not have_bounds:
        pieces = [each for each in pieces if each.ranks]
    furthest = None
    for piece in sorted(pieces, key=span):
        if furthest:
            yield furthest, piece
        if not furthest or span(piece)[1] >= span(furthest)[1]:
            furthest = piece


def _stand_side_by_side(pieces: list[Piece]) -> bool:
    """Say whether two tables have the same bounds, or share keys from different folders."""
    for earlier, later in _neighbours(pieces):
        is_same = earlier.between == later.between
        is_apart = later.low < earlier.high and dirname(earlier.name) != dirname(later.name)
        if earlier.table != later.table and (is_same or is_apart):
            return True
    return False


def _other_tables(slices: list[Piece]) -> Iterator[Problem]:
    """Yield the slices that are not of the first one's table, so that no ranks can be compared."""
    for piece in slices[1:]:
        first = slices[0]
        values = zip(_TABLE_FIELDS, first.table, piece.table, strict=True)
        differing = " and ".join(name for name, own, theirs in values if own != theirs)
        if differing:
            reason = f"they are slices of different tables, which differ in {differing}"
            yield Problem(ProblemKind.TABLES, (first.name, piece.name), reason)
