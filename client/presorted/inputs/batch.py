"""This module reads a file of jobs, and checks every one of them before any is queued."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from presorted.inputs.batch_formats import (
    NOTES,
    WITH,
    Record,
    TooManyJobs,
    other_column,
    read_records,
)
from presorted.inputs.files import unpacked
from presorted.inputs.numerals import meanings
from presorted.inputs.text import (
    LineError,
    PlainFile,
    folded,
    in_file,
    is_missing,
    is_undecoded,
    reading,
    shown,
    trim,
)
from presorted.job_arguments import make_request
from presorted.resolving import completed, parse_key, resolve_columns, resolve_distribution
from presorted_worker.spec.columns import MAX_COLUMNS
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.job import JOB_OPTIONS, Request
from presorted_worker.spec.options import Kind, Option
from presorted_worker.spec.output_names import parse_output_name
from presorted_worker.spec.units import plural

_OUT = Option("out", Kind.TEXT, "the dataset's name")
FIELDS = {option.name: option for option in (*JOB_OPTIONS, _OUT)}
MAX_BYTES = 32_000_000
MAX_JOBS = 100_000
MAX_ERRORS = 50

_FOLDED_FIELDS = {folded(name): option for name, option in FIELDS.items()}
_COLUMNS = FIELDS["with_columns"]
_FLAGS = {  # a spreadsheet saves true and false in its own language
    **dict.fromkeys(("true", "yes", "y", "t", "on", "1", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "f", "off", "0", "falsch", "faux", "falso"), False),
}

_log = logging.getLogger("presorted")


def _count(name: str, text: str) -> str:
    """Respell what has one meaning, such as 1.000.000 or 1,00E+06; the spec judges the rest."""
    if re.fullmatch(r"\d[.,]\d{4,5}E\+\d\d", text):
        raise InputError(f"{name} {quoted(text)} looks rounded by a spreadsheet; write every digit")
    found = set(meanings(text).values())
    if len(found) > 1 and "." in text:
        raise InputError(f"{name} {quoted(text)} reads two ways; write it without the separator")
    return found.pop() if len(found) == 1 else text


def _seed(text: str) -> str:
    """Drop clear grouping, and the .0 of a column of floats if a float holds every digit."""
    found = set(meanings(text).values())
    match = re.fullmatch(r"(\d+)|(\d{1,15})\.0+", found.pop()) if len(found) == 1 else None
    return (match[1] or match[2]) if match else text


def _value(option: Option, value: Any) -> Any:
    """Return a field's value as `make_request` takes it, or None if it is left empty."""
    name, kind = option.name, option.kind
    if kind in (Kind.BOUNDS, Kind.RANKS) and isinstance(value, list):
        return value
    if isinstance(value, Record | dict | list):
        raise InputError(f"{name} must be a single value, not a list or a table")
    if kind is Kind.FLAG and type(value) is int and value in (0, 1):
        return bool(value)
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    text = trim(value)
    is_name = kind is Kind.TEXT and not option.choices  # NA is as good a name as any
    if not text or (is_missing(text) and not is_name and text.lower() not in option.choices):
        return None
    if kind is Kind.SEED:
        text = _seed(text)
    elif kind is Kind.COUNT:
        text = _count(name, text)
    if is_undecoded(text):
        readable = text.encode(errors="replace").decode()
        raise InputError(f"{name} {quoted(readable)} is not UTF-8; give --encoding, such as cp1252")
    return _FLAGS.get(text.casefold(), text) if kind is Kind.FLAG else text


def _column_pairs(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, Record | dict):
        return value.pairs if isinstance(value, Record) else list(value.items())
    if isinstance(value, list) or _value(_COLUMNS, value) is not None:
        raise InputError(
            f'{_COLUMNS.name} must give a form for each name, as in {{"user": "poisson(3)"}}; '
            "in CSV, use a column with.user"
        )
    return []


def _fields(record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the fields that the record fills, and the forms of its columns beside the key."""
    values: dict[str, Any] = {}
    pairs: list[tuple[str, Any]] = []
    for key, value in record.pairs:
        if name := other_column(key):
            pairs.append((name, value))
        elif folded(key) in WITH:
            pairs += _column_pairs(value)
        elif option := _FOLDED_FIELDS.get(folded(key)):
            if option.name in values:
                raise InputError(f"the field {option.name} is given twice")
            values[option.name] = _value(option, value)
        elif folded(key) not in NOTES:
            raise unknown("field", key, FIELDS)
    columns: dict[str, Any] = {}
    filled = 0
    for name, value in pairs:
        if name in columns:
            raise InputError(f"the column {quoted(name)} is given twice")
        if is_undecoded(name):
            raise InputError("a column's name is not UTF-8; give --encoding, such as cp1252")
        columns[name] = _value(replace(_COLUMNS, name=f"the column {quoted(name)}"), value)
        filled += columns[name] is not None
        if filled == MAX_COLUMNS:  # These are enough for the job to be refused.
            break
    return _filled(values), _filled(columns)


def _filled(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class _Batch:
    def __init__(self, path: Path, defaults: dict[str, Any]) -> None:
        self.jobs: list[tuple[int, Request]] = []
        self._path = path
        self._defaults = _filled(defaults)
        # Each parsed text maps to its form with any file read, or to what is wrong with it.
        self._completed: dict[tuple[Distribution, Path | None], Distribution | str] = {}
        self._outputs: dict[str, int] = {}  # Each output maps to its line.
        self._folders: dict[str, str] = {}  # Each folder maps to one output inside it.
        # A path on the command line is relative to the current folder, not to the file's.
        self._defaults["distribution"] = resolve_distribution(
            self._defaults.get("distribution", "uniform")
        )
        self._columns = self._defaults.pop(_COLUMNS.name, {})

    def _complete(self, parsed: Distribution, folder: Path | None) -> Distribution:
        if (parsed, folder) not in self._completed:
            try:
                self._completed[parsed, folder] = completed(parsed, folder)
            except InputError as error:
                self._completed[parsed, folder] = str(error)
        if isinstance(found := self._completed[parsed, folder], str):
            raise InputError(found)
        return found

    def _claim(self, out: str, line: int) -> None:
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

    def _add(self, record: Record) -> None:
        own, columns = _fields(record)
        values = self._defaults | own
        for name in ("n", "out"):
            if name not in values:
                raise InputError(f"the field {name} is missing")
        values["out"] = parse_output_name(values["out"])
        self._claim(values["out"], record.line)
        folder = self._path.parent
        if "distribution" in own:
            values["distribution"] = self._complete(parse_key(own["distribution"]), folder)
        values[_COLUMNS.name] = resolve_columns(
            self._columns | columns,
            values.get("column", "value"),
            lambda name, parsed: self._complete(parsed, folder if name in columns else None),
        )
        self.jobs.append((record.line, make_request(**values)))

    def faults(self, file: PlainFile, encoding: str | None) -> Iterator[InputError]:
        """Read the jobs, and yield each fault as it is found."""
        for record in _all_records(file, encoding):
            if isinstance(record, InputError):
                yield record
                continue
            try:
                self._add(record)
            except InputError as error:
                yield LineError(record.line, error)


def _all_records(file: PlainFile, encoding: str | None) -> list[Record | InputError]:
    """Split the whole file before any job is checked, which takes far longer than counting it."""
    records: list[Record | InputError] = []
    faults = 0
    try:
        for record in read_records(file, FIELDS, encoding, MAX_JOBS):
            records.append(record)
            if isinstance(record, InputError) and (faults := faults + 1) > MAX_ERRORS:
                break
    except TooManyJobs:
        raise
    except InputError as error:
        records.append(error)
    return records


def _warn_of_rounded_seeds(path: Path, jobs: list[tuple[int, Request]]) -> None:
    """Warn of a long seed that ends in zeros.

    Spreadsheets keep 15 digits and JavaScript about 16, and both pad with zeros.
    """
    for line, request in jobs:
        seed = request.spec.seed
        if not request.seed_drawn and seed > 10**17 and seed % 1000 == 0 and seed % 10**9:
            _log.warning(
                "%s, line %d: the seed %d ends in zeros; was it rounded when the file was saved?",
                shown(path),
                line,
                seed,
            )
            return


def _warn_of_shared_draws(path: Path, jobs: list[tuple[int, Request]]) -> None:
    """Warn of jobs with one seed and one n, whose keys come from the same probabilities."""
    lines: dict[tuple[int, int], list[int]] = defaultdict(list)
    for line, request in jobs:
        if request.spec.n and not request.spec.is_slice:  # Slices of one table share its seed.
            lines[request.spec.seed, request.spec.n].append(line)
    if alike := [each for each in lines.values() if len(each) > 1]:
        others = sum(map(len, alike)) - 2
        _log.warning(
            "%s, lines %d and %d: these jobs have the same seed and n, so their keys are equal or "
            "rise and fall together%s; for independent data, give each job a seed of its own",
            shown(path),
            *alike[0][:2],
            f", as with {plural(others, 'other job')}" if others else "",
        )


def read_batch(
    path: Path, defaults: dict[str, Any], encoding: str | None = None
) -> list[tuple[int, Request]]:
    """Return the line and the request of each job. `defaults` holds fields for rows that omit them.

    Raises one error that lists the faults, each on its own line.
    """
    batch = _Batch(path, defaults)
    with reading(path), unpacked(path, MAX_BYTES, max_jobs=MAX_JOBS) as file:
        if file.path.stat().st_size > MAX_BYTES:
            raise InputError(f"a batch file may hold at most {MAX_BYTES // 10**6} MB; split it")
        faults = list(islice(batch.faults(file, encoding), MAX_ERRORS + 1))
        if not faults and not batch.jobs:
            raise InputError("it holds no jobs")
    if faults:
        lines = [in_file(path, fault) for fault in faults[:MAX_ERRORS]]
        if len(faults) > MAX_ERRORS:
            lines.append(f"{shown(path)}: there are more errors than these {MAX_ERRORS}")
        raise InputError("\n".join(lines))
    _warn_of_rounded_seeds(path, batch.jobs)
    jobs = sorted(batch.jobs, key=lambda job: job[0])
    _warn_of_shared_draws(path, jobs)
    return jobs
