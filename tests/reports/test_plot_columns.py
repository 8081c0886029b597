"""The panels beside the key: which are drawn, from which rows, and that lines are stored rows."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import presorted
from presorted.inputs.jobs.batch import read_batch
from presorted_worker.checking.column_lines import read_lines
from presorted_worker.checking.column_sample import sample_columns
from presorted_worker.dataset.build import build as build_request
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.storage.location import Location
from support.command import in_process
from support.outputs import idle
from support.reports import JANUARY, build, count_reads

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]

WALK = 'walk(ts, start="2026-01-01", step="10s")'
HOSTS = {
    "column": "ts",
    "distribution": 'sequence("2026-01-01", step="10s", each=1000)',
    "with_columns": {
        "host": "sequence(0) % 1000",
        "load": f"reflect(per(host, uniform(0, 100) + {WALK}), 0, 100)",
    },
}
SUMS = {
    "amount": 'cast(normal(0, 50), "decimal(12, 2)")',
    "balance": "1000 + running_sum(amount)",
    "entry": "row_number()",
}
LEDGER = {"column": "account", "distribution": "zipf(0.8, items=1e3)"}
ORDERS = pytest.mark.parametrize(
    "options",
    [{}, {"order": "descending", "rows_per_group": 700}, {"ranks": (2345, 9876)}],
    ids=["whole", "descending", "sliced"],
)


@pytest.fixture
def panels(tmp_path, monkeypatch):
    """Plots a dataset, and gives the axes of its columns by name, without making pixels."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))

    def draw(data, **options):
        presorted.plot(data, out=tmp_path / "unused.png", **options)
        return {axes.get_title().rpartition(" (")[0]: axes for axes in figures[-1].subfigs[-1].axes}

    return draw


def lines_of(data, name):
    index = Index(Location.parse(data.path))
    (keys,) = sample_columns(index, [])
    return read_lines(index, [name], keys).get(name)


def numbers(column):
    is_time = pa.types.is_timestamp(column.type)
    return np.array(column.cast("int64").to_pylist() if is_time else column.to_pylist(), float)


def check_lines(data, name, x, id_of, count=5):
    """Check that each point is a row of its id, and that a line spans all of that id's rows."""
    table = data.to_arrow()
    found = lines_of(data, name)
    assert len(found.lines) == count
    xs, ys = numbers(table[x]), numbers(table[name])
    for line in found.lines:
        own = np.ones(len(table), bool)
        for column, value in id_of(*line.id).items():
            own &= table[column].to_numpy() == value
        assert set(zip(line.x, line.y, strict=True)) <= set(zip(xs[own], ys[own], strict=True))
        assert (line.x[0], line.x[-1]) == (xs[own].min(), xs[own].max())
        assert len(line.x) >= min(own.sum(), 500) / 2
        assert (np.diff(line.x) >= 0).all()
    return found


@ORDERS
def test_the_lines_of_a_walk_are_the_rows_of_five_hosts(tmp_path, options):
    data = presorted.build(10**5, seed=7, out=tmp_path / "data", **HOSTS, **options)
    check_lines(data, "load", "ts", lambda host: {"host": host})
    assert lines_of(data, "host") is None


@ORDERS
@pytest.mark.parametrize("x", ["ts", "entry"])
def test_the_lines_of_a_balance_are_the_rows_of_five_accounts(tmp_path, options, x):
    columns = SUMS | ({"ts": f"sorted({JANUARY})"} if x == "ts" else {})
    data = build(tmp_path / "data", with_columns=columns, **LEDGER, **options)
    check_lines(data, "balance", x, lambda account: {"account": account})


def test_a_line_spans_a_table_of_which_only_some_places_are_read(tmp_path, monkeypatch):
    data = presorted.build(10**6, seed=7, out=tmp_path / "data", rows_per_group=5000, **HOSTS)
    loads = data.to_arrow()["load"].to_numpy().reshape(1000, 1000)
    reads = count_reads(monkeypatch)
    lines = lines_of(data, "load").lines
    assert len(reads) <= 2 * 64
    assert len(lines) == 5
    for (host,), x, y in lines:
        steps = (x - np.datetime64("2026", "us").astype(int)) // 10**7
        assert np.array_equal(y, loads[steps, host])
        assert (steps[0], steps[-1]) == (0, 999)
        assert np.diff(steps).max() < 30


def test_a_slice_within_one_key_keeps_its_row_numbers(tmp_path):
    job = {"distribution": "integers(0, 2)", "ranks": (1000, 2000), "order": "descending"}
    data = build(tmp_path / "data", column="k", with_columns=SUMS, **job)
    check_lines(data, "balance", "entry", lambda k: {"k": k}, 1)


def test_ticks_get_lines_for_symbols_that_the_files_do_not_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = Path(__file__).parents[2] / "examples/ticks.toml"
    jobs = read_batch(file, {}, None, {"scale": "0.3"})
    for (_, request), name in zip(jobs, ("ask", "price"), strict=True):
        build_request(request, 1, idle)
        data = presorted.open(request.out)
        check_lines(data, name, "ts", lambda symbol: {"ticker": f"S{symbol:04}"})


@pytest.mark.parametrize(
    ("form", "ids", "count"),
    [
        ("walk(x, start=3, step=0.5)", [], 1),
        ("2 * wander", [], 1),
        ("per([a, b], walk(x))", ["a", "b"], 5),
        ("per(b, uniform + wander)", ["b"], 2),
        ("wander + per(c, walk(x))", ["b"], 2),
    ],
)
def test_a_walk_runs_over_its_own_x_for_each_of_its_ids(tmp_path, form, ids, count):
    columns = {
        "x": "integers(0, 1e6)",
        "a": "integers(0, 3)",
        "b": 'choice(["_left", "$right$"])',
        "c": "hidden(b)",
        "wander": "hidden(walk(x))",
        "y": form,
    }
    data = build(tmp_path / "data", 1000, with_columns=columns)
    found = check_lines(data, "y", "x", lambda *id: dict(zip(ids, id, strict=True)), count)
    assert found.x_name == "x"


def test_a_walk_whose_x_fails_outside_its_branch_gets_a_histogram(tmp_path, panels):
    columns = {"x": "normal", "y": "when(x > 0, walk(log(x), step=0.01), 0)"}
    assert panels(build(tmp_path / "data", 500, with_columns=columns))["y"].patches


def test_lines_are_drawn_with_their_ids_and_naive_times_name_no_zone(tmp_path, panels):
    data = presorted.build(20_000, seed=7, out=tmp_path / "data", naive_times=True, **HOSTS)
    load = panels(data)["load"]
    assert [text.get_text() for text in load.get_legend().get_texts()] == list("01234")
    assert list(load.lines[3].get_ydata()) == data.to_arrow()["load"].to_pylist()[3::1000]
    for axes in load.figure.figure.axes:
        assert "UTC" not in axes.get_xlabel() + axes.get_ylabel()
    zoned = presorted.build(20_000, seed=7, out=tmp_path / "zoned", **HOSTS)
    assert panels(zoned)["load"].get_xlabel() == "ts (UTC)"


@pytest.mark.parametrize("rows_per_group", [250, 250_000])
def test_the_sample_is_spread_over_the_table_at_a_bounded_cost(
    tmp_path, monkeypatch, rows_per_group
):
    options = {"rows_per_group": rows_per_group, "rows_per_file": 250_000}
    data = build(tmp_path / "data", 500_000, with_columns={"id": "sequence(0)"}, **options)
    reads = count_reads(monkeypatch)
    _, ids = sample_columns(Index(Location.parse(data.path)), ["id"])
    assert len(reads) <= 64
    assert np.array_equal(ids.numbers(), ids.ranks)
    assert np.diff([0, *ids.ranks, data.n]).max() < data.n / 30


def test_ids_times_and_text_get_panels_that_suit_them(tmp_path, panels):
    columns = {
        "id": "1000 + sequence(0)",
        "shipped": 'ts + "1h" * uniform(2, 10)',
        "born": 'cast("1970-01-01", "date") + integers(0, 10000)',
        "state": 'format("s{}", integers(0, 20))',
        "page": 'format("p{}", zipf(1.1, items=1000))',
    }
    data = build(tmp_path / "data", column="ts", distribution=JANUARY, with_columns=columns)
    drawn = panels(data)
    rows, ids = drawn["id"].lines[0].get_data()
    assert np.array_equal(ids, rows + 1000)
    assert drawn["shipped"].get_xlabel() == "hours after the key"
    assert drawn["shipped"].get_xlim() == pytest.approx((2, 10), abs=0.01)
    assert drawn["born"].patches[0].get_data().values == pytest.approx([1e-4] * 40, rel=0.25)
    for name, bars in (("state", 20), ("page", 12)):
        cells = data.to_arrow()[name].to_pylist()
        labels = [each.get_text() for each in drawn[name].get_yticklabels()]
        counts = [bar.get_width() * data.n for bar in drawn[name].patches]
        assert (len(counts), sum(counts)) == (bars, pytest.approx(data.n))
        assert counts[:11] == pytest.approx([cells.count(label) for label in labels[:11]])


def test_columns_choose_the_panels_and_their_order(tmp_path, panels):
    columns = dict.fromkeys(("a", "b", "a,b", "price"), "uniform")
    columns |= {"secret": "hidden(uniform)", "shown": "2 * secret"}
    data = build(tmp_path / "data", 50, column="k", with_columns=columns)
    assert list(panels(data, columns=["price, b,k", "a,b", "b"])) == ["price", "b", "a,b"]
    for wrong, advice in [
        ("a,prise", "did you mean 'price'"),
        ("secret", "is hidden.*did you mean 'shown'"),
        ("a,", "unknown column ''"),
        ([1], "must be a list of names"),
        (1, "must be a list of names"),
    ]:
        with pytest.raises(presorted.InputError, match=advice):
            panels(data, columns=wrong)


def test_the_command_repeats_columns_and_ids_stay_text(tmp_path, capsys):
    columns = {"$i_$": 'choice(["_a", "$b^$"])', "y,z": 'per(col("$i_$"), walk(k))', "u": "uniform"}
    data = build(tmp_path / "data", 50, column="k", with_columns=columns)
    out = tmp_path / "picture.svg"
    in_process(capsys, "plot", data.path, "--out", out, "--columns", "y,z", "--columns", "k")
    for text in ("y,z (double)", "$i_$", "_a", "$b^$"):
        assert f"<!-- {text} -->" in out.read_text()
    assert "u (double)" not in out.read_text()
