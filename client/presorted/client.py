"""The `Client`, which submits jobs and schedules to a queue, and the `Job`, which follows one."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from presorted.batches import enqueue, in_python_terms, read_file_for_python
from presorted.job_arguments import (
    Bounds,
    Count,
    PathLike,
    Ranks,
    Seed,
    explains_job_options,
    job_arguments,
    make_request,
    try_out,
)
from presorted.job_warnings import Warn, job_warnings, log_warning
from presorted_worker.queue import health
from presorted_worker.queue.broker import Broker
from presorted_worker.queue.job_status import (
    JobStatus,
    WorkerStatus,
    request_from_fields,
    request_to_fields,
)
from presorted_worker.queue.jobs import JobQueue, Submission, require_done
from presorted_worker.queue.schedules import adding, manage
from presorted_worker.queue.schedules.adding import Addition
from presorted_worker.queue.schedules.schedule import Schedule
from presorted_worker.queue.schedules.status import ScheduleStatus, statuses
from presorted_worker.queue.store import Store
from presorted_worker.spec.counts_and_seeds import parse_count
from presorted_worker.spec.job import Request, check_flag, parse_output_name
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
    """Turn what a user typed into a checked schedule, ready to add.

    `job` holds the other arguments of `make_request`.
    """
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


def _pickled_queue(queue: JobQueue) -> dict[str, Any]:
    return {"url": queue.store.broker.url, "hint": queue.store.broker.hint}


def _unpickled_queue(state: dict[str, Any]) -> JobQueue:
    if "_queue" in state:  # Releases 1.1 and 1.2 pickled the queue itself.
        return JobQueue(state["_queue"].store.broker)
    return JobQueue(Broker(state["url"], hint=state["hint"]))


class Client:
    """A client of a queue, which submits jobs and looks at its jobs, workers and schedules.

    It connects on first use. A method raises `BrokerError` if Redis cannot be reached, and is then
    safe to repeat. A pickled client holds the broker's URL, with its password.

    Args:
        broker: A redis://, rediss:// or unix:// URL. None means PRESORTED_BROKER, or else the
            server of `presorted up`.
    """

    def __init__(self, broker: str | None = None) -> None:
        self._queue = JobQueue(Broker.find(broker))

    def __getstate__(self) -> dict[str, Any]:
        return _pickled_queue(self._queue)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._queue = _unpickled_queue(state)

    @property
    def _store(self) -> Store:
        return self._queue.store

    def __repr__(self) -> str:
        return f"<Client {self._store.broker}>"

    @explains_job_options
    def submit(
        self,
        n: Count,
        *,
        out: str,
        distribution: object = None,
        method: str = "online",
        seed: Seed = None,
        order: str = "ascending",
        rows_per_file: Count | None = None,
        rows_per_group: Count | None = None,
        column: str | None = None,
        with_columns: Mapping[str, object] | None = None,
        like: object = None,
        naive_times: bool = False,
        compact: bool = False,
        compression: str | None = None,
        partition_by: str | None = None,
        between: Bounds = None,
        ranks: Ranks = None,
        overwrite: bool = False,
    ) -> "Job":
        """Queue a job, and return a `Job` by which to follow it.

        It is safe to repeat: the same job again joins it, resumes it, or is done at once.

        Args:
            out: The dataset's name under the workers' root, such as "nightly/keys".

        Raises:
            InputError: An argument is bad, or a different job is building `out`.
        """
        request = make_request(out=parse_output_name(out), **job_arguments(locals()))
        return Job(self._queue, self._queue.submit([request])[0])

    def submit_file(
        self,
        path: PathLike,
        definitions: Mapping[str, object] | None = None,
        *,
        seed: Seed = None,
        overwrite: bool = False,
    ) -> list["Job"]:
        """Queue the jobs of a file, as `presorted submit --file` does, and return a `Job` for each.

        All are checked before any is queued. It is safe to repeat.

        Args:
            path: A file of jobs, in TOML, CSV, JSON or a workbook. Its schedules are passed over.
            definitions: Values in place of those under [define], such as {"scale": 0.01}. Each is a
                number, a flag, a date, a datetime, a timedelta, a list, or text as `--set` takes.
            seed: It replaces the file's seed, as `--seed` does. With neither, each job draws one.
            overwrite: Replace a different dataset or job. A job's own `overwrite` comes first.

        Raises:
            InputError: An argument or the file is bad, or an output is seen to hold another job.
        """
        batch = read_file_for_python(path, definitions, seed, overwrite)
        with in_python_terms():
            return [Job(self._queue, job) for job in enqueue(self._queue, batch)]

    def job(self, id: str) -> "Job":
        """Return the `Job` with this `id`, or raise `InputError` if there is none on record."""
        return Job(self._queue, self._queue.find(str(id)))

    def jobs(self, *, state: str | None = None, limit: Count | None = None) -> list[JobStatus]:
        """Return a `JobStatus` for each job on record, oldest first.

        Args:
            state: Only those that are "queued", "running", "done", "failed" or "cancelled".
            limit: Only this many, the latest. Older records are not read.
        """
        return self._queue.listing(state, limit)

    def workers(self) -> list[WorkerStatus]:
        """Return a `WorkerStatus` for each live worker."""
        return self._queue.workers()

    @explains_job_options
    def add_schedule(
        self,
        name: str,
        n: Count,
        *,
        cron: str,
        out: str,
        timezone: str = "UTC",
        keep: Count | None = None,
        distribution: object = None,
        method: str = "online",
        seed: Seed = None,
        order: str = "ascending",
        rows_per_file: Count | None = None,
        rows_per_group: Count | None = None,
        column: str | None = None,
        with_columns: Mapping[str, object] | None = None,
        like: object = None,
        naive_times: bool = False,
        compact: bool = False,
        compression: str | None = None,
        partition_by: str | None = None,
        between: Bounds = None,
        ranks: Ranks = None,
        overwrite: bool = False,
        replace: bool = False,
    ) -> ScheduleStatus:
        """Build a dataset at each time that `cron` names, and return the `ScheduleStatus`.

        The bounds of `between` and of timestamps may hold {date}, {date-1}, {date+7}, {at} and
        {previous}. If `between` does, the runs are slices of one table, and all have `seed`.
        Otherwise a run's seed follows from `seed` and its time. Adding it again changes nothing.

        Args:
            name: What to call the schedule.
            cron: Minute, hour, day of the month, month and day of the week, such as "30 2 * * *".
            out: A template for each run's name under the workers' root, such as "keys/{date}".
            timezone: The zone of `cron` and of the dates, such as "Europe/Paris".
            keep: After each run, delete all but this many of the latest runs' datasets.
            replace: Change a different schedule of this name, in one step. It keeps its seed unless
                one is given, and `keep` goes on counting its earlier runs.

        Raises:
            InputError: An argument or the first run's job is bad, or the name is taken.
        """
        job = job_arguments(locals())
        addition = make_addition(name=name, cron=cron, out=out, timezone=timezone, keep=keep, **job)
        check_flag(replace, "replace")
        return adding.add(self._store, [addition], replace=replace, try_out=try_out)[0]

    def schedules(self) -> list[ScheduleStatus]:
        """Return a `ScheduleStatus` for each schedule, by name."""
        return statuses(self._store)

    def run_schedule(
        self,
        name: str,
        *,
        at: str | date | None = None,
        start: str | date | None = None,
        end: str | date | None = None,
        missing: bool = False,
        overwrite: bool = False,
    ) -> list["Job"]:
        """Queue a schedule's runs as the clock would have, and return a `Job` for each.

        It is safe to repeat. A time is ISO text, a date or a datetime; without an offset it is in
        the schedule's zone. Runs that will not be kept are first logged as a warning.

        Args:
            name: The schedule's.
            at: One fire time.
            start: Or else, every fire time from this one on.
            end: And before this one. There may be up to 1,000.
            missing: Or else, the fire times that its status lists as missing.
            overwrite: Rebuild the runs whose outputs hold another job.
        """
        runs = manage.backfill(
            self._store, str(name), at, start, end, missing=missing, overwrite=overwrite
        )
        return [Job(self._queue, run) for run in runs]

    def dismiss_schedule(self, name: str) -> ScheduleStatus:
        """Give up the missing runs of the schedule called `name`, and accept its bad seams."""
        return manage.dismiss(self._store, str(name))

    def pause_schedule(self, name: str) -> ScheduleStatus:
        """Stop the schedule called `name` from firing. Runs that are queued already go on."""
        return manage.pause(self._store, str(name))

    def resume_schedule(self, name: str) -> ScheduleStatus:
        """Let the schedule called `name` fire again. Runs missed in the pause are not made up."""
        return manage.resume(self._store, str(name))

    def remove_schedule(self, name: str) -> None:
        """Remove the schedule called `name`. Runs that are queued already go on."""
        manage.remove(self._store, str(name))

    def health(self) -> list[str]:
        """Return a line for each thing that is wrong, and so an empty list if all is well.

        The causes: no worker, an overdue schedule, a schedule with a failed, stalled or missing
        run, and waiting work that no worker can take.
        """
        return health.causes(self._store)


class Job:
    """A handle on a queued job. Get one from `Client.submit`, `submit_file` or `job`.

    It can be pickled, so that another process waits for it. The pickle holds the broker's URL,
    with its password.
    """

    def __init__(self, queue: JobQueue, submission: Submission) -> None:
        self._queue = queue
        self._submission = submission

    def __getstate__(self) -> dict[str, Any]:
        record = request_to_fields(self._submission.request)
        return _pickled_queue(self._queue) | {"id": self.id, "record": record}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._queue = _unpickled_queue(state)
        if "record" in state:
            self._submission = Submission(state["id"], request_from_fields(state["record"]))
            return
        # Releases 1.1 and 1.2 pickled the submission itself.
        old = state["_submission"].request
        request = Request(old.spec, old.out, overwrite=old.overwrite, seed_drawn=old.seed_drawn)
        self._submission = Submission(state["_submission"].id, request)

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self._submission.request.out}>"

    @property
    def id(self) -> str:
        """Return the id that `Client.job` and the command line take."""
        return self._submission.id

    def status(self) -> JobStatus:
        """Return the `JobStatus` at this moment."""
        return self._queue.status(self.id)

    def wait(self, timeout: float | str | None = None) -> JobStatus:
        """Wait until the job is done, and return its `JobStatus`, whose `path` you can `open`.

        It outlasts a restart of Redis, and submits the job again if Redis has lost it.

        Args:
            timeout: Seconds to wait, or text such as "5min". None means as long as it takes.

        Raises:
            JobError: The job failed or was cancelled.
            WaitTimeout: The time ran out. The job goes on.
        """
        statuses = self._queue.wait([self._submission], timeout)
        require_done(statuses)
        return statuses[0]

    def cancel(self) -> None:
        """Stop the job and remove its staging. A dataset that it was to replace stays."""
        self._queue.cancel(self.id)

    def retry(self) -> None:
        """Queue a failed or cancelled job again. A failed one keeps the parts that it finished."""
        self._submission.id = self._queue.retry(self.id)
