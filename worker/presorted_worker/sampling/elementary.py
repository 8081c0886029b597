"""A log, exp and expm1 with no branches or libm, which vectorise and agree on every CPU.

Each is within 2 units in the last place. The coefficients are Chebyshev fits.
"""

import numpy as np

from presorted_worker.sampling.compiled import fma, from_bits, inline, to_bits

SMALL = 1 / 32  # the reach of `expm1_small`

_LN2 = 0.6931471805599453
_LN2_REST = 2.3190468138462996e-17
_LOG2_E = 1.4426950408889634
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits

_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TWO_TO_52 = np.uint64(0x4330000000000000)
_FRACTION = np.uint64(2**52 - 1)
_FRACTION_BITS = np.uint64(52)


@inline
def log(x: float) -> float:
    """Return ln x for a positive normal x = 2^k m, from ln m = 2 atanh((m - 1) / (m + 1))."""
    shifted = to_bits(x) + (_ONE - _ROOT_HALF)  # so that m falls between sqrt(1/2) and sqrt(2)
    k = from_bits((shifted >> _FRACTION_BITS) | _TWO_TO_52) - (2.0**52 + 1023.0)
    f = from_bits((shifted & _FRACTION) + _ROOT_HALF) - 1.0
    s = f / (2.0 + f)
    z = s * s
    zz = z * z
    even = fma(zz, 0.14616585424888623, 0.18182889455674947)
    even = fma(zz, fma(zz, even, 0.2857142862600327), 0.666666666666667)
    odd = fma(zz, fma(zz, 0.15331710618210773, 0.22222211130259878), 0.39999999999899444)
    # 2s = f - sf, which keeps the rounding of s out of the leading term.
    return fma(k, _LN2, fma(s, fma(z, fma(z, odd, even), -f), f))


@inline
def _reduce(x: float) -> tuple[float, float]:
    """Return (2^k, expm1(r)) for x = k ln 2 + r and |x| < 700."""
    rounded = fma(x, _LOG2_E, _ROUNDER)
    k = rounded - _ROUNDER
    r = fma(k, -_LN2_REST, fma(k, -_LN2, x))
    rr = r * r
    even = fma(rr, 2.0914686968086876e-09, 2.75572736431103e-07)
    even = fma(rr, fma(rr, even, 2.4801587325547743e-05), 0.0013888888888883748)
    even = fma(rr, fma(rr, even, 0.04166666666666667), 0.5)
    odd = fma(rr, fma(rr, 2.5105217004720745e-08, 2.7557255400206422e-06), 0.00019841269874820627)
    odd = fma(rr, fma(rr, odd, 0.008333333333326136), 0.1666666666666667)
    return from_bits((to_bits(rounded) << _FRACTION_BITS) + _ONE), fma(rr, fma(r, odd, even), r)


@inline
def exp(x: float) -> float:
    scale, rest = _reduce(x)
    return fma(scale, rest, scale)


@inline
def expm1(x: float) -> float:
    scale, rest = _reduce(x)
    return fma(scale, rest, scale - 1.0)


@inline
def expm1_small(x: float) -> float:
    """Return expm1 for |x| <= SMALL, by its Taylor series, at a third of the cost."""
    xx = x * x
    even = fma(xx, fma(xx, fma(xx, 1 / 40320, 1 / 720), 1 / 24), 0.5)
    odd = fma(xx, fma(xx, 1 / 5040, 1 / 120), 1 / 6)
    return fma(xx, fma(x, odd, even), x)
