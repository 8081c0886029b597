"""The walk in one kernel gives the bytes of the walk in Python."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from presorted.job_arguments import make_sample
from presorted_worker.distributions import sampler as sampler_module
from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.numerics.continuous import Continuous, Curves
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.sampling.bits import Purpose, new_source
from presorted_worker.sampling.tree import BLOCK

DISTRIBUTIONS = [
    "uniform",
    "uniform(1, 1.0000000000000009)",  # four floats, so whole blocks are equal
    "histogram([-1, 0, 2, 5], weights=[1, 0, 1])",  # a gap at the median
    "normal",
    "normal(1e9, 1e-6)",
    "lognormal(0, 5)",
    "truncate(normal, 8, 9)",
    "mixture([normal, uniform(20, 21)])",  # exact pieces beside the gap
]
SIZES = [1, 3000, BLOCK, BLOCK + 1, 2 * BLOCK, 5 * BLOCK - 1, 10**9, 10**15, 2**53]


def sampler(n, distribution, **options):
    return Sampler(make_sample(n=n, distribution=distribution, **{"seed": 1} | options))


def compiled_rows(each, start, count):
    source = new_source(each.sample.seed, each.sample.n, Purpose.EDGE, 0)
    out = np.empty(count)
    return sampler_module.compiled_walk(source, each.sample.n, start, out, False, *each.law.tables)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@settings(max_examples=40)
@given(
    n=st.sampled_from(SIZES),
    seed=st.integers(0, 2**128 - 1),
    order=st.sampled_from(["ascending", "descending"]),
    centre=st.sampled_from([0, 0.5, 1]) | st.floats(0, 1),
    before=st.integers(0, 2 * BLOCK),
    after=st.integers(0, 2 * BLOCK),
)
def test_any_ranks_are_those_of_the_walk_in_python(
    distribution, n, seed, order, centre, before, after
):
    each = sampler(n, distribution, seed=seed, order=order)
    ranks = max(0, int(n * centre) - before), min(n, int(n * centre) + after)
    with mock.patch.object(
        sampler_module, "compiled_walk", wraps=sampler_module.compiled_walk
    ) as kernel:
        ours = each.read(*ranks)
    with mock.patch.object(sampler_module, "compiled_walk", return_value=0) as idle_kernel:
        reference = each.read(*ranks)
    # The sampler asked the kernel both times, and the second time it wrote no row.
    assert kernel.called == idle_kernel.called == (len(ours) > 0)
    assert ours.tobytes() == reference.tobytes()


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_the_kernel_does_the_work_between_the_tails(distribution):
    assert compiled_rows(sampler(10**9, distribution), 10**8, 3 * BLOCK) == 3 * BLOCK


def test_the_kernel_stops_at_the_block_of_a_tail():
    assert compiled_rows(sampler(4 * BLOCK, "normal"), BLOCK, 3 * BLOCK) == 2 * BLOCK


def test_a_quantile_function_that_falls_between_the_tails_is_refused():
    def quantile(p):
        return np.where((p > 0.25) & (p <= 0.375), p - 0.001, p)

    falling = sampler(10**8, "uniform")
    falling.law = Continuous(Curves(ppf=quantile, isf=lambda q: 1 - q, cdf=None, sf=None, pdf=None))
    falling.law.prepare(10**8)
    with pytest.raises(Unsamplable, match="decreases"):
        falling.read(24_900_000, 25_100_000)
