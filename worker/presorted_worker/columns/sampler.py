"""Every form's sampler offers its cells for any rows, and the way back to its draws."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

from presorted_worker.columns.view import RowView
from presorted_worker.distributions.law import Law, Values

Interval: TypeAlias = tuple[Values, Values]  # for each row, the least and the greatest number


class Cells(NamedTuple):
    """These are rows of one column, laid out as in Arrow."""

    values: Values  # numbers, places in `labels`, packed bits, or the bytes of strings
    offsets: Values | None = None  # where each string starts, then where the last ends


class ColumnSampler(ABC):
    """A sampler draws the cells of one form."""

    type: str  # a NumPy number type, timestamp, date, decimal, bool or string
    digits = (0, 0)  # the precision and scale of a decimal
    labels: tuple[str, ...] = ()  # every string, if the cells hold only their places in this list
    prefix: str | None = None  # what stands before the number in each string, if one does
    law: Law[Any] | None = None  # of the one number that is drawn for each row, if any is
    few = False  # whether it has so few distinct values that a dictionary of them pays

    @abstractmethod
    def cells(self, view: RowView) -> Cells: ...

    def drawn(self, stored: Values, keys: Values) -> Interval:
        """Return the draws of `law` that give each stored number.

        A string counts as its place in `labels`, its number after `prefix`, or else its length.
        """
        return stored, stored
