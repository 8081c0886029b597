"""`presorted.table` and `presorted sample --with`, as other programs read them."""

import csv
import io
import tracemalloc
from contextlib import redirect_stdout

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest

import presorted
from presorted_worker.spec.parser import quote
from support.columns import AWKWARD, EVERY_KIND, JANUARY, table
from support.command import in_process

COLUMNS = EVERY_KIND | {
    'odd, "名"': f"nullable(choice([{', '.join(map(quote, AWKWARD))}]), 0.1)",
    "whole": "nullable(choice([-3.0, 0.0, 1e15, 1e22, 1e-7]), 0.1)",
}


def test_polars_pyarrow_and_duckdb_read_it_again_and_again():
    lazy = table(3000, COLUMNS)
    expected = lazy.to_arrow()
    assert len(lazy) == 3000 and expected.schema == lazy.schema
    assert pa.table(lazy).equals(expected)
    assert pl.DataFrame(lazy).to_arrow().cast(lazy.schema).equals(expected)
    for _ in range(2):
        found = duckdb.sql("FROM lazy").to_arrow_table()
        assert found.cast(lazy.schema).equals(expected)


def test_a_drawn_seed_is_kept():
    lazy = presorted.table(5, with_columns={"id": "uuid"})
    again = presorted.table(5, with_columns={"id": "uuid"}, seed=lazy.seed)
    assert lazy.to_arrow().equals(lazy.to_arrow()) and lazy.to_arrow().equals(again.to_arrow())
    assert repr(lazy) == f"<presorted.Table of 5 rows, seed {lazy.seed}: value: double, id: string>"


def test_a_reader_draws_only_the_rows_that_it_takes():
    endless = table(10**15, {"row": "sequence"})
    assert pa.RecordBatchReader.from_stream(endless).read_next_batch()["row"][7].as_py() == 7
    assert duckdb.sql("SELECT row FROM endless LIMIT 2").fetchall() == [(0,), (1,)]


def test_memory_stays_bounded_however_wide_the_rows():
    batches = table(10**9, {"a": "text(1e6)", "b": "normal"}, ranks=(0, 150)).batches()
    next(batches)
    tracemalloc.start()
    try:
        rows = sum(map(len, batches))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == 150 - 32 and peak < 70e6


def _printed(capture, *options, columns=COLUMNS, n=3000):
    declared = [word for name, form in columns.items() for word in ("--with", f"{name} = {form}")]
    job = "-n", n, "--seed", 1, "--distribution", JANUARY
    return in_process(capture, "sample", *job, *declared, *options).out


def test_sample_prints_the_table_as_arrow(capsysbinary):
    printed = _printed(capsysbinary, "--format", "arrow", "--ranks", "5:")
    assert pa.ipc.open_stream(printed).read_all().equals(table(3000, COLUMNS).to_arrow()[5:])


def test_every_value_reads_back_from_csv_exactly(capsysbinary):
    expected, printed = table(3000, COLUMNS).to_arrow(), _printed(capsysbinary)
    found = pyarrow.csv.read_csv(
        io.BytesIO(printed),
        parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=expected.schema, strings_can_be_null=True, quoted_strings_can_be_null=False
        ),
    )
    assert found.cast(expected.schema).equals(expected)
    records = list(csv.DictReader(io.StringIO(printed.decode(), newline="")))
    assert {each['odd, "名"'] for each in records} == set(AWKWARD)
    assert records[0]["value"] == f"{expected['value'][0].as_py():%Y-%m-%dT%H:%M:%S.%fZ}"
    assert _printed(capsysbinary, "--format", "text") == printed.partition(b"\n")[2]


@pytest.mark.parametrize("form", ["choice([-2.0, 0.0, 1e15])", 'cast(integers(0, 9), "float32")'])
def test_whole_floats_read_back_as_floats(capsysbinary, form):
    assert pl.read_csv(_printed(capsysbinary, columns={"x": form}))["x"].dtype == pl.Float64


def test_many_batches_of_text_stay_in_order_and_no_rows_leave_a_header(capsysbinary):
    rows = pl.read_csv(_printed(capsysbinary, columns={"row": "sequence"}, n=400_000))["row"]
    assert rows.to_list() == list(range(400_000))
    assert _printed(capsysbinary, columns={"row": "sequence"}, n=0) == b"value,row\n"


def test_sample_prints_to_a_stream_of_text_too(capsys):
    with redirect_stdout(io.StringIO()) as printed:
        _printed(capsys, columns={"é": 'choice(["ü"])'}, n=1)
    assert printed.getvalue().startswith("value,é\n") and printed.getvalue().endswith(',"ü"\n')


def test_a_binary_format_is_refused_where_stdout_takes_only_text(capsys):
    with redirect_stdout(io.StringIO()):
        refusal = in_process(capsys, "sample", "-n", 3, "--format", "arrow", code=2).err
    assert "arrow is binary" in refusal
