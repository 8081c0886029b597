"""The columns of stream version 1, pinned. If these fail, a seed has lost its values."""

import hashlib
import json
from pathlib import Path

import pytest

import presorted
from presorted_worker.spec.expressions.functions import FUNCTIONS
from presorted_worker.spec.expressions.parsing import parse_column
from presorted_worker.spec.expressions.tree import Expression

NAMES = ("columns-1.jsonl", "expressions-1.jsonl", "functions-1.jsonl", "sorted-1.jsonl")
NAMES += ("key-rows-1.jsonl",)
NAMES += ("walks-1.jsonl",)
NAMES += ("small-functions-1.jsonl",)
NAMES += ("lists-1.jsonl",)
FILES = [Path(__file__).with_name(name) for name in NAMES]
CASES = [json.loads(line) for file in FILES for line in file.read_text("utf-8").splitlines()]


def columns_of(case):
    return case.get("earlier", {}) | {case["name"]: case["form"]}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['form']}-{case['n']}")
def test_a_seed_keeps_the_cells_of_a_column(case):
    job = {
        key: case[key] for key in ("n", "distribution", "method", "seed", "ranks") if key in case
    }
    column = presorted.table(**job, with_columns=columns_of(case)).to_arrow()[case["name"]]
    assert str(column.type) == case["type"]
    if str(column.type).startswith("timestamp"):
        column = column.cast("int64")
    cells = json.loads(json.dumps(column.to_pylist(), default=str))
    picked = [cells[(len(cells) - 1) * quarter // 4] for quarter in range(5)]
    if "sha256" in case:  # the forms that are bit-identical everywhere
        assert picked == case["cells"]
        assert hashlib.sha256(json.dumps(cells).encode()).hexdigest()[:16] == case["sha256"]
    else:
        assert picked == pytest.approx(case["cells"], rel=2e-11, abs=0)


def test_every_function_and_operator_has_golden_values():
    pinned = set()
    for case in CASES:
        columns = columns_of(case)
        for text in columns.values():
            nodes = parse_column(text, ["value", *columns]).walk()
            pinned |= {node.name for node in nodes if isinstance(node, Expression)}
    assert set(FUNCTIONS) - pinned == set()
