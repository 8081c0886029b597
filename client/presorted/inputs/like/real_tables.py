"""The entry to `like`: it opens each real table once, and gives the fields of each job."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from presorted.inputs.data.real_rows import open_rows
from presorted.inputs.like.job import LikeJob
from presorted.inputs.like.table import RealTable
from presorted.resolving import Complete, parse_key
from presorted_worker.spec.distribution import Distribution
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.parser import quote
from presorted_worker.spec.tokens import Definitions

_READING_OPTION = re.compile(r'\b(where|decimal|encoding|sheet|dates)="[^"]*"')

_log = logging.getLogger("presorted")


class RealTables(ExitStack):
    """The real tables of one job or of one file of jobs. Each is opened, and described, once."""

    def __init__(self) -> None:
        super().__init__()
        self._tables: dict[object, RealTable] = {}
        self._said: set[str] = set()

    def names(self, like: object, folder: Path) -> list[str]:
        """Return the names of a table's columns."""
        return list(self._open(_source(like, ()), folder).originals)

    def fields(
        self,
        given: Mapping[str, Any],
        folder: Path,
        complete: Complete,
        definitions: Definitions = (),
    ) -> dict[str, Any]:
        """Return a job's fields with `like` worked out, given them with any distribution resolved.

        A path in `like` is relative to `folder`.
        """
        fields = dict(given)
        source = _source(fields.pop("like"), definitions)
        with _spelling_options(source):
            job = LikeJob(self._open(source, folder), fields, complete, definitions)
        fields |= job.fields()
        for note in job.notes:
            line = f"{job.table.name}: {note}"
            if line not in self._said:
                self._said.add(line)
                _log.warning("%s", line)
        return fields

    def _open(self, source: object, folder: Path) -> RealTable:
        is_file = isinstance(source, Path | Distribution)
        known_as = (source, folder) if is_file else id(source)
        if known_as not in self._tables:
            self._tables[known_as] = RealTable(self.enter_context(open_rows(source, folder)))
        return self._tables[known_as]


def _source(like: object, definitions: Definitions) -> object:
    """Return a path, the form `empirical` with its options, or data in memory."""
    if isinstance(like, str) and re.match(r"\s*empirical\s*\(", like, re.IGNORECASE):
        return parse_key(like, definitions)
    if isinstance(like, str | os.PathLike):
        if not os.fspath(like):
            raise InputError("like must name a file, and is empty")
        return Path(like)
    return like


@contextmanager
def _spelling_options(source: object) -> Iterator[None]:
    """Show where to write a reading option that an error advises."""
    try:
        yield
    except InputError as error:
        advised = _READING_OPTION.search(str(error))
        if not (advised and isinstance(source, Path)):
            raise
        example = f"empirical({quote(str(source))}, {advised[0]})"
        raise InputError(f"{error}. Such an option is written as in --like '{example}'") from None
