"""Kernels that look values up in a list of constants."""

import numpy as np

from presorted_worker.columns.arrays import Array, to_arrow, to_numpy
from presorted_worker.spec.expressions.terms import Term


def digitize(term: Term, values: Array) -> Array:
    type = term.operands[0].type
    if type.kind == "decimal":
        units = [int(each.scaleb(type.digits[1])) for each in values.to_pylist()]
        numbers = np.array(units, object)
    else:
        numbers = to_numpy(values)
    edges = np.array(term.value, np.float64 if type.kind == "float" else numbers.dtype)
    return to_arrow(edges.searchsorted(numbers, "right"))
