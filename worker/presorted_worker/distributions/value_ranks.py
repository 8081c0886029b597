"""This module finds where given values fall in a sample, by one descent of the rank tree."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np

from presorted_worker.distributions.checked_law import law_for
from presorted_worker.sampling.methods import METHODS
from presorted_worker.sampling.tree import BLOCK, walk
from presorted_worker.spec.job import Sample


def count_below(sample: Sample, bounds: Sequence[Any]) -> list[int]:
    """Count the rows below each bound.

    The bounds ascend, and lie within the support and above its least value. Only the blocks in
    which a bound falls are filled.
    """
    law, counts = law_for(sample.distribution, sample.n), [0] * len(bounds)
    scratch, buffer = np.empty(BLOCK + 1), np.empty(BLOCK, law.dtype)

    def between(low: Any, high: Any) -> slice:
        return slice(*(bisect_right(bounds, law.value_at(edge)) for edge in (low, high)))

    def holds_none(low: Any, high: Any) -> bool:
        found = between(low, high)
        return bool(found.start == found.stop)

    blocks = walk(sample.seed, sample.n, (0, sample.n), law.ends(), law.split, skip=holds_none)
    for block, low, high in blocks:
        rows, inside = buffer[: block.rows], between(low, high)
        law.fill(block, low, high, METHODS[sample.method], scratch, rows)
        places = rows.searchsorted(np.array(bounds[inside], law.dtype))
        counts[inside] = (block.start + places).tolist()
    return counts
