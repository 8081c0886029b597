"""`to_arrow` refuses what cannot fit in memory, and only that."""

import json

import pyarrow as pa
import pytest

import presorted
from presorted import InputError
from presorted_worker.dataset.arrow.table import gather
from presorted_worker.distributions import sampler

LONG = json.dumps("x" * 1000)
ROWS = 60_000
# Each form comes with the bytes that a row of it takes in memory, the key included.
FORMS = {
    f"choice([{LONG}])": 1012,
    f'choice([{LONG}, "y"], weights=[3, 1])': 762,
    f"label({LONG}, integers(0, 10))": 1013,
    "text(truncate(poisson(700), high=20000))": 712,
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS, ids=FORMS.values())
@pytest.mark.parametrize("kind", ["table", "dataset"])
def test_rows_are_refused_by_the_bytes_that_they_take(tmp_path, monkeypatch, kind, form):
    job = {"n": ROWS, "seed": 1, "with_columns": {"x": form}}
    rows = presorted.table(**job) if kind == "table" else presorted.build(**job, out=tmp_path / "d")
    monkeypatch.setattr(sampler, "_MEMORY", int(0.97 * ROWS * FORMS[form]))
    with pytest.raises(InputError, match=r"60,000 rows need .* more than fits in memory"):
        rows.to_arrow()
    monkeypatch.setattr(sampler, "_MEMORY", int(1.03 * ROWS * FORMS[form]))
    assert len(rows.to_arrow()) == ROWS


def test_the_refusal_comes_early(monkeypatch):
    table, taken = presorted.table(1e7, with_columns={"x": f"choice([{LONG}])"}), []
    monkeypatch.setattr(sampler, "_MEMORY", 10**9)
    with pytest.raises(InputError, match=r"need 10\.1 GB"):
        gather((taken.append(len(each)) or each for each in table.batches()), 10**7, table.schema)
    assert sum(taken) < 10**5


def test_a_limit_on_the_process_gives_a_clear_error_too():
    def batches():
        yield from presorted.table(10).batches()
        pa.allocate_buffer(2**60)

    with pytest.raises(InputError, match="more memory than this process may have"):
        gather(batches(), 20, presorted.table(10).schema)
