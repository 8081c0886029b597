"""The self-contained forms that stand for a column of data.

A histogram turns whole numbers, such as codes or ids, into floats. `WholeNumbers` warns of that.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from presorted.inputs.data.quantiles import Integers, SortedRuns, WeightedValues, table_ranks
from presorted.inputs.files.text import is_undecoded
from presorted_worker.array_types import Floats
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.times import MAX_WEIGHTED_SPAN
from presorted_worker.spec.parser import MAX_TEXT
from presorted_worker.spec.times import DAY, format_instant

MAX_SLICES = 10_000  # A span of time is cut into at most this many slices.
MAX_DISTINCT = 10_000  # values of a discrete column
MAX_PERCENTILES = 9_999  # A histogram has room for this many rows, and for both ends.

_BLURRING_SLICE = DAY // 4  # a longer slice of time hides the shape of a day
_SHARE = re.compile(r"(p?)(\d*[.,]?\d+(?:e-?\d{1,3})?) ?(%|th|st|nd|rd|)", re.ASCII)
_NAMED_SHARES = {"min": 0.0, "median": 0.5, "max": 1.0}
_FEW = 8  # values that a message spells out
_FIRST_ROWS = 2**16  # Values are taken to be distinct if this many are.
_NAMES_A_THING = re.compile(
    r"(?i:(?:.*[\W_])?(?:id|key|code|status|zip|port|sku)s?)|.*[a-z](Id|ID)"
)


def make_form(name: str, **given: Any) -> Distribution:
    """Make a form by way of its text, which checks it and shows that workers can read it."""
    plain = {k: tuple(v.tolist()) if isinstance(v, np.ndarray) else v for k, v in given.items()}
    return parse_distribution(str(Distribution(name, tuple(plain.items()))))


def histogram(data: SortedRuns | WeightedValues) -> Distribution:
    """Return a histogram whose edges are order statistics.

    Each weight is the distance between two of their ranks.
    """
    ranks = table_ranks(data.count)
    edges = data.select(ranks)
    if len(edges) == 1:
        ranks = np.arange(2)
        edges = edges.repeat(2)
    keep = np.ones(len(edges), bool)
    keep[1:-1] = edges[:-2] != edges[2:]  # a run of equal edges needs only its first and last
    return make_form("histogram", edges=edges[keep], weights=np.diff(ranks[keep]))


def check_span(start: int, end: int) -> None:
    """Refuse instants that a `timestamps` with weights cannot cover."""
    try:
        first, last = format_instant(start), format_instant(end)
    except OverflowError:
        raise InputError("its instants reach beyond the years 1 to 9999") from None
    if end - start > MAX_WEIGHTED_SPAN:
        raise InputError(f"its instants span more than 142 years, from {first} to {last}")


def _window(start: int, end: int, weights: Floats | Integers) -> Distribution:
    check_span(start, end)
    first, last = format_instant(start), format_instant(end)
    return make_form("timestamps", start=first, end=last, weights=weights)


def periods(data: SortedRuns | WeightedValues, step: int, notes: list[str]) -> Distribution:
    """Return the timestamps for instants that each begin a period of `step` microseconds."""
    start, last = map(int, data.select(np.array([0, data.count - 1])))
    count = (last - start) // step + 1
    merged = -(-count // MAX_SLICES)
    if merged > 1:
        unit = "days" if step == DAY else "periods"
        notes.append(
            f"its {count:,} {unit} were merged {merged:,} at a time, as timestamps holds "
            f"{MAX_SLICES:,} weights, so rows may fall on {unit} that had none; "
            "give a shorter span to keep each apart"
        )
    step *= merged
    cuts = range(start, last + step + 1, step)
    return _window(start, cuts[-1], np.diff(data.below(np.array(cuts, float))))


def months(data: SortedRuns | WeightedValues, notes: list[str]) -> Distribution:
    """Return the timestamps for instants that each begin a month, and stand for all its days."""
    ends = data.select(np.array([0, data.count - 1])).astype(np.int64)
    first, last = ends.astype("M8[us]").astype("M8[M]")
    cuts = np.arange(first, last + 2).astype("M8[us]").astype(np.int64)
    lengths = np.diff(cuts) // DAY
    weights = np.repeat(np.diff(data.below(cuts.astype(float))) / lengths, lengths)
    days = range(cuts[0], cuts[-1], DAY)
    return periods(WeightedValues(dict(zip(days, weights.tolist(), strict=True))), DAY, notes)


def timestamps(data: SortedRuns | WeightedValues, notes: list[str]) -> Distribution:
    """Cut time into equal slices, each with the share that `histogram` would give it."""
    count = data.count
    start, end = map(int, data.select(np.array([0, count - 1])))
    end = max(end, start + 1)
    slices = min(MAX_SLICES, end - start, 100 * count)
    cuts = np.array([start + (end - start) * i // slices for i in range(1, slices)], float)
    below = data.below(cuts).clip(1, max(count - 1, 1))
    before, after = data.select(below - 1), data.select(below)
    ranks = below - 1 + np.minimum((cuts - before) / np.maximum(after - before, 1), 1)
    shares = np.concatenate([[0], ranks / max(count - 1, 1), [1]])
    weights = np.diff(np.rint(shares * 1e9))
    window = _window(start, end, weights)
    length = (end - start) / slices
    if slices == MAX_SLICES and length > _BLURRING_SLICE:
        notes.append(
            f"each of its {MAX_SLICES:,} slices of time is {24 * length / DAY:.0f} hours long, "
            "which blurs any daily or weekly cycle; give a shorter span to keep those"
        )
    if slices == MAX_SLICES and weights.max() > 0.25e9:
        first, last = format_instant(start), format_instant(end)
        notes.append(
            f"{weights.max() / 1e9:.0%} of the instants lie in one of {MAX_SLICES:,} slices from "
            f"{first} to {last}, which has no shape within; is one of those two a stray?"
        )
    return window


def check_labels(count: int, characters: int) -> None:
    """Refuse distinct values that are too many, or too long in all, for a `choice`."""
    if count > MAX_DISTINCT:
        raise InputError(
            f"it has more than {MAX_DISTINCT:,} distinct values, "
            "which is the limit for labels and for discrete=true"
        )
    if characters > MAX_TEXT:
        raise InputError(
            f"its labels are longer than the {MAX_TEXT:,} characters of a distribution"
        )


def choice(counts: Mapping[Any, float]) -> Distribution:
    """Return a choice among values of one kind. `counts` gives the weight of each."""
    values = sorted(value for value, weight in counts.items() if weight > 0)
    for value in values:
        if isinstance(value, str) and is_undecoded(value):
            readable = quoted(value.encode(errors="replace").decode())
            raise InputError(
                f'{readable} is not UTF-8; give its code page, as in encoding="cp1252"'
            )
    return make_form("choice", values=tuple(values), weights=tuple(map(counts.get, values)))


def read_shares(cells: Iterable[object]) -> list[float]:
    """Read cumulative shares from 0 to 1. They are percentages if one is above 1, or says so."""
    texts = [str(cell).lower() for cell in cells]
    numbers: dict[str, float] = {}
    whole = 1
    for text in texts:
        if text in _NAMED_SHARES:
            continue
        match = _SHARE.fullmatch(text)
        if not match or (number := float(match[2].replace(",", "."))) > 100:
            raise InputError(f"{quoted(text)} is not a share from 0 to 1, or a percentile")
        numbers[text] = number
        if match[1] or match[3] or number > 1:
            whole = 100
    return [numbers[text] / whole if text in numbers else _NAMED_SHARES[text] for text in texts]


def from_percentiles(values: Floats, shares: Floats, notes: list[str]) -> Distribution:
    """Return the law with these quantiles.

    What the table leaves out at an end goes to the value at that end.
    """
    order = np.lexsort((values, shares))
    values, shares = values[order], shares[order]
    falls = np.flatnonzero(np.diff(values) < 0)
    if len(falls):
        at = falls[0]
        raise InputError(
            f"the value falls from {values[at]:g} to {values[at + 1]:g} as the percentile rises; "
            'if it holds several tables, pick one with where="NAME=VALUE"'
        )
    edges = np.concatenate([values[:1], values, values[-1:]])
    weights = np.diff(shares, prepend=0, append=1).round(15)
    for end, side in ((0, "below"), (-1, "above")):
        if weights[end]:
            notes.append(
                f"the table says nothing of the {100 * weights[end]:g}% {side} {edges[end]:g}, "
                "so they get that value"
            )
    if weights[0] == 0:
        edges = edges[1:]
        weights = weights[1:]
    if weights[-1] == 0:
        edges = edges[:-1]
        weights = weights[:-1]
    return make_form("histogram", edges=edges, weights=weights)


class WholeNumbers:
    """A watcher of a column's values, which names the form that would draw only those."""

    def __init__(self) -> None:
        self._whole = True
        self._rows = 0
        self._low = math.inf
        self._high = -math.inf
        self._counts: Counter[int] = Counter()  # it stops growing once it is past MAX_DISTINCT
        self._first: list[float] = []

    def see(self, values: Floats) -> None:
        self._whole = self._whole and bool((values == np.rint(values)).all())
        if self._whole and len(values):
            self._rows += len(values)
            self._low = min(self._low, values.min())
            self._high = max(self._high, values.max())
            if len(self._counts) <= MAX_DISTINCT:
                distinct, counts = np.unique(values, return_counts=True)
                self._counts.update(dict(zip(map(int, distinct), counts.tolist(), strict=True)))
            self._first += values[: _FIRST_ROWS - len(self._first)].tolist()

    def _is_numbering(self) -> bool:
        """Tell whether the values run from the least to the greatest, once each, as ids do."""
        return self._rows == self._high - self._low + 1 and len({*self._first}) == len(self._first)

    def _remedy(self, discrete: str, weighted: bool) -> str:
        """Say how to draw only the values that were seen."""
        values = sorted(self._counts)
        low, high = int(self._low), int(self._high)
        # Beyond 2^53 the floats have rounded the values, so they cannot be quoted.
        if not weighted and max(-low, high) < 2**53:
            if len(values) <= _FEW:
                once_each = len(values) == self._rows
                weights = "" if once_each else f", weights={[self._counts[v] for v in values]}"
                return f"for only those values, write choice({values}{weights})"
            if self._is_numbering():
                return f"for only those values, write integers({low}, {high + 1})"
        if len(values) <= MAX_DISTINCT:
            return f"for only those values, {discrete}"
        return (
            f"at most {MAX_DISTINCT:,} distinct values can be drawn as they are, "
            "so number ids with sequence() and draw them with integers(low, high)"
        )

    def note(self, column: str | None, *, weighted: bool) -> str | None:
        """Return the warning, if one is due. `column` is a name in a file, or None for an array.

        Files often hold measurements in whole units, so their column must look like ids or codes.
        """
        if not (self._whole and self._rows):
            return None
        in_memory = column is None
        numbered = self._rows > _FEW and self._is_numbering()
        if not (column is None or numbered or _NAMES_A_THING.fullmatch(column)):
            return None
        discrete = "give it as a categorical" if in_memory else "give discrete=true"
        floats = "it as floats" if in_memory else "discrete=false"
        return (
            "it holds whole numbers, but the draws are floats that fall between them; "
            f"{self._remedy(discrete, weighted)}. If floats are meant, give {floats}"
        )
