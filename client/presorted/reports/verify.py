"""Checks a dataset's files, and how well its rows fit their distribution, in one pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from presorted.reports.fit.battery import Battery, FitTest
from presorted.reports.source import OnProgress, Source, locate, tally
from presorted_worker.dataset import integrity
from presorted_worker.dataset.footer import dataset_names
from presorted_worker.dataset.integrity import Fault
from presorted_worker.dataset.location import Location
from presorted_worker.spec.errors import DatasetError
from presorted_worker.spec.job import Spec, check_flag
from presorted_worker.spec.machine import parse_threads

__all__ = ["Fault", "FitTest", "Verification", "verify"]


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What `verify` found. After a repair, it describes the repaired dataset."""

    n: int | None  # None if no footer can be read
    faults: tuple[Fault, ...]
    repaired: tuple[str, ...] = ()
    fit: Mapping[str, FitTest] = field(default_factory=dict)  # empty if any rows are in doubt

    @property
    def ok(self) -> bool:
        verdicts = {test.verdict for test in self.fit.values()}
        return not self.faults and verdicts <= {"ok", "not applicable"}


def _check(location: Location, spec: Spec, regenerate: bool, progress: OnProgress) -> Verification:
    battery = Battery(spec)
    faults = integrity.find_faults(
        location,
        spec,
        battery.see,
        regenerate=regenerate,
        threads=parse_threads(None),
        progress=tally(progress, spec.n),
    )
    fit = {} if integrity.faulty_parts(spec, faults) else battery.results()
    return Verification(n=spec.n, faults=tuple(faults), fit=fit)


def verify(
    path: Source, *, regenerate: bool = False, repair: bool = False, progress: OnProgress = None
) -> Verification:
    """Read every row: check the files, and test the fit. Damage is reported, not raised.

    `regenerate` also compares the rows with those that the spec gives. `repair` rebuilds the bad
    parts and checks again. `progress` is called with (rows done, rows in all) for each pass.
    """
    check_flag(regenerate, "regenerate")
    check_flag(repair, "repair")
    location = locate(path)
    specs, unreadable = integrity.claimed_specs(location)
    if repair and not specs:
        raise DatasetError(
            f"cannot repair {location}: no footer says what it should hold "
            f"({unreadable[0].file}: {unreadable[0].reason}); build it again"
        )
    if repair and len(specs) > 1:
        raise DatasetError(
            f"cannot repair {location}: as many parts are from one job "
            f"({specs[0].differences(specs[1])}) as from another "
            f"({specs[1].differences(specs[0])}); remove the stray ones first"
        )
    if not specs:
        return Verification(n=None, faults=tuple(unreadable))
    spec = specs[0]
    found = _check(location, spec, regenerate, progress)
    if not repair or dataset_names(spec).isdisjoint(fault.file for fault in found.faults):
        return found
    ranks = map(spec.part_ranks, integrity.faulty_parts(spec, found.faults))
    rebuilding = tally(progress, sum(stop - start for start, stop in ranks))
    written = integrity.repair(location, spec, list(found.faults), parse_threads(None), rebuilding)
    return replace(_check(location, spec, regenerate, progress), repaired=tuple(written))
