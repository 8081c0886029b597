"""What to sample and how to store it. Each value is valid once it exists."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

from presorted_worker.spec.distribution import Distribution, parse_distribution
from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.numbers import parse_count, parse_seed

STREAM = 1  # the version of the values that a seed gives
FORMAT = 1  # the version of footers, staging manifests, and job and schedule records

METHODS = ("online", "sequential", "spacings", "sort")
ORDERS = ("ascending", "descending")

ROWS_PER_FILE = 2**24  # 128 MiB of plain values
ROWS_PER_GROUP = 2**20
MAX_ROWS_PER_GROUP = 2**26  # a row group is held in memory
MAX_GROUPS_PER_FILE = 10_000  # so is a footer
MAX_PARTS = 10_000_000
MAX_COLUMN = 200  # characters


def _one_of(value: object, name: str, options: Sequence[str]) -> str:
    word = str(value).strip().lower()
    if word not in options:
        starts = [option for option in options if word and option.startswith(word)]
        if len(starts) == 1:
            raise InputError(f"unknown {name} {quoted(value)}; did you mean {starts[0]!r}?")
        raise unknown(name, str(value), options)
    return word


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {quoted(value)}")
    return value


def check_column(name: object) -> str:
    if isinstance(name, str) and name.isprintable() and name.strip() and len(name) <= MAX_COLUMN:
        return name
    raise InputError(f"column must be 1 to {MAX_COLUMN} printable characters, not {quoted(name)}")


@dataclass(frozen=True, kw_only=True)
class Sample:
    """All that the values depend on."""

    n: int
    distribution: Distribution
    method: str = "online"
    seed: int
    order: str = "ascending"
    stream: int = STREAM

    def __post_init__(self) -> None:
        self._settle(
            n=parse_count(self.n, "n"),
            method=_one_of(self.method, "method", METHODS),
            seed=parse_seed(self.seed),
            order=_one_of(self.order, "order", ORDERS),
            stream=parse_count(self.stream, "stream", least=1),
        )
        parameters = self.distribution.parameters
        if self.distribution.name == "empirical":
            raise InputError("empirical must be read on the client; workers open no user files")
        if self.unique:
            keys = parameters["high"] - parameters["low"]
            if self.n > keys:
                raise InputError(f"cannot draw {self.n:,} unique integers from a range of {keys:,}")

    def _settle(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def unique(self) -> bool:
        return self.distribution.parameters.get("unique") is True

    @property
    def descending(self) -> bool:
        return self.order == "descending"


@dataclass(frozen=True, kw_only=True)
class Spec(Sample):
    """A sample and the layout of its files: all that a dataset depends on."""

    rows_per_file: int = ROWS_PER_FILE
    rows_per_group: int = ROWS_PER_GROUP
    column: str = "value"
    compact: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        per_file = parse_count(self.rows_per_file, "rows per file", least=1)
        per_group = parse_count(
            self.rows_per_group, "rows per group", least=1, most=MAX_ROWS_PER_GROUP
        )
        self._settle(rows_per_file=per_file, rows_per_group=min(per_group, per_file))
        check_flag(self.compact, "compact")
        check_column(self.column)
        if self.parts > MAX_PARTS:
            raise InputError(
                f"{self.n:,} rows would make {self.parts:,} files, and the limit is "
                f"{MAX_PARTS:,}; lower n or raise the rows per file"
            )
        if min(self.n, per_file) > MAX_GROUPS_PER_FILE * self.rows_per_group:
            raise InputError(
                f"a file may hold at most {MAX_GROUPS_PER_FILE:,} row groups; "
                "raise the rows per group or lower the rows per file"
            )

    @property
    def parts(self) -> int:
        """An empty sample has one part, which carries the schema."""
        return max(1, -(-self.n // self.rows_per_file))

    def part_ranks(self, part: int) -> tuple[int, int]:
        start = part * self.rows_per_file
        return start, min(self.n, start + self.rows_per_file)

    def to_record(self) -> dict[str, Any]:
        """The stored form, ready for JSON. The seed is text: JavaScript rounds big integers."""
        record = {field.name: getattr(self, field.name) for field in fields(self)}
        return record | {"distribution": str(self.distribution), "seed": str(self.seed)}

    @classmethod
    def from_record(cls, record: object) -> Self:
        """Read a stored spec, checking it as if it were new input."""
        if not isinstance(record, Mapping) or set(record) != {each.name for each in fields(cls)}:
            raise InputError("the stored spec does not have the expected fields")
        return cls(**{**record, "distribution": parse_distribution(record["distribution"])})

    @cached_property
    def fingerprint(self) -> str:
        text = json.dumps(self.to_record(), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def differences(self, other: "Spec") -> str:
        """How this spec differs from `other`, for a message. The seed is named only if alone."""
        mine, theirs = self.to_record(), other.to_record()
        keys = [key for key in mine if mine[key] != theirs[key]]
        return ", ".join(
            f"{key} {mine[key]!s:.60}" for key in keys if key != "seed" or len(keys) == 1
        )


@dataclass(frozen=True)
class Request:
    """A spec, where to put it, and what to do about what is there."""

    spec: Spec
    out: str
    overwrite: bool = False
    seed_drawn: bool = False  # no seed was asked for, so a recorded one may take its place

    def __post_init__(self) -> None:
        check_flag(self.overwrite, "overwrite")

    def is_met_by(self, recorded: Spec) -> bool:
        """Whether `recorded` is this same job."""
        return recorded == (
            replace(self.spec, seed=recorded.seed) if self.seed_drawn else self.spec
        )
