"""Tables in memory, with no broker and no files."""

from collections.abc import Mapping

from presorted.job_arguments import (
    Bounds,
    Count,
    Ranks,
    Seed,
    explains_job_options,
    job_arguments,
    make_table,
)
from presorted_worker.dataset.arrow.table import Table
from presorted_worker.spec.job import TABLE_OPTIONS

__all__ = ["Table", "table"]


@explains_job_options
def table(
    n: Count,
    *,
    distribution: object = "uniform",
    method: str = "online",
    seed: Seed = None,
    order: str = "ascending",
    column: str = "value",
    with_columns: Mapping[str, object] | None = None,
    naive_times: bool = False,
    between: Bounds = None,
    ranks: Ranks = None,
) -> Table:
    """Return n independent rows, sorted by their key.

    They are those that `build` writes, and are drawn as they are read.

    Args:

    Returns:
        A `Table`, which Polars, PyArrow and DuckDB read as a stream.

    Example:
        >>> columns = {"id": "uuid", "age": "integers(18, 90)"}
        >>> presorted.table(1000, seed=1, with_columns=columns).to_arrow().shape
        (1000, 3)
    """
    return Table(make_table(**job_arguments(locals(), TABLE_OPTIONS)))
