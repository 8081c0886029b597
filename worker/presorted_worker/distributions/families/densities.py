"""The laws that are found by integrating a density.

The `density` form gives a formula in x. The noncentral F, von Mises and Wald laws are here because
their closed forms and SciPy's functions lose far tails.
"""

import math

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats
from presorted_worker.distributions.numerics import integration
from presorted_worker.distributions.numerics.continuous import Curves, from_parameters
from presorted_worker.distributions.numerics.density_curves import curves_of
from presorted_worker.distributions.numerics.formula_values import evaluate, subexpressions
from presorted_worker.spec.formula import Formula, Operation, parse_formula

_MAX_ROOTS = 32  # of one term, nearest to 0 first
_MAX_ANCHORS = 256


def _roots(term: Formula, points: Floats) -> list[float]:
    """Return the places between the points where `term` changes sign."""
    signs = np.sign(evaluate(term, points))
    points, signs = points[np.abs(signs) == 1], signs[np.abs(signs) == 1]
    index = np.flatnonzero(signs[:-1] != signs[1:])
    index = index[np.argsort(np.abs(points[index]), kind="stable")[:_MAX_ROOTS]]
    if not len(index):
        return []
    left, right = points[index], points[index + 1]
    for _ in range(64):
        middle = left + (right - left) / 2
        before = np.sign(evaluate(term, middle)) == signs[index]
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    return [float(root) for root in np.where((left <= 0) & (right >= 0), 0.0, right)]


@from_parameters
def formula(expression: str, low: float, high: float) -> Curves:
    """Integrate a formula, with an anchor wherever a term such as x - 50 passes through zero.

    Those are the places where humps, kinks, gaps and poles sit.
    """
    parsed = parse_formula(expression)
    terms = subexpressions(parsed)
    points = integration.grid(integration.spaced(low, high))
    suspects = [root for term in terms for root in _roots(term, points)]

    def overflows(x: float) -> bool:
        def value(term: Formula) -> float:
            return float(evaluate(term, np.array([x]))[0])

        def out_of_range(term: Operation) -> bool:
            operands = [value(each) for each in term.operands]
            return any(map(np.isinf, operands)) or operands == [0.0, 0.0]

        origin = next((term for term in terms if np.isnan(value(term))), None)
        return origin is not None and out_of_range(origin)

    anchors = integration.spaced(low, high, list(dict.fromkeys(suspects))[:_MAX_ANCHORS])
    return curves_of(lambda x: evaluate(parsed, x), anchors, overflows)


@from_parameters
def noncentral_f(dfnum: float, dfden: float, nonc: float) -> Curves:
    """Return a multiple of the odds y of Beta(a + J, b), where J is Poisson(nonc / 2)."""
    a, b, mean = dfnum / 2, dfden / 2, nonc / 2
    reach = 13 * math.sqrt(mean) + 30 if mean else 0
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach) + 1)
    first = counts[0]
    j = counts[:-1]
    # These are the logs of the terms' constants. Ratios keep the rounding of lgamma out of them.
    logs = np.append(0.0, np.cumsum(np.log(mean / (j + 1) * (a + b + j) / (a + j))))
    log_first_weight = special.xlogy(first, mean) - mean - math.lgamma(first + 1)
    logs += log_first_weight - special.betaln(a + first, b)

    def density(y: Floats) -> Floats:
        log_share = -np.log1p(1 / y)
        rest = -b * np.log1p(y) - np.log(y)
        total = np.zeros(y.shape)
        for count, log in zip(counts.tolist(), logs.tolist(), strict=True):
            total += np.exp(log + (a + count) * log_share + rest)
        return total

    anchors = integration.spaced(0.0, math.inf, [(a + mean) / b])
    return curves_of(density, anchors, lambda _: True).stretched(0.0, b / a)


@from_parameters
def vonmises(mu: float, kappa: float) -> Curves:
    """Return the law wrapped onto the turn from -pi to pi, as NumPy has it."""
    centre = math.atan2(math.sin(mu), math.cos(mu)) if abs(mu) > math.pi else mu

    def density(x: Floats) -> Floats:
        return np.exp(-2 * kappa * np.sin((x - centre) / 2) ** 2)

    return curves_of(density, integration.spaced(-math.pi, math.pi, [centre]), lambda _: True)


@from_parameters
def wald(mean: float, scale: float) -> Curves:
    def density(z: Floats) -> Floats:
        return np.exp(-scale / mean * (z - 1) / (2 * z) * (z - 1) - 1.5 * np.log(z))

    return curves_of(density, [0.0, 1.0, math.inf], lambda _: True).stretched(0.0, mean)
