"""The jobs that `run` and `submit` are asked for: one from the options, or many from a file."""

from collections.abc import Iterable
from typing import Any

import click

from presorted.batches import Batch, read_file
from presorted.cli.options import PATH, Handler, missing
from presorted.job_arguments import make_request
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.job import parse_output_name

_file_option = click.option(
    "--file",
    metavar="FILE",
    type=PATH,
    help="A batch in CSV, JSON Lines, TOML or .xlsx. The options above fill in what a row omits.",
)
_set_option = click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    callback=lambda _ctx, _param, texts: _settings(texts),
    help="Replace a definition of the file, such as scale=10.",
)
_encoding_option = click.option(
    "--encoding", metavar="NAME", help="Of a file in a legacy code page, such as cp1252."
)


def _settings(texts: Iterable[str]) -> dict[str, str]:
    settings = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"--set must be NAME=VALUE, such as scale=10, not {quoted(text)}")
        if name in settings:
            raise InputError(f"--set gives {quoted(name)} twice")
        settings[name] = value
    return settings


def refuse_settings(settings: dict[str, str]) -> None:
    if settings:
        raise InputError("--set replaces a definition of a file, so it needs --file")


def file_options(handler: Handler) -> Handler:
    """Add the options that name a file and say how to read it."""
    return _file_option(_set_option(_encoding_option(handler)))


def read_jobs(
    job: dict[str, Any],
    out: str | None,
    *,
    queued: bool,
    file: str | None,
    encoding: str | None,
    settings: dict[str, str],
) -> Batch:
    """Return the checked jobs.

    The `out` of a `queued` job must be a name under the workers' root.
    """
    if file is not None:
        if out is not None:
            raise InputError("with --file, each row names its own out")
        return read_file(file, job, encoding, settings)
    refuse_settings(settings)
    if "n" not in job or out is None:
        absent = [flag for flag, value in (("-n", job.get("n")), ("--out", out)) if value is None]
        raise missing(f"{' and '.join(absent)}, or else --file")
    name = parse_output_name(out) if queued else out
    # Without a queue, the laws are tried while the worker starts.
    return Batch((make_request(out=name, try_laws=queued, **job),))
