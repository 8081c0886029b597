"""Independent Zipf draws, by rejection under a staircase.

The items are cut into steps, each at most 1/64 as wide as its first item, so the masses on a step
are nearly equal. A draw picks a step, then an item on it, and keeps the item with the ratio of its
mass to that of the step's first. No item is found by rounding a float, so it is exact at any size.
"""

import numpy as np

from presorted_worker.array_types import Floats, Values, Words
from presorted_worker.columns.draws import STRIP, Bits, Guide, Recipe, find_item, guide_table
from presorted_worker.sampling.bits import (
    Purpose,
    encrypted,
    fill_uniforms,
    philox,
    to_uniform,
    turn_to,
)
from presorted_worker.sampling.compiled import inline, kernel
from presorted_worker.sampling.elementary import exp, log

_STEPS_PER_OCTAVE = 64
_WIDEST = 2**52  # a uniform has this many values, and widths are powers of two


@inline
def _fall(ratio: float, a: float) -> float:
    """Return ratio^-a, or next to nothing where that would underflow."""
    return exp(max(-a * log(ratio), -690.0))


@kernel
def _falls(ratios: Floats, a: float) -> None:
    for i in range(len(ratios)):
        ratios[i] = _fall(ratios[i], a)


@inline
def _draw_strip(
    source: Words,
    u: Floats,
    ends: Floats,
    guide: Guide,
    firsts: Values,
    shapes: Floats,
    a: float,
    items: int,
    out: Values,
) -> None:
    """Fill `out` from `u`, which has three uniforms a row.

    A row that is rejected takes more from `source`.
    """
    rows = len(out)
    which, where, keep = u[:rows], u[rows : 2 * rows], u[2 * rows :]
    for i in range(rows):  # apart from the rest, which is faster
        out[i] = find_item(which[i], ends, guide)
    for i in range(rows):
        step = np.uint64(out[i])
        offset = np.int64(where[i] * shapes[step, 0])
        out[i] = firsts[step] + offset
        if keep[i] >= shapes[step, 1]:
            level = keep[i]
            while offset > items - firsts[step] or level >= _fall(1.0 + offset / firsts[step], a):
                first, second, third, _ = philox(source)
                step = find_item(to_uniform(first), ends, guide)
                offset = np.int64(to_uniform(second) * shapes[step, 0])
                level = to_uniform(third)
            out[i] = firsts[step] + offset


@kernel
def _draw_strips(
    source: Words,
    first: int,
    ends: Floats,
    guide: Guide,
    firsts: Values,
    shapes: Floats,
    a: float,
    items: int,
    out: Values,
) -> None:
    u = np.empty(3 * min(len(out), STRIP))
    for start in range(0, len(out), STRIP):
        rows = out[start : start + STRIP]
        turn_to(source, Purpose.BLOCK, first + start // STRIP)
        fill_uniforms(source, u[: 3 * len(rows)])
        _draw_strip(source, u, ends, guide, firsts, shapes, a, items, rows)


@kernel
def _draw_for_ids(
    source: Words,
    ids: Words,
    ends: Floats,
    guide: Guide,
    firsts: Values,
    shapes: Floats,
    a: float,
    items: int,
    out: Values,
) -> None:
    for i in range(len(out)):
        attempt = 0
        kept = False
        while not kept:
            attempt += 1
            first, second, third, _ = encrypted(source, attempt, ids[i, 0], ids[i, 1])
            step = find_item(to_uniform(first), ends, guide)
            offset = np.int64(to_uniform(second) * shapes[step, 0])
            level = to_uniform(third)
            out[i] = firsts[step] + offset
            kept = level < shapes[step, 1] or (
                offset <= items - firsts[step] and level < _fall(1.0 + offset / firsts[step], a)
            )


def zipf(a: float, items: int) -> Recipe:
    """Return the recipe for draws from 1 to `items`, with masses in proportion to k^-a."""
    edges = [1]
    while edges[-1] <= items:
        octave = 1 << edges[-1].bit_length() - 1
        edges.append(edges[-1] + min(max(octave // _STEPS_PER_OCTAVE, 1), _WIDEST))
    firsts = np.array(edges[:-1], np.int64)
    widths = np.diff(np.array(edges, np.uint64)).astype(np.float64)
    heights = firsts.astype(np.float64)
    sure = 1 + (widths - 1) / firsts
    _falls(heights, a)
    _falls(sure, a)  # below this ratio, any item of the step is kept
    sure[-1] = 0.0  # the last step may reach beyond the items
    ends, guide = guide_table(np.cumsum(heights * widths))
    shapes = np.column_stack([widths, sure])

    def for_strips(bits: Bits, first: int, out: Values) -> None:
        _draw_strips(bits.source(0), first, ends, guide, firsts, shapes, a, items, out)

    def for_ids(source: Words, ids: Words, out: Values) -> None:
        _draw_for_ids(source, ids, ends, guide, firsts, shapes, a, items, out)

    return Recipe(for_strips, for_ids)
