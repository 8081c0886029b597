"""These tests upgrade from each release. `.ci/previous-release` installs those, and runs them."""

import os
import shutil
import signal
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import duckdb
import pytest
import redis

import presorted
from presorted_worker.queue.broker import service_socket
from support.command import cli, cli_json, until
from support.large_specs import LARGE, LARGE_NIGHTLY, shared_keys
from support.schedules import backfill, run_seed
from support.service import RECOVERY, holds, send
from support.staging import stagings
from support.tables import ORDERS, holds_table, read_parts

N, SEED = 6_000_000, 7
LONG = "-n", N, "--seed", SEED, "--rows-per-file", "1e5", "--rows-per-group", 500
YEARLY = "--cron", "@yearly", "-n", 1000, "--seed", 9, "--out", "{name}/{date}"
NEW_YEAR = datetime(datetime.now(UTC).year, 1, 1, tzinfo=UTC)


TABLE = {
    "column": "ts",
    "distribution": 'timestamps("2026-01-01", "2026-01-04")',
    "with_columns": {"user": "integers(0, 1e6)"},
    "partition_by": "day",
    "seed": SEED,
}
LONG_TABLE = TABLE | {"n": 1_500_000, "rows_per_file": 50_000, "rows_per_group": 500}

NIGHTLY = (
    *("schedule", "add", "nights", "--cron", "30 2 * * *", "--seed", SEED, "--column", "ts"),
    *("--distribution", 'timestamps("2026-01-01", "2036-01-01")', "--with", "id = sequence(1)"),
    *("--between", "{date-1}", "{date}", "--out", "nights/date={date-1}"),
)
SHOP = """
seed = 7

[define]
country = 'per(customer, choice(["DE", "FR", "JP"]))'

[[job]]
out = "shop/customers"
n = 100
column = "customer"
distribution = "sequence(1)"
with_columns = { country = "country" }

[[job]]
out = "shop/orders"
n = 1000
column = "ts"
distribution = 'timestamps("2026-01-01", "2026-02-01")'
with_columns = { customer = "zipf(0.7, items=100)", country = "country" }
"""
SMALL_PARTS = {"n": 300_000, "rows_per_file": 10_000, "rows_per_group": 500}
# Release 1.2 gave 5e-324 in place of each 0.
CORRECTED = TABLE | {"with_columns": {"fee": "mixture([histogram([0, 0]), lognormal], [3, 1])"}}


def options_of(job):
    """Return the command line for the arguments of `build`."""
    words = []
    for name, value in job.items():
        if name == "with_columns":
            words += [f"--with={column} = {text}" for column, text in value.items()]
        else:
            words += ["-n" if name == "n" else f"--{name.replace('_', '-')}", value]
    return words


def inodes(*folders):
    return {file: file.stat().st_ino for folder in folders for file in folder.rglob("*.parquet")}


class Release(NamedTuple):
    """An installed release. Calling it runs one of its commands, and returns what that printed."""

    version: str
    program: Path

    def __call__(self, *arguments, **options):
        return cli(*arguments, program=self.program, **options).stdout.strip()


@pytest.fixture(params=["1.0", "1.1", "1.2"])
def old(request):
    program = Path(os.environ["PRESORTED_RELEASES"], request.param, "bin/presorted")
    if not program.exists():
        pytest.skip(f"release {request.param} is not installed")
    return Release(request.param, program)


@pytest.fixture
def halfway(tmp_path):
    """Stop a release's command amid an output, and return a check that its parts were kept."""

    def stop(command, out):
        def parts():
            folders = [
                each for up in out.parents if tmp_path in up.parents for each in stagings(up)
            ]
            return [part for folder in folders for part in folder.glob("*/parts/part-*")]

        until(lambda: len(parts()) >= 3, 120)
        send(command.pool()[1:], signal.SIGSTOP)
        (links := tmp_path / f"links-{out.name}").mkdir()
        for part in parts():
            (links / f"{part.stem}.parquet").hardlink_to(part)
        assert not out.exists()

        def were_kept():
            published = {part.name: part for part in out.rglob("*.parquet")}
            return {link.samefile(published[link.name]) for link in links.iterdir()} == {True}

        return were_kept

    return stop


def test_what_the_release_left_is_opened_resumed_built_and_fired(old, machine, tmp_path, halfway):
    root, local = machine.root, tmp_path / "data" / "local"
    up = machine.start("up", "--root", root, "--concurrency", 1, program=old.program).ready()
    finished = "-n", 100_000, "--distribution", "normal", "--seed", 1, "--out", "finished"
    old("submit", *finished, "--wait")
    old("schedule", "add", "keys", *YEARLY)
    begun = old("submit", *LONG, "--out", "deep/begun")
    begun_was_kept = halfway(up, root / "deep/begun")
    queued = old("submit", "-n", 1000, "--seed", 2, "--out", "queued")
    server = redis.Redis(unix_socket_path=str(service_socket()))
    assert server.hget(f"presorted:job:{queued}", "state") == b"queued"
    up.kill()
    run = machine.start("run", *LONG, "--out", local, program=old.program)
    local_was_kept = halfway(run, local)
    run.kill()

    assert presorted.open(root / "finished").n == 100_000
    cli("verify", root / "finished")
    assert "resuming" in cli("run", *LONG, "--out", local).stderr
    assert holds(local, N, SEED)
    assert local_was_kept()

    machine.start("up", "--root", root).ready()
    client, inode = presorted.Client(), (root / "finished/part-000000.parquet").stat().st_ino
    cli("submit", *finished, "--wait")
    assert (root / "finished/part-000000.parquet").stat().st_ino == inode
    client.job(queued).wait(RECOVERY)
    assert holds(root / "queued", 1000, 2)
    client.job(begun).wait(120)
    assert holds(root / "deep/begun", N, SEED)
    assert begun_was_kept()
    assert server.zadd("presorted:due", {"keys": NEW_YEAR.timestamp()}, xx=True, ch=True)
    until(lambda: client.schedules()[0].last_result == "done", RECOVERY)
    fired = client.job(client.schedules()[0].last_job).status()
    assert holds(root / f"keys/{NEW_YEAR:%F}", 1000, fired.seed)
    assert not stagings(root) + stagings(root / "deep") + stagings(local.parent)
    old("verify", root / "queued")


@pytest.mark.parametrize("old", ["1.1", "1.2"], indirect=True)
def test_its_tables_are_opened_and_resumed_and_its_runs_are_pruned(old, machine, halfway):
    root, whole = machine.root, ("-n", 600, *options_of(TABLE), "--out", "whole")
    up = machine.start("up", "--root", root, "--concurrency", 1, program=old.program).ready()
    old("submit", *whole, "--wait")
    nightly = (
        *("schedule", "add", "events", "--cron", "30 2 * * *", "--timezone", "Europe/Paris"),
        *("-n", 100, "--seed", 9, "--distribution", 'timestamps("{date-1}", "{date}")'),
        *("--column", "ts", "--out", "events/date={date-1}", "--keep", 2),
    )
    old(*nightly)
    old("schedule", "pause", "events")  # The real clock must add no run.
    old("schedule", "run", "events", "--from", "2026-01-02", "--to", "2026-01-04", "--wait")
    sizes = "-n", LONG_TABLE["n"], "--rows-per-file", "5e4", "--rows-per-group", 500
    begun = old("submit", *sizes, *options_of(TABLE), "--out", "tables/begun")
    was_kept = halfway(up, root / "tables/begun")
    up.kill()

    before = inodes(root / "whole", root / "events/date=2026-01-02")
    assert presorted.verify(root / "whole", regenerate=True).ok
    machine.start("up", "--root", root).ready()
    client = presorted.Client()
    cli("submit", *whole, "--wait")
    assert holds_table(root / "whole", TABLE | {"n": 600})

    cli(*nightly)  # It is still the same schedule.
    runs = backfill(client, "events", start="2026-01-03", end="2026-01-05")
    assert [run.seed for run in runs] == [
        run_seed(9, f"2026-01-0{day}T01:30:00Z") for day in (3, 4)
    ]
    days = sorted(day.name for day in (root / "events").iterdir())
    assert days == ["date=2026-01-02", "date=2026-01-03"]
    assert [run.warning for run in runs] == [None, None]
    assert inodes(root / "whole", root / "events/date=2026-01-02") == before
    (schedule,) = client.schedules()
    assert (schedule.keep, schedule.paused) == (2, True)

    client.job(begun).wait(120)
    assert holds_table(root / "tables/begun", LONG_TABLE)
    assert was_kept()
    assert not stagings(root)
    old("verify", root / "tables/begun")


@pytest.mark.parametrize("old", ["1.1", "1.2"], indirect=True)
def test_a_live_worker_of_the_release_shares_a_table_with_a_new_one(old, service, halfway):
    released, out = service.worker(1, program=old.program), service.root / "begun"
    begun = service.client.submit(**LONG_TABLE, out="begun")
    was_kept = halfway(released, out)
    built = begun.status().parts_done
    service.worker(1)
    until(lambda: begun.status().parts_done > built + 1, 120)
    send(released.processes(), signal.SIGCONT)
    assert begun.wait(120).warning is None
    assert holds_table(out, LONG_TABLE)
    assert was_kept()
    assert not stagings(service.root)


@pytest.mark.parametrize("old", ["1.0"], indirect=True)
def test_a_live_worker_of_the_release_takes_only_what_it_can_build(old, service, halfway):
    client, server = service.client, service.server.redis
    released = service.worker(1, program=old.program)
    assert [worker.level for worker in client.workers()] == [1]
    newer = [
        client.submit(1000, seed=1, out="option", compression="zstd"),
        client.submit(1000, seed=1, out="form", distribution="zipf(1.1, items=100)"),
    ]
    for name, more in (("plain", ()), ("packed", ("--compression", "zstd"))):
        cli("schedule", "add", name, *YEARLY, *more, env=service.env)
    for key, name in (("due:2", "packed"), ("due", "plain")):
        assert server.zadd(f"presorted:{key}", {name: NEW_YEAR.timestamp()}, xx=True, ch=True)
    service.finishes(client.submit(1000, seed=1, out="plain-job"))
    until(lambda: client.schedules()[1].last_result == "done", RECOVERY)
    assert client.schedules()[0].last_run is None
    for job in newer:
        status = cli_json("status", job.id, env=service.env)
        assert (status["state"], "too old" in status["waiting"]) == ("queued", True)

    begun = client.job(old("submit", *LONG, "--out", "begun", env=service.env))
    was_kept = halfway(released, service.root / "begun")
    current = service.worker(1)
    until(lambda: f"job {begun.id}: taken over" in current.log, RECOVERY)
    send(released.processes(), signal.SIGCONT)
    until(lambda: begun.status().parts_done, RECOVERY)
    holders = set()
    while not begun.status().state.ended:
        holders |= {lease["worker"] for lease in service.server.leases(begun.id)}
    assert holders == {worker.name for worker in client.workers() if worker.level > 1}
    for job in newer:
        job.wait(RECOVERY)
        assert job.id not in released.log
    until(lambda: client.schedules()[0].last_result == "done", RECOVERY)
    service.finishes(begun)
    assert was_kept()

    released.kill()
    old("run", "-n", 1000, "--seed", 3, "--out", "old-client", env=service.env)
    assert holds(service.root / "old-client", 1000, 3)


def test_a_schedule_is_replaced_and_its_holes_are_kept_beside_a_worker_of_the_release(old, service):
    client, server, fire = service.client, service.server.redis, f"{NEW_YEAR:%FT%TZ}"
    old("schedule", "add", "keys", *YEARLY, env=service.env)
    service.worker(1, program=old.program)
    keys = {"name": "keys", "n": 500, "cron": "@yearly", "out": "{name}/{date}", "replace": True}
    assert client.add_schedule(**keys).seed == 9
    obstacle = service.root / f"keys/{NEW_YEAR:%F}/notes.txt"
    obstacle.parent.mkdir(parents=True)
    obstacle.touch()
    server.zadd("presorted:due", {"keys": NEW_YEAR.timestamp()})
    until(lambda: client.schedules()[0].missing == [fire], RECOVERY)
    obstacle.unlink()
    (run,) = backfill(client, "keys", missing=True)
    assert holds(obstacle.parent, 500, run.seed)
    assert client.schedules()[0].missing == []

    if old.version == "1.2":  # It knows slices.
        return
    sliced = {"distribution": TABLE["distribution"], "between": ("{previous}", "{at}")}
    client.add_schedule(**keys, **sliced)
    server.zadd("presorted:due:3", {"keys": NEW_YEAR.timestamp()}, xx=True)
    service.finishes(client.submit(1000, seed=1, out="plain-job"))
    assert "too old" in client.schedules()[0].overdue
    old("schedule", "list", env=service.env)


@pytest.mark.parametrize("old", ["1.2"], indirect=True)
def test_its_nights_related_tables_and_expressions_are_carried_on(old, machine, tmp_path, halfway):
    root, shop, orders = machine.root, tmp_path / "shop.toml", ORDERS | SMALL_PARTS
    shop.write_text(SHOP)
    up = machine.start("up", "--root", root, "--concurrency", 1, program=old.program).ready()
    old(*NIGHTLY, "-n", "1000/day")
    old("schedule", "pause", "nights")  # The real clock must add no run.
    old("schedule", "run", "nights", "--from", "2026-01-02", "--to", "2026-01-05", "--wait")
    old("submit", "--file", shop, "--wait")
    begun = old("submit", *options_of(orders), "--out", "tables/begun")
    was_kept = halfway(up, root / "tables/begun")
    up.kill()
    before = inodes(root / "nights", root / "shop/customers")
    released_orders = read_parts(root / "shop/orders")

    machine.start("up", "--root", root).ready()
    client = presorted.Client()
    client.job(begun).wait(120)
    assert holds_table(root / "tables/begun", orders)
    assert was_kept()

    cli("verify", root / "shop", "--regenerate")
    shutil.rmtree(root / "shop/orders")
    cli("submit", "--file", shop, "--wait")
    assert read_parts(root / "shop/orders").equals(released_orders)
    tables = (f"'{root}/shop/{name}/*.parquet'" for name in ("orders", "customers"))
    joined = "select count(*) from {} join {} using (customer, country)".format(*tables)
    assert duckdb.sql(joined).fetchall() == [(1000,)]

    cli(*NIGHTLY, "-n", "1000/day")  # It is still the same schedule.
    backfill(client, "nights", start="2026-01-04", end="2026-01-07")
    ids = duckdb.sql(f"select id from '{root}/nights/*/*.parquet' order by ts").fetchnumpy()["id"]
    assert len(list((root / "nights").iterdir())) == 5
    assert ids.tolist() == list(range(1, len(ids) + 1))
    assert client.health() == []
    cli("verify", root / "nights", "--regenerate")
    assert inodes(root / "nights", root / "shop/customers").items() >= before.items()
    assert not stagings(root)
    old("verify", root / "nights")

    # A night of another table does not fit beside the one that the release built before it.
    cli(*NIGHTLY, "-n", "900/day", "--replace")
    backfill(client, "nights", at="2026-01-03T02:30", overwrite=True)
    troubles = " ".join(until(client.health, RECOVERY))
    assert "2026-01-01" in troubles and "2026-01-02" in troubles


@pytest.mark.parametrize("old", ["1.2"], indirect=True)
def test_a_result_that_is_now_corrected_is_never_mixed_with_the_old_one(old, service, halfway):
    job, client = CORRECTED | SMALL_PARTS, service.client
    released = service.worker(1, program=old.program)
    waiting = client.submit(**CORRECTED, n=100, out="waiting")
    old("submit", *options_of(CORRECTED), "-n", 100, "--out", "whole", "--wait", env=service.env)
    assert "too old" in waiting.status().waiting
    begun = old("submit", *options_of(job), "--out", "begun", env=service.env)
    halfway(released, service.root / "begun")

    current = service.worker(1)
    until(lambda: f"job {begun}: taken over" in current.log, RECOVERY)
    send(released.processes(), signal.SIGCONT)
    client.job(begun).wait(120)
    waiting.wait(RECOVERY)
    for out in ("begun", "waiting"):
        fees = read_parts(service.root / out)["fee"].to_numpy()
        assert set(fees[fees < 1e-300]) == {0}
    assert 5e-324 in presorted.open(service.root / "whole").to_arrow()["fee"].to_pylist()
    assert presorted.verify(service.root / "whole").ok
    regenerated = presorted.verify(service.root / "whole", regenerate=True)
    assert "mixture" in regenerated.faults[0].reason


@pytest.mark.parametrize("old", ["1.2"], indirect=True)
def test_its_worker_leaves_times_with_no_zone_and_names_with_breaks_alone(old, service):
    client = service.client
    small = TABLE | {"n": 100}
    jobs = {"naive": small | {"naive_times": True}, "names": small | {"column": "a\nb"}}
    service.worker(1, program=old.program)
    waiting = [client.submit(out=out, **job) for out, job in jobs.items()]
    client.submit(out="plain", **small).wait(120)
    assert all("too old" in job.status().waiting for job in waiting)

    service.worker(1)
    for job in waiting:
        job.wait(RECOVERY)
    assert all(holds_table(service.root / out, job) for out, job in jobs.items())


@pytest.mark.parametrize("old", ["1.2"], indirect=True)
def test_the_release_steers_large_jobs_and_leaves_none_of_their_text(old, service):
    client, server = service.client, service.server.redis
    released = service.worker(1, program=old.program)
    client.add_schedule(**LARGE_NIGHTLY)
    job = client.submit(**LARGE, out="large")
    old("cancel", job.id, env=service.env)
    old("retry", job.id, env=service.env)
    assert job.id in old("list", env=service.env)
    old("schedule", "add", "o", *YEARLY, "--replace", env=service.env)
    old("schedule", "remove", "o", env=service.env)
    service.worker(1)
    job.wait(RECOVERY)
    assert "Traceback" not in released.log
    assert shared_keys(server)
    server.pexpire(f"presorted:job:{job.id}", 1)
    until(lambda: not shared_keys(server), RECOVERY)
