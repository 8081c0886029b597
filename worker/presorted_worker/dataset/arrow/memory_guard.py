"""This module gathers rows into one Arrow table, and refuses those that cannot fit in memory."""

from collections.abc import Iterable

import pyarrow as pa

from presorted_worker.distributions.sampler import require_memory
from presorted_worker.spec.columns import KEY_BYTES
from presorted_worker.spec.errors import InputError

_ENOUGH_TO_JUDGE = 2**25  # So many bytes hold 32 of the widest rows, so no one row decides.


def gather(batches: Iterable[pa.RecordBatch], rows: int, schema: pa.Schema) -> pa.Table:
    """Return a table of the batches, which hold `rows` rows in all.

    A form does not tell how wide its strings are on average, so this goes by the rows so far.
    """
    require_memory(rows, KEY_BYTES)
    taken, rows_taken, bytes_taken = [], 0, 0
    try:
        for batch in batches:
            taken.append(batch)
            rows_taken += len(batch)
            bytes_taken += batch.nbytes
            if bytes_taken >= _ENOUGH_TO_JUDGE:
                require_memory(rows, round(bytes_taken / rows_taken))
        return pa.Table.from_batches(taken, schema)
    except MemoryError:
        raise InputError(
            f"{rows:,} rows need more memory than this process may have; "
            "ask for fewer ranks, or take them in chunks"
        ) from None
    finally:
        taken.clear()  # The traceback of an error would keep them in memory.
