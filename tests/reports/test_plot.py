import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import presorted
from presorted.reports.key_panels import order_statistics
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.law_makers import law_for
from support.marks import slow_except
from support.reports import DAILY, JANUARY, KINDS, build, count_reads, forge
from support.tables import BY_DAY, EVENTS, EVERY_TYPE

pytestmark = pytest.mark.filterwarnings("error")

EDGES = ['timestamps("0001-01-01", "9999-12-31")', "uniform(-1e300, 1e300)", "uniform(0, 1e-310)"]


def texts(svg):
    """Matplotlib draws each text as outlines, after a comment that holds it."""
    builder = ElementTree.TreeBuilder(insert_comments=True)
    root = ElementTree.parse(svg, ElementTree.XMLParser(target=builder)).getroot()
    return [node.text.strip() for node in root.iter(ElementTree.Comment)]


def qq_points(data):
    index = Index(Location.parse(data.path))
    return order_statistics(
        index, SortedValues.of_key(index), law_for(data.spec.distribution, data.n)
    )


@pytest.fixture
def panels(tmp_path, monkeypatch):
    """Plots a dataset as far as its axes, without the cost of turning them into pixels."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))

    def draw(data, **options):
        presorted.plot(data, out=tmp_path / "unused.png", **options)
        return figures[-1].axes

    return draw


@pytest.mark.slow
@pytest.mark.parametrize("distribution", slow_except(KINDS + EDGES, *KINDS[::2]))
def test_every_kind_of_column_makes_a_png(tmp_path, distribution):
    data = build(tmp_path / "data", distribution=distribution, order="descending", compact=True)
    file = presorted.plot(data, out=tmp_path / "picture.PNG")
    assert file == tmp_path / "picture.PNG"
    assert file.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("n", [0, 1, 2])
@pytest.mark.parametrize("distribution", ["normal", "integers(0, 18446744073709551616)", JANUARY])
def test_the_smallest_datasets_make_an_svg(tmp_path, distribution, n):
    data = build(tmp_path / "data", n, distribution=distribution)
    shown = texts(presorted.plot(data, out=tmp_path / "picture.svg"))
    assert ("Q-Q plot" if n else "There are no rows to draw.") in shown


def test_a_column_name_is_shown_as_typed(tmp_path):
    column = r"$\nosuch{$ 値"
    data = build(tmp_path / "data", 100, column=column)
    assert column in texts(presorted.plot(data, out=tmp_path / "picture.svg"))


def test_the_bars_are_the_rows_and_the_line_is_the_law_in_the_same_bins(tmp_path, panels):
    data = build(tmp_path / "data", distribution="gamma(3)")
    histogram = panels(data)[0]
    heights, edges, _ = histogram.patches[0].get_data()
    assert heights * np.diff(edges) * data.n == pytest.approx(np.histogram(data.read(), edges)[0])
    density, same_edges, _ = histogram.patches[1].get_data()
    assert np.array_equal(same_edges, edges)
    assert density * np.diff(edges) == pytest.approx(np.diff(stats.gamma(3).cdf(edges)))


def test_counts_get_a_bar_and_a_mass_for_each_value(tmp_path, panels):
    data = build(tmp_path / "data", distribution="poisson(4)")
    histogram = panels(data)[0]
    bars = [bar.get_height() * data.n for bar in histogram.patches]
    assert bars == pytest.approx(np.bincount(data.read()))
    x, masses = histogram.lines[0].get_data()
    assert masses == pytest.approx(stats.poisson(4).pmf(x))


@pytest.mark.parametrize(
    ("distribution", "scales"),
    [
        ("normal", ["linear", "linear"]),
        ("scipy.pareto(1)", ["log", "log"]),
        ("scipy.cauchy()", ["linear", "symlog"]),
    ],
)
def test_heavy_tails_get_logarithmic_axes(tmp_path, panels, distribution, scales):
    axes = panels(build(tmp_path / "data", distribution=distribution))
    assert [each.get_xscale() for each in axes[:2]] == scales


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_the_qq_plot_has_both_extreme_rows_and_the_beta_band(tmp_path, order):
    data = build(tmp_path / "data", distribution="normal", order=order, rows_per_group=100)
    points, rows = qq_points(data), np.sort(data.read())
    ranks = rows.searchsorted(points.observed)
    assert {0, 1, 9998, 9999} <= set(ranks)
    law = stats.beta(ranks + 1, data.n - ranks)
    assert points.band[0] == pytest.approx(stats.norm.ppf(law.ppf(0.005)))
    assert points.band[1] == pytest.approx(stats.norm.ppf(law.ppf(0.995)))
    assert points.scores == pytest.approx(stats.norm.ppf(law.cdf(stats.norm.cdf(rows[ranks]))))


@pytest.mark.parametrize("form", ["normal({})", "poisson(4{})"])
@pytest.mark.slow
def test_rows_that_are_too_large_rise_out_of_the_band(tmp_path, form):
    honest, shifted = form.format(".0"), form.format(".3")
    assert np.abs(qq_points(build(tmp_path / "honest", distribution=honest)).scores).max() < 4
    values = presorted.sample(10_000, distribution=shifted, seed=1)
    assert qq_points(forge(tmp_path / "shifted", values, distribution=honest)).scores.max() == 8


@pytest.mark.parametrize("distribution", ["normal", "poisson(50)"])
@pytest.mark.slow
def test_a_plot_reads_few_of_a_thousand_row_groups(tmp_path, monkeypatch, panels, distribution):
    data = build(tmp_path / "data", 10**6, distribution=distribution, rows_per_file=10**5)
    reads = count_reads(monkeypatch)
    panels(data)
    assert 0 < len(reads) <= 75


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ("picture.pdf", r"\.png or \.svg"),
        ("s3://bucket/picture.png", "local"),
        (None, r"\.png or \.svg"),
        ("nowhere/picture.png", "there is no folder"),
        ("data/picture.png", "inside the dataset"),
        ("folder.png", "Is a directory"),
    ],
)
@pytest.mark.slow
def test_a_bad_output_file_is_refused(tmp_path, monkeypatch, out, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(presorted.InputError, match=cause):
        presorted.plot(build("data", 0), out=out)


@pytest.mark.slow
def test_without_matplotlib_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "presorted.reports.figure", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(presorted.InputError, match=r"^[^\n]*pip install matplotlib$"):
        presorted.plot(build(tmp_path / "data", 1), out=tmp_path / "picture.png")


@pytest.mark.slow
def test_a_daily_cycle_is_drawn_by_the_hour_and_does_not_disturb_the_days(tmp_path, panels):
    data = build(tmp_path / "data", distribution=DAILY)
    days, _, _, hours = panels(data)
    assert days.patches[1].get_data().values == pytest.approx([1 / 30] * 30)
    found, expected = (patch.get_data().values for patch in hours.patches)
    assert np.array_equal(
        found,
        np.bincount(
            (data.read() - np.datetime64("2026")).astype("m8[h]").astype(int), minlength=720
        ),
    )
    assert expected == pytest.approx(np.tile(np.repeat([1, 9, 5, 2], 6), 30) * data.n / (17 * 180))


@pytest.mark.slow
def test_a_large_table_with_a_cycle_is_not_scanned(tmp_path, monkeypatch, panels):
    columns = {"x": "uniform"}
    data = build(
        tmp_path / "data", 10**6, distribution=DAILY, with_columns=columns, rows_per_file=10**5
    )
    reads = count_reads(monkeypatch)
    assert panels(data)[3].get_title() == "By the hour, on 2 days in the middle"
    assert 0 < len(reads) <= 160


@pytest.mark.slow
def test_values_that_are_rare_and_far_apart_get_ticks(tmp_path, panels):
    codes = "choice([200, 404, 500, 503], weights=[970, 25, 4, 1])"
    histogram, quantiles, _ = panels(build(tmp_path / "data", distribution=codes))
    assert [each.get_text() for each in histogram.get_xticklabels()] == ["200", "404", "500", "503"]
    for axis in (quantiles.xaxis, quantiles.yaxis):
        assert sum(200 <= tick <= 503 for tick in axis.get_ticklocs()) >= 3


@pytest.mark.slow
def test_the_panels_of_the_events_table_show_its_rows_and_nulls(tmp_path, panels):
    data = presorted.build(**BY_DAY, out=tmp_path / "data")
    table, (user, kind, amount) = data.to_arrow(), panels(data)[3:]
    heights, edges, _ = user.patches[0].get_data()
    counts = np.histogram(table["user"], edges)[0]
    assert heights * np.diff(np.log10(edges)) * data.n == pytest.approx(counts)
    labels = [each.get_text() for each in kind.get_yticklabels()]
    assert labels == ["view", "click", "buy"]
    counts = [table["kind"].to_pylist().count(label) for label in labels]
    assert [bar.get_width() * data.n for bar in kind.patches] == pytest.approx(counts)
    assert kind.lines[0].get_xdata() == pytest.approx([0.9, 0.09, 0.01])
    share = 100 * table["amount"].null_count / data.n
    assert amount.texts[0].get_text() == f"{share:.3g}% null (5% expected)"


@pytest.mark.slow
def test_every_type_gets_a_panel_and_labels_stay_text(tmp_path):
    more = {"$x_$": 'choice(["$a^$", "--><b>", e"\\u0007"])', "none": "nullable(normal, 1)"}
    more["day"] = 'cast(key(), "date")'
    repeated = ("real", "nothing")  # Without these, every column fits in one picture.
    columns = {k: v for k, v in EVERY_TYPE["with_columns"].items() if k not in repeated} | more
    data = presorted.build(**EVENTS | {"with_columns": columns}, out=tmp_path / "data")
    file = presorted.plot(data, out=tmp_path / "picture.svg")
    shown = texts(file)
    assert {f"{field.name} ({field.type})" for field in list(data.schema)[1:]} <= set(shown)
    assert {"$a^$", r"\x07", r'"q"\n', "true", data.to_arrow()["id"][0].as_py()} <= set(shown)
    assert "<b>" not in file.read_text()


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.slow
def test_a_bar_of_dates_holds_whole_days(tmp_path, panels, days):
    columns = {"day": f'cast(timestamps("2026-01-01", "2026-01-0{1 + days}"), "date")'}
    found, expected = panels(build(tmp_path / "data", with_columns=columns))[3].patches
    assert np.diff(found.get_data().edges) == pytest.approx([1] * days)
    assert found.get_data().values == pytest.approx(expected.get_data().values, rel=0.1)


@pytest.mark.slow
def test_the_picture_says_which_columns_it_leaves_out(tmp_path, panels):
    columns = {f"c{place}": "uuid" for place in range(30)}
    axes = panels(build(tmp_path / "data", 1, with_columns=columns))
    assert len(axes) == 3 + 24
    assert axes[-1].figure.get_suptitle() == (
        "24 of 30 other columns, from every row (6 left out: choose with --columns a,b,c)"
    )


@pytest.mark.slow
def test_rounded_floats_make_no_comb_and_cast_choices_keep_their_bars(tmp_path, panels):
    columns = {"x": 'cast(choice([0.1, 0.2, 7.3]), "float32")'}
    data = build(tmp_path / "data", distribution="round(normal, 1)", with_columns=columns)
    key, _, _, column = panels(data)
    rising = np.diff(key.patches[1].get_data().values) > 0
    assert np.count_nonzero(np.diff(rising)) == 1
    assert [bar.get_height() for bar in column.patches] == pytest.approx([1 / 3] * 3, abs=0.02)
