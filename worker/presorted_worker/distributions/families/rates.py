"""Laws of integers that are given by their rates over ranges.

`KeyRanges` gives each range a flat rate, and is exact over all 2^64 keys. `LinearRates` has a rate
that runs in straight lines, times a pattern for each day. There a *span* has one straight line and
lies within one day. The pattern cuts it into *slices*, which are worked out only while a kernel is
inside that span: a century of minutes would not fit in memory.
"""

from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.distributions.families.weighted import Shares
from presorted_worker.distributions.law import Inversion, Law, Segments, Unsamplable
from presorted_worker.sampling import keys
from presorted_worker.sampling.bits import fill_uniforms
from presorted_worker.sampling.compiled import inline, kernel, to_bits
from presorted_worker.sampling.methods import Method, keep_order
from presorted_worker.sampling.tree import Block, Cut

_MAX_SEGMENTS = 2**21  # no more are worth writing out for a mixture or a truncation
_WHOLE = 2.0**52  # added to a whole number below it, this leaves the number in the low bits
_BELOW, _ABOVE, _AT = range(3)
_UNIT_BITS = 256  # the likeliest key takes up 2^256 positions
_FEW_RANGES = 1000  # each costs a block some microseconds


class Pattern(NamedTuple):
    """The rates that repeat each day, between `edges`."""

    phases: Values  # how far into the pattern each span begins
    edges: Values
    rates: Floats


@inline
def _empty_slices(size: int) -> Segments:
    return Segments(
        np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), np.empty(size)
    )


@kernel
def _cut(spans: Segments, pattern: Pattern, index: int, out: Segments, at: int) -> int:
    """Write the slices of a span that have any mass, from `at` on, and return where they end."""
    start = spans.left[index]
    length = spans.right[index] - spans.left[index]
    first = spans.first[index]
    last = spans.last[index]
    phase = pattern.phases[index]
    slot = np.searchsorted(pattern.edges, phase, side="right") - 1
    left = 0
    while left < length:
        right = min(pattern.edges[slot + 1] - phase, length)
        rate = pattern.rates[slot]
        out.left[at], out.right[at] = start + left, start + right
        out.first[at] = out.last[at] = rate * first
        if first != last:
            out.first[at] = rate * (first * (length - left) + last * left) / length
            out.last[at] = rate * (first * (length - right) + last * right) / length
        if out.first[at] + out.last[at] > 0:
            at += 1
        slot = slot + 1
        left = right
    return at


@kernel
def _sum_up(slices: Segments, count: int, upper: bool, sums: Floats) -> float:
    """Write the mass before each slice, or from it on if `upper`, and return the total."""
    total = 0.0
    sums[count if upper else 0] = total
    for step in range(count):
        j = count - 1 - step if upper else step
        total += (slices.first[j] + slices.last[j]) / 2 * (slices.right[j] - slices.left[j])
        sums[j if upper else j + 1] = total
    return total


@kernel
def _masses(spans: Segments, pattern: Pattern) -> Floats:
    slices = _empty_slices(len(pattern.edges))
    sums = np.empty(len(pattern.edges))
    masses = np.empty(len(spans.left))
    for index in range(len(masses)):
        masses[index] = _sum_up(slices, _cut(spans, pattern, index, slices, 0), False, sums)
    return masses


@kernel
def _all_slices(spans: Segments, pattern: Pattern, most: int) -> Segments:
    out = _empty_slices(most)
    at = 0
    for index in range(len(spans.left)):
        at = _cut(spans, pattern, index, out, at)
    return Segments(out.left[:at], out.right[:at], out.first[:at], out.last[:at])


@inline
def _place(p: Floats, origin: float, mass: float, slices: Segments, j: int, out: Values) -> None:
    """Write the rows within one slice, measured from the end whose level is `origin`."""
    upper = p[0] < 0
    width = float(slices.right[j] - slices.left[j])
    per_mass = (-1.0 if upper else 1.0) / max(mass, 1e-300)
    start, step = (width, -width) if upper else (0.0, width)
    base = slices.left[j] - np.int64(to_bits(_WHOLE))
    # At a share t of the width, the share of the mass is h t + (1 - h) t^2.
    h = 2 * (slices.last[j] if upper else slices.first[j]) / (slices.first[j] + slices.last[j])
    for i in range(len(p)):
        t = (p[i] - origin) * per_mass
        if h != 1:
            t = 2 * t / (h + np.sqrt(max(h * h + 4 * (1 - h) * t, 1e-300)))
        offset = min(max(np.floor(start + step * t), 0.0), width - 1)
        out[i] = base + np.int64(to_bits(offset + _WHOLE))


@kernel
def _invert(
    folded: Floats, levels: Floats, masses: Floats, spans: Segments, pattern: Pattern, out: Values
) -> None:
    """Write the quantiles. `levels` are the folded probabilities at the ends of all the spans."""
    slices = _empty_slices(len(pattern.edges))
    sums = np.empty(len(pattern.edges))
    upper = folded[0] < 0
    start = 0
    while start < len(folded):
        index = np.searchsorted(levels[1:], folded[start])
        count = _cut(spans, pattern, index, slices, 0)
        scale = masses[index] / _sum_up(slices, count, upper, sums) * (-1 if upper else 1)
        origin = levels[index + upper]
        for j in range(count):
            end = origin + scale * sums[j + 1] if j + 1 < count else levels[index + 1]
            end = min(end, levels[index + 1])
            if start < len(folded) and folded[start] <= end:
                stop = np.searchsorted(folded, end, side="right")
                near = origin + scale * sums[j + upper]
                mass = scale * (sums[j + 1] - sums[j])
                _place(folded[start:stop], near, mass, slices, j, out[start:stop])
                start = stop


@kernel
def _shares(x: Values, indices: Values, spans: Segments, pattern: Pattern, which: int) -> Floats:
    """Return the share of each x's span that lies up to x, above it, or at it, as `which` says."""
    slices = _empty_slices(len(pattern.edges))
    sums = np.empty(len(pattern.edges))
    out = np.empty(len(x))
    current = -1
    count = 0
    total = 0.0
    for i in range(len(x)):
        if indices[i] != current:
            current = indices[i]
            count = _cut(spans, pattern, current, slices, 0)
            total = _sum_up(slices, count, which == _ABOVE, sums)
        j = max(np.searchsorted(slices.left[:count], x[i], side="right") - 1, 0)
        left, right = slices.left[j], slices.right[j]
        low, high = left, min(max(x[i], left - 1), right - 1) + 1
        whole = sums[j]
        if which == _ABOVE:
            low, high = high, right
            whole = sums[j + 1]
        elif which == _AT:
            low = min(max(x[i], left), right)
            whole = 0.0
        before, after = (low - left) + (high - left), (right - low) + (right - high)
        rate = (slices.first[j] * after + slices.last[j] * before) / (2 * (right - left))
        out[i] = (whole + rate * (high - low)) / total
    return out


class LinearRates(Inversion):
    """A law whose rows are each the floor of a continuous value, in a range of at most 2^52."""

    dtype = np.dtype(np.int64)
    discrete = portable = True

    def __init__(self, spans: Segments, pattern: Pattern | None = None) -> None:
        if pattern is None:
            pattern = Pattern(np.zeros(len(spans.left), np.int64), np.array([0, 2**53]), np.ones(1))
        masses = _masses(spans, pattern)
        if not masses.max() > 1e-200:
            raise Unsamplable("its rates multiply to 0 throughout the window")
        self._total = float(masses.sum())
        self._shares = Shares(masses)
        kept = self._shares.kept
        self._spans = Segments(*(each[kept] for each in spans))
        self._pattern = pattern._replace(phases=pattern.phases[kept])
        self._levels = self._shares.below, -self._shares.above
        first, last = self._written_out(slice(1)), self._written_out(slice(-1, None))
        self.support = int(first.left[0]), int(last.right[-1]) - 1

    def _written_out(self, which: slice) -> Segments:
        spans = Segments(*(each[which] for each in self._spans))
        pattern = self._pattern._replace(phases=self._pattern.phases[which])
        return _all_slices(spans, pattern, len(spans.left) * len(pattern.rates))

    def segments(self) -> Segments | None:
        if len(self._spans.left) * len(self._pattern.rates) > _MAX_SEGMENTS:
            return None
        left, right, first, last = self._written_out(slice(None))
        return Segments(left, right, first / self._total, last / self._total)

    def invert(self, folded: Floats, low: int, high: int, out: Values) -> None:
        levels = self._levels[bool(folded[0] < 0)]
        _invert(folded, levels, self._shares.mass, self._spans, self._pattern, out)
        keep_order(out, low, high)

    def _within_span(self, x: Values, which: int) -> tuple[Values, Floats]:
        index = np.maximum(self._spans.left.searchsorted(x, "right") - 1, 0)
        shares = _shares(np.ascontiguousarray(x), index, self._spans, self._pattern, which)
        return index, shares * self._shares.mass[index]

    def cdf(self, x: Values) -> Floats:
        index, part = self._within_span(x, _BELOW)
        return np.asarray(np.minimum(self._shares.below[index] + part, 1.0))

    def sf(self, x: Values) -> Floats:
        index, part = self._within_span(x, _ABOVE)
        return np.asarray(np.minimum(self._shares.above[index + 1] + part, 1.0))

    def pdf(self, x: Values) -> Floats:
        return self._within_span(x, _AT)[1]


class KeyRanges(Law[int]):
    """A law whose keys lie side by side on a line of whole positions, each as wide as likely.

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
        self._keys = left
        self._units = [unit for unit in units if unit]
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
        start = 0
        width = high - low
        for index in range(bisect_right(self._starts, low) - 1, len(self._units)):
            base = self._starts[index]
            unit = self._units[index]
            a, b = max(base, low), min(self._starts[index + 1], high)
            stop = len(u) if b == high else int(u.searchsorted((b - low) / width))
            if start < stop:
                part = u[start:stop]
                words = out[start:stop].view(np.uint64)
                if b - a < width:
                    part = np.clip((part - (a - low) / width) * (width / (b - a)), 0.0, 1.0)
                first, last = (((each - base) << keys.POINT) // unit for each in (a, b))
                keys.scatter(part, first, last, source, words)
                words += np.uint64((self._keys[index] + (first >> keys.POINT)) % 2**64)
            if stop == len(u):
                return
            start = stop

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
        total = self._starts[-1]
        ratios = (p.as_integer_ratio() for p in folded.tolist())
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
