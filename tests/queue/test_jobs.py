"""Submitting, sharing, steering and listing jobs."""

import json
import pickle
import re
import subprocess
import sys
from itertools import pairwise

import pyarrow.parquet as pq
import pytest

import presorted
from presorted_worker.queue.timeouts import KEEP_SECONDS
from presorted_worker.spec.distribution import parse_distribution
from support.command import cli, cli_json, in_process, quick_cli, refused, until
from support.service import ENDLESS, RECOVERY, holds

SEED = 6687881544318117707


@pytest.mark.slow
def test_values_are_the_same_in_1_7_and_64_files_on_1_and_4_workers(service):
    service.worker(1)
    for workers in (1, 4):
        for worker in [service.worker(1, wait=False) for _ in range(workers - 1)]:
            worker.ready()
        assert len(service.client.workers()) == workers
        for files, rows in ((1, 10_000), (7, 1429), (64, 157)):
            out = f"{workers}/{files}"
            service.client.submit(10_000, seed=42, rows_per_file=rows, out=out).wait(60)
            assert len(list((service.root / out).glob("*.parquet"))) == files
            assert holds(service.root / out, 10_000, 42)


@pytest.mark.slow
def test_one_job_spreads_over_all_workers_and_a_small_one_is_not_kept_behind_it(service):
    for worker in [service.worker(1, wait=False) for _ in range(2)]:
        worker.ready()
    big = service.client.submit(10**7, rows_per_file=100, out="big")
    until(lambda: len({lease["worker"] for lease in service.server.leases(big.id)}) == 2)
    assert big.status().parts == 100_000

    with service.server.redis.monitor() as monitor:
        small = service.client.submit(10, out="small")
        leased, submitted = [], False
        while small.id not in leased:
            words = monitor.next_command()["command"].split()
            submitted |= words[:2] == ["RPUSH", f"presorted:todo:{small.id}"]
            if submitted and words[0] == "HSET" and words[2] == "job":
                leased.append(words[3])
    assert len(leased) <= 2  # at most one more part of the big job came first
    small.wait(RECOVERY)
    assert big.status().state == "running"


def test_a_tiny_job_takes_one_step_and_ends_as_any_other(service):
    service.worker(1)
    for n, steps in ((10_000, ["prepare"]), (10_001, ["prepare", "0", "commit"])):
        with service.server.redis.monitor() as monitor:
            status = service.finishes(service.client.submit(n, seed=1, out=f"rows{n}"))
            service.server.redis.echo("end")
            leased = []
            while (words := monitor.next_command()["command"].split()) != ["ECHO", "end"]:
                if words[0] == "HSET" and words[2:4] == ["job", status.id]:
                    leased.append(words[5])
        assert leased == steps
        assert (status.rows_done, status.parts, status.parts_done) == (n, 1, 1)
        assert status.path == str(service.root / status.out)


@pytest.mark.slow
def test_every_form_of_distribution_goes_through_the_queue(service, tmp_path):
    (tmp_path / "data.csv").write_text("ms\n" + "\n".join(str(i * i) for i in range(50)))
    forms = [form["example"] for form in cli_json("distributions")]
    forms = [form.replace("latency.csv", str(tmp_path / "data.csv")) for form in forms]
    others = [form for form in forms if not parse_distribution(form).can_be_key]
    forms = [form for form in forms if form not in others]
    columns = {f"c{i}": form for i, form in enumerate(others)}
    table = service.client.submit(1000, seed=5, with_columns=columns, out="table")
    options = {"seed": 5, "order": "descending", "method": "spacings"}
    jobs = [
        service.client.submit(
            70_000, distribution=form, rows_per_file=30_000, out=f"d{i}", **options
        )
        for i, form in enumerate(forms)
    ]
    (empirical,) = [form for form in forms if form.startswith("empirical")]
    expected = presorted.sample(70_000, distribution=empirical, **options)
    (tmp_path / "data.csv").unlink()  # workers never need the file
    service.worker()
    for i, (form, job) in enumerate(zip(forms, jobs, strict=True)):
        job.wait(120)
        if form.startswith("empirical"):
            assert (presorted.open(service.root / f"d{i}").read() == expected).all()
        else:
            assert holds(service.root / f"d{i}", 70_000, distribution=form, **options), form
    built = pq.read_table(table.wait(120).path)
    assert (
        built.to_pydict()
        == presorted.table(1000, seed=5, with_columns=columns).to_arrow().to_pydict()
    )


@pytest.mark.slow
def test_an_output_has_one_live_job(service):
    client = service.client
    job = client.submit(1000, out="a")
    seed = job.status().seed
    assert client.submit(1000, out="./a/").id == job.id
    assert client.submit(1000, seed=seed, out="a").id == job.id
    with pytest.raises(ValueError, match=f"being built by the different job {job.id}"):
        client.submit(1000, seed=seed + 1, out="a")

    worker = service.worker(1)
    service.finishes(job)
    inode = (service.root / "a").stat().st_ino
    assert client.submit(1000, out="a").wait(RECOVERY).seed == seed
    service.server.redis.flushall()  # only the footers know the seed now
    assert client.submit(1000, out="a").wait(RECOVERY).seed == seed
    assert (service.root / "a").stat().st_ino == inode
    with pytest.raises(presorted.JobError, match=r"another dataset \(n 1000\); give --overwrite"):
        client.submit(999, out="a").wait(RECOVERY)
    service.finishes(client.submit(999, out="a", overwrite=True))
    for event in ("running", "done"):
        assert len(re.findall(rf"^\S+Z INFO job {job.id}: {event}$", worker.log, re.M)) == 1


@pytest.mark.slow
def test_cancel_stops_a_running_job_and_removes_its_staging(shared_service):
    service = shared_service
    job = service.client.submit(**ENDLESS, out="long")
    until(lambda: job.status().rows_done)
    assert cli_json("cancel", job.id, env=service.env)["state"] == "cancelled"
    until(lambda: [path.name for path in service.root.iterdir()] == [".presorted-root"], RECOVERY)
    assert "was cancelled" in quick_cli("wait", job.id, env=service.env, code=1).stderr
    job.retry()
    until(lambda: job.status().rows_done)


@pytest.mark.slow
def test_a_job_cancelled_while_no_worker_is_up_is_never_written(either_service):
    service = either_service
    job = service.client.submit(1000, out="never")
    job.cancel()
    service.server.restart()
    service.worker(1)
    later = service.client.submit(10, out="later")
    later.wait(RECOVERY)
    assert job.status().state == "cancelled"
    assert {path.name for path in service.root.iterdir()} == {".presorted-root", "later"}
    assert "too late" in refused("cancel", later.id, env=service.env)
    assert "only a failed or cancelled" in refused("retry", later.id, env=service.env)


def test_a_job_without_a_worker_says_so_and_a_wait_can_time_out(service):
    result = cli("submit", "-n", "1e3", "--seed", SEED, "--out", "a", "--json", env=service.env)
    assert "no worker is alive" in result.stderr
    job = json.loads(result.stdout)
    expected = {"state": "queued", "n": 1000, "seed": str(SEED), "rows_done": 0, "error": None}
    assert job.items() >= (expected | {"out": "a", "waiting": "no worker is alive"}).items()
    assert "queued (no worker is alive)" in quick_cli("status", job["id"], env=service.env).stdout
    waited = cli("wait", job["id"], "--timeout", 0.2, env=service.env, code=1)
    assert "has not ended after 0.2 s (no worker is alive)" in waited.stderr
    with pytest.raises(TimeoutError):
        service.client.job(job["id"]).wait(0)
    assert cli_json("workers", env=service.env) == []
    assert "there is no job 'nope'" in refused("status", "nope", env=service.env)


def test_a_job_is_named_by_any_unique_start_of_its_id(service, capsys):
    broker = "--broker", service.server.url
    ids = sorted(service.client.submit(10, out=f"job{i}").id for i in range(17))
    shared = next(one[0] for one, other in pairwise(ids) if one[0] == other[0])
    assert "give more of the id" in in_process(capsys, "status", shared, *broker, code=2).err
    assert ids[0] in in_process(capsys, "status", ids[0][:10], *broker).out
    assert "cancelled" in in_process(capsys, "cancel", ids[0][:10], *broker).out
    assert "queued" in in_process(capsys, "retry", ids[0][:10], *broker).out
    assert service.client.job(ids[1][:10]).id == ids[1]
    for pattern in ("*", ""):
        assert "there is no job" in in_process(capsys, "cancel", pattern, *broker, code=2).err

    service.server.redis.flushall()
    lost = in_process(capsys, "status", ids[0], *broker, code=2).err
    assert "there is no job" in lost
    assert "expire" not in lost


@pytest.mark.slow
def test_list_filters_by_state_and_ended_records_expire(service):
    kept, dropped = (service.client.submit(10, out=name) for name in "ab")
    dropped.cancel()
    assert [job["id"] for job in cli_json("list", env=service.env)] == [kept.id, dropped.id]
    assert [job["id"] for job in cli_json("list", "--state", "queued", env=service.env)] == [
        kept.id
    ]
    assert "did you mean 'cancelled'" in refused("list", "--state", "canceled", env=service.env)

    redis = service.server.redis
    assert redis.ttl(f"presorted:job:{kept.id}") == -1
    assert KEEP_SECONDS - 300 < redis.ttl(f"presorted:job:{dropped.id}") <= KEEP_SECONDS
    service.worker(1)
    kept.wait(RECOVERY)
    for key in redis.keys("presorted:*"):  # a week passes
        if redis.ttl(key) > KEEP_SECONDS - 300:
            redis.delete(key)
    redis.zadd("presorted:ended", {kept.id: 0, dropped.id: 0}, xx=True)
    until(lambda: not redis.exists("presorted:jobs", "presorted:ended"))
    assert not [key for key in redis.keys("*") if kept.id in key or key.endswith((":a", ":b"))]


def test_a_batch_is_queued_whole_or_not_at_all(service, tmp_path):
    batch = tmp_path / "jobs.csv"
    batch.write_text(f"n,seed,out\n100,{SEED},a\n-5,1,b\n100,1,../c\n")
    errors = quick_cli("submit", "--file", batch, env=service.env, code=2).stderr
    assert re.findall(r"line (\d)", errors) == ["3", "4"]
    rival = service.client.submit(5, out="b")
    batch.write_text(f"n,seed,out\n100,{SEED},a\n200,1,b\n")
    assert (
        "line 3: b is being built"
        in quick_cli("submit", "--file", batch, env=service.env, code=2).stderr
    )
    assert [job.id for job in service.client.jobs()] == [rival.id]

    rival.cancel()
    service.worker()
    jobs = cli_json("submit", "--file", batch, "--wait", "--method", "sort", env=service.env)
    assert [(job["state"], job["seed"]) for job in jobs] == [("done", str(SEED)), ("done", "1")]
    assert holds(service.root / "a", 100, SEED, method="sort")


def test_a_batch_in_a_legacy_code_page_needs_its_name(service, tmp_path):
    batch = tmp_path / "jobs.csv"
    batch.write_bytes("n;out\r\n10;données\r\n".encode("cp1252"))
    assert "--encoding" in quick_cli("submit", "--file", batch, env=service.env, code=2).stderr
    (job,) = cli_json("submit", "--file", batch, "--encoding", "cp1252", env=service.env)
    assert job["out"] == "données"


def test_help_status_and_list_load_no_numerical_library(service):
    job = service.client.submit(10, out="a")
    script = (
        "import sys, contextlib; from presorted.cli.main import main\n"
        f"assert main(['status', '{job.id}', '--broker', sys.argv[1]]) == 0\n"
        "assert main(['list', '--broker', sys.argv[1]]) == 0\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "print({'celery', 'numba', 'scipy', 'pyarrow'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, service.server.url]
    assert subprocess.check_output(command, text=True).splitlines()[-1] == "set()"


def test_a_client_and_a_job_pickle_and_keep_their_broker(service, monkeypatch):
    monkeypatch.setenv("PRESORTED_BROKER", service.server.url)
    client = presorted.Client()
    job = client.submit(10, out="a", distribution="normal", with_columns={"id": "uuid"})
    pickled = pickle.dumps((client, job))
    monkeypatch.delenv("PRESORTED_BROKER")
    client, copy = pickle.loads(pickled)
    assert client.jobs() == [copy.status()] == [job.status()]
    copy.cancel()
    assert job.status().state == "cancelled"
