"""Messages and warnings about a job's text name the true cause."""

import pytest

import presorted
from support.columns import JANUARY, table


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("timestamps(2026-01-01, 2026-01-31)", "2026-01-01"),
        ("timestamps(2026-10-10, 2026-11-11)", "2026-10-10"),
        ('timestamps("2026-10-10", end=2026-11-11T09:30:00Z)', "2026-11-11T09:30:00Z"),
        (f"truncate({JANUARY}, low=2026-01-15 12:00)", "2026-01-15 12:00"),
    ],
)
def test_a_date_without_quotes_is_told_to_take_them(text, date):
    with pytest.raises(presorted.InputError, match=f'must stand in quotes: write "{date}"$'):
        presorted.sample(1, distribution=text)


def test_arithmetic_that_looks_like_a_date_is_still_arithmetic():
    assert presorted.sample(1, distribution="choice([2026-10-10])").tolist() == [2006]


@pytest.mark.parametrize(
    ("text", "taken_for"),
    [
        ("np.random.zipf(1.5, 1000)", "items"),
        ("truncate(numpy.random.zipf(1.5, 1000), 2, 9)", "items"),
        ("np.random.choice([1, 2], (3, 4))", "weights"),
        ("np.random.zipf(1.5, items=1000)", None),
        ("np.random.zipf(1.5)", None),
        ("zipf(1.5, 1000)", None),
    ],
)
def test_numpys_size_is_not_taken_for_a_parameter_in_silence(text, taken_for, caplog):
    for attempt in (lambda: table(5, {}, key=text), lambda: table(5, {"x": text})):
        caplog.clear()
        attempt()
        assert len(caplog.messages) == bool(taken_for)
        assert all(f"taken for {taken_for}, where NumPy has size" in m for m in caplog.messages)


_FIVE = {"a": "integers(0, 2^63)", "b": "uuid", "c": "normal", "d": "text(9)", "e": "poisson(3)"}
_WEIGHTS = "choice([1]*300, weights=[1]*200 + [{}] + [1]*99)"


@pytest.mark.parametrize(
    ("before", "after", "named"),
    [
        (_FIVE, _FIVE | {"e": "poisson(4)"}, r"\(column 'e' = poisson\(lam=3.0\)\)"),
        (_FIVE, _FIVE | {"a": "normal"}, "high=9223372036854775808"),
        (_FIVE, _FIVE | {"f": "text(900)"}, r"\(no column 'f'\)"),
        (_FIVE, dict(reversed(_FIVE.items())), "in the order a, b, c, d, e"),
        (_FIVE, {}, "'c' = normal.*, and 2 more"),
        ({"w": _WEIGHTS.format(77)}, {"w": _WEIGHTS.format(1)}, r"\.\.\..*, 77.0, .*\.\.\.\)"),
    ],
)
def test_a_repeat_with_other_columns_names_what_differs(before, after, named, tmp_path):
    presorted.build(3, seed=1, with_columns=before, out=tmp_path / "t")
    with pytest.raises(presorted.InputError, match=named):
        presorted.build(3, seed=1, with_columns=after, out=tmp_path / "t")
