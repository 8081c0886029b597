"""What a term follows from, which says whether it can be computed on distinct values alone.

A term's *source* is a column whose value fixes the term's, whatever the row.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from presorted_worker.spec.expressions.key_rows import OVER_A_KEY
from presorted_worker.spec.expressions.terms import Term
from presorted_worker.spec.job import TableSpec

# Any other kernel takes less time for a row than finding its code would, unless its type is slow.
_SLOW_KERNELS = ("per", "permutation", "case", "time_part", "wall_clock", "period_start")
_SLOW_KINDS = ("text", "decimal")


def _needs_its_row(term: Term, by_id: bool) -> bool:
    """Say whether a step can differ between rows whose operands agree.

    Nothing that holds such a step is computed on distinct values. `by_id` says that it stands in a
    `per`, whose id takes the place of the rank.
    """
    if term.kernel in OVER_A_KEY:
        return True
    if term.kernel == "draw":
        return not by_id or any(node.form.from_row for node in term.value[0].distributions())
    return term.kernel in ("nullable", "walk") and not by_id


def inputs_of(term: Term, *, by_id: bool = False) -> Iterator[Term]:
    """Yield the columns that a term reads, and its steps that need their row."""
    if term.kernel == "column" or _needs_its_row(term, by_id):
        yield term
    for place, operand in enumerate(term.operands):
        yield from inputs_of(operand, by_id=by_id or (term.kernel == "per" and place == 1))


def _lineage(name: str, sources: Mapping[str, str]) -> list[str]:
    """Return a column, its source, the source of that, and so on."""
    names = [name]
    while names[-1] in sources:
        names.append(sources[names[-1]])
    return names


def source_of(term: Term, sources: Mapping[str, str]) -> str | None:
    """Return the nearest source of a term, if it has any, given those of the columns."""
    inputs = list(inputs_of(term))
    if not inputs or any(each.kernel != "column" for each in inputs):
        return None
    first, *others = (_lineage(each.value, sources) for each in inputs)
    return next((name for name in first if all(name in other for other in others)), None)


def column_sources(table: TableSpec) -> dict[str, str]:
    """Return each column that has a source, with the name of that."""
    return _sources(tuple(table.terms.items()))  # A wide table takes far longer to hash than these.


@lru_cache(maxsize=16)
def _sources(terms: tuple[tuple[str, Term], ...]) -> dict[str, str]:
    sources: dict[str, str] = {}
    for name, term in terms:
        if source := source_of(term, sources):
            sources[name] = source
    return sources


def is_slow(term: Term) -> bool:
    """Say whether computing a term for each row takes longer than finding the distinct values."""
    if not term.operands:
        return False
    is_slow_step = term.kernel in _SLOW_KERNELS or term.type.kind in _SLOW_KINDS
    return is_slow_step or any(map(is_slow, term.operands))


def spells_out(term: Term, source: str) -> bool:
    """Say whether a term only writes a column of integers as text, so that no two come to one."""
    if term.kernel != "format" or len(term.operands) > 1:
        return False
    (field,) = term.operands
    return field.kernel == "column" and field.value == source and field.type.kind == "integer"


def only_draw(term: Term) -> Term | None:
    """Return the draw that a term follows from, if it is the only input and stands in no `per`."""
    inputs = list(inputs_of(term))
    insides = (each.operands[1] for each in term.walk() if each.kernel == "per")
    if len(inputs) != 1 or any(inputs[0] in inside.walk() for inside in insides):
        return None
    return inputs[0] if inputs[0].kernel == "draw" else None


def with_column(term: Term, step: Term, name: str) -> Term:
    """Return a term that reads a column in place of one of its steps."""
    if term is step:
        return replace(term, kernel="column", value=name)
    return replace(term, operands=tuple(with_column(each, step, name) for each in term.operands))
