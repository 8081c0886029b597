"""A job that is like a real table must open, and come of that table again, in later releases."""

import json
from pathlib import Path

import presorted
from presorted.job_arguments import make_request

STORED = Path(__file__).with_name("format-4")
JOB = {
    "n": 30,
    "seed": 7,
    "like": STORED / "orders.csv",
    "with_columns": {"total": "round(total * 1.1, 2)"},
}


def test_the_stored_orders_open_with_their_rows_and_verify():
    dataset = presorted.open(STORED / "orders")
    found = json.loads(json.dumps(dataset.to_arrow().to_pydict(), default=str))
    assert found == json.loads((STORED / "orders.json").read_text())
    assert presorted.verify(dataset, regenerate=True).ok


def test_the_same_table_gives_the_stored_job():
    assert make_request(out="orders", **JOB).spec == presorted.open(STORED / "orders").spec
