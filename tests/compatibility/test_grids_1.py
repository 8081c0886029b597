"""Sequences and floored times of stream version 1 are pinned, as keys, columns and under `per`."""

import hashlib
import json
from pathlib import Path

import pytest

import presorted

CASES = list(map(json.loads, Path(__file__).with_name("grids-1.jsonl").read_text().splitlines()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['form']}-{case['n']}")
def test_a_seed_keeps_the_values_of_a_grid(case):
    form = case["form"]
    columns = {"x": form, "y": f"per(sequence() % 50, {form})"}
    table = presorted.table(
        case["n"], distribution=form, seed=42, ranks=case["ranks"], with_columns=columns
    )
    stored = (column.to_numpy().tobytes() for column in table.to_arrow().columns)
    assert [hashlib.sha256(each).hexdigest()[:16] for each in stored] == case["sha256"]
