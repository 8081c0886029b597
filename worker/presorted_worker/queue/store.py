"""The jobs in Redis. Only this module and its script know the keys."""

import json
import logging
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import islice
from pathlib import Path
from typing import Any

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.records import (
    JobStatus,
    Step,
    WorkerStatus,
    request_from_fields,
    request_to_fields,
)
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.job import STREAM, Request

LEASE_SECONDS = 10.0  # a step that is not renewed for this long goes to another worker
MAX_TRIES = 5  # lost leases of one step, after which its job fails
SILENCE_SECONDS = 6.0  # a worker that is not heard from for this long counts as dead
STALL_SECONDS = 10.0  # a slot that leaves work waiting for this long is restarted
KEEP_SECONDS = 7 * 24 * 3600  # how long the record of an ended job stays

WAKE_QUEUE = f"presorted:wake:{STREAM}"  # Celery's list: a worker hears only of its own stream

_PREFIX = "presorted:"
_PAGE = 200  # jobs in one round trip
_SETTINGS = {
    "lease": LEASE_SECONDS,
    "tries": MAX_TRIES,
    "silence": SILENCE_SECONDS,
    "stall": STALL_SECONDS,
    "keep": KEEP_SECONDS,
    "stream": STREAM,
}

log = logging.getLogger("presorted.worker")


@dataclass(frozen=True)
class Admission:
    """What became of a request: the job it now is, or else why it was refused."""

    job: str
    seed: str
    refusal: str | None


@dataclass(frozen=True)
class Tick:
    now: float  # by Redis's clock, the only one that counts
    waiting: bool  # some step is ready to be claimed
    active: int  # this worker's processes that asked for work or advanced lately
    due: dict[str, float]  # schedules, with the fire time they have reached


def new_id() -> str:
    return secrets.token_hex(8)


def unknown_job(id: str) -> InputError:
    return InputError(f"there is no job {quoted(id)}; a record expires 7 days after its job ends")


def _refusal(verdict: str, out: str, other: str) -> str | None:
    if verdict == "taken":
        return f"{out} is being built by the different job {other}; cancel it or give --overwrite"
    if verdict == "publishing":
        return f"{out} is being committed by job {other}; try again when that has ended"
    return None


def _pages(items: Sequence[Any]) -> Iterator[list[Any]]:
    remaining = iter(items)
    while page := list(islice(remaining, _PAGE)):
        yield page


class Store:
    """Every method raises `BrokerError` if Redis does not answer, and is then safe to repeat."""

    def __init__(self, broker: Broker, *, logs_events: bool = False) -> None:
        self.broker, self._logs_events = broker, logs_events
        self._redis: Any = broker.connect()
        self._script = self._redis.register_script(Path(__file__).with_suffix(".lua").read_text())

    def _call(self, operation: str, **arguments: Any) -> Any:
        payload = json.dumps(_SETTINGS | arguments, ensure_ascii=False).encode(errors="replace")
        with self.broker.errors():
            reply = json.loads(self._script(args=[operation, payload]))
        for job, text in reply["events"] if self._logs_events else ():
            trouble = text.startswith(("failed", "part", "the ", "building", "staging not"))
            log.log(logging.WARNING if trouble else logging.INFO, "job %s: %s", job, text)
        return reply.get("result")

    def _gather(self, keys: Sequence[str], read: Callable[[Any, str], object]) -> Iterator[Any]:
        for page in _pages(keys):
            pipeline = self._redis.pipeline(transaction=False)
            for key in page:
                read(pipeline, key)
            with self.broker.errors():
                replies = pipeline.execute()
            yield from replies

    def _hashes(self, kind: str, names: Sequence[str]) -> Iterator[dict[str, str]]:
        return self._gather(names, lambda redis, name: redis.hgetall(f"{_PREFIX}{kind}:{name}"))

    def _ranked(self, key: str) -> dict[str, float]:
        with self.broker.errors():
            return dict(self._redis.zrange(_PREFIX + key, 0, -1, withscores=True))

    # For clients

    def submit(self, jobs: Sequence[tuple[str, Request]], *, dry: bool = False) -> list[Admission]:
        """Queue each request under its id, or join it to the same job if that is live."""
        admissions = []
        for page in _pages(jobs):
            records = [{"id": id, "fields": request_to_fields(request)} for id, request in page]
            replies = self._call("submit", jobs=records, dry=dry)
            for (_, request), (verdict, id, seed) in zip(page, replies, strict=True):
                admissions.append(Admission(id, seed, _refusal(verdict, request.out, id)))
        return admissions

    def statuses(self, ids: Sequence[str] | None = None) -> dict[str, JobStatus]:
        """Those of the jobs that exist; with no ids, all of them, oldest first."""
        ids = list(self._ranked("jobs")) if ids is None else ids
        streams = {str(worker.stream) for worker in self.workers()}
        found = {}
        for id, record in zip(ids, self._hashes("job", ids), strict=True):
            if record:
                waiting = None
                if record["stream"] not in streams:
                    version = f" for stream version {record['stream']}" if streams else ""
                    waiting = f"no worker is alive{version}"
                elif "phase" not in record:
                    waiting = "an earlier job is still stopping on this output"
                found[id] = JobStatus.from_fields(id, record, waiting)
        return found

    def request(self, id: str) -> Request:
        (record,) = self._hashes("job", [id])
        if not record:
            raise unknown_job(id)
        return request_from_fields(record)

    def cancel(self, id: str) -> None:
        state = self._call("cancel", id=id)
        if state == "unknown":
            raise unknown_job(id)
        if state != "cancelled":
            doing = "done" if state == "done" else "being committed"
            raise InputError(f"job {id} is {doing}; it is too late to cancel it")

    def retry(self, id: str) -> str:
        """Queue a job again, and return the id under which it now runs."""
        verdict, job = self._call("retry", id=id)
        if verdict == "unknown":
            raise unknown_job(id)
        if verdict == "done":
            raise InputError(f"job {id} is done; only a failed or cancelled job can be retried")
        if refusal := _refusal(verdict, f"the output of job {id}", job):
            raise InputError(refusal)
        return str(job)

    def workers(self) -> list[WorkerStatus]:
        return [
            WorkerStatus(**{field.name: worker[field.name] for field in fields(WorkerStatus)})
            for _, worker in sorted(dict(self._call("workers")).items())
        ]

    def idle_slots(self) -> int:
        """How many slots should be woken: idle, with work waiting and no message on its way."""
        return int(self._call("idle", queue=WAKE_QUEUE))

    def now(self) -> float:
        with self.broker.errors():
            seconds, microseconds = self._redis.time()
        return float(seconds + microseconds / 1e6)

    # For workers

    def claim(self, worker: str, slot: int, task: str) -> Step | None:
        """Lease one step of the job whose turn it is."""
        token = new_id()
        step = self._call("claim", token=token, worker=worker, slot=slot, task=task)
        return Step(token, step[0], str(step[1]), step[2]) if step else None

    def renew(self, step: Step, rows: int, *, publishing: bool = False) -> bool:
        """False if the lease is lost. After `publishing`, the job can no longer be cancelled."""
        return bool(self._call("renew", token=step.lease, rows=str(rows), publishing=publishing))

    def finish(self, step: Step, outcome: str, **details: Any) -> bool:
        """End a lease with one of the script's outcomes. False if it had ended already."""
        return bool(self._call("finish", token=step.lease, outcome=outcome, **details))

    def abandon(self, field: str, value: str, cause: str | None) -> None:
        """End the leases of a dead "task" or "worker". Without a cause, no try is counted."""
        outcome = "lost" if cause else "returned"
        self._call("abandon", field=field, value=value, outcome=outcome, cause=cause or "")

    def tick(self, worker: dict[str, Any]) -> Tick:
        """Announce a worker, and expire leases and old records."""
        reply = self._call("tick", worker=worker)
        due = list(reply["due"])
        return Tick(**reply | {"due": dict(zip(due[::2], map(float, due[1::2]), strict=True))})

    def retire(self, worker: str) -> None:
        with self.broker.errors():
            self._redis.hdel(f"{_PREFIX}workers", worker)

    def server_info(self) -> dict[str, Any]:
        with self.broker.errors():
            return dict(self._redis.info())

    # For schedules

    def add_schedule(self, name: str, record: str, due: float) -> str:
        """Store a schedule unless its name is taken, and return the record that is stored."""
        return str(self._call("add_schedule", name=name, record=record, due=due))

    def remove_schedule(self, name: str) -> bool:
        return bool(self._call("remove_schedule", name=name))

    def schedules(self, names: Sequence[str] | None = None) -> dict[str, dict[str, str]]:
        due = self._ranked("due")
        names = sorted(due) if names is None else [name for name in names if name in due]
        records = zip(names, self._hashes("schedule", names), strict=True)
        return {name: record | {"due": str(due[name])} for name, record in records}

    def fire(
        self,
        name: str,
        record: str,
        times: tuple[float, float, float],
        run: tuple[str, Request] | str,
    ) -> bool:
        """Submit a schedule's run, or record why there is none, unless another worker was first.

        `times` are when it fell due, the fire time of this run, and the next fire time.
        """
        details: dict[str, Any] = {"cause": run}
        if not isinstance(run, str):
            details = {"id": run[0], "fields": request_to_fields(run[1]) | {"schedule": name}}
        due, fired, following = times
        return bool(
            self._call(
                "fire", name=name, record=record, due=due, fired=fired, next=following, **details
            )
        )
