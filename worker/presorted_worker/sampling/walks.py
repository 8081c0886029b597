"""Gaussian random walks that can be read at any step, with none of the steps before it.

Each side of step 0 is laid out in spans of 16, 256, 4,096, ... steps, whose sums are drawn first.
A span is then cut into 16 parts, given its sum, and so on down to single steps. Each cut has bits
of its own, so no value depends on which others are asked for.
"""

import math

import numpy as np

from presorted_worker.array_types import Floats, Values, Word, Words
from presorted_worker.sampling.bits import encrypt, to_uniform
from presorted_worker.sampling.compiled import fma, inline, kernel
from presorted_worker.sampling.elementary import log

_PARTS = 16  # of a cut. There are as many levels of cuts, and as many spans on each side.
_LAST_PART = np.uint64(_PARTS - 1)
_NO_CUT = np.uint64(2**64 - 1)
_SCATTER = np.uint64(0x9E3779B97F4A7C15)
# The second word of a counter adds these to the number of its draw, which is below 4.
_BACKWARDS = 4
_SPANS = 8


@inline
def _normal_pair(first: Word, second: Word) -> tuple[float, float]:
    """Return two normals by Box and Muller's method, from a quarter of the angle, doubled twice."""
    radius = math.sqrt(-2.0 * log(to_uniform(first)))
    x = (to_uniform(second) - 0.5) * (math.pi / 2)
    xx = x * x
    series = fma(xx, fma(xx, -1 / 1307674368000, 1 / 6227020800), -1 / 39916800)
    series = fma(xx, fma(xx, fma(xx, series, 1 / 362880), -1 / 5040), 1 / 120)
    sine = fma(x * xx, fma(xx, series, -1 / 6), x)
    cosine = math.sqrt(fma(-sine, sine, 1.0))
    for _ in range(2):
        sine, cosine = 2.0 * sine * cosine, fma(-2.0 * sine, sine, 1.0)
    return radius * cosine, radius * sine


@inline
def _draw_normals(key: Words, node: Word, use: int, words: Words, out: Floats) -> None:
    """Fill `out` with a node's 16 normals. `key` has the seed's two words, and then the id's."""
    for draw in range(4):
        at = 2 * draw
        drawn = encrypt(node, np.uint64(use + draw), key[2], key[3], key[0], key[1])
        words[at], words[at + 8], words[at + 1], words[at + 9] = drawn
    for i in range(len(out) // 2):
        out[i], out[i + 8] = _normal_pair(words[i], words[i + 8])


@inline
def _cut(normals: Floats, level: int, left: float, right: float, ends: Floats) -> None:
    """Set the walk at the ends of 16 parts of 16^level steps each, given it at the outer two."""
    deviation = float(1 << 2 * level)
    total = 0.0
    for part in range(_PARTS):
        ends[level, part] = total
        total += normals[part]
    slope = fma(-deviation, total, right - left) / _PARTS
    for part in range(_PARTS):
        ends[level, part] = left + fma(deviation, ends[level, part], slope * part)
    ends[level, _PARTS] = right


@kernel
def _read_walks(seed: Words, ids: Words, order: Values, stops: Values, steps: Values) -> Floats:
    """Read the walk of each id at its rows, which `order` lists up to that id's stop.

    The last cut of each level is kept, so steps that are near each other share most of the work.
    """
    out = np.empty(len(steps))
    key = np.empty(4, np.uint64)
    key[0], key[1] = seed[0], seed[1]
    words = np.empty(_PARTS, np.uint64)
    normals = np.empty(_PARTS)
    spans = np.zeros(_PARTS + 1)  # the walk at the ends of the spans
    ends = np.empty((_PARTS, _PARTS + 1))
    kept = np.empty(_PARTS, np.uint64)  # the step at which each level's last cut begins
    for group in range(len(stops)):
        key[2], key[3] = ids[group, 0], ids[group, 1]
        side = -1
        for at in range(stops[group - 1] if group else 0, stops[group]):
            row = np.uint64(order[at])
            step = steps[row]
            distance = np.uint64(-step if step < 0 else step)
            if side != _BACKWARDS * (step < 0):
                side = _BACKWARDS * (step < 0)
                _draw_normals(key, np.uint64(0), side + _SPANS, words, normals)
                for span in range(_PARTS):
                    spans[span + 1] = fma(float(4 << 2 * span), normals[span], spans[span])
                    kept[span] = _NO_CUT
            if kept[0] != distance & ~_LAST_PART:
                span, offset = 0, distance
                while offset >> np.uint64(4 * span) > _LAST_PART:
                    offset -= np.uint64(_PARTS << 4 * span)
                    span += 1
                left, right = spans[span], spans[span + 1]
                for level in range(span, -1, -1):
                    shift = np.uint64(4 * level)
                    if kept[level] != distance - offset:
                        kept[level] = distance - offset  # a multiple of 16
                        _draw_normals(key, kept[level] + np.uint64(level), side, words, normals)
                        _cut(normals, level, left, right, ends)
                    part = offset >> shift
                    offset -= part << shift
                    left, right = ends[level, part], ends[level, part + np.uint64(1)]
            out[row] = ends[0, distance & _LAST_PART]
    return out


@kernel
def _group_rows(ids: Words) -> tuple[Words, Values, Values]:
    """Return the distinct ids, the rows of one after those of another, and where each id's stop."""
    bits = 1
    while 1 << bits < 2 * len(ids):
        bits += 1
    slots = np.zeros(1 << bits, np.uint32)  # Each holds a group's number plus 1, or else 0.
    distinct = np.empty((len(ids), 2), np.uint64)
    groups = np.empty(len(ids), np.uint32)
    places = np.empty(len(ids), np.uint32)
    count = 0
    for row in range(len(ids)):
        a, b = ids[row, 0], ids[row, 1]
        slot = (a ^ b) * _SCATTER >> np.uint64(64 - bits)
        while True:
            if not slots[slot]:
                distinct[count, 0], distinct[count, 1], places[count] = a, b, 0
                count += 1
                slots[slot] = count
            group = np.uint32(slots[slot] - 1)
            if distinct[group, 0] == a and distinct[group, 1] == b:
                break
            slot = (slot + np.uint64(1)) & np.uint64(len(slots) - 1)
        groups[row] = group
        places[group] += 1
    total = 0
    for at in range(count):  # Each count of rows becomes the place of the first.
        places[at], total = total, total + places[at]
    order = np.empty(len(ids), np.uint32)
    for row in range(len(ids)):
        order[places[groups[row]]] = row
        places[groups[row]] += 1
    return distinct[:count], order, places[:count]


def walk_at(seed: Words, steps: Values, ids: Words | None = None) -> Floats:
    """Return a walk at each step number. Given two words for each row, each id has its own."""
    if ids is not None:
        return _read_walks(seed, *_group_rows(ids), steps)
    no_id = np.array([[0, 2]], np.uint64)  # No integer has these words.
    order = np.arange(len(steps), dtype=np.uint32)
    return _read_walks(seed, no_id, order, np.array([len(steps)], np.uint32), steps)
