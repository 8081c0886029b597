"""A window is the part of a law that lies between two bounds."""

from typing import Any, TypeAlias

import numpy as np

from presorted_worker.distributions.law import Law, Unsamplable, Values
from presorted_worker.distributions.numerics.continuous import Curves
from presorted_worker.sampling.compiled import Floats

Truncated: TypeAlias = tuple[Law[Any], float]  # with the probability that the bounds held

UNDERFLOW = 1e-290  # a discrete window of less mass has tails that underflow
AGREEMENT = 1e-9  # the relative error that the mass of a discrete window may have


class NoMass(Unsamplable):
    """The window is empty, or too faint to tell. `at_most` is the mass that it may yet hold."""

    def __init__(self, at_most: float = UNDERFLOW) -> None:
        super().__init__("no probability lies between low and high, or too little for float64")
        self.at_most = at_most


class Window:
    """This holds the mass above `under` and up to `through`, measured from the nearer tail."""

    def __init__(self, law: Law[Any], under: float, through: float) -> None:
        ends = np.array([under, through], law.dtype)
        self._law, infinite = law, np.isinf(ends)
        with np.errstate(all="ignore"):
            self.below = np.where(infinite, [0.0, 1.0], law.cdf(ends))
            self.above = np.where(infinite, [1.0, 0.0], law.sf(ends))
        self.in_upper_tail = bool(self.above[0] < self.below[1])
        if self.in_upper_tail:
            self.tail, beyond = float(self.above[0]), float(self.above[1])
        else:
            self.tail, beyond = float(self.below[1]), float(self.below[0])
        self.mass = self.tail - beyond

    def cdf(self, x: Values) -> Floats:
        if self.below[0] <= 0.5:
            return np.asarray((self._law.cdf(x) - self.below[0]) / self.mass)
        return np.asarray((self.above[0] - self._law.sf(x)) / self.mass)

    def sf(self, x: Values) -> Floats:
        if self.above[1] <= 0.5:
            return np.asarray((self._law.sf(x) - self.above[1]) / self.mass)
        return np.asarray((self.below[1] - self._law.cdf(x)) / self.mass)

    def pdf(self, x: Values) -> Floats:
        return self._law.pdf(x) / self.mass

    def quantiles(self, curves: Curves, p: Floats, upper: bool) -> Floats:
        step = p * (-self.mass if upper else self.mass)
        below, above = self.below[int(upper)] + step, self.above[int(upper)] - step
        x, lower = np.empty(p.shape), below <= 0.5
        if lower.any():
            x[lower] = curves.ppf(below[lower])
        if not lower.all():
            x[~lower] = curves.isf(np.minimum(above[~lower], 0.5))
        return x
