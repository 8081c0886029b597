"""The tests of fit on the columns beside the key."""

import json
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import presorted
from presorted.job_arguments import make_request
from presorted_worker.checking.fit.columns import ColumnBattery
from presorted_worker.checking.fit.counts import binomial_p, pearson
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet.footer import BadPart
from support.command import in_process
from support.marks import slow_except
from support.tables import EVENTS, EVERY_TYPE, rows_of

JOB = EVENTS | {"n": 20_000, "rows_per_file": 8000, "rows_per_group": 3000}
DRAWN = ["chi_square", "neighbours", "minimum", "maximum"]


def spec_of(n, columns, seed=1):
    return make_request(n=n, out="unused", seed=seed, with_columns=columns).spec


def column_fit(form, cells, seed=1):
    battery = ColumnBattery(spec_of(len(cells), {"x": form}, seed))
    battery.see(0, pa.record_batch({"value": np.zeros(len(cells)), "x": cells}))
    return battery.results()["x"]


def forge_column(out, name, cells):
    """The events table in sound files, with other cells in one column."""
    table = rows_of(JOB)
    place = table.schema.get_field_index(name)
    table = table.set_column(place, table.field(place), cells)

    def coded(rows, start, stop, count):
        return (batch.columns for batch in table[start:stop].cast(rows.schema).to_batches(count))

    with mock.patch.object(Rows, "coded", coded):
        return presorted.build(**JOB, out=out)


def failures(report):
    return {
        (name, test): found.verdict
        for name, fit in report.columns.items()
        for test, found in fit.items()
        if found.verdict not in ("ok", "not applicable")
    }


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_a_table_of_every_type_passes_and_each_drawn_column_is_tested(tmp_path, order):
    job = JOB | {"with_columns": EVERY_TYPE["with_columns"], "order": order}
    report = presorted.verify(presorted.build(**job, out=tmp_path / "data"))
    assert report.ok
    computed = ("short", "wide", "high", "currency", "nothing", "code", "local")
    assert all(report.columns[name] == {} for name in computed)
    for name in job["with_columns"].keys() - {*computed, "secret"}:
        form = job["with_columns"][name]
        expected = DRAWN * (name not in ("row", "id")) + ["null_share"] * ("nullable" in form)
        assert [test for test, each in report.columns[name].items() if each.p_value] == expected


# The cells are NumPy's, so that a fault shared with the generator cannot hide.
SAMPLES = {
    "nullable(normal, 0.3)": lambda r: pa.array(r.normal(size=4000), mask=r.random(4000) < 0.3),
    "poisson(4)": lambda r: r.poisson(4, 4000),
    'choice(["a", "b", "c"], weights=[6, 3, 1])': lambda r: r.choice(list("aaaaaabbbc"), 4000),
    'cast(timestamps("1970-01-01", "1970-01-04T12:00"), "date")': lambda r: pa.array(
        r.uniform(0, 3.5, 4000).astype(np.int32), pa.date32()
    ),
}


@pytest.mark.parametrize("form", slow_except(SAMPLES, next(iter(SAMPLES))))
def test_the_p_values_of_a_column_are_calibrated_over_many_seeds(form):
    fits = [column_fit(form, SAMPLES[form](np.random.default_rng([3, s])), s) for s in range(150)]
    for name in fits[0]:
        exact = "normal" in form or name in ("chi_square", "neighbours")
        found = stats.kstest(
            [fit[name].p_value for fit in fits],
            "uniform",
            alternative="two-sided" if exact else "greater",
        )
        assert found.pvalue > 1e-3, name


@pytest.mark.parametrize(
    ("name", "form", "test"),
    [
        ("user", "zipf(1.15, items=1e6)", "chi_square"),
        ("kind", 'choice(["view", "click", "buy"], weights=[89, 9, 2])', "chi_square"),
        ("amount", "nullable(round(lognormal(3.1, 1), 2), 0.05)", "chi_square"),
        ("amount", "nullable(round(lognormal(3, 1), 2), 0.065)", "null_share"),
        ("amount", "nullable(round(truncate(lognormal(3, 1), high=350), 2), 0.05)", "maximum"),
    ],
)
def test_a_wrong_law_or_null_share_fails_that_column_alone(tmp_path, name, form, test):
    cells = rows_of(JOB | {"with_columns": {name: form}})[name]
    report = presorted.verify(forge_column(tmp_path / "data", name, cells))
    assert (report.ok, report.faults) == (False, ())
    assert failures(report) == {(name, test): "bad fit"}


@pytest.mark.parametrize("name", ["user", "kind", "amount"])
@pytest.mark.parametrize("run", [20_000, 100])
def test_a_column_that_is_sorted_whole_or_in_runs_fails(tmp_path, name, run):
    cells = rows_of(JOB)[name]
    runs = [cells[at : at + run].combine_chunks().sort() for at in range(0, len(cells), run)]
    report = presorted.verify(forge_column(tmp_path / "data", name, pa.concat_arrays(runs)))
    assert (report.ok, failures(report)) == (False, {(name, "neighbours"): "bad fit"})


def test_a_shuffled_grid_is_too_good():
    grid = np.random.default_rng(1).permutation((np.arange(20_000) + 0.5) / 20_000)
    assert column_fit("uniform", grid)["chi_square"].verdict == "too good"


def test_a_wrong_law_shows_through_a_cast_that_loses_digits():
    days = pa.array(np.random.default_rng(1).integers(4, size=4000, dtype=np.int32), pa.date32())
    fit = column_fit('cast(timestamps("1970-01-01", "1970-01-04T12:00"), "date")', days)
    assert fit["chi_square"].verdict == "bad fit"


@pytest.mark.parametrize(
    ("form", "cells", "cause"),
    [("normal", [0.0, np.nan], "not finite"), ('choice(["a"])', ["a", "b"], "does not list")],
)
def test_a_cell_that_no_draw_gives_is_a_fault_of_its_part(form, cells, cause):
    with pytest.raises(BadPart, match=f"column 'x': .*{cause}"):
        column_fit(form, cells)


@pytest.mark.parametrize("n", [0, 1, 300])
def test_columns_with_nothing_random_pass(tmp_path, n):
    forms = ["nullable(normal, 1)", "nullable(uuid, 0)", "choice([true])", "key(plus=5)"]
    columns = {f"c{place}": form for place, form in enumerate(forms)}
    data = presorted.build(n, seed=1, with_columns=columns, out=tmp_path / "data")
    assert presorted.verify(data).ok


@pytest.fixture(scope="module")
def widest():
    """The tests of a table with as many columns as there can be."""
    columns = {f"c{place}": "nullable(choice([0, 1]), 0.5)" for place in range(999)}
    return ColumnBattery(spec_of(10, columns))


def test_the_chance_of_a_false_alarm_does_not_grow_with_the_columns(widest):
    tests = sum(map(len, widest.results().values()))
    assert 2 * tests * widest.threshold <= 1e-9


def test_p_values_hold_at_the_threshold_of_the_widest_table_even_for_the_most_skewed_bins(widest):
    n, chance, counts = 10_000, 51 / 10_000, np.arange(300)
    found = [pearson(np.array([k, n - k]), np.array([chance, 1 - chance])) for k in counts]
    for p in ([each.p_worse for each in found], [binomial_p(k, n, chance) for k in counts]):
        rejected = stats.binom.pmf(counts[np.array(p) < widest.threshold], n, chance).sum()
        assert widest.threshold / 100 < rejected < 2 * widest.threshold


def test_the_command_names_the_column_and_the_test_that_failed(tmp_path, capsys):
    data = forge_column(tmp_path / "data", "user", rows_of(JOB)["user"].sort())
    *_, user, kind, _, last = in_process(capsys, "verify", data.path, code=1).out.splitlines()
    assert user.startswith("user ")
    assert (user[-19:], kind.split()[-1], last[:6]) == (
        "neighbours: bad fit",
        "ok",
        "FAILED",
    )
    found = json.loads(in_process(capsys, "verify", data.path, "--json", code=1).out)
    assert found["columns"]["user"]["neighbours"]["verdict"] == "bad fit"
