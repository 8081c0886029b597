"""The command `presorted sample`, which writes rows to standard output."""

import sys
from typing import Any

import click

from presorted.cli.options import command, job_options, one_of
from presorted.cli.terminal import print_note
from presorted.job_arguments import make_table
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import TABLE_OPTIONS


@command()
@job_options(TABLE_OPTIONS)
@click.option(
    "--format",
    help="How to write them (default: text, or csv for several columns).",
    **one_of("text", "csv", "arrow", "sosd"),
)
def sample(job: dict[str, Any], format: str | None) -> None:
    """Print sorted rows, with no broker and no files."""
    from presorted_worker.dataset.arrow.export import write_rows
    from presorted_worker.dataset.arrow.rows import Rows

    spec = make_table(**job)
    if format in ("arrow", "sosd") and (sys.stdout.isatty() or not hasattr(sys.stdout, "buffer")):
        raise InputError(f"{format} is binary; redirect it to a file or a pipe")
    rows = Rows(spec)
    if "seed" not in job:
        print_note(f"seed {spec.seed}")
    if format is None:
        format = "csv" if spec.with_columns else "text"
    write_rows(rows, 0, rows.ranks.n, format)
