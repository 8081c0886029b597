from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import presorted
from support.reports import JANUARY, KINDS, build, count_reads

EDGES = ['timestamps("0001-01-01", "9999-12-31")', "uniform(-1e300, 1e300)", "scipy.zipf(1.5)"]


def naive(value):
    return value.replace(tzinfo=None) if isinstance(value, datetime) else value


@pytest.mark.parametrize("distribution", KINDS + EDGES)
@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_the_quantiles_and_the_histogram_are_exact(tmp_path, distribution, order):
    for n in (1, 2, 10_000):
        data = build(tmp_path / str(n), n, distribution=distribution, order=order)
        found, rows = presorted.info(data), np.sort(data.read())
        assert list(found.quantiles) == [0, 0.01, 0.25, 0.5, 0.75, 0.99, 1]
        for q, value in found.quantiles.items():
            assert naive(value) == np.quantile(rows, q, method="inverted_cdf").item()
        values = rows.tolist()
        below = [sum(value < naive(each.low) for value in values) for each in found.histogram]
        assert [each.rows for each in found.histogram] == np.diff([*below, n]).tolist()
        assert below[0] == 0
        assert len(found.histogram) <= 19


def test_info_describes_the_job_and_its_files(tmp_path):
    options = {"method": "spacings", "order": "descending", "column": "at", "compact": True}
    data = build(tmp_path / "data", seed=2**100, distribution=JANUARY, **options)
    found = presorted.info(tmp_path / "data")
    assert {name: getattr(found, name) for name in options} == options
    assert (found.path, found.n, found.seed, found.files) == (data.path, 10_000, 2**100, 4)
    assert (found.type, found.distribution) == (
        "timestamp[us, tz=UTC]",
        str(data.spec.distribution),
    )
    assert found.bytes == sum(Path(file).stat().st_size for file in data.files)
    assert found.quantiles[0].tzinfo == UTC


def test_an_empty_dataset_has_no_quantiles_or_bins(tmp_path):
    found = presorted.info(build(tmp_path / "data", 0))
    assert (found.n, found.files, found.quantiles, found.histogram) == (0, 1, {}, ())


@pytest.mark.parametrize("distribution", ["scipy.cauchy()", "lognormal(0, 3)"])
def test_heavy_tails_do_not_squeeze_the_rows_into_one_bin(tmp_path, distribution):
    found = presorted.info(build(tmp_path / "data", distribution=distribution))
    assert max(each.rows for each in found.histogram) < 0.4 * found.n


def test_bins_start_at_round_numbers(tmp_path):
    found = presorted.info(build(tmp_path / "data"))
    assert [each.low for each in found.histogram] == [k / 10 for k in range(10)]


def test_info_reads_few_of_a_thousand_row_groups(tmp_path, monkeypatch):
    data = build(tmp_path / "data", 10**6, distribution="normal", rows_per_file=10**5)
    reads = count_reads(monkeypatch)
    presorted.info(data)
    assert 0 < len(reads) <= 25
