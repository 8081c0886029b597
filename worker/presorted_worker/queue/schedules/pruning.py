"""A run whose schedule has `keep` ends with this step, which removes the datasets of older runs.

What is removed follows from a survey of storage, so nothing is lost if Redis forgets. A survey
reads every run, so the runs of a backfill share one: each adds itself to what the survey found,
and reads only the datasets that it displaces.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from presorted_worker.dataset.staging import removal
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import is_published
from presorted_worker.dataset.storage.errors_and_retries import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import resolve
from presorted_worker.queue.job_status import Run, Step, request_from_fields
from presorted_worker.queue.lease import Lease
from presorted_worker.queue.logs import log
from presorted_worker.queue.schedules.own_runs import OwnRuns, schedule_of, stored_spec
from presorted_worker.queue.schedules.schedule import YEARS, Schedule
from presorted_worker.queue.store import Store
from presorted_worker.spec.errors import DatasetError, InputError, StorageUnavailable
from presorted_worker.spec.instants import SECOND, from_microseconds
from presorted_worker.spec.job import Spec


def prune(store: Store, root: Location, step: Step, lease: Lease) -> str | None:
    """Prune by the schedule as it is now, if the job is still its run. Return what went wrong."""
    schedule, request = schedule_of(store, step), request_from_fields(step.fields)
    if not (schedule and schedule.keep):
        return None
    run = OwnRuns(schedule).near(float(step.fields["fire_time"]), request.out, request.spec)
    if not run:
        return None
    return _Pruning(store, root, schedule, step.job, lease).after(run, schedule.keep)


class _Pruning:
    def __init__(
        self, store: Store, root: Location, schedule: Schedule, job: str, lease: Lease
    ) -> None:
        self._store, self._root, self._schedule = store, root, schedule
        self._job, self._lease = job, lease
        self._own, self._faults = OwnRuns(schedule), list[str]()

    def after(self, published: Run, keep: int) -> str | None:
        schedules, name = self._store.schedules, self._schedule.name
        began = schedules.begin_survey(name, self._job)
        with self._trying("finish an earlier removal"):
            self._finish_removals(self._output(published.request.out))
        if began:
            schedules.note_kept(name, self._job, self._survey(keep))
            schedules.end_survey(name, began)
        elif self._is_published(published):  # a rival may have removed it already
            schedules.note_kept(name, self._job, [published])
        for out, fire in schedules.surplus(name, keep).items():
            if (spec := self._stored_spec(out)) and (run := self._own.near(fire, out, spec)):
                self._remove(run)
            schedules.forget_kept(name, out)
        if len(self._faults) > 1:
            return f"{self._faults[0]} (and {len(self._faults) - 1:,} more)"
        return self._faults[0] if self._faults else None

    def _survey(self, keep: int) -> list[Run]:
        """Read all that storage holds, remove the older runs, and return those that stay."""
        kept = list[Run]()
        for run in sorted(self._stored_runs(), key=lambda each: -each.fire):
            if len(kept) == keep:
                self._remove(run)
            elif self._is_published(run):
                kept.append(run)
        return kept

    def _is_published(self, run: Run) -> bool:
        self._lease.advance(0)
        with self._trying(f"read {run.request.out}"):
            return is_published(self._output(run.request.out).location, run.request.spec)
        return False

    def _remove(self, run: Run) -> None:
        self._lease.advance(0)
        with self._trying(f"remove {run.request.out}"):
            if not self._store.schedules.is_busy(run.request.out):
                self._removal(run).start()
                log.info("job %s: removed the older run %s", self._job, run.request.out)
                self._remove_empty_parents(run.request.out)

    @contextmanager
    def _trying(self, doing: str) -> Iterator[None]:
        """Note a lasting fault and go on, so that one dataset does not keep all the others."""
        try:
            with storage_errors(doing):
                yield
        except StorageUnavailable:
            raise
        except (DatasetError, InputError) as error:
            self._faults.append(str(error))

    def _output(self, name: str) -> Output:
        return Output(resolve(self._root, name), self._root)

    def _removal(self, run: Run) -> removal.Removal:
        return removal.Removal(
            self._output(run.request.out),
            run.request.spec,
            number=int(run.fire),
            fence=self._lease.confirm,
            on_gone=lambda: self._store.schedules.note_removed(run),
        )

    def _finish_removals(self, near: Output) -> None:
        for fire in removal.unfinished(near):
            with self._trying("finish an earlier removal"), suppress(InputError):  # no such run
                self._removal(self._schedule.run(fire)).finish()

    def _remove_empty_parents(self, name: str) -> None:
        """Remove the empty folders that the template made for certain times, such as a month's."""
        folders, segments = name.split("/"), self._schedule.template.segments
        fixed = next(depth for depth, each in enumerate(segments) if not isinstance(each, str))
        for depth in range(len(folders) - 1, fixed, -1):
            removal.remove_if_empty(self._root / "/".join(folders[:depth]))

    def _names(self) -> list[str]:
        """Return the name of everything in storage that fits the template."""
        names = [""]
        for segment in self._schedule.template.segments:
            if isinstance(segment, str):
                names = [f"{name}{segment}/" for name in names]
            else:
                inner = ((name, each) for name in names for each in self._folder(name))
                names = [f"{name}{each}/" for name, each in inner if segment.fullmatch(each)]
        return [name.removesuffix("/") for name in names]

    def _folder(self, name: str) -> list[str]:
        self._lease.advance(0)
        with self._trying(f"list {self._root / name}"), suppress(NotADirectoryError):
            return (self._root / name).names()
        return []

    def _stored_runs(self) -> Iterator[Run]:
        """Yield every run that storage holds, whole or not."""
        spans = ((self._schedule.template.span(name), name) for name in self._names())
        for span, name in sorted((span, name) for span, name in spans if span):
            if from_microseconds(int(span[0]) * SECOND).year not in YEARS:
                continue
            if (spec := self._stored_spec(name)) and (run := self._own.within(span, name, spec)):
                yield run

    def _stored_spec(self, name: str) -> Spec | None:
        self._lease.advance(0)
        if removal.is_link(self._root / name):  # someone moved it, and so means to keep it
            return None
        with self._trying(f"read {name}"), suppress(NotADirectoryError, InputError):
            return stored_spec(resolve(self._root, name))
        return None
