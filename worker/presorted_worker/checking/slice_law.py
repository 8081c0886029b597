"""The law of a slice's keys, against which it is tested and drawn as any dataset is.

Given how many rows lie in a range of keys, they are a sample of the law within that range.
"""

import math
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.checking.probability_ranges import (
    DerivedLaw,
    level_range,
    previous,
    tail_level,
)
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.parquet.footer import why_values_may_differ
from presorted_worker.distributions.law import Law, PointMasses, Unsamplable
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.distributions.ranks import stored_support
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.spec.job import Spec
from presorted_worker.spec.slices import stored_bounds

_LEAST_SHARE = 1e-300
_LEVEL_ERROR = 2.0**-52  # A difference of two probabilities may lose this much.


class NoValues(Unsamplable):
    """The error for a range in which the law has no value."""


def _points_within(law: Law[Any], first: float, last: float) -> tuple[float, float]:
    """Move the ends of a range within a law of integers in, to the points of any grid."""
    if law.calendar is None:
        least = stored_support(law)[0]
        return first + (least - first) % law.step, last - (last - least) % law.step
    low, high = law.calendar.searchsorted([first, last + 1])
    return int(law.calendar[low]), int(law.calendar[high - 1])


class Restricted(DerivedLaw):
    """A law, given that its value is from `first` to `last`. It is never sampled.

    Its probabilities are small differences of the whole law's, so each is known only within a
    range. They are measured from the nearer tail, as heights that rise with the value.

    Attributes:
        mass: The least and the greatest probability that the whole law may give the range.
    """

    def __init__(self, law: Law[Any], first: float, last: float) -> None:
        self._law = law
        self.dtype = law.dtype
        self.discrete = law.discrete
        self.portable = law.portable
        self.step = law.step
        self.calendar = law.calendar
        self.random = law.random
        least, greatest = stored_support(law)
        first = max(first, least)
        last = min(last, greatest)
        if law.dtype.kind != "f" and first <= last:
            first, last = _points_within(law, first, last)
        if first > last:
            raise NoValues("the key has no values in the slice's range")
        self.support = first, last
        self.population = int(last - first) + 1 if law.population else None
        # Each end has a least and a greatest height.
        start = (0.0, 0.0)
        end = (1.0, 1.0)
        self._upper = False
        if first > least:
            under = previous(law, np.array([first], law.dtype))
            self._upper = level_range(law, under)[0] > 0.5
            start = self._heights(under)
        if last < greatest:
            end = self._heights(np.array([last], law.dtype))
        elif self._upper:
            end = (0.0, 0.0)
        self._start = start
        self._end = end
        self.mass = max(0.0, end[0] - start[1]), min(1.0, end[1] - start[0])
        values, shares = law.point_masses
        inside = (values >= first) & (values <= last)
        # These are the least that the shares can be.
        shares = shares[inside] / max(self.mass[1] + _LEVEL_ERROR, shares[inside].sum())
        self.point_masses = PointMasses(values[inside], shares)

    def _heights(self, x: Values) -> tuple[float, float]:
        least, most = level_range(self._law, x, upper=self._upper)
        return (-most, -least) if self._upper else (least, most)

    def leave_out(self, below: float, above: float) -> None:
        """Narrow it to the part between two shares of the whole law, as ties at its ends need."""
        origin = 1 if self._upper else 0
        first, last = np.array(self.support, self.dtype)[:, None]
        start = min(max(below - origin, self._start[0]), self._heights(first)[0])
        end = max(min(above - origin, self._end[1]), self._heights(previous(self._law, last))[1])
        if self._start[0] <= start < end <= self._end[1]:
            self._start = (start, start)
            self._end = (end, end)

    def level(self, x: Values, side: Values) -> Floats:
        if self._end[0] <= self._start[1]:  # It is so thin that nothing is known.
            return (side + 1) / 2
        tails = tail_level(self._law, x, side, upper=self._upper)
        heights = -tails if self._upper else tails
        # The share is greatest where both ends lie lowest. Side 0 takes their middles.
        start = np.interp(side, (-1, 1), self._start[::-1])
        end = np.interp(side, (-1, 1), self._end[::-1])
        shares: Floats = np.clip((heights - start) / (end - start), 0.0, 1.0)
        return shares

    def cdf(self, x: Values) -> Floats:
        return self.level(x, np.zeros(len(x)))

    def sf(self, x: Values) -> Floats:
        return 1 - self.cdf(x)

    def pdf(self, x: Values) -> Floats:
        return self._law.pdf(x) / (sum(self._end) - sum(self._start)) * 2

    def quantiles(self, folded: Floats) -> Values:
        start = sum(self._start) / 2
        end = sum(self._end) / 2
        heights = start + (folded + (folded < 0)) * (end - start)
        if self._upper:
            heights = np.clip(heights, -0.5, -_LEAST_SHARE)
        else:
            heights = np.clip(heights, _LEAST_SHARE, 1 - 2**-53)
        values = self._law.quantiles(heights - (heights > 0.5))
        return np.asarray(values.clip(*np.array(self.support, self.dtype)))

    def lengths(self, x: Values) -> Values:
        return self._law.lengths(x)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("a slice's rows are drawn with the whole table's law")

    ends = split = fill = _refuse


def law_between(spec: Spec) -> Restricted:
    """Return the law of the keys of a `between` slice."""
    law = law_for(spec.distribution, spec.n)
    low, high = stored_bounds(spec.between or (None, None))
    if law.dtype.kind == "f":
        return Restricted(law, low, high if high == math.inf else math.nextafter(high, -math.inf))
    return Restricted(law, low, high - 1)


def why_another_law(index: Index, spans: Iterable[tuple[int, int]]) -> str | None:
    """Say why the keys came from another law than `key_law`, if those at these ranks did."""
    spec = index.spec
    reasons = why_values_may_differ(spec, index.basis)
    if not reasons:
        return None
    sampler = Sampler(spec)
    for start, stop in spans:
        rank = index.ranks.to_table(start)
        for keys in index.chunks(start, stop):
            if not np.array_equal(keys, sampler.read(rank, rank + len(keys)).view(keys.dtype)):
                return ", or ".join(reasons)
            rank += len(keys)
    return None


def key_law(index: Index) -> Law[Any]:
    """Return the law against which to show the keys of a dataset that has rows."""
    spec = index.spec
    law = law_for(spec.distribution, spec.n)
    if spec.between:
        return law_between(spec)
    if not spec.ranks:
        return law
    inside = Restricted(law, index.smallest(0), index.smallest(index.n - 1))
    below, above = (rank / spec.n for rank in spec.ranks)
    if spec.descending:
        below, above = 1 - above, 1 - below
    inside.leave_out(below, above)
    return inside
