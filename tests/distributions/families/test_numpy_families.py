"""NumPy's samplers: NumPy judges the meaning, and mpmath the accuracy."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms import FORMS
from support.laws import ALPHA, draw, inaccurate, law, probe_probabilities

CASES = [
    *(("chisquare", 3), ("f", 5, 20), ("gumbel", 10, 2), ("laplace", 1, 2), ("logistic", 1, 2)),
    *(("noncentral_chisquare", 3, 20), ("noncentral_chisquare", 3, 0), ("noncentral_f", 3, 20, 3)),
    *(("noncentral_f", 0.5, 0.5, 0), ("hypergeometric", 10**9 - 1, 10**8, 10**8)),
    *(("pareto", 3), ("power", 5), ("rayleigh", 2), ("standard_cauchy",), ("standard_t", 3)),
    *(("triangular", 1, 2, 10), ("triangular", 1, 1, 2), ("triangular", 1, 2, 2), ("wald", 3, 2)),
    *(("vonmises", 3, 4), ("vonmises", -20, 1), ("vonmises", 0, 0), ("weibull", 1.5)),
    *(("geometric", 0.2), ("geometric", 1), ("logseries", 0.9), ("logseries", 0)),
    *(("hypergeometric", 100, 20, 10), ("hypergeometric", 0, 0, 0), ("hypergeometric", 5, 0, 5)),
    *(("negative_binomial", 2.5, 0.3), ("negative_binomial", 2, 1)),
]


def written(name, *arguments):
    return f"{name}({', '.join(map(str, arguments))})"


def agreement(text, name, *arguments):
    ours, theirs = draw(text, 40_000), getattr(np.random.default_rng(2), name)(*arguments, 40_000)
    assert ours.dtype == theirs.dtype
    return stats.ks_2samp(ours, theirs, method="asymp").pvalue


@pytest.mark.parametrize("case", CASES, ids=lambda case: written(*case))
def test_a_family_means_what_it_does_in_numpy(case):
    assert agreement(written(*case), *case) > ALPHA


def test_scipys_meanings_would_be_noticed():
    assert agreement("scipy.pareto(3)", "pareto", 3) < ALPHA
    assert agreement("scipy.vonmises(4, loc=3)", "vonmises", 3, 4) < ALPHA


def test_every_univariate_sampler_of_numpy_is_a_form():
    others = {"bit_generator", "bytes", "dirichlet", "permutation", "permuted", "shuffle", "spawn"}
    samplers = {name for name in dir(np.random.Generator) if not name.startswith(("_", "multi"))}
    assert samplers - others <= set(FORMS)


def beta(a, b, x):
    return mp.betainc(a, b, 0, x, regularized=True)


def poisson_sum(mean, term):
    return mp.fsum(mp.exp(-mean) * mp.mpf(mean) ** j / mp.factorial(j) * term(j) for j in range(45))


def student(df, x):
    tail = beta(mp.mpf(df) / 2, 0.5, df / (df + x * x)) / 2
    return tail if x < 0 else 1 - tail


def wald(mean, scale, x):
    root = mp.sqrt(scale / x)
    mirrored = mp.exp(2 * mp.mpf(scale) / mean) * mp.ncdf(-root * (x / mean + 1))
    return mp.ncdf(root * (x / mean - 1)) + mirrored


def vonmises(mu, kappa, x):
    def term(j):
        return mp.besseli(j, kappa) * (mp.sin(j * (x - mu)) + mp.sin(j * (mp.pi + mu))) / j

    return (x + mp.pi + 2 * mp.fsum(map(term, range(1, 40))) / mp.besseli(0, kappa)) / (2 * mp.pi)


CDFS = {
    "chisquare(3)": lambda x: mp.gammainc(1.5, 0, x / 2, regularized=True),
    "f(5, 20)": lambda x: beta(2.5, 10, x / (x + 4)),
    "f(1, 1)": lambda x: 2 / mp.pi * mp.atan(mp.sqrt(x)),
    "gumbel(1, 2)": lambda x: mp.exp(-mp.exp((1 - x) / 2)),
    "laplace(0, 2)": lambda x: mp.exp(x / 2) / 2 if x < 0 else 1 - mp.exp(-x / 2) / 2,
    "logistic(0, 2)": lambda x: 1 / (1 + mp.exp(-x / 2)),
    "noncentral_chisquare(1, 4)": lambda x: mp.ncdf(mp.sqrt(x) - 2) - mp.ncdf(-mp.sqrt(x) - 2),
    "noncentral_f(1, 2, 2)": lambda x: poisson_sum(1, lambda j: (x / (x + 2)) ** (0.5 + j)),
    "pareto(0.5)": lambda x: 1 - (1 + x) ** -0.5,
    "power(5)": lambda x: min(x, 1) ** 5,
    "rayleigh(2)": lambda x: -mp.expm1(-x * x / 8),
    "standard_cauchy": lambda x: 0.5 + mp.atan(x) / mp.pi,
    "standard_t(3)": lambda x: student(3, x),
    "standard_t(500)": lambda x: student(500, x),
    "triangular(0, 0, 4)": lambda x: 1 - max(1 - x / 4, 0) ** 2,
    "triangular(0, 1, 4)": lambda x: x * x / 4 if x < 1 else 1 - max(4 - x, 0) ** 2 / 12,
    "vonmises(3, 2)": lambda x: vonmises(3, 2, x) - vonmises(3, 2, mp.mpf(-np.pi)),
    "wald(3, 2)": lambda x: wald(3, 2, x),
    "wald(1, 1e4)": lambda x: wald(1, 10**4, x),
    "weibull(0.5)": lambda x: -mp.expm1(-mp.sqrt(x)),
}


@pytest.mark.parametrize("text", CDFS)
def test_a_family_keeps_the_stated_accuracy_far_into_both_tails(text):
    sampled = law(text, 10**15)
    assert not inaccurate(sampled, CDFS[text], probe_probabilities(count=24))
    x = sampled.quantiles(np.array([0.1, 0.4, -0.2]))
    assert sampled.cdf(x) == pytest.approx([0.1, 0.4, 0.8], rel=1e-10)
    assert sampled.sf(x) == pytest.approx([0.9, 0.6, 0.2], rel=1e-10)
    with mp.workdps(30):
        slopes = [float(mp.diff(CDFS[text], each, h=1e-10)) for each in x]
    assert sampled.pdf(x) == pytest.approx(slopes, rel=1e-9)


MASSES = {
    "geometric(0.25)": lambda k: mp.mpf(0.75) ** (k - 1) / 4 * (k > 0),
    "logseries(0.5)": lambda k: k and mp.mpf(0.5) ** k / k / mp.log(2),
    "negative_binomial(2.5, 0.25)": lambda k: mp.binomial(k + 1.5, k) * mp.mpf(0.75) ** k / 32,
    "hypergeometric(300, 900, 200)": lambda k: (
        mp.binomial(300, k) * mp.binomial(900, 200 - k) / mp.binomial(1200, 200)
    ),
}


@pytest.mark.parametrize("text", MASSES)
def test_a_discrete_family_has_the_exact_quantiles_far_into_both_tails(text):
    p = probe_probabilities(count=40)
    with mp.workdps(40):
        levels = np.cumsum([MASSES[text](k) for k in range(200)])
        exact = levels.searchsorted([mp.mpf(each) + (each < 0) for each in p.tolist()])
    assert law(text, 10**15).quantiles(p).tolist() == exact.tolist()


def noncentral_chisquare(df, nonc, x):
    a = mp.mpf(df) / 2
    return poisson_sum(nonc / 2, lambda j: mp.gammainc(a + j, 0, x / 2, regularized=True))


POLES = {
    "noncentral_chisquare(0.01, 1)": lambda x: noncentral_chisquare(0.01, 1, x),
    "noncentral_chisquare(0.001, 20)": lambda x: noncentral_chisquare(0.001, 20, x),
    "scipy.ncf(0.01, 2, 2)": lambda x: poisson_sum(
        1, lambda j: (x / (x + 2 / mp.mpf(0.01))) ** (mp.mpf(0.01) / 2 + j)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("text", POLES)
def test_a_noncentral_family_is_sampled_where_its_least_values_underflow(text):
    x = draw(text, 100_000)
    assert x[0] == 0 and (x[:-1] <= x[1:]).all()
    p = np.array([1e-6, 2.0**-11, 0.0148, 0.017, 0.3, -0.2, -0.01])
    assert not inaccurate(law(text, 100_000), POLES[text], p, digits=25)


def test_a_noncentral_family_is_exact_beside_a_pole_that_has_little_mass():
    sampled, p = law("noncentral_chisquare(0.1, 20)", 10**6), np.array([2e-5, 3e-5, 1e-4])
    assert not inaccurate(sampled, lambda x: noncentral_chisquare(0.1, 20, x), p, digits=25)


def test_a_wrong_quantile_would_be_noticed():
    assert inaccurate(law("rayleigh(2.0000000001)", 10), CDFS["rayleigh(2)"], np.array([0.3]))


@pytest.mark.parametrize("text", ["pareto(0.001)", "standard_t(0.001)", "f(1, 0.001)"])
def test_a_tail_beyond_float64_is_refused(text):
    with pytest.raises(InputError, match="not a finite float64"):
        draw(text, 1000)
