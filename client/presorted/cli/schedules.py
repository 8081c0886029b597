"""The commands `presorted schedule` and `presorted health`."""

from pathlib import Path
from typing import Any

import click

from presorted.batches import refuse_lines
from presorted.cli.jobs import connect, follow
from presorted.cli.options import Group, broker_option, command, job_options, json_option, missing
from presorted.cli.requested_jobs import file_options, refuse_settings
from presorted.cli.terminal import print_json, print_line, print_note, print_table
from presorted.client import Client, make_addition
from presorted.job_arguments import try_out
from presorted_worker.queue.jobs import require_done
from presorted_worker.queue.schedules import adding
from presorted_worker.queue.schedules.manage import backfill
from presorted_worker.queue.schedules.schedule import MAX_RUNS
from presorted_worker.queue.schedules.status import ScheduleStatus, statuses
from presorted_worker.spec.errors import InputError, plural

ACTIONS = {
    "add": ("schedules:add", "Add a schedule, or those of a file"),
    "list": ("schedules:list_schedules", "List the schedules"),
    "run": ("schedules:run", "Queue the runs of chosen fire times"),
    "dismiss": ("schedules:dismiss", "Give up the missing runs, and accept bad seams"),
    "pause": ("schedules:pause", "Stop a schedule from firing"),
    "resume": ("schedules:resume", "Let a paused schedule fire again"),
    "remove": ("schedules:remove", "Remove a schedule"),
}


@click.group(cls=Group, table=ACTIONS, subcommand_metavar="ACTION [ARGS]...")
@click.pass_context
def schedule(ctx: click.Context) -> None:
    """Manage recurring builds."""
    if ctx.invoked_subcommand is None:
        raise missing("ACTION")


def _report(status: ScheduleStatus, as_json: bool) -> None:
    if as_json:
        print_json(status.to_json())
    else:
        future = "paused" if status.paused else f"next run {status.next_run}"
        print_line(f"{status.name}: seed {status.seed}, {future}")
    if status.note not in (None, "paused"):
        print_note(f"note: {status.note}")


def _add_file(
    file: str,
    defaults: dict[str, Any],
    encoding: str | None,
    settings: dict[str, str],
    *,
    replace: bool,
    broker: str | None,
) -> list[ScheduleStatus]:
    from presorted.inputs.jobs.batch import read_schedules

    if defaults["name"] is not None or defaults["out"] is not None:
        raise InputError("with --file, each schedule has its own name and out")
    found = read_schedules(Path(file), make_addition, defaults, encoding, settings)
    lines, additions = zip(*found, strict=True)
    store = connect(broker).store
    refusals = adding.refusals(store, additions, replace=replace, try_out=try_out)
    refuse_lines(file, lines, refusals, "no schedule was added")
    return adding.add(store, additions, replace=replace, try_out=try_out)


@command()
@click.argument("name", required=False)
@click.option("--cron", metavar="EXPR", help='When to build, such as "30 2 * * *".')
@click.option(
    "--timezone", default="UTC", metavar="TZ", help="Such as Europe/Paris (default: UTC)."
)
@click.option("--out", metavar="TEMPLATE", help="Such as keys/{date}.")
@click.option("--keep", metavar="N", help="Delete all but the N latest runs' datasets.")
@click.option("--replace", is_flag=True, help="Change the schedule, if NAME is taken.")
@job_options(need_n=False)
@file_options
@broker_option
@json_option
def add(
    job: dict[str, Any],
    file: str | None,
    encoding: str | None,
    settings: dict[str, str],
    replace: bool,
    broker: str | None,
    as_json: bool,
    **schedule: Any,
) -> None:
    """Add a schedule called NAME, which builds a dataset at each time that --cron names.

    The bounds of --between and of timestamps may hold {date}, {date-1}, {date+7}, {at} and
    {previous}. With --file, it adds all the schedules of a file, or none.
    """
    given = schedule | job
    if file is None:
        refuse_settings(settings)
        needed = {"name": "NAME", "cron": "--cron", "out": "--out", "n": "-n"}
        absent = [flag for name, flag in needed.items() if given.get(name) is None]
        if absent:
            raise missing(f"{' and '.join(absent)}, or else --file")
        _report(Client(broker).add_schedule(**given, replace=replace), as_json)
        return
    added = _add_file(file, given, encoding, settings, replace=replace, broker=broker)
    if as_json:
        print_json([status.to_json() for status in added])
    else:
        for status in added:
            _report(status, as_json=False)


@command("list")
@broker_option
@json_option
def list_schedules(broker: str | None, as_json: bool) -> None:
    """List the schedules, with their next and last runs."""
    found = statuses(connect(broker).store, with_columns=as_json)
    if as_json:
        print_json([each.to_json() for each in found])
        return
    rows = [
        (s.name, s.cron, s.timezone, s.out, s.next_run, s.last_run, s.last_result, s.note or "")
        for s in found
    ]
    print_table(
        [("NAME", "CRON", "ZONE", "OUT", "NEXT RUN", "LAST RUN", "RESULT", "NOTE"), *rows],
        optional=["ZONE", "LAST RUN"],
    )


@command()
@click.argument("name")
@click.option("--at", metavar="TIME", help="One fire time, such as 2026-01-31T02:30.")
@click.option("--from", "start", metavar="TIME", help="Or every fire time from this one on.")
@click.option("--to", "end", metavar="TIME", help=f"And before this; at most {MAX_RUNS:,} runs.")
@click.option("--missing", is_flag=True, help="Or the runs that were skipped or failed.")
@click.option("--overwrite", is_flag=True, help="Rebuild runs that hold another job.")
@click.option("--wait", is_flag=True, help="Wait until the runs end.")
@broker_option
@json_option
def run(name: str, wait: bool, broker: str | None, as_json: bool, **choice: Any) -> None:
    """Queue runs of the schedule NAME as the clock would have, and print each job's id.

    A time without an offset is in the schedule's zone. It is safe to repeat.
    """
    queue = connect(broker)
    jobs = backfill(queue.store, name, **choice)
    if not jobs:
        print_note(
            "no run is missing; to rebuild one that was deleted or damaged after it finished, "
            "give --at, or --from and --to"
        )
    if not as_json:
        for job in jobs:
            print_line(job.id)
    final = follow(queue, jobs) if wait else []
    latest = queue.statuses([job.id for job in jobs])  # a later run may have removed an earlier
    for reason in {status.waiting for status in latest if status.waiting}:
        print_note(f"waiting: {reason}")
    if as_json:
        print_json([status.to_json() for status in latest])
    if wait and jobs:
        require_done(final)
        print_note(f"{plural(len(latest), 'run')} done")


@command()
@click.argument("name")
@broker_option
@json_option
def dismiss(name: str, broker: str | None, as_json: bool) -> None:
    """Give up the missing runs of the schedule NAME and accept its bad seams, to clear both."""
    _report(Client(broker).dismiss_schedule(name), as_json)


@command()
@click.argument("name")
@broker_option
@json_option
def pause(name: str, broker: str | None, as_json: bool) -> None:
    """Stop the schedule NAME from firing. Runs that are queued already go on."""
    _report(Client(broker).pause_schedule(name), as_json)


@command()
@click.argument("name")
@broker_option
@json_option
def resume(name: str, broker: str | None, as_json: bool) -> None:
    """Let the schedule NAME fire again. Runs missed in the pause are not made up."""
    _report(Client(broker).resume_schedule(name), as_json)


@command()
@click.argument("name")
@broker_option
def remove(name: str, broker: str | None) -> None:
    """Remove the schedule called NAME. Runs that are queued already go on."""
    Client(broker).remove_schedule(name)
    print_note(f"removed {name}")


@command()
@broker_option
@json_option
def health(broker: str | None, as_json: bool) -> int:
    """Exit 0 if all is well, or 1 with a line for each cause.

    The causes: no worker, an overdue schedule, a schedule with a failed, stalled or missing run
    or a bad seam, and waiting work that no worker can take.
    """
    causes = Client(broker).health()
    if as_json:
        print_json({"healthy": not causes, "causes": causes})
    else:
        for cause in causes:
            print_line(cause)
        if not causes:
            print_note("healthy")
    return 1 if causes else 0
