"""`--dry-run` foretells what a build writes, and writes nothing."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from support.command import in_process

WINDOW = 'timestamps("2026-01-01", "2026-01-04")'
COLUMNS = {
    "kind": 'choice(["view", "a, 日"], weights=[9, 1])',
    "amount": 'nullable(cast(uniform(0, 100), "decimal(12, 2)"), 0.5)',
}
EVENTS = [
    *("-n", "1e5", "--seed", 7, "--out", "events", "--column", "ts", "--distribution", WINDOW),
    *("--partition-by", "day", "--rows-per-file", "20k"),
    *(word for name, form in COLUMNS.items() for word in ("--with", f"{name} = {form}")),
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def forecast(capsys, *arguments):
    return json.loads(in_process(capsys, *arguments, "--dry-run", "--json").out)


def test_the_forecast_is_what_a_build_then_writes(capsys, tmp_path):
    found = forecast(capsys, "run", *EVENTS)
    assert forecast(capsys, "submit", *EVENTS) == found  # and no broker is running
    assert not list(tmp_path.iterdir())

    presorted.build(
        1e5,
        seed=7,
        out="events",
        column="ts",
        distribution=WINDOW,
        partition_by="day",
        rows_per_file=20_000,
        with_columns=COLUMNS,
    )
    files = sorted((tmp_path / "events").glob("*/*.parquet"))
    names = [str(file.relative_to(tmp_path / "events")) for file in files]
    assert (found["files"], found["partitions"]) == (len(files), 3)
    assert (found["first_file"], found["last_file"]) == (names[0], names[-1])
    assert found["bytes"] == pytest.approx(sum(file.stat().st_size for file in files), rel=0.15)
    first = pq.ParquetFile(files[0]).read()[:5]
    assert found["schema"] == [
        {"name": field.name, "type": str(field.type), "nullable": field.nullable}
        for field in first.schema
    ]
    assert pa.Table.from_pylist(found["first_rows"]).cast(first.schema).equals(first)


def test_the_text_has_the_files_the_size_the_schema_and_the_rows(capsys):
    found = forecast(capsys, "run", *EVENTS)
    about, schema, rows = in_process(capsys, "run", *EVENTS, "--dry-run").out.split("\n\n")
    assert f"6 in 3 partitions: {found['first_file']} to {found['last_file']}" in about
    assert "size          about 1." in about
    assert schema.splitlines()[-1] == "amount  decimal128(12, 2), nullable"
    assert [line.split()[0] for line in rows.splitlines()] == [
        "ts",
        *(row["ts"] for row in found["first_rows"]),
    ]


def test_run_notes_what_is_at_the_output_and_adopts_its_seed(capsys):
    presorted.build(10, seed=3, out="data")
    same = forecast(capsys, "run", "-n", 10, "--out", "data")
    assert (same["seed"], same["seed_drawn"], same["note"]) == ("3", False, "data is built already")
    other = forecast(capsys, "run", "-n", 11, "--out", "data")
    assert other["seed_drawn"]
    assert "give --overwrite" in other["note"]
    huge = forecast(capsys, "run", "-n", "1e14", "--out", "huge")
    assert huge["bytes"] == pytest.approx(8e14, rel=0.01)
    assert "would be refused" in huge["note"]


def test_each_job_of_a_file_is_foretold(capsys, tmp_path):
    (tmp_path / "jobs.csv").write_text("n,out\n0,empty\n3,few\n")
    empty, few = forecast(capsys, "submit", "--file", "jobs.csv", "--seed", 1)
    assert (empty["first_rows"], empty["files"]) == ([], 1)
    assert [row["value"] for row in few["first_rows"]] == presorted.sample(3, seed=1).tolist()
    text = in_process(capsys, "run", "--file", "jobs.csv", "--dry-run").out
    assert text.splitlines()[-1].startswith("In all: 2 jobs, 3 rows, 2 files, about ")
    assert [path.name for path in tmp_path.iterdir()] == ["jobs.csv"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["submit", "--out", "/abs"], "under the workers' root"),
        (["run", "--out", "x", "--partition-by", "day"], "timestamp"),
        (["run", "--out", "x", "--with", "normal(loc=1)"], "--with must be 'NAME = VALUE'"),
        (["run", "--out", "x", "--with", "a=normal", "--with", "a = uniform"], "given twice"),
    ],
)
def test_bad_input_is_refused_as_in_a_real_run(capsys, words, message):
    assert message in in_process(capsys, *words, "-n", 5, "--dry-run", code=2).err
