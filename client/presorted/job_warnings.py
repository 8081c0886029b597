"""Warnings for jobs that are valid, but whose rows are seldom those that their users expect.

A seed keeps its values, so none of these can be put right. Each names its cause and what to write
instead. Those that take a whole file of jobs to see are in `inputs/jobs/seed_warnings.py`.
"""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import TypeAlias

from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import quoted, shortened
from presorted_worker.spec.expressions.tree import SEEDED, ColumnName, Constant, Ids, with_seeds
from presorted_worker.spec.forms.times import follows_calendar
from presorted_worker.spec.hints import per_pair
from presorted_worker.spec.job import Sample, Spec, TableSpec
from presorted_worker.spec.node import Node
from presorted_worker.spec.rates import stated_window
from presorted_worker.spec.times import (
    DAY,
    SECOND,
    from_microseconds,
    parse_duration,
    parse_instant,
    utc_offsets,
)

Warn: TypeAlias = Callable[[str], None]

_YEAR = 366 * DAY
_SEARCHED = 20 * _YEAR  # A zone's rules are asked day by day, and a window may span millennia.
_CALENDAR_STEP_FOR = {"1d": "day", "7d": "week"}
_MONTHLY_STEPS = ("month", "quarter", "year")
_MOST_AHEAD = 14 * 3600 * SECOND  # No zone is further ahead of UTC.
_DATE_FUNCTIONS = ("year", "month", "day", "weekday", "dayofyear", "date_trunc")
# Not .parquet, which is what Spark and others call such a folder.
_OTHER_FORMAT = re.compile(
    r"\.(csv|tsv|txt|jsonl?|ndjson|xlsx?|npy|arrow|feather|orc|avro|db|sqlite|duckdb)"
    r"(\.(gz|zst|bz2|xz|zip))?(?=/*\Z)",
    re.IGNORECASE,
)


def log_warning(message: str) -> None:
    logging.getLogger("presorted").warning("%s", message)


def job_warnings(job: Sample, out: str = "", timezone: str = "UTC") -> Iterator[str]:
    """Yield each warning for a job. `timezone` is that of its schedule, if it has one."""
    yield from _slipping_days(job.distribution, job.n, timezone)
    yield from _left_in_utc(job.distribution, timezone)
    yield from _month_ends(job.distribution)
    if isinstance(job, TableSpec):
        yield from _day_before(job)
        yield from _not_local(job, timezone)
        yield from _twins(job)
        names = {job.column, *(column.name for column in job.with_columns)}
        for column in job.with_columns:
            found = [
                *_slipping_days(column.form, job.n, timezone),
                *_left_in_utc(column.form, timezone),
                *_month_ends(column.form),
                *_ignored_ids(column.form),
                *_quoted_names(column.form, names),
                *_odd_bounds(column.form),
                *_inexact_money(job, column.name),
            ]
            for warning in dict.fromkeys(found):
                yield f"column {quoted(column.name)}: {warning}"
    if ending := _OTHER_FORMAT.search(out):
        yield (
            f"out ends in {ending[0]}, but will be a folder of Parquet files; leave that ending "
            "off, or for one CSV file, write `presorted sample ... --format csv > FILE`"
        )


def outermost_pers(tree: Node) -> Iterator[Node]:
    """Yield each `per` that lies in no other's expression. One may lie in another's id."""
    if tree.name == "per":
        yield tree
        yield from outermost_pers(tree.parameters["id"])
    else:
        for child in tree.children:
            yield from outermost_pers(child)


def draws_outside_per(tree: Node) -> bool:
    """Say whether it draws anything that no `per` within it fixes."""
    if isinstance(tree, Distribution) or tree.name in ("nullable", "walk"):
        return True
    if tree.name == "per":
        return draws_outside_per(tree.parameters["id"])
    return any(map(draws_outside_per, tree.children))


def columns_in(tree: Node) -> set[str]:
    return {node.column for node in tree.walk() if isinstance(node, ColumnName)}


def _listed(id: Node) -> str:
    """Return an id, or several, as they would stand in a longer list."""
    ids = id.children if isinstance(id, Ids) else (id,)
    return shortened(", ".join(map(str, ids)), 40)


def _ignored_ids(tree: Node) -> Iterator[str]:
    """Yield a warning for each `per` all of whose draws are those of inner ones, by other ids."""
    for outer in (node for node in tree.walk() if node.name == "per"):
        outer_id = outer.parameters["id"]
        inside = outer.parameters["expression"]
        inner_ids = [inner.parameters["id"] for inner in outermost_pers(inside)]
        if draws_outside_per(inside):
            continue
        first = shortened(str(outer_id), 40)
        if not inner_ids:
            if any(node.name == "permutation" for node in inside.walk()):
                yield f"per({first}, ...) is ignored, since a permutation is the same for every id"
            continue
        if any(columns_in(outer_id) & columns_in(each) for each in inner_ids):
            continue
        second = shortened(str(inner_ids[0]), 40)
        yield (
            f"per({first}, ...) is ignored, since the per inside it draws by {second} alone; "
            + per_pair(_listed(outer_id), _listed(inner_ids[0]))
        )


def _quoted_names(tree: Node, names: set[str]) -> Iterator[str]:
    """Yield a warning for each column's name in quotes where only a column makes sense."""
    for node in tree.walk():
        if node.name not in ("per", "previous"):
            continue
        first = node.children[0]
        for each in first.children if isinstance(first, Ids) else [first]:
            if isinstance(each, Constant) and each.value in names:
                yield f"{each} in {node.name} is text, and not the column; leave the quotes out"


def _odd_bounds(tree: Node) -> Iterator[str]:
    """Yield a warning for each pair of bounds that gives every row one value."""
    for node in tree.walk():
        if node.name not in ("clip", "reflect"):
            continue
        bounds = [each.value for each in node.children[1:] if isinstance(each, Constant)]
        numbers = [each for each in bounds if isinstance(each, int | float | Decimal)]
        if node.name == "reflect" and None in bounds:
            yield "reflect with a null bound is null; for a low bound, write low + abs(x - low)"
        elif len(numbers) == 2 and numbers[0] > numbers[1]:
            yield f"{node.name} has its low bound above its high one, so every row is {numbers[1]}"


def _twins(table: TableSpec) -> Iterator[str]:
    """Yield a warning for columns that are equal in every row, since they share their seeds."""
    by_form = defaultdict(list)
    for column in table.with_columns:
        form = column.form
        is_seeded = any(node.name in SEEDED for node in form.walk())
        if is_seeded and with_seeds(form, 0, "") == form and not _draws_for_each_row(form):
            by_form[form].append(quoted(column.name))
    for first, second, *_ in (names for names in by_form.values() if len(names) > 1):
        yield (
            f"the columns {first} and {second} are equal in every row, since a per or a walk with "
            "one seed, as under [define], is the same at each use; write it out in each column"
        )


def _draws_for_each_row(tree: Node) -> bool:
    if isinstance(tree, Distribution) or tree.name == "nullable":
        return True
    inputs = [tree.parameters["id"]] if tree.name == "per" else tree.children
    return any(map(_draws_for_each_row, inputs))


def _inexact_money(table: TableSpec, name: str) -> Iterator[str]:
    """Yield a warning where a choice among constants turns a column of decimals into floats."""
    if table.terms[name].type.kind != "float":
        return
    for step in table.terms[name].walk():
        if step.kernel != "float_arithmetic" or step.value not in ("+", "-", "*"):
            continue
        given = [each.operands[0] if each.kernel == "convert" else each for each in step.operands]
        if all(each.type.kind != "decimal" for each in given):
            continue
        for operand in given:
            term = (
                table.terms.get(operand.value, operand) if operand.kernel == "column" else operand
            )
            if term.type.kind == "float" and _picks_constants(term.source):
                yield f'{operand} is a float, so the result is too; cast it to a "decimal(P, S)"'


def _picks_constants(node: object) -> bool:
    if not isinstance(node, Node):
        return False
    if node.name == "hidden":
        return _picks_constants(node.children[0])
    branches = node.children[1:]
    return node.name in ("when", "case") and all(isinstance(each, Constant) for each in branches)


def _month_ends(tree: Node) -> Iterator[str]:
    """Yield a warning for each grid of months that seems to start on the 1st of another zone."""
    for node in tree.distributions():
        given = node.parameters
        if given.get("step") not in _MONTHLY_STEPS or "timezone" in given or node.placeholders:
            continue
        instant = parse_instant(given["start"], "start")
        start = from_microseconds(instant)
        if 1 < start.day < 31 and from_microseconds(instant + _MOST_AHEAD).day == 1:
            yield (
                f'step="{given["step"]}" counts from day {start.day} of a month in UTC, as an '
                "offset names no zone; for the 1st of local months, give timezone= in its place"
            )


def _goes_by_utc(node: Node) -> bool:
    """Say whether it takes a date from a time, and is given no zone."""
    if "timezone" in node.parameters:
        return False
    if node.name == "format":
        return ":%" in node.parameters["template"]
    return node.name in _DATE_FUNCTIONS


def _day_before(table: TableSpec) -> Iterator[str]:
    """Yield a warning if the key's local dates are read in UTC, where they are the day before."""
    key = table.distribution
    zone = key.parameters.get("timezone")
    if not zone or not follows_calendar(key.parameters) or key.placeholders:
        return
    start = parse_instant(key.parameters["start"], "start")
    _, (offset, *_) = utc_offsets(zone, start, start + 1)
    if start // DAY >= (start + offset) // DAY:
        return
    cause = f"the key's times fall on the day before in UTC, since {zone} is ahead of it"
    if isinstance(table, Spec) and table.partition_by in ("day", "month", "year"):
        yield f"{cause}, and partitions go by UTC; leave timezone out for folders of its dates"
    for column in table.with_columns:
        nodes = (node for node in column.form.walk() if table.column in columns_in(node))
        if name := next((node.name for node in nodes if _goes_by_utc(node)), None):
            yield f'column {quoted(column.name)}: {cause}; give {name} timezone="{zone}"'


def _zones_of_times(table: TableSpec) -> Iterator[str]:
    """Yield each zone that places the times of a column of timestamps, hidden or not."""
    columns = (c for c in table.with_columns if table.terms[c.name].type.name == "timestamp")
    for form in (table.distribution, *(column.form for column in columns)):
        for node in form.walk():
            if isinstance(node, Distribution):
                yield node.typed_zone or "UTC"
            elif node.name == "date_trunc":
                yield node.parameters.get("timezone", "UTC")


def _is_like_utc(zone: str) -> bool:
    """Say whether a zone's clocks show UTC for the coming year, as those of Etc/UTC do."""
    now = int(time.time()) * SECOND
    return zone == "UTC" or not any(utc_offsets(zone, now, now + _YEAR)[1])


def _left_in_utc(tree: Node, schedule_zone: str) -> Iterator[str]:
    """Yield a warning for each fixed form whose calendar or cycle ignores its schedule's zone."""
    for node in tree.distributions():
        given = node.parameters
        local = [f"{cycle}=" for cycle in ("daily", "weekly") if cycle in given]
        if follows_calendar(given):
            local.append(f'step="{given["step"]}"')
        if local and not (node.typed_zone or node.placeholders or _is_like_utc(schedule_zone)):
            yield (
                f"{node.name} takes {' and '.join(local)} in UTC, since a schedule's zone does not "
                f'reach a form with fixed times; give it timezone="{schedule_zone}", or "UTC"'
            )


def _not_local(table: TableSpec, schedule_zone: str) -> Iterator[str]:
    """Yield a warning if times with no zone would be taken for those of a zone that is named."""
    if not table.naive_times:
        return
    cause = "timestamps are written with no zone, as the clock in UTC shows them"
    for zone in dict.fromkeys(_zones_of_times(table)):
        if not _is_like_utc(zone):
            yield (
                f"{cause}, and not as that of {zone} does; "
                "leave timezone= out, and the times that you type are those that are written"
            )
            break
    if not _is_like_utc(schedule_zone):
        yield (
            f"{cause}, while the schedule's dates are those of {schedule_zone}; "
            "for a run's day to begin at 00:00 in its rows, give --timezone UTC"
        )


def _slipping_days(tree: Node, n: int, schedule_zone: str) -> Iterator[str]:
    """Yield a warning for each grid of whole days that crosses a change of its zone's clocks."""
    for node in tree.distributions():
        step = node.parameters.get("step")
        zone = node.typed_zone or (schedule_zone if node.placeholders else "UTC")
        if not isinstance(step, str) or zone == "UTC" or follows_calendar(node.parameters):
            continue
        if parse_duration(step, "step") % DAY:
            continue
        change = _first_clock_change(zone, *_grid_ends(node, n))
        if change is None:
            continue
        advice = 'write timezone="UTC", in which every day has 24 hours'
        if step in _CALENDAR_STEP_FOR:
            advice = f'write step="{_CALENDAR_STEP_FOR[step]}"'
        elif "end" in node.parameters:
            advice = f'leave out step, and add a column cast(TIME, "date", timezone="{zone}")'
        yield (
            f'step="{step}" counts days of 24 hours, but the clocks of {zone} change, first in '
            f"{from_microseconds(change):%B %Y}, so local times shift and dates can repeat or "
            f"slip; for calendar dates, {advice}"
        )


def _grid_ends(form: Distribution, n: int) -> tuple[int, int]:
    """Return the least and the greatest time on a form's grid.

    A schedule moves its grid through the year, so the coming year stands for that.
    """
    given = form.parameters
    step = parse_duration(given["step"], "step")
    steps = max(n - 1, 0) // given.get("each", 1)
    if form.placeholders:
        today = int(time.time()) * SECOND // DAY * DAY
        return today, today + (_YEAR if steps or "end" in given else 0)
    start = parse_instant(given["start"], "start")
    if window := stated_window(form):
        steps = (window[1] - 1 - start) // step
    last = start + max(-_SEARCHED, min(steps * step, _SEARCHED))
    return min(start, last), max(start, last)


@lru_cache(maxsize=64)
def _first_clock_change(zone: str, start: int, last: int) -> int | None:
    starts, _ = utc_offsets(zone, start, last + 1)
    return starts[1] if len(starts) > 1 else None
