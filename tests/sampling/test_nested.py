import numpy as np
import pytest
from scipy import special

import presorted
from presorted import nested_samples
from support.laws import ALPHA, ascends, evenness, uniformity


def test_every_rank_of_every_size_follows_its_beta_law():
    sizes = [1, 2, 3, 10]
    runs = [nested_samples(sizes, seed=seed) for seed in range(1500)]
    for index, n in enumerate(sizes):
        for k, x in enumerate(np.array([run[index] for run in runs]).T, 1):
            assert uniformity(special.betainc(k, n + 1 - k, x)) > ALPHA


def test_a_mere_prefix_of_a_larger_sample_fails_that_test():
    x = np.array([nested_samples([4], seed=seed)[0][2] for seed in range(300)])
    assert uniformity(special.betainc(3, 1, x)) < ALPHA


def test_the_sizes_share_one_run_of_exponential_sums():
    small, large = nested_samples([300, 100_000], seed=1)
    np.testing.assert_allclose(small, large[:300] / large[300], rtol=1e-13)


def test_a_size_gives_the_same_sample_whatever_its_company():
    alone = nested_samples([50], distribution="normal", seed=1)[0]
    others = nested_samples(["1k", 0, 50], distribution="normal", seed=1, order="descending")
    assert [len(each) for each in others] == [1000, 0, 50]
    assert np.array_equal(others[2], alone[::-1])


def test_a_large_size_fits_its_distribution():
    (x,) = nested_samples([200_000], distribution="gamma(3)", seed=1)
    assert ascends(x)
    assert uniformity(special.gammainc(3, x)) > ALPHA


def test_wide_integers_have_random_low_bits():
    (x,) = nested_samples([100_000], distribution="integers(0, 2^64)", seed=1)
    assert ascends(x)
    assert uniformity(x / 2.0**64) > ALPHA
    assert evenness(np.bincount((x % 256).astype(int))) > ALPHA


@pytest.mark.parametrize(
    ("distribution", "dtype"),
    [("poisson(3)", "int64"), ('timestamps("2026-01-01", "2026-01-02")', "datetime64[us]")],
)
def test_samples_have_the_type_of_their_distribution(distribution, dtype):
    for x in nested_samples([0, 100], distribution=distribution, seed=1):
        assert x.dtype == dtype
        assert ascends(x)


@pytest.mark.parametrize(
    ("sizes", "distribution", "message"),
    [
        (10, "uniform", "must be a list"),
        ("10", "uniform", "must be a list"),
        ([-1], "uniform", "0 or more"),
        ([10**15], "uniform", "more than fits in memory"),
        ([3], "integers(0, 9, unique=true)", "cannot be unique"),
    ],
)
def test_bad_input_is_refused(sizes, distribution, message):
    with pytest.raises(presorted.PresortedError, match=message):
        nested_samples(sizes, distribution=distribution)
