"""A column of data turned into a self-contained form, so that no worker needs the data."""

import logging
import math
import os
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from presorted.inputs.data import forms
from presorted.inputs.data.csv_cells import CellReader, described, is_value
from presorted.inputs.data.csv_columns import CsvColumns
from presorted.inputs.data.dates import MONTHS
from presorted.inputs.data.forms import WholeNumbers
from presorted.inputs.data.misleading_tables import TableWatcher
from presorted.inputs.data.quantiles import SortedRuns, WeightedValues
from presorted.inputs.data.selection import Condition, choose_column
from presorted.inputs.files.csv_file import CsvFile
from presorted.inputs.files.finding import Partition, find_files, is_parquet, unpacked
from presorted.inputs.files.text import listed, naming_file, shown
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, plural, quoted
from presorted_worker.spec.forms.empirical import reading_options
from presorted_worker.spec.times import DAY, INSTANTS

if TYPE_CHECKING:
    from presorted.inputs.data.arrow_columns import ArrowColumns

MAX_UNPACKED = 4 * 10**9  # bytes of one compressed file
MAX_WEIGHTED = 10**6  # distinct values that have weights

_TIMES = (INSTANTS, MONTHS)
# Every other parameter either takes effect or is refused.
WHY_UNUSED = {
    "decimal": "no number was read from text",
    "dates": "no date was read whose order it could settle",
    "encoding": "a workbook, a Parquet file or a byte-order mark states its own",
}

_log = logging.getLogger("presorted")


class _Collector:
    """A collector of the rows of one table or more, which keeps what the options ask for."""

    def __init__(self, options: dict[str, Any], spill: IO[bytes]) -> None:
        self._options = options
        self._discrete = options.get("discrete", False)
        self._weighted = "weights" in options
        self._conditions = [
            Condition(text, options.get("dates"), options.get("decimal"))
            for text in options.get("where", ())
        ]
        self._runs = SortedRuns(spill)
        self._counts: Counter[Any] = Counter()  # the rows of each label
        self._characters = 0  # in all distinct labels
        self._first = math.inf  # the earliest instant so far
        self._last = -math.inf
        self._totals: dict[Any, float] = defaultdict(float)  # the weight of each value or label
        self._percentiles: list[tuple[float, Any]] = []
        self._watcher = TableWatcher()
        self._whole_numbers = WholeNumbers()
        # Labels from CSV have no type until this reader gives them one.
        self._reader: CellReader | None = None
        self._name = ""  # that of the column of values
        self._unit: str | None = None
        self._all_midnights = True  # Every value so far is a multiple of a day.
        self._rows = 0
        self._missing = 0
        self._origins: list[str] = []  # where each table's rows came from, for a message
        self._used: set[str] = set()  # the parameters that have had a say in some table
        self.notes: list[str] = []

    def read(self, table: "CsvColumns | ArrowColumns") -> None:
        """Add the rows of one table."""
        options = self._options
        names = table.names
        index = choose_column(names, options.get("column"))
        self._name = names[index]
        second = [
            choose_column(names, options[k]) for k in ("weights", "percentile") if k in options
        ]
        filters = [(choose_column(names, each.name), each.holds) for each in self._conditions]
        used = {index, *second, *dict(filters)}
        watched = self._watcher.watch(names, index, used, weighted=bool(second))
        wanted = [(index, not self._discrete), *((at, self._weighted) for at in second)]
        wanted += [(at, False) for at in watched]
        for batch in table.batches(wanted, list(filters)):
            present = batch[0] != "" if self._discrete else ~np.isnan(batch[0])
            if self._weighted:
                present &= ~np.isnan(batch[1])
            self._missing += int((~present).sum())
            values, *others = (column[present] for column in batch)
            beside = others[0] if second else None
            self._keep(values, beside)
            if table.units.get(index) in _TIMES:
                self._check_span(self._drawn(values, beside))
            numbers = np.zeros(len(values)) if self._discrete else values
            self._watcher.see(numbers, others[len(second) :])
        if second and table.units.get(second[0]) == INSTANTS:
            raise InputError(f"the column {quoted(names[second[0]])} holds instants, not weights")
        if isinstance(table, CsvColumns):
            self._reader = table.readers[0]
        self._used |= table.used
        self._origins.append(table.origin)
        unit = table.units.get(index, self._unit)
        if self._unit not in (None, unit):
            raise InputError(
                f"it has {described(unit or '')}, and the files before it have "
                f"{described(self._unit or '')}; use one unit throughout"
            )
        self._unit = unit

    def _drawn(self, values: Any, second: Any) -> Any:
        """Return the values that can be drawn, which leaves out those of weight 0."""
        return values[second > 0] if self._weighted else values

    def _count_labels(self, values: Any, second: Any) -> None:
        counts = Counter(values.tolist())
        drawn = set(self._drawn(values, second)) if self._weighted else counts
        for label, rows in counts.items():
            is_new_text = isinstance(label, str) and label not in self._counts
            # A number's spelling does not go into the form.
            if is_new_text and label in drawn and not is_value(label):
                self._characters += len(label)
            self._counts[label] += rows
            forms.check_labels(len(self._counts), self._characters)

    def _check_span(self, instants: Any) -> None:
        if len(instants):
            self._first = min(self._first, instants.min())
            self._last = max(self._last, instants.max())
            forms.check_span(int(self._first), int(self._last))

    def _keep(self, values: Any, second: Any) -> None:
        """Add some values. `second` holds their weights or their percentiles, if they have any."""
        self._rows += len(values)
        if self._discrete:
            self._count_labels(values, second)
        else:
            self._all_midnights = self._all_midnights and not (values % DAY).any()
            if "discrete" not in self._options:  # A user who gives discrete=false means floats.
                self._whole_numbers.see(values)
        if self._weighted:
            if (second < 0).any():
                raise InputError(f"weights must be 0 or more, not {second.min():g}")
            for value, weight in zip(values.tolist(), second.tolist(), strict=True):
                self._totals[value] += weight
            if len(self._totals) > MAX_WEIGHTED:
                raise InputError(f"with weights, at most {MAX_WEIGHTED:,} values may be distinct")
        elif second is not None:
            self._percentiles += zip(values, second, strict=True)
            if self._rows > forms.MAX_PERCENTILES:
                raise InputError(
                    f"a table of percentiles holds at most {forms.MAX_PERCENTILES:,} rows"
                )
        elif not self._discrete:
            self._runs.add(values)

    def _choice(self) -> Distribution | None:
        values = list(self._counts)
        kinds = set(map(type, values))
        if kinds == {str} and self._reader:
            values = self._reader.typed(values)
            self._unit = self._reader.unit
            self._used |= self._reader.used
        elif len(kinds) > 1 and kinds != {int, float}:
            raise InputError("the column has different types in different files")
        elif not kinds <= {str, bool, int, float}:
            raise InputError(
                f"discrete=true takes numbers, text or flags, not {kinds.pop().__name__}"
            )
        counts: dict[Any, float] = defaultdict(float)
        for value, (label, rows) in zip(values, self._counts.items(), strict=True):
            if value is None:
                self._rows -= rows
                self._missing += rows
            else:
                counts[value] += self._totals[label] if self._weighted else rows
        return forms.choice(counts) if any(counts.values()) else None

    def _form(self) -> Distribution | None:
        """Return the form for what was kept, or None if nothing can be drawn."""
        if self._percentiles:
            if self._unit in _TIMES:
                raise InputError("percentile does not apply to instants; give weights")
            values, cells = zip(*self._percentiles, strict=True)
            shares = forms.read_shares(cells)
            return forms.from_percentiles(np.array(values), np.array(shares), self.notes)
        if self._discrete:
            return self._choice()
        data = WeightedValues(self._totals) if self._weighted else self._runs
        if not data.count:
            return None
        if self._unit == MONTHS:
            return forms.months(data, self.notes)
        if self._unit != INSTANTS:
            column = self._name if "path" in self._options else None
            note = self._whole_numbers.note(column, weighted=self._weighted)
            if note and not self._unit:  # a measure, such as 12 ms, is no code or id
                self.notes.append(note)
            return forms.histogram(data)
        step = DAY if self._all_midnights else 0
        # The weights may be a count for each hour, or another period.
        if isinstance(data, WeightedValues):
            step = data.step() or step
        if step:
            return forms.periods(data, step, self.notes)
        return forms.timestamps(data, self.notes)

    def distribution(self) -> Distribution:
        for condition in self._conditions:
            condition.check(self.notes)
        self._watcher.check(self.notes, self._unit)
        may_give_dates = "path" in self._options and "dates" not in self._options
        if may_give_dates and self._watcher.are_dates_in_digits() and not self._unit:
            self.notes.append(
                'took its values for plain numbers; if they are dates, give dates="ymd"'
            )
        if form := self._form():
            return form
        if self._rows:
            raise InputError("every weight is 0")
        picked = " in the rows that `where` picks" if self._conditions else ""
        raise InputError(f"the column holds no {'values' if self._discrete else 'numbers'}{picked}")

    def report(self, name: str) -> None:
        """Log the notes, the options that had no effect, and how many rows were read."""
        used = self._used.union(*(condition.used for condition in self._conditions))
        causes = WHY_UNUSED
        if self._discrete:
            causes = causes | {"dates": "discrete=true draws the cells as they are"}
        for option, cause in causes.items():
            if option in self._options and option not in used:
                self.notes.append(
                    f"{option}={quoted(self._options[option])} has no effect: {cause}"
                )
        if self._unit and self._unit not in _TIMES:
            self.notes.append(f"the values are in {quoted(self._unit)}")
        for note in dict.fromkeys(self.notes):
            _log.warning("%s: %s", name, note)
        files = len(self._origins)
        noun = {INSTANTS: "instant", MONTHS: "month"}.get(self._unit or "", "value")
        or_missing = {0: "", 1: " or missing value"}.get(self._missing, " or missing values")
        _log.log(
            logging.WARNING if self._missing else logging.INFO,
            "%s: read %s %s, and skipped %s%s",
            name,
            plural(self._rows, noun),
            self._origins[0] if files == 1 else f"from {files:,} files",
            plural(self._missing, "empty cell"),
            or_missing,
        )


def _read_file(
    path: Path, partition: Partition, options: dict[str, Any], collector: _Collector
) -> None:
    with naming_file(path), unpacked(path, MAX_UNPACKED, options.get("sheet")) as file:
        if is_parquet(file):
            from presorted.inputs.data.arrow_columns import parquet_columns

            with parquet_columns(file.path, partition, options, collector.notes) as columns:
                collector.read(columns)
        else:
            table = CsvFile(file, options.get("encoding"))
            collector.read(CsvColumns(table, options, collector.notes))


def read_empirical(distribution: Distribution, folder: Path) -> Distribution:
    """Return the form that stands for `empirical(...)`, whose path is relative to `folder`."""
    options = reading_options(distribution.parameters)
    name = Path(os.path.expanduser(options["path"]))  # noqa: PTH111
    with tempfile.SpooledTemporaryFile(1) as spill:
        collector = _Collector(options, spill)
        with naming_file(folder / name):
            files = find_files(folder, name)
        for path, partition in files:
            _read_file(path, partition, options, collector)
        with naming_file(folder / name):
            form = collector.distribution()
    collector.report(shown(folder / name))
    return form


def read_array(array: object) -> Distribution:
    """Return the form that stands for data in memory. Text, flags and categories are discrete."""
    from presorted.inputs.data.arrow_columns import array_columns

    try:
        with tempfile.SpooledTemporaryFile(1) as spill, array_columns(array) as table:
            if len(table.names) != 1:
                raise InputError(
                    f"it has {len(table.names)} columns ({listed(table.names, 12)}); "
                    'give one of them, or read its files with empirical("PATH", column="NAME")'
                )
            options = {} if table.holds_integers(0) else {"discrete": table.holds_labels(0)}
            collector = _Collector(options, spill)
            collector.read(table)
            form = collector.distribution()
    except InputError as error:
        raise InputError(f"the data given as a distribution: {error}") from None
    collector.report("the data given as a distribution")
    return form
