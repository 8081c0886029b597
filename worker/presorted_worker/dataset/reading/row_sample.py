"""This module reads a bounded sample of a table's rows, from a few row groups."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa

from presorted_worker.dataset.reading.index import Index
from presorted_worker.distributions.law import Values

_SAMPLE_ROWS, _SAMPLE_BYTES = 200_000, 2**26
_RUNS = 4  # So many runs of consecutive rows are spread from the first row to the last.
_GROUPS_A_RUN = 16


@dataclass(frozen=True)
class RowSample:
    """Each row is drawn on its own, so rows chosen by rank are a fair sample of every column."""

    ranks: Values
    columns: list[pa.Array]  # The key comes first.


def read_sample(index: Index, columns: int) -> RowSample:
    """Read a sample of the key and of so many other columns. A small table is read whole."""
    spec, n, ranks, pieces = index.spec, index.n, [], []
    wanted = min(_SAMPLE_ROWS, _SAMPLE_BYTES // spec.width.greatest)
    runs = 1 if n <= min(wanted, spec.rows_per_group) else _RUNS
    length, stop = -(-min(wanted, n) // runs), 0
    for run in range(runs):
        start = max(stop, (n - length) * run // max(runs - 1, 1))
        stop = min(start + length, n)
        for batch in islice(index.batches(start, stop), _GROUPS_A_RUN):
            ranks.append(start + np.arange(len(batch)))
            start += len(batch)
            # These are copies, since a slice would keep its whole row group in memory.
            pieces.append([pa.concat_arrays([each]) for each in batch.columns[: 1 + columns]])
    arrays = [pa.concat_arrays(each) for each in zip(*pieces, strict=True)]
    return RowSample(np.concatenate(ranks), arrays)
