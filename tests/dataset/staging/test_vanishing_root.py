"""Only a worker that is starting makes a root. No step makes it again, whenever it vanishes."""

import itertools
import os
from contextlib import suppress

import pytest

import presorted
from presorted.job_arguments import make_request
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.commit import commit
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from support.kill_removals import dataset_in, removal
from support.outputs import NEW, Staged, idle


def _output(root):
    return Output(Location.parse(root / "keys/out"), Location.parse(root))


def admit(root):
    request = make_request(out="keys/out", **NEW)
    return lambda: prepare(_output(root), request)


def keep_a_damaged_part_aside(root):
    job = Staged(root / "keys/out", **NEW)
    job.files()[0].write_bytes(b"damaged")
    return lambda: _output(root).stage_part(job.spec, 0, idle)


def publish(root):
    job = Staged(root / "keys/out", **NEW)
    return lambda: commit(_output(root), job.spec, idle, idle)


def put_back_an_edited_dataset(root):
    spec, fences = dataset_in(root), itertools.count(1)

    def edit_after_the_checks():
        if next(fences) == 5 and root.exists():  # one for each file, then one for the rename
            (root / "keys/old/notes.txt").write_text("mine")

    return lambda: removal(root, spec, edit_after_the_checks).start()


@pytest.mark.slow
@pytest.mark.parametrize(
    "set_up", [admit, keep_a_damaged_part_aside, publish, put_back_an_edited_dataset]
)
def test_a_root_that_vanishes_at_any_moment_stays_away(tmp_path, monkeypatch, set_up):
    def after_vanishing(call):
        def wrapped(*arguments, **options):
            if next(calls) == moment:
                root.rename(moved)
            return call(*arguments, **options)

        return wrapped

    for moment in itertools.count():
        root, moved = tmp_path / f"root-{moment}", tmp_path / f"moved-{moment}"
        make_root(Location.parse(root))
        step, calls = set_up(root), itertools.count()
        with monkeypatch.context() as patch:
            for name in ("stat", "mkdir"):
                patch.setattr(os, name, after_vanishing(getattr(os, name)))
            with suppress(presorted.PresortedError), storage_errors("take a step"):
                step()
        if not moved.exists():  # the step makes fewer calls than that
            break
        assert not root.exists(), moment
    assert moment > 10
