"""A slot that is woken claims steps and carries them out until there are none."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import product
from logging.handlers import BufferingHandler
from typing import Any

from presorted_worker.dataset.index import Index
from presorted_worker.dataset.parquet.footer import basis_of
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.staging.admission import prepare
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
from presorted_worker.queue.job_status import TINY_ROWS, Step, request_from_fields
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

_UNSHARED = "the workers do not share their storage"
_ABANDONED_SECONDS = 600  # a removal is left to its own schedule for this long


def load_kernels() -> None:
    Sampler(Sample(n=10**6, distribution=parse_distribution("uniform"), seed=0)).read(0, 1)


class Slot:
    def __init__(
        self,
        store: Store,
        settings: PoolSettings,
        stopping: Callable[[], bool],
        count_part: Callable[[int], None],
    ) -> None:
        """Make a slot, which tells `count_part` the rows of each part that it finishes."""
        self._store, self._settings, self._stopping = store, settings, stopping
        self._count_part = count_part
        self._root = Location.parse(settings.root)
        self._strangers: dict[tuple[str, str], float] = {}
        self._interrupted_admission: tuple[str, Output, Request] | None = None
        self._warnings = BufferingHandler(sys.maxsize)  # it holds what is logged during a step

    def work(self, task: str) -> None:
        leases, settings = self._store.leases, self._settings
        with suppress(BrokerError):  # the reconciler wakes the slot again when Redis is back
            while not self._stopping():
                step = leases.claim(settings.name, os.getpid(), task)
                if step is None:
                    return
                with (
                    Lease(leases, step, self._stopping, settings.hung_seconds) as lease,
                    self._noting_warnings(),
                ):
                    try:
                        self._carry_out(step, lease)
                    except (Interrupted, BrokerError):
                        lease.finish(Outcome.RETURNED)
                    except Exception as error:  # this includes MemoryError, which would end Celery
                        self._report(error, lease)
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

    @contextmanager
    def _noting_warnings(self) -> Iterator[None]:
        logger = logging.getLogger("presorted")
        usual = logger.handlers
        # A private worker shares its terminal with `run`, which prints the job's warning itself.
        held_back = usual if self._settings.private else []
        logger.handlers = [self._warnings, *(each for each in usual if each not in held_back)]
        try:
            yield
        finally:
            logger.handlers = usual
            for record, handler in product(self._warnings.buffer, held_back):
                handler.handle(record)  # the step did not succeed, so no status has it
            self._warnings.flush()

    def _succeed(
        self, lease: Lease, outcome: Outcome, warning: str | None = None, **details: Any
    ) -> None:
        """End the step, and put what it warned of, such as a kept file, in the job's status."""
        logged = [record.getMessage() for record in self._warnings.buffer]
        self._warnings.flush()
        warnings = [warning, *logged] if warning else logged
        if warnings:
            more = f" (and {len(warnings) - 1:,} more)" if len(warnings) > 1 else ""
            details["warning"] = warnings[0] + more
        lease.finish(outcome, **details)

    def _finish_removals(self, near: Output, idle_seconds: float, lease: Lease) -> str | None:
        """Finish the removals that no schedule will take up, and return the first fault."""
        faults = finish_abandoned(near, idle_seconds, lease.confirm)
        for fault in faults:
            log.warning("%s", fault)
        return faults[0] if faults else None

    def _report(self, error: Exception, lease: Lease) -> None:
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
        elif isinstance(error, PresortedError):
            lease.finish(Outcome.FAILED, cause=str(error))
        elif isinstance(error, MemoryError):
            lease.finish(
                Outcome.FAILED, cause="a worker ran out of memory; lower the rows per group"
            )
        else:
            lease.finish(Outcome.FAILED, cause=f"unexpected {type(error).__name__}: {error}")

    def _mark(self) -> str:
        """Return the mark in the root, or raise `RootGone` if there is none."""
        return "" if self._settings.private else read_mark(self._root)

    def _output(self, name: str) -> Output:
        root = self._root
        if self._settings.root_is_output:
            return Output(root)
        if self._settings.private:  # it is the user's own job, so it may follow their links
            return Output(Location.parse(str(root / name)))
        return Output(resolve(root, name), root)

    def _carry_out(self, step: Step, lease: Lease) -> None:
        root, request = self._root, request_from_fields(step.fields)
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
        elif step.kind is StepKind.PRUNE:
            self._prune(output, step, lease)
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
            adopted, request = plan.spec != request.spec, replace(request, spec=plan.spec)
            lease.confirm()
            layout = Index(output.location).layout if plan.outdated else layout_of(plan.spec)
            done, warning = plan.done, None
            tiny = layout.parts == 1 and layout.n <= TINY_ROWS and output.location.local
            # A seed that was adopted must reach Redis first, or a cleanup would miss the staging.
            if tiny and not (done or adopted):
                self._stage(output, plan.spec, 0, lease)
                result = self._publish(output, request, lease)
                done, warning = not result.rebuild, result.warning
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
        while not self._settings.private:
            mark, now = self._mark(), time.monotonic()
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

    def _prune(self, output: Output, step: Step, lease: Lease) -> None:
        warning = prune(self._store, self._root, step, lease)
        name = step.fields["schedule"]
        fields = self._store.schedules.read([name]).get(name)
        if fields is None:  # it has been removed
            warning = self._finish_removals(output, 0, lease)
        elif schedule := sliced_schedule(fields.get("record", "")):
            out = step.fields["out"]
            check_run(self._store, self._root, schedule, step.job, out, lease.advance)
        self._mark()  # in a root that has gone, there only seems to be nothing to remove
        self._succeed(lease, Outcome.DONE, warning)

    def _stage(self, output: Output, spec: Spec, part: int, lease: Lease) -> int:
        output.stage_part(spec, part, lease.advance)
        self._count_part(rows := layout_of(spec).rows(part))
        return rows

    def _publish(self, output: Output, request: Request, lease: Lease) -> Committed:
        fence = partial(lease.confirm, publishing=True)
        result = commit(output, request.spec, lease.advance, fence, overwrite=request.overwrite)
        if not result.rebuild:
            self._finish_removals(output, _ABANDONED_SECONDS, lease)
        return result

    def _commit(self, output: Output, request: Request, rebuilds: int, lease: Lease) -> None:
        result = self._publish(output, request, lease)
        if not (bad := result.rebuild):
            self._succeed(lease, Outcome.DONE, result.warning)
        elif rebuilds >= MAX_REBUILDS:
            raise rebuilds_exhausted(output)
        else:
            rows = sum(map(layout_of(request.spec).rows, bad))
            lease.finish(Outcome.DAMAGED, parts=bad, rows=str(rows))
