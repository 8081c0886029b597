"""The estimate of the integral of f, as the mean of f(x) / pdf(x) over a dataset's rows."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from presorted.reports.source import OnProgress, Source, locate, open_index, tally
from presorted_worker.array_types import Floats, Values
from presorted_worker.checking.slice_law import key_law, why_another_law
from presorted_worker.dataset.progress import Progress, for_each
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.numerics.formula_values import evaluate
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.formula import parse_formula
from presorted_worker.spec.job import Spec, check_flag
from presorted_worker.spec.times import SECOND
from presorted_worker.threads import parse_threads

__all__ = ["Integral", "integrate"]

_CHUNK = 2**14  # Only so many rows are taken at a time, so that temporaries stay in cache.


@dataclass(frozen=True, kw_only=True)
class Integral:
    """What `integrate` found.

    Attributes:
        estimate: The Monte Carlo estimate.
        standard_error: Its estimated standard deviation. None for a single row.
    """

    estimate: float
    standard_error: float | None


@dataclass(frozen=True)
class _Moments:
    """The count, mean and standard deviation of some terms.

    The deviation is held, and not its square, which would overflow for terms past 1e154.
    """

    rows: int = 0
    mean: float = 0.0
    deviation: float = 0.0

    @classmethod
    def of(cls, terms: Floats) -> "_Moments":
        scale = 2.0 ** max(math.frexp(np.abs(terms).max())[1] - 1, -1000)
        scaled = terms * (1 / scale)
        return cls(len(terms), scale * float(scaled.mean()), scale * float(scaled.std()))

    def merged(self, other: "_Moments") -> "_Moments":
        rows = self.rows + other.rows
        shift = other.mean - self.mean
        mine = math.sqrt(self.rows / rows)
        theirs = math.sqrt(other.rows / rows)
        deviation = math.hypot(
            mine * self.deviation, theirs * other.deviation, mine * theirs * shift
        )
        return _Moments(rows, self.mean + shift * (other.rows / rows), deviation)


class _Integrand:
    """The term that each row adds: f(x) / pdf(x), or f(x) alone for a `mean`."""

    def __init__(self, text: str, mean: bool, spec: Spec, law: Law[Any]) -> None:
        self._text = text
        self._expression = parse_formula(text)
        self._mean = mean
        self._law = law
        self._timestamps = spec.distribution.instants

    def terms(self, values: Values) -> Floats:
        if not self._law.discrete:
            return self._at(values)
        # Masses are slow to compute, so each distinct value is taken once.
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        return self._at(values[starts]).repeat(np.diff(starts, append=len(values)))

    def _at(self, values: Values) -> Floats:
        x = values / SECOND if self._timestamps else values.astype(np.float64, copy=False)
        heights = self._finite(evaluate(self._expression, x), x, "")
        if self._mean:
            return heights
        try:
            density = self._law.pdf(values)
        except Unsamplable as error:
            raise InputError(f"{error}; only the mean can be estimated (--mean)") from None
        if self._timestamps:
            density = density * (SECOND / self._law.lengths(values))
        with np.errstate(all="ignore"):
            ratios = np.where(heights == 0, 0.0, heights / density)
        return self._finite(ratios, x, " divided by the density")

    def _finite(self, terms: Floats, x: Floats, how: str) -> Floats:
        finite = np.isfinite(terms)
        if not finite.all():
            raise InputError(
                f"{quoted(self._text)}{how} is not finite at the row x = {x[finite.argmin()]:.6g}"
            )
        return terms


def integrate(
    path: Source, expression: str, *, mean: bool = False, progress: OnProgress = None
) -> Integral:
    """Estimate an `Integral` over the distribution's support, from every row.

    For a discrete distribution it is the sum over the support. Timestamps count as seconds since
    1970, and are integrated over time. A slice `between` two keys gives the integral between them.

    Args:
        path: A `Dataset`, its folder, or s3://bucket/prefix.
        expression: Arithmetic in x, such as "exp(-x^2)".
        mean: Estimate the plain expectation of `expression` instead.
        progress: A function that is called with (rows done, rows in all).
    """
    check_flag(mean, "mean")
    parse_formula(expression)  # A bad expression is refused before any storage is touched.
    index = open_index(locate(path))
    spec = index.spec
    n = index.n
    if n == 0:
        raise InputError(f"{index.location} has no rows to estimate from")
    if spec.ranks and not mean:
        raise InputError(
            "a slice of ranks has no fixed range of keys to integrate over; "
            "only the mean can be estimated (--mean)"
        )
    if not mean and (cause := why_another_law(index, [(0, n)])):
        raise InputError(
            f"the density of the keys in {index.location} is not known, since {cause}; "
            "only the mean can be estimated (--mean)"
        )
    law = key_law(index)
    integrand = _Integrand(expression, mean, spec, law)
    parts: dict[int, _Moments] = {}

    def add_up(part: int, report: Progress) -> None:
        moments = _Moments()
        for values in index.chunks(*index.layout.ranks(part)):
            for at in range(0, len(values), _CHUNK):
                terms = integrand.terms(values[at : at + _CHUNK])
                moments = moments.merged(_Moments.of(terms))
            report(len(values))
        parts[part] = moments

    for_each(range(index.layout.parts), add_up, parse_threads(None), tally(progress, n))
    total = reduce(_Moments.merged, (parts[part] for part in range(index.layout.parts)))
    if not math.isfinite(total.mean + total.deviation):
        raise InputError(f"the estimate for {quoted(expression)} is too large for float64")
    if law.population:
        left_out = (law.population - n) / law.population
    else:
        left_out = 1.0 if law.random else 0.0
    error = total.deviation * math.sqrt(left_out / (n - 1)) if n > 1 else None
    return Integral(estimate=total.mean, standard_error=error)
