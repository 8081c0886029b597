"""The columns of a batch, made in order so that each can use those before it."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, arrow_type, picked_rows, to_arrow
from presorted_worker.columns.codes import Coded, written_out
from presorted_worker.columns.form_column import FormColumn, Samplers
from presorted_worker.columns.key_rows import Operand, call_maker
from presorted_worker.columns.key_runs import KeyRuns
from presorted_worker.columns.sampler import RowView
from presorted_worker.spec.columns import Column, naming
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, RowError, quoted
from presorted_worker.spec.expressions.key_rows import with_calls_as_columns
from presorted_worker.spec.expressions.terms import Term, Type
from presorted_worker.spec.job import TableSpec


class ColumnMaker(Protocol):
    type: Type

    def array(self, view: RowView) -> Array | Coded:
        """Return the cells of one row or more. Labels are given as their places."""


@cache
def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of one batch's arrays for the next, without faulting it in again.

    It keeps freed memory only up to the size of the largest block below 32 MiB that it has ever
    freed. So this frees one such block, which is never touched.
    """
    np.empty(31 * 2**20, np.uint8)


def _computed(samplers: Samplers, term: Term) -> ColumnMaker:
    # Arrow's compute functions take time to import, and a table of forms does without them.
    from presorted_worker.columns.expressions.evaluation import ComputedColumn

    return ComputedColumn(samplers, term)


class _Entry(NamedTuple):
    """A column, or a call over a key's rows, which is made as a column before its own."""

    maker: ColumnMaker
    column: str  # the one that its errors name
    needs: frozenset[str]  # all the entries that it reads, and those that they read


class TableColumns:
    """The makers of the columns beside the key. Setting them up checks that each can be drawn."""

    def __init__(self, table: TableSpec) -> None:
        self._table = table
        self._entries: dict[str, _Entry] = {}
        for column in table.with_columns:
            _keep_freed_memory()
            with naming(column.name):
                self._add_column(column)
        self.makers = {each.name: self._entries[each.name].maker for each in table.with_columns}

    @cached_property
    def _runs(self) -> KeyRuns:
        return KeyRuns(self._table)

    def _needs_of(self, term: Term) -> frozenset[str]:
        read = {step.value for step in term.walk() if step.kernel == "column"}
        read.discard(self._table.column)
        return frozenset(read).union(*(self._entries[name].needs for name in read))

    def _add_column(self, column: Column) -> None:
        samplers = Samplers(self._table, column.name)
        term = self._table.terms[column.name]
        if isinstance(column.form, Distribution):
            maker: ColumnMaker = FormColumn(samplers, column.form)
        else:
            term = with_calls_as_columns(term, partial(self._add_call, samplers))
            maker = _computed(samplers, term)
        self._entries[column.name] = _Entry(maker, column.name, self._needs_of(term))

    def _add_call(self, samplers: Samplers, call: Term) -> str:
        needs = self._needs_of(call)
        names = [name for name in self._entries if name in needs]

        def view(ranks: range) -> RowView:
            return self._view(ranks, self._runs.keys(ranks.start, ranks.stop), names)

        def operand(term: Term) -> Operand:
            maker = _computed(samplers, term)
            return Operand(lambda rows: written_out(maker.array(rows)), view)

        maker = call_maker(self._table, call, self._runs, *map(operand, call.operands))
        name = f"\0{len(self._entries)}"  # No column's own name has this character.
        self._entries[name] = _Entry(maker, samplers.name, needs)
        return name

    def _view(self, ranks: range, keys: Values, names: Iterable[str]) -> RowView:
        """Return a view of some rows, with these entries made."""
        key_type = arrow_type(Type("timestamp")) if self._table.distribution.instants else None
        made = {self._table.column: to_arrow(keys, key_type)}
        view = RowView(ranks, keys, made)
        for name in names:
            entry = self._entries[name]
            try:
                made[name] = entry.maker.array(view)
            except RowError:  # An earlier column was made for other rows, and is named already.
                raise
            except InputError as error:
                raise RowError(f"column {quoted(entry.column)}: {error}") from None
        return view

    def cells_of(self, column: str, part: Term) -> Callable[[range, Values], Array]:
        """Return a function of ranks and keys, as `arrays` is, for one part of a column's term."""
        samplers = Samplers(self._table, column)
        part = with_calls_as_columns(part, partial(self._add_call, samplers))
        maker = _computed(samplers, part)
        needs = self._needs_of(part)
        names = [name for name in self._entries if name in needs]
        return lambda ranks, keys: written_out(maker.array(self._view(ranks, keys, names)))

    def arrays(self, ranks: range, keys: Values) -> dict[str, Array | Coded]:
        """Return the key and every column. `ranks` are ascending ranks, in the table's order."""
        view = self._view(ranks, keys, self._entries)
        made = view.batch_columns
        for name in self.makers:  # A column shares its codes with those that follow from it.
            codes = view.found_codes.get(name)
            if codes and not isinstance(made[name], Coded):
                made[name] = Coded(codes, picked_rows(made[name], codes.firsts), distinct=True)
        return made
