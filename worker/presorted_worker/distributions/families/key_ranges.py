"""This law gives each range of integers a rate of its own, and is exact over all 2^64 keys."""

from bisect import bisect_right
from itertools import accumulate

import numpy as np

from presorted_worker.distributions.families.linear_rates import LinearRates
from presorted_worker.distributions.families.uniform_histogram_choice import Shares
from presorted_worker.distributions.law import Law, Segments, Unsamplable, Values
from presorted_worker.sampling import keys
from presorted_worker.sampling.bits import fill_uniforms
from presorted_worker.sampling.compiled import Floats, Words
from presorted_worker.sampling.methods import Method
from presorted_worker.sampling.tree import Block, Cut

_UNIT_BITS = 256  # the likeliest key takes up 2^256 positions
_FEW_RANGES = 1000  # each costs a block some microseconds


class KeyRanges(Law[int]):
    """Keys lie side by side on a line of whole positions, each as wide as it is likely.

    As for `Integers`, an edge is a position, and fresh bits fill in what a float cannot resolve.
    """

    discrete = portable = True

    def __init__(self, flat: Segments) -> None:
        units = [int(unit) for unit in np.ldexp(flat.first / flat.first.max(), _UNIT_BITS)]
        kept = np.array([unit > 0 for unit in units])
        left, right = flat.left[kept].tolist(), flat.right[kept].tolist()
        if right[-1] > 2**63 and left[0] < 0:
            raise Unsamplable("its values fit neither int64 nor uint64")
        self.dtype = np.dtype(np.uint64 if right[-1] > 2**63 else np.int64)
        self.support = left[0], right[-1] - 1
        self._keys, self._units = left, [unit for unit in units if unit]
        widths = [(b - a) * unit for a, b, unit in zip(left, right, self._units, strict=True)]
        self._starts = [0, *accumulate(widths)]
        self._shares = Shares([width / self._starts[-1] for width in widths])
        self._first = np.array(left, self.dtype)
        self._last = np.array([key - 1 for key in right], self.dtype)
        self._rates: Floats = np.array([unit / self._starts[-1] for unit in self._units])
        self._segments = Segments(flat.left[kept], flat.right[kept], self._rates, self._rates)

    def segments(self) -> Segments:
        return self._segments

    def ends(self) -> tuple[int, int]:
        return 0, self._starts[-1]

    def split(self, low: int, high: int, cut: Cut) -> int:
        return keys.split_position(low, high, cut)

    def value_at(self, edge: int) -> int:
        index = bisect_right(self._starts, edge, hi=len(self._units)) - 1
        key: int = self._keys[index] + (edge - self._starts[index]) // self._units[index]
        return key

    def _scatter(self, u: Floats, low: int, high: int, source: Words, out: Values) -> None:
        """Write the keys under the sorted uniforms `u`, stretched between two positions."""
        start, width = 0, high - low
        for index in range(bisect_right(self._starts, low) - 1, len(self._units)):
            base, unit = self._starts[index], self._units[index]
            a, b = max(base, low), min(self._starts[index + 1], high)
            stop = len(u) if b == high else int(u.searchsorted((b - low) / width))
            if start < stop:
                part, words = u[start:stop], out[start:stop].view(np.uint64)
                if b - a < width:
                    part = np.clip((part - (a - low) / width) * (width / (b - a)), 0.0, 1.0)
                first, last = (((each - base) << keys.POINT) // unit for each in (a, b))
                keys.scatter(part, first, last, source, words)
                words += np.uint64((self._keys[index] + (first >> keys.POINT)) % 2**64)
            if (start := stop) == len(u):
                return

    def fill(
        self, block: Block, low: int, high: int, method: Method, scratch: Floats, out: Values
    ) -> None:
        u = scratch[: block.inner + 1]
        fill_uniforms(block.source, u)
        method(u, 0.0, 1.0, False)
        self._scatter(u[:-1], low, high, block.source, out)
        if block.inner < block.rows:
            out[-1] = self.value_at(high)

    def scattered(self, folded: Floats, source: Words) -> Values:
        out = np.empty(len(folded), self.dtype)
        self._scatter(folded + (folded < 0), *self.ends(), source, out)
        return out

    def quantiles(self, folded: Floats) -> Values:
        total, ratios = self._starts[-1], (p.as_integer_ratio() for p in folded.tolist())
        return np.array([self.value_at(total * a // b % total) for a, b in ratios], self.dtype)

    def _locate(self, x: Values) -> tuple[Values, Values]:
        """Return the last range that starts at or below x, and its key that is nearest to x."""
        index = np.maximum(self._first.searchsorted(x, "right") - 1, 0)
        return index, np.clip(x, self._first[index], self._last[index])

    def cdf(self, x: Values) -> Floats:
        index, key = self._locate(x)
        count = (key.view(np.uint64) - self._first[index].view(np.uint64)) + 1.0 * (x >= key)
        return np.asarray(np.minimum(self._shares.below[index] + count * self._rates[index], 1.0))

    def sf(self, x: Values) -> Floats:
        index, key = self._locate(x)
        count = (self._last[index].view(np.uint64) - key.view(np.uint64)) + 1.0 * (x < key)
        above = self._shares.above[index + 1] + count * self._rates[index]
        return np.asarray(np.minimum(above, 1.0))

    def pdf(self, x: Values) -> Floats:
        index, key = self._locate(x)
        return np.where(x == key, self._rates[index], 0.0)


def law_of(segments: Segments) -> KeyRanges | LinearRates:
    """Return the law of integers whose rates are in proportion to these."""
    left, right, first, last = segments
    wide = int(right[-1]) - int(left[0]) > 2**52 or left.dtype == object
    if (first == last).all() and (wide or len(left) <= _FEW_RANGES):
        return KeyRanges(segments)
    if wide:
        raise Unsamplable("with a ramp, it may span at most 142 years")
    return LinearRates(segments)
