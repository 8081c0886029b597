import math

import numpy as np
import pytest
from scipy import stats

import presorted
from support.reports import JANUARY, build


@pytest.mark.parametrize(
    ("distribution", "expression", "truth"),
    [
        ("exponential", "exp(-x**2)", math.sqrt(math.pi) / 2),
        ("uniform(1, 2)", "exp(x)", math.e**2 - math.e),
        ("gamma(2)", "x^2 * exp(-x)", 2),
        ("scipy.cauchy()", "exp(-x^2)", math.sqrt(math.pi)),
        ("poisson(4)", "1 / gamma(x + 1)", math.e),
        ("integers(1, 101)", "x", 5050),
        ("integers(0, 18446744073709551616)", "x", 2.0**127),
        (JANUARY, "x < 1767312000", 86_400),  # the first day
    ],
)
def test_an_integral_is_right_within_its_error(tmp_path, distribution, expression, truth):
    data = build(tmp_path / "data", 200_000, distribution=distribution, rows_per_file=70_000)
    found = presorted.integrate(data, expression)
    assert abs(found.estimate - truth) < 3 * found.standard_error < 0.05 * truth


@pytest.mark.parametrize("distribution", ["normal(1e9, 1)", "poisson(4)"])
@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_the_mean_and_its_error_are_numpys_even_far_from_zero(tmp_path, distribution, order):
    data = build(tmp_path / "data", distribution=distribution, order=order, compact=True)
    found, rows = presorted.integrate(data, "x", mean=True), data.read()
    assert found.estimate == pytest.approx(rows.mean(), rel=1e-14)
    assert found.standard_error == pytest.approx(stats.sem(rows), rel=1e-6)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_terms_whose_squares_leave_float64_still_have_an_error(tmp_path, scale):
    data = build(tmp_path / "data")
    found = presorted.integrate(data, f"x * {scale}")
    assert found.standard_error / scale == pytest.approx(stats.sem(data.read()))


def test_the_error_for_unique_keys_shrinks_as_they_fill_their_range(tmp_path):
    keys = "integers(1, 1001, unique=true)"
    found = [
        presorted.integrate(build(tmp_path / str(seed), 900, seed, distribution=keys), "x")
        for seed in range(60)
    ]
    assert 0.75 < np.std([(f.estimate - 500_500) / f.standard_error for f in found]) < 1.25
    whole = presorted.integrate(build(tmp_path / "all", 1000, distribution=keys), "x")
    assert (whole.estimate, whole.standard_error) == (pytest.approx(500_500), 0)


def test_one_row_has_no_error_and_no_rows_have_no_estimate(tmp_path):
    one = presorted.integrate(build(tmp_path / "one", 1, distribution="choice([7])"), "x")
    assert (one.estimate, one.standard_error) == (7, None)
    two = presorted.integrate(build(tmp_path / "two", 2), "0")
    assert (two.estimate, two.standard_error) == (0, 0)
    with pytest.raises(presorted.InputError, match="no rows"):
        presorted.integrate(build(tmp_path / "none", 0), "x")


@pytest.mark.parametrize(
    ("distribution", "expression", "cause"),
    [
        ("normal", "log(x)", r"'log\(x\)' is not finite at the row x = -"),
        ("normal", "1e308", "divided by the density is not finite"),
        ("normal", "y", "unknown name 'y'"),
        ("normal", "x.real", "not allowed"),
        ("histogram([0, 1, 1, 2], weights=[1, 1, 1])", "x", "no density.*--mean"),
    ],
)
def test_what_cannot_be_integrated_is_refused(tmp_path, distribution, expression, cause):
    with pytest.raises(presorted.InputError, match=cause):
        presorted.integrate(build(tmp_path / "data", distribution=distribution), expression)


def test_a_law_with_no_density_still_has_a_mean(tmp_path):
    data = build(tmp_path / "data", distribution="histogram([0, 1, 1, 2], weights=[1, 1, 1])")
    assert presorted.integrate(data, "x", mean=True).estimate == pytest.approx(data.read().mean())


def test_progress_ends_at_every_row(tmp_path):
    calls = []
    presorted.integrate(build(tmp_path / "data"), "x", progress=lambda *call: calls.append(call))
    assert calls[-1] == (10_000, 10_000)
