"""`empirical` on files as people save them."""

import bz2
import codecs
import gzip
import logging
import os
import tracemalloc
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import presorted
from presorted import InputError
from presorted.inputs.data.quantiles import RUN
from presorted.resolving import resolve_distribution
from presorted_worker.spec.distribution import parse_distribution
from support.command import cli
from support.data_files import edges

VALUES = (-3.0, 0.125, 12.5, 1234.75)
CLEAN = "host,ms\ncafé,12.5\nb,1234.75\nc,0.125\nd,-3\n"
GERMAN = "host;ms\ncafé;12,5\nb;1.234,75\nc;0,125\nd;-3\n"
ALONE = "12.5\n1234.75\n0.125\n-3\n"


def read(folder, content, options=', column="ms"'):
    (folder / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return resolve_distribution(f'empirical("data.csv"{options})', folder)


def read_parquet(folder, column, options=', column="ms"'):
    table = pa.table({"id": pa.nulls(len(column)), "Ms": column})
    pq.write_table(table, folder / "data.pq", row_group_size=300_000, use_dictionary=False)
    return resolve_distribution(f'empirical("data.pq"{options})', folder)


SAVED = {
    "clean": CLEAN,
    "bom": codecs.BOM_UTF8 + "ms,host\n12.5,é\n1234.75,b\n0.125,c\n-3,d".encode(),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "mac-roman", "cp850")},
    "joined files": "host,ms\na,12.5\nb,1234.75\n\ufeffhost,ms\nc,0.125\nhost,ms\nd,-3\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t").encode("utf-16"),
    "quoted decimal commas": 'host,ms\na,"12,5"\nb,"1234,75" \nc, "0,125"\nd,-3\n',
    "no-break spaces": GERMAN.replace("1.234", "1\u00a0234").encode("cp1252"),
    "typography": CLEAN.replace("1234", "1\u2019234").replace("-", "\u2212"),
    "grouped": CLEAN.replace("1234.75", '"1,234.75"'),
    "exponents": "ms\n+1.25E+01\n123475e-2\n.125\n-3.\n",
    "declared": "sep=;\n" + GERMAN,
    "title": 'Latency, "by" host\nExported 2026-01-02\n\n' + GERMAN,
    "title that names the column": "Latency, ms\n\n" + GERMAN,
    "comments": "# made by hand\n" + CLEAN + "# the end, really, now\n",
    "empty rows": "\n,\n" + CLEAN.replace("\n", "\n\n , \n"),
    "case and spaces": CLEAN.replace("host,ms", " Host ,  MS\u00a0"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "lines within cells": CLEAN.replace("host", '"the\nhost"').replace("café", '"a,1\n""b"""'),
    "unnamed index": CLEAN.replace("host", ""),
    "one column of decimal commas": "ms\n12,5\n1234,75\n0,125\n-3\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_same_table(tmp_path, form):
    table = read(tmp_path, SAVED[form])
    assert table == parse_distribution(f"histogram({list(VALUES)}, weights=[1, 1, 1])")


@pytest.mark.parametrize("top", ["", "ms\n", '"ms"\n', "# ms\n", "Latency, by host\n\nms\n"])
def test_a_single_column_needs_no_name(tmp_path, top):
    assert edges(read(tmp_path, top + ALONE, "")) == VALUES


@pytest.mark.parametrize(
    ("name", "page"), [("Durée", "cp1252"), ("Задержка", "cp1251"), ("表示時間", "cp932")]
)
def test_a_name_is_found_in_a_legacy_code_page(tmp_path, name, page):
    content = f"id;{name}\n1;2,5\n2;3,5\n".encode(page)
    assert edges(read(tmp_path, content, f', column="{name.lower()}"')) == (2.5, 3.5)


def test_a_rare_encoding_can_be_named(tmp_path):
    content = CLEAN.encode("cp500")
    assert edges(read(tmp_path, content, ', column="ms", encoding="cp500"')) == VALUES


@pytest.mark.parametrize(
    ("content", "option", "expected"),
    [
        ("a;ms\nx;1.234\nx;5\n", ', decimal="."', (1.234, 5)),
        ("a;ms\nx;1.234\nx;5\n", ', decimal=","', (5, 1234)),
        ("a;ms\nx;1.234\nx;0,5\n", "", (0.5, 1234)),
        ("a;ms\nx;1,234\nx;0,5\n", "", (0.5, 1.234)),
        ('a,ms\nx,"1,234"\nx,"1,000,000"\n', "", (1234, 10**6)),
        ("a;ms\nx;2.500E+03\nx;5\n", "", (5, 2500)),
        ("a,ms\nx,1.234\nx,5\n", "", (1.234, 5)),
    ],
)
def test_the_option_or_the_rest_of_the_column_settles_the_decimal_mark(
    tmp_path, content, option, expected
):
    assert edges(read(tmp_path, content, f', column="ms"{option}')) == expected


def test_decimal_commas_in_a_single_column_are_reported(tmp_path, notes):
    assert edges(read(tmp_path, "ms\n1,5\n2,5\n")) == (1.5, 2.5)
    (warning,) = (each.message for each in notes.records if each.levelno == logging.WARNING)
    assert "took 1,5 for one number, not two cells" in warning


def test_points_taken_for_decimal_points_without_proof_are_reported(tmp_path):
    (tmp_path / "data.csv").write_text("ms\n1.234\n5.678\n")
    result = cli("sample", "-n", 3, "--distribution", 'empirical("data.csv")', cwd=tmp_path)
    assert all(1.234 <= float(line) <= 5.678 for line in result.stdout.split())
    assert "took the point in 1.234 for a decimal point" in result.stderr
    assert "read 2 values under the header on line 1, and skipped 0 empty cells" in result.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;ms\nx;5\nx;1.234\n", "line 3: '1.234' may mean 1.234 or 1234; give decimal="),
        ('a,ms\nx,"1,234"\n', "line 2: '1,234' may mean 1234 or 1.234"),
        ("ms\n987\n1.234\n", "line 3: '1.234' may mean"),
        ("a;ms\nx;1,5\nx;2.5\n", "line 3: '2.5' is not a number in a column with a decimal comma"),
        ("a,ms\nx,1\nx,2,5\n", "line 3: it has 3 cells and the header has 2"),
        ("ms,b,c\n1,2,\n1,5,2,\n", "line 3: it has more cells than the rows above"),
        ("a,ms\nx,1\nx;2\n", "line 3: its cells are not separated by ','"),
        ('a,ms\nx,1\n"x,2\nx,3\n', "line 3: a quote is not closed"),
        ('a,ms\n"x,2\nx,3\n"x",4\n', "line 2: a quote is not closed"),
        ('a,ms\n"two\nlines",1\n\nx,slow\n', "line 5: 'slow' is not a number"),
        *((f"a,ms\nx,{text}\n", "line 2: .* is not a number") for text in ("inf", "#REF!", "(3)")),
        *((f"a;ms\nx;{text}\n", "line 2: .* is not a number") for text in ("<5", "1 2", "1.2.3")),
        ("a,ms\nx,1e999\n", "line 2: '1e999' is beyond"),
        (CLEAN + "ms,host\n1,2\n", "line 6: it is a header with other columns"),
        (CLEAN + "Total,1244.375\n", "line 6: .* looks like a summary"),
        ("a,msec\nx,1\n", "unknown column 'ms'; did you mean 'msec'"),
        ("Ms,MS\n1,2\n", "2 columns are called 'ms'"),
        ("a,ms\nx,\n", "the column holds no numbers"),
        ("\n\n", "it is empty"),
        ("ms\n" + "1" * 2**21, "line 2: it is longer than"),
        ("ms\n1\n2\0\n", "line 3: it holds a zero byte"),
        (CLEAN.encode("utf-16")[:-1], "cut short or not valid utf-16"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0", "old or locked Excel workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be unpacked as gzip"),
        (bz2.compress(CLEAN.encode(), 1), "not with gzip or zstd; unpack it first"),
        (b"PAR1\0cut short", "cannot be read as Parquet"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_ambiguous_or_no_number_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"data\.csv[,:] .*{message}") as error:
        read(tmp_path, content)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, "", r"2 columns \('host', 'ms'\); choose one"),
        ("1,5\n2,5\n", "", "line 1: with no header, '1,5' may be one number or several"),
        ("12ms\n1\n2\n", "", "line 2: '1' follows values in 'ms'"),
        ("ms\nslow\n2\n", "", "line 2: 'slow' is not a number"),
        ("ms\n1\n", ', encoding="rot13"', "unknown encoding 'rot13'"),
    ],
)
def test_no_value_is_taken_for_a_header_or_a_column_guessed(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, options)


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "No such file"), ("pipe", "regular"), (".", "no file")]
)
def test_what_is_no_file_is_refused_without_blocking(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=message):
        resolve_distribution(f'empirical("{name}")', tmp_path)


@pytest.mark.parametrize("content", ["a,ms\nx,1\nx,\n\nx\nx,2\n", 'ms\n1\n\n""\n2\n\n', None])
def test_empty_cells_are_counted_in_a_warning(tmp_path, notes, content):
    table = read(tmp_path, content) if content else read_parquet(tmp_path, [1, None, None, 2])
    assert edges(table) == (1, 2)
    (record,) = notes.records
    assert record.levelno == logging.WARNING
    assert "read 2 values" in record.message
    assert "skipped 2 empty cells" in record.message


@pytest.mark.parametrize("kind", [pa.float32(), pa.int8(), pa.uint64(), pa.decimal128(20, 3)])
def test_any_numeric_parquet_column_is_read(tmp_path, kind):
    assert edges(read_parquet(tmp_path, pa.array([7, 2, 3], kind))) == (2, 3, 7)


def test_parquet_decimals_give_the_same_floats_as_their_text(tmp_path):
    texts = [f"{cents / 100:.2f}" for cents in range(500)]
    assert edges(read_parquet(tmp_path, [*map(Decimal, texts)])) == tuple(map(float, texts))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["1"], "holds string"),
        ([[1]], "holds list"),
        ([1, None, np.inf], "row 3 holds inf"),
    ],
)
def test_a_parquet_column_that_is_not_all_numbers_is_refused(tmp_path, column, message):
    with pytest.raises(InputError, match=message):
        read_parquet(tmp_path, column)


def test_repeated_values_keep_their_share(tmp_path):
    table = read(tmp_path, "ms\n" + "0\n-0.0\n" * 3000 + "5\n" * 2000)
    values = presorted.sample(100_000, distribution=str(table), seed=1)
    assert edges(table) == (0, 0, 5, 5)
    assert (values == 0).mean() == pytest.approx(0.75, abs=0.006)
    assert (values == 5).mean() == pytest.approx(0.25, abs=0.006)


def test_one_value_gives_a_constant(tmp_path):
    assert presorted.sample(3, distribution=str(read(tmp_path, "ms\n7\n"))).tolist() == [7, 7, 7]


@pytest.mark.parametrize("count", [1001, 1002, 50_000, RUN, 2 * RUN + 7])
def test_the_table_is_bounded_and_holds_exact_order_statistics(tmp_path, count):
    values = np.random.default_rng(count).standard_cauchy(count)
    table = read_parquet(tmp_path, values)
    weights = np.array(table.parameters["weights"], int)
    ranks = np.append(0, weights.cumsum())
    assert table == parse_distribution(str(table))
    assert ranks[-1] == count - 1
    assert np.array_equal(edges(table), np.sort(values)[ranks])
    assert len(ranks) <= 1300
    assert weights.max() <= -(-(count - 1) // 1000)
    assert (weights <= 1 + 0.1 * np.minimum(ranks[1:], count - 1 - ranks[:-1])).all()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file_and_row_order_does_not_matter(tmp_path):
    values = np.random.default_rng(1).normal(size=6 * RUN).astype(np.float32)
    tracemalloc.start()
    table = read_parquet(tmp_path, values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * 8 * RUN
    assert read_parquet(tmp_path, np.sort(values)) == table


def test_a_built_dataset_records_the_table_and_not_the_file(tmp_path):
    table = read(tmp_path, CLEAN)
    distribution = f'empirical("{tmp_path}/data.csv", column="ms")'
    presorted.build(100, out=tmp_path / "out", distribution=distribution, seed=1)
    (tmp_path / "data.csv").unlink()
    assert presorted.open(tmp_path / "out").spec.distribution == table


PIECES = [*(bytes([byte]) for byte in b'\n\n,;\t" .-#150e\xff\xfe'), b"ms", b"sep="]


@settings(max_examples=400)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=20), named=st.booleans())
def test_any_bytes_give_a_table_or_one_clear_line(tmp_path, pieces, named):
    try:
        table = read(tmp_path, b"".join(pieces), ', column="ms"' if named else "")
    except InputError as error:
        assert str(error).startswith(str(tmp_path))
        assert "\n" not in str(error)
    else:
        assert table.name == "histogram"
