"""This module draws the key's Q-Q plot, and how far each quantile is from its place."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from presorted.reports.axis_scale import AxisScale, log_ticks, plain
from presorted.reports.order_statistics import COVERAGE, OrderStatistics
from presorted.reports.sorted_values import SortedValues
from presorted.reports.style import BAND, LAW, ROWS

_HEAVY = 60  # Tails are heavy if the rows span so many interquartile ranges.
_WIDE = 50  # A logarithmic axis needs this ratio between its ends, so that it has ticks.


def draw_quantiles(axes: Axes, rows: SortedValues, points: OrderStatistics, column: str) -> None:
    series = (points.expected, points.observed, *points.band)
    low, high = min(s[0].item() for s in series), max(s[-1].item() for s in series)
    spread = rows.spread()
    width = max(s[-1].item() for s in series[:2]) - min(s[0].item() for s in series[:2])
    heavy = not rows.timestamps and spread > 0 and width > _HEAVY * spread
    heavy = heavy and (low <= 0 or high > _WIDE * low)
    axis = AxisScale(low, high, timestamps=rows.timestamps, linear=not heavy)
    x, y, *band = map(axis.place, series)
    if heavy:
        scale: dict[str, Any] = {"value": "log"}
        if low <= 0:  # The scale is linear in the bulk, over a fifth of the axis or so.
            bulk = 10.0 ** math.ceil(math.log10(max(spread, width * 1e-100)))
            scale = {
                "value": "symlog",
                "linthresh": bulk,
                "linscale": math.log10(width / spread) / 5,
            }
        axes.set_xscale(**scale)
        axes.set_yscale(**scale)
        log_ticks(axes.xaxis, axes.yaxis)
    else:
        axis.mark(axes.xaxis)
        axis.mark(axes.yaxis)
    # A margin could reach beyond the calendar, or beyond float64.
    if axis.dated or (heavy and math.log10(width) > 250):
        axes.margins(0)
    label = f"{COVERAGE:.0%} Beta band"
    if points.tied or x[0] == x[-1]:
        axes.vlines(x, band[0], band[1], color=BAND, lw=6, label=label)
    else:
        axes.fill_between(x, band[0], band[1], color=BAND, label=label)
    axes.plot(x, x, color=LAW, lw=1)
    axes.plot(x, y, "o", color=ROWS, markersize=2.5, label="rows", clip_on=False)
    axes.set(title="Q-Q plot", xlabel=f"expected{axis.suffix}", ylabel=column + axis.suffix)
    axes.legend(loc="upper left")


def _share_label(power: int) -> str:
    tail = plain(10.0 ** -abs(power)) if abs(power) < 3 else f"1e-{abs(power)}"
    if power == 0:
        return "0.5"
    if power < 0:
        return tail
    return f"1-{tail}" if power > 2 else plain(1 - 10.0**-power)


def draw_scores(axes: Axes, points: OrderStatistics, n: int) -> None:
    """Draw the rows against a band of one width. The Q-Q plot's own is too thin at a large n."""
    limit = special.ndtri((1 + COVERAGE) / 2)
    axes.axhspan(-limit, limit, color=BAND)
    axes.axhline(0, color=LAW, lw=1)
    odds = special.logit(points.shares) / math.log(10)
    axes.plot(odds, points.scores, "o-", color=ROWS, markersize=2.5, lw=0.6)
    decades = max(1, math.floor(math.log10(n)))
    step = math.ceil(decades / 2.5)
    powers = range(-(decades // step) * step, decades + 1, step)
    places = [math.copysign(math.log10(10 ** abs(k) - 1), k) if k else 0.0 for k in powers]
    axes.set_xticks(places, [_share_label(power) for power in powers])
    reach = max(4.0, 1.1 * np.abs(points.scores).max(initial=0))
    axes.yaxis.set_major_formatter(plain)
    axes.set(title="Q-Q plot, relative to its band", ylim=(-reach, reach))
    axes.set(xlabel="share of rows below", ylabel="standard deviations from expected")
