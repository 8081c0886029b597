import mpmath
import numpy as np
import pytest

from presorted_worker.sampling import elementary
from presorted_worker.sampling.variates import log1p_remainder

RANDOM = np.random.default_rng(1)
NEAR_ZERO = np.outer([-1, 1], 10 ** RANDOM.uniform(-300, 0, 300)).ravel()
# Where the reduction to a power of two changes its mind.
HALF_STEPS = np.log(2) * (np.arange(-40, 40)[:, None] + 0.5 + RANDOM.normal(0, 1e-3, (80, 10)))
EXPONENTS = np.concatenate(
    [RANDOM.uniform(-700, 700, 2000), RANDOM.uniform(-2, 2, 4000), NEAR_ZERO, HALF_STEPS.ravel()]
)
POSITIVES = np.concatenate(
    [
        RANDOM.random(4000),
        10 ** RANDOM.uniform(-307, 308, 2000),
        1 + np.outer([-1, 1], 2 ** RANDOM.uniform(-52, -1, 500)).ravel(),
        np.sqrt(0.5) + RANDOM.normal(0, 1e-3, 1000),
        [2.0**-53, 1 - 2.0**-53, np.finfo(float).tiny, np.finfo(float).max],
    ]
)
SMALL = elementary.SMALL * np.concatenate([RANDOM.uniform(-1, 1, 4000), NEAR_ZERO, [-1, 1]])


def worst_ulps(function, reference, arguments):
    with mpmath.workdps(40):
        pairs = [(function(x), reference(mpmath.mpf(x))) for x in arguments.tolist()]
        return max(float(abs(got - exact) / np.spacing(abs(float(exact)))) for got, exact in pairs)


@pytest.mark.parametrize(
    ("function", "reference", "arguments"),
    [
        pytest.param(elementary.log, mpmath.log, POSITIVES, id="log"),
        pytest.param(elementary.exp, mpmath.exp, EXPONENTS, id="exp"),
        pytest.param(elementary.expm1, mpmath.expm1, EXPONENTS, id="expm1"),
        pytest.param(elementary.expm1_small, mpmath.expm1, SMALL, id="expm1_small"),
    ],
)
def test_each_function_is_within_two_units_in_the_last_place(function, reference, arguments):
    assert worst_ulps(function, reference, arguments) <= 2


def test_the_fixed_points_are_exact():
    assert (elementary.log(1.0), elementary.exp(0.0), elementary.expm1(0.0)) == (0, 1, 0)


@pytest.mark.parametrize("t", [-0.99, -0.11, -0.1, -1e-3, -1e-8, 1e-9, 1e-4, 0.1, 0.11, 3.0])
def test_the_remainder_of_log1p_does_not_cancel(t):
    with mpmath.workdps(80):
        x = mpmath.mpf(t)
        exact = float(mpmath.log1p(x) - (x - x**2 / 2 + x**3 / 3))
    assert log1p_remainder(t) == pytest.approx(exact, rel=1e-11, abs=0)
