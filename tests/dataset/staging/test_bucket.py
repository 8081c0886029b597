"""Datasets in S3, on a moto server. boto3 judges what is there."""

import itertools

import numpy as np
import pytest

import presorted
from presorted import DatasetError, InputError
from presorted_worker.dataset.staging.base import StagingGone
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root, resolve
from support.outputs import Staged, idle, once, values_of

OLD = {"n": 30, "seed": 1, "rows_per_file": 10}
NEW = {"n": 20, "seed": 2, "rows_per_file": 10}


def flip_a_bit_of(store, key, value):
    content = bytearray(store.get(key))
    content[content.index(value.tobytes())] ^= 1
    store.put(key, content)


def test_a_dataset_is_built_opened_and_not_built_twice(store):
    job = {"n": 1_300_000, "seed": 4, "rows_per_file": 1_200_000}
    presorted.build(out=store.out, **job)
    assert store.holds(job)
    assert store.staged() == []
    dataset = presorted.open(store.out + "/")
    assert dataset.files[0] == f"{store.out}/part-000000.parquet"
    assert np.array_equal(dataset.read((1_199_990, None)), values_of(job)[1_199_990:])
    assert Staged(store.out, parts=[], **job).plan.done


def test_an_empty_dataset_has_its_schema(store):
    assert presorted.build(0, out=store.out).to_arrow().column_names == ["value"]


def test_resuming_keeps_sound_parts_rebuilds_damaged_ones_and_adopts_the_seed(store):
    Staged(store.out, parts=[0, 1], **OLD)
    sound, damaged = (key for key in store.staged() if key.endswith(".staged"))
    store.put(sound, store.get(sound), Metadata={"kept": "yes"})
    flip_a_bit_of(store, damaged, values_of(OLD)[14])
    with pytest.raises(InputError, match="no finished dataset"):
        presorted.open(store.out)
    presorted.build(30, out=store.out, rows_per_file=10)
    assert store.holds(OLD)
    first = store.client.head_object(Bucket=store.bucket, Key="data/out/part-000000.parquet")
    assert first["Metadata"] == {"kept": "yes"}


def test_a_part_that_was_cut_short_is_not_published(store):
    job = Staged(store.out, **NEW)
    key = next(key for key in store.staged() if key.endswith("1.staged"))
    store.put(key, store.get(key)[:100])
    assert job.commit() == [1]
    assert store.objects() == store.staged()


def test_a_part_that_was_put_again_with_a_flipped_bit_is_not_published(store):
    job = Staged(store.out, **OLD)
    key = next(key for key in store.staged() if key.endswith("1.staged"))
    flip_a_bit_of(store, key, values_of(OLD)[14])
    assert job.commit() == [1]


@pytest.mark.slow
def test_a_commit_does_not_download_the_parts_that_are_untouched(store, monkeypatch):
    job = Staged(store.out, **OLD)
    monkeypatch.delattr("presorted_worker.dataset.parquet.part_reader.Part._decode")
    assert job.commit() == []


@pytest.mark.slow
def test_overwrite_is_needed_and_leaves_the_old_dataset_until_the_commit(store):
    presorted.build(out=store.out, **OLD)
    with pytest.raises(InputError, match="another dataset"):
        presorted.build(out=store.out, **NEW)
    job = Staged(store.out, overwrite=True, **NEW)
    assert store.holds(OLD)
    assert job.commit() == []
    assert store.holds(NEW)
    assert store.staged() == []


@pytest.mark.slow
def test_a_commit_stopped_at_any_step_shows_no_mixture_and_is_finished_by_the_next(store):
    presorted.build(out=store.out, **OLD)
    job, unfinished = Staged(store.out, overwrite=True, **NEW), 0
    for step in itertools.count():
        allowed = [None] * step
        try:
            assert job.commit(fence=allowed.pop) == []
            break
        except IndexError:
            if "data/out/_SUCCESS" in store.objects():
                assert store.holds(OLD)
                continue
        unfinished += 1
        with pytest.raises(DatasetError, match="unfinished"):
            presorted.open(store.out)
        assert Staged(store.out, parts=[], **NEW).plan.resumed
    assert unfinished > 1
    assert store.holds(NEW)
    assert store.staged() == []


@pytest.mark.slow
def test_a_foreign_object_is_never_overwritten(store):
    store.put("data/out/notes.txt", b"mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        presorted.build(out=store.out, overwrite=True, **NEW)
    with pytest.raises(InputError, match="is a file"):
        presorted.build(out=f"{store.out}/notes.txt", overwrite=True, **NEW)
    assert store.objects() == ["data/out/notes.txt"]


@pytest.mark.slow
def test_a_foreign_object_that_arrives_during_the_commit_is_not_deleted(store):
    Staged(store.out, **NEW).commit(fence=once(lambda: store.put("data/out/notes.txt", b"mine")))
    assert store.get("data/out/notes.txt") == b"mine"


@pytest.mark.slow
def test_a_stale_committer_leaves_the_dataset_that_a_rival_published(store):
    job = Staged(store.out, **NEW)
    assert job.commit(fence=once(job.commit)) == []
    job.build(0)
    assert store.holds(NEW)
    assert store.staged() == []


@pytest.mark.slow
def test_a_stale_committer_leaves_the_dataset_that_overwrote_its_own(store):
    overwrite = once(lambda: presorted.build(out=store.out, overwrite=True, **OLD))
    with pytest.raises(StagingGone):
        Staged(store.out, **NEW).commit(fence=overwrite)
    assert store.holds(OLD)


@pytest.mark.slow
def test_a_writer_whose_job_is_cancelled_leaves_nothing(store):
    job = Staged(store.out, parts=[0], **NEW)
    with pytest.raises(StagingGone):
        job.build(1, lambda rows: rows > 0 and job.output.discard(job.spec))
    assert store.objects() == []


@pytest.mark.slow
def test_a_published_part_can_be_replaced(store):
    job = Staged(store.out, **NEW)
    job.commit()
    store.put("data/out/part-000001.parquet", b"damaged")
    job.output.staging().replace_published(job.spec, 1, idle)
    assert store.holds(NEW)


@pytest.mark.slow
def test_a_prefix_serves_as_a_root(store):
    root = Location.parse(f"s3://{store.bucket}/data")
    assert str(resolve(root, "out")) == store.out
    assert make_root(root) == make_root(root) != make_root(root / "other")


@pytest.mark.slow
def test_places_that_cannot_hold_a_dataset_are_refused(store):
    with pytest.raises(InputError, match="folder inside it"):
        presorted.build(1, out=f"s3://{store.bucket}")
    with pytest.raises(InputError, match="NO_SUCH_BUCKET"):
        presorted.build(1, out=f"s3://{store.bucket}-missing/out")
    with pytest.raises(InputError, match="a file in S3 may hold at most"):
        presorted.build(10**9, out=store.out, rows_per_file=10**9)
    assert store.objects() == []


@pytest.mark.slow
def test_a_part_of_a_finished_dataset_that_was_cut_short_is_rebuilt(store):
    presorted.build(out=store.out, **NEW)
    store.put("data/out/part-000001.parquet", store.get("data/out/part-000001.parquet")[:100])
    assert Staged(store.out, parts=[], **NEW).plan.reused == (0,)
    presorted.build(out=store.out, **NEW)
    assert store.holds(NEW)
