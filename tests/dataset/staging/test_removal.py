"""A dataset leaves in one step, whenever its removal is killed, and takes nothing with it."""

import subprocess
import sys
from pathlib import Path

import pytest

import presorted
from presorted_worker.dataset.staging.removal import finish_abandoned, unfinished
from presorted_worker.dataset.storage.location import Location
from support.kill_removals import dataset_in, output_in, removal
from support.staging import stagings


@pytest.mark.slow
def test_a_removal_killed_at_any_step_leaves_all_or_nothing_and_is_finished_later(tmp_path):
    script = [sys.executable, "-m", "support.kill_removals", tmp_path / "roots"]
    subprocess.run(script, cwd=Path(__file__).parents[2], check=True, timeout=120)
    spec, seen = dataset_in(tmp_path / "model"), set()
    for root in (tmp_path / "roots").iterdir():
        visible, left = len(list(root.glob("keys/**/*.*"))), unfinished(output_in(root))
        seen.add((visible, *left))
        if visible:
            assert presorted.open(root / "keys/old").n == 90
            removal(root, spec).start()
        assert finish_abandoned(output_in(root), 0, lambda: None) == []
        assert (list((root / "keys").iterdir()), stagings(root)) == ([], [])
    assert seen == {(3,), (3, 5), (0, 5), (0,)}


def test_a_dataset_that_takes_its_place_at_the_last_moment_is_put_back(tmp_path):
    spec, out, fences = dataset_in(tmp_path), tmp_path / "keys/old", []

    def replace_after_the_checks():
        fences.append(None)
        if len(fences) == 5:  # one for each file, then one for the rename
            presorted.build(7, seed=2, out=out, overwrite=True)

    with pytest.raises(presorted.DatasetError, match="was not removed"):
        removal(tmp_path, spec, replace_after_the_checks, on_gone=pytest.fail).start()
    assert presorted.open(out).n == 7


@pytest.mark.slow
@pytest.mark.parametrize("on_s3", [False, True])
def test_a_removal_is_left_to_its_schedule_for_a_while_and_then_finished(tmp_path, request, on_s3):
    root = f"s3://{request.getfixturevalue('store').bucket}/root" if on_s3 else tmp_path
    with pytest.raises(SystemExit):
        removal(root, dataset_in(root), on_gone=sys.exit).start()
    for idle_seconds, files in ((600, 5 if on_s3 else 6), (0, 1)):
        assert finish_abandoned(output_in(root), idle_seconds, lambda: None) == []
        assert len(Location.parse(root).files()) == files  # one is the root's mark


def test_a_removal_that_left_no_note_is_reported_and_its_schedule_can_finish_it(tmp_path):
    spec = dataset_in(tmp_path)
    with pytest.raises(SystemExit):
        removal(tmp_path, spec, on_gone=sys.exit).start()
    hidden, note = sorted(stagings(tmp_path))
    note.unlink()
    (fault,) = finish_abandoned(output_in(tmp_path), 0, lambda: None)
    assert fault.startswith(f"{hidden} is left from a removal")
    removal(tmp_path, spec).finish()
    assert stagings(tmp_path) == []


@pytest.mark.slow
def test_on_s3_the_success_mark_goes_before_any_part(s3):
    (boto, bucket), seen = s3, []
    root = f"s3://{bucket}/root"

    def look():
        found = boto.list_objects_v2(Bucket=bucket, Prefix="root/keys/old").get("Contents", [])
        seen.append([each["Key"].rpartition("/")[2] for each in found if each["Key"][-1] != "/"])

    removal(root, dataset_in(root), fence=look).start()
    look()
    assert {(len(names), "_SUCCESS" in names) for names in seen} == {
        (4, True),
        *((parts, False) for parts in range(4)),
    }
