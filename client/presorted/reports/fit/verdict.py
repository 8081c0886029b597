"""This module turns the measurement of a test into its verdict."""

from dataclasses import dataclass
from typing import Literal

from presorted.reports.fit.measurement import Measurement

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
