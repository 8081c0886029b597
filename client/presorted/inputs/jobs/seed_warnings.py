"""Warnings for seeds and shared values in a batch that are valid, but probably not meant."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from presorted.inputs.files.text import shown
from presorted.job_warnings import columns_in, draws_outside_per, outermost_pers
from presorted_worker.spec.columns import Column
from presorted_worker.spec.errors import InputError, plural, quoted, shortened
from presorted_worker.spec.expressions.parsing import parse_column, parse_definition
from presorted_worker.spec.expressions.tree import SEEDED, with_seeds
from presorted_worker.spec.job import Request, Spec
from presorted_worker.spec.node import Node
from presorted_worker.spec.tokens import BrokenDefinition, Definition, Definitions

MAX_WARNINGS = 10  # about single jobs, in one file

_log = logging.getLogger("presorted")


def warn_by_line(path: Path, warnings: Mapping[str, int]) -> None:
    """Give the first few warnings, each of which maps to the first line that it is true of."""
    for warning in sorted(warnings, key=warnings.__getitem__)[:MAX_WARNINGS]:
        _log.warning("%s, line %d: %s", shown(path), warnings[warning], warning)
    if len(warnings) > MAX_WARNINGS:
        _log.warning("%s: there are more warnings than these %d", shown(path), MAX_WARNINGS)


def warn_of_rounded_seeds(path: Path, seeds: list[tuple[int, int]]) -> None:
    """Warn of a long seed that ends in zeros.

    Spreadsheets keep 15 digits and JavaScript about 16, and both pad with zeros.
    """
    for line, seed in seeds:
        if seed > 10**17 and seed % 1000 == 0 and seed % 10**9:
            _log.warning(
                "%s, line %d: the seed %d ends in zeros; was it rounded when the file was saved?",
                shown(path),
                line,
                seed,
            )
            return


def warn_of_shared_draws(path: Path, jobs: list[tuple[int, Request]]) -> None:
    """Warn of jobs with one seed and one n, whose keys come from the same probabilities."""
    lines: dict[tuple[int, int], list[int]] = defaultdict(list)
    for line, request in jobs:
        if request.spec.n and not request.spec.is_slice:
            lines[request.spec.seed, request.spec.n].append(line)
    if alike := [each for each in lines.values() if len(each) > 1]:
        others = sum(map(len, alike)) - 2
        _log.warning(
            "%s, lines %d and %d: these jobs have the same seed and n, so their keys are equal or "
            "rise and fall together%s; for independent data, give each job a seed of its own",
            shown(path),
            *alike[0][:2],
            f", as with {plural(others, 'other job')}" if others else "",
        )


def warn_of_unrelated_slices(path: Path, unseeded: list[tuple[int, Request]]) -> None:
    """Warn of slices that look like parts of one table, but each of which gets its own seed."""
    first_lines: dict[tuple[int, Node], int] = {}
    for line, request in unseeded:
        spec = request.spec
        if not spec.is_slice:
            continue
        first = first_lines.setdefault((spec.n, spec.distribution), line)
        if first != line:
            _log.warning(
                "%s, lines %d and %d: these slices get different seeds, so they are of different "
                "tables; for parts of one table, give each the same seed field",
                shown(path),
                first,
                line,
            )
            return


class _Use(NamedTuple):
    """One `per`, `walk` or `permutation` in a column of a job."""

    line: int
    spec: Spec
    column: str
    seed: int
    has_own_seed: bool  # It was typed or came with a definition, so it is not from the job's.


def _seeded_calls(tree: Node) -> Iterator[Node]:
    """Yield each call that has a seed of its own, but for those that follow from a `per`'s."""
    if tree.name in SEEDED:
        yield tree
    for child in [tree.parameters["id"]] if tree.name == "per" else tree.children:
        yield from _seeded_calls(child)


def unshared_calls(
    specs: Iterable[tuple[int, Spec]], unseeded: Collection[int]
) -> Iterator[tuple[int, str]]:
    """Yield a line and a warning where two jobs spell out one call, but with different seeds.

    Each spec has its line in front, and `unseeded` are the lines for which no user chose a seed.
    """
    first_uses: dict[tuple[object, ...], _Use] = {}
    for line, spec in specs:
        for column in spec.with_columns:
            seeded = _seeded_calls(with_seeds(column.form, spec.seed, column.name))
            for call, drawn in zip(_seeded_calls(column.form), seeded, strict=True):
                given = call.parameters
                use = _Use(line, spec, column.name, drawn.parameters["seed"], "seed" in given)
                attribute = column.name.rpartition("_")[2]  # age and customer_age are one.
                arguments = frozenset(each for each in call.named if each[0] != "seed")
                first = first_uses.setdefault((attribute, call.name, arguments), use)
                if _differ_by_chance(first, use, unseeded):
                    yield line, _unshared(first, use, call)


def _differ_by_chance(first: _Use, second: _Use, unseeded: Collection[int]) -> bool:
    """Say whether two uses have different seeds, with no sign that they are meant to."""
    if first.line == second.line or first.seed == second.seed:
        return False
    if first.has_own_seed and second.has_own_seed:
        return False
    shorter, longer = sorted((first.column, second.column), key=len)
    if not longer.endswith(shorter):
        return False
    if first.line in unseeded or second.line in unseeded:
        return True
    is_replica = replace(second.spec, seed=first.spec.seed) == first.spec
    return not is_replica


def _unshared(first: _Use, second: _Use, call: Node) -> str:
    operand, what = ("id", "an id") if call.name == "per" else ("x", "the same x")
    opening = f"{call.name}({shortened(str(call.parameters[operand]), 40)}, ..."
    return (
        f"column {quoted(second.column)}: {opening}) gives {what} another value here than on "
        f"line {first.line}, since each job seeds its own {call.name}; for them to agree, write it "
        f"once under [define] in a TOML file, or give both one seed, as in {opening}, seed=1)"
    )


def shadowed_definitions(
    spec: Spec, definitions: Definitions, complete: Callable[[Node], Node]
) -> Iterator[str]:
    """Yield a warning where a shared `per` takes a column for the definition of that name.

    That does no harm in its id, or if the column holds just what the definition would give.
    `complete` does for parsed text what `resolving.completed` does.
    """
    names = [spec.column, *(column.name for column in spec.with_columns)]
    places = {each.name: each.place for each in definitions if each.name in names}
    if not places:
        return
    differing = {spec.column}
    for at, column in enumerate(spec.with_columns, 1):
        for node in column.form.walk():
            if node.name != "per":
                continue
            given = node.parameters
            owner = _owners_by_seed(definitions).get(given.get("seed", -1))
            if not owner:
                continue
            used = columns_in(given["expression"]) - columns_in(given["id"])
            for name in sorted(used & differing & places.keys()):
                if places[name] < owner.place:
                    yield (
                        f"the definition {quoted(owner.name)} uses {quoted(name)}, which is here "
                        "the job's column and not the definition of that name, so its per will "
                        "not agree with other tables; rename the column or that definition"
                    )
        if column.name not in places:
            continue
        with suppress(InputError, BrokenDefinition):  # A list, for one, can be no column.
            defined = complete(parse_column(column.name, names[:at], definitions))
            if _holds_just(column, defined):
                continue
        differing.add(column.name)


def _holds_just(column: Column, defined: Node) -> bool:
    """Say whether a column is a definition that gives the same values inside a `per` as outside."""
    held = _unhidden(column.form)
    meant = _unhidden(defined)
    return held == meant and not draws_outside_per(meant)


def _unhidden(tree: Node) -> Node:
    return tree.children[0] if tree.name == "hidden" else tree


@lru_cache(maxsize=1)
def _owners_by_seed(definitions: Definitions) -> dict[int, Definition]:
    """Map the seed of each `per` to the definition in whose own text it stands."""
    owners: dict[int, Definition] = {}
    for at, definition in enumerate(definitions):
        if definition.fault or "per" not in definition.text.lower():
            continue
        with suppress(InputError):  # It may be a list.
            tree = parse_definition(definition.text, definitions[:at])
            for per in outermost_pers(with_seeds(tree, definition.seed or 0, definition.name)):
                owners.setdefault(per.parameters["seed"], definition)
    return owners
