"""A law on the integers is sampled by finding the steps of its CDF."""

import numpy as np

from presorted_worker.distributions import time_limit
from presorted_worker.distributions.law import Inversion, Unsamplable, Values
from presorted_worker.distributions.numerics.continuous import Function
from presorted_worker.distributions.numerics.step_table import Crowded, Level, StepTable
from presorted_worker.sampling.compiled import Floats, kernel
from presorted_worker.sampling.methods import keep_order
from presorted_worker.sampling.tree import BLOCK

LIMIT = 2**61  # no value is larger in size, so that differences fit in int64
TOO_LARGE = "its tail reaches values beyond 2^61, too large for an int64 column"
_NEVER = 1e-40  # no sample has a probability this far out
_PROBES = 32  # CDF values to ask for at once, if there are fewer open ranges than that
_FEW_ROWS = 4096  # a smaller sample is not worth a table
_TRIAL_ROWS = 1024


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
    """This law uses only its two tails, since SciPy's discrete inverses fail far out."""

    dtype = np.dtype(np.int64)
    discrete = True

    def __init__(self, support: tuple[int, int], crowded: Crowded) -> None:
        self.support, self._range, self._crowded = support, support, crowded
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
    """This law is given by functions of float64, and its support may have no end."""

    def __init__(
        self,
        *,
        cdf: Function,
        sf: Function,
        pmf: Function,
        support: tuple[float, float],
        crowded: Crowded = Crowded.SEARCH,
    ) -> None:
        self._cdf, self._sf, self._pmf, self._bounds = cdf, sf, pmf, support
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
