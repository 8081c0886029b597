"""This module finds the datasets in a folder."""

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from presorted_worker.dataset.parquet.layout import list_paths
from presorted_worker.dataset.reading.index import has_own_parts
from presorted_worker.dataset.storage.errors_and_retries import keep_trying, storage_errors
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.errors import InputError

MAX_DEPTH = 8
MAX_OTHER_FOLDERS = 20_000  # So many that are no dataset are searched.


def datasets_below(top: Location, most_others: int = MAX_OTHER_FOLDERS) -> Iterator[str]:
    """Yield the path within `top` of each dataset, sound or not, the shallowest first.

    There is none if `top` is a dataset itself. Folders whose names begin with a point are left out.
    """
    waiting, seen, others = deque([""]), {top}, 0
    while waiting:
        name = waiting.popleft()
        holds_parts, inner = keep_trying(lambda: _look(top / name))  # noqa: B023
        if holds_parts:
            yield from filter(None, [name])
        elif (others := others + 1) > most_others:
            raise InputError(f"{top} holds over {most_others:,} other folders; name a smaller one")
        elif name.count("/") + 1 < MAX_DEPTH:
            for path in (f"{name}/{each}".lstrip("/") for each in inner if each[0] != "."):
                # A link may lead to a folder that was met already, or round in a circle.
                target = top / path
                with suppress(InputError):
                    target = Location.parse(str(target))
                if target not in seen:
                    seen.add(target)
                    waiting.append(path)


def _look(folder: Location) -> tuple[bool, list[str]]:
    """Return whether a folder is a dataset, and if it is not, the folders in it."""
    with storage_errors(f"read {folder}", InputError):
        try:
            return (True, []) if has_own_parts(list_paths(folder)) else (False, folder.folders())
        except PermissionError:
            logging.getLogger("presorted").warning("%s may not be read, and is left out", folder)
        except NotADirectoryError:
            pass
    return False, []
