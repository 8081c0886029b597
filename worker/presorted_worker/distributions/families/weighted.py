"""The laws that a list of weights gives: uniform, histogram, choice and weighted arrival times."""

from collections.abc import Sequence

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.law import Inversion, PointMasses, Segments, Unsamplable
from presorted_worker.distributions.numerics.continuous import Curves, from_parameters
from presorted_worker.distributions.quantile_tables import Tables, lines


class Shares:
    """Weights as probabilities, summed from both ends. Weightless items are dropped."""

    def __init__(self, weights: Sequence[float] | Floats) -> None:
        # Scaling keeps the sums from overflowing, and by a power of two it is exact.
        scaled = np.ldexp(weights, -np.frexp(np.max(weights))[1])
        self.kept = scaled > 1e-300
        sums = np.cumsum(scaled[self.kept])
        self.mass: Floats = scaled[self.kept] / sums[-1]
        self.below: Floats = np.append(0.0, sums / sums[-1])  # the mass before each item, then 1
        rests = np.cumsum(scaled[self.kept][::-1])[::-1]
        self.above: Floats = np.append(rests / rests[0], 0.0)  # the mass from each on, then 0
        # These are the folded probabilities at which each item ends.
        self.lower_ends, self.upper_ends = self.below[1:], -self.above[1:]


class PiecewiseUniform(Inversion):
    """A law that is uniform within each bin [left, right). A bin of no width is a single value."""

    dtype = np.dtype(np.float64)
    portable = True
    tables: Tables

    def __init__(self, edges: Sequence[float], weights: Sequence[float] | None = None) -> None:
        shares = self._shares = Shares(weights or [1.0] * (len(edges) - 1))
        left = self._left = np.array(edges[:-1], float)[shares.kept]
        right = self._right = np.array(edges[1:], float)[shares.kept]
        width = self._width = right - left
        most = np.maximum(left, np.nextafter(right, -np.inf))
        self.support = float(left[0]), float(most[-1])
        self.point_masses = PointMasses.added(left[width == 0], shares.mass[width == 0])
        per_mass = 1 / shares.mass
        lower = np.column_stack([shares.below[:-1], per_mass, left, width, left, most])
        upper = np.column_stack([shares.upper_ends, per_mass, right, width, left, most])
        self.tables = Tables((shares.lower_ends, lower), (shares.upper_ends, upper), *self.support)

    def invert(self, folded: Floats, low: float, high: float, out: Values) -> None:
        lines(folded, *(self.tables.lower if folded[0] > 0 else self.tables.upper), low, high, out)

    def bins(self) -> tuple[Floats, Floats]:
        """Return the edges and masses, with a bin of no mass between each two that have some."""
        masses = np.column_stack([self._shares.mass, np.zeros(len(self._left))]).ravel()[:-1]
        return np.column_stack([self._left, self._right]).ravel(), masses

    @property
    def curves(self) -> Curves:
        """Return the law's functions, which take probabilities in ascending order only."""
        return Curves(
            ppf=self.quantiles,
            isf=lambda q: self.quantiles(-q[::-1])[::-1],
            cdf=self.cdf,
            sf=self.sf,
            pdf=self.pdf,
            support=self.support,
            breaks=self.bins()[0],
        )

    def _locate(self, x: Values) -> tuple[Values, Floats]:
        """Return the last bin that starts at or below x, and the part of it up to x."""
        index = np.maximum(self._left.searchsorted(x, "right") - 1, 0)
        offset, width = x - self._left[index], self._width[index]
        with np.errstate(all="ignore"):
            return index, np.where(offset >= width, 1.0, np.maximum(offset / width, 0.0))

    def cdf(self, x: Values) -> Floats:
        index, part = self._locate(x)
        below: Floats = self._shares.below[index] + part * self._shares.mass[index]
        return np.minimum(below, 1.0)

    def sf(self, x: Values) -> Floats:
        index, part = self._locate(x)
        above: Floats = self._shares.above[index + 1] + (1 - part) * self._shares.mass[index]
        return np.minimum(above, 1.0)

    def pdf(self, x: Values) -> Floats:
        if not self._width.all():
            raise Unsamplable("this distribution repeats single values, so it has no density")
        index, part = self._locate(x)
        covered = (x >= self._left[0]) & (part < 1)
        return np.where(covered, self._shares.mass[index] / self._width[index], 0.0)


class Periods(Inversion):
    """A law that cuts the integers from `low` up to `high` into equal, weighted periods."""

    dtype = np.dtype(np.int64)
    discrete = portable = True

    def __init__(self, low: int, high: int, weights: Sequence[float]) -> None:
        self._low = low
        edges = [(high - low) * i // len(weights) for i in range(len(weights) + 1)]
        self._offsets = PiecewiseUniform(edges, weights)
        self.support = low + int(self._offsets.support[0]), low + int(self._offsets.support[1])

    def segments(self) -> Segments:
        offsets, masses = self._offsets.bins()
        edges = [self._low + int(offset) for offset in offsets]
        return Segments.flat(edges[::2], edges[1::2], masses[::2])

    def invert(self, folded: Floats, low: int, high: int, out: Values) -> None:
        offsets = np.empty(len(folded))
        self._offsets.invert(folded, float(low - self._low), float(high - self._low), offsets)
        out[:] = offsets
        out += self._low

    def cdf(self, x: Values) -> Floats:
        return self._offsets.cdf(x - self._low + 1.0)

    def sf(self, x: Values) -> Floats:
        return self._offsets.sf(x - self._low + 1.0)

    def pdf(self, x: Values) -> Floats:
        return self._offsets.pdf(x - self._low + 0.0)


class Choice(Inversion):
    """A law of listed values, each with a weight."""

    discrete = portable = True

    def __init__(
        self, values: Sequence[float] | Values, weights: Sequence[float] | Floats | None = None
    ) -> None:
        distinct, index = np.unique(np.array(values), return_inverse=True)
        self._shares = Shares(np.bincount(index, weights).astype(np.float64))
        self.values = distinct[self._shares.kept]
        self.dtype = self.values.dtype
        self.support = self.values[0].item(), self.values[-1].item()

    def segments(self) -> Segments:
        keys = self.values.tolist()
        return Segments.flat(keys, [key + 1 for key in keys], self._shares.mass)

    def invert(self, folded: Floats, low: float, high: float, out: Values) -> None:
        first, last = self.values.searchsorted([low, high])
        ends = self._shares.lower_ends if folded[0] > 0 else self._shares.upper_ends
        stops = folded.searchsorted(ends[first:last], "right")
        out[:] = self.values[first : last + 1].repeat(np.diff(stops, prepend=0, append=len(out)))

    def cdf(self, x: Values) -> Floats:
        return np.asarray(self._shares.below[self.values.searchsorted(x, "right")])

    def sf(self, x: Values) -> Floats:
        return np.asarray(self._shares.above[self.values.searchsorted(x, "right")])

    def pdf(self, x: Values) -> Floats:
        index = np.minimum(self.values.searchsorted(x), len(self.values) - 1)
        return np.where(self.values[index] == x, self._shares.mass[index], 0.0)


uniform = from_parameters(lambda low, high: PiecewiseUniform([low, high]))
histogram = from_parameters(PiecewiseUniform)
choice = from_parameters(Choice)
