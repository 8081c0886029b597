"""What every test of fit offers."""

from dataclasses import dataclass
from typing import Protocol

from presorted_worker.distributions.law import Values


class NotApplicable(Exception):
    """A test can say nothing about this sample. The message is the reason."""


@dataclass(frozen=True)
class Outcome:
    statistic: float
    p_worse: float  # the chance that an honest sample fits this badly, or worse
    p_better: float = 1.0  # a bound on the chance that it fits this well, or better
    note: str = ""


class Test(Protocol):
    def see(self, rank: int, values: Values) -> None:
        """Take ascending rows, with `rank` rows below them. Threads call this in any order."""

    def outcome(self) -> Outcome:
        """The result, once every row has been seen."""
