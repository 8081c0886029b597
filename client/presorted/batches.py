"""The jobs that are asked for together, from the command line or from Python, and their queueing.

Each dataset is published by itself, and the tables of one file join only if all of them are built.
So whatever can be checked for all of them is checked before any is queued.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from presorted.installation import is_light
from presorted.job_arguments import PathLike, Seed
from presorted.resolving import resolve_seed
from presorted_worker.queue.jobs import JobQueue, Submission
from presorted_worker.spec.counts_and_seeds import parse_seed
from presorted_worker.spec.errors import InputError, PresortedError, quoted
from presorted_worker.spec.job import Request, check_flag

_PYTHON_TERMS = {
    "give --encoding, such as cp1252": "save the file as UTF-8",
    "give --overwrite": "give overwrite=True",
    " --with ": " with_columns ",
}
_FIELD_FLAG = re.compile(r"(?<= )--(?=(between|column|distribution|like|seed)\b)")


def refuse_lines(
    file: str, lines: Sequence[int], refusals: Iterable[str | None], outcome: str
) -> None:
    """Raise one error that lists each refusal with its line of the file, if there are any."""
    from presorted.inputs.jobs.batch import MAX_ERRORS

    pairs = zip(lines, refusals, strict=True)
    errors = [f"{file}, line {line}: {refusal}" for line, refusal in pairs if refusal]
    if len(errors) > MAX_ERRORS:
        errors[MAX_ERRORS:] = [f"... and {len(errors) - MAX_ERRORS:,} more"]
    if errors:
        raise InputError("\n".join([f"{outcome}:", *errors]))


@dataclass(frozen=True)
class Batch:
    """The checked jobs of one command or call, and where in their file they stand."""

    requests: tuple[Request, ...]
    file: str | None = None  # It is None for the one job that the options describe.
    lines: tuple[int, ...] = ()  # Each request starts on one of these lines of the file.

    def refuse(self, refusals: Iterable[str | None], outcome: str) -> None:
        """Raise one error that lists the refusals, if there are any.

        Each request has a reason or None.
        """
        if self.file is not None:
            refuse_lines(self.file, self.lines, refusals, outcome)
            return
        (refusal,) = refusals
        if refusal:
            raise InputError(refusal)

    def as_json(self, reports: list[Any]) -> Any:
        """Return an array for a file, however few its jobs, and else the one object."""
        return reports[0] if self.file is None else reports


def read_file(
    file: str,
    defaults: Mapping[str, Any],
    encoding: str | None,
    settings: Mapping[str, object],
    settings_name: str = "--set",
) -> Batch:
    """Return the checked jobs of a file. The other arguments are those of `read_batch`."""
    from presorted.inputs.jobs.batch import read_batch

    jobs = read_batch(Path(file), defaults, encoding, settings, settings_name)
    lines, requests = zip(*jobs, strict=True)
    if len(requests) > 1 and any(each.spec.with_columns for each in requests):
        requests = tuple(replace(each, related=True) for each in requests)
    return Batch(requests, file, lines)


@contextmanager
def in_python_terms() -> Iterator[None]:
    """Reword the advice of an error about a file of jobs, for a caller that has no flags."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for advice, reworded in _PYTHON_TERMS.items():
            message = message.replace(advice, reworded)
        error.args = (_FIELD_FLAG.sub("", message),)
        raise


def read_file_for_python(
    path: PathLike, definitions: Mapping[str, object] | None, seed: Seed, overwrite: bool = False
) -> Batch:
    """Return the checked jobs of a file, given the arguments of `load` or `submit_file`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file of jobs, not {quoted(path)}")
    if definitions is None:
        definitions = {}
    if not isinstance(definitions, Mapping) or not all(isinstance(k, str) for k in definitions):
        raise InputError(
            f'definitions must be a dict such as {{"scale": 10}}, not {quoted(definitions)}'
        )
    check_flag(overwrite, "overwrite")
    defaults: dict[str, object] = {"overwrite": overwrite}
    if seed is not None:
        defaults["seed"] = parse_seed(resolve_seed(seed))
    file = os.path.expanduser(os.fsdecode(path))  # noqa: PTH111 (Path's fails for an unknown user)
    with in_python_terms():
        return read_file(file, defaults, None, definitions, "definitions")


def enqueue(queue: JobQueue, batch: Batch) -> list[Submission]:
    """Queue the jobs. If any job of a file would be refused, none is queued."""
    if batch.file is not None:
        batch.refuse(queue.refusals(batch.requests), "no job was queued")
    if len(batch.requests) > 1:
        _refuse_in_shared_root(queue, batch)
    return queue.submit(batch.requests)


def _refuse_in_shared_root(queue: JobQueue, batch: Batch) -> None:
    """Refuse a file whose outputs hold other datasets, or whose new ones do not fit together.

    That can be seen from here only if the workers' root is on a disk that this process reads.
    """
    workers = queue.workers()
    if is_light() or not workers or not Path(workers[0].root).is_dir():
        return
    from presorted_worker.dataset.staging.admission import refuse_replacing
    from presorted_worker.dataset.staging.free_space import require_room_for_all
    from presorted_worker.dataset.staging.output import Output
    from presorted_worker.dataset.staging.output_contents import inspect
    from presorted_worker.dataset.storage.location import Location
    from presorted_worker.dataset.storage.root import read_mark, resolve

    root = Location.parse(workers[0].root)
    try:
        if read_mark(root) != workers[0].storage:
            return
    except PresortedError:
        return

    refusals: list[str | None] = [None] * len(batch.requests)
    needs = {}
    replaces_any = False
    for index, request in enumerate(batch.requests):
        if queue.store.schedules.is_busy(request.out):  # What it holds is about to change.
            continue
        try:
            output = Output(resolve(root, request.out), root)
            found = inspect(output.location)
            if found.spec and request.is_met_by(found.spec):
                continue
            if not request.overwrite:
                refuse_replacing(output, request.spec, None, found)
            if found.spec is not None:
                replaces_any = True
            needs[output.staging()] = request.spec
        except InputError as error:
            refusals[index] = str(error)
        except (OSError, PresortedError):  # A worker may have rights that this process lacks.
            continue
    batch.refuse(refusals, "no job was queued")
    if replaces_any or batch.requests[0].related:
        with suppress(OSError):
            sizes = {staging: staging.bytes_needed(spec, ()) for staging, spec in needs.items()}
            require_room_for_all(sizes)
