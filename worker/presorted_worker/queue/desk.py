"""The submitting side of the queue: hand jobs in, and follow them through outages."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.records import JobStatus, State
from presorted_worker.queue.store import Store, new_id, unknown_job
from presorted_worker.queue.waker import Waker
from presorted_worker.spec.errors import (
    BrokerError,
    InputError,
    JobError,
    WaitTimeout,
    quoted,
    unknown,
)
from presorted_worker.spec.job import Request

OUTAGE_SECONDS = 120.0  # how long a wait outlasts an unreachable Redis
_FIRST_POLL, _LAST_POLL = 0.01, 0.1  # seconds
_WATCHED = 100  # jobs of a batch that are polled at once

log = logging.getLogger("presorted")


@dataclass(eq=False)
class Ticket:
    """A submitted job, with all that it takes to submit it again."""

    id: str
    request: Request

    def adopt(self, seed: int) -> None:
        if self.request.seed_drawn and seed != self.request.spec.seed:
            with suppress(InputError):  # a damaged record, which a worker will report
                self.request = replace(self.request, spec=replace(self.request.spec, seed=seed))


def require_done(statuses: Sequence[JobStatus]) -> None:
    errors = [
        f"job {status.id} {'failed' if status.state is State.FAILED else 'was cancelled'}"
        + (f": {status.error}" if status.error else "")
        for status in statuses
        if status.state is not State.DONE
    ]
    if errors:
        raise JobError("\n".join(errors))


class Desk:
    def __init__(self, broker: Broker) -> None:
        self.store = Store(broker)
        self._waker = Waker(self.store)

    def refusals(self, requests: Sequence[Request]) -> list[str | None]:
        """Why each request would be refused now, if it would."""
        trials = self.store.submit([("", request) for request in requests], dry=True)
        return [trial.refusal for trial in trials]

    def submit(self, requests: Sequence[Request]) -> list[Ticket]:
        tickets = [Ticket(new_id(), request) for request in requests]
        self._enqueue(tickets)
        return tickets

    def _enqueue(self, tickets: Sequence[Ticket]) -> None:
        admissions = self.store.submit([(ticket.id, ticket.request) for ticket in tickets])
        self._waker.wake(len(tickets))
        for ticket, admission in zip(tickets, admissions, strict=True):
            if admission.refusal:
                raise InputError(admission.refusal)
            ticket.id = admission.job
            ticket.adopt(int(admission.seed))

    def ticket(self, id: str) -> Ticket:
        return Ticket(id, self.store.request(id))

    def status(self, id: str) -> JobStatus:
        if status := self.store.statuses([id]).get(id):
            return status
        raise unknown_job(id)

    def listing(self, state: str | None) -> list[JobStatus]:
        wanted = None if state is None else str(state).lower()
        if wanted is not None and wanted not in list(State):
            raise unknown("state", str(state), [each.value for each in State])
        return [each for each in self.store.statuses().values() if wanted in (None, each.state)]

    def cancel(self, id: str) -> None:
        self.store.cancel(id)
        self._waker.wake(1)

    def retry(self, id: str) -> str:
        id = self.store.retry(id)
        self._waker.wake(1)
        return id

    def wait(
        self,
        tickets: Sequence[Ticket],
        timeout: float | None = None,
        watch: Callable[[Sequence[JobStatus]], None] = lambda _: None,
    ) -> list[JobStatus]:
        """The final status of each job. `watch` is shown what each poll found."""
        if timeout is not None and not (isinstance(timeout, int | float) and timeout >= 0):
            raise InputError(f"timeout must be 0 or more seconds, not {quoted(timeout)}")
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        pending, ended, pause = list(tickets), dict[Ticket, JobStatus](), _FIRST_POLL
        patience = None
        while True:
            seen = {}
            try:
                seen, patience = self._poll(pending), None
            except BrokerError as error:
                if time.monotonic() >= min(deadline, patience or deadline):
                    raise
                if patience is None:
                    log.warning("%s; waiting for it", error)
                    patience = time.monotonic() + OUTAGE_SECONDS
            finished = {ticket: status for ticket, status in seen.items() if status.state.ended}
            ended |= finished
            pending = [ticket for ticket in pending if ticket not in finished]
            watch(list(seen.values()))
            if not pending:
                return [ended[ticket] for ticket in tickets]
            if time.monotonic() >= deadline:
                last = seen.get(pending[0])
                reason = f" ({last.waiting})" if last and last.waiting else ""
                raise WaitTimeout(f"job {pending[0].id} has not ended after {timeout:g} s{reason}")
            if len(finished) < _WATCHED:
                time.sleep(pause)
                pause = min(1.5 * pause, _LAST_POLL)

    def _poll(self, pending: Sequence[Ticket]) -> dict[Ticket, JobStatus]:
        watched = pending[:_WATCHED]
        found = self.store.statuses([ticket.id for ticket in watched])
        for ticket in watched:
            if ticket.id not in found:
                log.warning("Redis has lost job %s; submitting again", ticket.id)
                self._enqueue(pending)
                return {}
            ticket.adopt(found[ticket.id].seed)
        return {ticket: found[ticket.id] for ticket in watched}
