"""Random trees of `truncate`, `mixture` and `round`, against masses that mpmath sums one by one."""

import random
from collections import Counter
from functools import cache
from itertools import accumulate

import mpmath as mp
import numpy as np
import pytest

from presorted_worker.spec.errors import InputError
from support.laws import ALPHA, draw, evenness, law

DEEP = mp.mpf("1e-340")  # the reference lists masses down to here, well below float64's least
SHARES = [1e-6, 0.003, 0.07, 0.23, 0.47]


def poisson(lam):
    return 0, lambda k: mp.mpf(lam) / (k + 1)


def binomial(n, p):
    return 0, lambda k: mp.mpf(p) / (1 - mp.mpf(p)) * (n - k) / (k + 1)


def hypergeometric(good, bad, n):
    return max(0, n - bad), lambda k: mp.mpf((good - k) * (n - k)) / ((k + 1) * (bad - n + k + 1))


def zipf(a, items):
    return 1, lambda k: (mp.mpf(k) / (k + 1)) ** a * (k < items)


# Each family is its least value, and the ratio of the mass at k + 1 to the mass at k.
FAMILIES = {
    "poisson(3)": poisson(3),
    "poisson(1000)": poisson(1000),
    "scipy.poisson(200)": poisson(200),
    "binomial(900, 0.25)": binomial(900, 0.25),
    "binomial(40, 0.999)": binomial(40, 0.999),
    "geometric(0.5)": (1, lambda k: mp.mpf(0.5)),
    "negative_binomial(2.5, 0.75)": (0, lambda k: (k + mp.mpf(2.5)) / (k + 1) / 4),
    "logseries(0.5)": (1, lambda k: mp.mpf(k) / (k + 1) / 2),
    "hypergeometric(100000, 10000000, 1000)": hypergeometric(100000, 10000000, 1000),
    "hypergeometric(3000, 2000, 2500)": hypergeometric(3000, 2000, 2500),
    "zipf(1.5, 300)": zipf(1.5, 300),
    "zipf(40, 2500)": zipf(40, 2500),
    "integers(-20, 30)": (-20, lambda k: mp.mpf(k < 29)),
    "choice([-7, 40, 700], [1, 1e-30, 1e-100])": {-7: 1, 40: mp.mpf(1e-30), 700: mp.mpf(1e-100)},
    "scipy.betabinom(900, 2, 400)": (
        0,
        lambda k: mp.mpf((900 - k) * (k + 2)) / ((k + 1) * (1299 - k)),
    ),
    "scipy.planck(1)": (0, lambda k: mp.exp(-1)),
    "scipy.poisson_binom([0.125]*60)": binomial(60, 0.125),
    "scipy.dlaplace(2)": {k: mp.exp(-2 * abs(k)) for k in range(-400, 401)},
    "round(exponential(0.5))": {0: 1 - mp.exp(-1)}
    | {k: mp.exp(1 - 2 * k) - mp.exp(-1 - 2 * k) for k in range(1, 400)},
}


def normalised(masses):
    total = mp.fsum(masses.values())
    return {k: masses[k] / total for k in sorted(masses)}


@cache
def family(text):
    if isinstance(FAMILIES[text], dict):
        return normalised(FAMILIES[text])
    (k, ratio), mass, masses = FAMILIES[text], mp.mpf(1), {}
    while mass > DEEP:
        masses[k] = mass
        k, mass = k + 1, mass * ratio(k)
    return normalised(masses)


def truncated(chance, depth):
    """Return a form's text, its masses, and the probability of all its windows together."""
    text, masses, held = tree(chance, depth - 1)
    # A bound is put where the masses fall to a random depth: in the body, a tail or a valley.
    level = mp.mpf(10) ** -chance.choice([1, 5, 12, 17, 30, 45, 80, 200, 300])
    values = list(masses)
    faint = [masses[k] < level for k in values]
    turns = [values[i] for i in range(1, len(values)) if faint[i] != faint[i - 1]]
    bound = chance.choice(turns or values or [0])
    width = chance.choice([0, 2, 30, 450, 10**6])
    low, high = (bound, bound + width) if chance.random() < 0.6 else (bound - width, bound)
    inside = {k: mass for k, mass in masses.items() if low <= k <= high}
    return f"truncate({text}, {low}, {high})", normalised(inside), held * mp.fsum(inside.values())


def mixed(chance, depth):
    texts, parts, held = zip(*(tree(chance, depth - 1) for _ in range(2)), strict=True)
    weights, masses = [1, chance.choice([1, 1, 3, 1e-9, 1e-20, 1e-90])], Counter()
    for part, weight in zip(parts, weights, strict=True):
        for k, mass in part.items():
            masses[k] += weight * mass
    return f"mixture([{', '.join(texts)}], {weights})", normalised(masses), min(held)


def rounded(chance, depth):
    (text, inner, held), digits, masses = tree(chance, depth - 1), chance.choice([0, -1]), Counter()
    for k, mass in inner.items():
        masses[round(k, digits)] += mass
    return f"round(round({text}, {digits}))", normalised(masses), held


def tree(chance, depth):
    if depth == 0:
        text = chance.choice(list(FAMILIES))
        return text, family(text), mp.mpf(1)
    make = chance.choice([truncated, truncated, mixed, mixed, rounded, tree])
    return tree(chance, 0) if make is tree else make(chance, depth)


def check(text, masses, n):
    sampled, values = law(text, n), np.array(list(masses))
    shares = np.array([float(mass) for mass in masses.values()])
    below = np.array([float(each) for each in accumulate(masses.values())])
    assert np.abs(sampled.cdf(values) - below).max() < 3e-9, text
    assert np.abs(sampled.sf(values) - (1 - below)).max() < 3e-9, text
    assert np.abs(sampled.pdf(values) - shares).max() < 3e-9, text
    p = np.array([*SHARES, *(-share for share in SHARES[::-1])])
    least, most = (values[below.searchsorted(p % 1 + slack)] for slack in (-3e-9, 3e-9))
    assert ((least <= sampled.quantiles(p)) & (sampled.quantiles(p) <= most)).all(), text


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_random_tree_has_its_summed_masses_or_is_refused_for_a_true_reason(seed):
    chance, sampled = random.Random(seed), 0
    for _ in range(20):
        text, masses, held = truncated(chance, chance.randint(1, 4))
        try:
            check(text, masses, chance.choice([1000, 10**6]))
            sampled += 1
        except InputError as error:
            assert "no probability" in str(error) and held < 1e-240, f"{text}: {error}"
    assert sampled >= 12


def test_a_slightly_wrong_law_would_be_noticed():
    with pytest.raises(AssertionError):
        check("poisson(3.000001)", family("poisson(3)"), 1000)


@pytest.mark.parametrize(
    ("text", "first", "ratio"),
    [
        ("truncate(mixture([poisson(3), poisson(1000)]), 26, 500)", 26, poisson(3)[1]),
        ("truncate(mixture([poisson(3), poisson(1000)]), 27, 500)", 27, poisson(3)[1]),
        (
            "truncate(hypergeometric(100000, 10000000, 1000), low=154)",
            154,
            hypergeometric(100000, 10000000, 1000)[1],
        ),
        ("truncate(poisson(1e15), 1e15, 1e15 + 5)", 10**15, lambda k: k < 10**15 + 5),
        ("truncate(geometric(1e-14), 1e14, 1e14 + 5)", 10**14, lambda k: k < 10**14 + 5),
        ("truncate(zipf(0.5, 2^53), 1e15, 1e15 + 5)", 10**15, lambda k: k < 10**15 + 5),
    ],
)
def test_the_rows_of_a_faint_window_have_its_shares(text, first, ratio):
    shares = np.cumprod([1.0, *(float(ratio(k)) for k in range(first, first + 30))])
    counts = np.bincount(np.minimum(draw(text, 100_000) - first, 3), minlength=4)
    assert evenness(counts, [*shares[:3], shares[3:].sum()]) > ALPHA


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("truncate(zipf(1.5), low=2^62)", "beyond 2\\^61"),
        ("truncate(zipf(1.01), 1e18, 1e18 + 1e7)", "too coarse"),
    ],
)
def test_a_window_that_cannot_be_resolved_is_refused_for_that_reason(text, message):
    with pytest.raises(InputError, match=message):
        law(text, 1000)
