"""The plain writer's tables read back as PyArrow's do, in their rows, schema and statistics."""

import io

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from presorted.job_arguments import make_request
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet import plain_writer
from presorted_worker.dataset.parquet.part_writer import parquet_options
from support.tables import EVERY_TYPE

AWKWARD = {
    "late": "when(row < 300, null, few)",  # Whole pages and a whole row group are null.
    "late_word": "when(row < 450, null, word)",
    "day": 'cast(ts, "date")',
    "edge": "integers(2^63 - 3, 2^63)",
    "low": "integers(-2^63, -2^63 + 300)",
    "byte": 'cast(choice([-128, 127]), "int8")',
    "few_floats": "nullable(choice([0.0, -1.5, 2.5]), 0.5)",
    "few_decimals": 'cast(choice([-0.5, 0.25]), "decimal(5, 2)")',
    "zero": 'cast(0 * real, "float32")',
    "huge": 'cast(normal(0, 1e19), "decimal(38, 9)")',
    "middling": 'cast(normal(0, 1e12), "decimal(23, 8)")',
    "signed": 'cast(normal(0, 99), "decimal(18, 3)")',
    "alike": 'format("the same é start {}", text(integers(0, 3)))',
    "empty": "text(0)",
}


def written_both_ways(compression, order, monkeypatch):
    """Return the rows of every type, and their files from our writer and from PyArrow's."""
    monkeypatch.setattr(plain_writer, "PAGE_ROWS", 101)
    job = EVERY_TYPE | {"with_columns": EVERY_TYPE["with_columns"] | AWKWARD}
    spec = make_request(out="x", compression=compression, order=order, **job).spec
    rows, ours, arrows = Rows(spec), io.BytesIO(), io.BytesIO()
    options = parquet_options(spec, rows)
    with (
        plain_writer.PlainWriter(ours, rows.schema, options) as plain,
        pq.ParquetWriter(arrows, rows.schema, **options) as general,
    ):
        for batch in rows.batches(0, spec.n, 299):
            for writer in (plain, general):
                writer.write_batch(batch, len(batch))
        plain.add_key_value_metadata({"about": "a test"})
    return rows, ours, arrows


in_each_format = pytest.mark.parametrize(
    ("compression", "order"),
    [("none", "ascending"), ("snappy", "descending"), ("zstd", "ascending")],
)


@in_each_format
def test_every_type_has_pyarrows_schema_rows_and_statistics(compression, order, monkeypatch):
    rows, ours, arrows = written_both_ways(compression, order, monkeypatch)
    found, expected = (pq.ParquetFile(f, page_checksum_verification=True) for f in (ours, arrows))
    assert found.schema.equals(expected.schema)
    assert found.read().equals(pa.Table.from_batches(rows.batches(0, rows.spec.n, 600)))
    for group in range(3):
        for column in range(len(rows.schema)):
            mine, theirs = (f.metadata.row_group(group).column(column) for f in (found, expected))
            assert mine.statistics.to_dict() == theirs.statistics.to_dict(), mine.path_in_schema


@in_each_format
def test_every_type_reads_back_in_polars_and_duckdb(compression, order, tmp_path, monkeypatch):
    _, ours, arrows = written_both_ways(compression, order, monkeypatch)
    paths = [tmp_path / "ours.parquet", tmp_path / "arrows.parquet"]
    for path, content in zip(paths, (ours, arrows), strict=True):
        path.write_bytes(content.getvalue())
    assert pl.read_parquet(paths[0]).equals(pl.read_parquet(paths[1]))
    in_duckdb = [duckdb.read_parquet(str(path)).to_arrow_table() for path in paths]
    assert in_duckdb[0].equals(in_duckdb[1])
