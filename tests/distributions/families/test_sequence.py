"""A sequence, as the key and as a column, against Python's own arithmetic."""

from bisect import bisect_left, bisect_right

import numpy as np
import pytest

import presorted
from presorted.job_arguments import make_request
from presorted_worker.distributions.ranks import count_below
from presorted_worker.spec.distribution import parse_distribution
from presorted_worker.spec.errors import InputError
from support.columns import cells
from support.laws import draw, law
from support.schedules import at, schedule

START, SECOND = 1_767_225_600 * 10**6, 10**6  # 2026
CASES = [  # Each has the text, and then its start, step and each.
    ("sequence", 0, 1, 1),
    ("sequence(-7, 3, 2)", -7, 3, 2),
    ("sequence(5, each=100000)", 5, 1, 100_000),
    ("sequence(-2^63, 2^11 - 1)", -(2**63), 2**11 - 1, 1),  # The product is beyond int64.
    ("sequence(0, 0.1)", 0.0, 0.1, 1),
    ("sequence(-0.5, each=3)", -0.5, 1.0, 3),
    ("sequence(1e15, 0.01)", 1e15, 0.01, 1),  # Neighbours round to one float.
    ('sequence("2026-01-01", "10s", each=2^30)', START, 10 * SECOND, 2**30),
    ('sequence("1969-12-31T23:59:59", 1e-6, 7)', -SECOND, 1, 7),
]


def stored(values):
    return (values.view(np.int64) if values.dtype.kind == "M" else values).tolist()


def spec_of(distribution, n=10, **options):
    return make_request(n=n, distribution=distribution, seed=1, out="unused", **options).spec


@pytest.mark.parametrize(("text", "start", "step", "each"), CASES)
def test_every_range_of_ranks_follows_the_formula(text, start, step, each):
    for n, first in [(70_000, 65_000), (2**53, 0), (2**53, 2**52 - 500), (2**53, 2**53 - 1000)]:
        ranks = first, first + 1000
        expected = [start + step * (rank // each) for rank in range(*ranks)]
        assert stored(draw(text, n, ranks=ranks)) == expected
        falling = draw(text, n, seed=2, order="descending", ranks=(n - ranks[1], n - first))
        assert stored(falling) == expected[::-1]
        assert stored(cells(text, n, ranks=ranks).to_numpy()) == expected


@pytest.mark.parametrize(("text", "start", "step", "each"), CASES)
def test_the_law_and_the_ranks_of_values_count_the_rows(text, start, step, each):
    n = 200_003
    rows, sampled = [start + step * (rank // each) for rank in range(n)], law(text, n)
    seams = [rows[rank] for rank in (0, 1, 65_535, 65_536, 131_071, 131_072, 150_000, -1)]
    probes = sorted({max(x + nudge, -(2**63)) for x in seams for nudge in (-1, 0, 1)})
    below, through = (np.array([f(rows, x) for x in probes]) for f in (bisect_left, bisect_right))
    x = np.array(probes, sampled.dtype)
    assert sampled.cdf(x).tolist() == (through / n).tolist()
    assert sampled.sf(x).tolist() == ((n - through) / n).tolist()
    assert sampled.pdf(x).tolist() == ((through - below) / n).tolist()
    assert sampled.quantiles(np.array([0.25, -0.25])).tolist() == [rows[50_000], rows[150_002]]
    inside = [x for x in probes if rows[0] < x <= rows[-1]]
    assert count_below(spec_of(text, n), inside) == [bisect_left(rows, x) for x in inside]


def test_the_type_follows_the_start_and_the_step():
    texts = ["sequence(1.0, 1e3)", "sequence(0.5)", "sequence(0, 1/4)", 'sequence("2026-01-01")']
    types = ["int64", "float64", "float64", "datetime64[us]"]
    assert [draw(text, 0).dtype for text in texts] == types


def test_a_column_may_count_down_and_stand_in_other_forms():
    assert cells("sequence(9, -2, 2)", 5).to_pylist() == [9, 9, 7, 7, 5]
    assert cells('label("n", sequence(0, -10))', 3).to_pylist() == ["n0", "n-10", "n-20"]
    assert cells("round(sequence(0, 0.1), 1)", 4).to_pylist() == [0, 0.1, 0.2, 0.3]
    days = cells('cast(sequence("2024-03-01", "-1d"), "date")', 2)
    assert list(map(str, days.to_pylist())) == ["2024-03-01", "2024-02-29"]


def test_spellings_of_one_sequence_are_one_job():
    texts = [
        'sequence("2026-01-01", 90)',
        'sequence("2026-01-01T01:00+01:00", step="1.5min", each=1)',
        'sequence("2026-01-01T09:00", by="90000 ms", timezone="Asia/Tokyo")',
    ]
    canonical = 'sequence(start="2026-01-01T00:00:00Z", step="90s")'
    assert {str(parse_distribution(text)) for text in [*texts, canonical]} == {canonical}


def test_only_what_is_new_needs_a_new_worker():
    old = spec_of("uniform", with_columns={"id": "sequence(1.0, step=1, each=1)"})
    assert (str(old.with_columns[0].form), old.level, old.format) == ("sequence(start=1)", 2, 2)
    assert spec_of("sequence(1)").level == spec_of("sequence(1)").format == 3
    new = ["sequence(0, 2)", "sequence(each=2)", "sequence(0.5)", 'sequence("2026-01-01")']
    for form in [*new, 'key(plus="2h")', 'timestamps("2026-01-01", "2027-01-01", step=1)']:
        key = 'timestamps("2026-01-01", "2026-01-02")'
        assert spec_of(key, with_columns={"x": form}).level == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sequence(0, 0)", "must not be 0"),
        ('sequence("2026-01-01", "0min")', "must not be 0"),
        ("sequence(0, -1)", "descending order"),
        ("sequence(each=0)", "1 or more"),
        ("sequence(each=1.5)", "whole number"),
        ("sequence(0, inf)", "finite"),
        ("sequence(true)", "must be a number"),
        ("sequence(2^63)", "fit in int64"),
        ("sequence(2^63 - 9)", "beyond int64"),
        ('sequence("9999-12-25", "1d")', "beyond the years"),
        ('sequence("2026-01-01", 1e30)', "9,999 years"),
        ('sequence("2026-01-01", 1/3)', "finer than a microsecond"),
        ('sequence("2026-01-01", "1 month")', 'step="month"'),
        ('sequence("soon")', "ISO date"),
        ('sequence(0, "10s")', "needs a start that is a time"),
        ('sequence(0, timezone="UTC")', "needs a start that is a time"),
        ('sequence("{date}")', "only a schedule"),
        ('exponential("5min")', "in seconds, that is 300$"),
        ("sequence(0, stop=10)", "n says where it ends"),
        ("truncate(sequence(), 0, 5)", "random draws"),
        ("mixture([sequence(), poisson(1)])", "random draws"),
        ("round(sequence(0, 0.5))", "random draws"),
    ],
)
def test_a_bad_key_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        draw(text, 10)


def test_the_ends_of_int64_can_be_reached_and_not_passed():
    assert draw("sequence(2^63 - 10)", 10)[-1] == 2**63 - 1
    assert cells("sequence(-2^63 + 9, -1)", 10)[-1].as_py() == -(2**63)
    with pytest.raises(InputError, match="beyond int64"):
        cells("sequence(-2^63 + 9, -1)", 11)


@pytest.mark.parametrize("form", ["key(plus=sequence())", "text(sequence())", "sorted(sequence())"])
def test_a_sequence_is_no_draw(form):
    with pytest.raises(InputError, match="takes a distribution"):
        cells(form)


def test_nested_samples_are_the_first_rows():
    samples = presorted.nested_samples([2, 5], distribution="sequence(1, 2, each=2)", seed=1)
    assert [each.tolist() for each in samples] == [[1, 1], [1, 1, 3, 3, 5]]


def test_a_schedule_fills_in_the_start_in_its_own_zone():
    columns = {"next": 'sequence("{date}", "1h", timezone="UTC")', "id": "sequence(1)"}
    nightly = schedule("30 2 * * *", distribution='sequence("{date-1}", 10)', with_columns=columns)
    spec = nightly.run(at("2026-07-02T00:30")).request.spec
    assert str(spec.distribution) == 'sequence(start="2026-06-30T22:00:00Z", step="10s")'
    assert [str(column.form) for column in spec.with_columns] == [
        'sequence(start="2026-07-02T00:00:00Z", step="1h")',
        "sequence(start=1)",
    ]


def test_a_length_of_time_may_be_added_only_to_a_time():
    keys = cells("key").to_numpy()
    for text, microseconds in [("2h", 7200 * SECOND), ("-1.5d", -129_600 * SECOND), ("7us", 7)]:
        assert set(stored(cells(f'key(plus="{text}")').to_numpy() - keys + keys[0])) == {
            stored(keys)[0] + microseconds
        }
    with pytest.raises(InputError, match="only where the key is a time"):
        cells('key(plus="2h")', key="sequence")
