"""A column's name may hold what real headers do. It is stored exactly, and shown on one line."""

import csv
import io
import json
import sys
import unicodedata
from xml.etree import ElementTree

import duckdb
import polars as pl
import pytest

import presorted
from presorted_worker.spec.columns import is_column_name
from presorted_worker.spec.parser import quote
from support.command import cli_json, quick_cli
from support.tables import read_parts, rows_of

KEY = "picked\nup"
NAMES = [
    "\ufeffa\rb",
    "a\r\nb\n",
    "\tfare\xa0($)",
    "\n0",
    "a\u2028b\x85\v\f",
    '\u202e"{a}",\xad\\n',
]
JOB = {
    "n": 50,
    "seed": 1,
    "column": KEY,
    "distribution": "integers(0, 9)",
    "with_columns": dict.fromkeys(NAMES, "normal")
    | {
        "in\norder": "sorted(uniform)",
        "not\nwritten": "hidden(normal)",
        "running": f"running_sum(col({quote(KEY)}))",
        "copy": f"col({quote(NAMES[3])})",
        "text": f"format({quote('{' + KEY + '}')})",
    },
}


def plainly(job):
    """Return the job with each name replaced by its escaped text."""
    text = json.dumps(job)
    for name in (KEY, *job["with_columns"]):
        text = text.replace(json.dumps(name), json.dumps(ascii(name)[1:-1]))
    return json.loads(text)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    out = tmp_path_factory.mktemp("names") / "out"
    presorted.build(out=out, **JOB)
    return out


def test_of_what_is_not_printable_just_white_space_and_format_characters_are_allowed():
    for code in (*range(0x3100), 0xD800, 0xE000, 0xFEFF, 0xE0001, sys.maxunicode):
        character = chr(code)
        is_space = character.isspace() and character not in "\x1c\x1d\x1e\x1f"
        is_unseen = is_space or unicodedata.category(character) == "Cf"
        assert is_column_name(f"a{character}") == (is_unseen or character.isprintable())
        assert is_column_name(character) == (character.isprintable() and not is_unseen)
    assert is_column_name("a" + "\n" * 199)
    assert not is_column_name("a" + "\n" * 200)


@pytest.mark.parametrize("job", [{"column": "a\xa0b"}, {"with_columns": {"a\tb": "normal"}}])
def test_such_a_name_needs_a_newer_worker(tmp_path, job):
    spec = presorted.build(1, out=tmp_path / "out", **job).spec
    assert (spec.format, spec.level) == (4, 4)


def test_files_have_the_names_and_expressions_find_them(built):
    rows = read_parts(built)
    assert rows.equals(rows_of(JOB))
    assert rows.column_names[:7] == [KEY, *NAMES]
    assert rows["copy"].equals(rows[NAMES[3]])
    assert rows["text"].to_pylist() == list(map(str, rows[KEY].to_pylist()))
    assert pl.read_parquet(built).columns == rows.column_names
    assert duckdb.read_parquet(f"{built}/*.parquet").columns == rows.column_names
    assert presorted.verify(built, regenerate=True).ok
    assert list(cli_json("info", built)["first_rows"][0]) == rows.column_names


def test_the_header_of_a_csv_reads_back():
    for name in (KEY, *NAMES, "a,b", 'a"b', " a "):
        text = quick_cli("sample", "-n", 1, "--column", name, "--format", "csv").stdout
        header, _ = csv.reader(io.StringIO(text, newline=""))
        assert header == [name]
        assert pl.read_csv(text.encode()).height == 1


@pytest.mark.slow
def test_they_pass_through_the_queue(shared_service):
    shared_service.client.submit(out="names", **JOB).wait(60)
    assert read_parts(shared_service.root / "names").equals(rows_of(JOB))


def test_reports_have_as_many_lines_as_for_plain_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = JOB | {"with_columns": dict(list(JOB["with_columns"].items())[:8])}
    printed = []
    for number, each in enumerate((job, plainly(job))):
        out = f"out-{number}"
        (tmp_path / "job.json").write_text(json.dumps([each | {"out": out}]))
        text = quick_cli("run", "--file", tmp_path / "job.json", "--dry-run").stdout
        presorted.build(out=out, **each)
        printed.append(text + quick_cli("info", out).stdout + quick_cli("verify", out).stdout)
    odd, plain = printed
    assert len(odd.splitlines()) == len(plain.splitlines())
    assert odd.count(r"picked\nup") == plain.count(r"picked\nup") > 0


@pytest.mark.parametrize(
    "change",
    [
        {"column": "other\nkey", "with_columns": {}},
        {"with_columns": {"a\nb": "nothing"}},
        {"with_columns": {"a\nb": "normal", "c": 'col("missing")'}},
        {"with_columns": {"a\nb": "normal", "c": 'format("{missing}")'}},
        {"with_columns": {"a\nb": "normal", "A\nb": "normal"}},
        {"with_columns": {"a\nb": "uuid", "c": 'col(e"a\\nb") + 1'}},
        {"with_columns": {"a\nb": "uuid", "c": 'col(e"a\nb") + 1'}},
        {"with_columns": {"a\nb": "normal", "c": 'normal(col(e"a\\nb"), 1)'}},
        {"with_columns": {"a\nb": 'cast(1000 + poisson(1), "int8")'}},
        {"with_columns": {"a\nb": "normal", "c\nd": "normal"}},
        {"with_columns": {"c": 'col(e"a\\nb")', "a\nb": "normal"}},
    ],
)
def test_a_refusal_is_one_line(tmp_path, change):
    usual = JOB | {"out": tmp_path / "out", "with_columns": {"c\nd": "normal", "a\nb": "normal"}}
    presorted.build(**usual)
    with pytest.raises(presorted.InputError) as raised:
        presorted.build(**usual | change)
    assert str(raised.value).isprintable()


def test_a_table_and_a_job_are_shown_on_one_line(built):
    assert repr(presorted.table(**JOB)).isprintable()
    assert repr(presorted.open(built).spec).isprintable()


@pytest.mark.slow
def test_a_picture_shows_them_escaped(tmp_path):
    job = JOB | {"with_columns": {"a\vb": "normal"}}
    picture = presorted.plot(presorted.build(out=tmp_path / "a", **job), out=tmp_path / "a.svg")
    ElementTree.parse(picture)
    assert r"picked\nup" in picture.read_text()
    assert r"a\x0bb" in picture.read_text()
