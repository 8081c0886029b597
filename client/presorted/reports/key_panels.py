"""The panels of the key: its histograms, and its quantiles against those of its law.

A histogram has the rows as bars, and what the law expects in the same bins as a line. The Q-Q plot
takes rows from both tails and the middle, and a panel beside it shows how far each is from its
place.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from presorted.reports.histogram import HOUR, Histogram, count_between, count_bins, middle_hours
from presorted.reports.style import BAND, LAW, ROWS, AxisScale, log_ticks, tick_text
from presorted_worker.array_types import Floats, Values
from presorted_worker.checking.probability_ranges import lower_levels, quantiles, shares_between
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.dataset.index import Index
from presorted_worker.distributions.law import Law
from presorted_worker.spec.times import DAY, SECOND, YEARS

_MIN_BINS = 8
_MAX_BINS = 60
_FINE = 30  # In a bar that holds so many points of a grid, one more does not show.
_NAMED_POINTS = 8  # So many values may stand side by side, each with its own tick.
# The panel by the hour shows so many days.
_MIN_DAYS = 2
_MAX_DAYS = 31
LATEST = YEARS[1] - SECOND  # An axis in days cannot get much nearer to the calendar's end.
_HOURLY_GROUPS = 24 * _MIN_DAYS  # That panel reads about so many row groups.

_COVERAGE = 0.99  # The band has this chance to hold the row at each rank on its own.
_MAX_SCORE = 8.0  # standard deviations
_POINTS = 120  # So many are spread evenly over the log odds, and half as many over the ranks.
_FEW_GROUPS = 32  # So many row groups can all be read.
_FEW_VALUES = 64  # With so few values, the rows up to each can be counted.
_NORMAL = 1e6  # A Beta with both shapes beyond this is normal to the eye.
_HEAVY = 60  # Tails are heavy if the rows span so many interquartile ranges.
_WIDE = 50  # A logarithmic axis needs this ratio between its ends, so that it has ticks.


def _along_grid(rows: SortedValues, counted: Histogram) -> Histogram:
    """Align the bars with the grid of rounded floats. Bars of two points or three make a comb."""
    median = rows.quantile(0.5)
    low = counted.edges[0]
    high = counted.edges[-1]
    following = rows.smallest(min(rows.count_below(rows.after(median)), rows.n - 1))
    grain = following - median
    width = counted.edges[1] - low
    if not width / _FINE < grain < _FINE * width:
        return counted
    start = low - grain / 2
    step = math.ceil(width / grain) * grain
    return count_between(rows, (start + k * step for k in range(int((high - start) / step) + 2)))


def _along_steps(rows: SortedValues, step: Any, bins: int) -> Histogram:
    """Give each bar the same count of a grid's points, but for the last."""
    least = rows.quantile(0)
    most = rows.quantile(1)
    points = round((most - least) / step) + 1
    start = least if rows.whole else least - step / 2
    points_a_bar = math.ceil(points / bins)
    edges = [start + k * step for k in range(0, points, points_a_bar)]
    end = min(start + points * step, LATEST if rows.timestamps else math.inf)
    return count_between(rows, [*edges, max(end, rows.after(most))])


def _along_calendar(rows: SortedValues, calendar: Values, bins: int) -> Histogram:
    """Give each bar the same count of the calendar's steps, but for the last."""
    most = rows.quantile(1)
    first, stop = calendar.searchsorted([rows.quantile(0), most], "right")
    points = calendar[max(first - 1, 0) : stop]
    edges = points[:: math.ceil(len(points) / bins) or 1].tolist()
    end = min(int(calendar.take(stop, mode="clip")), LATEST)
    return count_between(rows, [*edges, max(end, rows.after(most))])


def bins_to_draw(rows: SortedValues, law: Law[Any]) -> Histogram:
    """Choose the bars. Those of time start on the clock, and in a long span hold whole days."""
    bins = _MAX_BINS if law.discrete and rows.n > 100 else round(2 * rows.n ** (1 / 3))
    bins = min(max(bins, _MIN_BINS), _MAX_BINS)
    least = rows.quantile(0)
    if law.step != 1 and 0 < rows.quantile(1) - least < _FINE * bins * law.step:
        if law.calendar is not None:
            return _along_calendar(rows, law.calendar, bins)
        return _along_steps(rows, law.step, bins)
    if not rows.timestamps:
        counted = count_bins(rows, bins, rounded=False)
        rounded = law.discrete and not rows.whole and counted.shape == "linear"
        return _along_grid(rows, counted) if rounded else counted
    days = (rows.quantile(1) - least) // DAY + 1
    counted = count_bins(rows, min(bins, days) if days >= 10 else bins, rounded=True)
    first, *inner, _ = counted.edges
    start, last = map(int, law.support)
    # The last bar is made as wide as the others.
    end = counted.edges[-2] + counted.edges[1] - first
    after_last = max(last + 1, min(last + int(law.step), LATEST))
    return replace(counted, edges=[max(first, start), *inner, min(end, after_last)])


def _draw_points(
    axes: Axes, counted: Histogram, n: int, law: Law[Any] | None, scale: AxisScale
) -> None:
    x = scale.place(counted.edges[:-1])
    # If they were drawn to scale, some bars would merge.
    crowded = np.ptp(x) > 2 * len(x) * np.diff(x).min(initial=np.inf)
    if crowded and len(x) == len(set(map(tick_text, x))) <= _NAMED_POINTS:
        axes.set_xticks(range(len(x)), list(map(tick_text, x)))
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
    edges = counted.edges
    log = counted.shape == "log"
    x = scale.place(edges)
    if log:
        widths = np.diff(np.log10(x))
        per = " per decade"
    else:
        widths = np.array([(right - left) / scale.unit for left, right in pairwise(edges)])
        per = " per day" if scale.dated else ""
    shares = np.array(counted.counts) / n
    expected = shares_between(law, edges) / widths if law else None
    _draw_steps(axes, x, shares / widths, expected)
    axes.set_ylabel(f"density{per}")
    if log:
        axes.set_xscale("log")
        log_ticks(axes.xaxis)
    else:
        scale.mark(axes.xaxis)


def _leave_headroom(axes: Axes) -> None:
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter(tick_text)


def draw_histogram(
    axes: Axes, rows: SortedValues, counted: Histogram, law: Law[Any] | None, label: str
) -> str:
    """Draw the histogram, and return a note on the rows that it leaves out, if there are any."""
    edges = counted.edges
    points = counted.shape == "points"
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
    spec = index.spec
    partitions = len(index.layout.partitions)
    days = _MAX_DAYS
    while days > _MIN_DAYS:
        edges = middle_hours(keys, law, days)
        share = shares_between(law, [edges[0], edges[-1]])[0]
        groups = share * (index.n / min(spec.rows_per_group, spec.rows_per_file) + partitions)
        if groups <= _HOURLY_GROUPS:
            break
        days -= 1
    counted = count_between(keys, middle_hours(keys, law, days))
    edges = counted.edges
    hours = np.diff(edges) / HOUR
    scale = AxisScale(edges[0], edges[-1], timestamps=True)
    expected = keys.n * shares_between(law, edges)
    _draw_steps(axes, scale.place(edges), counted.counts / hours, expected / hours, 0.7)
    scale.mark(axes.xaxis)
    _leave_headroom(axes)
    part = f", on {days} days in the middle" if counted.below or counted.above else ""
    axes.set(title=f"By the hour{part}", xlabel=label + scale.suffix, ylabel="rows an hour")


@dataclass(frozen=True)
class OrderStatistics:
    """Some rows of the key, and where the law would have them.

    Attributes:
        band: The least and the greatest value that each is likely to have.
        tied: Whether the rows take only a few values.
        shares: The probability below the place of each score.
        scores: How far the rows are from where they should be, as standard normals.
    """

    observed: Values
    expected: Values
    band: tuple[Values, Values]
    tied: bool
    shares: Floats
    scores: Floats


def _ranks(index: Index) -> list[int]:
    """Return ascending ranks. In the middle of a large dataset, they are those the footers hold."""
    spec = index.spec
    n = index.n
    shares = special.expit(np.linspace(-1, 1, _POINTS) * math.log(2 * n))
    shares = np.append(shares, np.linspace(0, 1, _POINTS // 2))
    ranks = {min(int(share * n), n - 1) for share in shares}
    if n > _FEW_GROUPS * spec.rows_per_group:
        middle = range(spec.rows_per_group, n - spec.rows_per_group)
        ranks = {index.group_start(rank) if rank in middle else rank for rank in ranks}
    return sorted(map(index.ranks.flip, ranks))


def _step_scores(rows: SortedValues, law: Law[Any], values: Values) -> tuple[Floats, Floats]:
    """Score the count of rows up to each value, which is binomial. Among ties a row says little."""
    n = rows.n
    shares = law.cdf(values)
    uncertain = (shares > 0) & (shares < 1)
    values = values[uncertain]
    shares = shares[uncertain]
    counts = np.array([rows.count_below(rows.after(value)) for value in values.tolist()], float)
    this_many = special.betainc(counts, n - counts + 1, shares)
    more = np.where(counts < n, special.betainc(counts + 1, np.maximum(n - counts, 1), shares), 0)
    return shares, special.ndtri((this_many + more) / 2)


def order_statistics(index: Index, rows: SortedValues, law: Law[Any]) -> OrderStatistics:
    """Pick rows, and score them. Through the CDF, the k-th of n draws is Beta(k, n + 1 - k)."""
    n = rows.n
    ranks = _ranks(index)
    observed = np.array([rows.smallest(rank) for rank in ranks], law.dtype)
    a = np.array(ranks) + 1.0
    b = n + 1 - a
    mean = a / (n + 1)
    deviation = np.sqrt(mean * (1 - mean) / (n + 2))
    skewed = np.minimum(a, b) < _NORMAL
    # Unique keys vary less, by the finite-population factor.
    shrink = math.sqrt(max(law.population - n, 1) / law.population) if law.population else 1.0

    def bound(chance: float) -> Values:
        p = mean + deviation * special.ndtri(chance)
        p[skewed] = special.betaincinv(a[skewed], b[skewed], chance)
        return quantiles(law, np.sort(np.minimum(mean + shrink * (p - mean), 1 - 2**-53)))

    # A value that stands for a range of probability is scored at the point nearest the median.
    median = (a - 1 / 3) / (n + 1 / 3)
    level = mean + (np.clip(median, *lower_levels(law, observed)) - mean) / shrink
    scores = (level - mean) / deviation
    scores[skewed] = special.ndtri(special.betainc(a[skewed], b[skewed], level[skewed].clip(0, 1)))
    shares = mean
    distinct = np.unique(observed)
    tied = law.discrete and len(distinct) <= min(_FEW_VALUES, len(observed) // 2)
    if tied:
        shares, scores = _step_scores(rows, law, distinct)
    return OrderStatistics(
        tied=tied,
        shares=shares,
        observed=observed,
        expected=quantiles(law, median),
        band=(bound((1 - _COVERAGE) / 2), bound((1 + _COVERAGE) / 2)),
        scores=scores.clip(-_MAX_SCORE, _MAX_SCORE),
    )


def draw_quantiles(axes: Axes, rows: SortedValues, points: OrderStatistics, column: str) -> None:
    """Draw the Q-Q plot, on logarithmic axes if the tails are heavy."""
    series = (points.expected, points.observed, *points.band)
    low = min(s[0].item() for s in series)
    high = max(s[-1].item() for s in series)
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
    label = f"{_COVERAGE:.0%} Beta band"
    if points.tied or x[0] == x[-1]:
        axes.vlines(x, band[0], band[1], color=BAND, lw=6, label=label)
    else:
        axes.fill_between(x, band[0], band[1], color=BAND, label=label)
    axes.plot(x, x, color=LAW, lw=1)
    axes.plot(x, y, "o", color=ROWS, markersize=2.5, label="rows", clip_on=False)
    axes.set(title="Q-Q plot", xlabel=f"expected{axis.suffix}", ylabel=column + axis.suffix)
    axes.legend(loc="upper left")


def _share_label(power: int) -> str:
    tail = tick_text(10.0 ** -abs(power)) if abs(power) < 3 else f"1e-{abs(power)}"
    if power == 0:
        return "0.5"
    if power < 0:
        return tail
    return f"1-{tail}" if power > 2 else tick_text(1 - 10.0**-power)


def draw_scores(axes: Axes, points: OrderStatistics, n: int) -> None:
    """Draw the rows against a band of one width. The Q-Q plot's own is too thin at a large n."""
    limit = special.ndtri((1 + _COVERAGE) / 2)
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
    axes.yaxis.set_major_formatter(tick_text)
    axes.set(title="Q-Q plot, relative to its band", ylim=(-reach, reach))
    axes.set(xlabel="share of rows below", ylabel="standard deviations from expected")
