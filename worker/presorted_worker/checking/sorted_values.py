"""`SortedValues` finds values by rank and ranks by value, in a key or a sample of a column."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from presorted_worker.array_types import Values
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.reader import quantile_rank
from presorted_worker.spec.distribution import Distribution


@dataclass(frozen=True)
class SortedValues:
    """There is at least one value. Values are as stored, so timestamps are microseconds."""

    n: int
    smallest: Callable[[int], Any]  # It gives the value with so many others below it.
    count_below: Callable[[Any], int]
    whole: bool
    distribution: Distribution | None  # None for the numbers of an expression

    @classmethod
    def of_key(cls, index: Index) -> Self:
        """Return a dataset's keys. Each is read only once."""
        spec, whole = index.spec, index.dtype.kind != "f"
        return cls(
            index.n, cache(index.smallest), cache(index.count_below), whole, spec.distribution
        )

    @classmethod
    def of_sample(cls, values: Values, distribution: Distribution | None) -> Self:
        ascending = np.sort(values)

        # This compares exactly, even with a value that the type cannot hold.
        def count_below(value: Any) -> int:
            return bisect_left(range(len(ascending)), value, key=ascending.item)

        return cls(len(values), ascending.item, count_below, values.dtype.kind != "f", distribution)

    @property
    def timestamps(self) -> bool:
        return bool(self.distribution and self.distribution.instants)

    def quantile(self, q: float) -> Any:
        return self.smallest(quantile_rank(q, self.n))

    def after(self, value: Any) -> Any:
        """Return the next value that the column can hold."""
        return value + 1 if self.whole else math.nextafter(value, math.inf)

    def spread(self) -> Any:
        """Return the interquartile range, which counts as at least 1 if the values are whole."""
        return max(self.quantile(0.75) - self.quantile(0.25), int(self.whole))
