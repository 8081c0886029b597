"""The layout of a dataset's picture: the key, any cycle in it, and the other columns."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure, SubFigure

from presorted.reports.column_panels import draw_by_row, draw_column
from presorted.reports.histogram import has_cycle
from presorted.reports.key_panels import (
    bins_to_draw,
    draw_histogram,
    draw_hours,
    draw_quantiles,
    draw_scores,
    order_statistics,
)
from presorted.reports.style import settings, showing_times
from presorted.text_width import without_middle
from presorted_worker.checking.column_lines import read_lines
from presorted_worker.checking.column_sample import ColumnSample, sample_columns
from presorted_worker.checking.slice_law import key_law
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.dataset.index import Index
from presorted_worker.distributions.law import Law
from presorted_worker.spec.columns import Column
from presorted_worker.spec.errors import escaped, plural

_ACROSS = 3  # panels
_CYCLE_DAYS = 21  # A daily or weekly cycle is looked for in so many days.

# These sizes are in inches.
_WIDTH = 12
_KEY_HEIGHT = 3.9
_HOURS_HEIGHT = 2.4
_ROW_HEIGHT = 3.4
_ROW_GAP = 0.4
_BAND_GAP = 0.2
_HEADING = 0.4


def _draw_key(band: SubFigure, index: Index, keys: SortedValues, law: Law[Any], name: str) -> None:
    left, *others = band.subplots(1, _ACROSS if law.random else 2)
    outside = draw_histogram(left, keys, bins_to_draw(keys, law), law, name)
    left.set_title(f"Histogram{outside}")
    left.legend(loc="upper right", ncols=2)
    if not law.random:
        (sample,) = sample_columns(index, [])
        draw_by_row(others[0], sample)
        others[0].set_title("By row (a sequence is not random, so it has no Q-Q plot)")
        return
    points = order_statistics(index, keys, law)
    draw_quantiles(others[0], keys, points, name)
    draw_scores(others[1], points, keys.n)


def _heading(index: Index, drawn: int, keys: ColumnSample) -> str:
    """Say which columns are drawn, and from which rows."""
    read = "every row" if len(keys) == index.n else plural(len(keys), "row")
    if sum(map(len, keys.stretches)) < index.n:
        read += f" at {plural(len(keys.stretches), 'place')}"
    written = len(index.spec.written_columns)
    if drawn == written:
        return f"The other columns, from {read}"
    return (
        f"{drawn} of {written:,} other columns, from {read} "
        f"({written - drawn:,} left out: choose with --columns a,b,c)"
    )


def _draw_columns(band: SubFigure, index: Index, columns: Sequence[Column], rows: int) -> None:
    names = [column.name for column in columns]
    keys, *samples = sample_columns(index, names)
    lines = read_lines(index, names, keys)
    grid = band.add_gridspec(rows, _ACROSS, hspace=_ROW_GAP / _ROW_HEIGHT)
    for place, (column, sample) in enumerate(zip(columns, samples, strict=True)):
        axes = band.add_subplot(grid[place])
        draw_column(axes, index.spec, column, sample, lines.get(column.name))
    band.suptitle(_heading(index, len(columns), keys), weight="bold", size=10)


def _draw(figure: Figure, index: Index, columns: Sequence[Column]) -> None:
    spec = index.spec
    name = without_middle(escaped(spec.column), 31)
    keys = SortedValues.of_key(index)
    law = key_law(index)
    cyclic = keys.timestamps and has_cycle(keys, law, _CYCLE_DAYS)
    rows = math.ceil(len(columns) / _ACROSS)
    heights = [_KEY_HEIGHT, _HOURS_HEIGHT] if cyclic else [_KEY_HEIGHT]
    if rows:
        heights.append(_HEADING + rows * _ROW_HEIGHT)
    figure.set_figheight(sum(heights))
    gaps = _BAND_GAP * len(heights) / sum(heights)  # Matplotlib takes a share of the height.
    bands = figure.subfigures(len(heights), squeeze=False, height_ratios=heights, hspace=gaps)[:, 0]
    _draw_key(bands[0], index, keys, law, name)
    if cyclic:
        draw_hours(bands[1].subplots(), index, keys, law, name)
    if rows:
        _draw_columns(bands[-1], index, columns, rows)


def render(index: Index, columns: Sequence[Column], kind: str) -> bytes:
    """Return the picture as a file of this kind, png or svg."""
    spec = index.spec
    rows = plural(spec.n, "row")
    if spec.is_slice:
        rows = f"a slice of {index.n:,} of {rows}"
    title = f"{spec.distribution.brief()}, {rows}, seed {spec.seed}"
    file = io.BytesIO()
    with (
        matplotlib.rc_context(settings()),
        showing_times(naive=spec.naive_times),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(_WIDTH, _KEY_HEIGHT), layout="constrained")
        figure.suptitle(textwrap.fill(title, 130))
        if index.n:
            _draw(figure, index, columns)
        else:
            figure.text(0.5, 0.5, "There are no rows to draw.", ha="center")
        figure.savefig(file, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else {})
    return file.getvalue()
