"""Tables in files: every type, encoding and reader."""

import json
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet.part_writer import estimate_bytes
from support.outputs import listing
from support.tables import BY_DAY, EVENTS, EVERY_TYPE, holds_table, rows_of

READERS = {
    "pyarrow": pq.read_table,
    "pandas": lambda out: pa.table(pd.read_parquet(out, dtype_backend="pyarrow")),
    "polars": lambda out: pl.read_parquet(out).to_arrow(),
    "duckdb": lambda out: pa.table(duckdb.sql(f"from '{out}/**/*.parquet'")),
    "presorted": lambda out: presorted.open(out).to_arrow(),
}
STORAGE = [
    {},
    {"compression": "snappy", "rows_per_file": 77},
    {"compression": "zstd", "order": "descending", "rows_per_group": 100},
    {"compact": True, "partition_by": "hour"},
    {"compact": True, "compression": "none", "partition_by": "month", "threads": 1},
    {"partition_by": "day", "n": 0},
]


@pytest.mark.parametrize("options", STORAGE, ids=str)
def test_every_reader_gets_every_type_unchanged_however_it_is_stored(tmp_path, options):
    job, out = EVERY_TYPE | options, tmp_path / "out"
    expected = rows_of(job)
    assert presorted.build(out=out, **job).schema == expected.schema
    for name, read in READERS.items():
        found = read(out).select(expected.column_names).replace_schema_metadata()
        assert found.cast(expected.schema).equals(expected), name
    assert presorted.verify(out, regenerate=True).ok


@pytest.mark.parametrize(
    ("options", "codec", "key", "amount"),
    [
        ({}, "UNCOMPRESSED", "PLAIN", "PLAIN"),
        ({"compression": "snappy"}, "SNAPPY", "PLAIN", "PLAIN"),
        ({"compact": True}, "ZSTD", "DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"),
    ],
)
def test_each_column_has_its_encoding_and_statistics(tmp_path, options, codec, key, amount):
    metadata = pq.read_metadata(*presorted.build(out=tmp_path / "out", **EVENTS | options).files)
    chunks = [metadata.row_group(0).column(index) for index in range(4)]
    assert chunks[2].compression == codec  # Labels that are mostly the same can be shrunk.
    assert {chunk.compression for chunk in chunks} <= {codec, "UNCOMPRESSED"}
    assert [chunk.has_dictionary_page for chunk in chunks] == [False, False, True, False]
    assert key in chunks[0].encodings
    assert amount in chunks[3].encodings
    for chunk, column in zip(chunks, rows_of(EVENTS).columns, strict=True):
        values, stats = column.drop_null().to_pylist(), chunk.statistics
        assert (stats.min, stats.max, stats.null_count) == (
            min(values),
            max(values),
            column.null_count,
        )
    footer = json.loads(metadata.metadata[b"presorted"])
    assert footer["format"] == 2
    assert [name for name, _form in footer["spec"]["with_columns"]] == ["user", "kind", "amount"]


def test_an_unknown_compression_is_refused_before_any_work(out):
    with pytest.raises(presorted.InputError, match="choose from none, snappy, zstd"):
        presorted.build(out=out, compression="gzip", **EVENTS)
    assert listing(out.parent) == []


def test_a_dataset_streams_to_other_libraries_and_its_queries_give_the_key(tmp_path):
    events, expected = presorted.build(out=tmp_path / "out", **BY_DAY), rows_of(EVENTS)
    assert pa.table(events).equals(expected)
    assert pl.DataFrame(events).equals(pl.from_arrow(expected))
    assert duckdb.sql('select sum("user") from events').fetchall()[0] == (
        sum(expected["user"].to_pylist()),
    )
    assert events.to_arrow((100, 333)).equals(expected.slice(100, 233))
    keys = presorted.sample(600, distribution=EVENTS["distribution"], seed=7)
    assert (events.read() == keys).all()
    assert events.quantile([0, 0.5, 1]).tolist() == keys[[0, 299, 599]].tolist()
    assert (events.between(keys[10], keys[500]) == keys[10:500]).all()


def test_regenerate_names_the_column_and_rank_that_differ(tmp_path, monkeypatch):
    job = EVENTS | {"with_columns": {"row": "sequence()"}}

    def coded(rows, start, stop, count):
        numbers = pa.array([-1 if rank == 321 else rank for rank in range(start, stop)])
        yield [keys[start:stop], numbers]

    keys = rows_of(job)["ts"].combine_chunks()
    with monkeypatch.context() as forging:
        forging.setattr("presorted_worker.dataset.arrow.rows.Rows.coded", coded)
        presorted.build(out=tmp_path / "out", **job)
    (fault,) = presorted.verify(tmp_path / "out", regenerate=True).faults
    assert fault.reason == "rank 321 of 'row' is -1, and the spec gives 321"
    assert presorted.verify(tmp_path / "out", regenerate=True, repair=True).ok
    assert holds_table(tmp_path / "out", job)


SKEWED = {f"c{place}": 'choice(["a", "b", "c", "d"], [997, 1, 1, 1])' for place in range(10)}


@pytest.mark.parametrize(
    "options",
    [{}, {"compact": True}, {"partition_by": "hour"}, {"with_columns": SKEWED}],
)
def test_the_size_is_foreseen_within_a_tenth(tmp_path, options):
    job = EVENTS | {"n": 300_000} | options
    presorted.build(out=tmp_path / "out", **job)
    size = sum(file.stat().st_size for file in tmp_path.rglob("*.parquet"))
    assert estimate_bytes(make_request(out="x", **job).spec) == pytest.approx(size, rel=0.1)


def test_a_dictionary_that_pays_only_in_a_whole_row_group_is_foreseen(tmp_path):
    job = {"n": 2**19, "seed": 1, "with_columns": {"id": "integers(0, 1e5)"}}
    (part,) = presorted.build(out=tmp_path / "out", **job).files
    size, spec = Path(part).stat().st_size, make_request(out="x", **job).spec
    assert estimate_bytes(spec, thorough=True) == pytest.approx(size, rel=0.01)
    assert size < estimate_bytes(spec) < 1.5 * size
