"""Data in memory: streams, and lists whose items differ in type."""

from datetime import date, datetime, time, timedelta
from itertools import permutations

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import presorted
from presorted import InputError
from presorted.resolving import resolve_distribution as resolve

CONTAINERS = [
    list,
    tuple,
    lambda items: np.array(items, object),
    lambda items: pd.Series(items, dtype=object),
    lambda items: pd.DataFrame({"x": items}, dtype=object),
]


def test_any_stream_of_one_column_is_read_as_its_values_are(tmp_path):
    job = {"n": 70_000, "seed": 1}
    dataset = presorted.build(**job, out=tmp_path / "data", rows_per_file=30_000)
    table = dataset.to_arrow()
    frame = table.to_pandas().sample(frac=1, random_state=1)
    streams = [dataset, presorted.table(**job), table.to_reader(999), duckdb.from_arrow(table)]
    expected = resolve(dataset.read())
    for stream in (*streams, frame):
        assert resolve(stream) == expected
    assert resolve(pa.table({"x": ["a", "b", "a"]}).to_reader(1)) == resolve(["a", "b", "a"])


def test_a_stream_of_several_columns_is_refused_before_it_is_read():
    with pytest.raises(InputError, match="it has 2 columns"):
        resolve(presorted.table(1e15, with_columns={"size": "normal"}))


def test_a_stream_that_fails_says_why():
    def batches():
        yield pa.record_batch({"x": [1.0]})
        raise OSError("the line dropped")

    with pytest.raises(InputError, match=r"cannot be read: .*the line dropped"):
        resolve(pa.RecordBatchReader.from_batches(pa.schema({"x": pa.float64()}), batches()))


@pytest.mark.parametrize("container", CONTAINERS)
def test_times_among_items_of_another_kind_are_refused_in_any_order(container):
    times = [datetime(2026, 1, 1, 9), timedelta(hours=1), time(9)]
    others = [(time, other) for time in [*times, date(2026, 1, 1)] for other in (5, 2.5, True, "a")]
    for first, second in [*permutations(times, 2), *others, *(pair[::-1] for pair in others)]:
        with pytest.raises(InputError, match=r"row [23] holds .* among .*; use one kind"):
            resolve(container([None, first, second]))


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_date_beside_datetimes_is_its_midnight_and_the_times_are_kept(container):
    expected = resolve([datetime(2026, 1, 1), datetime(2026, 1, 2, 9), datetime(2026, 1, 2, 11)])
    items = [date(2026, 1, 1), pd.Timestamp("2026-01-02 09:00"), np.datetime64("2026-01-02T11")]
    for order in permutations(items):
        assert resolve(container([pd.NaT, *order, None, np.nan, pd.NA])) == expected
    assert resolve(container([pd.NaT, 1.5, 2])) == resolve([1.5, 2])
