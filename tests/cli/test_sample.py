"""`presorted sample` and `presorted distributions`."""

import io
import subprocess

import numpy as np
import polars as pl
import pytest

import presorted
from presorted_worker.spec.forms import FORMS
from support.command import PRESORTED, cli, cli_json, quick_cli, refused

WINDOW = 'timestamps("2026-01-01", "2026-02-01")'


@pytest.mark.parametrize("distribution", ["normal", "integers(0, 2^64)", WINDOW])
def test_text_reads_back_as_the_very_values(distribution):
    lines = quick_cli(
        "sample", "-n", 70_000, "--seed", 1, "--distribution", distribution
    ).stdout.split()
    expected = presorted.sample(70_000, seed=1, distribution=distribution)
    assert np.array_equal(np.array([line.rstrip("Z") for line in lines], expected.dtype), expected)


def test_csv_and_arrow_hold_the_ranks_asked_for():
    job = (
        "sample",
        "-n",
        "1e15",
        "--seed",
        1,
        "--order",
        "descending",
        "--ranks",
        "5e14:500000000001k",
    )
    expected = presorted.sample(1e15, seed=1, order="descending", ranks=(5e14, 5e14 + 1000))
    for kind, read in (("csv", pl.read_csv), ("arrow", pl.read_ipc_stream)):
        output = cli(*job, "--format", kind, "--column", 'a,"b"', text=False).stdout
        frame = read(io.BytesIO(output))
        assert frame.width == 1
        assert np.array_equal(frame.to_series().to_numpy(), expected)
    assert frame.columns == ['a,"b"']


def test_sosd_is_a_count_and_then_the_raw_keys():
    keys = "integers(0, 2^64, unique=true)"
    job = "sample", "-n", 1000, "--seed", 1, "--format", "sosd"
    words = np.frombuffer(cli(*job, "--distribution", keys, text=False).stdout, "<u8")
    assert words[0] == 1000
    assert np.array_equal(words[1:], presorted.sample(1000, seed=1, distribution=keys))
    assert "ascending integers from 0 up" in refused(*job)


@pytest.mark.parametrize("kind", ["text", "arrow"])
def test_it_ends_quietly_when_the_reader_has_enough(kind):
    command = [PRESORTED, "sample", "-n", "1e15", "--seed", "1", "--format", kind]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(100)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_drawn_seed_is_printed_and_gives_the_same_values_again():
    first = quick_cli("sample", "-n", 3)
    assert quick_cli("sample", "-n", 3, "--seed", first.stderr.split()[1]).stdout == first.stdout


@pytest.mark.parametrize(("ranks", "message"), [("5", "must be A:B"), ("2:11", "at most 10")])
def test_bad_ranks_are_refused(ranks, message):
    assert message in refused("sample", "-n", 10, "--ranks", ranks)


def test_distributions_lists_every_form_with_parameters_and_an_example():
    assert [form["name"] for form in cli_json("distributions")] == [*FORMS, "scipy.NAME"]
    assert (
        "gamma(shape, scale=1) -> float64\n    gamma(2, scale=3)"
        in quick_cli("distributions").stdout
    )
