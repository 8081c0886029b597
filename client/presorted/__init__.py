"""Sorted random samples of any size, with no sort step.

Names are imported on first use, so that a client that only talks to the queue loads no Numba,
SciPy or PyArrow.
"""

import importlib
from typing import TYPE_CHECKING, Any

from presorted_worker.spec.errors import (
    BrokerError,
    DatasetError,
    InputError,
    JobError,
    PresortedError,
    WaitTimeout,
)

if TYPE_CHECKING:
    from presorted.client import Client, Job
    from presorted.datasets import Dataset, build, open
    from presorted.reports.info import info
    from presorted.reports.integrate import integrate
    from presorted.reports.plot import plot
    from presorted.reports.verify import verify
    from presorted.samples import nested_samples, sample, stream

__all__ = [
    "BrokerError",
    "Client",
    "Dataset",
    "DatasetError",
    "InputError",
    "Job",
    "JobError",
    "PresortedError",
    "WaitTimeout",
    "build",
    "info",
    "integrate",
    "nested_samples",
    "open",
    "plot",
    "sample",
    "stream",
    "verify",
]

_HOMES = {
    **dict.fromkeys(("Client", "Job"), "client"),
    **dict.fromkeys(("Dataset", "build", "open"), "datasets"),
    **dict.fromkeys(("nested_samples", "sample", "stream"), "samples"),
    **{name: f"reports.{name}" for name in ("info", "integrate", "plot", "verify")},
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'presorted' has no attribute {name!r}")
    return getattr(importlib.import_module(f"presorted.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
