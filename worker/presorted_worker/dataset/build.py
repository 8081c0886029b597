"""The building of a dataset in the calling process, with no queue."""

import logging
from collections.abc import Iterable

from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.progress import Progress, RowCounter, for_each
from presorted_worker.dataset.staging.admission import prepare
from presorted_worker.dataset.staging.commit import MAX_REBUILDS, commit, rebuilds_exhausted
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.storage.errors import LONG_SECONDS, keep_trying
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.job import Request


def build(request: Request, threads: int, progress: Progress) -> None:
    """Admit the request, stage its parts and commit them, building damaged ones again."""
    output = Output(Location.parse(request.out))
    plan = keep_trying(lambda: prepare(output, request))
    if plan.done:
        return

    def stage(part: int, report: Progress) -> None:
        counter = RowCounter(report)
        keep_trying(
            lambda: output.stage_part(plan.spec, part, counter.restart()),
            LONG_SECONDS,
            heartbeat=lambda: report(0),
        )

    todo: Iterable[int] = range(layout_of(plan.spec).parts)
    for _ in range(1 + MAX_REBUILDS):
        for_each(todo, stage, threads, progress)
        result = keep_trying(
            lambda: commit(output, plan.spec, progress, lambda: None, overwrite=request.overwrite),
            LONG_SECONDS,
        )
        if result.warning:
            logging.getLogger("presorted").warning("%s", result.warning)
        if not result.rebuild:
            return
        todo = result.rebuild
    raise rebuilds_exhausted(output)
