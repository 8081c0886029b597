import json
import re

import numpy as np
import pytest

import presorted
from support.command import cli, cli_json, in_process, refused
from support.reports import JANUARY, KINDS, build, flip_bit, forge, part


@pytest.fixture
def folder(tmp_path):
    build(tmp_path / "data", seed=2**70, distribution="exponential")
    return tmp_path / "data"


def test_info_prints_json_with_the_seed_as_text(folder):
    found = cli_json("info", folder)
    assert {
        key: found[key] for key in ("n", "seed", "distribution", "method", "order", "files")
    } == {
        "n": 10_000,
        "seed": str(2**70),
        "distribution": "exponential(scale=1.0)",
        "method": "online",
        "order": "ascending",
        "files": 4,
    }
    assert found["quantiles"]["0.5"] == presorted.open(folder).quantile(0.5)
    assert sum(each["rows"] for each in found["histogram"]) == 10_000


def test_verify_exits_1_on_damage_and_0_once_it_is_repaired(folder):
    flip_bit(part(folder, 2))
    assert cli("verify", folder, code=1).stdout.splitlines() == [
        "part-000002.parquet: row group 0 fails its page checksum",
        "FAILED: 1 fault",
    ]
    found = cli_json("verify", folder, "--repair", "--regenerate")
    assert (found["ok"], found["faults"], found["repaired"]) == (True, [], ["part-000002.parquet"])
    assert set(found["fit"]["gaps"]) == {"verdict", "statistic", "p_value", "note"}


def test_verify_exits_1_on_a_fit_that_is_too_good(tmp_path):
    forge(tmp_path / "grid", (np.arange(10_000) + 0.5) / 10_000)
    found = cli_json("verify", tmp_path / "grid", code=1)
    assert (found["ok"], found["faults"]) == (False, [])
    assert found["fit"]["chi_square"]["verdict"] == "too good"


def test_integrate_prints_the_estimate_and_its_error(folder):
    found = cli_json("integrate", folder, "exp(-x**2)")
    assert set(found) == {"estimate", "standard_error"}
    assert abs(found["estimate"] - 0.886227) < 3 * found["standard_error"] < 0.02


def test_a_folder_with_no_dataset_is_bad_input(tmp_path):
    assert "there is no finished dataset" in refused("verify", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["info", "plot"])
def test_the_quick_commands_load_no_slow_module(tmp_path, command):
    build(tmp_path / "data", distribution="gamma(2)")
    out = ["--out", tmp_path / "picture.svg"] if command == "plot" else []
    result = cli(command, tmp_path / "data", *out, env={"PYTHONVERBOSE": "1"})
    loaded = set(re.findall(r"^import '([\w.]+)'", result.stderr, re.MULTILINE))
    assert "pyarrow" in loaded
    assert not loaded & {"scipy.stats", "pandas", "matplotlib.pyplot"}
    assert ("matplotlib" in loaded) == (tmp_path / "picture.svg").exists() == (command == "plot")


@pytest.mark.slow
@pytest.mark.parametrize("distribution", KINDS)
def test_every_kind_and_size_is_reported_as_text_and_as_strict_json(tmp_path, capsys, distribution):
    for n in (0, 1, 2, 5000):
        path = build(tmp_path / str(n), n, distribution=distribution).path
        commands = {"rows": ["info", path], "ok: ": ["verify", path]}
        if n:
            commands["standard error"] = ["integrate", path, "-x", "--mean"]
        for word, command in commands.items():
            assert word in in_process(capsys, *command).out
            printed = in_process(capsys, *command, "--json").out
            assert json.loads(printed, parse_constant=pytest.fail)


def test_info_shows_timestamps_as_iso_text_beside_their_bars(tmp_path, capsys):
    path = build(tmp_path / "data", distribution=JANUARY).path
    text = in_process(capsys, "info", path).out
    assert re.search(r"^2026-01-03T00:00:00Z +\d+  #{30,}$", text, re.MULTILINE)
    found = json.loads(in_process(capsys, "info", path, "--json").out)
    assert found["histogram"][0]["low"] == "2026-01-01T00:00:00Z"


def test_plot_prints_the_file_it_wrote(folder, capsys):
    out = folder.parent / "picture.png"
    printed = in_process(capsys, "plot", folder, "--out", out, "--json").out
    assert json.loads(printed) == {"out": str(out)}
    assert out.exists()
