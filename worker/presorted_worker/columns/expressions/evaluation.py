"""The compiler of a term into a function from a view of rows to their cells.

A branch is computed on a view of only those rows that take it, so it cannot fail any other row.
Every other kernel is given arrays with no nulls, and raises an error if any row fails. That row is
then found by halving. A slow term that follows from one column is computed on a view of one row for
each distinct value of that column.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial, reduce
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import (
    Array,
    arrow_type,
    picked_rows,
    repeated,
    to_arrow,
    to_numpy,
)
from presorted_worker.columns.codes import Coded, find_codes, written_out
from presorted_worker.columns.draws import presence
from presorted_worker.columns.expressions import (
    arithmetic,
    conversions,
    formatting,
    lookups,
    text,
    times,
    walks,
)
from presorted_worker.columns.expressions.exact import from_python
from presorted_worker.columns.expressions.ids import combined_ids, id_words
from presorted_worker.columns.expressions.sources import (
    column_sources,
    inputs_of,
    is_slow,
    only_draw,
    source_of,
    spells_out,
    with_column,
)
from presorted_worker.columns.form_column import FormColumn, Samplers
from presorted_worker.columns.sampler import RowView
from presorted_worker.distributions.ranks import JobRanks
from presorted_worker.spec.errors import InputError, quoted, shortened
from presorted_worker.spec.expressions.terms import TIMES, Term, Type

Compute: TypeAlias = Callable[[RowView], Array]

# These kernels are not Arrow's. Each takes the term, and then an array for each operand.
_KERNELS: dict[str, Callable[..., Array]] = {
    **arithmetic.KERNELS,
    **text.KERNELS,
    **times.KERNELS,
    **walks.KERNELS,
    "combined_ids": combined_ids,
    "convert": conversions.convert,
    "digitize": lookups.digitize,
    "round": conversions.rounded,
    "format": formatting.formatted,
}
_FAILURES = (pa.ArrowInvalid, ArithmeticError, InputError)
_ONE_ROW = RowView(range(1), np.zeros(1), {})  # A constant is computed on this view.
_PIECE = 2**18  # rows: walks take some 80 bytes for each, to group them by id
_DRAWN = ""  # A draw is held as a column under this name, which no other can have.


def _apply(term: Term, arrays: Sequence[Array]) -> Array:
    with np.errstate(all="ignore"):
        if kernel := _KERNELS.get(term.kernel):
            result = kernel(term, *arrays)
        else:
            result = _as_type(pc.call_function(term.kernel, arrays), term.type)
    if term.type.kind == "float" and not np.isfinite(to_numpy(result)).all():
        raise FloatingPointError
    return result


def _as_type(array: Array, type: Type) -> Array:
    wanted = arrow_type(type)
    return array if array.type == wanted else array.cast(wanted)


def _error_of(term: Term, arrays: Sequence[Array]) -> Exception | None:
    try:
        _apply(term, arrays)
    except _FAILURES as error:
        return error
    return None


def _reason(term: Term, error: Exception | None) -> str:
    if isinstance(error, InputError):
        return f"fails ({error})"
    if isinstance(error, ZeroDivisionError):
        return "divides by zero"
    if term.type.kind == "float":
        return f"has no finite value in {term.type}"
    if term.type.kind in TIMES:
        return "does not fit in the years 1 to 9999"
    return f"does not fit in {term.type}"


def _shown(array: Array, row: int, type: Type) -> str:
    cell = array[row : row + 1]
    if type.kind in TIMES:  # A wall clock may show a year that Python's times cannot hold.
        return str(np.datetime64(to_numpy(cell).item(), "D" if type.kind == "date" else "us"))
    value = type.labels[cell[0].as_py()] if type.labels else cell[0].as_py()
    return quoted(value) if isinstance(value, str) else shortened(str(value).lower())


def _on_present(
    type: Type, arrays: Sequence[Array], view: RowView, compute: Callable[..., Array]
) -> Array:
    """Call `compute` with the rows in which no array is null, and give null for the rest."""
    if not any(array.null_count for array in arrays):
        return compute(view, *arrays)
    present = reduce(np.logical_and, (to_numpy(array.is_valid()) for array in arrays))
    rows = np.flatnonzero(present)
    if not len(rows):
        return pa.nulls(len(view), arrow_type(type))
    values = compute(view.select(rows), *(picked_rows(array, rows) for array in arrays))
    places = np.zeros(len(view), np.int32)
    places[rows] = np.arange(len(rows), dtype=np.int32)
    return picked_rows(values, places, present)


def _branched(view: RowView, choices: Values, branches: Sequence[Compute]) -> Array:
    """Compute each branch on the rows whose choice is its index."""
    choices = choices.astype(np.uint8 if len(branches) <= 256 else np.uint16, copy=False)
    if choices.min() == choices.max():
        return branches[choices[0]](view)
    order = choices.argsort(kind="stable")
    starts = choices.searchsorted(np.arange(1, len(branches), dtype=choices.dtype), sorter=order)
    groups = zip(branches, np.split(order, starts), strict=True)
    pieces = pa.concat_arrays([branch(view.select(rows)) for branch, rows in groups if len(rows)])
    places = np.empty(len(view), np.int32)
    places[order] = np.arange(len(view), dtype=np.int32)
    return picked_rows(pieces, places)


def _in_pieces(compute: Compute, view: RowView) -> Array:
    """Compute some of the rows at a time, which bounds the memory of the steps on the way."""
    starts = range(0, len(view), _PIECE)
    pieces = (np.arange(start, min(start + _PIECE, len(view))) for start in starts)
    return pa.concat_arrays([compute(view.select(rows)) for rows in pieces])


def _is_fixed(term: Term) -> bool:
    """Say whether a term is a constant, or a constant in another type."""
    return term.is_constant or (term.kernel == "convert" and _is_fixed(term.operands[0]))


def _constant(value: object, type: Type) -> Compute:
    """Return the function for a constant. Its cell is made when first used, as most never are."""

    @cache
    def cell() -> Array:
        return from_python([value], type)

    return lambda view: repeated(cell(), len(view))


def _with_rows_replaced(values: Array, rows: Values, others: Array) -> Array:
    places = np.arange(len(values))
    places[rows] = len(values) + np.arange(len(rows))
    return picked_rows(pa.concat_arrays([values, others]), places)


def _beneath_conversions(term: Term) -> Term:
    return _beneath_conversions(term.operands[0]) if term.kernel == "convert" else term


def _lists_constants(term: Term) -> bool:
    return term.kernel == "case" and term.operands[1].kernel == "constants"


@lookups.made_once
def _table(term: Term) -> Array | None:
    """Return the constants of a `case` and two nulls, after any conversions around it.

    It is None if one of them cannot be converted, since that must fail only the rows that take it.
    """
    if term.kernel == "case":
        return from_python([*term.operands[1].value.values, None, None], term.type)
    given = _table(term.operands[0])
    if given is None:
        return None
    view = RowView(range(len(given)), np.zeros(len(given)), {})
    try:
        return _on_present(term.type, [given], view, lambda _view, cells: _apply(term, [cells]))
    except _FAILURES:
        return None


class _Compiler:
    """The maker of the function for each term of a column, or of the inside of a `per`."""

    def __init__(self, samplers: Samplers, id_column: str | None = None) -> None:
        self._samplers = samplers
        self._id_column = id_column  # Draws are made once for each of its values, if that pays.
        self._sources = column_sources(samplers.table)

    def compile(self, term: Term, tried: str | None = None) -> Compute:
        compute = self.compile_coded(term, tried)
        return lambda view: written_out(compute(view))

    def compile_coded(
        self, term: Term, tried: str | None = None
    ) -> Callable[[RowView], Array | Coded]:
        """Return a function that computes once for each value of the term's source, if that pays.

        `tried` is the source of a term around this one, which has seen to that already.
        """
        source = source_of(term, self._sources) if is_slow(term) else None
        if source is None or source == tried:
            return self._for_each_row(term, tried)
        for_each_row = self._for_each_row(term, source)
        stay_apart = spells_out(term, source)

        def compute(view: RowView) -> Array | Coded:
            if codes := view.codes(source):
                entries = for_each_row(view.select(codes.firsts))
                return Coded(codes, entries, distinct=stay_apart and codes.exact)
            return for_each_row(view)

        return compute

    def _for_each_row(self, term: Term, tried: str | None) -> Compute:
        if term.is_constant:
            return _constant(term.value, term.type)
        if term.kernel == "per":
            return self._per(term, tried)
        case = _beneath_conversions(term)
        has_table = _lists_constants(case) and (case is term or len(case.operands) == 2)
        if has_table and (table := _table(term)) is not None:
            return self._lookup(case, table, tried)
        special: dict[str, Callable[..., Compute]] = {
            "column": self._column,
            "draw": self._draw,
            "nullable": self._nullable,
            "walk": self._walk,
            "is_null": self._is_null,
            "when": self._when,
            "case": self._case,
            "coalesce": self._coalesce,
            "and": self._logical,
            "or": self._logical,
        }
        build = special.get(term.kernel, self._kernel)
        return build(term, *(self.compile(operand, tried) for operand in term.operands))

    def _failure(self, view: RowView, row: int, message: str) -> InputError:
        rank = JobRanks.whole(self._samplers.table).flip(int(view.ranks()[row]))
        return InputError(f"at rank {rank:,}, {message}")

    def _kernel(self, term: Term, *operands: Compute) -> Compute:
        def checked(view: RowView, *arrays: Array) -> Array:
            with suppress(*_FAILURES):
                return _apply(term, arrays)

            def fails_by(row: int) -> bool:
                return _error_of(term, [array[: row + 1] for array in arrays]) is not None

            row = bisect_left(range(len(view) - 1), True, key=fails_by)
            reason = _reason(term, _error_of(term, [array[row : row + 1] for array in arrays]))
            pairs = zip(arrays, term.operands, strict=True)
            given = " and ".join(_shown(array, row, operand.type) for array, operand in pairs)
            raise self._failure(view, row, f"{term} {reason}, given {given}")

        def compute(view: RowView) -> Array:
            return _on_present(term.type, [operand(view) for operand in operands], view, checked)

        if _is_fixed(term):
            with suppress(InputError):  # One that does not fit fails only the rows that take it.
                cell = compute(_ONE_ROW)
                return lambda view: repeated(cell, len(view))
        return compute

    def _column(self, term: Term) -> Compute:
        return lambda view: _as_type(view.column(term.value), term.type)

    def _draw(self, term: Term) -> Compute:
        form, number = term.value
        drawn = FormColumn(replace(self._samplers, number=number), form)
        id_column = None if any(inputs_of(term, by_id=True)) else self._id_column

        def draw(view: RowView) -> Array:
            return _as_type(written_out(drawn.array(view)), term.type)

        def compute(view: RowView) -> Array:
            if id_column and (codes := view.codes(id_column)):
                return Coded(codes, draw(view.select(codes.firsts))).whole
            return draw(view)

        return compute

    def _nullable(self, term: Term, operand: Compute) -> Compute:
        share, number = term.value
        present = presence(replace(self._samplers, number=number).bits("nullable"), share)
        null = pa.nulls(1, arrow_type(term.type))[0]
        return lambda view: pc.if_else(to_arrow(present.take(view)), operand(view), null)

    def _walk(self, term: Term, steps: Compute) -> Compute:
        read = partial(walks.walked, term)
        return lambda view: _on_present(term.type, [steps(view)], view, read)

    def _is_null(self, term: Term, operand: Compute) -> Compute:
        return lambda view: operand(view).is_null() if term.value else operand(view).is_valid()

    def _when(self, _term: Term, condition: Compute, then: Compute, otherwise: Compute) -> Compute:
        def compute(view: RowView) -> Array:
            holds = condition(view)
            return _branched(view, to_numpy(holds) & to_numpy(holds.is_valid()), [otherwise, then])

        return compute

    def _coalesce(self, _term: Term, first: Compute, *others: Compute) -> Compute:
        """Compute each operand only on the rows that are still null."""

        def compute(view: RowView) -> Array:
            values = first(view)
            for other in others:
                if not values.null_count:
                    break
                rows = np.flatnonzero(to_numpy(values.is_null()))
                values = _with_rows_replaced(values, rows, other(view.select(rows)))
            return values

        return compute

    def _logical(self, term: Term, left: Compute, right: Compute) -> Compute:
        """Compute the right side only where the left leaves the answer open, as Python does."""
        settled = _constant(term.kernel == "or", term.type)
        branches = [right, settled] if term.kernel == "or" else [settled, right]

        def decide(view: RowView, first: Array) -> Array:
            return _branched(view, to_numpy(first), branches)

        return lambda view: _on_present(term.type, [left(view)], view, decide)

    def _chooser(self, case: Term, subject: Compute, results: int) -> Callable[[RowView], Values]:
        """Return the function that gives each row's place among so many results of a `case`.

        Those of its keys come first, then the default, and then what a null gives.
        """
        unlisted = len(case.value.values)

        def choose(view: RowView) -> Values:
            values = subject(view)
            choices = lookups.places_among_keys(case, values)
            if results == unlisted and unlisted in choices:
                row = np.flatnonzero(choices == unlisted)[0]
                x = case.operands[0]
                cause = f"the case or lookup of {x} does not list {_shown(values, row, x.type)}"
                raise self._failure(view, row, f"{cause}; add a default")
            return choices

        return choose

    def _case(self, term: Term, subject: Compute, *branches: Compute) -> Compute:
        choose = self._chooser(term, subject, len(branches))
        null = _constant(None, term.type)
        return lambda view: _branched(view, choose(view), [*branches, null, null])

    def _lookup(self, case: Term, table: Array, tried: str | None) -> Compute:
        """Compile a `case` of constants. Its default is the last of them, unless it is computed."""
        subject, constants, *computed = case.operands
        results = len(constants.value.values) + len(computed)
        choose = self._chooser(case, self.compile(subject, tried), results)
        default = self.compile(computed[0], tried) if computed else None
        if not (case.type.nullable or default):  # Arrow picks faster from an array with no nulls.
            table = pc.drop_null(table)

        def compute(view: RowView) -> Array:
            choices = choose(view)
            values = picked_rows(table, choices)
            if default and len(rows := np.flatnonzero(choices == results - 1)):
                return _with_rows_replaced(values, rows, default(view.select(rows)))
            return values

        return compute

    def _per(self, term: Term, tried: str | None) -> Compute:
        id_term, inside = term.operands
        ids = self.compile(id_term, tried)
        to_words = id_words(id_term.type)
        id_column = id_term.value if id_term.kernel == "column" and tried is None else None
        compiler = _Compiler(replace(self._samplers, id_seed=term.value), id_column)
        value = compiler.compile(inside, tried)
        # An id that is computed may repeat where its source does not.
        may_repeat = id_term.kernel != "column" and not any(inputs_of(inside, by_id=True))

        def by_id(view: RowView, found: Array) -> Array:
            if may_repeat and (codes := find_codes(found)):
                words = to_words(picked_rows(found, codes.firsts))
                return Coded(codes, value(replace(view.select(codes.firsts), ids=words))).whole
            return value(replace(view, ids=to_words(found)))

        def compute(view: RowView) -> Array:
            return _on_present(term.type, [ids(view)], view, by_id)

        has_walk = any(step.kernel == "walk" for step in inside.walk())
        return partial(_in_pieces, compute) if has_walk else compute


class ComputedColumn:
    """A column that is an expression."""

    def __init__(self, samplers: Samplers, term: Term) -> None:
        self.type = term.type
        compiler = _Compiler(samplers)
        # A draw that all the rest follows from is made first, so that it can be the source.
        draw = only_draw(term) if is_slow(term) else None
        self._draw = compiler.compile(draw) if draw else None
        self._compute = compiler.compile_coded(with_column(term, draw, _DRAWN) if draw else term)

    def array(self, view: RowView) -> Array | Coded:
        if self._draw:
            view = replace(view, batch_columns={_DRAWN: self._draw(view)})
        return self._compute(view)
