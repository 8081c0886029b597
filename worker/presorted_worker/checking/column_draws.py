"""The draws that made a column's stored cells, for tests of fit and for plots."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import string_array, to_numpy, wrap
from presorted_worker.columns.form_column import FormColumn, Samplers
from presorted_worker.columns.sampler import ColumnSampler, Interval, RowView
from presorted_worker.distributions.ranks import job_ranks
from presorted_worker.spec.columns import Column
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import DatasetError, InputError
from presorted_worker.spec.job import TableSpec


def _numbers(sampler: ColumnSampler, cells: pa.Array) -> Values:
    """Return the number that each cell stands for, as `sampler.drawn` takes it."""
    if sampler.labels:
        coded = cells.dictionary_encode()  # This does nothing if they were read as a dictionary.
        places = pc.index_in(coded.dictionary, value_set=string_array(sampler.labels))
        if places.null_count and places.take(coded.indices).null_count:
            raise DatasetError("it holds a label that its form does not list")
        return to_numpy(places.cast(pa.int64())).take(to_numpy(coded.indices))
    if sampler.prefix is not None:
        digits = pc.utf8_replace_slice(cells, 0, len(sampler.prefix), "")
        try:
            signed = pc.any(pc.starts_with(digits, "-")).as_py()
            return to_numpy(digits.cast(pa.int64() if signed else pa.uint64()))
        except pa.ArrowInvalid:
            raise DatasetError("it holds a label that does not end in a number") from None
    if sampler.type == "string":
        return to_numpy(pc.binary_length(cells).cast(pa.int64()))
    if sampler.type == "decimal":  # Arrow's direct cast is not correctly rounded.
        return to_numpy(cells.cast(pa.string()).cast(pa.float64()))
    return to_numpy(cells.cast(pa.int64()) if sampler.type == "bool" else cells)


def drawn_between(sampler: ColumnSampler, cells: pa.Array, keys: pa.Array) -> Interval:
    """Return the least and the greatest draw of `sampler.law` that gives each cell but the nulls.

    The two are equal unless storing lost digits. `cells` and `keys` have one length.
    """
    if pa.types.is_dictionary(cells.type) and not sampler.labels:
        cells = cells.dictionary_decode()
    if cells.null_count:
        keys = keys.filter(cells.is_valid())
        cells = cells.drop_null()
    with np.errstate(all="ignore"):
        return sampler.drawn(_numbers(sampler, cells), to_numpy(keys))


class ColumnDraws:
    """The draws behind the cells of a column that is one form.

    Attributes:
        uses_row: Whether the column's form takes its row's key or rank.
        drawn_form: The distribution within that form from which numbers are drawn, if there is one.
    """

    def __init__(self, table: TableSpec, column: Column) -> None:
        assert isinstance(column.form, Distribution)  # An expression has no known law.
        self._table = table
        self.form = column.form
        samplers = Samplers(table, column.name)
        self.column = FormColumn(samplers, column.form)
        self._sampler = self.column.sampler
        nodes = list(self.form.distributions()) if self._sampler.law else []
        self.uses_row = any(node.form.from_row for node in nodes)
        self.drawn_form = next((node for node in nodes if node.is_drawn), None)
        rounded_sum = self.uses_row and self._sampler.type in ("float64", "timestamp")
        self._rounds = rounded_sum or self._sampler.type in ("float32", "date", "decimal")
        self._unrounded: ColumnSampler | None = None
        if self._rounds and self.drawn_form:
            # Bits go by the column's name, so the inner form alone gives the same draws.
            self._unrounded = samplers.of(self.drawn_form)

    def worked_back(self, cells: pa.Array, keys: pa.Array) -> Interval:
        """Return the range of draws that each cell but the nulls stands for."""
        sampler = self._sampler
        law = sampler.law
        if sampler.type == "decimal" and law and law.dtype.kind != "f" and not self.uses_row:
            try:  # A float would not hold all 64 bits.
                whole = to_numpy(cells.drop_null().cast(pa.from_numpy_dtype(law.dtype)))
            except pa.ArrowInvalid:
                raise DatasetError("it holds a number that is not an integer of 64 bits") from None
            return whole, whole
        return drawn_between(sampler, cells, keys)

    def narrowed(self, rank: int, cells: pa.Array, keys: pa.Array) -> Interval:
        """Work back the rows from `rank` on, but to single draws wherever those are known.

        A cast or a sum rounds its draw, and working back rounds again, so the range may miss the
        draw or overlap the next cell's. But where a cell equals the one that the job gives, the
        job's own draw for that row is known to give it. Among all the draws that do, that one is a
        random choice with the law's own chances, whoever made the cell.
        """
        if not self._rounds:
            return self.worked_back(cells, keys)
        ascending = job_ranks(self._table).ascending(rank, rank + len(cells))
        view = RowView(ascending, to_numpy(keys), {})
        try:
            own_cells = self._sampler.cells(view).values
        except InputError:  # No cell fits beside such keys, and the key's own tests will say so.
            return self.worked_back(cells, keys)
        draws = self._own_draws(view)
        if cells.null_count:
            draws = draws[to_numpy(pc.indices_nonzero(cells.is_valid()))]
        differs = pc.not_equal(cells, wrap(cells.type, len(cells), None, own_cells))
        if not pc.any(differs).as_py():
            return draws, draws
        others = to_numpy(pc.indices_nonzero(differs.drop_null()))
        least = draws.copy()
        most = draws.copy()
        least[others], most[others] = self.worked_back(cells.filter(differs), keys.filter(differs))
        return least, most

    def _own_draws(self, view: RowView) -> Values:
        if self._unrounded:
            return self._unrounded.cells(view).values
        law = self._sampler.law
        assert law  # Its one value is the constant that is added to the key.
        return np.full(len(view), law.support[0], law.dtype)
