"""Every test of fit gives a `Measurement`, and every test of the sorted key is a `KeyTest`."""

from dataclasses import dataclass
from typing import Protocol

from presorted_worker.distributions.law import Values


class NotApplicable(Exception):
    """A test can say nothing about this sample. The message is the reason."""


@dataclass(frozen=True)
class Measurement:
    statistic: float
    p_worse: float  # This is the chance that a sample of the law fits this badly, or worse.
    p_better: float = 1.0  # This bounds the chance that it fits this well, or better.
    note: str = ""


class KeyTest(Protocol):
    def see(self, rank: int, values: Values) -> None:
        """Take ascending rows, with `rank` rows below them. Threads call this in any order."""

    def measure(self) -> Measurement:
        """Return the result, once every row has been seen."""
