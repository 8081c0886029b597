"""This module says how each schedule stands, at a cost that does not grow with its jobs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from presorted_worker.queue.job_status import WorkerStatus, why_waiting
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.states import State
from presorted_worker.queue.store import Store
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.instants import format_seconds

GRACE_SECONDS = 30  # for a live worker to fire a schedule that is due
IDLE_SECONDS = 60  # without progress, after which a run that outlasts its period has stalled


@dataclass(frozen=True, kw_only=True)
class ScheduleStatus:
    """This is how a schedule stands at one moment. Times are ISO 8601 text, in UTC.

    The fields from `cron` to `keep` are None if its record is unreadable.

    Attributes:
        name: What it is called.
        cron: When it fires.
        timezone: The zone of `cron`.
        n: How many rows each run builds.
        distribution: Their law, as text.
        seed: The seed from which each run's own follows.
        out: The template for each run's name.
        keep: How many runs' datasets it keeps, or None for all.
        paused: Whether it is paused.
        next_run: When it fires next, or None while it is paused.
        overdue: Why it has not fired although that time has passed, or None.
        trouble: Which run has failed or stalled, and why; or None.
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
    n: int | None = None
    distribution: str | None = None
    seed: int | None = None
    out: str | None = None
    keep: int | None = None
    paused: bool = False
    next_run: str | None
    overdue: str | None = None
    trouble: str | None = None
    last_run: str | None
    last_job: str | None
    last_result: str | None
    last_error: str | None
    last_success: str | None = None
    last_skipped: str | None = None
    note: str | None = None

    def to_json(self) -> dict[str, Any]:
        """Return the fields as a dict for `json.dumps`, with the seed as text."""
        return asdict(self) | {"seed": None if self.seed is None else str(self.seed)}


def statuses(store: Store, names: Sequence[str] | None = None) -> list[ScheduleStatus]:
    now, workers = store.now(), store.workers.alive()
    found = store.schedules.read(names)
    oldest = store.schedules.oldest_live_runs(list(found))
    return [_status(name, found[name], oldest.get(name), now, workers) for name in found]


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
    return "no live worker has fired it; see their logs" if late > GRACE_SECONDS else None


def _last_success(fields: Mapping[str, str], now: float) -> str | None:
    times = [float(fields["succeeded"])] if "succeeded" in fields else []
    if fields.get("result") == State.DONE and float(fields["fired"]) <= now:
        times.append(float(fields["fired"]))  # all that a worker of release 1.0 records
    return format_seconds(max(times)) if times else None


def _failure(fields: Mapping[str, str]) -> str | None:
    """Describe the latest failed run, unless it was queued again or a later one is done."""
    result, fired = fields.get("result"), float(fields.get("fired", "-inf"))
    failed = float(fields.get("failed", "-inf"))
    if result == State.FAILED and fired >= failed:
        return f"failed its run of {format_seconds(fired)}: {fields.get('error')}"
    # A worker of an earlier release that ends a run well leaves the field `failed` as it is.
    if "failed" not in fields or (result == State.DONE and fired >= failed):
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
    now: float,
    workers: Sequence[WorkerStatus],
) -> ScheduleStatus:
    def time(field: str) -> str | None:
        return format_seconds(float(fields[field])) if field in fields else None

    status = ScheduleStatus(
        name=name,
        paused="paused" in fields,
        next_run=time("due"),
        overdue=_why_overdue(fields, now, workers),
        trouble=_failure(fields),
        last_run=time("fired"),
        last_job=fields.get("job") or None,
        last_result=fields.get("result"),
        last_error=fields.get("error") or None,
        last_success=_last_success(fields, now),
        last_skipped=time("skipped"),
    )
    pitfall = None
    with suppress(InputError):
        each = Schedule.from_json(fields.get("record", ""))
        status = replace(status, cron=each.cron, timezone=each.timezone, out=each.out)
        status = replace(status, n=each.spec.n, distribution=str(each.spec.distribution))
        status = replace(status, seed=each.spec.seed, keep=each.keep)
        pitfall = each.times.pitfall
        if oldest_run and not status.trouble:
            status = replace(status, trouble=_stall(each, fields, oldest_run, now, workers))
    notes = [
        "paused" if status.paused else None,
        status.overdue and f"overdue: {status.overdue}",
        status.last_error or status.trouble,
        fields.get("skip_cause"),
        fields.get("unpruned"),
        pitfall,
    ]
    return replace(status, note="; ".join(filter(None, notes)) or None)
