"""The last step of a run whose schedule has `keep`, which removes the datasets of older runs.

What is removed follows from a survey of storage, so nothing is lost if Redis forgets. A survey
reads every run, so the runs of a backfill share one: each adds itself to what the survey found,
and reads only the datasets that it displaces.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product

from presorted_worker.dataset.staging import removal
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import is_published
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import resolve
from presorted_worker.queue.job_status import Run, Step, request_from_fields
from presorted_worker.queue.lease import Lease
from presorted_worker.queue.logs import log
from presorted_worker.queue.schedules import holes
from presorted_worker.queue.schedules.own_runs import (
    OwnRuns,
    likeliest_first,
    stored_spec,
    versions_of,
)
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.schedules.template import Template
from presorted_worker.queue.store import Store
from presorted_worker.spec.errors import DatasetError, InputError, StorageUnavailable, plural
from presorted_worker.spec.job import Spec


def prune(store: Store, root: Location, step: Step, lease: Lease) -> str | None:
    """Prune by the schedule as it is now, if the job is still its run. Return what went wrong."""
    versions = versions_of(store, step)
    request = request_from_fields(step.fields, store.texts.read)
    keep = versions[0].schedule.keep if versions else None
    if not keep:
        return None
    pruning = _Pruning(store, root, versions, step.job, lease)
    run = pruning.run_near(float(step.fields["fire_time"]), request.out, request.spec)
    return pruning.after(run, keep) if run else None


class _Places:
    """The `keep` places that each template has, which runs take from the latest back.

    Only runs under the present `out` take its places, so a backfill there keeps all that it
    should. Under an earlier `out` the later runs count too, once for each of its own fire times.
    So those datasets go one by one, as they would have if `out` had stayed.
    """

    def __init__(self, versions: list[Schedule], keep: int, names: Iterable[str]) -> None:
        self._versions = versions
        self._keep = keep
        self._taken: dict[int, set[float]] = {self._version(name): set() for name in names}

    def _version(self, name: str) -> int:
        """Return the index of the latest version that gives such names."""
        fitting = (index for index, each in enumerate(self._versions) if each.template.fits(name))
        return next(fitting, 0)

    def has_room(self, name: str, fire: float) -> bool:
        taken = self._taken[self._version(name)]
        return len(taken) < self._keep or fire in taken

    def take(self, name: str, fire: float) -> None:
        own = self._version(name)
        self._taken[own].add(fire)
        for index, taken in self._taken.items():
            if index not in (0, own) and len(taken) < self._keep:
                taken.add(self._versions[index].times.last_before(fire + 1))

    @property
    def present(self) -> set[float]:
        """The fire times that have a place under the present `out`."""
        return self._taken.get(0, set())


class _Pruning:
    """One job's removal of older runs, with the faults that it meets on the way."""

    def __init__(
        self, store: Store, root: Location, versions: list[OwnRuns], job: str, lease: Lease
    ) -> None:
        self._store = store
        self._root = root
        self._job = job
        self._lease = lease
        self._versions = [own for own in versions if own.schedule.template.is_dated]
        self._schedules = [own.schedule for own in self._versions]
        self._templates = list(dict.fromkeys(each.template for each in self._schedules))
        self._faults: list[str] = []
        self._left_alone: list[str] = []

    def run_near(self, fire: float, name: str, spec: Spec) -> Run | None:
        """Return the run, of any version of the schedule, that built `spec` under `name`."""
        for own in likeliest_first(self._versions, spec):
            if run := own.near(fire, name, spec):
                return run
        return None

    def after(self, published: Run, keep: int) -> str | None:
        """Remove the runs that have no place once this one is published. Return any fault."""
        schedules = self._store.schedules
        name = published.schedule
        began = schedules.begin_survey(name, self._job)
        with self._trying("finish an earlier removal"):
            self._finish_removals(self._output(published.request.out))
        if began:
            schedules.note_kept(name, self._job, self._survey(keep))
            schedules.end_survey(name, began, self._left_alone_note())
        elif self._is_published(published):  # a rival may have removed it already
            schedules.note_kept(name, self._job, [published])
        self._remove_displaced(name, keep)
        if len(self._faults) > 1:
            return f"{self._faults[0]} (and {len(self._faults) - 1:,} more)"
        return self._faults[0] if self._faults else None

    def _remove_displaced(self, name: str, keep: int) -> None:
        """Remove the runs that are noted as kept and have lost their places."""
        schedules = self._store.schedules
        kept = schedules.kept(name)
        places = _Places(self._schedules, keep, kept)
        for out, fire in sorted(kept.items(), key=lambda each: -each[1]):
            if places.has_room(out, fire):
                places.take(out, fire)
                continue
            spec = self._stored_spec(out)
            run = self.run_near(fire, out, spec) if spec else None
            if run:
                self._remove(run)
            schedules.forget_kept(name, out)
        fields = schedules.read([name]).get(name, {})
        earliest = holes.keeps_from(self._schedules[0], keep, fields, places.present)
        schedules.note_keeps_from(name, earliest)

    def _left_alone_note(self) -> str | None:
        if not self._left_alone:
            return None
        count = plural(len(self._left_alone), "output")
        first = min(self._left_alone)
        return f"--keep leaves alone {count} that this schedule did not build, such as {first}"

    def _survey(self, keep: int) -> list[Run]:
        """Read all that storage holds, remove the older runs, and return those that stay."""
        kept: list[Run] = []
        runs = sorted(self._stored_runs(), key=lambda each: -each.fire)
        places = _Places(self._schedules, keep, (run.request.out for run in runs))
        for run in runs:
            if not places.has_room(run.request.out, run.fire):
                self._remove(run)
            elif self._is_published(run):
                places.take(run.request.out, run.fire)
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
            if str(error) not in self._faults:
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
        fires = removal.unfinished(near)
        if not fires:
            return
        for fire, own in product(fires, self._versions):
            with self._trying("finish an earlier removal"), suppress(InputError):  # no such run
                run = own.run(fire)
                if self._removal(run).finish():
                    log.info("job %s: removed the older run %s", self._job, run.request.out)
        # Redis may have forgotten the version of the schedule that began one.
        for note in removal.noted(near, self._root, self._lease.confirm):
            if any(each.fits(note.out) for each in self._templates):
                with self._trying("finish an earlier removal"):
                    note.removal.finish()

    def _remove_empty_parents(self, name: str) -> None:
        """Remove the empty folders that the template made for certain times, such as a month's."""
        folders = name.split("/")
        segments = next((each.segments for each in self._templates if each.fits(name)), [])
        varying = (depth for depth, each in enumerate(segments) if not isinstance(each, str))
        first_varying = next(varying, len(folders))
        for depth in range(len(folders) - 1, first_varying, -1):
            removal.remove_if_empty(self._root / "/".join(folders[:depth]))

    def _names(self, template: Template) -> list[str]:
        """Return the name of everything in storage that may fit a template."""
        names = [""]
        for segment in template.segments:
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
        names = {name for each in self._templates for name in self._names(each)}
        for name in sorted(names):
            if not any(each.span(name) for each in self._schedules):
                continue
            if run := self._stored_run(name):
                yield run
            elif self._folder(name) and not self._store.schedules.is_busy(name):
                self._left_alone.append(name)

    def _stored_run(self, name: str) -> Run | None:
        """Return the run that built the dataset of this name, if any version gives one."""
        spec = self._stored_spec(name)
        if spec is None:
            return None
        for own in likeliest_first(self._versions, spec):
            span = own.schedule.span(name)
            if span and (run := own.within(span, name, spec)):
                return run
        return None

    def _stored_spec(self, name: str) -> Spec | None:
        self._lease.advance(0)
        if removal.is_link(self._root / name):  # someone moved it, and so means to keep it
            return None
        with self._trying(f"read {name}"), suppress(NotADirectoryError, InputError):
            return stored_spec(resolve(self._root, name))
        return None
