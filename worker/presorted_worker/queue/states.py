"""The words of the job's state machine, which `docs/architecture.md` draws.

The script in `store/` gets each of these enums as a table of the same name. Their values are kept
in Redis, where workers of an earlier release may read them too: add values, and change none.
"""

import logging
from enum import StrEnum


class State(StrEnum):
    """The state of a job: "queued", "running", "done", "failed" or "cancelled".

    Each compares equal to its text. `ended` is true of the last three.
    """

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def ended(self) -> bool:
        """Return whether the job is done, failed or cancelled."""
        return self not in (State.QUEUED, State.RUNNING)


class Phase(StrEnum):
    """The kind of steps that a job hands out. One that waits for its output or ended has none."""

    PREPARE = "prepare"
    PARTS = "parts"  # and the commit, once every part is built
    PRUNE = "prune"  # published; its schedule's older runs are being removed, or its seams checked
    CLEANUP = "cleanup"


class StepKind(StrEnum):
    PREPARE = "prepare"
    PART = "part"  # stored as the part's number
    COMMIT = "commit"
    PRUNE = "prune"
    CLEANUP = "cleanup"


class Outcome(StrEnum):
    """The way in which a lease ended. `store/leases.lua` lists the details of each."""

    PREPARED = "prepared"
    BUILT = "built"
    DAMAGED = "damaged"  # the commit found parts that must be built again
    DONE = "done"
    CLEANED = "cleaned"
    RETURNED = "returned"  # handed back unfinished, through no fault of the step
    POSTPONED = "postponed"  # by an error that may pass
    LOST = "lost"  # its process died or hung, which costs a try
    FAILED = "failed"  # by a lasting error


class Verdict(StrEnum):
    """The answer to a request to submit, retry or cancel."""

    ACCEPTED = "accepted"
    JOINED = "joined"  # the same job is live already
    REPLACES = "replaces"  # a different live job would be cancelled for it
    TAKEN = "taken"  # a different job is live on its output
    PUBLISHING = "publishing"  # a commit has begun to change the output
    FULL = "full"  # Redis is short of memory
    DONE = "done"
    UNKNOWN = "unknown"


class Event(StrEnum):
    """Something that a worker logs about a job."""

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"
    WARNING = "warning"
    TAKEN_OVER = "taken_over"
    STEP_LOST = "step_lost"
    POSTPONED = "postponed"
    RESUMED = "resumed"
    REBUILDING = "rebuilding"
    CLEANED = "cleaned"
    NOT_CLEANED = "not_cleaned"


# Each event's log level and words. A cause, if it has one, follows the words.
LOG_LINES = {
    Event.QUEUED: (logging.INFO, "queued"),
    Event.RUNNING: (logging.INFO, "running"),
    Event.DONE: (logging.INFO, "done"),
    Event.FAILED: (logging.WARNING, "failed"),
    Event.CANCELLED: (logging.INFO, "cancelled"),
    Event.WARNING: (logging.WARNING, "warning"),
    Event.TAKEN_OVER: (logging.INFO, "taken over from workers of an earlier release"),
    Event.STEP_LOST: (logging.WARNING, "{step} will be tried again"),
    Event.POSTPONED: (logging.WARNING, "{step} waits for its storage"),
    Event.RESUMED: (logging.INFO, "its storage answers again"),
    Event.REBUILDING: (logging.WARNING, "building {parts} damaged or missing part(s) again"),
    Event.CLEANED: (logging.INFO, "staging removed"),
    Event.NOT_CLEANED: (logging.WARNING, "staging not removed"),
}
