"""The ways people write a distribution, and what they are told when they miss."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import presorted
from presorted.job_arguments import make_request
from presorted.resolving import resolve_distribution
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.node import MAX_FORMS

DAY = '"2026-03-08", "2026-03-09"'


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("exponential(rate=50)", "exponential(0.02)"),
        ("exponential(1/50)", "exponential(0.02)"),
        ("exponential(lambda=0.1)", "exponential(10)"),
        ("normal(mean=100, std=15)", "normal(100, 15)"),
        ("gaussian(mu=100, variance=225)", "normal(100, 15)"),
        ("np.random.normal(0.1 + 0.2, 2^-1)", "normal(0.3, 0.5)"),
        ("lognormal(median=80, sigma=0.4)", f"lognormal({math.log(80)}, 0.4)"),
        ("lognormal(np.log(80), sqrt(0.16))", f"lognormal({math.log(80)}, 0.4)"),
        ("gamma(k=2, rate=4)", "gamma(2, 0.25)"),
        ("standard_gamma(2)", "gamma(2)"),
        ("standard_normal", "normal"),
        ("random()", "uniform"),
        ("uniform(min=-2*pi, max=2^3^2)", f"uniform({-math.tau}, 512)"),
        ("uniform(-2^2, (1 + 2) * 2^08)", "uniform(-4, 768)"),
        ("choice([1, 2], p=[0.3, 0.7])", "choice([1, 2], [0.3, 0.7])"),
        ("choice((1, 2 - 5), array([1, 2]))", "choice([1, -3], [1, 2])"),
        ("choice([4/2])", "choice([2.0])"),
        (f"choice({[np.float64(0.5), np.float32(0.1)]})", "choice([0.5, 0.1])"),
        (f"choice({[np.int64(2**62 + 1)]})", f"choice([{2**62 + 1}])"),
        ("integers(0, 2**64-1)", f"integers(0, {2**64 - 1})"),
        ("integers(0, 1e19 + 1)", f"integers(0, {10**19 + 1})"),
        (f"timestamps({DAY}, weights=[1, 4]*30)", f"timestamps({DAY}, {[1, 4] * 30})"),
        (f"timestamps({DAY}, daily=2*[0] + [1])", f"timestamps({DAY}, daily=[0, 0, 1])"),
        (f'timestamps({DAY}, daily=[1], tz="utc")', f"timestamps({DAY}, daily=[1])"),
        (
            f'timestamps({DAY}, timezone="america/new_york")',
            'timestamps("2026-03-08T05:00Z", "2026-03-09T04:00Z")',
        ),
        ("truncate(normal, None, 3)", "truncate(normal(0, 1), high=3)"),
        ("truncate(normal, min=-np.inf, max=3)", "truncate(normal(0, 1), high=3)"),
        ("round(normal, decimals=2)", "round(normal, 2)"),
    ],
)
def test_other_spellings_come_to_the_same_canonical_text(text, plain):
    assert str(parse_distribution(text)) == str(parse_distribution(plain))


ARITHMETIC = st.recursive(
    st.integers(0, 10**6).map(str),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})".format, inner)
        | st.builds("(-{})".format, inner)
    ),
    max_leaves=3,
)


@given(ARITHMETIC)
def test_integer_arithmetic_is_that_of_python(text):
    assert parse_distribution(f"choice([{text}])").points == (eval(text),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normal(1/0)", "divides by zero"),
        ("normal(9^9^9)", "over 4,096 bits"),
        ("normal(log(0))", "no finite result"),
        ("normal(sqrt(-1))", "no finite result"),
        ("normal(exp(1e9))", "no finite result"),
        ("normal(inf - inf)", "no finite result"),
        ("integers(0, 1e70/3)", "whole number"),
        ("choice([3 -2])", "expected ','"),
        ("choice([1]*10^9)", "at most 10,001 items"),
        ("choice([np.int64(0.5)])", "whole number"),
        ("mixture([normal]*9)", "plain values"),
        ("normal * 2", "expected the end"),
        ("round(normal * 2)", "numbers only"),
        ("exponential(rate=0)", "rate must be above 0"),
        ("exponential(2, rate=3)", "given twice"),
        ("normal(std=1, sigma=1)", "given twice"),
        ("standard_normal(5)", "no parameters"),
        ("triangular(0, 5, 2)", "ascending"),
        ("geometric(0)", "above 0"),
        ("hypergeometric(2, 2, 5)", "at most ngood"),
        ("truncate(3, 0, 1)", "must be a form"),
        ("truncate(normal(0, -1), 0)", "^truncate: normal: scale must be above 0"),
        ("truncate(normal, 2, 1)", "must not be above"),
        ("truncate(normal, low=inf)", "infinite bound"),
        (f"truncate(timestamps({DAY}), 5)", "ISO times"),
        ("truncate(integers(0, 9, unique=true), 1)", "unique"),
        ("truncate(choice(['a']), 1)", "law of numbers"),
        ("mixture(normal, normal)", "must be a list"),
        ("mixture([normal], [1, 2])", "one weight for each form"),
        (f"mixture([poisson, timestamps({DAY})])", "only with other timestamps"),
        (f"round(timestamps({DAY}))", "not on timestamps"),
        ("round(normal, 23)", "within ±22"),
        (f"timestamps({DAY}, daily=[1]*1441)", "at most 1,440"),
        (f"timestamps({DAY}, weekly=[1]*5)", "seven rates"),
        (f"timestamps({DAY}, ramp=[1])", "two rates"),
        (f"timestamps({DAY}, timezone='Europe/Pariss')", "did you mean 'Europe/Paris'"),
        ("timestamps('1800-01-01', '2026-01-01', ramp=[0, 1])", "142 years"),
        ("timestamps('{day}', '{date}')", "unknown placeholder"),
        ("timestamps('{at}T09:00', '{date}')", "once filled in"),
    ],
)
def test_a_bad_spelling_is_refused_with_the_reason(text, message):
    with pytest.raises(InputError, match=message):
        parse_distribution(text)


def test_forms_nest_up_to_their_limits_and_no_further():
    deep = Distribution.max_depth
    deepest = "round(" * (deep - 1) + "normal" + ")" * (deep - 1)
    widest = f"mixture([{'normal,' * (MAX_FORMS - 1)}])"
    for text, nodes, limit in (
        (deepest, deep, "8 deep"),
        (widest, MAX_FORMS, "200 forms"),
    ):
        tree = parse_distribution(text)
        assert len(list(tree.walk())) == nodes
        assert parse_distribution(str(tree)) == tree
        with pytest.raises(InputError, match=limit):
            parse_distribution(f"round({text})")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("normal(100, 25, low=50, high=150)", r"truncate\(normal\(100, 25\), 50, 150\)"),
        ("exponential(max=3)", r"truncate\(exponential, high=3\)"),
        ("scipy.norm(low=0)", r"truncate\("),
        ("exponential(median=3)", r"MEDIAN/log\(2\)"),
        ("lognormal(scale=80)", "its scale is median"),
        ("gamma(2, beta=3)", "scale or rate"),
        ("gumbel(mean=3)", "choose from loc, scale"),
        ("uniform(loc=3)", r"loc \+ scale"),
        ("integers(0, max=9)", "high is excluded"),
        ("truncnorm(50, 150, loc=100, scale=25)", "count deviations"),
        ("scipy.truncnorm(low=50, high=150)", "count deviations"),
        ("pareto(2, scale=5)", r"starts at 0.*scipy\.pareto\(b, scale=m\)"),
        ("scipy.pareto(a=2)", "starts at 0"),
        ("scipy.weibull(1.5)", r"weibull\(1\.5\), with no prefix"),
        ("expon(2)", r"exponential\(scale\)"),
        ("lognorm(3, 0.5)", "logarithm"),
        ("lognormal10", "lists them"),
        ("density('cot(x)')", "choose from abs"),
    ],
)
def test_a_near_name_that_means_something_else_is_explained_and_never_suggested(text, advice):
    with pytest.raises(InputError, match=advice) as caught:
        resolve_distribution(text)
    assert "did you mean" not in str(caught.value)


def test_no_name_of_a_parameter_stands_for_two_things():
    for form in FORMS.values():
        names = [key for p in form.parameters for key in (p.name, *p.synonyms, *p.derived)]
        assert len({*names, *form.hints}) == len(names) + len(form.hints), form.name


@pytest.mark.parametrize(
    ("text", "level"),
    [
        ("exponential(rate=2)", 1),
        ("standard_normal", 1),
        ("scipy.t(3)", 1),
        (f"timestamps({DAY}, [1, 2], timezone='Asia/Tokyo')", 1),
        (f"timestamps({DAY}, ramp=[1, 2])", 2),
        ("timestamps('{date}', '{date+1}')", 2),
        ("weibull(2)", 2),
        ("round(normal)", 2),
    ],
)
def test_a_distribution_knows_the_first_version_that_can_build_it(text, level):
    assert parse_distribution(text).level == level


def test_files_and_families_are_resolved_inside_other_forms(tmp_path):
    (tmp_path / "x.csv").write_text("x\n1\n3\n")
    text = "mixture([truncate(empirical('x.csv'), 2), scipy.t(3)])"
    assert parse_distribution(text).needs_file
    assert str(resolve_distribution(text, tmp_path)) == (
        "mixture(forms=[truncate(form=histogram(edges=[1.0, 3.0], weights=[1.0]), low=2.0), "
        "scipy.t(df=3, loc=0, scale=1)])"
    )


def test_placeholders_wait_for_a_schedule_to_fill_them_in():
    text = "mixture([timestamps('{date-1}T09:00', '{at}', timezone='Asia/Tokyo')])"
    template = make_request(out="x", n=5, distribution=text, template=True).spec.distribution
    assert parse_distribution(str(template)).placeholders == ("date-1", "at")
    values = {"date-1": "2026-01-01", "at": "2026-01-02T03:00:00Z"}
    plain = "mixture([timestamps('2026-01-01T00:00Z', '2026-01-02T03:00Z')])"
    assert template.filled(values.get) == parse_distribution(plain)
    with pytest.raises(InputError, match="must be before"):
        template.filled((values | {"date-1": "2026-02-01"}).get)
    for refused in (
        lambda: presorted.sample(5, distribution=text),
        lambda: presorted.table(5, with_columns={"t": text}),
        lambda: make_request(out="x", n=5, distribution=text),
    ):
        with pytest.raises(InputError, match=r"only a schedule fills in \{date-1\}"):
            refused()


@pytest.mark.parametrize(
    ("frozen", "text"),
    [
        (stats.t(np.float64(3), scale=0.1), "scipy.t(3, scale=0.1)"),
        (stats.truncnorm(-np.inf, 2), "scipy.truncnorm(-inf, 2)"),
        (stats.poisson(mu=4, loc=2), "scipy.poisson(4, 2)"),
        (stats.norm, "scipy.norm"),
    ],
)
def test_a_frozen_scipy_distribution_is_its_text(frozen, text):
    ours, written = (presorted.sample(9, distribution=each, seed=1) for each in (frozen, text))
    assert np.array_equal(ours, written)


def test_a_scipy_object_that_its_name_does_not_describe_is_refused():
    class Shifted(type(stats.norm)):
        def _ppf(self, q):
            return super()._ppf(q) + 1

    table = stats.rv_discrete(name="poisson", values=([1, 2], [0.5, 0.5]))
    for each in (Shifted(name="norm")(), table, stats.Normal()):
        with pytest.raises(InputError, match="not one of its named families"):
            resolve_distribution(each)
    with pytest.raises(InputError, match="loc must be a number"):
        resolve_distribution(stats.norm([0, 1]))
