import numpy as np
import pytest
from scipy import special, stats

from presorted_worker.sampling.bits import Purpose, new_source
from presorted_worker.sampling.variates import beta, binomial, gamma
from support.laws import ALPHA, evenness, uniformity

DRAWS = 40_000


def repeat(variate, *parameters, count=DRAWS):
    source = new_source(3, 0, Purpose.EDGE, 0)
    return [variate(source, *parameters) for _ in range(count)]


def gamma_fit(x, shape):
    if shape > 1e12:  # normal, to within a skewness of 2e-6
        return uniformity(special.ndtr((x - shape) / np.sqrt(shape)))
    return uniformity(special.gammainc(shape, x))


@pytest.mark.parametrize("shape", [1.0, 2.0, 7.0, 65_536.0, 1e9, 1e15, 2.0**53, 2.0**63])
def test_gamma_variates_follow_their_law(shape):
    assert gamma_fit(np.array(repeat(gamma, shape)), shape) > ALPHA


def test_the_textbook_gamma_test_cancels_at_huge_shapes_and_is_caught():
    random, d = np.random.default_rng(3), 2.0**53 - 1 / 3
    x = random.normal(size=DRAWS)
    v = (1 + x / np.sqrt(9 * d)) ** 3
    accepted = np.log(random.random(DRAWS)) < x * x / 2 + d - d * v + d * np.log(v)
    assert gamma_fit(d * v[accepted], 2.0**53) < ALPHA


@pytest.mark.parametrize(("a", "b"), [(1.0, 1.0), (3.0, 2.0), (65_536.0, 2.0), (65_536.0, 1e5)])
def test_beta_variates_follow_their_law(a, b):
    share, rest = np.array(repeat(beta, a, b)).T
    assert uniformity(special.betainc(a, b, share)) > ALPHA
    assert np.abs(share + rest - 1).max() <= 2**-52


def test_beta_variates_have_the_right_spread_at_shapes_near_1e15():
    share, _ = np.array(repeat(beta, 1e15, 3e15)).T
    assert uniformity(special.ndtr((share - 0.25) / np.sqrt(0.25 * 0.75 / 4e15))) > ALPHA


def test_the_rest_of_a_beta_variate_near_one_keeps_its_digits():
    _, rest = np.array(repeat(beta, 1e15, 1.0)).T
    assert uniformity(-np.expm1(-1e15 * rest)) > ALPHA
    assert len(set(rest)) == DRAWS


@pytest.mark.parametrize(("trials", "p"), [(1, 0.3), (2, 0.5), (9, 0.6), (2**64 - 1, 2.0**-63)])
def test_small_binomial_counts_have_the_right_frequencies(trials, p):
    counts = np.bincount(np.minimum(repeat(binomial, np.uint64(trials), p, count=10_000), 7))
    law = stats.binom(trials, p) if trials < 10 else stats.poisson(trials * p)
    levels = np.append(law.cdf(np.arange(len(counts) - 1)), 1)
    assert evenness(counts, np.diff(levels, prepend=0)) > ALPHA


@pytest.mark.parametrize("trials", [10**9, 10**15, 2**64 - 1])
def test_huge_binomial_counts_have_the_right_spread_and_random_low_bits(trials):
    counts = repeat(binomial, np.uint64(trials), 0.25, count=10_000)
    z = np.array([count - trials // 4 for count in counts]) / np.sqrt(trials * 0.25 * 0.75)
    assert uniformity(special.ndtr(z)) > ALPHA
    assert evenness(np.bincount([count % 16 for count in counts])) > ALPHA


def test_a_certain_binomial_count_is_certain():
    assert set(repeat(binomial, np.uint64(1000), 0.0, count=100)) == {0}
    assert set(repeat(binomial, np.uint64(1000), 1.0, count=100)) == {1000}
    assert set(repeat(binomial, np.uint64(0), 0.5, count=100)) == {0}
