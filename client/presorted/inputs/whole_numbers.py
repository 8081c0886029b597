"""This module warns when a histogram turns whole numbers, such as codes or ids, into floats."""

import math
import re
from collections import Counter

import numpy as np

from presorted.inputs.data_forms import MAX_DISTINCT
from presorted.inputs.quantiles import Floats

_FEW = 8  # values that a message spells out
_FIRST_ROWS = 2**16  # Values are taken to be distinct if this many are.
_NAMES_A_THING = re.compile(
    r"(?i:(?:.*[\W_])?(?:id|key|code|status|zip|port|sku)s?)|.*[a-z](Id|ID)"
)


class WholeNumbers:
    """This class watches a column's values, to name the form that would draw only those."""

    def __init__(self) -> None:
        self._whole, self._rows = True, 0
        self._low, self._high = math.inf, -math.inf
        self._counts: Counter[int] = Counter()  # it stops growing once it is past MAX_DISTINCT
        self._first: list[float] = []

    def see(self, values: Floats) -> None:
        self._whole = self._whole and bool((values == np.rint(values)).all())
        if self._whole and len(values):
            self._rows += len(values)
            self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
            if len(self._counts) <= MAX_DISTINCT:
                distinct, counts = np.unique(values, return_counts=True)
                self._counts.update(dict(zip(map(int, distinct), counts.tolist(), strict=True)))
            self._first += values[: _FIRST_ROWS - len(self._first)].tolist()

    def _is_numbering(self) -> bool:
        """Tell whether the values run from the least to the greatest, once each, as ids do."""
        return self._rows == self._high - self._low + 1 and len({*self._first}) == len(self._first)

    def _exact_way(self, discrete: str, weighted: bool) -> str:
        values = sorted(self._counts)
        low, high = int(self._low), int(self._high)
        # Beyond 2^53 the floats have rounded the values, so they cannot be quoted.
        if not weighted and max(-low, high) < 2**53:
            if len(values) <= _FEW:
                once_each = len(values) == self._rows
                weights = "" if once_each else f", weights={[self._counts[v] for v in values]}"
                return f"for only those values, write choice({values}{weights})"
            if self._is_numbering():
                return f"for only those values, write integers({low}, {high + 1})"
        if len(values) <= MAX_DISTINCT:
            return f"for only those values, {discrete}"
        return (
            f"at most {MAX_DISTINCT:,} distinct values can be drawn as they are, "
            "so number ids with sequence() and draw them with integers(low, high)"
        )

    def note(self, column: str | None, *, weighted: bool) -> str | None:
        """Return the warning, if one is due. `column` is a name in a file, or None for an array.

        Files often hold measurements in whole units, so their column must look like ids or codes.
        """
        if not (self._whole and self._rows):
            return None
        in_memory, numbered = column is None, self._rows > _FEW and self._is_numbering()
        if not (column is None or numbered or _NAMES_A_THING.fullmatch(column)):
            return None
        discrete = "give it as a categorical" if in_memory else "give discrete=true"
        floats = "it as floats" if in_memory else "discrete=false"
        return (
            "it holds whole numbers, but the draws are floats that fall between them; "
            f"{self._exact_way(discrete, weighted)}. If floats are meant, give {floats}"
        )
