"""The lines under "Read it with" read the dataset."""

import duckdb
import polars
import pytest

import presorted
from presorted.cli.run import reading_lines
from support.command import cli

WINDOW = 'timestamps("2026-01-01", "2026-01-04")'
NAMES = ["plain/", "g[1]", "g*", "g?", "value=3/x", "date=5/x", "it's", "a\\b", "a%20b #", "a:b"]


def read_by_each(lines):
    """Return the column `value` as each line reads it, in microseconds."""
    ours, lazy = (eval(line, {"presorted": presorted, "polars": polars}) for line in lines[:2])
    frames = [lazy.collect()]
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        frames += [connection.sql(line).pl() for line in lines[2:]]
    columns = [frame["value"].dt.epoch("us").to_list() for frame in frames]
    return [ours.read().astype("int64").tolist(), *columns]


def build(out, **options):
    dataset = presorted.build(30, distribution=WINDOW, rows_per_file=8, out=out, **options)
    return dataset.read().astype("int64").tolist()


@pytest.mark.slow
@pytest.mark.parametrize("period", [None, "day"])
@pytest.mark.parametrize("name", NAMES)
def test_each_line_reads_a_folder_with_an_awkward_name(tmp_path, monkeypatch, name, period):
    monkeypatch.chdir(tmp_path)
    build("g1", seed=2, partition_by=period)  # which a wildcard would match
    rows = build(name, seed=1, partition_by=period)
    assert read_by_each(reading_lines(name, partitioned=bool(period))) == [rows] * (
        2 if "\\" in name else 3
    )


@pytest.mark.slow
@pytest.mark.parametrize("period", [None, "day"])
@pytest.mark.parametrize("name", ["x", "g[1]", "value=3/x"])
def test_the_python_lines_read_a_prefix_on_s3(s3, monkeypatch, name, period):
    """DuckDB would have to download its extension for S3."""
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    out = f"s3://{s3[1]}/{name}"
    rows = build(out, seed=1, partition_by=period)
    assert read_by_each(reading_lines(out, partitioned=bool(period))[:2]) == [rows] * 2


@pytest.mark.slow
def test_a_path_through_a_folder_that_is_not_there_is_shown_resolved(tmp_path):
    shown = cli("run", "-n", 3, "--distribution", WINDOW, "--out", "./a/../rel/", cwd=tmp_path)
    assert ".." not in shown.stdout
    lines = [line.strip() for line in shown.stdout.splitlines()[-3:]]
    assert list(map(len, read_by_each(lines))) == [3, 3, 3]
