"""The interface of a law: blocks of a distribution's sorted values, and functions to check them."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.distributions.quantile_tables import Tables
from presorted_worker.pickles import stand_in
from presorted_worker.sampling import probabilities
from presorted_worker.sampling.methods import Method
from presorted_worker.sampling.tree import Block, Cut
from presorted_worker.spec.errors import InputError

Edge = TypeVar("Edge")

__getattr__ = partial(stand_in, __name__)  # Released pickles call `Component` by its old name.


class Unsamplable(InputError):
    """The error for a distribution that cannot give sorted, finite values for a job."""


class Segments(NamedTuple):
    """Disjoint, ascending ranges [left, right) of integers, each with a straight rate."""

    left: Values  # int64, or Python's integers where a difference might overflow
    right: Values
    first: Floats  # the rate at `left`
    last: Floats  # the rate at `right`

    @classmethod
    def flat(cls, left: list[int], right: list[int], masses: Floats) -> "Segments":
        """Return segments that spread each mass evenly over its range."""
        dtype = np.int64 if max(-left[0], right[-1]) < 2**62 else object
        starts, stops = np.array(left, dtype), np.array(right, dtype)
        rates = masses / (stops - starts).astype(np.float64)
        return cls(starts, stops, rates, rates)

    def rates_over(self, left: Values, right: Values) -> tuple[Floats, Floats]:
        """Return the rates at the ends of other ranges, each within a segment or between two."""
        index = np.maximum(self.left.searchsorted(left, "right") - 1, 0)
        start, stop, first, last = (each[index] for each in self)

        def at(x: Values) -> Floats:
            sloped = (first * (stop - x) + last * (x - start)) / (stop - start)
            rates = np.where(first == last, first, sloped.astype(np.float64))
            return np.where((left >= start) & (left < stop), rates, 0.0)

        return at(left), at(right)


class PointMasses(NamedTuple):
    """The single values that have a probability of their own, in a law that is not discrete."""

    values: Floats = np.empty(0)  # ascending
    shares: Floats = np.empty(0)

    @classmethod
    def added(cls, values: Floats, shares: Floats) -> "PointMasses":
        """Add up the shares of equal values, which may come in any order."""
        distinct, places = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(places, shares).astype(np.float64))


class Component(NamedTuple):
    """A share of a law: `weight` times the masses that `law` has from `low` to `high`."""

    law: "Law[Any]"
    weight: float
    low: float = -math.inf
    high: float = math.inf


class Law(ABC, Generic[Edge]):
    """A distribution that has been made ready for samples of one size."""

    dtype: np.dtype[Any]
    support: tuple[float, float]  # the least and greatest possible value
    discrete = False
    random = True  # whether the seed has any say in the rows
    step: float = 1  # If it is discrete, its values lie whole steps apart.
    # With steps of the calendar, which vary around `step`: every point of its grid, and one more.
    calendar: Values | None = None
    portable = False  # whether the values are bit-identical on every platform
    population: int | None = None  # the count of keys, if it draws without replacement
    tables: Tables | None = None  # its quantile function, if that is all that `fill` needs
    point_masses = PointMasses()
    made_from: tuple[Component, ...] = ()  # a mixture or a truncation of integers sets this

    def prepare(self, n: int) -> None:
        """Do, once and before any row, the work that pays only in a large enough sample."""

    @abstractmethod
    def ends(self) -> tuple[Edge, Edge]:
        """Return the edges below the first row and above the last."""

    def halves(self) -> tuple[tuple[Edge, Edge], tuple[Edge, Edge]] | None:
        """Return the edges of each half, if a block across the median costs more than two."""
        return None

    @abstractmethod
    def split(self, low: Edge, high: Edge, cut: Cut) -> Edge:
        """Return a new edge, with a value between those of `low` and `high`."""

    def value_at(self, edge: Edge) -> Any:
        """Return the value of the row that is this edge. Every law of timestamps can tell."""
        raise NotImplementedError

    @abstractmethod
    def fill(
        self, block: Block, low: Edge, high: Edge, method: Method, scratch: Floats, out: Values
    ) -> None:
        """Write the block's rows, ascending and within its edges."""

    @abstractmethod
    def quantiles(self, folded: Floats) -> Values:
        """Return the values at sorted, folded probabilities."""

    def scattered(self, folded: Floats, source: Words) -> Values:
        """Return the quantiles, with fresh bits from `source` below those of a float."""
        return self.quantiles(folded)

    def segments(self) -> Segments | None:
        """Return the masses of a law of integers, if a table of straight lines holds them."""
        return None

    def components(self) -> tuple[Component, ...]:
        """Return laws that add up to this one, and keep faint masses that it rounds away."""
        return self.made_from

    def lengths(self, x: Values) -> Values:
        """Return the microseconds that each value of a law of timestamps stands for."""
        return np.full(len(x), self.step)

    @abstractmethod
    def cdf(self, x: Values) -> Floats:
        """Return P(X <= x)."""

    @abstractmethod
    def sf(self, x: Values) -> Floats:
        """Return P(X > x)."""

    @abstractmethod
    def pdf(self, x: Values) -> Floats:
        """Return the density, or P(X = x) if the law is discrete."""


class Coarsened(Law[Any]):
    """A law whose rows are an inner law's, each moved to a grid, so that the two share edges."""

    discrete = True
    inner: Law[Any]

    @abstractmethod
    def rounded(self, values: Values) -> Values:
        """Move values of the inner law to the grid. They may be in any order."""

    def prepare(self, n: int) -> None:
        self.inner.prepare(n)

    def ends(self) -> tuple[Any, Any]:
        return self.inner.ends()

    def halves(self) -> tuple[Any, Any] | None:
        return self.inner.halves()

    def split(self, low: Any, high: Any, cut: Cut) -> Any:
        return self.inner.split(low, high, cut)


class Inversion(Law[tuple[float, Any]]):
    """A law that is sampled through its quantiles. An edge is a probability and its value.

    Computed quantile functions are not monotone at close spacing. Holding each edge between its
    ancestors, and each block between its edges, gives order without looking at any other block.
    """

    @abstractmethod
    def invert(self, folded: Floats, low: Any, high: Any, out: Values) -> None:
        """Write the quantiles at probabilities from one half, ascending and within [low, high]."""

    def _invert_halves(self, folded: Floats, low: Any, high: Any, out: Values) -> None:
        half = probabilities.median_index(folded)
        if half:
            self.invert(folded[:half], low, high, out[:half])
            low = out[half - 1].item()
        if half < len(folded):
            self.invert(folded[half:], low, high, out[half:])

    def quantiles(self, folded: Floats) -> Values:
        out = np.empty(len(folded), self.dtype)
        self._invert_halves(folded, *self.support, out)
        return out

    def ends(self) -> tuple[tuple[float, Any], tuple[float, Any]]:
        return (0.0, self.support[0]), (0.0, self.support[1])

    def value_at(self, edge: tuple[float, Any]) -> Any:
        return edge[1]

    def halves(self) -> tuple[Any, Any]:
        bottom, top = self.ends()
        return (bottom, (0.5, top[1])), ((-0.5, bottom[1]), top)

    def split(self, low: tuple[float, Any], high: tuple[float, Any], cut: Cut) -> tuple[float, Any]:
        p = probabilities.edge_between(low[0], high[0], cut.share, cut.rest)
        if low[1] == high[1]:
            return p, low[1]
        value = np.empty(1, self.dtype)
        self.invert(np.array([p]), low[1], high[1], value)
        return p, value.item()

    def fill(
        self,
        block: Block,
        low: tuple[float, Any],
        high: tuple[float, Any],
        method: Method,
        scratch: Floats,
        out: Values,
    ) -> None:
        if low[1] == high[1]:
            out[:] = low[1]
            return
        folded = probabilities.inside(block, low[0], high[0], method, scratch)
        self._invert_halves(folded, low[1], high[1], out[: block.inner])
        if block.inner < block.rows:
            out[-1] = high[1]
