"""Which jobs an output takes: resume, overwrite, and the places that are refused."""

import os
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import presorted
from presorted import InputError
from presorted.job_arguments import make_request
from presorted_worker.dataset.staging import admission
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.location import Location
from presorted_worker.queue.lease import Interrupted
from support.outputs import NEW, OLD, Staged, holds, listing, once, snapshot


def test_an_unfinished_job_shows_no_dataset(out):
    Staged(out, **NEW)
    assert not out.exists()
    with pytest.raises(InputError, match="no finished dataset"):
        presorted.open(out)


def test_resuming_keeps_finished_parts_and_adopts_the_seed(out):
    files = Staged(out, parts=[0, 2], **NEW).files()
    kept = {f"{file.stem}.parquet": (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}
    assert presorted.build(30, out=out, rows_per_file=10).spec.seed == NEW["seed"]
    assert len(kept) == 2
    assert kept == {name: snapshot(out)[out / name][:2] for name in kept}
    assert holds(out, NEW)
    assert listing(out.parent) == ["out"]


@pytest.mark.parametrize("again", [{}, {"seed": None}, {"overwrite": True}])
def test_a_finished_job_is_not_built_again(out, again):
    presorted.build(out=out, **OLD)
    before = snapshot(out.parent)
    assert Staged(out, parts=[], **OLD | again).plan.done
    assert presorted.build(out=out, **OLD | again).spec.seed == OLD["seed"]
    assert snapshot(out.parent) == before


@pytest.mark.parametrize("lost", ["_SUCCESS", "part-000000.parquet", "part-000003.parquet"])
def test_the_same_job_restores_a_dataset_that_lost_a_file(out, lost):
    presorted.build(out=out, **OLD)
    (out / lost).unlink()
    presorted.build(out=out, **OLD)
    assert holds(out, OLD)


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    "change", [{"seed": 9}, {"n": 51}, {"order": "descending"}, {"compact": True}], ids=str
)
def test_a_different_job_is_refused_with_the_difference(out, finished, change):
    job = Staged(out, **OLD)
    if finished:
        job.commit()
    before = snapshot(out.parent)
    with pytest.raises(InputError, match=rf"already has .*\({next(iter(change))} .*--overwrite"):
        presorted.build(out=out, **OLD | change)
    assert snapshot(out.parent) == before


def test_the_old_dataset_stays_readable_until_the_new_one_is_whole(out):
    presorted.build(out=out, **OLD)
    job = Staged(out, overwrite=True, **NEW)
    assert holds(out, OLD)
    assert job.commit() == []
    assert holds(out, NEW)
    assert listing(out.parent) == ["out"]


def test_cancelling_an_overwrite_leaves_the_old_dataset_and_no_staging(out):
    presorted.build(out=out, **OLD)
    job = Staged(out, overwrite=True, **NEW)
    job.output.discard(job.spec)
    assert holds(out, OLD)
    assert listing(out.parent) == ["out"]


@pytest.mark.parametrize("published", [True, False])
def test_overwrite_replaces_an_unfinished_job(out, published):
    if published:
        presorted.build(out=out, **OLD)
    Staged(out, overwrite=True, **NEW)
    presorted.build(out=out, overwrite=True, **OLD)
    assert holds(out, OLD)
    assert listing(out.parent) == ["out"]


def test_a_dataset_that_appears_during_admission_is_not_replaced_unasked(out):
    presorted.build(out=out, **NEW)
    (out / "_SUCCESS").unlink()  # so that admission reads the footers, and reports as it does
    rival = once(lambda: presorted.build(out=out, overwrite=True, **OLD))
    with pytest.raises(InputError, match="another dataset"):
        prepare(Output(Location.parse(out)), make_request(out=str(out), **NEW), rival)
    assert holds(out, OLD)
    assert listing(out.parent) == ["out"]


def test_a_dataset_that_appears_during_the_build_is_not_replaced_unasked(out):
    presorted.build(out=out.with_name("other"), **OLD)
    job = Staged(out, **NEW)
    out.with_name("other").rename(out)
    with pytest.raises(InputError, match=r"another dataset .*--overwrite"):
        job.commit()
    assert holds(out, OLD)
    assert Staged(out, parts=[], overwrite=True, **NEW).commit() == []
    assert holds(out, NEW)


def test_a_torn_manifest_does_not_block_the_output(out):
    Staged(out, **OLD)
    (out.parent / ".out.presorted/job.json").write_text('{"form')
    presorted.build(out=out, **NEW)
    assert holds(out, NEW)
    assert listing(out.parent) == ["out"]


def _add_foreign(out, name):
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    if name.endswith("2.parquet"):
        pq.write_table(pa.table({"value": [1.0]}), out / name)
    else:
        (out / name).write_text("mine")


@pytest.mark.parametrize("beside_ours", [True, False])
@pytest.mark.parametrize(
    "name", ["notes.txt", ".hidden", "sub/data.csv", "part-000002.parquet", "part-000009.parquet"]
)
def test_a_folder_with_a_foreign_file_is_refused_even_with_overwrite(out, name, beside_ours):
    if beside_ours:
        presorted.build(out=out, **OLD)
    _add_foreign(out, name)
    before = snapshot(out.parent)
    with pytest.raises(InputError, match=f"did not write, such as '{name.split('/')[0]}'"):
        presorted.build(out=out, overwrite=True, **NEW)
    assert snapshot(out.parent) == before


def test_a_foreign_file_that_arrives_during_the_build_stops_the_commit(out):
    presorted.build(out=out, **OLD)
    job = Staged(out, overwrite=True, **NEW)
    _add_foreign(out, "notes.txt")
    with pytest.raises(InputError, match=r"notes\.txt"):
        job.commit()
    (out / "notes.txt").unlink()
    assert holds(out, OLD)
    assert job.commit() == []
    assert holds(out, NEW)


def test_a_foreign_file_is_deleted_neither_by_a_commit_nor_by_a_cancel(out):
    presorted.build(out=out, **OLD)
    job = Staged(out, overwrite=True, **NEW)
    _add_foreign(job.files()[0].parent, "draft.tmp")
    with pytest.raises(InputError, match=r"draft\.tmp"):
        job.commit(fence=once(lambda: _add_foreign(out, "draft.tmp")))
    job.output.discard(job.spec)
    assert [file.read_text() for file in out.parent.rglob("draft.tmp")] == ["mine", "mine"]


def test_an_empty_folder_new_parents_and_a_symbolic_link_all_serve(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "target")
    for name in ("empty", "a/b [1]/ü *", "link"):
        presorted.build(out=tmp_path / name, **NEW)
        assert presorted.open(tmp_path / name).n == NEW["n"]
    assert (tmp_path / "link").is_symlink()
    assert holds(tmp_path / "target", NEW)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("file", "is a file, not a folder"),
        ("file/out", "Not a directory"),
        ("done/deeper/out", "inside the dataset"),
        ("unfinished/out", "inside the dataset"),
        ("outer", "did not write, such as 'inner'"),
        ("here", "current folder"),
        ("x" * 201, "too long"),
    ],
)
def test_a_place_that_cannot_hold_a_dataset_is_refused(tmp_path, monkeypatch, where, cause):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    presorted.build(1, out=tmp_path / "done")
    presorted.build(1, out=tmp_path / "outer/inner")
    Staged(tmp_path / "unfinished", n=1)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=cause):
        presorted.build(out=tmp_path / where, overwrite=True, **NEW)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    "where", ["", None, 7, "a\0b", "gs://b/x", "file:///x", "s3://key:secret@b/x", Path("s3://b/x")]
)
def test_what_is_no_path_is_refused_without_echoing_a_key(tmp_path, monkeypatch, where):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="s3://bucket/prefix") as error:
        presorted.build(1, out=where)
    assert "secret" not in str(error.value)
    assert listing(tmp_path) == []


@pytest.mark.parametrize("compact", [False, True])
def test_a_job_too_big_for_the_disk_is_refused_before_any_work(out, compact):
    with pytest.raises(InputError, match=r"needs about .*B, and .* has .* free"):
        presorted.build(10**15, out=out, rows_per_file=10**10, seed=1, compact=compact)
    assert listing(out.parent) == []


ATTEMPTS = """
import resource, signal, sys
import presorted

def attempt(name):
    try:
        print(presorted.build(100_000, seed=1, out=f"{sys.argv[1]}/{name}").n)
    except presorted.PresortedError as error:
        print(type(error).__name__, error)

for name in ("locked/new", "locked/done", "fine"):
    attempt(name)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
attempt("full")
"""


def test_storage_that_refuses_writes_gives_its_cause_and_the_job_can_resume(tmp_path, unprivileged):
    presorted.build(100_000, seed=1, out=tmp_path / "locked/done")
    (tmp_path / "locked").chmod(0o555)
    command = [*unprivileged, sys.executable, "-c", ATTEMPTS, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    (tmp_path / "locked").chmod(0o755)
    assert result.stdout.splitlines() == [
        f"InputError cannot write to {tmp_path}/locked: permission denied, or read-only",
        "100000",
        "100000",
        f"DatasetError cannot write part-000000.parquet of {tmp_path}/full: File too large",
    ]
    assert not list(tmp_path.rglob("*.tmp"))
    assert presorted.build(100_000, out=tmp_path / "full").spec.seed == 1


def _change_a_byte(file):
    content = file.read_bytes()
    file.write_bytes(content[:40] + bytes([content[40] ^ 1]) + content[41:])


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("damage", [lambda file: os.truncate(file, 100), _change_a_byte])
def test_a_damaged_dataset_is_not_built_already_and_only_its_bad_part_is_rebuilt(
    out, damage, overwrite
):
    presorted.build(out=out, **OLD)
    damage(out / "part-000004.parquet")
    before = snapshot(out)
    job = Staged(out, overwrite=overwrite, **OLD)
    assert not job.plan.done
    with pytest.raises(presorted.DatasetError, match="unfinished"):
        presorted.open(out)
    assert job.commit() == []
    assert holds(out, OLD)
    changed = [file.name for file, now in snapshot(out).items() if now != before[file]]
    assert sorted(changed) == ["_SUCCESS", "part-000004.parquet"]


def test_a_dataset_with_no_footer_left_is_replaced_only_if_asked(out):
    job = OLD | {"n": 10}
    presorted.build(out=out, **job)
    os.truncate(out / "part-000000.parquet", 100)
    with pytest.raises(InputError, match=r"a damaged dataset.*--overwrite"):
        presorted.build(out=out, **job)
    presorted.build(out=out, overwrite=True, **job)
    assert holds(out, job)


@pytest.mark.parametrize("overwrite", [False, True])
def test_litter_in_a_dataset_is_named_for_removal(out, overwrite):
    presorted.build(out=out, **OLD)
    litter = [out / ".DS_Store", out / ".part-000000.parquet.crc"]
    for file in litter:
        file.write_text("x")
    with pytest.raises(InputError) as error:
        presorted.build(out=out, overwrite=overwrite, **OLD)
    assert str(error.value).endswith(f"remove {litter[0]}, {litter[1]}")


def test_a_part_brought_in_from_another_dataset_is_removed_only_if_asked(out):
    presorted.build(out=out, **NEW)
    other = presorted.build(out=out.with_name("other"), **OLD)
    Path(other.files[4]).rename(out / "part-000004.parquet")
    before = snapshot(out)
    with pytest.raises(InputError, match=r"part-000004\.parquet.*--overwrite"):
        presorted.build(out=out, **NEW)
    assert snapshot(out) == before
    presorted.build(out=out, overwrite=True, **NEW)
    assert holds(out, NEW)


def test_an_admission_that_a_rival_overtakes_leaves_no_staging(out, monkeypatch):
    rival, drop = once(lambda: Staged(out, **NEW).commit()), admission._drop_replaced_job
    monkeypatch.setattr(admission, "_drop_replaced_job", lambda *given: rival() or drop(*given))
    plan = prepare(Output(Location.parse(out)), make_request(out=str(out), **NEW))
    assert listing(out.parent) == ["out"]
    assert plan.done
    assert holds(out, NEW)


def test_an_admission_that_has_lost_its_lease_does_not_drop_a_later_job(out):
    def lease_is_lost():
        raise Interrupted

    later, stale = Staged(out, **NEW), make_request(out=str(out), overwrite=True, **OLD)
    with pytest.raises(Interrupted):
        prepare(Output(Location.parse(out)), stale, fence=lease_is_lost)
    assert later.commit() == []
    assert holds(out, NEW)
