"""What other programs see in a dataset."""

import json

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xxhash

import presorted
from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet.layout import layout_of
from support.outputs import holds, listing

COLUMNS = {
    "float64": ("normal", pa.float64()),
    "int64": ("integers(-9223372036854775808, 2^63, unique=true)", pa.int64()),
    "uint64": ("integers(0, 2^64)", pa.uint64()),
    "timestamp": ('timestamps("1969-06-01", "2026-02-01")', pa.timestamp("us", "UTC")),
}


def _duckdb(out):
    column = duckdb.connect().execute("from read_parquet(?)", [str(out)]).fetchnumpy()["value"]
    return np.asarray(column)


def _pandas(out):
    column = pd.read_parquet(out)["value"]
    return (column.dt.tz_convert(None) if column.dtype.kind == "M" else column).to_numpy()


READERS = {
    "pyarrow": lambda out: pq.read_table(out)["value"].to_numpy(),
    "pandas": _pandas,
    "polars": lambda out: pl.read_parquet(out)["value"].to_numpy(),
    "duckdb": _duckdb,
}


@pytest.mark.parametrize("compact", [False, True], ids=["plain", "compact"])
@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize(("n", "order"), [(2500, "ascending"), (2500, "descending"), (0, None)])
def test_every_reader_reads_the_bare_folder_whole_and_in_order(tmp_path, column, compact, n, order):
    distribution, kind = COLUMNS[column]
    job = {"distribution": distribution, "seed": 3, "order": order or "ascending"}
    out = tmp_path / "out"
    dataset = presorted.build(
        n, out=out, rows_per_file=1000, rows_per_group=300, compact=compact, **job
    )
    expected = presorted.sample(n, **job)
    assert pq.read_table(out).schema.field("value") == pa.field("value", kind, nullable=False)
    for name, read in (READERS | {"presorted": lambda _: dataset.read()}).items():
        values = read(out)
        assert values.dtype == expected.dtype, name
        assert np.array_equal(values, expected), name


def test_name_order_is_value_order_and_nothing_else_is_left(tmp_path):
    job = {"n": 20, "seed": 1, "rows_per_file": 1}
    presorted.build(out=tmp_path / "out", **job)
    rows = [pq.read_table(file)["value"][0].as_py() for file in sorted(tmp_path.glob("out/part*"))]
    assert rows == presorted.sample(20, seed=1).tolist()
    assert pl.read_parquet(tmp_path / "out")["value"].to_list() == rows
    assert holds(tmp_path / "out", job)
    assert (tmp_path / "out/_SUCCESS").read_bytes() == b""
    assert listing(tmp_path) == ["out"]


@pytest.mark.parametrize(("n", "first"), [(10**6, "part-000000"), (10**6 + 1, "part-0000000")])
def test_names_widen_together_beyond_a_million_parts(n, first):
    spec = make_request(n=n, out="x", rows_per_file=1).spec
    assert layout_of(spec).path(0) == f"{first}.parquet"
    assert len(layout_of(spec).path(n - 1)) == len(layout_of(spec).path(0))


@pytest.mark.parametrize("order", ["ascending", "descending"])
def test_row_groups_declare_their_order_and_filters_agree_with_numpy(tmp_path, order):
    out = tmp_path / "out"
    dataset = presorted.build(300, out=out, seed=5, order=order, rows_per_group=100)
    values, metadata = presorted.sample(300, seed=5, order=order), pq.read_metadata(*dataset.files)
    assert metadata.num_row_groups == 3
    for index, rows in enumerate(values.reshape(3, 100)):
        group = metadata.row_group(index)
        assert group.sorting_columns == (pq.SortingColumn(0, descending=order == "descending"),)
        chunk = group.column(0)
        assert (chunk.statistics.min, chunk.statistics.max) == (rows.min(), rows.max())
        assert chunk.statistics.null_count == 0
        assert chunk.has_column_index
        assert chunk.has_offset_index
    wanted = values[(values > 0.25) & (values < 0.5)].tolist()
    between = (pl.col("value") > 0.25) & (pl.col("value") < 0.5)
    assert pl.scan_parquet(out).filter(between).collect()["value"].to_list() == wanted
    filters = [("value", ">", 0.25), ("value", "<", 0.5)]
    assert pq.read_table(out, filters=filters)["value"].to_pylist() == wanted
    query = f"from read_parquet('{out}') where value > 0.25 and value < 0.5"
    assert duckdb.sql(query).fetchnumpy()["value"].tolist() == wanted


def test_timestamps_are_stored_as_microseconds_in_utc(tmp_path):
    distribution = 'timestamps("2026-01-01", "2026-02-01")'
    dataset = presorted.build(100, out=tmp_path / "out", seed=1, distribution=distribution)
    column = pq.read_metadata(*dataset.files).schema.column(0)
    logical = json.loads(column.logical_type.to_json())
    assert (column.physical_type, logical["timeUnit"]) == ("INT64", "microseconds")
    assert logical["isAdjustedToUTC"]


@pytest.mark.parametrize(
    ("distribution", "compact", "encoding", "compression"),
    [
        ("normal", False, "PLAIN", "UNCOMPRESSED"),
        ("normal", True, "BYTE_STREAM_SPLIT", "ZSTD"),
        ("integers(0, 1000)", False, "PLAIN", "UNCOMPRESSED"),
        ("integers(0, 1000)", True, "DELTA_BINARY_PACKED", "ZSTD"),
    ],
)
def test_encodings_are_as_documented(tmp_path, distribution, compact, encoding, compression):
    dataset = presorted.build(
        1000, out=tmp_path / "out", seed=1, distribution=distribution, compact=compact, column="a.b"
    )
    chunk = pq.read_metadata(*dataset.files).row_group(0).column(0)
    assert (set(chunk.encodings) - {"RLE"}, chunk.compression) == ({encoding}, compression)
    assert not chunk.has_dictionary_page
    assert pl.read_parquet(dataset.path).columns == ["a.b"]


def test_each_footer_holds_the_spec_the_ranks_and_a_checksum(tmp_path):
    seed = 6687881544318117707
    dataset = presorted.build(25, out=tmp_path / "out", seed=seed, rows_per_file=10)
    values = presorted.sample(25, seed=seed)
    assert len(dataset.files) == 3
    for part, file in enumerate(dataset.files):
        start, stop = 10 * part, min(25, 10 * part + 10)
        assert json.loads(pq.read_metadata(file).metadata[b"presorted"]) == {
            "format": 1,
            "stream": 1,
            "part": part,
            "parts": 3,
            "ranks": [start, stop],
            "checksum": xxhash.xxh3_64_hexdigest(values[start:stop].astype("<f8").tobytes()),
            "spec": {
                "n": 25,
                "distribution": "uniform(low=0.0, high=1.0)",
                "method": "online",
                "seed": str(seed),
                "order": "ascending",
                "stream": 1,
                "rows_per_file": 10,
                "rows_per_group": 10,
                "column": "value",
                "compact": False,
            },
        }


def test_page_checksums_let_another_reader_notice_a_flipped_bit(tmp_path):
    presorted.build(1000, out=tmp_path / "out", seed=1)
    file = tmp_path / "out/part-000000.parquet"
    content = bytearray(file.read_bytes())
    content[4000] ^= 1
    file.write_bytes(content)
    with pytest.raises(OSError, match="CRC"):
        pq.read_table(file, page_checksum_verification=True)


@pytest.mark.parametrize(
    ("n", "per_file", "per_group", "threads", "order"),
    [
        (10_000, 10_000, None, 1, "ascending"),
        (10_000, 1429, 100, 4, "ascending"),
        (10_000, 157, None, 4, "ascending"),
        (200_000, 65_536, 65_535, 2, "ascending"),
        (200_000, 70_001, 999, 3, "descending"),
        (2_200_000, 1_500_000, None, 2, "descending"),
    ],
)
def test_values_do_not_depend_on_the_layout(tmp_path, n, per_file, per_group, threads, order):
    job = {"n": n, "seed": 42, "distribution": "normal", "order": order, "rows_per_file": per_file}
    presorted.build(out=tmp_path / "out", rows_per_group=per_group, threads=threads, **job)
    assert holds(tmp_path / "out", job)
