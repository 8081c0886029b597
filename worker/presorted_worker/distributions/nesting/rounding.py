"""The `round` form, which rounds values as Python's `round` does, and so keeps their order."""

from typing import Any

import numpy as np

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.law import Coarsened, Law, Unsamplable
from presorted_worker.distributions.law_makers import make_law
from presorted_worker.sampling.compiled import fma, inline, kernel
from presorted_worker.sampling.methods import Method
from presorted_worker.sampling.tree import Block
from presorted_worker.spec.distribution import Distribution

_LARGEST = 2.0**63 - 1024  # the last float that fits in int64
_NUDGES = 4  # floats by which a computed boundary may miss


@inline
def _nearest(y: float, lost: float) -> float:
    """Return the whole number nearest to y + lost, where `lost` is under half y's last place."""
    whole = np.rint(y)
    gap = y - whole
    return float(whole + (2 * gap if (abs(gap) == 0.5) & (gap * lost > 0) else 0.0))


@kernel
def _round(x: Floats, digits: int, power: float, out: Floats) -> None:
    """Round each x to `digits` decimals, given that `power` is 10^|digits|.

    The fused product recovers what scaling loses, to settle ties.
    """
    if digits >= 0:
        for i in range(len(x)):
            y = x[i] * power
            out[i] = _nearest(y, fma(x[i], power, -y)) / power if abs(y) < 2.0**53 else x[i]
    else:
        for i in range(len(x)):
            y = x[i] / power
            out[i] = _nearest(y, fma(-y, power, x[i])) * power if abs(y) < 2.0**53 else x[i]


@kernel
def _round_to_integers(x: Floats, out: Values) -> None:
    for i in range(len(x)):
        out[i] = np.int64(np.rint(x[i]))


def round_floats(x: Floats, digits: int, out: Floats | None = None) -> Floats:
    """Round each float to so many digits, as Python's `round` does."""
    out = np.empty(len(x)) if out is None else out
    _round(x, digits, float(10 ** abs(digits)), out)
    return out


def floor_into(x: Floats, dtype: np.dtype[Any]) -> Values:
    """Return the greatest value of the type that is not above each x, or else its least."""
    if dtype.kind == "f":
        return x
    limits = np.iinfo(dtype)
    floors = np.clip(np.floor(x), limits.min, np.nextafter(float(limits.max), 0)).astype(dtype)
    return np.where(x >= limits.max, limits.max, floors)


class Rounded(Coarsened):
    """A law whose rows are those of the inner law with the same seed, each rounded."""

    def __init__(self, inner: Law[Any], digits: int | None) -> None:
        self.inner = inner
        self.digits = digits
        self.portable = inner.portable
        self.dtype = np.dtype(np.int64 if digits is None else np.float64)
        ends = np.array(inner.support, np.float64)
        if digits is None:
            ends = np.clip(ends, -_LARGEST, _LARGEST)
        self.support = tuple(self._rounded(ends).tolist())

    def value_at(self, edge: Any) -> Any:
        inner = np.array([self.inner.value_at(edge)], np.float64)
        if self.digits is None:
            inner = np.clip(inner, -_LARGEST, _LARGEST)
        return min(self._rounded(inner).item(), self.support[1])

    def _floats(self, x: Floats, out: Floats | None = None) -> Floats:
        return round_floats(x, self.digits or 0, out)

    def rounded(self, values: Values) -> Values:
        """Round values that are in any order."""
        if self.digits is None:  # This checks that they fit.
            self._rounded(np.array([values.min(), values.max()]))
        return self._rounded(values)

    def _rounded(self, ascending: Values, out: Values | None = None) -> Values:
        out = np.empty(len(ascending), self.dtype) if out is None else out
        if self.digits is not None:
            return self._floats(ascending.astype(np.float64, copy=False), out)
        if len(out) and max(-ascending[0], ascending[-1]) > _LARGEST:
            raise Unsamplable("its values do not fit in int64; truncate it, or round to 0 digits")
        _round_to_integers(ascending, out)
        return out

    def fill(
        self, block: Block, low: Any, high: Any, method: Method, scratch: Floats, out: Values
    ) -> None:
        values = np.empty(len(out), self.inner.dtype)
        self.inner.fill(block, low, high, method, scratch, values)
        self._rounded(values, out)

    def quantiles(self, folded: Floats) -> Values:
        return self._rounded(self.inner.quantiles(folded))

    def boundary(self, x: Values) -> Floats:
        """Return the greatest float that rounds to x or less."""
        at = x.astype(np.float64)
        with np.errstate(all="ignore"):
            if x.dtype.kind != "f":  # the conversion may have rounded up
                at = np.where(floor_into(at, x.dtype) > x, np.nextafter(at, -np.inf), at)
            nearest = self._floats(at)
            half = 10.0 ** -(self.digits or 0) / 2
            edge = nearest + np.where(nearest <= at, half, -half)
            for _ in range(_NUDGES):
                above = np.nextafter(edge, np.inf)
                edge = np.where(self._floats(above) <= at, above, edge)
                edge = np.where(self._floats(edge) > at, np.nextafter(edge, -np.inf), edge)
        return edge

    def _tail(self, x: Values, upper: bool) -> Floats:
        edge = self.boundary(x)
        tail = self.inner.sf if upper else self.inner.cdf
        level = tail(floor_into(edge, self.inner.dtype))
        if self.inner.dtype.kind == "u":
            return np.where(edge < 0, float(upper), level)
        return level

    def cdf(self, x: Values) -> Floats:
        return self._tail(x, False)

    def sf(self, x: Values) -> Floats:
        return self._tail(x, True)

    def pdf(self, x: Values) -> Floats:
        under = np.nextafter(x, -np.inf) if x.dtype.kind == "f" else x - 1
        through = self.cdf(x)
        return np.where(through <= 0.5, through - self.cdf(under), self.sf(under) - self.sf(x))


def rounded(distribution: Distribution, n: int) -> Law[Any]:
    inner = make_law(distribution.parameters["form"], n)
    digits = distribution.parameters.get("digits")
    return inner if digits is None and inner.dtype.kind != "f" else Rounded(inner, digits)
