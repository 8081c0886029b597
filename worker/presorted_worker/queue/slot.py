"""The slot, which when it is woken claims steps and carries them out until there are none.

A tiny job of `run` needs neither slot nor queue. `build_without_queue` gives it the same ending.
"""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from logging.handlers import BufferingHandler
from typing import Any

from presorted_worker.dataset.index import Index
from presorted_worker.dataset.parquet.footer import basis_of
from presorted_worker.dataset.parquet.layout import Layout, layout_of
from presorted_worker.dataset.parquet.stored_layout import StoredLayout
from presorted_worker.dataset.progress import no_progress
from presorted_worker.dataset.staging.admission import TO_REPLACE, Plan, prepare
from presorted_worker.dataset.staging.commit import (
    MAX_REBUILDS,
    Committed,
    commit,
    rebuilds_exhausted,
)
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.removal import finish_abandoned
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import read_mark, resolve
from presorted_worker.distributions.ranks import why_outside
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.queue.job_status import (
    TINY_ROWS,
    JobStatus,
    Step,
    new_id,
    request_from_fields,
    request_to_fields,
)
from presorted_worker.queue.lease import RENEW_SECONDS, Interrupted, Lease
from presorted_worker.queue.logs import log
from presorted_worker.queue.pool_process import PoolSettings
from presorted_worker.queue.schedules.own_runs import adopt
from presorted_worker.queue.schedules.pruning import prune
from presorted_worker.queue.schedules.seam_check import check_run
from presorted_worker.queue.schedules.seams import sliced_schedule
from presorted_worker.queue.states import Outcome, State, StepKind
from presorted_worker.queue.store import Store
from presorted_worker.queue.timeouts import SILENCE_SECONDS
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.errors import (
    BrokerError,
    InputError,
    PresortedError,
    RootGone,
    StorageUnavailable,
)
from presorted_worker.spec.job import STREAM, Request, Sample, Spec
from presorted_worker.spec.times import format_seconds

_UNSHARED = "the workers do not share their storage"
_ABANDONED_SECONDS = 600  # a removal is left to its own schedule for this long


def load_kernels() -> None:
    Sampler(Sample(n=10**6, distribution=parse_distribution("uniform"), seed=0)).read(0, 1)


class _Warnings:
    """The warnings that are logged during a step, for the status of its job.

    With `hold_back` they stay out of the log, since `run` prints the job's warning itself.
    """

    def __init__(self, *, hold_back: bool) -> None:
        self._hold_back = hold_back
        self._noted = BufferingHandler(sys.maxsize)

    @contextmanager
    def noting(self) -> Iterator[None]:
        logger = logging.getLogger("presorted")
        usual = logger.handlers
        logger.handlers = [self._noted] if self._hold_back else [self._noted, *usual]
        try:
            yield
        finally:
            logger.handlers = usual
            if self._hold_back:  # Any that are left are of a step that failed, and in no status.
                for record in self._noted.buffer:
                    for handler in usual:
                        handler.handle(record)
            self._noted.flush()

    def take(self, first: str | None) -> str | None:
        """Return one line for `first` and those noted so far, and forget them."""
        warnings = [record.getMessage() for record in self._noted.buffer]
        self._noted.flush()
        if first:
            warnings.insert(0, first)
        if len(warnings) > 1:
            return f"{warnings[0]} (and {len(warnings) - 1:,} more)"
        return warnings[0] if warnings else None


def _advised_for(step: Step, cause: str) -> str:
    """Return a cause with advice that suits a schedule's run, if the step belongs to one."""
    if "schedule" not in step.fields:
        return cause
    fire = format_seconds(float(step.fields["fire_time"]))
    return cause.replace(
        TO_REPLACE,
        "if that is another night's run under an old name, move it away first; to replace it, "
        f"use `presorted schedule run {step.fields['schedule']} --at {fire} --overwrite`",
    )


def _cause_of(error: Exception) -> str:
    """Return what a job's status says of the error that failed it."""
    if isinstance(error, PresortedError):
        return str(error)
    if isinstance(error, MemoryError):
        return "a worker ran out of memory; lower the rows per group"
    return f"unexpected {type(error).__name__}: {error}"


def _layout(output: Output, plan: Plan) -> Layout | StoredLayout:
    """Return the job's layout, or that of the outdated dataset which is left in its place."""
    return Index(output.location).layout if plan.outdated else layout_of(plan.spec)


def _takes_one_step(output: Output, layout: Layout | StoredLayout) -> bool:
    return layout.parts == 1 and layout.n <= TINY_ROWS and output.location.local


class Slot:
    def __init__(
        self,
        store: Store,
        settings: PoolSettings,
        stopping: Callable[[], bool],
        count_part: Callable[[int], None],
    ) -> None:
        """Make a slot, which tells `count_part` the rows of each part that it finishes."""
        self._store = store
        self._settings = settings
        self._stopping = stopping
        self._count_part = count_part
        self._root = None if settings.root is None else Location.parse(settings.root)
        self._strangers: dict[tuple[str, str], float] = {}
        self._interrupted_admission: tuple[str, Output, Request] | None = None
        self._warnings = _Warnings(hold_back=settings.root is None)

    def work(self, task: str) -> None:
        """Claim steps for the Celery task with this id, until none is left."""
        leases = self._store.leases
        settings = self._settings
        with suppress(BrokerError):  # the reconciler wakes the slot again when Redis is back
            while not self._stopping():
                step = leases.claim(settings.name, os.getpid(), task)
                if step is None:
                    return
                with (
                    Lease(leases, step, self._stopping, settings.hung_seconds) as lease,
                    self._warnings.noting(),
                ):
                    try:
                        self._carry_out(step, lease)
                    except (Interrupted, BrokerError):
                        lease.finish(Outcome.RETURNED)
                    except Exception as error:  # this includes MemoryError, which would end Celery
                        self._report(error, step, lease)
                if admission := self._interrupted_admission:
                    self._interrupted_admission = None
                    self._undo_if_cancelled(*admission)

    def _undo_if_cancelled(self, job: str, output: Output, request: Request) -> None:
        """Remove a staging that this slot may have opened after its job was cleaned up.

        That happens to a slot that was stopped or cut off for long, so this waits for Redis.
        """
        while True:
            try:
                status = self._store.jobs.statuses([job]).get(job)
                cancelled = status is not None and status.state is State.CANCELLED
                if cancelled and not self._store.schedules.is_busy(request.out):
                    output.discard(request.spec)
            except BrokerError:
                if not self._stopping():
                    time.sleep(RENEW_SECONDS)
                    continue
            except PresortedError as error:
                log.warning("job %s: %s", job, error)
            return

    def _succeed(
        self, lease: Lease, outcome: Outcome, warning: str | None = None, **details: Any
    ) -> None:
        """End the step, and put what it warned of, such as a kept file, in the job's status."""
        if summary := self._warnings.take(warning):
            details["warning"] = summary
        lease.finish(outcome, **details)

    def _finish_removals(self, near: Output, idle_seconds: float, lease: Lease) -> str | None:
        """Finish the removals that no schedule will take up, and return the first fault."""
        faults = finish_abandoned(near, idle_seconds, lease.confirm)
        for fault in faults:
            log.warning("%s", fault)
        return faults[0] if faults else None

    def _report(self, error: Exception, step: Step, lease: Lease) -> None:
        try:
            self._mark()
        except RootGone as gone:
            error = gone  # a root that vanishes in mid-step shows as any kind of error
        except PresortedError:
            pass
        if isinstance(error, RootGone):
            lease.finish(Outcome.POSTPONED, cause=str(error))
        elif isinstance(error, StorageUnavailable):
            lease.finish(Outcome.POSTPONED, cause=str(error), limit=self._settings.retry_seconds)
        else:
            lease.finish(Outcome.FAILED, cause=_advised_for(step, _cause_of(error)))

    def _mark(self) -> str:
        """Return the mark in the worker's root, if it has one. Raise `RootGone` if it has gone."""
        return "" if self._root is None else read_mark(self._root)

    def _output(self, out: str) -> Output:
        if self._root is None:  # It is the user's own job, so it may follow their links.
            return Output(Location.parse(out))
        return Output(resolve(self._root, out), self._root)

    def _carry_out(self, step: Step, lease: Lease) -> None:
        root = self._root
        request = request_from_fields(
            step.fields, self._store.texts.read, under_root=root is not None
        )
        spec = request.spec
        if spec.stream != STREAM:
            raise InputError(f"the job needs stream version {spec.stream}, not {STREAM}")
        mark = self._mark()
        output = self._output(request.out)
        if step.kind is StepKind.PREPARE:
            if "schedule" in step.fields and (cause := why_outside(spec)):
                raise InputError(cause)  # or the table would end, and its runs stay empty
            request = adopt(self._store, step, output, request, lease)
            self._prepare(step, output, request, mark, lease)
        elif step.kind is StepKind.CLEANUP:
            lease.confirm()
            output.discard(spec, lease.advance)
            self._succeed(lease, Outcome.CLEANED)
        elif mark != step.fields.get("storage"):
            raise InputError(
                f"{_UNSHARED}: {self._settings.name} has another {root} than the job began in"
            )
        elif step.kind is StepKind.PRUNE and root is not None:  # A `run` has no schedules.
            self._prune(root, output, step, lease)
        elif step.kind is StepKind.COMMIT:
            self._commit(output, request, int(step.fields["rebuilds"]), lease)
        elif step.part < layout_of(spec).parts:
            rows = self._stage(output, spec, step.part, lease)
            self._succeed(lease, Outcome.BUILT, rows=str(rows))
        elif basis_of(spec).zones:
            raise InputError(
                f"{self._settings.name} finds fewer parts than the job began with; "
                "give all workers the same tzdata, and retry it"
            )
        else:
            raise InputError("the job's record is damaged")

    def _prepare(
        self, step: Step, output: Output, request: Request, mark: str, lease: Lease
    ) -> None:
        self._require_shared(lease)
        try:
            plan = prepare(output, request, lease.advance, fence=lease.confirm)
            adopted = plan.spec != request.spec
            request = replace(request, spec=plan.spec)
            lease.confirm()
            layout = _layout(output, plan)
            done = plan.done
            warning = None
            # A seed that was adopted must reach Redis first, or a cleanup would miss the staging.
            if _takes_one_step(output, layout) and not (done or adopted):
                self._stage(output, plan.spec, 0, lease)
                result = self._publish(output, request, lease)
                done = not result.rebuild
                warning = result.warning
        except Interrupted:
            self._interrupted_admission = step.job, output, request
            raise
        self._succeed(
            lease,
            Outcome.PREPARED,
            warning,
            done=done,
            seed=str(plan.spec.seed),
            n=str(layout.n),
            parts=layout.parts,
            path=str(output.location),
            storage=mark,
            sliced="schedule" in step.fields and plan.spec.between is not None,
        )

    def _require_shared(self, lease: Lease) -> None:
        """Refuse workers with different storage, or a job would land wherever its worker is."""
        while True:
            mark = self._mark()
            now = time.monotonic()
            workers = self._store.workers.alive()
            others = [each for each in workers if each.storage != mark and each.can_build]
            if not others:
                return
            # It may have just died, or not yet have seen a new mark.
            since = self._strangers.setdefault((others[0].name, others[0].storage), now)
            if now - since > SILENCE_SECONDS + 1:
                raise InputError(
                    f"{_UNSHARED}: {self._settings.name} writes to {self._root}, and "
                    f"{others[0].name} to a different {others[0].root}"
                )
            lease.advance(0)
            time.sleep(0.25)

    def _prune(self, root: Location, output: Output, step: Step, lease: Lease) -> None:
        warning = prune(self._store, root, step, lease)
        name = step.fields["schedule"]
        fields = self._store.schedules.read([name]).get(name)
        if fields is None:  # it has been removed
            warning = self._finish_removals(output, 0, lease)
        elif schedule := sliced_schedule(fields.get("record", ""), self._store.texts.read):
            out = step.fields["out"]
            check_run(self._store, root, schedule, step.job, out, lease.advance)
        self._mark()  # in a root that has gone, there only seems to be nothing to remove
        self._succeed(lease, Outcome.DONE, warning)

    def _stage(self, output: Output, spec: Spec, part: int, lease: Lease) -> int:
        output.stage_part(spec, part, lease.advance)
        rows = layout_of(spec).rows(part)
        self._count_part(rows)
        return rows

    def _publish(self, output: Output, request: Request, lease: Lease) -> Committed:
        fence = partial(lease.confirm, publishing=True)
        result = commit(output, request.spec, lease.advance, fence, overwrite=request.overwrite)
        if not result.rebuild:
            self._finish_removals(output, _ABANDONED_SECONDS, lease)
        return result

    def _commit(self, output: Output, request: Request, rebuilds: int, lease: Lease) -> None:
        result = self._publish(output, request, lease)
        if not result.rebuild:
            self._succeed(lease, Outcome.DONE, result.warning)
        elif rebuilds >= MAX_REBUILDS:
            raise rebuilds_exhausted(output)
        else:
            rows = sum(map(layout_of(request.spec).rows, result.rebuild))
            lease.finish(Outcome.DAMAGED, parts=result.rebuild, rows=str(rows))


def build_without_queue(request: Request) -> JobStatus | None:
    """Build a tiny job in this process, and return the status that a queue would give it.

    Return None if it needs a worker after all, to wait for its storage or to build a part again.
    """
    started = str(time.time())
    fields = request_to_fields(request) | {"submitted": started, "started": started}
    warnings = _Warnings(hold_back=True)
    try:
        with warnings.noting():
            output = Output(Location.parse(request.out))
            plan = prepare(output, request)
            layout = _layout(output, plan)
            prepared = {
                "seed": str(plan.spec.seed),
                "n": str(layout.n),
                "parts": str(layout.parts),
                "path": str(output.location),
            }
            # A queue would show how far it got, unless it took the whole job in one step.
            shows_progress = not _takes_one_step(output, layout)
            if shows_progress:
                fields |= prepared
            warning = None
            if not plan.done:
                for part in range(layout.parts):
                    output.stage_part(plan.spec, part, no_progress)
                if shows_progress:
                    fields |= {"parts_done": str(layout.parts), "rows_done": str(layout.n)}
                result = commit(
                    output, plan.spec, no_progress, lambda: None, overwrite=request.overwrite
                )
                if result.rebuild:
                    return None
                warning = result.warning
            if summary := warnings.take(warning):
                fields["warning"] = summary
    except StorageUnavailable:
        return None
    except Exception as error:
        fields |= {"state": State.FAILED, "error": _cause_of(error)}
    else:
        fields |= prepared | {"state": State.DONE}
    fields["ended"] = str(time.time())
    return JobStatus.from_fields(new_id(), fields, waiting=None)
