"""The values of a density's parsed formula, over arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats
from presorted_worker.spec.formula import Formula, Operation

_RENAMED: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
}  # the other names of the whitelist are NumPy's own
_SWITCHES = {"<", "<=", ">", ">=", "min", "max"}


def _apply(expression: Formula, x: Floats) -> Any:
    if not isinstance(expression, Operation):
        return expression
    if expression.name == "x":
        return x
    function = _RENAMED.get(expression.name) or getattr(np, expression.name)
    return np.asarray(function(*(_apply(each, x) for each in expression.operands)), np.float64)


def evaluate(expression: Formula, x: Floats) -> Floats:
    """Return the value at each x. Overflow gives inf and a domain error NaN, with no warning."""
    with np.errstate(all="ignore"):
        return np.broadcast_to(_apply(expression, x), x.shape)


def subexpressions(expression: Formula) -> list[Operation]:
    """List every term that depends on x, and the difference at which each switch flips."""
    if not isinstance(expression, Operation):
        return []
    inner = [term for each in expression.operands for term in subexpressions(each)]
    if not inner and expression.name != "x":
        return []
    if expression.name in _SWITCHES:
        inner.append(Operation("-", expression.operands))
    return list(dict.fromkeys([*inner, expression]))
