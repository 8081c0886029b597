"""The fields of a record, however a person or a spreadsheet wrote them."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from presorted.inputs.files.csv_file import number_readings
from presorted.inputs.files.text import folded, is_missing, is_undecoded, trim
from presorted.inputs.jobs.formats import NOTE_FIELDS, WITH_FIELDS, Record, other_column
from presorted_worker.spec.columns import MAX_COLUMNS
from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.job import JOB_OPTIONS
from presorted_worker.spec.options import Kind, Option

_OUT = Option("out", Kind.TEXT, "the dataset's name")
_OF_A_SCHEDULE = (
    Option("name", Kind.TEXT, "the schedule's name"),
    Option("cron", Kind.TEXT, "when to build"),
    Option("timezone", Kind.TEXT, "the zone of cron and of the dates"),
    Option("keep", Kind.COUNT, "how many runs to keep"),
)
JOB_FIELDS = {option.name: option for option in (*JOB_OPTIONS, _OUT)}
SCHEDULE_FIELDS = JOB_FIELDS | {option.name: option for option in _OF_A_SCHEDULE}

_COLUMNS = JOB_FIELDS["with_columns"]
_FLAGS = {  # a spreadsheet saves true and false in its own language
    **dict.fromkeys(("true", "yes", "y", "t", "on", "1", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "f", "off", "0", "falsch", "faux", "falso"), False),
}


def _count(name: str, text: str) -> str:
    """Rewrite what has one meaning, such as 1.000.000 or 1,00E+06; the spec judges the rest."""
    if re.fullmatch(r"\d[.,]\d{4,5}E\+\d\d", text):
        raise InputError(f"{name} {quoted(text)} looks rounded by a spreadsheet; write every digit")
    found = set(number_readings(text).values())
    if len(found) > 1 and "." in text:
        raise InputError(f"{name} {quoted(text)} reads two ways; write it without the separator")
    return found.pop() if len(found) == 1 else text


def _seed(text: str) -> str:
    """Drop clear grouping, and the .0 of a column of floats if a float holds every digit."""
    found = set(number_readings(text).values())
    if len(found) == 1 and (match := re.fullmatch(r"(\d+)|(\d{1,15})\.0+", found.pop())):
        return match[1] or match[2]
    return text


def field_value(option: Option, value: Any) -> Any:
    """Return a field's value as `make_request` takes it, or None if it is left empty."""
    name, kind = option.name, option.kind
    if isinstance(value, list) and kind in (Kind.BOUNDS, Kind.RANKS):
        return value
    if isinstance(value, Record | dict | list):
        raise InputError(f"{name} must be a single value, not a list or a table")
    if kind is Kind.FLAG and type(value) is int and value in (0, 1):
        return bool(value)
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    text = trim(value)
    is_name = kind in (Kind.TEXT, Kind.TABLE) and not option.choices  # NA is a name like any
    if not text or (is_missing(text) and not is_name and text.lower() not in option.choices):
        return None
    if kind is Kind.SEED:
        text = _seed(text)
    elif kind is Kind.COUNT:
        text = _count(name, text)
    elif kind is Kind.BOUNDS:
        text = re.sub(r", +", "..", text)
    if is_undecoded(text):
        readable = text.encode(errors="replace").decode()
        raise InputError(f"{name} {quoted(readable)} is not UTF-8; give --encoding, such as cp1252")
    return _FLAGS.get(text.casefold(), text) if kind is Kind.FLAG else text


def _column_pairs(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, Record):
        return value.pairs
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list) or field_value(_COLUMNS, value) is not None:
        raise InputError(
            f'{_COLUMNS.name} must give a form for each name, as in {{"user": "poisson(3)"}}; '
            "in CSV, use a column with.user"
        )
    return []


def named_columns(record: Record) -> Iterator[str]:
    """Yield the name of each column that the record has, whatever else is wrong with it."""
    for key, value in record.pairs:
        if name := other_column(key):
            yield name
        elif folded(key) in WITH_FIELDS and isinstance(value, dict):
            yield from value
        elif folded(key) == "column":
            yield trim(str(value))


class FieldReader:
    """A reader of the records of one kind, which have these fields."""

    def __init__(self, fields: Mapping[str, Option]) -> None:
        self._fields = fields
        self._by_folded_name = {folded(name): option for name, option in fields.items()}

    def read(self, record: Record) -> tuple[dict[str, Any], dict[str, Any], list[InputError]]:
        """Return the fields that the record fills, its columns beside the key, and its faults."""
        values: dict[str, Any] = {}
        pairs: list[tuple[str, Any]] = []
        faults: list[InputError] = []
        for key, value in record.pairs:
            try:
                if name := other_column(key):
                    pairs.append((name, value))
                elif folded(key) in WITH_FIELDS:
                    pairs += _column_pairs(value)
                elif option := self._by_folded_name.get(folded(key)):
                    if option.name in values:
                        raise InputError(f"the field {option.name} is given twice")
                    values[option.name] = field_value(option, value)
                elif folded(key) not in NOTE_FIELDS:
                    raise unknown("field", key, self._fields)
            except InputError as error:
                faults.append(error)
                if len(faults) > len(self._fields):
                    break
        try:
            return filled(values), _columns(pairs), faults
        except InputError as error:
            return filled(values), {}, [*faults, error]


def _columns(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    count = 0
    for name, value in pairs:
        if name in columns:
            raise InputError(f"the column {quoted(name)} is given twice")
        if is_undecoded(name):
            raise InputError("a column's name is not UTF-8; give --encoding, such as cp1252")
        columns[name] = field_value(replace(_COLUMNS, name=f"the column {quoted(name)}"), value)
        if columns[name] is not None:
            count += 1
        if count == MAX_COLUMNS:  # These are enough for the job to be refused.
            break
    return filled(columns)


def filled(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values that are not None."""
    return {name: value for name, value in values.items() if value is not None}
