"""The admission of a request: what it comes to on its output, and the opening of its staging."""

import logging
from contextlib import suppress
from dataclasses import dataclass

from presorted_worker.dataset.arrow.rows import Rows
from presorted_worker.dataset.parquet.layout import SUCCESS, layout_of
from presorted_worker.dataset.parquet.regeneration import REBUILD, find_outdated
from presorted_worker.dataset.parquet.stored_layout import survey
from presorted_worker.dataset.progress import Progress, no_progress
from presorted_worker.dataset.staging.base import Fence, StagingMoved, contested, tries
from presorted_worker.dataset.staging.may_delete import keep_if_foreign
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.output_contents import (
    Contents,
    inspect,
    is_dataset,
    unsound_parts,
)
from presorted_worker.dataset.storage.errors import may_pass, storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.distributions.ranks import why_outside
from presorted_worker.spec.errors import InputError, RootGone
from presorted_worker.spec.job import Request, Spec

_log = logging.getLogger("presorted")

TO_REPLACE = "give --overwrite to replace it"


@dataclass(frozen=True)
class Plan:
    """What a request comes to on its output.

    Attributes:
        spec: The job, with the recorded seed if that was adopted.
        found: What the output holds.
        done: Whether the dataset is there already.
        resumed: Whether the job is staged already.
        reused: The parts of a damaged copy of the dataset that are still sound.
        outdated: Why a dataset that is done has other rows than it would get now, if it has.
    """

    spec: Spec
    found: Contents
    done: bool = False
    resumed: bool = False
    reused: tuple[int, ...] = ()
    outdated: str | None = None


def refuse_nesting(output: Output, *, or_unfinished: bool) -> None:
    """Refuse an output inside another dataset."""
    for folder in output.location.ancestors(output.root)[:-1]:
        try:
            inside = is_dataset(folder) or (
                or_unfinished and Output(folder, output.root).staging().in_use
            )
        except InputError:  # no dataset can have its name
            continue
        except OSError as error:  # we may have no right to look above our own prefix
            if may_pass(error):
                raise
            continue
        if inside:
            raise InputError(f"{output.location} would lie inside the dataset {folder}")


def refuse_replacing(output: Output, spec: Spec, staged: Spec | None, found: Contents) -> None:
    """Refuse to put a job in the place of another, or of what may be another."""
    in_the_way = None
    if staged and staged != spec:
        in_the_way = f"an unfinished job ({staged.differences(spec)})"
    elif staged and not found.complete:
        return  # this job's own commit to an object store stopped half way
    elif found.spec and found.spec != spec:
        in_the_way = f"another dataset ({found.spec.differences(spec)})"
    elif found.strays:
        in_the_way = f"a part that does not belong to its dataset ({found.strays[0]})"
    elif found.unreadable:
        in_the_way = "a damaged dataset, with no footer left to say of which job"
    if in_the_way:
        raise InputError(f"{output.location} already has {in_the_way}; {TO_REPLACE}")


def _why_left_outdated(
    location: Location, spec: Spec, found: Contents, progress: Progress
) -> str | None:
    """Return why the job's dataset is outdated, if it is sound all the same.

    Refuse one that is damaged too. To mend it would change rows that nobody asked to replace.
    """
    layout = survey(location, spec, progress)
    outdated = find_outdated(location, spec, layout, location.requests_at_once, progress)
    if outdated is None or outdated.is_mixed:
        return None
    if outdated.is_damaged or not found.complete:
        raise InputError(
            f"{location} is damaged or unfinished, and new parts would not match the others, "
            f"since {outdated.cause}; {TO_REPLACE}"
        )
    return outdated.cause


def plan(output: Output, request: Request, progress: Progress = no_progress) -> Plan:
    """Decide what the request comes to, or refuse it. This changes nothing."""
    location = output.location
    with storage_errors(f"use {location}", InputError):
        refuse_nesting(output, or_unfinished=True)
        staging = output.staging()
        staged = staging.spec()
        found = inspect(location)
        recorded = [each for each in (staged, found.spec) if each and request.is_met_by(each)]
        spec = recorded[0] if recorded else request.spec
        reused: tuple[int, ...] = ()
        if found.spec == spec:
            layout = layout_of(spec)
            bad = set(unsound_parts(spec, lambda part: location / layout.path(part), progress))
            if found.complete and not bad:
                return Plan(spec, found, done=True)
            if staged != spec:
                if bad and not request.overwrite:
                    cause = _why_left_outdated(location, spec, found, progress)
                    if cause:
                        return Plan(spec, found, done=True, outdated=cause)
                reused = tuple(part for part in range(layout.parts) if part not in bad)
        if not request.overwrite:
            refuse_replacing(output, spec, staged, found)
        if found.spec:
            inspect(location, every_part=True, progress=progress)
        Rows(spec)  # this refuses what cannot be sampled
        staging.check_room(spec, reused)
        return Plan(spec, found, resumed=staged == spec, reused=reused)


def prepare(
    output: Output, request: Request, progress: Progress = no_progress, fence: Fence = lambda: None
) -> Plan:
    """Admit the request, and make or reopen its staging."""
    for _ in tries():
        planned = plan(output, request, progress)
        with (
            storage_errors(f"write to {output.location}", InputError),
            suppress(StagingMoved),
        ):
            _drop_replaced_job(output, request, progress, fence)
            if planned.done:
                output.clean_up(planned.spec, progress)  # a killed commit may have left some
                if planned.outdated:
                    _log.warning(
                        "%s is left as it is, with other rows than its job gives now, since %s; %s",
                        output.location,
                        planned.outdated,
                        REBUILD,
                    )
                return planned
            if _open(output, planned, progress, fence):
                if cause := why_outside(planned.spec):
                    _log.warning("%s, so it has no rows", cause)
                return planned
    raise contested(output.location)


def _drop_replaced_job(output: Output, request: Request, progress: Progress, fence: Fence) -> None:
    staging = output.staging()
    in_use = staging.in_use
    staged = staging.spec()
    fence()  # a worker that was stopped for long would take a later job for the replaced one
    torn = in_use and staged is None
    if torn or (request.overwrite and staged and not request.is_met_by(staged)):
        staging.clear(None, progress)


def _open(output: Output, planned: Plan, progress: Progress, fence: Fence) -> bool:
    """Open the staging. Return False if a rival got in the way, so that the plan is stale."""
    spec = planned.spec
    current = output.staging()
    staging = output.proper_staging()
    if current.folder != staging.folder:
        current.move_to(staging, progress)
    staging.open(spec, planned.reused, progress)
    try:
        if output.staging().spec() != spec:
            return False
    except RootGone:
        staging.clear(spec, progress)  # it may lie in the folder that a mount left behind
        raise
    found = inspect(output.location)
    newly_finished = found.complete and found != planned.found
    if newly_finished or found.spec not in (planned.found.spec, spec, None):
        staging.clear(spec, progress)  # a rival came and finished since the plan was made
        return False
    if planned.found.spec == spec and planned.found.complete:  # it is damaged or outdated
        fence()  # or a worker that was stopped for long would undo a later repair
        keep_if_foreign(output.location / SUCCESS, staging)
        (output.location / SUCCESS).delete()
    return True
