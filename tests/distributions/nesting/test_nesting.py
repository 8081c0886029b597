"""`truncate`, `mixture` and `round`, against SciPy, mpmath and Python's own `round`."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import presorted
from presorted_worker.spec.errors import InputError
from support.laws import (
    ALPHA,
    METHODS,
    ascends,
    draw,
    evenness,
    folded,
    inaccurate,
    law,
    probe_probabilities,
    quantile_error,
    uniformity,
)


def given_between(tail, low, high):
    """The CDF within bounds, from either tail of the whole law."""
    ends = mp.mpf(low), mp.mpf(high)
    return lambda x: (tail(x) - tail(ends[0])) / (tail(ends[1]) - tail(ends[0]))


def upper(x):
    return mp.ncdf(-x)


def clamped(x):
    return min(max(x, 0), 1)


def two_humps(x):
    return (mp.ncdf(x) + 2 * mp.ncdf(x - 100)) / 3


CDFS = {
    "truncate(normal(100, 25), 50, 150)": given_between(lambda x: mp.ncdf(x, 100, 25), 50, 150),
    "truncate(normal, low=0)": given_between(upper, 0, 1e3),
    "truncate(normal, low=8)": given_between(upper, 8, 1e3),
    "truncate(normal, high=-30)": given_between(mp.ncdf, -1e3, -30),
    "truncate(normal, low=100)": given_between(upper, 100, 1e3),
    "truncate(normal(-8, 1), low=0)": given_between(lambda x: upper(x + 8), 0, 1e3),
    "truncate(normal, -1e-9, 1e-9)": given_between(mp.ncdf, -1e-9, 1e-9),
    "truncate(exponential, 1000, 1001)": given_between(lambda x: mp.exp(-x), 1000, 1001),
    "truncate(weibull(2), low=40)": given_between(lambda x: mp.exp(-x * x), 40, 1e3),
    "truncate(pareto(0.001), high=10)": given_between(lambda x: (1 + x) ** -0.001, 0, 10),
    "truncate(scipy.fisk(3), low=1e5)": given_between(lambda x: 1 / (1 + x**3), 1e5, mp.inf),
    "truncate(density('exp(-x)', 0), low=200)": given_between(lambda x: mp.exp(-x), 200, 1e4),
    "truncate(density('exp(-x^2/2)'), low=12)": given_between(upper, 12, 1e3),
    "truncate(truncate(density('exp(-x^2/2)'), 11.7), 12)": given_between(upper, 12, 1e3),
    "truncate(truncate(normal, 1), high=2)": given_between(upper, 1, 2),
    "truncate(uniform(-1, 1), 0, 1e-20)": lambda x: x / mp.mpf(1e-20),
    "mixture([normal(-1.2, 1.1), normal(1.3, 0.9)], [2, 3])": lambda x: (
        (2 * mp.ncdf(x, -1.2, 1.1) + 3 * mp.ncdf(x, 1.3, 0.9)) / 5
    ),
    "mixture([normal, normal(100)], [1, 2])": two_humps,
    "mixture([uniform, uniform(2, 3), histogram([5, 5])])": lambda x: (
        (clamped(x) + clamped(x - 2) + mp.mpf(x >= 5)) / 3
    ),
    "mixture([power(0.1), pareto(1)], [1, 1e-9])": lambda x: (
        (clamped(x) ** mp.mpf(0.1) + mp.mpf(1e-9) * x / (1 + x)) / (1 + mp.mpf(1e-9))
    ),
    "truncate(mixture([normal, normal(100)], [1, 2]), 9, 91)": given_between(two_humps, 9, 91),
    "mixture([mixture([normal, normal(100)]), normal(100)], [2, 1])": two_humps,
}


@pytest.mark.slow
@pytest.mark.parametrize("text", CDFS)
def test_a_nested_form_keeps_the_stated_accuracy_in_its_tails_and_beside_its_gaps(text):
    steps = np.geomspace(1e-15, 1e-3, 13)
    gap = 1 / 3 + np.concatenate([-steps, steps]) * text.startswith("mixture")
    p = probe_probabilities(count=40)
    p = np.concatenate([np.sort(np.append(p[p > 0], gap)), p[p < 0]])
    assert not inaccurate(law(text, 10**15), CDFS[text], p, digits=70)


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("truncate(normal(1, 2), -1, 6)", stats.truncate(stats.Normal(mu=1, sigma=2), -1, 6)),
        (
            "mixture([normal(-1.2, 1.1), uniform(0, 2)], [0.4, 0.6])",
            stats.Mixture(
                [stats.Normal(mu=-1.2, sigma=1.1), stats.Uniform(a=0, b=2)], weights=[0.4, 0.6]
            ),
        ),
    ],
)
def test_a_sample_has_scipys_quantiles_at_its_probabilities(text, peer):
    p, x = folded(200_000)[500::1000] % 1, draw(text, 200_000)[500::1000]
    assert quantile_error(x, peer.icdf(p), 1000) < 1e-11
    sampled = law(text, 200_000)
    for ours, theirs in ((sampled.cdf, peer.cdf), (sampled.sf, peer.ccdf), (sampled.pdf, peer.pdf)):
        assert ours(x) == pytest.approx(theirs(x), rel=1e-9)


def test_common_forms_have_their_known_quantiles():
    def at(text, p):
        return law(text, 10**6).quantiles(np.array([p]))[0]

    assert at("truncate(normal(100, 25), 50, 150)", 0.01) == pytest.approx(53.797912, abs=1e-6)
    assert at("truncate(normal, low=8)", 0.5) == pytest.approx(8.0849110, abs=1e-7)
    assert at("lognormal(median=80, sigma=0.4)", 0.5) == pytest.approx(80)
    humps = "mixture([normal(-1.2, 1.1), normal(1.3, 0.9)], weights=[0.4, 0.6])"
    assert at(humps, 0.3895216) == pytest.approx(0, abs=1e-6)


def masses(family, values):
    weights = np.exp(family.logpmf(values) - family.logpmf(values).max())
    return dict(zip(values, weights, strict=True))


STEPS = {
    "truncate(poisson(3), 1.5, 6)": masses(stats.poisson(3), range(2, 7)),
    "truncate(poisson(3), 100, 101)": masses(stats.poisson(3), range(100, 102)),
    "truncate(scipy.zipf(1.1), high=5)": masses(stats.zipf(1.1), range(1, 6)),
    "truncate(poisson(3), 4, 4)": {4: 1},
    "truncate(integers(0, 2^64), 2^64 - 3)": dict.fromkeys(range(2**64 - 3, 2**64), 1),
    "truncate(choice([0.5, 1.5, 2.5], [1, 2, 3]), 1.5)": {1.5: 2, 2.5: 3},
    "truncate(round(uniform, 1), 0.75, 1)": {0.8: 2, 0.9: 2, 1.0: 1},
    "truncate(round(uniform(0, 9)), 1, 3)": {1: 1, 2: 1, 3: 1},
    "truncate(histogram([0, 0, 1, 1], [1, 1, 1]), high=0)": {0.0: 1},
    "mixture([integers(0, 2), choice([1, 2^62])], [1, 3])": {0: 1, 1: 4, 2**62: 3},
    "mixture([binomial(2, 0.5), choice([-7, 1000])])": {-7: 2, 0: 1, 1: 2, 2: 1, 1000: 2},
    "mixture([round(uniform(0, 2)), choice([1])])": {0: 1, 1: 6, 2: 1},
    "round(integers(0, 20), -1)": {0.0: 6, 10.0: 9, 20.0: 5},
    "round(choice([0.5, 1.5, 2.5]))": {0: 1, 2: 2},
}


@pytest.mark.parametrize("text", STEPS)
def test_a_discrete_nested_form_has_exactly_its_values_at_their_shares(text):
    values, counts = np.unique(draw(text, 100_000), return_counts=True)
    shares = np.array(list(STEPS[text].values())) / sum(STEPS[text].values())
    assert repr(values.tolist()) == repr(list(STEPS[text]))
    assert len(values) == 1 or evenness(counts, shares) > ALPHA
    sampled = law(text, 100_000)
    assert sampled.cdf(values) == pytest.approx(shares.cumsum())
    assert sampled.sf(values) == pytest.approx(1 - shares.cumsum())
    assert not sampled.discrete or sampled.pdf(values) == pytest.approx(shares)


def test_a_mixture_of_wide_keys_fills_every_bit():
    text = "mixture([integers(0, 1000), integers(2^63, 2^64)])"
    for keys in (
        draw(text, 200_000),
        *presorted.nested_samples([200_000], distribution=text, seed=1),
    ):
        cold = keys[keys >= 1000]
        assert ascends(keys) and cold[0] >= 2**63
        assert stats.binomtest(len(cold), len(keys)).pvalue > ALPHA
        assert uniformity(cold / 2**63 - 1) > ALPHA
        assert evenness(np.bincount((cold % 64).astype(int), minlength=64)) > ALPHA


@pytest.mark.parametrize("digits", [None, 0, 2, 14, -1])
def test_round_gives_pythons_round_of_the_same_rows(digits):
    rows = draw("normal(0, 50)", 70_000).tolist()
    rounded = draw(f"round(normal(0, 50), {digits})", 70_000)
    assert rounded.dtype == (np.int64 if digits is None else np.float64)
    assert rounded.tolist() == [round(x, digits) for x in rows]
    assert not np.signbit(rounded[rounded == 0]).any()


TIES = st.builds(lambda k, e: (10 * k + 5) / 10**e, st.integers(-(10**6), 10**6), st.integers(0, 5))


@settings(max_examples=150)
@given(TIES | st.floats(-1e300, 1e300), st.integers(-1, 4) | st.integers(-22, 22))
def test_round_settles_ties_as_python_does_and_its_cdf_agrees(x, digits):
    sampled = law(f"round(choice([{x!r}]), {digits})", 1)
    value = sampled.quantiles(np.array([0.5]))
    assert value.item() == round(x, digits)
    assert sampled.cdf(np.append(np.nextafter(value, -np.inf), value)).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("truncate(exponential, high=-1)", "no probability"),
        ("truncate(normal, 1, 1)", "no probability"),
        ("truncate(normal, low=1e6)", "no probability"),
        ("truncate(poisson(3), 1.2, 1.8)", "no probability"),
        ("truncate(mixture([uniform, uniform(2, 3)]), 1.2, 1.8)", "no probability"),
        ("truncate(mixture([choice([1]), choice([9])]), 2, 8)", "no probability"),
        ("truncate(round(normal, 1), 0.11, 0.19)", "no probability"),
        ("truncate(scipy.zipf(1.1), low=5)", "beyond 2\\^61"),
        ("mixture([scipy.zipf(1.1), poisson])", "beyond 2\\^61"),
        ("mixture([normal, poisson])", "all continuous or all integer"),
        ("mixture([normal, pareto(0.001)])", "not a finite float64"),
        ("mixture([integers(0, 2^64), choice([-1])])", "neither int64 nor uint64"),
        ("mixture([integers(0, 2^60), poisson])", "beyond 2\\^53"),
        ("round(lognormal(40, 2))", "do not fit in int64"),
    ],
)
def test_a_nested_form_that_cannot_be_sampled_is_refused_before_any_row(text, message):
    with pytest.raises(InputError, match=message):
        law(text, 1000)


WEEK = 'timestamps("2026-03-02", "2026-03-09", daily=[1, 5, 0], ramp=[1, 2], tz="America/Chicago")'
EVERYWHERE = [
    "truncate(normal, low=8)",
    "mixture([normal, truncate(weibull(2), 1, 3), uniform(9, 10)])",
    "round(lognormal(3, 1), 1)",
    "round(lognormal(20, 2))",
    "mixture([poisson(3), truncate(geometric(0.01), 50)])",
    "mixture([integers(0, 1000), integers(0, 2^64)])",
    WEEK,
    f'mixture([{WEEK}, timestamps("2026-03-04T12:00", "2026-03-04T12:01")], [9, 1])',
]


@pytest.mark.parametrize("text", EVERYWHERE)
def test_a_nested_form_works_with_every_method_order_and_rank(text):
    for method in METHODS:
        x = draw(text, 70_000, method=method)
        assert ascends(x)
        assert np.array_equal(draw(text, 70_000, method=method, order="descending"), x[::-1])
    if text != "round(lognormal(20, 2))":  # whose tail leaves int64 at that size
        for start in (0, 10**15 // 3, 10**15 - 70_000):
            x = draw(text, 10**15, ranks=(start, start + 70_000))
            last = draw(text, 10**15, ranks=(start + 69_990, start + 70_000))
            assert ascends(x) and np.array_equal(x[-10:], last)
            sampled = law(text, 10**15)
            assert sampled.cdf(x[:1].view(sampled.dtype))[0] >= start / 10**15 - 1e-6
    small, large = presorted.nested_samples([5, 5000], distribution=text, seed=1)
    assert ascends(small) and ascends(large) and large.dtype == x.dtype


@pytest.mark.parametrize("text", EVERYWHERE)
def test_a_dataset_of_a_nested_form_passes_verify_and_can_be_integrated(text, tmp_path):
    presorted.build(100_000, distribution=text, seed=3, out=tmp_path / "out")
    assert presorted.verify(tmp_path / "out").ok
    sampled = law(text, 100_000)
    (quartile,) = sampled.quantiles(np.array([-0.25])) / (1e6 if "timestamps" in text else 1)
    mean = presorted.integrate(tmp_path / "out", f"x <= {quartile}", mean=True)
    assert 0.74 < mean.estimate < 0.8
    if not sampled.discrete:  # a gap holds no rows, so take an interval that has none
        low, high = sampled.quantiles(np.array([0.1, 0.3]))
        length = presorted.integrate(tmp_path / "out", f"({low} < x) * (x < {high})")
        assert abs(length.estimate - (high - low)) < 4 * length.standard_error


@pytest.mark.slow
@pytest.mark.parametrize("text", [EVERYWHERE[1], EVERYWHERE[2], EVERYWHERE[-1]])
def test_a_dataset_of_a_nested_form_can_be_plotted(text, tmp_path):
    presorted.build(5000, distribution=text, seed=3, out=tmp_path / "out")
    presorted.plot(tmp_path / "out", out=tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
