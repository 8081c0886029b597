import math
from collections import Counter

import numpy as np
import pytest
from scipy import special, stats

from presorted_worker.sampling import tree
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.spec.errors import InputError
from support.laws import ALPHA, METHODS, ascends, draw, evenness, law, uniformity

N = 2 * BLOCK + 5
RANGES = [
    (0, 3 * N),
    (-(10**7), 0),
    (-5, 2**33),
    (0, 2**53 + 1),
    (0, 3 * 2**61),
    (-(2**63), 2**63),
    (0, 2**64),
    (2**64 - 10**6, 2**64),
]


def integers(low, high, unique):
    return f"integers({low}, {high}, unique={unique})"


def offsets(x, low):
    return x.view(np.uint64) - np.uint64(low % 2**64)


@pytest.mark.parametrize("unique", [False, True])
@pytest.mark.parametrize(("low", "high"), RANGES)
def test_keys_are_in_range_and_even_in_their_high_and_low_bits(low, high, unique):
    x = draw(integers(low, high, unique), N)
    assert x.dtype == (np.uint64 if high > 2**63 else np.int64)
    assert low <= int(x[0]) and int(x[-1]) < high
    assert (x[:-1] < x[1:]).all() if unique else ascends(x)
    assert uniformity(offsets(x, low) / float(high - low)) > ALPHA
    assert evenness(np.bincount((offsets(x, low) % 256).astype(int))) > ALPHA


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [3, 10**15])
@pytest.mark.parametrize("unique", [False, True])
def test_every_low_bit_of_a_full_width_key_is_fair(unique, n, method):
    ranks, seeds = ((0, 3), 700) if n == 3 else ((n // 2, n // 2 + N), 1)
    keys = integers(0, 2**64, unique)
    x = np.concatenate([draw(keys, n, seed, ranks=ranks, method=method) for seed in range(seeds)])
    ones = np.array([np.count_nonzero(x >> bit & 1) for bit in range(60 if n == 3 else 14)])
    assert np.abs(ones - len(x) / 2).max() < 4.5 * math.sqrt(len(x)) / 2


def test_keys_made_from_floats_fail_the_low_bit_test():
    x = (draw("uniform", N) * 2.0**64).astype(np.uint64)
    assert evenness(np.bincount((x % 256).astype(int), minlength=256)) < ALPHA


def test_a_thousand_wide_unique_keys_are_uniform_and_half_odd():
    x = draw("integers(0, 4611686018427387904, unique=true)", 1000)
    assert (np.diff(x) > 0).all()
    assert uniformity(x / 2.0**62) > ALPHA
    assert evenness(np.bincount(x % 2)) > ALPHA


@pytest.mark.parametrize("low", [0, -7, -(2**63), 2**64 - N])
def test_as_many_unique_keys_as_the_range_holds_are_the_whole_range(low):
    assert draw(integers(low, low + N, True), N).tolist() == list(range(low, low + N))


def test_more_unique_keys_than_the_range_holds_are_refused():
    with pytest.raises(InputError, match="cannot draw 6 unique integers from a range of 5"):
        draw("integers(0, 5, unique=true)", 6)


@pytest.mark.parametrize("value", [0, -(2**63), 2**63 - 1, 2**64 - 1])
def test_a_range_of_one_key_repeats_it(value):
    assert set(draw(integers(value, value + 1, False), N).tolist()) == {value}


def subset_fit(samples, size):
    counts = Counter(tuple(each.tolist()) for each in samples)
    subsets = math.comb(size, len(samples[0]))
    assert all(len(set(each)) == len(each) for each in counts)
    return evenness([*counts.values(), *[0] * (subsets - len(counts))])


@pytest.mark.parametrize(
    ("size", "n", "block"),
    [(5, 2, BLOCK), (7, 5, BLOCK), (70, 1, BLOCK), (5, 3, 2), (8, 5, 2), (8, 4, 3)],
)
def test_every_subset_is_equally_likely_within_and_across_blocks(size, n, block, monkeypatch):
    monkeypatch.setattr(tree, "BLOCK", block)
    samples = [draw(integers(0, size, True), n, seed, threads=1) for seed in range(2000)]
    assert subset_fit(samples, size) > ALPHA


def test_adding_ranks_to_floored_uniforms_fails_the_subset_test():
    samples = [(draw("uniform", 2, seed) * 4).astype(int) + np.arange(2) for seed in range(500)]
    assert subset_fit(samples, 5) < ALPHA


@pytest.mark.parametrize("block", [BLOCK, 2])
def test_repeated_keys_have_the_multinomial_law_within_and_across_blocks(block, monkeypatch):
    monkeypatch.setattr(tree, "BLOCK", block)
    counts = Counter(tuple(draw("integers(0, 3)", 5, seed, threads=1)) for seed in range(2500))
    ways = [1 / special.factorial(np.bincount(each)).prod() for each in counts]
    assert len(counts) == 21
    assert evenness(list(counts.values()), ways) > ALPHA


@pytest.mark.parametrize("spread", [1.25, 3, 63, 65, 1000])
def test_gaps_between_unique_keys_are_geometric_at_any_density(spread):
    n = 10 * BLOCK
    gaps = np.diff(draw(integers(0, int(n * spread), True), n))
    ends = np.unique([0, 1, 2, *stats.geom.ppf(np.linspace(0.1, 0.99, 12), 1 / spread)])
    counts = np.histogram(gaps, [*(ends + 0.5), np.inf])[0]
    assert counts.sum() == n - 1
    assert evenness(counts, -np.diff(stats.geom.sf(ends, 1 / spread), append=0)) > ALPHA


@pytest.mark.parametrize("size", [N + 1000, 100 * N])
def test_the_key_at_a_block_edge_is_its_rank_plus_a_beta_binomial(size):
    keys = integers(0, size, True)
    x = np.concatenate([draw(keys, N, seed, ranks=(BLOCK - 1, BLOCK)) for seed in range(300)])
    left_out = stats.betabinom(size - N, BLOCK, N + 1 - BLOCK)  # nearly normal
    jitter = np.random.default_rng(1).uniform(-0.5, 0.5, len(x))
    z = (x - (BLOCK - 1) + jitter - left_out.mean()) / left_out.std()
    assert uniformity(special.ndtr(z)) > ALPHA


def test_the_curves_of_a_range_count_its_keys():
    sampled, x = law("integers(-2, 2)", 3), np.arange(-3, 3)
    assert sampled.cdf(x).tolist() == [0, 0.25, 0.5, 0.75, 1, 1]
    assert sampled.sf(x).tolist() == [1, 0.75, 0.5, 0.25, 0, 0]
    assert sampled.pdf(x).tolist() == [0, 0.25, 0.25, 0.25, 0.25, 0]
    assert sampled.quantiles(np.array([1e-18, 0.3, -0.3, -1e-18])).tolist() == [-2, -1, 0, 1]
    assert law("integers(0, 2^64)", 3).sf(np.array([2**64 - 2], np.uint64))[0] == 2.0**-64
