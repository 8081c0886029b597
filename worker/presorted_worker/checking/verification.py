"""The one pass that checks a dataset's files and tests the fit of its rows, and its findings."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import pyarrow as pa

from presorted_worker.checking import integrity
from presorted_worker.checking.fit.columns import ColumnBattery
from presorted_worker.checking.fit.key import SAMPLE_TESTS, KeyBattery
from presorted_worker.checking.fit.verdict import FitTest
from presorted_worker.checking.integrity import Fault, SortedColumnOrder, StoredDataset
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.dataset.arrow.rows import keys_of
from presorted_worker.dataset.index import Index
from presorted_worker.dataset.parquet.regeneration import Outdated
from presorted_worker.dataset.progress import Progress
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import DatasetError
from presorted_worker.spec.job import Spec
from presorted_worker.threads import parse_threads

# It is told how many rows a pass has, and gives what counts them.
StartPass: TypeAlias = Callable[[int], Progress]


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What `verify` found. After a repair, it describes the repaired dataset.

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
        """Whether the files are sound and no test of fit failed."""
        fits = (self.fit, *self.columns.values())
        verdicts = {test.verdict for fit in fits for test in fit.values()}
        return not self.faults and verdicts <= {"ok", "not applicable"}


def _key_battery(location: Location, spec: Spec) -> KeyBattery:
    """Return the tests of the key. Those of a slice first look up its two ends."""
    if spec.is_slice:
        with suppress(DatasetError):  # The check of the files will report the damage.
            index = Index(location)
            if index.spec == spec:
                return KeyBattery(spec, SortedValues.of_key(index))
    return KeyBattery(spec)


def _check(stored: StoredDataset, regenerate: bool, start_pass: StartPass) -> Verification:
    spec = stored.spec
    layout = stored.layout
    outdated = stored.outdated
    column_order = SortedColumnOrder(spec)
    # Keys that came from another law fit no test of this one, and neither may what follows them.
    is_testable = not outdated or spec.column not in outdated.columns
    batteries = (_key_battery(stored.location, spec), ColumnBattery(spec)) if is_testable else None

    def see(rank: int, batch: pa.RecordBatch) -> None:
        if batteries:
            key, columns = batteries
            key.see(rank, keys_of(batch))
            columns.see(rank, batch)
        column_order.see(rank, batch)

    faults = integrity.find_faults(
        stored,
        see,
        regenerate=regenerate,
        threads=parse_threads(None),
        progress=start_pass(layout.n),
    )
    faults = sorted(faults + column_order.faults(layout), key=lambda fault: fault.file)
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
    """Warn of outdated values, and say of each of their tests that it does not apply."""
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
    fit = found.fit or dict.fromkeys(SAMPLE_TESTS, untested)
    return replace(found, fit=fit, columns=columns)


def verify_dataset(
    location: Location,
    specs: list[Spec],
    unreadable: list[Fault],
    *,
    regenerate: bool,
    repair: bool,
    start_pass: StartPass,
) -> Verification:
    """Check a dataset, given what `claimed_specs` found. After any repair, check it again."""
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
    found = _check(stored, regenerate, start_pass)
    if not repair or stored.layout.paths.isdisjoint(fault.file for fault in found.faults):
        return found
    faulty = integrity.faulty_parts(stored.layout, found.faults)
    rebuilding = start_pass(sum(map(stored.layout.rows, faulty)))
    written = integrity.repair(stored, list(found.faults), threads, rebuilding)
    stored = integrity.examine(location, stored.spec, threads)
    found = _check(stored, regenerate, start_pass)
    return replace(found, repaired=tuple(written))
