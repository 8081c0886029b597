"""The interface of a form's sampler: its cells for any rows, and the way back to its draws.

A view holds what a column may know about the rows that it is asked for.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from presorted_worker.array_types import Values, Words
from presorted_worker.columns.arrays import Array, picked_rows
from presorted_worker.columns.codes import Coded, Codes, find_codes, written_out
from presorted_worker.distributions.law import Law

Interval: TypeAlias = tuple[Values, Values]  # for each row, the least and the greatest number


@dataclass(frozen=True)
class RowView:
    """Some rows of one batch: all of them, or those that take one branch."""

    batch_ranks: range  # These are ascending ranks, listed in the table's order.
    batch_keys: Values
    batch_columns: dict[str, Array | Coded]  # the key, and the columns that are made so far
    rows: Values | None = None  # the indices of its rows in the batch; None means all
    ids: Words | None = None  # Inside `per`, two words for each row stand in for its rank.
    found_codes: dict[str, Codes | None] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.batch_ranks if self.rows is None else self.rows)

    def own(self, batch_values: Values) -> Values:
        """Pick its own rows from values for the whole batch."""
        return batch_values if self.rows is None else batch_values[self.rows]

    @cached_property
    def keys(self) -> Values:
        return self.own(self.batch_keys)

    def ranks(self) -> Values:
        ranks = self.batch_ranks
        return self.own(np.arange(ranks.start, ranks.stop, ranks.step, dtype=np.int64))

    def column(self, name: str) -> Array:
        column = self.batch_columns[name]
        if self.rows is None:
            return written_out(column)
        return column.at(self.rows) if isinstance(column, Coded) else picked_rows(column, self.rows)

    def codes(self, name: str) -> Codes | None:
        """Return the codes of a column, if it repeats enough. They are looked for only once."""
        if name not in self.found_codes:
            column = self.batch_columns[name]
            if isinstance(column, Coded) and self.rows is None:
                self.found_codes[name] = column.own_codes()
            else:
                self.found_codes[name] = find_codes(self.column(name))
        return self.found_codes[name]

    def select(self, indices: Values) -> "RowView":
        """Return a view of the rows at these ascending indices of this one."""
        if len(indices) == len(self):
            return self
        rows = indices if self.rows is None else self.rows[indices]
        ids = None if self.ids is None else self.ids.take(indices, 0)
        return replace(self, rows=rows, ids=ids)

    def counters(self, n: int) -> Words:
        """Return the two words that set each row's own bits apart, in a table of n rows."""
        if self.ids is not None:
            return self.ids
        counters = np.full((len(self), 2), n, np.uint64)
        counters[:, 0] = self.ranks()
        return counters


class Cells(NamedTuple):
    """Rows of one column, laid out as in Arrow."""

    values: Values  # numbers, places in `labels`, packed bits, or the bytes of strings
    offsets: Values | None = None  # where each string starts, then where the last ends


class ColumnSampler(ABC):
    """The source of the cells of one form."""

    type: str  # a NumPy number type, timestamp, date, decimal, bool or string
    labels: tuple[str, ...] = ()  # every string, if the cells hold only their places in this list
    prefix: str | None = None  # what stands before the number in each string, if one does
    law: Law[Any] | None = None  # of the one number that is drawn for each row, if any is

    @abstractmethod
    def cells(self, view: RowView) -> Cells: ...

    def drawn(self, stored: Values, keys: Values) -> Interval:
        """Return the draws of `law` that give each stored number.

        A string counts as its place in `labels`, its number after `prefix`, or else its length.
        """
        return stored, stored
