"""Over many seeds, the rows have the joint law of n independent uniforms, sorted."""

from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest
from scipy import special

from presorted_worker.distributions import sampler as sampler_module
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.sampling import tree
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.job import Sample
from support.laws import ALPHA, METHODS, draw, uniformity
from support.marks import slow_except

SEEDS = 400
HUGE = 10**15
MIDDLE = HUGE // 2 // BLOCK * BLOCK
UNIFORM = parse_distribution("uniform")


def around(*edges):
    return [edge + step for edge in edges for step in (-1, 0, 1)]


# Ranks count from 1 here, so a multiple of BLOCK is an edge.
RANKS = {
    1: [1],
    2: [1, 2],
    3: [1, 2, 3],
    BLOCK - 1: [1, 256, 257, BLOCK // 2, BLOCK - 1],
    BLOCK: [1, BLOCK // 2, BLOCK - 1, BLOCK],
    BLOCK + 1: [1, BLOCK // 2, *around(BLOCK)],
    2 * BLOCK: [1, *around(BLOCK), BLOCK + 999, 2 * BLOCK],
    3 * BLOCK + 5: [999, *around(BLOCK), 99_999, *around(2 * BLOCK, 3 * BLOCK), 3 * BLOCK + 5],
    HUGE: [1, *around(BLOCK), MIDDLE - 30_000, MIDDLE, MIDDLE + 30_000, HUGE - 30_000],
}
CASES = [(n, "online") for n in RANKS] + [
    (n, method) for n in (1, 2, 3, BLOCK + 1, 2 * BLOCK) for method in METHODS[1:]
]
EVERYDAY = [(n, method) for n, method in CASES if n == 3 or method == "online"]


def observe(n, method, ranks, seeds=SEEDS):
    """One row for each seed, one column for each rank."""
    index = np.array(ranks) - 1
    runs = np.split(index, np.flatnonzero(np.diff(index) > BLOCK) + 1)
    rows = []
    for seed in range(seeds):
        sampler = Sampler(Sample(n=n, distribution=UNIFORM, method=method, seed=seed))
        rows.append([sampler.read(int(run[0]), int(run[-1]) + 1)[run - run[0]] for run in runs])
    return np.array([np.concatenate(row) for row in rows])


@cache
def observed(n, method):
    return observe(n, method, RANKS[n], 3000 if n <= 3 else SEEDS)


def beta_fit(x, a, b):
    if min(a, b) > 1e12:  # normal, to within a skewness of 2e-6
        return uniformity(special.ndtr((x - a / (a + b)) / np.sqrt(a * b / (a + b) ** 3)))
    return uniformity(special.betainc(a, b, x))


def marginal_fit(u, n, ranks):
    return min(beta_fit(x, k, n + 1 - k) for x, k in zip(u.T, ranks, strict=True))


def difference_fit(u, n, ranks):
    """U(k) - U(j) has the law of U(k - j). At huge n, floats cannot resolve a single gap."""
    return min(
        beta_fit(u[:, k] - u[:, j], ranks[k] - ranks[j], n + 1 - ranks[k] + ranks[j])
        for j, k in combinations(range(len(ranks)), 2)
    )


def covariance_misfit(u, n, ranks):
    """The worst error of a covariance, in standard errors."""
    p, q = np.array(ranks) / (n + 1), (n + 1 - np.array(ranks)) / (n + 1)
    exact = np.minimum.outer(p, p) * np.minimum.outer(q, q) / (n + 2)
    products = (u - p)[:, :, None] * (u - p)[:, None, :]
    error = np.sqrt(((products - exact) ** 2).mean(axis=0) / len(u))
    return (np.abs(products.mean(axis=0) - exact) / error).max()


@pytest.mark.parametrize(("n", "method"), slow_except(CASES, *EVERYDAY))
def test_each_rank_follows_its_beta_law(n, method):
    assert marginal_fit(observed(n, method), n, RANKS[n]) > ALPHA


@pytest.mark.parametrize(("n", "method"), slow_except(CASES, *EVERYDAY))
def test_ranks_have_the_right_covariances(n, method):
    assert covariance_misfit(observed(n, method), n, RANKS[n]) < 4.5


@pytest.mark.parametrize(
    ("n", "method"), slow_except([case for case in CASES if case[0] > 1], *EVERYDAY)
)
def test_the_distance_between_two_ranks_follows_its_beta_law(n, method):
    assert difference_fit(observed(n, method), n, RANKS[n]) > ALPHA


@pytest.fixture
def spoil_tree(monkeypatch):
    """Replaces a name in `tree`, and turns off the compiled walk, which would ignore it."""
    monkeypatch.setattr(sampler_module, "compiled_walk", lambda *_: 0)
    return partial(monkeypatch.setattr, tree)


@pytest.mark.parametrize("n", [BLOCK + 1, 3 * BLOCK + 5, HUGE])
def test_a_sampler_with_fixed_quantiles_at_its_edges_fails_all_three(n, spoil_tree):
    spoil_tree("beta", lambda _source, a, b: (a / (a + b), b / (a + b)))
    u = observe(n, "online", RANKS[n], 100)
    assert marginal_fit(u, n, RANKS[n]) < ALPHA
    assert covariance_misfit(u, n, RANKS[n]) > 4.5
    assert difference_fit(u, n, RANKS[n]) < ALPHA


def edge_gap_fit(method):
    """Whether the gaps on each side of an edge are independent exponentials, like all others."""
    n = 10**9
    edges = np.arange(1, 100) * BLOCK - 1
    gaps = []
    for seed in range(4):
        x = draw("uniform", n, seed, method=method, ranks=(0, 100 * BLOCK), threads=1)
        gaps.append(n * np.diff(x[edges[:, None] + np.arange(-2, 3)]))
    gaps = np.vstack(gaps)
    fits = [uniformity(-np.expm1(-column)) for column in gaps.T]
    return min(*fits, uniformity(special.gammainc(2, gaps[:, 1] + gaps[:, 2])))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_gaps_at_block_edges_look_like_all_others(method):
    assert edge_gap_fit(method) > ALPHA


def test_a_sampler_that_leaves_its_edges_out_fails_the_gap_test(spoil_tree):
    spoil_tree(
        "Block",
        lambda start, rows, _, source, make=tree.Block: make(start, rows, rows, source),
    )
    assert edge_gap_fit("online") < ALPHA


@pytest.mark.parametrize("method", METHODS)
def test_the_gaps_of_one_sample_are_uncorrelated_exponentials(method):
    n = 5 * BLOCK
    gaps = n * np.diff(draw("uniform", n, method=method))
    assert uniformity(-np.expm1(-gaps)) > ALPHA
    for lag in (1, 4, 64, 256, BLOCK):  # the strides of the sums, the lanes, the tiles, the blocks
        assert abs(np.corrcoef(gaps[lag:], gaps[:-lag])[0, 1]) < 4.5 / np.sqrt(n - lag)


@pytest.mark.parametrize(
    ("distribution", "end", "tail"),
    [
        ("uniform", 0, lambda x: x),
        ("uniform(-1, 0)", -1, lambda x: -x),
        ("normal", 0, special.ndtr),
        ("normal", -1, lambda x: special.ndtr(-x)),
        ("exponential", 0, lambda x: -np.expm1(-x)),
        ("exponential", -1, lambda x: np.exp(-x)),
    ],
)
def test_the_extreme_row_of_a_huge_sample_has_its_law_and_all_its_digits(distribution, end, tail):
    ranks = (0, 1) if end == 0 else (HUGE - 1, HUGE)
    x = np.concatenate([draw(distribution, HUGE, seed, ranks=ranks) for seed in range(200)])
    assert uniformity(-np.expm1(-HUGE * tail(x))) > ALPHA
    assert len(set(x)) == len(x)  # through 1 - p there would be about 40 different values
