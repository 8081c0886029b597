"""A point mass among continuous forms gives exactly its value, and `verify` insists on that."""

from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

import presorted
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.spec.corrections import corrections_of
from presorted_worker.spec.distribution import parse_distribution
from support.laws import ALPHA, METHODS, draw
from support.tables import rows_of


def at(value):
    return f"histogram([{value}, {value}])"


ZEROS = f"mixture([{at(0)}, lognormal(3, 1)], [3, 1])"
# Each law has these values, with these probabilities below them and at them.
MASSES = {
    ZEROS: {0: (0, 0.75)},
    f"mixture([{at(-3)}, uniform, {at(1e300)}], [1, 2, 1])": {-3: (0, 0.25), 1e300: (0.75, 0.25)},
    f"mixture([{at(-1e300)}, {at(-5e-324)}, {at(0)}, {at(5e-324)}])": {
        -1e300: (0, 0.25),
        -5e-324: (0.25, 0.25),
        0: (0.5, 0.25),
        5e-324: (0.75, 0.25),
    },
    f"mixture([normal(7, 2), {at(7)}], [9, 1])": {7: (0.45, 0.1)},
    f"truncate(mixture([{at(0)}, normal]), low=0)": {0: (0, 2 / 3)},
    f"truncate(mixture([{at(0)}, normal]), high=0)": {0: (1 / 3, 2 / 3)},
    f"mixture([mixture([{at(-2)}, exponential]), histogram([-2, -2, 0])])": {-2: (0, 0.5)},
    f"round(mixture([{at(0.5)}, uniform(3, 4)]))": {0: (0, 0.5)},  # a half goes to the even side
}


def has_share(hits, share):
    return stats.binomtest(int(hits.sum()), len(hits), share).pvalue > ALPHA


@pytest.mark.parametrize("form", MASSES)
@pytest.mark.parametrize(("n", "method"), [(40, "online"), *((3000, each) for each in METHODS)])
def test_the_rows_whose_probabilities_fall_in_a_mass_are_exactly_its_value(form, n, method):
    u, x = draw("uniform", n, method=method), draw(form, n, method=method)
    for value, (below, share) in MASSES[form].items():
        assert np.array_equal(x == value, (u > below) & (u <= below + share))
    assert np.array_equal(draw(form, n, method=method, order="descending"), x[::-1])


@pytest.mark.parametrize(
    ("listed", "meant"),
    [
        ("0, lognormal(3, 1)", f"{at(0)}, lognormal(3, 1)"),
        ("-1/4, normal, 2^3", f"{at(-0.25)}, normal, {at(8)}"),
        ("0, scipy.gamma(2)", f"{at(0)}, scipy.gamma(2)"),
        ("0, poisson(4)", "choice([0]), poisson(4)"),
        ("round(normal), 1e3", "round(normal), choice([1000])"),
    ],
)
def test_a_bare_number_is_a_single_value_of_the_kind_of_the_other_forms(listed, meant):
    def rows(items):
        text = f"mixture([{items}])"
        job = {"distribution": text, "with_columns": {"x": f"{text} + 1"}}
        return presorted.table(200, seed=1, **job).to_arrow()

    assert rows(listed).equals(rows(meant))


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        ("0.5, poisson(4)", "all continuous or all integer"),
        ("0, scipy.poisson(4)", r"choice\(\[0\]\) beside"),
        ('0, timestamps("2026-01-01", "2026-02-01")', "only with other timestamps"),
        ("0, round(lognormal, 2)", r"as in round\(mixture"),
        ("0, 500", r"write choice\("),
        ("true, normal", "must be a form"),
    ],
)
def test_a_constant_that_cannot_mix_is_refused(listed, cause):
    with pytest.raises(presorted.InputError, match=cause):
        presorted.sample(1, distribution=f"mixture([{listed}])")


@pytest.mark.parametrize("use", ["{}", "per(id, {})", "sorted({})"])
@pytest.mark.parametrize("form", list(MASSES)[:3])
def test_a_column_has_each_mass_in_its_share_of_rows(form, use):
    columns = {"id": "sequence(1)", "x": use.format(form)}
    table = presorted.table(5000, distribution="poisson(9)", seed=2, with_columns=columns)
    x = table.to_arrow()["x"].to_numpy()
    assert all(has_share(x == value, share) for value, (_, share) in MASSES[form].items())


@pytest.mark.parametrize(("centre", "weight"), [(1e6, 1), (0, 1), (3, 1e-12)])
def test_no_neighbour_moves_a_mass_where_rows_lie_closer_than_the_fit_is_exact(centre, weight):
    form, n = f"mixture([normal({centre + 0.3}), {at(centre)}], [1, {weight}])", 2**53
    below = stats.norm.cdf(-0.3) / (1 + weight)
    for level in (below, below + weight / (1 + weight)):
        window = (level - 3e-12, level + 3e-12)
        u = draw("uniform", n, between=window)
        first = len(presorted.table(n, seed=1, between=(None, window[0])))
        x = draw(form, n, ranks=(first, first + len(u)))
        inside = (u > below + 1e-14) & (u < below + weight / (1 + weight) - 1e-14)
        assert inside.sum() > 1000
        assert (x[inside] == centre).all()


def test_a_slice_holds_the_mass_at_its_low_bound_and_not_that_at_its_high_one():
    whole = draw(ZEROS, 100_000)
    assert np.array_equal(draw(ZEROS, 100_000, between=(0, 5e-324)), whole[whole == 0])
    assert np.array_equal(draw(ZEROS, 100_000, between=(5e-324, None)), whole[whole > 0])
    assert not len(draw(ZEROS, 100_000, between=(-1, 0)))


SLICES = [{}, {"between": (0, 20)}, {"between": (-1, 1e-300)}, {"ranks": (100, 3500)}]


def job_of(form, **options):
    columns = {"x": form, "short": f'cast({form}, "float32")'}
    return {"n": 4000, "distribution": form, "seed": 3, "with_columns": columns, **options}


@pytest.mark.slow
@pytest.mark.parametrize("options", [*SLICES, {"between": (5e-324, None)}, {"ranks": (9, 99)}])
@pytest.mark.parametrize("form", [ZEROS, f"mixture([{at(0)}, beta(0.01, 0.01), {at(1)}, normal])"])
def test_verify_passes_rows_that_hit_their_masses(tmp_path, form, options):
    assert presorted.verify(presorted.build(**job_of(form, **options), out=tmp_path)).ok


def verify_moved(out, job, column, value, moved):
    """Verify sound files, in which one column has another value in place of a mass."""
    table = rows_of(job)
    place, x = table.schema.get_field_index(column), table[column].to_numpy()
    table = table.set_column(place, table.field(place), pa.array(np.where(x == value, moved, x)))

    def coded(rows, start, stop, count):
        return (batch.columns for batch in table[start:stop].cast(rows.schema).to_batches(count))

    with mock.patch.object(Rows, "coded", coded):
        return presorted.verify(presorted.build(**job, out=out))


@pytest.mark.parametrize("column", ["value", "x"])
@pytest.mark.parametrize(
    ("form", "value", "moved"),
    [
        (ZEROS, 0, 5e-324),
        (f"mixture([{at(0.1)}, normal], [1, 99])", 0.1, np.nextafter(0.1, 0)),
        (f"mixture([{at(5)}, uniform, {at(6)}], [1, 98, 1])", 5, 4.5),
    ],
)
def test_verify_rejects_rows_that_miss_a_mass(tmp_path, form, value, moved, column):
    report = verify_moved(tmp_path, job_of(form), column, value, moved)
    test = (report.fit if column == "value" else report.columns[column])["point_masses"]
    assert (report.faults, test.verdict, test.statistic) == ((), "bad fit", 0)
    assert f"at exactly {float(value)}" in test.note


@pytest.mark.parametrize("options", [*SLICES[1:], {"ranks": (9, 99)}])
def test_verify_rejects_a_slice_that_misses_a_mass(tmp_path, options):
    report = verify_moved(tmp_path, job_of(ZEROS, **options), "value", 0, 5e-324)
    assert "bad fit" in {test.verdict for test in report.fit.values()}


@pytest.mark.parametrize(
    ("form", "corrected"),
    [
        *((form, True) for form in MASSES),
        ("mixture([truncate(histogram([0, 1, 1, 2]), low=1), normal])", True),
        ("histogram([0, 0, 1])", False),
        ("mixture([histogram([0, 1, 2]), normal])", False),
        ("mixture([histogram([0, 0, 1], [0, 1]), normal])", False),
        (f"mixture([{at(0)}, normal, uniform], [0, 1, 1])", False),
        (f"mixture([{at(0)}, normal], [1, 0])", False),
        (f"mixture([round({at(0)}), poisson(3)])", False),
    ],
)
def test_only_a_continuous_mixture_with_a_mass_counts_as_corrected(form, corrected):
    assert bool(corrections_of([parse_distribution(form)], [])) == corrected
