"""The count of the queue's jobs, for monitoring."""

from dataclasses import dataclass

from presorted_worker.queue.states import State
from presorted_worker.queue.store.script import Script

PAGE = 500  # jobs from one trail in one call, which keeps Redis free for the workers
ROTATION = 20  # jobs of each state that are counted again in turn, which mends stray counts


@dataclass(frozen=True)
class Census:
    now: float  # by Redis's clock
    counts: dict[State, int]
    parts_remaining: int  # of the queued and running jobs
    oldest_wait: float  # seconds for which a job has been queued
    listed: dict[str, float]  # job id -> for how many seconds it ran, or has been running
    paces: dict[str, float]  # job id -> rows a second while it was lately built, or 0


class CensusStore:
    def __init__(self, script: Script) -> None:
        self._script = script

    def take(self, listed: int = 0) -> Census:
        """Take a census. It costs as much as jobs have changed since any worker took the last.

        It lists up to `listed` jobs of each state: the oldest live ones, and the latest to end.
        """
        found = None
        while not found:  # Each call catches up by a page.
            found = self._script.call("census", listed=listed, page=PAGE, rotation=ROTATION)
        return Census(
            now=found["now"],
            counts={state: found["counts"][state] for state in State},
            parts_remaining=found["parts_remaining"],
            oldest_wait=found["oldest_wait"],
            listed=dict(found["listed"]),
            paces=dict(found["paces"]),
        )
