"""Workers keep what a user wrote or protected, and say so."""

import signal
import time
from pathlib import Path

import pytest

import presorted
from presorted_worker.queue.timeouts import LEASE_SECONDS
from support.command import cli, until
from support.meddling import with_a_column
from support.outputs import listing, snapshot
from support.proxy import HANG_UP
from support.schedules import backfill
from support.service import send
from support.staging import stagings

NIGHTLY = {
    "cron": "@daily",
    "seed": 7,
    "distribution": 'timestamps("{date-1}", "{date}")',
    "partition_by": "hour",
    "out": "e/{year}-{month}/{day}",
    "keep": 1,
}


@pytest.mark.slow
def test_keep_and_a_repeat_spare_what_was_edited_added_protected_or_archived(service):
    client, root = service.client, service.root
    service.worker(1)
    client.add_schedule("s", 3, **NIGHTLY)

    def run(day):
        (status,) = backfill(client, "s", at=f"2026-{day}")
        return status, Path(presorted.open(status.path).files[0])

    run("03-31")
    (root / "e/2026-03").rename(root / "archive")
    (root / "e/2026-03").symlink_to(root / "archive")
    archived = snapshot(root / "archive")

    _, part = run("04-01")
    edit, beside = with_a_column(part.read_bytes()), part.with_name("part-000009.parquet")
    beside.write_bytes(edit)
    assert "part-000009.parquet in it" in run("04-02")[0].warning
    beside.replace(part)
    assert f"{part.name} in it is altered" in run("04-02")[0].warning
    assert part.read_bytes() == edit

    aside = root / f"e/2026-04/01.{part.name}.foreign"
    spec = presorted.open(part.parents[1]).spec
    job = {"seed": spec.seed, "distribution": str(spec.distribution), "partition_by": "hour"}
    repeat = client.submit(3, out="e/2026-04/01", **job)
    repeat.wait(60)
    assert repeat.status().warning.endswith(f"it is kept as {aside}")

    part.parent.chmod(0o555)
    whole = snapshot(part.parents[1])
    assert f"{part.parent.name} in it is write-protected" in run("04-02")[0].warning
    assert snapshot(part.parents[1]) == whole
    part.parent.chmod(0o755)
    run("04-02")
    assert (listing(aside.parent), aside.read_bytes()) == ([aside.name, "02"], edit)
    assert (snapshot(root / "archive"), stagings(root)) == (archived, [])


@pytest.mark.slow
def test_a_removal_whose_worker_is_killed_is_finished_though_its_schedule_is_removed(
    proxy, store, service
):
    client = service.client
    worker = service.worker(1, root=f"s3://{store.bucket}/root")
    client.add_schedule("s", 4, rows_per_file=2, cron="@daily", out="k/{date}", keep=1)
    backfill(client, "s", at="2026-01-01")

    def kill_at_the_last_part(request):
        last = request.action == "DELETE" and "2026-01-01/part-000001" in request.path
        if last and not proxy.failed:
            client.remove_schedule("s")
            send(worker.pool()[1:], signal.SIGKILL)
            return HANG_UP
        return None

    proxy.fail = kill_at_the_last_part
    backfill(client, "s", at="2026-01-02")
    assert proxy.failed == 1
    assert {key.split("/")[2] for key in store.objects() if "/k/" in key} == {"2026-01-02"}
    assert store.staged() == []


@pytest.mark.slow
def test_a_slot_that_opens_a_staging_after_its_job_was_cancelled_removes_it(proxy, store, service):
    client = service.client
    worker = service.worker(2, root=f"s3://{store.bucket}/root")

    def stall_until_cleaned_up(request):
        if request.action == "POST" and "job.json" in request.path and not stalled:
            stalled.append(client.jobs()[0].id)
            client.job(stalled[0]).cancel()
            until(lambda: "staging removed" in worker.log, 60)
            service.server.kill()  # so the slot cannot yet ask what became of its job
        return 0

    stalled, proxy.delay = [], stall_until_cleaned_up
    client.submit(4, out="keys")
    until(store.staged, 60)
    time.sleep(2 * LEASE_SECONDS)  # the slot gives up reporting its step within one lease
    assert store.staged()
    service.server.start()
    until(lambda: any(each.action == "DELETE" for each in proxy.requests), 60)
    until(lambda: store.staged() == [], 60)


@pytest.mark.slow
def test_run_says_once_that_it_kept_an_edit(tmp_path):
    part = Path(presorted.build(10, seed=1, out=tmp_path / "out").files[0])
    part.write_bytes(with_a_column(part.read_bytes()))
    said = cli("run", "-n", 10, "--out", tmp_path / "out").stderr
    assert said.count(f"it is kept as {tmp_path}/out.{part.name}.foreign") == 1
