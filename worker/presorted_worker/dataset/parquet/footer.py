"""The footer that says which part of which job a file is, and what its values rest on.

Beside its job, a part's values rest on a *basis*: the corrections made, and the rules of time
zones. A part holds that under a footer key of its own, since earlier releases refuse a new field
under theirs. Nearly all jobs rest on nothing, and their parts have no such key.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import pyarrow as pa
import pyarrow.parquet as pq

from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.storage.errors import is_from_storage
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.codec import NewerFormat, decode_spec, encode_spec, require_known
from presorted_worker.spec.errors import DatasetError, InputError
from presorted_worker.spec.job import Spec
from presorted_worker.spec.times import rules_digest

KEY = "presorted"
BASIS_KEY = "presorted.basis"


class BadPart(DatasetError):
    """A part that is not what it should be. The message is the fault alone, without the file."""


class MissingPart(BadPart):
    """A part that has no file."""


class ForeignPart(BadPart):
    """A file of sound Parquet that presorted did not write."""


@dataclass(frozen=True, kw_only=True)
class Footer:
    """The record under `KEY` in a part's metadata."""

    format: int
    stream: int
    spec: dict[str, Any]
    part: int
    parts: int
    ranks: list[int]  # in the whole table, of which the dataset may be a slice
    checksum: str  # XXH3-64, in hex, of the keys as little-endian 8-byte words

    @classmethod
    def of(cls, spec: Spec, part: int, checksum: str) -> "Footer":
        layout = layout_of(spec)
        ranks = layout.table_ranks(part)
        return cls(
            format=spec.format,
            stream=spec.stream,
            spec=encode_spec(spec),
            part=part,
            parts=layout.parts,
            ranks=[ranks.start, ranks.stop],
            checksum=checksum,
        )

    def to_json(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"))

    def is_of(self, spec: Spec) -> bool:
        """Say whether it names this job, even if an earlier release wrote that another way."""
        return self.spec == encode_spec(spec) or self.to_spec() == spec

    def to_spec(self) -> Spec:
        try:
            return decode_spec(self.spec, self.format)
        except InputError as error:
            raise BadPart(f"its footer is damaged: {error}") from None


class StoredFooter(NamedTuple):
    """A footer as it was read, with the rest of its file's metadata."""

    footer: Footer
    metadata: pq.FileMetaData
    headers: dict[str, bytes]  # only an object in S3 has any


@contextmanager
def open_part(file: Location) -> Iterator[pa.NativeFile]:
    if file.local and not file.is_file():  # opening a pipe would block
        raise MissingPart("it is missing")
    try:
        with file.open() as source:
            yield source
    except FileNotFoundError:
        raise MissingPart("it is missing") from None


@contextmanager
def decoding(fault: str) -> Iterator[None]:
    """Raise `BadPart` for bytes that Arrow cannot decode, but not for a failure of storage."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError) or is_from_storage(error):
            raise
        if "CRC" in str(error):
            fault = fault.replace("cannot be decoded", "fails its page checksum")
        raise BadPart(fault) from None


def read_footer(file: Location) -> StoredFooter:
    with open_part(file) as source, decoding("it is cut short or its footer is damaged"):
        metadata = pq.read_metadata(source)
        headers = source.metadata()
    text = (metadata.metadata or {}).get(KEY.encode())
    if text is None:
        raise ForeignPart("presorted did not write it")
    try:
        record = json.loads(text)
        require_known(int(record["format"]))
        return StoredFooter(Footer(**record), metadata, headers)
    except NewerFormat as error:
        raise ForeignPart(str(error)) from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise BadPart("its footer is damaged") from None


@dataclass(frozen=True)
class Basis:
    """The names of the corrections that a part has, and a digest of each zone's rules by name."""

    corrections: tuple[str, ...] = ()
    zones: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def stored_in(cls, metadata: pq.FileMetaData) -> Self:
        """Return a part's basis, which is empty if release 1.2 or an earlier one wrote it."""
        text = metadata.metadata.get(BASIS_KEY.encode())
        if text is None:
            return cls()
        try:
            record = json.loads(text)
            return cls(tuple(map(str, record["corrections"])), dict(record["zones"]))
        except (ValueError, TypeError, KeyError, RecursionError):
            raise BadPart("its footer is damaged") from None

    def __bool__(self) -> bool:
        return bool(self.corrections or self.zones)

    def footer_entries(self) -> dict[str, str]:
        if not self:
            return {}
        return {BASIS_KEY: json.dumps(vars(self), separators=(",", ":"))}


@lru_cache(maxsize=16)
def basis_of(spec: Spec) -> Basis:
    """Return the basis of the parts that this process would write."""
    forms = [spec.distribution, *(column.form for column in spec.with_columns)]
    named = {node.parameters.get("timezone", "UTC") for form in forms for node in form.walk()}
    zones = {name: rules_digest(name) for name in sorted(named - {"UTC"})}
    return Basis(tuple(sorted(each.name for each in spec.corrections)), zones)


def why_values_may_differ(spec: Spec, stored: Basis, columns: Collection[str] = ()) -> list[str]:
    """Return each reason why a part with this basis may differ from what the job now gives.

    Given the `columns` that differ, it leaves out the corrections that cannot touch them.
    """
    present = basis_of(spec)
    reasons = [
        f"it was built before a correction ({each.sentence})"
        for each in (spec.corrections_behind(columns) if columns else spec.corrections)
        if each.name not in stored.corrections
    ]
    if not set(stored.corrections) <= set(present.corrections):
        reasons.append("it was built by a newer presorted, which corrects its values")
    for name, digest in present.zones.items():
        if stored.zones.get(name) != digest:
            was = "was" if name in stored.zones else "was probably"  # Release 1.2 kept no record.
            reasons.append(
                f"it {was} built with other rules for {name} than the installed tzdata has"
            )
    return reasons
