"""Samplers of numbers and timestamps: draws of a law, the rank, and the key plus a draw."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.columns.draws import MAX_ITEMS, Bits, Draws, Recipe, picked, shuffled
from presorted_worker.columns.sampler import Cells, ColumnSampler, Interval, RowView
from presorted_worker.columns.zipf import zipf
from presorted_worker.distributions.families.sequence import any_sequence
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.law_makers import explain, law_for
from presorted_worker.spec.columns import MAX_COLUMNS
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.times import SECOND, YEARS

_FINEST = 2.0**-53  # the least probability that one uniform resolves


class Numbers(ColumnSampler):
    """A sampler whose numbers others can build on. Timestamps are int64 microseconds."""

    dtype: np.dtype[Any]

    @abstractmethod
    def values(self, view: RowView) -> Values: ...

    @abstractmethod
    def reach(self) -> tuple[Any, Any]:
        """Return the least and greatest value that the whole table can be expected to hold."""

    def drawn_within(self, least: Values, most: Values, keys: Values) -> Interval:
        """Return the draws of `law` that give values from `least` to `most`."""
        return least, most

    def cells(self, view: RowView) -> Cells:
        return Cells(self.values(view))

    def drawn(self, stored: Values, keys: Values) -> Interval:
        return self.drawn_within(stored, stored, keys)


def _between_tails(law: Law[Any], tail: float) -> tuple[Any, Any]:
    try:
        low, high = law.quantiles(np.array([tail, -tail])).tolist()
    except Unsamplable:
        return law.support
    return low, high


def _reach(law: Law[Any], n: int) -> tuple[Any, Any]:
    """Return two values such that at most one table in a million has a row beyond either."""
    return _between_tails(law, 1e-6 / max(n, 10**9))


def _items(distribution: Distribution, law: Law[Any]) -> Values | None:
    """Return every value that a uniform can pick, in order, unless there are too many."""
    if 0 < len(distribution.points) <= MAX_ITEMS:
        return np.unique(np.array(distribution.points, law.dtype))
    if law.dtype.kind != "f":
        low, high = _between_tails(law, _FINEST)
        if high - low < MAX_ITEMS:
            return np.array([low], law.dtype) + np.arange(high - low + 1, dtype=law.dtype)
    return None


class Drawn(Numbers):
    """Independent draws of any law."""

    law: Law[Any]

    def __init__(self, distribution: Distribution, bits: Bits) -> None:
        self._distribution = distribution
        self._n = bits.n
        self.law, recipe = self._plan(distribution, bits.n)
        self.dtype = self.law.dtype
        self.type = "timestamp" if distribution.instants else self.dtype.name
        self._draws = Draws(bits, recipe, self.dtype)

    @staticmethod
    @lru_cache(maxsize=MAX_COLUMNS)
    def _plan(distribution: Distribution, n: int) -> tuple[Law[Any], Recipe]:
        """Return the law, and the way to draw from it.

        It is the law for all n rows, so that its interpolation reaches as far out as they do.
        """
        law = law_for(distribution, n)
        values = _items(distribution, law)
        if values is not None:
            return law, picked(values, law.cdf(values))
        return law, shuffled(law)

    def values(self, view: RowView) -> Values:
        try:
            return self._draws.take(view)
        except Unsamplable as error:
            raise explain(self._distribution, error) from None

    def reach(self) -> tuple[Any, Any]:
        return _reach(self.law, self._n)


class ZipfDrawn(Drawn):
    """Independent draws of Zipf's law, by a direct kernel."""

    @staticmethod
    @lru_cache(maxsize=MAX_COLUMNS)
    def _plan(distribution: Distribution, n: int) -> tuple[Law[Any], Recipe]:
        law = law_for(distribution, n)
        items = int(law.support[1])
        return law, zipf(distribution.parameters["a"], items)


class Ranked(Numbers):
    """A sequence, whose values follow from the ranks."""

    def __init__(self, distribution: Distribution, n: int) -> None:
        self._sequence = any_sequence(distribution, n)
        self.type = distribution.type
        self.dtype = self._sequence.dtype

    def values(self, view: RowView) -> Values:
        return self._sequence.at(view.ranks())

    def reach(self) -> tuple[Any, Any]:
        return self._sequence.support


class Key(Numbers):
    """Each row's own key."""

    def __init__(self, distribution: Distribution, n: int) -> None:
        self._key_law = law_for(distribution, n)
        self._n = n
        self.dtype = self._key_law.dtype
        self.type = "timestamp" if distribution.instants else self.dtype.name

    def values(self, view: RowView) -> Values:
        return view.keys

    def reach(self) -> tuple[Any, Any]:
        return _reach(self._key_law, self._n)


class KeyPlus(Numbers):
    """The key plus a draw.

    Seconds added to a timestamp are rounded to its microseconds.
    """

    def __init__(self, key: Key, plus: Drawn) -> None:
        if plus.type == "timestamp":
            raise InputError("plus must give numbers, not timestamps; for a time, they are seconds")
        self._key = key
        self._plus = plus
        self.law = plus.law
        if key.type == "timestamp":
            self.type = key.type
            self.dtype = key.dtype
            self._limits = YEARS
        elif "float64" in (key.type, plus.type):
            self.type = "float64"
            self.dtype = np.dtype(np.float64)
            self._limits = int(np.finfo(np.float64).min), int(np.finfo(np.float64).max)
        else:
            self.type = "uint64" if "uint64" in (key.type, plus.type) else "int64"
            self.dtype = np.dtype(self.type)
            self._limits = np.iinfo(self.type).min, np.iinfo(self.type).max
        self._unit = SECOND if self.type == "timestamp" else 1
        self._check(*self.reach())

    def _sums(self, keys: tuple[Any, Any], plus: tuple[Any, Any]) -> tuple[Any, Any]:
        return keys[0] + plus[0] * self._unit, keys[1] + plus[1] * self._unit

    def _check(self, least: Any, most: Any) -> None:
        if not self._limits[0] <= least <= most <= self._limits[1]:
            room = "the years 1 to 9999" if self.type == "timestamp" else self.type
            raise InputError(f"the key and its plus may not fit in {room}; truncate the plus")

    def reach(self) -> tuple[Any, Any]:
        return self._sums(self._key.reach(), self._plus.reach())

    def values(self, view: RowView) -> Values:
        keys = view.keys
        plus = self._plus.values(view)
        self._check(*self._sums(extremes(keys[[0, -1]]), extremes(plus)))
        if self.type == "float64":
            return np.add(keys, plus, dtype=np.float64)
        if self.type == "timestamp":
            plus *= SECOND
            if plus.dtype.kind == "f":
                plus = np.rint(plus, out=plus).astype(np.int64)
        words = plus.view(np.uint64)  # addition that wraps around is right for either sign
        words += keys.view(np.uint64)
        return words.view(self.dtype)

    def drawn_within(self, least: Values, most: Values, keys: Values) -> Interval:
        dtype = self._plus.dtype
        if self.type == "float64":  # the sum was rounded, and so is the difference
            low = (least - keys) - np.spacing(np.abs(least)) / 2
            high = (most - keys) + np.spacing(np.abs(most)) / 2
            return within(np.nextafter(low, -np.inf), np.nextafter(high, np.inf), dtype)
        if self.type != "timestamp":
            words = keys.view(np.uint64)
            first, last = least.view(np.uint64) - words, most.view(np.uint64) - words
            return first.view(dtype), last.view(dtype)
        low, high = least - keys, most - keys
        if dtype.kind == "f":
            return unrounded(low, high, SECOND)
        return (-(-low // SECOND)).astype(dtype), (high // SECOND).astype(dtype)


def extremes(values: Values) -> tuple[Any, Any]:
    return values.min().item(), values.max().item()


def within(least: Values, most: Values, dtype: np.dtype[Any]) -> Interval:
    """Return the numbers of this type between two floats."""
    if dtype.kind == "f":
        return least, most
    limits = float(np.iinfo(dtype).min), np.nextafter(float(np.iinfo(dtype).max), 0)
    least, most = np.clip(np.ceil(least), *limits), np.clip(np.floor(most), *limits)
    return least.astype(dtype), most.astype(dtype)


def unrounded(least: Values, most: Values, scale: float) -> Interval:
    """Return the floats x for which x * scale rounds to a whole number from `least` to `most`."""
    low, high = (least - 0.5) / scale, (most + 0.5) / scale
    return (
        np.where(np.rint(low * scale) >= least, low, np.nextafter(low, np.inf)),
        np.where(np.rint(high * scale) <= most, high, np.nextafter(high, -np.inf)),
    )
