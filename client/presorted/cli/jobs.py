"""The commands that follow and steer queued jobs."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict

import click

from presorted.cli.options import broker_option, command, completing, json_option
from presorted.cli.terminal import ProgressBar, print_json, print_note, print_table
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import NO_WORKER, JobStatus, is_counted
from presorted_worker.queue.jobs import JobQueue, Submission, require_done
from presorted_worker.queue.states import State
from presorted_worker.spec.expressions.parsing import abridge
from presorted_worker.spec.times import SECOND, parse_duration

# A worker may be just starting, so this long passes before a note says why a job waits.
_PATIENCE_SECONDS = 2.0


def follow(
    queue: JobQueue,
    jobs: Sequence[Submission],
    timeout: float | None = None,
    meanwhile: Callable[[], None] | None = None,
) -> list[JobStatus]:
    """Wait for the jobs with a progress bar.

    `meanwhile` is called at each poll, so that this process can tend a worker of its own.
    """
    totals = {job.id: job.request.counted_rows or job.request.spec.known_rows or 0 for job in jobs}
    rows: dict[str, int] = {}
    started = time.monotonic()
    said: set[str] = set()
    if meanwhile:  # The worker is this process's own, so its absence is no news.
        said.add(NO_WORKER)

    def watch(statuses: Sequence[JobStatus]) -> None:
        if meanwhile:
            meanwhile()
        rows.update({status.id: status.rows_done for status in statuses})
        totals.update({status.id: status.n for status in statuses if status.id in totals})
        for reason in {status.waiting for status in statuses if status.waiting} - said:
            if time.monotonic() - started > _PATIENCE_SECONDS:
                print_note(f"waiting: {reason}")
                said.add(reason)
        done = sum(rows.values())
        total = sum(totals.values())
        if 0 < done < total:
            bar(done, total)

    with ProgressBar() as bar:
        statuses = queue.wait(jobs, timeout, watch)
    for status in statuses:
        if status.warning:
            print_note(f"warning: {status.warning}")
    return statuses


def connect(broker: str | None) -> JobQueue:
    return JobQueue(Broker.find(broker))


def _progress(status: JobStatus) -> str:
    if status.state is State.DONE:
        return "100%"
    if not is_counted(status):
        return "-"
    return f"{100 * status.rows_done // max(status.n, 1)}%"


def _rows(status: JobStatus) -> str:
    return f"{status.n:,}" if is_counted(status) else "-"


def _note(status: JobStatus) -> str:
    removed = status.removed and "removed by --keep"
    return status.error or status.waiting or removed or status.warning or ""


def _report(status: JobStatus, as_json: bool) -> None:
    if as_json:
        print_json(status.to_json())
        return
    run = status.schedule
    if status.schedule and status.fire_time:
        run = f"{status.schedule}, for {status.fire_time}"
    written = f"{status.rows_done:,} of {status.n:,} ({_progress(status)})"
    rows = {
        "id": status.id,
        "state": status.state + (f" ({status.waiting})" if status.waiting else ""),
        "rows": written if is_counted(status) else "not yet counted",
        "distribution": abridge(status.distribution),
        "method": f"{status.method}, {status.order}",
        "seed": status.seed,
        "out": status.out,
        "path": status.path,
        "schedule": run,
        "submitted": status.submitted,
        "ended": status.ended,
        "removed": status.removed and f"{status.removed}, by its schedule's --keep",
        "error": status.error,
        "warning": status.warning,
    }
    print_table([(name, value) for name, value in rows.items() if value is not None])


@command()
@click.argument("id")
@broker_option
@json_option
def status(id: str, broker: str | None, as_json: bool) -> None:
    """Show the state and progress of job ID, and why it waits or failed."""
    _report(connect(broker).status(id), as_json)


def _seconds(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return parse_duration(text, "it") / SECOND


@command()
@click.argument("id")
@click.option(
    "--timeout",
    metavar="SECONDS",
    type=_seconds,
    help="Exit 1 after so long, such as 90 or 5min; the job goes on.",
)
@broker_option
@json_option
def wait(id: str, timeout: float | None, broker: str | None, as_json: bool) -> None:
    """Wait for job ID to end."""
    queue = connect(broker)
    (final,) = follow(queue, [queue.find(id)], timeout)
    _report(final, as_json)
    require_done([final])


@command()
@click.argument("id")
@broker_option
@json_option
def cancel(id: str, broker: str | None, as_json: bool) -> None:
    """Stop job ID and remove its staging."""
    queue = connect(broker)
    queue.cancel(id)
    _report(queue.status(id), as_json)


@command()
@click.argument("id")
@broker_option
@json_option
def retry(id: str, broker: str | None, as_json: bool) -> None:
    """Queue the failed or cancelled job ID again."""
    queue = connect(broker)
    _report(queue.status(queue.retry(id)), as_json)


@command("list")
@click.option(
    "--state",
    metavar="STATE",
    shell_complete=completing([state.value for state in State]),
    help=f"Only those that are {', '.join(State)}.",
)
@click.option("--limit", metavar="N", help="Only the latest N.")
@broker_option
@json_option
def list_jobs(state: str | None, limit: str | None, broker: str | None, as_json: bool) -> None:
    """List the jobs on record, oldest first."""
    statuses = connect(broker).listing(state, limit)
    if as_json:
        print_json([each.to_json() for each in statuses])
        return
    rows = [(s.id, s.state, _progress(s), _rows(s), s.submitted, s.out, _note(s)) for s in statuses]
    print_table(
        [("ID", "STATE", "DONE", "ROWS", "SUBMITTED", "OUT", "NOTE"), *rows], optional=["SUBMITTED"]
    )


@command()
@broker_option
@json_option
def workers(broker: str | None, as_json: bool) -> None:
    """List the live workers, and how busy they are."""
    alive = connect(broker).workers()
    if as_json:
        print_json([asdict(worker) for worker in alive])
    elif not alive:
        print_note("no worker is alive")
    else:
        rows = [
            (w.name, f"{w.busy} of {w.concurrency}", w.stream, w.root, w.level, w.trouble or "")
            for w in alive
        ]
        print_table([("NAME", "BUSY", "STREAM", "ROOT", "LEVEL", "NOTE"), *rows])
