import mpmath
import numpy as np
import pytest
from scipy import stats

import presorted
from presorted_worker.spec.errors import InputError
from support.laws import ALPHA, METHODS, ascends, draw, evenness, folded, law

mp = mpmath.mp.clone()
mp.dps = 45
INT64 = 2**63 - 1


def masses(a, first, last):
    """The sum of k^-a from `first` to `last`."""
    if a == 1:
        return mp.psi(0, last + 1) - mp.psi(0, first)
    return mp.zeta(a, mp.mpf(first)) - mp.zeta(a, mp.mpf(last + 1))


def level(a, items, k, upper):
    return (-masses(a, k + 1, items) if upper else masses(a, 1, k)) / masses(a, 1, items)


def text(a, items):
    return f"zipf({a})" if items == INT64 else f"zipf({a}, items={items})"


@pytest.mark.parametrize("items", [7, 2049, 10**6, 2**53])
@pytest.mark.parametrize("a", [0, 0.3, 0.99, 1, 1 + 1e-12, 2.5, 6.1])
def test_both_tails_and_the_masses_agree_with_mpmath(a, items):
    zipf = law(text(a, items), 10)
    for k in {min(k, items - 1) for k in (1, 2048, 2049, 50_000, items // 3, items - 1)}:
        x = np.array([k])
        exact = level(a, items, k, False), -level(a, items, k, True)
        exact += (mp.power(k, -a) / masses(a, 1, items),)
        ours = zipf.cdf(x)[0], zipf.sf(x)[0], zipf.pdf(x)[0]
        assert ours == pytest.approx(list(map(float, exact)), rel=2e-15, abs=0)
    outside = np.array([-5, 0, items + 1])
    assert (zipf.cdf(outside).tolist(), zipf.sf(outside).tolist()) == ([0, 0, 1], [1, 1, 0])
    assert not zipf.pdf(outside).any()


@pytest.mark.parametrize(
    ("a", "items", "slack"),
    [(0.99, 10**6, 0), (0.99, 10**10, 0), (0.5, 2**53, 1e-14), (3, INT64, 0), (1.1, INT64, 1e-14)],
)
@pytest.mark.parametrize("start", [0, 3 * 10**14, 98 * 10**13, 10**15 - 1000])
def test_any_rank_of_a_huge_sample_is_the_quantile_of_its_probability(a, items, slack, start):
    job = {"n": 10**15, "ranks": (start, start + 1000)}
    x, p = draw(text(a, items), **job), folded(**job)
    assert ascends(x)
    for k, each in zip(x[::333].tolist(), p[::333].tolist(), strict=True):
        reach = int(slack * k)
        under, through = (level(a, items, j, each < 0) for j in (k - 1 - reach, k + reach))
        assert under < each <= through


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [1000, 300_000])
def test_every_row_agrees_with_a_plain_sum_of_the_masses(method, n):
    sums = np.cumsum(np.arange(1, 10**5 + 1) ** -0.99)
    expected = 1 + (sums / sums[-1]).searchsorted(draw("uniform", n, method=method))
    assert np.array_equal(draw("zipf(0.99, 1e5)", n, method=method), expected)


def test_the_keys_of_ycsb_have_their_known_mode_and_median():
    zipf = law("zipf(0.99, items=1e6)", 10**6)
    assert zipf.pdf(np.array([1]))[0] == pytest.approx(0.0649694, abs=1e-7)
    assert zipf.quantiles(np.array([0.5])).tolist() == [970]


def test_without_items_it_is_numpys_zipf_which_ends_with_int64():
    def agreement(ours, theirs):
        # Beyond 1e14, rounding upsets NumPy's own test of acceptance.
        cuts = [1, 2, 10, 10**3, 10**6, 10**9, 10**12, 10**14]
        counts = [np.bincount(np.searchsorted(cuts, x))[:-1] for x in (ours, theirs)]
        return stats.chi2_contingency(counts).pvalue

    numpys = np.random.default_rng(1).zipf(1.1, 200_000)
    ours = draw("zipf(1.1)", 200_000)
    assert agreement(ours, numpys) > ALPHA
    assert min(ours.max(), numpys.max()) > 0.98 * INT64
    assert agreement(draw("zipf(1.105)", 200_000), numpys) < ALPHA


@pytest.mark.parametrize("a", [0, 0.5])
def test_the_low_bits_of_the_widest_keys_are_even(a):
    assert evenness(np.bincount(draw(f"zipf({a}, items=2^53)", 10**5) % 16)) > ALPHA


@pytest.mark.parametrize("distribution", ["zipf(1e300)", "zipf(80, 1e9)", "zipf(0, items=1)"])
def test_a_law_with_one_likely_item_gives_only_that(distribution):
    assert set(draw(distribution, 5000)) == {1}


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        ("zipf(0.99)", r"unless you give items: zipf\(0\.99, items=1e6\)"),
        ("zipf(-1, 10)", "0 or more"),
        ("zipf(1, 0)", "from 1 to 2"),
        ("zipf(1, 9007199254740993)", "from 1 to 2"),
        ("zipf(1, 2.5)", "whole number"),
    ],
)
def test_bad_parameters_are_refused(distribution, message):
    with pytest.raises(InputError, match=message):
        draw(distribution, 1)


@pytest.mark.parametrize("distribution", ["zipf(0.99, 1e6)", "zipf(0.5, 2^53)", "zipf(1.1)"])
def test_a_dataset_of_it_verifies(distribution, tmp_path):
    presorted.build(200_000, out=tmp_path / "keys", distribution=distribution, seed=1)
    assert presorted.verify(tmp_path / "keys").ok


def test_scipys_zipfian_is_the_same_law_and_sums_no_masses():
    x = draw("scipy.zipfian(0.99, 1e12, loc=-1)", 10**5)
    assert np.array_equal(x + 1, draw("zipf(0.99, items=1e12)", 10**5))
    small = stats.zipfian(1.25, 300).ppf(draw("uniform", 200))
    assert np.array_equal(draw("scipy.zipfian(1.25, 300)", 200), small)
