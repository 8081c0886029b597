"""Our writer of Parquet against PyArrow's, and the choices that it makes."""

import inspect
import io
import itertools
import os
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import presorted
from presorted.job_arguments import make_request
from presorted_worker.columns.arrays import frozen, wrap
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet import page_encoding, stored_values, thrift
from presorted_worker.dataset.parquet.page_encoding import PAGE_ROWS
from presorted_worker.dataset.parquet.table_writer import TableWriter
from support.marks import slow_except
from support.tables import EVERY_TYPE, holds_table

KEYS = {
    "uniform": ("f8", st.floats(allow_nan=False, allow_infinity=False) | st.just(0.0)),
    "poisson": ("i8", st.integers(-(2**63), 2**63 - 1)),
    "integers(0, 2^64)": ("u8", st.integers(0, 2**64 - 1)),
    'timestamps("2026-01-01", "2026-01-02")': ("i8", st.integers(-(2**55), 2**55)),
}
SIZES = st.sampled_from([1, 2, 999, PAGE_ROWS - 1, PAGE_ROWS, PAGE_ROWS + 1, 3 * PAGE_ROWS])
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


def pyarrow_writer(file, spec, schema):
    """Return PyArrow's writer, set to write as ours does."""
    # Older versions cut pages by size alone, which comes to the same for the key.
    by_rows = "max_rows_per_page" in inspect.signature(pq.ParquetWriter).parameters
    return pq.ParquetWriter(
        file,
        schema,
        compression="none",
        use_dictionary=False,
        sorting_columns=[pq.SortingColumn(0, descending=spec.descending)],
        write_page_index=True,
        write_page_checksum=True,
        write_batch_size=PAGE_ROWS,
        store_schema=False,
        **({"max_rows_per_page": PAGE_ROWS} if by_rows else {"data_page_size": 8 * PAGE_ROWS}),
    )


def without_maker(content):
    maker = pq.read_metadata(io.BytesIO(content)).created_by.encode()
    before, _, after = content[:-8].rpartition(bytes([len(maker)]) + maker)
    return before + after


def meaning(content):
    """The bytes of the pages and indexes, and what the footer says."""
    footer = pq.read_metadata(io.BytesIO(content))
    described = footer.to_dict() | {"created_by": None, "serialized_size": None}
    return content[: -8 - footer.serialized_size], described, footer.schema, footer.metadata


@pytest.mark.parametrize("distribution", slow_except(KEYS, "uniform"))
@settings(max_examples=25)
@given(data=st.data(), order=st.sampled_from(["ascending", "descending"]))
def test_pages_statistics_and_indexes_are_pyarrows_to_the_byte(distribution, data, order):
    dtype, values = KEYS[distribution]
    name = data.draw(st.text(st.characters(categories=["L", "P"]), min_size=1, max_size=150))
    spec = make_request(n=1, out="x", distribution=distribution, order=order, column=name).spec
    rows, ours, arrows = Rows(spec), io.BytesIO(), io.BytesIO()
    sizes = data.draw(st.lists(SIZES, min_size=1, max_size=3) | st.just([1] * 17 + [2**20]))
    writer = TableWriter(ours, spec, rows.schema, {})
    writer._columns[0].nans = None  # PyArrow counts none.
    with pyarrow_writer(arrows, spec, rows.schema) as general:
        for size in sizes:
            distinct = np.array(data.draw(st.lists(values, min_size=1, max_size=6)), dtype)
            keys = np.sort(np.resize(distinct, size))[:: -1 if spec.descending else 1].copy()
            column = wrap(rows.schema.field(0).type, size, None, keys)
            writer.write_group([column])
            general.write_batch(pa.record_batch([column], schema=rows.schema), size)
        general.add_key_value_metadata({"about": name * 9})
    ours.write(writer.ending({"about": name * 9}))
    # Older versions leave out the footer's optional flags that call the statistics exact.
    compared = without_maker if int(pa.__version__.split(".")[0]) >= 26 else meaning
    assert compared(ours.getvalue()) == compared(arrows.getvalue())


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "snappy", "order": "descending"}, {"compact": True}],
    ids=str,
)
def test_every_type_has_pyarrows_schema_rows_and_statistics(tmp_path, options, monkeypatch):
    monkeypatch.setattr(page_encoding, "PAGE_ROWS", 101)
    job = EVERY_TYPE | {"with_columns": EVERY_TYPE["with_columns"] | AWKWARD, "rows_per_group": 299}
    (ours,) = presorted.build(out=tmp_path / "out", **job | options).files
    spec = make_request(out="x", **job | options).spec
    rows, arrows = Rows(spec), io.BytesIO()
    with pyarrow_writer(arrows, spec, rows.schema) as general:
        for batch in rows.batches(0, spec.n, 299):
            general.write_batch(batch)
    found, expected = (pq.ParquetFile(f, page_checksum_verification=True) for f in (ours, arrows))
    assert found.schema.equals(expected.schema)
    assert found.read().equals(expected.read())
    for group in range(3):
        for column in range(len(rows.schema)):
            mine, theirs = (f.metadata.row_group(group).column(column) for f in (found, expected))
            assert mine.statistics.to_dict() == theirs.statistics.to_dict(), mine.path_in_schema


def chunk_of(tmp_path, form, n=20_000, **options):
    """Build a column beside a key, check its rows, and return its first chunk's metadata."""
    job = {"n": n, "seed": 1, "with_columns": {"c": form}}
    (part,) = presorted.build(out=tmp_path / "out", **job | options).files
    assert holds_table(tmp_path / "out", job)
    return pq.read_metadata(part).row_group(0).column(1)


@pytest.mark.parametrize(
    ("form", "pays"),
    [
        ("zipf(1.1, items=1e6)", True),
        ("nullable(round(lognormal(1, 1), 2), 0.3)", True),
        ("sequence(0) // 5 * 2^40", True),  # Only neighbours are equal.
        ("sequence(0) % 4000 * 0.5", True),  # No neighbours are.
        ("sequence(0) % 5000 * 0.5", False),  # Only compact files hash so many floats.
        ("text(2)", True),
        ('cast(round(normal, 1) * 1e20, "decimal(30, 2)")', True),
        ("integers(0, 40000)", False),
        ("normal", False),
        ("uuid", False),
        ("choice([true, false])", False),
    ],
)
def test_a_column_has_a_dictionary_where_that_pays(tmp_path, form, pays):
    assert chunk_of(tmp_path, form).has_dictionary_page == pays


@pytest.mark.parametrize(
    ("form", "coded"),
    [
        ('choice(["a", "b", "c"])', True),
        ("when(row < 700, text(1), text(9))", True),
        ("when(row < 700, text(9), text(1))", False),
        ('when(row < 700, text(9), format("{}", row % 2))', False),
    ],
)
def test_all_chunks_of_a_text_column_agree_on_a_dictionary(tmp_path, form, coded):
    job = {"n": 1202, "seed": 1, "with_columns": {"row": "sequence(0)", "c": form}}
    data = presorted.build(out=tmp_path / "out", rows_per_file=600, rows_per_group=299, **job)
    assert holds_table(tmp_path / "out", job)
    footers = [pq.read_metadata(file) for file in data.files]
    groups = [footer.row_group(at) for footer in footers for at in range(footer.num_row_groups)]
    assert [group.column(2).has_dictionary_page for group in groups] == [coded] * 7


@pytest.mark.parametrize(
    ("kind", "form"),
    [("Strings", "text(2)"), ("Decimals", 'cast(round(normal, 1) * 1e20, "decimal(30, 2)")')],
)
def test_values_that_share_a_fingerprint_are_not_merged(tmp_path, monkeypatch, kind, form):
    def all_alike(values):
        return frozen(np.zeros(len(values), np.int64))

    monkeypatch.setattr(getattr(stored_values, kind), "fingerprints", all_alike)
    assert not chunk_of(tmp_path, form).has_dictionary_page


@pytest.mark.parametrize(
    ("form", "encoding", "codec"),
    [
        ("integers(0, 2^40)", "DELTA_BINARY_PACKED", "UNCOMPRESSED"),
        ("sequence(0) // 5", "DELTA_BINARY_PACKED", "ZSTD"),
        ("integers(0, 16) * 2^40", "RLE_DICTIONARY", "UNCOMPRESSED"),
        ("uniform(1, 2)", "BYTE_STREAM_SPLIT", "ZSTD"),
    ],
)
def test_compact_takes_the_smaller_encoding_and_no_useless_codec(tmp_path, form, encoding, codec):
    chunk = chunk_of(tmp_path, form, compact=True)
    assert (encoding in chunk.encodings, chunk.compression) == (True, codec)


@pytest.mark.parametrize(("length", "has_bounds"), [(4096, True), (4097, False)])
def test_long_text_has_small_pages_and_no_long_bounds(tmp_path, length, has_bounds):
    chunk = chunk_of(tmp_path, f"text({length})", n=600)
    assert (chunk.statistics.has_min_max, chunk.has_column_index) == (has_bounds, has_bounds)
    with (tmp_path / "out/part-000000.parquet").open("rb") as file:
        file.seek(chunk.data_page_offset)
        assert 2**19 < read_thrift(file)[2] <= 2**20  # uncompressed_page_size


def read_thrift(file, kind=12):
    """Decode a value of Thrift's compact protocol. A struct is a dict by the fields' numbers."""

    def varint():
        byte = file.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * varint()

    if kind == 12:
        fields, number = {}, 0
        while header := file.read(1)[0]:
            number += header >> 4
            fields[number] = header & 15 == 1 if header & 15 < 3 else read_thrift(file, header & 15)
        return fields
    if kind == 9:
        size, inner = divmod(file.read(1)[0], 16)
        return [read_thrift(file, inner) for _ in range(varint() if size == 15 else size)]
    if kind <= 3:
        return file.read(1)
    return file.read(varint()) if kind == 8 else varint() // 2


def test_floats_count_their_nans_and_have_bounds_of_their_own_width(tmp_path):
    columns = {"narrow": 'cast(normal, "float32")', "zero": 'cast(choice([0.0]), "float32")'}
    columns["whole"] = "poisson(3)"
    data = presorted.build(PAGE_ROWS + 1, out=tmp_path / "out", seed=1, with_columns=columns)
    with (tmp_path / "out/part-000000.parquet").open("rb") as file:
        file.seek(-8 - pq.read_metadata(data.files[0]).serialized_size, os.SEEK_END)
        found = []
        for chunk in read_thrift(file)[4][0][1]:  # row_groups, and the first one's columns
            statistics = chunk[3][12]
            file.seek(chunk[6])  # column_index_offset
            index = read_thrift(file)
            bounds = [statistics[5], statistics[6], *index[2], *index[3]]
            found.append((statistics.get(9), index.get(8), set(map(len, bounds))))
    assert found == [(0, [0, 0], {8}), (0, [0, 0], {4}), (0, [0, 0], {4}), (None, None, {8})]


@pytest.mark.parametrize("lie", [{"null_count": 1}, {"max_value": bytes(8)}], ids=str)
@pytest.mark.parametrize(
    "form",
    ["uniform(1, 2)", "poisson(9)", 'choice(["a", "b"])', 'timestamps("2026-01-01", "2027-01-01")'],
)
def test_verify_finds_statistics_that_are_false_of_a_sound_file(tmp_path, form, lie):
    honest = thrift.Statistics
    lies = itertools.cycle([{}, lie])  # The key comes first.
    with mock.patch.object(thrift, "Statistics", lambda **fields: honest(**fields | next(lies))):
        data = presorted.build(1000, out=tmp_path / "out", seed=1, with_columns={"c": form})
    (fault,) = presorted.verify(data).faults
    assert fault.reason == "the statistics of 'c' in row group 0 do not match its rows"


def test_a_page_of_nulls_takes_a_few_bytes(tmp_path):
    columns = {"x": "when(value > 2, 1, null)"}
    (file,) = presorted.build(60_000, seed=1, with_columns=columns, out=tmp_path / "out").files
    assert pq.read_metadata(file).row_group(0).column(1).total_compressed_size < 50
    assert pq.read_table(file)["x"].null_count == 60_000
