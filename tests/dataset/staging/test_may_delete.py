"""Nothing is deleted or replaced unless its seal or its checksum proves it ours and unchanged."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import presorted
from presorted_worker.dataset.staging import may_delete
from presorted_worker.dataset.staging.may_delete import is_foreign
from presorted_worker.dataset.storage.location import Location
from support.meddling import Bucket, Disk, Walk, with_a_column
from support.outputs import NEW, OLD, Staged, holds, listing

COMPATIBILITY = Path(__file__).parents[2] / "compatibility"


@pytest.mark.parametrize("walks", [20, pytest.param(200, marks=pytest.mark.slow)])
def test_whatever_a_user_does_on_disk_outlasts_every_command(tmp_path, unprivileged, walks):
    script = [*unprivileged, sys.executable, "-m", "support.meddling", tmp_path, str(walks)]
    said = subprocess.run(script, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, check=True)
    ends = json.loads(said.stdout)
    for command in ("repeat", "overwrite", "keep"):
        assert ends[f"{command} done"] and ends[f"{command} refused"]
    assert ends["cancel done"] and ends["repair done"] and ends["kept aside"]


@pytest.mark.parametrize("walks", [2, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_whatever_a_user_does_in_s3_outlasts_every_command(store, walks):
    ends = (Walk(Bucket(store, f"root{seed}"), seed).run(4) for seed in range(walks))
    assert sum(ends, Counter())["kept aside"]


def test_the_walk_finds_what_is_lost_if_a_footer_is_taken_for_proof(tmp_path, monkeypatch):
    monkeypatch.setattr(may_delete, "_is_as_written", lambda file, _: may_delete.read_footer(file))
    with pytest.raises(AssertionError, match="lost"):
        for seed in range(40):
            Walk(Disk(tmp_path / str(seed)), seed).run(6)


@pytest.mark.parametrize("release", ["1.0", "today"])
def test_a_part_is_ours_without_its_seal_until_any_of_its_rows_change(out, release):
    if release == "1.0":
        shutil.copytree(COMPATIBILITY / "format-1/uniform", out)
    else:
        presorted.build(out=out, **NEW)
    part = out / "part-000001.parquet"
    content, file = part.read_bytes(), Location(part)
    at = content.index(presorted.open(out).read()[presorted.open(out).n // 2].tobytes())
    os.utime(part)
    assert not is_foreign(file)
    for edit in (with_a_column(content), content[:at] + b"mine" + content[at + 4 :], content[:-1]):
        part.write_bytes(edit)
        assert is_foreign(file)


def test_a_rewritten_part_is_foreign_even_with_its_old_time(out):
    part = Path(presorted.build(out=out, **NEW).files[0])
    sealed = part.stat().st_mtime_ns
    part.write_bytes(with_a_column(part.read_bytes()))
    os.utime(part, ns=(sealed, sealed))
    assert is_foreign(Location(part))


def test_each_repeat_keeps_the_edit_that_it_replaces_and_says_so(out, caplog):
    part, edits = Path(presorted.build(out=out, **NEW).files[1]), {}
    for name in ("out.part-000001.parquet.foreign", "out.part-000001.parquet.2.foreign"):
        edits[name] = with_a_column(part.read_bytes(), name)
        part.write_bytes(edits[name])
        presorted.build(out=out, **NEW)
        assert holds(out, NEW)
        assert caplog.messages[-1].endswith(f"it is kept as {out.with_name(name)}")
    assert {name: out.with_name(name).read_bytes() for name in listing(out.parent)[1:]} == edits


def test_overwrite_refuses_a_file_beside_the_parts_that_has_a_copy_of_our_footer(out):
    part = Path(presorted.build(out=out, **NEW).files[0])
    (out / "part-000003.parquet").write_bytes(with_a_column(part.read_bytes()))
    with pytest.raises(presorted.InputError, match=r"did not write, such as 'part-000003"):
        presorted.build(out=out, overwrite=True, **OLD)


def test_a_cancel_in_s3_deletes_only_our_own_from_the_staging(store, caplog):
    job = Staged(store.out, **NEW)
    edited = next(key for key in store.staged() if key.endswith("1.staged"))
    edit, notes = with_a_column(store.get(edited)), "data/.out.presorted/notes.txt"
    store.put(edited, edit)
    store.put(notes, b"mine")
    job.output.discard(job.spec)
    left = {key: store.get(key) for key in store.objects()}
    assert left == {notes: b"mine", "data/.out.part-000001.staged.foreign": edit}
    assert f"{notes} is left in the staging" in caplog.text


def test_neither_a_new_build_nor_an_overwrite_reads_sealed_parts_again(out, monkeypatch):
    monkeypatch.delattr("presorted_worker.dataset.parquet.seals.DigestReader.__init__")
    for job in (OLD, NEW):
        presorted.build(out=out, overwrite=True, **job)
    assert holds(out, NEW)
    assert listing(out.parent) == ["out"]
