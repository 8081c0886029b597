"""This module makes the self-contained forms that stand for a column of data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from presorted.inputs.quantiles import Floats, Ranks, SortedRuns, WeightedValues, table_ranks
from presorted.inputs.text import is_undecoded
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.forms.timestamps import MAX_WEIGHTED_SPAN
from presorted_worker.spec.instants import DAY, format_instant
from presorted_worker.spec.parser import MAX_TEXT

MAX_SLICES = 10_000  # A span of time is cut into at most this many slices.
MAX_DISTINCT = 10_000  # values of a discrete column
MAX_PERCENTILES = 9_999  # A histogram has room for this many rows, and for both ends.

_BLURRING_SLICE = DAY // 4  # a longer slice of time hides the shape of a day


def _form(name: str, **given: Any) -> Distribution:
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
        ranks, edges = np.arange(2), edges.repeat(2)
    keep = np.ones(len(edges), bool)
    keep[1:-1] = edges[:-2] != edges[2:]  # a run of equal edges needs only its first and last
    return _form("histogram", edges=edges[keep], weights=np.diff(ranks[keep]))


def check_span(start: int, end: int) -> None:
    try:
        first, last = format_instant(start), format_instant(end)
    except OverflowError:
        raise InputError("its instants reach beyond the years 1 to 9999") from None
    if end - start > MAX_WEIGHTED_SPAN:
        raise InputError(f"its instants span more than 142 years, from {first} to {last}")


def _window(start: int, end: int, weights: Floats | Ranks) -> Distribution:
    check_span(start, end)
    first, last = format_instant(start), format_instant(end)
    return _form("timestamps", start=first, end=last, weights=weights)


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
    if slices == MAX_SLICES and (length := (end - start) / slices) > _BLURRING_SLICE:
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
    for text in (value for value in values if isinstance(value, str) and is_undecoded(value)):
        readable = quoted(text.encode(errors="replace").decode())
        raise InputError(f'{readable} is not UTF-8; give its code page, as in encoding="cp1252"')
    return _form("choice", values=tuple(values), weights=tuple(map(counts.get, values)))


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
    first, last = int(weights[0] == 0), len(weights) - int(weights[-1] == 0)
    return _form("histogram", edges=edges[first : last + 1], weights=weights[first:last])
