"""Batch files as people save them."""

import json
import logging
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from presorted import InputError
from presorted.inputs.jobs import batch
from presorted.inputs.jobs.batch import MAX_BYTES, MAX_ERRORS, read_batch
from presorted.job_arguments import make_request
from support.data_files import packed, workbook

SEED = 6687881544318117707
JOBS = [
    make_request(n=10**6, out="a/keys", distribution="normal(0, 2)", seed=SEED, compact=True),
    make_request(n=25, out="café", seed=7),
]
CSV = f'n,out,distribution,seed,compact\n1e6,a/keys,"normal(0, 2)",{SEED},true\n25,café,,7,\n'
FIRST = f'{{"n": 1e6, "out": "a/keys", "distribution": "normal(0, 2)", "seed": {SEED}, "compact": true}}'  # noqa: E501
SECOND = '{"n": 25, "out": "café", "seed": "7", "order": null}'
JSON = f"{FIRST}\n{SECOND}\n"
TOML = f"""# nightly
[[job]]
n = 1_000_000
out = "a/keys"
distribution = "normal(0, 2)"
seed = {SEED}
compact = true

[[job]]
n = 25.0
out = 'café'
seed = "7"
"""
FORMATS = {"csv": (CSV, [2, 3]), "jsonl": (JSON, [1, 2]), "toml": (TOML, [2, 9])}


def read(folder, content, suffix="csv", **defaults):
    path = folder / f"jobs.{suffix}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_batch(path, defaults)


def errors(folder, content, suffix="csv"):
    with pytest.raises(InputError) as error:
        read(folder, content, suffix)
    lines = str(error.value).splitlines()
    assert all(line.startswith(f"{folder}/jobs.{suffix}") for line in lines)
    return [line.removeprefix(f"{folder}/jobs.{suffix}")[2:] for line in lines]


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")],
)
def test_every_format_gives_the_same_jobs_with_their_lines(tmp_path, kind, encoding, newline):
    text, lines = FORMATS[kind]
    content = text.replace("\n", newline).encode(encoding)
    assert read(tmp_path, content, kind) == list(zip(lines, JOBS, strict=True))
    assert read(tmp_path, content, "txt") == list(zip(lines, JOBS, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "Nächtliche Jobs;;\n\n N ;Out;DISTRIBUTION;Seed;Compact;Rows per file;Notes;\n"
        f"1.000.000; a/keys ;normal(0, 2);{SEED};WAHR;;big;\n;;;;\n25;café;;7,0;FALSCH\n",
        "out\tn\tseed\tcompact\tdistribution\n# first, the keys\n"
        f"a/keys\t1,00E+06\t{SEED:,}\tyes\tnormal(0, 2)\n#old\t5\ncafé\t25\t7\t0\t\n",
        f"[\n  {FIRST},\n  {SECOND}\n]\n".replace(', "', ',\n    "'),
        f"// keys\n{FIRST}\n\n{SECOND}".replace('"n"', '"comment": "x", "N"'),
        TOML.replace("[[job]]", "[[ Jobs ]]  # one"),
    ],
)
def test_a_file_as_people_write_it_gives_the_same_jobs(tmp_path, content):
    assert [request for _, request in read(tmp_path, content, "txt")] == JOBS


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("seed", ["6.68788E+18", "6.687881544318118e18", f"{SEED}.0", "1.234"])
def test_a_seed_that_went_through_a_float_is_refused(tmp_path, kind, seed):
    text, lines = FORMATS[kind]
    (error,) = errors(tmp_path, text.replace(str(SEED), seed), kind)
    line = 6 if kind == "toml" else lines[0]  # There the field has a line of its own.
    assert error.startswith(f"line {line}: seed must be a whole number")


def test_a_seed_that_a_spreadsheet_padded_with_zeros_gets_a_warning(tmp_path, notes):
    read(tmp_path, CSV)
    assert notes.messages == []
    read(tmp_path, CSV.replace(str(SEED), "6687881544318110000"))
    (record,) = notes.records
    assert record.levelno == logging.WARNING
    assert "line 2: the seed 6687881544318110000 ends in zeros" in record.message


def test_a_note_that_starts_with_a_hash_does_not_hide_its_job(tmp_path):
    assert [job.out for _, job in read(tmp_path, "note,n,out\n#12,1,a\n,1,b\n")] == ["a", "b"]


def test_defaults_fill_only_what_a_row_leaves_out(tmp_path):
    content = "out,n,overwrite\na,,\nb,5,no\n"
    (_, first), (_, second) = read(tmp_path, content, n="1k", overwrite=True, order="descending")
    assert (first.spec.n, first.overwrite, first.spec.order) == (1000, True, "descending")
    assert (second.spec.n, second.overwrite, second.spec.order) == (5, False, "descending")
    assert first.seed_drawn
    assert first.spec.seed != second.spec.seed


def test_data_files_lie_beside_the_batch_file_unless_named_in_a_default(tmp_path, monkeypatch):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs/data.csv").write_text("1\n2\n")
    (tmp_path / "data.csv").write_text("8\n9\n")
    monkeypatch.chdir(tmp_path)
    data = "empirical('data.csv')"
    jobs = read(tmp_path / "jobs", f"n,out,distribution\n1,a,{data}\n1,b,\n", distribution=data)
    assert [job.spec.distribution.parameters["edges"] for _, job in jobs] == [(1, 2), (8, 9)]


def test_every_bad_row_is_listed_with_its_line(tmp_path):
    rows = {
        "5,a/b,,": None,
        "5,./a/b/,,": "out 'a/b' is also on line 2",
        "5,a,,": "out 'a' and 'a/b' on line 2 lie one inside the other",
        "5,a/b/c,,": "out 'a/b/c' and 'a/b' on line 2 lie one inside the other",
        "5,a/bc,,": None,
        "5,../up,,": "out must be a name under the workers' root",
        "5,d,normal(0, 1)": "'normal(0' is cut at a ','; put the whole distribution in double",
        "5,e,norml,": "unknown distribution 'norml'; did you mean 'normal'?",
        "5,f,norml,": "unknown distribution 'norml'",
        "-5,g,,": "n must be 0 or more",
        "1.23457E+11,h,,": "n '1.23457E+11' looks rounded by a spreadsheet",
        "2.500,i,,": "n '2.500' reads two ways",
        ",j,,": "the field n is missing",
        "5,k,,maybe": "compact must be true or false",
        "1,000,l,,true": "it has 5 cells and the header has 4",
        "#REF!,m,,": "'#REF!' is a spreadsheet's error",
        "5,n,empirical('absent.csv'),": "cannot read",
    }
    found = errors(tmp_path, "\n".join(["n,out,distribution,compact", *rows]))
    expected = [f"line {line}: {text}" for line, text in enumerate(rows.values(), 2) if text]
    assert [error[: len(start)] for error, start in zip(found, expected, strict=True)] == expected


@pytest.mark.parametrize(
    ("suffix", "content", "expected"),
    [
        ("csv", "n,out,sead\n1,a,1\n", ["line 1: unknown field 'sead'; did you mean 'seed'?"]),
        ("csv", "n,out,N\n1,a,2\n", ["line 1: two columns are called 'n'"]),
        ("csv", "n,,out\n1,x,a\n", ["line 2: 'x' is in a column with no name"]),
        ("csv", "1,a\nn,out\n2,b\n", ["line 1: it looks like a job, but lies above the header"]),
        ("csv", "1,a\n2,b\n", ["it has no header that names fields"]),
        ("csv", "n,out\n", ["it holds no jobs"]),
        ("csv", 'n,out\nx,a\n1,"b\n', ["line 2: n must be", "line 3: a quote is not closed"]),
        (
            "csv",
            CSV.encode("cp1252"),
            ["line 3: out 'caf?' is not UTF-8; give --encoding, such as cp1252"],
        ),
        ("jsonl", "", ["it holds no jobs"]),
        ("jsonl", '{"n": 1, "out": "a", "n": 2}', ["line 1: the field n is given twice"]),
        ("jsonl", '{"n": true, "out": "a"}', ["line 1: n must be a whole number"]),
        ("jsonl", '{"n": [1], "out": "a"}', ["line 1: n must be a single value"]),
        (
            "jsonl",
            '{"n": 1\n\n{"n": 1}\n7',
            ["line 1: this is not", "line 3: the", "line 4: expec"],
        ),
        ("jsonl", '{"n":' * 5000, ["line 1: expected an object"]),
        ("json", f"[\n{FIRST},\n", ["line 2: the array is not closed"]),
        ("toml", TOML.replace("compact", "compct"), ["line 2: unknown field 'compct'; did you"]),
        ("toml", TOML.replace("25.0", "25,0"), ["line 10: this is not valid TOML"]),
        ("toml", "\nn = 1\n" + TOML, ["line 2: expected only [[job]] tables, [[schedule]] tab"]),
        ("toml", '[job]\nn = 1\nout = "a"', ["line 1: expected only [[job]] tables"]),
        ("toml", 'job = [\n{n = 1, out = "a"},\n{n = 1},\n]', ["line 3: the field out is missing"]),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_malformed_file_is_refused_with_the_cause(tmp_path, suffix, content, expected):
    found = errors(tmp_path, content, suffix)
    assert [error[: len(start)] for error, start in zip(found, expected, strict=True)] == expected


def test_a_code_page_matters_only_within_a_value_and_can_be_named(tmp_path):
    assert len(read(tmp_path, "Nächtlich\nn,out,notes\n1,a,größer\n".encode("cp1252"))) == 1
    (tmp_path / "jobs.csv").write_bytes(CSV.encode("cp1252"))
    assert [job for _, job in read_batch(tmp_path / "jobs.csv", {}, "cp1252")] == JOBS


def test_the_list_of_errors_is_capped(tmp_path):
    found = errors(tmp_path, "n,out\n" + "1,same\n" * 1000)
    assert found[MAX_ERRORS:] == [f"there are more errors than these {MAX_ERRORS}"]


def test_a_file_beyond_the_limits_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "MAX_JOBS", 1000)
    assert errors(tmp_path, b"\n" * (MAX_BYTES + 1)) == [
        "a batch file may hold at most 32 MB; split it"
    ]
    rows = "".join(f"1,{index}\n" for index in range(1001))
    assert errors(tmp_path, f"n,out\n{rows}") == ["line 1002: a batch may hold at most 1,000 jobs"]


def test_plain_jobs_load_no_numerical_library(tmp_path):
    (tmp_path / "jobs.csv").write_text(CSV)
    script = (
        "import pathlib, sys; from presorted.inputs.jobs.batch import read_batch;"
        "print(len(read_batch(pathlib.Path('jobs.csv'), {})),"
        " *{'numpy', 'numba', 'pyarrow', 'scipy'}.intersection(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"2\n"


@settings(max_examples=400)
@given(
    kind=st.sampled_from(list(FORMATS)),
    at=st.integers(0, 150),
    cut=st.integers(0, 8),
    text=st.text('\n,;"[]{}#=.\\ 0e-é', max_size=4),
)
def test_any_edit_gives_jobs_or_errors_that_name_the_file(tmp_path, kind, at, cut, text):
    content = FORMATS[kind][0].replace("normal", "uniform")
    try:
        assert read(tmp_path, content[:at] + text + content[at + cut :], kind)
    except InputError as error:
        assert all(line.startswith(str(tmp_path)) for line in str(error).splitlines())


@pytest.mark.parametrize(("kind", "codec"), [("csv", "gzip"), ("jsonl", "zstd"), ("toml", "gzip")])
def test_a_compressed_batch_reads_as_the_plain_one(tmp_path, kind, codec):
    text, lines = FORMATS[kind]
    found = read(tmp_path, packed(text.encode(), codec), f"{kind}.z")
    assert found == list(zip(lines, JOBS, strict=True))


def test_a_batch_that_unpacks_past_the_limit_is_refused(tmp_path):
    content = packed(b"\n" * (MAX_BYTES + 1), "zstd")
    assert errors(tmp_path, content, "csv.zst") == ["it unpacks to more than 32 MB"]


def test_a_workbook_gives_the_same_jobs_and_no_rounded_seed(tmp_path):
    header, second = ["n", "out", "distribution", "seed", "compact"], [25, "café", None, 7]
    first = [1e6, "a/keys", "normal(0, 2)", str(SEED), True]
    path = workbook(tmp_path / "jobs.xlsx", Jobs=[["Nightly"], header, first, [], second])
    assert read_batch(path, {}) == list(zip([3, 5], JOBS, strict=True))
    first[3] = float(SEED)
    with pytest.raises(InputError, match="line 2: seed must be a whole number"):
        read_batch(workbook(path, Jobs=[header, first]), {})


def test_repeated_headers_and_missing_values_are_skipped(tmp_path):
    header, first, _ = CSV.splitlines(keepends=True)
    assert [job for _, job in read(tmp_path, f"{header}{first}{header}25,café,NA,7,NULL")] == JOBS
    assert [job for _, job in read(tmp_path, JSON.replace("null", "NaN"), "jsonl")] == JOBS
    ((_, job),) = read(tmp_path, "n,out,compact,compression\n1,NA,true,none\n")
    assert (job.out, job.spec.compression) == ("NA", "none")


def test_every_option_of_a_job_is_a_field(tmp_path):
    fields = {
        "n": 10,
        "out": "a",
        "seed": 1,
        "distribution": "timestamps('2026-01-01', '2026-01-03')",
        "partition_by": "day",
        "compression": "snappy",
        "method": "spacings",
        "order": "ascending",
        "column": "at",
        "with_columns": {"x": "normal"},
        "rows_per_file": 4,
        "rows_per_group": 2,
        "compact": True,
        "overwrite": True,
    }
    assert read(tmp_path, json.dumps(fields), "json") == [(1, make_request(**fields))]


LABELS = "nullable(empirical('kinds.csv', discrete=true), 0.1)"
WITH_COLUMNS = {
    "csv": f'With.userId,n,out,seed,with.kind,with.unused\npoisson(3),5,a,1,"{LABELS}",NA\n',
    "jsonl": json.dumps(
        {"n": 5, "out": "a", "seed": 1, "with_columns": {"userId": "poisson(3)", "kind": LABELS}}
    ),
    "toml": '[[job]]\nn = 5\nout = "a"\nseed = 1\n'
    f'[job.with_columns]\nuserId = "poisson(3)"\nkind = "{LABELS}"\n',
}


@pytest.mark.parametrize("kind", WITH_COLUMNS)
def test_other_columns_join_those_of_the_defaults_and_find_data_beside_the_file(tmp_path, kind):
    (tmp_path / "kinds.csv").write_text("kind\nview\nbuy\n")
    defaults = {"id": "sequence()", "userId": "normal"}
    columns = {"userId": "poisson(3)", "kind": "nullable(choice(['buy', 'view'], [1, 1]), 0.1)"}
    expected = make_request(n=5, out="a", seed=1, with_columns=defaults | columns)
    assert read(tmp_path, WITH_COLUMNS[kind], kind, with_columns=defaults)[0][1] == expected


@pytest.mark.parametrize(
    ("suffix", "content", "expected"),
    [
        ("csv", "n,out,with.a,with.a\n1,x,normal,normal", "the column 'a' is given twice"),
        ("csv", "n,out,with.a\n1,x,norml", "column 'a': unknown column or distribution 'norml'"),
        ("csv", "n,out,with_columns\n1,x,a=normal", "in CSV, use a column with.user"),
        ("json", '{"n": 1, "out": "x", "with_columns": ["a"]}', "a form for each name"),
        ("json", '{"n": 1, "out": "x", "with_columns": {"a": {}}}', "'a' must be a single value"),
    ],
)
def test_a_bad_column_is_refused_by_its_name(tmp_path, suffix, content, expected):
    (error,) = errors(tmp_path, content, suffix)
    assert expected in error


@pytest.mark.parametrize(
    ("rows", "seed", "warning"),
    [
        ("5,a,\n6,b,\n5,c,\n", 1, "lines 2 and 4: these jobs have the same seed and n"),
        ("5,a,7\n5,b,7\n5,c,7\n", None, "together, as with 1 other job;"),
        ("5,a,\n6,b,\n5,c,2\n0,d,\n0,e,\n", 1, None),
        ("5,a,\n5,b,\n", None, None),
    ],
)
def test_jobs_that_would_share_their_draws_get_one_warning(tmp_path, notes, rows, seed, warning):
    (tmp_path / "jobs.csv").write_text(f"n,out,seed\n{rows}")
    read_batch(tmp_path / "jobs.csv", {"seed": seed})
    assert [warning in each for each in notes.messages] == ([True] if warning else [])


def test_only_the_jobs_of_a_file_count_towards_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "MAX_JOBS", 2)
    notes = ['"[[job]], {"', "'[{'", '"""\n[[job]]\n"" ,{"""', "'''\n[[job]]'''", "1 # [[job]]"]
    for note in notes:
        tables = [f'n = 1\nout = "{out}"\nnote = {note}\n' for out in "abc"]
        (tmp_path / "jobs.toml").write_text("[[job]]\n".join(["", *tables[:2]]))
        assert len(read_batch(tmp_path / "jobs.toml", {})) == 2
        (tmp_path / "jobs.toml").write_text("[[job]]\n".join(["", *tables, "not TOML"]))
        with pytest.raises(InputError, match="at most 2 jobs"):
            read_batch(tmp_path / "jobs.toml", {})
    rows = [["Title"], ["n", "out"], [1, "a"], ["# a comment"], [], [1, "b"]]
    path = workbook(tmp_path / "jobs.xlsx", Blank=[], Jobs=rows, Data=[[1, 2]] * 9)
    assert len(read_batch(path, {})) == 2


def test_a_table_copied_with_its_code_fence_gives_the_same_jobs(tmp_path):
    (tmp_path / "jobs.csv").write_text(f"```csv\n{CSV}```\n")
    assert [job for _, job in read_batch(tmp_path / "jobs.csv", {})] == JOBS
