"""`verify` checks a dataset's files, and how well its rows fit their laws, in one pass."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from presorted.reports.source import OnProgress, Source, explaining_absence, locate, tally
from presorted_worker.checking import integrity
from presorted_worker.checking.fit.columns import ColumnBattery
from presorted_worker.checking.fit.key import OF_A_SAMPLE, Battery
from presorted_worker.checking.fit.verdict import FitTest
from presorted_worker.checking.integrity import Fault, SecondOrder, Stored
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.dataset.arrow.rows import keys_of
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.parquet.regeneration import Outdated
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import DatasetError
from presorted_worker.spec.job import Spec, check_flag
from presorted_worker.threads import parse_threads

__all__ = ["Fault", "FitTest", "Verification", "verify"]


@dataclass(frozen=True, kw_only=True)
class Verification:
    """This holds what `verify` found. After a repair, it describes the repaired dataset.

    Attributes:
        n: How many rows it should have. None if no footer can be read.
        faults: A `Fault` for each thing that is wrong with its files.
        repaired: The names of the files that were rebuilt.
        fit: A `FitTest` by the name of each test of the key. Empty if any rows are in doubt.
        columns: The same for each other column, by its name. One that is neither drawn from a law
            nor nullable, such as a sequence, has no tests.
    """

    n: int | None
    faults: tuple[Fault, ...]
    repaired: tuple[str, ...] = ()
    fit: Mapping[str, FitTest] = field(default_factory=dict)
    columns: Mapping[str, Mapping[str, FitTest]] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """This is true if the files are sound and no test of fit failed."""
        fits = (self.fit, *self.columns.values())
        verdicts = {test.verdict for fit in fits for test in fit.values()}
        return not self.faults and verdicts <= {"ok", "not applicable"}


def _key_battery(location: Location, spec: Spec) -> Battery:
    """Return the tests of the key. Those of a slice first look up its two ends."""
    if spec.is_slice:
        with suppress(DatasetError):  # The check of the files will report the damage.
            if (index := Index(location)).spec == spec:
                return Battery(spec, SortedValues.of_key(index))
    return Battery(spec)


def _check(stored: Stored, regenerate: bool, progress: OnProgress) -> Verification:
    spec, layout, outdated = stored.spec, stored.layout, stored.outdated
    second_order = SecondOrder(spec)
    # Keys that came from another law fit no test of this one, and neither may what follows them.
    is_testable = not outdated or spec.column not in outdated.columns
    batteries = (_key_battery(stored.location, spec), ColumnBattery(spec)) if is_testable else None

    def see(rank: int, batch: Any) -> None:
        if batteries:
            key, columns = batteries
            key.see(rank, keys_of(batch))
            columns.see(rank, batch)
        second_order.see(rank, batch)

    faults = integrity.find_faults(
        stored,
        see,
        regenerate=regenerate,
        threads=parse_threads(None),
        progress=tally(progress, layout.n),
    )
    faults = sorted(faults + second_order.faults(layout), key=lambda fault: fault.file)
    found = Verification(n=layout.n, faults=tuple(faults))
    if integrity.faulty_parts(layout, faults):
        return found
    if batteries:
        key, columns = batteries
        found = replace(found, fit=key.results(), columns=columns.results())
    return _without_outdated_fits(found, stored.location, outdated) if outdated else found


def _without_outdated_fits(
    found: Verification, location: Location, outdated: Outdated
) -> Verification:
    logging.getLogger("presorted").warning(
        "%s is sound, but has values that its job no longer gives, since %s; "
        "their fit is not tested",
        location,
        outdated.cause,
    )
    untested = FitTest(verdict="not applicable", note=outdated.cause)
    columns = dict(found.columns)
    for name in outdated.columns & columns.keys():
        columns[name] = dict.fromkeys(columns[name], untested)
    return replace(found, fit=found.fit or dict.fromkeys(OF_A_SAMPLE, untested), columns=columns)


def verify(
    path: Source, *, regenerate: bool = False, repair: bool = False, progress: OnProgress = None
) -> Verification:
    """Read every row: check the files, and test each column's fit.

    Damage is reported, not raised.

    Args:
        path: A `Dataset`, its folder, or s3://bucket/prefix.
        regenerate: Also compare every column with the values that the spec gives.
        repair: Rebuild the bad parts, and check again.
        progress: A function that is called with (rows done, rows in all) during each pass.

    Returns:
        A `Verification`, whose `ok` sums it up.
    """
    check_flag(regenerate, "regenerate")
    check_flag(repair, "repair")
    location = locate(path)
    with explaining_absence(location):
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
    threads = parse_threads(None)
    stored = integrity.examine(location, specs[0], threads)
    found = _check(stored, regenerate, progress)
    if not repair or stored.layout.paths.isdisjoint(fault.file for fault in found.faults):
        return found
    faulty = integrity.faulty_parts(stored.layout, found.faults)
    rebuilding = tally(progress, sum(map(stored.layout.rows, faulty)))
    written = integrity.repair(stored, list(found.faults), threads, rebuilding)
    stored = integrity.examine(location, stored.spec, threads)
    return replace(_check(stored, regenerate, progress), repaired=tuple(written))
