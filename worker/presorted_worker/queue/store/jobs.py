"""The calls with which clients submit, read and steer jobs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from presorted_worker.queue.job_status import (
    JobStatus,
    request_from_fields,
    request_to_fields,
    why_waiting,
)
from presorted_worker.queue.large_specs import Texts
from presorted_worker.queue.states import Verdict
from presorted_worker.queue.store.script import PREFIX, Script, pages
from presorted_worker.queue.store.texts import TextStore
from presorted_worker.queue.store.workers import WorkerStore
from presorted_worker.spec.errors import InputError, quoted
from presorted_worker.spec.job import LEVEL, STREAM, Request


@dataclass(frozen=True)
class Admission:
    """The job that a request has become, or the one that is in its way."""

    verdict: Verdict
    job: str
    seed: str

    def refusal(self, out: str) -> str | None:
        if self.verdict is Verdict.TAKEN:
            return (
                f"{out} is being built by the different job {self.job}; "
                "cancel it or give --overwrite"
            )
        if self.verdict is Verdict.PUBLISHING:
            return f"{out} is being committed by job {self.job}; try again when that has ended"
        return None


class JobStore:
    def __init__(self, script: Script, workers: WorkerStore, texts: TextStore) -> None:
        self._script = script
        self._workers = workers
        self._texts = texts

    def submit(self, jobs: Sequence[tuple[str, Request]], *, dry: bool = False) -> list[Admission]:
        """Queue each request under its id, or join it to the same job if that is live.

        The list ends early, with the verdict FULL, if Redis runs short of memory.
        """
        admissions = []
        for page in pages(jobs):
            texts: Texts = {}
            records = [{"id": id, "fields": request_to_fields(job, texts)} for id, job in page]
            results = self._texts.call_with({} if dry else texts, "submit", jobs=records, dry=dry)
            for verdict, id, seed in results:
                admissions.append(Admission(Verdict(verdict), id, seed))
            if admissions[-1].verdict is Verdict.FULL:
                break
        return admissions

    def statuses(self, ids: Sequence[str] | None = None) -> dict[str, JobStatus]:
        """Return the status of each of these jobs that exists, or of all jobs, oldest first."""
        workers = self._workers.alive()
        if ids is None:
            with self._script.connection() as redis:
                ids = list(redis.zrange(f"{PREFIX}jobs", 0, -1))
        return {
            id: JobStatus.from_fields(id, record, why_waiting(record, workers), self._texts.read)
            for id, record in zip(ids, self._script.hashes("job", ids), strict=True)
            if record
        }

    def newest_ids(self, skip: int, count: int) -> list[str]:
        """Return the ids of `count` jobs, newest first, after the `skip` newest."""
        with self._script.connection() as redis:
            return list(redis.zrevrange(f"{PREFIX}jobs", skip, skip + count - 1))

    def ready_by_lane(self) -> dict[str, int]:
        """Count, in each lane, the jobs that have a step that waits for a slot."""
        with self._script.connection() as redis:
            lanes = {str(STREAM), *redis.smembers(f"{PREFIX}lanes")}  # release 1.0 notes none
            lanes.add(f"{STREAM}.{LEVEL}")  # which jobs move up to
            return {lane: redis.zcard(f"{PREFIX}ready:{lane}") for lane in sorted(lanes)}

    def complete_id(self, start: str) -> str:
        """Return the id of the one job whose id begins so."""
        with self._script.connection() as redis:
            if redis.exists(f"{PREFIX}job:{start}"):
                return start
            if not re.fullmatch("[0-9a-f]+", start):
                raise self.unknown(start)
            ids = sorted(dict(redis.zscan_iter(f"{PREFIX}jobs", match=f"{start}*", count=1000)))
        if len(ids) > 1:
            raise InputError(
                f"{len(ids):,} jobs have ids that begin with {start}, such as {ids[0]} and "
                f"{ids[1]}; give more of the id"
            )
        if not ids:
            raise self.unknown(start)
        return str(ids[0])

    def unknown(self, id: str) -> InputError:
        return InputError(
            f"there is no job {quoted(id)} at {self._script.broker}; "
            "`presorted list` shows those on record"
        )

    def request(self, id: str) -> Request:
        (record,) = self._script.hashes("job", [id])
        if not record:
            raise self.unknown(id)
        return request_from_fields(record, self._texts.read)

    def cancel(self, id: str) -> None:
        verdict = Verdict(self._script.call("cancel", id=id))
        if verdict is Verdict.UNKNOWN:
            raise self.unknown(id)
        if verdict is not Verdict.ACCEPTED:
            doing = "done" if verdict is Verdict.DONE else "being committed"
            raise InputError(f"job {id} is {doing}; it is too late to cancel it")

    def retry(self, id: str) -> str:
        """Queue a job again, and return the id under which it now runs."""
        verdict, job = self._script.call("retry", id=id)
        admission = Admission(Verdict(verdict), job, seed="")
        if admission.verdict is Verdict.UNKNOWN:
            raise self.unknown(id)
        if admission.verdict is Verdict.DONE:
            raise InputError(f"job {id} is done; only a failed or cancelled job can be retried")
        if refusal := admission.refusal(f"the output of job {id}"):
            raise InputError(refusal)
        return admission.job
