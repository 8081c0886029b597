import math

import numpy as np
import pytest
from scipy import special, stats

from presorted_worker.distributions.law import Unsamplable
from support.laws import ALPHA, ascends, draw, folded, law, probe_probabilities, quantile_error

E = math.e


def symmetric(lower):
    return lower, lambda q: -lower(q)


def from_scipy(family):
    return family.ppf, family.isf


def from_quantile(quantile):
    return quantile, lambda q: quantile(1 - q)


# The arguments of density: the exact quantile at p, and at 1 - q.
EXACT = {
    '"exp(x)", 1, 2': from_quantile(lambda u: np.log(E + u * (E * E - E))),
    '"1", -1e300, 1e300': symmetric(lambda p: 2e300 * (p - 0.5)),
    '"1 - abs(x)", -1, 1': symmetric(lambda p: np.sqrt(2 * p) - 1),
    '"exp(-x^2/2)"': symmetric(special.ndtri),
    '"exp(-(x*1e30)^2/2)"': symmetric(lambda p: 1e-30 * special.ndtri(p)),
    '"exp(-(x-1e6)^2/2)"': from_scipy(stats.norm(1e6)),
    '"1/(1+x^2)"': symmetric(lambda p: -1 / np.tan(np.pi * p)),
    '"exp(x)/(1+exp(x))^2"': symmetric(special.logit),
    '"exp(x)", high=0': (np.log, lambda q: np.log1p(-q)),
    '"x^100*exp(-x)", low=0': from_scipy(stats.gamma(101)),
    '"x^-1.5", low=1': (lambda p: (1 - p) ** -2.0, lambda q: q**-2.0),
    '"exp(-log(x)^2/2)/x", low=0': from_scipy(stats.lognorm(1)),
    '"x^-0.5", 0, 1': from_quantile(np.square),
    '"x^-0.95", 0, 1': from_quantile(lambda p: p**20),
    '"(-x)^-0.5", -1, 0': (lambda p: -((1 - p) ** 2), lambda q: -q * q),
    '"(abs(x) > 1) * (abs(x) < 2)"': symmetric(lambda p: 2 * p - 2),
    '"x % 1", 0, 20': from_quantile(lambda p: (20 * p) // 1 + np.sqrt((20 * p) % 1)),
}
# Beside a pole away from 0, x itself is too coarse for the last digits of the mass.
POLES = {
    '"(1-x)^-0.5", 0, 1': (lambda p: p * (2 - p), lambda q: 1 - q * q),
    '"(x-1)^-0.9", 1, 2': from_quantile(lambda p: 1 + p**10),
    '"1/sqrt(1-x^2)", -1, 1': symmetric(lambda p: -np.cos(np.pi * p)),
    '"abs(x-3)^-0.5", 2, 4': from_quantile(lambda p: 3 + (2 * p - 1) * np.abs(2 * p - 1)),
}


def worst_error(arguments):
    lower, upper = (EXACT | POLES)[arguments]
    p = probe_probabilities(1e-12)
    exact = np.append(lower(p[p > 0]), upper(-p[p < 0]))
    values = law(f"density({arguments})", 10**9).quantiles(p)
    return quantile_error(values, exact, upper(0.25) - lower(0.25))


@pytest.mark.parametrize("arguments", EXACT)
def test_values_are_within_1e_11_of_the_closed_form(arguments):
    assert worst_error(arguments) < 1e-11


@pytest.mark.parametrize("arguments", POLES)
def test_a_pole_away_from_zero_is_good_to_1e_9(arguments):
    assert worst_error(arguments) < 1e-9


def test_every_row_of_the_exponential_example_is_its_closed_form():
    u = draw("uniform", 200_000)
    x = draw('density("exp(x)", low=1, high=2)', len(u))
    np.testing.assert_allclose(x, np.log(E + u * (E * E - E)), rtol=1e-11)


def test_a_density_with_no_closed_form_agrees_with_rejection_sampling():
    random = np.random.default_rng(1)
    x, y = random.uniform(-3, 4, 10**6), random.uniform(0, 3, 10**6)
    accepted = x[y < np.exp(-(np.abs(x) ** 1.5)) * (2 + np.sin(3 * x * x))]
    right = draw('density("exp(-abs(x)^1.5) * (2 + sin(3*x^2))", -3, 4)', 10**5)
    wrong = draw('density("exp(-abs(x)^1.5) * (4 + sin(3*x^2))", -3, 4)', 10**5)
    assert stats.ks_2samp(accepted, right).pvalue > ALPHA
    assert stats.ks_2samp(accepted, wrong).pvalue < ALPHA


@pytest.mark.parametrize(
    ("arguments", "cut", "below"),
    [
        ('"exp(-x**2/2) + exp(-(x-50)**2/2)", low=-10, high=60', 25, 1 / 2),
        ('"exp(-x^2) + exp(-(x-50)^2) + 2*exp(-(x+700)^2)"', 25, 3 / 4),
        ('"exp(-x^2) + 1000*exp(-(1000*(x-1e6))^2)"', 25, 1 / 2),
        ('"exp(-x^2) + 1e6*exp(-(1e6*x-123456789)^2)"', 25, 1 / 2),
        ('"exp(-x^2) + exp(-x^2 + 2000*x - 1e6)"', 25, 1 / 2),
        ('"(0 < x)*(x < 1) + 1000*(777 < x)*(x < 777.001)"', 25, 1 / 2),
    ],
)
def test_no_hump_is_lost_however_narrow_or_far(arguments, cut, below):
    n = 10**5
    x, u = draw(f"density({arguments})", n), draw("uniform", n)
    assert ascends(x)
    assert x.searchsorted(cut) == u.searchsorted(below)


def test_no_row_falls_in_a_gap():
    x = draw('density("max(0, sin(x))", 0, 20)', 200_000)
    assert (np.sin(x) > 0).all()
    assert set(x // (2 * np.pi)) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("arguments", "area"),
    [
        ('"1 + sin(128*pi*x)", 0, 16', lambda x: x + (1 - np.cos(128 * np.pi * x)) / 128 / np.pi),
        ('"x % 1", 0, 1000', lambda x: x // 1 + (x % 1) ** 2),
        ('"-log(1 - x)", 0, 1', lambda x: x + special.xlog1py(1 - x, -x)),
    ],
)
def test_rows_have_the_right_area_below_them(arguments, area):
    sampled = law(f"density({arguments})", 2000)
    x, total = draw(f"density({arguments})", 2000), area(np.float64(sampled.support[1]))
    np.testing.assert_allclose(area(x) / total, folded(2000) % 1, rtol=0, atol=1e-11)


def test_the_curves_are_those_of_the_normalised_density():
    sampled, x = law('density("7*exp(-x^2/2)")', 10), np.linspace(-8, 8, 33)
    np.testing.assert_allclose(sampled.cdf(x), stats.norm.cdf(x), rtol=1e-11)
    np.testing.assert_allclose(sampled.sf(x), stats.norm.sf(x), rtol=1e-11)
    np.testing.assert_allclose(sampled.pdf(x), stats.norm.pdf(x), rtol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ('"x", -1, 1', "negative"),
        ('"-1", 0, 1', "negative"),
        ('"(x-5)^2 - 1e-4", 0, 10', "negative"),
        ('"0", 0, 1', "zero everywhere"),
        ('"x > 2", 0, 1', "zero everywhere"),
        ('"1"', "not integrable"),
        ('"1/x", 0, 1', "not integrable"),
        ('"1/x", low=1', "not integrable"),
        ('"1/(1-x)", 0, 1', "not integrable"),
        ('"1/abs(x-0.3)", 0, 1', "not integrable"),
        ('"1/(x^2-2)^2", 0, 3', "not integrable"),
        ('"tan(x)^2", 0, 3', "not integrable"),
        ('"1/(x*abs(log(x)))", 0, 0.5', "pole too strong"),
        ('"1/(x*log(x)^2)", 0, 0.5', "pole too strong"),
        ('"1/(1+cos(x))", 0, 4', "near x = 3.14"),
        ('"exp(x)", 0, 1000', "overflows"),
        ('"1e-320", 0, 1', "underflow"),
        ('"exp(-x)", low=700', "underflow"),
        ('"sqrt(x)", -1, 1', "undefined"),
        ('"exp(-x^2)*log(x)^2"', "undefined"),
        ('"(sin(x)/x)^2"', "varies too fast"),
        ('"1", 1e15, 1000000000000001', "too close"),
    ],
)
def test_a_density_that_cannot_be_sampled_is_refused_with_the_reason(arguments, message):
    with pytest.raises(Unsamplable, match=message):
        law(f"density({arguments})", 1000)
