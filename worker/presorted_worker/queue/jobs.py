"""The clients' side of the queue, which submits jobs and follows them to their end."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import JobStatus, WorkerStatus, new_id
from presorted_worker.queue.states import State, Verdict
from presorted_worker.queue.store import Store
from presorted_worker.spec.counts_and_seeds import parse_count
from presorted_worker.spec.errors import (
    BrokerError,
    InputError,
    JobError,
    WaitTimeout,
    quoted,
    unknown,
)
from presorted_worker.spec.job import Request
from presorted_worker.spec.times import SECOND, parse_duration

OUTAGE_SECONDS = 120.0  # how long a wait outlasts an unreachable Redis
_FIRST_POLL = 0.01  # seconds
_LAST_POLL = 0.1
_WATCHED = 100  # jobs of a batch that are polled at once
_BATCH_POLL = 0.5  # While more than those are left, faster polls would only slow the workers.
_PAGE = 200  # records that a listing reads at once

log = logging.getLogger("presorted")


@dataclass(eq=False)
class Submission:
    """A job's id, and all that it takes to submit it again."""

    id: str
    request: Request

    def adopt(self, seed: int) -> None:
        if self.request.seed_drawn and seed != self.request.spec.seed:
            with suppress(InputError):  # a damaged record, which a worker will report
                self.request = replace(self.request, spec=replace(self.request.spec, seed=seed))


def require_done(statuses: Sequence[JobStatus]) -> None:
    """Raise a `JobError` with a line for each job that failed or was cancelled."""
    errors = []
    for status in statuses:
        if status.state is State.DONE:
            continue
        ending = "failed" if status.state is State.FAILED else "was cancelled"
        which = f" ({status.out})" if len(statuses) > 1 else ""
        cause = f": {status.error}" if status.error else ""
        errors.append(f"job {status.id} {ending}{which}{cause}")
    if errors:
        raise JobError("\n".join(errors))


class QueueFull(BrokerError):
    """Redis is too short of memory for more jobs. `queued` are those that it took first."""

    def __init__(self, broker: Broker, jobs: Sequence[Submission], taken: int) -> None:
        self.queued = jobs[:taken]
        refused = jobs[taken].request.out
        outcome = (
            f"the first {taken:,} of {len(jobs):,} jobs were queued, and those from {refused} on "
            "were not"
            if taken
            else "no job was queued"
        )
        super().__init__(f"Redis at {broker} is nearly full: {outcome}; raise its maxmemory")


class JobQueue:
    """The jobs of one broker. Wherever a job's id is asked for, its first characters serve too."""

    def __init__(self, broker: Broker) -> None:
        self.store = Store(broker)
        self._jobs = self.store.jobs

    def refusals(self, requests: Sequence[Request]) -> list[str | None]:
        """Return why each request would be refused now, or None if it would not."""
        trials = self._jobs.submit([("", request) for request in requests], dry=True)
        return [trial.refusal(each.out) for trial, each in zip(trials, requests, strict=True)]

    def submit(self, requests: Sequence[Request]) -> list[Submission]:
        jobs = [Submission(new_id(), request) for request in requests]
        self._enqueue(jobs)
        return jobs

    def _enqueue(self, jobs: Sequence[Submission]) -> None:
        admissions = self._jobs.submit([(job.id, job.request) for job in jobs])
        for taken, (job, admission) in enumerate(zip(jobs, admissions, strict=True)):
            if admission.verdict is Verdict.FULL:
                raise QueueFull(self.store.broker, jobs, taken)
            if refusal := admission.refusal(job.request.out):
                raise InputError(refusal)
            job.id = admission.job
            job.adopt(int(admission.seed))

    def find(self, id: str) -> Submission:
        id = self._jobs.complete_id(id)
        return Submission(id, self._jobs.request(id))

    def status(self, id: str) -> JobStatus:
        found = self.statuses([self._jobs.complete_id(id)])
        if not found:
            raise self._jobs.unknown(id)
        return found[0]

    def statuses(self, ids: Sequence[str] | None = None) -> list[JobStatus]:
        """Return the status of each of these jobs that exists, or of all jobs, oldest first."""
        return list(self._jobs.statuses(ids).values())

    def listing(self, state: str | None, limit: object = None) -> list[JobStatus]:
        """Return the jobs in a state, oldest first. With a `limit`, read only the newest."""
        wanted = None if state is None else str(state).lower()
        if wanted is not None and wanted not in list(State):
            raise unknown("state", str(state), [each.value for each in State])
        if limit is None:
            return [each for each in self.statuses() if wanted in (None, each.state)]
        most = parse_count(limit, "limit")
        found: dict[str, JobStatus] = {}
        read = 0
        page = _PAGE if wanted else min(most, _PAGE)
        while len(found) < most:
            ids = self._jobs.newest_ids(read, page)
            if not ids:
                break
            found |= {each.id: each for each in self.statuses(ids) if wanted in (None, each.state)}
            read += len(ids)
        return list(found.values())[:most][::-1]

    def workers(self) -> list[WorkerStatus]:
        return self.store.workers.alive()

    def cancel(self, id: str) -> None:
        self._jobs.cancel(self._jobs.complete_id(id))

    def retry(self, id: str) -> str:
        """Queue a job again, and return the id under which it now runs."""
        return self._jobs.retry(self._jobs.complete_id(id))

    def wait(
        self,
        jobs: Sequence[Submission],
        timeout: float | str | None = None,
        watch: Callable[[Sequence[JobStatus]], None] = lambda _: None,
    ) -> list[JobStatus]:
        """Wait, and return each job's final status. `watch` is shown what each poll found."""
        if isinstance(timeout, str):
            timeout = parse_duration(timeout, "timeout") / SECOND
        if timeout is not None and not (isinstance(timeout, int | float) and timeout >= 0):
            raise InputError(f"timeout must be 0 or more seconds, not {quoted(timeout)}")
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        pending = list(jobs)
        ended: dict[Submission, JobStatus] = {}
        pause = _FIRST_POLL
        patience = None  # during an outage, the time at which to give up
        while True:
            seen = {}
            try:
                seen = self._poll(pending)
                patience = None
            except BrokerError as error:
                if time.monotonic() >= min(deadline, patience or deadline):
                    raise
                if patience is None:
                    log.warning("%s; waiting for it", error)
                    patience = time.monotonic() + OUTAGE_SECONDS
            finished = {job: status for job, status in seen.items() if status.state.ended}
            ended |= finished
            pending = [job for job in pending if job not in finished]
            watch(list(seen.values()))
            if not pending:
                return [ended[job] for job in jobs]
            if time.monotonic() >= deadline:
                last = seen.get(pending[0])
                reason = f" ({last.waiting})" if last and last.waiting else ""
                raise WaitTimeout(f"job {pending[0].id} has not ended after {timeout:g} s{reason}")
            if len(finished) < _WATCHED:
                pause = min(pause, _BATCH_POLL if len(pending) > _WATCHED else _LAST_POLL)
                time.sleep(pause)
                pause *= 1.5

    def _poll(self, pending: Sequence[Submission]) -> dict[Submission, JobStatus]:
        watched = pending[:_WATCHED]
        found = self._jobs.statuses([job.id for job in watched])
        for job in watched:
            if job.id not in found:
                log.warning("Redis has lost job %s; submitting again", job.id)
                self._enqueue(pending)
                return {}
            job.adopt(found[job.id].seed)
        return {job: found[job.id] for job in watched}
