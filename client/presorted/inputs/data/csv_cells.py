"""A CSV column's cells read as numbers, with one decimal mark and one unit.

A duration or a time of day is a number of seconds, and an instant or a month one of microseconds.
"""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from presorted.inputs.data.dates import (
    MONTHS,
    Readings,
    ambiguous_date,
    date_in_digits,
    date_readings,
    has_short_year,
    month_in_digits,
    month_start,
    shown_order,
    time_of_day,
    usual_order,
)
from presorted.inputs.files.csv_file import DECIMAL_MARKS, number_readings, plain_digits
from presorted.inputs.files.text import is_missing
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms import MAX_MAGNITUDE
from presorted_worker.spec.forms.empirical import DATE_ORDERS
from presorted_worker.spec.times import INSTANTS, SECONDS, format_instant, parse_instant

FLAGS = {"true": True, "false": False}
FIRST_CELLS = 256  # So many cells show whether a column of numbers holds dates.

# The two ranges are the symbols of a code page, left undecoded.
_SYMBOLS = "$€£¥₹\udc80-\udc9f\udca1-\udcff"
_WITH_UNIT = re.compile(
    rf"""(?P<sign> [-+\u2212]? ) (?: (?P<before> [{_SYMBOLS}] ) \s? )?
         (?P<number> [-+\u2212]? [.,]? \d (?: [\d.,'\u2019\s\udca0]{{0,400}} \d )?
                     (?:[eE][+-]?\d+)? )
         [\s\udca0]? (?P<after> (?: [^\W\d_] | [°%‰℃℉{_SYMBOLS}] ) [^\d\s]{{0,15}} )?""",
    re.VERBOSE,
)
_PLAIN_INTEGERS = re.compile(r"(?:-?[0-9]{1,99}+\0)++")  # no cell holds a zero byte
_PLAIN_DECIMALS = re.compile(r"(?:-?[0-9]{1,99}+(?:\.[0-9]++)?\0)++")
_DURATIONS = (
    re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)"),
    re.compile(r"P(?=.*\d)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:[.,]\d+)?)S)?)?"),
)


def split_unit(text: str) -> tuple[str, str]:
    """Split a cell such as 19.5 °C or $4 into number and unit. Other text comes back whole."""
    match = _WITH_UNIT.fullmatch(text)
    if not match:
        return text, ""
    return match["sign"] + match["number"], (match["before"] or "") + (match["after"] or "")


def time_in(text: str) -> tuple[float, str] | None:
    """Return the number and unit of an ISO instant, cut to microseconds, or of a duration."""
    if re.match(r"\d{4}-\d\d-\d\d", text):
        with suppress(InputError):
            iso = re.sub(r"(?<=[.,]\d{6})\d+| UTC$", "", text)
            return parse_instant(iso, "it"), INSTANTS
    for pattern in _DURATIONS:
        if match := pattern.fullmatch(text):
            days, hours, minutes, seconds = (float(n.replace(",", ".")) for n in match.groups("0"))
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds, SECONDS
    return None


def is_value(text: str) -> bool:
    """Tell whether the text could be a number or a time, and so is not a name or a label."""
    return bool(number_readings(split_unit(text)[0]) or time_in(text) or date_readings(text))


def is_month_or_clock(text: str) -> bool:
    """Tell whether the text is a month or a time of day, which may well be a title or a label."""
    return month_start(text) is not None or time_of_day(text) is not None


def described(unit: str) -> str:
    """Return what a message calls the values that have this unit."""
    named = {"": "plain numbers", INSTANTS: "instants", MONTHS: "months", SECONDS: "durations"}
    return named.get(unit, f"values in {quoted(unit)}")


@dataclass
class CellReader:
    """The reader of one column's cells.

    `cells` gives the whole column again, so that it can look ahead for the decimal mark or the
    order of dates.
    """

    decimal: str | None
    dates: str | None  # the order of a date's fields, if the user has given it
    delimiter: str
    alone: bool  # the file has no other column
    cells: Callable[[], Iterable[str]]
    notes: list[str]
    unit: str | None = None
    may_hold_times: bool = True  # false for labels and weights, in which 20260103 stays a number
    used: set[str] = field(default_factory=set)  # which of `decimal` and `dates` have had a say
    # These orders fit every date so far.
    _orders: set[str] = field(default_factory=lambda: set(DATE_ORDERS))
    _noted_century: bool = False
    _noted_hours: bool = False

    def _settle_decimal(self, text: str) -> str:
        """Find the column's decimal mark, given the first cell whose value depends on it."""
        whole_numbers = False
        for cell in self.cells():  # A cell such as 0.25 or 1,5 shows the mark; 1,234 shows nothing.
            found = number_readings(split_unit(cell)[0])
            if list(found) == [","] and self.alone:
                self.notes.append(
                    f'took {text} for one number, not two cells; decimal="," confirms it'
                )
            if len(found) == 1:
                return next(iter(found))
            whole_numbers |= len(set(found.values())) == 1
        if "." in text and self.delimiter == ",":
            return "."
        if "." in text and self.delimiter != ";" and not whole_numbers:
            self.notes.append(
                f'took the point in {text} for a decimal point; if it is not, give decimal=","'
            )
            return "."
        either = " or ".join(number_readings(text).values())
        raise InputError(f'{quoted(text)} may mean {either}; give decimal="." or decimal=","')

    def digits(self, number: str) -> str | None:
        """Return the number as Python writes it, or None if the column's mark cannot read it."""
        if self.decimal is None and ("." in number or "," in number) and number_readings(number):
            self.decimal = self._settle_decimal(number)
        if digits := plain_digits(number, self.decimal or "."):
            self.used.add("decimal")
        return digits

    def _settle_order(self, text: str, readings: Readings) -> None:
        """Find the column's order of day and month, given the first cell that depends on it."""
        for cell in self.cells():  # A cell such as 25/01/2026 shows the order.
            if fitting := self._orders.intersection(date_readings(cell)):
                self._orders = fitting
            if len(self._orders) == 1:
                return
        usual = usual_order(text)
        if usual not in self._orders:
            raise ambiguous_date(text, {k: v for k, v in readings.items() if k in self._orders})
        self._orders = {usual}

    def _date(self, text: str, readings: Readings) -> int:
        allowed = {self.dates} if self.dates else self._orders
        if allowed.isdisjoint(readings):
            source = "dates= gives" if self.dates else "other cells show"
            raise InputError(
                f"{quoted(text)} is no date in the order {' or '.join(sorted(allowed))}, "
                f"which {source}; use one order throughout"
            )
        self._orders = allowed.intersection(readings)
        if len({readings[order] for order in self._orders}) > 1:
            self._settle_order(text, readings)
        if self.dates and shown_order(text) in (None, self.dates):
            self.used.add("dates")
        return self._noting_century(text, readings[min(self._orders)])

    def _noting_century(self, text: str, instant: int) -> int:
        if not self._noted_century and has_short_year(text):
            self._noted_century = True
            self.notes.append(
                f"took {quoted(text)} for {format_instant(instant)[:10]}; "
                "a year of two digits lies from 1969 to 2068"
            )
        return instant

    @cached_property
    def unit_of_digits(self) -> str | None:
        """Say whether numbers such as 20260103 or 202601 are instants or months, if either.

        Most of the first cells must be, since `dates` may be meant for a column in `where`.
        """
        if not (self.dates and self.may_hold_times):
            return None
        first = list(islice((cell for cell in self.cells() if not is_missing(cell)), FIRST_CELLS))
        days = sum(date_in_digits(cell, self.dates) is not None for cell in first)
        months = sum(month_in_digits(cell, self.dates) is not None for cell in first)
        if not max(days, months) or 2 * max(days, months) < len(first):
            return None
        return INSTANTS if days >= months else MONTHS

    def _from_digits(self, text: str) -> tuple[float, str]:
        assert self.dates
        self.used.add("dates")
        if self.unit_of_digits == MONTHS:
            if (month := month_in_digits(text, self.dates)) is not None:
                return float(month), MONTHS
        elif (instant := date_in_digits(text, self.dates)) is not None:
            return self._noting_century(text, instant), INSTANTS
        if number_readings(text):
            raise InputError(f"{quoted(text)} is no date in the order {self.dates}; correct it")
        return self._with_unit(text)

    def _month_or_clock(self, text: str) -> tuple[float, str] | None:
        if self.unit in (None, MONTHS, INSTANTS) and (month := month_start(text)) is not None:
            if self.dates and (self.dates == "ymd") == text[:4].isdecimal():
                self.used.add("dates")
            return self._noting_century(text, month), MONTHS
        if self.unit in (None, SECONDS) and (seconds := time_of_day(text)) is not None:
            if not self._noted_hours and re.fullmatch(r"\d:\d\d", text):
                self._noted_hours = True
                self.notes.append(
                    f"took {text} for hours and minutes; minutes and seconds are 0:0{text}"
                )
            return seconds, SECONDS
        return None

    def _with_unit(self, text: str) -> tuple[float, str]:
        if time := time_in(text):
            if self.dates == "ymd" and time[1] == INSTANTS:
                self.used.add("dates")
            return time
        if readings := date_readings(text):
            return self._date(text, readings), INSTANTS
        if self.may_hold_times and (time := self._month_or_clock(text)):
            return time
        number, unit = split_unit(text)
        if digits := self.digits(number):
            return float(digits), unit
        fault = f"{quoted(text)} is not a number"
        if self.decimal and number_readings(number):
            raise InputError(f"{fault} in a column with a decimal {DECIMAL_MARKS[self.decimal]}")
        if re.search(r"\d([-/.])\d\d?\1\d|\d.*\b(19|20)\d\d\b", text):
            raise InputError(f"{fault} or a date; write it as 2026-01-31 09:30:00")
        if re.fullmatch(r"\d+:\d\d(?:[.,]\d+)?", text):
            raise InputError(f"{fault} or a time of day; write a duration as 1:02:03")
        labels = ", or draw labels with discrete=true" if self.unit is None else ""
        raise InputError(f"{fault}; correct it, or empty the cell to skip it{labels}")

    def are_plain(self, texts: list[str]) -> bool:
        """Tell whether `float` reads each cell as `read` would, which takes many times as long."""
        pattern = _PLAIN_DECIMALS if self.decimal == "." else _PLAIN_INTEGERS
        return self.unit == "" and pattern.fullmatch("\0".join(texts) + "\0") is not None

    def read(self, text: str) -> float:
        """Return the cell's value, or NaN if it is missing."""
        if is_missing(text):
            return math.nan
        if self.unit_of_digits:
            value, unit = self._from_digits(text)
        elif self.unit != INSTANTS and (digits := self.digits(text)):
            value, unit = float(digits), ""
        else:
            value, unit = self._with_unit(text)
        if unit != self.unit:
            if self.unit is not None:
                raise InputError(
                    f"{quoted(text)} follows {described(self.unit)}; use one unit throughout"
                )
            self.unit = unit
        if abs(value) > MAX_MAGNITUDE:
            raise InputError(f"{quoted(text)} is beyond ±{MAX_MAGNITUDE:g}")
        return float(value)

    def are_dates(self, numbers: list[str]) -> bool:
        """Tell whether numbers such as 20260103 are all dates, in the order that was given."""
        order = self.dates
        return bool(order and all(date_in_digits(text, order) is not None for text in numbers))

    def instant(self, text: str) -> int | None:
        """Return the exact microseconds of a date or an instant, or None for any other cell."""
        if self.dates and (instant := date_in_digits(text, self.dates)) is not None:
            self.used.add("dates")
            return self._noting_century(text, instant)
        if time := time_in(text):
            return int(time[0]) if time[1] == INSTANTS else None
        readings = date_readings(text)
        return self._date(text, readings) if readings else None

    def typed(self, labels: list[str]) -> list[Any]:
        """Convert the labels to flags or numbers if all are such, with None for a missing one.

        Otherwise they stay text.
        """
        filled = [label for label in labels if not is_missing(label)]
        if all(label.lower() in FLAGS for label in filled):
            return [FLAGS.get(label.lower()) for label in labels]
        if all((time := time_in(label)) and time[1] == SECONDS for label in filled):
            return [None if is_missing(label) else self.read(label) for label in labels]
        parts = list(map(split_unit, filled))
        # A code, such as 007 or 4G, only looks like a number.
        codes = [label for label in filled if re.match(r"0\d|\d+[A-Z](?![-+\d])", label)]
        units = {unit for _, unit in parts}
        if codes or len(units) > 1 or not all(number_readings(number) for number, _ in parts):
            words = [label for label in filled if not number_readings(label)]
            if len(words) < len(filled):
                cause = quoted(codes[0] if codes else words[0])
                self.notes.append(f"read the whole column as text, because of {cause}")
            return labels
        self.cells = lambda: filled
        values = {label: self.read(label) for label in filled}
        digits = [self.digits(number) or "" for number, _ in parts]
        if all(text.lstrip("+-").isdigit() for text in digits):
            values = dict(zip(filled, map(int, digits), strict=True))
        return [values.get(label) for label in labels]
