"""The results that an earlier release got wrong, and the jobs whose rows may differ for that.

A corrected job keeps its record, so nothing stored says which values it means. Three things follow
from a row here. The job needs a worker of the row's level, so that no earlier one builds it. Each
of its parts names the correction, so that parts with the old values are never kept beside new ones.
And `verify --regenerate` can say why an earlier dataset differs.

A row's test may pass a job whose values turn out the same, which only costs time. It must never
miss one whose values differ. Parts hold a row's name, so once released that never changes.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.expressions.terms import Term


@dataclass(frozen=True)
class Correction:
    """One wrong result, with a test of the forms or of the terms that may give it.

    Attributes:
        name: What a part's footer calls it.
        sentence: What was wrong, for users. It starts in lower case and has no full stop.
        in_form: Is asked of every node of the key and of each column, as they are stored.
        in_term: Is asked of every step that computes a column, where types are known.
        level: The lowest `LEVEL` of a worker that gets it right.
    """

    name: str
    sentence: str
    in_form: Callable[[Distribution], bool] | None = None
    in_term: Callable[[Term], bool] | None = None
    level: int = 4


CORRECTIONS: tuple[Correction, ...] = ()


def _steps(term: Term) -> Iterator[Term]:
    yield term
    for operand in term.operands:
        yield from _steps(operand)


def corrections_of(forms: Iterable[Distribution], terms: Iterable[Term]) -> tuple[Correction, ...]:
    """Return the corrections that may touch a table with these forms and these terms."""
    nodes = [node for form in forms for node in form.walk()]
    steps = [step for term in terms for step in _steps(term)]

    def may_touch(correction: Correction) -> bool:
        if correction.in_form and any(map(correction.in_form, nodes)):
            return True
        return bool(correction.in_term and any(map(correction.in_term, steps)))

    return tuple(filter(may_touch, CORRECTIONS))
