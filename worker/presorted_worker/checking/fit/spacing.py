"""Tests of how the key's rows are spaced: their distance from the CDF, and their gaps."""

import math
import threading
from typing import Any

import numpy as np
from scipy import special

from presorted_worker.array_types import Floats, Values
from presorted_worker.checking.fit.verdict import Measurement, NotApplicable
from presorted_worker.checking.probability_ranges import coarseness, lower_levels
from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.distributions.law import Law
from presorted_worker.distributions.ranks import JobRanks
from presorted_worker.sampling.tree import BLOCK
from presorted_worker.spec.job import Spec

_STRIDES = (1024, 32, 1)  # So many rows lie between the probes of each round.
# Beyond this, the corrected limit is within 3e-5, and it saves importing scipy.stats.
_EXACT_ROWS = 1000
_SPARSE = 10_000  # With this many keys to a row, unique keys are as good as independent.
_SHARP = 0.01  # This blur of sqrt(n) D moves no p-value by more than 0.01.

_WINDOW = 32  # Gaps are taken from windows of so many consecutive rows.
_SPREAD = 512  # So many windows are spread evenly.
_SEAMS = 256  # So many lie where blocks meet, and as many where files do.
_MAX_TIES = 0.05  # If more rows are expected on one value, the gaps beside it mean nothing.
_MAX_TIED = 0.01  # This share of the rows may be left out for that reason, as beside a pole.


def chance_beyond(distance: float, n: int) -> float:
    """Return P(D >= distance) for n independent draws from a continuous law."""
    if n <= _EXACT_ROWS:
        from scipy.stats import kstwo

        return float(kstwo.sf(distance, n))
    x = distance * math.sqrt(n)
    return float(special.kolmogorov(x + 1 / (6 * math.sqrt(n)) + (x - 1) / (4 * n)))


class KolmogorovSmirnov:
    """The exact Kolmogorov-Smirnov test, from the CDF at one row in 1,000 or so.

    The rows are sorted and the CDF is monotone, so its values at the two ends of a stretch bound
    the distance on every row between. Only stretches that could beat the greatest distance so far
    are looked into.
    """

    def __init__(self, law: Law[Any], n: int) -> None:
        self._law = law
        self._n = n
        self._greatest = 0.0  # The greatest distance so far is counted in rows.
        self._lock = threading.Lock()

    def see(self, rank: int, values: Values) -> None:
        starts = np.array([0])
        length = len(values) - 1
        for stride in _STRIDES:
            offsets = np.arange(0, length + stride, stride)
            rows = np.minimum(starts[:, None] + offsets, len(values) - 1)
            under, through = lower_levels(self._law, values[rows.ravel()])
            under = self._n * under.reshape(rows.shape)
            through = self._n * through.reshape(rows.shape)
            ranks = rank + rows
            found = float(np.maximum(ranks + 1 - through, under - ranks).max())
            with self._lock:
                greatest = max(self._greatest, found)
                self._greatest = greatest
            bound = np.maximum(ranks[:, 1:] - through[:, :-1], under[:, 1:] - ranks[:, :-1] - 1)
            starts = rows[:, :-1][(bound > greatest) & (np.diff(rows) > 1)]
            length = stride
            if not len(starts):
                return

    def measure(self) -> Measurement:
        law = self._law
        n = self._n
        distance = self._greatest / n
        # Steps hide part of the distance: about 0.58 sqrt(step) of sqrt(n) D. Adding more than
        # that back keeps ties from passing for a fit that is too good.
        step, error = coarseness(law)
        blur = math.sqrt(step) + error * math.sqrt(n)
        if law.population is None or law.population >= _SPARSE * n:
            worse = chance_beyond(distance, n)
            better = 1 - chance_beyond(distance + blur / math.sqrt(n), n)
        else:  # This is the two-sample test of the keys drawn against the keys left out.
            left_out = (law.population - n) / law.population
            x = distance * math.sqrt(n / left_out)
            blur = 1 / math.sqrt(n * left_out)
            worse = float(special.kolmogorov(x))
            better = 1 - float(special.kolmogorov(x + blur))
        note = "conservative: the values are discrete" if blur > _SHARP else ""
        return Measurement(distance, worse, better, note)


def _spread(first: int, last: int, count: int) -> Values:
    return np.linspace(first, last, min(count, last - first + 1)).round().astype(np.int64)


def _sampled_ranks(spec: Spec, tested: range) -> Values:
    """Return ascending ranks: all of a small sample, or windows, some on block and file seams.

    They count from the first of `tested`, which are ascending ranks of the whole table.
    """
    n = len(tested)
    if n <= _WINDOW * (_SPREAD + 2 * _SEAMS):
        return np.arange(n)
    layout = layout_of(spec)
    seams = _spread(1, layout.parts - 1, _SEAMS).tolist()
    table = JobRanks.whole(spec)
    starts = [layout.table_ranks(part).start for part in seams]
    files = np.array([table.flip_boundary(start) for start in starts], np.int64)
    blocks = BLOCK * _spread(tested.start // BLOCK + 1, tested.stop // BLOCK, _SEAMS)
    joints = np.concatenate([blocks, files])
    centres = np.concatenate([_spread(0, n, _SPREAD), joints - tested.start])
    return np.unique(np.clip(centres[:, None] + np.arange(_WINDOW) - _WINDOW // 2, 0, n - 1))


class Gaps:
    """The test of whether the gaps between neighbouring rows are those of independent draws.

    Through the CDF, n sorted draws cut [0, 1] into n + 1 gaps. Times one independent Gamma(n + 1)
    variate, these are independent exponentials, and so is any subset chosen by rank. The statistic
    is their Kolmogorov-Smirnov distance from that law. A stratified sample has too few small gaps.
    """

    def __init__(self, law: Law[Any], spec: Spec, tested: range) -> None:
        self._law = law
        self._n = len(tested)
        self._seed = spec.seed
        self._ranks = _sampled_ranks(spec, tested)
        self._values = np.empty(len(self._ranks), law.dtype)

    def see(self, rank: int, values: Values) -> None:
        start, stop = self._ranks.searchsorted([rank, rank + len(values)])
        self._values[start:stop] = values[self._ranks[start:stop] - rank]

    def _between_draws(self, random: np.random.Generator) -> Floats:
        """Return the gaps in probability between the rows, with NaN for each that ties hide."""
        under, through = lower_levels(self._law, self._values)
        tied = self._n * (through - under) > _MAX_TIES
        if tied.mean() > _MAX_TIED:
            raise NotApplicable("values repeat too often")
        levels = np.sort(under + random.random(len(under)) * (through - under))
        return np.diff(np.where(tied, np.nan, levels), prepend=0.0, append=1.0)

    def _between_keys(self, random: np.random.Generator) -> Floats:
        """Return the gaps of unique keys. Given those skipped, they are Dirichlet(skipped + 1)."""
        low, high = map(int, self._law.support)
        steps = np.diff(np.array([low - 1, *self._values.tolist(), high + 1], object))
        weights: Floats = random.standard_gamma(np.maximum(steps.astype(np.float64), 0.0))
        return weights / float(weights.sum())

    def measure(self) -> Measurement:
        random = np.random.default_rng(self._seed)
        gaps = self._between_keys(random) if self._law.population else self._between_draws(random)
        are_neighbours = np.diff(self._ranks, prepend=-1, append=self._n) == 1
        gaps = gaps[are_neighbours & ~np.isnan(gaps)]
        levels = np.sort(-np.expm1(-gaps * random.standard_gamma(self._n + 1)))
        ahead = np.arange(1, len(levels) + 1) / len(levels) - levels
        distance = float(max(ahead.max(), 1 / len(levels) - ahead.min()))
        worse = chance_beyond(distance, len(levels))
        return Measurement(distance, worse, 1 - worse, f"{len(levels):,} gaps")
