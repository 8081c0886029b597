"""The distribution functions of a density that is known only by its values."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import elementwise

from presorted_worker.distributions import panels
from presorted_worker.distributions.arithmetic import evaluate, subexpressions
from presorted_worker.distributions.continuous import Curves, Function, from_parameters
from presorted_worker.distributions.law import Values
from presorted_worker.sampling.compiled import Floats
from presorted_worker.spec.expression import Expression, Operation, parse_expression

_MAX_ROOTS = 32  # of one term, nearest to 0 first
_MAX_ANCHORS = 256


def _running_sums(terms: Floats) -> Floats:
    """Sum from 0, and add back the rounding of each addition (Knuth's two-sum)."""
    sums = np.append(0.0, np.cumsum(terms))
    added = sums[1:] - sums[:-1]
    lost = (sums[:-1] - (sums[1:] - added)) + (terms - added)
    return np.maximum.accumulate(sums + np.append(0.0, np.cumsum(lost)))


class _Integral:
    def __init__(self, density: Function, parts: panels.Panels) -> None:
        kept = parts.mass > 0
        self._density = density
        self._left, self._right = parts.left[kept], parts.right[kept]
        self._mass, self._power = parts.mass[kept], parts.power[kept]
        self._below = _running_sums(self._mass)
        self._above = _running_sums(self._mass[::-1])[::-1]
        self.total = self._below[-1]

    def _partial(self, x: Floats, index: Values, upper: bool) -> Floats:
        """Return the mass of each panel that lies below x, or above it if `upper`."""
        left, right, power = self._left[index], self._right[index], self._power[index]
        x = np.clip(x, left, right)
        regular = panels.integral(self._density, *((x, right) if upper else (left, x)))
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
    with np.errstate(all="ignore"):
        integral = _Integral(density, panels.integrate(density, anchors, overflows))
    return Curves(
        ppf=lambda p: integral.quantile(p, False),
        isf=lambda q: integral.quantile(q, True),
        cdf=lambda x: integral.tail(x, False),
        sf=lambda x: integral.tail(x, True),
        pdf=lambda x: density(x) / integral.total,
        support=(anchors[0], anchors[-1]),
        anchors=tuple(filter(math.isfinite, anchors)),
    )


def _roots(term: Expression, points: Floats) -> list[float]:
    """Return the places between the points where `term` changes sign."""
    signs = np.sign(evaluate(term, points))
    points, signs = points[np.abs(signs) == 1], signs[np.abs(signs) == 1]
    index = np.flatnonzero(signs[:-1] != signs[1:])
    index = index[np.argsort(np.abs(points[index]), kind="stable")[:_MAX_ROOTS]]
    left, right = points[index], points[index + 1]
    for _ in range(64 if len(index) else 0):
        middle = left + (right - left) / 2
        before = np.sign(evaluate(term, middle)) == signs[index]
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    return [float(root) for root in np.where((left <= 0) & (right >= 0), 0.0, right)]


def _formula_curves(text: str, low: float, high: float) -> Curves:
    """Integrate a formula, with an anchor wherever a term such as x - 50 passes through zero.

    Those are the places where humps, kinks, gaps and poles sit.
    """
    expression = parse_expression(text)
    terms = subexpressions(expression)
    points = panels.grid(panels.spaced(low, high))
    suspects = [root for term in terms for root in _roots(term, points)]

    def overflows(x: float) -> bool:
        def value(term: Expression) -> float:
            return float(evaluate(term, np.array([x]))[0])

        def out_of_range(term: Operation) -> bool:
            operands = [value(each) for each in term.operands]
            return any(map(np.isinf, operands)) or operands == [0.0, 0.0]

        origin = next((term for term in terms if np.isnan(value(term))), None)
        return origin is not None and out_of_range(origin)

    anchors = panels.spaced(low, high, list(dict.fromkeys(suspects))[:_MAX_ANCHORS])
    return curves_of(lambda x: evaluate(expression, x), anchors, overflows)


formula = from_parameters(lambda expression, low, high: _formula_curves(expression, low, high))
