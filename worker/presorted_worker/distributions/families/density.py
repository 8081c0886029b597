"""The `density` form samples a formula in x."""

import numpy as np

from presorted_worker.distributions.numerics import integration
from presorted_worker.distributions.numerics.continuous import Curves, from_parameters
from presorted_worker.distributions.numerics.density_curves import curves_of
from presorted_worker.distributions.numerics.formula_values import evaluate, subexpressions
from presorted_worker.sampling.compiled import Floats
from presorted_worker.spec.formula import Expression, Operation, parse_expression

_MAX_ROOTS = 32  # of one term, nearest to 0 first
_MAX_ANCHORS = 256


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


@from_parameters
def formula(expression: str, low: float, high: float) -> Curves:
    """Integrate a formula, with an anchor wherever a term such as x - 50 passes through zero.

    Those are the places where humps, kinks, gaps and poles sit.
    """
    parsed = parse_expression(expression)
    terms = subexpressions(parsed)
    points = integration.grid(integration.spaced(low, high))
    suspects = [root for term in terms for root in _roots(term, points)]

    def overflows(x: float) -> bool:
        def value(term: Expression) -> float:
            return float(evaluate(term, np.array([x]))[0])

        def out_of_range(term: Operation) -> bool:
            operands = [value(each) for each in term.operands]
            return any(map(np.isinf, operands)) or operands == [0.0, 0.0]

        origin = next((term for term in terms if np.isnan(value(term))), None)
        return origin is not None and out_of_range(origin)

    anchors = integration.spaced(low, high, list(dict.fromkeys(suspects))[:_MAX_ANCHORS])
    return curves_of(lambda x: evaluate(parsed, x), anchors, overflows)
