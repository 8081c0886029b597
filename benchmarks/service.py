"""The queue: start-up, large jobs and specs, many small jobs, a second worker, and monitoring."""

import json
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from measure import PRESORTED, describe_machine, heading, medians, on_source_of, table, timed

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from presorted_worker.queue.broker import Broker
from presorted_worker.queue.schedules.firing import fire_due
from presorted_worker.queue.store import Store
from support.command import until
from support.monitoring import fill, monitor
from support.nightly import NIGHTLY
from support.schedules import at, fall_due, store_of, work
from support.service import RedisServer, Service
from support.staging import stagings


def command(service, *words, prefix=()):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(
        [*prefix, PRESORTED, *map(str, words)], env=os.environ | service.env, check=True, **quiet
    )


def start_up(service, folder, release):
    heading("Commands, start to exit")
    job = service.client.submit(1, out="idle")

    def small_run(*prefix):
        words = *prefix, PRESORTED, "run", "-n", "1000", "--out", folder / "small"
        subprocess.run(words, check=True, capture_output=True)
        shutil.rmtree(folder / "small")

    commands = {
        "python -c pass": lambda: subprocess.run([sys.executable, "-c", "pass"], check=True),
        "presorted --help": lambda: command(service, "--help"),
        "presorted status ID": lambda: command(service, "status", job.id),
        "presorted run -n 1000": small_run,
    }
    if release:
        commands["presorted run -n 1000 # of release 1.1"] = lambda: small_run(*release)
        small_run(*release)  # compile its kernels
    times = medians(commands, 9)
    table(("", "Seconds"), [(f"`{name}`", f"{time:.2f}") for name, time in times.items()])
    job.cancel()


def many_parts(service):
    heading("A job of 100,000 parts")

    def used():
        return service.server.redis.info("memory")["used_memory"]

    before = used()
    words = "submit", "-n", "1e7", "--rows-per-file", 100, "--out", "big"
    accepted = timed(lambda: command(service, *words))
    job = service.client.job(service.client.jobs()[-1].id)
    until(lambda: job.status().parts_done >= 5000, 300)
    added = (used() - before) / 1e6
    job.cancel()
    until(lambda: not stagings(service.root))
    table(
        ("`submit`, s", "Added to Redis after 5,000 parts, MB"),
        [(f"{accepted:.2f}", f"{added:.2f}")],
    )


def small_jobs(folder, release, count=5000):
    heading(f"A batch of {count:,} jobs of 1,000 rows, from `submit --file --wait` to its exit")
    batch, rows = folder / "jobs.csv", []
    batch.write_text("n,seed,out\n" + "".join(f"1000,{i},small/{i}\n" for i in range(count)))
    for name, prefix in [("Now", ()), *([("Release 1.1", release)] if release else [])]:
        (own := folder / name).mkdir()
        with closing(Service(RedisServer(), own)) as service:
            service.worker(2, prefix=prefix)
            submit = partial(command, service, "submit", "--file", batch, "--wait", prefix=prefix)
            seconds = timed(submit)
            assert len(list(service.root.glob("small/*/_SUCCESS"))) == count
        rows.append((name, f"{seconds:.1f}", f"{count / seconds:.0f}"))
    table(("", "Seconds", "Jobs a second"), rows)


def large_specs(folder):
    heading("A schedule whose columns have 1,900,000 characters")
    draw = random.Random(1).getrandbits
    columns = {"id": "sequence(1)", "row": "hidden(integers(0, 10000))"}
    for i in range(19):
        columns[f"c{i}"] = f"case(row, {json.dumps([f'{draw(24):06x}' for _ in range(10_000)])})"
    first = date(2024, 1, 2)
    nightly = NIGHTLY | {"distribution": 'timestamps("2024-01-01", "2034-01-01")'}

    def add(service, **more):
        service.client.add_schedule(**nightly | {"with_columns": columns | more}, replace=True)

    def backfill(service, nights):
        service.client.run_schedule("o", start=first, end=first + timedelta(nights))

    def backfill_and_build(service):
        backfill(service, 100)
        work(service)
        assert {job.state for job in service.client.jobs()} == {"done"}

    def year(service):
        store, fire = store_of(service), at(f"{first}T02:30")
        fall_due(service, "o", fire, "due:4")
        for night in range(365):
            fire_due(store, fire + night * 86_400 + 1)
        assert len(service.client.jobs()) == 365

    def replacements(service):
        for version in range(100):
            add(service, extra=f"id + {version}")

    def used(redis):
        """Return the bytes of the keys and of the append-only file, and this process's CPU time."""
        keys = sum(redis.memory_usage(key, samples=0) for key in redis.scan_iter())
        return keys, redis.info()["aof_current_size"], time.process_time()

    steps = {
        "Adding it": add,
        "Queuing 100 nights": partial(backfill, nights=100),
        "Queuing 1,000 nights": partial(backfill, nights=1000),
        "Queuing and building 100 nights of 1,000 rows": backfill_and_build,
        "Firing 365 nights, with no record expired": year,
        "100 times `--replace`, each with another small column": replacements,
    }
    rows = []
    for name, step in steps.items():
        server = RedisServer("embedded", "--auto-aof-rewrite-percentage", "0")
        with closing(Service(server, Path(tempfile.mkdtemp(dir=folder)))) as service:
            if step is not add:
                add(service)
            before = used(server.redis)
            step(service)
            keys, file, cpu = (b - a for a, b in zip(before, used(server.redis), strict=True))
        rows.append((name, f"{keys / 1e6:.2f}", f"{file / 1e6:.2f}", f"{cpu:.1f}"))
    table(("", "Added to Redis, MB", "To its append-only file, MB", "CPU, s"), rows)


def second_worker(service, memory):
    heading("Workers pinned to one core each, 5e8 rows to a memory-backed folder")

    def job_with(cores):
        workers = [service.worker(1, root=memory, prefix=("taskset", "-c", core)) for core in cores]
        seconds = timed(lambda: service.client.submit(5e8, seed=1, out="job").wait())
        for worker in workers:
            worker.process.terminate()
            worker.process.wait()
        shutil.rmtree(memory / "job")
        return seconds

    rounds = [(job_with("0"), job_with("01")) for _ in range(3)]
    one, two = map(statistics.median, zip(*rounds, strict=True))
    table(("One, s", "Two, s", "Ratio"), [(f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")])


def monitoring(folder):
    heading("Monitoring, with a fifth of the jobs in each state")

    def ask(service, port, path):
        def redis_seconds():
            return sum(service.server.redis.info("cpu")[f"used_cpu_{k}"] for k in ("user", "sys"))

        time.sleep(0.2)  # the worker rests between readings
        before = redis_seconds()
        return timed(lambda: port.get(path)), redis_seconds() - before

    with ExitStack() as stack:
        queues, rows = {}, []
        for count in (100, 100_000):
            (own := folder / f"monitoring-{count}").mkdir()
            service = stack.enter_context(closing(Service(RedisServer(), own)))
            fill(Store(Broker(service.server.url)), count)
            queues[count] = service, monitor(service)
            before = service.server.redis.info("memory")["used_memory"]
            first, _ = ask(*queues[count], "/metrics")
            added = service.server.redis.info("memory")["used_memory"] - before
            assert queues[count][1].metrics()["jobs running"] == count / 5
        for path in ("/metrics", "/"):
            rounds = [[ask(*queue, path) for queue in queues.values()] for _ in range(21)]
            for index, what in enumerate(("to the answer", "of Redis's CPU")):
                few, many = (statistics.median(r[i][index] for r in rounds) for i in (0, 1))
                figures = f"{few * 1e3:.1f}", f"{many * 1e3:.1f}", f"{many / few:.2f}"
                rows.append((f"`{path}`, ms {what}", *figures))
    table(("", "100 jobs", "100,000 jobs", "Ratio"), rows)
    print(f"\nThe first reading of 100,000 took {first:.1f} s, and added {added / 1e6:.0f} MB.")


if __name__ == "__main__":
    describe_machine()
    with (
        tempfile.TemporaryDirectory(dir=".") as disk,
        tempfile.TemporaryDirectory(dir="/dev/shm") as shared_memory,
        closing(Service(RedisServer(), Path(disk).resolve())) as started,
    ):
        previous = on_source_of("769e8a1", Path(disk).resolve())
        start_up(started, Path(disk), previous)
        monitoring(Path(disk).resolve())
        large_specs(Path(disk).resolve())
        second_worker(started, Path(shared_memory))
        started.worker(2)
        many_parts(started)
        small_jobs(Path(disk).resolve(), previous)
