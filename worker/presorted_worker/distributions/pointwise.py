"""A law's value for each row by itself, whatever the other rows are.

A sorted sample holds each value between its neighbours and starts each search from them, so its
last digits depend on its company. A value that an id fixes must not.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.distributions.families.weighted import Choice
from presorted_worker.distributions.law import Coarsened, Law, Segments
from presorted_worker.distributions.quantile_tables import Table, are_lines
from presorted_worker.sampling.bits import to_uniform
from presorted_worker.sampling.compiled import fma, high_product, kernel
from presorted_worker.sampling.probabilities import fold

Quantiles: TypeAlias = Callable[[Floats], Values]  # takes folded probabilities in any order

_CELLS = 2**12  # equal slices of the probabilities, each of which has a place to start a search


@kernel
def _look_up(folded: Floats, ends: Floats, pieces: Floats, guide: Values, out: Floats) -> None:
    """Evaluate the pieces of both halves, lower first. A piece that is to be exact gives NaN."""
    lines = are_lines((ends, pieces))
    for i in range(len(out)):
        p = folded[i] if folded[i] != 0.5 else -0.5
        at = np.uint64(guide[np.uint64(np.int64((p + (p < 0)) * _CELLS))])
        while ends[at] < p:
            at += np.uint64(1)
        t = (p - pieces[at, 0]) * pieces[at, 1]
        if lines:
            out[i] = min(max(fma(t, pieces[at, 3], pieces[at, 2]), pieces[at, 4]), pieces[at, 5])
        else:
            x = pieces[at, 13]
            for term in range(12, 1, -1):
                x = fma(t, x, pieces[at, term])
            out[i] = x


def _from_tables(law: Law[Any], lower: Table, upper: Table) -> Quantiles:
    ends = np.append(lower[0], upper[0])
    pieces = np.vstack([lower[1], upper[1]])
    starts = np.arange(_CELLS + 1) / _CELLS
    half = _CELLS // 2
    in_upper = len(lower[0]) + upper[0].searchsorted(starts[half:] - 1 - 2.0**-52)
    guide = np.append(lower[0].searchsorted(starts[:half]), in_upper)

    def quantiles(folded: Floats) -> Values:
        out = np.empty(len(folded))
        _look_up(folded, ends, pieces, guide, out)
        missing = np.flatnonzero(np.isnan(out))
        if len(missing):
            distinct, places = np.unique(folded[missing], return_inverse=True)
            out[missing] = np.concatenate([law.quantiles(p) for p in distinct[:, None]])[places]
        return out.clip(*law.support, out=out)

    return quantiles


def _by_halving(law: Law[Any]) -> Quantiles:
    """Search a law of integers for the least value whose CDF reaches each probability."""
    low, high = np.array(law.support, law.dtype)[:, None]
    cuts = np.concatenate([low, law.quantiles(fold(np.arange(1, _CELLS) / _CELLS)), high])

    def quantiles(folded: Floats) -> Values:
        p, places = np.unique(folded, return_inverse=True)  # Some CDFs are quicker in order.
        cells = np.minimum((p + (p < 0)) * _CELLS, _CELLS - 1).astype(np.int64)
        least, most = cuts[cells], cuts[cells + 1]
        for in_half, tail, sign in ((p > 0, law.cdf, 1), (p < 0, law.sf, -1)):
            while len(rows := np.flatnonzero(in_half & (least < most))):
                middle = least[rows] + (most[rows] - least[rows]) // 2
                reached = sign * tail(middle) >= p[rows]
                most[rows[reached]] = middle[reached]
                least[rows[~reached]] = middle[~reached] + 1
        return np.asarray(least[places])

    return quantiles


def _quantile_function(law: Law[Any]) -> Quantiles:
    if isinstance(law, Coarsened):
        inner = _quantile_function(law.inner)
        return lambda folded: law.rounded(inner(folded))
    if law.tables:
        return _from_tables(law, law.tables.lower, law.tables.upper)
    if isinstance(law, Choice):
        levels = law.cdf(law.values)[:-1]
        return lambda folded: law.values[levels.searchsorted(folded + (folded < 0))]
    return _by_halving(law)


@kernel
def _folded_uniforms(words: Words, out: Floats) -> None:
    for i in range(len(out)):
        u = to_uniform(words[i])
        out[i] = u - (u > 0.5)


@kernel
def _within_ranges(words: Words, ranges: Values, firsts: Words, spans: Words, out: Words) -> None:
    """Scale 128 random bits to each row's range, which leaves a bias of under 2^-64."""
    for i in range(len(out)):
        high = words[1, i]
        low = words[2, i]
        size = spans[ranges[i]] + np.uint64(1)
        middle = high * size
        carry = np.uint64(middle + high_product(low, size) < middle)
        out[i] = firsts[ranges[i]] + (high_product(high, size) + carry if size else high)


def _from_flat_ranges(flat: Segments, dtype: np.dtype[Any]) -> Callable[[Words], Values]:
    """Pick a range by its mass, and then a key in it with bits that a float would not hold."""
    sizes = flat.right - flat.left
    levels = np.cumsum(flat.first * sizes.astype(np.float64))
    firsts = flat.left.astype(dtype).view(np.uint64)
    spans = (sizes - 1).astype(np.uint64)

    def values(words: Words) -> Values:
        ranges = np.zeros(words.shape[1], np.int64)
        if len(levels) > 1:
            ranges = levels[:-1].searchsorted(words[0] * (levels[-1] * 2.0**-64), "right")
        out = np.empty(len(ranges), np.uint64)
        _within_ranges(words, ranges, firsts, spans, out)
        return out.view(dtype)

    return values


def from_words(law: Law[Any]) -> Callable[[Words], Values]:
    """Return a function that makes one draw from each column of three random words or more."""
    if isinstance(law, Coarsened):
        inner = from_words(law.inner)
        return lambda words: law.rounded(inner(words))
    segments = law.segments() if law.dtype.kind != "f" else None
    if segments and (segments.first == segments.last).all():
        return _from_flat_ranges(segments, law.dtype)
    quantiles = _quantile_function(law)

    def values(words: Words) -> Values:
        folded = np.empty(words.shape[1])
        _folded_uniforms(words[0], folded)
        return quantiles(folded)

    return values
