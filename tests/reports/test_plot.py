import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import presorted
from presorted.reports.histogram import Ranked
from presorted.reports.order_statistics import order_statistics
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.location import Location
from presorted_worker.distributions.catalog import law_for
from support.reports import JANUARY, KINDS, build, count_reads, forge

pytestmark = pytest.mark.filterwarnings("error")

EDGES = ['timestamps("0001-01-01", "9999-12-31")', "uniform(-1e300, 1e300)", "uniform(0, 1e-310)"]


def texts(svg):
    """Matplotlib draws each text as outlines, after a comment that holds it."""
    builder = ElementTree.TreeBuilder(insert_comments=True)
    root = ElementTree.parse(svg, ElementTree.XMLParser(target=builder)).getroot()
    return [node.text.strip() for node in root.iter(ElementTree.Comment)]


def picked(data):
    rows = Ranked(Index(Location.parse(data.path)))
    return order_statistics(rows, law_for(data.spec.distribution, data.n))


@pytest.fixture
def panels(tmp_path, monkeypatch):
    """Plots a dataset as far as its axes, without the cost of turning them into pixels."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))

    def draw(data):
        presorted.plot(data, out=tmp_path / "unused.png")
        return figures[-1].axes

    return draw


@pytest.mark.parametrize("distribution", KINDS + EDGES)
def test_every_kind_of_column_makes_a_png(tmp_path, distribution):
    data = build(tmp_path / "data", distribution=distribution, order="descending", compact=True)
    file = presorted.plot(data, out=tmp_path / "picture.PNG")
    assert file == tmp_path / "picture.PNG"
    assert file.read_bytes().startswith(b"\x89PNG")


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


def test_the_bars_are_the_rows_and_the_curve_is_the_density(tmp_path, panels):
    data = build(tmp_path / "data", distribution="gamma(3)")
    histogram = panels(data)[0]
    heights, edges, _ = histogram.patches[0].get_data()
    assert heights * np.diff(edges) * data.n == pytest.approx(np.histogram(data.read(), edges)[0])
    x, density = histogram.lines[0].get_data()
    assert density == pytest.approx(stats.gamma(3).pdf(x), abs=2e-4)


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
    points, rows = picked(data), np.sort(data.read())
    ranks = rows.searchsorted(points.observed)
    assert {0, 1, 9998, 9999} <= set(ranks)
    law = stats.beta(ranks + 1, data.n - ranks)
    assert points.band[0] == pytest.approx(stats.norm.ppf(law.ppf(0.005)))
    assert points.band[1] == pytest.approx(stats.norm.ppf(law.ppf(0.995)))
    assert points.scores == pytest.approx(stats.norm.ppf(law.cdf(stats.norm.cdf(rows[ranks]))))


@pytest.mark.parametrize("form", ["normal({})", "poisson(4{})"])
def test_rows_that_are_too_large_rise_out_of_the_band(tmp_path, form):
    honest, shifted = form.format(".0"), form.format(".3")
    assert np.abs(picked(build(tmp_path / "honest", distribution=honest)).scores).max() < 4
    values = presorted.sample(10_000, distribution=shifted, seed=1)
    assert picked(forge(tmp_path / "shifted", values, distribution=honest)).scores.max() == 8


@pytest.mark.parametrize("distribution", ["normal", "poisson(50)"])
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
def test_a_bad_output_file_is_refused(tmp_path, monkeypatch, out, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(presorted.InputError, match=cause):
        presorted.plot(build("data", 0), out=out)


def test_without_matplotlib_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "presorted.reports.figure", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(presorted.InputError, match=r"^[^\n]*presorted\[plot\]'$"):
        presorted.plot(build(tmp_path / "data", 1), out=tmp_path / "picture.png")
