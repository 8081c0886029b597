"""Any sound spec gives sorted, finite values in its support, and only unsound ones are refused."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from presorted_worker.distributions.law import Unsamplable
from presorted_worker.distributions.law_makers import make_law
from presorted_worker.distributions.numerics.formula_values import evaluate
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.forms.continuous import MAX_SHAPE
from presorted_worker.spec.formula import parse_formula
from support.laws import METHODS, ascends, draw, law

REALS = st.floats(-1e300, 1e300) | st.floats(-100, 100)
POSITIVE = st.floats(0, 1e300, exclude_min=True) | st.floats(-4, 15).map(lambda e: 10**e)
WEIGHTS = st.just(0.0) | POSITIVE
SIGNED = st.integers(-(2**63), 2**63 - 1) | st.integers(-99, 10**6)
RANGES = (SIGNED | st.just(2**63), st.integers(0, 2**64))


def call(name, *arguments):
    return st.tuples(*arguments).map(lambda values: f"{name}({', '.join(map(str, values))})")


def interval(template, ends):
    pairs = st.lists(ends, min_size=2, max_size=2, unique=True)
    return pairs.map(lambda pair: template.format(*sorted(pair)))


def listed(items, count):
    return st.lists(items, min_size=count, max_size=count)


def weighted(count):
    window = interval('"{}", "{}"', st.datetimes(datetime(1900, 1, 1), datetime(2040, 1, 1)))
    weights = listed(WEIGHTS, count).filter(any)
    return st.one_of(
        call("choice", listed(REALS, count) | listed(SIGNED, count), weights),
        call("histogram", listed(REALS, count + 1).map(sorted), weights),
        call("timestamps", window, weights),
    )


ALWAYS_SOUND = st.one_of(
    call("uniform", interval("{}, {}", REALS)),
    call("normal", REALS, POSITIVE),
    call("exponential", POSITIVE),
    *(call("integers", interval("{}, {}", keys), st.booleans()) for keys in RANGES),
    call("timestamps", interval('"{}", "{}"', st.datetimes())),
    *(weighted(count) for count in (1, 2, 6)),
)
SHAPES = st.floats(-2, 3).map(lambda e: 10**e)
CHECKED = st.one_of(
    call("lognormal", REALS, POSITIVE),
    call("gamma", POSITIVE, POSITIVE),
    call("beta", *[POSITIVE.filter(lambda shape: shape <= MAX_SHAPE)] * 2),
    call("poisson", st.floats(0, 1e15) | SHAPES),
    call("binomial", st.integers(0, 10**15), st.floats(0, 1)),
    *(
        call(f"scipy.{name}", SHAPES, REALS, POSITIVE)
        for name in ("t", "pareto", "weibull_min", "genextreme")
    ),
    call("scipy.nbinom", SHAPES, st.floats(0, 1, exclude_min=True)),
)
FAMILIES = st.one_of(
    *(call(name, SHAPES) for name in ("weibull", "pareto", "power", "gamma", "standard_t")),
    *(call(name, SHAPES, SHAPES) for name in ("normal", "gumbel", "laplace", "f", "beta")),
    call("histogram", listed(st.integers(-2, 2), 3).map(sorted)),
)
NESTED = st.recursive(
    FAMILIES,
    lambda inner: st.one_of(
        call("truncate", inner, interval("{}, {}", SHAPES | st.sampled_from([0, -1, np.inf]))),
        call("mixture", st.builds("[{}, {}]".format, inner, inner), listed(SHAPES, 2)),
        call("round", inner, st.integers(-1, 3)),
    ),
    max_leaves=3,
)
TERMS = st.recursive(
    st.sampled_from(["x", "x", "x", "1", "0.5", "3", "100"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^<"), inner),
        st.builds("{}({})".format, st.sampled_from(["exp", "abs", "log", "sqrt", "-"]), inner),
    ),
    max_leaves=5,
)
DENSITIES = call(
    "density",
    st.builds(str.format, st.sampled_from(['"{}"', '"abs({})*exp(-x^2)"']), TERMS),
    interval("{}, {}", st.sampled_from([-np.inf, -2, 0, 1e-9, 0.5, 1, 100, np.inf])),
)
JOBS = st.fixed_dictionaries(
    {
        "n": st.sampled_from([1, 2, 1000, 70_000, 10**9, 2**53]),
        "place": st.sampled_from([0, 0.25, 0.5, 1]),
        "seed": st.integers(0, 2**128 - 1),
        "method": st.sampled_from(METHODS),
    }
)


def check(distribution, n, place, seed, method):
    parameters = parse_distribution(distribution).parameters
    if parameters.get("unique"):
        n = min(n, parameters["high"] - parameters["low"])
    rows = min(n, 70_000)
    start = min(int(place * (n - rows)), n - rows)
    x = draw(distribution, n, seed, method=method, ranks=(start, start + rows))
    sampled = law(distribution, n)
    x, (low, high) = x.view(sampled.dtype), sampled.support
    assert len(x) == rows
    assert ascends(x)
    assert np.isfinite(x).all()
    assert low <= x[0].item() and x[-1].item() <= high
    assert not parameters.get("unique") or (x[:-1] < x[1:]).all()


@settings(max_examples=300)
@given(ALWAYS_SOUND, JOBS)
def test_the_forms_that_need_no_numerical_check_can_always_be_sampled(distribution, job):
    check(distribution, **job)


def outgrows(form, n, limit):
    """Say whether a sample has a fair chance of a value beyond the limit, by the law's CDF."""
    with np.errstate(all="ignore"):
        if form.name == "scipy.nbinom":  # Its law cannot even be set up then.
            return not stats.nbinom.sf(2.0**61, *form.positional) < 1e-4 / n
        if form.name == "scipy.t" and form.positional[0] < 1:  # SciPy's CDF overflows at 1e154.
            return min(limit, 1e154) ** -form.positional[0] > 1e-4 / n
        whole = make_law(form, n)
        if whole.dtype.kind != "f":
            return False
        return whole.cdf(np.array([-limit]))[0] + whole.sf(np.array([limit]))[0] > 1e-4 / n


def has_empty_window(form, n):
    inner, p = make_law(form.children[0], n), form.parameters
    low, high = p.get("low", -np.inf), p.get("high", np.inf)
    if not inner.discrete:
        if any(low <= value <= high for value in inner.point_masses.values):
            return False
        low, high = max(low, inner.support[0]), min(high, inner.support[1])
        if high - low < 2e-12 * min(abs(low), abs(high)):  # Too few floats lie between them.
            return True
    ends = np.array([np.nextafter(low, -np.inf) if inner.discrete else low, high])
    ends = ends.clip(-1e308, 1e308) if inner.dtype.kind == "f" else np.floor(ends.clip(-1e18, 1e18))
    with np.errstate(all="ignore"):
        below, above = inner.cdf(ends.astype(inner.dtype)), inner.sf(ends.astype(inner.dtype))
    return max(below[1] - below[0], above[0] - above[1]) < 1e-230


def is_plain_density(expression, low, high):
    """Say whether a formula is finite, has some mass, is never negative, and dies away."""
    x = np.append(np.linspace(-1000, 1000, 16_001), [-1e300, -1e-300, 1e-300, 1e-9, 1e300])
    x = x[(x >= low) & (x <= high)]
    x = np.append(x, np.linspace(x[abs(x) < 1e4].min(), x[abs(x) < 1e4].max(), 999))
    y = evaluate(parse_formula(expression), x)
    return (y >= 0).all() and 1e-200 < y.max() < 1e200 and (y[abs(x) >= 1000] < 1e-5).all()


def is_unsound(form, n):
    """Say whether the form has a fault that the manual's limits name. Inner forms come first."""
    if form.name == "density":
        return not is_plain_density(**form.parameters)
    if any(is_ill_formed(node, n) for node in reversed(list(form.walk()))):
        return True
    wholes = [node for node in form.walk() if node.name == "round" and node.type == "int64"]
    return outgrows(form, n, 1e307) or any(outgrows(node.children[0], n, 9e18) for node in wholes)


def is_ill_formed(node, n):
    if node.name == "mixture":  # Rounded floats are neither continuous nor integers.
        return any(make_law(inner, n).discrete for inner in node.children)
    return node.name == "truncate" and has_empty_window(node, n)


def check_unless_unsound(distribution, job):
    try:
        law(distribution, job["n"])
    except Unsamplable as error:
        assert "took over" not in str(error)
        assert is_unsound(parse_distribution(distribution), job["n"]), error
    else:
        check(distribution, **job)


@pytest.mark.parametrize(
    "distribution",
    [
        "lognormal(3, 1)",
        "poisson(4)",
        "scipy.nbinom(3, 0.5)",
        'density("abs(x)*exp(-x^2)")',
        "truncate(round(normal, 1), 5, 6)",
        "truncate(mixture([histogram([0, 0]), normal]), 0, 0)",
    ],
)
def test_the_refusal_of_a_sound_law_would_not_be_excused(distribution):
    assert not is_unsound(parse_distribution(distribution), 10**9)


@pytest.mark.slow
@settings(max_examples=100)
@given(CHECKED, JOBS)
def test_a_family_can_be_sampled_unless_its_values_overflow(distribution, job):
    check_unless_unsound(distribution, job)


@settings(max_examples=30)
@given(DENSITIES, JOBS)
def test_a_density_can_be_sampled_unless_its_formula_is_none(distribution, job):
    check_unless_unsound(distribution, job)


@settings(max_examples=30)
@given(NESTED, JOBS)
def test_a_nested_form_can_be_sampled_unless_it_is_empty_or_overflows(distribution, job):
    check_unless_unsound(distribution, job)


PLACES = REALS | st.sampled_from([0.0, 1.0, -1.0, 5e-324, -5e-324, 1e-310, 1e300, -1e300])
# SciPy's families are the judges of how much probability lies below a mass.
SPREAD = {
    "normal": stats.norm(),
    "lognormal(3, 1)": stats.lognorm(1, scale=np.exp(3)),
    "uniform": stats.uniform(),
    "uniform(-1, 0)": stats.uniform(-1, 1),
    "gamma(0.3)": stats.gamma(0.3),
    "truncate(normal, -1, 1)": stats.truncnorm(-1, 1),
}
SHARES = st.floats(-1, 1).map(lambda e: 10**e)


@settings(max_examples=30)
@given(
    st.dictionaries(PLACES.map(lambda x: x + 0.0), SHARES, min_size=1, max_size=3),
    st.dictionaries(st.sampled_from(list(SPREAD)), SHARES, max_size=2),
    st.sampled_from(["{}", "mixture([{0}, {0}])", "truncate({}, low={least})"]),
    JOBS,
)
def test_a_point_mass_at_any_place_has_exactly_its_rows(masses, spread, wrapping, job):
    forms = [f"histogram([{value}, {value}])" for value in masses] + list(spread)
    mixed = f"mixture([{', '.join(forms)}], {[*masses.values(), *spread.values()]})"
    distribution = wrapping.format(mixed, least=min(masses))

    def weight_below(x):
        with np.errstate(all="ignore"):
            smooth = sum(weight * SPREAD[form].cdf(x) for form, weight in spread.items())
        return smooth + sum(weight for value, weight in masses.items() if value < x)

    cut = weight_below(min(masses)) if "truncate" in wrapping else 0
    total = weight_below(np.inf) - cut
    n, rows = job["n"], min(job["n"], 2000)
    for value, weight in masses.items():
        start = (weight_below(value) - cut) / total
        stop = start + weight / total
        first = max(0, min(int(n * (start + job["place"] * (stop - start))) - rows // 2, n - rows))
        options = {"seed": job["seed"], "method": job["method"], "ranks": (first, first + rows)}
        u, x = draw("uniform", n, **options), draw(distribution, n, **options)
        assert ascends(x)
        assert (x[(u > start + 1e-13) & (u < stop - 1e-13)] == value).all()
        assert (x[u < start - 1e-9] < value).all() and (x[u > stop + 1e-9] > value).all()
