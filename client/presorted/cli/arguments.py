"""The commands and their options. Each names its handler as module:function."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from presorted_worker.spec.errors import InputError, unknown
from presorted_worker.spec.job import METHODS, ORDERS, ROWS_PER_FILE, ROWS_PER_GROUP

SAMPLE_FIELDS = ("n", "distribution", "method", "seed", "order")
OUTPUT_FIELDS = ("rows_per_file", "rows_per_group", "column", "compact", "overwrite")


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and suggests the nearest command or option."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        # So that -1e6 and -x^2 are taken for values, which get an error or a result of their own.
        self._negative_number_matcher = re.compile(r"-[^-hn]")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            raise unknown(action.dest, value, action.choices)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        for word in args if self.get_default("handler") else ():
            if word == "--":
                break
            if word.startswith("--") and word.split("=")[0] not in self._option_string_actions:
                raise unknown("option", word.split("=")[0], self._option_string_actions)
        return super().parse_known_args(args, namespace)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"presorted {version('presorted')}")
        parser.exit()


def _command(commands: Any, name: str, handler: str, summary: str, *shared: str) -> _Parser:
    parser: _Parser = commands.add_parser(name, help=summary, description=summary)
    parser.set_defaults(handler=handler)
    add = parser.add_argument
    if "id" in shared:
        add("id", metavar="ID", help="the job's id")
    if "dataset" in shared:
        add("path", metavar="DIR", help="a dataset's folder, or its s3:// prefix")
    if "sample" in shared:
        add("-n", required=name != "submit", help="rows: 1000000, 1e6, 2.5M or 1B")
        add("--distribution", metavar="D", help="see `presorted distributions` (default: uniform)")
        add("--method", metavar="M", help=f"{', '.join(METHODS)} (default: online)")
        add("--seed", metavar="S", help="a whole number (default: drawn and printed)")
        add("--order", metavar="O", help=f"{' or '.join(ORDERS)} (default: ascending)")
    if "output" in shared:
        add("--rows-per-file", metavar="N", help=f"default: {ROWS_PER_FILE:,}")
        add("--rows-per-group", metavar="N", help=f"default: {ROWS_PER_GROUP:,}")
        add("--column", metavar="NAME", help="the column's name (default: value)")
        add("--compact", action="store_true", help="about half the size; not for Spark")
        add("--overwrite", action="store_true", help="replace a different dataset or job")
    if "slots" in shared:
        add("--concurrency", metavar="N", help="parts built at once (default: all CPUs)")
    if "broker" in shared:
        add("--broker", metavar="URL", help="redis://, rediss:// or unix:// (or PRESORTED_BROKER)")
    if "json" in shared:
        add("--json", action="store_true", help="print JSON")
    return parser


def _add_building(commands: Any) -> None:
    job = ("sample", "output", "broker", "json")
    run = _command(commands, "run", "run:run", "build a dataset and wait for it", *job, "slots")
    run.add_argument(
        "--out", required=True, metavar="DIR", help="with a broker: a name in its root"
    )

    sample = _command(commands, "sample", "sample:sample", "print sorted values", "sample")
    sample.add_argument("--ranks", metavar="A:B", help="only rows A to B - 1, counted from 0")
    sample.add_argument("--format", choices=("text", "csv", "arrow", "sosd"), default="text")
    sample.add_argument("--column", metavar="NAME", default="value", help="for csv and arrow")
    _command(commands, "distributions", "forms:distributions", "list the distributions", "json")

    up = _command(commands, "up", "service:up", "run the one-machine service", "slots")
    worker = _command(commands, "worker", "service:worker", "run a worker", "slots", "broker")
    for parser in (up, worker):
        parser.add_argument("--root", required=True, metavar="DIR_OR_URI", help="where datasets go")

    submit = _command(commands, "submit", "jobs:submit", "queue a job or a batch", *job)
    submit.add_argument("--out", metavar="NAME", help="a name under the workers' root")
    submit.add_argument("--file", metavar="FILE", help="jobs in CSV, JSON Lines or TOML")
    submit.add_argument("--encoding", help="of a file in a legacy code page, such as cp1252")
    submit.add_argument("--wait", action="store_true", help="wait until they end")


def _add_steering(commands: Any) -> None:
    shared = ("broker", "json")
    _command(commands, "status", "jobs:status", "show a job", "id", *shared)
    wait = _command(commands, "wait", "jobs:wait", "wait for a job to end", "id", *shared)
    wait.add_argument(
        "--timeout", metavar="SECONDS", type=float, help="then exit 1; the job goes on"
    )
    listing = _command(commands, "list", "jobs:list_jobs", "list jobs, oldest first", *shared)
    listing.add_argument("--state", help="queued, running, done, failed or cancelled")
    _command(commands, "cancel", "jobs:cancel", "stop a job and drop its staging", "id", *shared)
    _command(
        commands, "retry", "jobs:retry", "queue a failed or cancelled job again", "id", *shared
    )
    _command(commands, "workers", "jobs:workers", "list the live workers", *shared)

    schedule = commands.add_parser("schedule", help="recurring builds")
    actions = schedule.add_subparsers(dest="action", metavar="ACTION", required=True)
    add = _command(actions, "add", "schedules:add", "add a schedule", "sample", "output", *shared)
    add.add_argument("name", metavar="NAME")
    add.add_argument("--cron", required=True, metavar="EXPR", help='such as "30 2 * * *"')
    add.add_argument("--timezone", default="UTC", metavar="TZ", help="such as Europe/Paris (UTC)")
    add.add_argument("--out", required=True, metavar="TEMPLATE", help="such as keys/{date}")
    _command(actions, "list", "schedules:list_schedules", "list the schedules", *shared)
    remove = _command(actions, "remove", "schedules:remove", "remove a schedule", "broker")
    remove.add_argument("name", metavar="NAME")


def _add_checking(commands: Any) -> None:
    shared = ("dataset", "json")
    _command(commands, "info", "reports:info", "describe a dataset, without a scan", *shared)
    verify = _command(commands, "verify", "reports:verify", "check integrity and fit", *shared)
    verify.add_argument("--regenerate", action="store_true", help="compare with the spec's values")
    verify.add_argument("--repair", action="store_true", help="rebuild the bad parts")
    plot = _command(commands, "plot", "reports:plot", "draw a histogram and a Q-Q plot", *shared)
    plot.add_argument("--out", required=True, metavar="FILE", help="a .png or .svg file")
    integrate = _command(
        commands, "integrate", "reports:integrate", "estimate an integral", *shared
    )
    integrate.add_argument(
        "expression", metavar="EXPR", help='arithmetic in x, such as "exp(-x^2)"'
    )
    integrate.add_argument("--mean", action="store_true", help="the plain expectation of EXPR")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="presorted",
        description="Sorted random samples of any size, written to Parquet with no sort step.",
        epilog="example: presorted run -n 1e9 --distribution normal --seed 42 --out data/normal",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    _add_building(commands)
    _add_steering(commands)
    _add_checking(commands)
    return parser.parse_args((sys.argv[1:] if argv is None else list(argv)) or ["--help"])


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that the user set."""
    values = {name: getattr(options, name) for name in names}
    return {name: value for name, value in values.items() if value not in (None, False)}
