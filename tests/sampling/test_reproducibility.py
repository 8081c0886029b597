import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest

import presorted
from presorted_worker.sampling.tree import BLOCK
from support.laws import METHODS, ascends, draw

N = 3 * BLOCK + 17
DISTRIBUTIONS = [
    "uniform",
    "normal",
    "gamma(0.5)",
    "poisson(1e6)",
    "scipy.t(3)",
    "choice([1.5, 2, 3], weights=[1, 2, 5])",
    "histogram([0, 1, 5], weights=[2, 1])",
    'density("exp(x)", 1, 2)',
    "integers(-5, 1e6)",
    "integers(0, 2^64, unique=true)",
    "integers(0, 5e6, unique=true)",
    'timestamps("2026-01-01", "2026-02-01")',
    'timestamps("2026-01-01", "2026-02-01", weights=[1, 0, 3])',
]
CASES = [(each, "online") for each in DISTRIBUTIONS] + [("normal", each) for each in METHODS[1:]]


@pytest.mark.parametrize("order", ["ascending", "descending"])
@pytest.mark.parametrize(("distribution", "method"), CASES)
def test_ranks_and_chunks_give_the_values_of_the_whole_sample(distribution, method, order):
    options = {"distribution": distribution, "method": method, "seed": 7, "order": order}
    whole = presorted.sample(N, **options)
    for start, stop in [(0, 0), (0, 1), (16, 18), (BLOCK - 1, 2 * BLOCK + 1), (N - 1, N), (N, N)]:
        assert np.array_equal(
            presorted.sample(N, ranks=(start, stop), **options), whole[start:stop]
        )
    for rows in (1000, BLOCK, 10**9):
        chunks = list(presorted.stream(N, ranks=(5, None), chunk_rows=rows, **options))
        assert all(len(chunk) == rows for chunk in chunks[:-1])
        assert np.array_equal(np.concatenate(chunks), whole[5:])


@pytest.mark.parametrize(("distribution", "method"), CASES)
def test_descending_is_ascending_reversed(distribution, method):
    ascending = draw(distribution, N, method=method)
    assert ascends(ascending)
    assert np.array_equal(draw(distribution, N, method=method, order="descending"), ascending[::-1])


@pytest.mark.parametrize("order", ["ascending", "descending"])
@pytest.mark.parametrize(
    "distribution", ["uniform", "scipy.t(3)", "integers(0, 1e12, unique=true)"]
)
def test_threads_and_batches_do_not_change_the_values(distribution, order):
    n, options = 4_500_000, {"distribution": distribution, "seed": 7, "order": order}
    one = presorted.sample(n, threads=1, **options)
    assert np.array_equal(presorted.sample(n, threads=3, **options), one)
    assert np.array_equal(np.concatenate([*presorted.stream(n, chunk_rows=99_999, **options)]), one)


@pytest.mark.parametrize("distribution", ["uniform", "normal", "integers(0, 2^64, unique=true)"])
@pytest.mark.parametrize("start", [0, 2**51, 2**52 - 2 * BLOCK, 2**53 - 4 * BLOCK])
def test_separate_ranges_of_the_largest_sample_join_in_order(distribution, start):
    ranges = [(start + i * BLOCK, start + (i + 1) * BLOCK) for i in range(4)]
    assert ascends(np.concatenate([draw(distribution, 2**53, ranks=each) for each in ranges]))


def test_seed_size_and_method_each_change_the_values():
    samples = [draw("uniform", 9, seed) for seed in (0, 2, 2**64)]
    samples += [draw("uniform", 10), draw("uniform", 9), draw("uniform", 9, method="spacings")]
    assert len({each[0] for each in samples}) == len(samples)


def test_an_omitted_seed_is_fresh_each_time():
    assert presorted.sample(1)[0] != presorted.sample(1)[0]


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_an_empty_sample_has_the_type_of_any_other(distribution):
    empty = draw(distribution, 0)
    assert (empty.shape, empty.dtype) == ((0,), draw(distribution, 1).dtype)
    assert list(presorted.stream(0, distribution=distribution)) == []


def test_a_sample_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="more than fits in memory"):
        presorted.sample(10**15)


@pytest.mark.slow
def test_a_cpu_without_vector_or_fused_instructions_gives_the_same_bytes(tmp_path):
    cases = [("uniform", each) for each in METHODS] + [("integers(0, 2^64)", "online")]
    cases += [(f"integers(0, {high}, unique=true)", "online") for high in (2 * N, 100 * N)]
    weighted = [each for each in DISTRIBUTIONS if "weights" in each]
    cases += [(each, "online") for each in weighted]
    program = (
        "import hashlib, presorted\n"
        f"for distribution, method in {cases}:\n"
        f"    x = presorted.sample({N}, distribution=distribution, method=method, seed=1)\n"
        "    print(hashlib.sha256(x.tobytes()).hexdigest())"
    )
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | generic, text=True
    )
    here = [draw(each, N, method=method).tobytes() for each, method in cases]
    assert printed.split() == [hashlib.sha256(each).hexdigest() for each in here]
    assert list(tmp_path.rglob("*.nbc")), "the kernels were not compiled afresh"


def test_a_cached_kernel_is_loaded_without_what_only_the_compiler_needs():
    here = draw("uniform", N).tobytes()  # This fills the cache.
    program = (
        "import hashlib, sys, presorted\n"
        f"print(hashlib.sha256(presorted.sample({N}, seed=1)).hexdigest())\n"
        "print(*{'numba.np.linalg', 'scipy.linalg'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == [hashlib.sha256(here).hexdigest()]
