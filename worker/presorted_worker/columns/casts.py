"""Samplers that give a form's numbers in a narrower type.

No value wraps around or becomes infinite.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from presorted_worker.array_types import Values, Words
from presorted_worker.columns.numbers import Numbers, extremes, unrounded, within
from presorted_worker.columns.sampler import Cells, ColumnSampler, Interval, RowView
from presorted_worker.sampling.compiled import high_product, kernel
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms.beside_the_key import MAX_PRECISION, decimal_digits
from presorted_worker.spec.times import DAY

_SIGNIFICANT = 15  # decimal digits that a float64 always holds
_TENS = np.array([float(10**power) for power in range(MAX_PRECISION + 1)])
_WIDE_TENS = np.array([divmod(10**power, 2**64) for power in range(MAX_PRECISION + 1)], np.uint64)


class _Cast(ColumnSampler):
    def __init__(self, numbers: Numbers, target: str) -> None:
        self._numbers = numbers
        self._target = target
        self.law = numbers.law
        self._check(*numbers.reach())

    @abstractmethod
    def _fits(self, value: Any) -> bool: ...

    @abstractmethod
    def _convert(self, values: Values) -> Values: ...

    @abstractmethod
    def _before(self, stored: Values) -> Interval:
        """Return the numbers that convert to each stored one."""

    def _check(self, *ends: Any) -> None:
        for end in ends:
            if not self._fits(end):
                shown = f"{end:,}" if isinstance(end, int) else f"{end:.6g}"
                raise InputError(
                    f"its values may reach {shown}, which does not fit in {self._target}; "
                    "truncate the form, or choose a wider type"
                )

    def cells(self, view: RowView) -> Cells:
        values = self._numbers.values(view)
        self._check(*extremes(values))
        return Cells(self._convert(values))

    def drawn(self, stored: Values, keys: Values) -> Interval:
        return self._numbers.drawn_within(*self._before(stored), keys)


class _Integer(_Cast):
    def __init__(self, numbers: Numbers, target: str) -> None:
        self.type = target
        super().__init__(numbers, target)

    def _fits(self, value: Any) -> bool:
        return bool(np.iinfo(self.type).min <= value <= np.iinfo(self.type).max)

    def _convert(self, values: Values) -> Values:
        return values.astype(self.type)

    def _before(self, stored: Values) -> Interval:
        values = stored.astype(self._numbers.dtype)
        return values, values


class _Float32(_Cast):
    type = "float32"

    def _fits(self, value: Any) -> bool:
        return bool(abs(value) <= float(np.finfo(np.float32).max))

    def _convert(self, values: Values) -> Values:
        return values.astype(np.float32)

    def _before(self, stored: Values) -> Interval:
        def edge(towards: float) -> Values:
            tie = (stored.astype(np.float64) + np.nextafter(stored, np.float32(towards))) / 2
            return np.where(tie.astype(np.float32) == stored, tie, np.nextafter(tie, -towards))

        return within(edge(-np.inf), edge(np.inf), self._numbers.dtype)


class _Date(_Cast):
    """The day of each timestamp in UTC."""

    type = "date"

    def _fits(self, value: Any) -> bool:
        return True

    def _convert(self, values: Values) -> Values:
        return (values // DAY).astype(np.int32)

    def _before(self, stored: Values) -> Interval:
        start = stored.astype(np.int64) * DAY
        return start, start + (DAY - 1)


@kernel
def _widen(digits: Words, signed: bool, zeros: Values, tens: Words, out: Words) -> None:
    """Write digits * 10^zeros as 128-bit integers in two's complement."""
    for i in range(len(digits)):
        high, low = tens[zeros[i], 0], tens[zeros[i], 1]
        out[i, 0] = digits[i] * low
        out[i, 1] = digits[i] * high + high_product(digits[i], low)
        if signed and np.int64(digits[i]) < 0:
            out[i, 1] -= low


def _significant(values: Values, scale: int) -> tuple[Values, Values]:
    """Count floats in units of the last place, as significant digits and the zeros after them."""
    units = values * _TENS[scale]
    zeros = np.zeros(len(values), np.int64)
    if np.abs(units).max() >= _TENS[_SIGNIFICANT]:
        zeros = _TENS[_SIGNIFICANT:].searchsorted(np.abs(units), "right")
        units = (units / _TENS[zeros]).clip(-_TENS[_SIGNIFICANT], _TENS[_SIGNIFICANT])
    return np.rint(units, out=units).astype(np.int64), zeros


def fits_in_decimal(value: float, precision: int, scale: int) -> bool:
    limit = 10**precision
    if isinstance(value, int):
        return bool(abs(value) * 10**scale < limit)
    if not abs(value) < limit:
        return False
    digits, zeros = _significant(np.array([value]), scale)
    return bool(abs(int(digits[0])) * 10 ** int(zeros[0]) < limit)


def decimal_words(values: Values, scale: int) -> Words:
    """Convert 64-bit numbers that fit to the two words of a decimal.

    A float is rounded to the scale, and to the 15 digits that it is sure to hold.
    """
    if values.dtype.kind == "f":
        digits, zeros = _significant(values, scale)
    else:
        digits, zeros = values, np.full(len(values), scale, np.int64)
    out = np.empty((len(values), 2), np.uint64)
    _widen(digits.view(np.uint64), digits.dtype.kind == "i", zeros, _WIDE_TENS, out)
    return out


class _Decimal(_Cast):
    type = "decimal"

    def __init__(self, numbers: Numbers, target: str) -> None:
        self._digits = decimal_digits(target)
        self._scale = self._digits[1]
        super().__init__(numbers, target)

    def _fits(self, value: Any) -> bool:
        return fits_in_decimal(value, *self._digits)

    def _convert(self, values: Values) -> Values:
        return decimal_words(values, self._scale)

    def _before(self, stored: Values) -> Interval:
        """Work back from `stored`, which holds the float nearest to each decimal."""
        units = np.rint(stored * _TENS[self._scale])
        least, most = unrounded(units, units, _TENS[self._scale])
        slack = np.where(np.abs(units) < _TENS[_SIGNIFICANT], 0.0, np.abs(stored) * 1e-14)
        return within(least - slack, most + slack, self._numbers.dtype)


def cast(numbers: Numbers, target: str) -> ColumnSampler:
    """Return the sampler that gives these numbers in the target type, or refuse the pair."""
    if target == "date" and numbers.type != "timestamp":
        raise InputError(f"only timestamps can be cast to date, and this form gives {numbers.type}")
    if target != "date" and numbers.type == "timestamp":
        raise InputError(f"timestamps can be cast to date, but not to {target}")
    if target == "float32":
        return _Float32(numbers, target)
    if target == "date":
        return _Date(numbers, target)
    if not target.startswith("int"):
        return _Decimal(numbers, target)
    if numbers.type == "float64":
        hint = f'write cast(round(...), "{target}")'
        raise InputError(f"only integers can be cast to {target}; {hint}")
    return _Integer(numbers, target)
