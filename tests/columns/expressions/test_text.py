"""The functions of text agree with SQL's, and like `coalesce` take nothing from a column's name."""

import sqlite3
from contextlib import closing

import pytest

import presorted
from presorted_worker.columns.expressions.text import _letters
from support.columns import cells, table


@pytest.mark.parametrize("words", ['"", "a", "hello"', '"", "né", "日本語 🙂!", "plain"'])
def test_substr_equals_that_of_sqlite(words):
    columns = {"s": f"nullable(choice([{words}]), 0.1)", "a": "integers(-8, 9)"}
    columns |= {"b": "integers(0, 9)", "cut": "substr(s, a, b)", "rest": "substr(s, a)"}
    with closing(sqlite3.connect(":memory:")) as db:
        for row in table(1000, columns).to_arrow().drop_columns("value").to_pylist():
            expected = db.execute("select substr(:s, :a, :b), substr(:s, :a)", row).fetchone()
            assert (row["cut"], row["rest"]) == expected, row


def test_letters_change_case_one_for_one_whatever_is_installed():
    assert cells('upper("straße é ǆ ς я ɐ")', 1).to_pylist() == ["STRAßE É Ǆ Σ Я ɐ"]
    assert cells('lower("İÉ ΟΔΟΣ ẞ")', 1).to_pylist() == ["ié οδοσ ẞ"]
    assert (len(_letters("lower")), len(_letters("upper"))) == (749, 731)
    for code, other in (*_letters("lower").items(), *_letters("upper").items()):
        assert len(other.encode()) <= len(chr(code).encode())


def test_coalesce_computes_a_value_only_where_it_is_needed():
    columns = {"row": "sequence", "a": "when(row == 0, 7, null)"}
    columns |= {"z": "coalesce(a, when(row < 3, 6 // row, null), null, -1)"}
    found = table(4, columns).to_arrow()
    assert found["z"].to_pylist() == [7, 6, 3, -1]
    assert not found.schema.field("z").nullable


def test_a_column_may_have_the_name_of_a_function():
    columns = {"lower": 1, "upper": 3, "clip": "clip(sequence, lower, upper)", "z": "clip + lower"}
    assert table(5, columns).to_arrow()["z"].to_pylist() == [2, 2, 3, 4, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coalesce(value)", "two values or more"),
        ("clip(value)", "a low bound, a high one or both"),
        ("lower(value)", "it needs text"),
        ('substr("abc", 1, -1)', "cannot be negative"),
        ('substr("abc", 1.5)', "it needs an integer"),
    ],
)
def test_a_call_that_has_no_meaning_is_refused(text, message):
    with pytest.raises(presorted.InputError, match=message):
        table(5, {"z": text})
