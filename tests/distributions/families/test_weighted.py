"""Uniform, choice, histogram and timestamps."""

import numpy as np
import pytest

from support.laws import ALPHA, ascends, draw, evenness, law, uniformity

N = 200_000
HUGE = 10**15
DAY = np.timedelta64(1, "D")
START = np.datetime64("2026-01-01", "us")


def test_uniform_on_an_interval_is_the_unit_uniform_stretched():
    np.testing.assert_allclose(draw("uniform(-1, 1)", N), 2 * draw("uniform", N) - 1, 0, 3e-16)


def test_uniform_never_reaches_its_upper_bound():
    assert set(draw("uniform(1, 1.0000000000000004)", 1000)) == {1, 1.0000000000000002}


def test_weights_1_2_5_give_an_eighth_a_quarter_and_five_eighths():
    choice = "choice([10, 20, 30], weights=[1, 2, 5])"
    x, u = draw(choice, N), draw("uniform", N)
    assert np.array_equal(x, np.select([u <= 0.125, u <= 0.375], [10, 20], 30))
    assert evenness(np.unique_counts(x).counts, [0.125, 0.25, 0.625]) > ALPHA
    assert evenness(np.unique_counts(x).counts, [0.13, 0.25, 0.62]) < ALPHA


def test_the_functions_of_a_choice_step_at_its_values():
    sampled = law("choice([10, 20, 30], weights=[1, 2, 5])", N)
    points = np.array([9, 10, 20, 25, 30, 31])
    assert sampled.pdf(points).tolist() == [0, 0.125, 0.25, 0, 0.625, 0]
    assert sampled.cdf(points).tolist() == [0, 0.125, 0.375, 0.375, 1, 1]
    assert sampled.sf(points).tolist() == [1, 0.875, 0.625, 0.625, 0, 0]


def test_choice_sorts_its_values_adds_repeats_and_drops_those_of_no_weight():
    messy = draw("choice([30, 99, 10, 20, 30], weights=[2, 0, 1, 2, 3])", N)
    assert np.array_equal(messy, draw("choice([10, 20, 30], weights=[1, 2, 5])", N))


def test_choice_keeps_the_type_and_every_digit_of_its_values():
    assert draw("choice([1, 2.0])", 5).dtype == np.float64
    wide = [-(2**63), 2**63 - 2, 2**63 - 1]
    assert np.unique(draw(f"choice({wide})", N)).tolist() == wide


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_a_tiny_weight_at_either_end_gets_its_rows(order):
    x = draw("choice([1, 2, 3], weights=[1, 1e12, 1])", HUGE, order=order, ranks=(0, 2000))
    assert abs(np.count_nonzero(x != 2) - 1000) < 4.5 * np.sqrt(1000)


def test_a_histogram_is_the_inverse_of_its_piecewise_linear_cdf():
    histogram = "histogram([0, 600, 700, 1300], weights=[1, 0, 2])"
    x, u = draw(histogram, N), draw("uniform", N)
    np.testing.assert_allclose(x, np.where(u < 1 / 3, 1800 * u, 400 + 900 * u), rtol=1e-14)
    sampled = law(histogram, N)
    np.testing.assert_allclose(sampled.cdf(x), u, rtol=1e-14)
    np.testing.assert_allclose(sampled.sf(x), 1 - u, rtol=0, atol=1e-15)
    pdf = sampled.pdf(np.array([-1.0, 0, 650, 700, 1300]))
    np.testing.assert_allclose(pdf, [0, 1 / 1800, 0, 1 / 900, 0])


def test_a_bin_of_no_width_repeats_one_value():
    x = draw("histogram([0, 1, 1, 2], weights=[1, 2, 1])", N)
    assert evenness([(x < 1).sum(), (x == 1).sum(), (x > 1).sum()], [1, 2, 1]) > ALPHA


def test_ten_thousand_bins_each_get_their_share():
    weights = np.random.default_rng(1).integers(1, 5, 10_000)
    x = draw(f"histogram({list(range(10_001))}, {weights.tolist()})", 10**6)
    assert evenness(np.bincount(x.astype(int)), weights) > ALPHA


def test_flat_timestamps_are_uniform_microseconds_in_the_window():
    x = draw('timestamps("2026-01-01", "2026-02-01")', N)
    assert (x.dtype, len(x)) == ("datetime64[us]", N)
    assert ascends(x)
    assert x[0] >= START and x[-1] < START + 31 * DAY
    assert uniformity((x - START) / (31 * DAY)) > ALPHA
    assert evenness(np.bincount(x.view(np.int64) % 1000)) > ALPHA


def test_weighted_timestamps_follow_their_periods_and_are_flat_within_them():
    x = draw('timestamps("2026-01-01", "2026-01-05", weights=[1, 0, 2, 5])', N)
    days, times = np.divmod((x - START) / DAY, 1)
    counts = np.bincount(days.astype(int))
    assert ascends(x)
    assert counts[1] == 0
    assert evenness(counts[[0, 2, 3]], [1, 2, 5]) > ALPHA
    assert uniformity(times) > ALPHA
    assert evenness(np.bincount(x.view(np.int64) % 1000)) > ALPHA


@pytest.mark.parametrize(("weights", "shares"), [("", [1] * 4), (", [1, 3]", [1, 1, 3, 3])])
def test_a_window_holds_its_start_and_not_its_end_even_before_1970(weights, shares):
    window = f'timestamps("1969-12-31T23:59:59.999998", "1970-01-01T00:00:00.000002"{weights})'
    values, counts = np.unique_counts(draw(window, N).view(np.int64))
    assert values.tolist() == [-2, -1, 0, 1]
    assert evenness(counts, shares) > ALPHA
    expected = np.array(shares) / sum(shares)
    np.testing.assert_allclose(law(window, N).pdf(values), expected)
    np.testing.assert_allclose(law(window, N).cdf(values), expected.cumsum())


def test_an_offset_names_the_same_instants_as_utc():
    local = draw('timestamps("2026-01-01T01:00+01:00", "2026-01-01T19:00-05:00")', 100)
    assert np.array_equal(local, draw('timestamps("2026-01-01", "2026-01-02T00:00Z")', 100))
