"""What a test of fit measures, and the verdict on that measurement."""

from dataclasses import dataclass
from typing import Literal, Protocol

from presorted_worker.array_types import Values

# The key is compared with this eight times, which gives a false alarm about once in 1e8.
THRESHOLD = 1e-9

Verdict = Literal["ok", "bad fit", "too good", "not applicable"]


class NotApplicable(Exception):
    """The reason why a test can say nothing about a sample."""


@dataclass(frozen=True)
class Measurement:
    """A test's statistic and its chances, before any threshold is applied.

    Attributes:
        p_worse: The chance that a sample of the law fits this badly, or worse.
        p_better: A bound on the chance that it fits this well, or better.
    """

    statistic: float
    p_worse: float
    p_better: float = 1.0
    note: str = ""


class KeyTest(Protocol):
    """A test of the sorted key, which sees the rows one row group at a time."""

    def see(self, rank: int, values: Values) -> None:
        """Take ascending rows, with `rank` rows below them. Threads call this in any order."""

    def measure(self) -> Measurement:
        """Return the result, once every row has been seen."""


@dataclass(frozen=True, kw_only=True)
class FitTest:
    """The result of one test of fit.

    Attributes:
        verdict: "ok", "bad fit", "too good" (for random rows) or "not applicable".
        statistic: The test's own measure. None if it is not applicable.
        p_value: The chance that a random sample of the law fits this badly, or worse.
            None if it is not applicable.
        note: More about the test, such as why it is not applicable.
    """

    verdict: Verdict
    statistic: float | None = None
    p_value: float | None = None
    note: str = ""


def judge(measurement: Measurement, threshold: float = THRESHOLD) -> FitTest:
    """Return the verdict: a test fails if either of its chances is under the threshold."""
    verdict: Verdict = "ok"
    if measurement.p_worse < threshold:
        verdict = "bad fit"
    elif measurement.p_better < threshold:
        verdict = "too good"
    return FitTest(
        verdict=verdict,
        statistic=measurement.statistic,
        p_value=measurement.p_worse,
        note=measurement.note,
    )
