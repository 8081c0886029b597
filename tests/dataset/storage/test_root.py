"""A queued job writes under the workers' root, and nowhere else."""

import pytest

from presorted import InputError
from presorted.job_arguments import make_request
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.commit import Committed, commit
from presorted_worker.dataset.staging.disk import DiskStaging
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root, resolve
from presorted_worker.spec.errors import RootGone
from support.outputs import NEW, Staged, idle, listing, once

ESCAPES = ["..", "../x", "a/../../x", "/etc/x", "~/x", "s3://b/x", "file:///x", "a\\..\\x"]


@pytest.mark.parametrize("name", [*ESCAPES, "", ".", "a\0", ".x.presorted/y"])
@pytest.mark.parametrize("in_s3", [False, True])
def test_a_name_that_is_not_plainly_under_the_root_is_refused(tmp_path, name, in_s3):
    with pytest.raises(InputError, match=r"^out "):
        resolve(Location.parse("s3://bucket/prefix" if in_s3 else tmp_path), name)


@pytest.mark.parametrize("target", ["outside", "root-2", "root", "nowhere/yet"])
def test_a_symbolic_link_cannot_lead_out_of_the_root(tmp_path, target):
    for name in ("root", "root-2", "outside"):
        (tmp_path / name).mkdir()
    (tmp_path / "root/link").symlink_to(tmp_path / target)
    for name in ["link"] if target == "root" else ["link", "link/keys"]:
        with pytest.raises(InputError, match="symbolic link"):
            resolve(Location.parse(tmp_path / "root"), name)


def test_links_to_the_root_and_within_it_are_followed(tmp_path):
    (tmp_path / "root/real").mkdir(parents=True)
    (tmp_path / "alias").symlink_to("root")
    (tmp_path / "root/latest").symlink_to("real")
    found = resolve(Location.parse(tmp_path / "alias"), "./latest//keys/")
    assert str(found) == str(tmp_path / "root/real/keys")


def test_the_mark_is_the_same_only_for_the_same_storage(tmp_path):
    first, again, other = (make_root(Location.parse(tmp_path / name)) for name in "aab")
    assert first == again != other


def unmount_before(monkeypatch, method, root):
    """Leaves an empty folder in place of the root, once, just before that method of the staging."""

    def unmount():
        root.rename(root.with_name("moved"))
        root.mkdir()

    first, original = once(unmount), getattr(DiskStaging, method)
    monkeypatch.setattr(DiskStaging, method, lambda *given: first() or original(*given))
    make_root(Location(root))
    return Output(Location(root / "out"), Location(root))


def test_an_admission_leaves_nothing_in_the_place_of_a_root_that_goes(tmp_path, monkeypatch):
    output = unmount_before(monkeypatch, "open", tmp_path / "root")
    with pytest.raises(RootGone):
        prepare(output, make_request(out="out", **NEW))
    assert listing(tmp_path / "root") == []


def test_a_commit_is_not_done_if_the_root_goes_before_its_staging_does(tmp_path, monkeypatch):
    root = tmp_path / "root"
    output = unmount_before(monkeypatch, "clear", root)
    spec = Staged(root / "out", **NEW).spec
    with pytest.raises(RootGone):
        commit(output, spec, idle, idle)
    (tmp_path / "moved").rename(root)
    assert commit(output, spec, idle, idle) == Committed()
    assert listing(root) == [".presorted-root", "out"]
