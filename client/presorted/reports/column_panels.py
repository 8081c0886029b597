"""The panels of the columns beside the key, which are drawn from a sample of rows."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from presorted.reports.histogram import count_between, count_bins
from presorted.reports.key_panels import bins_to_draw, draw_histogram
from presorted.reports.style import LAW, NULLS, ROWS, AxisScale, legible, tick_text
from presorted_worker.array_types import Values
from presorted_worker.checking.column_draws import ColumnDraws
from presorted_worker.checking.column_sample import ColumnSample
from presorted_worker.checking.probability_ranges import shares_between
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.columns.sampler import ColumnSampler, Interval
from presorted_worker.distributions.law import Law
from presorted_worker.spec.columns import Column
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.expressions.terms import NUMBERS, Type
from presorted_worker.spec.job import Spec
from presorted_worker.spec.tokens import with_lists_counted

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
    rest = order[named:]
    if len(rest):
        bars.append((f"({len(rest):,} others)", found[rest].sum(), expected[rest].sum()))
    names, shares, chances = zip(*bars, strict=True)
    axes.barh(range(len(bars)), shares, color=ROWS)
    if law:
        axes.plot(chances, range(len(bars)), "o", color=LAW, markersize=3.5)
    axes.set_yticks(range(len(bars)), names)
    axes.set(xlabel="share of rows", ylim=(len(bars) - 0.4, -0.5 - len(bars) / 5))
    axes.xaxis.set_major_formatter(tick_text)


def _draw_numbers(
    axes: Axes, drawn: Interval, form: Distribution, law: Law[Any], what: str
) -> None:
    least, most = map(np.sort, drawn)
    if form.points:  # A cast may have blurred the listed values.
        listed = np.unique(np.array(form.points, law.dtype))
        most = listed[listed.searchsorted(most, "right") - 1]
        least = most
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


def draw_by_row(axes: Axes, sample: ColumnSample) -> None:
    """Draw the value against the row, for a column that follows the rank or the key."""
    dots = sample.take(np.unique(np.linspace(0, len(sample) - 1, _DOTS).astype(np.int64)))
    numbers = dots.numbers().tolist()
    scale = AxisScale(min(numbers), max(numbers), timestamps=sample.has_times)
    axes.plot(dots.ranks, scale.place(numbers), "o:", color=ROWS, ms=2.5, lw=1, clip_on=False)
    AxisScale(0, int(sample.ranks[-1]), timestamps=False).mark(axes.xaxis)
    scale.mark(axes.yaxis)
    axes.margins(y=0)  # A margin could reach beyond the calendar.
    axes.yaxis.get_offset_text().set_visible(False)  # It would lie on the caption.
    since = ""
    if scale.dated:
        (first,) = dots.first(1)
        since = f", from {first.isoformat()[:10]}"
    axes.set(xlabel="row", ylabel=f"value{scale.suffix}{since}")


def _write(axes: Axes, x: float, y: float, lines: Sequence[str], **look: Any) -> None:
    """Write text at a share of the panel's width and height. It never squeezes the panels."""
    axes.text(x, y, "\n".join(lines), transform=axes.transAxes, in_layout=False, **look)


def _draw_lines(axes: Axes, lines: Sequence[str]) -> None:
    axes.set_axis_off()
    _write(axes, 0.5, 0.45, lines, ha="center", va="center", linespacing=1.5)


def _draw_examples(axes: Axes, sample: ColumnSample) -> None:
    examples = [legible(text, 37) for text in sample.first(_EXAMPLES)]
    distinct = sample.count_distinct()
    _draw_lines(axes, [*examples, f"({distinct:,} distinct among {len(sample):,} values)"])


def _what_is_drawn(sampler: ColumnSampler, from_row: bool) -> str:
    if from_row:
        return "seconds after the key" if sampler.type == "timestamp" else "added to the key"
    if sampler.prefix is not None:
        return f"number after {legible(sampler.prefix, 21)}"
    return "length" if sampler.type == "string" else "value"


def _draw_values(axes: Axes, draws: ColumnDraws, sample: ColumnSample) -> None:
    """Draw the values of a column that is one form, beside its law if it has one."""
    sampler = draws.column.sampler
    law = sampler.law
    # A date hides the seconds that were added to the key.
    if law and not (draws.uses_row and sampler.type == "date"):
        drawn = sample.worked_back(draws)
        labels = ("false", "true") if sampler.type == "bool" else sampler.labels
        if labels:
            _draw_labels(axes, labels, drawn[0], law)
        else:
            inner = draws.drawn_form or draws.form
            _draw_numbers(axes, drawn, inner, law, _what_is_drawn(sampler, draws.uses_row))
    elif sampler.type == "string":
        _draw_examples(axes, sample.without_nulls())
    else:
        draw_by_row(axes, sample.without_nulls())


def _draw_sorted(axes: Axes, draws: ColumnDraws, sample: ColumnSample) -> None:
    """Draw the whole runs beside the law. A part of a run is no fair sample of it."""
    whole = sample.whole_runs()
    if len(whole) < len(sample) / 10:
        draw_by_row(axes, sample)
    else:
        _draw_values(axes, draws, whole)


def _draw_computed(axes: Axes, column_type: Type, sample: ColumnSample) -> None:
    """Draw the values of an expression, which has no law to stand beside them."""
    sample = sample.without_nulls()
    is_number = column_type.kind in NUMBERS
    if column_type.labels or (not is_number and sample.count_distinct() <= _LABELS):
        labels, places = sample.labels()
        _draw_labels(axes, labels, places, None)
    elif is_number:
        _draw_spread(axes, sample.numbers())
    elif column_type.kind == "text":
        _draw_examples(axes, sample)
    else:
        draw_by_row(axes, sample)


def _draw_spread(axes: Axes, values: Values) -> None:
    rows = SortedValues.of_sample(values, None)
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


def draw_column(axes: Axes, spec: Spec, column: Column, sample: ColumnSample) -> None:
    """Draw a column's panel: its values in the way that suits them, its nulls and its form."""
    column_type = spec.terms[column.name].type
    draws = None if column.is_expression else ColumnDraws(spec, column)
    if sample.nulls == len(sample):
        _draw_lines(axes, ["Every row that was read is null."])
    elif draws and column.is_sorted:
        _draw_sorted(axes, draws, sample)
    elif draws:
        _draw_values(axes, draws, sample)
    else:
        _draw_computed(axes, column_type, sample)
    if column_type.nullable:
        expected = draws.column.null_share if draws else None
        _draw_nulls(axes, sample.nulls / len(sample), expected)
    form = legible(with_lists_counted(str(column.form), 95).replace("(form=", "("), 95)
    caption = textwrap.wrap(form, _CAPTION, max_lines=2)
    axes.set_title(f"{legible(column.name, 37)} ({sample.type_name})", pad=27)
    _write(axes, 0.5, 1.04, caption, ha="center", size=7.5, color=NULLS)
