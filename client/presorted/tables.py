"""Tables in memory, with no broker and no files."""

from collections.abc import Mapping

from presorted.job_arguments import (
    Bounds,
    Count,
    PathLike,
    Ranks,
    Seed,
    explains_job_options,
    job_arguments,
    make_table,
)
from presorted_worker.dataset.arrow.table import Table
from presorted_worker.spec.job import TABLE_OPTIONS

__all__ = ["Table", "load", "table"]


@explains_job_options
def table(
    n: Count,
    *,
    distribution: object = None,
    method: str = "online",
    seed: Seed = None,
    order: str = "ascending",
    column: str | None = None,
    with_columns: Mapping[str, object] | None = None,
    like: object = None,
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


def load(
    path: PathLike, definitions: Mapping[str, object] | None = None, *, seed: Seed = None
) -> dict[str, Table]:
    """Return a dict from each job's `out` to its `Table`, for a file of jobs.

    The rows are those that `presorted run --file` writes, and are drawn as they are read.

    Args:
        path: A file of jobs, in TOML, CSV, JSON or a workbook. Its schedules are passed over.
        definitions: Values in place of those under [define], such as {"scale": 0.01}. Each is a
            number, a flag, a date, a datetime, a timedelta, a list, or text as `--set` takes it.
        seed: It replaces the file's seed, as `--seed` does. With neither, each job draws its own.

    Raises:
        InputError: An argument or the file is bad. The message has a line for each fault.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("shop.toml").write_text("define.k = 5\\n[[job]]\\nout = 'ids'\\nn = '2 * k'")
        >>> len(presorted.load("shop.toml", {"k": 50})["ids"])
        100
    """
    from presorted.batches import read_file_for_python  # It loads the queue, and `table` need not.

    batch = read_file_for_python(path, definitions, seed)
    return {request.out: Table(request.spec) for request in batch.requests}
