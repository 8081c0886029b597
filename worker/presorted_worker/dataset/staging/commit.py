"""The commit, which checks a job's staged parts and publishes them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from presorted_worker.dataset.progress import Progress
from presorted_worker.dataset.staging.admission import refuse_nesting, refuse_replacing
from presorted_worker.dataset.staging.base import Fence, Staging, StagingMoved, contested, tries
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import inspect, is_published, unsound_parts
from presorted_worker.dataset.storage.errors import storage_errors
from presorted_worker.spec.errors import DatasetError
from presorted_worker.spec.job import Spec

MAX_REBUILDS = 3  # a job builds damaged parts again this many times at most


@dataclass(frozen=True)
class Committed:
    """The outcome of a commit."""

    rebuild: tuple[int, ...] = ()  # if there are any, nothing was published
    warning: str | None = None


def rebuilds_exhausted(output: Output) -> DatasetError:
    return DatasetError(
        f"staged parts of {output.location} keep turning up damaged, missing or with other values; "
        "check the storage, and that all workers have the same versions of presorted and tzdata"
    )


def commit(
    output: Output, spec: Spec, progress: Progress, fence: Fence, *, overwrite: bool = False
) -> Committed:
    """Publish the dataset, or name the parts that must be built again first."""
    with storage_errors(f"commit {output.location}"):
        for _ in tries():
            staging = output.reclaim(spec)
            if staging is None:
                return Committed(warning=output.clean_up(spec, progress))
            with suppress(StagingMoved):
                if bad := _check(staging, spec, progress):
                    return Committed(rebuild=tuple(bad))
                refuse_nesting(output, or_unfinished=False)
                found = inspect(output.location, every_part=True, progress=progress)
                if not overwrite:  # a dataset may have arrived since the job was admitted
                    refuse_replacing(output, spec, spec, found)
                fence()
                staging.publish(spec, fence)
                if is_published(output.location, spec):
                    return Committed(warning=output.clean_up(spec, progress))
    raise contested(output.location)


def _check(staging: Staging, spec: Spec, progress: Progress) -> list[int]:
    """Return the staged parts that must be built again."""
    look = partial(unsound_parts, spec, partial(staging.part_file, spec), progress)
    bad = look()
    if bad and (
        bad != look()
        or staging.is_being_committed(spec)
        or not staging.exists(spec)
        or is_published(staging.out, spec)
    ):
        raise StagingMoved  # they only seemed to be missing
    return bad
