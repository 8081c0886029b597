"""The law of a real table's key, which follows from all its keys, at their own resolution."""

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from presorted.inputs.data import forms
from presorted.inputs.data.quantiles import Integers, SortedRuns, WeightedValues
from presorted_worker.array_types import Floats
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.distributions.numerics.calendars import offsets_at
from presorted_worker.sampling.probabilities import fold
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms.times import MAX_WEIGHTED_SPAN
from presorted_worker.spec.times import DAY, SECOND, format_duration, format_instant, parse_instant

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
WEEK = 7 * DAY

# Grids and slices of time have one of these lengths.
_ROUND_LENGTHS = (
    *(milliseconds * 1000 for milliseconds in (1, 10, 100)),
    *(seconds * SECOND for seconds in (1, 5, 10, 15, 30)),
    *(minutes * MINUTE for minutes in (1, 5, 10, 15, 30, 60)),
)
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_ODDS = 10_000  # A grid is believed if the odds against meeting it by chance are this long.
_ROWS_A_SLICE = 5  # on average. With fewer, a slice would often be empty by chance.
_BURST = 5  # Rows that come so many times faster than usual set the length of a slice.
_BURST_ROWS = 20  # A burst has at least so many of the held rows, and one in so many of them.
_STEPS_A_SLICE = 60  # With fewer, the law knows each step's rate about as well as the file does.
_MOST_WINDOWS = 15  # that have a weight for each day, which is as many as a form has room for
_ROWS_A_PART = 100  # of the day, on average, for parts that are shorter than an hour
_REPEATS = 4  # Floats that each come so often, on average, are drawn as they are.
_FEW_NUMBERS = 1000  # Up to so many, each has a bin of its own.
_MOST_PLACES = 12
_STRAY_SPANS = 10  # A time is a stray if it lies so many spans of the others away from them.
_MONDAY = 4 * DAY  # the first after 1970 began
# Times outside these only stand for "always" or "never".
_ORDINARY = parse_instant("0002-01-01", "start"), parse_instant("9000-01-01", "end")


class Grid(NamedTuple):
    """The resolution of some times."""

    length: int  # in microseconds. For a step of the calendar, it is a day.
    calendar: str = ""  # "month", "quarter" or "year"

    @property
    def step(self) -> str:
        return self.calendar or format_duration(self.length)


def grid_of(times: Integers) -> Grid:
    """Return the coarsest round grid on which these times lie, and not just by chance."""
    times = np.unique(times)

    def is_no_chance(ratio: float, count: int = len(times)) -> bool:
        return bool(count * np.log(ratio) >= np.log(_ODDS))

    length = 1
    for coarser in (*_ROUND_LENGTHS, DAY):
        is_usual = coarser in (1000, SECOND, DAY)
        if not (times % coarser).any() and (is_usual or is_no_chance(coarser / length)):
            length = coarser
    if length < DAY:
        return Grid(length)
    instants = times.astype("M8[us]")
    months = instants.astype("M8[M]")
    if (months == instants).all() and is_no_chance(30):
        gaps = np.diff(months).astype(np.int64)
        for name in ("year", "quarter"):
            if not (gaps % _MONTHS[name]).any() and is_no_chance(_MONTHS[name], len(gaps)):
                return Grid(DAY, name)
        return Grid(DAY, "month")
    is_weekly = not (np.diff(times) % WEEK).any() and is_no_chance(7, len(times) - 1)
    return Grid(WEEK if is_weekly else DAY)


def on_clocks(times: Integers, zone: str | None) -> Integers:
    """Return what the clocks of a zone show at these instants."""
    return times + offsets_at(times, zone) if zone and len(times) else times


def lost_arguments(times: Integers, given: Collection[str]) -> list[str]:
    """Return the arguments of `timestamps` that these times clearly show, and are not given."""
    grid = grid_of(times)
    span = times.max() - times.min()
    found = {}
    if grid.length <= HOUR and span >= DAY:
        found["daily"] = _cycle(times // HOUR, 24)
    if grid.length <= DAY and not grid.calendar and span >= WEEK:
        found["weekly"] = _cycle((times - _MONDAY) // DAY, 7)
    if grid.length > 1:
        found["step"] = f'"{grid.step}"'
    return [f"{name}={text}" for name, text in found.items() if text and name not in given]


def _cycle(periods: Integers, length: int) -> str:
    """Return rounded rates for the periods of a cycle, or nothing if they may well be equal."""
    counts = np.bincount(periods % length, minlength=length)
    chances = np.bincount(np.arange(periods.min(), periods.max() + 1) % length, minlength=length)
    expected = chances * len(periods) / chances.sum()
    if ((counts - expected) ** 2 / expected).sum() < length + 6 * np.sqrt(2 * length):
        return ""
    rates = counts / chances
    return str(np.ceil(rates / rates.max() * 20).astype(int).tolist()).replace(" ", "")


class KeyLaw(NamedTuple):
    """The law of the key, and the least and the greatest of the file's keys that it follows."""

    distribution: Distribution
    low: float = -np.inf
    high: float = np.inf
    strays: int = 0  # the file's keys that lie outside those two
    is_exact: bool = False  # whether it draws only the file's own keys
    # If the law is smoother than the file, each held key maps to where the law has as much below.
    starts: dict[int, int] | None = None


class TimeKeys:
    """A watcher of all the times of a key, in microseconds. Their cycles follow a zone's clocks."""

    def __init__(self, spill: IO[bytes], zone: str | None) -> None:
        self._zone = zone
        self._runs = SortedRuns(spill)
        self._minutes = np.zeros(DAY // MINUTE, np.int64)  # the count for each minute of the day
        self._weekdays = np.zeros(7, np.int64)
        self._count = 0

    def see(self, times: Integers) -> None:
        self._count += len(times)
        times = times[(_ORDINARY[0] <= times) & (times < _ORDINARY[1])]
        self._runs.add(times.astype(np.float64))
        clocks = on_clocks(times, self._zone)
        self._minutes += np.bincount(clocks % DAY // MINUTE, minlength=len(self._minutes))
        self._weekdays += np.bincount((clocks - _MONDAY) // DAY % 7, minlength=7)

    def _at(self, *ranks: int) -> list[int]:
        return [int(each) for each in self._runs.select(np.array(ranks))]

    def _below(self, cuts: Any) -> Integers:
        return self._runs.below(np.array(cuts, np.float64))

    def law(self, held: Integers) -> KeyLaw:
        """Return the law. `held` is an even sample of the times, which shows their resolution."""
        count = self._runs.count
        if not count:
            raise InputError("all its times lie in the year 1 or after the year 8999")
        outer = 0 if count < 10 else max(1, count // 100)
        early, late = self._at(outer, count - 1 - outer)
        reach = max(_STRAY_SPANS * (late - early), 31 * DAY)
        begin, end = map(int, self._below([early - reach, late + reach]))
        first, last = self._at(begin, end - 1)
        held = np.sort(held[(first <= held) & (held <= last)])
        grid = grid_of(held)
        span = last - first
        days_a_window = (forms.MAX_SLICES - 2) * DAY
        if grid == Grid(DAY) and span < _MOST_WINDOWS * days_a_window:
            length = DAY
            law = self._windows(first, last, grid, length, days_a_window)
        elif span < MAX_WEIGHTED_SPAN - 10 * WEEK:
            length = _slice_length(grid, span, _telling_gap(held, count, (late - early) / count))
            law = self._window(first, last, grid, length)
        else:
            length = WEEK
            law = self._windows(first, last, grid, length, 5200 * WEEK)
        is_exact = length == grid.length or bool(grid.calendar)
        starts = None
        if length >= _STEPS_A_SLICE * grid.length:
            shares = (self._below(held) - begin) / (end - begin)
            quantiles = law_for(law, count).quantiles(fold(shares.clip(0.5 / count)))
            starts = dict(zip(held.tolist(), quantiles.tolist(), strict=True))
        return KeyLaw(law, first, last, self._count - (end - begin), is_exact, starts)

    def _window(self, first: int, last: int, grid: Grid, length: int) -> Distribution:
        """Return the law of the times from `first` to `last`, with a count for each slice."""
        start = first if grid.length >= DAY else first - first % min(length, DAY)
        # Slices cannot follow the calendar, so a month's count goes to the slice at its middle.
        delay = 14 * DAY if grid.calendar else 0
        cuts = np.arange(start, last + 2 * delay + length + 1, length)
        counted = (cuts - delay).clip(first, last + min(length, grid.length))
        given: dict[str, Any] = {"weights": np.diff(self._below(counted))}
        if grid.length < DAY <= length:
            given["daily"] = self._daily(grid)
        if grid.length <= DAY < length and not grid.calendar:
            given["weekly"] = self._weekdays
        if grid.length > 1:
            given["step"] = grid.step
        ends = {"start": format_instant(start), "end": format_instant(int(cuts[-1]))}
        has_cycle = "daily" in given or "weekly" in given
        zone = self._zone if self._zone and has_cycle else "UTC"
        return forms.make_form("timestamps", **ends, **given, timezone=zone)

    def _daily(self, grid: Grid) -> Integers:
        """Return the count for each hour of the day, or for each quarter or half of one."""
        for length in (15 * MINUTE, 30 * MINUTE, HOUR):
            has_rows = self._runs.count >= _ROWS_A_PART * DAY // length
            if length == grid.length or (length > grid.length and has_rows):
                break
        counts: Integers = self._minutes.reshape(DAY // length, -1).sum(axis=1)
        return counts

    def _windows(self, first: int, last: int, grid: Grid, length: int, span: int) -> Distribution:
        """Return one window, or a mixture of as many as it takes if none may pass `span`."""
        cuts = [*range(first, last + 1, span), last + grid.length]
        ranks = self._below(cuts).tolist()
        windows = []
        weights = []
        for begin, end in pairwise(ranks):
            if begin < end:
                early, late = self._at(begin, end - 1)
                windows.append(self._window(early, late, grid, length))
                weights.append(end - begin)
        if len(windows) == 1:
            return windows[0]
        return forms.make_form("mixture", forms=tuple(windows), weights=tuple(weights))


def _telling_gap(held: Integers, count: int, usual_gap: float) -> float:
    """Return the time from one of `count` rows to the next: the usual one, or that in bursts."""
    if len(held) < 2 * _BURST_ROWS:
        return usual_gap
    gaps = (held[_BURST_ROWS:] - held[:-_BURST_ROWS]) / _BURST_ROWS * len(held) / count
    in_bursts = float(np.quantile(gaps, 1 / _BURST_ROWS))
    return in_bursts if _BURST * in_bursts < usual_gap else usual_gap


def _slice_length(grid: Grid, span: int, usual_gap: float) -> int:
    """Return the finest round length of a slice that has some rows, and of which not too many."""
    if grid.calendar or grid.length == WEEK:
        return WEEK
    fine = (each for each in _ROUND_LENGTHS if each >= _ROWS_A_SLICE * usual_gap)
    for length in (*fine, DAY):
        if length % grid.length == 0 and span // length + 2 <= forms.MAX_SLICES:
            return length
    return WEEK


class NumberKeys:
    """A watcher of all the numbers of a key.

    Where they are many, the law has the shape of the held ones, so its tails have rows to copy.
    """

    def __init__(self) -> None:
        self._count = 0
        self._counts: Counter[Any] = Counter()  # It stops growing once it has too many values.

    def see(self, numbers: NDArray[Any]) -> None:
        self._count += len(numbers)
        if len(self._counts) <= forms.MAX_DISTINCT:
            self._counts.update(_counted(numbers))

    def law(self, held: NDArray[Any], *, are_ids: bool) -> KeyLaw:
        """Return the law. `held` is an even sample of the numbers, in their own type."""
        law = self._of_floats(held) if held.dtype.kind == "f" else self._of_integers(held, are_ids)
        return KeyLaw(law, is_exact=law.name == "choice")

    def _of_integers(self, held: NDArray[Any], are_ids: bool) -> Distribution:
        counts = self._counts
        if len(counts) > forms.MAX_DISTINCT and are_ids:
            counts = _counted(held)
        if len(counts) <= forms.MAX_DISTINCT and max(counts) < 2**63:
            return forms.choice(counts)
        if held.max() >= 2**63:
            return parse_distribution(f"integers({held.min()}, {int(held.max()) + 1})")
        return parse_distribution(f"round({_shape_of(held)})")

    def _of_floats(self, held: Floats) -> Distribution:
        places = _places_of(held)
        if len(self._counts) <= min(forms.MAX_DISTINCT, self._count / _REPEATS):
            counts: Counter[Any] = Counter()
            for value, count in self._counts.items():
                counts[float(str(held.dtype.type(value)))] += count  # float32 has fewer digits.
            return forms.choice(counts)
        histogram = _shape_of(held)
        return histogram if places is None else parse_distribution(f"round({histogram}, {places})")


def _shape_of(held: NDArray[Any]) -> Distribution:
    counts = _counted(held.astype(np.float64))
    if len(held) <= _FEW_NUMBERS:
        return _bin_for_each(counts)
    return forms.histogram(WeightedValues(counts))


def _bin_for_each(counts: Counter[Any]) -> Distribution:
    """Return a histogram in which every row has an equal share, the least and the greatest too.

    A value's bin reaches halfway to its neighbours. One that repeats stays as it is.
    """
    values = sorted(counts)
    middles = [before / 2 + after / 2 for before, after in pairwise(values)]
    edges = [values[0]]
    weights = []
    for value, low, high in zip(values, [values[0], *middles], [*middles, values[-1]], strict=True):
        if counts[value] > 1:
            low = high = value
        if low > edges[-1]:
            edges.append(low)
            weights.append(0)
        edges.append(high)
        weights.append(counts[value])
    return forms.make_form("histogram", edges=tuple(edges), weights=tuple(weights))


def among_held(law: Distribution, held: NDArray[Any]) -> Distribution:
    """Return a law that chooses among real keys only those that have a row to copy."""
    counts = _counted(held)
    if law.name != "choice" or len(counts) >= len(law.parameters["values"]):
        return law
    return forms.choice(counts)


def _counted(numbers: NDArray[Any]) -> Counter[Any]:
    values, counts = np.unique(numbers, return_counts=True)
    return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))


def _places_of(floats: Floats) -> int | None:
    """Return the decimal places of these floats, or None if most have full precision.

    A few may have it all the same, as 0.1 + 0.2 does.
    """
    texts = [np.format_float_positional(each) for each in np.unique(floats)]
    places = [len(text.partition(".")[2]) for text in texts]
    short = [each for each in places if each <= _MOST_PLACES]
    return max(short) if 2 * len(short) > len(places) else None
