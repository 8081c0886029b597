import numpy as np
import pytest
from scipy import special, stats

import presorted
from presorted.job_arguments import make_request
from presorted_worker.checking.fit import spacing
from presorted_worker.checking.fit.counts import ChiSquare
from presorted_worker.checking.fit.spacing import KolmogorovSmirnov, chance_beyond
from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.distributions.numerics.continuous import Continuous
from support.marks import slow_except
from support.reports import JANUARY, build, fit_of, forge

ALL = ("kolmogorov_smirnov", "chi_square", "gaps", "minimum", "maximum")
SEEDS = 200


def spec_of(n, distribution, **options):
    return make_request(n=n, out="unused", distribution=distribution, seed=1, **options).spec


def law_of(n, distribution):
    return law_for(spec_of(n, distribution).distribution, n)


def verdicts(fit):
    return {name: test.verdict for name, test in fit.items() if test.verdict != "ok"}


def keys(population, n):
    return lambda random: random.choice(population, n, replace=False)


# The samples are NumPy's, so that a fault shared with the generator cannot hide.
# Each law lists the tests that are exact for it; the others must be conservative.
LAWS = {
    "normal": (lambda random: random.normal(size=3000), ALL),
    "uniform": (lambda random: random.random(5), set(ALL) - {"chi_square"}),
    "gamma(0.5)": (lambda random: random.gamma(0.5, size=3000), ALL),
    "lognormal(0, 5)": (lambda random: random.lognormal(0, 5, 40_000), ALL),
    "poisson(4)": (lambda random: random.poisson(4, 3000), ["chi_square"]),
    "integers(0, 1000000000000)": (lambda random: random.integers(10**12, size=3000), ALL),
    "integers(0, 1000000000000, unique=true)": (keys(10**12, 3000), ALL),
    "integers(0, 30000, unique=true)": (keys(30_000, 20_000), ALL[:3]),
}


@pytest.mark.parametrize("distribution", slow_except(LAWS, "uniform", "poisson(4)"))
def test_p_values_are_calibrated_over_many_seeds(distribution):
    draw, exact = LAWS[distribution]
    fits = [
        fit_of(np.sort(draw(np.random.default_rng([7, seed]))), distribution, seed)
        for seed in range(SEEDS)
    ]
    assert {test.verdict for fit in fits for test in fit.values()} <= {"ok", "not applicable"}
    for name in ALL:
        p = [fit[name].p_value for fit in fits]
        if name in exact:
            assert stats.kstest(p, "uniform").pvalue > 1e-3, name
        elif p[0] is not None:
            assert stats.kstest(p, "uniform", alternative="greater").pvalue > 1e-3, name


@pytest.mark.parametrize(
    ("distribution", "n"),
    [
        ("integers(0, 6, unique=true)", 3),
        ("integers(0, 10, unique=true)", 1),
        ("integers(0, 1000, unique=true)", 999),
        ("choice([0, 1])", 2),
        ("choice([0, 1])", 120),
        ("integers(0, 3)", 3),
    ],
)
def test_tiny_discrete_samples_pass_though_they_often_fit_perfectly_or_worst(distribution, n):
    for seed in range(40):
        fit = fit_of(presorted.sample(n, distribution=distribution, seed=seed), distribution, seed)
        assert set(verdicts(fit).values()) <= {"not applicable"}, (seed, fit)


@pytest.mark.parametrize(
    "distribution",
    [
        *("beta(0.01, 0.01)", "gamma(0.005)", "normal(1e16, 1)", "normal(1e13, 1)"),
        *("normal(1e9, 1)", "uniform(1e15, 1.000000000001e15)", "scipy.zipf(1.8)", JANUARY),
    ],
)
def test_rounding_and_ties_do_not_fail_a_large_honest_sample(distribution):
    fit = fit_of(presorted.sample(2_000_000, distribution=distribution, seed=3), distribution)
    assert min(test.p_value for test in fit.values() if test.p_value is not None) > 1e-3, fit
    assert "too good" not in verdicts(fit).values()


@pytest.mark.parametrize("n", [1, 2, 33, 1000, 1025, 1026, 200_000])
@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_the_ks_statistic_and_p_value_are_scipys(tmp_path, n, order):
    layout = {"rows_per_file": 70_000, "rows_per_group": 30_000}
    data = build(tmp_path / "data", n, n, distribution="gamma(2)", order=order, **layout)
    found = presorted.verify(data).fit["kolmogorov_smirnov"]
    expected = stats.kstest(data.read(), stats.gamma(2).cdf, method="exact")
    assert found.statistic == pytest.approx(expected.statistic, abs=1e-14)
    assert found.p_value == pytest.approx(expected.pvalue, abs=3e-5)


@pytest.mark.parametrize("x", [0.23, 0.3, 2.5, 3.27])
def test_the_ks_p_value_holds_near_both_thresholds(x):
    distance = x / 1001**0.5
    assert chance_beyond(distance, 1001) == pytest.approx(stats.kstwo.sf(distance, 1001), rel=0.1)
    within = stats.kstwo.cdf(distance, 1001)
    assert 1 - chance_beyond(distance, 1001) == pytest.approx(within, rel=0.5)


@pytest.mark.parametrize("mean", [4, 3000])
def test_with_ties_the_ks_statistic_is_the_greatest_distance_at_any_value(mean):
    for seed in range(10):
        values = np.sort(np.random.default_rng(seed).poisson(mean, 60_000))
        grid = np.arange(values[0] - 1, values[-1] + 1)
        shares = values.searchsorted(grid, "right") / len(values)
        found = fit_of(values, f"poisson({mean})", rows=7000)["kolmogorov_smirnov"]
        expected = np.abs(shares - stats.poisson.cdf(grid, mean)).max()
        assert found.statistic == pytest.approx(expected, abs=1e-13)
        assert "conservative" in found.note


def test_the_ks_statistic_takes_the_cdf_of_few_rows(monkeypatch):
    n, law, calls = 2**23, law_of(2**23, "normal"), []
    values, cdf = presorted.sample(n, distribution="normal", seed=1), law.cdf
    monkeypatch.setattr(law, "cdf", lambda x: calls.append(len(x)) or cdf(x))
    test = KolmogorovSmirnov(law, n)
    for start in range(0, n, 2**20):
        test.see(start, values[start : start + 2**20])
    assert 0 < sum(calls) < n / 20


def test_the_chi_square_statistic_is_pearsons():
    values = np.repeat([1, 2, 3], [110, 270, 620])
    found = fit_of(values, "choice([1, 2, 3], weights=[1, 2, 5])", rows=64)["chi_square"]
    expected = stats.chisquare([110, 270, 620], [125, 250, 625])
    assert (found.statistic, found.p_value) == pytest.approx(tuple(expected))


def test_the_chi_square_threshold_is_honest_for_the_most_skewed_bins():
    n, chance, rejected = 10_000, 51 / 10_000, 0.0
    law = law_of(n, "choice([0, 1], weights=[51, 9949])")
    for count in range(200):
        test = ChiSquare(law, n)
        test.see(0, np.repeat([0, 1], [count, n - count]))
        measurement = test.measure()
        if min(measurement.p_worse, measurement.p_better) < 1e-9:
            rejected += stats.binom.pmf(count, n, chance)
    assert 0 < rejected < 1e-9


N = 200_000


def probabilities(seed=5):
    return np.sort(np.random.default_rng(seed).random(N))


def stratified():
    return (np.arange(N) + np.random.default_rng(5).random(N)) / N


TOO_GOOD = {"kolmogorov_smirnov": "too good", "chi_square": "too good", "gaps": "bad fit"}
CHEATS = {
    "shifted": (
        lambda: special.ndtri(probabilities()) + 0.03,
        {"kolmogorov_smirnov": "bad fit", "chi_square": "bad fit"},
    ),
    "stratified": (lambda: special.ndtri(stratified()), TOO_GOOD),
    "even grid": (lambda: special.ndtri((np.arange(N) + 0.5) / N), TOO_GOOD),
    "upper tail cut": (
        lambda: special.ndtri(probabilities() * (1 - 30 / N)),
        {"maximum": "bad fit"},
    ),
    "lower tail cut": (
        lambda: -special.ndtri(probabilities() * (1 - 30 / N))[::-1],
        {"minimum": "bad fit"},
    ),
    "one wild row": (
        lambda: np.append(special.ndtri(probabilities())[:-1], 9.0),
        {"maximum": "bad fit"},
    ),
    "every row twice": (
        lambda: special.ndtri(probabilities())[::2].repeat(2),
        {"gaps": "bad fit"},
    ),
}


@pytest.mark.parametrize("cheat", CHEATS)
@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_a_dishonest_sample_in_sound_files_is_caught(tmp_path, cheat, order):
    make, expected = CHEATS[cheat]
    values = make() if order == "ascending" else make()[::-1]
    layout = {"rows_per_file": 70_000, "rows_per_group": 30_000}
    data = forge(tmp_path / "data", values, distribution="normal", order=order, **layout)
    report = presorted.verify(data)
    assert (report.ok, report.faults, verdicts(report.fit)) == (False, (), expected)


def test_a_small_p_value_short_of_the_threshold_does_not_fail(tmp_path):
    data = forge(tmp_path / "data", presorted.sample(10_000, seed=1) * (1 - 15 / 10_000))
    report = presorted.verify(data)
    assert 1e-9 < report.fit["maximum"].p_value < 1e-6
    assert report.ok


def test_stratified_and_shifted_counts_are_caught():
    even = fit_of(stats.poisson.ppf(stratified(), 4).astype(np.int64), "poisson(4)")
    assert verdicts(even) == {"chi_square": "too good", "gaps": "not applicable"}
    shifted = fit_of(stats.poisson.ppf(probabilities(), 4.1).astype(np.int64), "poisson(4)")
    assert shifted["chi_square"].verdict == shifted["kolmogorov_smirnov"].verdict == "bad fit"


@pytest.mark.parametrize("step", [3, 10**9])
def test_evenly_spaced_unique_keys_are_caught(step):
    fit = fit_of(np.arange(N) * step + step // 2, f"integers(0, {N * step}, unique=true)")
    assert verdicts(fit) == TOO_GOOD


def test_the_gaps_beside_a_pole_are_left_out_and_the_rest_are_tested():
    values = presorted.sample(20_000, distribution="beta(0.15, 0.15)", seed=1)
    found = fit_of(values, "beta(0.15, 0.15)")["gaps"]
    assert (found.verdict, found.note[:3]) == ("ok", "19,")


def test_a_row_outside_the_support_is_a_bad_fit():
    found = fit_of(np.append(probabilities()[:-1], 1.001), "uniform")["maximum"]
    assert (found.verdict, found.p_value) == ("bad fit", 0)


@pytest.mark.parametrize(
    ("n", "distribution"), [(0, "normal"), (9, "integers(1, 10, unique=true)")]
)
def test_no_test_applies_where_nothing_is_random(tmp_path, n, distribution):
    report = presorted.verify(build(tmp_path / "data", n, distribution=distribution))
    assert report.ok
    assert verdicts(report.fit) == dict.fromkeys(ALL, "not applicable")


def test_a_cdf_that_fails_does_not_stop_the_check_of_the_files(tmp_path, monkeypatch):
    def fail(_law, _x):
        raise Unsamplable("SciPy fails on it")

    data = build(tmp_path / "data", distribution="normal")
    monkeypatch.setattr(Continuous, "cdf", fail)
    report = presorted.verify(data)
    assert (report.ok, report.fit["gaps"].note) == (True, "SciPy fails on it")


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_the_gaps_of_a_huge_sample_are_few_and_include_its_seams(order):
    ranks = set(
        spacing._sampled_ranks(spec_of(10**9, "uniform", order=order), range(10**9)).tolist()
    )
    file_seam = 2**24 if order == "ascending" else 10**9 - 2**24
    assert len(ranks) <= 2**15
    assert {0, 10**9 - 1, 2**16 - 1, 2**16, file_seam - 1, file_seam} <= ranks
