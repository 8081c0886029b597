"""Jobs: what to sample, how to store it, and where. Each value is valid once it exists."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

from presorted_worker.spec.columns import (
    KEY_BYTES,
    Column,
    check_column,
    column_terms,
    settled_columns,
)
from presorted_worker.spec.corrections import Correction, corrections_of
from presorted_worker.spec.counts_and_seeds import parse_count, parse_seed
from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError, escaped, quoted, shortened, unknown
from presorted_worker.spec.expressions.key_rows import held_bytes
from presorted_worker.spec.expressions.terms import Term
from presorted_worker.spec.forms.form import Width
from presorted_worker.spec.node import Node
from presorted_worker.spec.options import Kind, option, options_of
from presorted_worker.spec.rates import parse_unit, rows_at_rate, split_rate
from presorted_worker.spec.slices import (
    Between,
    bound_placeholders,
    filled_bounds,
    parse_between,
    parse_slice_ranks,
    shard_ranks,
)
from presorted_worker.spec.times import FOLDER_KEYS

STREAM = 1  # the version of the values that a seed gives
LEVEL = 4  # what this release can build: any job whose `level` is at most this
# The earliest format version whose readers know every form, parameter and function of a level.
FORMAT_FOR_LEVEL = {1: 1, 2: 1, 3: 3, 4: 4}

METHODS = ("online", "sequential", "spacings", "sort")
ORDERS = ("ascending", "descending")
COMPRESSIONS = ("none", "snappy", "zstd")
PERIODS = tuple(FOLDER_KEYS)

FILE_BYTES = 2**27  # by default, at the typical width of a row
GROUP_BYTES = 2**25  # by default at most, at the greatest width
ROWS_PER_GROUP = 2**20
MAX_GROUP_BYTES = 2**29  # a row group is held in memory
MAX_GROUPS_PER_FILE = 10_000  # so is a footer
MAX_PARTS = 10_000_000

MAX_SEGMENT = 200  # bytes of one name in `out`, which leaves room for a staging folder's longer one
_MAX_OUT = 800  # bytes; an S3 key has 1,024

# A message that says how two jobs differ has room for so much.
_ROOM = 120  # characters for one value
_NAMED = 3  # columns


def _one_of(value: object, name: str, options: Sequence[str]) -> str:
    word = str(value).strip().lower()
    if word not in options:
        raise unknown(name, str(value), options)
    return word


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {quoted(value)}")
    return value


@dataclass(frozen=True, kw_only=True)
class Sample:
    """All that the key's values depend on, and which of them are wanted.

    Its `n` counts the rows of the whole table, even where it is a slice of that.
    """

    n: int = option(
        Kind.COUNT, "how many rows: 1000000, 1e6, 2.5M, or for timestamps 1e6/day", metavar="N"
    )
    distribution: Distribution = option(
        Kind.DISTRIBUTION, "see `presorted distributions` (default: uniform)", metavar="D"
    )
    method: str = option(
        Kind.TEXT, "the algorithm; all are exact", choices=METHODS, default="online"
    )
    seed: int = option(Kind.SEED, "a whole number (default: drawn and printed)", metavar="S")
    order: str = option(Kind.TEXT, "the order of the rows", choices=ORDERS, default="ascending")
    between: Between | None = option(
        Kind.BOUNDS, "only the rows with LOW <= key < HIGH", metavar="LOW HIGH", default=None
    )
    ranks: tuple[int, int] | None = option(
        Kind.RANKS, "only rows A to B - 1, counted from 0", metavar="A:B", default=None
    )
    # A shard is turned into ranks, and never stored.
    shard: str | None = option(
        Kind.SHARD, "only the K-th of M equal ranges of rows, from 0", metavar="K/M", default=None
    )
    per: str | None = None  # n is a count for each such unit, until a schedule places the window.
    stream: int = STREAM

    def __post_init__(self) -> None:
        self._settle_count()
        self._settle(
            method=_one_of(self.method, "method", METHODS),
            seed=parse_seed(self.seed),
            order=_one_of(self.order, "order", ORDERS),
            stream=parse_count(self.stream, "stream", least=1),
        )
        self.distribution.check_key(self.n)
        self._settle_slice()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Check the job again from its options alone, as when its record is read."""
        given = {each.name: state[each.name] for each in fields(self) if each.name in state}
        given["distribution"] = parse_distribution(str(given["distribution"]))
        vars(self).update(vars(type(self)(**given)))

    def _settle_count(self) -> None:
        count, unit = split_rate(self.n)
        unit = unit or self.per
        if unit:
            unit = parse_unit(unit, self.distribution)
            if not self.distribution.placeholders:
                count = rows_at_rate(count, unit, self.distribution)
                unit = None
        self._settle(n=parse_count(count, "n"), per=unit or None)

    def _settle_slice(self) -> None:
        given = [name for name in ("between", "ranks", "shard") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        if self.between is not None:
            self._settle(between=parse_between(self.between, self.distribution))
        elif given:
            if self.per:
                raise InputError(
                    f"{given[0]} needs a fixed n, and a count for each {self.per} of a moving "
                    "window varies from run to run; give the whole count"
                )
            if self.shard is None:
                ranks = parse_slice_ranks(self.ranks, self.n)
            else:
                ranks = shard_ranks(self.shard, self.n)
            self._settle(ranks=None if ranks == (0, self.n) else ranks, shard=None)

    def _settle(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def unique(self) -> bool:
        return self.distribution.unique

    @property
    def descending(self) -> bool:
        return self.order == "descending"

    @property
    def is_slice(self) -> bool:
        return self.between is not None or self.ranks is not None

    @property
    def known_rows(self) -> int | None:
        """Return the count of its own rows, or None if only the key's values can tell."""
        if self.between:
            return None
        start, stop = self.ranks or (0, self.n)
        return stop - start

    @property
    def bound_placeholders(self) -> list[str]:
        """Return what a schedule has yet to fill in the bounds of `between`."""
        return bound_placeholders(self.between)

    def with_bounds_filled(self, value_of: Callable[[str], str], timezone: str) -> Self:
        """Return it with `value_of(name)`, an ISO date or time, for each placeholder in `between`.

        A bound with no offset is then in `timezone`.
        """
        if not (self.between and self.bound_placeholders):
            return self
        return replace(self, between=filled_bounds(self.between, value_of, timezone))


@dataclass(frozen=True, kw_only=True)
class TableSpec(Sample):
    """A sample as the key, with other columns beside it."""

    column: str = option(Kind.TEXT, "the sorted column's name", metavar="NAME", default="value")
    with_columns: tuple[Column, ...] = option(
        Kind.COLUMNS,
        "another column, such as 'size = normal' or 'total = price * quantity'; give one for each",
        metavar="'NAME = VALUE'",
        default=(),
    )
    # The client works it out into the key and the columns, so it is never stored.
    like: None = option(
        Kind.TABLE,
        "copy random rows of this table, each with a fresh key; the values are real",
        metavar="FILE",
        default=None,
    )
    naive_times: bool = option(
        Kind.FLAG, "write timestamps with no zone, as the clock in UTC shows them", default=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_column(self.column)
        stored = settled_columns(self.with_columns, self.terms)  # The terms check the columns.
        if stored != self.with_columns:
            terms = column_terms(self.column, self.distribution, stored, self.seed)
            self._settle(with_columns=stored, terms=terms)
        if check_flag(self.naive_times, "naive_times") and not self.timestamp_columns:
            self._settle(naive_times=False)  # It changes nothing, and so makes no other job.

    @cached_property
    def terms(self) -> dict[str, Term]:
        """Return each column beside the key, with its type and the steps that compute it."""
        return column_terms(self.column, self.distribution, self.with_columns, self.seed)

    @cached_property
    def corrections(self) -> tuple[Correction, ...]:
        """Return the corrections by which its rows may differ from an earlier release's."""
        forms = [self.distribution, *(column.form for column in self.with_columns)]
        return corrections_of(forms, self.terms.values())

    def corrections_behind(self, names: Iterable[str]) -> tuple[Correction, ...]:
        """Return the corrections that may touch these columns, or any that they are made from."""
        reached = set(names)
        for name, term in reversed(self.terms.items()):
            if name in reached:
                reached.update(step.value for step in term.walk() if step.kernel == "column")
        forms = {self.column: self.distribution, **{c.name: c.form for c in self.with_columns}}
        return corrections_of(
            (form for name, form in forms.items() if name in reached),
            (term for name, term in self.terms.items() if name in reached),
        )

    @property
    def written_columns(self) -> list[Column]:
        """Return the columns beside the key that the files hold: all but the hidden ones."""
        return [column for column in self.with_columns if not column.is_hidden]

    @property
    def timestamp_columns(self) -> list[str]:
        """Return the names of the written columns that hold timestamps, the key included."""
        key = [self.column] if self.distribution.instants else []
        names = (each.name for each in self.written_columns)
        return key + [name for name in names if self.terms[name].type.name == "timestamp"]

    @cached_property
    def draw_count(self) -> int:
        """Return the count of draws in a row, which is one for a column that is a form."""
        forms = (each.form.form_count if each.is_expression else 1 for each in self.with_columns)
        return max(1, sum(forms))

    @cached_property
    def width(self) -> Width:
        """Return the bytes of a whole row.

        A hidden column takes room in memory, and none in a file.
        """
        typical = sum(self.terms[each.name].type.width.typical for each in self.written_columns)
        greatest = sum(map(held_bytes, self.terms.values()))
        return Width(KEY_BYTES + typical, KEY_BYTES + greatest)

    @property
    def batch_rows(self) -> int:
        """Return the rows to hold in memory at a time, unless told otherwise: a power of two."""
        fitting = GROUP_BYTES // self.width.greatest
        return min(ROWS_PER_GROUP, 1 << (fitting.bit_length() - 1))


@dataclass(frozen=True, kw_only=True)
class Spec(TableSpec):
    """A table with the layout of its files, which is all that a dataset depends on."""

    rows_per_file: int = option(
        Kind.COUNT, "rows in a file (default: about 128 MiB of them)", metavar="N", default=None
    )
    rows_per_group: int = option(
        Kind.COUNT,
        f"rows in a row group (default: up to {ROWS_PER_GROUP:,})",
        metavar="N",
        default=None,
    )
    compact: bool = option(
        Kind.FLAG,
        "about halve the size, which is faster if the disk or S3 sets the pace",
        default=False,
    )
    compression: str = option(
        Kind.TEXT,
        "the pages' codec (default: none, or zstd if compact)",
        choices=COMPRESSIONS,
        default=None,
    )
    partition_by: str | None = option(
        Kind.TEXT, "a folder for each such period of UTC", choices=PERIODS, default=None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag(self.compact, "compact")
        self._settle_sizes()
        compression = self._usual_compression if self.compression is None else self.compression
        self._settle(compression=_one_of(compression, "compression", COMPRESSIONS))
        if self.partition_by is not None:
            self._settle_partitions()

    def _settle_partitions(self) -> None:
        period = _one_of(self.partition_by, "partition_by", PERIODS)
        self._settle(partition_by=period)
        if not self.distribution.instants or self.descending:
            raise InputError(
                f"partitioning by {period} needs ascending timestamps, and the key "
                f"{quoted(self.column)} is {self.order} {self.distribution.brief()}"
            )
        for name in (self.column, *(each.name for each in self.written_columns)):
            if name.casefold() == FOLDER_KEYS[period]:
                raise InputError(
                    f"the column {quoted(name)} has the name of the folders that partitioning by "
                    f"{period} makes, which readers add as a column; rename it"
                )

    def _settle_sizes(self) -> None:
        typical, greatest = self.width
        usual_group = self.batch_rows
        usual_file = FILE_BYTES // typical // usual_group * usual_group
        per_file = usual_file if self.rows_per_file is None else self.rows_per_file
        per_file = parse_count(per_file, "rows per file", least=1)
        per_group = usual_group if self.rows_per_group is None else self.rows_per_group
        most = MAX_GROUP_BYTES // greatest
        per_group = parse_count(per_group, "rows per group", least=1, most=most)
        self._settle(rows_per_file=per_file, rows_per_group=min(per_group, per_file))
        self.check_size(self.known_rows or 0)

    def check_size(self, rows: int) -> None:
        """Raise `InputError` if a dataset of so many rows would pass a limit on its files."""
        parts = -(-rows // self.rows_per_file)
        if parts > MAX_PARTS:
            raise InputError(
                f"{rows:,} rows would make {parts:,} files, and the limit is "
                f"{MAX_PARTS:,}; lower n or raise the rows per file"
            )
        if min(rows, self.rows_per_file) > MAX_GROUPS_PER_FILE * self.rows_per_group:
            raise InputError(
                f"a file may hold at most {MAX_GROUPS_PER_FILE:,} row groups; "
                "raise the rows per group or lower the rows per file"
            )

    @property
    def _usual_compression(self) -> str:
        return "zstd" if self.compact else "none"

    @property
    def format(self) -> int:
        """Return the earliest format version that can express this spec."""
        return max(FORMAT_FOR_LEVEL[self._forms_level], self._options_format)

    @property
    def _options_format(self) -> int:
        names = (self.column, *(each.name for each in self.with_columns))
        if self.naive_times or not all(name.isprintable() for name in names):
            return 4
        if self.is_slice or self.per:
            return 3
        unusual = self.compression != self._usual_compression
        return 2 if self.with_columns or self.partition_by or unusual else 1

    @property
    def level(self) -> int:
        """Return the lowest `LEVEL` of a worker that can build it."""
        return max(self.format, self._forms_level, *(each.level for each in self.corrections))

    @property
    def _forms_level(self) -> int:
        key = self.distribution
        levels = [each.form.level for each in self.with_columns]
        levels += [term.level for term in self.terms.values()]
        return max(key.level, key.form.key_level, *levels)

    @property
    def least_parts(self) -> int:
        """Return a lower bound on the parts, to which partitions and `between` may add.

        No rows still make one part.
        """
        return max(1, -(-(self.known_rows or 0) // self.rows_per_file))

    def differences(self, other: "Spec") -> str:
        """Say what this spec has where it differs from `other`.

        A seed that was drawn and sizes that follow from the columns would only distract, so the
        seed is named only if nothing else differs, and the sizes only if the columns are alike.
        """
        names = [e.name for e in fields(self) if getattr(self, e.name) != getattr(other, e.name)]
        unnamed = {"seed"} if len(names) > 1 else set()
        if "with_columns" in names:
            unnamed |= {"rows_per_file", "rows_per_group"}
        return ", ".join(self._difference(other, name) for name in names if name not in unnamed)

    def _difference(self, other: "Spec", name: str) -> str:
        if name == "with_columns":
            return column_differences(self.with_columns, other.with_columns)
        if name == "distribution":
            return f"{name} {_form_beside(self.distribution, other.distribution)}"
        own, theirs = (escaped(str(getattr(spec, name))) for spec in (self, other))
        return f"{name} {_where_it_differs(own, theirs)}"


@dataclass(frozen=True)
class Request:
    """A spec, where to put it, and what to do about what is there."""

    spec: Spec
    out: str
    overwrite: bool = option(Kind.FLAG, "replace a different dataset or job", default=False)
    seed_drawn: bool = False  # no seed was asked for, so a recorded one may take its place
    # The client may have counted the rows of a `between` slice. A worker counts them in any case.
    counted_rows: int | None = field(default=None, compare=False)
    related: bool = field(default=False, compare=False)  # Its file has other tables.

    def __post_init__(self) -> None:
        check_flag(self.overwrite, "overwrite")

    def is_met_by(self, recorded: Spec) -> bool:
        """Say whether `recorded` is this same job."""
        return recorded == (
            replace(self.spec, seed=recorded.seed) if self.seed_drawn else self.spec
        )


def _where_it_differs(text: str, other: str) -> str:
    """Return `text`, or if it is long, the part around its first difference from `other`."""
    pairs = enumerate(zip(text, other, strict=False))
    first = next((at for at, (a, b) in pairs if a != b), min(len(text), len(other)))
    if len(text) <= _ROOM or first < _ROOM // 2:
        return shortened(text, _ROOM)
    return shortened(f"{text[: _ROOM // 6]}...{text[first - _ROOM // 4 :]}", _ROOM)


def _form_beside(form: Node, other: Node | None) -> str:
    """Return a form as briefly as still tells it from `other`."""
    if other is not None and form.shorthand == other.shorthand:
        return _where_it_differs(str(form), str(other))
    return _where_it_differs(form.shorthand, other.shorthand if other else "")


def column_differences(columns: Sequence[Column], others: Sequence[Column]) -> str:
    """Name the columns that differ from `others`, and those of `others` that are absent."""
    own = {each.name: each.form for each in columns}
    theirs = {each.name: each.form for each in others}
    found = [
        f"column {quoted(name)} = {_form_beside(form, theirs.get(name))}"
        for name, form in own.items()
        if form != theirs.get(name)
    ]
    found += [f"no column {quoted(name)}" for name in theirs if name not in own]
    if len(found) > _NAMED:
        found[_NAMED:] = [f"and {len(found) - _NAMED:,} more"]
    order = shortened(escaped(", ".join(own)), _ROOM)
    return ", ".join(found) or f"columns in the order {order}"


def parse_output_name(out: object) -> str:
    """Return a queued job's `out`, in its one spelling, as a path under the workers' root."""
    text = os.fspath(out) if isinstance(out, os.PathLike) else out
    too_long = f"out is too long: at most {MAX_SEGMENT} bytes a name, {_MAX_OUT} in all"
    if isinstance(text, str) and len(text) > _MAX_OUT:
        raise InputError(too_long)
    if not isinstance(text, str) or not text.isprintable():
        raise InputError(f"out must be a name such as nightly/keys, not {quoted(out)}")
    segments = [segment for segment in text.strip().split("/") if segment not in ("", ".")]
    outside = text.strip().startswith(("/", "~")) or ":/" in text or "\\" in text
    if outside or not segments or ".." in segments:
        raise InputError(
            f"out must be a name under the workers' root, such as nightly/keys, not {quoted(text)}"
        )
    if any(segment.startswith(".") for segment in segments):
        raise InputError(f"out {quoted(text)} has a hidden name; those are kept for staging")
    if len(text.encode()) > _MAX_OUT or any(len(each.encode()) > MAX_SEGMENT for each in segments):
        raise InputError(too_long)
    return "/".join(segments)


SAMPLE_OPTIONS = options_of(Sample)  # those that the values depend on
TABLE_OPTIONS = options_of(TableSpec)
JOB_OPTIONS = options_of(Spec) + options_of(Request)  # all but `out`, whose meaning varies
