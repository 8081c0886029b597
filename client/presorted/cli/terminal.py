"""Lines, tables and progress bars, laid out to fit the terminal if there is one.

Results go to standard output; progress and notes go to standard error.
"""

import json
import os
import re
import shutil
import sys
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from types import TracebackType
from typing import Any, Self

from presorted.text_width import start_of, width_of, without_middle
from presorted_worker.queue.timeouts import GAP_SECONDS
from presorted_worker.spec.errors import escaped

Row = Sequence[str]

_GAP = "  "
_UNCUT = 20  # A cell up to this wide, such as an id or a time, is never cut.
_GAINS_KEPT = 100  # the latest rises of a progress bar, which give its rate
_LOG_SECONDS = 5.0  # With no terminal to redraw, a line of progress is printed this often.
_USUAL_WIDTH = 80
_FILE_WIDTH = 120  # of a report, if there is no terminal to go by
_ROOMY = 30  # Text that is wrapped to this width still reads well.


def _widths(rows: Sequence[Row], measure: Callable[[str], int] = width_of) -> list[int]:
    return [max(map(measure, column)) for column in zip(*rows, strict=True)]


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _aligned(rows: Sequence[Row], measure: Callable[[str], int] = width_of) -> list[str]:
    widths = _widths(rows, measure)
    padded = (
        [cell + " " * (width - measure(cell)) for cell, width in zip(row, widths, strict=True)]
        for row in rows
    )
    return [_GAP.join(row).rstrip() for row in padded]


def _wrapped(text: str, width: int) -> Iterator[str]:
    while text:
        line = start_of(text, width) or text[0]
        if len(line) < len(text) and text[len(line)] != " ":
            line = line.rpartition(" ")[0] or line
        yield line
        text = text[len(line) :].lstrip()


def _between_words(line: str, width: int) -> list[str]:
    """Break a line only at spaces, so that a long path or address can still be copied whole."""
    lines = [""]
    used = 0
    for word in re.findall(r" *[^ ]+", line):
        if used and used + width_of(word) > width:
            word = _GAP + word.lstrip(" ")
            used = 0
            lines.append("")
        lines[-1] += word
        used += width_of(word)
    return lines


def _room_for_last(rows: Sequence[Row], width: int) -> int:
    return width - _total([*_widths(rows)[:-1], 0])


def _last_wrapped(rows: Sequence[Row], width: int) -> list[str]:
    """Lay out a table with the cells of its last column wrapped in the room that is left."""
    room = _room_for_last(rows, width)
    lines = []
    for *cells, last in rows:
        first, *others = list(_wrapped(last, room)) or [""]
        lines.append((*cells, first))
        lines += [(*[""] * len(cells), line) for line in others]
    return _aligned(lines)


def _pairs(rows: Sequence[Row], width: int) -> list[str]:
    """Lay out names and values, with each value wrapped beside its name."""
    rows = [(without_middle(name, max(width // 2, 1)), value) for name, value in rows]
    return _last_wrapped(rows, width)


def _records(headings: Row, body: Sequence[Row], width: int) -> list[str]:
    """Lay out each row as a list of headings and values, with a blank line between rows."""
    lines: list[str] = []
    for row in body:
        if lines:
            lines.append("")
        lines += _pairs(list(zip(headings, row, strict=True)), width)
    return lines


def _narrowed(rows: Sequence[Row], width: int, optional: Collection[str]) -> list[str] | None:
    """Drop the optional columns and then cut long cells. Return None if that is not enough."""
    if not fits(rows, width):
        kept = [at for at, heading in enumerate(rows[0]) if heading not in optional]
        rows = [[row[at] for at in kept] for row in rows]
    widths = _widths(rows)
    widest = max(min(max(widths), width), _UNCUT)
    for limit in range(widest, _UNCUT - 1, -1):
        if _total([min(each, limit) for each in widths]) <= width:
            return _aligned([[without_middle(cell, limit) for cell in row] for row in rows])
    return None


def side_by_side(rows: Sequence[Row], width: int) -> list[slice]:
    """Split the columns into runs that each fit the width, unless one column alone is too wide."""
    widths = _widths(rows)
    runs = []
    start = 0
    for at in range(1, len(widths)):
        if _total(widths[start : at + 1]) > width:
            runs.append(slice(start, at))
            start = at
    return [*runs, slice(start, None)]


def fitted(rows: Sequence[Row], width: int, optional: Collection[str] = ()) -> list[str]:
    """Lay out a table in lines of at most `width`.

    The first row holds headings, unless there are only two columns.

    Where the table is too wide, a last column of notes (headed NOTE, or not at all) is wrapped, or
    with little room moves under each row. Then the columns with `optional` headings go, and then
    long cells are cut. If it is still too wide, each row becomes a list of headings and values.
    """
    if fits(rows, width):
        return _aligned(rows)
    headings, *body = rows
    if len(headings) == 2:
        return _pairs(rows, width)
    noted = headings[-1] in ("NOTE", "")
    if noted and _room_for_last(rows, width) >= _ROOMY:
        return _last_wrapped(rows, width)
    lines = _narrowed([row[:-1] for row in rows] if noted else rows, width, optional)
    if lines is None:
        return _records(headings, body, width)
    result = lines[:1]
    for line, row in zip(lines[1:], body, strict=True):
        result.append(line)
        if noted:
            result += [_GAP + each for each in _wrapped(row[-1], width - len(_GAP))]
    return result


def printable(text: str) -> str:
    """Escape whatever could steer a terminal, in text that comes from users or from Redis."""
    return "\n".join(map(escaped, text.split("\n")))


def _note_width(default: int = _USUAL_WIDTH) -> int:
    """Return the width of standard error's terminal. `shutil` would ask standard output's."""
    with suppress(KeyError, ValueError):
        columns = int(os.environ["COLUMNS"])
        if columns > 0:
            return columns
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or default
    return default


def print_note(text: str) -> None:
    """Print to standard error. A terminal gets the text wrapped, and a pipe gets whole lines."""
    text = printable(text)
    if sys.stderr.isatty():
        width = _note_width()
        lines = (part for line in text.split("\n") for part in _between_words(line, width))
        text = "\r\x1b[K" + "\n".join(lines)  # a progress bar may be on this line
    print(text, file=sys.stderr, flush=True)


def print_line(text: str) -> None:
    print(printable(text))


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def terminal_width() -> int | None:
    """Return the terminal's width, or None if the results go to a pipe or a file."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def report_width() -> int:
    """Return the width of a report. People read it even through a pipe, as with `less`."""
    return terminal_width() or _note_width(_FILE_WIDTH)


def print_wrapped(text: str, width: int | None) -> None:
    """Print a sentence, broken between words if there is a width."""
    for line in printable(text).split("\n"):
        print("\n".join(_between_words(line, width)) if width else line)


def print_heading(place: tuple[str, str], facts: Sequence[tuple[str, object]]) -> None:
    """Print the names and values that open a report. The path stays whole, to be copied."""
    name, path = place
    rows = [(name, ""), *((fact, escaped(str(value))) for fact, value in facts)]
    print_line(name.ljust(_widths(rows)[0]) + _GAP + escaped(path))
    for line in fitted(rows, report_width())[1:]:
        print_line(line)


def fits(rows: Sequence[Row], width: int) -> bool:
    return _total(_widths(rows)) <= width


def print_table(
    rows: Sequence[Sequence[object]], optional: Collection[str] = (), *, width: int | None = None
) -> None:
    """Print a table.

    It is made to fit `width`, or else any terminal, if need be without the `optional` columns.
    """
    cells = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    if width := width or terminal_width():
        shown = [[printable(cell.replace("\n", " ")) for cell in row] for row in cells]
        lines = fitted(shown, width, optional) if shown else []
    else:
        lines = _aligned(cells, measure=len)
    for line in lines:
        print_line(line)


class Pace:
    """The rate at which rows were lately written, without the time of any outage or wait."""

    def __init__(self) -> None:
        self._last: tuple[int, float] | None = None  # the rows done, and since when
        self._gains: deque[tuple[int, float]] = deque(maxlen=_GAINS_KEPT)  # rows, and seconds

    def note(self, done: int, now: float) -> None:
        if self._last:
            before, since = self._last
            if done == before:
                return
            if done > before:  # else the rows of a lost part were taken back
                self._gains.append((done - before, now - since))
        self._last = done, now

    def rate(self) -> float:
        """Return the rows a second, or 0 if that is not yet known."""
        if not self._gains:
            return 0
        times = sorted(seconds for _, seconds in self._gains)
        usual = times[(len(times) - 1) // 2]
        longest = max(GAP_SECONDS, 5 * usual)  # a wide table's row groups may all be slow
        steady = [(rows, seconds) for rows, seconds in self._gains if seconds <= longest]
        elapsed = sum(seconds for _, seconds in steady)
        return sum(rows for rows, _ in steady) / elapsed if elapsed else 0


class ProgressBar:
    """A bar that shows the rows, their rate and the time left.

    Call it with (rows done, rows in all).
    """

    def __init__(self) -> None:
        self._bar: Any = None
        self._logged = 0.0
        self._pace = Pace()

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None or self._bar.total != total:
            self._close()
            self._open(done, total)
            self._logged = time.monotonic()
        self._pace.note(done, time.monotonic())
        self._bar.set_description_str(self._outlook(total - done), refresh=False)
        self._bar.update(done - self._bar.n)
        if not sys.stderr.isatty() and time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            print_note(str(self._bar))

    def _outlook(self, rows_left: int) -> str:
        rate = self._pace.rate()
        if not rate:
            return "? rows/s, ? left"
        left = self._bar.format_interval(rows_left / rate)
        return f"{self._bar.format_sizeof(rate)} rows/s, {left} left"

    def _open(self, done: int, total: int) -> None:
        from tqdm import tqdm  # This import takes 60 ms, which `status` need not pay.

        meter = "{percentage:3.0f}% " + ("|{bar}| " if sys.stderr.isatty() else "")
        self._bar = tqdm(
            total=total,
            initial=done,
            unit_scale=True,
            bar_format=meter + "{n_fmt}/{total_fmt} rows, {desc}",
            miniters=0,
            dynamic_ncols=True,
            leave=False,
            delay=0.3 if sys.stderr.isatty() else float("inf"),
        )

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self._close()
