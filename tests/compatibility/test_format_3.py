"""What format version 3 stored must open in every later release."""

import json
import shutil
from pathlib import Path

import presorted

STORED = Path(__file__).with_name("format-3")
JOB = {
    "n": "12/day",
    "column": "ts",
    "distribution": 'timestamps("2026-01-01", "2036-01-01")',
    "between": ("2030-06-01T12:00", "2030-06-02T12:00"),
    "partition_by": "day",
    "with_columns": {
        "id": "sequence(1)",
        "user": "integers(1, 5)",
        "email": 'format("user{user}@example.com")',
        "total": "per(user, integers(10, 99)) * (1 + id % 3)",
    },
}


def test_a_stored_slice_with_expressions_opens_with_its_rows_and_verifies():
    dataset = presorted.open(STORED / "slice")
    expected, found = (
        json.loads((STORED / "slice.json").read_text()),
        dataset.to_arrow().to_pydict(),
    )
    assert found | {"ts": list(map(str, found["ts"]))} == expected
    assert (dataset.spec.format, dataset.spec.n, dataset.n) == (3, 12 * 3652, len(expected["id"]))
    assert presorted.verify(dataset, regenerate=True).ok


def test_the_same_job_finds_the_stored_slice_built(tmp_path):
    copy = shutil.copytree(STORED / "slice", tmp_path / "slice")
    files = {file: file.stat().st_ino for file in copy.rglob("*.parquet")}
    assert presorted.build(out=copy, **JOB).spec.seed == 7
    assert {file: file.stat().st_ino for file in copy.rglob("*.parquet")} == files
