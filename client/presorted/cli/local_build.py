"""The building of jobs with no service running, on a server and a worker of their own.

A lone job that is tiny needs neither. This process builds it in less time than a pool takes to
start, and starts them only if the job has to wait for its storage or to build a part again.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from presorted.batches import Batch
from presorted.cli.jobs import follow
from presorted.cli.related_tables import describe_outputs
from presorted.cli.terminal import print_note
from presorted_worker.queue import logs, timeouts
from presorted_worker.queue.embedded_server import private_server
from presorted_worker.queue.job_status import TINY_ROWS, JobStatus
from presorted_worker.queue.jobs import JobQueue
from presorted_worker.queue.supervisor import TICK_SECONDS, Worker
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Request, Spec

if TYPE_CHECKING:
    from presorted_worker.dataset.staging.admission import Plan

_SLOW_START_SECONDS = 3.0
_STARTING = "starting the worker"
_COMPILING = "compiling kernels, which later runs will find ready"


def plan_for(request: Request) -> "Plan":
    """Return whether the request is new, resumed or done on its output. This changes nothing."""
    from presorted_worker.dataset.staging import admission
    from presorted_worker.dataset.staging.output import Output
    from presorted_worker.dataset.storage.errors import keep_trying
    from presorted_worker.dataset.storage.location import Location

    output = Output(Location.parse(request.out))
    return keep_trying(lambda: admission.plan(output, request))


def plan_note(request: Request, plan: "Plan") -> str | None:
    if plan.done:
        return f"{request.out} is built already"
    return f"{request.out} is partly built; resuming" if plan.resumed else None


def _require_room(requests: Sequence[Request], plans: Sequence["Plan"]) -> None:
    from presorted_worker.dataset.staging.free_space import require_room_for_all
    from presorted_worker.dataset.staging.output import Output
    from presorted_worker.dataset.storage.location import Location

    needs = {}
    for request, plan in zip(requests, plans, strict=True):
        if not plan.done:
            staging = Output(Location.parse(request.out)).staging()
            needs[staging] = staging.bytes_needed(plan.spec, plan.reused)
    require_room_for_all(needs)


def _stage_all(requests: Sequence[Request]) -> None:
    """Open every staging before any table is replaced, so that `verify` sees an early end."""
    from presorted_worker.dataset.staging import admission
    from presorted_worker.dataset.staging.output import Output
    from presorted_worker.dataset.storage.location import Location

    for request in requests:
        admission.prepare(Output(Location.parse(request.out)), request)


def _warn_if_mixed(requests: Sequence[Request]) -> None:
    if not requests[0].related:
        return
    if mix := describe_outputs(requests):
        print_note(f"warning: {mix}")


def _admit(batch: Batch) -> list[Request]:
    """Return the requests with the seeds that they adopt. If any is refused, none is built."""
    plans = []
    refusals: list[str | None] = []
    for request in batch.requests:
        try:
            plans.append(plan_for(request))
            refusals.append(None)
        except InputError as error:
            refusals.append(str(error))
    batch.refuse(refusals, "no job was built")
    if len(plans) > 1:
        _require_room(batch.requests, plans)
    admitted = []
    for request, plan in zip(batch.requests, plans, strict=True):
        if note := plan_note(request, plan):
            print_note(note)
        if request.seed_drawn:
            whose = "" if batch.file is None else f"{request.out}: "
            print_note(f"{whose}seed {plan.spec.seed}")
        admitted.append(replace(request, spec=plan.spec))
    pairs = zip(admitted, plans, strict=True)
    replacing = [request for request, plan in pairs if plan.found.spec and not plan.done]
    _stage_all([request for request in replacing if request.related])
    return admitted


def _reconciler(worker: Worker) -> Callable[[], None]:
    """Return a function to call often, which runs the worker's round whenever that is due."""
    due = 0.0
    slow = time.monotonic() + _SLOW_START_SECONDS
    noted: set[str] = set()

    def reconcile() -> None:
        nonlocal due
        if time.monotonic() >= due:
            worker.step()
            due = time.monotonic() + TICK_SECONDS
            if due > slow and not worker.ready:
                note = _COMPILING if worker.has_compiled else _STARTING
                if note not in noted:
                    print_note(note)
                    noted.add(note)

    return reconcile


@contextmanager
def _own_worker(slots: int) -> Iterator[Worker]:
    with private_server() as server:
        logs.configure(server.broker, quiet=True)
        with closing(Worker(server.broker, None, slots, server=server)) as worker:
            yield worker


def _build_on(worker: Worker, requests: Sequence[Request]) -> list[JobStatus]:
    queue = JobQueue(worker.broker)
    return follow(queue, queue.submit(requests), meanwhile=_reconciler(worker))


@contextmanager
def _explaining_compilation() -> Iterator[None]:
    """Say so if this process is slow because it compiles kernels."""
    from presorted_worker.sampling.kernel_cache import miss_listeners

    compiling = threading.Event()
    miss_listeners.append(compiling.set)

    def explain_delay() -> None:
        if compiling.is_set():
            print_note(_COMPILING)

    note = threading.Timer(_SLOW_START_SECONDS, explain_delay)
    note.start()
    try:
        yield
    finally:
        note.cancel()
        miss_listeners.remove(compiling.set)


def _is_tiny(spec: Spec) -> bool:
    one_part = spec.least_parts == 1 and not spec.partition_by
    return one_part and spec.known_rows is not None and spec.known_rows <= TINY_ROWS


def _build_tiny(request: Request) -> list[JobStatus]:
    from presorted_worker.queue.slot import build_without_queue

    timeouts.retry_seconds()  # Refuse a bad setting now, and not only when the storage fails.
    with _explaining_compilation():
        status = build_without_queue(request)
    if status is not None:
        if status.warning:
            print_note(f"warning: {status.warning}")
        return [status]
    with _own_worker(slots=1) as worker:
        return _build_on(worker, [request])


def _useful_slots(batch: Batch, concurrency: int) -> int:
    specs = [request.spec for request in batch.requests]
    if any(spec.partition_by or spec.between for spec in specs):  # Only a law can count the parts.
        return concurrency
    return min(concurrency, sum(spec.least_parts for spec in specs))


def build_locally(batch: Batch, concurrency: int) -> list[JobStatus]:
    """Build the jobs, and return their last statuses."""
    if batch.file is None and _is_tiny(batch.requests[0].spec):
        (request,) = _admit(batch)
        return _build_tiny(request)
    # The pool starts first, and loads its libraries while this process loads them too.
    with ExitStack() as at_the_end, _own_worker(_useful_slots(batch, concurrency)) as worker:
        requests = _admit(batch)
        at_the_end.callback(_warn_if_mixed, requests)  # No worker can change the outputs by then.
        return _build_on(worker, requests)
