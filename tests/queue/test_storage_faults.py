"""The storage fills up, turns read-only, rots, or is not the same for every worker."""

import re
import signal
import subprocess
import sys
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import MARKER
from presorted_worker.queue.service import _watch_root
from support.command import cli_json, until
from support.reports import flip_bit
from support.service import BUSY, RECOVERY, SHORT_LEASE, holds, send
from support.staging import staged_parts, stagings

SECRET = "s3cr3t-key"


@pytest.mark.needs("root")
def test_a_full_disk_fails_the_job_with_that_cause_and_retry_resumes(
    mount, either_service, tmp_path
):
    service = either_service
    small_disk = mount(tmp_path / "disk", "-t", "tmpfs", "-o", "size=80m", "tmpfs")
    service.root = small_disk / "root"
    job, slots = service.caught_midway([service.worker()])
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(80 * 2**20))
    send(slots, signal.SIGCONT)
    failed = cli_json("wait", job.id, env=service.env, code=1)
    assert failed["state"] == "failed"
    assert "No space left on device" in failed["error"]
    until(lambda: not service.server.leases())
    staged = {name: part.stat().st_mtime_ns for name, part in staged_parts(service.root).items()}

    (small_disk / "ballast").unlink()
    assert cli_json("retry", job.id, env=service.env)["id"] == job.id
    out = service.root / service.finishes(job).out
    assert staged
    assert staged == {name: (out / name).stat().st_mtime_ns for name in staged}


@pytest.mark.slow
def test_lost_permission_fails_the_job_and_cancel_then_clears_it(either_service, unprivileged):
    service = either_service
    worker = service.worker(prefix=unprivileged)
    for remedy in ("retry", "cancel"):
        options = {"n": 6_000_000 + len(remedy), "rows_per_file": 10**5, "overwrite": True}
        job, slots = service.caught_midway([worker], **options, rows_per_group=500)
        (parts,) = service.root.glob(".*/*/*/parts")
        parts.chmod(0o555)
        send(slots, signal.SIGCONT)
        with pytest.raises(presorted.JobError, match=r"cannot write part-.*Permission denied"):
            job.wait(RECOVERY)
        if remedy == "cancel":
            job.cancel()
            error = until(lambda job=job: (s := job.status()).waiting is None and s.error)
            assert re.search("staging not removed: .*Permission denied.*cancel again", error)
            (parts,) = service.root.glob(".*/*/*/parts")
        parts.chmod(0o755)
        getattr(job, remedy)()
        if remedy == "retry":
            first = service.finishes(job)
    until(lambda: job.status().waiting is None)
    assert not stagings(service.root)
    assert "staging not removed" not in job.status().error
    assert holds(service.root / first.out, first.n, 7)  # what the cancelled job was to replace


def rename_away(root):
    moved = root.rename(root.with_name("moved"))
    return lambda: moved.rename(root)


def cover(root):
    """An empty folder in its place, as an unmounted volume leaves."""
    restore = rename_away(root)
    root.mkdir()
    return restore


@pytest.mark.slow
def test_jobs_wait_for_a_root_that_has_gone_and_spend_no_try(service):
    worker = service.worker(1, env={"PRESORTED_RETRY_SECONDS": "0.1"})
    for vanish in (rename_away, cover):
        options = BUSY | {"n": 2_000_000 + len(vanish.__name__), "overwrite": True}
        begun, slots = service.caught_midway([worker], **options)
        restore = vanish(service.root)
        send(slots, signal.SIGCONT)
        fresh = service.client.submit(10, seed=1, out=vanish.__name__)
        until(lambda: service.client.workers()[0].trouble)
        for job in (begun, fresh):
            assert f"the root {service.root} is gone" in job.status().waiting
        assert not service.server.leases()
        assert service.root.exists() == (vanish is cover)
        assert not list(service.root.glob("*"))
        restore()
        fresh.wait(RECOVERY)
        service.finishes(begun)
    assert "tried again" not in worker.log
    assert "restarting" not in worker.log


@pytest.mark.slow
def test_a_staged_part_that_is_damaged_is_rebuilt_before_the_commit(either_service):
    service = either_service
    worker = service.worker(1)
    job, slots = service.caught_midway([worker])
    flipped, cut, lost = list(staged_parts(service.root).values())[:3]
    flip_bit(flipped, flipped.stat().st_size // 2)
    cut.write_bytes(cut.read_bytes()[:-100])
    lost.unlink()
    send(slots, signal.SIGCONT)
    service.finishes(job)
    assert f"job {job.id}: building 3 damaged or missing part(s) again" in worker.log


@pytest.mark.slow
@pytest.mark.parametrize("meanwhile", ["cancelled", "overwritten", "committed"])
def test_a_stale_worker_cannot_write_into_a_dataset_that_was(either_service, meanwhile):
    service = either_service
    stale = service.worker(1, env=SHORT_LEASE)
    job, _ = service.caught_midway([stale])
    send(stale.processes(), signal.SIGSTOP)
    out = job.status().out
    fresh = service.worker(1)
    if meanwhile == "cancelled":
        job.cancel()
        until(lambda: f"job {job.id}: staging removed" in fresh.log, RECOVERY)
    elif meanwhile == "overwritten":
        service.finishes(service.client.submit(10, seed=1, out=out, overwrite=True))
        assert job.status().error.startswith("replaced by job")
    else:
        service.finishes(job)
    fresh.kill()

    def snapshot():
        paths = [path for path in service.root.rglob("*") if "probe" not in str(path)]
        return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}

    before = snapshot()
    send(stale.processes(), signal.SIGCONT)
    service.client.submit(1, out="probe").wait(RECOVERY)  # its one slot has finished the old step
    assert snapshot() == before
    assert (service.root / out).exists() == (meanwhile != "cancelled")


@pytest.mark.slow
def test_workers_that_do_not_share_storage_fail_the_job_with_that_cause(service, tmp_path):
    first = service.worker(1)
    begun, slots = service.caught_midway([first])
    service.worker(1, root=tmp_path / "elsewhere")
    with pytest.raises(presorted.JobError, match="do not share their storage"):
        begun.wait(RECOVERY)
    send(slots, signal.SIGCONT)
    with pytest.raises(presorted.JobError, match=r"do not share their storage.*elsewhere"):
        service.client.submit(10, out="one-part").wait(60)
    assert not list(tmp_path.rglob("one-part"))


@pytest.mark.slow
def test_workers_build_overwrite_and_cancel_in_a_bucket(service, s3, tmp_path, monkeypatch):
    client, bucket = s3
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    root = f"s3://{bucket}/datasets"
    for worker in [service.worker(1, root=root, wait=False) for _ in range(2)]:
        worker.ready()
    service.client.submit(5000, seed=1, rows_per_file=500, out="a/b").wait(120)
    job = service.client.submit(900, seed=2, rows_per_file=300, out="a/b", overwrite=True)
    assert job.wait(120).path == f"{root}/a/b"
    long = service.client.submit(10**6, rows_per_file=10, out="a/b", overwrite=True)
    until(lambda: long.status().parts_done)
    long.cancel()

    def files():
        listed = client.list_objects_v2(Bucket=bucket, Prefix="datasets/a/")["Contents"]
        return [each["Key"] for each in listed if not each["Key"].endswith("/")]

    names = ["_SUCCESS", *(f"part-00000{part}.parquet" for part in range(3))]
    until(lambda: files() == [f"datasets/a/b/{name}" for name in names])
    (tmp_path / "copy").mkdir()
    for name in names:
        client.download_file(bucket, f"datasets/a/b/{name}", tmp_path / "copy" / name)
    assert holds(tmp_path / "copy", 900, 2)
    assert pq.read_metadata(tmp_path / "copy" / names[1]).num_rows == 300
    assert cli_json("info", f"{root}/a/b")["n"] == 900

    client.put_object(Bucket=bucket, Key="datasets/mine/notes.txt", Body=b"")
    with pytest.raises(presorted.JobError, match=r"notes\.txt"):
        service.client.submit(10, out="mine").wait(60)
    processes = [process for command in service.commands for process in command.processes()]
    assert all(process.environ()["AWS_SECRET_ACCESS_KEY"] == SECRET for process in processes)
    written = [
        *(command.log for command in service.commands),
        *(" ".join(process.cmdline()) for process in processes),
        *(file.read_text("latin-1") for file in service.server.folder.glob("appendonlydir/*")),
        *(file.read_text("latin-1") for file in (tmp_path / "copy").iterdir()),
    ]
    assert sum(root in text for text in written) >= 5  # two logs, two command lines, and Redis
    assert not [text for text in written if SECRET in text]


def test_a_root_that_went_is_not_back_until_its_mark_can_be_read(tmp_path):
    mark, worker, troubles = tmp_path / MARKER, SimpleNamespace(trouble=None), []
    changes = [lambda: None, mark.mkdir, lambda: (mark.rmdir(), mark.write_text("mark"))]

    def wait(_seconds):
        troubles.append(worker.trouble)
        if changes:
            changes.pop(0)()
            return False
        return True

    _watch_root(worker, Location.parse(tmp_path), SimpleNamespace(wait=wait))
    _, gone, unreadable, back = troubles
    assert "is gone" in gone
    assert unreadable.startswith(f"cannot read {tmp_path}")
    assert back is None


def test_warnings_about_storage_reach_a_workers_log():
    script = (
        "import logging\n"
        "from presorted_worker.queue import broker, logs\n"
        f"logs.configure(broker.Broker('redis://:{SECRET}@127.0.0.1'), quiet=False)\n"
        f"logging.getLogger('presorted').warning('cannot keep {SECRET}')"
    )
    log = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert re.fullmatch(r"\S+Z WARNING cannot keep \*\*\*\n", log)
