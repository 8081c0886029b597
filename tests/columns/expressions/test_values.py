"""An expression has the value that plain Python gives it, or fails in the row where Python does."""

import math
import random
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import pairwise

import pytest

import presorted
from presorted_worker.spec.expressions.functions import FUNCTIONS
from presorted_worker.spec.expressions.parsing import parse_column, parse_stored_column
from support.columns import cells, table
from support.plain_python import COLUMNS, KINDS, Maker

N = 60


def _reference(expression, row):
    try:
        return expression.compute(row)
    except (ArithmeticError, ValueError) as error:
        return error


def _runs(outcomes):
    """Yield each run of rows that have values, and each of the first rows that fail."""
    failing = [rank for rank, each in enumerate(outcomes) if isinstance(each, Exception)]
    edges = [-1, *failing, N]
    spans = [(a + 1, b) for a, b in pairwise(edges) if b > a + 1]
    yield from sorted(spans, key=lambda span: span[0] - span[1])[:3]
    yield from ((rank, rank + 1) for rank in failing[:2])
    if failing:
        yield 0, N


def _compare(seed, count):
    rows = table(N, COLUMNS, seed=seed).to_arrow().to_pylist()
    maker, compared, failed = Maker(random.Random(seed)), 0, 0
    for number in range(count):
        expression = maker.make(KINDS[number % len(KINDS)], 1 + number % 3)
        outcomes = [_reference(expression, row) for row in rows]
        parsed = parse_column(expression.text, COLUMNS)
        assert parse_stored_column(str(parsed)) == parsed
        for start, stop in _runs(outcomes):
            job = table(N, COLUMNS | {"z": str(parsed)}, seed=seed, ranks=(start, stop))
            if any(isinstance(each, Exception) for each in outcomes[start:stop]):
                with pytest.raises(presorted.InputError, match=r"^column 'z': at rank") as caught:
                    job.to_arrow()
                rank = int(re.search(r"rank (\d+)", str(caught.value))[1])
                assert isinstance(outcomes[rank], Exception), (expression.text, caught.value)
                failed += 1
            else:
                assert job.to_arrow()["z"].to_pylist() == outcomes[start:stop], expression.text
                compared += stop - start
    assert compared > 20 * count and failed > count // 10


def test_random_expressions_equal_plain_python():
    _compare(seed=1, count=120)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_many_more_random_expressions_equal_plain_python(seed):
    _compare(seed, count=500)


@pytest.mark.parametrize(
    ("text", "type", "value"),
    [
        ('"EUR"', "string", "EUR"),
        ("7", "int64", 7),
        ("2^63", "uint64", 2**63),
        ("1e3", "double", 1000.0),
        ("TRUE", "bool", True),
        ("null", "string", None),
        ('cast(null, "int16")', "int16", None),
        ("two + null", "int64", None),
        ("-two ^ two", "int64", -4),
        ("two ^ 3 ^ two", "int64", 512),
        ("two ^ -1", "double", 0.5),
        ("two -1", "int64", 1),
        ("1 + two * 3 - 7 // two % 2", "int64", 6),
        ("-7 // 2 + -7 % 2", "int64", -3),
        ("4 / two", "double", 2.0),
        ("not two == 3 and 1 < two <= 2 or false", "bool", True),
        ("3 > two > 2", "bool", False),
        ("two != 2 and 1 / (two - 2) > 0", "bool", False),
        ('col("unit price") * 1.19', "decimal128(9, 4)", Decimal("11.8881")),
        ('col("unit price") == 9.99', "bool", True),
        ('round(col("unit price") * 1.19, 2)', "decimal128(8, 2)", Decimal("11.89")),
        ('format("{unit price} {{{two:03}}} {}", two > 1)', "string", "9.99 {002} true"),
        ('format("{two:.2f} {start}")', "string", "2.00 2026-03-01T23:30:00.000000Z"),
        ('start + "1.5h"', "timestamp[us, tz=UTC]", datetime(2026, 3, 2, 1, tzinfo=UTC)),
        ('start - "2026-03-01"', "double", 84600.0),
        ('start > "2026-03-01T23:00"', "bool", True),
        ('cast(start, "date", timezone="asia/tokyo")', "date32[day]", date(2026, 3, 2)),
        ("weekday(start)", "int64", 6),
        ('case(two > 1, {true: "a", false: "b"})', "string", "a"),
        ('case(two + null, {null: "none"}, "some")', "string", "none"),
        ("case(-(two - 2.0), {0: 1}, 2)", "int64", 1),
        ("when(null, 1, 2.5)", "double", 2.5),
        ("case(two, {2: 2^63, 3: -1})", "uint64", 2**63),
        ("lgamma(two + 1) + erf(two - 2) + cbrt(two^3)", "double", pytest.approx(math.log(2) + 2)),
        ("größe + 1", "int64", 4),
    ],
)
def test_an_expression_has_its_type_and_value(text, type, value):
    columns = {"two": 2, "größe": "3", "unit price": 'cast(9.99, "decimal(6, 2)")'}
    columns |= {"start": 'hidden(cast("2026-03-01T23:30", "timestamp"))', "z": text}
    found = table(3, columns).to_arrow()
    assert "start" not in found.schema.names
    assert (str(found["z"].type), found["z"].to_pylist()) == (type, [value] * 3)


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=lambda function: function.name)
def test_the_example_of_every_function_has_values(function):
    price = "uniform(1, 2)" if function.name == "acosh" else "uniform(0.1, 0.9)"
    columns = {"id": "sequence", "quantity": "1 + poisson", "kind": 'choice(["toy", "book"])'}
    columns |= {"price": price, "z": function.example, "copy": "z"}
    key = 'timestamps("2026-01-01", "2026-01-05", step="1d")'
    found = table(50, columns, key, column="ts").to_arrow()["copy"]
    assert found.null_count < 20
    if reference := getattr(math, function.name, None) if function.column == "float64" else None:
        prices = table(50, {"price": price}).to_arrow()["price"].to_pylist()
        assert found.to_pylist() == pytest.approx([reference(each) for each in prices], rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 // (row - 7)", r"at rank 7, 10 // \(row - 7\) divides by zero, given 10 and 0$"),
        ("log(6 - row)", "at rank 6, log.* has no finite value"),
        ("2^62 * (row // 3)", "at rank 6, .* does not fit in int64"),
        ('cast(row * 30, "int8")', "at rank 5, .* does not fit in int8, given 150"),
        ("value + 1e11 * row", "at rank 3, .* the years 1 to 9999"),
        ("case(row, {0: 1, 1: 2})", "at rank 2, .* does not list 2; add a default"),
        ("when(row < 4, 0, 2 ^ (5 - row))", "at rank 6, .* no negative power"),
        ("when(row < 8, 2^63, -1)", "at rank 8, -1 does not fit in uint64"),
        ('format("{:.2f}", 10.0 ^ (5 * row))', "at rank 8, .* below 1e38"),
    ],
)
def test_a_row_that_has_no_value_fails_the_job_by_column_and_rank(text, message, tmp_path):
    columns = {"row": "sequence", "z": text}
    with pytest.raises(presorted.InputError, match=f"^column 'z': {message}"):
        table(10, columns).to_arrow()


def test_the_rank_of_a_failure_counts_in_the_order_of_the_table(tmp_path):
    job = {"with_columns": {"z": "1 / (sequence - 3)"}, "order": "descending"}
    with pytest.raises(presorted.InputError, match="column 'z': at rank 99,996, "):
        presorted.build(1e5, out=tmp_path / "t", rows_per_file=3e4, **job)
    assert not (tmp_path / "t").exists()


def test_a_form_draws_the_same_numbers_however_it_is_wrapped():
    plain = cells("poisson(3)").to_pylist()
    assert cells("1 + poisson(3)").to_pylist() == [each + 1 for each in plain]
    holed = cells("nullable(poisson(3) * 1, 0.3)").to_pylist()
    assert 200 < holed.count(None) < 400
    assert all(each in (None, whole) for each, whole in zip(holed, plain, strict=True))


@pytest.mark.parametrize("width", ["", "01", "05", "08"])
def test_short_numbers_are_written_as_python_writes_them(width):
    number = "min(floor(10 ^ uniform(0, 8)), 10 ^ integers(0, 9) - integers(0, 2))"
    columns = {"k": number, "z": f'format("a longer prefix{{k:{width}}}@é")'}
    found = table(20_000, columns).to_arrow().to_pydict()
    assert found["z"] == [f"a longer prefix{k:{width}}@é" for k in found["k"]]


@pytest.mark.parametrize("inside", ["sequence", "other", "loose", "id * fixed + normal"])
def test_repeated_ids_keep_the_values_that_belong_to_their_rows(inside):
    columns = {"id": "integers(-3, 4)", "other": "normal", "fixed": "per(id, normal)"}
    columns |= {"loose": "per(id, other + normal)", "z": f"per(id, {inside})"}
    one_by_one = [batch["z"][0].as_py() for batch in table(60, columns).batches(1)]
    assert table(60, columns).to_arrow()["z"].to_pylist() == one_by_one
