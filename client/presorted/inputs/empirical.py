"""Turns a column of a user's file into a histogram, so that workers never need the file."""

import logging
import os
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from presorted.inputs.column import CsvColumn, choose_column
from presorted.inputs.quantiles import Floats, OrderStatistics, table_ranks
from presorted.inputs.text import first_bytes, reading, shown
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.units import plural

_BATCH = 2**16  # values

_log = logging.getLogger("presorted")


def _batches(column: CsvColumn) -> Iterator[Floats]:
    values = iter(column)
    while len(batch := np.fromiter(islice(values, _BATCH), np.float64)):
        yield batch


def _open_column(path: Path, options: dict[str, str]) -> tuple[Iterator[Floats], str]:
    """The values in batches, with NaN for each empty cell, and a word on where they are."""
    name = options.get("column")
    start = first_bytes(path)
    if (start.startswith(b"PAR1") and b"\0" in start) or path.suffix.lower() == ".parquet":
        from presorted_worker.dataset.exchange import read_column

        return read_column(path, lambda names: choose_column(names, name)), "from Parquet"
    column = CsvColumn(path, name, options.get("decimal"), options.get("encoding"))
    return _batches(column), column.source


def _histogram(statistics: OrderStatistics) -> Distribution:
    """Edges are order statistics, and each weight is the distance between two of their ranks."""
    ranks = table_ranks(statistics.count)
    edges = statistics.select(ranks)
    if len(edges) == 1:
        ranks, edges = np.arange(2), edges.repeat(2)
    keep = np.ones(len(edges), bool)
    keep[1:-1] = edges[:-2] != edges[2:]  # a run of equal edges needs only its first and last
    weights = np.diff(ranks[keep])
    return parse_distribution(f"histogram({edges[keep].tolist()}, weights={weights.tolist()})")


def read_empirical(distribution: Distribution, folder: Path) -> Distribution:
    """The histogram for `empirical(...)`, whose path is relative to `folder`."""
    options = distribution.parameters
    path = folder / os.path.expanduser(options["path"])  # noqa: PTH111
    with reading(path), tempfile.SpooledTemporaryFile(1) as spill:
        statistics, empty = OrderStatistics(spill), 0
        batches, source = _open_column(path, options)
        for batch in batches:
            values = batch[~np.isnan(batch)]
            empty += len(batch) - len(values)
            try:
                statistics.add(values)
            except OSError as error:
                raise InputError(
                    f"cannot keep its values in a temporary file: {error.strerror}; set TMPDIR"
                ) from None
        if not statistics.count:
            raise InputError("the column holds no numbers")
        histogram = _histogram(statistics)
    _log.log(
        logging.WARNING if empty else logging.INFO,
        "%s: read %s %s, and skipped %s",
        shown(path),
        plural(statistics.count, "value"),
        source,
        plural(empty, "empty cell"),
    )
    return histogram
