"""Results go to standard output; progress and notes go to standard error."""

import json
import os
import shutil
import sys
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from types import TracebackType
from typing import Any, Self

from presorted.cli.text_layout import aligned, between_words, fitted

_LOG_SECONDS = 5.0  # With no terminal to redraw, a line of progress is printed this often.
_USUAL_WIDTH = 80


def printable(text: str) -> str:
    """Escape whatever could steer a terminal, in text that comes from users or from Redis."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _note_width() -> int:
    """Return the width of standard error's terminal. `shutil` would ask standard output's."""
    with suppress(KeyError, ValueError):
        if (columns := int(os.environ["COLUMNS"])) > 0:
            return columns
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or _USUAL_WIDTH
    return _USUAL_WIDTH


def print_note(text: str) -> None:
    """Print to standard error. A terminal gets the text wrapped, and a pipe gets whole lines."""
    text = printable(text)
    if sys.stderr.isatty():
        width = _note_width()
        lines = (part for line in text.split("\n") for part in between_words(line, width))
        text = "\r\x1b[K" + "\n".join(lines)  # a progress bar may be on this line
    print(text, file=sys.stderr, flush=True)


def print_line(text: str) -> None:
    print(printable(text))


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def terminal_width() -> int | None:
    """Return the terminal's width, or None if the results go to a pipe or a file."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def print_table(rows: Sequence[Sequence[object]], optional: Collection[str] = ()) -> None:
    """Print a table.

    On a terminal it is made to fit, if need be without the columns headed `optional`.
    """
    cells = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    if width := terminal_width():
        shown = [[printable(cell.replace("\n", " ")) for cell in row] for row in cells]
        lines = fitted(shown, width, optional) if shown else []
    else:
        lines = aligned(cells, measure=len)
    for line in lines:
        print_line(line)


class ProgressBar:
    """This bar shows the rows, their rate and the time left.

    Call it with (rows done, rows in all).
    """

    def __init__(self) -> None:
        self._bar: Any = None
        self._logged = 0.0

    def __call__(self, done: int, total: int) -> None:
        if self._bar is None or self._bar.total != total:
            self._close()
            self._open(done, total)
            self._logged = time.monotonic()
        self._bar.update(done - self._bar.n)
        if not sys.stderr.isatty() and time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            print_note(str(self._bar))

    def _open(self, done: int, total: int) -> None:
        from tqdm import tqdm  # This import takes 60 ms, which `status` need not pay.

        meter = "{percentage:3.0f}% " + ("|{bar}| " if sys.stderr.isatty() else "")
        self._bar = tqdm(
            total=total,
            initial=done,
            unit=" rows",
            unit_scale=True,
            bar_format=meter + "{n_fmt}/{total_fmt} rows, {rate_noinv_fmt}, {remaining} left",
            smoothing=0.05,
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
