"""Compressed files, workbooks, folders and patterns."""

import gzip
import sys
import tempfile
import zipfile
from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from presorted import InputError
from presorted.inputs.data import empirical as reader
from presorted.inputs.files import workbook as sheets
from presorted.resolving import resolve_distribution
from support.data_files import edges, empirical, from_csv, packed, workbook


@pytest.mark.parametrize("codec", ["gzip", "zstd"])
def test_a_compressed_file_reads_as_the_plain_one_unless_it_is_cut_short(tmp_path, codec):
    text = "a;ms\né;1.234\n".encode("utf-16"), "b;0,5\n".encode("utf-16-le")
    content = b"".join(packed(piece, codec) for piece in text)
    assert edges(from_csv(tmp_path, content, 'column="ms"')) == (0.5, 1234)
    with pytest.raises(InputError, match=rf"data\.csv: cannot be unpacked as {codec}"):
        from_csv(tmp_path, content[:-5], 'column="ms"')


def test_what_unpacks_past_the_limit_is_refused_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_UNPACKED", 2 * 10**6)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match="unpacks to more than 2 MB"):
        from_csv(tmp_path, gzip.compress(b"1\n" * (10**6 + 1)))
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_a_sheet_keeps_its_numbers_times_and_row_numbers(tmp_path):
    start = datetime(2026, 1, 1, 9)
    rows = [
        ["Latency, by host"],
        [],
        ["host", "ms, total", "at", "took", "odd"],
        ['a "b"\n\tc', 1.234, start, timedelta(seconds=90), 1],
        ["d", 5, start + timedelta(hours=1), timedelta(days=2), "=E4+1"],
    ]
    path = workbook(tmp_path / "book.xlsx", Data=rows)
    assert edges(empirical(path, 'column="ms, total"')) == (1.234, 5)
    assert edges(empirical(path, 'column="took"')) == (90, 172_800)
    assert empirical(path, 'column="at"').parameters["end"] == "2026-01-01T10:00:00Z"
    with pytest.raises(InputError, match="line 5: '#UNCALCULATED!' is not a number"):
        empirical(path, 'column="odd"')


def test_the_first_sheet_is_read_with_a_warning_unless_one_is_named(tmp_path, notes):
    path = workbook(tmp_path / "book.xlsx", Blank=[], Old=[[1], [2]], New=[[3], [4]])
    assert edges(empirical(path, 'sheet="new"')) == (3, 4)
    assert "read only" not in notes.text
    assert edges(empirical(path)) == (1, 2)
    assert "read only the sheet 'Old', and not 'New'" in notes.text
    with pytest.raises(InputError, match="unknown sheet 'Neww'; did you mean 'New'"):
        empirical(path, 'sheet="Neww"')


def test_the_other_sheets_are_named_when_the_first_lacks_the_column(tmp_path, notes):
    path = workbook(tmp_path / "book.xlsx", About=[["Exported"], ["today"]], Data=[["ms"], [3]])
    with pytest.raises(InputError, match="unknown column 'ms'"):
        empirical(path, 'column="ms"')
    assert "book.xlsx: read only the sheet 'About', and not 'Data'" in notes.text


@pytest.mark.parametrize(
    ("part", "old", "new", "message"),
    [
        ("sheet1.xml", b"</sheetData>", b"", "cannot be read as a workbook"),
        ("sheet1.xml", b'<row r="2"', b'<row r="99999999999"', "more than 1,000 rows"),
        ("sheet1.xml", b"<sheetData>", b"<sheetData>" + b" " * 3_000_000, "more than 3 MB"),
        ("styles.xml", b"<fonts", b" " * 1_000_000 + b"<fonts", "styles unpack to more than 1 MB"),
    ],
    ids=["damaged", "rows", "sheet", "styles"],
)
def test_a_damaged_or_oversized_workbook_is_refused(tmp_path, monkeypatch, part, old, new, message):
    for name, limit in {"MAX_BYTES": 3e6, "MAX_SHARED_BYTES": 1e6, "MAX_ROWS": 1000}.items():
        monkeypatch.setattr(sheets, name, int(limit))
    with (
        zipfile.ZipFile(workbook(tmp_path / "good.xlsx", Data=[[1], [2]])) as good,
        zipfile.ZipFile(tmp_path / "bad.xlsx", "w", zipfile.ZIP_DEFLATED) as bad,
    ):
        for name in good.namelist():
            content = good.read(name)
            bad.writestr(name, content.replace(old, new) if name.endswith(part) else content)
    with pytest.raises(InputError, match=message):
        empirical(tmp_path / "bad.xlsx")


def test_a_workbook_without_the_extra_says_what_to_install(tmp_path, monkeypatch):
    path = workbook(tmp_path / "book.xlsx", Data=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        empirical(path)


def test_partition_folders_are_columns_and_hidden_ones_are_skipped(tmp_path):
    for folder, value in {"city=Oslo": 1, "city=S%C3%A3o": 2, "_temporary": 7, ".x": 8}.items():
        (tmp_path / "t" / folder).mkdir(parents=True)
        pq.write_table(pa.table({"ms": [value, value * 10]}), tmp_path / "t" / folder / "0.parquet")
    (tmp_path / "t/empty.parquet").touch()
    for path in ("t", "t/**/*.parquet"):
        law = resolve_distribution(f'empirical("{path}", "ms")', tmp_path)
        assert edges(law) == (1, 2, 10, 20)
    assert edges(empirical(tmp_path / "t", '"ms", where="city=São"')) == (2, 20)
    (tmp_path / "t/_delta_log").mkdir()
    with pytest.raises(InputError, match="keeps deleted rows"):
        empirical(tmp_path / "t", '"ms"')


def test_each_file_of_a_pattern_has_its_own_layout_but_all_have_one_unit(tmp_path):
    (folder := tmp_path / "run[1]").mkdir()
    (folder / "a.csv").write_text("ms,host\n1.5,a\n")
    (folder / "b.csv.gz").write_bytes(gzip.compress(b"host;MS\nb;2,5\n"))
    (folder / "c[1].csv").write_text("ms\n3 s\n4 s\n")
    assert edges(empirical(folder / "[ab].csv*", '"ms"')) == (1.5, 2.5)
    assert edges(empirical(folder / "c[1].csv")) == (3, 4)
    with pytest.raises(InputError, match=r"c\[1\]\.csv: it has values in 's', and the files"):
        empirical(folder, '"ms"')
    with pytest.raises(InputError, match="names no file"):
        empirical(folder / "*.tsv")


def test_a_part_with_only_nulls_has_no_unit(tmp_path):
    pq.write_table(pa.table({"took": [timedelta(seconds=1)]}), tmp_path / "0.parquet")
    pq.write_table(pa.table({"took": [None]}), tmp_path / "1.parquet")
    assert edges(empirical(tmp_path)) == (1, 1)


@pytest.mark.parametrize(
    "wrapping",
    [
        "```csv\n{}```\n",
        "```\n{}```",
        "~~~csv\n{}~~~\n",
        "```csv\n{}",
        "Here is the kind, as asked:\n\n````text\n{}````\n\nAnything else?\n",
    ],
)
@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("kind\na\nb\na\n", "discrete=true"),
        ("a\nb\na\n", "column=1, discrete=true"),
        ("sep=;\nkind;ms\na;1\nb;2\n", 'column="kind", discrete=true'),
        ("ms\n1.5\n2\n", ""),
    ],
)
def test_a_table_in_a_markdown_fence_reads_as_the_bare_one(tmp_path, wrapping, table, options):
    assert from_csv(tmp_path, wrapping.format(table), options) == from_csv(tmp_path, table, options)


def test_a_large_table_ends_at_its_fence_too(tmp_path):
    table = "kind\n" + f"{'a' * 1000}\n" * 600
    fenced = from_csv(tmp_path, f"```\n{table}```\n", "discrete=true")
    assert fenced == from_csv(tmp_path, table, "discrete=true")


def test_a_fence_in_a_quoted_cell_is_text_and_a_second_block_is_refused(tmp_path):
    assert edges(from_csv(tmp_path, 'x,code\n1,"a\n```\nb"\n2,c\n', 'column="x"')) == (1, 2)
    with pytest.raises(InputError, match="line 5: it opens a second code block"):
        from_csv(tmp_path, "```\nx\n1\n```\n```\nx\n2\n```\n")
