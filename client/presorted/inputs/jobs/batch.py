"""A file of jobs or schedules, with every one checked before any is queued."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from presorted.inputs.files.finding import unpacked
from presorted.inputs.files.text import LineError, in_file, naming_file, shown
from presorted.inputs.jobs.definitions import MAX_DEFINITIONS, DefinitionChecker, evaluate_field
from presorted.inputs.jobs.fields import (
    JOB_FIELDS,
    SCHEDULE_FIELDS,
    FieldReader,
    field_value,
    filled,
    named_columns,
)
from presorted.inputs.jobs.formats import Record, TooManyJobs, read_records
from presorted.inputs.jobs.seed_warnings import (
    shadowed_definitions,
    unshared_calls,
    warn_by_line,
    warn_of_rounded_seeds,
    warn_of_shared_draws,
    warn_of_unrelated_slices,
)
from presorted.job_arguments import make_request, real_tables
from presorted.resolving import (
    column_faults,
    completed,
    parse_key,
    resolve_columns,
    resolve_distribution,
)
from presorted_worker.spec.counts_and_seeds import parse_count, parse_seed
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, plural, quoted, unknown
from presorted_worker.spec.job import Request, Spec, parse_output_name
from presorted_worker.spec.node import Node
from presorted_worker.spec.rates import split_rate, unit_name
from presorted_worker.spec.tokens import BrokenDefinition, Definitions

if TYPE_CHECKING:
    from presorted.inputs.like.real_tables import RealTables

MAX_BYTES = 32_000_000
MAX_JOBS = 100_000
MAX_ERRORS = 50

T = TypeVar("T")

_FIELDS = {"job": JOB_FIELDS, "schedule": SCHEDULE_FIELDS}
_REQUIRED = {"job": ("n", "out"), "schedule": ("name", "cron", "n", "out")}
_COMMANDS = {"job": "run --file or submit --file", "schedule": "schedule add --file"}
# Each of these fields is right or wrong whatever the others are.
_INDEPENDENT = ("seed", "method", "order", "naive_times", "compact", "compression", "overwrite")
_OF_FIRING = ("name", "cron", "timezone", "keep", "out")

_log = logging.getLogger("presorted")


class _StopChecking(Exception):
    """The sign that enough faults are known, or that one of them hides all the rest."""


class _Batch(Generic[T]):
    """The entries that `make` gives for a file's records of one kind, "job" or "schedule"."""

    def __init__(
        self,
        path: Path,
        kind: str,
        make: Callable[..., T],
        spec_of: Callable[[T], Spec],
        defaults: Mapping[str, Any],
    ) -> None:
        self.entries: list[tuple[int, T]] = []
        self.unseeded: set[int] = set()  # These lines have no seed that a user chose for them.
        self._path = path
        self._kind = kind
        self._make = make
        self._spec_of = spec_of
        self._defaults = filled(defaults)
        self._columns = self._defaults.pop("with_columns", {})
        self._reader = FieldReader(_FIELDS[kind])
        self._seed: int | None = None
        self._given_seeds: list[tuple[int, int]] = []  # Each has its line in front.
        self._definitions: Definitions = ()
        self._faults: dict[str, int] = {}  # Each message maps to its line.
        # Each parsed text maps to its form with any file read, or to what is wrong with it.
        self._completed: dict[tuple[object, ...], Node | str] = {}
        self._warnings: dict[str, int] = {}  # Each message maps to its first line.
        self._outputs: dict[str, int] = {}  # Each output maps to its line.
        self._folders: dict[str, str] = {}  # Each folder maps to one output inside it.
        self._open_files = ExitStack()

    @cached_property
    def _real_tables(self) -> "RealTables":
        return self._open_files.enter_context(real_tables())

    def read(
        self, encoding: str | None, settings: Mapping[str, object], settings_name: str = "--set"
    ) -> None:
        """Check the file, and raise one error that lists the faults, each on its own line."""
        found = _all_records(self._path, self._kind, encoding)
        records = [each for each in found if isinstance(each, Record)]
        by_kind = defaultdict(list)
        for record in records:
            by_kind[record.kind or self._kind].append(record)
        with self._open_files, suppress(_StopChecking):
            for record in by_kind["seed"]:
                self._take_seed(record)
            if records or not found:
                self._define(by_kind["define"], settings, settings_name, records)
            self._resolve_default_key()
            for each in found:
                if isinstance(each, InputError):
                    self._note(each)
                elif each.kind in ("", self._kind):
                    self._add(each)
        if self._faults:
            lines = sorted(list(self._faults)[:MAX_ERRORS], key=self._faults.__getitem__)
            if len(self._faults) > MAX_ERRORS:
                lines.append(f"{shown(self._path)}: there are more errors than these {MAX_ERRORS}")
            raise InputError("\n".join(lines))
        self.entries.sort(key=lambda entry: entry[0])
        other = "schedule" if self._kind == "job" else "job"
        rest = f"for its {plural(len(by_kind[other]), other)}, use {_COMMANDS[other]}"
        if not self.entries:
            advice = f"; {rest}" if by_kind[other] else ""
            raise InputError(f"{shown(self._path)}: it holds no {self._kind}s{advice}")
        if by_kind[other]:
            _log.warning("%s: only its %ss are read; %s", shown(self._path), self._kind, rest)
        self._give_warnings()

    def _give_warnings(self) -> None:
        """Log what is valid in a file with no faults, but probably not meant."""
        for fault in dict.fromkeys(each.fault for each in self._definitions if each.fault):
            _log.warning("%s (no %s uses it)", in_file(self._path, fault), self._kind)
        warn_of_rounded_seeds(self._path, self._given_seeds)
        specs = [(line, self._spec_of(entry)) for line, entry in self.entries]
        for line, warning in unshared_calls(specs, self.unseeded):
            self._warn(line, warning)
        complete = partial(self._complete, folder=self._path.parent)
        for line, spec in specs:
            for warning in shadowed_definitions(spec, self._definitions, complete):
                self._warn(line, warning)
        warn_by_line(self._path, self._warnings)

    def _warn(self, line: int, warning: str) -> None:
        self._warnings.setdefault(warning, line)

    def _note(self, fault: InputError | BrokenDefinition, line: int = 0) -> None:
        """Keep a fault for the list. One with no line comes last."""
        if isinstance(fault, BrokenDefinition):
            fault = fault.fault
        elif line:
            fault = LineError(line, fault)
        place = fault.line if isinstance(fault, LineError) else MAX_BYTES
        self._faults[in_file(self._path, fault)] = place
        if len(self._faults) > MAX_ERRORS:
            raise _StopChecking

    def _take_seed(self, record: Record) -> None:
        self._seed = 0  # The rest is checked even if the seed is bad.
        try:
            self._seed = parse_seed(field_value(JOB_FIELDS["seed"], record.pairs[0][1]))
            self._given_seeds.append((record.line, self._seed))
        except InputError as error:
            self._note(error, record.line)
        if "seed" in self._defaults:
            self._seed = parse_seed(self._defaults.pop("seed"))

    def _define(
        self,
        tables: list[Record],
        settings: Mapping[str, object],
        settings_name: str,
        jobs: list[Record],
    ) -> None:
        values = {name: value for table in tables for name, value in table.pairs}
        if len(values) > MAX_DEFINITIONS:
            fault = InputError(f"a file may hold at most {MAX_DEFINITIONS:,} definitions")
            raise InputError(in_file(self._path, LineError(tables[0].line, fault)))
        for name in settings:
            if name not in values:
                error = unknown("definition", name, values, "[define] has no such name")
                self._note(InputError(f"{settings_name}: {error}"))
        if not values:
            return
        lines = {name: table.line_of(name) for table in tables for name, _ in table.pairs}
        columns = {self._defaults.get("column", "value"), *self._columns}
        columns.update(name for job in jobs for name in named_columns(job))
        columns.update(name for job in jobs for name in self._real_columns(job))
        checker = DefinitionChecker(values, sorted(columns), self._seed)
        values |= {name: value for name, value in settings.items() if name in values}
        for fault in checker.faults(values, {**lines, **dict.fromkeys(settings, settings_name)}):
            self._note(fault)
        self._definitions = checker.definitions

    def _real_columns(self, record: Record) -> list[str]:
        """Return the names in the real table that a record is like. Its faults are found later."""
        if record.kind in ("seed", "define"):
            return []
        own, _, _ = self._reader.read(record)
        like = own.get("like", self._defaults.get("like"))
        if like is not None:
            with suppress(InputError):
                return self._real_tables.names(like, self._folder_of("like", own))
        return []

    def _folder_of(self, field: str, own: Mapping[str, Any]) -> Path:
        """Return the folder that a field's path is relative to, given a record's own fields."""
        return self._path.parent if field in own else Path()

    def _resolve_default_key(self) -> None:
        """Resolve --distribution, whose paths are relative to the current folder."""
        given = self._defaults.get("distribution")
        if given is None:
            return
        try:
            if isinstance(given, str):
                given = completed(parse_key(given, self._definitions))
        except BrokenDefinition as broken:
            self._note(broken)
            raise _StopChecking from None
        self._defaults["distribution"] = resolve_distribution(given)

    def _complete(self, parsed: Node, folder: Path | None) -> Node:
        # Trees are equal by their text, which leaves out what a warning is about.
        warnings = tuple(node.warning for node in parsed.walk())
        zones = tuple(node.typed_zone for node in parsed.distributions())
        key = (parsed, folder, warnings, zones)
        if key not in self._completed:
            try:
                self._completed[key] = completed(parsed, folder)
            except InputError as error:
                self._completed[key] = str(error)
        found = self._completed[key]
        if isinstance(found, str):
            raise InputError(found)
        return found

    def _claim(self, out: str, line: int) -> None:
        """Refuse an output that another job has, or that lies inside or around another's."""
        if out in self._outputs:
            raise InputError(f"out {quoted(out)} is also on line {self._outputs[out]}")
        folders = [out[:at] for at, letter in enumerate(out) if letter == "/"]
        for other in (*folders, self._folders.get(out)):
            if other in self._outputs:
                raise InputError(
                    f"out {quoted(out)} and {quoted(other)} on line {self._outputs[other]} "
                    "lie one inside the other"
                )
        self._outputs[out] = line
        self._folders.update(dict.fromkeys(folders, out))

    def _settle(self, values: dict[str, Any], name: str, line: int) -> None:
        """Put one field in the form that `make` takes."""
        value = values[name]
        if name == "out":
            values[name] = parse_output_name(value)
            if self._kind == "job":
                self._claim(values[name], line)
        elif name == "distribution" and not isinstance(value, Distribution):
            values[name] = self._complete(parse_key(value, self._definitions), self._path.parent)
        elif self._definitions and (option := _FIELDS[self._kind].get(name)):
            values[name] = evaluate_field(name, option.kind, value, self._definitions)

    def _seed_of(self, values: dict[str, Any]) -> int:
        """Derive the seed of an entry from the file's seed and the entry's output."""
        out = values["out"]
        if self._kind == "schedule":
            out = out.replace("{name}", str(values["name"]))
        digest = hashlib.sha256(f"{self._seed}/out/{out}".encode()).digest()
        return int.from_bytes(digest[:8]) >> 1

    def _add(self, record: Record) -> None:
        """Make the record's entry, or note all its faults."""
        line = record.line
        own, own_columns, faults = self._reader.read(record)
        values = self._defaults | own
        columns = self._columns | own_columns
        missing = [name for name in _REQUIRED[self._kind] if name not in values]
        if not faults:
            faults = [InputError(f"the field {name} is missing") for name in missing]
        invalid: list[str] = []
        for fault in faults:
            self._note(fault, line)
        for name in values:
            try:
                self._settle(values, name, line)
            except (InputError, BrokenDefinition) as error:
                invalid.append(name)
                self._note(error, record.line_of_field(name))
        key = values.get("column", "value")

        def complete(name: str, parsed: Node) -> Node:
            return self._complete(parsed, self._path.parent if name in own_columns else None)

        first: InputError | BrokenDefinition | None = None
        if not faults and not invalid:
            if "seed" not in values:
                self.unseeded.add(line)
                values["seed"] = None if self._seed is None else self._seed_of(values)
            try:
                job = values | {"with_columns": columns}
                if "like" in job:
                    folder = self._folder_of("like", own)
                    job = self._real_tables.fields(job, folder, complete, self._definitions)
                else:
                    job["with_columns"] = resolve_columns(columns, key, complete, self._definitions)
                entry = self._make(**job, warn=partial(self._warn, line))
                self.entries.append((line, entry))
            except (InputError, BrokenDefinition) as error:
                first = error
            else:
                if line not in self.unseeded:
                    self._given_seeds.append((line, parse_seed(values["seed"])))
                return
        # Making a job stops at its first fault, so its parts are now checked one by one.
        settled = {name: value for name, value in values.items() if name not in invalid}
        for name, fault in self._field_faults(settled):
            # The fields of firing are checked together, so any of them may be to blame.
            self._note(fault, line if name == "cron" else record.line_of_field(name))
            if str(fault) == str(first):
                first = None
        is_known = not faults and "distribution" not in invalid
        form = values.get("distribution", parse_key("uniform")) if is_known else None
        alone = {} if "like" in values else columns  # Those may use the columns of a real table.
        for name, found in column_faults(alone, key, form, complete, self._definitions):
            self._note(found, record.line_of(name) if name in own_columns else line)
            if str(found) == str(first):
                first = None
        if first:
            self._note(first, line)

    def _field_faults(self, values: dict[str, Any]) -> Iterator[tuple[str, InputError]]:
        """Yield the name and the fault of each field that is wrong whatever the others are."""
        for name in ("n", *_INDEPENDENT, "cron"):
            try:
                self._check_field(values, name)
            except InputError as error:
                yield name, error

    def _check_field(self, values: dict[str, Any], name: str) -> None:
        if name not in values:
            return
        if name == "n":
            count, unit = split_rate(values["n"])
            if unit:
                unit_name(unit)
            parse_count(count, "n")
        elif name in _INDEPENDENT:
            make_request(n=0, out="", **{name: values[name]})
        elif values.keys() >= {"name", "out"}:
            firing = {each: values[each] for each in _OF_FIRING if each in values}
            self._make(n=0, **firing, warn=lambda _warning: None)


def _all_records(path: Path, kind: str, encoding: str | None) -> list[Record | InputError]:
    """Split the whole file before any job is checked, which takes far longer than counting it."""
    records: list[Record | InputError] = []
    faults = 0
    with naming_file(path), unpacked(path, MAX_BYTES, max_jobs=MAX_JOBS) as file:
        if file.path.stat().st_size > MAX_BYTES:
            raise InputError(f"a batch file may hold at most {MAX_BYTES // 10**6} MB; split it")
        try:
            for record in read_records(file, _FIELDS[kind], encoding, MAX_JOBS):
                records.append(record)
                if isinstance(record, InputError):
                    faults += 1
                if faults > MAX_ERRORS:
                    break
        except TooManyJobs:
            raise
        except InputError as error:
            records.append(error)
    return records


def read_batch(
    path: Path,
    defaults: Mapping[str, Any],
    encoding: str | None = None,
    settings: Mapping[str, object] | None = None,
    settings_name: str = "--set",
) -> list[tuple[int, Request]]:
    """Return the line and the request of each job.

    `defaults` holds fields for rows that omit them, and `settings` replace definitions. Errors
    call those by `settings_name`.
    """
    batch = _Batch(path, "job", make_request, attrgetter("spec"), defaults)
    batch.read(encoding, settings or {}, settings_name)
    warn_of_shared_draws(path, batch.entries)
    warn_of_unrelated_slices(path, [job for job in batch.entries if job[0] in batch.unseeded])
    return batch.entries


def read_schedules(
    path: Path,
    make: Callable[..., T],
    defaults: Mapping[str, Any],
    encoding: str | None,
    settings: Mapping[str, str],
) -> list[tuple[int, T]]:
    """Return the line of each schedule, and what `make` gives for its fields."""
    batch = _Batch(path, "schedule", make, attrgetter("schedule.spec"), defaults)
    batch.read(encoding, settings)
    return batch.entries
