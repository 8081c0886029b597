"""The functions that build and open datasets in this process."""

from collections.abc import Mapping

from presorted.job_arguments import (
    Bounds,
    Count,
    PathLike,
    Ranks,
    Seed,
    explains_job_options,
    job_arguments,
    make_request,
)
from presorted.reports.source import explaining_absence
from presorted_worker.dataset import build as builder
from presorted_worker.dataset.reader import Dataset
from presorted_worker.dataset.storage.location import Location
from presorted_worker.threads import parse_threads

__all__ = ["Dataset", "build", "open"]


@explains_job_options
def build(
    n: Count,
    *,
    out: PathLike,
    distribution: object = None,
    method: str = "online",
    seed: Seed = None,
    order: str = "ascending",
    rows_per_file: Count | None = None,
    rows_per_group: Count | None = None,
    column: str | None = None,
    with_columns: Mapping[str, object] | None = None,
    like: object = None,
    naive_times: bool = False,
    compact: bool = False,
    compression: str | None = None,
    partition_by: str | None = None,
    between: Bounds = None,
    ranks: Ranks = None,
    overwrite: bool = False,
    threads: int | None = None,
) -> Dataset:
    """Write the values of `sample` to Parquet files, in this process and with no broker.

    The same job again resumes, or returns at once if it is done; without a seed, it adopts the
    recorded one. Readers see the whole dataset or none of it.

    Args:
        out: The dataset's own folder, or s3://bucket/prefix.
        threads: How many parts to build at once. None means one for each CPU.

    Returns:
        The finished `Dataset`. Its `spec.seed` is the seed that was used.

    Raises:
        InputError: An argument is bad, or `out` holds something else.
        DatasetError: The storage failed.

    Example:
        >>> presorted.build(1e4, distribution="lognormal", seed=42, out="sizes").n
        10000
    """
    request = make_request(out=str(Location.parse(out)), **job_arguments(locals()))
    builder.build(request, parse_threads(threads), lambda _rows: None)
    return Dataset(request.out)


def open(path: PathLike) -> Dataset:
    """Return a finished `Dataset`. No rows are read until you ask for them.

    Args:
        path: Its folder, or s3://bucket/prefix.

    Raises:
        InputError: No finished dataset is there.
        DatasetError: It is damaged, or its storage failed.
    """
    with explaining_absence(Location.parse(path)):
        return Dataset(path)
