"""The status of each schedule, at a cost that does not grow with its jobs."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from presorted_worker.queue.job_status import WorkerStatus, why_waiting
from presorted_worker.queue.large_specs import ReadShared, columns_digest, in_full
from presorted_worker.queue.schedules import holes, seams
from presorted_worker.queue.schedules.schedule import MAX_RUNS, Schedule, whole_schedule
from presorted_worker.queue.states import State
from presorted_worker.queue.store import Store
from presorted_worker.queue.store.seams import BadSeams
from presorted_worker.spec.errors import InputError, plural
from presorted_worker.spec.job import JOB_OPTIONS
from presorted_worker.spec.slices import Between
from presorted_worker.spec.times import format_seconds
from presorted_worker.spec.tokens import brief_repr

GRACE_SECONDS = 30  # for a live worker to fire a schedule that is due
IDLE_SECONDS = 60  # without progress, after which a run that outlasts its period has stalled


@dataclass(frozen=True, kw_only=True)
class ScheduleStatus:
    """How a schedule stands at one moment. Times are ISO 8601 text, in UTC.

    The fields from `cron` to `overwrite` are the arguments with which `Client.add_schedule` adds
    it again. They are None if its record is unreadable.

    Attributes:
        name: What it is called.
        cron: When it fires.
        timezone: The zone of `cron`.
        n: How many rows each run builds, or the table of which it is a slice. For a moving
            window it may be a rate, such as "1000/day".
        distribution: Their law, as text.
        seed: The seed from which each run's own follows.
        out: The template for each run's name.
        keep: How many runs' datasets it keeps, or None for all.
        method: The algorithm that draws the rows.
        order: "ascending" or "descending".
        column: The key's name.
        with_columns: The text of each other column, by name.
        naive_times: Whether timestamps are written with no zone.
        rows_per_file: The most rows in a file.
        rows_per_group: The most rows in a row group.
        compact: Whether numbers are encoded to take less room.
        compression: The pages' codec.
        partition_by: The period that has a folder of its own in a run, or None.
        between: The bounds of each run's keys, or None.
        ranks: The first rank of each run's rows, and the one after its last; or None.
        overwrite: Whether a run replaces a different dataset.
        paused: Whether it is paused.
        next_run: When it fires next, or None while it is paused.
        overdue: Why it has not fired although that time has passed, or None.
        trouble: Which run has failed or stalled, and why; or None.
        missing: The fire times whose run was skipped, failed or was cancelled, and has not been
            made good. They are in order, and at most the latest 1,000.
        seams: Each place where two of its runs do not join into one table, with the command
            that mends it. They are in order, and at most 100.
        last_run: The fire time of its latest run, or None.
        last_job: The id of that run's job.
        last_result: That job's state.
        last_error: Why that run failed, or None.
        last_success: When a run last ended as done, or None.
        last_skipped: The latest fire time that got no run, pauses aside; or None.
        note: All that deserves attention, in one line; or None.
    """

    name: str
    cron: str | None = None
    timezone: str | None = None
    n: int | str | None = None
    distribution: str | None = None
    seed: int | None = None
    out: str | None = None
    keep: int | None = None
    method: str | None = None
    order: str | None = None
    column: str | None = None
    with_columns: dict[str, str] | None = field(default=None, hash=False)
    naive_times: bool | None = None
    rows_per_file: int | None = None
    rows_per_group: int | None = None
    compact: bool | None = None
    compression: str | None = None
    partition_by: str | None = None
    between: Between | None = None
    ranks: tuple[int, int] | None = None
    overwrite: bool | None = None
    paused: bool = False
    next_run: str | None
    overdue: str | None = None
    trouble: str | None = None
    missing: list[str] = field(default_factory=list, hash=False)
    seams: Sequence[str] = field(default=(), hash=False)  # A pickle of release 1.2 has none.
    last_run: str | None
    last_job: str | None
    last_result: str | None
    last_error: str | None
    last_success: str | None = None
    last_skipped: str | None = None
    note: str | None = None

    __repr__ = brief_repr

    def to_json(self) -> dict[str, Any]:
        """Return the fields as a dict for `json.dumps`, with the seed and any bounds as text.

        It has "naive_times" only where that is true.
        """
        seed = None if self.seed is None else str(self.seed)
        between = self.between and [None if each is None else str(each) for each in self.between]
        fields = asdict(self) | {"seed": seed, "between": between}
        if not self.naive_times:
            del fields["naive_times"]
        return fields


def statuses(
    store: Store, names: Sequence[str] | None = None, *, with_columns: bool = True
) -> list[ScheduleStatus]:
    """Return the status of each of these schedules that exists, or of all.

    The columns of a large spec are fetched only `with_columns`, and are None otherwise.
    """
    now = store.now()
    workers = store.workers.alive()
    oldest = store.schedules.oldest_live_runs(names or store.schedules.names())
    found = store.schedules.read(names)
    listed = [name for name, fields in found.items() if "listed" in fields]
    bad = store.seams.bad(listed, seams.MAX_SEAMS)
    read = store.texts.read
    return [
        _status(name, fields, oldest.get(name), bad.get(name), now, workers, read, with_columns)
        for name, fields in found.items()
    ]


def seam_notes(status: ScheduleStatus, most: int) -> list[str]:
    """Describe up to `most` of its bad seams, and count the others."""
    notes = [f"has a bad seam {each}" for each in status.seams[:most]]
    others = len(status.seams) - len(notes)
    if others:
        count = plural(others, "more bad seam")
        at_least = "at least " if len(status.seams) == seams.MAX_SEAMS else ""
        notes.append(f"has {at_least}{count}, which `presorted schedule list --json` gives")
    return notes


def missing_note(status: ScheduleStatus) -> str | None:
    """Say which runs are missing and what to do, unless the status's trouble names the only one."""
    times = status.missing
    name = status.name
    if not times:
        return None
    if len(times) == 1 and f"failed its run of {times[0]}" in (status.trouble or ""):
        return None
    count = plural(len(times), "run")
    if len(times) == MAX_RUNS:
        count += " or more"
    which = f"of {times[0]}" if len(times) == 1 else f"from {times[0]} to {times[-1]}"
    remedy = f"queue with `presorted schedule run {name} --missing`"
    if "--overwrite" in (status.last_error or ""):
        remedy += ", with --overwrite to replace the other datasets that hold their names"
    return (
        f"is missing {count}, {which}: {remedy}, "
        f"or give up with `presorted schedule dismiss {name}`"
    )


def _arguments(schedule: Schedule) -> dict[str, Any]:
    """Return the arguments from which the schedule can be added again."""
    spec = schedule.spec
    own = ("cron", "timezone", "out", "keep", "overwrite")
    given = {each.name: getattr(spec, each.name) for each in JOB_OPTIONS if each.name not in own}
    del given["shard"]  # It has become ranks.
    del given["like"]  # It has become columns.
    given["n"] = f"{spec.n}/{spec.per}" if spec.per else spec.n
    given["distribution"] = str(spec.distribution)
    given["with_columns"] = {each.name: str(each.form) for each in spec.with_columns}
    return given | {name: getattr(schedule, name) for name in own}


def _shared_arguments(record: str, read: ReadShared, with_columns: bool) -> dict[str, Any]:
    """Return the arguments that the outline of a large spec lacks, without parsing its columns."""
    spec = json.loads(record)["spec"]
    if not columns_digest(spec):
        return {}
    columns = dict(in_full(spec, read)["with_columns"]) if with_columns else None
    return {"with_columns": columns, "naive_times": spec.get("naive_times", False)}


def _why_overdue(
    fields: Mapping[str, str], now: float, workers: Sequence[WorkerStatus]
) -> str | None:
    late = now - float(fields.get("due", "inf"))
    if late < 0:
        return None
    if not workers:
        return "no worker is alive"
    if all(worker.level < int(fields.get("level", 1)) for worker in workers):
        return "every live worker is too old for it; start one of a newer presorted"
    # A change can move the next fire time into the past, where no worker could have met it.
    late = min(late, now - float(fields.get("replaced", 0)))
    return "no live worker has fired it; see their logs" if late > GRACE_SECONDS else None


def _last_success(fields: Mapping[str, str], now: float) -> str | None:
    times = [float(fields["succeeded"])] if "succeeded" in fields else []
    if fields.get("result") == State.DONE and float(fields["fired"]) <= now:
        times.append(float(fields["fired"]))  # all that a worker of release 1.0 records
    return format_seconds(max(times)) if times else None


def _is_dismissed(fields: Mapping[str, str], fire: float) -> bool:
    return float(fields.get("dismissed", "nan")) == fire


def _failure(fields: Mapping[str, str]) -> str | None:
    """Describe the latest failed run, unless it was queued again, dismissed or overtaken."""
    result = fields.get("result")
    fired = float(fields.get("fired", "-inf"))
    failed = float(fields.get("failed", "-inf"))
    if _is_dismissed(fields, failed):
        failed = -math.inf
    if result == State.FAILED and fired >= failed and not _is_dismissed(fields, fired):
        return f"failed its run of {format_seconds(fired)}: {fields.get('error')}"
    # A worker of an earlier release that ends a run well leaves the field `failed` as it is.
    if failed == -math.inf or (result == State.DONE and fired >= failed):
        return None
    return f"failed its run of {format_seconds(failed)}: {fields.get('failure')}"


def _stall(
    schedule: Schedule,
    fields: Mapping[str, str],
    job: Mapping[str, str],
    now: float,
    workers: Sequence[WorkerStatus],
) -> str | None:
    """Describe a live run that a fire time has overtaken, and that is getting no further."""
    if schedule.times.next_after(float(job["queued"])) > now:
        return None
    advanced = float(job["advanced"])
    if job["state"] == State.QUEUED:  # it may just be waiting its turn, as in a backfill
        advanced = max(advanced, float(fields.get("succeeded", 0)))
    if "trouble" not in job and now - advanced < IDLE_SECONDS:
        return None
    idle = f"it has not advanced since {format_seconds(advanced)}"
    cause = job.get("trouble") or why_waiting(job, workers) or idle
    return f"has stalled in its run of {format_seconds(float(job['fire_time']))}: {cause}"


def _status(
    name: str,
    fields: Mapping[str, str],
    oldest_run: Mapping[str, str] | None,
    bad_seams: BadSeams | None,
    now: float,
    workers: Sequence[WorkerStatus],
    read: ReadShared,
    with_columns: bool,
) -> ScheduleStatus:
    def time(key: str) -> str | None:
        return format_seconds(float(fields[key])) if key in fields else None

    status = ScheduleStatus(
        name=name,
        paused="paused" in fields,
        next_run=time("due"),
        overdue=_why_overdue(fields, now, workers),
        trouble=_failure(fields),
        seams=[],
        last_run=time("fired"),
        last_job=fields.get("job") or None,
        last_result=fields.get("result"),
        last_error=fields.get("error") or None,
        last_success=_last_success(fields, now),
        last_skipped=time("skipped"),
    )
    step_warning = None
    with suppress(InputError):
        record = fields.get("record", "")
        schedule = Schedule.from_json(record, read, outline=True)
        missing = list(map(format_seconds, holes.missing(schedule, fields, now)))
        arguments = _arguments(schedule) | _shared_arguments(record, read, with_columns)
        status = replace(status, **arguments, missing=missing)
        step_warning = schedule.times.step_warning
        if oldest_run and not status.trouble:
            status = replace(status, trouble=_stall(schedule, fields, oldest_run, now, workers))
        if bad_seams and schedule.is_sliced:  # What mends them depends on the whole job.
            found = seams.descriptions(whole_schedule(record, read), bad_seams)
            status = replace(status, seams=list(found))
    return replace(status, note=_note(status, fields, step_warning))


def _note(
    status: ScheduleStatus, fields: Mapping[str, str], step_warning: str | None
) -> str | None:
    """Join all that deserves attention into one line."""
    is_dismissed = _is_dismissed(fields, float(fields.get("fired", "nan")))
    last_error = None if is_dismissed else status.last_error
    missing = missing_note(status)
    notes = [
        "paused" if status.paused else None,
        f"overdue: {status.overdue}" if status.overdue else None,
        last_error or status.trouble,
        fields.get("skip_cause"),
        f"it {missing}" if missing else None,
        *(f"it {note}" for note in seam_notes(status, 1)),
        fields.get("unpruned"),
        fields.get("left_alone"),
        step_warning,
    ]
    return "; ".join(filter(None, notes)) or None
