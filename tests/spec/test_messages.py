"""Messages and warnings about a job's text name the true cause."""

import re

import duckdb
import numpy as np
import pytest

import presorted
from presorted.job_arguments import make_table
from presorted_worker.spec.expressions.functions import NAMED
from presorted_worker.spec.forms import FORMS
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


_EARLIER = {"low": "poisson(3)", "high": "low + 5", "start": JANUARY, "end": "start + 60"}


def _refusal(text):
    """Return why a column is refused, or nothing if it is not."""
    try:
        make_table(n=1, with_columns=_EARLIER | {"x": text})
    except presorted.InputError as error:
        return str(error)
    return ""


@pytest.mark.parametrize(
    "text",
    ["per(low, high, uniform(1, 9))", "per(low, high, low, normal)"],
)
def test_per_with_several_ids_is_told_how_to_join_them(text):
    assert "in one list; for a value for each pair, write per([a, b], ...)" in _refusal(text)


@pytest.mark.parametrize(
    ("form", "low", "high"),
    [("timestamps", "start", "end"), ("uniform", "low", "high"), ("integers", "low", "high")],
)
def test_the_advice_for_a_range_between_two_columns_draws_within_it(form, low, high):
    advice = _refusal(f"{form}({low}, {high})").partition("write ")[2]
    rows = table(200, _EARLIER | {"x": advice}).to_arrow().to_pylist()
    assert all(row[low] <= row["x"] < row[high] for row in rows)
    assert len({row["x"] - row[low] for row in rows}) >= 5


def test_no_function_of_sql_or_numpy_is_taken_for_an_unrelated_distribution():
    listed = duckdb.sql("SELECT function_name FROM duckdb_functions()").fetchall()
    names = {name for (name,) in listed} | set(dir(np))
    suggested = {}
    for name in sorted(filter(re.compile("[a-z]{2,7}").fullmatch, names)):
        if meant := re.search(r"did you mean '(\w+)'", _refusal(f"{name}(low)")):
            suggested[name] = meant[1]
    laws = {name: meant for name, meant in suggested.items() if meant in FORMS}
    assert "lower" in names and suggested
    assert all(name in meant or meant in name for name, meant in laws.items()), laws
    assert "did you mean 'poisson'" in _refusal("poison(3)")


_ODD_ARGUMENTS = ["uniform(1, 9)", "1 < low < 3", "1/3", "[1.5, normal, null]", "{1: 2.5}", "true"]
_INTERNAL = re.compile(r"\b[A-Z]\w+\(|\b(None|True|False)\b|object at")


def test_no_message_shows_how_an_argument_is_held():
    refused = 0
    for declared in (*FORMS.values(), *NAMED):
        example = re.sub(r"\b(price|id|ts|kind)\b", "low", declared.example)
        ends = [match.start() for match in re.finditer(r", |\)$", example)]
        for odd in _ODD_ARGUMENTS:
            texts = [f"{declared.name}({odd})", *(f"{example[:end]}, {odd})" for end in ends)]
            texts += [f"{example[:-1]}, {each.name}={odd})" for each in declared.parameters]
            for text in texts:
                message = _refusal(text)
                assert not _INTERNAL.search(message), text
                refused += bool(message)
    assert refused > 1000


_FIVE = {"a": "integers(0, 2^63)", "b": "uuid", "c": "normal", "d": "text(9)", "e": "poisson(3)"}
_WEIGHTS = "choice([1]*300, weights=[1, 2]*100 + [{}] + [1, 2, 3]*33)"


@pytest.mark.parametrize(
    ("before", "after", "named"),
    [
        (_FIVE, _FIVE | {"e": "poisson(4)"}, r"\(column 'e' = poisson\(3\)\)"),
        (_FIVE, _FIVE | {"a": "normal"}, r"integers\(0, 2\^63\)"),
        (_FIVE, _FIVE | {"f": "text(900)"}, r"\(no column 'f'\)"),
        (_FIVE, dict(reversed(_FIVE.items())), "in the order a, b, c, d, e"),
        (_FIVE, {}, "'c' = normal.*, and 2 more"),
        ({"w": _WEIGHTS.format(77)}, {"w": _WEIGHTS.format(1)}, r"\.\.\..*, 77, .*\.\.\.\)"),
    ],
)
def test_a_repeat_with_other_columns_names_what_differs(before, after, named, tmp_path):
    presorted.build(3, seed=1, with_columns=before, out=tmp_path / "t")
    with pytest.raises(presorted.InputError, match=named):
        presorted.build(3, seed=1, with_columns=after, out=tmp_path / "t")
