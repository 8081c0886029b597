"""Damaged parts, stale workers, killed commits and rivals."""

import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import presorted
from presorted import DatasetError, InputError
from presorted.job_arguments import make_request
from presorted_worker.dataset import build as builder
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.base import StagingGone
from presorted_worker.dataset.staging.commit import Committed, commit
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.codec import fingerprint
from support.outputs import NEW, OLD, Staged, holds, idle, listing, once, snapshot


def _flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[content.index(pq.read_table(file)["value"].to_numpy()[4].tobytes())] ^= 1
    file.write_bytes(content)


def _change_stream(file):
    file.write_bytes(file.read_bytes().replace(b'"stream":1', b'"stream":2'))


DAMAGE = {
    "flipped bit": _flip_a_bit,
    "cut": lambda file: os.truncate(file, file.stat().st_size // 2),
    "emptied": lambda file: os.truncate(file, 0),
    "deleted": Path.unlink,
    "other stream": _change_stream,
    "other part": lambda file: shutil.copy2(file.with_name("part-000000.staged"), file),
    "foreign": lambda file: pq.write_table(pq.read_table(file).replace_schema_metadata(), file),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_staged_part_is_rebuilt_and_not_published(out, damage):
    job = Staged(out, **NEW)
    DAMAGE[damage](job.files()[1])
    assert job.commit() == [1]
    assert not out.exists()
    job.build(1)
    assert job.commit() == []
    assert holds(out, NEW)


def test_resuming_finds_rot_that_left_the_modification_time_alone(out):
    file = Staged(out, **NEW).files()[1]
    sealed = file.stat().st_mtime_ns
    _flip_a_bit(file)
    os.utime(file, ns=(sealed, sealed))
    presorted.build(out=out, **NEW)
    assert holds(out, NEW)


def test_progress_counts_each_row_once_when_a_part_is_rebuilt(out):
    job, reports = Staged(out, rows_per_group=2, **NEW), []
    _flip_a_bit(job.files()[1])
    job.build(1, reports.append)
    assert min(reports) >= 0
    assert sum(reports) == 10


def test_storage_that_keeps_losing_parts_fails_the_build(out):
    def lose_parts(_rows):
        for file in out.parent.rglob("part-000000.staged"):
            file.unlink()

    with pytest.raises(DatasetError, match="keep turning up damaged"):
        builder.build(make_request(out=str(out), **NEW), 1, lose_parts)
    assert not out.exists()


def test_parts_that_are_out_of_order_with_each_other_are_not_published(out):
    job, other = Staged(out, **NEW), Staged(out.with_name("other"), **NEW | {"seed": 3})
    first, second = job.files()[:2]
    with pq.ParquetWriter(
        second, (rows := pq.read_table(first)).schema, store_schema=False
    ) as writer:
        footer = json.loads(pq.read_metadata(first).metadata[b"presorted"])
        writer.write_table(rows)
        relabelled = footer | {"part": 1, "ranks": [10, 20]}
        writer.add_key_value_metadata({"presorted": json.dumps(relabelled)})
    with pytest.raises(DatasetError, match=r"part-000001\.parquet is out of order"):
        job.commit()
    shutil.copy2(other.files()[1], second)
    assert job.commit() == [1]


def test_stray_files_in_the_staging_are_not_published(out):
    job = Staged(out, **NEW)
    shutil.copy(job.files()[0], job.files()[0].with_name("part-000007.staged"))
    job.files()[0].with_name(".DS_Store").write_text("x")
    assert job.commit() == []
    assert holds(out, NEW)


def test_a_part_built_twice_at_once_leaves_one_intact_file(out):
    job = Staged(out, parts=[0, 2], **NEW)
    job.build(1, lambda rows: rows > 0 and job.build(1))
    assert job.commit() == []
    assert holds(out, NEW)
    assert listing(out.parent) == ["out"]


def _cancel(out):
    job = Staged(out, parts=[], **NEW)
    job.output.discard(job.spec)


ENDINGS = {
    "cancelled": _cancel,
    "replaced": lambda out: Staged(out, overwrite=True, **OLD),
    "overwritten": lambda out: presorted.build(out=out, overwrite=True, **OLD),
    "committed": lambda out: presorted.build(out=out, **NEW),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    "moment", ["before writing", "while writing", "before commit", "in commit"]
)
def test_a_stale_worker_changes_nothing(out, ending, moment):
    job, after = Staged(out, parts=None if "commit" in moment else [0], **NEW), []
    end = once(lambda: (ENDINGS[ending](out), after.append(snapshot(out.parent))))

    def go_on():
        if moment.startswith("before"):
            end()
        if "commit" in moment:
            assert job.commit(fence=end) == []
        else:
            job.build(1, lambda rows: rows > 0 and end())

    if ending == "committed":
        go_on()
    else:
        with pytest.raises(StagingGone):
            go_on()
    assert [snapshot(out.parent)] == after
    assert (out.parent / ".out.presorted").exists() == (ending == "replaced")


def test_a_fence_that_raises_stops_the_commit(out):
    def lost_lease():
        raise LookupError

    presorted.build(out=out, **OLD)
    with pytest.raises(LookupError):
        Staged(out, overwrite=True, **NEW).commit(fence=lost_lease)
    assert holds(out, OLD)


@pytest.mark.parametrize("link", [".out.presorted", ".out.presorted/{}", ".out.presorted/{}/parts"])
def test_a_symbolic_link_in_the_staging_is_not_followed(out, link):
    spec = make_request(out="x", **NEW).spec
    path, elsewhere = out.parent / link.format(fingerprint(spec)), out.with_name("elsewhere")
    elsewhere.mkdir()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(elsewhere)
    with pytest.raises(InputError, match="symbolic link"):
        presorted.build(out=out, **NEW)
    assert listing(elsewhere) == []


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    root = tmp_path_factory.mktemp("killed")
    command = [sys.executable, "-m", "support.kill_commits", root]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    return root


def _copies(killed, kind, tmp_path):
    return [folder / "out" for folder in shutil.copytree(killed / kind, tmp_path / kind).iterdir()]


def _state(out):
    if not out.exists():
        return "absent"
    return "old" if holds(out, OLD) else "new" if holds(out, NEW) else "torn"


@pytest.mark.parametrize(
    ("kind", "states"),
    [
        ("new", {"absent", "new"}),
        ("exchange", {"old", "new"}),
        ("renames", {"old", "absent", "new"}),
    ],
)
@pytest.mark.slow
def test_a_commit_killed_at_any_step_is_finished_by_the_next(killed, tmp_path, kind, states):
    outs, spec = _copies(killed, kind, tmp_path), make_request(out="x", **NEW).spec
    assert set(map(_state, outs)) == states
    for out in outs:
        output = Output(Location.parse(out))
        assert commit(output, spec, idle, idle, overwrite=True) == Committed()
        assert holds(out, NEW)
        assert listing(out.parent) == ["out"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exchange", "renames"])
def test_cancelling_after_a_killed_commit_leaves_a_whole_dataset(killed, tmp_path, kind):
    outs = _copies(killed, kind, tmp_path)
    for out in outs:
        output = Output(Location.parse(out))
        output.discard(make_request(out="x", **NEW).spec)
        assert listing(out.parent) == ["out"]
    assert set(map(_state, outs)) == {"old", "new"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["new", "exchange", "renames"])
def test_the_job_builds_again_if_the_output_is_deleted_after_a_kill(killed, tmp_path, kind):
    for out in _copies(killed, kind, tmp_path):
        shutil.rmtree(out, ignore_errors=True)
        presorted.build(out=out, overwrite=True, **NEW)
        assert holds(out, NEW)
        assert listing(out.parent) == ["out"]


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("rival_finishes", [False, True])
def test_a_rival_may_arrive_before_any_look_at_the_disk(
    tmp_path, monkeypatch, overwrite, rival_finishes
):
    def status(*arguments, real=os.stat, **options):
        if next(looks) == moment:
            arrivals.append(moment)
            if rival_finishes:
                builder.build(request, 1, idle)
            else:
                prepare(Output(Location.parse(out)), request)
        return real(*arguments, **options)

    arrivals = []
    for moment in itertools.count():
        out, looks = tmp_path / str(moment) / "out", itertools.count()
        if overwrite:
            presorted.build(out=out, **OLD)
        request = make_request(out=out, overwrite=overwrite, **NEW)
        with monkeypatch.context() as patch:
            patch.setattr(os, "stat", status)
            builder.build(request, 1, idle)
        assert holds(out, NEW)
        assert listing(out.parent) == ["out"]
        if moment not in arrivals:  # the build has fewer looks than that
            break
    assert len(arrivals) > 50


RIVAL = """
import json, sys, time
import presorted

for line in sys.stdin:
    started = time.time()
    try:
        outcome = presorted.build(**json.loads(line)).spec.seed
    except presorted.PresortedError as error:
        outcome = str(error)
    print(json.dumps([outcome, started, time.time()]), flush=True)
"""


@pytest.mark.slow
def test_processes_that_build_one_job_at_once_all_succeed_and_agree(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command, overlaps = [sys.executable, "-c", RIVAL], 0
    with subprocess.Popen(command, **pipes) as first, subprocess.Popen(command, **pipes) as second:
        for attempt in range(1000):
            out, overwrite = tmp_path / str(attempt) / "out", attempt % 2 == 1
            if overwrite:
                presorted.build(out=out, **OLD)
            job = NEW | {"seed": None if attempt % 4 < 2 else attempt}
            for rival in (first, second):
                print(json.dumps(job | {"out": str(out), "overwrite": overwrite}), file=rival.stdin)
            replies = [json.loads(rival.stdout.readline()) for rival in (first, second)]
            (seed, other), starts, ends = zip(*replies, strict=True)
            assert seed == other
            assert holds(out, job | {"seed": seed})
            assert listing(out.parent) == ["out"]
            overlaps += max(starts) < min(ends)
            if overlaps == 40:
                break
    assert overlaps == 40
