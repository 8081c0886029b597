"""The commands that look at a dataset. Each loads only the report that it needs."""

import math
from dataclasses import asdict

import click

import presorted
from presorted.cli.findings import info_json, print_info, print_verification
from presorted.cli.main import FAILED
from presorted.cli.options import PATH, command, json_option
from presorted.cli.terminal import ProgressBar, print_json, print_line, print_table

dataset_argument = click.argument("path", metavar="DIR", type=PATH)


@command()
@dataset_argument
@json_option
def info(path: str, as_json: bool) -> int:
    """Describe the dataset in DIR, a folder or an s3:// prefix, without a scan.

    If DIR holds several datasets, list them, with any gaps, overlaps and schemas that differ.
    """
    from presorted.cli.folder_reports import folder_at, info_of_folder

    if folder := folder_at(path):
        return info_of_folder(folder, as_json)
    found = presorted.info(path)
    if as_json:
        print_json(info_json(found))
    else:
        print_info(found)
    return 0


@command()
@dataset_argument
@click.option("--regenerate", is_flag=True, help="Compare every value with what the spec gives.")
@click.option("--repair", is_flag=True, help="Rebuild the bad parts.")
@json_option
def verify(path: str, regenerate: bool, repair: bool, as_json: bool) -> int:
    """Check the integrity and the fit of the dataset in DIR, a folder or an s3:// prefix.

    If DIR holds several datasets, check each, and fail for gaps, overlaps and schemas that differ.
    """
    from presorted.cli.folder_reports import folder_at, verify_folder

    if folder := folder_at(path):
        return verify_folder(folder, regenerate, repair, as_json)
    with ProgressBar() as bar:
        found = presorted.verify(path, regenerate=regenerate, repair=repair, progress=bar)
    if as_json:
        print_json({"ok": found.ok} | asdict(found))
    else:
        print_verification(found, regenerate)
    return 0 if found.ok else FAILED


@command()
@dataset_argument
@click.option("--out", required=True, metavar="FILE", type=PATH, help="A .png or .svg file.")
@click.option(
    "--columns",
    multiple=True,
    metavar="A,B,C",
    help="The columns to draw beside the key, in order (default: the first 24). Repeatable.",
)
@json_option
def plot(path: str, out: str, columns: tuple[str, ...], as_json: bool) -> int:
    """Draw the key and the other columns of the dataset in DIR, a folder or an s3:// prefix."""
    file = str(presorted.plot(path, out=out, columns=columns or None))
    if as_json:
        print_json({"out": file})
    else:
        print_line(file)
    return 0


@command()
@dataset_argument
@click.argument("expression", metavar="EXPR")
@click.option("--mean", is_flag=True, help="Give the plain expectation of EXPR.")
@json_option
def integrate(path: str, expression: str, mean: bool, as_json: bool) -> int:
    """Estimate the integral of EXPR from the dataset in DIR, a folder or an s3:// prefix.

    EXPR is arithmetic in x, such as "exp(-x^2)".
    """
    with ProgressBar() as bar:
        found = presorted.integrate(path, expression, mean=mean, progress=bar)
    if as_json:
        print_json(asdict(found))
        return 0
    estimate = found.estimate
    error = found.standard_error
    digits = 15
    if estimate and error:  # Show digits down to the error's second, and at least six.
        above_error = math.ceil(math.log10(abs(estimate)) - math.log10(error))
        digits = min(max(above_error + 2, 6), digits)
    print_table(
        [
            ("estimate", f"{estimate:.{digits}g}"),
            ("standard error", None if error is None else f"{error:.2g}"),
        ]
    )
    return 0
