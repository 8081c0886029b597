"""Kernels that add to times, subtract them, and show them on the clocks of a zone."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.columns.arrays import Array, arrow_type, to_arrow, to_numpy
from presorted_worker.columns.expressions.exact import exactly
from presorted_worker.columns.numbers import extremes
from presorted_worker.distributions.numerics.calendars import offsets_at, period_starts
from presorted_worker.spec.expressions.terms import INT64, Term, Type
from presorted_worker.spec.times import DAY, SECOND, YEARS

_LONGEST = 2**62  # A longer step leaves the calendar, and a shorter one cannot overflow int64.


def within_calendar(values: Values, type: Type) -> Array:
    """Return microseconds as timestamps or days as dates, if all lie in the years 1 to 9999."""
    unit = DAY if type.kind == "date" else 1
    if values.min() < YEARS[0] // unit or values.max() > YEARS[1] // unit:
        raise OverflowError
    return to_arrow(values.astype(np.int32) if unit == DAY else values, arrow_type(type))


def _shift(term: Term, times: Array, amounts: Array) -> Array:
    unit = 1 if term.type.kind == "date" else SECOND
    if term.operands[1].type.kind == "decimal":
        amounts = exactly(lambda seconds: round(seconds * SECOND), INT64, amounts)
        unit = 1
    steps = to_numpy(amounts)
    if max(map(abs, extremes(steps))) * unit > _LONGEST:
        raise OverflowError
    steps = steps * unit
    if steps.dtype.kind == "f":
        np.rint(steps, out=steps)
    steps = steps.astype(np.int64, copy=False)
    move = np.add if term.value == "+" else np.subtract
    return within_calendar(move(to_numpy(times), steps, out=steps), term.type)


def _difference(term: Term, later: Array, earlier: Array) -> Array:
    steps = np.subtract(to_numpy(later), to_numpy(earlier), dtype=np.int64)
    if term.type.kind == "integer":
        return to_arrow(steps)
    if max(map(abs, extremes(steps))) > 2**53:  # Past 285 years, a float loses microseconds.
        return exactly(lambda microseconds: microseconds / SECOND, term.type, to_arrow(steps))
    return to_arrow(steps / SECOND)


def _extreme(term: Term, *times: Array) -> Array:
    """Take the earlier or the later time. Arrow has no such kernel for times with a zone."""
    microseconds = [each.view(pa.int64()) for each in times]
    return pc.call_function(term.value, microseconds).view(arrow_type(term.type))


def _length(term: Term, counts: Array) -> Array:
    return to_arrow(to_numpy(counts).astype(np.float64) * float(term.value) / SECOND)


def _wall_clock(term: Term, times: Array) -> Array:
    instants = to_numpy(times)
    return to_arrow(instants + offsets_at(instants, term.value), times.type)


def _period_start(term: Term, times: Array) -> Array:
    unit = DAY if term.type.kind == "date" else 1
    instants = to_numpy(times).astype(np.int64) * unit
    return within_calendar(period_starts(instants, *term.value) // unit, term.type)


def _part(term: Term, times: Array) -> Array:
    return time_part(term.value, times)


def time_part(name: str, times: Array) -> Array:
    """Return a part of each time in UTC. With no zone, Arrow needs no rules from the host."""
    naive = times.view(pa.timestamp("us")) if pa.types.is_timestamp(times.type) else times
    return pc.call_function(name, [naive])


KERNELS: dict[str, Callable[..., Array]] = {
    "time_shift": _shift,
    "time_difference": _difference,
    "time_extreme": _extreme,
    "time_part": _part,
    "length": _length,
    "period_start": _period_start,
    "wall_clock": _wall_clock,
}
