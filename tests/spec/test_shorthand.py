"""Forms are shown as briefly as they could be typed, and what is shown means the same."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.expressions.functions import FUNCTIONS
from presorted_worker.spec.expressions.parsing import abridge, parse_column
from presorted_worker.spec.forms import FORMS

NAMES = ["ts", "id", "price", "quantity", "kind"]


def parsed(text):
    return parse_column(text, NAMES)


@pytest.mark.parametrize(
    "text",
    [
        "uniform",
        "uniform(0, 60)",
        "integers(1, 1001)",
        "integers(0, 2^64, unique=true)",
        "zipf(1.1, items=1e6)",
        "truncate(normal, low=2)",
        "choice([1.0, 2.0], weights=[1, 2.5])",
        'timestamps("2026-01-01", "2026-01-02T09:30", daily=[1]*8 + [4]*16)',
        'timestamps("2026-01-01", "2026-07-01", timezone="Asia/Tokyo", step="month")',
        'timestamps("{date}", "{date+1}")',
        'label("2026-01-01T00:00:00Z", integers(0, 9))',
        "per(id, lognormal(3, 0.5), seed=42) * 2.0 + permutation(id, 1e6)",
        "case(case(id, [1, 0]), [5, 6])",
    ],
)
def test_what_is_typed_briefly_is_shown_as_it_was_typed(text):
    assert abridge(str(parsed(text))) == text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("scipy.t(df=3, loc=0, scale=1)", "scipy.t(df=3)"),
        (f"per(id, normal(), seed={2**127})", "per(id, normal, seed=1701...)"),
        (f'case(case(id, {[0, 1] * 600}), ["a", "b"], null)', "case(id, [1,200 values])"),
        (f"histogram({list(range(500))})", "histogram([500 values])"),
        ("of_a_later_release(x=1.0)", "of_a_later_release(x=1.0)"),
    ],
    ids=range(5),
)
def test_what_would_crowd_the_line_is_left_out(text, shown):
    assert abridge(text) == shown


def test_a_repr_counts_a_long_list():
    assert repr(parsed(f"choice({list(range(5000))})")) == "<Distribution choice([5,000 values])>"


def test_the_shorthand_of_every_example_parses_back():
    for each in (*FORMS.values(), *FUNCTIONS.values()):
        tree = parsed(each.example)
        assert parsed(tree.shorthand) == tree


WHOLE = st.builds(lambda a, b, power: a * b**power, *map(st.integers, (1, 1, 0), (9, 10, 17)))
NUMBER = WHOLE | WHOLE.map(float) | st.floats(1e-30, 1e30)
RUNS = st.lists(st.tuples(NUMBER, st.integers(1, 9)), min_size=1, max_size=8).map(
    lambda runs: [value for value, count in runs for _ in range(count)]
)
# Clocks go back in New York and in Havana at 06:00 and 05:00 UTC, the latter to midnight.
TIME = st.builds(
    lambda hours, rest: datetime(2026, 11, 1, hours, tzinfo=UTC) + timedelta(seconds=rest),
    st.integers(0, 7),
    st.sampled_from([0, 0, 1, 60, 600, 0.25]),
).map(datetime.isoformat)
ZONE = st.sampled_from(["UTC", "America/New_York", "America/Havana", "Asia/Kathmandu"])
FORM = st.one_of(
    st.builds("normal(-{}, {})".format, st.just(0) | NUMBER, st.just(1) | NUMBER),
    st.builds("integers(-{}, {})".format, WHOLE, WHOLE),
    st.builds("truncate(normal, high={})".format, NUMBER),
    st.builds("choice({0}, {0})".format, RUNS),
    st.builds("mixture([{0}, poisson], [{0}, 1])".format, WHOLE),
    st.builds("sequence({}, {}, each={})".format, WHOLE, WHOLE, WHOLE),
    st.builds('sequence("{}", "day", timezone="{}")'.format, TIME, ZONE),
    st.builds('timestamps("{}", "2027-01-01", daily={}, timezone="{}")'.format, TIME, RUNS, ZONE),
    st.builds('truncate(timestamps("2026-01-01", "2027-01-01"), "{}")'.format, TIME),
)
AROUND = ["{0}", "-{0} ^ {1}", "nullable({0}, 1)", "per([id, ts], {0}, seed=1000000) * {1}"]
AROUND += ["case(id, [{0}, {1}], {1})", "walk(price, {1}, {1}) + {0}", "case(id, [{1}, 1.0])"]


@settings(max_examples=200)
@given(FORM, st.sampled_from(AROUND), NUMBER)
def test_shorthand_parses_back_to_the_same_form(form, around, number):
    key = parse_distribution(form)
    assert parse_distribution(key.shorthand) == key
    assert len(key.shorthand) <= len(str(key))
    column = parsed(around.format(form, number))
    assert parsed(column.shorthand) == column
