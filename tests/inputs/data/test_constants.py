"""A column that is written as an expression comes back from the engine as it was."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import presorted
from presorted.inputs.data.constants import constant_array

INSTANTS = pa.timestamp("us", "UTC")
FINITE = {"allow_nan": False, "allow_infinity": False}


def integers(bits):
    return st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def decimals(precision, scale):
    most = 10**precision - 1
    values = st.integers(-most, most).map(lambda units: Decimal(f"{units}e-{scale}"))
    return pa.decimal128(precision, scale), values


KINDS = [
    (pa.bool_(), st.booleans()),
    *((pa.type_for_alias(f"int{bits}"), integers(bits)) for bits in (8, 16, 32, 64)),
    (pa.uint64(), st.integers(0, 2**64 - 1)),
    (pa.float32(), st.floats(width=32, **FINITE)),
    (pa.float64(), st.floats(**FINITE)),
    *(decimals(*digits) for digits in [(5, 2), (15, 15), (18, 4), (38, 0), (38, 20), (38, 38)]),
    (pa.string(), st.text()),
    (pa.date32(), st.dates()),
    (INSTANTS, st.datetimes()),
    (INSTANTS, st.datetimes().map(lambda each: each.replace(microsecond=0))),
    (INSTANTS, st.datetimes(datetime(1950, 1, 1), datetime(1985, 1, 1))),
]


def check_round_trip(values):
    columns = {"x": constant_array(values, "row")}
    table = presorted.table(
        len(values), distribution="sequence(0)", column="row", with_columns=columns
    )
    found = table.to_arrow()["x"]
    assert found.type == values.type
    assert repr(found.to_pylist()) == repr(values.to_pylist())  # which tells -0.0 from 0.0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "values"), KINDS, ids=[str(kind) for kind, _ in KINDS])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(data=st.data())
def test_any_values_come_back_in_their_type(kind, values, data):
    distinct = data.draw(st.lists(values | st.none(), min_size=1, max_size=6))
    check_round_trip(pa.array(distinct * data.draw(st.sampled_from([1, 9])), kind))


@pytest.mark.parametrize("kind", dict(KINDS), ids=str)
def test_nulls_alone_keep_their_type(kind):
    check_round_trip(pa.nulls(2, kind))


@pytest.mark.parametrize(
    "values",
    [
        [-0.0, 0.0, None, -1.7976931348623157e308, 5e-324, 1e22],
        [-0.0],
        pa.array([-0.0, 0.1, 3.4028235e38], pa.float32()),
        pa.array([1, None, 2], pa.uint64()),
        [-(2**63), 2**63 - 1],
        ["", None, "null", "{date}", "a\"b'c\\", "one\r\ntwo", "\0", "2 weeks"],
        ["2 weeks"],
        [date.min, date(1969, 12, 31), date.max],
        pa.array([datetime.min, datetime(1969, 12, 31, 1, 2, 3, 4), datetime.max], INSTANTS),
        pa.array([datetime(1969, 1, 1, 0, 0, 0, 1000 * ms, UTC) for ms in range(9)], INSTANTS),
    ],
    ids=lambda values: ascii(values[0]),
)
def test_awkward_values_come_back(values):
    check_round_trip(pa.array(values))


def test_a_text_that_repeats_is_written_once():
    text = constant_array(pa.array(["credit card", "cash", None] * 100), "row")
    assert text.count("credit card") == 1
