"""Finds the sampler for a column's form, and checks before any work that it can be drawn."""

from dataclasses import dataclass

import numpy as np

from presorted_worker.columns import casts, strings
from presorted_worker.columns.draws import Bits, Strips, present
from presorted_worker.columns.numbers import Drawn, Key, KeyPlus, Numbers, Sequence, ZipfDrawn
from presorted_worker.columns.sampler import Cells, ColumnSampler
from presorted_worker.distributions.law import Values
from presorted_worker.spec.columns import Column, naming
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.job import TableSpec


@dataclass(frozen=True)
class Samplers:
    """Makes the samplers of one column. A form's declaration names one of these methods.

    Bits go by the column's name alone, so a form draws the same numbers however it is wrapped.
    """

    table: TableSpec
    name: str

    def of(self, form: Distribution) -> ColumnSampler:
        sampler: ColumnSampler = getattr(self, form.sampler)(form)
        return sampler

    def bits(self, use: str = "values") -> Bits:
        return Bits.of(self.table, self.name, use)

    def _numbers(self, form: Distribution) -> Numbers:
        sampler = self.of(form)
        assert isinstance(sampler, Numbers)  # the spec has checked how the forms nest
        return sampler

    def _draws(self, form: Distribution | float) -> Drawn:
        if not isinstance(form, Distribution):
            form = parse_distribution(f"choice([{form}])")
        sampler = self.of(form)
        assert isinstance(sampler, Drawn)
        return sampler

    def _key(self) -> Key:
        return Key(self.table.distribution, self.table.n)

    def drawn(self, form: Distribution) -> ColumnSampler:
        return Drawn(form, self.bits())

    def zipf(self, form: Distribution) -> ColumnSampler:
        return ZipfDrawn(form, self.bits())

    def labels(self, form: Distribution) -> ColumnSampler:
        return strings.Labels(form, self.bits())

    def flags(self, form: Distribution) -> ColumnSampler:
        return strings.Flags(form, self.bits())

    def sequence(self, form: Distribution) -> ColumnSampler:
        return Sequence(form.parameters["start"], self.table.n)

    def key(self, form: Distribution) -> ColumnSampler:
        plus = form.parameters.get("plus")
        return self._key() if plus is None else KeyPlus(self._key(), self._draws(plus))

    def prefixed(self, form: Distribution) -> ColumnSampler:
        return strings.Prefixed(form.parameters["prefix"], self._numbers(form.parameters["form"]))

    def letters(self, form: Distribution) -> ColumnSampler:
        length = form.parameters["length"]
        lengths = length if isinstance(length, int) else self._draws(length)
        return strings.Letters(lengths, self.bits("letters"))

    def uuids(self, form: Distribution) -> ColumnSampler:
        clock = self._key() if form.parameters["version"] == 7 else None
        return strings.Uuids(clock, self.bits("uuid"))

    def inner(self, form: Distribution) -> ColumnSampler:
        return self.of(form.parameters["form"])

    def cast(self, form: Distribution) -> ColumnSampler:
        return casts.cast(self._numbers(form.parameters["form"]), form.parameters["type"])


class OtherColumn:
    """A column beside the key: its cells, and which of them are null."""

    def __init__(self, table: TableSpec, column: Column) -> None:
        self.name, self.null_share = column.name, column.null_share
        samplers = Samplers(table, column.name)
        with naming(self.name):
            self.sampler = samplers.of(column.form)
        self._present = Strips(
            samplers.bits("nulls"), present(self.null_share or 0), np.dtype(bool)
        )

    def take(self, ranks: range, keys: Values) -> tuple[Cells, Values | None]:
        """The cells of one row or more, and a bit for each that is not null, if any can be."""
        with naming(self.name):
            cells = self.sampler.cells(ranks, keys)
        if self.null_share is None:
            return cells, None
        return cells, np.packbits(self._present.take(ranks), bitorder="little")


def check_drawable(table: TableSpec) -> None:
    for column in table.with_columns:
        OtherColumn(table, column)
