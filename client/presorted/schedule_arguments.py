"""This module turns what a user typed into a checked schedule."""

from dataclasses import replace
from typing import Any

from presorted.job_arguments import Count, make_request
from presorted.job_warnings import Warn, job_warnings, log_warning
from presorted_worker.queue.schedules.adding import Addition
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.spec.counts_and_seeds import parse_count
from presorted_worker.spec.output_names import parse_output_name
from presorted_worker.spec.slices import parse_between


def make_addition(
    *,
    name: str,
    cron: str,
    out: str,
    timezone: str = "UTC",
    keep: Count | None = None,
    warn: Warn = log_warning,
    **job: Any,
) -> Addition:
    """Return a schedule to add. `job` holds the other arguments of `make_request`."""
    request = make_request(out=parse_output_name(out), template=True, **job)
    schedule = Schedule(
        name=name,
        cron=cron,
        timezone=timezone,
        spec=request.spec,
        out=request.out,
        overwrite=request.overwrite,
        keep=None if keep is None else parse_count(keep, "keep", least=1),
    )
    if schedule.spec.between:  # Fixed bounds with no offset are in the schedule's zone too.
        between = parse_between(job["between"], request.spec.distribution, schedule.times.zone)
        schedule = replace(schedule, spec=replace(request.spec, between=between))
    for warning in job_warnings(request.spec, request.out, schedule.timezone):
        warn(warning)
    return Addition(schedule, request.seed_drawn)
