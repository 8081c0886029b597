"""Tables with no files, and the gathering of rows into one Arrow table if they fit in memory."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.distributions.sampler import require_memory
from presorted_worker.spec.codec import pickled_table
from presorted_worker.spec.columns import KEY_BYTES
from presorted_worker.spec.counts_and_seeds import parse_count
from presorted_worker.spec.errors import InputError, escaped, plural
from presorted_worker.spec.job import MAX_GROUP_BYTES, TableSpec

_ENOUGH_TO_JUDGE = 2**25  # So many bytes hold 32 of the widest rows, so no one row decides.


def gather(batches: Iterable[pa.RecordBatch], rows: int, schema: pa.Schema) -> pa.Table:
    """Return a table of the batches, which hold `rows` rows in all.

    A form does not tell how wide its strings are on average, so this goes by the rows so far.
    """
    require_memory(rows, KEY_BYTES)
    taken = []
    rows_taken = 0
    bytes_taken = 0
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


class Table:
    """The rows that `presorted.table` describes, drawn again each time that they are read.

    It holds none. Polars, PyArrow, DuckDB and any other reader of Arrow streams take it as it is.

    Attributes:
        schema: The `pyarrow.Schema`, with the key first.
        seed: The seed, as given or drawn.
    """

    def __init__(self, spec: TableSpec) -> None:
        self._rows = Rows(spec)
        self.schema: Any = self._rows.schema
        self.seed = spec.seed

    def __getstate__(self) -> dict[str, Any]:
        return {"arguments": pickled_table(self._rows.spec)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 1.2 pickled the sampler too, with the spec inside it.
        spec = state["_rows"].spec if "_rows" in state else TableSpec(**state["arguments"])
        vars(self).update(vars(Table(spec)))

    def __len__(self) -> int:
        return self._rows.ranks.n

    def __repr__(self) -> str:
        columns = ", ".join(f"{escaped(field.name)}: {field.type}" for field in self.schema)
        return f"<presorted.Table of {plural(len(self), 'row')}, seed {self.seed}: {columns}>"

    def batches(self, chunk_rows: int | float | str | None = None) -> Iterator[Any]:
        """Return the rows in order, as `pyarrow.RecordBatch`es.

        Args:
            chunk_rows: The rows in each batch but the last. By default, at most 32 MiB of them.
        """
        spec = self._rows.spec
        if chunk_rows is None:
            return self._rows.batches(0, len(self), spec.batch_rows)
        rows = parse_count(chunk_rows, "chunk_rows", least=1)
        most = MAX_GROUP_BYTES // spec.width.greatest
        if min(rows, len(self)) > most:
            raise InputError(f"chunk_rows must be at most {most:,} for rows as wide as these")
        return self._rows.batches(0, len(self), min(rows, most))

    def to_arrow(self) -> Any:
        """Return all the rows as a `pyarrow.Table`, or refuse if they cannot fit in memory."""
        return gather(self.batches(), len(self), self.schema)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader = pa.RecordBatchReader.from_batches(self.schema, self.batches())
        return reader.__arrow_c_stream__(requested_schema)
