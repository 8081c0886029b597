"""The functions over the rows of one key: `row_number`, `running_sum`, `sum_by_key`, `previous`.

Only the first and the last run of a batch can reach beyond it. Their other rows are made again, a
piece at a time, and what is learnt of them is kept for the next batch. All ranks here ascend.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.columns.arrays import (
    Array,
    arrow_type,
    frozen,
    packed,
    picked_rows,
    stored_words,
    to_arrow,
    to_numpy,
    wrap,
)
from presorted_worker.columns.key_runs import KeyRuns
from presorted_worker.columns.sampler import RowView
from presorted_worker.distributions.law import Law
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.distributions.ranks import JobRanks, job_ranks
from presorted_worker.sampling.compiled import kernel
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.expressions.key_rows import MAX_KEY_ROWS
from presorted_worker.spec.expressions.terms import Term
from presorted_worker.spec.forms.beside_the_key import MAX_PRECISION
from presorted_worker.spec.job import TableSpec

_PROBES = 4096  # quantiles, by which the key's law is judged
_RARELY = 0.01  # A key hardly repeats if a smaller share of rows has it in common with another.
_LEAST_JUDGED = 10**5  # rows; a smaller table may be a trial of a large one
_MAX_KEPT = 4096  # ranks at which a call remembers where it stood


def _shares_of_keys(law: Law[Any], probabilities: Floats) -> Floats:
    """Return the probability of the very key that lies at each of these ascending quantiles."""
    keys = law.quantiles(np.where(probabilities <= 0.5, probabilities, probabilities - 1))
    if law.discrete:
        return law.pdf(keys)
    shares = dict(zip(*law.point_masses, strict=True))
    return np.array([shares.get(key, 0.0) for key in keys])


@lru_cache(maxsize=16)
def _key_repeats(table: TableSpec) -> bool:
    if table.unique:
        return False
    law = law_for(table.distribution, table.n)
    if not law.random:
        return bool(table.distribution.parameters.get("each", 1) > 1)
    shares = _shares_of_keys(law, (np.arange(_PROBES) + 0.5) / _PROBES)
    other_rows = shares * max(table.n, _LEAST_JUDGED)
    return bool(np.mean(-np.expm1(-other_rows)) >= _RARELY)


@lru_cache(maxsize=16)
def _likely_longest_run(table: TableSpec) -> range:
    """Return the run of the likeliest key among a job's rows, if it may be near the limit."""
    span = job_ranks(table).ascending_span
    if table.n <= MAX_KEY_ROWS or not span:
        return range(0)
    ranks = [span[(len(span) - 1) * probe // _PROBES] for probe in range(_PROBES + 1)]
    probabilities = np.minimum((np.array(ranks) + 0.5) / table.n, np.nextafter(1, 0))
    shares = _shares_of_keys(law_for(table.distribution, table.n), probabilities)
    if shares.max() * table.n < MAX_KEY_ROWS / 2:
        return range(0)
    likeliest = np.flatnonzero(shares == shares.max())
    return KeyRuns(table).holding(ranks[likeliest[len(likeliest) // 2]])


@kernel
def _add_floats(
    values: Floats, present: Values, bounds: Values, total: Floats, out: Floats
) -> None:
    """Write each run's running sums. The first starts from `total`, where the last is left."""
    so_far = total[0]
    for run in range(len(bounds) - 1):
        if run:
            so_far = 0.0
        for row in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
            if present[row]:
                so_far += values[row]
            out[row] = so_far
    total[0] = so_far


@kernel
def _add_words(values: Words, present: Values, bounds: Values, total: Words, out: Words) -> None:
    """Do as `_add_floats` does for signed numbers of two words, the low one first.

    The total has a third word, so it never wraps. A sum that needs that word is written as about
    2^127, which no type holds.
    """
    zero = np.uint64(0)
    sign = np.uint64(63)
    low, high, top = total[0], total[1], total[2]
    for run in range(len(bounds) - 1):
        if run:
            low = high = top = zero
        for row in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
            if present[row]:
                low += values[row, 0]
                carry = np.uint64(low < values[row, 0])
                high += carry
                top += np.uint64(high < carry)
                high += values[row, 1]
                top += np.uint64(high < values[row, 1])
                top -= values[row, 1] >> sign
            out[row, 0] = low
            out[row, 1] = high if top + (high >> sign) == zero else np.uint64(2**63 - 1)
    total[0], total[1], total[2] = low, high, top


class _Batch(NamedTuple):
    """The runs of some consecutive rows."""

    ranks: range
    bounds: Values  # the index at which each run starts, and then the count of rows
    first: range  # the whole of the first run, and of the last
    last: range

    @property
    def lengths(self) -> Values:
        return np.diff(self.bounds)


class Operand(NamedTuple):
    """The way to a call's argument, within a batch and beyond it."""

    cells: Callable[[RowView], Array]
    view: Callable[[range], RowView]  # It makes the columns that `cells` reads, for any ranks.


class _Call(ABC):
    """The maker of one call's column."""

    def __init__(self, table: TableSpec, term: Term, runs: KeyRuns) -> None:
        self.type = term.type
        self._table = table
        self._term = term
        self._runs = runs
        if not _key_repeats(table):
            raise InputError(
                f"{term} starts again at each value of the key {quoted(table.column)}, and those "
                "hardly ever repeat; make the account, or whatever the rows belong to, the key, "
                "with the time as sorted(timestamps(...)), or for a value that wanders use walk"
            )

    @abstractmethod
    def _ascending(self, view: RowView, batch: _Batch) -> Array:
        """Return the cells in ascending order, whatever that of the view."""

    def array(self, view: RowView) -> Array:
        step = view.batch_ranks.step
        ranks = view.batch_ranks[::step]
        keys = view.batch_keys[::step]
        bounds = np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1, [len(keys)]])
        first = self._runs.around(ranks[0], ranks.start, keys)
        last = self._runs.around(ranks[-1], ranks.start, keys)
        batch = _Batch(ranks, bounds, first, last)
        return _turned(self._ascending(view, batch), view)


def _turned(cells: Array, view: RowView) -> Array:
    """Turn cells from the view's order into ascending order, or back."""
    if view.batch_ranks.step > 0:
        return cells
    return picked_rows(cells, np.arange(len(cells) - 1, -1, -1))


class _RowNumber(_Call):
    def _ascending(self, view: RowView, batch: _Batch) -> Array:
        starts = batch.bounds[:-1].copy()
        starts[0] = batch.first.start - batch.ranks.start
        return to_arrow(np.arange(1, len(view) + 1) - starts.repeat(batch.lengths))


class _CallWithOperand(_Call):
    def __init__(self, table: TableSpec, term: Term, runs: KeyRuns, operand: Operand) -> None:
        super().__init__(table, term, runs)
        self._operand = operand
        self._kept: dict[int, Any] = {}  # by rank, what the rows before it in their run come to
        self._check_length(_likely_longest_run(table))

    def _check_length(self, run: range) -> None:
        if len(run) > MAX_KEY_ROWS:
            first = JobRanks.whole(self._table).flip_span(run).start
            raise InputError(
                f"{self._term} takes at most {MAX_KEY_ROWS:,} rows of one key, and the key at "
                f"rank {first:,} has {len(run):,}; lower n, or spread the rows over more keys"
            )

    def _operand_cells(self, view: RowView, batch: _Batch) -> Array:
        """Return the argument in ascending order, unless a key has too many rows."""
        longest = batch.lengths.argmax()
        start, stop = batch.bounds[longest : longest + 2]
        for run in (batch.first, batch.last, batch.ranks[start:stop]):
            self._check_length(run)
        return _turned(self._operand.cells(view), view)

    def _made_again(self, start: int, stop: int) -> Array:
        return self._operand.cells(self._operand.view(range(start, stop)))

    def _keep(self, rank: int, value: Any) -> None:
        if len(self._kept) >= _MAX_KEPT:
            self._kept.clear()
        self._kept[rank] = value


class _Previous(_CallWithOperand):
    def _ascending(self, view: RowView, batch: _Batch) -> Array:
        cells = self._operand_cells(view, batch)
        present = np.ones(len(cells), bool)
        present[batch.bounds[:-1]] = False
        before = cells[:1]
        if batch.first.start < batch.ranks.start:
            present[0] = True
            before = self._cell_before(batch.ranks.start)
        shifted = pa.concat_arrays([before, cells[:-1]])
        return picked_rows(shifted, np.arange(len(cells)), present)

    def _cell_before(self, rank: int) -> Array:
        cell = self._kept.get(rank)
        if cell is None:
            cell = self._made_again(rank - 1, rank)
            if cell.nbytes < 1024:  # Long text would add up.
                self._keep(rank, pa.concat_arrays([cell]))  # A copy lets go of the rows around it.
        return cell


class _Total(NamedTuple):
    """The sum of a run's rows up to some rank."""

    value: Values  # one float, or three words
    has_value: bool  # whether any of the rows is not null


# For each row, its sum as a float or as two words, and whether that is not null.
_Sums: TypeAlias = tuple[Values, Values]


def _as_words(numbers: Array) -> Values:
    """Return a row for each integer or decimal, with its low word and its high word."""
    if pa.types.is_decimal(numbers.type):
        return stored_words(numbers).view(np.uint64)
    values = to_numpy(numbers)
    words = np.zeros((len(values), 2), values.dtype)
    words[:, 0] = values
    if values.dtype.kind == "i":
        words[:, 1] = values >> 63
    return words.view(np.uint64)


def _is_below(words: Values, bound: int) -> Values:
    """Say of each signed number of two words whether it is below a bound."""
    high, low = divmod(bound, 2**64)
    highs = words[:, 1].view(np.int64)
    return np.asarray((highs < high) | ((highs == high) & (words[:, 0] < np.uint64(low))))


class _RunningSum(_CallWithOperand):
    def _ascending(self, view: RowView, batch: _Batch) -> Array:
        sums, has_value = self._sums_in(view, batch)
        return self._checked(sums, has_value, lambda row: batch.ranks[row])

    def _sums_in(self, view: RowView, batch: _Batch) -> _Sums:
        cells = self._operand_cells(view, batch)
        before = self._total_before(batch.ranks.start, batch.first)
        sums, total = self._added(cells, batch.bounds, before)
        self._keep(batch.ranks.stop, total)
        return sums

    def _added(self, cells: Array, bounds: Values, before: _Total) -> tuple[_Sums, _Total]:
        """Return the running sums of runs, of which the first goes on, and the last's total."""
        present = has_value = np.ones(len(cells), bool)
        if cells.null_count:
            present = to_numpy(cells.is_valid())
            counts = np.concatenate([[0], present.cumsum()])
            at_starts = counts[bounds[:-1]]
            at_starts[0] -= before.has_value
            has_value = counts[1:] > at_starts.repeat(np.diff(bounds))
        is_float = self.type.kind == "float"
        values = frozen(to_numpy(cells) if is_float else _as_words(cells))
        add = _add_floats if is_float else _add_words
        sums = np.empty_like(values)
        total = before.value.copy()
        add(values, frozen(present), bounds, total, sums)
        return (sums, has_value), _Total(total, bool(has_value[-1]))

    def _total_before(self, rank: int, run: range) -> _Total:
        """Add up a run's rows below a rank, going on from the nearest total that is kept.

        One is kept at the end of each block, so a descending table adds each row only twice.
        """
        start = rank
        while start > run.start and (total := self._kept.get(start)) is None:
            start = (start - 1) // BLOCK * BLOCK
        if start <= run.start:
            start = run.start
            nothing = np.zeros(1) if self.type.kind == "float" else np.zeros(3, np.uint64)
            total = _Total(nothing, has_value=False)
        assert isinstance(total, _Total)
        while start < rank:
            stop = min(rank, start + self._table.batch_rows, start - start % BLOCK + BLOCK)
            cells = self._made_again(start, stop)
            _, total = self._added(cells, np.array([0, len(cells)]), total)
            if stop == rank or stop % BLOCK == 0:
                self._keep(stop, total)
            start = stop
        return total

    def _overflows(self, sums: Values) -> Values:
        if self.type.kind == "float":
            return ~np.isfinite(sums)
        if self.type.kind == "decimal" and self.type.digits[0] < MAX_PRECISION:
            return np.zeros(0, bool)  # It has room for any sum.
        units = self.type.units
        return np.asarray(_is_below(sums, units.start) | ~_is_below(sums, units.stop))

    def _checked(self, sums: Values, has_value: Values, rank_of: Callable[[int], int]) -> Array:
        """Return sums as an array of the call's type, if they all fit."""
        overflows = self._overflows(sums)
        if overflows.any():
            rank = JobRanks.whole(self._table).flip(rank_of(int(overflows.argmax())))
            raise InputError(f"at rank {rank:,}, {self._term} does not fit in {self.type}")
        if self.type.kind == "integer":
            sums = np.ascontiguousarray(sums[:, 0])
        validity = None if has_value.all() else packed(has_value)
        return wrap(arrow_type(self.type), len(has_value), validity, sums.reshape(-1))


class _SumByKey(_RunningSum):
    def _ascending(self, view: RowView, batch: _Batch) -> Array:
        last_rows = batch.bounds[1:] - 1
        sums, has_value = (each[last_rows] for each in self._sums_in(view, batch))
        if batch.last.stop > batch.ranks.stop:
            total = self._total_before(batch.last.stop, batch.last)
            no_row = pa.nulls(1, arrow_type(self.type))  # Adding it writes the total as a sum.
            (whole, has_whole), _ = self._added(no_row, np.array([0, 1]), total)
            sums[-1:] = whole
            has_value[-1:] = has_whole
        totals = self._checked(sums, has_value, lambda run: batch.ranks[batch.bounds[run]])
        return picked_rows(totals, np.arange(len(totals), dtype=np.int32).repeat(batch.lengths))


_WITH_OPERAND = {"running_sum": _RunningSum, "sum_by_key": _SumByKey, "previous": _Previous}


def call_maker(table: TableSpec, term: Term, runs: KeyRuns, *operands: Operand) -> _Call:
    """Return the maker of a call's column, unless the key repeats too seldom or too often."""
    if not operands:
        return _RowNumber(table, term, runs)
    return _WITH_OPERAND[term.kernel](table, term, runs, *operands)
