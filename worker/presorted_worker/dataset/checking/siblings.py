"""The seams among sibling folders called NAME=VALUE, which readers take for one table."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from posixpath import dirname

from presorted_worker.dataset.checking.seams import (
    TABLE_FIELDS,
    Kind,
    Piece,
    Problem,
    row_problems,
    schema_problems,
)

_VALUES = re.compile(r"(?:(?:^|/)[^/=]+=[^/]*)+$")  # These end a path, as in year=2026/month=01.


@dataclass(frozen=True)
class Coverage:
    """How much of one table some siblings hold, from their first rank to their last."""

    folders: str
    datasets: int
    table_n: int
    ranks: tuple[int, int]


def compare_siblings(pieces: Iterable[Piece]) -> tuple[list[Coverage], list[Problem]]:
    """Return what the siblings among these datasets cover, and what is wrong."""
    covered = list[Coverage]()
    named = [each for each in pieces if _VALUES.search(each.name)]
    problems = list(_odd_folders(named))
    for siblings in _grouped(named, _folders):
        problems += _odd_schemas(siblings)
        tables = _grouped(siblings, lambda each: each.table)
        tables = [table for table in tables if any(each.spec.is_slice for each in table)]
        for table in tables:
            covered += _coverage(table)
        problems += _problems_of_rows(tables)
    return covered, problems


def _grouped(pieces: Iterable[Piece], key: Callable[[Piece], Hashable]) -> list[list[Piece]]:
    groups = defaultdict[Hashable, list[Piece]](list)
    for piece in pieces:
        groups[key(piece)].append(piece)
    return list(groups.values())


def _folders(piece: Piece) -> str:
    """Return the pattern that its path shares with its siblings', such as orders/date=*."""
    return _VALUES.sub(lambda values: re.sub("=[^/]*", "=*", values[0]), piece.name)


def _odd_folders(pieces: list[Piece]) -> Iterator[Problem]:
    """Yield the folders of one table that name other columns, as day=* does beside date=*."""
    for table in _grouped(pieces, lambda each: _VALUES.sub("", each.name)):
        first, *others = (siblings[0] for siblings in _grouped(table, _folders))
        for other in others:
            reason = (
                f"the folders {_folders(first)} and {_folders(other)} name different columns, "
                "so readers refuse the table; delete or move those of one kind"
            )
            yield Problem(Kind.SCHEMA, (first.name, other.name), reason)


def _odd_schemas(siblings: list[Piece]) -> Iterator[Problem]:
    """Compare each schema with the commonest one."""
    usual = Counter(each.schema for each in siblings).most_common(1)[0][0]
    example = next(each for each in siblings if each.schema == usual)
    for piece in siblings:
        yield from schema_problems(piece, example)


def _coverage(table: list[Piece]) -> Iterator[Coverage]:
    if spans := [each.ranks for each in table if each.ranks is not None]:
        ranks = min(each.start for each in spans), max(each.stop for each in spans)
        yield Coverage(_folders(table[0]), len(table), table[0].spec.n, ranks)


def _problems_of_rows(tables: list[list[Piece]]) -> Iterator[Problem]:
    """Compare each slice with the one before it, even if a schedule changed its table there.

    Tables may also stand side by side, as for region=eu and region=us. Then each is followed alone.
    """
    pieces = [piece for table in tables for piece in table]
    have_bounds = all(each.spec.between for each in pieces)
    if have_bounds and not _stand_side_by_side(pieces):
        chains, folders = [pieces], []
    else:
        chains, folders = tables, _grouped(pieces, lambda each: dirname(each.name))
    for chain in chains:
        for earlier, later in _neighbours(chain):
            yield from row_problems(earlier, later)
    for folder in folders:
        if not have_bounds:
            yield from _other_tables([each for each in folder if each.spec.is_slice])
        elif not _stand_side_by_side(folder):
            for earlier, later in _neighbours(folder):
                if earlier.table != later.table:
                    yield from row_problems(earlier, later)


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
        values = zip(TABLE_FIELDS, first.table, piece.table, strict=True)
        if differing := " and ".join(name for name, own, theirs in values if own != theirs):
            reason = f"they are slices of different tables, which differ in {differing}"
            yield Problem(Kind.TABLES, (first.name, piece.name), reason)
