"""`load` and `Client.submit_file` read a file of jobs just as the commands do."""

import pickle
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import presorted
from presorted import InputError
from support.command import cli_json, quick_cli

EXAMPLES = Path(__file__).parents[3] / "examples"
ONE_VALUE = """
seed = 1
define.x = 0
[[job]]
out = "a"
n = 20
with_columns.shown = '{}'
"""
TWO_TABLES = """
seed = 1
define.rows = 10
[[job]]
out = "shop/a"
n = "rows"
overwrite = true
with_columns.age = "integers(18, 90)"
[[job]]
out = "shop/b"
n = 5
"""


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="jobs.toml"):
        Path(name).write_text(text)
        return name

    return write


def assert_built(tables, root):
    for out, table in tables.items():
        assert table.to_arrow().equals(pq.read_table(root / out, partitioning=None)), out


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    sorted(set(EXAMPLES.glob("*.toml")) - {EXAMPLES / "nightly-orders.toml"}),
    ids=lambda file: file.name,
)
def test_the_examples_have_the_rows_that_run_writes(file, shared_service):
    built = cli_json(
        "run", "--file", file, "--set", "scale=0.002", "--seed", 5, env=shared_service.env
    )
    tables = presorted.load(file, {"scale": 0.002}, seed=5)
    assert [(job["out"], int(job["seed"])) for job in built] == [
        (out, table.seed) for out, table in tables.items()
    ]
    assert_built(tables, shared_service.root)
    assert_built(pickle.loads(pickle.dumps(tables)), shared_service.root)


def test_slices_and_warnings_are_those_of_the_command(jobs, shared_service, caplog):
    file = jobs(
        "out,n,ranks,between,order\na,100,10:30,,descending\nb.csv,90,,0.2..0.4,\n", "j.csv"
    )
    printed = quick_cli("run", "--file", file, "--seed", 3, env=shared_service.env).stderr
    caplog.clear()
    tables = presorted.load(file, seed=3)
    assert len(tables["a"]) == 20
    assert_built(tables, shared_service.root)
    (warning,) = caplog.messages
    assert "out ends in .csv" in warning and warning in printed


@pytest.mark.parametrize(
    ("use", "value", "typed"),
    [
        ("x", 3, "3"),
        ("x", True, "true"),
        ("x * 30", 0.1, "0.1"),
        ("x", 1e6, "1e6"),
        ("x * 3", Fraction(1, 3), "1/3"),
        ("x", Decimal("2.50"), "2.5"),
        ("x", np.float32(0.1), "0.1"),
        ("x", np.uint64(2**63), "2^63"),
        ("x", np.True_, "true"),
        ("x", "2.5M", "2500000"),
        ("x", "normal(5, 1)", "normal(5, 1)"),
        ("x", np.str_('"text"'), '"text"'),
        ("sequence(x, step=1)", date(2026, 3, 1), "2026-03-01"),
        ("sequence(x, step=1)", np.datetime64("2026-03-01"), "2026-03-01"),
        ("sequence(x, step=1)", datetime(2026, 3, 1, 9, tzinfo=UTC), "2026-03-01T09:00"),
        ("sequence(x, step=1)", np.datetime64("2026-03-01T09:00", "ns"), "2026-03-01T09:00"),
        ('sequence("2026-01-01", step=x)', timedelta(minutes=1.5), "90s"),
        ('sequence("2026-01-01", step=x)', np.timedelta64(90 * 10**9, "ns"), "90s"),
        ("choice(x)", ["a", 'b"'], """["a", 'b"']"""),
        ("choice(x)", (1.5, np.float64(2)), "[1.5, 2.0]"),
        ("choice(x)", np.arange(3), "[0, 1, 2]"),
        ("choice(x)", range(3), "[0, 1, 2]"),
    ],
)
def test_a_definition_takes_the_values_of_python_and_numpy(jobs, use, value, typed):
    file = jobs(ONE_VALUE.format(use))
    found, expected = (presorted.load(file, {"x": each})["a"].to_arrow() for each in (value, typed))
    assert found.equals(expected)


def test_paths_may_start_at_home_and_one_in_a_definition_starts_here(jobs, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("home").mkdir()
    jobs(ONE_VALUE.format("empirical(x, discrete=true)"), "home/jobs.toml")
    jobs("size\n7\n7\n", "sizes.csv")
    for path in ("~/jobs.toml", Path("~/jobs.toml")):
        table = presorted.load(path, {"x": Path("sizes.csv")})["a"].to_arrow()
        assert set(table["shown"].to_pylist()) == {7}


def test_with_no_seed_each_table_shows_the_one_that_it_drew(jobs):
    file = jobs("out,n\na,5\nb,5\n", "jobs.csv")
    a, b = presorted.load(file).values()
    assert a.seed != b.seed
    assert a.to_arrow().equals(presorted.table(5, seed=a.seed).to_arrow())
    assert pickle.loads(pickle.dumps(a)).to_arrow().equals(a.to_arrow())
    drawn = [presorted.load(file, seed=np.random.default_rng(1))["a"].seed for _ in range(2)]
    assert drawn == [presorted.table(1, seed=np.random.default_rng(1)).seed] * 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"definitions": {"row": 1}}, "definitions: unknown definition 'row'; did you mean 'rows'"),
        ({"definitions": {"rows": None}}, "definitions rows: it must be a number"),
        ({"definitions": {"rows": float("nan")}}, "definitions rows: .* not NaN"),
        ({"definitions": {"rows": range(10**12)}}, "at most 10,001 items"),
        ({"definitions": {"rows": "1 +"}}, "definitions rows: cannot read"),
        ({"definitions": ["rows=1"]}, "definitions must be a dict"),
        ({"definitions": {1: 1}}, "definitions must be a dict"),
        ({"seed": -1}, "^seed must be a whole number"),
        ({"path": 3}, "path must name a file"),
        ({"path": "~nobody-at-all/a.toml"}, "cannot read"),
        ({"path": EXAMPLES / "nightly-orders.toml"}, "holds no jobs; for its 1 schedule"),
    ],
)
def test_bad_arguments_are_refused_in_the_words_of_python(jobs, arguments, cause):
    with pytest.raises(InputError, match=cause) as caught:
        presorted.load(**{"path": jobs(TWO_TABLES)} | arguments)
    assert "--set" not in str(caught.value)


def test_a_file_is_queued_whole_or_not_at_all(jobs, shared_service):
    client, root = shared_service.client, shared_service.root
    file = jobs(TWO_TABLES)
    for name in "ab":
        presorted.build(3, seed=99, out=root / "shop" / name)
    with pytest.raises(InputError, match=r"no job was queued:\njobs\.toml, line 9: ") as caught:
        client.submit_file(file)
    assert "line 4" not in str(caught.value)  # That job has its own overwrite.
    with pytest.raises(InputError, match="overwrite must be"):
        client.submit_file(file, overwrite="no")
    assert client.jobs() == []

    for definitions, overwrite in (({}, True), ({"rows": 20}, False)):
        queued = client.submit_file(file, definitions, overwrite=overwrite)
        assert [job.wait(60).out for job in queued] == ["shop/a", "shop/b"]
        assert_built(presorted.load(file, definitions), root)
