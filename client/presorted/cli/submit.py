"""The command `presorted submit`, which queues jobs."""

from typing import Any

import click

from presorted.batches import enqueue
from presorted.cli.dry_run import dry_run_option, print_dry_run
from presorted.cli.jobs import connect, follow
from presorted.cli.options import broker_option, command, job_options, json_option
from presorted.cli.related_tables import describe_mix
from presorted.cli.requested_jobs import file_options, read_jobs
from presorted.cli.terminal import print_json, print_line, print_note
from presorted_worker.queue.job_status import JobStatus
from presorted_worker.queue.jobs import JobQueue, QueueFull, Submission, require_done
from presorted_worker.queue.states import State
from presorted_worker.spec.errors import plural


def wait_for(queue: JobQueue, jobs: list[Submission]) -> list[JobStatus]:
    """Wait for the jobs, and warn if only some of them are built."""
    statuses = follow(queue, jobs)
    new = [each.out for each in statuses if each.state is State.DONE]
    others = [each.out for each in statuses if each.state is not State.DONE]
    mix = describe_mix(new, {"old or absent": others})
    if mix and jobs[0].request.related:
        print_note(f"warning: {mix}")
    return statuses


@command()
@click.option("--out", metavar="NAME", help="A name under the workers' root.")
@job_options(need_n=False)
@file_options
@dry_run_option
@click.option("--wait", is_flag=True, help="Wait until the jobs end.")
@broker_option
@json_option
def submit(
    job: dict[str, Any],
    out: str | None,
    dry_run: bool,
    wait: bool,
    broker: str | None,
    as_json: bool,
    **source: Any,
) -> None:
    """Queue a job (-n and --out), or those of a file (--file), and print each one's id."""
    batch = read_jobs(job, out, queued=True, **source)
    if dry_run:
        print_dry_run(batch, local=False, as_json=as_json)
        return
    queue = connect(broker)
    try:
        jobs = enqueue(queue, batch)
    except QueueFull as error:
        ids = [each.id for each in error.queued]
        if ids and as_json:
            print_json([status.to_json() for status in queue.statuses(ids)])
        elif ids:
            print_line("\n".join(ids))
        raise
    if not as_json:
        for each in jobs:
            print_line(each.id)
            if each.request.seed_drawn:
                print_note(f"{each.request.out}: seed {each.request.spec.seed}")
    if wait:
        statuses = wait_for(queue, jobs)
    else:
        statuses = queue.statuses([each.id for each in jobs])
        for reason in {status.waiting for status in statuses if status.waiting}:
            print_note(f"waiting: {reason}")
    if as_json:
        print_json(batch.as_json([status.to_json() for status in statuses]))
    if wait:
        require_done(statuses)
        print_note(f"{plural(len(statuses), 'job')} done")
