"""Draws a dataset: its histogram, its Q-Q plot, and how far each quantile is from its place."""

import io
import math
import textwrap
import warnings
from itertools import pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from presorted.reports.histogram import Ranked, count_bins
from presorted.reports.levels import lower_levels
from presorted.reports.order_statistics import COVERAGE, OrderStatistics, order_statistics
from presorted.reports.ruler import Ruler, plain
from presorted_worker.dataset.index import Index
from presorted_worker.distributions.catalog import law_for
from presorted_worker.distributions.law import Law
from presorted_worker.sampling.compiled import Floats
from presorted_worker.spec.units import plural

_MIN_BINS, _MAX_BINS = 8, 60
_FINER = 6  # steps of the law's curve in each bin
_HEAVY = 60  # interquartile ranges from the least row to the greatest
_ROWS, _LAW, _BAND = "#4c8fc9", "#c8442d", "#f5d0c5"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names and formulas are shown as typed
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "presorted",
}


def _shares(law: Law[Any], edges: list[Any]) -> Floats:
    """The probability from each edge up to the next."""
    low, high = law.support
    inside = np.array([min(max(edge, low), high) for edge in edges], law.dtype)
    exact = law.discrete or law.portable  # only these have steps of their own
    under = lower_levels(law, inside)[0] if exact else law.cdf(inside)
    return np.diff(np.where([edge > high for edge in edges], 1.0, under))


def _finer(edges: list[Any], log: bool) -> list[Any]:
    points = set(edges)
    for left, right in pairwise(edges):
        for k in range(1, _FINER):
            if isinstance(left, int):
                points.add(left + (right - left) * k // _FINER)
            elif right - left > 100 * _FINER * math.ulp(left):
                share = k / _FINER
                points.add(left * (right / left) ** share if log else left + (right - left) * share)
    return sorted(points)


def _widths(edges: list[Any], ruler: Ruler, log: bool) -> Floats:
    if log:
        return np.diff(np.log10(ruler.place(edges)))
    return np.array([(right - left) / ruler.unit for left, right in pairwise(edges)])


def _log_ticks(*axes: Any) -> None:
    for axis in axes:
        axis.get_major_locator().set_params(numticks=7 if axis.get_scale() == "log" else 4)
        axis.set_major_formatter(plain)
        axis.set_minor_locator(ticker.NullLocator())


def _draw_histogram(axes: Axes, rows: Ranked, law: Law[Any], column: str) -> None:
    n = rows.index.spec.n
    bins = _MAX_BINS if law.discrete and n > 100 else round(2 * n ** (1 / 3))
    counted = count_bins(rows, min(max(bins, _MIN_BINS), _MAX_BINS), rounded=False)
    edges, log, points = counted.edges, counted.shape == "log", counted.shape == "points"
    ruler = Ruler(edges[0], edges[-1 - points], timestamps=rows.timestamps, linear=not log)
    shares = np.array(counted.counts) / n
    if points:
        x = ruler.place(edges[:-1])
        width = max(np.diff(x).min(), np.ptp(x) / 80) if len(x) > 1 else max(1, abs(x[0]) / 100)
        axes.bar(x, shares, 0.8 * width, color=_ROWS, label="rows")
        if law.discrete:
            axes.plot(x, _shares(law, edges), "o", color=_LAW, markersize=3.5, label="distribution")
        axes.set(ylabel="share of rows", xlim=(x[0] - width, x[-1] + width))
    else:
        fine = edges if log and rows.whole else _finer(edges, log)
        heights = shares / _widths(edges, ruler, log)
        density = _shares(law, fine) / _widths(fine, ruler, log)
        x = ruler.place(fine)
        axes.stairs(heights, ruler.place(edges), fill=True, color=_ROWS, label="rows")
        middles = np.sqrt(x[:-1]) * np.sqrt(x[1:]) if log else (x[:-1] + x[1:]) / 2
        axes.plot(middles, density, color=_LAW, lw=1.3, label="distribution")
        per = " per decade" if log else " per day" if ruler.dated else ""
        top = min(
            max(heights.max(), density.max()), 1.5 * heights.max()
        )  # a pole may be far higher
        axes.set(ylabel=f"density{per}", ylim=(0, top), xlim=(x[0], x[-1]))
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    if log:
        axes.set_xscale("log")
        _log_ticks(axes.xaxis)
    else:
        ruler.mark(axes.xaxis)
    axes.yaxis.set_major_formatter(plain)
    outside = (counted.below + counted.above) / n
    title = f"Histogram ({100 * outside:.2g}% of rows lie outside)" if outside else "Histogram"
    axes.set(title=title, xlabel=column + ruler.suffix)
    axes.legend(loc="upper right", ncols=2)


def _draw_quantiles(axes: Axes, rows: Ranked, points: OrderStatistics, column: str) -> None:
    series = (points.expected, points.observed, *points.band)
    low, high = min(s[0].item() for s in series), max(s[-1].item() for s in series)
    spread = rows.spread()
    width = max(s[-1].item() for s in series[:2]) - min(s[0].item() for s in series[:2])
    heavy = not rows.timestamps and spread > 0 and width > _HEAVY * spread
    ruler = Ruler(low, high, timestamps=rows.timestamps, linear=not heavy)
    x, y, *band = map(ruler.place, series)
    if heavy:
        scale: dict[str, Any] = {"value": "log"}
        if low <= 0:  # linear in the bulk, over a fifth of the axis or so
            bulk = 10.0 ** math.ceil(math.log10(max(spread, width * 1e-100)))
            scale = {
                "value": "symlog",
                "linthresh": bulk,
                "linscale": math.log10(width / spread) / 5,
            }
        axes.set_xscale(**scale)
        axes.set_yscale(**scale)
        _log_ticks(axes.xaxis, axes.yaxis)
    else:
        ruler.mark(axes.xaxis)
        ruler.mark(axes.yaxis)
    if ruler.dated or (heavy and math.log10(width) > 250):  # a margin could leave the calendar
        axes.margins(0)
    label = f"{COVERAGE:.0%} Beta band"
    if points.tied or x[0] == x[-1]:
        axes.vlines(x, band[0], band[1], color=_BAND, lw=6, label=label)
    else:
        axes.fill_between(x, band[0], band[1], color=_BAND, label=label)
    axes.plot(x, x, color=_LAW, lw=1)
    axes.plot(x, y, "o", color=_ROWS, markersize=2.5, label="rows", clip_on=False)
    axes.set(title="Q-Q plot", xlabel=f"expected{ruler.suffix}", ylabel=column + ruler.suffix)
    axes.legend(loc="upper left")


def _share_label(power: int) -> str:
    tail = plain(10.0 ** -abs(power)) if abs(power) < 3 else f"1e-{abs(power)}"
    if power == 0:
        return "0.5"
    return tail if power < 0 else f"1-{tail}" if power > 2 else plain(1 - 10.0**-power)


def _draw_scores(axes: Axes, points: OrderStatistics, n: int) -> None:
    """The Q-Q plot's band is thinner than its line for any large n. Here it has one width."""
    limit = special.ndtri((1 + COVERAGE) / 2)
    axes.axhspan(-limit, limit, color=_BAND)
    axes.axhline(0, color=_LAW, lw=1)
    odds = special.logit(points.shares) / math.log(10)
    axes.plot(odds, points.scores, "o-", color=_ROWS, markersize=2.5, lw=0.6)
    decades = max(1, math.floor(math.log10(n)))
    step = math.ceil(decades / 3)
    powers = range(-(decades // step) * step, decades + 1, step)
    places = [math.copysign(math.log10(10 ** abs(k) - 1), k) if k else 0.0 for k in powers]
    axes.set_xticks(places, [_share_label(power) for power in powers])
    reach = max(4.0, 1.1 * np.abs(points.scores).max(initial=0))
    axes.yaxis.set_major_formatter(plain)
    axes.set(title="Q-Q plot, relative to its band", ylim=(-reach, reach))
    axes.set(xlabel="share of rows below", ylabel="standard deviations from expected")


def render(index: Index, kind: str) -> bytes:
    """The picture as a file of this kind, png or svg."""
    spec, file = index.spec, io.BytesIO()
    column = spec.column if len(spec.column) <= 30 else f"{spec.column[:27]}..."
    title = f"{spec.distribution.brief()}, {plural(spec.n, 'row')}, seed {spec.seed}"
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(12, 3.9), layout="constrained")
        figure.suptitle(textwrap.fill(title, 130))
        if spec.n:
            rows, law = Ranked(index), law_for(spec.distribution, spec.n)
            points = order_statistics(rows, law)
            left, middle, right = figure.subplots(1, 3)
            _draw_histogram(left, rows, law, column)
            _draw_quantiles(middle, rows, points, column)
            _draw_scores(right, points, spec.n)
        else:
            figure.text(0.5, 0.5, "There are no rows to draw.", ha="center")
        figure.savefig(file, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else {})
    return file.getvalue()
