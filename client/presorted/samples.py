"""Sorted samples in memory, with no broker and no files."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from presorted.job_arguments import (
    Bounds,
    Count,
    Ranks,
    Seed,
    explains_job_options,
    job_arguments,
    make_sample,
)
from presorted_worker.array_types import Values
from presorted_worker.distributions.ranks import job_ranks
from presorted_worker.distributions.sampler import Sampler
from presorted_worker.spec.counts_and_seeds import parse_count
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.job import SAMPLE_OPTIONS
from presorted_worker.threads import parse_threads


@explains_job_options
def sample(
    n: Count,
    *,
    distribution: object = "uniform",
    method: str = "online",
    seed: Seed = None,
    order: str = "ascending",
    between: Bounds = None,
    ranks: Ranks = None,
    threads: int | None = None,
) -> Values:
    """Return n independent draws, sorted.

    The values depend on n, distribution, method and seed alone.

    Args:
        threads: How many CPUs to use. None means all.

    Returns:
        A NumPy array of float64, int64, uint64 or datetime64[us] (UTC). n may be up to 2^53, as
        long as the rows asked for fit in memory.

    Example:
        >>> presorted.sample(1e15, distribution="normal", seed=42, ranks=(0, 1000)).shape
        (1000,)
    """
    job = make_sample(**job_arguments(locals(), SAMPLE_OPTIONS))
    threads = None if threads is None else parse_threads(threads)
    own = job_ranks(job).in_table
    return Sampler(job).read(own.start, own.stop, threads)


@explains_job_options
def stream(
    n: Count,
    *,
    distribution: object = "uniform",
    method: str = "online",
    seed: Seed = None,
    order: str = "ascending",
    between: Bounds = None,
    ranks: Ranks = None,
    chunk_rows: Count = 2**20,
) -> Iterator[Values]:
    """Return the values of `sample` in constant memory, as an iterator of NumPy arrays.

    Args:
        chunk_rows: The length of each array. The last may be shorter.

    Example:
        >>> [len(chunk) for chunk in presorted.stream(250, chunk_rows=100)]
        [100, 100, 50]
    """
    job = make_sample(**job_arguments(locals(), SAMPLE_OPTIONS))
    rows = parse_count(chunk_rows, "chunk_rows", least=1)
    own = job_ranks(job).in_table
    return Sampler(job).chunks(own.start, own.stop, rows)


@explains_job_options
def nested_samples(
    sizes: Iterable[Count],
    *,
    distribution: object = "uniform",
    seed: Seed = None,
    order: str = "ascending",
) -> list[Values]:
    """Return a sorted NumPy array for each size, all from one run of exponential sums.

    With S_k the sum of the first k exponentials, the sample of size m has the probabilities
    S_1 / S_(m+1), ..., S_m / S_(m+1). Each sample is exact, and they depend on one another.

    Args:
        sizes: How many rows each sample has.

    Example:
        >>> [len(values) for values in presorted.nested_samples([10, 1e3], seed=42)]
        [10, 1000]
    """
    if isinstance(sizes, str | bytes) or not isinstance(sizes, Iterable):
        raise InputError(f"sizes must be a list such as [10, 100], not {quoted(sizes)}")
    job = make_sample(n=0, distribution=distribution, seed=seed, order=order)
    jobs = [replace(job, n=parse_count(size, "each size")) for size in sizes]
    return [Sampler(each).nested() for each in jobs]
