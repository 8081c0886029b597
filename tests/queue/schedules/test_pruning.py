"""`--keep` removes the older runs of its schedule, and nothing else."""

import shutil
import signal
import sys
from collections import Counter
from itertools import count
from pathlib import Path

import pytest

import presorted
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.removal import Removal
from presorted_worker.dataset.storage.location import Location
from presorted_worker.queue.lease import Lease
from presorted_worker.queue.states import StepKind
from support.command import in_process
from support.outputs import listing
from support.proxy import HANG_UP
from support.schedules import at, backfill, end_pauses, run_seed, work
from support.service import holds, send
from support.staging import stagings

JOB = {"n": 100, "rows_per_file": 40}
HOURLY = {"cron": "@hourly", "seed": 7, "out": "k/{date}", "overwrite": True, "keep": 1}


def days(*numbers):
    return [f"2026-01-{number:02}" for number in numbers]


def build_run(out, day, **changes):
    """By hand, the dataset of the schedule with seed 7 at midnight of that day."""
    presorted.build(**JOB | changes, seed=run_seed(7, f"{day}T00:00:00Z"), out=out, threads=1)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def build_here(service, name, **times):
    """Backfill with no worker, and return the final status of each run."""
    jobs = service.client.run_schedule(name, **times)
    work(service)
    return [job.status() for job in jobs]


@pytest.fixture
def own(service):
    """Add the schedule "s", which keeps two runs, in a folder that is full of other things.

    Give a function that lists what the schedule has there, and checks that the rest is untouched.
    """
    client, keys = service.client, service.root / "keys"
    client.add_schedule("s", **JOB, cron="@daily", seed=7, out="keys/{date}", keep=2)
    client.add_schedule("other", **JOB, cron="@daily", seed=8, out="keys/{date}")
    build_here(service, "other", at="2026-01-01")
    presorted.build(**JOB, seed=7, out=keys / "2026-01-02")
    build_run(keys / "2026-01-03", "2026-01-03", n=101)
    build_run(keys / "2026-01-04", "2026-01-20")  # a copy of a run
    build_run(service.root / "archive", "2026-01-05")
    (keys / "2026-01-05").symlink_to(service.root / "archive")
    (keys / "2026-01-06").write_text("a file")
    (keys / "2026-01-07").mkdir()
    (keys / "2026-13-45").mkdir()
    presorted.build(**JOB, seed=7, out=keys / "2027-01-01")  # newer, but it takes no place
    strangers, their_files = listing(keys), files(service.root)

    def own_names():
        assert their_files.items() <= files(service.root).items()
        assert set(strangers) <= set(listing(keys))
        return [name for name in listing(keys) if name not in strangers]

    return own_names


@pytest.mark.slow
def test_only_the_schedules_own_older_runs_go(service, own):
    client, keys = service.client, service.root / "keys"
    service.worker(2)
    runs = backfill(client, "s", start="2026-01-10", end="2026-01-16")
    assert own() == days(14, 15)
    assert [bool(run.removed) for run in runs] == [True] * 4 + [False] * 2
    assert {run.warning for run in runs} == {None}
    assert holds(keys / "2026-01-14", 100, runs[4].seed)


@pytest.mark.slow
def test_the_commands_say_which_runs_were_removed_and_which_will_be(service, own, capsys):
    runs = build_here(service, "s", start="2026-01-10", end="2026-01-16")
    broker = "--broker", service.server.url
    assert "removed" in in_process(capsys, "status", runs[0].id, *broker).out
    assert in_process(capsys, "list", *broker).out.count("removed by --keep") == 4
    again = "schedule", "run", "s", "--from", "2026-01-13", "--to", "2026-01-17"
    said = in_process(capsys, *again, *broker).err.splitlines()[0]
    work(service)
    assert said.endswith("will not be kept: keys/2026-01-13, keys/2026-01-14")
    assert own() == days(15, 16)


@pytest.mark.slow
def test_a_run_that_fails_removes_none(service, own):
    keys = service.root / "keys"
    build_here(service, "s", start="2026-01-15", end="2026-01-17")
    (keys / "2026-01-17").write_text("in the way")
    (job,) = service.client.run_schedule("s", at="2026-01-17")
    work(service)
    with pytest.raises(presorted.JobError):
        job.wait(0)
    (keys / "2026-01-17").unlink()
    assert own() == days(15, 16)  # nothing newer was published


@pytest.mark.slow
def test_a_run_that_holds_other_files_stays_until_they_are_gone(service, own):
    client, keys = service.client, service.root / "keys"
    build_here(service, "s", start="2026-01-15", end="2026-01-17")
    (keys / "2026-01-15" / "notes.txt").write_text("mine")
    shutil.copy(keys / "2026-01-02" / "part-000002.parquet", keys / "2026-01-16")
    mixed = files(keys)
    build_here(service, "s", at="2026-01-18")
    assert "notes.txt in it" in client.schedules()[1].note
    (run,) = build_here(service, "s", at="2026-01-19")
    assert "2026-01-16 was not removed: part-000002.parquet" in run.warning
    assert mixed.items() <= files(keys).items()
    (keys / "2026-01-15" / "notes.txt").unlink()
    (keys / "2026-01-16" / "part-000002.parquet").unlink()
    build_here(service, "s", at="2026-01-19")
    assert own() == days(18, 19)
    assert client.schedules()[1].note == (
        "--keep leaves alone 6 outputs that this schedule did not build, such as keys/2026-01-01"
    )
    assert not stagings(service.root)


def test_a_backfill_into_the_future_is_refused_since_it_would_displace_the_present(service):
    service.client.add_schedule("s", 10, cron="@daily", out="{date}", keep=2)
    with pytest.raises(presorted.InputError, match="would remove the present ones"):
        service.client.run_schedule("s", start="2400-01-01", end="2400-01-03")
    assert service.client.jobs() == []


def test_a_backfill_counts_the_live_runs_when_it_says_what_will_not_be_kept(service, caplog):
    service.client.add_schedule("s", 10, cron="@daily", out="{date}", keep=2)
    first, _ = service.client.run_schedule("s", start="2026-02-01", end="2026-02-03")
    first.cancel()
    assert caplog.messages == []
    service.client.run_schedule("s", start="2026-01-01", end="2026-01-03")
    assert caplog.messages[0].endswith("1 of these runs will not be kept: 2026-01-01")


@pytest.mark.slow
def test_a_schedule_that_is_added_again_after_redis_was_emptied_has_its_old_seed(service):
    client, root = service.client, service.root
    service.worker(1)
    moving = {"distribution": 'timestamps("{date-1}", "{date}")', "partition_by": "hour"}
    add = {"n": 5, "cron": "@daily", "out": "{year}/{month}/{day}", "keep": 1, **moving}
    seed = client.add_schedule("s", **add).seed
    backfill(client, "s", at="2025-12-31")

    service.server.restart(empty=True)
    assert client.add_schedule("s", **add).seed == seed
    assert client.add_schedule("another", **add).seed != seed
    backfill(client, "s", at="2026-01-01")
    assert [name for name in listing(root) if name[0] != "."] == ["2026"]


def test_a_run_that_overwrites_is_still_known_after_redis_was_emptied(service):
    service.client.add_schedule("k", **JOB, **HOURLY)
    build_here(service, "k", at="2026-01-01T05:00")
    service.server.redis.flushall()
    service.client.add_schedule("k", **JOB, **HOURLY)
    build_here(service, "k", at="2026-01-02T07:00")
    assert listing(service.root / "k") == days(2)


def test_a_removal_that_was_cut_short_is_finished_by_the_next_run(service):
    client, root = service.client, service.root
    client.add_schedule("k", **JOB, **HOURLY)
    (old,) = build_here(service, "k", at="2026-01-02T07:00")
    output = Output(Location.parse(old.path), Location.parse(root))
    spec, fire = presorted.open(old.path).spec, int(at("2026-01-02T07:00"))
    with pytest.raises(SystemExit):  # just after its rename
        Removal(output, spec, number=fire, fence=lambda: None, on_gone=sys.exit).start()
    assert (listing(root / "k"), sum(each.is_dir() for each in stagings(root))) == ([], 1)
    build_here(service, "k", at="2026-01-03T00:00")
    assert (listing(root / "k"), stagings(root)) == (days(3), [])
    assert client.job(old.id).status().removed


@pytest.mark.slow
def test_on_s3_a_refused_removal_is_a_warning_and_a_killed_one_is_finished(proxy, store, service):
    client, root = service.client, f"s3://{store.bucket}/root"
    worker = service.worker(1, root=root)
    presorted.build(10, seed=7, out=f"{root}/k/2026-01-01")
    client.add_schedule("s", 4, rows_per_file=2, cron="@daily", out="k/{date}", keep=1)
    (old,) = backfill(client, "s", at="2026-01-02")

    def deletes(request, name=""):
        return request.action == "DELETE" and f"k/2026-01-02/{name}" in request.path

    proxy.fail = lambda request: 403 if deletes(request) else None
    (new,) = backfill(client, "s", at="2026-01-03")
    assert "cannot remove k/2026-01-02" in new.warning
    assert (presorted.open(old.path).n, client.job(old.id).status().removed) == (4, None)

    def kill_at_the_last_part(request):
        if deletes(request, "part-000001") and not proxy.failed:
            send(worker.pool()[1:], signal.SIGKILL)
            return HANG_UP
        return None

    proxy.reset()
    proxy.fail = kill_at_the_last_part
    (new,) = backfill(client, "s", at="2026-01-03")
    assert "the prune step will be tried again" in worker.log
    assert "removed the older run k/2026-01-02" in worker.log
    listed = store.client.list_objects_v2(Bucket=store.bucket, Prefix="root/k/", Delimiter="/")
    assert [each["Prefix"][7:-1] for each in listed["CommonPrefixes"]] == days(1, 3)
    assert (bool(client.job(old.id).status().removed), new.warning) == (True, None)


@pytest.mark.slow
@pytest.mark.parametrize("forgotten", [False, True])
def test_on_s3_a_removal_that_stops_after_its_last_file_is_finished_by_the_next_try(
    proxy, store, service, forgotten
):
    client, root = service.client, f"s3://{store.bucket}/root"
    options = {"cron": "@daily", "out": "k/{date}", "keep": 1}
    client.add_schedule("s", 4, **options)
    client.run_schedule("s", start="2026-01-01", end="2026-01-03")
    proxy.fail = lambda each: 503 if each.action == "DELETE" and ".removed." in each.path else None
    work(service, root)
    assert [".removed." in key for key in store.staged()] == [True]
    assert not [key for key in store.objects() if "2026-01-01" in key]
    proxy.reset()
    if forgotten:  # The schedule comes back as another, which knows nothing of that run.
        service.server.redis.flushall()
        client.add_schedule("s", 5, **options)
        client.run_schedule("s", at="2026-01-03")
    end_pauses(service)
    work(service, root)
    assert store.staged() == []


@pytest.mark.slow
@pytest.mark.parametrize("keep", [1000, 12])
def test_the_runs_of_a_backfill_share_one_survey_of_storage(service, monkeypatch, keep):
    reads = Counter()
    service.client.add_schedule("s", 1, cron="@daily", out="k/{date}", keep=keep)
    names = Location.names

    def counted(folder):
        reads[Path(folder.path)] += 1
        return names(folder)

    monkeypatch.setattr(Location, "names", counted)

    service.client.run_schedule("s", start="2026-01-01", end="2026-01-25")
    work(service)
    assert listing(service.root / "k") == days(*range(1, 25))[-keep:]
    assert reads[service.root / "k"] == 1

    shutil.rmtree(service.root / "k/2026-01-24")  # which the next run must not count
    service.client.run_schedule("s", at="2026-01-25")
    work(service)
    assert listing(service.root / "k") == days(*range(1, 25))[-keep:-1] + days(25)


@pytest.mark.slow
def test_a_root_that_goes_at_any_moment_of_a_pruning_leaves_no_run_too_many(service, monkeypatch):
    client, root, moved = service.client, service.root, service.root.with_name("moved")
    advance, moments_left = Lease.advance, 0

    def advance_and_lose_the_root(lease, rows):
        nonlocal moments_left
        if lease._step.kind is StepKind.PRUNE and (moments_left := moments_left - 1) == 0:
            root.rename(moved)
        advance(lease, rows)

    monkeypatch.setattr(Lease, "advance", advance_and_lose_the_root)
    for moment in count(1):
        name, moments_left = f"s{moment}", moment
        client.add_schedule(name, 1, cron="@daily", out="{name}/{date}", keep=2)
        jobs = client.run_schedule(name, start="2026-01-01", end="2026-01-05")
        work(service)
        if not moved.exists():
            break
        moved.rename(root)
        end_pauses(service)
        work(service)
        assert {job.status().state for job in jobs} == {"done"}
        assert (listing(root / name), stagings(root)) == (days(3, 4), []), f"at moment {moment}"
    assert moment > 10
