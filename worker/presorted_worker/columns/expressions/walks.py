"""The kernels of `walk` and `reflect`, and of `permutation`, which also follows from a seed."""

import hashlib
from collections.abc import Callable

import numpy as np

from presorted_worker.array_types import Floats, Values, Word, Words
from presorted_worker.columns.arrays import Array, frozen, to_arrow, to_numpy
from presorted_worker.columns.sampler import RowView
from presorted_worker.sampling.compiled import fma, inline, kernel
from presorted_worker.sampling.walks import walk_at
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import Term

_LEAST_BITS = 12  # With fewer, a few rounds would favour some permutations.
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)  # those of SplitMix64
_MANY_FOLDS = 2.0**40  # Past this, a rounded quotient may miss the nearest whole number.


def _keys(seed: int, use: str) -> Words:
    """Return eight words that follow from a seed, and are of no other use."""
    return np.frombuffer(hashlib.sha512(f"{seed}/{use}".encode()).digest(), "<u8")


def walked(term: Term, view: RowView, steps: Array) -> Array:
    """Return the walk at each step number. Inside `per`, it is that of the row's id."""
    return to_arrow(walk_at(_keys(term.value, "walk"), frozen(to_numpy(steps)), view.ids))


def _steps_since(term: Term, times: Array, starts: Array) -> Array:
    elapsed = to_numpy(times) - to_numpy(starts)
    elapsed //= term.value
    return to_arrow(elapsed)


@kernel
def _fold(x: Floats, lows: Floats, highs: Floats, out: Floats) -> bool:
    """Fold each number into its bounds, and say whether all the bounds are in order."""
    for i in range(len(out)):
        low, high = lows[i], highs[i]
        if low >= high:
            return False
        period = 2.0 * (high - low)
        # Measured from a bound that is far from 0, a number would lose its digits.
        from_high = abs(high) < abs(low)
        offset = x[i] - (high if from_high else low)
        if abs(offset) > _MANY_FOLDS * period:
            offset = np.fmod(offset, period)
        rest = abs(fma(-np.rint(offset / period), period, offset))
        distance = period - rest if period - rest < rest else rest
        folded = max(high - distance, low) if from_high else min(low + distance, high)
        out[i] = x[i] if (low <= x[i]) & (x[i] <= high) else folded
    return True


def _reflect(_term: Term, x: Array, low: Array, high: Array) -> Array:
    out = np.empty(len(x))
    if not _fold(frozen(to_numpy(x)), frozen(to_numpy(low)), frozen(to_numpy(high)), out):
        raise InputError("low must be below high")
    return to_arrow(out)


@inline
def _mixed(word: Word) -> Word:
    word = (word ^ word >> np.uint64(30)) * _MIXERS[0]
    word = (word ^ word >> np.uint64(27)) * _MIXERS[1]
    return word ^ word >> np.uint64(31)


@kernel
def _permute(keys: Words, bits: int, last: Word, values: Words) -> None:
    """Pass each value through a Feistel network of so many bits, until it is at most `last`."""
    one = np.uint64(1)
    shift = np.uint64(bits // 2)
    low_mask = (one << shift) - one
    high_mask = (one << np.uint64(bits - bits // 2)) - one
    for i in range(len(values)):
        high, low = values[i] >> shift, values[i] & low_mask
        while True:
            for turn in range(0, len(keys), 2):
                high = (high + _mixed(low + keys[turn])) & high_mask
                low = (low + _mixed(high + keys[turn + 1])) & low_mask
            values[i] = high << shift | low
            if values[i] <= last:
                break


def permuted(seed: int, n: int, values: Values) -> Values:
    """Return where a seed's permutation of 0 to n - 1 takes each of these."""
    if int(values.min()) < 0 or int(values.max()) >= n:
        remedy = "subtract 1 from ids that begin at 1, or raise n"
        raise InputError(f"x must be from 0 to {n - 1:,}; {remedy}")
    is_small = n < len(values)
    words = np.arange(n, dtype=np.uint64) if is_small else values.astype(np.uint64)
    bits = max((n - 1).bit_length(), _LEAST_BITS)
    _permute(_keys(seed, f"permutation of {n}"), bits, np.uint64(n - 1), words)
    return (words[values] if is_small else words).view(np.int64)


def _permutation(term: Term, x: Array) -> Array:
    n, seed = term.value
    return to_arrow(permuted(seed, n, to_numpy(x)))


KERNELS: dict[str, Callable[..., Array]] = {
    "steps_since": _steps_since,
    "reflect": _reflect,
    "permutation": _permutation,
}
