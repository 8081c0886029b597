"""The test of whether a stored dataset is a run of a schedule.

It is one if a fire time gives its name and its job, with the seed that follows from that time.
The fire time may be that of today's zone rules, or of others that were in use when it was built.
The schedule may be as it is now, or as it was before it was replaced.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import lru_cache

from presorted_worker.dataset.parquet.layout import is_part, list_paths
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import first_spec
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.queue.job_status import Run, Step
from presorted_worker.queue.large_specs import ReadShared, abridged, columns_digest, nothing_shared
from presorted_worker.queue.lease import Lease
from presorted_worker.queue.schedules.cron import current_rules, other_rules
from presorted_worker.queue.schedules.schedule import Schedule, whole_schedule
from presorted_worker.queue.store import Store
from presorted_worker.spec.codec import encode_spec
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Request, Spec

Span = tuple[float, float]  # Unix times: the first is included, and the second is not

_DAY = 86_400
_INSTANT = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.]{8,15}Z)")


def stored_spec(location: Location) -> Spec | None:
    """Return the job that the first readable footer in a folder names, if there is one."""
    with suppress(NotADirectoryError, InputError):
        return first_spec(location, list(filter(is_part, list_paths(location))))
    return None


class OwnRuns:
    """A finder of the run of one schedule that built a dataset.

    Names that are looked up one after another share the work if they have the same span.

    Attributes:
        schedule: Its outline. The columns of a large spec are read only for a run that may fit.
        columns_digest: That of those columns, or None if the spec is not large.
    """

    def __init__(self, record: str, read: ReadShared = nothing_shared) -> None:
        self.schedule = Schedule.from_json(record, read, outline=True)
        self.columns_digest = columns_digest(json.loads(record)["spec"])
        self._record = record
        self._read = read
        self._current = lru_cache(1)(self._fires_by_current_rules)
        self._other = lru_cache(1)(self._fires_by_other_rules)

    def run(self, fire: float, rules: tzinfo | None = None) -> Run:
        """Return the run of a fire time, with all its columns."""
        whole = whole_schedule(self._record, self._read) if self.columns_digest else self.schedule
        return whole.run(fire, rules)

    def within(self, span: Span, name: str, spec: Spec) -> Run | None:
        """Return the run that built `spec` under `name`, if one was fired within `span`."""
        for fire in self._current(span).get(name, ()):
            if run := self._run(fire, None, name, spec):
                return run
        for fire, rules in self._other(span).get(name, ()):
            if run := self._run(fire, rules, name, spec):
                return run
        return None

    def near(self, fire: float, name: str, spec: Spec) -> Run | None:
        """Return the run that built `spec` under `name`, at `fire` or at what stands for it."""
        if self.schedule.output(fire) == name and (run := self._run(fire, None, name, spec)):
            return run
        return self.within((fire - _DAY, fire + _DAY), name, spec)

    def _fires_by_current_rules(self, span: Span) -> dict[str, list[float]]:
        """Group fire times by the name that they give. Runs that overwrite can share a name."""
        fires: dict[str, list[float]] = defaultdict(list)
        for fire in self.schedule.times.between(*span):
            fires[self.schedule.output(fire)].append(fire)
        return fires

    def _fires_by_other_rules(self, span: Span) -> dict[str, list[tuple[float, tzinfo | None]]]:
        """Group the fire times of other zone rules by name, each with the rules that name it."""
        schedule = self.schedule
        fires: dict[str, list[tuple[float, tzinfo | None]]] = defaultdict(list)
        for start in range(int(span[0]), int(span[1]), _DAY):
            for rules in other_rules(schedule.timezone, start + _DAY / 2):
                times = replace(schedule.times, rules=rules)
                for fire in times.between(start, min(start + _DAY, span[1])):
                    fires[schedule.output(fire, rules)].append((fire, rules))
                    # One host may have set the fire time, and another have named its run.
                    fires[schedule.output(fire)].append((fire, None))
        return fires

    def _run(self, fire: float, rules: tzinfo | None, name: str, spec: Spec) -> Run | None:
        if spec.seed == self.schedule.seed(fire):
            with suppress(InputError):  # that fire time has no valid job
                run = self.run(fire, rules)
                if self._is_same_job(run.request.spec, spec):
                    return replace(run, request=replace(run.request, spec=spec, out=name))
        return None

    def _is_same_job(self, expected: Spec, found: Spec) -> bool:
        """Compare two jobs, and allow for a moving window that was placed by other rules."""
        if expected == found:
            return True
        ours = _INSTANT.split(json.dumps(encode_spec(expected)))
        theirs = _INSTANT.split(json.dumps(encode_spec(found)))
        if ours[::2] != theirs[::2]:  # all but the instants
            return False
        return all(
            bound == other or datetime.fromisoformat(other).timestamp() in self._readings(bound)
            for bound, other in zip(ours[1::2], theirs[1::2], strict=True)
        )

    def _readings(self, bound: str) -> Iterator[float]:
        """Yield the instants at which other rules show the same wall clock as at this bound."""
        moment = datetime.fromisoformat(bound)
        for name in self.schedule.window_zones:
            local = moment.astimezone(current_rules(name))
            for rules in other_rules(name, moment.timestamp()):
                yield local.replace(tzinfo=rules).timestamp()


def likeliest_first(versions: Sequence[OwnRuns], spec: Spec) -> list[OwnRuns]:
    """Put first the versions with the columns of `spec`, so that others need not be read."""
    digest = columns_digest(abridged(spec, {}))
    return sorted(versions, key=lambda own: own.columns_digest != digest)


def versions_of(store: Store, step: Step) -> list[OwnRuns]:
    """Return a finder for each version of the schedule whose run a step's job is, latest first.

    The list is empty if it was removed, or if release 1.0 fired the job, and noted no fire time.
    """
    if "fire_time" not in step.fields:
        return []
    name = step.fields.get("schedule", "")
    fields = store.schedules.read([name]).get(name)
    if fields is None:
        return []
    versions = [OwnRuns(fields.get("record", ""), store.texts.read)]
    for record in store.schedules.earlier_records(name):
        with suppress(InputError):
            versions.append(OwnRuns(record, store.texts.read))
    return versions


def adopt(store: Store, step: Step, output: Output, request: Request, lease: Lease) -> Request:
    """Return the request to prepare: that of the run in its output, if other rules made that one.

    The job then checks or mends that dataset, where it would have refused it as a different one.
    Nor is it refused for what a run left unfinished before its schedule was replaced.
    """
    if request.overwrite or "schedule" not in step.fields:
        return request
    with storage_errors(f"read {output.location}"):
        found = stored_spec(output.location)
        staged = output.staging().spec()
    if {found, staged} <= {None, request.spec}:
        return request
    versions = versions_of(store, step)
    if not versions:
        return request
    own, *earlier = versions
    fire = float(step.fields["fire_time"])
    if not own.near(fire, request.out, request.spec):
        return request
    if found and own.near(fire, request.out, found):
        request = replace(request, spec=found)
        store.schedules.adopt(step, request)
    if staged is None or staged == request.spec:
        return request
    if any(each.near(fire, request.out, staged) for each in likeliest_first(earlier, staged)):
        lease.confirm()
        output.discard(staged, lease.advance)
    return request
