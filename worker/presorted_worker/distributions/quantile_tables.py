"""Tables that each hold half of a quantile function, as straight lines or as polynomials.

`ends` has the greatest folded probability of each piece, and `pieces` has a row for each. A row
ends with the least and the greatest value that its piece may give.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from presorted_worker.array_types import Floats
from presorted_worker.sampling.compiled import brief_kernel, fma, inline, kernel
from presorted_worker.sampling.methods import keep_order
from presorted_worker.sampling.probabilities import count_under, count_up_to

Table: TypeAlias = tuple[Floats, Floats]  # ends and pieces

_LINE_COLUMNS = 6
_MAX_REPAIR = 1e-6  # a quantile function that falls by a greater share is wrong, not rounded


class Tables(NamedTuple):
    """The two tables that together hold a whole quantile function."""

    lower: Table
    upper: Table
    least: float
    greatest: float
    scale: float = 0.0  # where the values are smaller, a repair is measured against this


@inline
def are_lines(table: Table) -> bool:
    return bool(table[1].shape[1] == _LINE_COLUMNS)


@inline
def _piece_from(start: int, folded: Floats, ends: Floats) -> tuple[int, int]:
    """Return the piece that holds the probability at `start`, and where its rows stop."""
    index = count_under(ends, folded[start])
    return index, count_up_to(folded, ends[index])


@kernel
def lines(folded: Floats, ends: Floats, bins: Floats, low: float, high: float, out: Floats) -> None:
    """Evaluate a table of lines. Each step is monotone, so sorted input gives sorted values."""
    start = 0
    while start < len(folded):
        index, stop = _piece_from(start, folded, ends)
        p0, per_mass, x0, width, least, most = bins[index]
        least, most = min(max(least, low), high), max(min(most, high), low)
        p, x = folded[start:stop], out[start:stop]
        for i in range(len(p)):
            x[i] = min(max(fma((p[i] - p0) * per_mass, width, x0), least), most)
        start = stop


@inline
def _evaluate(piece: Floats, p: Floats, out: Floats) -> None:
    centre, scale, c0, c1, c2, c3, c4, c5, c6, c7, c8, c9, c10, c11, least, most = piece
    for i in range(len(p)):
        t = (p[i] - centre) * scale
        tt = t * t
        odd = fma(tt, fma(tt, fma(tt, fma(tt, fma(tt, c11, c9), c7), c5), c3), c1)
        even = fma(tt, fma(tt, fma(tt, fma(tt, c10, c8), c6), c4), c2)
        out[i] = fma(t, fma(t, even, odd), c0)
    if least > -np.inf or most < np.inf:  # only beside a point mass
        for i in range(len(p)):
            if out[i] < least:
                out[i] = least
            elif out[i] > most:
                out[i] = most


@kernel
def polynomials(folded: Floats, ends: Floats, pieces: Floats, out: Floats) -> bool:
    """Evaluate the polynomials, and say whether any row is left as NaN for the exact function."""
    start = 0
    exact = False
    while start < len(folded):
        index, stop = _piece_from(start, folded, ends)
        _evaluate(pieces[index], folded[start:stop], out[start:stop])
        exact |= np.isnan(out[start])
        start = stop
    return exact


@brief_kernel
def is_rounding(moved: float, values: Floats, scale: float) -> bool:
    """Say whether rounding explains a repair of this size to the order of these values."""
    return bool(moved <= _MAX_REPAIR * max(abs(values[0]), abs(values[-1]), scale))


@kernel
def invert(p: Floats, table: Table, scale: float, low: float, high: float, out: Floats) -> bool:
    """Do the work of `Inversion.invert`. Return False if the table does not suffice."""
    ends, pieces = table
    if are_lines(table):
        lines(p, ends, pieces, low, high, out)
        return True
    if polynomials(p, ends, pieces, out):
        return False
    return len(out) == 0 or is_rounding(keep_order(out, low, high), out, scale)
