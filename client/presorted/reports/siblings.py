"""Readers take sibling folders called NAME=VALUE for one table. This module compares them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from posixpath import dirname

from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.distributions.slice_ranks import slice_ranks
from presorted_worker.spec.errors import quoted
from presorted_worker.spec.job import Sample, Spec
from presorted_worker.spec.slices import describe_bounds, stored_bounds
from presorted_worker.spec.units import plural

_VALUES = re.compile(r"(?:(?:^|/)[^/=]+=[^/]*)+$")  # These end a path, as in year=2026/month=01.
_NAMED = 3  # A message names so many columns.

Named = tuple[str, Spec]
Schema = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Problem:
    kind: str  # "schema", "gap", "overlap" or "tables"
    datasets: tuple[str, str]
    reason: str


@dataclass(frozen=True)
class Coverage:
    """This says how much of one table some siblings hold, from their first rank to their last."""

    folders: str
    datasets: int
    table_n: int
    ranks: tuple[int, int]


def _schema(spec: Spec) -> Schema:
    return tuple((f.name, f"{f.type}{', nullable' * f.nullable}") for f in Rows(spec).schema)


def _schema_differences(odd: Schema, usual: Schema) -> str:
    own, theirs = dict(odd), dict(usual)
    found = [
        f"{quoted(name)} is {own.get(name, 'absent')} in the first, and "
        f"{theirs.get(name, 'absent')} in the second"
        for name in own | theirs
        if own.get(name) != theirs.get(name)
    ]
    if len(found) > _NAMED:
        found[_NAMED:] = [f"and {len(found) - _NAMED:,} more"]
    return "; ".join(found) or "their columns are in different orders"


def _schema_problems(siblings: list[Named]) -> Iterator[Problem]:
    """Compare each schema with the commonest one."""
    schemas = {name: _schema(spec) for name, spec in siblings}
    usual = Counter(schemas.values()).most_common(1)[0][0]
    example = next(name for name, schema in schemas.items() if schema == usual)
    for name, schema in schemas.items():
        if schema != usual:
            reason = f"their schemas differ: {_schema_differences(schema, usual)}"
            yield Problem("schema", (name, example), reason)


def _sliced_tables(siblings: list[Named]) -> list[list[Named]]:
    """Group the siblings by their table's keys, and keep the groups that have a slice."""
    tables: dict[Sample, list[Named]] = defaultdict(list)
    for name, spec in siblings:
        keys = Sample(
            n=spec.n,
            distribution=spec.distribution,
            method=spec.method,
            seed=spec.seed,
            order=spec.order,
            stream=spec.stream,
        )
        tables[keys].append((name, spec))
    return [each for each in tables.values() if any(spec.is_slice for _, spec in each)]


def _placed(table: list[Named]) -> list[tuple[int, int, str]]:
    spans = ((slice_ranks(spec), name) for name, spec in table)
    return sorted((ranks.start, ranks.stop, name) for ranks, name in spans)


def _rank_problems(table: list[Named]) -> Iterator[Problem]:
    """Find the rows of a table that no slice holds, between two slices, and those that two hold."""
    (_, reached, before), *others = _placed(table)
    for start, stop, name in others:
        if start > reached:
            reason = f"a gap of {plural(start - reached, 'row')}, ranks {reached}:{start}"
            yield Problem("gap", (before, name), reason)
        elif (end := min(stop, reached)) > start:
            reason = f"an overlap of {plural(end - start, 'row')}, ranks {start}:{end}"
            yield Problem("overlap", (before, name), reason)
        if stop >= reached:
            reached, before = stop, name


def _problems_across(tables: list[list[Named]]) -> Iterator[Problem]:
    """Compare slices of different tables, as a schedule leaves when its seed or its n is changed.

    Their bounds are compared all the same. Ranks of different tables cannot be compared at all.
    """
    slices = [
        (number, name, spec)
        for number, table in enumerate(tables)
        for name, spec in table
        if spec.is_slice
    ]
    if all(spec.between for _, _, spec in slices):
        yield from _key_problems(slices)
        return
    first_in: dict[str, tuple[int, str, Spec]] = {}
    for number, name, spec in slices:
        table, other, first = first_in.setdefault(dirname(name), (number, name, spec))
        if table != number:
            keys = ("n", "distribution", "method", "seed", "order")
            differing = " and ".join(k for k in keys if getattr(spec, k) != getattr(first, k))
            reason = f"they are slices of different tables, which differ in {differing}"
            yield Problem("tables", (other, name), reason)


def _key_problems(slices: list[tuple[int, str, Spec]]) -> Iterator[Problem]:
    spans = sorted(
        (stored_bounds(spec.between), name, number, spec.between)
        for number, name, spec in slices
        if spec.between
    )
    for earlier, ((low, end), name, number, given) in pairwise(spans):
        (start, high), before, table, before_given = earlier
        if table == number:
            continue
        if high < low:
            reason = f"a gap in the keys {describe_bounds((before_given[1], given[0]))}"
            yield Problem("gap", (before, name), reason)
        # Equal bounds are taken to be meant, as for region=eu and region=us.
        elif (
            low < min(high, end)
            and (start, high) != (low, end)
            and dirname(before) == dirname(name)
        ):
            shared = given[0], (given if end < high else before_given)[1]
            reason = f"an overlap in the keys {describe_bounds(shared)}"
            yield Problem("overlap", (before, name), reason)


def compare_siblings(specs: Mapping[str, Spec]) -> tuple[list[Coverage], list[Problem]]:
    """Return what the siblings cover, and what is wrong. `specs` go by the datasets' paths."""
    groups: dict[str, list[Named]] = defaultdict(list)
    for name, spec in specs.items():
        if values := _VALUES.search(name):
            groups[name[: values.start()] + re.sub("=[^/]*", "=*", values[0])].append((name, spec))
    covered, problems = list[Coverage](), list[Problem]()
    for folders, siblings in groups.items():
        problems += _schema_problems(siblings)
        tables = _sliced_tables(siblings)
        for table in tables:
            starts, stops, _ = zip(*_placed(table), strict=True)
            covered.append(Coverage(folders, len(table), table[0][1].n, (starts[0], max(stops))))
            problems += _rank_problems(table)
        problems += _problems_across(tables)
    return covered, problems
