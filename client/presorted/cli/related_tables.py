"""The tables of one file, which join only if all of them are built.

Each dataset is published by itself. So whatever can be checked for all of them is checked before
any is queued, and an end that leaves some old and some new says which.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from presorted.cli.requested_jobs import Batch
from presorted.installation import is_light
from presorted_worker.queue.jobs import JobQueue
from presorted_worker.spec.errors import InputError, PresortedError
from presorted_worker.spec.job import Request

_NAMED = 10  # A message names so many outputs of each kind.


def refuse_in_shared_root(queue: JobQueue, batch: Batch) -> None:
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


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def describe_mix(new: Sequence[str], others: dict[str, list[str]]) -> str | None:
    """Say which outputs are new and how the `others` stand, if there are some of each."""
    if not new or not any(others.values()):
        return None
    groups = {"new": new} | others
    states = "; ".join(f"{state}: {_listed(names)}" for state, names in groups.items() if names)
    return (
        f"only some of the file's datasets are built, so tables may not join ({states}). "
        "To finish, mend any cause and repeat the command, which keeps what is built"
    )


def describe_outputs(requests: Sequence[Request]) -> str | None:
    """Say which outputs are new, old or absent, by their files, unless all are alike."""
    from presorted_worker.dataset.staging.output_contents import is_dataset, is_published
    from presorted_worker.dataset.storage.location import Location

    new = []
    old = []
    absent = []
    with suppress(OSError, PresortedError):
        for request in requests:
            location = Location.parse(request.out)
            if is_published(location, request.spec):
                new.append(request.out)
            elif is_dataset(location):
                old.append(request.out)
            else:
                absent.append(request.out)
    return describe_mix(new, {"still old": old, "absent": absent})
