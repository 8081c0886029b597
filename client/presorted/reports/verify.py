"""The report on a dataset's files, and on how well its rows fit their laws."""

from functools import partial

from presorted.reports.source import OnProgress, Source, explaining_absence, locate, tally
from presorted_worker.checking.fit.verdict import FitTest
from presorted_worker.checking.integrity import Fault, claimed_specs
from presorted_worker.checking.verification import Verification, verify_dataset
from presorted_worker.spec.job import check_flag

__all__ = ["Fault", "FitTest", "Verification", "verify"]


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
        specs, unreadable = claimed_specs(location)
    return verify_dataset(
        location,
        specs,
        unreadable,
        regenerate=regenerate,
        repair=repair,
        start_pass=partial(tally, progress),
    )
