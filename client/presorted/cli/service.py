"""The commands `presorted up` and `presorted worker`."""

import click

from presorted.cli.options import PATH, broker_option, command, concurrency_option

root_option = click.option(
    "--root", required=True, metavar="DIR_OR_URI", type=PATH, help="Where datasets go."
)
listen_option = click.option(
    "--listen",
    metavar="[HOST:]PORT",
    help="Serve a status page, /metrics, /healthz and /readyz (default host: 127.0.0.1).",
)


@command()
@root_option
@concurrency_option
@listen_option
def up(root: str, concurrency: str | None, listen: str | None) -> None:
    """Run the one-machine service, an embedded server and a worker, in the foreground."""
    from presorted_worker.queue import service

    service.up(root, concurrency, listen)


@command()
@root_option
@concurrency_option
@listen_option
@broker_option
def worker(root: str, concurrency: str | None, listen: str | None, broker: str | None) -> None:
    """Run a worker for a shared Redis, in the foreground.

    With --concurrency 0 it builds nothing, and only fires schedules and serves --listen.
    """
    from presorted_worker.queue import service

    service.worker(broker, root, concurrency, listen)
