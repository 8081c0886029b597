"""Modes and groups, mounts of several kinds, and small disks."""

import errno
import itertools
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import presorted
from presorted import DatasetError, InputError
from presorted_worker.dataset.storage import errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from support.outputs import NEW, OLD, Staged, holds, listing, once, snapshot
from support.staging import stagings


def access(path):
    return stat.S_IMODE(path.stat().st_mode), path.stat().st_gid


def test_a_private_output_stays_private_while_it_is_built_and_overwritten(tmp_path):
    out = tmp_path / "out"
    out.mkdir(0o700)
    for job in (OLD, NEW):
        staged = Staged(out, overwrite=True, **job)
        assert access(staged.files()[0].parents[1])[0] == 0o700
        staged.commit()
        assert holds(out, job)
        assert access(out)[0] == 0o700


@pytest.mark.needs("root")
@pytest.mark.parametrize("name", ["team", "team/new"])
def test_a_shared_folder_passes_on_its_group_from_staging_at_the_top_of_a_root(tmp_path, name):
    make_root(Location.parse(tmp_path))
    (tmp_path / "team").mkdir()
    os.chown(tmp_path / "team", -1, 4321)
    (tmp_path / "team").chmod(0o2770)
    for job in (OLD, NEW):
        presorted.build(out=tmp_path / name, overwrite=True, **job)
        assert access(tmp_path / "team") == (0o2770, 4321)
        assert {path.stat().st_gid for path in (tmp_path / "team").rglob("*")} == {4321}


@pytest.mark.needs("root")
def test_an_output_whose_group_cannot_be_kept_is_opened_to_no_other(tmp_path):
    outs = {tmp_path / "private": 0o700, tmp_path / "team": 0o750, tmp_path / "open": 0o775}
    for out, mode in outs.items():
        out.mkdir()
        os.chown(out, -1, 4321)
        out.chmod(mode)
    script = f"import presorted, sys\nfor out in sys.argv[1:]: presorted.build(out=out, **{NEW})"
    not_a_member = "setpriv", "--bounding-set=-chown"
    command = [*not_a_member, sys.executable, "-c", script, *outs]
    said = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert [access(out)[0] for out in outs] == [0o700, 0o700, 0o755]
    assert all(holds(out, NEW) and f"group of {out}" in said for out in outs)


@pytest.mark.needs("root", "bindfs")
def test_a_mount_with_a_forced_owner_serves(tmp_path, mount):
    (tmp_path / "real").mkdir()
    options = "--force-user=4321", "--perms=a+rwX"
    share = mount(tmp_path / "share", *options, tmp_path / "real", program="bindfs")
    script = (
        "import presorted, sys\n"
        f"for job in {OLD}, {NEW}: presorted.build(out=sys.argv[1], overwrite=True, **job)"
    )
    not_the_owner = "setpriv", "--bounding-set=-fowner,-chown,-dac_override"
    subprocess.run([*not_the_owner, sys.executable, "-c", script, share / "out"], check=True)
    assert holds(share / "out", NEW)
    assert listing(share) == ["out"]


@pytest.mark.needs("root")
def test_a_dataset_in_a_lower_layer_is_refused_before_any_work(tmp_path, mount):
    layers = mount(tmp_path / "layers", "-t", "tmpfs", "tmpfs")
    presorted.build(out=layers / "lower/out", **OLD)
    for name in ("upper", "work"):
        (layers / name).mkdir()
    folders = ",".join(f"{name}dir={layers / name}" for name in ("lower", "upper", "work"))
    merged = mount(tmp_path / "merged", "-t", "overlay", "-o", f"{folders},redirect_dir=off", "x")
    with pytest.raises(InputError, match="cannot be replaced in one step"):
        Staged(merged / "out", parts=[], overwrite=True, **NEW)
    assert holds(merged / "out", OLD)
    assert listing(merged) == ["out"]
    for job in (OLD, NEW):
        presorted.build(out=merged / "other", overwrite=True, **job)
    assert holds(merged / "other", NEW)


@pytest.mark.needs("root")
@pytest.mark.parametrize("bound", [True, False])
def test_a_mount_below_a_root_is_no_output_itself_but_holds_outputs(tmp_path, mount, bound):
    make_root(Location.parse(tmp_path / "root"))
    (tmp_path / "elsewhere").mkdir()
    source = ("--bind", tmp_path / "elsewhere") if bound else ("-t", "tmpfs", "tmpfs")
    other = mount(tmp_path / "root/other", *source)
    with pytest.raises(InputError, match="is a mount point"):
        Staged(other, parts=[], **NEW)
    job = Staged(other / "keys/a", **NEW)
    assert listing(other) == [".presorted-staging"]
    job.commit()
    assert holds(other / "keys/a", NEW)


@pytest.mark.needs("root")
@pytest.mark.parametrize("under_root", [True, False])
def test_a_job_is_refused_room_that_another_counts_on(tmp_path, mount, under_root):
    disk = mount(tmp_path / "disk", "-t", "tmpfs", "-o", "size=20m", "tmpfs")
    if under_root:
        make_root(Location.parse(disk))
    job = {"n": 1_500_000, "seed": 1, "rows_per_file": 500_000}
    first = Staged(disk / "a", parts=[0], **job)
    (staging,) = stagings(disk)
    with pytest.raises(InputError, match=rf"needs about 12 MB.* {staging}.*\(4 MB, and 8.* cancel"):
        presorted.build(out=disk / "b", **job)
    assert stagings(disk) == [staging]

    small = Staged(disk / "c", parts=[], n=500_000, seed=1)
    (disk / "ballast").write_bytes(bytes(15_000_000))
    with pytest.raises(DatasetError, match=rf"No space left on device; .* {staging}"):
        small.build(0)
    (disk / "ballast").unlink()
    first.output.discard(first.spec)
    presorted.build(out=disk / "b", **job)
    assert holds(disk / "b", job)


@pytest.mark.needs("root")
def test_overwriting_an_unfinished_job_may_use_the_room_that_it_frees(tmp_path, mount):
    disk = mount(tmp_path / "disk", "-t", "tmpfs", "-o", "size=20m", "tmpfs")
    job = {"n": 1_500_000, "seed": 1, "rows_per_file": 500_000}
    Staged(disk / "a", **job | {"seed": 2})
    presorted.build(out=disk / "a", overwrite=True, **job)
    assert holds(disk / "a", job)


@pytest.mark.needs("root")
def test_of_two_jobs_that_are_admitted_at_once_only_one_gets_the_room(tmp_path, mount, monkeypatch):
    disk = mount(tmp_path / "disk", "-t", "tmpfs", "-o", "size=20m", "tmpfs")
    job, create = {"n": 1_500_000, "seed": 1, "parts": []}, Location.create
    rival = once(lambda: Staged(disk / "a", **job))
    monkeypatch.setattr(Location, "create", lambda *arguments: (rival(), create(*arguments)))
    with pytest.raises(InputError, match="to come"):
        Staged(disk / "b", **job)
    assert listing(disk) == [".a.presorted"]


def test_a_file_system_that_reports_no_size_is_taken_to_have_room(out, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _path: (0, 0, 0))
    presorted.build(out=out, **NEW)
    assert holds(out, NEW)


@pytest.mark.needs("root")
def test_ramfs_serves(tmp_path, mount):
    out = mount(tmp_path / "ram", "-t", "ramfs", "ramfs") / "out"
    presorted.build(out=out, **NEW)
    assert holds(out, NEW)


@pytest.mark.parametrize("mode", [0o2775, 0o1777, 0o700])
def test_the_staging_of_a_root_is_as_open_as_the_root_whatever_the_umask(tmp_path, mode):
    make_root(Location.parse(tmp_path))
    tmp_path.chmod(mode)
    Staged(tmp_path / "out", parts=[], **NEW)
    assert access(tmp_path / ".presorted-staging") == access(tmp_path)


MEMBERS = f"""
import os, sys
import presorted
from support.outputs import Staged

root = sys.argv[1]
presorted.build(out=f"{{root}}/warm", **{NEW})  # loads what other users may not be able to read
os.umask(0o022)
os.setgroups([4321])

def as_user(user, build, name):
    os.setresuid(user, user, 0)
    try:
        build(out=f"{{root}}/{{name}}", **{NEW})
    except presorted.PresortedError as error:
        print(error)
    os.setresuid(0, 0, 0)

as_user(1001, Staged, "first")
as_user(1002, presorted.build, "second")
os.chmod(f"{{root}}/.presorted-staging", 0o2755)
as_user(1002, presorted.build, "third")
"""


@pytest.mark.needs("root")
def test_two_members_of_a_group_share_a_root_and_an_error_names_the_folder_that_refused():
    with tempfile.TemporaryDirectory() as name:  # others may not enter pytest's own folders
        root = Path(name)
        make_root(Location.parse(root))
        os.chown(root, -1, 4321)
        root.chmod(0o2775)
        command = [sys.executable, "-c", MEMBERS, root]
        said = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
        assert holds(root / "second", NEW)
    assert said == f"cannot write to {root}/third: Permission denied in {root}/.presorted-staging\n"


@pytest.mark.parametrize("command", ["repeat", "repair"])
def test_one_stale_handle_at_any_moment_harms_no_sound_dataset(out, monkeypatch, command):
    """The tests of pathlib swallow every error here, as they do since Python 3.14."""
    presorted.build(out=out, **NEW | {"n": 10})
    before, real_stat = snapshot(out.parent), os.stat
    for name, test in (("exists", "exists"), ("is_file", "isfile"), ("is_dir", "isdir")):
        monkeypatch.setattr(Path, name, lambda path, test=test: getattr(os.path, test)(path))
    monkeypatch.setattr(errors, "_FIRST_PAUSE", 0.001)
    for moment in itertools.count():
        calls = itertools.count()

        def stale_once(path, *, calls=calls, moment=moment, **options):
            if str(path).startswith(str(out.parent)) and next(calls) == moment:
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return real_stat(path, **options)

        with monkeypatch.context() as patch:
            patch.setattr(os, "stat", stale_once)
            if command == "repeat":
                presorted.build(out=out, **NEW | {"n": 10})
            else:
                report = presorted.verify(out, repair=True)
                assert (report.ok, report.repaired) == (True, ())
        assert snapshot(out.parent) == before
        if next(calls) <= moment:
            break
    assert moment > 3
