"""Sorted random samples of any size, drawn with no sort step.

    >>> import presorted
    >>> values = presorted.sample(1e6, distribution="normal(100, 15)", seed=42)
    >>> bool((values[:-1] <= values[1:]).all())
    True

`sample`, `stream` and `nested_samples` give values in memory, and `table` puts other columns beside
them. `load` gives the tables of a file of jobs. `build` writes rows to Parquet, and `open` reads
them back; `info`, `verify`, `plot` and `integrate` report on such a dataset. A `Client` has a
queue's workers build it. Every error is a `PresortedError`.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from presorted import installation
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
    from presorted.reports.info import Bin, Info, info
    from presorted.reports.integrate import Integral, integrate
    from presorted.reports.plot import plot
    from presorted.reports.verify import Fault, FitTest, Verification, verify
    from presorted.samples import nested_samples, sample, stream
    from presorted.tables import Table, load, table
    from presorted_worker.queue.job_status import JobStatus, WorkerStatus
    from presorted_worker.queue.schedules.status import ScheduleStatus
    from presorted_worker.queue.states import State

    __version__: str

__all__ = [
    "Bin",
    "BrokerError",
    "Client",
    "Dataset",
    "DatasetError",
    "Fault",
    "FitTest",
    "Info",
    "InputError",
    "Integral",
    "Job",
    "JobError",
    "JobStatus",
    "PresortedError",
    "ScheduleStatus",
    "State",
    "Table",
    "Verification",
    "WaitTimeout",
    "WorkerStatus",
    "build",
    "info",
    "integrate",
    "load",
    "nested_samples",
    "open",
    "plot",
    "sample",
    "stream",
    "table",
    "verify",
]

# Names are imported on first use, so that a client of the queue loads no Numba, SciPy or PyArrow.
_QUEUE_MODULES = {
    "presorted.client": ("Client", "Job"),
    "presorted_worker.queue.job_status": ("JobStatus", "WorkerStatus"),
    "presorted_worker.queue.states": ("State",),
    "presorted_worker.queue.schedules.status": ("ScheduleStatus",),
}
_MODULES = _QUEUE_MODULES | {
    "presorted.datasets": ("Dataset", "build", "open"),
    "presorted.reports.info": ("Bin", "Info", "info"),
    "presorted.reports.integrate": ("Integral", "integrate"),
    "presorted.reports.plot": ("plot",),
    "presorted.reports.verify": ("Fault", "FitTest", "Verification", "verify"),
    "presorted.samples": ("nested_samples", "sample", "stream"),
    "presorted.tables": ("Table", "load", "table"),
}


def _adopt_loaded_classes() -> None:
    """Make this module the home of each public class so far loaded, so that pickles name it."""
    loaded = [BrokerError, DatasetError, InputError, JobError, PresortedError, WaitTimeout]
    for module in _MODULES.keys() & set(sys.modules):
        loaded += [getattr(importlib.import_module(module), name) for name in _MODULES[module]]
    for each in loaded:
        if isinstance(each, type):
            each.__module__ = __name__


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version(installation.package())
    for module, names in _MODULES.items():
        if name in names:
            if module not in _QUEUE_MODULES and installation.is_light():
                return globals().setdefault(name, installation.stand_in(name))
            found = getattr(importlib.import_module(module), name)
            _adopt_loaded_classes()
            return globals().setdefault(name, found)
    raise AttributeError(f"module 'presorted' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_adopt_loaded_classes()
