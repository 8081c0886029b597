"""Whole rows of a real table, from every kind of source."""

import csv
import gzip
import io
import re
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import presorted
from presorted import InputError
from presorted.inputs.data import clean_csv, csv_columns, real_rows
from presorted.inputs.data.real_rows import open_rows
from presorted_worker.spec.distribution import parse_distribution

NAIVE = pa.timestamp("us")
ZONED = pa.timestamp("us", "UTC")


def read(source, key=None, names=None, **options):
    with open_rows(source, Path()) as table:
        return table.read(table.names if names is None else names, key, **options)


def form(path, options):
    return parse_distribution(f'empirical("{path}", {options})')


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def rows_of(table):
    return [table.column_names, *(list(row.values()) for row in table.to_pylist())]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="t.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pa.Table):
            pq.write_table(content, path, row_group_size=37)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(params=["careful", "quick"])
def either_reader(request, monkeypatch):
    if request.param == "quick":
        monkeypatch.setattr(csv_columns, "_ARROW_BYTES", 0)


def trips(rows=300):
    start = datetime(2026, 1, 1)
    return pa.table(
        {
            "at": [None if i % 50 == 7 else start + timedelta(minutes=97 * i) for i in range(rows)],
            "id": range(rows),
            "day": [date(1960, 1, 1) + timedelta(i) for i in range(rows)],
            "fare": [None if i % 9 == 0 else i / 4 for i in range(rows)],
            "paid": [i % 3 == 0 for i in range(rows)],
            "note": [[None, 'a "b", c', "two\nlines", "NA", "é"][i % 5] for i in range(rows)],
        }
    )


def in_parts(table, saved):
    saved(as_csv(rows_of(table[:100])), "parts/a.csv")
    saved(table[100:211], "parts/b.parquet")
    return saved(as_csv(rows_of(table[211:].select([5, 4, 3, 2, 1, 0]))), "parts/c.csv").parent


def as_workbook(table, saved):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Trips, January"])
    for row in rows_of(table):
        book.active.append([None, *row])
    path = saved("", "t.xlsx")
    book.save(path)
    return path


def as_pandas(table, _):
    return table.to_pandas().set_index("at")


def as_polars(table, _):
    import polars

    return polars.from_arrow(table).cast({"note": polars.Categorical})


def as_duckdb(table, _):
    import duckdb

    return duckdb.connect().from_arrow(table)


SOURCES = {
    "csv": lambda table, saved: saved(as_csv(rows_of(table))),
    "titled": lambda table, saved: saved(
        "Trips, January\n# by hand\n\n" + as_csv(rows_of(table), delimiter=";").replace(".", ",")
    ),
    "gzip": lambda table, saved: saved(gzip.compress(as_csv(rows_of(table)).encode("utf-16"))),
    "parquet": lambda table, saved: saved(table, "t.parquet"),
    "parts": in_parts,
    "stream": lambda table, _: table.to_reader(11),
    "batch": lambda table, _: table.to_batches()[0],
    "dict": lambda table, _: table.to_pydict(),
}


@pytest.mark.parametrize(
    "make",
    [
        *(pytest.param(make, id=name) for name, make in SOURCES.items()),
        *(
            pytest.param(make, marks=pytest.mark.slow)
            for make in (as_workbook, as_pandas, as_polars, as_duckdb)
        ),
    ],
)
def test_a_table_gives_the_same_rows_however_it_is_saved(make, saved):
    table = trips()
    keys = []
    rows = read(make(table, saved), "at", see_keys=keys.append, most=40)
    assert rows == read(table, "at", most=40)
    assert rows.table == table.take(rows.table["id"])
    assert (len(rows.table), rows.count, rows.skipped) == (40, 294, 6)
    assert np.concatenate(keys).tolist() == table["at"].drop_null().cast(pa.int64()).to_pylist()


@pytest.mark.slow
def test_a_workbook_keeps_its_spaces_and_needs_its_formulas_calculated(saved):
    table = pa.table({"id": [1, 2], "x": [" a\tb ", "c"]})
    assert column_of(as_workbook(table, saved))[0] == table["x"]
    with pytest.raises(InputError, match="'x', a formula has no saved value"):
        read(as_workbook(pa.table({"id": [1, 2], "x": ["a", "=1+1"]}), saved))


@pytest.mark.slow
def test_an_index_of_pandas_is_a_column_unless_it_only_numbers_the_rows(saved):
    frame = trips(9).select(["id", "day"]).to_pandas()
    filtered = frame.iloc[[5, 0, 1]]
    as_parquet = saved(pa.Table.from_pandas(filtered), "t.parquet")
    named = (frame.set_index("id"), frame.set_index("id", drop=False))
    for source in (frame, filtered, as_parquet, saved(filtered.to_csv()), *named):
        assert read(source).table.column_names == ["id", "day"]


@pytest.mark.slow
def test_a_table_of_ours_is_a_source_that_can_be_read_again():
    table = presorted.table(50, with_columns={"x": "poisson(3)"}, seed=1)
    with open_rows(table, Path()) as source:
        assert source.read(["x"]).count == 50
        assert source.read(source.names).table.sort_by("value") == table.to_arrow().cast(
            pa.schema({"value": pa.float64(), "x": pa.int64()})
        )


def test_any_first_rows_are_an_even_sample():
    table = pa.table({"id": np.arange(200_000)})
    ids = read(table).table["id"].to_numpy()
    assert read(table, most=500).table["id"].to_pylist() == ids[:500].tolist()
    for some in (ids, ids[:500]):
        for groups in (some // 20_000, some % 10):
            counts = np.bincount(groups, minlength=10)
            assert ((counts - counts.mean()) ** 2 / counts.mean()).sum() < 28  # chi-square at 0.001


def test_long_text_and_many_columns_lessen_the_rows_but_do_not_change_them(monkeypatch, saved):
    table = pa.table({"id": range(200), **{f"c{i}": [f"{i}" + "x" * 99] * 200 for i in range(9)}})
    every = read(table).table
    monkeypatch.setattr(real_rows, "_COLUMNS_AT_ONCE", 4)
    monkeypatch.setattr(real_rows, "_MAX_CELLS", 1000)
    keys = []
    assert read(saved(table, "t.parquet"), "id", see_keys=keys.extend).table == every[:100]
    assert keys == list(range(200))
    monkeypatch.setattr(real_rows, "_MAX_TEXT_BYTES", 9 * 36 * 20)
    assert read(table).table == read(saved(as_csv(rows_of(table)))).table == every[:20]


def test_repeats_among_neighbours_show_though_the_sample_misses_them():
    ids = np.arange(100_000)
    rows = read({"own": ids, "order": ids // 2, "gaps": [None, *ids[1:]]}, most=20)
    assert len(rows.table["order"].unique()) == 20
    assert [rows.distinct(name) for name in ("own", "order", "gaps")] == [True, False, False]


def column_of(source):
    rows = read(source, "id")
    column = rows.table.sort_by("id")["x"] if "x" in rows.table.column_names else None
    return column, rows.changes.get("x", "")


def with_cells(saved, cells):
    return saved(as_csv([("id", "x"), *enumerate(cells)], delimiter=";"))


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (["TRUE", "false", "NA"], pa.bool_(), [True, False, None]),
        (["9007199254740993", "-3", ""], pa.int64(), [2**53 + 1, -3, None]),
        ([str(2**63 - 1), str(-(2**63))], pa.int64(), [2**63 - 1, -(2**63)]),
        ([str(2**64 - 1), "1"], pa.uint64(), [2**64 - 1, 1]),
        (["1.0", "2"], pa.float64(), [1, 2]),
        (["1e3", "inf", "nan"], pa.float64(), [1000, None, None]),
        (["1.234,5", "1,234"], pa.float64(), [1234.5, 1.234]),
        (["1,234,567", "1,234"], pa.int64(), [1234567, 1234]),
        (["01/02/2026", "25/02/2026"], pa.date32(), [date(2026, 2, 1), date(2026, 2, 25)]),
        (["0001-01-01", "3 May 1950"], pa.date32(), [date.min, date(1950, 5, 3)]),
        (
            ["2026-01-01", "1/31/2026 9 PM"],
            NAIVE,
            [datetime(2026, 1, 1), datetime(2026, 1, 31, 21)],
        ),
        (["9999-12-31 23:59:59.999999"], NAIVE, [datetime.max]),
        (["31 Dec 9999 23:59:59.999999"], NAIVE, [datetime.max]),
        (["1969-12-31T00:00:00.000001999"], NAIVE, [datetime(1969, 12, 31, 0, 0, 0, 1)]),
        (["2026-01-01T01:00+01:00"], ZONED, [datetime(2026, 1, 1, tzinfo=UTC)]),
        (["2026-01-01 00:00:00 UTC"], ZONED, [datetime(2026, 1, 1, tzinfo=UTC)]),
        (["", ""], pa.string(), [None, None]),
        (["None", "a", ""], pa.string(), ["None", "a", None]),
    ],
    ids=str,
)
def test_cells_show_their_type(cells, kind, values, saved):
    path = with_cells(saved, cells)
    assert column_of(path)[0] == pa.chunked_array([values], kind)
    with open_rows(path, path.parent) as source:
        assert source.first_types(["x"]) == {"x": kind}


@pytest.mark.parametrize(
    "cells",
    [
        ["7", "007"],
        ["+4917012345", "+4917054321"],
        ["1", str(2**64)],
        ["-1", str(2**63)],
        ["1", "12e345"],
        ["12 ms", "3 ms"],
        ["Jan 2026", "2026-02"],
        ["9:30", "21:30"],
        ["1:02:03", "PT1M"],
        ["2026-01-01", "2026-02-30"],
        ["1.5", "1,5"],
        ["true", "1"],
        ["-", "n/a"],
    ],
    ids=str,
)
def test_what_a_type_would_change_stays_text(cells, saved):
    assert column_of(with_cells(saved, cells))[0].to_pylist() == cells


def test_a_word_that_makes_numbers_text_is_named(saved):
    assert column_of(with_cells(saved, ["1", "2", "oops"]))[1] == "is text, because of 'oops'"


def test_only_cells_in_quotes_keep_their_spaces(saved, either_reader):
    path = saved('id,x\n1,  a  \n2," b "\n3,"c"" ,d"\n" 4 ","e\r\n"\n5,""\n')
    assert column_of(path)[0].to_pylist() == ["a", " b ", 'c" ,d', "e\n", None]


@pytest.mark.slow
@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(st.text('a ",;#\n\t\u00a0', max_size=4), min_size=1, max_size=3))
def test_any_text_in_quotes_is_copied_by_both_readers(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "quoted.csv"
    rows = [("x", "id"), *((cell, at) for at, cell in enumerate(["a", *cells]))]
    path.write_text(as_csv(rows, quoting=csv.QUOTE_NONNUMERIC))
    for least in (0, 2**20):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(csv_columns, "_ARROW_BYTES", least)
            assert column_of(path)[0].to_pylist()[1:] == [cell or None for cell in cells]


def test_the_careful_reader_goes_on_where_the_quick_one_stops(saved, monkeypatch):
    monkeypatch.setattr(csv_columns, "_ARROW_BYTES", 0)
    monkeypatch.setattr(clean_csv, "_BLOCKS", 1)
    ids = [*range(9000), 9000.5]
    lines = [f"{each}, text {each}" for each in ids]
    lines.insert(8000, "# a comment")
    keys = []
    rows = read(saved("\n".join(["id,x", *lines])), "id", see_keys=keys.extend)
    assert keys == ids
    assert rows.table == read({"id": ids, "x": [f"text {each}" for each in ids]}).table


@pytest.mark.parametrize(
    ("text", "names", "count"),
    [
        ("Report\nMade,2026-01-01\na,b\n1,2\n", ["a", "b"], 1),
        ("Sales, by day\n\na,b\n1,2\n3,4\n", ["a", "b"], 2),
        ("Sales;;\n;;\na;b;c\n1,5;2,5;3\n", ["a", "b", "c"], 1),
        ("a,b\nx,y\n\nz,w\n", ["a", "b"], 2),
        ("# a,b\n1,2\n", ["a", "b"], 1),
        (",a\n0,x\n1,y\n", ["a"], 2),
        (",a,,b,\nx,1,,2,\n", ["column_1", "a", "column_3", "b"], 1),
        ("land,2019,2020\nDE,1,2\n", ["land", "2019", "2020"], 1),
        ("a\n1,5\n2,5\n", ["a"], 2),
        ("Sales\n\na\n1\n2\n", ["a"], 2),
        ("a\nx;y\nz\n", ["a"], 2),
        ("a,b\n# one,2\n# a comment\nx,3\n", ["a", "b"], 2),
    ],
)
def test_the_header_is_found_with_no_name_to_look_for(text, names, count, saved, either_reader):
    rows = read(saved(text))
    assert (rows.table.column_names, rows.count) == (names, count)


WIDE = pa.decimal256(76, 38)


@pytest.mark.parametrize(
    ("stored", "expected", "change"),
    [
        (pa.array([255, None], pa.uint8()), pa.array([255, None], pa.int16()), "was uint8"),
        (pa.array([2**32 - 1], pa.uint32()), [2**32 - 1], "is int64"),
        (np.array([0.5], np.float16), pa.array([0.5], pa.float32()), "was float16"),
        ([1.5, float("nan")], [1.5, None], ""),
        ([1.5, float("-inf")], [1.5, None], "infinities"),
        (["", None, " a "], ["", None, " a "], ""),
        (pa.array(["a", None], pa.string_view()), ["a", None], ""),
        (pa.array(["007", None], pa.large_string()).dictionary_encode(), ["007", None], ""),
        (pa.nulls(1), pa.nulls(1, pa.string()), ""),
        ([time(9, 30), time(0, 0, 0, 5)], ["09:30:00", "00:00:00.000005"], "time of day"),
        ([timedelta(seconds=1.5), None], [1.5, None], "seconds"),
        (pa.array([UUID(int=1).bytes], pa.uuid()), [str(UUID(int=1))], "UUID"),
        (pa.array(["{}"], pa.json_()), ["{}"], ""),
        (pa.array([-1000], pa.timestamp("ns")), pa.array([-1], NAIVE), ""),
        (pa.array([-1], pa.timestamp("ns")), pa.array([-1], NAIVE), "microseconds"),
        (pa.array([1], pa.timestamp("ms", "Asia/Tokyo")), pa.array([1000], ZONED), "in UTC"),
        (pa.array([2**62, 0], pa.timestamp("ms")), pa.array([None, 0], NAIVE), "years 1 to 9999"),
        (pa.array([2**31 - 1, 0], pa.date32()), [None, date(1970, 1, 1)], "years 1 to 9999"),
        (pa.array([date.min], pa.date64()), [date.min], ""),
        (pa.array([10], WIDE), pa.array([10], pa.decimal128(38, 36)), "decimal(38, 36)"),
        (pa.array([10**38], pa.decimal256(40, 0)), [str(10**38)], "is text"),
        (pa.array([Decimal("1.5")], pa.decimal32(2, 1)), [Decimal("1.5")], ""),
        ([[1], []], None, "left out"),
        (pa.array([b"a"], pa.binary_view()), None, "left out"),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_a_type_that_we_lack_takes_the_nearest(stored, expected, change, saved):
    table = pa.table({"id": range(len(stored)), "x": stored})
    for source in (table, saved(table, "t.parquet")):
        column, said = column_of(source)
        assert column == (expected and pa.chunked_array([pa.array(expected)]))
        assert change in said
        assert bool(change) == bool(said)


def test_fields_and_folders_are_columns(saved):
    saved(pa.table({"user": [{"id": 1}, None]}), "set/year=2025/land=DE/a.parquet")
    path = saved("user.id\n3\n", "set/year=2026/land=__HIVE_DEFAULT_PARTITION__/a.csv").parents[2]
    assert rows_of(read(path, "user.id").table.sort_by("year")) == [
        ["user.id", "year", "land"],
        [1, 2025, "DE"],
        [3, 2026, None],
    ]
    assert read(form(path, 'where="year=2025"'), names=["land"]).count == 2


def test_a_later_file_settles_the_order_of_the_keys_dates(saved):
    saved("day\n01/02/2026\n", "days/a.csv")
    folder = saved("day\n25/02/2026\n", "days/b.csv").parent
    assert min(read(folder, "day").table["day"].to_pylist()) == date(2026, 2, 1)


def test_the_options_apply_to_csv_and_to_text_in_parquet(saved, either_reader):
    table = pa.table({"a": [20260102, 20260103], "b": ["1,234", "2"], "c": ["é", "x"]})
    options = 'dates="ymd", decimal=",", where="c=é"'
    text = saved(as_csv(rows_of(table)).encode("cp1252"))
    for source in (form(text, options + ', encoding="cp1252"'), form(saved(table, "p"), options)):
        assert rows_of(read(source, "a").table)[1:] == [[date(2026, 1, 2), 1.234, "é"]]


def test_an_option_with_no_effect_gets_a_warning(saved, notes):
    read(form(saved("a\n1\n"), 'dates="dmy"'))
    assert "dates='dmy' has no effect" in notes.text


def test_other_columns_are_neither_converted_nor_quoted(saved):
    path = saved(b"id,when,name\n1,01/02/2026,secret\n2,02/01/2026,\xe9\n")
    assert read(path, "id", ["id"]).count == 2
    with pytest.raises(InputError, match="no row has that") as raised:
        read(form(path, 'where="name=secrets"'), "id", ["id"])
    assert "'secret'" not in str(raised.value)
    assert read({"id": [1, 2], "x": [1, "a"]}).changes["x"].endswith("no single type")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("id,x\n", "no rows, only a header"),
        ("1,a\n2,b\n", "no header"),
        ("2026-01-01\n2026-01-02\n", "no header"),
        ("id,x,X\n1,2,3\n", "2 columns are called 'x' or 'X'"),
        (pa.table([[1], [2]], ["id", "id"]), "2 columns are called 'id'"),
        ("id,x\n,1\nNA,2\n", "no row has a value in 'id'"),
        ("id,x\n1,a\n\n2,b\noops,c\n", "on line 5, 'oops' is not a plain number"),
        ("id,x\n2026-01-01,a\n7,c\n", "on line 3, '7' is not"),
        ("x,id\na,1\nb,2\nTotal,3\n", "line 4: the row 'Total' looks like a summary"),
        ("id,x\n1,2\n2,3\nTotal,5\n", "line 4: the row 'Total' looks like a summary"),
        ("id,x\n1,a\n2,b,c\n3,d\n", "line 3: it has 3 cells"),
        ('id,x\n1,a\n2,"b\n', "line 3: a quote is not closed"),
        ("id,x\n1,01/02/2026\n", "column 'x', '01/02/2026' may mean"),
        ("id;x\n1;1,234\n", 'give decimal="."'),
        (b"id,x\n1,a\n2,\xe9\n", "line 3: it is not UTF-8"),
        (b"id,\xe9\n1,a\n", "header is not UTF-8"),
        (pa.table({"id": [1], "x": pa.array([b"\xe9"]).view(pa.string())}), "not UTF-8"),
        (pa.table({"id": [[1]]}), "'id' holds list"),
        (pa.table({"id": ["1"]}), "'id' holds text"),
        (b"PAR1\0", "cannot be read as Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_its_cause_and_its_file(content, cause, saved, either_reader):
    with pytest.raises(InputError, match=rf"bad\b.*{re.escape(cause)}"):
        read(saved(content, "bad"), "id")


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("id\n1\n", "b: it lacks columns that the first file has: 'x'"),
        ("id,x,y\n1,2,3\n", "b: it has columns that the first file lacks: 'y'"),
        (pa.table({"id": [1], "x": ["a"]}), "'x' holds int64 and text in different files"),
        (pa.table({"id": [date.max], "x": [1]}), "times in some files, and numbers in others"),
    ],
)
def test_files_that_disagree_are_refused(second, cause, saved):
    saved("id,x\n1,2\n", "set/a")
    with pytest.raises(InputError, match=cause):
        read(saved(second, "set/b").parent, "id")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (form("t.csv", 'column="x"'), "whole rows are read"),
        ([1, 2], "not list"),
        (pa.chunked_array([[1]]), "in memory: it cannot be read"),
        ({}, "no columns"),
        ({"a": 1}, "must be a list"),
        ({"a": [1], "b": []}, "differ in length"),
    ],
)
def test_what_is_no_table_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        read(source)


def test_a_stray_word_does_not_hide_a_column_that_could_be_the_key(saved):
    path = saved("at,name\n01/02/2026,a\nsoon,b\n03/02/2026,7\n")
    with open_rows(path, path.parent) as source:
        assert source.first_types(source.names) == {"at": pa.date32(), "name": pa.string()}
