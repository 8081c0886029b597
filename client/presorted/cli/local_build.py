"""This module builds jobs with no service running, on a server and a worker of their own."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING

from presorted.cli.jobs import follow
from presorted.cli.related_tables import describe_outputs
from presorted.cli.requested_jobs import Batch
from presorted.cli.terminal import print_note
from presorted_worker.queue import logs, timeouts
from presorted_worker.queue.embedded_server import private_server
from presorted_worker.queue.job_status import TINY_ROWS, JobStatus
from presorted_worker.queue.jobs import JobQueue
from presorted_worker.queue.pool_process import PoolSettings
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
    if requests[0].related and (mix := describe_outputs(requests)):
        print_note(f"warning: {mix}")


def _admit(batch: Batch) -> list[Request]:
    """Return the requests with the seeds that they adopt. If any is refused, none is built."""
    plans, refusals = [], list[str | None]()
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


def _is_tiny(spec: Spec) -> bool:
    one_part = spec.least_parts == 1 and not spec.partition_by
    return one_part and spec.known_rows is not None and spec.known_rows <= TINY_ROWS


def _built_here(queue: JobQueue, job: str, out: str) -> bool:
    """Act as a slot while a step is ready, and return whether the job has ended.

    One that waits for its storage has not, and needs a worker to take it up again.
    """
    from presorted_worker.queue.slot import Slot
    from presorted_worker.sampling.kernel_cache import miss_listeners

    settings = PoolSettings(
        name="run",
        broker=queue.store.broker.url,
        root=out,
        concurrency=1,
        private=True,
        root_is_output=True,
        hung_seconds=math.inf,  # Nothing would replace this process if it were ended.
        retry_seconds=timeouts.retry_seconds(),
    )
    compiling = threading.Event()
    miss_listeners.append(compiling.set)

    def explain_delay() -> None:
        if compiling.is_set():
            print_note(_COMPILING)

    note = threading.Timer(_SLOW_START_SECONDS, explain_delay)
    note.start()
    try:
        Slot(queue.store, settings, stopping=lambda: False, count_part=lambda _: None).work("run")
    finally:
        note.cancel()
        miss_listeners.remove(compiling.set)
    return queue.status(job).state.ended


def build_locally(batch: Batch, concurrency: int) -> list[JobStatus]:
    """Build the jobs, and return their last statuses.

    A file's outputs lie under the current folder. A lone job that is tiny is built in this process,
    in less time than a pool takes to start.
    """
    specs, single = [request.spec for request in batch.requests], batch.file is None
    parts = (concurrency if s.partition_by or s.between else s.least_parts for s in specs)
    slots = min(concurrency, sum(parts))
    root = batch.requests[0].out if single else "."
    with ExitStack() as at_the_end, private_server() as server, ExitStack() as stack:
        logs.configure(server.broker, quiet=True)

        def start() -> Worker:
            made = Worker(
                server.broker, root, slots, server=server, private=True, root_is_output=single
            )
            return stack.enter_context(closing(made))

        # The pool starts first, and loads its libraries while this process loads them too.
        worker = None if single and _is_tiny(specs[0]) else start()
        requests, queue = _admit(batch), JobQueue(server.broker)
        at_the_end.callback(_warn_if_mixed, requests)  # No worker can change the outputs by then.
        # The queue takes only names, and one job's out may be any path.
        jobs = queue.submit([replace(requests[0], out="run")] if single else requests)
        if not worker and not _built_here(queue, jobs[0].id, root):
            worker = start()
        statuses = follow(queue, jobs, meanwhile=_reconciler(worker) if worker else None)
    return [replace(s, out=r.out) for s, r in zip(statuses, requests, strict=True)]
