"""The entry point, which runs a command and turns each error into one line and an exit code."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence

import click

import presorted
from presorted.cli import completion
from presorted.cli.interrupts import dependable_interrupts
from presorted.cli.options import Group, usage_error
from presorted.cli.terminal import print_note
from presorted.installation import is_light, needs_full, package
from presorted_worker.spec.errors import BrokerError, InputError, PresortedError

# Exit codes.
FAILED = 1
BAD_INPUT = 2
NO_BROKER = 3
INTERRUPTED = 130

COMMANDS = {
    "run": ("run:run", "Build a dataset and wait for it"),
    "sample": ("sample:sample", "Print sorted values"),
    "distributions": ("distributions:distributions", "List the distributions"),
    "up": ("service:up", "Run the one-machine service"),
    "worker": ("service:worker", "Run a worker"),
    "submit": ("submit:submit", "Queue a job or a batch"),
    "status": ("jobs:status", "Show a job"),
    "wait": ("jobs:wait", "Wait for a job to end"),
    "list": ("jobs:list_jobs", "List jobs, oldest first"),
    "cancel": ("jobs:cancel", "Stop a job and drop its staging"),
    "retry": ("jobs:retry", "Queue a failed or cancelled job again"),
    "workers": ("jobs:workers", "List the live workers"),
    "schedule": ("schedules:schedule", "Manage recurring builds"),
    "health": ("schedules:health", "Say what is wrong with the service"),
    "info": ("reports:info", "Describe a dataset, without a scan"),
    "verify": ("reports:verify", "Check integrity and fit"),
    "plot": ("reports:plot", "Draw a histogram and a Q-Q plot"),
    "integrate": ("reports:integrate", "Estimate an integral"),
    "completion": ("completion:completion", "Print a shell's script for Tab completion"),
}
_NOT_IN_LIGHT_CLIENT = {"run", "sample", "up", "worker", "info", "verify", "plot", "integrate"}


class _Commands(Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _NOT_IN_LIGHT_CLIENT or not is_light():
            return super().get_command(ctx, cmd_name)
        if ctx.resilient_parsing:  # Tab completion must stay silent.
            return None
        raise needs_full(f"the command {cmd_name}")


def _print_version(ctx: click.Context, _option: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        click.echo(f"{package()} {presorted.__version__}")
        ctx.exit()


@click.group(
    cls=_Commands,
    table=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="\b\nExample: presorted run -n 1e9 --distribution normal --seed 42 --out data/normal",
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Print the version.",
)
@click.pass_context
def root(ctx: click.Context) -> None:
    """Sorted random samples of any size, written to Parquet with no sort step."""
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def _dispatch(arguments: list[str]) -> int:
    """Run the command.

    Click's `main` is avoided, as it has its own ways with Ctrl-C, closed pipes and errors.
    """
    if instruction := os.environ.get(completion.VARIABLE):
        return completion.complete(root, instruction)
    try:
        with root.make_context("presorted", arguments) as ctx:
            return int(root.invoke(ctx) or 0)
    except click.exceptions.Exit as stop:  # Click raises this after --help or --version.
        return stop.exit_code
    except click.UsageError as error:
        raise usage_error(error, "presorted") from None


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_note(record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code.

    Without `argv` this is the installed command, which may tune its process and redirect stdout.
    """
    own_process = argv is None
    # Nothing here uses BLAS, whose idle threads would spin on the CPUs for a while after import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if own_process:  # Searching the libraries for garbage would take 0.4 s.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    logger = logging.getLogger("presorted")
    logger.handlers = [_Notes()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    try:
        with dependable_interrupts():
            code = _dispatch(list(sys.argv[1:] if argv is None else argv))
            sys.stdout.flush()
        return code
    except PresortedError as error:
        print_note(f"presorted: {error}")
        if isinstance(error, BrokerError):
            return NO_BROKER
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt as interrupt:
        print_note(f"presorted: {str(interrupt) or 'interrupted'}")
        return INTERRUPTED
    except ModuleNotFoundError as error:
        print_note(f"presorted: the installation is broken ({error}); install {package()} again")
        return FAILED
    except MemoryError:
        print_note("presorted: out of memory")
        return FAILED
    except OSError as error:
        if own_process:  # Exit would otherwise try again to flush what could not be written.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # The reader, such as head, has all it wants.
            return 0
        print_note(f"presorted: {error}")
        return FAILED
