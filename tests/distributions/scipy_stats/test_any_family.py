import runpy
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from presorted.job_arguments import make_request
from presorted.resolving import resolve_distribution
from presorted_worker.distributions import time_limit
from presorted_worker.distributions.scipy_stats import any_family
from presorted_worker.spec.errors import InputError
from support.laws import ALPHA, ascends, draw, evenness, folded, law, probe_probabilities

SWEEP = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "scipy_sweep.py"))
# Heavy tails, kinks, poles, bounds, and every kind of detour around SciPy.
SPREAD = {
    *("t", "cauchy", "pareto", "levy", "triang", "laplace", "arcsine", "weibull_min", "truncnorm"),
    *("beta", "chi2", "exponnorm", "foldcauchy", "f", "rice", "geninvgauss", "vonmises"),
    *("binom", "poisson", "geom", "dlaplace", "skellam", "zipf", "betabinom", "betanbinom"),
    *("logser", "poisson_binom", "randint", "boltzmann", "tukeylambda"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), [c for c in SWEEP["CASES"] if c[0] in SPREAD])
def test_a_family_is_sorted_in_its_support_and_true_to_its_quantiles(name, shapes):
    outcome = SWEEP["examine"](name, shapes, 10**6)
    assert (outcome.fault, outcome.refusal) == ("", "")
    assert outcome.error < 1e-11


def test_the_sweep_catches_a_slightly_wrong_and_a_plainly_wrong_sampler(monkeypatch):
    examine = SWEEP["examine"]
    monkeypatch.setitem(examine.__globals__, "call", lambda *_: "scipy.t(3.000000001)")
    assert examine("t", (3,), 10**5).fault == "less accurate than SciPy"
    assert "does not fit its CDF" in examine("t", (4,), 10**5).fault


@pytest.mark.parametrize(
    ("distribution", "lower", "upper"),
    [
        ("scipy.pareto(2)", lambda p: (1 - p) ** -0.5, lambda q: q**-0.5),
        (
            "scipy.skewcauchy(0)",
            lambda p: -1 / np.tan(np.pi * p),
            lambda q: 1 / np.tan(np.pi * q),
        ),
        (
            "scipy.rice(0, loc=1, scale=2)",
            lambda p: 1 + 2 * np.sqrt(-2 * np.log1p(-p)),
            lambda q: 1 + 2 * np.sqrt(-2 * np.log(q)),
        ),
        (
            "scipy.levy_l",
            lambda p: -0.5 / special.erfinv(p) ** 2,
            lambda q: -0.5 / special.erfcinv(q) ** 2,
        ),
    ],
)
def test_far_tails_are_right_even_where_scipys_are_not(distribution, lower, upper):
    p = probe_probabilities()
    exact = np.append(lower(p[p > 0]), upper(-p[p < 0]))
    np.testing.assert_allclose(law(distribution, 10**15).quantiles(p), exact, 1e-11, 2e-14)


@pytest.mark.parametrize("distribution", ["scipy.dlaplace(0.8)", "scipy.skellam(8, 8)"])
def test_a_symmetric_discrete_law_reaches_as_far_up_as_down(distribution):
    low, high = law(distribution, 10**15).quantiles(np.array([1e-18, -1e-18]))
    assert low == -high


@pytest.mark.parametrize(
    ("name", "shapes"),
    [("betabinom", (2000, 50, 2)), ("betabinom", (600, 0.1, 0.2)), ("boltzmann", (0.01, 500))],
)
def test_a_discrete_family_that_spans_many_values_has_the_right_counts(name, shapes):
    n, family = 10**5, getattr(stats, name)(*shapes)
    k = np.arange(shapes[0] if name == "betabinom" else shapes[1] - 1)
    counts = draw(f"scipy.{name}{shapes}", n).searchsorted(k, "right")
    assert np.array_equal(counts, draw("uniform", n).searchsorted(family.pmf(k).cumsum(), "right"))


def test_a_very_skewed_normal_has_the_right_quantile():
    x = law("scipy.skewnorm(500)", 10**6).quantiles(np.array([0.01]))
    assert x[0] == pytest.approx(0.0125334695, abs=1e-10)


def test_ten_million_zipf_values_need_no_call_of_scipys_slow_inverse(monkeypatch):
    monkeypatch.setattr(type(stats.zipf), "ppf", None)
    monkeypatch.setattr(type(stats.zipf), "isf", None)
    x = draw("scipy.zipf(2)", 10**7)
    assert ascends(x)
    ends = np.array([0, 1, 2, 10, 1000, 10**5])
    counts = np.diff(x.searchsorted(ends, "right"), append=len(x))
    assert evenness(counts, -np.diff(special.zeta(2, ends + 1), append=0)) > ALPHA


def test_quantiles_that_go_backwards_at_close_spacing_still_give_sorted_rows():
    n, ranks = 2**53, (2**51, 2**51 + 200_000)
    exact = stats.t.ppf(folded(n, ranks=ranks), 3)
    x = draw("scipy.t(3)", n, ranks=ranks)
    assert ascends(x)
    np.testing.assert_allclose(x, exact, rtol=1e-11)


def test_parameters_are_named_as_scipy_names_them():
    text = str(resolve_distribution("SciPy.Stats.T(3, Scale=2)"))
    assert text == "scipy.t(df=3, loc=0, scale=2)"
    assert str(resolve_distribution(text)) == text
    assert np.array_equal(draw("scipy.poisson(3, loc=-5)", 99), draw("poisson(3)", 99) - 5)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        ("weibull_min(1.5)", r"did you mean scipy\.weibull_min\(1\.5\)\?"),
        ("scipy.weibul_min(1.5)", "did you mean 'scipy.weibull_min'"),
        ("scipy.multivariate_normal", "unknown distribution"),
        ("scipy.t", "needs the parameter df"),
        ("scipy.t(-1)", "out of range"),
        ("scipy.t(3, scale=0)", "out of range"),
        ("scipy.t(3, shape=1)", "unknown parameter"),
        ("scipy.t([3])", "must be a number"),
        ("scipy.norm(inf)", "must be finite"),
        ("scipy.poisson(3, loc=0.5)", "whole number"),
        ("scipy.poisson(inf)", "cannot sample"),
        ("scipy.poisson_binom(0.5)", "must be a list"),
        ("scipy.levy_stable(1.8, 0)", "too slowly"),
        ("scipy.studentized_range(3, 10)", "too slow"),
        ("scipy.pareto(0.001)", "not a finite float64"),
        ("scipy.zipf(1.1)", "too large for an int64"),
    ],
)
def test_a_bad_family_is_refused_at_submission(distribution, message):
    with pytest.raises(InputError, match=message):
        make_request(n=1000, distribution=distribution, out="x")


@pytest.mark.parametrize(
    "text", ["betanbinom(5, 1.5, 3)", "betabinom(1e15, 2, 3)", "nhypergeom(1e8, 5e7, 1e7)"]
)
def test_a_family_that_is_too_wide_to_sum_is_refused_without_summing_it(text, monkeypatch):
    monkeypatch.setattr(any_family, "_may_stall", lambda *_: False)  # so that the patch below holds
    monkeypatch.setattr(any_family.FAMILIES[text.partition("(")[0]], "pmf", None)
    with pytest.raises(InputError, match="spans over 4,194,304 values"):
        law(f"scipy.{text}", 1000)


def test_a_refused_family_is_found_before_the_forms_beside_it_are_set_up():
    with pytest.raises(InputError, match="too slowly"):
        resolve_distribution("mixture([scipy.ksone(100000), scipy.levy_stable(1.8, 0)])")


def test_a_family_that_hangs_is_refused_and_holds_up_no_other(monkeypatch):
    release, filters = threading.Event(), list(warnings.filters)
    law("scipy.logistic", 5)
    others = set(threading.enumerate())
    monkeypatch.setattr(type(any_family.FAMILIES["moyal"]), "_ppf", lambda *_: release.wait() / 0)
    try:
        with monkeypatch.context() as patch, pytest.raises(InputError, match="took over"):
            patch.setattr(time_limit, "SECONDS", 0.2)
            law("scipy.moyal", 5)
        assert len(draw("scipy.logistic", 6)) == 6
    finally:
        release.set()
        for thread in set(threading.enumerate()) - others:
            thread.join()
    assert warnings.filters == filters
