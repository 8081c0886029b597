"""Submitting, following and steering jobs."""

import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from presorted.cli.arguments import OUTPUT_FIELDS, SAMPLE_FIELDS, given
from presorted.cli.terminal import ProgressBar, say, show, show_json, show_table
from presorted.requests import make_request
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.desk import Desk, Ticket, require_done
from presorted_worker.queue.records import JobStatus, State
from presorted_worker.spec.distribution import abridge
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Request
from presorted_worker.spec.names import parse_output_name
from presorted_worker.spec.units import plural

_PATIENCE_SECONDS = 2.0  # before saying why a job waits: a worker may be just starting


def follow(
    desk: Desk,
    jobs: Sequence[Ticket],
    timeout: float | None = None,
    meanwhile: Callable[[], None] = lambda: None,
) -> list[JobStatus]:
    """Wait with a progress bar."""
    total, rows = sum(job.request.spec.n for job in jobs), dict[str, int]()
    started, said = time.monotonic(), set[str]()

    def watch(statuses: Sequence[JobStatus]) -> None:
        meanwhile()
        rows.update({status.id: status.rows_done for status in statuses})
        for reason in {status.waiting for status in statuses if status.waiting} - said:
            if time.monotonic() - started > _PATIENCE_SECONDS:
                say(f"waiting: {reason}")
                said.add(reason)
        if done := sum(rows.values()):
            bar(done, total)

    with ProgressBar() as bar:
        return desk.wait(jobs, timeout, watch)


def _desk(options: Namespace) -> Desk:
    return Desk(Broker.find(options.broker))


def _progress(status: JobStatus) -> str:
    return (
        "100%" if status.state is State.DONE else f"{100 * status.rows_done // max(status.n, 1)}%"
    )


def _report(status: JobStatus, as_json: bool) -> None:
    if as_json:
        show_json(status.to_json())
        return
    rows = {
        "id": status.id,
        "state": status.state + (f" ({status.waiting})" if status.waiting else ""),
        "rows": f"{status.rows_done:,} of {status.n:,} ({_progress(status)})",
        "distribution": abridge(status.distribution),
        "method": f"{status.method}, {status.order}",
        "seed": status.seed,
        "out": status.out,
        "path": status.path,
        "submitted": status.submitted,
        "ended": status.ended,
        "error": status.error,
    }
    show_table([row for row in rows.items() if row[1] is not None])


def _read_batch(desk: Desk, options: Namespace) -> list[Request]:
    from presorted.inputs.batch import MAX_ERRORS, read_batch

    if options.out is not None:
        raise InputError("with --file, each row names its own out")
    defaults = given(options, *SAMPLE_FIELDS, *OUTPUT_FIELDS)
    lines, requests = zip(*read_batch(Path(options.file), defaults, options.encoding), strict=True)
    found = zip(lines, desk.refusals(requests), strict=True)
    if errors := [f"{options.file}, line {line}: {refusal}" for line, refusal in found if refusal]:
        raise InputError("\n".join(["no job was queued:", *errors[:MAX_ERRORS]]))
    return list(requests)


def submit(options: Namespace) -> None:
    desk = _desk(options)
    if options.file is not None:
        requests = _read_batch(desk, options)
    elif options.n is None or options.out is None:
        raise InputError("submit needs -n and --out, or else --file")
    else:
        fields = given(options, *SAMPLE_FIELDS, *OUTPUT_FIELDS)
        requests = [make_request(out=parse_output_name(options.out), **fields)]
    jobs = desk.submit(requests)
    for job in jobs if not options.json else ():
        show(job.id)
        if job.request.seed_drawn:
            say(f"{job.request.out}: seed {job.request.spec.seed}")
    if options.wait:
        statuses = follow(desk, jobs)
    else:
        statuses = list(desk.store.statuses([job.id for job in jobs]).values())
        for reason in {status.waiting for status in statuses if status.waiting}:
            say(f"waiting: {reason}")
    if options.json:
        reports = [status.to_json() for status in statuses]
        show_json(reports if options.file is not None else reports[0])
    if options.wait:
        require_done(statuses)
        say(f"{plural(len(statuses), 'job')} done")


def status(options: Namespace) -> None:
    _report(_desk(options).status(options.id), options.json)


def wait(options: Namespace) -> None:
    desk = _desk(options)
    (final,) = follow(desk, [desk.ticket(options.id)], options.timeout)
    _report(final, options.json)
    require_done([final])


def cancel(options: Namespace) -> None:
    desk = _desk(options)
    desk.cancel(options.id)
    _report(desk.status(options.id), options.json)


def retry(options: Namespace) -> None:
    desk = _desk(options)
    _report(desk.status(desk.retry(options.id)), options.json)


def list_jobs(options: Namespace) -> None:
    statuses = _desk(options).listing(options.state)
    if options.json:
        show_json([each.to_json() for each in statuses])
        return
    rows = [
        (s.id, s.state, _progress(s), f"{s.n:,}", s.submitted, s.out, s.error or s.waiting or "")
        for s in statuses
    ]
    show_table([("ID", "STATE", "DONE", "ROWS", "SUBMITTED", "OUT", "NOTE"), *rows])


def workers(options: Namespace) -> None:
    alive = _desk(options).store.workers()
    if options.json:
        show_json([asdict(worker) for worker in alive])
    elif not alive:
        say("no worker is alive")
    else:
        rows = [(w.name, f"{w.busy} of {w.concurrency}", w.stream, w.root) for w in alive]
        show_table([("NAME", "BUSY", "STREAM", "ROOT"), *rows])
