"""The way from a form to its sampler, with a check before any work that it can be drawn."""

from dataclasses import dataclass

from presorted_worker.columns import casts, strings
from presorted_worker.columns.arrays import Array, arrow_type, packed, wrap
from presorted_worker.columns.codes import Coded
from presorted_worker.columns.draws import Bits, presence
from presorted_worker.columns.numbers import Drawn, Key, KeyPlus, Numbers, Ranked, ZipfDrawn
from presorted_worker.columns.sampler import ColumnSampler, RowView
from presorted_worker.columns.sorted_runs import SortedInRuns
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.expressions.terms import type_of_form
from presorted_worker.spec.job import TableSpec
from presorted_worker.spec.times import SECOND, parse_duration

_ID_SAMPLE = 2**30  # Inside `per`, a law is set up for this many rows, whatever the table's n.


@dataclass(frozen=True)
class Samplers:
    """The maker of one column's samplers. A form's declaration names one of these methods.

    Bits go by the column's name and the draw's number, so a form draws the same numbers however it
    is wrapped.
    """

    table: TableSpec
    name: str
    number: int = 0  # of the draw, among those of the column or of the `per` that it stands in
    id_seed: int | None = None  # the seed of that `per`

    def of(self, form: Distribution) -> ColumnSampler:
        sampler: ColumnSampler = getattr(self, form.sampler)(form)
        return sampler

    def bits(self, use: str = "values") -> Bits:
        if self.number:
            use = f"{use} {self.number}"
        draws = self.table.draw_count
        if self.id_seed is None:
            return Bits.of(self.table.seed, use, self.name, self.table.n, draws)
        return Bits.of(self.id_seed, f"per {use}", "", _ID_SAMPLE, draws)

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
        return Ranked(form, self.table.n)

    def key(self, form: Distribution) -> ColumnSampler:
        plus = form.parameters.get("plus")
        if isinstance(plus, str):
            length = parse_duration(plus, "plus")
            plus = length / SECOND if length % SECOND else length // SECOND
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

    def sorted_in_runs(self, form: Distribution) -> ColumnSampler:
        inner = form.parameters["form"]
        return SortedInRuns(self.table, inner, self._draws(inner), self.bits("sorted"))

    def inner(self, form: Distribution) -> ColumnSampler:
        return self.of(form.parameters["form"])

    def cast(self, form: Distribution) -> ColumnSampler:
        return casts.cast(self._numbers(form.parameters["form"]), form.parameters["type"])


class FormColumn:
    """The cells of one form, which is either a whole column or a leaf of an expression."""

    def __init__(self, samplers: Samplers, form: Distribution) -> None:
        self.sampler = samplers.of(form)
        shares = (node.null_share for node in form.distributions() if node.null_share is not None)
        self.null_share = next(shares, None)
        self._present = presence(samplers.bits("nulls"), self.null_share or 0)
        self.type = type_of_form(form, key=type_of_form(samplers.table.distribution))

    def array(self, view: RowView) -> Array | Coded:
        if isinstance(self.sampler, strings.Prefixed) and not self.type.nullable:
            return self.sampler.coded(view)
        values, offsets = self.sampler.cells(view)
        present = packed(self._present.take(view)) if self.type.nullable else None
        buffers = [values] if offsets is None else [offsets, values]
        return wrap(arrow_type(self.type), len(view), present, *buffers)
