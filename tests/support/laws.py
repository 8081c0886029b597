"""Shared by the tests of sampling and of distributions."""

import mpmath
import numpy as np
from scipy import stats

import presorted
from presorted_worker.distributions.law_makers import law_for
from presorted_worker.spec.distribution import parse_distribution

ALPHA = 1e-4  # a seeded statistical test passes if its p-value is above this
METHODS = ("online", "sequential", "spacings", "sort")


def draw(distribution, n, seed=1, **options):
    return presorted.sample(n, distribution=distribution, seed=seed, **options)


def law(distribution, n):
    return law_for(parse_distribution(distribution), n)


def ascends(x):
    return bool((x[:-1] <= x[1:]).all())


def folded(n, seed=1, **options):
    """The probabilities behind a sample: p up to the median, and p - 1 beyond it."""
    below = draw("uniform", n, seed, **options)
    return np.where(below <= 0.5, below, draw("uniform(-1, 0)", n, seed, **options))


def probe_probabilities(least=1e-18, count=400):
    """Sorted, folded probabilities, spread both evenly and into the tails."""
    random = np.random.default_rng(5)
    deep = np.exp(random.uniform(np.log(least), np.log(0.5), count // 4))
    half = np.sort(np.concatenate([deep, random.uniform(0, 0.5, count // 4), [0.499999]]))
    return np.concatenate([half, -half[::-1]])


def quantile_error(values, exact, spread):
    """The worst error, relative to the value or to a thousandth of the interquartile range."""
    exact = np.asarray(exact, float)
    return np.max(np.abs(values - exact) / np.maximum(np.abs(exact), spread / 1000))


def uniformity(u):
    """The p-value of the Kolmogorov-Smirnov test against the uniform law."""
    return stats.ks_1samp(u, lambda x: x, method="asymp").pvalue


def evenness(counts, shares=None):
    """The p-value of the chi-square test of counts against shares, equal by default."""
    counts = np.asarray(counts)
    expected = None if shares is None else counts.sum() * np.asarray(shares) / np.sum(shares)
    return stats.chisquare(counts, expected).pvalue


def inaccurate(sampled, cdf, probabilities, digits=50):
    """The probabilities whose true quantile, by an mpmath CDF, is not within the stated error."""
    values = sampled.quantiles(probabilities)
    floor = np.ptp(sampled.quantiles(np.array([0.25, -0.25]))) / 1000
    wrong = []
    with mpmath.workdps(digits):
        for p, x in zip(probabilities.tolist(), values.tolist(), strict=True):
            error = mpmath.mpf(1e-11) * max(abs(x), floor)
            least = max(x - error, mpmath.mpf(sampled.support[0]))
            if not cdf(least) <= mpmath.mpf(p) + (p < 0) <= cdf(x + error):
                wrong.append(p)
    return wrong
