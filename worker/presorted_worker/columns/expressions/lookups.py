"""The searches in the lists of constants that `case` and `digitize` have."""

from bisect import bisect_right
from collections.abc import Callable
from fractions import Fraction
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, frozen, to_arrow, to_numpy
from presorted_worker.columns.expressions.conversions import decimal_units
from presorted_worker.columns.expressions.exact import exactly, from_python
from presorted_worker.sampling.compiled import kernel
from presorted_worker.spec.expressions.terms import FLOAT64, NUMBERS, Term, number_as

T = TypeVar("T")

_HALF = 2**63
_BLOCK = 32  # rows


def made_once(make: Callable[[Term], T]) -> Callable[[Term], T]:
    """Keep a function's result for as long as its term lives, which is for all parts of a job."""
    made: WeakKeyDictionary[Term, T] = WeakKeyDictionary()

    @wraps(make)
    def kept(term: Term) -> T:
        if term not in made:
            made[term] = make(term)
        return made[term]

    return kept


@made_once
def _keys(case: Term) -> tuple[Array, Values]:
    """Return the keys in the type of the subject, and the place of each among all that are listed.

    A key that equals no value of the type, as 0.5 equals no integer, is left out.
    """
    type = case.operands[0].type
    type = FLOAT64 if type.kind == "float" else type
    is_number = type.kind in NUMBERS
    places: dict[Any, int] = {}
    for place, key in enumerate(case.value.values):
        value = number_as(key, type) if is_number and key is not None else key
        if value is not None or key is None:
            places.setdefault(value, place)
    return from_python(list(places), type), np.array(list(places.values()), np.int32)


def places_among_keys(case: Term, values: Array) -> Values:
    """Return each value's place among the n keys, or else n, or n + 1 for an unlisted null."""
    kind = case.operands[0].type.kind
    count = len(case.value.values)
    if kind == "integer" and isinstance(case.value.values, range):
        places = to_numpy(values).astype(np.int64, copy=False)
        if places.view(np.uint64).max() >= count:  # A negative number is then a great one.
            places = np.minimum(places.view(np.uint64), np.uint64(count)).view(np.int64)
        if values.null_count:
            places = np.where(to_numpy(values.is_valid()), places, count + 1)
        return places
    if kind == "float":  # Adding zero makes -0.0 the key 0.0.
        floats = np.add(to_numpy(values), 0.0, dtype=np.float64)
        values = to_arrow(floats, present=to_numpy(values.is_valid()))
    keys, key_places = _keys(case)
    found = pc.index_in(values, value_set=keys)
    if len(keys) < count:
        found = to_arrow(key_places).take(found)
    if not found.null_count:
        return to_numpy(found)
    others = np.where(to_numpy(values.is_valid()), count, count + 1)
    return np.where(to_numpy(found.is_valid()), to_numpy(found), others)


@kernel
def _count_edges(edges: Values, numbers: Values, counts: Values) -> None:
    """Count the edges that each number has reached. There must be at least one edge.

    A block of rows often has the count of the row before it. Otherwise its rows are searched for
    side by side, so that none waits for another's reads.
    """
    last = len(edges)
    count = 0
    for start in range(0, len(numbers), _BLOCK):
        block = numbers[start : start + _BLOCK]
        found = counts[start : start + _BLOCK]
        low = edges[max(count - 1, 0)]
        high = edges[min(count, last - 1)]
        is_same = True
        for number in block:
            is_same &= ((count == 0) | (low <= number)) & ((count == last) | (number < high))
        found[:] = count if is_same else 0
        left = 0 if is_same else last + 1  # how many counts a row may yet have
        while left > 1:
            half = left >> 1
            for row in range(len(block)):
                found[row] += half * (edges[np.uint64(found[row] + half - 1)] <= block[row])
            left -= half
        count = found[-1]


@made_once
def _edges(term: Term) -> Values:
    """Return the edges that a 64-bit number can reach. Those of a uint64 are moved into int64."""
    type = term.operands[0].type
    if type.kind == "float":
        return frozen(np.array(term.value.values, np.float64))
    shift = _HALF if type.name == "uint64" else 0
    moved = (edge - shift for edge in term.value.values)
    return frozen(np.array([max(edge, -_HALF) for edge in moved if edge < _HALF], np.int64))


def digitize(term: Term, values: Array) -> Array:
    type = term.operands[0].type
    numbers = decimal_units(values) if type.kind == "decimal" else to_numpy(values)
    if numbers is None:
        unit = Fraction(10) ** -type.digits[1]
        return exactly(lambda x: bisect_right(term.value.values, x // unit), term.type, values)
    if type.name == "uint64":
        numbers = (numbers ^ np.uint64(_HALF)).view(np.int64)
    edges = _edges(term)
    counts = np.zeros(len(numbers), np.int64)
    if len(edges):
        _count_edges(edges, frozen(numbers, edges.dtype), counts)
    return to_arrow(counts)
