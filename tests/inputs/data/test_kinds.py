"""What a column may hold, and the options that say how to read it."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import presorted
from presorted import InputError
from presorted.inputs.data import quantiles
from presorted.inputs.data.forms import MAX_DISTINCT
from presorted.resolving import resolve_distribution as resolve
from support.data_files import edges, empirical, from_csv, from_parquet


def column(folder, cells, options=""):
    return from_csv(
        folder, "id\tx\n" + "".join(f"0\t{cell}\n" for cell in cells), f'"x", {options}'
    )


def test_missing_values_in_their_usual_spellings_are_skipped_and_counted(tmp_path, notes):
    spellings = ["", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "None", "\\N", "-", "?", "."]
    assert edges(column(tmp_path, [1, *spellings, 2])) == (1, 2)
    assert "skipped 12 empty cells or missing values" in notes.text
    assert edges(from_csv(tmp_path, "NA\n1\n2\n")) == (1, 2)
    assert edges(from_parquet(tmp_path, {"x": [1, np.nan, None, 2]})) == (1, 2)


@pytest.mark.parametrize(
    ("cells", "unit"),
    [
        (["-1.5ms", "1,200.25 ms"], "ms"),
        (["-$1.50", "$1,200.25"], "$"),
        (["-1,50 €", "1.200,25\u00a0€"], "€"),
        (["-1.5%", "1200.25%"], "%"),
        (["-15e-1 req/s", "1200.25 req/s"], "req/s"),
    ],
)
def test_one_unit_throughout_is_dropped_with_a_note(tmp_path, notes, cells, unit):
    assert edges(column(tmp_path, cells)) == (-1.5, 1200.25)
    assert f"the values are in {unit!r}" in notes.text


@pytest.mark.parametrize(
    "cells", [["900 ms", "1.2 s"], ["5", "6 ms"], ["$1", "€1"], ["1 mW", "1 MW"], ["2026-01-01", 5]]
)
def test_mixed_units_are_refused(tmp_path, cells):
    with pytest.raises(InputError, match=r"line 3: .* use one unit throughout"):
        column(tmp_path, cells)


def test_a_cell_far_down_is_judged_like_the_first(tmp_path):
    for last, message in (("1e301", "is beyond"), ("1.234", "may mean"), ("1_0", "not a number")):
        with pytest.raises(InputError, match=f"line 5002: .*{message}"):
            column(tmp_path, [*range(5000), last])
    assert edges(column(tmp_path, ["0,5", *range(5000), "9.234"]))[-1] == 9234
    assert column(tmp_path, np.arange(9000) / 4) == resolve(np.arange(9000) / 4)


def test_durations_are_seconds(tmp_path, notes):
    expected = resolve("histogram([1.5, 90061], weights=[1])")
    spans = [timedelta(seconds=1.5), timedelta(seconds=90_061)]
    for cells in (
        spans,
        pd.to_timedelta(spans),
        ["0:00:01,5", "25:01:01"],
        ["PT1.5S", "P1DT1H61S"],
    ):
        assert column(tmp_path, cells) == expected
    for unit in ("ms", "us", "ns"):
        assert from_parquet(tmp_path, {"x": pa.array(spans, pa.duration(unit))}) == expected
    assert resolve(pd.Series(spans)) == expected
    assert "the values are in 'seconds'" in notes.text


def test_a_field_of_a_struct_is_named_with_dots(tmp_path):
    rows = [{"t": {"ms": 1, "ok": True}}, None, {"t": {"ms": 2, "ok": False}}, {"t": {"ms": 3}}]
    assert edges(from_parquet(tmp_path, {"http": rows}, '"http.t.ms"')) == (1, 2, 3)
    assert edges(empirical(tmp_path / "data.parquet", '1, where="http.t.ok!=false"')) == (1, 3)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a,1.5,x\nb,2.5,y\n", "2"),
        ("1,5;7,5\n2,5;8,5\n", "1"),
        ("1,5\n2,5\n", '1, decimal=","'),
        ("# run 1\n1.5,a; b\n2.5,a; b\n", "1"),
        ("a|1.5\nb|9\na|2.5\n", '2, where="1=a"'),
        (",0\n0,1.5\n1,2.5\n", '"0"'),
    ],
)
def test_a_file_with_no_header_is_read_by_position(tmp_path, text, options):
    assert edges(from_csv(tmp_path, text, options)) == (1.5, 2.5)


def test_a_row_that_equals_a_numeric_header_is_data(tmp_path):
    assert edges(from_csv(tmp_path, "0\n0\n1\n", '"0"')) == (0, 1)


def test_a_decimal_mark_or_a_condition_may_be_the_third_argument(tmp_path):
    content = "a;ms\nx;1.234\ny;5\n".encode("cp500")
    assert edges(from_csv(tmp_path, content, '"ms", ",", "cp500"')) == (5, 1234)
    assert edges(from_csv(tmp_path, content, '"ms", ".", encoding="cp500"')) == (1.234, 5)
    assert edges(from_csv(tmp_path, "a,ms,n\nx,1,1\ny,5,1\nx,2,1\n", '"ms", "a=x", "n"')) == (1, 2)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ('"Status = 200"', (1, 2, 4)),
        ('["status=200", "host!=b"]', (1, 4)),
        ('"status="', (3, 3)),
        ('"ok=TRUE"', (1, 3)),
        ('"day=2026-01-02"', (3, 4)),
    ],
)
def test_where_picks_the_same_rows_in_csv_and_parquet(tmp_path, where, expected):
    table = {
        "ms": [1, 2, 3, 4],
        "status": [200, 200, None, 200],
        "host": list("abac"),
        "ok": [True, False, True, False],
        "day": [date(2026, 1, day) for day in (1, 1, 2, 2)],
    }
    options = f'"ms", where={where}'
    assert edges(from_csv(tmp_path, pd.DataFrame(table).to_csv(), options)) == expected
    assert edges(from_parquet(tmp_path, table, options)) == expected


def test_weights_give_the_table_of_the_rows_repeated(tmp_path):
    rng = np.random.default_rng(1)
    values, counts = rng.normal(size=5000).round(2), rng.integers(0, 9, 5000)
    expected = resolve(values.repeat(counts))
    table = {"x": values, "n": counts}
    assert from_parquet(tmp_path, table, '"x", weights="n"') == expected
    assert from_csv(tmp_path, pd.DataFrame(table).to_csv(), '"x", weights="n"') == expected
    shares = from_csv(tmp_path, "x,p\n1,0.25\n2,0.75\n3,\n", '"x", weights="p"')
    drawn = presorted.sample(10**6, distribution=shares, seed=1)
    assert [(drawn == 1).mean(), (drawn == 2).mean()] == pytest.approx([0.25, 0.75], abs=0.003)


@pytest.mark.parametrize(
    "shares", [[0, 0.5, 0.99, 1], [0, 50, 99, 100], ["min", "p50", "99th", "100%"]], ids=str
)
def test_percentiles_are_shares_or_percentages_in_any_order(tmp_path, shares):
    rows = [f"{value},{share}\n" for value, share in zip([1, 10, 60, 99], shares, strict=True)]
    law = from_csv(tmp_path, "ms,p\n" + "".join(rows[::-1]), '"ms", percentile="p"')
    assert law == resolve("histogram([1, 10, 60, 99], weights=[0.5, 0.49, 0.01])")


def test_the_ends_that_percentiles_leave_out_are_reported(tmp_path, notes):
    text, options = "ms,p\n10,50\n20,90\n", '"ms", percentile="p"'
    assert from_csv(tmp_path, text, options) == resolve("histogram([10,10,20,20], [.5,.4,.1])")
    assert "nothing of the 50% below 10" in notes.text
    assert "nothing of the 10% above 20" in notes.text


@pytest.mark.parametrize(
    ("cells", "values", "weights"),
    [
        ([2**62 + 1, -1, "NA", "+4", 4], (-1, 4, 2**62 + 1), (1, 2, 1)),
        (["1,5", 2, "2,0"], (1.5, 2.0), (1, 2)),
        (["5 ms", "7 ms"], (5, 7), (1, 1)),
    ],
)
def test_discrete_gives_the_observed_values_in_their_type(tmp_path, cells, values, weights):
    found = column(tmp_path, cells, "discrete=true").parameters
    assert (repr(found["values"]), found["weights"]) == (repr(values), weights)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["NA", "EU", "", '"it\'s ""a"",\n表"'], ("EU", "NA", 'it\'s "a",\n表')),
        (["007", "12"], ("007", "12")),
        (["4G", "5G"], ("4G", "5G")),
        (["200", "timeout"], ("200", "timeout")),
        (["TRUE", "false", "NA"], (False, True)),
    ],
)
def test_discrete_text_gives_its_labels_unchanged_beside_the_key(tmp_path, cells, values):
    law = column(tmp_path, cells, "discrete=true")
    table = presorted.table(200, with_columns={"x": law}, seed=1).to_arrow()
    assert set(table["x"].to_pylist()) == set(values)
    assert from_parquet(tmp_path, {"x": values}, "discrete=true") == law
    for data in (list(values), pd.Series(values, dtype="category"), pl.Series(values)):
        assert presorted.table(200, with_columns={"x": data}, seed=1).to_arrow() == table
    with pytest.raises(InputError, match="cannot be the sorted key"):
        presorted.sample(1, distribution=law)


def test_a_gap_in_a_single_column_of_labels_is_a_missing_value(tmp_path):
    law = from_csv(tmp_path, "region\nEU\n\nUS\nNA\n", "discrete=true")
    assert law == resolve('choice(["EU", "NA", "US"], weights=[1, 1, 1])')
    law = from_csv(tmp_path, "kind\nview\n\nbuy\nview\n", "discrete=true")
    assert law == resolve('choice(["buy", "view"], weights=[1, 2])')


def test_discrete_takes_weights_and_parquet_types(tmp_path):
    options = '"x", weights="n", discrete=true'
    for values, text in (
        ([2, 1, 2, 3], "[1, 2]"),
        ([*map(Decimal, ["2", "1.5", "2", "3"])], "[1.5, 2]"),
    ):
        found = from_parquet(tmp_path, {"x": values, "n": [1, 0.5, 2, 0]}, options)
        assert found == resolve(f"choice({text}, weights=[0.5, 3])")


def test_an_instant_reads_the_same_in_every_spelling_and_type(tmp_path):
    moments = [datetime(2026, 1, 2, 9, 30, tzinfo=UTC), datetime(2026, 1, 2, 11, tzinfo=UTC)]
    expected = resolve(moments)
    assert str(expected).startswith('timestamps(start="2026-01-02T09:30:00Z", end="2026-01-02T11:')
    for first in ("2026-01-02T10:30+01:00", "2026-01-02 09:30:00.000000001 UTC"):
        assert column(tmp_path, [first, "NaT", "2026-01-02 11:00:00Z"]) == expected
    for kind in (pa.timestamp("ns", "Asia/Tokyo"), pa.timestamp("ms")):
        assert from_parquet(tmp_path, {"x": pa.array(moments, kind)}) == expected
    assert resolve(np.array(["2026-01-02T09:30", "NaT", "2026-01-02T11"], "M8[m]")) == expected


@pytest.mark.parametrize("run", [quantiles.RUN, 30_000])
def test_timestamps_follow_the_trend_and_the_daily_cycle_of_the_data(monkeypatch, run):
    monkeypatch.setattr(quantiles, "RUN", run)
    rng = np.random.default_rng(1)
    days = np.floor(rng.triangular(0, 90, 90, 50_000)) + rng.beta(8, 4, 50_000)
    start, day = np.datetime64("2026-01-01", "us"), np.timedelta64(86_400 * 10**6, "us")
    drawn = presorted.sample(20_000, distribution=resolve(start + days * day), seed=1)
    found, even = (drawn - start) / day, rng.uniform(0, 90, 20_000)
    for view in (lambda x: x, lambda x: x % 1):
        assert stats.ks_2samp(view(found), view(days)).pvalue > 0.001
        assert stats.ks_2samp(view(even), view(days)).pvalue < 1e-9


def test_where_tells_a_code_from_a_number_and_takes_nan_for_empty(tmp_path):
    text = "code,x\n007,1\n7,2\n007,3\n7.0,4\n"
    assert edges(from_csv(tmp_path, text, '"x", where="code=007"')) == (1, 3)
    assert edges(from_csv(tmp_path, text, '"x", where="code=7"')) == (2, 4)
    table = {"a": [np.nan, 5, None], "x": [1, 2, 3]}
    assert edges(from_parquet(tmp_path, table, '"x", where="a="')) == (1, 3)


def test_a_column_of_lists_matters_only_where_it_is_used(tmp_path):
    table = {"name": [["a"], ["b"]], "x": [1, 2]}
    assert edges(from_parquet(tmp_path, table, '"x"')) == (1, 2)
    for options in ('"x", where="name=a"', '"name", discrete=true'):
        with pytest.raises(InputError, match="'name' holds list"):
            from_parquet(tmp_path, table, options)


def test_where_matches_a_word_however_its_accents_are_stored(tmp_path):
    content = "a,x\nZu\u0308rich,1\nZurich,2\n".encode() + "Zürich,3\n".encode("cp1252")
    assert edges(from_csv(tmp_path, content, '"x", where="a=Zürich"')) == (1, 3)


def test_counts_by_the_hour_or_the_minute_fill_their_periods(tmp_path):
    text = "at,n\n2026-01-01 09:00,700\n2026-01-01 11:00,0\n2026-01-01 13:00,20\n2026-01-01 14:00,1"
    expected = 'timestamps("2026-01-01T09:00", "2026-01-01T15:00", [700, 0, 0, 0, 20, 1])'
    assert from_csv(tmp_path, text, '"at", weights="n"') == resolve(expected)
    minutes = np.arange("2026-01-01", "2026-01-31", dtype="M8[m]").astype("M8[s]")
    law = from_parquet(tmp_path, {"at": minutes, "n": [2] * len(minutes)}, '"at", weights="n"')
    assert law == resolve(f'timestamps("2026-01-01", "2026-01-31", {[10] * 8640})')


def test_a_date_stands_for_its_whole_day_and_a_stray_instant_is_reported(tmp_path, notes):
    dates = [date(2026, 1, day) for day in (1, 3, 3)]
    expected = resolve('timestamps("2026-01-01", "2026-01-04", weights=[1, 0, 2])')
    assert column(tmp_path, dates) == from_parquet(tmp_path, {"x": dates}) == expected
    assert presorted.sample(1, distribution=[datetime(2026, 1, 1, 9)]) == datetime(2026, 1, 1, 9)
    assert "stray" not in notes.text
    resolve(np.array([0, *range(1_700_000_000, 1_700_000_200)], "M8[s]"))
    assert "a stray?" in notes.text


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,x\nview,1\n", '"x", where="a=veiw"', "unknown value 'veiw'; did you mean 'view'"),
        ("a,x\nview,1\n", '"x", where="b=1"', "unknown column 'b'"),
        ("a,x\nview,1\n", '"x", where="a>1"', 'where must be "name=value"'),
        ("a,x\nview,1\n", '"x", where="a!=view"', "no numbers in the rows that `where` picks"),
        ("a,x\nview,1\n", '"a"', "draw labels with discrete=true"),
        ("a,x\nview,1\n", "2", "if this line is a header, give the column's name"),
        ("a,x\nview,1\n", "0", "a position from 1"),
        ("a,x\nview,1\n", '"x", sheet="a"', "it is no workbook"),
        ("1,2\n", "3", "no column 3; the last is 2"),
        ("1,2\n", '"ms"', "give a position, such as column=1"),
        ("x,n\n1,-1\n", '"x", weights="n"', "weights must be 0 or more, not -1"),
        ("x,n\n1,0\n", '"x", weights="n"', "every weight is 0"),
        ("x,n\n1,0\n", '"x", weights="n", percentile="n"', "not both"),
        ("x,p\n2,10\n1,20\n", '"x", percentile="p"', "the value falls from 2 to 1"),
        ("x,p\n2,10\n3,999\n", '"x", percentile="p"', "'999' is not a share"),
        ("x,p\n2,10\n", '"x", percentile="p", discrete=true', "not both"),
        ("view\nbuy\nview\n", "discrete=true", "'view', comes again; give column=1"),
        ("x\n0001-01-01\n2026-01-01\n", "", "more than 142 years"),
        ("x\n9999-12-31\n", "", "beyond the years 1 to 9999"),
        ("a;x\n1;1.234\n2;5\n", '"x", discrete=true', "may mean 1.234 or 1234"),
        (b"x\ncaf\xe9\n", "discrete=true", 'is not UTF-8; give its code page, as in encoding="'),
    ],
)
def test_what_cannot_be_meant_is_refused_with_the_cause(tmp_path, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        from_csv(tmp_path, text, options)


def test_too_many_distinct_values_are_refused(tmp_path, monkeypatch):
    table = {"x": np.arange(MAX_DISTINCT + 1), "n": np.ones(MAX_DISTINCT + 1)}
    with pytest.raises(InputError, match="more than 10,000 distinct values"):
        from_parquet(tmp_path, table, '"x", discrete=true')
    with pytest.raises(InputError, match="percentiles holds at most 9,999 rows"):
        from_parquet(tmp_path, table, '"x", percentile="n"')
    monkeypatch.setattr("presorted.inputs.data.empirical.MAX_WEIGHTED", 1000)
    with pytest.raises(InputError, match="at most 1,000 values may be distinct"):
        from_parquet(tmp_path, table, '"x", weights="n"')


ARRAYS = {
    "list": [3, 1.5, None, 2],
    "tuple": (3, 1.5, 2),
    "numpy": np.array([3, 1.5, np.nan, 2], np.float32),
    "masked": np.ma.array([3, 1.5, 9, 2], mask=[0, 0, 1, 0]),
    "big-endian": np.array([3, 1.5, 2], ">f8"),
    "pandas": pd.Series([3, 1.5, pd.NA, 2], index=list("abcd"), dtype="Float64"),
    "polars": pl.Series([3, 1.5, None, 2], strict=False),
    "frame": pl.DataFrame({"ms": [3.0, 1.5, 2.0]}),
    "arrow": pa.chunked_array([[3, 1.5], [2.0]]),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_data_in_memory_is_read_as_a_file_of_it_would_be(kind):
    expected = presorted.sample(5, distribution="histogram([1.5, 2, 3], [1, 1])", seed=1)
    assert np.array_equal(presorted.sample(5, distribution=ARRAYS[kind], seed=1), expected)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "holds no numbers"),
        (np.ones((2, 2)), "not one column"),
        ([1, "a"], "not one column"),
        ([2**70], "not one column"),
        ([[1], [2]], "holds list"),
        ([1, np.inf], "row 2 holds inf"),
        (pl.DataFrame({"a": [1], "b": [2]}), "it has 2 columns"),
        ({1: 2}, "distribution must be"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_is_no_column_of_data_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        presorted.sample(1, distribution=data)


CELLS = [
    "",
    "NA",
    "1",
    "-2",
    "0.5",
    "1,5",
    "3 ms",
    "1e300",
    "2026-01-01",
    "1/2/2026",
    "25.1.2026",
    "0:00:01",
    "a",
    "x",
]
OPTIONS = ["", 'weights="w"', 'percentile="w"', 'where="w=1"', 'where="w!=2026-01-01"']


@settings(max_examples=200)
@given(
    rows=st.lists(st.tuples(*[st.sampled_from(CELLS)] * 2), max_size=3),
    option=st.sampled_from(OPTIONS),
    discrete=st.booleans(),
)
def test_any_cells_give_a_form_or_one_clear_line(tmp_path, rows, option, discrete):
    assume(not (discrete and "percentile" in option))  # refused before any file is read
    text = "x;w\n" + "".join(f"{x};{w}\n" for x, w in rows)
    try:
        law = from_csv(tmp_path, text, f'"x", discrete={discrete}, {option}')
    except InputError as error:
        assert str(error).startswith(str(tmp_path))
        assert "\n" not in str(error)
    else:
        assert not law.needs_file


@pytest.mark.parametrize(
    ("values", "way"),
    [
        ([200, 404, 500], "choice([200, 404, 500])"),
        ([404, None, 200, 200], "choice([200, 404], weights=[2, 1])"),
        (range(1, 20_001), "integers(1, 20001)"),
        (np.arange(50, dtype=np.uint8)[::-1], "integers(0, 50)"),
    ],
    ids=["codes", "repeats", "ids", "array"],
)
def test_whole_numbers_stay_floats_with_a_warning_that_names_the_exact_form(notes, values, way):
    floats = [value if value is None else float(value) for value in values]
    expected = resolve(floats)
    assert "whole numbers" not in notes.text
    assert resolve(values) == expected
    assert f"for only those values, write {way}. " in notes.text
    drawn = presorted.table(100, with_columns={"x": way}, seed=1).to_arrow()["x"].to_pylist()
    assert set(drawn) <= set(values)


def test_whole_numbers_that_no_short_form_holds_get_the_option_that_does(tmp_path, notes):
    def note(read, *arguments):
        notes.clear()
        read(*arguments)
        return "".join(each for each in notes.messages if "whole numbers" in each)

    ids = [7 * index for index in range(20)]
    assert "give it as a categorical" in note(resolve, ids)
    assert resolve(pd.Categorical(ids)).parameters["values"] == tuple(ids)
    assert "choice" not in note(resolve, [2**60 + 1, 5])
    assert "at most 10,000 distinct" in note(resolve, range(0, 40_000, 2))
    assert "give discrete=true" in note(from_parquet, tmp_path, {"customerId": ids})
    assert "choice([200, 404])" in note(from_csv, tmp_path, "HTTP status\n200\n404\n")
    assert "integers(0, 20)" in note(column, tmp_path, range(20))
    assert not note(column, tmp_path, range(20), "discrete=false")
    assert not note(from_parquet, tmp_path, {"paid": ids})
    assert not note(from_parquet, tmp_path, {"id": [*ids, 0.5]})


def test_a_list_that_is_cut_short_ends_in_an_ellipsis(tmp_path):
    for count, end in ((12, "'c11'"), (15, "'c11', ...")):
        with pytest.raises(InputError, match=re.escape(f"{end}); choose one")):
            from_parquet(tmp_path, {f"c{index}": [1] for index in range(count)})


@pytest.mark.parametrize("batch_bytes", [2**24, 10])
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), "category"])
def test_text_in_parquet_reads_alike_however_it_is_stored(tmp_path, monkeypatch, kind, batch_bytes):
    monkeypatch.setattr("presorted.inputs.data.arrow_columns._BATCH_BYTES", batch_bytes)
    labels = ["b", None, "a", "b", "c"]
    text = pa.array(labels).dictionary_encode() if kind == "category" else pa.array(labels, kind)
    table = {"t": text, "s": pa.StructArray.from_arrays([text], ["t"]), "x": [1, 2, 3, 4, 5]}
    expected = resolve('choice(["a", "b"], weights=[1, 2])')
    for name in ("t", "s.t"):
        assert from_parquet(tmp_path, table, f'"{name}", "x!=5", discrete=true') == expected
        assert edges(from_parquet(tmp_path, table, f'"x", where="{name}=b"')) == (1, 4)
        with pytest.raises(InputError, match="string, not numbers; discrete=true"):
            from_parquet(tmp_path, table, f'"{name}"')
