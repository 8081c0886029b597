"""The abridged record of a large spec, whose bulk Redis holds once however many jobs have it.

In such a record, `{"shared": DIGEST}` stands for the list of columns, for a long key, and within
that list for each long column. DIGEST is the SHA-256 of that value's JSON, its *shared text*. So
the nights of a schedule share all their columns, and its versions share those that did not change.

Only specs of format 4 or later are abridged, since earlier releases read all the others.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from presorted_worker.spec.codec import encode_spec
from presorted_worker.spec.errors import InputError
from presorted_worker.spec.job import Spec
from presorted_worker.spec.node import Node

_FIRST_FORMAT = 4
_LARGE_SPEC = 10_000  # characters in the key, the columns and their names
_LONG_FORM = 1000  # characters

Texts = dict[str, str]  # shared texts, by digest
ReadShared = Callable[[Sequence[str]], list[Any]]  # gives the value for each digest

_shared_forms: WeakKeyDictionary[Node, tuple[str, str]] = WeakKeyDictionary()


def digest_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _shared(value: object) -> tuple[str, str]:
    """Return the digest and the shared text of a value."""
    text = json.dumps(value)
    return digest_of(text), text


def _reference(digest: str, text: str, texts: Texts) -> dict[str, str]:
    texts[digest] = text
    return {"shared": digest}


def _abridged_form(form: Node, texts: Texts) -> str | dict[str, str]:
    if len(str(form)) <= _LONG_FORM:
        return str(form)
    shared = _shared_forms.get(form) or _shared_forms.setdefault(form, _shared(str(form)))
    return _reference(*shared, texts)


def abridged(spec: Spec, texts: Texts | None) -> dict[str, Any]:
    """Return the record of a spec, and put its bulk in `texts`. With None, the record is whole."""
    record = encode_spec(spec)
    size = len(str(spec.distribution))
    size += sum(len(each.name) + len(str(each.form)) for each in spec.with_columns)
    if texts is None or size <= _LARGE_SPEC or spec.format < _FIRST_FORMAT:
        return record
    columns = [[each.name, _abridged_form(each.form, texts)] for each in spec.with_columns]
    return record | {
        "distribution": _abridged_form(spec.distribution, texts),
        "with_columns": _reference(*_shared(columns), texts),
    }


def _digest_in(value: object) -> str | None:
    """Return the digest for which a value stands, or None if it stands for itself."""
    return str(value["shared"]) if isinstance(value, dict) and "shared" in value else None


def columns_digest(record: dict[str, Any]) -> str | None:
    """Return the digest of a record's columns, or None if it is not abridged."""
    return _digest_in(record.get("with_columns"))


def nothing_shared(_digests: Sequence[str]) -> list[Any]:
    """Stand in for Redis where a record must be whole, as in a pickle."""
    raise InputError("the stored spec lacks its columns")


def _resolved(values: Sequence[Any], read: ReadShared) -> list[Any]:
    """Return the values with what each reference stands for in its place."""
    digests = list(map(_digest_in, values))
    wanted = list(filter(None, digests))
    found = iter(read(wanted) if wanted else ())
    return [next(found) if each else value for each, value in zip(digests, values, strict=True)]


def outlined(record: dict[str, Any], read: ReadShared) -> dict[str, Any]:
    """Return a record with its key in full, and with no columns if they are shared."""
    record = {**record}
    if columns_digest(record):
        (key,) = _resolved([record["distribution"]], read)
        record |= {"distribution": key, "with_columns": []}
    return record


def in_full(record: dict[str, Any], read: ReadShared) -> dict[str, Any]:
    """Return the record as it was before it was abridged."""
    record = {**record}
    if columns_digest(record):
        key, pairs = _resolved([record["distribution"], record["with_columns"]], read)
        forms = _resolved([form for _, form in pairs], read)
        columns = [[name, form] for (name, _), form in zip(pairs, forms, strict=True)]
        record |= {"distribution": key, "with_columns": columns}
    return record
