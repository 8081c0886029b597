"""What each form of a column gives, and the way back from it to the draws."""

import uuid
from datetime import timedelta
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest

from presorted.job_arguments import make_request, make_table
from presorted_worker.checking.column_draws import drawn_between
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.spec.codec import decode_spec, encode_spec
from presorted_worker.spec.errors import DatasetError
from presorted_worker.spec.parser import quote
from support.columns import AWKWARD, EVERY_KIND, JANUARY, cells, table


def test_each_form_has_its_type_and_only_a_nullable_one_admits_nulls():
    schema = table(0, EVERY_KIND).to_arrow().schema
    instant = "timestamp[us, tz=UTC]"
    assert list(map(str, schema.types)) == [
        *(instant, "double", "uint64", "int64", "int64", instant, "string", "bool", "int64"),
        *(instant, "string", "string", "string", "string", "int32", "float", "date32[day]"),
        "decimal128(12, 2)",
    ]
    assert [field.name for field in schema if field.nullable] == ["flag", "note"]


def test_labels_come_back_unchanged_and_repeats_add_their_weights():
    assert set(cells(f"choice([{', '.join(map(quote, AWKWARD))}])").to_pylist()) == set(AWKWARD)
    for prefix in AWKWARD:
        assert cells(f"label({quote(prefix)}, sequence(9))", 2).to_pylist() == [
            f"{prefix}9",
            f"{prefix}10",
        ]
    doubled = cells('choice(["b", "a", "b", "never"], weights=[1, 2, 5, 0])')
    assert doubled.equals(cells('choice(["b", "a"], weights=[6, 2])'))


def test_a_label_spells_any_integer():
    numbers = [-(2**63), -10, -9, 0, 9, 10, 10**18 - 1, 10**18, 2**63 - 1]
    assert set(cells(f'label("", choice({numbers}))').to_pylist()) == set(map(str, numbers))
    wide = "integers(0, 2^64)"
    assert cells(f'label("", {wide})').to_pylist() == list(map(str, cells(wide).to_pylist()))


def test_uuids_are_well_formed_and_version_7_keeps_the_time_and_order_of_the_key():
    second = 'timestamps("2026-01-01", "2026-01-01T00:00:01")'
    rows = table(5000, {"four": "uuid", "seven": "uuid(7)"}, key=second).to_arrow()
    for name, version in (("four", 4), ("seven", 7)):
        texts = rows[name].to_pylist()
        ids = list(map(uuid.UUID, texts))
        assert list(map(str, ids)) == texts and len(set(ids)) == 5000
        assert {(each.version, each.variant) for each in ids} == {(version, uuid.RFC_4122)}
        ones = np.unpackbits(np.frombuffer(b"".join(each.bytes for each in ids), np.uint8))
        fair = np.abs(ones.reshape(-1, 128).mean(axis=0) - 0.5) < 0.03
        assert fair.sum() == 122 if version == 4 else fair[66:].all()
    micros = rows["value"].cast("int64").to_numpy()
    assert [each.int >> 80 for each in ids] == (micros // 1000).tolist()
    rises = np.array([a < b for a, b in pairwise(texts)])
    assert rises[np.diff(micros) > 0].all()


def test_plus_is_in_seconds_for_timestamps_and_keeps_integers_exact():
    keys = cells("key").to_pylist()
    assert keys == table(1000, {}).to_arrow()["value"].to_pylist()
    for plus in ("normal(0, 60)", "integers(-5, 5)"):
        seconds = cells(plus).to_pylist()
        ends = [key + timedelta(seconds=each) for key, each in zip(keys, seconds, strict=True)]
        assert cells(f"key(plus={plus})").to_pylist() == ends
    for key, plus, kind in (
        ("integers(2^63, 2^64)", -7, "uint64"),
        ("integers(-2^62, 2^62)", 7, "int64"),
        ("integers(0, 9)", 0.5, "double"),
        ("normal", 2, "double"),
    ):
        sums = cells(f"key({plus})", key=key)
        assert str(sums.type) == kind
        assert sums.to_pylist() == [each + plus for each in cells("key", key=key).to_pylist()]


def test_a_date_is_the_day_in_utc_before_1970_too():
    form = 'timestamps("1969-12-30", "1970-01-03")'
    assert cells(f'cast({form}, "date")').to_pylist() == [t.date() for t in cells(form).to_pylist()]


@pytest.mark.parametrize(
    ("value", "type", "expected"),
    [
        ("12.345678", "decimal(12, 2)", "12.35"),
        ("-0.004", "decimal(3, 2)", "0.00"),
        ("-12.34", "decimal(38, 18)", "-12.34"),
        ("1.5e30", "decimal(38, 7)", "1.5e30"),
        ("0.1", "decimal(38, 38)", "0.1"),
        ("99.994", "DECIMAL(4,2)", "99.99"),
        ("-2^63", "decimal(38, 19)", str(-(2**63))),
        ("9007199254740993", "decimal(16)", "9007199254740993"),
    ],
)
def test_a_decimal_holds_the_digits_of_its_value(value, type, expected):
    assert cells(f'cast(choice([{value}]), "{type}")', 1).to_pylist() == [Decimal(expected)]


def test_a_decimal_holds_unsigned_integers():
    wide = "integers(2^63, 2^64)"
    assert cells(f'cast({wide}, "decimal(38, 18)")').to_pylist() == cells(wide).to_pylist()


def _drawn(form, key=JANUARY, spoil=lambda stored: stored):
    rows = Rows(make_table(n=1000, seed=1, distribution=key, with_columns={"x": form}))
    keys, stored = next(rows.batches(0, 1000, 1000)).columns
    return drawn_between(rows.columns["x"].sampler, spoil(stored), keys), stored


@pytest.mark.parametrize(
    ("outer", "form", "key", "slack"),
    [
        ("nullable({}, 0.5)", "normal", JANUARY, 0),
        ('label("é1", {})', "integers(-9, 2^63)", JANUARY, 0),
        ('label("", {})', "integers(0, 2^64)", JANUARY, 0),
        ('label("", key({}))', "integers(-9, 9)", "integers(-99, 99)", 0),
        ("text({})", "integers(0, 9)", JANUARY, 0),
        ("nullable(key({}), 0.5)", "integers(-9, 9)", JANUARY, 0),
        ("key({})", "normal", JANUARY, 1.01e-6),
        ("key({})", "choice([0.1, 0.3])", "normal(1e6)", 1e-9),
        ("key({})", "poisson(3)", "normal", 0),
        ('cast({}, "int32")', "poisson(3)", JANUARY, 0),
        ('cast({}, "float32")', "uniform", JANUARY, 1e-7),
        ('cast({}, "float32")', "integers(2^24, 2^25)", JANUARY, 2),
        ('cast({}, "decimal(9, 2)")', "normal", JANUARY, 0.0101),
        ('cast({}, "decimal(9, 1)")', "choice([0.05, 0.15, 0.25, -0.35])", JANUARY, 0.101),
        ('cast({}, "decimal(38, 18)")', "normal", JANUARY, 1e-13),
        ('cast({}, "decimal(9, 2)")', "poisson(3)", JANUARY, 0),
        ('cast(key({}), "date")', "exponential(1e5)", JANUARY, 86_400.001),
    ],
)
def test_a_stored_cell_leads_back_to_its_draw(outer, form, key, slack):
    (least, most), stored = _drawn(outer.format(form), key)
    draws = cells(form).filter(stored.is_valid()).to_numpy()
    assert least.dtype == most.dtype == draws.dtype
    assert ((least <= draws) & (draws <= most)).all() and (most - least).max() <= slack


def test_labels_and_flags_lead_back_to_their_places():
    (places, _), stored = _drawn('choice(["z", "a"])')
    assert np.array(["z", "a"])[places].tolist() == stored.to_pylist()
    (flags, _), stored = _drawn("choice([true, false])")
    assert flags.tolist() == stored.to_pylist()
    for form in ('choice(["z", "a"])', 'label("n", poisson)'):
        with pytest.raises(DatasetError, match="holds a label"):
            _drawn(form, spoil=lambda _: cells("text(9)"))


def _spec(columns, **options):
    job = {"n": 10**8, "seed": 1, "distribution": JANUARY, "with_columns": columns}
    return make_request(out="x", try_laws=False, **job, **options).spec


def test_columns_are_stored_in_order_and_read_back_equal():
    spec = _spec(EVERY_KIND | {"awkward": f"choice([{', '.join(map(quote, AWKWARD))}])"})
    assert (spec.format, _spec({}).format) == (2, 1)
    assert decode_spec(encode_spec(spec), 2) == spec


def test_files_and_row_groups_shrink_as_rows_widen():
    sizes = [
        (spec.rows_per_file, spec.rows_per_group)
        for spec in map(_spec, ({}, {"a": "normal"}, {"a": "text(1000)"}))
    ]
    assert sizes == [(2**24, 2**20), (2**23, 2**20), (2**17, 2**15)]


def test_no_cell_is_wider_than_its_column_declares():
    spec = make_table(n=1000, seed=1, distribution=JANUARY, with_columns=EVERY_KIND)
    batch = next(Rows(spec).batches(0, 1000, 1000))
    for column in spec.with_columns:
        stored = batch[column.name]
        if stored.type == "string":
            widest = 4 + max(len(each.encode()) for each in stored.drop_null().to_pylist())
        else:
            widest = stored.type.bit_width / 8
        assert widest <= column.form.width.greatest <= widest + 14


def test_the_writer_may_have_labels_as_dictionaries():
    rows = Rows(make_table(n=99, seed=1, distribution=JANUARY, with_columns=EVERY_KIND))
    (plain,), (coded,) = rows.batches(0, 99, 99), rows.coded(0, 99, 99)
    assert coded[rows.schema.names.index("kind")].dictionary.to_pylist() == ["view", "click", "buy"]
    assert pa.record_batch(coded, rows.schema.names).cast(rows.schema).equals(plain)


@pytest.mark.parametrize(
    ("length", "low", "high"),
    [
        ("7", 7, 7),
        ("choice([2, 9])", 2, 9),
        ("binomial(4, 0.5)", 0, 4),
        ("zipf(1, items=5)", 1, 5),
        ("truncate(poisson(3), high=6)", 0, 6),
        ("round(uniform(2, 5))", 2, 5),
        ("mixture([integers(1, 3), hypergeometric(9, 9, 4)])", 0, 4),
    ],
)
def test_the_arguments_of_a_length_bound_its_text(length, low, high):
    lengths = list(map(len, cells(f"text({length})").to_pylist()))
    assert (min(lengths), max(lengths)) == (low, high)
    assert _spec({"x": f"text({length})"}).with_columns[0].form.width.greatest == 4 + high


@pytest.mark.parametrize("count", [6, 7, 127, 128, 129])
def test_every_label_is_drawn_at_its_place_however_many_there_are(count):
    labels = cells(f"choice([{', '.join(quote(str(i)) for i in range(count))}])", 5000)
    numbers = cells(f"choice({list(range(count))})", 5000)
    assert labels.to_pylist() == list(map(str, numbers.to_pylist()))
    assert len(labels.unique()) == count
