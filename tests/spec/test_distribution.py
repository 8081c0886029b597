import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.parser import MAX_ITEMS, MAX_TEXT, quote


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("uniform", "uniform(low=0.0, high=1.0)"),
        (" Normal ( SCALE = 2, ) ", "normal(loc=0.0, scale=2.0)"),
        ("normal(\u22121, 1_000)", "normal(loc=-1.0, scale=1000.0)"),
        ("uniform(-0.0, pi)", "uniform(low=0.0, high=3.141592653589793)"),
        ("exponential()", "exponential(scale=1.0)"),
        ("lognormal", "lognormal(mean=0.0, sigma=1.0)"),
        ("gamma(.5)", "gamma(shape=0.5, scale=1.0)"),
        ("poisson", "poisson(lam=1.0)"),
        ("binomial(1e15, 0.5)", "binomial(n=1000000000000000, p=0.5)"),
        ("integers(-2^3, 1e18, True)", f"integers(low=-8, high={10**18}, unique=true)"),
        ("integers(0, 2**64)", f"integers(low=0, high={2**64}, unique=false)"),
        ("integers(0, 9007199254740993.0)", "integers(low=0, high=9007199254740993, unique=false)"),
        ("density(\u201cexp(-x)\u201d, 0)", 'density(expression="exp(-x)", low=0.0, high=inf)'),
        (
            "timestamps('2026-01-01', '2026-01-01T12:00+02:00')",
            'timestamps(start="2026-01-01T00:00:00Z", end="2026-01-01T10:00:00Z")',
        ),
        ("scipy.stats.T(3, scale=0.5)", "scipy.t(3, scale=0.5)"),
    ],
)
def test_each_spelling_has_one_canonical_text(text, canonical):
    assert str(parse_distribution(text)) == canonical
    assert parse_distribution(canonical) == parse_distribution(text)


@pytest.mark.parametrize("name", FORMS)
def test_the_example_of_each_form_is_that_form(name):
    assert parse_distribution(FORMS[name].example).name == (FORMS[name].same_as or name)


def test_integer_and_float_choices_differ():
    assert parse_distribution("choice([1])") != parse_distribution("choice([1.0])")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a name"),
        (None, "must be text"),
        ("normall", "did you mean 'normal'"),
        ("normal(scal=1)", "did you mean 'scale'"),
        ("normal(0, 1", "found the end"),
        ("normal(0, 1) + 1", "expected the end"),
        ("normal(1@2)", "at character 9"),
        ("normal(abs(1))", "must be a number, not abs"),
        ("normal(nan)", "must be a number, not nan"),
        ("normal(inf)", "must be finite"),
        ("normal(1e301)", "must lie within"),
        ("normal(true)", "must be a number"),
        ("normal(0, 0)", "above 0"),
        ("normal(0, 1, 2)", "at most 2"),
        ("normal(0, loc=1)", "given twice"),
        ("normal(loc=0, 1)", "name=value"),
        ("uniform(1, 1)", "must be below"),
        ("gamma", "needs the parameter shape"),
        ("beta(1, 1e16)", "at most"),
        ("poisson(-1)", "from 0 to"),
        ("poisson(1e16)", "from 0 to"),
        ("binomial(2.5, 0.5)", "whole number"),
        ("binomial(5, 1.5)", "from 0 to 1"),
        ("choice([])", "one or more"),
        ("choice(['a', 1])", "must be all numbers"),
        ("choice([1,000, 2,000])", "thousands commas"),
        ("choice([2^63])", "int64"),
        ("choice([1, 2], [1])", "one weight for each value"),
        ("choice([1, 2], [0, 0])", "not all 0"),
        ("choice([1, 2], [2, -1])", "0 or more"),
        ("histogram([1])", "two edges"),
        ("histogram([2, 1])", "ascending"),
        ("histogram([0, 1], [1, 1])", "one weight for each bin"),
        ("density(x)", "text in quotes"),
        ("density('y')", "unknown name"),
        ("density('x', 1, 0)", "must be below"),
        ("integers(-1, 2^64)", "must fit"),
        ("integers(0, 2^65)", "must fit"),
        ("integers(0, 5, unique=1)", "true or false"),
        ("timestamps('2026-01-02', '2026-01-01')", "must be before"),
        ("timestamps('1800-01-01', '2026-01-01', [1, 2])", "142 years"),
        ("timestamps('2026-01-01', '2026-01-01T00:00:00.000001', [1, 2])", "fewer microseconds"),
    ],
)
def test_a_bad_distribution_is_refused_with_the_reason(text, message):
    with pytest.raises(InputError, match=message):
        parse_distribution(text)


def test_the_longest_lists_come_back_from_their_text():
    edges = ",".join(["-1.2345678901234567e-100"] * MAX_ITEMS)
    weights = ",".join(["1.2345678901234567e-100"] * (MAX_ITEMS - 1))
    distribution = parse_distribution(f"histogram([{edges}],[{weights}])")
    assert parse_distribution(str(distribution)) == distribution


@pytest.mark.slow
@pytest.mark.parametrize(
    "piece", ["9", "1_", "1,", " ", "[", "(", "a", "a=", "'", "-", "9^", "9e", "9+", "a(", "[9]*"]
)
@pytest.mark.parametrize("opening", ["", "choice([", "normal("])
def test_the_longest_nonsense_gets_a_short_error(opening, piece):
    with pytest.raises(InputError) as caught:
        parse_distribution((opening + piece * MAX_TEXT)[:MAX_TEXT])
    assert len(str(caught.value)) < 300


SCALARS = st.one_of(
    st.integers(-3, 9).map(str),
    st.integers().map(str),
    st.floats().map(repr),
    st.sampled_from(["true", "-inf", "pi", "2^64", "1e9999", "1e-9999", "'x^2'", "'2026-01-01'"]),
    st.text(max_size=5).map("'{}'".format),
)
LITERALS = SCALARS | st.lists(SCALARS, max_size=3).map(lambda items: f"[{','.join(items)}]")
KEYS = st.sampled_from(["", "", "", "", "low=", "high=", "scale=", "weights=", "N=", "n="])
CALLS = st.builds(
    lambda name, arguments: f"{name}({', '.join(map(''.join, arguments))})",
    st.sampled_from([*FORMS, "scipy.t", "scipy.stats.stats.t", "scipy."]),
    st.lists(st.tuples(KEYS, LITERALS), max_size=3),
)
DAMAGED = st.builds(
    lambda text, at, new: text[:at] + new + text[at + 1 :],
    st.sampled_from([form.example for form in FORMS.values()]),
    st.integers(0, 40),
    st.text(max_size=2) | st.sampled_from("0123456789.,-e'\"[]()"),
)


@settings(max_examples=1000)
@given(st.text() | CALLS | DAMAGED)
def test_any_text_gives_a_spec_that_comes_back_from_its_text_or_one_line_of_error(text):
    try:
        distribution = parse_distribution(text)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        again = parse_distribution(str(distribution))
        assert (again, again.named) == (distribution, distribution.named)


@given(st.text() | st.text("\"'\\\n\u201ce"))
def test_any_text_comes_back_from_one_printable_line(path):
    canonical = str(parse_distribution(f"empirical({quote(path)})"))
    assert canonical.isprintable()
    assert parse_distribution(canonical).parameters["path"] == path


def test_a_backslash_in_plain_quotes_is_itself():
    text = r'empirical(path="C:\new\table.csv", column="a\")'
    assert parse_distribution(text).parameters == {"path": r"C:\new\table.csv", "column": "a\\"}
    assert str(parse_distribution(text)) == text


def test_a_long_text_is_parsed_once_however_often_it_is_read():
    text = f"choice({list(range(MAX_ITEMS))})"
    assert parse_distribution(text) is parse_distribution("".join(text))
