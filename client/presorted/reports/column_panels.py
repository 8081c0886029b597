"""The panels of the columns beside the key, which are drawn from a sample of rows."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from presorted.reports.histogram import count_between, count_bins
from presorted.reports.key_panels import LATEST, bins_to_draw, draw_histogram
from presorted.reports.style import LAW, LINES, NULLS, OTHERS, ROWS, AxisScale, legible, tick_text
from presorted_worker.array_types import Values
from presorted_worker.checking.column_draws import ColumnDraws
from presorted_worker.checking.column_lines import Lines
from presorted_worker.checking.column_sample import ColumnSample
from presorted_worker.checking.probability_ranges import shares_between
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.columns.sampler import ColumnSampler, Interval
from presorted_worker.distributions.law import Law
from presorted_worker.spec.columns import Column
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.expressions.terms import NUMBERS, Type
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import DAY, SECOND

_LABELS = 24  # So many values get a bar each.
_COMMONEST = 11  # Of more, so many do.
_FEW_TIMES = 10  # So many get a bar each, as text does.
_BINS = 40
_EXAMPLES = 6
_DOTS = 200
_MARKED = 60  # The rows of a line are marked if it has no more.
_FOLLOWS = 0.9  # A column follows the row if the two have this correlation.
_UNITS = {"days": DAY, "hours": 3600 * SECOND, "minutes": 60 * SECOND}
_CAPTION = 48  # characters a line
_FORM = 88  # So many characters wrap into two lines.


def _draw_labels(axes: Axes, labels: Sequence[str], places: Values, law: Law[Any] | None) -> None:
    found = np.bincount(places, minlength=len(labels)) / len(places)
    expected = shares_between(law, list(range(len(labels) + 1))) if law else found
    order = np.argsort(-expected.round(12), kind="stable")
    named = len(order) if len(order) <= _LABELS else _COMMONEST
    bars = [(legible(labels[k], 21), found[k], expected[k]) for k in order[:named]]
    rest = order[named:]
    if len(rest):
        bars.append((f"({len(rest):,} others)", found[rest].sum(), expected[rest].sum()))
    names, shares, chances = zip(*bars, strict=True)
    axes.barh(range(len(bars)), shares, color=[ROWS] * named + [OTHERS])
    if law:
        axes.plot(chances, range(len(bars)), "o", color=LAW, markersize=3.5)
    axes.set_yticks(range(len(bars)), names, size=min(8, 150 / len(bars)))
    axes.set(xlabel="share of rows", ylim=(len(bars) - 0.4, -0.6))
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
    axes.plot(dots.ranks, scale.place(numbers), "o", color=ROWS, ms=2, clip_on=False)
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


def _draw_note(axes: Axes, lines: Sequence[str]) -> None:
    axes.set_axis_off()
    _write(axes, 0.5, 0.45, lines, ha="center", va="center", linespacing=1.5)


def _draw_lines(axes: Axes, found: Lines, has_times: bool) -> None:
    """Draw a column that runs on, as a line for each of a few ids."""
    xs = [line.x for line in found.lines]
    ys = [line.y for line in found.lines]
    what = "value"
    if has_times and found.by_key:  # Each key has its own moment, beside which its line is flat.
        ys = [y - y[0] for y in ys]
        unit, length = _unit_of(np.concatenate(ys))
        ys = [y / length for y in ys]
        what = f"{unit} after the first point"
        has_times = False
    across = _scale_of(np.concatenate(xs), found.x_is_time)
    up = _scale_of(np.concatenate(ys), has_times)
    drawn = []
    for x, y, colour in zip(xs, ys, LINES, strict=False):
        style = ".-" if len(x) <= _MARKED else "-"
        drawn += axes.plot(across.place(x), up.place(y), style, color=colour, lw=0.9, ms=3)
    across.mark(axes.xaxis)
    up.mark(axes.yaxis)
    axes.margins(x=0, y=0 if has_times else 0.05)  # A margin could reach beyond the calendar.
    axes.yaxis.get_offset_text().set_visible(False)  # It would lie on the caption.
    axes.set(xlabel=legible(found.x_name, 31) + across.suffix, ylabel=what + up.suffix)
    if found.id_names:
        labels = [legible(", ".join(map(str, line.id)), 21) for line in found.lines]
        legend = axes.legend(
            drawn,
            [str(place) for place in range(len(drawn))],
            title=legible(", ".join(found.id_names), 15),
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            fontsize=7.5,
            title_fontsize=7.5,
            handlelength=1,
            borderaxespad=0,
        )
        # Matplotlib may leave out an entry whose label begins with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)


def _scale_of(values: Values, has_times: bool) -> AxisScale:
    return AxisScale(values.min().item(), values.max().item(), timestamps=has_times)


def _unit_of(lengths: Values) -> tuple[str, int]:
    """Return the name and the microseconds of the unit that suits these lengths of time."""
    long = np.quantile(np.abs(lengths), 0.99)
    return next((unit for unit in _UNITS.items() if long >= 3 * unit[1]), ("seconds", SECOND))


def _draw_text(axes: Axes, sample: ColumnSample) -> None:
    """Draw bars of the commonest values, or list some if hardly any comes twice."""
    labels, places = sample.labels()
    if len(labels) <= _LABELS or np.bincount(places).max() > 2:
        _draw_labels(axes, labels, places, None)
        return
    examples = [legible(text, 37) for text in sample.first(_EXAMPLES)]
    _draw_note(axes, [*examples, f"({len(labels):,} distinct among {len(sample):,} values)"])


def _follows_row(sample: ColumnSample) -> bool:
    """Say whether a column rises or falls with the row. Its bars would show what was read."""
    numbers = sample.numbers()
    distinct, places = np.unique(numbers, return_inverse=True)
    return len(distinct) > _BINS and abs(np.corrcoef(places, sample.ranks)[0, 1]) > _FOLLOWS


def _draw_spread(axes: Axes, values: Values, what: str, *, times: bool = False) -> None:
    rows = SortedValues.of_sample(values, None, times=times)
    counted = count_bins(rows, _BINS, rounded=False)
    outside = draw_histogram(axes, rows, counted, None, what)
    axes.set_xlabel(axes.get_xlabel() + outside)


def _draw_dates(axes: Axes, dates: Values) -> None:
    """Draw bars of whole days."""
    rows = SortedValues.of_sample(dates, None, times=True)
    start = rows.quantile(0)
    end = min(rows.quantile(1) + DAY, LATEST)
    step = math.ceil((end - start) / DAY / _BINS) * DAY
    draw_histogram(axes, rows, count_between(rows, [*range(start, end, step), end]), None, "value")


def _draw_times(axes: Axes, sample: ColumnSample, is_date: bool) -> None:
    """Draw times that have no law. Those that keep near the key show their distance from it."""
    times = sample.numbers()
    after = sample.after_key()
    if after is not None and after.std() < times.std():
        unit, length = ("days", DAY) if is_date else _unit_of(after)
        distances = after / length if (after % length).any() else after // length
        _draw_spread(axes, distances, f"{unit} after the key")
    elif sample.count_distinct() <= _FEW_TIMES:
        _draw_text(axes, sample)
    elif _follows_row(sample):
        draw_by_row(axes, sample)
    elif is_date:
        _draw_dates(axes, times)
    else:
        _draw_spread(axes, times, "value", times=True)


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
        _draw_text(axes, sample.without_nulls())
    elif sample.has_times:
        _draw_times(axes, sample.without_nulls(), sampler.type == "date")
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
    if sample.has_times:
        _draw_times(axes, sample, column_type.kind == "date")
    elif column_type.kind not in NUMBERS:
        _draw_text(axes, sample)
    elif _follows_row(sample):
        draw_by_row(axes, sample)
    else:
        _draw_spread(axes, sample.numbers(), "value")


def _draw_nulls(axes: Axes, found: float, expected: float | None) -> None:
    """Draw the share of nulls on a strip along the top, whose length stands for all rows."""
    bottom, top = axes.get_ylim()
    if axes.yaxis_inverted():  # Bars of labels reach the top.
        axes.set_ylim(bottom, top - (bottom - top) / 6)
    strip: dict[str, Any] = {"transform": axes.transAxes, "lw": 0}
    axes.fill_between([0, 1], 0.97, 1, color=NULLS, alpha=0.2, **strip)
    axes.fill_between([0, found], 0.97, 1, color=NULLS, **strip)
    note = f"{100 * found:.3g}% null"
    if expected is not None:
        note += f" ({100 * expected:.3g}% expected)"
    backing = {"color": "white", "alpha": 0.8, "pad": 0}  # Lines may run beneath it.
    _write(axes, 0.02, 0.95, [note], va="top", color=NULLS, bbox=backing)


def draw_column(
    axes: Axes, spec: Spec, column: Column, sample: ColumnSample, lines: Lines | None
) -> None:
    """Draw a column's panel: its values in the way that suits them, its nulls and its form."""
    column_type = spec.terms[column.name].type
    draws = None if column.is_expression else ColumnDraws(spec, column)
    if lines:
        _draw_lines(axes, lines, sample.has_times)
    elif sample.nulls == len(sample):
        _draw_note(axes, ["Every row that was read is null."])
    elif draws and column.is_sorted:
        _draw_sorted(axes, draws, sample)
    elif draws:
        _draw_values(axes, draws, sample)
    else:
        _draw_computed(axes, column_type, sample)
    if column_type.nullable:
        expected = draws.column.null_share if draws else None
        _draw_nulls(axes, sample.nulls / len(sample), expected)
    form = legible(column.form.brief(_FORM), _FORM)
    caption = textwrap.wrap(form, _CAPTION, max_lines=2)
    axes.set_title(f"{legible(column.name, 37)} ({sample.type_name})", pad=8 + 9 * len(caption))
    _write(axes, 0.5, 1.025, caption, ha="center", size=7.5, color=NULLS)
