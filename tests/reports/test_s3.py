import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from support.command import cli_json
from support.reports import build


@pytest.mark.slow
def test_every_report_on_s3_is_that_of_the_same_dataset_on_disk(s3, tmp_path):
    job = {"distribution": "exponential", "order": "descending", "rows_per_file": 5000}
    remote, local = build(f"s3://{s3[1]}/data", **job), build(tmp_path / "data", **job)
    assert np.array_equal(remote.between(1, 2), local.between(1, 2))
    assert presorted.verify(remote.path) == presorted.verify(local)
    assert presorted.integrate(remote, "exp(-x^2)") == presorted.integrate(local, "exp(-x^2)")
    here, there = (
        presorted.plot(d, out=tmp_path / f"{i}.svg") for i, d in enumerate((local, remote))
    )
    assert here.read_bytes() == there.read_bytes()
    found, expected = cli_json("info", remote.path), presorted.info(local)
    assert (found["path"], found["bytes"]) == (remote.path, expected.bytes)
    assert [each["rows"] for each in found["histogram"]] == [b.rows for b in expected.histogram]


@pytest.mark.slow
def test_damage_on_s3_is_found_and_repaired(store):
    data = build(f"s3://{store.bucket}/data")
    names = [f"part-00000{index}.parquet" for index in range(3)]
    flipped, foreign = bytearray(store.get(f"data/{names[0]}")), io.BytesIO()
    flipped[4000] ^= 1
    pq.write_table(pa.table({"value": [0.5]}), foreign)
    store.put(f"data/{names[0]}", bytes(flipped))
    store.put(f"data/{names[1]}", foreign.getvalue())
    store.client.delete_object(Bucket=store.bucket, Key=f"data/{names[2]}")
    assert [fault.file for fault in presorted.verify(data).faults] == names
    report = presorted.verify(data, repair=True)
    assert (report.ok, list(report.repaired)) == (True, names)
    assert np.array_equal(presorted.open(data.path).read(), presorted.sample(10_000, seed=1))
    assert store.get(f"data.{names[1]}.foreign") == foreign.getvalue()
