"""Where unfinished rows wait, and that other readers never see them."""

import shutil
from pathlib import Path

import duckdb
import polars as pl
import pyarrow.dataset as ds
import pytest

import presorted
from presorted_worker.dataset.storage import folders
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from support.outputs import NEW, OLD, Staged, holds, listing, once
from support.staging import staged_parts, stagings

RELEASED = Path(__file__).parents[2] / "compatibility/format-1/.unfinished.presorted"
RELEASED_JOB = {"n": 10, "seed": 43, "rows_per_file": 4}


@pytest.fixture
def root(tmp_path):
    make_root(Location.parse(tmp_path / "root"))
    return tmp_path / "root"


def rows_seen(folder, bare=True):
    counts = {
        duckdb.sql(f"select count(*) from '{folder}/**/*.parquet'").fetchall()[0][0],
        len(pl.read_parquet(f"{folder}/**/*.parquet")),
        ds.dataset(folder).count_rows(),
    }
    if bare:
        counts.add(duckdb.sql(f"select count(*) from read_parquet('{folder}')").fetchall()[0][0])
        counts.add(len(pl.read_parquet(folder)))
    return counts


def test_every_folder_below_a_root_reads_clean_through_a_build_and_an_overwrite(root, monkeypatch):
    keys, seen = root / "keys", []
    presorted.build(out=keys / "a", **OLD)
    jobs = [Staged(keys / "b", **NEW), Staged(keys / "a", overwrite=True, **NEW)]
    assert listing(keys) == ["a"]
    assert rows_seen(keys) == rows_seen(root, bare=False) == {50}
    sync = folders.sync  # a commit syncs before and after its rename
    monkeypatch.setattr(folders, "sync", lambda at: (seen.append(rows_seen(keys)), sync(at)))
    for job in jobs:
        job.commit()
    assert seen == [{50}, {80}, {80}, {60}]
    assert listing(root) == [".presorted-root", "keys"]


def test_with_no_root_nothing_staged_ends_in_parquet(tmp_path):
    presorted.build(out=tmp_path / "a", **OLD)
    Staged(tmp_path / "b", **NEW)
    assert len(staged_parts(tmp_path)) == 3
    assert rows_seen(tmp_path, bare=False) == {50}


def test_in_a_bucket_a_root_has_one_staging_and_nothing_in_it_ends_in_parquet(store):
    make_root(Location.parse(f"s3://{store.bucket}"))
    Staged(store.out, **NEW)
    assert len(store.staged()) == 4
    assert all(key.startswith(".presorted-staging/") for key in store.staged())
    assert not [key for key in store.objects() if key.endswith(".parquet")]


def test_a_build_goes_on_when_a_queued_job_moves_its_staging_to_a_new_root(tmp_path):
    out = tmp_path / "keys/out"
    first = Staged(out, parts=[0], **NEW)
    inode = first.files()[0].stat().st_ino
    make_root(Location.parse(tmp_path))
    first.build(1, once(lambda: Staged(out, parts=[2], **NEW)))
    assert listing(out.parent) == []
    with pytest.raises(presorted.InputError, match="an unfinished job"):
        presorted.build(out=out, **OLD)
    assert first.commit() == []
    assert holds(out, NEW)
    assert (out / "part-000000.parquet").stat().st_ino == inode


@pytest.mark.parametrize("in_commit", [False, True])
def test_what_the_first_release_staged_under_a_root_is_moved_and_kept(root, in_commit):
    staging = shutil.copytree(RELEASED, root / "keys/.out.presorted")
    (part,) = staging.rglob("*.parquet")
    inode = part.stat().st_ino
    if in_commit:
        part.parent.rename(staging / f"{part.parents[1].name}.0123456789abcdef")
    job = Staged(root / "keys/out", parts=[], **RELEASED_JOB)
    assert job.plan.resumed
    assert (listing(root / "keys"), list(root.rglob("*.parquet"))) == ([], [])
    presorted.build(out=root / "keys/out", **RELEASED_JOB)
    assert (root / "keys/out" / part.name).stat().st_ino == inode
    assert stagings(root) == []


@pytest.mark.slow
@pytest.mark.parametrize("under_root", [False, True])
def test_what_the_first_release_staged_in_a_bucket_is_kept(store, under_root):
    if under_root:
        make_root(Location.parse(f"s3://{store.bucket}"))
    for file in RELEASED.rglob("*.*"):
        key = f"data/.out.presorted/{file.relative_to(RELEASED)}"
        store.put(key, file.read_bytes(), Metadata={"kept": "yes"})
    presorted.build(out=store.out, **RELEASED_JOB)
    assert store.holds(RELEASED_JOB)
    assert store.staged() == []
    first = store.client.head_object(Bucket=store.bucket, Key="data/out/part-000000.parquet")
    assert first["Metadata"] == {"kept": "yes"}


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [("a", "a/b", "inside the dataset"), ("a/b", "a", "did not write, such as 'b'")],
)
def test_of_two_outputs_one_inside_the_other_only_one_is_published(root, first, second, cause):
    jobs = {name: Staged(root / name, **NEW) for name in ("a/b", "a")}
    jobs[first].commit()
    with pytest.raises(presorted.InputError, match=cause):
        jobs[second].commit()
    assert holds(root / first, NEW)


def test_a_job_is_admitted_while_the_last_one_removes_the_shared_folder(root, monkeypatch):
    other, usage = Staged(root / "other", **OLD), shutil.disk_usage
    finish = once(other.commit)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: (finish(), usage(path))[1])
    presorted.build(out=root / "out", **NEW)
    assert holds(root / "out", NEW)
    assert holds(root / "other", OLD)
