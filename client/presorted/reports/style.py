"""The look of the pictures: colours, fonts, users' text, and stored values on an axis.

A Matplotlib axis knows only floats of moderate size, so other values are moved and scaled.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC
from functools import cache
from typing import Any

import numpy as np
from matplotlib import dates, font_manager, ticker
from matplotlib.axis import Axis

from presorted.text_width import without_middle
from presorted_worker.array_types import Floats
from presorted_worker.spec.times import DAY, SECOND, format_instant

# These are the colours.
ROWS = "#4c8fc9"
LAW = "#c8442d"
BAND = "#f5d0c5"
NULLS = "#777777"
OTHERS = "#b5cfe8"
LINES = (ROWS, "#e69f00", "#009e73", "#cc79a7", "#444444")

# Matplotlib brings the first. The others have Chinese, Japanese and Korean, where installed.
_FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Droid Sans Fallback", "Arial Unicode MS")

_NARROW = 1e-5  # Within a range of this share of the values' size, ticks would all read the same.
_EXTREME = 100  # powers of ten
# These formats are for ticks by the year, month, day, hour, minute and second.
_DATE_TICKS = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%H:%M:%S"]

_dates: Any = dates  # The module has no type annotations.
_naive_times = ContextVar("naive_times", default=False)


@cache
def _installed_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _FONTS if name in installed]


def settings() -> dict[Any, Any]:
    """Return Matplotlib's settings for the time in which a picture is drawn."""
    return {
        "text.parse_math": False,  # Names and formulas are shown as typed.
        "text.usetex": False,
        "font.family": _installed_fonts(),
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "svg.hashsalt": "presorted",
    }


@contextmanager
def showing_times(*, naive: bool) -> Iterator[None]:
    """Say whether the times of the picture that is drawn have no zone for an axis to name."""
    token = _naive_times.set(naive)
    try:
        yield
    finally:
        _naive_times.reset(token)


def legible(label: str, limit: int) -> str:
    """Return the label on one line. What no font can draw is escaped, to tell labels apart."""
    fonts = [font_manager.get_font(font_manager.findfont(name)) for name in _installed_fonts()]

    def shown(character: str) -> str:
        drawable = any(font.get_char_index(ord(character)) for font in fonts)
        return character if drawable and character.isprintable() else ascii(character)[1:-1]

    ends = label if len(label) <= 2 * limit else label[:limit] + label[-limit:]
    return without_middle("".join(map(shown, ends)), limit) or '""'


def tick_text(value: float, _position: object = None) -> str:
    """Return a tick's text. Matplotlib's own would load its formula engine on a log axis."""
    if value and not 1e-3 <= abs(value) < 1e5:
        digits, power = f"{value:.5e}".split("e")
        return f"{float(digits):g}e{int(power)}"
    return f"{value:g}"


def log_ticks(*axes: Any) -> None:
    """Set the ticks of logarithmic axes."""
    for axis in axes:
        axis.get_major_locator().set_params(numticks=7 if axis.get_scale() == "log" else 4)
        axis.set_major_formatter(tick_text)
        axis.set_minor_locator(ticker.NullLocator())


class AxisScale:
    """An axis whose coordinates are (value - origin) / unit, as `suffix` says after its name."""

    def __init__(self, low: Any, high: Any, *, timestamps: bool, linear: bool = True) -> None:
        self._origin: Any = 0
        self.unit: float = 1
        self.suffix = ""
        self.dated = timestamps and high - low >= 10 * SECOND
        self._whole = isinstance(low, int)
        size = max(abs(low), abs(high))
        narrow = size > 1e5 if low == high else high - low < _NARROW * size
        if self.dated:
            self.unit = DAY
            self.suffix = "" if _naive_times.get() else " (UTC)"
        elif timestamps:
            self._origin = low
            unsaid = "Z" if _naive_times.get() else ""
            self.suffix = f" (µs after {format_instant(low).removesuffix(unsaid)})"
        elif linear and narrow:
            self._origin = low
            self.suffix = f" {'-' if low > 0 else '+'} {abs(low)!r}"
        elif linear and size and abs(math.log10(size)) > _EXTREME:
            power = max(math.floor(math.log10(size)), -300)
            self.unit = 10.0**power
            self.suffix = f" / 1e{power}"

    def place(self, values: Iterable[Any]) -> Floats:
        """Return the coordinates of stored values."""
        exact = values.tolist() if isinstance(values, np.ndarray) else values
        places = np.array([(value - self._origin) / self.unit for value in exact], np.float64)
        if self.dated:  # Matplotlib counts days from an epoch that users may have moved.
            places -= np.datetime64(_dates.get_epoch(), "us").astype(np.int64) / DAY
        return places

    def mark(self, axis: Axis) -> None:
        """Set the ticks of a linear axis."""
        if self.dated:
            locator = _dates.AutoDateLocator(UTC, minticks=3, maxticks=7)
            axis.set_major_locator(locator)
            axis.set_major_formatter(_dates.ConciseDateFormatter(locator, UTC, _DATE_TICKS))
        else:
            ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=self._whole, min_n_ticks=1)
            axis.set_major_locator(ticks)
            axis.set_major_formatter(tick_text)
