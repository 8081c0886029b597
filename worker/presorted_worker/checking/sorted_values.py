"""Values by rank and ranks by value, in a dataset's key or in a sample of a column."""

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
    """One value or more, in ascending order. They are as stored, so timestamps are microseconds.

    Attributes:
        smallest: A function that gives the value with so many others below it.
        count_below: A function that counts the values under a given one.
        whole: Whether they are integers.
        timestamps: Whether they are times.
        distribution: What they were drawn from. None for the numbers of an expression.
    """

    n: int
    smallest: Callable[[int], Any]
    count_below: Callable[[Any], int]
    whole: bool
    timestamps: bool
    distribution: Distribution | None

    @classmethod
    def of_key(cls, index: Index) -> Self:
        """Return a dataset's keys. Each is read only once."""
        return cls(
            n=index.n,
            smallest=cache(index.smallest),
            count_below=cache(index.count_below),
            whole=index.dtype.kind != "f",
            timestamps=index.spec.distribution.instants,
            distribution=index.spec.distribution,
        )

    @classmethod
    def of_sample(
        cls, values: Values, distribution: Distribution | None, *, times: bool = False
    ) -> Self:
        """Return the values of an array, which may be in any order."""
        ascending = np.sort(values)

        # This compares exactly, even with a value that the type cannot hold.
        def count_below(value: Any) -> int:
            return bisect_left(range(len(ascending)), value, key=ascending.item)

        return cls(
            n=len(values),
            smallest=ascending.item,
            count_below=count_below,
            whole=values.dtype.kind != "f",
            timestamps=distribution.instants if distribution else times,
            distribution=distribution,
        )

    def quantile(self, q: float) -> Any:
        return self.smallest(quantile_rank(q, self.n))

    def after(self, value: Any) -> Any:
        """Return the next value that the column can hold."""
        return value + 1 if self.whole else math.nextafter(value, math.inf)

    def spread(self) -> Any:
        """Return the interquartile range, which counts as at least 1 if the values are whole."""
        least = 1 if self.whole else 0
        return max(self.quantile(0.75) - self.quantile(0.25), least)
