"""Warnings for jobs that are valid, but whose rows are seldom those that their users expect.

A seed keeps its values, so none of these can be put right. Each names its cause and what to write
instead. Those that take a whole file of jobs to see are in `inputs/jobs/seed_warnings.py`.
"""

import logging
import re
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TypeAlias

from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import quoted, shortened
from presorted_worker.spec.expressions.tree import ColumnName, Ids
from presorted_worker.spec.forms.times import follows_calendar
from presorted_worker.spec.hints import per_pair
from presorted_worker.spec.job import Sample, TableSpec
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
    if isinstance(job, TableSpec):
        for column in job.with_columns:
            found = [*_slipping_days(column.form, job.n, timezone), *_ignored_ids(column.form)]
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
