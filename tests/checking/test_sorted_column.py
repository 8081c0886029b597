"""The files of a table with a `sorted` column declare its order, and the reports check it."""

from unittest import mock

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.columns.sampler import Cells
from presorted_worker.columns.sorted_runs import SortedInRuns
from support.tables import read_parts, rows_of

# The key has runs of about 20 rows, and the second column is the third in the files.
JOB = {
    "n": 20_000,
    "seed": 3,
    "distribution": "integers(0, 1000)",
    "with_columns": {"h": "hidden(normal)", "a": "normal", "x": "sorted(uniform)"},
}
LAYOUT = {"rows_per_file": 5000, "rows_per_group": 2000}
ORDERS = ["ascending", "descending"]


def forged(out, x, **options):
    """Return a dataset with sound checksums, whose sorted column holds x by ascending rank."""
    with mock.patch.object(SortedInRuns, "cells", lambda _, view: Cells(x[view.ranks()])):
        return presorted.build(**JOB | LAYOUT | options, out=out)


def failures(report):
    return {name for name, test in report.columns["x"].items() if test.verdict == "bad fit"}


@pytest.mark.parametrize("order", ORDERS)
def test_the_files_declare_both_columns_and_are_in_that_order(tmp_path, order):
    job = JOB | {"order": order, "n": 150_000, "distribution": "zipf(1.2, items=1000)"}
    data = presorted.build(**job, rows_per_file=40_000, rows_per_group=9000, out=tmp_path / "d")
    rows, way = read_parts(tmp_path / "d"), "DESC" if order == "descending" else "ASC"
    assert rows.equals(rows_of(job))
    by_duckdb = duckdb.sql(f"SELECT x FROM '{tmp_path}/d/*.parquet' ORDER BY value {way}, x {way}")
    assert (by_duckdb.fetchnumpy()["x"] == rows["x"].to_numpy()).all()
    declared = tuple(pq.SortingColumn(at, descending=way == "DESC") for at in (0, 2))
    assert {pq.read_metadata(f).row_group(1).sorting_columns for f in data.files} == {declared}
    report = presorted.verify(data, regenerate=True)
    assert report.ok
    assert [test.verdict for test in report.columns["x"].values()] == ["ok"] * 5
    assert presorted.info(data).sorted_by == ("value", "x")


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("rank", "parts"), [(700, [0]), (7000, [1]), (10_000, [1, 2])])
def test_disorder_is_found_in_a_row_group_and_at_each_seam(tmp_path, order, rank, parts):
    job = {"distribution": "choice([1])", "order": order}
    x = rows_of(JOB | job)["x"].to_numpy().copy()
    x[[rank - 1, rank]] = x[[rank, rank - 1]]
    data = forged(tmp_path / "d", x[::-1] if order == "descending" else x, **job)
    faults = presorted.verify(data).faults
    assert [fault.file for fault in faults] == [f"part-{part:06}.parquet" for part in parts]
    assert all(fault.reason.endswith(f"out of order at rank {rank:,}") for fault in faults)
    assert presorted.verify(data, repair=True, regenerate=True).ok


def test_a_partitioned_table_passes(tmp_path):
    hours = 'timestamps("2026-01-01", "2026-01-04", step="1h")'
    job = JOB | {"distribution": hours}
    data = presorted.build(**job, **LAYOUT, partition_by="day", out=tmp_path / "d")
    assert read_parts(tmp_path / "d").equals(rows_of(job))
    assert presorted.verify(data).ok


def test_a_column_that_is_forged_with_its_own_values_passes(tmp_path):
    x = rows_of(JOB)["x"].to_numpy()
    assert not failures(presorted.verify(forged(tmp_path / "right", x)))


def test_a_column_in_order_with_the_wrong_law_is_caught(tmp_path):
    keys, x = (rows_of(JOB)[name].to_numpy() for name in ("value", "x"))
    first, after = keys.searchsorted(keys), keys.searchsorted(keys, "right")
    shared_in_pairs = x[first + (np.arange(len(x)) - first) // 2 * 2]
    one_for_each_run = x[np.random.default_rng(1).integers(first, after)[first]]
    wrong = [
        (x**1.2, "chi_square"),
        (np.sort(x), "first_half"),
        (one_for_each_run, "neighbours"),
        (shared_in_pairs, "chi_square"),
    ]
    for number, (values, test) in enumerate(wrong):
        report = presorted.verify(forged(tmp_path / str(number), values))
        assert not report.faults
        assert test in failures(report)


@pytest.mark.parametrize("n", [0, 1, 5000])
def test_one_run_passes_and_says_which_tests_need_more(tmp_path, n):
    data = presorted.build(**JOB | {"n": n, "distribution": "choice([1])"}, out=tmp_path / "d")
    report = presorted.verify(data)
    assert report.ok
    assert "run" in report.columns["x"]["first_half"].note
    assert "run" in report.columns["x"]["neighbours"].note


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("ranks", "verdict"), [((1000, 19_000), "ok"), ((1000, 2000), "not applicable")]
)
def test_the_runs_that_a_slice_cuts_raise_no_alarm(tmp_path, order, ranks, verdict):
    job = JOB | {"distribution": "integers(0, 4)", "order": order}
    data = presorted.build(**job, **LAYOUT, ranks=ranks, out=tmp_path / "d")
    assert read_parts(tmp_path / "d").equals(rows_of(job)[slice(*ranks)])
    report = presorted.verify(data, regenerate=True)
    assert report.ok
    assert report.columns["x"]["chi_square"].verdict == verdict


@pytest.mark.parametrize(
    ("key", "label"), [("integers(0, 1000)", "density"), ("choice([1])", "row")]
)
def test_the_plot_shows_whole_runs_beside_the_law_or_else_the_rows(tmp_path, key, label):
    job = JOB | {"distribution": key, "with_columns": {"x": "sorted(uniform)"}}
    data = presorted.build(**job, out=tmp_path / "d")
    picture = presorted.plot(data, out=tmp_path / "d.svg").read_text()
    assert f"<!-- {label} -->" in picture.partition('id="subfigure_2"')[2]
