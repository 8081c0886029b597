"""This module reads the jobs for `run` and `submit`: one from the options, or many from a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from presorted.cli.options import PATH, Handler
from presorted.cli.parsing import missing
from presorted.job_arguments import make_request
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Request
from presorted_worker.spec.output_names import parse_output_name

_file_option = click.option(
    "--file",
    metavar="FILE",
    type=PATH,
    help="Jobs in CSV, JSON Lines, TOML or .xlsx. The options above fill in what a row omits.",
)
_encoding_option = click.option(
    "--encoding", metavar="NAME", help="Of a file in a legacy code page, such as cp1252."
)


def file_options(handler: Handler) -> Handler:
    """Add the options that name a file and say how to read it."""
    return _file_option(_encoding_option(handler))


@dataclass(frozen=True)
class Batch:
    requests: tuple[Request, ...]
    file: str | None = None  # It is None for the one job that the options describe.
    lines: tuple[int, ...] = ()  # Each request starts on one of these lines of the file.

    def refuse(self, refusals: Iterable[str | None], outcome: str) -> None:
        """Raise one error that lists the refusals, if there are any.

        Each request has a reason or None.
        """
        found = [(at, refusal) for at, refusal in enumerate(refusals) if refusal]
        if found and self.file is None:
            raise InputError(found[0][1])
        if found:
            from presorted.inputs.batch import MAX_ERRORS

            errors = [f"{self.file}, line {self.lines[at]}: {refusal}" for at, refusal in found]
            if len(errors) > MAX_ERRORS:
                errors[MAX_ERRORS:] = [f"... and {len(errors) - MAX_ERRORS:,} more"]
            raise InputError("\n".join([f"{outcome}:", *errors]))

    def as_json(self, reports: list[Any]) -> Any:
        """Return an array for a file, however few its jobs, and else the one object."""
        return reports[0] if self.file is None else reports


def read_jobs(
    job: dict[str, Any], out: str | None, file: str | None, encoding: str | None, *, queued: bool
) -> Batch:
    """Return the checked jobs.

    The `out` of a `queued` job must be a name under the workers' root.
    """
    if file is not None:
        from presorted.inputs.batch import read_batch

        if out is not None:
            raise InputError("with --file, each row names its own out")
        lines, requests = zip(*read_batch(Path(file), job, encoding), strict=True)
        return Batch(requests, file, lines)
    if "n" not in job or out is None:
        absent = [flag for flag, value in (("-n", job.get("n")), ("--out", out)) if value is None]
        raise missing(f"{' and '.join(absent)}, or else --file")
    name = parse_output_name(out) if queued else out
    # Without a queue, the laws are tried while the worker starts.
    return Batch((make_request(out=name, try_laws=queued, **job),))
