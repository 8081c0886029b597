"""This module draws the columns beside the key, from a sample of rows. Cells are Arrow arrays."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from presorted.reports.histogram import count_between, count_bins
from presorted.reports.key_panels import bins_to_draw, draw_histogram
from presorted.reports.style import LAW, NULLS, ROWS, AxisScale, legible, plain
from presorted_worker.array_types import Values
from presorted_worker.checking.column_draws import ColumnDraws
from presorted_worker.checking.probability_ranges import shares_between
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.columns.arrays import picked_rows, to_numpy
from presorted_worker.columns.expressions.conversions import as_floats
from presorted_worker.columns.key_runs import without_outer_runs
from presorted_worker.columns.sampler import ColumnSampler, Interval
from presorted_worker.dataset.index import RowSample
from presorted_worker.distributions.law import Law
from presorted_worker.spec.columns import Column
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.expressions.terms import NUMBERS, Type
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import DAY

_LABELS = 10  # bars
_BINS = 40
_EXAMPLES = 6
_DOTS = 200
_CAPTION = 56  # characters a line


def _draw_labels(axes: Axes, labels: Sequence[str], places: Values, law: Law[Any] | None) -> None:
    found = np.bincount(places, minlength=len(labels)) / len(places)
    expected = shares_between(law, list(range(len(labels) + 1))) if law else found
    order = np.argsort(-expected.round(12), kind="stable")
    named = len(order) if len(order) <= _LABELS else _LABELS - 1
    bars = [(legible(labels[k], 21), found[k], expected[k]) for k in order[:named]]
    if len(rest := order[named:]):
        bars.append((f"({len(rest):,} others)", found[rest].sum(), expected[rest].sum()))
    names, shares, chances = zip(*bars, strict=True)
    axes.barh(range(len(bars)), shares, color=ROWS)
    if law:
        axes.plot(chances, range(len(bars)), "o", color=LAW, markersize=3.5)
    axes.set_yticks(range(len(bars)), names)
    axes.set(xlabel="share of rows", ylim=(len(bars) - 0.4, -0.5 - len(bars) / 5))
    axes.xaxis.set_major_formatter(plain)


def _draw_numbers(
    axes: Axes, drawn: Interval, form: Distribution, law: Law[Any], what: str
) -> None:
    least, most = map(np.sort, drawn)
    if form.points:  # A cast may have blurred the listed values.
        listed = np.unique(np.array(form.points, law.dtype))
        least = most = listed[listed.searchsorted(most, "right") - 1]
    rows = SortedValues.of_sample(most, form)
    counted = bins_to_draw(rows, law)
    if counted.shape != "points" or (rows.timestamps and least[0] < most[0]):
        # No bar may cut a date in two, or any other value that stands for a range of draws.
        cells = map(rows.count_below, counted.edges)
        edges = [
            min(edge, least.item(cell)) if cell < rows.n else edge
            for edge, cell in zip(counted.edges, cells, strict=True)
        ]
        log = counted.shape == "log"
        edges = [edge for edge in edges if edge > 0 or not log]
        counted = count_between(rows, edges, "log" if log else "linear")
    outside = draw_histogram(axes, rows, counted, law, what)
    axes.set_xlabel(axes.get_xlabel() + outside)


def draw_by_row(axes: Axes, ranks: Values, cells: Any, type: str) -> None:
    """Draw the value against the row, for a column that follows the rank or the key."""
    picked = np.unique(np.linspace(0, len(cells) - 1, _DOTS).astype(np.int64))
    values, times = [cells[at] for at in picked.tolist()], type in ("timestamp", "date")
    if times:
        numbers = [each.value * (DAY if type == "date" else 1) for each in values]
    else:
        numbers = [(int if "int" in type else float)(v.as_py()) for v in values]
    scale = AxisScale(min(numbers), max(numbers), timestamps=times)
    axes.plot(ranks[picked], scale.place(numbers), "o:", color=ROWS, ms=2.5, lw=1, clip_on=False)
    AxisScale(0, int(ranks[-1]), timestamps=False).mark(axes.xaxis)
    scale.mark(axes.yaxis)
    axes.margins(y=0)  # A margin could reach beyond the calendar.
    axes.yaxis.get_offset_text().set_visible(False)  # It would lie on the caption.
    since = f", from {str(values[0])[:10]}" if scale.dated else ""
    axes.set(xlabel="row", ylabel=f"value{scale.suffix}{since}")


def _write(axes: Axes, x: float, y: float, lines: Sequence[str], **look: Any) -> None:
    """Write text at a share of the panel's width and height. It never squeezes the panels."""
    axes.text(x, y, "\n".join(lines), transform=axes.transAxes, in_layout=False, **look)


def _draw_lines(axes: Axes, lines: Sequence[str]) -> None:
    axes.set_axis_off()
    _write(axes, 0.5, 0.45, lines, ha="center", va="center", linespacing=1.5)


def _draw_examples(axes: Axes, cells: Any) -> None:
    examples = [legible(text, 37) for text in cells[:_EXAMPLES].to_pylist()]
    distinct = len(cells.unique())
    _draw_lines(axes, [*examples, f"({distinct:,} distinct among {len(cells):,} values)"])


def _what_is_drawn(sampler: ColumnSampler, from_row: bool) -> str:
    if from_row:
        return "seconds after the key" if sampler.type == "timestamp" else "added to the key"
    if sampler.prefix is not None:
        return f"number after {legible(sampler.prefix, 21)}"
    return "length" if sampler.type == "string" else "value"


def _draw_values(axes: Axes, draws: ColumnDraws, sample: RowSample, cells: Any) -> None:
    sampler = draws.column.sampler
    law, from_row = sampler.law, draws.uses_row
    # A date hides the seconds that were added to the key.
    if law and not (from_row and sampler.type == "date"):
        drawn = draws.worked_back(cells, sample.columns[0])
        if labels := ("false", "true") if sampler.type == "bool" else sampler.labels:
            return _draw_labels(axes, labels, drawn[0], law)
        inner = draws.drawn_form or draws.form
        return _draw_numbers(axes, drawn, inner, law, _what_is_drawn(sampler, from_row))
    if sampler.type == "string":
        return _draw_examples(axes, cells.drop_null())
    present = np.flatnonzero(cells.is_valid().to_pylist())
    return draw_by_row(axes, sample.ranks[present], cells.drop_null(), sampler.type)


def _draw_sorted(axes: Axes, draws: ColumnDraws, sample: RowSample, cells: Any) -> None:
    """Draw the whole runs beside the law. A part of a run is no fair sample of it."""
    keys, kept = to_numpy(sample.columns[0]), np.zeros(len(cells), bool)
    gaps = (np.flatnonzero(np.diff(sample.ranks) > 1) + 1).tolist()
    for start, stop in pairwise([0, *gaps, len(cells)]):
        kept[start:stop][without_outer_runs(keys[start:stop])] = True
    if len(rows := np.flatnonzero(kept)) < len(cells) / 10:
        return draw_by_row(axes, sample.ranks, cells, draws.column.sampler.type)
    whole = RowSample(sample.ranks[rows], [picked_rows(sample.columns[0], rows)])
    return _draw_values(axes, draws, whole, picked_rows(cells, rows))


def _draw_computed(axes: Axes, type: Type, sample: RowSample, cells: Any) -> None:
    """Draw the values of an expression, which has no law to stand beside them."""
    ranks, cells = sample.ranks[to_numpy(cells.is_valid())], cells.drop_null()
    coded = cells.dictionary_encode()
    if type.labels or (len(coded.dictionary) <= _LABELS and type.kind not in NUMBERS):
        labels = coded.dictionary.cast("string").to_pylist()
        _draw_labels(axes, labels, to_numpy(coded.indices), None)
    elif type.kind in NUMBERS:
        _draw_spread(axes, cells, type)
    elif type.kind == "text":
        _draw_examples(axes, cells)
    else:
        draw_by_row(axes, ranks, cells, type.name)


def _draw_spread(axes: Axes, cells: Any, type: Type) -> None:
    values = to_numpy(cells) if type.kind == "integer" else as_floats(cells)
    rows = SortedValues.of_sample(values.astype(f"{values.dtype.kind}8"), None)
    counted = count_bins(rows, _BINS, rounded=False)
    outside = draw_histogram(axes, rows, counted, None, "value")
    axes.set_xlabel(axes.get_xlabel() + outside)


def _draw_nulls(axes: Axes, found: float, expected: float | None) -> None:
    """Draw the share of nulls on a strip along the top, whose length stands for all rows."""
    strip: dict[str, Any] = {"transform": axes.transAxes, "lw": 0}
    axes.fill_between([0, 1], 0.97, 1, color=NULLS, alpha=0.2, **strip)
    axes.fill_between([0, found], 0.97, 1, color=NULLS, **strip)
    note = f"{100 * found:.3g}% null"
    if expected is not None:
        note += f" ({100 * expected:.3g}% expected)"
    _write(axes, 0.02, 0.95, [note], va="top", color=NULLS)


def draw_column(axes: Axes, spec: Spec, column: Column, sample: RowSample, cells: Any) -> None:
    type, form = spec.terms[column.name].type, column.form
    draws = None if column.is_expression else ColumnDraws(spec, column)
    if cells.null_count == len(cells):
        _draw_lines(axes, ["Every row that was read is null."])
    elif draws and column.is_sorted:
        _draw_sorted(axes, draws, sample, cells)
    elif draws:
        _draw_values(axes, draws, sample, cells)
    else:
        _draw_computed(axes, type, sample, cells)
    if type.nullable:
        _draw_nulls(axes, cells.null_count / len(cells), draws.column.null_share if draws else None)
    caption = textwrap.wrap(legible(str(form).replace("(form=", "("), 95), _CAPTION, max_lines=2)
    axes.set_title(f"{legible(column.name, 37)} ({cells.type})", pad=27)
    _write(axes, 0.5, 1.04, caption, ha="center", size=7.5, color=NULLS)
