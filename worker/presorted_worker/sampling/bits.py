"""Random bits, of which each node of each sample has its own.

A source is a Philox4x64-10 key and counter (Salmon and others, 2011): the key is the seed, and the
counter is (draws so far, purpose, node, n). Single draws come from it directly. Bulk draws come
from 64 interleaved SFC64 generators that it seeds, which the compiler runs in vector lanes.
"""

from enum import IntEnum

import numpy as np

from presorted_worker.array_types import Floats, Word, Words
from presorted_worker.sampling.compiled import from_bits, high_product, inline, kernel

LANES = 64
TILE = 256  # rows whose counters are encrypted together, within the first-level cache

_ONE = np.uint64(0x3FF0000000000000)
_HALF = np.uint64(32)  # bits
_LOW_HALF = np.uint64(2**32 - 1)
_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)
_WARM_UP = 12  # rounds that SFC64 discards after seeding


class Purpose(IntEnum):
    """The use of a source, which keeps apart those that share a node number."""

    EDGE = 0
    BLOCK = 1
    NESTED = 2


def new_source(seed: int, n: int, purpose: Purpose, node: int) -> Words:
    return np.array([0, int(purpose), node, n, seed % 2**64, seed >> 64], dtype=np.uint64)


@inline
def turn_to(source: Words, purpose: Purpose, node: int) -> None:
    """Turn a source into the fresh one of another node of its sample."""
    source[0], source[1], source[2] = 0, purpose, node


@inline
def encrypt(
    a: Word, b: Word, c: Word, d: Word, key0: Word, key1: Word
) -> tuple[Word, Word, Word, Word]:
    """Run Philox's ten rounds on the counter (a, b, c, d)."""
    for _ in range(10):
        a, b, c, d = (
            high_product(_MULTIPLIERS[1], c) ^ b ^ key0,
            _MULTIPLIERS[1] * c,
            high_product(_MULTIPLIERS[0], a) ^ d ^ key1,
            _MULTIPLIERS[0] * a,
        )
        key0 += _KEY_STEPS[0]
        key1 += _KEY_STEPS[1]
    return a, b, c, d


@kernel
def philox(source: Words) -> tuple[Word, Word, Word, Word]:
    """Advance the counter and encrypt it."""
    source[0] += np.uint64(1)
    return encrypt(source[0], source[1], source[2], source[3], source[4], source[5])


@inline
def encrypted(source: Words, draw: int, node: Word, n: Word) -> tuple[Word, Word, Word, Word]:
    """Return what `philox` gives at that draw, counted from 1, for another node and n."""
    return encrypt(np.uint64(draw), source[1], node, n, source[4], source[5])


@inline
def _product(x: Word, y: Word) -> tuple[Word, Word]:
    """Return the high and the low word of a product, from those of halves, which vectors have."""
    low = (x & _LOW_HALF) * (y & _LOW_HALF)
    middle = (x >> _HALF) * (y & _LOW_HALF) + (low >> _HALF)
    other = (x & _LOW_HALF) * (y >> _HALF) + (middle & _LOW_HALF)
    high = (x >> _HALF) * (y >> _HALF) + (middle >> _HALF) + (other >> _HALF)
    return high, other << _HALF | low & _LOW_HALF


@kernel
def first_words(source: Words, counters: Words) -> Words:
    """Return a column for each row of `counters`, with what `encrypted` gives at the first draw.

    Each round takes a tile of them at once, which the compiler runs in vector lanes.
    """
    words = np.empty((4, len(counters)), np.uint64)
    for start in range(0, len(counters), TILE):
        stop = start + TILE
        tile = counters[start:stop]
        a, b = words[0, start:stop], words[1, start:stop]
        c, d = words[2, start:stop], words[3, start:stop]
        for i in range(len(tile)):
            a[i], b[i], c[i], d[i] = 1, source[1], tile[i, 0], tile[i, 1]
        key0, key1 = source[4], source[5]
        for _ in range(10):
            for i in range(len(tile)):
                high0, low0 = _product(_MULTIPLIERS[0], a[i])
                high1, low1 = _product(_MULTIPLIERS[1], c[i])
                a[i], b[i], c[i], d[i] = high1 ^ b[i] ^ key0, low1, high0 ^ d[i] ^ key1, low0
            key0 += _KEY_STEPS[0]
            key1 += _KEY_STEPS[1]
    return words


@inline
def to_uniform(word: Word) -> float:
    """Return (k + 1/2) / 2^52 for the top 52 bits k. It is never 0 or 1, and 1 - u is exact."""
    return from_bits((word >> np.uint64(12)) | _ONE) - (1.0 - 2.0**-53)


@inline
def _four_rounds(state: Words, done: int, out: Floats) -> None:
    """Step every lane four times, while its state is in registers."""
    for lane in range(LANES):
        a, b, c = state[lane], state[lane + LANES], state[lane + 2 * LANES]
        for turn in range(4):
            word = a + b + np.uint64(done + turn + 1)
            a = b ^ (b >> np.uint64(11))
            b = c + (c << np.uint64(3))
            c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            out[lane + turn * LANES] = to_uniform(word)
        state[lane], state[lane + LANES], state[lane + 2 * LANES] = a, b, c


@kernel
def fill_uniforms(source: Words, out: Floats) -> None:
    """Fill `out` with independent uniforms. Value i comes from lane i mod 64."""
    state = np.empty(3 * LANES, np.uint64)
    for lane in range(LANES):
        state[lane], state[lane + LANES], state[lane + 2 * LANES], _ = philox(source)
    spare = np.empty(4 * LANES)
    for start in range(-_WARM_UP * LANES, len(out), 4 * LANES):
        whole = 0 <= start <= len(out) - 4 * LANES
        _four_rounds(state, start // LANES + _WARM_UP, out[start:] if whole else spare)
        if start >= 0 and not whole:
            for i in range(len(out) - start):
                out[start + i] = spare[i]
