"""Laws on the integers, which are sampled by finding the steps of their CDF.

The *level* of a value is its CDF, folded like a probability, and a row gets the least value whose
level reaches its probability. A table of the steps lets a row cost a polynomial and not a search.
A piece of the table is one value, or a polynomial through the levels of many with a bound on its
error. For a row that falls within that bound of a step, the levels themselves decide.
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions import time_limit
from presorted_worker.distributions.law import Inversion, Unsamplable
from presorted_worker.distributions.numerics.continuous import Function
from presorted_worker.sampling.compiled import fma, inline, kernel
from presorted_worker.sampling.methods import keep_order
from presorted_worker.sampling.tree import BLOCK

Level = Callable[[Values], Floats]

LIMIT = 2**61  # no value is larger in size, so that differences fit in int64
TOO_LARGE = "its tail reaches values beyond 2^61, too large for an int64 column"

_TERMS = 10
_NARROW = 256  # a range of no more values is listed, and a wider one has distinct nodes
_SHARP = 1e-7  # with a margin of this share of a step, few blocks have a row in doubt
_CROWDED = 0.25  # with a margin over this share of a step, rounding may put levels out of order
_SAFETY = 16  # a margin is this many times the worst error seen
_MAX_GAP = 0.5  # a heavy value could hide in a wider gap between the checks of a piece (of 2)
_MAX_FITS = 2_000
_MAX_PIECES = 2**17
_TILE = 1024  # rows
_NEVER = 1e-40  # no sample has a probability this far out
_PROBES = 32  # CDF values to ask for at once, if there are fewer open ranges than that
_FEW_ROWS = 4096  # a smaller sample is not worth a table
_TRIAL_ROWS = 1024

# These are Chebyshev extrema, as shares of a range. The odd are the nodes, and the even check.
_POINTS = np.round((1 - np.cos(np.pi * np.arange(2 * _TERMS + 1) / (2 * _TERMS))) / 2, 4)
# A piece is its margin, the centre and scale of its probabilities, and its coefficients.
_SINGLE = np.array([0.0, 0.0, 0.0, 0.5] + [0.0] * (_TERMS - 1))


class Crowded(Enum):
    """The ways to place a row among levels that differ by little more than rounding.

    All are equally accurate, but their values differ, so a form must keep the one that it has.
    """

    SEARCH = auto()  # search without the table, at several microseconds a row
    BISECT = auto()  # bisect within the margin, which equals SEARCH if the CDF never falls
    TRUST = auto()  # trust the polynomial alone, so that the values depend on the pieces


@inline
def _position(c: tuple[float, ...], p: float) -> float:
    """Return how many values of a piece the probability p has passed, with the last's fraction."""
    t = (p - c[0]) * c[1]
    tt = t * t
    even = fma(tt, fma(tt, fma(tt, fma(tt, c[10], c[8]), c[6]), c[4]), c[2])
    odd = fma(tt, fma(tt, fma(tt, fma(tt, c[11], c[9]), c[7]), c[5]), c[3])
    return fma(t, odd, even)


@kernel
def _look_up(
    folded: Floats, ends: Floats, bases: Values, pieces: Floats, out: Values, doubts: Values
) -> int:
    """Write the least value that each row may have, and list the rows that may have a greater.

    A doubt is a row and its greatest value. The result is the count of doubts, or -1 if a row has
    no piece.
    """
    start = 0
    count = 0
    index = np.searchsorted(ends, folded[0])
    while start < len(folded):
        while ends[index] < folded[start]:
            index += 1
        tile = folded[start : start + _TILE]
        p = tile if tile[-1] <= ends[index] else tile[: np.searchsorted(tile, ends[index], "right")]
        x = out[start : start + len(p)]
        margin, centre, scale, c0, c1, c2, c3, c4, c5, c6, c7, c8, c9 = pieces[index]
        c = centre, scale, c0, c1, c2, c3, c4, c5, c6, c7, c8, c9
        base = bases[index]
        width = bases[index + 1] - bases[index]
        if np.isnan(margin):
            return -1
        if width == 1:
            x[:] = base + 1
        else:
            doubtful = False
            for i in range(len(p)):
                y = _position(c, p[i])
                least = np.ceil(y - margin)
                doubtful |= least < y + margin
                x[i] = base + min(np.int64(least), width)
            if doubtful:
                for i in range(len(p)):
                    y = _position(c, p[i])
                    if np.ceil(y - margin) < y + margin:
                        doubts[0, count] = start + i
                        doubts[1, count] = base + min(np.int64(np.ceil(y + margin)), width)
                        count += 1
        start += len(p)
    return count


def _fit(level: Level, bases: Values, widths: Values) -> tuple[Floats, Floats]:
    """Return a piece for the values above each base, and the margin that rounding alone needs."""
    offsets = (widths[:, None] * _POINTS).astype(np.int64)
    offsets[:, -1] = widths
    p = level((bases[:, None] + offsets).ravel()).reshape(offsets.shape)
    centre = (p[:, :1] + p[:, -1:]) / 2
    scale = 2 / (p[:, -1:] - p[:, :1])
    t = (p - centre) * scale
    # Take Newton's divided differences, then powers of t. LAPACK's rounding varies with the CPU.
    nodes = t[:, 1::2]
    powers = offsets[:, 1::2].astype(np.float64)
    for j in range(1, _TERMS):
        powers[:, j:] = np.diff(powers[:, j - 1 :]) / (nodes[:, j:] - nodes[:, :-j])
    for j in range(_TERMS - 2, -1, -1):
        powers[:, j:-1] -= nodes[:, [j]] * powers[:, j + 1 :]
    fitted = np.zeros_like(t)
    for power in powers.T[::-1]:
        fitted = fitted * t + power[:, None]
    rounding = _SAFETY * 2.0**-52 * widths * (np.abs(centre * scale)[:, 0] + 1) / 2
    margin = np.maximum(_SAFETY * np.abs(fitted - offsets).max(axis=1), rounding)
    margin[np.diff(t).max(axis=1) > _MAX_GAP] = np.inf
    return np.column_stack([margin, centre, scale, powers]), rounding


class StepTable:
    """A table of one half of a law's steps, for a sample of n."""

    def __init__(
        self, level: Level, upper: bool, support: tuple[int, int], n: int, crowded: Crowded
    ) -> None:
        self._level = level
        self._crowded = crowded
        rare = 1e-5 / n  # hardly any sample goes further out
        self._span = (-0.5, -rare) if upper else (rare, 0.5)
        self._found: list[tuple[Values, Floats, Floats]] = []  # bases, ends and pieces
        with np.errstate(all="ignore"):
            self._refine(np.array([support[0] - 1]), np.array([support[1]]))
        self._add(np.array([support[1]]), np.array([np.inf]))
        bases, ends, pieces = map(np.concatenate, zip(*self._found, strict=True))
        order = np.argsort(bases, kind="stable")
        self._bases = np.append(bases[order], support[1])
        self._ends = ends[order]
        self._pieces = pieces[order]

    def _add(self, bases: Values, ends: Floats, pieces: Floats = _SINGLE * np.nan) -> None:
        self._found.append((bases, ends, np.broadcast_to(pieces, (len(bases), len(_SINGLE)))))

    def _refine(self, bases: Values, tops: Values) -> None:
        """Cut the ranges of values, each from above its base to its top, until they are pieces."""
        before = np.array([np.inf])
        fits = 0
        self._add(bases, np.array(self._span[:1]))
        ends = np.array(self._span[1:])
        while len(bases):
            listed = sum(len(each[0]) for each in self._found) + _NARROW * len(bases)
            if fits > _MAX_FITS or listed > _MAX_PIECES:
                self._add(bases, ends)
                return
            parent, bases, tops, ends = self._cut(bases, tops, ends)
            single = tops - bases == 1
            self._add(bases[single], ends[single], _SINGLE)
            bases, tops, ends, before = (a[~single] for a in (bases, tops, ends, before[parent]))
            wide = tops - bases > _NARROW
            settled = np.zeros(len(bases), bool)
            if wide.any():
                widths = (tops - bases)[wide]
                fits = fits + int(wide.sum())
                pieces, rounding = _fit(self._level, bases[wide], widths)
                margin = pieces[:, 0].copy()
                # The error of a fit falls fast as its range narrows, and noise does not.
                noisy = (margin > before[wide] / 8) & (margin < 1e-4 * widths)
                done = (margin <= np.maximum(_SHARP, 8 * rounding)) | noisy
                settled[wide] = done
                before[wide] = margin
                crowded = margin > _CROWDED
                if self._crowded is Crowded.TRUST:
                    pieces[crowded, 0] = np.where(margin < 1e-9 * widths, 0, np.nan)[crowded]
                elif self._crowded is Crowded.SEARCH:
                    pieces[crowded, 0] = np.nan
                self._add(bases[settled], ends[settled], pieces[done])
            bases, tops, ends, before = (a[~settled] for a in (bases, tops, ends, before))

    def _cut(
        self, bases: Values, tops: Values, ends: Floats
    ) -> tuple[Values, Values, Values, Floats]:
        """Return the parts of these ranges that hold rows, each with the index of its range.

        A narrow range is cut into single values and a wide one into four. One whose levels do
        not rise is left to the search.
        """
        widths = tops - bases
        counts = np.where(widths > _NARROW, 4, widths)
        parent = np.repeat(np.arange(len(bases)), counts + 1)
        place = np.arange(len(parent)) - (np.cumsum(counts + 1) - counts - 1)[parent]
        cuts = bases[parent] + (widths // counts)[parent] * place
        cuts[place == counts[parent]] = tops
        levels = np.clip(self._level(cuts), *self._span)
        left = np.flatnonzero(place < counts[parent])
        broken = np.zeros(len(bases), bool)
        broken[parent[left[~(levels[left] <= levels[left + 1])]]] = True
        self._add(bases[broken], ends[broken])
        left = left[(levels[left] < levels[left + 1]) & ~broken[parent[left]]]
        return parent[left], cuts[left], cuts[left + 1], levels[left + 1]

    def widest_gap(self) -> tuple[float, float]:
        """Return the longest run of probabilities that has no piece, the far tail aside."""
        ends = self._ends[:-1]
        missing = np.append(False, np.isnan(self._pieces[1:-1, 0]))
        bounds = np.flatnonzero(np.diff(missing, append=False)).reshape(-1, 2)
        gaps = [(float(ends[first]), float(ends[last])) for first, last in bounds]
        return max(gaps, key=lambda gap: gap[1] - gap[0], default=(0.0, 0.0))

    def evaluate(self, folded: Floats, out: Values) -> bool:
        """Write the quantiles, unless the table lacks any of them."""
        doubts = np.empty((2, len(folded)), np.int64)
        count = _look_up(folded, self._ends, self._bases, self._pieces, out, doubts)
        if count > 0:
            rows, most = doubts[:, :count]
            least = out[rows]
            p = folded[rows]
            for _ in range(int((most - least).max()).bit_length()):
                middle = least + (most - least) // 2
                reached = self._level(middle) >= p
                least, most = np.where(reached, least, middle + 1), np.where(reached, middle, most)
            out[rows] = most
        return count >= 0


@kernel
def _fill_runs(values: Values, starts: Values, stops: Values, out: Values) -> None:
    for i in range(len(values)):
        out[starts[i] : stops[i]] = values[i]


def _search(level: Level, folded: Floats, low: int, high: int, out: Values) -> None:
    """Write the least value whose level reaches each probability.

    Where rounding puts levels out of order, a seed's values depend on these very probes.
    """
    # Rows starts[i]:stops[i] have values from least[i] to most[i]. Cut each range until it is
    # one value or holds no row, so that the cost follows the rows when values are sparse.
    least, most, starts, stops = np.array([[low], [high], [0], [len(out)]])
    while True:
        settled = least == most
        _fill_runs(least[settled], starts[settled], stops[settled], out)
        if settled.all():
            return
        least, most, starts, stops = (a[~settled, None] for a in (least, most, starts, stops))
        count = min(max(1, _PROBES // len(least)), int((most - least).max()))
        stride = np.maximum((most - least + 1) // (count + 1), 1)
        probes = np.minimum(least - 1 + stride * np.arange(1, count + 1), most - 1)
        levels = level(probes.ravel())
        if np.isnan(levels).any():
            raise Unsamplable(f"its CDF is undefined at {probes.ravel()[np.isnan(levels)][0]}")
        cuts = folded.searchsorted(levels, "right").reshape(probes.shape)
        cuts = np.maximum.accumulate(np.clip(cuts, starts, stops), axis=1)
        least, most = np.hstack([least, probes + 1]), np.hstack([probes, most])
        starts, stops = np.hstack([starts, cuts]), np.hstack([cuts, stops])
        occupied = starts < stops
        least, most, starts, stops = (a[occupied] for a in (least, most, starts, stops))


class Stepwise(Inversion):
    """A law that uses only its two tails, since SciPy's discrete inverses fail far out."""

    dtype = np.dtype(np.int64)
    discrete = True

    def __init__(self, support: tuple[int, int], crowded: Crowded) -> None:
        self.support = support
        self._range = support
        self._crowded = crowded
        self._levels: tuple[Level, Level] = self.cdf, lambda k: -self.sf(k)
        self._tables: list[StepTable] = []

    def prepare(self, n: int) -> None:
        tables = []
        if n >= _FEW_ROWS:
            for half, level in enumerate(self._levels):
                table = StepTable(level, bool(half), self._range, n, self._crowded)
                self._refuse_slow_search(level, table.widest_gap(), n)
                tables.append(table)
        self._tables = tables

    def _refuse_slow_search(self, level: Level, gap: tuple[float, float], n: int) -> None:
        """Time the search on a few of the rows that a table lacks: a block must not hang."""
        rows = min(n * (gap[1] - gap[0]), BLOCK)
        if rows <= _TRIAL_ROWS:
            return
        # Try next to the median, where SciPy's series and continued fractions are slowest.
        first = gap[1] - _TRIAL_ROWS / n if gap[0] > 0 else gap[0]
        folded = first + (np.arange(_TRIAL_ROWS) + 0.5) / n
        out = np.empty(_TRIAL_ROWS, self.dtype)
        _search(level, folded[[0, -1]], *self._range, out[:2])
        low, high = out[:2].tolist()
        for _ in range(3):  # one slow try may be chance
            start = time_limit.clock()
            _search(level, folded, low, high, out)
            each = (time_limit.clock() - start) / _TRIAL_ROWS
            if each * rows < time_limit.SECONDS / 2:
                return
            if each * rows > time_limit.SECONDS:  # twice the limit is more than chance
                break
        raise Unsamplable(f"its CDF is so slow and rough that a row takes {each * 1e6:,.0f} µs")

    def invert(self, folded: Floats, low: int, high: int, out: Values) -> None:
        half = 0 if folded[0] > 0 else 1
        if self._tables and self._tables[half].evaluate(folded, out):
            keep_order(out, low, high)
        else:
            _search(self._levels[half], folded, low, high, out)


class Discrete(Stepwise):
    """A law that is given by functions of float64, and whose support may have no end."""

    def __init__(
        self,
        *,
        cdf: Function,
        sf: Function,
        pmf: Function,
        support: tuple[float, float],
        crowded: Crowded = Crowded.SEARCH,
    ) -> None:
        self._cdf = cdf
        self._sf = sf
        self._pmf = pmf
        self._bounds = support
        if support[0] > LIMIT or support[1] < -LIMIT:
            raise Unsamplable("its values do not fit in int64")
        origin = int(min(max(0, support[0]), support[1]))
        low, high = self._reach(origin, -1, support[0]), self._reach(origin, 1, support[1])
        self._mass_below = float(self.cdf(np.array([low - 1]))[0])
        self._mass_above = float(self.sf(np.array([high]))[0])
        super().__init__((low, high), crowded)

    def _reach(self, origin: int, direction: int, bound: float) -> int:
        """Return a value beyond which there is no probability to speak of, or else the limit."""
        end = int(min(max(bound, -LIMIT), LIMIT))
        tail = self.sf if direction > 0 else self.cdf
        step = 1
        while step < abs(end - origin):
            if tail(np.array([origin + direction * step]))[0] < _NEVER:
                return origin + direction * step
            step *= 2
        return end

    def invert(self, folded: Floats, low: int, high: int, out: Values) -> None:
        too_low = 0 < folded[0] <= self._mass_below
        too_high = 0 < -folded[-1] < self._mass_above
        if too_low or too_high:
            raise Unsamplable(TOO_LARGE)
        super().invert(folded, low, high, out)

    def _within(self, function: Function, x: Values, below: float, above: float) -> Floats:
        result = np.where(x < self._bounds[0], below, above)
        inside = (x >= self._bounds[0]) & (x < self._bounds[1])
        with np.errstate(all="ignore"):
            result[inside] = function(x[inside].astype(np.float64))
        return result

    def cdf(self, x: Values) -> Floats:
        return self._within(self._cdf, x, 0.0, 1.0)

    def sf(self, x: Values) -> Floats:
        return self._within(self._sf, x, 1.0, 0.0)

    def pdf(self, x: Values) -> Floats:
        with np.errstate(all="ignore"):
            return self._pmf(x.astype(np.float64))
