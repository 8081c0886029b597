import json
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from wcwidth import wcswidth

import presorted
from support.command import in_process
from support.reports import DAILY, JANUARY, KINDS, build, count_reads
from support.tables import BY_DAY, EVERY_TYPE, rows_of

EDGES = ['timestamps("0001-01-01", "9999-12-31")', "uniform(-1e300, 1e300)", "scipy.zipf(1.5)"]


def naive(value):
    return value.replace(tzinfo=None) if isinstance(value, datetime) else value


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_table_has_its_schema_and_first_rows_in_python_json_and_text(tmp_path, capsys):
    data, table = presorted.build(**EVERY_TYPE, out=tmp_path / "data"), rows_of(EVERY_TYPE)
    found = presorted.info(data)
    assert [(each["name"], each["type"], each["nullable"]) for each in found.schema] == [
        (field.name, str(field.type), field.nullable) for field in table.schema
    ]
    assert found.schema[1]["form"] == "normal(loc=0.0, scale=1.0)"
    assert list(found.first_rows) == table[:5].to_pylist()
    assert (found.partition_by, found.partitions, found.partition_rows) == (None, 0, {})
    shown = json.loads(in_process(capsys, "info", data.path, "--json").out)
    assert [row["born"] for row in shown["first_rows"]] == [str(day) for day in table["born"][:5]]
    text = in_process(capsys, "info", data.path).out
    assert re.search(r"^price +decimal128\(12, 2\), nullable +nullable\(", text, re.M)
    assert table["id"][4].as_py() in text


@pytest.mark.slow
def test_partitions_are_counted_and_those_at_both_ends_are_listed(tmp_path, capsys):
    data = presorted.build(**BY_DAY | {"partition_by": "hour", "n": 2000}, out=tmp_path / "data")
    folders, found = sorted((tmp_path / "data").glob("hour=*")), presorted.info(data)
    assert (found.partition_by, found.partitions) == ("hour", 72)
    assert found.partition_rows == {
        folder.name: sum(pq.read_metadata(file).num_rows for file in folder.iterdir())
        for folder in folders[:5] + folders[-5:]
    }
    text = in_process(capsys, "info", data.path).out
    assert (text.count("hour=2026"), "(62 more)" in text) == (10, True)


def test_the_text_is_short_however_wide_the_table(tmp_path, capsys):
    columns = {"long": "text(5000)"} | {f"c{place}": "uniform" for place in range(200)}
    data = presorted.build(5, seed=1, with_columns=columns, out=tmp_path / "data")
    for command in ("info", "verify"):
        text = in_process(capsys, command, data.path).out
        assert (len(text) < 8000, "more columns" in text) == (True, True)


@pytest.mark.parametrize(
    "distribution", [DAILY, f'timestamps("2026-01-01", "2026-01-31", weights={[1, 9, 5, 2] * 30})']
)
def test_a_daily_cycle_shows_in_the_exact_hours_of_one_day(tmp_path, capsys, distribution):
    data = build(tmp_path / "data", distribution=distribution, order="descending")
    hourly, hours = presorted.info(data).hourly, data.read().astype("M8[h]")
    assert [each.low.hour for each in hourly] == list(range(24))
    assert [each.rows for each in hourly] == [
        (hours == np.datetime64(naive(each.low))).sum() for each in hourly
    ]
    assert "by the hour" in in_process(capsys, "info", data.path).out


@pytest.mark.parametrize("rates", ["", ", ramp=[1, 9]", ", weights=[1, 0, 2]"])
def test_arrivals_with_no_cycle_get_no_hours(tmp_path, rates):
    distribution = f'timestamps("2026-01-01", "2026-01-09"{rates})'
    assert presorted.info(build(tmp_path / "data", 100, distribution=distribution)).hourly == ()


@pytest.mark.parametrize("count", [1, 5, pytest.param(100, marks=pytest.mark.slow)])
def test_no_line_but_the_path_is_too_wide_even_in_a_pipe(tmp_path, capsys, monkeypatch, count):
    forms = ["normal", "text(300)", f'choice(["{"東京" * 50}"])', "hidden(uniform)"]
    names = ["c{}", "売上" * 40 + "{}", "{}" + "long_" * 30]
    job = ["-n", 50, "--seed", 1, "--distribution", DAILY]
    for at in range(1, count):
        job += ["--with", f"{names[at % 3].format(at)} = {forms[at % 4]}"]
    out = str(tmp_path / ("a folder " * 9).strip())
    presorted.build(
        50,
        seed=1,
        distribution=DAILY,
        with_columns=dict(each.split(" = ") for each in job[7::2]),
        out=out,
    )
    for width in (60, 80, 200):
        monkeypatch.setenv("COLUMNS", str(width))
        for command in (["info", out], ["verify", out], ["run", *job, "--out", out, "--dry-run"]):
            lines = in_process(capsys, *command).out.splitlines()
            if command[0] != "verify":
                assert lines.pop(0).endswith(out)
            assert max(map(wcswidth, lines)) <= width


def test_columns_that_are_not_listed_are_counted_under_their_own_list(tmp_path, capsys):
    columns = {"h": "hidden(uniform)"} | {f"c{place}": "1" for place in range(39)}
    data = presorted.build(5, seed=1, with_columns=columns, out=tmp_path / "data")
    _, schema, hidden, *_ = in_process(capsys, "info", data.path).out.split("\n\n")
    assert schema.splitlines()[-1].startswith("and 10 more columns")
    assert hidden.split() == ["not", "written", "h", "hidden(uniform)"]


@pytest.mark.parametrize(("flags", "zone"), [([], "Z"), (["--naive-times"], "")])
def test_the_bounds_of_a_slice_have_a_zone_only_if_its_keys_do(tmp_path, capsys, flags, zone):
    part = {"between": ("2026-01-02", None), "naive_times": bool(flags)}
    data = build(tmp_path / "data", distribution=JANUARY, **part)
    job = [
        "-n",
        9,
        "--seed",
        1,
        "--distribution",
        JANUARY,
        "--between",
        "2026-01-02",
        "inf",
        *flags,
    ]
    for command in (["info", data.path], ["run", *job, "--out", tmp_path / "new", "--dry-run"]):
        assert f"the keys from 2026-01-02T00:00:00{zone}\n" in in_process(capsys, *command).out
