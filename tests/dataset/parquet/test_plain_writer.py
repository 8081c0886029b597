"""The writer of plain pages against PyArrow's."""

import io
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
from presorted_worker.columns.arrays import wrap
from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet.part_writer import parquet_options
from presorted_worker.dataset.parquet.plain_writer import PAGE_ROWS, PlainWriter
from presorted_worker.dataset.parquet.thrift import I64
from support.marks import slow_except

KEYS = {
    "uniform": ("f8", st.floats(allow_nan=False, allow_infinity=False) | st.just(0.0)),
    "poisson": ("i8", st.integers(-(2**63), 2**63 - 1)),
    "integers(0, 2^64)": ("u8", st.integers(0, 2**64 - 1)),
    'timestamps("2026-01-01", "2026-01-02")': ("i8", st.integers(-(2**55), 2**55)),
}
SIZES = st.sampled_from([1, 2, 999, PAGE_ROWS - 1, PAGE_ROWS, PAGE_ROWS + 1, 3 * PAGE_ROWS])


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
    with (
        # PyArrow counts no NaNs.
        mock.patch.object(PlainWriter, "_holds_floats", return_value=False),
        PlainWriter(ours, rows.schema, parquet_options(spec, rows)) as plain,
        pq.ParquetWriter(arrows, rows.schema, **parquet_options(spec, rows)) as general,
    ):
        for size in sizes:
            distinct = np.array(data.draw(st.lists(values, min_size=1, max_size=6)), dtype)
            keys = np.sort(np.resize(distinct, size))[:: -1 if spec.descending else 1].copy()
            column = wrap(rows.schema.field(0).type, size, None, keys)
            for writer in (plain, general):
                writer.write_batch(pa.record_batch([column], schema=rows.schema), size)
        for writer in (plain, general):
            writer.add_key_value_metadata({"about": name * 9})
    # Older versions leave out the footer's optional flags that call the statistics exact.
    compared = without_maker if int(pa.__version__.split(".")[0]) >= 26 else meaning
    assert compared(ours.getvalue()) == compared(arrows.getvalue())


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


@pytest.mark.parametrize("lie", [{3: I64(1)}, {5: bytes(8)}], ids=["null_count", "max_value"])
@pytest.mark.parametrize(
    "form",
    ["uniform(1, 2)", "poisson(9)", 'choice(["a", "b"])', 'timestamps("2026-01-01", "2027-01-01")'],
)
def test_verify_finds_statistics_that_are_false_of_a_sound_file(tmp_path, form, lie):
    honest = PlainWriter._statistics

    def statistics(writer, chunk):
        return honest(writer, chunk) | (lie if chunk.column else {})

    with mock.patch.object(PlainWriter, "_statistics", statistics):
        data = presorted.build(PAGE_ROWS, out=tmp_path / "out", seed=1, with_columns={"c": form})
    (fault,) = presorted.verify(data).faults
    assert fault.reason == "the statistics of 'c' in row group 0 do not match its rows"
