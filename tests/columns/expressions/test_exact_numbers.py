"""No number loses digits on its way through a float, and a job stores only digits that count."""

import random
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest

import presorted
from presorted.inputs.jobs.batch import read_batch
from presorted.job_arguments import make_request
from presorted_worker.spec.codec import decode_spec, encode_spec
from support.columns import JANUARY, table

_EARLIER = {
    "price": 'cast(19.95, "decimal(10, 2)")',
    "count": "2^53 + 1",
    "single": 'cast(4.5003, "float32")',
}
_LONG, _SHORT = "0.123456789012345678", "0.12345678901234568"


def _spec(text):
    job = {"n": 1, "distribution": JANUARY, "with_columns": _EARLIER | {"z": text}}
    return make_request(out="nowhere", seed=1, **job).spec


def _stored(spec):
    return encode_spec(spec)["with_columns"][-1][1]


@pytest.mark.parametrize(
    ("text", "value", "correction"),
    [
        ("price % 0.05", 0.0, "decimal-division"),
        ("price // 0.05", 399.0, "decimal-division"),
        ("price % 1", 0.95, "decimal-division"),
        ('cast(99999999999999.99, "decimal(16, 2)")', Decimal("99999999999999.99"), "long-number"),
        ('cast(-2/3, "decimal(30, 30)")', Decimal(f"-0.{'6' * 29}7"), "long-number"),
        (f"price + {_LONG}", Decimal("20.073456789012345678"), "long-number"),
        (f"when(count < 0, price, {_LONG})", Decimal(_LONG), "long-number"),
        (f"case(count, {{0: price}}, {_LONG})", Decimal(_LONG), "long-number"),
        (f"per(count, min(price, {_LONG}))", Decimal(_LONG), "long-number"),
        ("0 < price < 19.950000000000000001", True, "long-number"),
        ("case(price, {19.950000000000000001: 1, 19.95: 2})", 2, "long-number"),
        ("price + 12345678901234567891.0", Decimal("12345678901234567910.95"), "long-number"),
        ('min(value + exponential(9), "2026-01-01")', datetime(2026, 1, 1, tzinfo=UTC), "min-max"),
        ("max(-count, 2^63)", 2**63, "min-max"),
        ('format("{single}")', "4.5003", "float32-text"),
        ('label("x", cast(single, "string"))', "x4.5003", "float32-text"),
        ("case(count, {2^53: 1, 0.5: 2, 2^53 + 1: 3})", 3, "case-keys"),
        ("case(-count, {2^63: 1}, 2)", 2, "case-keys"),
    ],
)
def test_a_corrected_value_is_exact_and_is_left_to_a_worker_that_knows(text, value, correction):
    spec = _spec(text)
    read_back = decode_spec(encode_spec(spec), spec.format)
    assert read_back == spec and read_back.level == spec.level == 4
    assert [each.name for each in read_back.corrections] == [correction]
    for spelling in (text, _stored(spec)):
        (found,) = table(1, _EARLIER | {"z": spelling}).to_arrow()["z"].to_pylist()
        assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        (_LONG, _SHORT),
        (f"single * {_LONG}", f"single * {_SHORT}"),
        (f"price / {_LONG}", f"price / {_SHORT}"),
        (f"price > {_LONG}", f"price > {_SHORT}"),
        (f"case(price, {{{_LONG}: 1}}, 2)", f"case(price, {{{_SHORT}: 1}}, 2)"),
        (
            f"case(count, {{0: price, 1: single}}, {_LONG})",
            f"case(count, {{0: price, 1: single}}, {_SHORT})",
        ),
        (f'cast({_LONG}, "decimal(9, 9)")', f'cast({_SHORT}, "decimal(9, 9)")'),
        ('cast(1/3, "float64")', 'cast(0.3333333333333333, "float64")'),
        ("price * (1/3) * pi", "price * 0.3333333333333333 * 3.141592653589793"),
        ("price % 1e-50", "price % 1e-50"),
        ("price // 10", "price // 10"),
        ('format("{single:.2f}")', 'format("{:.2f}", single)'),
        ("case(count, {1: 1, 0.5: 2}, 3)", "case(count, {1: 1, 0.5: 2}, 3)"),
    ],
)
def test_a_job_whose_values_are_unchanged_keeps_its_record_and_its_level(text, stored):
    spec = _spec(text)
    assert (_stored(spec), spec.level) == (stored, 3)


def test_keys_that_would_be_stored_alike_are_refused():
    with pytest.raises(presorted.InputError, match="listed twice"):
        _spec(f"case(single, {{{_LONG}: 1, {_SHORT}: 2}})")


def test_a_definition_keeps_its_digits_only_beside_a_decimal(tmp_path):
    (tmp_path / "jobs.toml").write_text(f"""
        [define]
        rate = {_LONG}
        [[job]]
        out = "a"
        n = 1
        with_columns = {{ x = "normal", z = "x * rate" }}
        [[job]]
        out = "b"
        n = 1
        with_columns = {{ x = 'cast(normal, "decimal(4, 2)")', z = "x * rate" }}
    """)
    requests = read_batch(tmp_path / "jobs.toml", {})
    assert [_stored(each.spec) for _, each in requests] == [f"x * {_SHORT}", f"x * {_LONG}"]


def test_any_decimal_that_is_typed_comes_out_as_it_was_typed():
    generator = random.Random(1)
    numbers = {}
    for digits in range(1, 39):
        units = generator.randrange(1 - 10**digits, 10**digits)
        numbers[digits] = Decimal(f"{units}e-{generator.randint(1, digits)}")
    columns = {
        f"x{digits}": f'cast({number:f}, "decimal({digits}, {-number.as_tuple().exponent})")'
        for digits, number in numbers.items()
    }
    (row,) = table(1, columns).to_arrow().to_pylist()
    assert [row[name] for name in columns] == list(numbers.values())


def test_a_float32_of_any_size_is_written_with_the_digits_that_numpy_gives_it():
    columns = {"x": 'cast(normal * 10.0 ^ integers(-44, 38), "float32")', "z": 'format("{x}")'}
    found = table(5000, columns).to_arrow().to_pydict()
    assert found["z"] == [repr(float(str(np.float32(x)))) for x in found["x"]]


@pytest.mark.slow
@pytest.mark.parametrize("count", [127, 4096, 10_000])
def test_a_long_case_of_texts_gives_each_key_its_own(count):
    listed = ", ".join(f'{key}: "text {key}"' for key in range(count - 1))
    columns = {"k": f"nullable(integers(0, {2 * count}), 0.1)"}
    found = table(300, columns | {"z": f'case(k, {{{listed}}}, "other")'}).to_arrow().to_pydict()
    expected = {None: None} | {key: f"text {key}" for key in range(count - 1)}
    assert found["z"] == [expected.get(key, "other") for key in found["k"]]
