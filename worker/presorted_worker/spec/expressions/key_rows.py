"""The limits of the functions over one key's rows, and the way to take them out of a term.

Each such call is computed for every row, as a column of its own that is not written. So it takes in
all the rows of a key, even if it stands in a branch.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import Term

OVER_A_KEY = ("row_number", "running_sum", "sum_by_key", "previous")  # functions, and their kernels
MAX_KEY_ROWS = 2**24  # A part that begins within a key's rows has to work those out again.
MAX_NESTING = 32  # of such calls, through any columns
_WALK_BYTES = 64  # for a row's id, its step number and its place among that id's rows


def nesting_of(term: Term, columns: Mapping[str, int]) -> int:
    """Return how deep such calls nest in a term, given the same for the earlier columns."""
    if term.kernel == "column":
        return columns.get(term.value, 0)
    depth = max((nesting_of(operand, columns) for operand in term.operands), default=0)
    if term.kernel not in OVER_A_KEY:
        return depth
    if depth == MAX_NESTING:
        raise InputError(f"functions of a key's rows may build on each other {MAX_NESTING} deep")
    return depth + 1


def held_bytes(term: Term) -> int:
    """Return the most bytes of a row that a column holds, with its calls and its walks."""
    calls = (step for step in term.walk() if step.kernel in OVER_A_KEY)
    held = (step for call in calls for step in (call, *call.operands))
    walking = _WALK_BYTES if any(step.kernel == "walk" for step in term.walk()) else 0
    return term.widest + sum(step.type.width.greatest for step in held) + walking


def with_calls_as_columns(term: Term, add_column: Callable[[Term], str]) -> Term:
    """Return a term that reads a column in place of each such call.

    `add_column` is given each call, the innermost first, and returns the name of its column.
    """
    operands = tuple(with_calls_as_columns(each, add_column) for each in term.operands)
    if operands != term.operands:
        term = replace(term, operands=operands)
    if term.kernel not in OVER_A_KEY:
        return term
    return Term("column", term.type, value=add_column(term), source=term.source)
