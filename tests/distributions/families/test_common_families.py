"""The named families against mpmath, at ordinary and at extreme parameters."""

import math

import mpmath
import numpy as np
import pytest
from mpmath import mpf
from scipy import special, stats

from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.numerics.incomplete_gamma_beta import binomial_tail, gamma_tail
from support.laws import (
    ALPHA,
    ascends,
    draw,
    evenness,
    folded,
    law,
    probe_probabilities,
    quantile_error,
    uniformity,
)

HUGE = 10**15


@pytest.fixture(autouse=True)
def _precision():
    with mpmath.workdps(60):
        yield


def gamma_density(a):
    constant = mpmath.loggamma(a)
    return lambda x: mpmath.exp((mpf(a) - 1) * mpmath.log(x) - x - constant)


def beta_density(a, b):
    a, b = mpf(a), mpf(b)
    constant = mpmath.loggamma(a) + mpmath.loggamma(b) - mpmath.loggamma(a + b)
    return lambda x: mpmath.exp((a - 1) * mpmath.log(x) + (b - 1) * mpmath.log1p(-x) - constant)


def bell_tail(density, x, deviation, upper):
    """The mass beyond x under a density that is nearly normal, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    step = mpf(5 * deviation if upper else -5 * deviation)
    return abs(step) * mpmath.fdot(weights, [density(x + step * (mpf(t) + 1)) for t in nodes])


def gamma_law(a, scale=1):
    density = gamma_density(a)

    def tail(x, upper):
        if a >= 1000:
            return bell_tail(density, x / scale, math.sqrt(a), upper)
        ends = (x / scale, mpmath.inf) if upper else (0, x / scale)
        return mpmath.gammainc(a, *ends, regularized=True)

    return tail, lambda x: density(x / scale) / scale


def beta_law(a, b):
    density = beta_density(a, b)

    def tail(x, upper):
        if min(a, b) >= 1000:
            return bell_tail(density, x, math.sqrt(a * b / (a + b) ** 3), upper)
        if upper and b < 1000:
            return mpmath.betainc(b, a, 0, 1 - x, regularized=True)
        below = density(x) * x * (1 - x) / a * mpmath.hyp2f1(a + b, 1, a + 1, x)
        return 1 - below if upper else below

    return tail, density


def normal_law(loc, scale):
    return (
        lambda x, upper: mpmath.ncdf((loc - x if upper else x - loc) / scale),
        lambda x: mpmath.npdf(x, loc, scale),
    )


def lognormal_law(mean, sigma):
    tail, density = normal_law(mean, sigma)
    return lambda x, upper: tail(mpmath.log(x), upper), lambda x: density(mpmath.log(x)) / x


REFERENCES = {
    "normal": lambda: normal_law(0, 1),
    "normal(5, 2)": lambda: normal_law(5, 2),
    "normal(1e9, 1e-3)": lambda: normal_law(1e9, 1e-3),
    "exponential(2.5)": lambda: gamma_law(1, 2.5),
    "lognormal(3, 0.5)": lambda: lognormal_law(3, 0.5),
    "lognormal(0, 20)": lambda: lognormal_law(0, 20),
    "gamma(0.1)": lambda: gamma_law(0.1),
    "gamma(2, 3)": lambda: gamma_law(2, 3),
    **{f"gamma({a})": lambda a=a: gamma_law(a) for a in (99_999, 1e5, 1e9, 1e15)},
    **{
        f"beta({a}, {b})": lambda a=a, b=b: beta_law(a, b)
        for a, b in [
            *[(2, 5), (0.5, 3), (4, 99_997), (0.5, 1e15), (1000, 1e9), (999_999, 1e15)],
            *[(999_999, 999_999), (1e6, 1e6), (1e6, 1e15), (1e15, 3e14)],
            *[(3, 39_999), (3, 40_001), (1000, 1e6), (1000, 1.1e6), (999_999, 9e8), (1e5, 2)],
        ]
    },
    "scipy.gamma(1e9)": lambda: gamma_law(1e9),
    "scipy.chi2(2e9)": lambda: gamma_law(1e9, 2),
}


def worst_error(distribution):
    """Newton's step from each value towards its quantile, relative to the promised scale."""
    tail, density = REFERENCES[distribution]()
    sampled, p = law(distribution, HUGE), probe_probabilities(count=32)
    floor = np.ptp(sampled.quantiles(np.array([0.25, -0.25]))) / 1000
    return max(
        float(abs(tail(mpf(x), each < 0) - abs(each)) / density(mpf(x))) / max(abs(x), floor)
        for x, each in zip(sampled.quantiles(p).tolist(), p.tolist(), strict=True)
    )


@pytest.mark.parametrize("distribution", REFERENCES)
@pytest.mark.slow
def test_values_are_within_1e_11_of_the_exact_quantile(distribution):
    assert worst_error(distribution) < 1e-11


@pytest.mark.parametrize(
    ("distribution", "family"),
    [
        ("normal(5, 2)", stats.norm(5, 2)),
        ("exponential(2.5)", stats.expon(0, 2.5)),
        ("lognormal(1, 2)", stats.lognorm(2, 0, math.e)),
        ("gamma(0.5, 3)", stats.gamma(0.5, 0, 3)),
        ("beta(0.5, 0.7)", stats.beta(0.5, 0.7)),
        ("poisson(1000)", stats.poisson(1000)),
        ("binomial(50, 0.3)", stats.binom(50, 0.3)),
    ],
)
def test_every_row_and_every_curve_agrees_with_scipy(distribution, family):
    n = 140_000
    x, p, sampled = draw(distribution, n), folded(n), law(distribution, n)
    exact = np.append(family.ppf(p[p > 0]), family.isf(-p[p < 0]))
    assert quantile_error(x, exact, family.ppf(0.75) - family.ppf(0.25)) < 1e-11
    x = np.concatenate([[-1], x[::997], [10**4]]).astype(x.dtype)
    np.testing.assert_allclose(sampled.cdf(x), family.cdf(x), rtol=1e-10)
    np.testing.assert_allclose(sampled.sf(x), family.sf(x), rtol=1e-10)
    pdf = family.pmf if sampled.discrete else family.pdf
    np.testing.assert_allclose(sampled.pdf(x), pdf(x), rtol=1e-10)


@pytest.mark.parametrize("a", [1000, 99_999, 1e5, 1e7, 1e9, 1e15])
@pytest.mark.parametrize("z", [-9, -5, -4.01, -3.99, -0.5, 0.5, 5, 9])
def test_the_incomplete_gamma_function_holds_at_large_shapes(a, z):
    x = a + z * math.sqrt(a)
    exact = float(bell_tail(gamma_density(a), mpf(x), math.sqrt(a), z > 0))
    assert gamma_tail(a, x, z > 0) == pytest.approx(exact, rel=1e-10, abs=0)
    assert gamma_tail(a, x, z < 0) == pytest.approx(1 - exact, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("n", "p"),
    [(3_999_999, 0.5), (4_000_000, 0.5), (HUGE, 0.5), (HUGE, 0.3), (HUGE, 2e-9), (HUGE, 1e-10)],
)
@pytest.mark.parametrize("z", [-9, -2, -1e-9, 0.3, 9])
def test_the_binomial_cdf_holds_at_large_counts(n, p, z):
    deviation = math.sqrt(n * p * (1 - p))
    k = math.floor(n * p + z * deviation)
    exact = float(bell_tail(beta_density(k + 1, n - k), mpf(p), deviation / n, z < 0))
    assert binomial_tail(n, p, np.array([float(k)]), z > 0) == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("distribution", "mean", "variance"),
    [
        ("poisson(1e15)", 1e15, 1e15),
        ("binomial(1e15, 0.5)", 5e14, 2.5e14),
        ("scipy.binom(1e15, 0.5, loc=7)", 5e14 + 7, 2.5e14),
    ],
)
def test_huge_counts_are_normal_down_to_their_last_bits(distribution, mean, variance):
    x = draw(distribution, 20_000)
    assert ascends(x)
    assert uniformity(special.ndtr((x - mean) / math.sqrt(variance))) > ALPHA
    assert evenness(np.bincount(x % 16)) > ALPHA
    p = probe_probabilities(count=40)
    z = special.ndtri(np.abs(p)) * np.sign(p)
    skew = (z * z - 1) / 6 if mean == variance else 0
    offsets = law(distribution, HUGE).quantiles(p) - int(mean)
    assert np.abs(offsets - (z * math.sqrt(variance) + skew)).max() < 0.501


def test_a_beta_with_one_huge_parameter_is_ordered_and_smooth():
    sampled = law("beta(4, 99997)", 10**9)
    assert sampled.quantiles(np.array([-5e-6]))[0] == pytest.approx(0.000194784158, abs=1e-12)
    steps = np.diff(sampled.quantiles(np.linspace(-1e-5, -1e-6, 1000)))
    assert (steps > 0).all()
    assert (np.diff(steps) > 0).all()


@pytest.mark.parametrize(
    ("distribution", "value"),
    [("binomial(50, 1)", 50), ("binomial(50, 0)", 0), ("binomial(0, 0.5)", 0), ("poisson(0)", 0)],
)
def test_a_certain_count_fills_every_row(distribution, value):
    assert draw(distribution, 100).tolist() == [value] * 100


def test_the_ends_of_a_huge_poisson_sample_are_zero_and_the_right_count():
    assert draw("poisson(3)", HUGE, ranks=(0, 1)).tolist() == [0]
    (last,) = draw("poisson(3)", HUGE, ranks=(HUGE - 1, HUGE)).tolist()
    tail, _ = gamma_law(last + 1)
    before, _ = gamma_law(last)
    q = -folded(HUGE, ranks=(HUGE - 1, HUGE))[0]
    assert tail(mpf(3), False) <= q < before(mpf(3), False)


@pytest.mark.parametrize(
    "distribution",
    [
        *("normal(0, 1e-320)", "normal(1e300, 1e300)", "normal(1e300, 1e-300)"),
        *("exponential(5e-324)", "exponential(1e300)", "uniform(-1e300, 1e300)"),
        *("gamma(1e-4)", "gamma(1e300)", "beta(1e-3, 1e-3)", "lognormal(-740, 1)"),
    ],
)
def test_the_edges_of_float64_give_sorted_finite_values(distribution):
    x = draw(distribution, 200_000)
    assert ascends(x)
    assert np.isfinite(x).all()


@pytest.mark.parametrize("distribution", ["lognormal(0, 200)", "gamma(1e300, 1e300)"])
def test_a_law_that_overflows_is_refused(distribution):
    with pytest.raises(Unsamplable, match="not a finite float64"):
        law(distribution, 1000)
