"""The columns of a batch, made in order so that each can use those before it."""

from functools import cache
from typing import Protocol

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, arrow_type, picked_rows, to_arrow
from presorted_worker.columns.codes import Coded
from presorted_worker.columns.form_column import FormColumn, Samplers
from presorted_worker.columns.sampler import RowView
from presorted_worker.spec.columns import Column, naming
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError, RowError
from presorted_worker.spec.expressions.terms import Type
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


def _maker(table: TableSpec, column: Column) -> ColumnMaker:
    samplers = Samplers(table, column.name)
    if isinstance(column.form, Distribution):
        return FormColumn(samplers, column.form)
    # Arrow's compute functions take time to import, and a table of forms does without them.
    from presorted_worker.columns.expressions.evaluation import ComputedColumn

    return ComputedColumn(samplers, table.terms[column.name])


class TableColumns:
    """The makers of the columns beside the key. Setting them up checks that each can be drawn."""

    def __init__(self, table: TableSpec) -> None:
        self._table = table
        self.makers: dict[str, ColumnMaker] = {}
        for column in table.with_columns:
            _keep_freed_memory()
            with naming(column.name):
                self.makers[column.name] = _maker(table, column)

    def arrays(self, ranks: range, keys: Values) -> dict[str, Array | Coded]:
        """Return the key and every column. `ranks` are ascending ranks, in the table's order."""
        key_type = arrow_type(Type("timestamp")) if self._table.distribution.instants else None
        made = {self._table.column: to_arrow(keys, key_type)}
        view = RowView(ranks, keys, made)
        for name, maker in self.makers.items():
            try:
                with naming(name):
                    made[name] = maker.array(view)
            except InputError as error:
                raise RowError(str(error)) from None
        for name in self.makers:  # A column shares its codes with those that follow from it.
            codes = view.found_codes.get(name)
            if codes and not isinstance(made[name], Coded):
                made[name] = Coded(codes, picked_rows(made[name], codes.firsts), distinct=True)
        return made
