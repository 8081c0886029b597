"""Four methods that turn m independent uniforms into a sorted sample of the unit interval.

A method works in place. It leaves each value u as `origin + width * u`, or, with `from_top`, as
`origin - width * (1 - u)` where 1 - u is computed without cancellation. Either way the result
ascends, but for rounding. It is given one spare uniform, at the end, and m is at most BLOCK.
"""

from collections.abc import Callable

import numpy as np

from presorted_worker.array_types import Floats
from presorted_worker.sampling.compiled import fma, inline, kernel
from presorted_worker.sampling.elementary import SMALL, exp, expm1, expm1_small, log
from presorted_worker.sampling.tree import BLOCK

Method = Callable[[Floats, float, float, bool], None]

_TILE = 256  # values: each pass over a tile stays in the first-level cache
_NEAR = 1e-9  # this distance from 1/2 is far more than rounding
_RECIPROCALS = 1.0 / np.arange(BLOCK, 0, -1)  # a table is faster than a second division


@inline
def _accumulate(terms: Floats) -> float:
    """Replace the terms with their running sums, four at a time to shorten the chain of adds.

    Rounding is monotone, so the sums of terms of one sign are monotone too.
    """
    total = 0.0
    whole = len(terms) // 4
    for group in range(whole):
        i = 4 * group
        one = terms[i]
        two = one + terms[i + 1]
        three = two + terms[i + 2]
        four = three + terms[i + 3]
        terms[i], terms[i + 1], terms[i + 2] = total + one, total + two, total + three
        total += four
        terms[i + 3] = total
    for i in range(4 * whole, len(terms)):
        total += terms[i]
        terms[i] = total
    return total


@inline
def _log_roots(tile: Floats, remaining: int) -> None:
    """Replace each U with ln(U) / k, the log of the largest of k uniforms, as k counts down."""
    reciprocals = _RECIPROCALS[BLOCK - remaining :]
    for i in range(len(tile)):
        tile[i] = log(tile[i]) * reciprocals[i]


@inline
def _from_logs(tile: Floats, level: float, origin: float, width: float, from_top: bool) -> None:
    """Replace each term of a tile with the value whose log is `level` plus that term."""
    if tile[-1] >= -SMALL:  # a large sample goes on from the tile's start, by the short series
        above = exp(level)
        reached = -above if from_top else -expm1(level)
        for i in range(len(tile)):
            tile[i] = fma(width, fma(-above, expm1_small(tile[i]), reached), origin)
    elif from_top:
        for i in range(len(tile)):
            tile[i] = fma(-width, exp(level + tile[i]), origin)
    else:
        for i in range(len(tile)):
            tile[i] = fma(-width, expm1(level + tile[i]), origin)


@kernel
def online(x: Floats, origin: float, width: float, from_top: bool) -> None:
    """Run Bentley and Saxe's Programs 3 and 4: L += ln(U) / k for k = m to 1, and u = 1 - e^L."""
    m = len(x) - 1
    level = 0.0
    for start in range(0, m, _TILE):
        tile = x[start : min(start + _TILE, m)]
        _log_roots(tile, m - start)
        drop = _accumulate(tile)
        _from_logs(tile, level, origin, width, from_top)
        level += drop


@kernel
def online_from_both_ends(x: Floats, low: float, high: float, width: float, lower: Floats) -> None:
    """Run `online` up from `low` into `lower`, and down from `high` into x.

    The two cost little more than one. Each is right only on its own side of 1/2, and near it.
    Further up, `lower` is 1.
    """
    m = len(x) - 1
    level = 0.0
    reached = low
    for start in range(0, m, _TILE):
        tile = x[start : min(start + _TILE, m)]
        below = lower[start : min(start + _TILE, m)]
        _log_roots(tile, m - start)
        drop = _accumulate(tile)
        if reached < 0.5 + _NEAR:
            for i in range(len(tile)):
                below[i] = tile[i]
            _from_logs(below, level, low, width, False)
        else:
            below.fill(1.0)
        reached = below[-1]
        if reached > 0.5 - _NEAR:
            _from_logs(tile, level, high, width, True)
        level += drop


@kernel
def sequential(x: Floats, origin: float, width: float, from_top: bool) -> None:
    """Follow Kraemer's recurrence, and Program 2: u' = 1 - (1 - u) U^(1/k) for k = m down to 1."""
    m = len(x) - 1
    below, above = 0.0, 1.0  # u and 1 - u
    for start in range(0, m, _TILE):
        tile = x[start : min(start + _TILE, m)]
        _log_roots(tile, m - start)
        if from_top:
            for i in range(len(tile)):
                tile[i] = exp(tile[i])
            for i in range(len(tile)):
                above *= tile[i]
                tile[i] = fma(-width, above, origin)
        else:
            for i in range(len(tile)):
                tile[i] = -expm1(tile[i])
            for i in range(len(tile)):
                below, above = fma(above, tile[i], below), fma(-above, tile[i], above)
                tile[i] = fma(width, below, origin)


@kernel
def spacings(x: Floats, origin: float, width: float, from_top: bool) -> None:
    """Follow Program 1: divide the running sums of m + 1 exponentials by their total."""
    for i in range(len(x)):
        x[i] = -log(x[i])
    if from_top:
        total = 0.0
        for i in range(len(x) - 1, -1, -1):
            x[i], total = total, total + x[i]
        scale = -width / total
    else:
        scale = width / _accumulate(x)
    for i in range(len(x)):
        x[i] = fma(scale, x[i], origin)


@kernel
def _place(x: Floats, origin: float, width: float, from_top: bool) -> None:
    shift = 1.0 if from_top else 0.0
    for i in range(len(x)):
        x[i] = fma(width, x[i] - shift, origin)


def sort(x: Floats, origin: float, width: float, from_top: bool) -> None:
    """Draw and sort, within the block."""
    x[:-1].sort()
    _place(x, origin, width, from_top)


METHODS: dict[str, Method] = {
    "online": online,
    "sequential": sequential,
    "spacings": spacings,
    "sort": sort,
}


@kernel
def keep_order(x: Floats, low: float, high: float) -> float:
    """Make x ascend within [low, high], and return the largest move that took (NaN for a NaN)."""
    if len(x) == 0:
        return 0.0
    ordered = x[0] >= low and x[-1] <= high
    later = x[1:]
    for i in range(len(later)):
        ordered &= x[i] <= later[i]
    moved = 0.0
    if not ordered:
        for i in range(len(x)):
            if x[i] != x[i]:
                return float(x[i])
            low = min(max(low, x[i]), high)
            moved = max(moved, abs(low - x[i]))
            x[i] = low
    return moved
