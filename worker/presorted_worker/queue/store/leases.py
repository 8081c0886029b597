"""The calls with which slots lease and end steps."""

from typing import Any, Literal

from presorted_worker.queue.job_status import Step, new_id
from presorted_worker.queue.states import Outcome
from presorted_worker.queue.store.script import Script


class LeaseStore:
    def __init__(self, script: Script) -> None:
        self._script = script

    def claim(self, worker: str, slot: int, task: str) -> Step | None:
        """Lease one step of the job whose turn it is."""
        token = new_id()
        claimed = self._script.call("claim", token=token, worker=worker, slot=slot, task=task)
        if not claimed:
            return None
        job, step, fields = claimed
        return Step(token, job, str(step), fields)

    def renew(
        self, step: Step, rows: int, *, advanced: bool = True, publishing: bool = False
    ) -> bool:
        """Extend a lease, and return False if it is lost.

        `advanced` says that the step has lately got further. After `publishing`, the job can no
        longer be cancelled.
        """
        is_held = self._script.call(
            "renew", token=step.lease, rows=str(rows), advanced=advanced, publishing=publishing
        )
        return bool(is_held)

    def finish(self, step: Step, outcome: Outcome, **details: Any) -> bool:
        """End a lease, and return False if it had ended already."""
        return bool(self._script.call("finish", token=step.lease, outcome=outcome, **details))

    def abandon(self, holder: Literal["task", "worker"], name: str, cause: str | None) -> None:
        """End the leases of a holder that is dead. Without a cause, no try is counted."""
        self._script.call("abandon", holder=holder, name=name, cause=cause)
