import pickle
from datetime import UTC, date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from support.reports import JANUARY, build, count_reads, flip_bit, part

N = 10_000
FORMS = ["normal", "poisson(4)", "choice([7])", "integers(0, 18446744073709551616)", JANUARY]
SPANS = [(0, 0), (0, 1), (999, 1001), (2499, 2501), (1234, 8765), (N - 1, N), (N, N), (None, 3)]


@pytest.fixture(
    scope="module",
    params=[(form, order) for form in FORMS for order in ("ascending", "descending")],
    ids=str,
)
def pair(request, tmp_path_factory):
    """A dataset, and its rows as `sample` gives them."""
    job = dict(zip(("distribution", "order"), request.param, strict=True))
    data = build(
        tmp_path_factory.mktemp("pair") / "data", compact=job["order"] != "ascending", **job
    )
    return data, presorted.sample(N, seed=1, **job)


def test_ranks_are_slices(pair):
    data, rows = pair
    assert data.read().dtype == rows.dtype
    assert np.array_equal(data.read(), rows)
    for start, stop in SPANS:
        assert np.array_equal(data.read((start, stop)), rows[start:stop])


def test_batches_come_in_order_and_hold_a_row_group_at_most(pair):
    data, rows = pair
    assert data.to_arrow().equals(pq.read_table(data.path))
    for start, stop in SPANS:
        batches = list(data.batches((start, stop)))
        assert all(0 < len(batch) <= 1000 for batch in batches)
        table = pa.Table.from_batches(batches, data.to_arrow((0, 0)).schema)
        assert np.array_equal(table["value"].to_numpy(), rows[start:stop])


def test_value_ranges_are_half_open_masks(pair):
    data, rows = pair
    bounds = rows[[0, 1, 999, 1000, 2499, 2500, 5555, N - 1]]
    for low in bounds:
        assert np.array_equal(data.between(low), rows[rows >= low])
        assert np.array_equal(data.between(high=low), rows[rows < low])
        for high in bounds:
            assert np.array_equal(data.between(low, high), rows[(rows >= low) & (rows < high)])


def test_quantiles_are_numpys_inverted_cdf(pair):
    data, rows = pair
    for q in (0, 1e-9, 0.1, 0.25, 0.33333, 0.5, 0.99995, 1):
        assert data.quantile(q) == np.quantile(rows, q, method="inverted_cdf")
    assert data.quantile(np.float32(0.5)).dtype == rows.dtype


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_queries_read_only_the_row_groups_they_need(tmp_path, monkeypatch, order):
    build(tmp_path / "data", 100_000, rows_per_file=10_000, order=order)
    reads = count_reads(monkeypatch)

    def cost(query):
        reads.clear()
        query(presorted.open(tmp_path / "data"))
        return len(reads)

    assert cost(lambda data: (data.n, data.files, data.quantile(0), data.quantile(1))) == 0
    assert cost(lambda data: data.quantile(0.1234)) == 1
    assert cost(lambda data: data.read((49_990, 50_010))) == 2
    assert cost(lambda data: data.ranks_between(0.123, 0.876)) == 2
    assert cost(lambda data: data.between(0.5051, 0.5052)) == 1
    assert cost(lambda data: next(data.batches())) == 1


def test_bounds_are_compared_exactly_with_wide_keys(tmp_path):
    low = 2**63 - 5
    data = build(tmp_path / "data", 10, distribution=f"integers({low}, {low + 10}, unique=true)")
    assert data.between(low + 1, low + 3).tolist() == [low + 1, low + 2]
    assert data.ranks_between(float(2**63), 2**70) == (5, 10)
    assert data.ranks_between(-np.inf, np.inf) == (0, 10)


def test_timestamps_take_text_dates_and_datetimes_as_bounds(tmp_path):
    data = build(tmp_path / "data", distribution=JANUARY)
    day = np.datetime64("2026-01-10")
    expected = (int((data.read() < day).sum()), N)
    forms = ("2026-01-10", "2026-01-10T01:00+01:00", date(2026, 1, 10), day.astype("M8[ns]"))
    for bound in (*forms, day, datetime(2026, 1, 10), datetime(2026, 1, 10, tzinfo=UTC)):
        assert data.ranks_between(bound) == expected


def test_an_empty_dataset_answers_with_nothing(tmp_path):
    data = build(tmp_path / "data", 0)
    assert (len(data.read()), len(data.between(0, 1)), list(data.batches())) == (0, 0, [])
    assert data.to_arrow().column_names == ["value"]
    with pytest.raises(presorted.InputError, match="no quantiles"):
        data.quantile(0.5)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        (lambda data: data.quantile(1.5), "q must be"),
        (lambda data: data.quantile(np.nan), "q must be"),
        (lambda data: data.between("0.5"), "must be a number"),
        (lambda data: data.between(np.nan), "must be a number"),
        (lambda data: data.read((0, 11)), "at most 10"),
        (lambda data: data.batches((5, 4)), "5 or more"),
    ],
)
def test_bad_queries_are_refused(tmp_path, query, cause):
    with pytest.raises(presorted.InputError, match=cause):
        query(build(tmp_path / "data", 10))


def test_changing_a_result_does_not_change_the_next(tmp_path):
    data = build(tmp_path / "data", 10)
    data.read()[:] = 0
    assert np.array_equal(data.read(), presorted.sample(10, seed=1))


def test_a_dataset_can_be_sent_to_another_process(tmp_path):
    data = build(tmp_path / "data", 10)
    assert np.array_equal(pickle.loads(pickle.dumps(data)).read(), data.read())


def test_a_dataset_overwritten_while_open_does_not_pass_off_the_new_rows(tmp_path):
    data = build(tmp_path / "data")
    build(tmp_path / "data", seed=2, overwrite=True)
    with pytest.raises(presorted.DatasetError, match="has changed since it was opened"):
        data.read((0, 10))


def test_damage_is_raised_with_the_files_name(tmp_path):
    folder = tmp_path / "data"
    data = build(folder)
    flip_bit(part(folder, 1))
    with pytest.raises(presorted.DatasetError, match=r"part-000001\.parquet: .* checksum"):
        data.read()
    part(folder, 2).unlink()
    with pytest.raises(presorted.DatasetError, match="lacks part-000002"):
        presorted.open(folder)
    (folder / "_SUCCESS").unlink()
    with pytest.raises(presorted.DatasetError, match="unfinished"):
        presorted.open(folder)
