"""The lines of columns that run on, as walks and running sums do, for a few ids each.

Every value is read from the files. An id or an x that they do not hold is computed for those rows.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from presorted_worker.array_types import Values
from presorted_worker.checking.column_sample import (
    ColumnSample,
    as_numbers,
    read_stretch,
    spread_stretches,
)
from presorted_worker.checking.sorted_values import SortedValues
from presorted_worker.columns.arrays import picked_rows, string_array, to_arrow, to_numpy
from presorted_worker.columns.key_runs import KeyRuns
from presorted_worker.columns.table_columns import TableColumns
from presorted_worker.dataset.index import Index
from presorted_worker.spec.columns import sorted_column
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.expressions.terms import NUMBERS, TIMES, Term, type_of_form
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import format_instant

_LINES = 5
_POINTS = 500  # in a line
_ENOUGH = 50  # A key with so many rows in the sample makes a good line.
_STRETCH = 4096  # So many consecutive rows are read at least, so that each id is likely among them.

_Id = tuple[Any, ...]
# It is given a batch and its ascending ranks.
_Cells = Callable[[pa.RecordBatch, range], pa.Array]


class Line(NamedTuple):
    """Some rows of one id, in order of x. Times are microseconds."""

    id: _Id
    x: Values
    y: Values


@dataclass(frozen=True)
class Lines:
    """A column's lines, and the names of what they run over and of what tells them apart."""

    x_name: str
    x_is_time: bool
    id_names: list[str]
    by_key: bool
    lines: list[Line]


class _Part(NamedTuple):
    """A part of the term of a column."""

    column: str
    term: Term

    @property
    def named(self) -> str | None:
        """The column that it merely names."""
        return self.term.value if self.term.kernel == "column" else None

    @property
    def draws(self) -> bool:
        return any(step.kernel == "draw" for step in self.term.walk())

    @property
    def identity(self) -> Hashable:
        """What it shares with the parts that have the same cells."""
        return self.named or (self if self.draws else str(self.term.source))

    def __str__(self) -> str:
        return self.named or str(self.term)


class _Course(NamedTuple):
    """What a column runs over, and the ids that have a line each. No x means the row's number."""

    x: _Part | None
    ids: tuple[_Part, ...]


def _distinct(parts: Sequence[_Part]) -> tuple[_Part, ...]:
    return tuple({part.identity: part for part in parts}.values())


def _x_of(walk: Term) -> Term:
    """Return a walk's x, beneath the steps that turn it into a step number."""
    x = walk.operands[0]
    while x.kernel != "walk" and getattr(x.source, "name", None) == "walk":
        x = x.operands[0]
    while x.kernel == "convert" and x.source is x.operands[0].source:
        x = x.operands[0]
    return x


def _course_of_sums(spec: Spec) -> _Course:
    key = _Part(spec.column, Term("column", type_of_form(spec.distribution), value=spec.column))
    name = sorted_column(spec.with_columns)
    if name is None or spec.terms[name].type.kind not in (*NUMBERS, *TIMES):
        return _Course(None, (key,))
    return _Course(_Part(name, Term("column", spec.terms[name].type, value=name)), (key,))


def _courses(spec: Spec) -> dict[str, _Course | None]:
    """Return the course of each column, if it follows from a walk or a running sum."""
    found: dict[str, _Course | None] = {}
    sums = _course_of_sums(spec)

    def course(column: str, term: Term, in_per: bool) -> _Course | None:
        if term.kernel == "column":
            return found.get(term.value)
        if term.kernel == "running_sum":
            return sums
        if term.kernel == "sum_by_key":  # It stands still over a key's rows.
            return None
        if term.kernel == "walk":
            x = _Part(column, _x_of(term))
            return None if in_per and x.draws else _Course(x, ())
        if term.kernel == "per":
            id, inside = term.operands
            inner = course(column, inside, True)
            ids = [
                _Part(column, each)
                for each in (id.operands if id.kernel == "combined_ids" else [id])
            ]
            # A draw inside a `per` cannot be made apart from it.
            if inner is None or (in_per and any(each.draws for each in ids)):
                return None
            return sums if inner is sums else _Course(inner.x, _distinct([*ids, *inner.ids]))
        courses = [each for operand in term.operands if (each := course(column, operand, in_per))]
        if not courses:
            return None
        if any(each is sums for each in courses):
            return sums
        return _Course(courses[0].x, _distinct([id for each in courses for id in each.ids]))

    for name, term in spec.terms.items():
        found[name] = course(name, term, False)
    return found


def _thinned(count: int) -> Values:
    """Return evenly spread places among so many, with the first and the last."""
    return np.linspace(0, count - 1, min(count, _POINTS)).round().astype(np.int64)


def _joined(id: _Id, pieces: Sequence[tuple[Values, Values, Values]]) -> Line:
    ranks, x, y = map(np.concatenate, zip(*pieces, strict=True))
    order = np.lexsort((ranks, x))[_thinned(len(x))]
    return Line(id, x[order], y[order])


def _present(cells: pa.Array) -> Values:
    return to_numpy(cells.is_valid())


def _commonest(ids: Sequence[pa.Array]) -> list[_Id]:
    """Return the ids that have the most rows, and of those with as many, the least."""
    if not ids:
        return [()]
    names = [str(place) for place in range(len(ids))]
    counts = (
        pa.table(ids, names)
        .drop_null()
        .group_by(names, use_threads=False)
        .aggregate([([], "count_all")])
    )
    order = [("count_all", "descending"), *((name, "ascending") for name in names)]
    best = counts.sort_by(order)[:_LINES]
    return list(zip(*(best[name].to_pylist() for name in names), strict=True))


class _Reader:
    """The reader of the lines of all the columns that have one course."""

    def __init__(self, index: Index, course: _Course, names: Sequence[str]) -> None:
        self._index = index
        self._course = course
        self._names = names
        parts = [*course.ids, *([course.x] if course.x else [])]
        self._stored = [
            *names,
            *(part.named for part in parts if part.named in index.schema.names and part.named),
        ]
        self._x = self._cells(course.x) if course.x else None
        self._pieces: dict[str, dict[_Id, list[Any]]] = {name: defaultdict(list) for name in names}

    @cached_property
    def _columns(self) -> TableColumns:
        return TableColumns(self._index.spec)

    def _cells(self, part: _Part) -> _Cells:
        if part.named in self._stored:
            return lambda batch, _ranks: batch[part.named]
        computed = self._columns.cells_of(part.column, part.term)
        if labels := part.term.type.labels:
            texts = string_array(labels)
            return lambda batch, ranks: texts.take(computed(ranks, to_numpy(batch[0])))
        return lambda batch, ranks: computed(ranks, to_numpy(batch[0]))

    def _batches(self, within: range) -> Iterator[tuple[pa.RecordBatch, range]]:
        index = self._index
        for stretch in spread_stretches(index, self._stored, within, _STRETCH):
            for held, batch in read_stretch(index, self._stored, stretch):
                yield batch, index.ranks.ascending(held.start, held.stop)

    def _keep(self, id: _Id, batch: pa.RecordBatch, ranks: range, x: pa.Array, own: Values) -> None:
        """Keep some of the rows in a batch that are an id's own."""
        own = own & _present(x)
        for name in self._names:
            rows = np.flatnonzero(own & _present(batch[name]))
            if not len(rows):
                continue
            places = as_numbers(picked_rows(x, rows))
            kept = places.argsort(kind="stable")[_thinned(len(rows))]
            rows = rows[kept]
            y = as_numbers(picked_rows(batch[name], rows))
            self._pieces[name][id].append((ranks.start + ranks.step * rows, places[kept], y))

    def _x_cells(self, batch: pa.RecordBatch, ranks: range) -> pa.Array:
        """Return the x of a batch, or else the numbers of its rows, which all have one key."""
        if self._x:
            return self._x(batch, ranks)
        run = KeyRuns(self._index.spec).holding(ranks[0])  # A slice may lack its first rows.
        return to_arrow(np.arange(ranks.start, ranks.stop, ranks.step) - run.start + 1)

    def read_keys(self, sample: ColumnSample) -> None:
        """Read a few keys that have enough rows, but not those whose many rows would dwarf them."""
        keys, counts = sample.key_counts()
        enough = min(_ENOUGH, np.sort(counts)[-_LINES:][0])
        order = counts.argsort(kind="stable")
        values = SortedValues.of_key(self._index)
        for key in np.sort(keys[order[counts[order] >= enough][:_LINES]]).tolist():
            ends = map(values.count_below, (key, values.after(key)))
            start, stop = sorted(map(self._index.ranks.flip_boundary, ends))
            shown = format_instant(key) if values.timestamps else key
            for batch, ranks in self._batches(range(start, stop)):
                x = self._x_cells(batch, ranks)
                self._keep((shown,), batch, ranks, x, np.ones(len(batch), bool))

    def read_ids(self) -> None:
        """Read from the first row to the last, for the ids that are commonest at the start."""
        id_cells = [self._cells(part) for part in self._course.ids]
        chosen: dict[_Id, list[pa.Scalar]] = {}
        for batch, ranks in self._batches(range(self._index.n)):
            ids = [cells(batch, ranks) for cells in id_cells]
            for id in _commonest(ids) if len(chosen) < _LINES else ():
                if len(chosen) < _LINES:
                    chosen[id] = [
                        pa.scalar(value, cells.type) for value, cells in zip(id, ids, strict=True)
                    ]
            x = self._x_cells(batch, ranks)
            for id, scalars in chosen.items():
                own = np.ones(len(batch), bool)
                for cells, scalar in zip(ids, scalars, strict=True):
                    own &= to_numpy(pc.equal(cells, scalar)) & _present(cells)
                self._keep(id, batch, ranks, x, own)

    def lines(self, name: str) -> list[Line]:
        lines = (_joined(id, pieces) for id, pieces in self._pieces[name].items())
        return [line for line in lines if line.x[0] < line.x[-1]]


def read_lines(index: Index, names: Sequence[str], keys: ColumnSample) -> dict[str, Lines]:
    """Return the lines of those among these columns that run on, given a sample of the key."""
    spec = index.spec
    courses = _courses(spec)
    alike: dict[Hashable, tuple[_Course, list[str]]] = {}
    for name in names:
        course = courses[name]
        if course and spec.terms[name].type.kind in (*NUMBERS, *TIMES):
            identity = tuple(part and part.identity for part in (course.x, *course.ids))
            alike.setdefault(identity, (course, []))[1].append(name)
    found = {}
    for (x, ids), columns in alike.values():
        by_key = [part.named for part in ids] == [spec.column]
        reader = _Reader(index, _Course(x, ids), columns)
        try:
            if by_key:
                reader.read_keys(keys)
            else:
                reader.read_ids()
        except InputError:  # An x or an id in a branch may fail the rows that do not take it.
            continue
        x_name = str(x) if x else "row number"
        x_is_time = bool(x and x.term.type.kind in TIMES)
        for name in columns:
            if lines := reader.lines(name):
                found[name] = Lines(x_name, x_is_time, list(map(str, ids)), by_key, lines)
    return found
