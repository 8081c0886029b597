"""The command `presorted run`, which builds datasets and says how to read them."""

import re
import signal
import time
from typing import Any

import click

from presorted.batches import Batch, enqueue
from presorted.cli.dry_run import dry_run_option, print_dry_run
from presorted.cli.interrupts import interrupt
from presorted.cli.local_build import build_locally
from presorted.cli.options import (
    PATH,
    broker_option,
    command,
    concurrency_option,
    job_options,
    json_option,
)
from presorted.cli.requested_jobs import file_options, read_jobs
from presorted.cli.submit import wait_for
from presorted.cli.terminal import print_json, print_line, print_note
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import JobStatus
from presorted_worker.queue.jobs import JobQueue, require_done
from presorted_worker.queue.states import State
from presorted_worker.spec.errors import InputError, format_bytes, plural
from presorted_worker.spec.expressions.parsing import abridge
from presorted_worker.threads import parse_threads

_WILDCARD = re.compile(r"[*?[]")


def _polars(folder: str) -> str:
    # On S3, only the final slash makes it a folder.
    literal = ", glob=False" if _WILDCARD.search(folder) else ""
    return f"polars.scan_parquet({folder + '/'!r}{literal})"


def _duckdb(folder: str, partitioned: bool) -> str:
    literal = _WILDCARD.sub(r"[\g<0>]", folder).replace("'", "''")
    source = f"'{literal}/{'*/' if partitioned else ''}*.parquet'"
    if "=" in folder:  # DuckDB would make a column of that name, even in place of one in the files.
        source = f"read_parquet({source}, hive_partitioning = false)"
    return f"SELECT * FROM {source}  -- DuckDB"


def reading_lines(path: str, *, partitioned: bool) -> list[str]:
    """Return a line of code each for presorted, Polars and DuckDB, whatever the path holds."""
    folder = path.rstrip("/")
    # A name with a colon would pass for a URL.
    if re.match(r"[^/]*:", folder) and not folder.startswith("s3://"):
        folder = f"./{folder}"
    lines = [f"presorted.open({folder!r})", _polars(folder)]
    # No pattern of DuckDB's matches a backslash, which it takes for a slash.
    if "\\" not in folder:
        lines.append(_duckdb(folder, partitioned))
    return lines


def _run_on(broker: Broker, batch: Batch) -> list[JobStatus]:
    queue = JobQueue(broker)
    jobs = enqueue(queue, batch)
    for job in jobs:
        whose = "" if batch.file is None else f"{job.request.out}: "
        print_note(f"{whose}job {job.id}, seed {job.request.spec.seed}")
    try:
        return wait_for(queue, jobs)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            f"the job goes on; stop it with presorted cancel {jobs[0].id}"
            if len(jobs) == 1
            else "the jobs go on; stop each with presorted cancel ID"
        ) from None


def _run_locally(batch: Batch, concurrency: int) -> list[JobStatus]:
    try:
        return build_locally(batch, concurrency)
    except KeyboardInterrupt:
        jobs = "job" if len(batch.requests) == 1 else "jobs"
        raise KeyboardInterrupt(f"interrupted; the same command resumes the {jobs}") from None


def _where(status: JobStatus, local: bool) -> str:
    """Return the path to show: as it was typed, if other programs can read it by that."""
    if local and not status.out.startswith("~") and ".." not in status.out.split("/"):
        return status.out
    return status.path or status.out


def _print_built(status: JobStatus, local: bool, *more: str) -> None:
    amounts = [plural(status.parts or 0, "file")]
    if local:
        from presorted_worker.dataset.storage.location import Location

        amounts.append(format_bytes(Location.parse(status.out).size()))
    where = _where(status, local)
    print_line(f"{plural(status.n, 'row')} in {where} ({', '.join([*amounts, *more])})")
    print_line(
        f"  {abridge(status.distribution)}, {status.order}, {status.method}, seed {status.seed}"
    )


def _summarise(batch: Batch, statuses: list[JobStatus], local: bool, seconds: float) -> None:
    done = [status for status in statuses if status.state is State.DONE]
    if batch.file is not None:
        for status in done:
            _print_built(status, local)
        print_note(f"{len(done):,} of {plural(len(statuses), 'job')} done in {seconds:.1f} s")
    elif done:
        _print_built(done[0], local, f"{seconds:.1f} s")
        print_line("Read it with:")
        partitioned = batch.requests[0].spec.partition_by is not None
        for line in reading_lines(_where(done[0], local), partitioned=partitioned):
            print_line(f"  {line}")


@command()
@click.option(
    "--out",
    metavar="DIR",
    type=PATH,
    help="A folder or an s3:// prefix. With a broker, a name under its root.",
)
@job_options(need_n=False)
@file_options
@dry_run_option
@concurrency_option
@broker_option
@json_option
def run(
    job: dict[str, Any],
    out: str | None,
    dry_run: bool,
    concurrency: str | None,
    broker: str | None,
    as_json: bool,
    **source: Any,
) -> None:
    """Build a dataset (-n and --out), or those of a file (--file), and wait.

    It needs no service. After an interruption, the same command resumes.
    """
    started = time.monotonic()
    shared = Broker.configured(broker)
    local = shared is None
    batch = read_jobs(job, out, queued=not local, **source)
    if not local and concurrency is not None:
        raise InputError("--concurrency has no effect with a broker; give it to the workers")
    slots = parse_threads(concurrency, "concurrency")
    if dry_run:
        print_dry_run(batch, local=local, as_json=as_json)
        return
    signal.signal(signal.SIGTERM, interrupt)
    statuses = _run_on(shared, batch) if shared else _run_locally(batch, slots)
    if as_json:
        print_json(batch.as_json([status.to_json() for status in statuses]))
    else:
        _summarise(batch, statuses, local, time.monotonic() - started)
    require_done(statuses)
