"""The statuses that the queue reports, and the fields in which Redis holds a request."""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from presorted_worker.queue.large_specs import (
    ReadShared,
    Texts,
    abridged,
    in_full,
    nothing_shared,
    outlined,
)
from presorted_worker.queue.states import State, StepKind
from presorted_worker.spec.codec import decode_spec
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Request, parse_output_name
from presorted_worker.spec.times import format_seconds
from presorted_worker.spec.tokens import brief_repr

TINY_ROWS = 10_000  # One part of at most so many rows is less work than handing it on would be.
NO_WORKER = "no worker is alive"
_MAY_NOT_JOIN = "until it is built, the tables of its file may not join"
_STOPPING = "earlier work on this output is still stopping"
_STAGING_LEFT = "its staging is yet to be removed"


def new_id() -> str:
    return secrets.token_hex(8)


def request_to_fields(
    request: Request, texts: Texts | None = None, level: int = 1
) -> dict[str, str]:
    """Return the fields of a job that only workers of `level` or above may take.

    The seed is kept apart from the spec, since a drawn one may give way to a recorded one.
    Given `texts`, a large spec is abridged, and its bulk is put there.
    """
    spec = abridged(request.spec, texts)
    stream = request.spec.stream
    level = max(level, request.spec.level)
    optional = {}
    if request.spec.is_slice:
        rows = request.spec.known_rows if request.counted_rows is None else request.counted_rows
        optional["n"] = str(rows or 0)
    if request.related:
        optional["related"] = "1"
    return optional | {
        "format": str(request.spec.format),
        # This field holds the job's lane. Its name dates from release 1.0, which still reads it.
        "stream": f"{stream}" if level == 1 else f"{stream}.{level}",
        "seed": spec.pop("seed"),
        "spec": json.dumps(spec, sort_keys=True),
        "seed_drawn": str(int(request.seed_drawn)),
        "overwrite": str(int(request.overwrite)),
        "out": request.out,
    }


def request_from_fields(
    fields: Mapping[str, str], read: ReadShared = nothing_shared, *, under_root: bool = True
) -> Request:
    """Return a job's request. Whatever comes from Redis is checked again, as new input is.

    Its `out` must be a name `under_root`, except in the queue of one `run`, where it is any path.
    """
    try:
        record = in_full(json.loads(fields["spec"]), read) | {"seed": fields["seed"]}
        overwrite = fields["overwrite"] == "1"
        seed_drawn = fields["seed_drawn"] == "1"
        out = fields["out"]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError("the job's record is damaged") from None
    spec = decode_spec(record, fields.get("format"))
    if under_root:
        out = parse_output_name(out)
    return Request(spec, out, overwrite, seed_drawn)


@dataclass(frozen=True, kw_only=True)
class JobStatus:
    """The status of a job at one moment. Times are ISO 8601 text, in UTC.

    Attributes:
        id: What `Client.job` takes.
        state: A `State`: "queued", "running", "done", "failed" or "cancelled".
        n: How many rows it builds. For a slice `between` two keys, it may be 0 until it starts.
        distribution: Their law, as text.
        method: The algorithm that draws them.
        order: "ascending" or "descending".
        seed: The seed, given or drawn.
        out: The dataset's name under the workers' root.
        path: Where the workers put it. None until one has started.
        rows_done: How many rows are written.
        parts: How many files it will have. None until a worker has started.
        parts_done: How many of those are written.
        error: Why it ended badly, or why its staging could not be removed; or None.
        warning: What went wrong although it is done, or None.
        waiting: Why it, or the cleanup after it, makes no progress, if that is known.
        submitted: When it was queued.
        started: When a worker took it up, or None.
        ended: When it ended, or None.
        schedule: The name of the schedule whose run it is, or None.
        fire_time: Which run of that schedule, or None.
        removed: When that schedule's `keep` removed its dataset, or None.
    """

    id: str
    state: State
    n: int
    distribution: str
    method: str
    order: str
    seed: int
    out: str
    path: str | None
    rows_done: int
    parts: int | None
    parts_done: int
    error: str | None
    warning: str | None
    waiting: str | None
    submitted: str | None
    started: str | None
    ended: str | None
    schedule: str | None
    fire_time: str | None
    removed: str | None

    __repr__ = brief_repr

    @classmethod
    def from_fields(
        cls,
        id: str,
        fields: Mapping[str, str],
        waiting: str | None,
        read: ReadShared = nothing_shared,
    ) -> "JobStatus":
        try:
            spec = outlined(json.loads(fields["spec"]), read)
            n = int(fields.get("n", spec["n"]))
            seed = int(fields["seed"])
            words = {key: str(spec[key]) for key in ("distribution", "method", "order")}
        except (KeyError, TypeError, ValueError, RecursionError):
            n = seed = 0  # one damaged record must not hide its own error, or the other jobs
            words = dict.fromkeys(("distribution", "method", "order"), "?")
        state = State(fields["state"])
        times = {
            key: format_seconds(float(fields[key])) if key in fields else None
            for key in ("submitted", "started", "ended", "fire_time", "removed")
        }
        rows = int(fields.get("rows_done", 0)) + int(fields.get("rows_open", 0))
        errors = [fields["error"]] if "error" in fields else []
        if errors and "related" in fields:
            errors.append(_MAY_NOT_JOIN)
        if "leftover" in fields:
            errors.append(f"staging not removed: {fields['leftover']}; cancel again to remove it")
        return cls(
            id=id,
            state=state,
            n=n,
            distribution=words["distribution"],
            method=words["method"],
            order=words["order"],
            seed=seed,
            out=fields["out"],
            path=fields.get("path"),
            rows_done=n if state is State.DONE else rows,
            parts=int(fields["parts"]) if "parts" in fields else None,
            parts_done=int(fields.get("parts" if state is State.DONE else "parts_done", 0)),
            error="; ".join(errors) or None,
            warning=fields.get("warning"),
            waiting=waiting,
            schedule=fields.get("schedule"),
            **times,
        )

    def to_json(self) -> dict[str, Any]:
        """Return the fields as a dict for `json.dumps`, with the seed as text."""
        return asdict(self) | {"seed": str(self.seed)}  # JavaScript rounds big integers


@dataclass(frozen=True, kw_only=True)
class WorkerStatus:
    """The status of a live worker.

    Attributes:
        name: Its host, its process and a random suffix.
        root: The folder or s3:// prefix under which it writes.
        storage: The mark in its root. Workers with equal marks share their storage.
        stream: The version of the values that it gives for a seed.
        level: 1 for release 1.0. It rises with each release that can build new kinds of job.
        concurrency: How many parts it can build at once.
        busy: How many it is building.
        trouble: Why it takes no work for now, or None.
    """

    name: str
    root: str
    storage: str
    stream: int
    level: int
    concurrency: int
    busy: int
    trouble: str | None

    @property
    def can_build(self) -> bool:
        """Return whether it takes work: it has a slot, and no trouble."""
        return self.concurrency > 0 and not self.trouble


def is_counted(job: JobStatus) -> bool:
    """Say whether `n` is known. The rows of a slice may be counted only once it starts."""
    return job.n > 0 or job.parts is not None


def why_waiting(job: Mapping[str, str], workers: Sequence[WorkerStatus]) -> str | None:
    """Return why the job with these fields makes no progress, or has not been cleaned up after."""
    state = State(job["state"])
    if not state.ended:
        return _obstacle(job, workers) or (None if "phase" in job else _STOPPING)
    if state is State.CANCELLED and "staged" in job and "leftover" not in job:
        obstacle = _obstacle(job, workers)
        return f"{_STAGING_LEFT}: {obstacle}" if obstacle else _STAGING_LEFT
    return None


def _obstacle(job: Mapping[str, str], workers: Sequence[WorkerStatus]) -> str | None:
    lane = job["stream"]  # see `request_to_fields` for that name
    if obstacle := lane_obstacle(lane, workers):
        return obstacle
    if "trouble" in job:
        return job["trouble"] + ("; trying again" if "troubled" in job else "")
    return None


def lane_obstacle(lane: str, workers: Sequence[WorkerStatus]) -> str | None:
    """Return why none of these workers can take a job from that lane, or None if one can."""
    stream, _, level = lane.partition(".")
    if not workers:
        return NO_WORKER
    workers = [each for each in workers if each.concurrency]
    if not workers:
        return "no live worker has a slot; start one without --concurrency 0"
    workers = [each for each in workers if str(each.stream) == stream]
    if not workers:
        return f"{NO_WORKER} for stream version {stream}"
    needed = int(level) if level.isdecimal() else 1
    workers = [each for each in workers if each.level >= needed]
    if not workers:
        return "every live worker is too old for it; start one of a newer presorted"
    if all(each.trouble for each in workers):
        return workers[0].trouble
    return None


@dataclass(frozen=True, kw_only=True)
class Run:
    """The job that a schedule gives for one fire time, in Unix seconds."""

    id: str
    schedule: str
    fire: float
    request: Request
    level: int  # a worker needs this level for the schedule's sake
    covers: tuple[float, float]  # its dataset makes good the fire times of this half-open span


@dataclass(frozen=True)
class Step:
    """A piece of a job that one slot has leased."""

    lease: str  # the lease's token
    job: str
    name: str  # its kind, or the number of a part
    fields: dict[str, str]  # the job's

    @property
    def kind(self) -> StepKind:
        return StepKind.PART if self.name.isdecimal() else StepKind(self.name)

    @property
    def part(self) -> int:
        return int(self.name)
