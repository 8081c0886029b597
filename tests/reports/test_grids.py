"""Datasets whose key lies on a grid: their partitions, ranges and reports."""

from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure

import presorted
from support.reports import build, forge

READINGS = 'sequence("2026-01-01T23:00", step="7min", each=10)'
FLOORED = 'timestamps("2026-01-01T23:00", "2026-01-07", step="7min")'


@pytest.mark.parametrize("key", [READINGS, FLOORED, 'sequence("2026-01-01", "2d", each=3000)'])
def test_partitions_and_ranges_hold_the_rows_of_their_times(tmp_path, key):
    data = build(tmp_path / "data", distribution=key, partition_by="day")
    rows = presorted.sample(data.n, distribution=key, seed=1)
    found = Counter()
    for file in (tmp_path / "data").glob("*/*.parquet"):
        found[file.parent.name] += pq.read_metadata(file).num_rows
    assert found == Counter(f"date={day}" for day in rows.astype("datetime64[D]"))
    low, high = "2026-01-01T23:07", "2026-01-05"
    inside = rows[(rows >= np.datetime64(low)) & (rows < np.datetime64(high))]
    assert len(inside) and np.array_equal(data.between(low, high), inside)
    assert presorted.verify(data).ok
    described = presorted.info(data)
    assert sum(each.rows for each in described.histogram) == data.n and not described.hourly


FORMAT_4 = {"place": "row_number()"}


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
@pytest.mark.parametrize("step", ["month", "quarter", "year", "week", "day", "3d", "5h", "7min"])
def test_info_gives_each_bin_equally_many_steps(tmp_path, step, zone):
    key = f'sequence("2026-01-01", "{step}", each=3, timezone="{zone}")'
    for steps in (1, 5, 100):
        out = tmp_path / str(steps)
        data = presorted.build(3 * steps, distribution=key, out=out, with_columns=FORMAT_4)
        found = presorted.info(data)
        *whole, last = (each.rows for each in found.histogram)
        assert len(set(whole)) <= 1 and 0 < last <= max(whole, default=last)
        assert sum(whole) + last == data.n and len(whole) <= 16


@pytest.mark.parametrize("part", [{}, {"between": ("2026-03-01", None)}, {"ranks": (5000, 9000)}])
def test_info_bins_random_months_by_the_month(tmp_path, part):
    key = 'timestamps("2026-01-01", "2027-01-01", step="month")'
    data = build(tmp_path / "data", distribution=key, **part)
    bins = {each.low.replace(tzinfo=None): each.rows for each in presorted.info(data).histogram}
    assert bins == Counter(data.read().tolist())


def test_a_dataset_of_an_earlier_format_keeps_the_bins_of_release_1_2(tmp_path):
    data = presorted.build(12, distribution='sequence("2026-01-01", "5h")', out=tmp_path / "data")
    bins = presorted.info(data).histogram
    assert [each.low.hour for each in bins[:4]] == [0, 6, 12, 18]
    assert [each.rows for each in bins] == [2, 1, 1, 1, 1, 2, 1, 1, 1, 1]


@pytest.mark.parametrize("order", ["ascending", "descending"])
@pytest.mark.parametrize("key", ["sequence(0, 2)", "sequence(0, 0.1, each=3)"])
def test_verify_finds_one_wrong_row_of_a_sequence(tmp_path, key, order):
    job = {"distribution": key, "order": order}
    sound = presorted.verify(build(tmp_path / "sound", **job))
    assert sound.ok and sound.fit["exact"].verdict == "ok"
    others = {(test.verdict, test.note) for name, test in sound.fit.items() if name != "exact"}
    assert others == {("not applicable", "a sequence is not random")}
    rows = presorted.sample(10_000, **job)
    rows[7002] = rows[7001] if rows[7001] != rows[7002] else rows[7003]
    assert not np.array_equal(rows, presorted.sample(10_000, **job))
    forged = presorted.verify(forge(tmp_path / "forged", rows, **job))
    assert not forged.ok and not forged.faults and forged.fit["exact"].statistic == 1


def test_a_slice_of_a_sequence_is_checked_at_its_own_ranks(tmp_path):
    data = build(tmp_path / "data", 10**12, distribution="sequence(1)", ranks=(10**9, 10**9 + 50))
    assert data.read().tolist() == list(range(10**9 + 1, 10**9 + 51))
    assert presorted.verify(data).fit["exact"].verdict == "ok"


def test_verify_rejects_times_that_are_not_on_their_grid(tmp_path):
    rows = presorted.sample(10_000, distribution=FLOORED, seed=1).view(np.int64)
    assert presorted.verify(forge(tmp_path / "same", rows, distribution=FLOORED)).ok
    plain = FLOORED.replace(', step="7min"', "")
    rows = presorted.sample(10_000, distribution=plain, seed=1).view(np.int64)
    assert not presorted.verify(forge(tmp_path / "plain", rows, distribution=FLOORED)).ok


@pytest.mark.slow
def test_a_daily_cycle_shows_through_a_grid(tmp_path):
    data = build(tmp_path / "data", distribution=FLOORED.replace("step", "daily=[1, 5], step"))
    assert len(presorted.info(data).hourly) == 24


def test_an_integral_counts_each_step_for_its_length(tmp_path):
    squares = presorted.integrate(
        build(tmp_path / "a", 30, distribution="sequence(1, 1, 4)"), "x^2"
    )
    assert (squares.estimate, squares.standard_error) == (pytest.approx(8 * 9 * 17 / 6), 0)
    readings = presorted.integrate(build(tmp_path / "b", distribution=READINGS), "1")
    assert readings.estimate == pytest.approx(1000 * 7 * 60)
    floored = presorted.integrate(build(tmp_path / "c", distribution=FLOORED), "1")
    window = (datetime(2026, 1, 7) - datetime(2026, 1, 1, 23)) / timedelta(seconds=1)
    assert floored.estimate == pytest.approx(window)


@pytest.mark.parametrize(
    "key", [READINGS, "sequence(0, 7, 125)", "sequence(0.5, 0.1, 125)", 'sequence("2026-01-01")']
)
def test_the_bars_of_a_sequence_are_level(tmp_path, monkeypatch, key):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    presorted.plot(build(tmp_path / "data", distribution=key), out=tmp_path / "unused.png")
    histogram, by_row = figures[0].axes
    heights, expected = (patch.get_data()[0] for patch in histogram.patches)
    assert heights == pytest.approx(heights[0], rel=1e-5) and heights == pytest.approx(expected)
    assert "not random" in by_row.get_title()


@pytest.mark.parametrize(
    ("key", "n"),
    [
        ('sequence("9999-12-29", "1d")', 3),
        ('timestamps("0001-01-01", "9999-12-31", step="9d")', 99),
    ],
)
def test_a_last_step_may_reach_beyond_the_calendar(tmp_path, key, n):
    presorted.plot(build(tmp_path / "data", n, distribution=key), out=tmp_path / "grid.svg")
    assert "Histogram" in (tmp_path / "grid.svg").read_text()
