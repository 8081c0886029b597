"""Random tables, which other readers must read and filter as they were given to the writer."""

import operator
from decimal import Decimal
from unittest import mock

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from presorted.job_arguments import make_request
from presorted_worker.dataset.parquet import page_encoding
from presorted_worker.dataset.parquet.table_writer import TableWriter
from support.marks import slow_except


def whole(low, high):
    """Return integers of every width within a range, and its ends."""
    widths = st.integers(0, 128).flatmap(lambda b: st.integers(max(low, -(2**b)), min(high, 2**b)))
    return widths | st.sampled_from([low, high])


def decimals(precision):
    return whole(1 - 10**precision, 10**precision - 1).map(lambda digits: Decimal(f"{digits}e-2"))


TEXT = st.tuples(st.sampled_from(["", "a common start, é"]), st.text("\0ab~é日", max_size=40))
VALUES = {
    pa.bool_(): st.booleans(),
    **{
        pa.type_for_alias(f"int{b}"): whole(-(2 ** (b - 1)), 2 ** (b - 1) - 1)
        for b in (8, 16, 32, 64)
    },
    pa.uint64(): whole(0, 2**64 - 1),
    pa.float32(): st.floats(allow_nan=False, allow_infinity=False, width=32),
    pa.float64(): st.floats(allow_nan=False, allow_infinity=False),
    pa.date32(): whole(-700_000, 2_900_000),
    pa.timestamp("us", "UTC"): whole(-(2**55), 2**57),
    **{pa.decimal128(precision, 2): decimals(precision) for precision in (3, 18, 19, 38)},
    pa.string(): TEXT.map("".join),
}
COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">": operator.gt}
LAYOUTS = {
    "plain": {},
    "compact": {"compact": True},
    "snappy": {"compression": "snappy"},
    "compact alone": {"compact": True, "compression": "none"},
}


@st.composite
def row_groups(draw, schema):
    """Return a group's columns, some of which are coded, and share their codes."""
    rows = draw(st.sampled_from([1, 2, 9, 65, 257, 258, 700]))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.sampled_from([1, 2, 5, 40]))
    codes = random.integers(count, size=rows, dtype=np.int32)
    if draw(st.booleans()):  # Pages then differ in their bounds.
        codes.sort()
    is_null = random.random(rows) < draw(st.sampled_from([0, 0.3, 1]))
    is_null[: draw(st.integers(0, rows))] = draw(st.booleans())
    indices = {False: pa.array(codes), True: pa.array(codes, mask=is_null)}
    arrays = [pa.array(np.sort(random.integers(0, 2**40, rows)))]
    for field in list(schema)[1:]:
        is_text = field.type == pa.string()
        values = st.lists(VALUES[field.type], min_size=count, max_size=count, unique=is_text)
        entries = pa.array(draw(values), field.type)
        if draw(st.booleans()):
            entries = entries.sort()
        coded = pa.DictionaryArray.from_arrays(indices[field.nullable], entries)
        arrays.append(coded if draw(st.booleans()) else coded.dictionary_decode())
    skipped = draw(st.integers(0, min(rows - 1, 9)))
    return [cells[skipped:] for cells in arrays]


def as_given(found, schema):
    return pa.table(found).replace_schema_metadata().cast(schema)


@pytest.mark.parametrize("layout", slow_except(LAYOUTS, "compact"))
@settings(max_examples=30)
@given(data=st.data())
def test_readers_get_the_rows_and_filter_them_as_a_full_scan_does(tmp_path_factory, layout, data):
    kinds = data.draw(st.lists(st.sampled_from(list(VALUES)), min_size=3, max_size=5))
    fields = [pa.field(f"c{at}", kind, data.draw(st.booleans())) for at, kind in enumerate(kinds)]
    schema = pa.schema([pa.field("key", pa.int64(), False), *fields])
    groups = data.draw(st.lists(row_groups(schema), min_size=1, max_size=3))
    path = tmp_path_factory.mktemp("random") / "part.parquet"
    page_rows = data.draw(st.sampled_from([8, 101, 2**16]))
    with path.open("wb") as file, mock.patch.object(page_encoding, "PAGE_ROWS", page_rows):
        writer = TableWriter(file, make_request(n=1, out="x", **LAYOUTS[layout]).spec, schema, {})
        for arrays in groups:
            writer.write_group(arrays)
        file.write(writer.ending({"about": "a test"}))
    plain = [[c.dictionary_decode() if hasattr(c, "indices") else c for c in g] for g in groups]
    table = pa.Table.from_batches(pa.record_batch(arrays, schema=schema) for arrays in plain)

    assert pq.read_table(path, page_checksum_verification=True).equals(table)
    assert as_given(pq.read_table(path, read_dictionary=schema.names), schema).equals(table)
    assert as_given(pl.read_parquet(path).to_arrow(), schema).equals(table)
    assert as_given(duckdb.read_parquet(str(path)).to_arrow_table(), schema).equals(table)

    for name in schema.names:
        cell = table[name][data.draw(st.integers(0, len(table) - 1))]
        sign = data.draw(st.sampled_from(list(COMPARISONS)))
        if cell.is_valid:
            compare = COMPARISONS[sign]
            in_arrow = compare(pc.field(name), cell)
            literal = pl.lit(cell.as_py(), pl.read_parquet_schema(path)[name])
            in_polars = compare(pl.col(name), literal)
            in_sql = f"{name} {sign} ?"
        else:
            in_arrow, in_polars = pc.field(name).is_null(), pl.col(name).is_null()
            in_sql = f"{name} is null"
        wanted = table.filter(in_arrow)["key"].to_pylist()
        assert pq.read_table(path, filters=in_arrow)["key"].to_pylist() == wanted
        assert pl.scan_parquet(path).filter(in_polars).collect()["key"].to_list() == wanted
        query = f"select key from '{path}' where {in_sql}"
        found = duckdb.execute(query, [cell.as_py()] if cell.is_valid else []).fetchall()
        assert [key for (key,) in found] == wanted
