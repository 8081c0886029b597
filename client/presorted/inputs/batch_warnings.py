"""This module warns of seeds in a batch that are valid, but probably not what was meant."""

import logging
from collections import defaultdict
from pathlib import Path

from presorted.inputs.text import shown
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.job import Request
from presorted_worker.spec.units import plural

_log = logging.getLogger("presorted")


def warn_of_rounded_seeds(path: Path, seeds: list[tuple[int, int]]) -> None:
    """Warn of a long seed that ends in zeros.

    Spreadsheets keep 15 digits and JavaScript about 16, and both pad with zeros.
    """
    for line, seed in seeds:
        if seed > 10**17 and seed % 1000 == 0 and seed % 10**9:
            _log.warning(
                "%s, line %d: the seed %d ends in zeros; was it rounded when the file was saved?",
                shown(path),
                line,
                seed,
            )
            return


def warn_of_shared_draws(path: Path, jobs: list[tuple[int, Request]]) -> None:
    """Warn of jobs with one seed and one n, whose keys come from the same probabilities."""
    lines: dict[tuple[int, int], list[int]] = defaultdict(list)
    for line, request in jobs:
        if request.spec.n and not request.spec.is_slice:
            lines[request.spec.seed, request.spec.n].append(line)
    if alike := [each for each in lines.values() if len(each) > 1]:
        others = sum(map(len, alike)) - 2
        _log.warning(
            "%s, lines %d and %d: these jobs have the same seed and n, so their keys are equal or "
            "rise and fall together%s; for independent data, give each job a seed of its own",
            shown(path),
            *alike[0][:2],
            f", as with {plural(others, 'other job')}" if others else "",
        )


def warn_of_unrelated_slices(path: Path, unseeded: list[tuple[int, Request]]) -> None:
    """Warn of slices that look like parts of one table, but each of which gets its own seed."""
    first_lines: dict[tuple[int, Distribution], int] = {}
    for line, spec in ((line, job.spec) for line, job in unseeded if job.spec.is_slice):
        if (first := first_lines.setdefault((spec.n, spec.distribution), line)) != line:
            _log.warning(
                "%s, lines %d and %d: these slices get different seeds, so they are of different "
                "tables; for parts of one table, give each the same seed field",
                shown(path),
                first,
                line,
            )
            return
