"""This module reads and writes the footer that says which part of which job a file is."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from presorted_worker.dataset.parquet.layout import layout_of
from presorted_worker.dataset.storage.errors_and_retries import is_from_storage
from presorted_worker.dataset.storage.location import Location
from presorted_worker.spec.codec import NewerFormat, decode_spec, encode_spec, require_known
from presorted_worker.spec.errors import DatasetError, InputError
from presorted_worker.spec.job import Spec

KEY = "presorted"


class BadPart(DatasetError):
    """A part is not what it should be. The message is the fault alone, without the file's name."""


class MissingPart(BadPart):
    """There is no file where the part should be."""


class ForeignPart(BadPart):
    """The file is sound Parquet, but presorted did not write it."""


@dataclass(frozen=True, kw_only=True)
class Footer:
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
        """Say whether it names this job, even if an earlier release spelt that another way."""
        return self.spec == encode_spec(spec) or self.to_spec() == spec

    def to_spec(self) -> Spec:
        try:
            return decode_spec(self.spec, self.format)
        except InputError as error:
            raise BadPart(f"its footer is damaged: {error}") from None


class Found(NamedTuple):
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
    """Bytes that Arrow cannot decode are a fault of the part. A failure of storage is not."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError) or is_from_storage(error):
            raise
        if "CRC" in str(error):
            fault = fault.replace("cannot be decoded", "fails its page checksum")
        raise BadPart(fault) from None


def read_footer(file: Location) -> Found:
    with open_part(file) as source, decoding("it is cut short or its footer is damaged"):
        metadata, headers = pq.read_metadata(source), source.metadata()
    text = (metadata.metadata or {}).get(KEY.encode())
    if text is None:
        raise ForeignPart("presorted did not write it")
    try:
        record = json.loads(text)
        require_known(int(record["format"]))
        return Found(Footer(**record), metadata, headers)
    except NewerFormat as error:
        raise ForeignPart(str(error)) from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise BadPart("its footer is damaged") from None
