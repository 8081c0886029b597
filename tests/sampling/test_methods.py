"""Each method against its paper's formula, worked in 40 digits or more on the same uniforms."""

from functools import cache
from itertools import accumulate

import mpmath
import numpy as np
import pytest

from presorted_worker.sampling import probabilities
from presorted_worker.sampling.bits import Purpose, new_source
from presorted_worker.sampling.methods import METHODS, keep_order, online
from presorted_worker.sampling.tree import BLOCK
from support.marks import slow_except

LEAST, MOST = 2.0**-53, 1 - 2.0**-53
RANDOM = np.random.default_rng(2)
UNIFORMS = {
    **{f"{m} rows": RANDOM.random(m + 1) for m in (1, 2, 3, 255, 256, 257, 9000)},
    "a full block": RANDOM.random(BLOCK + 1),
    "all least": np.full(600, LEAST),
    "all most": np.full(600, MOST),
    "both extremes": RANDOM.choice([LEAST, MOST], 600),
    "extreme tails": np.concatenate([[MOST], RANDOM.random(600), [LEAST, MOST]]),
}


def program_1(u):
    sums = list(accumulate(-mpmath.log(each) for each in u))
    return [each / sums[-1] for each in sums[:-1]]


def program_3(u):
    m = len(u) - 1
    return [1 - mpmath.exp(s) for s in accumulate(mpmath.log(u[i]) / (m - i) for i in range(m))]


def kraemer(u):
    m, values = len(u) - 1, [0]
    for i in range(m):
        values.append(1 - (1 - values[-1]) * u[i] ** (mpmath.mpf(1) / (m - i)))
    return values[1:]


FORMULAS = {
    "online": program_3,
    "sequential": kraemer,
    "spacings": program_1,
    "sort": lambda u: sorted(u[:-1], key=float),
}


@cache
def exact(method, case):
    """(u, u - 1), each rounded once."""
    if (method, case) == ("sequential", "a full block"):
        return exact("online", case)  # the same numbers in exact arithmetic, and slow to work out
    with mpmath.workdps(150 if case in ("all least", "both extremes") else 40):
        values = FORMULAS[method]([mpmath.mpf(each) for each in UNIFORMS[case].tolist()])
        return np.array(values, float), np.array([each - 1 for each in values], float)


@pytest.mark.parametrize("from_top", [False, True])
@pytest.mark.parametrize("case", slow_except(UNIFORMS, *UNIFORMS.keys() - {"a full block"}))
@pytest.mark.parametrize("method", METHODS)
def test_a_method_follows_its_formula_to_thirteen_digits_of_either_tail(method, case, from_top):
    x = UNIFORMS[case].copy()
    METHODS[method](x, 0.0, 1.0, from_top)
    np.testing.assert_allclose(x[:-1], exact(method, case)[from_top], rtol=1e-13, atol=0)


@pytest.mark.parametrize("from_top", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_method_stretches_its_values_from_the_origin(method, from_top):
    origin, x = -0.25 if from_top else 0.25, UNIFORMS["9000 rows"].copy()
    METHODS[method](x, origin, 1e-4, from_top)
    expected = origin + 1e-4 * exact(method, "9000 rows")[from_top]
    np.testing.assert_array_max_ulp(x[:-1], expected, 1)


def test_repair_raises_a_dip_holds_the_bounds_and_reports_the_largest_move():
    x = np.array([-1.0, 2.0, 1.5, 3.0, 7.0])
    assert keep_order(x, 0.0, 4.0) == 3
    assert x.tolist() == [0, 2, 2, 3, 4]
    assert keep_order(x, 0.0, 4.0) == 0


@pytest.mark.parametrize("place", range(3))
def test_repair_never_hides_a_nan(place):
    x = np.arange(3.0)
    x[place] = np.nan
    assert np.isnan(keep_order(x, 0.0, 4.0))


@pytest.mark.parametrize("m", [0, 1, 255, 256, 257, 3000, 65_536])
@pytest.mark.parametrize(
    "edges", [(0.0, 0.0), (0.49, -0.2), (0.5 - 3e-12, -0.5 + 2e-12), (0.5, -0.4)]
)
def test_one_pass_across_the_median_gives_the_bits_of_two(m, edges):
    def drawn(method, seed):
        source = new_source(seed, m, Purpose.BLOCK, 0)
        return probabilities.between(*edges, method, source, np.empty(m + 1)).tobytes()

    for seed in range(10):
        assert drawn(online, seed) == drawn(lambda *arguments: online(*arguments), seed)
