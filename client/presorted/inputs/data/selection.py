"""The choice of a table's columns by name or position, and of its rows by `where`."""

import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any
from unicodedata import normalize

from presorted.inputs.data.csv_cells import FLAGS, time_in
from presorted.inputs.data.dates import (
    MONTHS,
    Readings,
    ambiguous_date,
    date_in_digits,
    date_readings,
    month_start,
    time_of_day,
    usual_order,
)
from presorted.inputs.files.csv_file import plain_digits
from presorted.inputs.files.text import decodings, find_name, is_undecoded, listed, trim
from presorted_worker.spec.errors import InputError, quoted, shortened, unknown
from presorted_worker.spec.times import SECONDS

KEPT_LABELS = 1000  # A message suggests a label, or a column's name, from among this many.

# A filter is a column, and a function that tells which of its cells pass.
Filters = list[tuple[int, Callable[[Any], bool]]]


def choose_column(names: list[str], column: str | int | None) -> int:
    """Return the index of the column with this name or position, or else of the only one."""
    filled = [name for name in names if name]
    if column is None:
        if len(filled) == 1:
            return names.index(filled[0])
        raise InputError(
            f'it has {len(filled)} columns ({listed(filled, 12)}); choose one with column="NAME"'
        )
    if isinstance(column, int):
        if column > len(names):
            raise InputError(f"it has no column {column}; the last is {len(names)}")
        return column - 1
    found = find_name(names, column)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {quoted(column)}; rename all but one")
    if not found:
        near = filter(str.isprintable, filled[:KEPT_LABELS])
        error = unknown("column", column, map(shortened, near))
        if is_undecoded("".join(filled)):
            raise InputError(f'{error}; the header is not UTF-8, so give encoding="CODE PAGE"')
        raise error
    return found[0]


def _any_time_in(text: str) -> tuple[float, str] | None:
    """Return the number and unit of any time whose meaning does not depend on an order."""
    if time := time_in(text):
        return time
    if (month := month_start(text)) is not None:
        return month, MONTHS
    seconds = time_of_day(text)
    return None if seconds is None else (seconds, SECONDS)


class Condition:
    """A choice of rows by `name=value` or `name!=value`. `name=*` holds for every row."""

    def __init__(self, text: str, dates: str | None, decimal: str | None) -> None:
        name, _, value = text.partition("=")
        self.name = trim(name.removesuffix("!"))
        self._text = text
        self._negated = name.endswith("!")
        self._value = normalize("NFC", trim(value))
        self._seen: dict[str, None] = {}
        self._dates = dates
        self._decimal = decimal
        self._met = False
        self._time = _any_time_in(self._value)
        self._date = self._readings(self._value)
        self.used: set[str] = set()  # which of `decimal` and `dates` have had a say
        self.holds = lru_cache(KEPT_LABELS, typed=True)(self._holds)

    def _readings(self, text: str) -> Readings:
        """Read a date. Six digits are too often a code, so they compare as a number."""
        if self._dates and re.match(r"\d{7}", text):
            instant = date_in_digits(text, self._dates)
            return {} if instant is None else {self._dates: instant}
        return date_readings(text)

    def _number(self, text: str) -> Decimal:
        if self._decimal and (digits := plain_digits(text, self._decimal)):
            self.used.add("decimal")
            return Decimal(digits)
        return Decimal(text)

    def _same_date(self, text: str) -> bool:
        """Compare two dates under each order of day and month that fits both."""
        cell = self._readings(text)
        given = self._dates or usual_order(text) or usual_order(self._value)
        orders = cell.keys() & self._date.keys()
        if given in orders:
            orders = {given}
        verdicts = {cell[order] == self._date[order] for order in orders}
        if len(verdicts) < 2:
            return any(verdicts)
        if len(set(cell.values())) > 1:
            raise ambiguous_date(text, cell)
        raise ambiguous_date(self._value, self._date)

    def _equals(self, cell: object) -> bool:
        text = str(cell)
        if self._date:
            self.used.add("dates")
        if text.lower() in FLAGS:
            return text.lower() == self._value.lower()
        if any(normalize("NFC", each) == self._value for each in decodings(text)):
            return True
        if self._time and (time := _any_time_in(text)):
            return time == self._time
        if self._date:
            return self._same_date(text)
        if isinstance(cell, str) and any(re.match(r"0\d", each) for each in (text, self._value)):
            return False  # the code 007 is not 7
        with suppress(ArithmeticError):  # pandas saves 200 as 200.0 beside a missing value
            number = self._number(text) if isinstance(cell, str) else Decimal(text)
            return number == self._number(self._value)
        return False

    def _holds(self, cell: object) -> bool:
        if len(self._seen) < KEPT_LABELS and str(cell).isprintable():
            self._seen[shortened(str(cell)) or "(empty)"] = None
        met = self._value == "*" or self._equals(cell)
        self._met |= met
        return met != self._negated

    def check(self, notes: list[str], *, may_quote: bool = True) -> None:
        """Report a value that no row has, since it is most likely a typo."""
        if self._seen and not self._met:
            fault = unknown("value", self._value, self._seen) if may_quote else "no row has that"
            error = f"where={quoted(self._text)}: {fault}"
            if not self._negated:
                raise InputError(error)
            notes.append(error)
