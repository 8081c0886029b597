"""MERGED

MERGED FROM:

Every test of fit gives a `Measurement`, and every test of the sorted key is a `KeyTest`.

This module turns the measurement of a test into its verdict.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

from presorted_worker.array_types import Values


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


# The key is compared with this eight times, which gives a false alarm about once in 1e8.
THRESHOLD = 1e-9

Verdict = Literal["ok", "bad fit", "too good", "not applicable"]


@dataclass(frozen=True, kw_only=True)
class FitTest:
    """This holds the result of one test of fit.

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
