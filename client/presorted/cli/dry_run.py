"""The option `--dry-run`, which shows what the jobs would write."""

from typing import Any

import click

from presorted.batches import Batch
from presorted.cli.local_build import plan_for, plan_note
from presorted.cli.preview import (
    FIRST_ROWS,
    print_rows,
    print_schema,
    rows_json,
    schema_json,
    slice_text,
)
from presorted.cli.terminal import (
    print_heading,
    print_json,
    print_line,
    print_note,
    print_wrapped,
    report_width,
)
from presorted.installation import require_full
from presorted_worker.spec.errors import DatasetError, InputError, format_bytes, plural
from presorted_worker.spec.expressions.parsing import abridge
from presorted_worker.spec.job import Request, Spec

dry_run_option = click.option(
    "--dry-run",
    is_flag=True,
    help="Show the schema, the first rows, the files and the bytes to expect. Write nothing.",
)


def _try_output(request: Request) -> tuple[Spec, str | None]:
    """Return the spec with any seed that it would adopt, and a note on what is in its way."""
    try:
        plan = plan_for(request)
    except (InputError, DatasetError) as error:
        return request.spec, f"a real run would be refused: {error}"
    return plan.spec, plan_note(request, plan)


def _forecast(request: Request, local: bool) -> dict[str, Any]:
    from presorted_worker.dataset.arrow.rows import Rows
    from presorted_worker.dataset.parquet.layout import layout_of
    from presorted_worker.dataset.parquet.part_writer import estimate_bytes
    from presorted_worker.distributions.ranks import place_in_table

    spec, note = _try_output(request) if local else (request.spec, None)
    rows = Rows(spec)
    layout = layout_of(spec)
    batches = rows.batches(0, min(layout.n, FIRST_ROWS), FIRST_ROWS)
    return {
        "out": request.out,
        "n": layout.n,
        **({"slice": place_in_table(spec, rows.ranks)} if spec.is_slice else {}),
        "distribution": str(spec.distribution),
        "method": spec.method,
        "order": spec.order,
        "seed": str(spec.seed),
        "seed_drawn": request.seed_drawn and spec.seed == request.spec.seed,
        "schema": schema_json(rows.schema),
        "first_rows": rows_json(row for batch in batches for row in batch.to_pylist()),
        "files": layout.parts,
        "first_file": layout.path(0),
        "last_file": layout.path(layout.parts - 1),
        "partitions": len(layout.partitions) if spec.partition_by else 0,
        "bytes": estimate_bytes(spec, thorough=True),
        "note": note,
    }


def _print_forecast(found: dict[str, Any]) -> None:
    partitions = f" in {plural(found['partitions'], 'partition')}" if found["partitions"] else ""
    names = " to ".join(dict.fromkeys([found["first_file"], found["last_file"]]))
    drawn = " (drawn; give it as --seed to get these rows)" if found["seed_drawn"] else ""
    table = [("rows", f"{found['n']:,}, {found['order']}")]
    if "slice" in found:
        table.append(("slice", slice_text(found["slice"], found["schema"][0]["type"])))
    table += [
        ("distribution", abridge(found["distribution"])),
        ("method", found["method"]),
        ("seed", found["seed"] + drawn),
        ("files", f"{found['files']:,}{partitions}: {names}"),
        ("size", f"about {format_bytes(found['bytes'])}"),
    ]
    if found["note"]:
        table.append(("note", found["note"]))
    print_heading(("out", found["out"]), table)
    print_schema(found["schema"])
    print_rows(found["first_rows"])


def print_dry_run(batch: Batch, *, local: bool, as_json: bool) -> None:
    """Print what the jobs would write.

    Outputs are inspected only for a `local` run, since a queue's lie with its workers.
    """
    require_full("--dry-run")
    forecasts = [_forecast(request, local) for request in batch.requests]
    if as_json:
        print_json(batch.as_json(forecasts))
        return
    for number, found in enumerate(forecasts):
        if number:
            print_line("")
        _print_forecast(found)
    if batch.file is not None:
        rows = sum(each["n"] for each in forecasts)
        files = sum(each["files"] for each in forecasts)
        size = sum(each["bytes"] for each in forecasts)
        amounts = [plural(len(forecasts), "job"), plural(rows, "row"), plural(files, "file")]
        print_wrapped(f"\nIn all: {', '.join(amounts)}, about {format_bytes(size)}", report_width())
    print_note("a dry run: nothing was written")
