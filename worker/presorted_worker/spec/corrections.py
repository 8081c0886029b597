"""The results that an earlier release got wrong, and the jobs whose rows may differ for that.

A corrected job keeps its record, so nothing stored says which values it means. Three things follow
from a row here. The job needs a worker of the row's level, so that no earlier one builds it. Each
of its parts names the correction, so that parts with the old values are never kept beside new ones.
And `verify --regenerate` can say why an earlier dataset differs.

A row's test may pass a job whose values turn out the same, which only costs time. It must never
miss one whose values differ. Parts hold a row's name, so once released that never changes.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress, pairwise, repeat
from typing import TypeVar

from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.expressions.terms import Term, always_fits, common_type
from presorted_worker.spec.node import Node

T = TypeVar("T")


@dataclass(frozen=True)
class Correction:
    """One wrong result, with a test of the forms or of the terms that may give it.

    Attributes:
        name: What a part's footer calls it.
        sentence: What was wrong, for users. It starts in lower case and has no full stop.
        in_form: Is asked of every distribution in the key and in each column, as they are stored.
        in_term: Is asked of every step that computes a column, where types are known.
        level: The lowest `LEVEL` of a worker that gets it right.
    """

    name: str
    sentence: str
    _: KW_ONLY
    level: int
    in_form: Callable[[Distribution], bool] | None = None
    in_term: Callable[[Term], bool] | None = None


def _weighted(node: Node, items: Sequence[T]) -> list[T]:
    """Return the bins or the forms of a node, without those of weight 0."""
    return list(compress(items, node.parameters.get("weights", repeat(1))))


def _has_point_mass(node: Node) -> bool:
    if node.name == "histogram":
        bins = _weighted(node, list(pairwise(node.parameters["edges"])))
        return any(left == right for left, right in bins)
    return any(map(_has_point_mass, _weighted(node, node.children)))


def _mixes_point_mass(node: Distribution) -> bool:
    """Say whether it is a continuous mixture with a point mass.

    Nearly always it was the law's least value that came out wrong. But in a large sample any other
    could too, when a fitted neighbour strayed past it.
    """
    if node.name != "mixture" or node.type != "float64":
        return False
    return len(_weighted(node, node.children)) > 1 and _has_point_mass(node)


def _divides_decimals(term: Term) -> bool:
    """Say whether it is a // or % of decimals that floats may get wrong.

    A decimal of up to 15 digits lies between the same two integers as its float does.
    """
    if term.kernel != "decimal_division":
        return False
    dividend, divisor = term.operands
    by_count = divisor.is_constant and divisor.type.digits[1] == 0 and (divisor.value or 0) > 0
    return not (term.value == "//" and by_count and dividend.type.digits[0] <= 15)


def _writes_float32(term: Term) -> bool:
    if term.kernel != "format":
        return False
    fields = zip(term.operands, term.value.styles, strict=True)
    return any(each.type.name == "float32" and style.places is None for each, style in fields)


def _has_unlike_keys(term: Term) -> bool:
    """Say whether it is a `case` whose subject and keys have no type that holds them all."""
    if term.kernel != "case":
        return False
    compared = [term.operands[0], *term.value.samples]
    common = common_type(compared)
    if common.kind == "float":
        return any(abs(key.value or 0) >= 2**53 for key in term.value.samples)
    return not all(always_fits(each, common) for each in compared)


CORRECTIONS: tuple[Correction, ...] = (
    Correction(
        "point-mass",
        "a single value in a continuous mixture could be off in its last digits, as 5e-324 for 0",
        level=4,
        in_form=_mixes_point_mass,
    ),
    Correction(
        "decimal-division",
        "// and % of decimals went through floats, so that 19.95 // 0.05 was 398",
        level=4,
        in_term=_divides_decimals,
    ),
    Correction(
        "long-number",
        "a constant beside a decimal kept only the digits that a float holds",
        level=4,
        in_term=lambda term: term.literal is not None,
    ),
    Correction(
        "min-max",
        "min and max failed on timestamps, and where the other number did not fit the result",
        level=4,
        in_term=lambda term: term.kernel in ("time_extreme", "number_extreme"),
    ),
    Correction(
        "float32-text",
        "a float32 was written with the digits of a float64, as 4.50029993057251 for 4.5003",
        level=4,
        in_term=_writes_float32,
    ),
    Correction(
        "case-keys",
        "a case could match the wrong number beyond 2^53, or fail on a key of another type",
        level=4,
        in_term=_has_unlike_keys,
    ),
)


def corrections_of(forms: Iterable[Node], terms: Iterable[Term]) -> tuple[Correction, ...]:
    """Return the corrections that may touch a table with these forms and these terms."""
    nodes = [node for form in forms for node in form.distributions()]
    steps = [step for term in terms for step in term.walk()]

    def may_touch(correction: Correction) -> bool:
        if correction.in_form and any(map(correction.in_form, nodes)):
            return True
        return bool(correction.in_term and any(map(correction.in_term, steps)))

    return tuple(filter(may_touch, CORRECTIONS))
