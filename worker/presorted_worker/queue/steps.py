"""What a slot does when it is woken: claim steps and carry them out until there are none."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from presorted_worker.dataset.build import MAX_REBUILDS, output_at, rebuilds_exhausted
from presorted_worker.dataset.location import Location
from presorted_worker.dataset.output import Output
from presorted_worker.dataset.root import resolve, storage_id
from presorted_worker.distributions.catalog import law_for
from presorted_worker.queue.lease import Interrupted, Lease
from presorted_worker.queue.records import Step, request_from_fields
from presorted_worker.queue.store import SILENCE_SECONDS, Store
from presorted_worker.queue.waker import Waker
from presorted_worker.spec.errors import BrokerError, DatasetError, InputError, PresortedError
from presorted_worker.spec.job import STREAM, Request, Spec

_UNSHARED = "the workers do not share their storage"


@dataclass(frozen=True)
class Site:
    """Who and where a worker is."""

    name: str
    root: Location
    # The worker of one `run` has a Redis to itself. Its root is the output, with no mark in it.
    private: bool = False


class Slot:
    def __init__(self, store: Store, site: Site, stopping: Callable[[], bool]) -> None:
        self._store, self._site, self._stopping = store, site, stopping
        self._waker = Waker(store)
        self._strangers: dict[tuple[str, str], float] = {}

    def work(self, task: str) -> None:
        with suppress(BrokerError):  # the reconciler wakes the slot again when Redis is back
            while not self._stopping():
                step = self._store.claim(self._site.name, os.getpid(), task)
                if step is None:
                    return
                with Lease(self._store, step, self._stopping) as lease:
                    self._attempt(step, lease)

    def _attempt(self, step: Step, lease: Lease) -> None:
        try:
            self._carry_out(step, lease)
        except (Interrupted, BrokerError):
            lease.finish("returned")
        except PresortedError as error:
            passing = isinstance(error, DatasetError) and not self._site.root.local
            lease.finish("lost" if passing else "failed", cause=str(error))
        except MemoryError:  # left to Celery, it would end the whole worker
            lease.finish("failed", cause="a worker ran out of memory; lower the rows per group")
        except Exception as error:
            lease.finish("failed", cause=f"unexpected {type(error).__name__}: {error}")

    def _carry_out(self, step: Step, lease: Lease) -> None:
        site, request = self._site, request_from_fields(step.fields)
        spec = request.spec
        if spec.stream != STREAM:
            raise InputError(f"the job needs stream version {spec.stream}, not {STREAM}")
        output = output_at(site.root if site.private else resolve(site.root, request.out))
        storage = "" if site.private else storage_id(site.root)
        if step.name == "prepare":
            self._prepare(output, request, storage, lease)
        elif step.name == "cleanup":
            lease.confirm()
            output.discard(spec)
            lease.finish("cleaned")
        elif storage != step.fields.get("storage"):
            raise InputError(
                f"{_UNSHARED}: {site.name} has another {site.root} than the job began in"
            )
        elif step.name == "commit":
            self._commit(output, spec, int(step.fields["rebuilds"]), lease)
        elif step.name.isdecimal() and int(step.name) < spec.parts:
            output.build_part(spec, int(step.name), lease.advance)
            lease.finish("built", rows=str(len(range(*spec.part_ranks(int(step.name))))))
        else:
            raise InputError("the job's record is damaged")

    def _prepare(self, output: Output, request: Request, storage: str, lease: Lease) -> None:
        self._require_shared(lease)
        law_for(request.spec.distribution, request.spec.n)  # the slow part, before `confirm`
        lease.confirm()
        plan = output.prepare(request, lease.advance)
        lease.finish(
            "prepared",
            done=plan.done,
            seed=str(plan.spec.seed),
            parts=plan.spec.parts,
            path=str(output.location),
            storage=storage,
        )
        if plan.spec.parts > 1:
            self._waker.wake(plan.spec.parts - 1)

    def _require_shared(self, lease: Lease) -> None:
        """Even a job of one part must not land wherever its worker happens to be."""
        while not self._site.private:
            mark, now = storage_id(self._site.root), time.monotonic()
            others = [worker for worker in self._store.workers() if worker.storage != mark]
            if not others:
                return
            # It may have just died, or not yet have seen a new mark.
            since = self._strangers.setdefault((others[0].name, others[0].storage), now)
            if now - since > SILENCE_SECONDS + 1:
                raise InputError(
                    f"{_UNSHARED}: {self._site.name} writes to {self._site.root}, and "
                    f"{others[0].name} to a different {others[0].root}"
                )
            lease.advance(0)
            time.sleep(0.25)

    def _commit(self, output: Output, spec: Spec, rebuilds: int, lease: Lease) -> None:
        bad = output.commit(spec, lease.advance, fence=lambda: lease.confirm(publishing=True))
        if not bad:
            lease.finish("done")
        elif rebuilds >= MAX_REBUILDS:
            raise rebuilds_exhausted(output)
        else:
            rows = sum(len(range(*spec.part_ranks(part))) for part in bad)
            lease.finish("damaged", parts=bad, rows=str(rows))
