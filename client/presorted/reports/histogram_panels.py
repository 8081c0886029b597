"""This module draws the rows as bars, and what the law expects in the same bins as a line."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from presorted.reports.axis_scale import AxisScale, log_ticks, plain
from presorted.reports.cycles import HOUR, middle_hours
from presorted.reports.histogram import Histogram, count_between, count_bins
from presorted.reports.probability_ranges import shares_between
from presorted.reports.sorted_values import SortedValues
from presorted.reports.style import LAW, ROWS
from presorted_worker.dataset.reading.index import Index
from presorted_worker.distributions.law import Law
from presorted_worker.spec.instants import DAY, SECOND, YEARS

_MIN_BINS, _MAX_BINS = 8, 60
_FINE = 30  # In a bar that holds so many points of a grid, one more does not show.
_NAMED_POINTS = 8  # So many values may stand side by side, each with its own tick.
_MIN_DAYS, _MAX_DAYS = 2, 31  # The panel by the hour shows so many days.
_LATEST = YEARS[1] - SECOND  # An axis in days cannot get much nearer to the calendar's end.
_HOURLY_GROUPS = 24 * _MIN_DAYS  # That panel reads about so many row groups.


def _along_grid(rows: SortedValues, counted: Histogram) -> Histogram:
    """Align the bars with the grid of rounded floats. Bars of two points or three make a comb."""
    median, (low, second), high = rows.quantile(0.5), counted.edges[:2], counted.edges[-1]
    following = rows.smallest(min(rows.count_below(rows.after(median)), rows.n - 1))
    grain, width = following - median, second - low
    if not width / _FINE < grain < _FINE * width:
        return counted
    start, step = low - grain / 2, math.ceil(width / grain) * grain
    return count_between(rows, (start + k * step for k in range(int((high - start) / step) + 2)))


def _along_steps(rows: SortedValues, step: Any, bins: int) -> Histogram:
    """Give each bar the same count of a grid's points, but for the last."""
    least, most = rows.quantile(0), rows.quantile(1)
    points = round((most - least) / step) + 1
    start = least if rows.whole else least - step / 2
    edges = [start + k * step for k in range(0, points, -(-points // bins))]
    end = min(start + points * step, _LATEST if rows.timestamps else math.inf)
    return count_between(rows, [*edges, max(end, rows.after(most))])


def bins_to_draw(rows: SortedValues, law: Law[Any]) -> Histogram:
    """Choose the bars. Those of time start on the clock, and in a long span hold whole days."""
    bins = _MAX_BINS if law.discrete and rows.n > 100 else round(2 * rows.n ** (1 / 3))
    bins, least = min(max(bins, _MIN_BINS), _MAX_BINS), rows.quantile(0)
    if law.step != 1 and 0 < rows.quantile(1) - least < _FINE * bins * law.step:
        return _along_steps(rows, law.step, bins)
    if not rows.timestamps:
        counted = count_bins(rows, bins, rounded=False)
        rounded = law.discrete and not rows.whole and counted.shape == "linear"
        return _along_grid(rows, counted) if rounded else counted
    days = (rows.quantile(1) - least) // DAY + 1
    counted = count_bins(rows, min(bins, days) if days >= 10 else bins, rounded=True)
    (first, *inner, _), (start, last) = counted.edges, map(int, law.support)
    # The last bar is made as wide as the others.
    end = counted.edges[-2] + counted.edges[1] - first
    after_last = max(last + 1, min(last + int(law.step), _LATEST))
    return replace(counted, edges=[max(first, start), *inner, min(end, after_last)])


def _draw_points(
    axes: Axes, counted: Histogram, n: int, law: Law[Any] | None, scale: AxisScale
) -> None:
    x = scale.place(counted.edges[:-1])
    # If they were drawn to scale, some bars would merge.
    crowded = np.ptp(x) > 2 * len(x) * np.diff(x).min(initial=np.inf)
    if crowded and len(x) == len(set(map(plain, x))) <= _NAMED_POINTS:
        axes.set_xticks(range(len(x)), list(map(plain, x)))
        x = np.arange(len(x), dtype=np.float64)
    else:
        scale.mark(axes.xaxis)
    width = max(np.diff(x).min(), np.ptp(x) / 80) if len(x) > 1 else max(1, abs(x[0]) / 100)
    axes.bar(x, np.array(counted.counts) / n, 0.8 * width, color=ROWS, label="rows")
    if law and law.discrete:
        expected = shares_between(law, counted.edges)
        axes.plot(x, expected, "o", color=LAW, markersize=3.5, label="expected")
    axes.set(ylabel="share of rows", xlim=(x[0] - width, x[-1] + width))


def _draw_steps(axes: Axes, x: Any, found: Any, expected: Any, line_width: float = 1.2) -> None:
    axes.stairs(found, x, fill=True, color=ROWS, label="rows")
    highest = found.max()
    if expected is not None:
        axes.stairs(expected, x, baseline=None, color=LAW, lw=line_width, label="expected")
        highest = max(highest, expected.max())
    axes.set(xlim=(x[0], x[-1]), ylim=(0, highest))


def _draw_density(
    axes: Axes, counted: Histogram, n: int, law: Law[Any] | None, scale: AxisScale
) -> None:
    edges, log = counted.edges, counted.shape == "log"
    x = scale.place(edges)
    if log:
        widths, per = np.diff(np.log10(x)), " per decade"
    else:
        widths = np.array([(right - left) / scale.unit for left, right in pairwise(edges)])
        per = " per day" if scale.dated else ""
    shares = np.array(counted.counts) / n
    _draw_steps(axes, x, shares / widths, shares_between(law, edges) / widths if law else None)
    axes.set_ylabel(f"density{per}")
    if log:
        axes.set_xscale("log")
        log_ticks(axes.xaxis)
    else:
        scale.mark(axes.xaxis)


def _leave_headroom(axes: Axes) -> None:
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(plain)


def draw_histogram(
    axes: Axes, rows: SortedValues, counted: Histogram, law: Law[Any] | None, label: str
) -> str:
    """Draw the histogram, and return a note on the rows that it leaves out, if there are any."""
    edges, points = counted.edges, counted.shape == "points"
    linear = counted.shape != "log"
    last = edges[-2] if points else edges[-1]
    scale = AxisScale(edges[0], last, timestamps=rows.timestamps, linear=linear)
    draw = _draw_points if points else _draw_density
    draw(axes, counted, rows.n, law, scale)
    _leave_headroom(axes)
    axes.set_xlabel(label + scale.suffix)
    outside = (counted.below + counted.above) / rows.n
    return f" ({100 * outside:.2g}% of rows lie outside)" if outside else ""


def draw_hours(axes: Axes, index: Index, keys: SortedValues, law: Law[Any], label: str) -> None:
    """Draw by the hour as many days as a few row groups hold. An hour costs one read at most."""
    spec, partitions = index.spec, len(index.layout.partitions)
    days = _MAX_DAYS
    while days > _MIN_DAYS:
        edges = middle_hours(keys, law, days)
        share = shares_between(law, [edges[0], edges[-1]])[0]
        groups = share * (index.n / min(spec.rows_per_group, spec.rows_per_file) + partitions)
        if groups <= _HOURLY_GROUPS:
            break
        days -= 1
    counted = count_between(keys, middle_hours(keys, law, days))
    edges, hours = counted.edges, np.diff(counted.edges) / HOUR
    scale = AxisScale(edges[0], edges[-1], timestamps=True)
    expected = keys.n * shares_between(law, edges)
    _draw_steps(axes, scale.place(edges), counted.counts / hours, expected / hours, 0.7)
    scale.mark(axes.xaxis)
    _leave_headroom(axes)
    part = f", on {days} days in the middle" if counted.below or counted.above else ""
    axes.set(title=f"By the hour{part}", xlabel=label + scale.suffix, ylabel="rows an hour")
