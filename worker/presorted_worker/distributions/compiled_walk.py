"""One kernel that does the work of `Sampler.fill`, for `online` and a law with quantile tables.

The values are those of `tree.walk` with `Inversion`, bit for bit. There, Python's work between the
kernels takes a fifth of the time, and holds the GIL.
"""

import numpy as np

from presorted_worker.distributions.quantile_tables import (
    Table,
    are_lines,
    is_rounding,
    lines,
    polynomials,
)
from presorted_worker.sampling.bits import Purpose, turn_to
from presorted_worker.sampling.compiled import Floats, Words, inline, kernel
from presorted_worker.sampling.methods import keep_order
from presorted_worker.sampling.probabilities import edge_between, median_index, online_between
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.sampling.variates import beta


@kernel
def _invert(p: Floats, table: Table, scale: float, low: float, high: float, out: Floats) -> bool:
    """Do the work of `Inversion.invert`. Return False if the table does not suffice."""
    ends, pieces = table
    if are_lines(table):
        lines(p, ends, pieces, low, high, out)
        return True
    if polynomials(p, ends, pieces, out):
        return False
    return len(out) == 0 or is_rounding(keep_order(out, low, high), out, scale)


@inline
def _copy(rows: Floats, out: Floats, backwards: bool) -> None:
    """Copy the rows to the start of `out`, or from its end downwards."""
    for i in range(len(rows)):
        out[np.uint64(len(out) - 1 - i if backwards else i)] = rows[i]


@kernel
def fill(
    source: Words,
    n: int,
    start: int,
    out: Floats,
    backwards: bool,
    lower: Table,
    upper: Table,
    least: float,
    greatest: float,
    scale: float,
) -> int:
    """Write the rows from rank `start`, and return their count: it stops where Python is needed.

    `source` is that of any node of the sample. The last five arguments are the law's `Tables`.
    """
    stop, done, blocks = start + len(out), 0, -(-n // BLOCK)
    folded = np.empty(min(n, BLOCK) + 1)
    while done < len(out):
        block = (start + done) // BLOCK
        if (block == 0 or block == blocks - 1) and not are_lines(lower):
            return done  # polynomials leave the tails to the exact function

        first, last, p_low, low, p_high, high = 0, blocks, 0.0, least, 0.0, greatest
        while last - first > 1:
            middle = (first + last) // 2
            turn_to(source, Purpose.EDGE, middle)
            above = (last * BLOCK if last < blocks else n + 1) - middle * BLOCK
            share, rest = beta(source, float((middle - first) * BLOCK), float(above))
            p = edge_between(p_low, p_high, share, rest)
            folded[0], folded[1] = p, low  # the second becomes the edge's value
            table = lower if p > 0 else upper
            if low != high and not _invert(folded[:1], table, scale, low, high, folded[1:2]):
                return done
            if block < middle:
                last, p_high, high = middle, p, folded[1]
            else:
                first, p_low, low = middle, p, folded[1]

        origin, end = first * BLOCK, min(n, last * BLOCK)
        direct = start <= origin and end <= stop and not backwards
        rows = out[done : end - start] if direct else np.empty(end - origin)
        inner = 0 if low == high else len(rows) - (end < n)
        if inner:
            turn_to(source, Purpose.BLOCK, block)
            online_between(p_low, p_high, source, folded[: inner + 1])
            half = median_index(folded[:inner])
            if not _invert(folded[:half], lower, scale, low, high, rows[:half]):
                return done
            low = rows[half - 1] if half else low
            if not _invert(folded[half:inner], upper, scale, low, high, rows[half:inner]):
                return done
        for i in range(inner, len(rows)):
            rows[i] = high

        wanted = rows[start + done - origin : stop - origin]
        if not direct:
            _copy(wanted, out[: len(out) - done] if backwards else out[done:], backwards)
        done += len(wanted)
    return done
