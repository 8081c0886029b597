"""The calls with which clients steer schedules and workers fire them. Times are Unix seconds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from presorted_worker.queue.job_status import Run, Step, request_to_fields
from presorted_worker.queue.large_specs import Texts
from presorted_worker.queue.states import Verdict
from presorted_worker.queue.store.jobs import Admission
from presorted_worker.queue.store.script import Script, pages, without_nones
from presorted_worker.queue.store.texts import TextStore
from presorted_worker.spec.errors import BrokerError
from presorted_worker.spec.job import Request
from presorted_worker.spec.times import format_seconds


@dataclass(frozen=True)
class Entry:
    """A schedule to store, in place of any of its name."""

    name: str
    record: str
    level: int  # only workers of this level or above will fire it
    keep: int | None
    due: float  # its next fire time, unless it is paused
    seen: Mapping[str, str]  # what `read` gave for its name
    missing: list[list[float]] | None = None  # its holes, if they move with its fire times
    texts: Texts = field(default_factory=dict, repr=False)  # those that its record refers to


@dataclass(frozen=True)
class Firing:
    """What a worker means to do about a schedule that is due."""

    time: float  # the fire time
    following: float  # the next one
    run: Run | str | None  # text says why there is none; None only moves the schedule on
    missed: tuple[float, float] | None = None  # the first and the last fire time that get no run


@dataclass(frozen=True)
class Fired:
    """What came of a firing: a job or an error, and why any run was skipped."""

    job: str | None = None
    error: str | None = None
    skip_cause: str | None = None


def _stored(run: Run, texts: Texts) -> dict[str, Any]:
    """Return a run as the script takes it, and put the bulk of a large one in `texts`."""
    origin = {
        "schedule": run.schedule,
        "fire_time": str(int(run.fire)),
        "covers_from": str(int(run.covers[0])),
        "covers_to": str(int(run.covers[1])),
    }
    return {"id": run.id, "fields": request_to_fields(run.request, texts, run.level) | origin}


class ScheduleStore:
    def __init__(self, script: Script, texts: TextStore) -> None:
        self._script = script
        self._texts = texts

    def put(self, entries: Sequence[Entry]) -> bool:
        """Store all of these schedules, or none if one has changed since it was seen."""
        given = [without_nones(vars(each) | {"texts": None}) for each in entries]
        texts = {digest: text for each in entries for digest, text in each.texts.items()}
        result = self._texts.call_with(texts, "put_schedules", entries=given)
        if result == Verdict.FULL:
            raise BrokerError(
                f"Redis at {self._script.broker} is nearly full: no schedule was added or changed; "
                "raise its maxmemory"
            )
        return bool(result)

    def earlier_records(self, name: str) -> list[str]:
        """Return the records that a schedule has replaced, latest first."""
        return list(self._script.call("earlier_records", name=name))

    def dismiss(self, name: str) -> None:
        self._script.call("dismiss", name=name)

    def remove(self, name: str) -> bool:
        return bool(self._script.call("remove_schedule", name=name))

    def pause(self, name: str) -> None:
        self._script.call("pause_schedule", name=name)

    def resume(self, name: str, due: float) -> None:
        self._script.call("resume_schedule", name=name, due=due)

    def names(self) -> list[str]:
        return list(self._script.call("fire_times"))

    def read(self, names: Sequence[str] | None = None) -> dict[str, dict[str, str]]:
        """Return the fields of these schedules, or of all. "due" is the next fire time, if any."""
        times = dict(self._script.call("fire_times"))
        return self._with_fields({name: times[name] for name in names or times if name in times})

    def due(self) -> dict[str, dict[str, str]]:
        """Return the fields of the schedules that this worker should fire now."""
        return self._with_fields(dict(self._script.call("due_schedules")))

    def _with_fields(self, times: dict[str, str]) -> dict[str, dict[str, str]]:
        names = sorted(times)
        found = dict(zip(names, self._script.hashes("schedule", names), strict=True))
        for name, fields in found.items():
            if times[name]:  # A paused schedule has no next fire time.
                fields["due"] = times[name]
        return found

    def fire(self, name: str, record: str, due: float, firing: Firing) -> Fired | None:
        """Carry out a firing. Return None if it only moved on, or another worker was first."""
        run = firing.run
        skipped_from, skipped = firing.missed or (None, None)
        texts: Texts = {}
        stored = _stored(run, texts) if isinstance(run, Run) else None
        fired = self._texts.call_with(
            texts,
            "fire",
            name=name,
            record=record,
            due=due,
            fired=firing.time,
            time=format_seconds(firing.time),
            next=firing.following,
            skipped=skipped,
            skipped_from=skipped_from,
            skip_cause="runs were missed while no worker fired" if firing.missed else None,
            run=stored,
            cause=run if isinstance(run, str) else None,
        )
        return Fired(**fired) if fired else None

    def start(self, runs: Sequence[Run], *, dry: bool = False) -> list[Admission]:
        """Queue each run, or join it if it is live. The list ends at one that is refused."""
        admissions: list[Admission] = []
        for page in pages(runs):
            texts: Texts = {}
            given = [_stored(run, texts) for run in page]
            results = self._texts.call_with({} if dry else texts, "start_runs", runs=given, dry=dry)
            admissions += [Admission(Verdict(verdict), job, seed="") for verdict, job in results]
            if admissions[-1].verdict in (Verdict.FULL, Verdict.TAKEN, Verdict.PUBLISHING):
                break
        return admissions

    def adopt(self, step: Step, request: Request) -> None:
        """Give the step's job the spec and seed of `request`, unless the lease is lost."""
        texts: Texts = {}
        fields = request_to_fields(request, texts)
        self._texts.call_with(
            texts, "adopt_run", token=step.lease, spec=fields["spec"], seed=fields["seed"]
        )

    def oldest_live_runs(self, names: Sequence[str]) -> dict[str, dict[str, str]]:
        """Return the job's fields for the live run of each schedule that was queued first.

        This also brings their holes up to date with what workers of earlier releases have done.
        """
        found: dict[str, dict[str, str]] = {}
        for page in pages(names):
            found |= dict(self._script.call("oldest_live_runs", names=page))
        return found

    def is_busy(self, out: str) -> bool:
        return bool(self._script.call("is_busy", out=out))

    def note_removed(self, run: Run) -> None:
        self._script.call("note_removed", run=_stored(run, {}))

    def contenders(self, name: str, fits: Callable[[str], bool]) -> list[float]:
        """Return the fire times that are among those kept, or will be when their runs end.

        Only outputs that `fits` accepts count, since each template has places of its own.
        """
        found = self._script.call("contenders", name=name)
        return [fire for fire, out in found if not out or fits(out)]

    def begin_survey(self, name: str, job: str) -> float | None:
        """Return the time at which a survey of storage begins, or None if the job needs none."""
        return float(self._script.call("begin_survey", name=name, job=job)) or None

    def end_survey(self, name: str, began: float, left_alone: str | None) -> None:
        self._script.call("end_survey", name=name, began=began, left_alone=left_alone)

    def note_kept(self, name: str, job: str, runs: Sequence[Run]) -> None:
        """Record that these runs are published, as the pruning of `job` has found."""
        for page in pages(runs):
            fires = {run.request.out: str(int(run.fire)) for run in page}
            self._script.call("note_kept", name=name, job=job, fires=fires)

    def kept(self, name: str) -> dict[str, float]:
        """Return the output and fire time of each run that is noted as kept."""
        return dict(self._script.call("kept", name=name))

    def note_keeps_from(self, name: str, fire: float) -> None:
        self._script.call("note_keeps_from", name=name, fire=str(fire))

    def forget_kept(self, name: str, out: str) -> None:
        self._script.call("forget_kept", name=name, out=out)
