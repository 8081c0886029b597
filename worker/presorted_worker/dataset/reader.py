"""The class through which users read a finished dataset."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from presorted_worker.array_types import Values
from presorted_worker.dataset.arrow.table import gather
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.sampler import allocate
from presorted_worker.spec.counts_and_seeds import parse_ranks
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import parse_instant, to_microseconds

Ranks = tuple[int | None, int | None] | None


def quantile_rank(q: float, n: int) -> int:
    """Return how many rows lie below the q-quantile. q counts as the decimal that it prints as."""
    return max(0, math.ceil(Fraction(str(q)) * n) - 1)


class Dataset:
    """A finished dataset. It never scans: a call reads only the row groups it needs.

    Ranks count rows from 0 in the dataset's order; `ranks=(start, stop)` is half open.

    Args:
        path: Its folder, or s3://bucket/prefix.
    """

    def __init__(self, path: object) -> None:
        self._index = Index(Location.parse(path))
        timestamps = self.spec.distribution.instants
        self._dtype = np.dtype("datetime64[us]") if timestamps else self._index.dtype

    def __repr__(self) -> str:
        return f"<Dataset {self.path}: {self.n:,} rows of {self.spec.distribution.name}>"

    def __reduce__(self) -> tuple[type["Dataset"], tuple[str]]:
        return Dataset, (self.path,)

    @property
    def path(self) -> str:
        """The dataset's absolute folder, or its s3:// prefix."""
        return str(self._index.location)

    @property
    def spec(self) -> Spec:
        """Its job. The arguments of `build`, such as `seed`, are its attributes."""
        return self._index.spec

    @property
    def n(self) -> int:
        """The number of its own rows. For a slice, `spec.n` is that of the whole table."""
        return self._index.n

    @property
    def files(self) -> list[str]:
        """The paths of its Parquet files, in order."""
        layout = self._index.layout
        return [f"{self.path}/{layout.path(part)}" for part in range(layout.parts)]

    @property
    def schema(self) -> pa.Schema:
        """The Arrow schema of its rows. The sorted key comes first."""
        return self._index.schema

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader = pa.RecordBatchReader.from_batches(self.schema, self.batches())
        return reader.__arrow_c_stream__(requested_schema)

    def read(self, ranks: Ranks = None) -> Values:
        """Return all sorted values, or those of `ranks` (start, stop), as a NumPy array."""
        start, stop = parse_ranks(ranks, self.n)
        out = allocate(stop - start, self._index.dtype)
        filled = 0
        for values in self._index.chunks(start, stop):
            out[filled : filled + len(values)] = values
            filled += len(values)
        return out.view(self._dtype)

    def batches(self, ranks: Ranks = None) -> Iterator[pa.RecordBatch]:
        """Yield all rows, or those of `ranks` (start, stop), as Arrow batches.

        It takes constant memory.
        """
        return self._index.batches(*parse_ranks(ranks, self.n))

    def to_arrow(self, ranks: Ranks = None) -> pa.Table:
        """Return all rows, or those of `ranks` (start, stop), as an Arrow table, if they fit."""
        start, stop = parse_ranks(ranks, self.n)
        return gather(self._index.batches(start, stop), stop - start, self.schema)

    def ranks_between(self, low: object = None, high: object = None) -> tuple[int, int]:
        """Return the ranks (start, stop) of the rows that `between` gives for `low` and `high`."""
        start = 0 if low is None else self._index.count_below(self._stored(low))
        stop = self.n if high is None else max(start, self._index.count_below(self._stored(high)))
        span = self._index.ranks.flip_span(range(start, stop))
        return span.start, span.stop

    def between(self, low: object = None, high: object = None) -> Values:
        """Return a NumPy array of the values with `low` <= value < `high`. None is an open side.

        A bound of timestamps is a date, a datetime or ISO 8601 text, in UTC unless it has a zone.
        """
        return self.read(self.ranks_between(low, high))

    def quantile(self, q: float | Sequence[float] | Values) -> Any:
        """Return the least value with a share `q` of the rows at or below it.

        This is NumPy's inverted_cdf. A list of shares gives an array of values.
        """
        shares = np.asarray(q, object)
        for each in shares.flat:
            real = isinstance(each, int | float | np.integer | np.floating)
            if not (real and not isinstance(each, bool) and 0 <= each <= 1):
                raise InputError(f"q must be a number from 0 to 1, not {quoted(each)}")
        if self.n == 0:
            raise InputError("an empty dataset has no quantiles")
        values = [self._index.smallest(quantile_rank(each, self.n)) for each in shares.flat]
        quantiles = np.array(values, self._index.dtype).view(self._dtype).reshape(shares.shape)
        return quantiles[()]  # A single share gives a scalar.

    def _stored(self, value: object) -> float:
        """Return a bound as keys are stored."""
        if self._dtype.kind != "M":
            number = value.item() if isinstance(value, np.number) else value
            if isinstance(number, int) or (isinstance(number, float) and not math.isnan(number)):
                return number
            raise InputError(f"a bound must be a number, not {quoted(value)}")
        if isinstance(value, date):
            moment = value if isinstance(value, datetime) else datetime.combine(value, time())
            return to_microseconds(moment)
        if isinstance(value, np.datetime64):
            value = np.datetime_as_string(value, "ns" if value.dtype == "M8[ns]" else "us")
        return parse_instant(str(value), "a bound")
