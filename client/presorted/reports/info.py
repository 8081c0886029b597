"""The description of a dataset, from its footers and a few row groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeAlias

from presorted.reports.histogram import (
    HOUR,
    count_between,
    count_bins,
    count_times,
    has_cycle,
    middle_hours,
)
from presorted.reports.source import Source, locate, open_index
from presorted_worker.checking.slice_law import key_law
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.distributions.law import Law, Unsamplable
from presorted_worker.distributions.ranks import place_in_table
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import from_microseconds, to_microseconds
from presorted_worker.spec.tokens import brief_repr

__all__ = ["Bin", "Info", "info"]

Value: TypeAlias = int | float | datetime

_QUANTILES = (0.0, 0.01, 0.25, 0.5, 0.75, 0.99, 1.0)
_BINS = 16
_FIRST_ROWS = 5
_PARTITIONS = 5  # So many are listed at each end.
_CYCLE_DAYS = 3  # A daily cycle is looked for in so many days.
_EARLIEST = to_microseconds(datetime.min)


@dataclass(frozen=True)
class Bin:
    """One bar of a histogram.

    Attributes:
        low: Where it starts. It ends just before the next bar's `low`.
        rows: The exact count of the rows in it.
    """

    low: Value
    rows: int


@dataclass(frozen=True, kw_only=True)
class Info:
    """What `info` found.

    Attributes:
        path: The dataset's folder or s3:// prefix.
        n: How many rows it has.
        distribution: Their law, as text that `build` takes.
        method: The algorithm that drew them.
        seed: The seed that gives them again.
        order: "ascending" or "descending".
        column: The sorted column's name.
        type: That column's type, as Arrow names it.
        compact: Whether it has the compact encoding.
        files: How many Parquet files it has.
        bytes: Their size in all.
        quantiles: The exact value at each of some shares, from 0 (the least) to 1 (the greatest).
        histogram: A `Bin` for each bar, in ascending order.
        hourly: If timestamps have a daily cycle, a `Bin` for each hour of the median row's day.
        compression: That of its pages: "none", "snappy" or "zstd".
        schema: For each column its "name", "type", "nullable" and "form". The key comes first.
        first_rows: Up to five rows, each a dict by column name.
        partition_by: "hour", "day", "month", "year" or None.
        partitions: How many partitions it has; 0 if it is not partitioned.
        partition_rows: The rows in the first five and the last five of them, by folder.
        hidden: The expression of each column that others use and that is not written, by name.
        sorted_by: The key's name, and then that of the `sorted` column if there is one.
        slice: None for a whole table. Else "table_n" counts the table's rows, "ranks" are the
            (start, stop) of this dataset among them, and "between" has its bounds or None.
    """

    path: str
    n: int
    distribution: str
    method: str
    seed: int
    order: str
    column: str
    type: str
    compact: bool
    files: int
    bytes: int
    quantiles: Mapping[float, Value]
    histogram: tuple[Bin, ...]
    hourly: tuple[Bin, ...]
    compression: str
    schema: tuple[Mapping[str, Any], ...]
    first_rows: tuple[Mapping[str, Any], ...]
    partition_by: str | None
    partitions: int
    partition_rows: Mapping[str, int]
    hidden: Mapping[str, str] = field(default_factory=dict)
    sorted_by: tuple[str, ...] = ()
    slice: Mapping[str, Any] | None = None

    __repr__ = brief_repr


def _time(spec: Spec, microseconds: int) -> datetime:
    """Return a key as the dataset's rows have it, with or without a zone."""
    moment = from_microseconds(max(microseconds, _EARLIEST))
    return moment.replace(tzinfo=None) if spec.naive_times else moment


def _law_of_times(index: Index) -> Law[Any] | None:
    """Return the key's law, if the dataset holds timestamps."""
    if not index.n or not index.spec.distribution.instants:
        return None
    try:
        return key_law(index)
    except Unsamplable:  # Other zone rules may leave its slice no values.
        return None


def _summarise(
    spec: Spec, rows: SortedValues, times: Law[Any] | None
) -> tuple[dict[float, Value], tuple[Bin, ...]]:
    """Return the quantiles and the bars, with one more for the rows beyond each end."""

    def shown(stored: float) -> Value:
        return _time(spec, int(stored)) if rows.timestamps else stored

    quantiles = {q: shown(rows.quantile(q)) for q in _QUANTILES}
    # A dataset that an earlier release could describe keeps the bins that programs got from it.
    if times and spec.format >= 4:
        counted = count_times(rows, times, _BINS)
    else:
        counted = count_bins(rows, _BINS, rounded=True)
    bins = list(zip(counted.edges, counted.counts, strict=False))
    if counted.below:
        bins.insert(0, (rows.quantile(0), counted.below))
    if counted.above:
        bins.append((counted.edges[-1], counted.above))
    return quantiles, tuple(Bin(shown(low), count) for low, count in bins)


def _hourly(index: Index, keys: SortedValues, law: Law[Any]) -> tuple[Bin, ...]:
    if law.support[1] - law.support[0] < HOUR or not has_cycle(keys, law, _CYCLE_DAYS):
        return ()
    counted = count_between(keys, middle_hours(keys, law, 1))
    hours = zip(counted.edges[:-1], counted.counts, strict=True)
    return tuple(Bin(_time(index.spec, start), rows) for start, rows in hours)


def _schema(index: Index) -> tuple[dict[str, Any], ...]:
    forms = [index.spec.distribution, *(column.form for column in index.spec.written_columns)]
    return tuple(
        {"name": each.name, "type": str(each.type), "nullable": each.nullable, "form": str(form)}
        for each, form in zip(index.schema, forms, strict=True)
    )


def info(path: Source) -> Info:
    """Return an `Info`: the job, the schema, the first rows, and the key's quantiles and bars.

    The quantiles and bars are exact, though it does not scan.

    Args:
        path: A `Dataset`, its folder, or s3://bucket/prefix.
    """
    index = open_index(locate(path))
    spec = index.spec
    location = index.location
    keys = SortedValues.of_key(index)
    times = _law_of_times(index)
    quantiles, histogram = _summarise(spec, keys, times) if index.n else ({}, ())
    first = index.batches(0, min(index.n, _FIRST_ROWS))
    layout = index.layout
    partitions = layout.partitions if spec.partition_by else []
    listed = partitions[:_PARTITIONS] + partitions[-_PARTITIONS:]
    with storage_errors(f"read {location}"):
        size = location.size()
    return Info(
        path=str(location),
        n=index.n,
        distribution=str(spec.distribution),
        method=spec.method,
        seed=spec.seed,
        order=spec.order,
        column=spec.column,
        type=str(index.schema.field(0).type),
        compact=spec.compact,
        files=layout.parts,
        bytes=size,
        quantiles=quantiles,
        histogram=histogram,
        hourly=_hourly(index, keys, times) if times else (),
        compression=spec.compression,
        schema=_schema(index),
        first_rows=tuple(row for batch in first for row in batch.to_pylist()),
        partition_by=spec.partition_by,
        partitions=len(partitions),
        partition_rows={
            layout.folder(parts[0]): layout.ranks(parts[-1])[1] - layout.ranks(parts[0])[0]
            for parts in listed
        },
        hidden={each.name: str(each.form) for each in spec.with_columns if each.is_hidden},
        sorted_by=(spec.column, *(each.name for each in spec.with_columns if each.is_sorted)),
        slice=place_in_table(spec, index.ranks) if spec.is_slice else None,
    )
