"""The reports of `info` and `verify` on a folder of datasets."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, TypeVar

import presorted
from presorted.cli.findings import failures, info_json
from presorted.cli.main import FAILED
from presorted.cli.preview import json_value
from presorted.cli.terminal import ProgressBar, print_json, print_line, print_table
from presorted.reports.source import datasets_below
from presorted_worker.checking.seams import Coverage, Problem, compare_siblings, read_piece
from presorted_worker.dataset.staging.base import read_manifest
from presorted_worker.dataset.staging.output import stagings_near
from presorted_worker.dataset.storage.errors import keep_trying
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.codec import encode_spec
from presorted_worker.spec.errors import (
    PresortedError,
    StorageUnavailable,
    escaped,
    format_bytes,
    plural,
)

T = TypeVar("T")

_FAULTS = 3  # So many are named for each dataset.


class Folder:
    """The datasets of a folder, and what a comparison of the siblings found."""

    def __init__(self, top: Location, names: Sequence[str]) -> None:
        self.top = top
        self.names = sorted(names)
        self.errors: dict[str, str] = {}
        found = self.report_on_each(lambda name: keep_trying(lambda: read_piece(top / name, name)))
        self.pieces = {name: piece for name, piece in found.items() if piece}
        self.tables, self.problems = compare_siblings(self.pieces.values())

    def unfinished(self) -> dict[str, str]:
        """Return the staging of each output in the folder whose job has yet to publish."""
        parents = {self.top, *((self.top / name).parent for name in self.names)}
        found = {}
        for out, staging in stagings_near(parents).items():
            if self.top not in out.ancestors():
                continue
            name = str(out.path.relative_to(self.top.path))
            published = self.pieces.get(name)
            manifest = read_manifest(staging)
            if manifest and not (published and manifest["spec"] == encode_spec(published.spec)):
                found[name] = str(staging)
        return found

    def report_on_each(self, report: Callable[[str], T]) -> dict[str, T]:
        """Report on every dataset. One that cannot be read does not hide the others."""
        found = {}
        for name in self.names:
            if name in self.errors:
                continue
            try:
                found[name] = report(name)
            except StorageUnavailable:
                raise
            except PresortedError as error:
                self.errors[name] = str(error)
            gc.collect(1)  # An index lies in a cycle, and its footers may take megabytes.
        return found

    def as_json(self, reports: dict[str, dict[str, Any]]) -> dict[str, Any]:
        reports = reports | {name: {"error": error} for name, error in self.errors.items()}
        return {
            "path": str(self.top),
            "datasets": {name: reports[name] for name in self.names},
            "tables": list(map(asdict, self.tables)),
            "problems": list(map(asdict, self.problems)),
        }

    def print_findings(self) -> None:
        lines = [f"{name}: {error}" for name, error in self.errors.items()]
        lines += [*map(_coverage_line, self.tables), *map(_problem_line, self.problems)]
        for line in ["", *lines]:
            print_line(line)


def folder_at(path: str) -> Folder | None:
    """Return the datasets below `path`, or None if it is a dataset itself or holds none."""
    top = Location.parse(path)
    names = list(datasets_below(top))
    return Folder(top, names) if names else None


def _coverage_line(table: Coverage) -> str:
    start, stop = table.ranks
    rows = plural(table.table_n, "row")
    extent = f"over ranks {start}:{stop}"
    if (start, stop) == (0, table.table_n):
        extent = "from its first row to its last"
    return f"{table.folders}: {plural(table.datasets, 'slice')} of a table of {rows}, {extent}"


def _problem_line(problem: Problem) -> str:
    return f"{' and '.join(problem.datasets)}: {problem.reason}"


def info_of_folder(folder: Folder, as_json: bool) -> int:
    found = folder.report_on_each(lambda name: presorted.info(str(folder.top / name)))
    if as_json:
        print_json(folder.as_json({name: info_json(each) for name, each in found.items()}))
    else:
        table: list[Sequence[object]] = [("dataset", "rows", "files", "size", "minimum", "maximum")]
        for name, each in found.items():
            ends = (json_value(each.quantiles.get(share)) for share in (0.0, 1.0))
            table.append((name, f"{each.n:,}", f"{each.files:,}", format_bytes(each.bytes), *ends))
        print_table(table)
        folder.print_findings()
        rows = plural(sum(each.n for each in found.values()), "row")
        size = format_bytes(sum(each.bytes for each in found.values()))
        print_line(f"In all: {plural(len(found), 'dataset')}, {rows}, {size}")
    return FAILED if folder.errors else 0


def _verdict(found: "presorted.Verification") -> str:
    causes = [f"{fault.file}: {fault.reason}" for fault in found.faults] + failures(found.fit)
    for name, fit in found.columns.items():
        causes += [f"{escaped(name)}, {each}" for each in failures(fit)]
    if len(causes) > _FAULTS:
        causes[_FAULTS:] = [f"and {len(causes) - _FAULTS:,} more"]
    rebuilt = f" ({plural(len(found.repaired), 'file')} rebuilt)" if found.repaired else ""
    return ("ok" if found.ok else f"FAILED: {'; '.join(causes)}") + rebuilt


def verify_folder(folder: Folder, regenerate: bool, repair: bool, as_json: bool) -> int:
    sizes = {name: len(piece.ranks or ()) for name, piece in folder.pieces.items()}
    total = sum(sizes.values())
    finished = 0

    def verify(name: str) -> "presorted.Verification":
        nonlocal finished
        before = finished
        finished += sizes.get(name, 0)
        return presorted.verify(
            str(folder.top / name),
            regenerate=regenerate,
            repair=repair,
            progress=lambda done, _: bar(min(before + done, total), total),
        )

    with ProgressBar() as bar:
        found = folder.report_on_each(verify)
    failed = len(folder.errors) + sum(not each.ok for each in found.values())
    unfinished = folder.unfinished()
    outdated = [name for name in unfinished if name in folder.names]
    ok = not failed and not folder.problems and not outdated
    if as_json:
        reports = {name: {"ok": each.ok} | asdict(each) for name, each in found.items()}
        print_json({"ok": ok} | folder.as_json(reports) | {"unfinished": unfinished})
        return 0 if ok else FAILED
    rows = [(name, f"{each.n or 0:,}", _verdict(each)) for name, each in found.items()]
    print_table([("dataset", "rows", ""), *rows])
    folder.print_findings()
    for name, staging in unfinished.items():
        old = ", so this is the old dataset, which may not join" if name in outdated else ""
        print_line(
            f"{name}: an unfinished job is staged in {staging}{old}; "
            "if it has stopped, repeat it or remove that folder"
        )
    datasets = plural(len(folder.names), "dataset")
    if ok:
        print_line(f"ok: {datasets}, {plural(sum(each.n or 0 for each in found.values()), 'row')}")
        return 0
    causes = [f"{failed:,} of {datasets}"] if failed else []
    if folder.problems:
        causes.append(f"{plural(len(folder.problems), 'problem')} among the siblings")
    if outdated:
        causes.append(plural(len(outdated), "unfinished rebuild"))
    print_line(f"FAILED: {', and '.join(causes)}")
    return FAILED
