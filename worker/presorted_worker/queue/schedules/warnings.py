"""The warnings about what would make a schedule's table other than its user expects."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice, pairwise

from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.schedules.seams import (
    OUTSIDE,
    own_overlap,
    share_a_folder,
    within_window,
)
from presorted_worker.spec.columns import Column
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expressions.tree import ColumnName
from presorted_worker.spec.job import Spec, column_differences
from presorted_worker.spec.rates import stated_window
from presorted_worker.spec.slices import row_counter, stored_bounds
from presorted_worker.spec.times import DAY, FOLDER_KEYS, KNOWN, SECOND, format_seconds

_RUNS_COMPARED = 400  # by their outputs
_DAY_SECONDS = DAY // SECOND
_IN_BRACES = re.compile(rf"\{{(?:{KNOWN.pattern})\}}")
_USE_SLICES = 'give the key the whole table\'s window, and add --between "{date-1}" "{date}"'


def _next_outputs(schedule: Schedule, now: float) -> Iterator[tuple[float, str]]:
    for fire in islice(schedule.times.fires(now), _RUNS_COMPARED):
        yield fire, schedule.output(fire)


def _offset(schedule: Schedule, time: float) -> timedelta:
    return datetime.fromtimestamp(time, schedule.times.zone).utcoffset() or timedelta()


def require_distinct_outputs(schedule: Schedule, now: float) -> None:
    """Refuse a schedule that gives two of its next runs one name, unless they overwrite."""
    if schedule.overwrite:
        return
    first: dict[str, float] = {}
    for fire, out in _next_outputs(schedule, now):
        other = first.setdefault(out, fire)
        if other == fire:
            continue
        shared = f"out {quoted(schedule.out)} gives two runs one name"
        for moved in (other, fire):
            if _offset(schedule, moved - 1) < _offset(schedule, moved):
                local = datetime.fromtimestamp(moved, schedule.times.zone)
                raise InputError(
                    f"{shared}, {quoted(out)}: the clocks of {schedule.timezone} skip a fire time, "
                    f"so its run moves to {local:%H:%M on %Y-%m-%d}; choose another time of day"
                )
        finer = "{time} or {utc}" if "{date" in schedule.out else "{date}, {time} or {utc}"
        raise InputError(f"{shared}; add {finer} to it, or give --overwrite")


def schedule_warnings(schedule: Schedule, now: float) -> Iterator[str]:
    """Yield a warning for each thing that a schedule does and that is seldom meant."""
    if schedule.zone_warning:
        yield schedule.zone_warning
    with suppress(InputError):  # A stored schedule may have no valid next run.
        spec = schedule.run(schedule.times.next_after(now)).request.spec
        if schedule.spec.distribution.placeholders:
            yield from _restarts(spec)
        elif schedule.is_sliced:
            yield from _outside_window(spec)
    if own_overlap(schedule):
        yield (
            "each run holds some of the next one's rows, which `health` will report; "
            f"if that is meant, `presorted schedule dismiss {schedule.name}` accepts it for good"
        )
    yield from _unfilled_braces(schedule.spec)
    yield from _folder_columns(schedule, now)


def _outside_window(run: Spec) -> Iterator[str]:
    window = stated_window(run.distribution)
    low, high = stored_bounds(run.between or (None, None))
    if window and (high <= window[0] or low >= window[1]):
        key = run.distribution.brief()
        yield f"the next run will fail, since it lies outside the key's window, {key}"


def _restarts(run: Spec) -> Iterator[str]:
    """Yield what a moving window begins anew in each run, where one table would carry it on."""
    for column in run.with_columns:
        if row_counter(column.form):
            yield (
                f"the column {quoted(column.name)} starts anew in each run, so its values repeat; "
                f"to carry it on, {_USE_SLICES}"
            )
            break
    weekly = [node for node in run.distribution.distributions() if "weekly" in node.parameters]
    windows = filter(None, map(stated_window, weekly))
    if any(end - start < 6 * DAY for start, end in windows):
        yield (
            "a run's count of rows does not follow weekly=, so no day is quieter than another; "
            f"for that, {_USE_SLICES}"
        )


def _literal_texts(column: Column) -> Iterator[str]:
    """Yield each text among a column's arguments in which braces mean nothing."""
    for node in column.form.walk():
        if node.placeholders or node.has_fields:
            continue
        for _, argument in node.named:
            values = argument if isinstance(argument, tuple) else (argument,)
            yield from (each for each in values if isinstance(each, str))


def _unfilled_braces(spec: Spec) -> Iterator[str]:
    for column in spec.with_columns:
        for text in _literal_texts(column):
            if match := _IN_BRACES.search(text):
                yield (
                    f"the column {quoted(column.name)} will hold {match[0]} as it stands, since "
                    "only bounds are filled in; to write a row's date, use "
                    f'format("{{:%Y-%m-%d}}", {ColumnName.of(spec.column)})'
                )
                break


def _folder_columns(schedule: Schedule, now: float) -> Iterator[str]:
    """Yield the trouble with the folders called NAME=VALUE, which readers take for columns."""
    columns = {name.casefold() for name in _schema(schedule.spec)}
    for folder in schedule.out.split("/"):
        name, is_column, value = folder.partition("=")
        if is_column and name.casefold() in columns:
            yield (
                f"readers take the folder {quoted(folder)} for a column, in place of the "
                f"dataset's own {quoted(name)}; rename one of them"
            )
        is_number = re.fullmatch(r"\{(previous\.)?(hour|time)\}", value)
        if is_number and (repeated := _in_repeated_hour(schedule, now)):
            yield (
                f"when the clocks go back on {repeated:%Y-%m-%d}, a folder {quoted(folder)} will "
                f"end in b, and readers will no longer take {quoted(name)} for a number; "
                f"write utc={{{is_number[1] or ''}utc}} in its place, or give --timezone UTC"
            )


def _in_repeated_hour(schedule: Schedule, now: float) -> datetime | None:
    """Return a fire time of the coming year that lies in the second pass through an hour."""
    for start, end in pairwise(range(int(now), int(now) + 400 * _DAY_SECONDS, _DAY_SECONDS)):
        if _offset(schedule, start) > _offset(schedule, end):
            for fire in schedule.times.between(start, end + _DAY_SECONDS):
                if (local := datetime.fromtimestamp(fire, schedule.times.zone)).fold:
                    return local
    return None


def shared_output_warnings(
    schedule: Schedule, others: Sequence[Schedule], now: float
) -> Iterator[str]:
    """Yield a warning if another schedule will write a dataset of the same name."""
    alike = [each for each in others if each.template.segments == schedule.template.segments]
    if not alike:
        return
    names = {out for _, out in _next_outputs(schedule, now)}
    for other in alike:
        shared = next((out for _, out in _next_outputs(other, now) if out in names), None)
        if shared:
            outcome = "replace" if schedule.overwrite or other.overwrite else "fail on"
            yield (
                f"the schedule {other.name} also writes {quoted(shared)}, so one will {outcome} "
                "the other's runs; add {name} to out"
            )
            return


def _schema(spec: Spec) -> dict[str, object]:
    """Return the type of each column that a reader sees."""
    types = {each.name: spec.terms[each.name].type for each in spec.written_columns}
    columns = {name: (str(type), type.nullable) for name, type in types.items()}
    folders = {FOLDER_KEYS[spec.partition_by]: "folder"} if spec.partition_by else {}
    return {spec.column: spec.distribution.type, **columns, **folders}


def _table(schedule: Schedule) -> tuple[object, ...]:
    """Return what two schedules must share for their runs to be slices of one table."""
    spec = schedule.spec
    return schedule.is_sliced, spec.n, spec.distribution, spec.method, spec.seed, spec.order


def _moves_within_a_folder(old: Schedule, new: Schedule) -> bool:
    """Say whether runs of both names would lie in one table, which would then hold rows twice."""
    is_same_folder = old.template.folder == new.template.folder != ""
    return old.out != new.out and (is_same_folder or share_a_folder(old, new))


def _rebuild(new: Schedule, runs: tuple[float, float], option: str = "") -> tuple[str | None, bool]:
    """Return the command for the runs that can be built, if any can, and whether all can."""
    wanted = runs[0], max(runs[0], new.times.last_before(runs[1]))
    inside = within_window(new, *wanted)
    if inside is None:
        return None, False
    start = format_seconds(inside[0])
    end = format_seconds(new.times.next_after(inside[1]))
    command = f"`presorted schedule run {new.name} --from {start} --to {end}{option}`"
    return command, inside == wanted


def move_warnings(old: Schedule, new: Schedule, runs: tuple[float, float]) -> Iterator[str]:
    """Yield what becomes of the earlier runs if `out` has changed. `runs` spans them."""
    if old.out == new.out:
        return
    fate = "until you delete them"
    if new.keep and old.template.is_dated:
        fate = f"until --keep removes them, each once it is not among the latest {new.keep:,} runs"
    note = f"the earlier runs stay at {quoted(old.out)} {fate}"
    when = "as well"
    if _moves_within_a_folder(old, new):
        note = (
            f"delete the earlier runs at {quoted(old.out)} before the next one, since readers "
            "would take old and new names in one folder for one table"
        )
        when = "once they are deleted"
    command, is_whole = _rebuild(new, runs)
    # The names of an undated `out` come round, so a backfill may not take them all.
    if command and new.template.is_dated:
        which = "them" if is_whole else "those in the key's window"
        note += f"; {command} builds {which} at {quoted(new.out)} {when}"
    yield note


def change_warnings(old: Schedule, new: Schedule, runs: tuple[float, float]) -> Iterator[str]:
    """Yield what readers will meet in a table that has runs of both. `runs` spans the old ones."""
    if _moves_within_a_folder(old, new):
        return  # The earlier runs are to be deleted.
    before, after = _schema(old.spec), _schema(new.spec)
    if old.spec.partition_by != new.spec.partition_by:
        effect = (
            "the folders within a run have changed with --partition-by. Over old and new runs a "
            "reader fails, or silently leaves out those that its pattern of paths does not fit"
        )
    elif list(before.items()) != list(after.items()):
        changes = [f"{quoted(name)} is new" for name in after if name not in before]
        changes += [f"{quoted(name)} is gone" for name in before if name not in after]
        changes += [
            f"{quoted(name)} has another type"
            for name in after
            if before.get(name, after[name]) != after[name]
        ]
        effect = (
            f"the columns have changed ({', '.join(changes) or 'their order'}). Over old and new "
            "runs Polars refuses the table, and DuckDB and PyArrow go by the first run's columns"
        )
    elif old.spec.naive_times != new.spec.naive_times:
        effect = (
            "the type of the timestamps has changed with --naive-times. Over old and new runs, "
            "readers silently go by the first run's"
        )
    elif old.spec.with_columns != new.spec.with_columns:
        changed = column_differences(new.spec.with_columns, old.spec.with_columns)
        effect = f"earlier runs keep their values, and only new ones have {changed}"
    elif new.is_sliced and _table(old) != _table(new):
        effect = "earlier runs are no slices of this table, so ids may repeat or jump after them"
    else:
        return
    if new.overwrite and new.template.cycle == 0:
        return  # The next run replaces the only one that there is.
    command, is_whole = _rebuild(new, runs, " --overwrite")
    if is_whole:
        yield f"{effect}; {command} rebuilds the earlier runs"
    elif command:
        yield f"{effect}; delete {OUTSIDE}, and {command} rebuilds the others"
    else:
        yield f"{effect}; they lie outside the key's window and cannot be rebuilt, so delete them"
