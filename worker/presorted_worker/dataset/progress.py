"""Long work reports its rows to a `Progress` function as they are done."""

from collections.abc import Callable

# It is told how many more rows are done, or 0 to show that work goes on. It may raise to stop it.
Progress = Callable[[int], None]


def no_progress(_rows: int) -> None:
    pass


class RowCounter:
    """This counts each row of a part once, however often the part is begun again."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._reported, self._done = progress, 0, 0

    def restart(self) -> Progress:
        self._done = 0
        return self._add

    def _add(self, rows: int) -> None:
        self._done += rows
        fresh = max(0, self._done - self._reported)
        self._reported += fresh
        self._progress(fresh)
