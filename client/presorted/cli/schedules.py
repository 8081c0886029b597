"""`presorted schedule`."""

from argparse import Namespace

from presorted.cli.arguments import OUTPUT_FIELDS, SAMPLE_FIELDS, given
from presorted.cli.terminal import say, show, show_json, show_table
from presorted.client import Client


def add(options: Namespace) -> None:
    fields = given(options, "name", "cron", "timezone", "out", *SAMPLE_FIELDS, *OUTPUT_FIELDS)
    added = Client(options.broker).add_schedule(**fields)
    if options.json:
        show_json(added.to_json())
    else:
        show(f"{added.name}: seed {added.seed}, next run {added.next_run}")


def list_schedules(options: Namespace) -> None:
    found = Client(options.broker).schedules()
    if options.json:
        show_json([each.to_json() for each in found])
        return
    rows = [
        (
            s.name,
            s.cron,
            s.timezone,
            s.out,
            s.next_run,
            s.last_run,
            s.last_result,
            s.last_error or "",
        )
        for s in found
    ]
    show_table([("NAME", "CRON", "ZONE", "OUT", "NEXT RUN", "LAST RUN", "RESULT", "NOTE"), *rows])


def remove(options: Namespace) -> None:
    Client(options.broker).remove_schedule(options.name)
    say(f"removed {options.name}")
