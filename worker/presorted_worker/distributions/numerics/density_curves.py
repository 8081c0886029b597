"""The curves of a density that is known only by its values."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import elementwise

from presorted_worker.array_types import Floats, Values
from presorted_worker.distributions.numerics import integration
from presorted_worker.distributions.numerics.continuous import Curves, Function


def _running_sums(terms: Floats) -> Floats:
    """Sum from 0, and add back the rounding of each addition (Knuth's two-sum)."""
    sums = np.append(0.0, np.cumsum(terms))
    added = sums[1:] - sums[:-1]
    lost = (sums[:-1] - (sums[1:] - added)) + (terms - added)
    return np.maximum.accumulate(sums + np.append(0.0, np.cumsum(lost)))


class _Integral:
    def __init__(self, density: Function, parts: integration.Panels) -> None:
        kept = parts.mass > 0
        self._density = density
        self._left, self._right = parts.left[kept], parts.right[kept]
        self._mass = parts.mass[kept]
        self._power = parts.power[kept]
        self._below = _running_sums(self._mass)
        self._above = _running_sums(self._mass[::-1])[::-1]
        self.total = self._below[-1]

    def _partial(self, x: Floats, index: Values, upper: bool) -> Floats:
        """Return the mass of each panel that lies below x, or above it if `upper`."""
        left, right, power = self._left[index], self._right[index], self._power[index]
        x = np.clip(x, left, right)
        regular = integration.integral(self._density, *((x, right) if upper else (left, x)))
        share = (np.where(power > 0, x - left, right - x) / (right - left)) ** np.abs(power)
        share = np.where((power > 0) == upper, 1 - share, share)
        return np.where(power == 0, regular, share * self._mass[index])

    def tail(self, x: Floats, upper: bool) -> Floats:
        index = np.maximum(self._left.searchsorted(x, "right") - 1, 0)
        whole = self._above[index + 1] if upper else self._below[index]
        return np.asarray((whole + self._partial(x, index, upper)) / self.total)

    def quantile(self, p: Floats, upper: bool) -> Floats:
        target = p * self.total
        if upper:
            index = (-self._above[1:]).searchsorted(-target, "right")
            rest = target - self._above[index + 1]
        else:
            index = self._below[1:].searchsorted(target)
            rest = target - self._below[index]

        def gap(x: Floats, index: Values, share: Floats) -> Floats:
            index = index.astype(np.intp)
            return self._partial(x, index, upper) / self._mass[index] - share

        bracket = self._left[index], self._right[index]
        share = np.minimum(rest / self._mass[index], 1.0)
        root = elementwise.find_root(gap, bracket, args=(index, share), maxiter=100).x
        # No root means that rounding put the target just past the panel's far end.
        return np.asarray(np.where(np.isnan(root), bracket[0] if upper else bracket[1], root))


def curves_of(
    density: Function, anchors: Sequence[float], overflows: Callable[[float], bool]
) -> Curves:
    """Integrate a density from the first anchor to the last, as `integration.integrate` does."""
    with np.errstate(all="ignore"):
        integral = _Integral(density, integration.integrate(density, anchors, overflows))
    return Curves(
        ppf=lambda p: integral.quantile(p, False),
        isf=lambda q: integral.quantile(q, True),
        cdf=lambda x: integral.tail(x, False),
        sf=lambda x: integral.tail(x, True),
        pdf=lambda x: density(x) / integral.total,
        support=(anchors[0], anchors[-1]),
        anchors=tuple(filter(math.isfinite, anchors)),
    )
