"""The signs that a table is no sample of one quantity, and advice on how to read it."""

import re
from typing import Any

import numpy as np

from presorted.inputs.data.forms import MAX_PERCENTILES, read_shares
from presorted.inputs.data.selection import KEPT_LABELS
from presorted.inputs.files.text import folded, is_missing, listed
from presorted_worker.array_types import Floats
from presorted_worker.spec.errors import InputError, quoted, shortened

# These match the folded names of columns. In a long table, one column says what the values in
# another measure.
_VALUES = re.compile(r".*value|val|reading|result|measurement")
_QUANTITIES = {"metric", "metricname", "variable", "field", "measurement", "measure", "unit"}
_PERHAPS_QUANTITIES = {"name", "label", "key", "series", "parameter", "indicator", "sensor"}
_SHARES = re.compile(r"percentiles?|pctl|quantiles?|cdf|cumulative(share|percent(age)?|%)?")
_COUNTS = {"count", "counts", "frequency", "freq", "occurrences"}
_SUMMARIES = {
    *("total", "totals", "grandtotal", "grand total", "sum", "summe", "gesamt"),
    *("average", "mean", "aggregated"),
}
_DATES = re.compile(r"(?i:(?:.*[\W_])?(?:date|day|datetime|timestamp|at|datum|fecha))|.*[a-z]Date")
_SERIAL_DAYS = (25_569, 73_051)  # a spreadsheet's numbers for the first days of 1970 and 2100


def _where(name: str, sign: str, value: str) -> str:
    text = f"{shortened(name)}{sign}{shortened(value)}"
    return f'where="{text}"' if text.isprintable() and '"' not in text else f"where={text!r}"


def is_summary(label: str) -> bool:
    return label.rstrip(":").lower() in _SUMMARIES


def summary_error(name: str, label: str) -> InputError:
    return InputError(
        f"the row {label!r} looks like a summary, not data; "
        f"skip it with {_where(name, '!=', label)}, or keep it with {_where(name, '=', '*')}"
    )


def _are_dates_in_digits(values: Floats) -> bool:
    year = values // 10_000
    month = values // 100 % 100
    day = values % 100
    fits = np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))
    return bool((fits & (year >= 1900) & (year < 2100)).all())


class TableWatcher:
    """A watcher for signs that reading every row of a table as one draw would mislead."""

    def __init__(self) -> None:
        # These are the first labels of each watched column.
        self._labels: dict[str, dict[str, None]] = {}
        self._pairs: list[tuple[float, Any]] = []  # Each pair is a value and its share.
        self._rows = 0
        self._shares_column = ""
        self._counts_column = ""
        self._long = False  # another column may say what the values measure
        self._watched: dict[int, str] = {}
        self._serial_days = True  # the column's name and values all fit a spreadsheet's dates
        self._dates_in_digits = True  # the values all read as dates such as 20260103

    def watch(self, names: list[str], index: int, used: set[int], weighted: bool) -> list[int]:
        """Return the further columns to read, among those that the user has not named."""
        others = {at: folded(name) for at, name in enumerate(names) if at not in used}
        self._long = bool(_VALUES.fullmatch(folded(names[index])))
        self._serial_days &= bool(_DATES.fullmatch(names[index]))
        naming = _QUANTITIES | _PERHAPS_QUANTITIES if self._long else {"name"}
        watched = [at for at, name in others.items() if name in naming]
        shares = [at for at, name in others.items() if _SHARES.fullmatch(name) and not weighted]
        self._shares_column = names[shares[0]] if shares else ""
        if len(names) == 2 and not weighted and _COUNTS.intersection(others.values()):
            self._counts_column = names[1 - index]
        self._watched = {
            at: names[at] for at in watched + shares[:1] if names.count(names[at]) == 1
        }
        return list(self._watched)

    def see(self, values: Floats, watched: list[Any]) -> None:
        """Take in some rows that have a value, and their labels in each watched column."""
        self._rows += len(values)
        if self._serial_days:
            first, last = _SERIAL_DAYS
            self._serial_days = bool(((first <= values) & (values < last)).all())
        if self._dates_in_digits:
            self._dates_in_digits = _are_dates_in_digits(values)
        for name, labels in zip(self._watched.values(), watched, strict=True):
            if name == self._shares_column:
                if len(self._pairs) <= MAX_PERCENTILES:
                    self._pairs += zip(values, labels, strict=True)
                continue
            seen = self._labels.setdefault(name, {})
            if len(seen) < KEPT_LABELS:
                texts = map(str, dict.fromkeys(labels))
                seen.update(dict.fromkeys(text for text in texts if not is_missing(text)))
            elif "Aggregated" in labels:
                seen["Aggregated"] = None

    def are_dates_in_digits(self) -> bool:
        return self._dates_in_digits and self._rows > 0

    def _is_percentile_table(self) -> bool:
        """Tell whether values and shares rise together, in steps too uneven for a sample."""
        if not 1 < len(self._pairs) <= MAX_PERCENTILES:
            return False
        try:
            shares = np.array(read_shares([share for _, share in self._pairs]))
        except InputError:
            return False
        values = np.array([value for value, _ in self._pairs])
        if shares[0] > shares[-1]:
            shares, values = shares[::-1], values[::-1]
        together = (np.diff(shares[:-1]) > 0).all() and (np.diff(values) >= 0).all()
        uneven = np.abs(shares - np.linspace(0, 1, len(shares))).max() > 0.05 + 1 / len(shares)
        return bool(together and uneven)

    def check(self, notes: list[str], unit: str | None) -> None:
        """Refuse a table that surely misleads, and add a note for one that may."""
        for name, seen in self._labels.items():
            # Locust writes these rows among those of each endpoint.
            if len(seen) > 1 and "Aggregated" in seen:
                raise summary_error(name, "Aggregated")
            advice = (
                f"the column {quoted(name)} names several things ({listed(seen, 8)}); "
                f"pick one with {_where(name, '=', '...')}, "
                f"or pool them with {_where(name, '=', '*')}"
            )
            if self._long and len(seen) > 1 and folded(name) in _QUANTITIES:
                raise InputError(advice)
            if self._long and 1 < len(seen) <= min(self._rows / 2, KEPT_LABELS - 1):
                notes.append(advice)
        if self._is_percentile_table():
            shares = self._shares_column
            raise InputError(
                f'it looks like a table of percentiles; read it with percentile="{shares}", '
                f"or take each row for one value with {_where(shares, '=', '*')}"
            )
        if self._serial_days and self._rows and not unit:
            notes.append(
                "took its values for plain numbers; if they are a spreadsheet's serial days, "
                "format the cells as dates and save it again"
            )
        if self._counts_column:
            notes.append(
                f'took each row once; to use its counts, give weights="{self._counts_column}"'
            )
