"""The tables of discrete laws, against the search that they stand in for."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from presorted_worker.distributions.numerics import discrete
from presorted_worker.distributions.numerics.discrete import Crowded
from support.laws import draw, folded, law

SWEEP = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "scipy_sweep.py"))
WIDE = ["poisson(1e15)", "binomial(1e15, 0.3)", "scipy.geom(1e-12)", "scipy.nbinom(5, 0.001)"]


@pytest.mark.parametrize("distribution", [*WIDE, "poisson(1e4)", "scipy.yulesimon(2)"])
def test_a_probability_on_a_step_or_just_past_it_gets_the_right_value(distribution):
    sampled = law(distribution, 10**9)
    k = np.unique(draw(distribution, 3000))
    for levels in (sampled.cdf(k), -sampled.sf(k)):
        half = np.abs(levels) < 0.5
        if half.any():
            assert np.array_equal(sampled.quantiles(levels[half]), k[half])
            assert np.array_equal(sampled.quantiles(np.nextafter(levels[half], 1)), k[half] + 1)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", [*WIDE, "scipy.randint(-5, 2^60)"])
def test_a_wide_law_gets_the_values_of_the_search_without_one(distribution, monkeypatch):
    n = 70_000
    searched = law(distribution, 10).quantiles(folded(n))  # too small a sample for a table
    law(distribution, n)
    monkeypatch.setattr(discrete, "_search", None)
    assert np.array_equal(draw(distribution, n), searched)


@pytest.mark.parametrize("crowded", Crowded)
@pytest.mark.parametrize("share", [0.2, 1e-6])
def test_one_heavy_value_among_a_billion_even_ones_is_not_smoothed_over(crowded, share):
    def cdf(k):
        return (1 - share) * (k + 1) / 10**9 + share * (k >= 123_456_789)

    spiked = discrete.Discrete(
        cdf=cdf, sf=lambda k: 1 - cdf(k), pmf=None, support=(0, 10**9 - 1), crowded=crowded
    )
    p = np.linspace(cdf(123_456_000), cdf(123_457_000), 5001)
    searched = spiked.quantiles(p)
    spiked.prepare(10**9)
    assert np.array_equal(spiked.quantiles(p), searched)
    assert (searched == 123_456_789).sum() > 2000


def test_the_sweep_of_large_parameters_has_every_discrete_family_and_can_fail(monkeypatch):
    names = {name for name, _ in SWEEP["distdiscrete"] if isinstance(name, str)}
    assert names <= set(SWEEP["GROWTH"])
    examine = SWEEP["examine_large"]
    assert examine("poisson", (10**15,), 10**5).fault == ""
    monkeypatch.setitem(examine.__globals__, "call", lambda *_: "poisson(999999999000000)")
    assert examine("poisson", (10**15,), 10**5).fault == "does not fit its moments"
