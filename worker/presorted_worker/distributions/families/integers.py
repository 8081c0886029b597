"""Uniform integers, with and without repeats, drawn in integer arithmetic."""

from typing import TypeVar

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.distributions.law import Law, Segments
from presorted_worker.sampling import keys
from presorted_worker.sampling.methods import Method
from presorted_worker.sampling.tree import Block, Cut
from presorted_worker.sampling.variates import binomial
from presorted_worker.spec.distribution import Distribution

Edge = TypeVar("Edge")


class _Range(Law[Edge]):
    """What the laws of equally likely integers in [low, high) share."""

    discrete = portable = True

    def __init__(self, low: int, high: int) -> None:
        self._low = low
        self._size = high - low
        self.dtype = np.dtype(np.uint64 if high > 2**63 else np.int64)
        self.support = low, high - 1

    def _shift(self, out: Values, offset: int) -> None:
        """Turn offsets from `offset` into values, by addition that wraps around."""
        words = out.view(np.uint64)
        words += np.uint64((self._low + offset) % 2**64)

    def quantiles(self, folded: Floats) -> Values:
        offsets = [int(p * self._size // 1) + (self._size if p < 0 else 0) for p in folded.tolist()]
        return np.array([self._low + offset for offset in offsets], self.dtype)

    def _gap(self, larger: Values, smaller: Values) -> Floats:
        return (larger.view(np.uint64) - smaller.view(np.uint64)).astype(np.float64)

    def cdf(self, x: Values) -> Floats:
        low = np.array([self.support[0]], self.dtype)
        return np.where(x < low, 0.0, np.minimum((self._gap(x, low) + 1) / float(self._size), 1.0))

    def sf(self, x: Values) -> Floats:
        high = np.array([self.support[1]], self.dtype)
        return np.where(x > high, 0.0, np.minimum(self._gap(high, x) / float(self._size), 1.0))

    def pdf(self, x: Values) -> Floats:
        return np.where((x >= self.support[0]) & (x <= self.support[1]), 1 / self._size, 0.0)


class Integers(_Range[int]):
    """Integers that are each the floor of a uniform. An edge is its fixed-point position."""

    def ends(self) -> tuple[int, int]:
        return 0, self._size << keys.POINT

    def split(self, low: int, high: int, cut: Cut) -> int:
        return keys.split_position(low, high, cut)

    def value_at(self, edge: int) -> int:
        return self._low + (edge >> keys.POINT)

    def fill(
        self, block: Block, low: int, high: int, method: Method, scratch: Floats, out: Values
    ) -> None:
        inner = out[: block.inner]
        keys.with_repeats(low, high, method, block.source, scratch, inner.view(np.uint64))
        self._shift(inner, low >> keys.POINT)
        if block.inner < block.rows:
            out[-1] = self.value_at(high)

    def segments(self) -> Segments:
        return Segments.flat([self._low], [self._low + self._size], np.ones(1))

    def scattered(self, folded: Floats, source: Words) -> Values:
        out = np.empty(len(folded), self.dtype)
        keys.scatter(folded + (folded < 0), *self.ends(), source, out.view(np.uint64))
        self._shift(out, 0)
        return out


class UniqueIntegers(_Range[int]):
    """A uniform subset of a range. An edge is the count of keys below it that are left out.

    Give every key a uniform, and sort them: the keys left out fall between two chosen ones in
    proportion to the probability between them. So the count at a cut is beta-binomial.
    """

    def __init__(self, low: int, high: int, n: int) -> None:
        super().__init__(low, high)
        self.population = high - low
        self._n = n

    def ends(self) -> tuple[int, int]:
        return 0, self._size - self._n

    def split(self, low: int, high: int, cut: Cut) -> int:
        return low + int(binomial(cut.source, np.uint64(high - low), cut.share))

    def fill(
        self, block: Block, low: int, high: int, method: Method, scratch: Floats, out: Values
    ) -> None:
        inner = out[: block.inner]
        size = block.inner + high - low
        keys.distinct(size, method, block.source, scratch, inner.view(np.uint64))
        self._shift(inner, block.start + low)
        if block.inner < block.rows:
            out[-1] = self._low + block.start + low + size


def integers(distribution: Distribution, n: int) -> Law[int]:
    low, high = distribution.parameters["low"], distribution.parameters["high"]
    return UniqueIntegers(low, high, n) if distribution.unique else Integers(low, high)
