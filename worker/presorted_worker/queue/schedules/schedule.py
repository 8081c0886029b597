"""A schedule as a frozen value that gives a run for each fire time. Times are Unix seconds."""

import hashlib
import json
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property, lru_cache

from presorted_worker.queue.job_status import Run
from presorted_worker.queue.large_specs import (
    ReadShared,
    Texts,
    abridged,
    in_full,
    nothing_shared,
    outlined,
)
from presorted_worker.queue.schedules.cron import (
    LARGEST_CLOCK_CHANGE,
    Cron,
    is_host_only,
    standard_name,
)
from presorted_worker.queue.schedules.template import Template, shifted_date
from presorted_worker.spec.codec import decode_spec
from presorted_worker.spec.columns import Column, naming
from presorted_worker.spec.counts_and_seeds import parse_count
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expressions.tree import with_seeds
from presorted_worker.spec.job import Request, Spec, check_flag
from presorted_worker.spec.times import format_seconds

MAX_KEEP = 10_000  # a survey reads a footer of every dataset that is kept
YEARS = range(1900, 9000)  # in which a run may be asked for
MAX_RUNS = 1000  # in one backfill

_FIRST_TIME = datetime(YEARS.start, 1, 1, tzinfo=UTC).timestamp()
_LAST_TIME = datetime(YEARS.stop, 1, 1, tzinfo=UTC).timestamp()
_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,63}", re.ASCII)


def _seed_from(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1


@dataclass(frozen=True, kw_only=True)
class Schedule:
    name: str
    cron: str
    timezone: str
    spec: Spec  # its forms may hold placeholders
    out: str  # a template
    overwrite: bool
    keep: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and _NAME.fullmatch(self.name)):
            raise InputError(
                f"a schedule's name is up to 64 letters, digits, _ . and -, not {quoted(self.name)}"
            )
        check_flag(self.overwrite, "overwrite")
        object.__setattr__(self, "timezone", standard_name(str(self.timezone)))
        self.output(self.times.next_after(0))  # This refuses a bad cron expression or template.
        if self.keep is not None:
            object.__setattr__(self, "keep", parse_count(self.keep, "keep", least=1, most=MAX_KEEP))
            if not self.template.is_dated:
                raise InputError(
                    f"--keep finds runs by the dates in their names, and out {quoted(self.out)} "
                    "has none; add {date} or {utc} to it"
                )

    @cached_property
    def times(self) -> Cron:
        return Cron(self.cron, self.timezone)

    @cached_property
    def template(self) -> Template:
        return Template(self.out, self.name)

    @property
    def level(self) -> int:
        """The lowest level of a worker that can fire it."""
        return max(self.spec.level, self.times.level, self.template.level, 2 if self.keep else 1)

    @property
    def is_sliced(self) -> bool:
        """Whether its runs are slices of one table, whose bounds move with the clock."""
        return bool(self.spec.bound_placeholders)

    @property
    def zone_warning(self) -> str | None:
        if not is_host_only(self.timezone):
            return None
        return (
            f"the time zone {quoted(self.timezone)} differs from host to host, and with it the "
            "times and seeds of the runs; name a zone such as Europe/Paris"
        )

    @property
    def window_zones(self) -> set[str]:
        """The zones in which its moving windows and bounds are placed."""
        forms = (self.spec.distribution, *(column.form for column in self.spec.with_columns))
        moving = (node for form in forms for node in form.walk() if node.placeholders)
        leaves = (node for node in moving if not node.children)
        zones = {node.parameters.get("timezone", self.timezone) for node in leaves}
        return zones | {self.timezone} if self.is_sliced else zones

    def with_seed(self, seed: int) -> "Schedule":
        return replace(self, spec=replace(self.spec, seed=seed))

    def with_lasting_seed(self) -> "Schedule":
        """Return it with a seed that it gets again if Redis forgets, so it knows its old runs."""
        return self.with_seed(_seed_from(f"{self.name} {self.out}"))

    def output(self, fire: float, rules: tzinfo | None = None) -> str:
        """Return the name of the dataset that a fire time's run builds."""
        times = self._times_by(rules)
        previous = times.last_before(fire) if self.template.looks_back else fire
        local = datetime.fromtimestamp(fire, times.zone)
        return self.template.fill(local, datetime.fromtimestamp(previous, times.zone))

    def _times_by(self, rules: tzinfo | None) -> Cron:
        return replace(self.times, rules=rules) if rules else self.times

    def span(self, name: str) -> tuple[float, float] | None:
        """Return Unix times between which lies every fire time that gives `name`, if any may."""
        span = self.template.span(name)
        if not span or not _FIRST_TIME <= span[0] < _LAST_TIME:
            return None
        if self.template.is_dated_by_previous:
            return span[0], self.times.next_after(span[1]) + LARGEST_CLOCK_CHANGE + 1
        return span

    def _covered_from(self, fire: float) -> float:
        """Return the time from which the runs before that of `fire` have had its name too."""
        if not self.overwrite:
            return fire

        def period_start(time: float) -> float:
            local = datetime.fromtimestamp(time, self.times.zone)
            return self.template.period_start(local).timestamp()

        first = self.times.next_after(period_start(fire) - 1)
        if self.template.looks_back:
            earlier = self.times.next_after(period_start(self.times.last_before(fire)) - 1)
            since = self.times.next_after(earlier)
            first = since if self.output(since) == self.output(fire) else max(first, since)
        return first

    def seed(self, fire: float) -> int:
        if self.is_sliced:
            return self.spec.seed
        return _seed_from(f"{self.spec.seed} {format_seconds(fire)}")

    @cached_property
    def _run_columns(self) -> tuple[Column, ...]:
        """The columns of every run, with their placeholders still to be filled."""
        if self.is_sliced:
            return self.spec.with_columns
        columns = []
        for column in self.spec.with_columns:
            with naming(column.name):  # Each run has its own seed, but an id keeps its values.
                form = with_seeds(column.form, self.spec.seed, column.name)
                columns.append(column if form == column.form else Column(column.name, form))
        return tuple(columns)

    def _spec(self, fire: float, rules: tzinfo | None) -> Spec:
        times = self._times_by(rules)

        def value_of(placeholder: str) -> str:
            if placeholder.startswith("date"):
                return shifted_date(placeholder, datetime.fromtimestamp(fire, times.zone))
            return format_seconds(fire if placeholder == "at" else times.last_before(fire))

        key = self.spec.distribution.filled(value_of, self.timezone)
        columns = list(self._run_columns)
        for place, column in enumerate(columns):
            if column.form.placeholders:
                with naming(column.name):
                    filled = column.form.filled(value_of, self.timezone)
                    columns[place] = Column(column.name, filled)
        spec = self.spec.with_bounds_filled(value_of, self.timezone)
        return replace(spec, distribution=key, with_columns=tuple(columns), seed=self.seed(fire))

    def run(self, fire: float, rules: tzinfo | None = None) -> Run:
        """Return the run of a fire time, which every worker and client derives alike.

        With `rules`, it is the run that a host with those zone rules would have derived.
        """
        time = format_seconds(fire)
        try:
            spec = self._spec(fire, rules)
        except InputError as error:
            raise InputError(f"the run of {time}: {error}") from None
        return Run(
            id=hashlib.sha256(f"{self.name} {self.spec.seed} {time}".encode()).hexdigest()[:16],
            schedule=self.name,
            fire=fire,
            request=Request(spec, self.output(fire, rules), self.overwrite),
            level=2 if self.keep else 1,
            covers=(self._covered_from(fire), self.times.next_after(fire)),
        )

    def to_json(self, texts: Texts | None = None) -> str:
        """Return its record. Without `keep`, that is the record which release 1.0 reads.

        Given `texts`, a large spec is abridged, and its bulk is put there.
        """
        record = {
            "format": self.spec.format,
            "name": self.name,
            "cron": self.cron,
            "timezone": self.timezone,
            "spec": abridged(self.spec, texts),
            "out": self.out,
            "overwrite": self.overwrite,
        }
        if self.keep:
            record["keep"] = self.keep
        return json.dumps(record)

    @classmethod
    def from_json(
        cls, text: str, read: ReadShared = nothing_shared, *, outline: bool = False
    ) -> "Schedule":
        """Return the schedule of a record.

        An `outline` leaves out the columns of a large spec, which are then neither fetched nor
        parsed. It gives the times, names, seeds and bounds of the runs, but not their jobs.
        """
        try:
            record = dict(json.loads(text))
            spec = (outlined if outline else in_full)(record["spec"], read)
            record["spec"] = decode_spec(spec, record.pop("format"))
            return cls(**record)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, RecursionError):
            raise InputError("the schedule's record is damaged") from None


@lru_cache(maxsize=4)  # A large one takes much memory.
def whole_schedule(record: str, read: ReadShared) -> Schedule:
    """Return the schedule of a record, for those who ask for the same one again and again."""
    return Schedule.from_json(record, read)
