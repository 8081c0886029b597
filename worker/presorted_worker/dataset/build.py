"""Builds a dataset in this process."""

from collections.abc import Iterable

from presorted_worker.dataset.bucket import BucketOutput
from presorted_worker.dataset.disk import DiskOutput
from presorted_worker.dataset.location import Location
from presorted_worker.dataset.output import Output
from presorted_worker.dataset.threads import for_each
from presorted_worker.dataset.writer import Progress
from presorted_worker.spec.errors import DatasetError
from presorted_worker.spec.job import Request

MAX_REBUILDS = 3  # rounds of parts that a commit finds damaged


def output_at(location: Location) -> Output:
    return DiskOutput(location) if location.local else BucketOutput(location)


def rebuilds_exhausted(output: Output) -> DatasetError:
    return DatasetError(
        f"staged parts of {output.location} keep turning up damaged or missing; check the storage"
    )


def build(request: Request, threads: int, progress: Progress) -> None:
    output = output_at(Location.parse(request.out))
    plan = output.prepare(request)
    if plan.done:
        return
    todo: Iterable[int] = range(plan.spec.parts)
    for _ in range(1 + MAX_REBUILDS):
        for_each(
            todo, lambda part, tick: output.build_part(plan.spec, part, tick), threads, progress
        )
        todo = output.commit(plan.spec, progress, fence=lambda: None)
        if not todo:
            return
    raise rebuilds_exhausted(output)
