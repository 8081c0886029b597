"""Bad columns are refused before any work, in one line that names the column."""

import pytest

import presorted
from presorted_worker.columns.numbers import Drawn
from support.columns import JANUARY, cells, table
from support.command import in_process


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("norml", "did you mean 'normal'"),
        ("normal(", "cannot read"),
        (None, "must be text"),
        ("integers(0, 2^40, unique=true)", "only the key can be unique"),
        ('label("a", integers(0, 2^40, unique=true))', "unique"),
        ("choice([view, buy])", 'text in quotes: "view"'),
        ('choice(["a", 1])', "all numbers, all text"),
        ('choice([e"\\ud800"])', "valid Unicode"),
        ('label("a", normal)', "form of integers"),
        ('label("a", key)', "form of integers"),
        ('label("a", choice([true]))', "needs an integer or text"),
        ('cast(choice(["a"]), "int32")', "needs a number"),
        ("key(plus=sequence)", "key: takes a distribution of numbers, not sequence"),
        ('truncate(choice(["a"]), 0, 1)', "truncate"),
        ('text(choice(["a"]))', "text: takes"),
        ("text(nullable(uuid, 0.5))", "not uuid"),
        ("round(key)", "round"),
        ("mixture([normal, nullable(normal, 0.5)])", "mixture"),
        ("text(nullable(nullable(integers(0, 9), 0.1), 0.1))", "nullable too"),
        ("nullable(normal, 5)", "from 0 to 1"),
        ("uuid(1)", "4 or 7"),
        ("text(-1)", "0 or more"),
        ("text(poisson(9))", "needs a stated bound"),
        ("text(uniform(0, 9))", "form of integers"),
        ("text(integers(-1, 9))", "below 0"),
        ("text(2^20)", "1,048,576"),
        ("sequence(9223372036854775800)", "beyond int64"),
        (f"key(plus={JANUARY})", "not timestamps"),
        ("key(plus=lognormal(20, 2))", "years 1 to 9999"),
        ('cast(normal, "int4")', "type must be"),
        ('cast(normal, "decimal(39, 2)")', "1 to 38 digits"),
        ('cast(normal, "decimal(2, 3)")', "cannot have 3 places"),
        ('cast(normal, "int32")', "round"),
        ('cast(normal, "date")', "only timestamps"),
        ('cast(key, "float32")', "cast to date"),
        ('cast(integers(0, 2147483649), "int32")', "2,147,483,648, which does not fit in int32"),
        ('cast(sequence(2147483000), "int32")', "does not fit"),
        ('cast(zipf(2), "int32")', "does not fit"),
        ('cast(lognormal(0, 20), "float32")', "does not fit"),
        ('cast(lognormal(3, 1), "decimal(6, 2)")', "does not fit"),
        ('cast(uniform(0, 100), "decimal(4, 2)")', "does not fit"),
    ],
)
def test_a_bad_form_is_refused_by_name_and_nothing_is_written(form, message, tmp_path):
    with pytest.raises(presorted.InputError, match=f"^column 'x': .*{message}.*$"):
        presorted.build(1000, distribution=JANUARY, with_columns={"x": form}, out=tmp_path / "t")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("key", "columns", "message"),
    [
        ("normal", {"user": "normal", "USER": "normal"}, "'USER' is given twice .as 'user'"),
        ("normal", {"Value": "normal"}, "'Value' is the key's name too"),
        ("normal", {"a\x1bb": "normal"}, "no control characters"),
        ("normal", {3: "normal"}, "1 to 200 characters"),
        ("normal", ["a = normal"], "must be a dict"),
        ("normal", {f"c{i}": "uuid" for i in range(1000)}, "'c999': .* at most 1,000 columns"),
        ("normal", {"a": "text(6e5)", "b": "text(6e5)"}, "'b': .* the limit is 1,048,576"),
        ("normal", {"id": "uuid(7)"}, "'id': .* key of timestamps"),
        ('timestamps("1969-01-01", "1971-01-01")', {"id": "uuid(7)"}, "'id': .* from 1970"),
        ("integers(0, 2^63)", {"x": "key(2^20)"}, "'x': .* may not fit in int64"),
        ("integers(0, 2^64)", {"x": "key(-2^20)"}, "'x': .* may not fit in uint64"),
        ('choice(["a", "b"])', {}, "cannot be the sorted key"),
        ("text(8)", {}, "cannot be the sorted key"),
        ("nullable(normal, 0.1)", {}, "cannot be the sorted key"),
    ],
)
def test_a_bad_table_is_refused(key, columns, message):
    with pytest.raises(presorted.InputError, match=message):
        table(10, columns, key=key)


def test_a_law_that_all_but_surely_fits_may_be_cast():
    for form in (
        'cast(lognormal(3, 1), "decimal(8, 2)")',
        'cast(poisson(1000), "int32")',
        'cast(integers(-2^31, 2^31), "int32")',
        'cast(normal, "float32")',
    ):
        assert len(cells(form, 10**12, ranks=(0, 5))) == 5


def test_a_value_that_overflows_against_the_odds_is_an_error_and_never_wraps(monkeypatch):
    monkeypatch.setattr(Drawn, "reach", lambda _: (0, 0))
    for form in ('cast(integers(0, 2^32), "int32")', "key(integers(0, 2^62))"):
        lazy = table(100, {"x": form})
        with pytest.raises(presorted.InputError, match=r"^column 'x': .* fit in"):
            lazy.to_arrow()


def test_too_many_rows_at_once_are_refused(tmp_path):
    wide = {"x": "text(1e5)"}
    with pytest.raises(presorted.InputError, match="more than fits in memory"):
        table(10**9, wide).to_arrow()
    with pytest.raises(presorted.InputError, match="chunk_rows must be at most 5,368"):
        table(10**9, wide).batches(10**4)
    with pytest.raises(presorted.InputError, match="rows per group must be at most 5,368"):
        presorted.build(10**6, with_columns=wide, rows_per_group=10**4, out=tmp_path / "t")


def test_the_command_line_refuses_in_one_line(capsys):
    for arguments, message in (
        (("--with", "a = normal", "--with", "A = normal"), "'A' is given twice"),
        (("--with", "a = text(poisson)"), "column 'a'"),
        (("--with", "a = normal", "--format", "sosd"), "the key alone"),
    ):
        out, err = in_process(capsys, "sample", "-n", 5, "--seed", 1, *arguments, code=2)
        assert out == "" and message in err and err.count("\n") == 1
