"""Input past a stated limit is refused early, at the limit's real size.

Each case runs in a child process that the kernel ends if it takes much CPU time or memory. Parsing
such an input whole would take several times either allowance.
"""

import re
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.data_files import packed, workbook

CHILD = """
import os, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from pathlib import Path
from presorted.cli.main import main
from presorted import InputError
from presorted.inputs.jobs.batch import read_batch
from presorted.resolving import resolve_distribution
try:
    eval(sys.argv[1])
except InputError as error:
    print(error)
"""
BATCH = "read_batch(Path('input'), {})"


def data(options=""):
    return f"resolve_distribution('empirical(\"input\", {options})')"


def refusal(folder, call):
    command = [sys.executable, "-c", CHILD, call]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def repeated(first, piece, megabytes, codec="zstd", last=b""):
    """Make a small compressed file of so many megabytes of `piece`."""
    ten_megabytes = packed(piece * (10**7 // len(piece)), codec)
    return packed(first, codec) + ten_megabytes * (megabytes // 10) + packed(last, codec)


def numbered(line, times):
    return "".join(line % index for index in range(times)).encode()


HEADER = b'<row><c t="inlineStr"><is><t>x</t></is></c></row>'
SHARED = b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">%b</sst>'
SHARED_TYPE = (
    b'<Override PartName="/xl/text.xml" ContentType="application/'
    b'vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"/>'
)


def book(path, rows, shared=b""):
    """Write a workbook whose sheet holds this XML, which openpyxl would take long to write."""
    with (
        zipfile.ZipFile(workbook(path.with_name("small.xlsx"), Data=[["x"]])) as small,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as large,
    ):
        for name in small.namelist():
            content = re.sub(rb"<Override [^>]*sharedStrings[^>]*>", b"", small.read(name))
            if name.endswith("sheet1.xml"):
                content = re.sub(
                    rb"(?<=<sheetData>).*(?=</sheetData>)", lambda _: HEADER + rows, content
                )
            large.writestr(name, content.replace(b"</Types>", SHARED_TYPE + b"</Types>"))
        large.writestr("xl/text.xml", SHARED % shared)


CELL = b"<c><v>1</v></c>"
JOBS = "at most 100,000 jobs"
FILES = {
    "gzip": (lambda: repeated(b"", b"1\n", 9000, "gzip"), data(), "more than 4,000 MB"),
    "zstd": (lambda: repeated(b"", b"1\n", 90_000), data(), "more than 4,000 MB"),
    "line": (lambda: repeated(b"x\n1\n", b"1", 3900), data(), "line 3: it is longer than"),
    "cell": (lambda: repeated(b'x\n"', b"a\n", 3900), data('"x"'), "a cell is over 131,072"),
    "header": (
        lambda: repeated(b"", b"a," * 499_999 + b"a\n", 100, last=b"x\n1\n"),
        data('"x"'),
        "unknown column 'x'",
    ),
    "span": (
        lambda: repeated(b"x\n1800-01-01\n", b"2026-01-01\n", 1000),
        data(),
        "more than 142 years",
    ),
    "labels": (
        lambda: (
            packed(b"x\n", "zstd")
            + b"".join(packed(b"%d" % i + b"a" * 10**5 + b"\n", "zstd") for i in range(10_000))
        ),
        data('"x", discrete=true'),
        "600,000 characters",
    ),
    "batch of text": (lambda: repeated(b"", b"\n", 3900), BATCH, "more than 32 MB"),
    "CSV jobs": (lambda: repeated(b"n,out\n", b"1,a\n", 30), BATCH, JOBS),
    "slow jobs": (
        lambda: b"n,out,distribution\n" + numbered('1,a%d,"truncate(gamma(2), 1)"\n', 100_001),
        BATCH,
        JOBS,
    ),
    "JSON jobs": (lambda: repeated(b"", b"{}\n", 30), BATCH, JOBS),
    "TOML jobs": (lambda: repeated(b"", b'[[job]]\nn = 1\nout = "a"\n', 30), BATCH, JOBS),
    "inline jobs": (
        lambda: repeated(b"[[job]]\n[[jobs]]\nx = [\n", b"{n = 1},\n", 30, last=b"]"),
        BATCH,
        JOBS,
    ),
    "columns": (
        lambda: (
            b'{"n": 1, "out": "a", "with": {\n'
            + numbered('"c%d": "normal",\n', 10**6)
            + b'"z": 1}}'
        ),
        BATCH,
        "at most 1,000 columns",
    ),
}
WORKBOOKS = {
    "rows": (lambda: [(b"<row>" + CELL * 3 + b"</row>") * 2**20], data(), "than 1,048,576 rows"),
    "last row": (lambda: [b'<row r="99999999"/>'], data(), "than 1,048,576 rows"),
    "cells": (lambda: [b"<row>" + b"<c/>" * 10**7 + b"</row>"], data(), "a row unpacks to more"),
    "shared text": (
        lambda: [
            b"<row>" + b'<c t="s"><v>0</v></c>' * 9999 + b"</row>",
            b"<si><t>" + b"a" * 10**6 + b"</t></si>",
        ],
        data(),
        "line 2: it is longer than",
    ),
    "jobs": (lambda: [(b"<row>" + CELL * 9 + b"</row>") * 200_000], BATCH, JOBS),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", FILES)
def test_a_file_past_a_limit_is_refused_early(tmp_path, case):
    make, call, message = FILES[case]
    (tmp_path / "input").write_bytes(make())
    assert message in refusal(tmp_path, call)


@pytest.mark.slow
@pytest.mark.parametrize("case", WORKBOOKS)
def test_a_workbook_past_a_limit_is_refused_early(tmp_path, case):
    make, call, message = WORKBOOKS[case]
    book(tmp_path / "input", *make())
    assert message in refusal(tmp_path, call)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_too_many_values_with_weights_are_refused_early(tmp_path, kind):
    if kind == "csv":
        (tmp_path / "input").write_bytes(b"x,n\n" + numbered("%d,1\n", 1_100_000))
    else:
        pq.write_table(pa.table({"x": np.arange(3e6), "n": np.ones(3 * 10**6)}), tmp_path / "input")
    assert "at most 1,000,000 values" in refusal(tmp_path, data('"x", weights="n"'))


@pytest.mark.slow
def test_a_long_label_in_every_row_of_parquet_is_refused_early(tmp_path):
    column = pa.DictionaryArray.from_arrays(np.zeros(10**5, np.int32), ["a" * 700_000])
    options = {"store_schema": False, "write_statistics": False}
    pq.write_table(pa.table({"x": column}), tmp_path / "input", **options)
    assert "600,000 characters" in refusal(tmp_path, data("discrete=true"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "message"),
    [
        ("['a' * 700_000] * 10**5", "600,000 characters"),
        ("list(map(str, range(10**6)))", "more than 10,000 distinct"),
        ("__import__('presorted').table(1e15, distribution='normal(0, 1e300)')", "within ±1e+300"),
    ],
)
def test_data_in_memory_past_a_limit_is_refused_early(tmp_path, array, message):
    assert message in refusal(tmp_path, f"resolve_distribution({array})")


@pytest.mark.slow
def test_too_many_files_are_refused_early(tmp_path):
    (tmp_path / "input").mkdir()
    for index in range(100_001):
        (tmp_path / f"input/{index}.csv").touch()
    for call in (data(), data().replace("input", "input/*"), data().replace("input", "**/*.csv")):
        assert "more than 100,000 files" in refusal(tmp_path, call)


def test_options_past_a_limit_are_refused_early(tmp_path):
    options = {
        "['-n', '9' * 10**5]": "n ",
        "['-n', '2^2^2^2^2^2']": "n ",
        "['--seed', '1e999999999']": "seed",
        "['-n', '1e15', '--rows-per-file', '1']": "10,000,000",
        "['-n', '1e15', '--rows-per-file', '1e15', '--rows-per-group', '1']": "10,000",
        "['-n', '1e15', '--rows-per-group', '1e12', '--rows-per-file', '1e12']": "67,108,864",
        "['--out', 'a/' * 60_000 + 'a']": "800",
        "[f'--with=c{index} = normal' for index in range(20_000)]": "1,000 columns",
    }
    words = "['submit', '--dry-run', '-n', '5', '--out', 'a', *more]"
    call = f"[sys.stderr.write('exit %d; ' % main({words})) for more in [{', '.join(options)}]]"
    *errors, _ = refusal(tmp_path, call).split("\nexit 2; ")
    for error, message in zip(errors, options.values(), strict=True):
        assert message in error
